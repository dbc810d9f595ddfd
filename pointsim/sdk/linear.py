"""For samplers that use the structure of linear Hawkes processes."""

from pointsim._analysis.hawkes.exponential import ExponentialHawkes, exponential_hawkes
from pointsim._analysis.hawkes.families import Families, families

__all__ = ["ExponentialHawkes", "Families", "exponential_hawkes", "families"]
