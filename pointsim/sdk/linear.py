"""For samplers that use the branching structure of linear Hawkes processes."""

from pointsim._analysis.hawkes.families import Families, families

__all__ = ["Families", "families"]
