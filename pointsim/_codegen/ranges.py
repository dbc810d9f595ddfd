"""Expressions as lines of interval arithmetic: over a window of time, a box of traits, or a box of states."""

from collections.abc import Callable
from typing import NamedTuple

from pointsim._analysis.dynamics import Action
from pointsim._analysis.reach import UNKNOWN
from pointsim._codegen.module import Module
from pointsim._codegen.sliding import looked_up, slides
from pointsim._codegen.solver_errors import into_domain
from pointsim._codegen.values import COMPARISONS, LONG_SUM, Holes, ValueWriter, memory_reader
from pointsim._engine.state.faults import RATE
from pointsim._engine.state.population import BIRTH
from pointsim._spec.functions import DOMAINS, INEQUALITIES, OPERATIONS, domain_of
from pointsim._spec.tree import LAG, PERSONS, Call, Expr, Loop, Number, Op, Ref, Sum, refs, walk

Interval = tuple[str, str]
_EVERYTHING = ("-inf", "inf")
_MOST_DOUBTFUL = 10_000  # terms of a sum. With more, a shorter window is the quicker way to a bound
# When an operation may give NaN, and when it must, in terms of the ends of its arguments.
_UNDEFINED = {
    **{name: (f"{{0}} < {a} or {{1}} > {b}", f"{{1}} < {a} or {{0}} > {b}") for name, (a, b) in DOMAINS.items()},
    "pow": ("{0} < 0.0 and not {2} == {3} == floor_value({2})", "{1} < 0.0 and floor_value({3}) < {2}"),
    "div": ("{0} <= 0.0 <= {1} and {2} <= 0.0 <= {3}", "{0} == {1} == {2} == {3} == 0.0"),
    "mod": ("{2} <= 0.0 <= {3}", "{2} == {3} == 0.0"),
}


class _Doubt(NamedTuple):
    """The names of two flags: whether a value may be NaN in the box, and whether it must be."""

    maybe: str
    surely: str
    indent: str  # deeper lines are in a branch or a loop, and cannot make it sure


class RangeWriter(ValueWriter):
    """`over` is "time" or "lag" (`a` to `b`), "traits" (and anyone in the box) or "states" (`low` to `high`).

    A range leaves out the points where a value is undefined or an index is bad, and notes a doubt if there may be any.
    """

    def __init__(self, module: Module, action: Action | None, holes: Holes | None, over: str = "time") -> None:
        super().__init__(module, action, holes, "m.t" if over == "states" else "a")
        self.over, self.strict = over, False
        self.with_leeway = False  # whether a loose test may go by the ends of a short window
        self.without_noise = False  # whether a cell that only the solver's error moves counts as still
        self._doubt: _Doubt | None = None  # of the operands of the test that is being written
        self.persons = {"self": "box", "other": "box"} if over == "traits" else self.persons

    def _is_boxed(self, ref: Ref) -> bool:
        return ref.kind in PERSONS and self.persons.get(ref.kind) == "box"

    def moves(self, ref: Ref) -> bool:
        return self.dynamics.moves(ref)

    def varies(self, expr: Expr) -> bool:
        if self.over == "states":
            return any(ref.kind == "state" for ref in refs(expr))
        return any(self._is_ranged(ref) for ref in refs(expr))

    def _is_ranged(self, ref: Ref) -> bool:
        return self.moves(ref) or self._is_boxed(ref) or (self.over == "lag" and ref == LAG)

    def is_loose(self, expr: Expr) -> bool:
        """Whether its range may be wider than its values, as when it counts one quantity twice."""
        ranged = [ref for ref in refs(expr) if self._is_ranged(ref)]
        summed = any(isinstance(node, Sum) for node in walk(expr))
        return (
            summed
            or len(ranged) > 1
            or any(ref.kind == "memory" or self.dynamics.reads(self.dynamics.integrated, ref) for ref in ranged)
        )

    def at(self, expr: Expr, time: str) -> str:
        outer = self.t, self.locals
        self.t, self.locals = time, self.locals | ({LAG.name: time} if self.over == "lag" else {})
        value = self.value(expr)
        self.t, self.locals = outer
        return value

    def pair(self, call: str) -> Interval:
        low, high = self.fresh(), self.fresh()
        self.line(f"{low}, {high} = {call}")
        return low, high

    def interval(self, expr: Expr) -> Interval:
        if not self.varies(expr):
            return (self.value(expr),) * 2
        return self.once(expr, self._narrowed, "range", self._doubt, self.with_leeway, self.without_noise)

    def _narrowed(self, expr: Expr) -> Interval:
        low, high = self._interval(expr)
        jumps = isinstance(expr, Op) and OPERATIONS[expr.name].steps and expr.name not in ("and", "or", "not")
        if self.with_leeway and jumps and self.is_loose(expr):
            with self.block(f"if b - a <= m.leeway and {low} < {high}"):
                first, last = self.at(expr, "a"), self.at(expr, "b")
                self.line(f"{low}, {high} = hull({first}, {first}, {last}, {last})")
            if isinstance(expr, Op) and expr.name in COMPARISONS and all(map(self.varies, expr.args)):
                self._settle_tie(expr, low, high)
        return low, high

    def samples(self, expr: Expr) -> list[str]:
        return [self.at(expr, time) for time in ("a", self.let("0.5 * (a + b)"), "b")]

    def _settle_tie(self, test: Op, low: str, high: str) -> None:
        """Two sides that take the same three distinct values move as one, though their ranges can never show it."""
        if not self.dynamics.diffuses(test):
            with self.block(f"if {low} < {high}"):
                ones, others = map(self.samples, test.args)
                is_tied = " and ".join(map("{} == {}".format, ones, others))
                with self.block(f"if {is_tied} and {' != '.join([*ones, ones[0]])}"):
                    self.line(f"{low} = {high} = {float(test.name in ('le', 'ge', 'eq'))}")

    def _interval(self, expr: Expr) -> Interval:
        match expr:
            case Op("add", args) if len(args) > LONG_SUM and (sums := self.looped(args, self.interval)):
                return sums[0], sums[1]
            case Ref():
                return self._indexed(expr, [])
            case Op("add", args):
                lows, highs = zip(*map(self.interval, args), strict=True)
                return self._operate("add", list(lows)), self._operate("add", list(highs))
            case Op("neg", (arg,)):
                low, high = self.interval(arg)
                return self.let(f"-{high}"), self.let(f"-{low}")
            case Op("if", (test, then, otherwise)):
                return self._either(test, then, otherwise)
            case Op("mul", (a, b)) | Op("pow", (a, Number(2.0) as b)) if a == b or expr.name == "pow":
                return self.pair(f"square_range({', '.join(self.interval(a))})")
            case Op(name, args) if name in COMPARISONS:
                return self._defined_or(
                    float(name == "ne"), expr, lambda: self.pair(f"{name}_range({self._tested(name, args)})")
                )
            case Op("sign", args):
                return self.pair(f"sign_range({self._tested('sign', args)})")
            case Op("not", (arg,)):
                return self.pair(f"not_range({', '.join(self.test(arg))})")
            case Op("and" | "or" as name, (first, second)):
                low, high = self.pair(f"ne_range({', '.join(self.test(first))}, 0.0, 0.0)")
                with self.block(f"if {high} != 0.0" if name == "and" else f"if {low} != 1.0"):
                    self.line(f"{low}, {high} = {name}_range({low}, {high}, {', '.join(self.test(second))})")
                return low, high
            case Op(name, args):
                ends = self._arguments(expr)
                ends[:2] = into_domain(self, args[0], ends[:2], domain_of(name, args[-1]), self._greatest_size)
                self._note_domain(name, ends)
                return self.pair(f"{name}_range({', '.join(ends)})")
            case Call(name, args) if (kind := self.dynamics.structure.scope.symbols[name].kind) != "function":
                low, high = self.pair(f"{kind}_range({self.module.curve(name)}, {', '.join(self._arguments(expr))})")
                # A box may take in a missing cell that nobody reads. Its low end has everyone's own rate checked.
                return low, self.let(
                    f"min({high}, {self.module.common_bound(name)})"
                ) if self.over == "traits" else high
            case Sum(loop, body) if not any(map(self.varies, loop.args)):
                low, high = self.let("0.0"), self.let("0.0")
                with self.loop(loop):
                    term = self.interval(body)
                    self.line(f"{low}, {high} = {low} + {term[0]}, {high} + {term[1]}")
                return low, high
            case Sum(loop, body) if loop.kind == "range":
                return self._open_sum(loop, body)
        return _EVERYTHING

    def _greatest_size(self, expr: Expr) -> str:
        return self.let("max(abs({}), abs({}))".format(*self.interval(expr)))

    def _note_domain(self, name: str, ends: list[str]) -> None:
        if self._doubt and name in _UNDEFINED:
            maybe, surely = (each.format(*ends) for each in _UNDEFINED[name])
            self.line(f"{self._doubt.maybe} |= {maybe}")
            if self._indent == self._doubt.indent:
                self.line(f"{self._doubt.surely} |= {surely}")
        elif name in _UNDEFINED and name not in ("div", "mod"):  # those two then have no finite range
            self.line(f"expect(m, not ({_UNDEFINED[name][0].format(*ends)}), {RATE}, {self.member}, nan, 0.0)")

    def _defined_or(self, otherwise: float, expr: Expr, write: Callable[[], Interval]) -> Interval:
        """A range leaves out the points where a value is NaN, but a test turns those into a number, `otherwise`."""
        outer, can_fail = self._doubt, any(isinstance(node, Op) and node.name in _UNDEFINED for node in walk(expr))
        doubt = self._doubt = _Doubt(self.let("False"), self.let("False"), self._indent) if can_fail else None
        low, high = write()
        self._doubt = outer
        return (
            self.pair(f"or_else({low}, {high}, {doubt.maybe}, {doubt.surely}, {otherwise})") if doubt else (low, high)
        )

    def test(self, expr: Expr) -> Interval:
        """The range of a value of which only the truth matters. NaN is not 0, so it is true."""
        return self._defined_or(1.0, expr, lambda: self.interval(expr))

    def _open_sum(self, loop: Loop, body: Expr) -> Interval:
        """A sum whose limits vary: a term that may be left out may be zero."""
        ends = [
            self.checked("loop_end", self.let(f"min(max({end}, -1e18), 1e18)"))
            for arg in loop.args
            for end in self.interval(arg)
        ]
        low, high, k = self.let("-inf"), self.let("inf"), self.fresh()
        with self.block(f"if {ends[3]} - {ends[0]} - max({ends[2]} - {ends[1]}, 0) <= {_MOST_DOUBTFUL}"):
            self.line(f"{low} = {high} = 0.0")
            with self.block(f"for {k} in range({ends[0]}, {ends[3]})"):
                self.bind(loop.names[0], k)
                term = self.pair(", ".join(self.interval(body)))
                with self.block(f"if not {ends[1]} <= {k} < {ends[2]}"):
                    self._widen(term, ("0.0", "0.0"))
                self.line(f"{low}, {high} = {low} + {term[0]}, {high} + {term[1]}")
        return low, high

    def _arguments(self, expr: Op | Call) -> list[str]:
        """The two ends of each argument."""
        lows, highs = map(list, zip(*map(self.interval, expr.args), strict=True))
        ends = zip(looked_up(self, expr, lows), looked_up(self, expr, highs, is_bound=True), strict=True)
        return [end for pair in ends for end in pair]

    def _tested(self, name: str, args: tuple[Expr, ...]) -> str:
        """The ends of the arguments of a test, as it sees a sliding cell or the clock among them."""
        sides = [self.interval(arg) for arg in args]
        if name in (*INEQUALITIES, "sign") and slides(self, Op(name, args), "level"):
            (low, high), (least, most) = [*sides, ("0.0", "0.0")][:2]
            sides[0] = self.let(f"onto_switch(m, {low}, {most})"), self.let(f"onto_switch(m, {high}, {least})")
        elif name in COMPARISONS and (side := self.clock_side(args)) is not None:
            (low, high), (least, most) = sides[side], sides[1 - side]
            sides[side] = self.let(f"onto_time({low}, {most})"), self.let(f"onto_time({high}, {least})")
        elif name in (*INEQUALITIES, "sign") and slides(self, Op(name, args), "share"):
            sides = [self.pair(f"across_layer(m, {low}, {high})") for low, high in sides]
        return ", ".join(end for side in sides for end in side)

    def _widen(self, whole: Interval, part: Interval) -> None:
        self.line(f"{whole[0]}, {whole[1]} = hull({whole[0]}, {whole[1]}, {part[0]}, {part[1]})")

    def _either(self, test: Expr, then: Expr, otherwise: Expr) -> Interval:
        low, high = self.test(test)
        whole = self.let("nan"), self.let("nan")
        for head, branch in (
            (f"if {low} != 0.0 or {high} != 0.0", then),
            (f"if not ({low} > 0.0 or {high} < 0.0)", otherwise),
        ):
            with self.block(head):
                self._widen(whole, part := self.interval(branch))
                if self._doubt:
                    self.line(f"{self._doubt.maybe} |= {part[0]} != {part[0]}")
        return whole

    def _indexed(self, ref: Ref, indices: list[str]) -> Interval:
        """The range of a name, over every element that its indices may mean."""
        if len(indices) == len(ref.indices):
            return self._element(ref, indices)
        index, length = ref.indices[len(indices)], self.module.length(ref.kind, ref.name, len(indices))
        if not self.varies(index):
            return self._indexed(ref, [*indices, self.index(index, length)])
        first, last = (self.checked("index", end, length) for end in self.interval(index))
        whole, k = (self.let("nan"), self.let("nan")), self.fresh()
        with self.block(f"for {k} in range({first}, {last} + 1)"):
            self._widen(whole, self._indexed(ref, [*indices, k]))
        return whole

    def _element(self, ref: Ref, indices: list[str]) -> Interval:
        dynamics = self.dynamics
        if ref.kind in ("time", "local"):
            return "a", "b"
        if self.over == "states" and ref.kind == "state":
            cell = self.cell(ref, indices)
            return self.let(f"low[{cell}]"), self.let(f"high[{cell}]")
        if self._is_boxed(ref):
            return self._boxed(ref.name)
        if not self.moves(ref):
            return (self.read(ref, indices, "a"),) * 2
        if ref.kind == "memory":
            reader = memory_reader(self.module, ref.name, "lag_range")
            return self.pair(f"{reader}(m, {indices[0] if indices else 0}, a, b)")
        if ref.kind == "state" and ref.name in dynamics.integrated:
            low, high = self.pair(f"integrated_range(m, {self.cell(ref, indices)}, a, b)")
            return self.pair(f"beyond_noise(m, {low}, {high})") if self.without_noise else (low, high)
        if dynamics.diffuses(ref):
            places, limits = self.motion(ref.kind, ref.name)
            return self.pair(f"diffused_range(m, {places}, a, b, {limits})")
        first, last = (self.read(ref, indices, t) for t in "ab")  # every closed form is monotone
        return (
            (first, last)
            if ref.name == "age" and ref.kind in PERSONS
            else self.pair(f"hull({first}, {first}, {last}, {last})")
        )

    def _boxed(self, name: str) -> Interval:
        if name == "id":
            return "0.0", "inf"
        if name == "age":
            return self.let(f"max(a - m.high[{BIRTH}], 0.0)"), self.let(f"min(b - m.low[{BIRTH}], m.oldest)")
        column = {"entry": self.module.entered, **self.module.columns}.get(name, BIRTH)
        return self.let(f"m.low[{column}]"), self.let(f"m.high[{column}]")


class PairRangeWriter(RangeWriter):
    """Over a box of traits for `self` and another for `other`, for an expression that `in_any_state` has given."""

    def __init__(self, module: Module, action: Action, holes: Holes | None) -> None:
        super().__init__(module, action, holes, "traits")

    def _is_ranged(self, ref: Ref) -> bool:
        return ref == UNKNOWN or self._is_boxed(ref)

    def _element(self, ref: Ref, indices: list[str]) -> Interval:
        if not self._is_boxed(ref):
            return _EVERYTHING if ref == UNKNOWN else super()._element(ref, indices)
        traits = list(self.dynamics.traits)
        place = traits.index(ref.name) + len(traits) * (ref.kind == "other")
        return self.let(f"low[{place}]"), self.let(f"high[{place}]")
