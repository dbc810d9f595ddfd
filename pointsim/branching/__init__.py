"""The long-run behaviour of a branching process, with standard errors, from a bounded number of particles.

The mean of a sum over the particles grows like `exp(growth_rate * t) * eigenfunction(x) * eigenmeasure(f)`.
Each estimator takes a process and the options of `simulate`. By default it makes 100 runs of `moran`, held at the
process's initial size, or at 100 copies of a lone ancestor. All but `eigenfunction` can take a finished `Result`.
"""

from pointsim.branching._finite import eigenfunction, semigroup
from pointsim.branching._long_run import Estimate, eigenmeasure, growth_rate, profile
from pointsim.branching._plots import plot_paths, plot_profile

__all__ = [
    "Estimate",
    "eigenfunction",
    "eigenmeasure",
    "growth_rate",
    "plot_paths",
    "plot_profile",
    "profile",
    "semigroup",
]
