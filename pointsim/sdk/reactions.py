"""For samplers and simulators that see a process as a network of reactions."""

from pointsim._analysis.conversions.amounts import as_amounts
from pointsim._analysis.mass_action import Network, Reaction, mass_action, mass_action_constants
from pointsim._engine.firing import add_change
from pointsim._engine.trial_states import jacobian, rate_slope, rates_at
from pointsim._numerics.elimination import solve

__all__ = [
    "Network",
    "Reaction",
    "add_change",
    "as_amounts",
    "jacobian",
    "mass_action",
    "mass_action_constants",
    "rate_slope",
    "rates_at",
    "solve",
]
