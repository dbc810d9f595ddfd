"""Everything that a sampler may import. docs/reference/contract.md gives the rules, and the fields of `model`.

A kernel's first argument, `model`, is the run: its clock `t`, its state `x`, its random `stream` and so on. A
*channel* is one random event, or one member of an indexed event. A *slot* is the place of a living individual.

Kernels raise nothing. One that meets a fault, such as a negative rate, ends the run, and `simulate` then raises a
`SimulationError`. The example of a kernel is a few lines of a bundled sampler, in which `work` is its workspace.

Attributes:
    hookimpl: The decorator that marks a plugin's hook, such as `pointsim_samplers`.
    Floats, Ints: The types of arrays of 64-bit numbers, to annotate a kernel with.
"""

from pointsim._analysis.conversions.conversion import Conversion
from pointsim._analysis.conversions.counts import as_counts
from pointsim._analysis.conversions.flows import as_flows
from pointsim._analysis.conversions.individuals import as_individuals
from pointsim._analysis.facts import Facts, facts
from pointsim._analysis.layout import Sparse
from pointsim._codegen.initial_state import initial_size
from pointsim._codegen.plan import Plan
from pointsim._engine.bounds import accepts, bounds, lasting_bounds, range_limit, smooth_until, solver_limit
from pointsim._engine.clock import advance, advance_step
from pointsim._engine.conditions import may_trigger
from pointsim._engine.dependents import dependent, dependents
from pointsim._engine.firing import check_counts, fire, fire_for, fire_many
from pointsim._engine.individuals import (
    clone,
    discard,
    due_time,
    end_lives,
    expire,
    is_possible,
    joining_time,
    live_until,
    pick,
    set_clock,
)
from pointsim._engine.own_bounds import (
    box_bound,
    box_limit,
    enclose,
    enclose_all,
    needs_own_bounds,
    own_bound,
    own_event,
    report_unbounded,
)
from pointsim._engine.prefetch import prefetch_effect, prefetch_element
from pointsim._engine.rates import (
    channel_count,
    natural_range,
    own_rate,
    partners_rate,
    rate,
    rate_range,
    rate_sums,
    rates,
    state_range,
    within,
)
from pointsim._engine.selection import ask_to_grow, choose, fail, search
from pointsim._engine.state.faults import is_halted
from pointsim._engine.state.primitives import (
    expression_value,
    memory_kernel,
    memory_kernel_range,
    memory_scale,
    order_of,
)
from pointsim._engine.vector_fields import full_field, read_cells, simple_field
from pointsim._errors import InputError, ModelError, SimulationError, Unsupported
from pointsim._jit.intrinsics import select, shifted, unlikely
from pointsim._jit.kernels import Floats, Ints, Kernel, Struct, kernel
from pointsim._jit.structs import zeros
from pointsim._numerics.laws import draw_binomial as binomial
from pointsim._numerics.laws import draw_poisson as poisson
from pointsim._numerics.queue import (
    grown_queue,
    new_queue,
    queue_build,
    queue_clear,
    queue_first,
    queue_put,
    queue_set,
    queue_time,
)
from pointsim._numerics.random import below, exponential, normal, uniform
from pointsim._registry.readers import ModelReader
from pointsim._registry.registry import hookimpl, register, unregister
from pointsim._registry.sampler import Sampler
from pointsim._registry.simulator import Simulator, state_columns
from pointsim._spec.process import Process

__all__ = [
    "Conversion",
    "Facts",
    "Floats",
    "InputError",
    "Ints",
    "Kernel",
    "ModelError",
    "ModelReader",
    "Plan",
    "Process",
    "Sampler",
    "SimulationError",
    "Simulator",
    "Sparse",
    "Struct",
    "Unsupported",
    "accepts",
    "advance",
    "advance_step",
    "as_counts",
    "as_flows",
    "as_individuals",
    "ask_to_grow",
    "below",
    "binomial",
    "bounds",
    "box_bound",
    "box_limit",
    "channel_count",
    "check_counts",
    "choose",
    "clone",
    "dependent",
    "dependents",
    "discard",
    "due_time",
    "enclose",
    "enclose_all",
    "end_lives",
    "expire",
    "exponential",
    "expression_value",
    "facts",
    "fail",
    "fire",
    "fire_for",
    "fire_many",
    "full_field",
    "grown_queue",
    "hookimpl",
    "initial_size",
    "is_halted",
    "is_possible",
    "joining_time",
    "kernel",
    "lasting_bounds",
    "live_until",
    "may_trigger",
    "memory_kernel",
    "memory_kernel_range",
    "memory_scale",
    "natural_range",
    "needs_own_bounds",
    "new_queue",
    "normal",
    "order_of",
    "own_bound",
    "own_event",
    "own_rate",
    "partners_rate",
    "pick",
    "poisson",
    "prefetch_effect",
    "prefetch_element",
    "queue_build",
    "queue_clear",
    "queue_first",
    "queue_put",
    "queue_set",
    "queue_time",
    "range_limit",
    "rate",
    "rate_range",
    "rate_sums",
    "rates",
    "read_cells",
    "register",
    "report_unbounded",
    "search",
    "select",
    "set_clock",
    "shifted",
    "simple_field",
    "smooth_until",
    "solver_limit",
    "state_columns",
    "state_range",
    "uniform",
    "unlikely",
    "unregister",
    "within",
    "zeros",
]
