"""A compiled ODE solver, explicit and stiff, with dense output."""
