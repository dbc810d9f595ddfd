"""The core's compiled ODE solver, for a sampler that integrates equations of its own."""

from pointsim._numerics.ode.solver import new_solver, solver_reset, solver_restart, solver_step, solver_value

__all__ = ["new_solver", "solver_reset", "solver_restart", "solver_step", "solver_value"]
