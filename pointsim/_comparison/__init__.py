"""Samplers side by side: each against the process (`compare`), and two against each other (`consistency`)."""

from pointsim._comparison.agreement import Consistency
from pointsim._comparison.compare import compare
from pointsim._comparison.comparison import Comparison
from pointsim._comparison.consistency import consistency

__all__ = ["Comparison", "Consistency", "compare", "consistency"]
