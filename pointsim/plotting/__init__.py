"""Pictures of results. Each function draws on the matplotlib axes given as `ax`, or on new ones, and returns them."""

from pointsim.plotting._costs import cost_by_size, error_by_cost
from pointsim.plotting._laws import pp, qq
from pointsim.plotting._paths import intensity, paths

__all__ = ["cost_by_size", "error_by_cost", "intensity", "paths", "pp", "qq"]
