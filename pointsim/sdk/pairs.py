"""For samplers that find an individual's partners by its traits."""

from pointsim._analysis.reach import separating_traits, traits_of_pairs, whole_traits
from pointsim._engine.pairs import may_interact, trait

__all__ = ["may_interact", "separating_traits", "trait", "traits_of_pairs", "whole_traits"]
