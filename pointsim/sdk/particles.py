"""For samplers of branching processes: a process as independent particles, a bound on their growth, and cache hints."""

from pointsim._analysis.conversions.branching import Branching, as_branching
from pointsim._codegen.growth import growth_bound
from pointsim._engine.prefetch import prefetch, queue_first_near

__all__ = ["Branching", "as_branching", "growth_bound", "prefetch", "queue_first_near"]
