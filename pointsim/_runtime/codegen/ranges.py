"""Expressions as lines of interval arithmetic: over a window of time, a box of traits, or a box of states."""

from pointsim._analysis.dynamics import Action
from pointsim._runtime.codegen.module import Module
from pointsim._runtime.codegen.values import Holes, ValueWriter, memory_reader
from pointsim._runtime.people import BIRTH
from pointsim._spec.tree import LAG, PERSONS, Call, Expr, Loop, Number, Op, Ref, Sum, refs

Interval = tuple[str, str]
_EVERYTHING = ("-inf", "inf")
_MOST_DOUBTFUL = 10_000  # terms of a sum. With more, a shorter window is the quicker way to a bound


class RangeWriter(ValueWriter):
    """`over` is "time" (`a` to `b`), "traits" (those times, and anyone in the box) or "states" (`low` to `high`)."""

    def __init__(self, module: Module, action: Action | None, holes: Holes | None, over: str = "time") -> None:
        super().__init__(module, action, holes, "m.t" if over == "states" else "a")
        self.over, self.strict = over, False
        self.persons = {"self": "box", "other": "box"} if over == "traits" else self.persons

    def _is_boxed(self, ref: Ref) -> bool:
        return ref.kind in PERSONS and self.persons.get(ref.kind) == "box"

    def varies(self, expr: Expr) -> bool:
        if self.over == "states":
            return any(ref.kind == "state" for ref in refs(expr))
        ranged = LAG.name not in self.locals
        return any(self.dynamics.moves(ref) or self._is_boxed(ref) or (ranged and ref == LAG) for ref in refs(expr))

    def pair(self, call: str) -> Interval:
        low, high = self.fresh(), self.fresh()
        self.line(f"{low}, {high} = {call}")
        return low, high

    def interval(self, expr: Expr) -> Interval:
        if not self.varies(expr):
            return (self.value(expr),) * 2
        match expr:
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
            case Op(name, args):
                return self.pair(f"{name}_range({self.ends(args)})")
            case Call(name, args) if (kind := self.dynamics.structure.scope.symbols[name].kind) != "function":
                return self.pair(f"{kind}_range({self.module.curve(name)}, {self.ends(args)})")
            case Sum(loop, body) if not any(map(self.varies, loop.args)):
                low, high = self.let("0.0"), self.let("0.0")
                with self.loop(loop):
                    term = self.interval(body)
                    self.line(f"{low}, {high} = {low} + {term[0]}, {high} + {term[1]}")
                return low, high
            case Sum(loop, body) if loop.kind == "range":
                return self._open_sum(loop, body)
        return _EVERYTHING

    def _open_sum(self, loop: Loop, body: Expr) -> Interval:
        """A sum whose limits vary: a term that may be left out may be zero."""
        ends = [self.let(f"loop_end({end})") for arg in loop.args for end in self.interval(arg)]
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

    def ends(self, args: tuple[Expr, ...]) -> str:
        return ", ".join(end for arg in args for end in self.interval(arg))

    def _widen(self, whole: Interval, part: Interval) -> None:
        self.line(f"{whole[0]}, {whole[1]} = hull({whole[0]}, {whole[1]}, {part[0]}, {part[1]})")

    def _either(self, test: Expr, then: Expr, otherwise: Expr) -> Interval:
        low, high = self.interval(test)
        whole = self.let("nan"), self.let("nan")
        for head, branch in (
            (f"if {low} != 0.0 or {high} != 0.0", then),
            (f"if not ({low} > 0.0 or {high} < 0.0)", otherwise),
        ):
            with self.block(head):
                self._widen(whole, self.interval(branch))
        return whole

    def _indexed(self, ref: Ref, indices: list[str]) -> Interval:
        """The range of a name, over every element that its indices may mean."""
        if len(indices) == len(ref.indices):
            return self._element(ref, indices)
        index, length = ref.indices[len(indices)], self.module.length(ref.kind, ref.name, len(indices))
        if not self.varies(index):
            return self._indexed(ref, [*indices, self.index(index, length)])
        first, last = (f"nearest_index({end}, {length})" for end in self.interval(index))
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
        if not dynamics.moves(ref):
            return (self.read(ref, indices, "a"),) * 2
        if ref.kind == "memory":
            reader = memory_reader(self.module, ref.name, "lag_range")
            return self.pair(f"{reader}(m, {indices[0] if indices else 0}, a, b)")
        if ref.kind == "state" and ref.name in dynamics.integrated:
            return self.pair(f"solver_range(m.solver, {self.cell(ref, indices)} - m.first_integrated, a, b)")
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
            return self.let(f"max(a - m.high[{BIRTH}], 0.0)"), self.let(f"min(b - m.low[{BIRTH}], m.max_age)")
        column = self.module.columns.get(name, BIRTH)
        return self.let(f"m.low[{column}]"), self.let(f"m.high[{column}]")
