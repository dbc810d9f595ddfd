"""What a sampler needs to know of a process in order to accept or decline it."""

from collections.abc import Iterator
from functools import cached_property

from pointsim._analysis.dynamics import Action, dynamics
from pointsim._analysis.forms import scans_population
from pointsim._spec.process import Process
from pointsim._spec.tree import PERSONS, ZERO, Assign, Draw, Expr, Number, Op, Ref, Sum, refs, targets, walk
from pointsim._spec.uses import RUNNING


class Facts:
    """What a sampler needs to know to accept a process. Each reason is a clause that names the part at fault, or None.

    Attributes:
        has_population, has_flows, has_memories: Whether it has individuals, variables that flow, or memories.
        has_scheduled_events, has_triggers: Whether it has an `at`; and a `when` or a `stop`.
        has_delays, has_individual_triggers: Whether it has an `after`; and a `when` with `per = "individual"`.
        needs_solver: Whether some flow has no closed form.
    """

    def __init__(self, process: Process) -> None:
        self._structure, self._values = process._structure, process._values
        self._dynamics = found = dynamics(process._structure)
        self.has_population = found.population is not None
        self.has_flows = bool(found.flows)
        self.has_memories = bool(process._structure.memories)
        self.has_scheduled_events = any(action.event and action.event.at for action in found.actions)
        self.has_triggers = any(action.when is not None for action in found.actions)  # `stop` is one
        self.has_delays = bool(found.delayed)
        self.has_individual_triggers = bool(found.timers)
        self.needs_solver = bool(found.integrated)

    @cached_property
    def channels(self) -> int:
        """The number of random events, counting each member of an indexed one."""
        return sum(self._values.size(action.name) for action in self._dynamics.random)

    def _reason(self, name: str, reasons: Iterator[str]) -> str | None:
        """The first of the reasons, which depend on the structure alone."""
        if (Facts, name) not in self._structure.derived:
            self._structure.derived[Facts, name] = next(reasons, None)
        return self._structure.derived[Facts, name]

    @property
    def varying_rate(self) -> str | None:
        """Why the rates are not constant between events."""
        found = self._dynamics
        varying = (each for each in found.random if not each.factors and each.rate and found.varies(each.rate))
        return self._reason("varying", (f"the rate of '{each.name}' changes between events" for each in varying))

    def _opaque(self, always: bool) -> Iterator[str]:
        found = self._dynamics
        for action in found.random:
            bounded = [] if action.window else [action.bound, action.lower_bound] if action.bound else [action.rate]
            for call in found.user_calls(*filter(None, [action.rate] if always else bounded)):
                if always or found.varies(call):
                    advice = "" if always else ". Give the event a `bound`"
                    yield f"the rate of '{action.name}' calls your function {call.name}, of unknown range{advice}"
            for ref in refs(*filter(None, bounded)):
                for call in found.user_calls(found.histories[ref.name].kernel) if ref.kind == "memory" else ():
                    yield f"the kernel of {ref.name} calls your function {call.name}. Give '{action.name}' a `bound`"

    @property
    def unbounded_rate(self) -> str | None:
        """Why some rate cannot be bounded over a window of time."""
        return self._reason("unbounded", self._opaque(False))

    @property
    def opaque_rate(self) -> str | None:
        """Why some rate cannot be bounded over a box of states."""
        return self._reason("opaque", self._opaque(True))

    @property
    def unbounded_individual_rate(self) -> str | None:
        """Why some rate cannot be bounded over all the individuals at once."""
        found = self._dynamics
        reasons = (
            f"the rate of '{action.name}' calls your function {call.name} on an individual. Give the event a `bound`"
            for action in found.random
            if action.order and action.rate
            for call in found.user_calls(action.bound or action.rate)
            if any(ref.kind in ("self", "other") for ref in refs(call))
        )
        return self._reason("individual", reasons)

    @property
    def diffusing_rate(self) -> str | None:
        """Why some rate cannot be read ahead of the clock."""
        found = self._dynamics
        reading = (each for each in found.random if found.diffuses(*each.rate_trees))
        return self._reason("diffusing", (f"the rate of '{each.name}' reads a trait that diffuses" for each in reading))

    @property
    def irregular_effect(self) -> str | None:
        """Why some random event does more than add fixed amounts."""
        followers = self._structure.followers
        reasons = (
            f"'{each.name}' "
            + ("is followed by a delay" if followers(each.name) else "does more than add fixed amounts")
            for each in self._dynamics.random
            if each.increments is None
        )
        return self._reason("irregular", reasons)

    @property
    def equality_trigger(self) -> str | None:
        """Why a leap over several events could miss a condition. It cannot miss that counts have run out."""
        found = self._dynamics
        changed = {name for action in found.random for name in action.written}

        def is_tally(expr: Expr) -> bool:
            if isinstance(expr, Sum) or (isinstance(expr, Op) and expr.name == "add"):
                return is_tally(expr.body) if isinstance(expr, Sum) else all(map(is_tally, expr.args))
            return isinstance(expr, Ref) and expr.kind == "state" and found.cells[expr.name].is_count

        reasons = (
            f"the condition of '{action.name}' tests for equality"
            for action in found.actions
            for node in walk(*filter(None, [action.when]))
            if isinstance(node, Op) and node.name in ("eq", "ne", "mod")
            if found.reads(changed, node) or found.sees_population(node)
            if not (ZERO in node.args and any(map(is_tally, node.args)))
        )
        return self._reason("equality", reasons)

    def _changing_inputs(self, with_effects: bool) -> Iterator[str]:
        found = self._dynamics
        changed = {*found.flows, *found.census, *(name for action in found.actions for name in action.written)}
        for action in (*found.random, *found.timers * with_effects):
            effect = [*(law for _, law in action.marks), *_inputs(action)] if with_effects else []
            read = [*action.rate_trees, *filter(None, [action.own_when]), *effect]
            if found.sees_population(*read) or (with_effects and scans_population(*action.statements)):
                yield f"'{action.name}' depends on the rest of the population"
            for ref in refs(*read):
                if ref.kind == "memory" or (ref.kind == "state" and ref.name in changed):
                    yield f"'{action.name}' reads {ref.name.strip('#').partition('#')[0]}, which changes during a run"

    @property
    def changing_input(self) -> str | None:
        """Why some rate depends on more than the time, fixed values, and the individuals that it belongs to."""
        return self._reason("input", self._changing_inputs(False))

    def _interactions(self) -> Iterator[str]:
        for action in self._dynamics.random:
            if action.order == 2:
                yield f"'{action.name}' is an event of pairs"
            if not action.order and action.event and action.event.kind not in (None, "entry"):
                yield f"'{action.name}' picks an individual at a rate that is not its own"
        yield from self._changing_inputs(True)

    @property
    def interaction(self) -> str | None:
        """Why the individuals' lives depend on each other, or on a state that changes."""
        return self._reason("interaction", self._interactions())

    def _orderings(self) -> Iterator[str]:
        found, structure = self._dynamics, self._structure
        yield from (
            f"'{each.name}' is not a random event" for each in found.actions if not (each.rate or each.own_when)
        )
        parts = {"a flow": found.flows, "a memory": structure.memories, "a setup": found.setup}
        yield from (f"the process has {name}" for name, part in parts.items() if part)
        yield from (f"the output '{name}' needs the whole state at once" for name in found.outputs)
        for use in structure.uses(*RUNNING) if found.has_newcomers else ():
            if any(ref.kind in PERSONS and ref.name == "id" for ref in refs(use.tree)):
                yield f"{use.owner} reads an id, and newcomers are numbered in the order of time"
        for action in (*found.random, *found.timers):
            for node in walk(*action.statements):
                if isinstance(node, Assign) and node.target.kind == "state":
                    rises = isinstance(node.value, Number) and node.value.value >= 0
                    rises |= isinstance(node.value, Draw) and node.value.name in ("poisson", "binomial", "bernoulli")
                    if node.op != "add" or (found.cells[node.target.name].is_count and not rises):
                        yield f"'{action.name}' does more to {node.target.name} than add to it"

    @property
    def ordering(self) -> str | None:
        """Why events must be simulated in the order of their times, even if the individuals do not interact."""
        return self._reason("ordering", self._orderings())

    def _obstacles(self) -> Iterator[str]:
        found = self._dynamics
        for name, motion in found.motions.items():
            if motion is None and found.population and found.population.step is None:
                yield (
                    f"The motion of the trait '{name}' has no exact form. Set population.step to move it by Euler "
                    "steps, whose bias falls in proportion to the step."
                )
        for action in found.actions:
            when = action.when or action.own_when
            if when is not None and found.diffuses(when):
                yield f"The condition of '{action.name}' reads a trait that diffuses. Use kill_below or kill_above."
            if when is not None and found.varies(*found.user_calls(when)):
                yield f"The condition of '{action.name}' calls your own function, so its crossings cannot be found."
        yield from (
            f"The flow of '{name}' reads a trait that diffuses." for name, f in found.flows.items() if found.diffuses(f)
        )

    @property
    def _obstacle(self) -> str | None:
        """Why no sampler can run the process."""
        return self._reason("obstacle", self._obstacles())


def _inputs(action: Action) -> list[Ref]:
    """The names that an effect reads. What it only adds to is not read."""
    written = [id(target) for target in targets(*action.statements)]
    return [ref for ref in refs(*action.statements) if id(ref) not in written]


def facts(process: Process) -> Facts:
    """What a process has, and the usual reasons to decline it.

    Args:
        process: Any process.

    Returns:
        Its `Facts`. It raises nothing.

    >>> sdk.facts(ps.load("self_exciting")).varying_rate
    "the rate of 'arrival' changes between events"
    """
    if Facts not in process._derived:
        process._derived[Facts] = Facts(process)
    return process._derived[Facts]
