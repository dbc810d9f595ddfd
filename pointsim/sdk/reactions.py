"""For samplers and simulators that see a process as a network of reactions."""

from pointsim._analysis.mass_action import Network, Reaction, mass_action

__all__ = ["Network", "Reaction", "mass_action"]
