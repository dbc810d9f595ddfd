"""The core's compiled ODE solver, for a sampler that integrates equations of its own.

Make one with `new_solver` in `workspace`, and call `solver_reset` at the start of each run. Then write a state into
its `y`, call `solver_restart`, and call `solver_step` until its `t1` is far enough.
"""

from pointsim._numerics.ode.solver import new_solver, solver_reset, solver_restart, solver_step, solver_value

__all__ = ["new_solver", "solver_reset", "solver_restart", "solver_step", "solver_value"]
