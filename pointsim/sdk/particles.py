"""For samplers of branching processes: a process as independent particles, and a bound on their growth."""

from pointsim._analysis.branching import Branching, as_branching
from pointsim._runtime.growth import growth_bound

__all__ = ["Branching", "as_branching", "growth_bound"]
