"""A fault of compiled code, in words."""

import math

from pointsim._analysis.layout import TRAP_CELL
from pointsim._codegen.values import LAW_NAMES
from pointsim._engine.state import faults
from pointsim._engine.state.checked_access import LARGEST_COUNT
from pointsim._errors import PointsimError, SimulationError
from pointsim._jit.kernels import Struct
from pointsim._limits import exceeded
from pointsim._run.job import Job
from pointsim._spec.functions import LAWS
from pointsim._spec.missing_cells import hint_of_missing


def original_label(job: Job, member: int) -> str:
    """A member's name in the user's process."""
    label = job.tables.layout.labels[member]
    name, bracket, index = label.partition("[")
    return job.labels.get(label) or job.labels.get(name, name) + bracket + index


def _value(job: Job, who: str, cell: int, value: float) -> str:
    layout = job.tables.layout
    if cell == TRAP_CELL:
        return f"{who} changes an element outside its array"
    name = layout.cell_name(cell)
    if not layout.where(lambda each: each.is_count or each.is_amount)[cell] or not math.isfinite(value):
        return f"{who} sets {name} to {value:g}"
    why = "below zero" if value < 0 else "past 2^53" if value > LARGEST_COUNT else "to a value that is not whole"
    return f"{who} takes the count {name} {why} ({value:.10g})"


def _trait(job: Job, who: str, place: int, value: float) -> str:
    trait, values = list(job.tables.dynamics.traits.values())[place], job.tables.values
    low, high = values.number(trait.min, "min", -math.inf), values.number(trait.max, "max", math.inf)
    allowed = {"bool": "true or false", "category": f"one of its {len(trait.categories)} categories"}.get(trait.type)
    allowed = allowed or f"a {'whole' if trait.type == 'int' else 'finite'} number from {low:g} to {high:g}"
    return f"{who} gives the trait {trait.name} the value {value:g}, but it must be {allowed}"


def _clause(job: Job, code: int, member: int, first: float, second: float) -> str:
    event = f"'{original_label(job, member)}'" if member >= 0 else "an individual's event"
    who = f"the event {event}" if member >= 0 else "an output, a flow or the setup"
    match code:
        case faults.RATE:
            why = "not a number" if math.isnan(first) else "negative" if first < 0 else "infinite: it overflows"
            written = job.resolved.process._structure.events.get(event.strip("'"))
            reverses = first < 0 and written is not None and written.flux is not None
            hint = ". An SBML reaction runs backward if it is loaded with molecules_per_unit" * reverses
            return f"the rate of {event} is {why} ({first:g}){hint}"
        case faults.ABOVE_BOUND:
            return f"the rate of {event} is {first:.10g}, above its bound {second:.10g}"
        case faults.BELOW_BOUND:
            return f"the rate of {event} is {first:.10g}, below its lower bound {second:.10g}"
        case faults.UNBOUNDED:
            return (
                f"no finite bound on the rate of {event} can be found. If its integral is finite, give the event a "
                "`bound` or try another sampler"
            )
        case faults.WINDOW:
            return f"the window of {event} is {first:g}, but it must be positive"
        case faults.VALUE:
            return _value(job, who, int(first), second)
        case faults.INDEX:
            return f"{who} uses the index {first:.10g} in an array of length {second:g}"
        case faults.LOOP:
            return f"{who} has a range that ends at {first:.10g}, which is not whole. Use floor() or //"
        case faults.DRAW:
            law = LAW_NAMES[int(first)]
            return f"{who} draws {law}({', '.join(LAWS[law]) or 'weights'}) with an argument outside its range"
        case faults.FLOW:
            return f"the flow of {job.tables.layout.cell_name(int(first))} blows up, or is not a number"
        case faults.TRAIT:
            return _trait(job, who, int(first), second)
        case faults.AGE if member < 0 and job.carried:
            return f"someone of age {first:g} is carried over, but max_age is now {second:g}"
        case faults.AGE:
            return f"{who} makes an individual of age {first:g}, but an age runs from 0 to under {second:g}"
        case faults.MOTION:
            return f"the motion of the trait {list(job.tables.dynamics.traits)[int(first)]} is not a finite number"
        case faults.NOBODY:
            return f"{job.sampler} fired {event} when it could apply to nobody"
        case faults.DELAY:
            return f"the delay of {event} is {'negative' if first < 0 else 'not a number'} ({first:g})"
        case faults.CASCADE if first >= 0:
            return f"'{original_label(job, int(first))}' has no delay, so it and {event} set each other off without end"
        case faults.CASCADE:
            return f"{event} and other triggers set each other off without end"
        case faults.SAMPLER:
            return f"{job.sampler}: {job.sampler.errors[int(first)].format(value=second).rstrip('.')}"
    misuses = (
        "asked to move the clock to",
        "fired a channel that does not exist:",
        "used an empty slot:",
        "called fire_many with a count that is negative or not whole:",
        "called add_change, which needs a process from as_amounts and a finite extent, with",
    )
    return f"the sampler {job.sampler} {misuses[int(first)]} {second:g}"


def error_of(job: Job, model: Struct) -> PointsimError:
    run = job.first_run + model.unit // job.shards.count
    time = f"{model.fault_time + model.origin:.{15 if model.origin else 6}g}"
    where = f"At t = {time} in run {run} of {job.resolved.process.name}"
    if model.fault == faults.TOO_MANY:
        return exceeded("events", f"{where}, there have been too many {'steps' if model.fault_first else 'events'}")
    if model.fault == faults.EXPLODES:
        explodes = f"the process explodes: its {model.fault_first:,.0f} events come ever faster, and are heading"
        return exceeded("events", f"{where}, {explodes}")
    clause = _clause(job, model.fault, model.fault_member, model.fault_first, model.fault_second)
    if model.fault == faults.VALUE and model.fault_second > LARGEST_COUNT and "count" in clause:
        return exceeded("events", f"{where}, the process explodes: {clause}, which takes events")
    undefined = math.isnan(model.fault_first + model.fault_second) or model.fault in (
        faults.DRAW,
        faults.UNBOUNDED,
        faults.FLOW,
    )
    return SimulationError(f"{where}, {clause}.{hint_of_missing(job.tables.values.parameters) * undefined}")
