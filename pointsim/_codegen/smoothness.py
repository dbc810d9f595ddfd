"""The kernels that say whether a solver can be trusted with a window of time.

A solver sees a flow only where it samples it, and would step over a short pulse. So each part of a flow that is known
ahead is tested by interval arithmetic: it must not switch, and its ends must give a fair idea of its course.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from pointsim._analysis.dynamics import Action
from pointsim._codegen.module import Module
from pointsim._codegen.ranges import Interval, RangeWriter
from pointsim._codegen.values import Holes, memory_reader
from pointsim._engine.state.smoothness import SMOOTH, STEEP, SWITCH
from pointsim._spec.functions import OPERATIONS
from pointsim._spec.tree import ONE, ZERO, Call, Expr, Number, Op, Ref, Sum, children, op, refs

_PLAIN = ("add", "neg", "mul", "if")  # these make nothing narrower than their arguments
_SCALE_FREE = ("exp", "div", "pow", "cosh", "sinh")
_WAVES = ("mod", "sin", "cos", "tan")
_MOST_TURN = 3.0  # radians of a wave in one window, so that it has at most one peak or trough


class SmoothnessWriter(RangeWriter):
    """The body of a kernel that returns STEEP or SWITCH as soon as it finds one in the window from `a` to `b`.

    `over` is "time", "lag", or "future": beyond the solver's step, where the integrated cells are not yet known.
    """

    def __init__(self, module: Module, action: Action | None, holes: Holes | None, over: str) -> None:
        super().__init__(module, action, holes, over)
        self.switches: list[bool] = []  # for each test, whether it reads only the time and fixed values
        self._unknown, self._in_loop = self.dynamics.integrated if over == "future" else set(), False
        self.with_leeway, self.sliding = over != "lag", "side"
        self._examined: set[Expr] = set()  # by the lines that come before this point, whichever branches are taken

    @contextmanager
    def block(self, head: str) -> Iterator[None]:
        """A loop may give a name another meaning, so everything is examined again within it."""
        outer, is_loop = self._examined, head.startswith("for ")
        self._examined = set() if is_loop else set(outer)
        with super().block(head):
            yield
        self._examined = outer

    def _is_known(self, part: Expr) -> bool:
        return not self.dynamics.reads(self._unknown, part) and not self.dynamics.user_calls(part)

    def _require(self, holds: str, otherwise: int, part: Expr) -> None:
        self.line(f"if not ({holds}): return {otherwise}")
        fixed = all(ref.kind in ("time", "parameter", "local") for ref in refs(part))
        self.switches.append(fixed and not self._in_loop)

    def _steady(self, part: Expr) -> None:
        self._require("not {} < {}".format(*self.interval(part)), SWITCH, part)

    def _gentle(self, part: Expr) -> None:
        holds = f"shows_all(m, b - a, {', '.join([*self.samples(part), *self.interval(part)])})"
        self._require(f"{holds} or b - a <= m.leeway" if self.is_loose(part) else holds, STEEP, part)

    def _looked_up(self, argument: Expr) -> Interval:
        """The stretch of a curve's or a table's axis that must hold no break."""
        return self.interval(argument)

    def _unbroken(self, call: Call) -> None:
        kind = self.dynamics.structure.scope.symbols[call.name].kind
        ends = ", ".join(end for arg in call.args for end in self._looked_up(arg))
        self._require(f"{kind}_is_smooth({self.module.curve(call.name)}, {ends})", SWITCH, call)

    def _drifts(self, expr: Expr) -> bool:
        """Whether it varies in a window in which none of its parts jumps."""
        if isinstance(expr, Op):
            return not OPERATIONS[expr.name].steps and any(map(self._drifts, expr.args))
        return self.varies(expr)

    def _is_cut_at_kink(self, expr: Expr) -> bool:
        """Error control can miss most of what a kink does to a step. A loose range needs leeway to find one."""
        return self.over == "future" or (self.over == "lag" and not self.is_loose(expr))

    def _check(self, expr: Expr) -> None:
        """The test of one node that is known ahead, whose parts have passed theirs.

        One that only shifts, scales or picks among its arguments needs none.
        """
        match expr:
            case Op(name, args) if not any(map(self._drifts, args[:1] if name == "if" else args)):
                pass
            case Op(name) if OPERATIONS[name].steps and name not in ("and", "or", "not"):
                self._steady(expr)
            case Op("mod", args):
                self._steady(Op("floordiv", args))
            case Op("abs" | "min" | "max", args) if self._is_cut_at_kink(expr):
                self._steady(Op("gt", (*args, ZERO)[:2]))
            case Op("sin" | "cos" | "tan", (angle,)):
                self._require("not {1} - {0} > {2}".format(*self.interval(angle), _MOST_TURN), STEEP, angle)
            case Op(name, args) if name not in ("add", "mul", "neg") or sum(map(self._drifts, args)) > 1:
                self._gentle(expr)
            case Call():
                self._unbroken(expr)
                self._gentle(expr)  # a formula may be steep between breaks, as a Weibull hazard is near 0
            case Ref("state" | "self" | "other", name) if name != "age":
                self._gentle(expr)
            case Ref("memory", name):
                element = self.indices(expr)[0] if expr.indices else "0"
                rough = self.pair(f"{memory_reader(self.module, name, 'lag_roughness')}(m, {element}, a, b)")
                self._require("{} == {}".format(*rough), SWITCH, expr)

    def examine(self, expr: Expr) -> None:
        if not self.varies(expr) or expr in self._examined:
            return
        self._examined.add(expr)
        if isinstance(expr, Op) and expr.name == "if" and not self.varies(expr.args[0]):
            holds = self.truth(expr.args[0])
            for head, branch in zip((f"if {holds}", "else"), expr.args[1:], strict=True):
                with self.block(head):
                    outer, self._in_loop = self._in_loop, True  # an event may change which is taken
                    self.examine(branch)
                    self._in_loop = outer
            return
        is_function = expr in self.dynamics.user_calls(expr)[:1]
        for child in expr.loop.args if isinstance(expr, Sum) else children(expr):
            assert isinstance(child, Expr)
            self.examine(child)
            if self.varies(child) and self._is_known(child):
                if is_function:
                    self._require("is_brief(m, b - a)", STEEP, child)
                elif isinstance(expr, Ref | Sum):
                    self._steady(Op("round", (child,)))
        if isinstance(expr, Sum):
            outer, self._in_loop = self._in_loop, True
            with self.loop(expr.loop):
                self.examine(expr.body)
            self._in_loop = outer
        elif self._is_known(expr):
            self._check(expr)


class ThresholdWriter(SmoothnessWriter):
    """The same after a solver's step, for what its cells may have passed unseen.

    The cells are polynomials within a step, and error control sees to sums and products of those. Any other function
    of them is tested. Its arguments have passed by then, so three values of each can narrow its range.
    """

    def _is_known(self, part: Expr) -> bool:
        return self.dynamics.reads(self.dynamics.integrated, part) and not self.dynamics.user_calls(part)

    def _looked_up(self, argument: Expr) -> Interval:
        return self.pair(f"beyond_layer(m, {', '.join(self.interval(argument))})")

    def _steady(self, part: Expr) -> None:
        """A state that rests on a switch is taken over it by rounding alone, which is no reason to cut a step."""
        sides = [self._looked_up(each) for each in children(part) if isinstance(each, Expr)]
        rests = " and ".join(f"{low} == {high}" for low, high in sides)
        self._require("not {} < {} or ({})".format(*self.interval(part), rests), SWITCH, part)

    def _check(self, expr: Expr) -> None:
        match expr:
            case Call():
                self._unbroken(expr)
            case Op(name) if OPERATIONS[name].steps or name in _WAVES:
                super()._check(expr)
            case Op(name, args) if name not in _PLAIN and any(map(self._drifts, args)):
                self.without_noise = True
                self._check_function(expr)
                self.without_noise = False

    def _check_function(self, expr: Op) -> None:
        match expr:
            case Op("abs", (side,)):
                self._no_kink(side)
            case Op("min" | "max", (one, other)):
                self._no_kink(op("add", one, op("neg", other)))
            case Op("div", (_, divisor)):
                if self._drifts(divisor):
                    self._resolved(Op("div", (ONE, divisor)))
            case Op("pow", (_, exponent)) if not self.varies(exponent):
                if not isinstance(exponent, Number):
                    with self.block(f"if {self.value(exponent)} < 0.0"):
                        self._resolved(expr)
                elif exponent.value < 0:
                    self._resolved(expr)
            case _:
                self._resolved(expr)

    def _reach(self, part: Expr) -> Interval:
        if not self.varies(part):
            return self.interval(part)
        return self.pair(f"smooth_range({', '.join([*self.samples(part), *self.interval(part)])})")

    def _no_kink(self, side: Expr) -> None:
        with self.block("if {} < 0.0 < {}".format(*self.interval(side))):
            self._require("not {} < 0.0 < {} or b - a <= m.leeway".format(*self._reach(side)), SWITCH, side)

    def _resolved(self, part: Op) -> None:
        with self.block("if not is_mild({}, {}, {})".format(*self.interval(part), part.name in _SCALE_FREE)):
            ends = self.pair(f"{part.name}_range({', '.join(end for arg in part.args for end in self._reach(arg))})")
            holds = f"shows_all(m, b - a, {', '.join([*self.samples(part), *ends])})"
            self._require(f"{holds} or b - a <= m.leeway", STEEP, part)


def write_lag_roughness(module: Module, place: int, kernel: Expr, marks: dict[str, str]) -> None:
    """A range that is 0 where a memory's kernel is smooth and wide where it is not, to be summed over the past."""
    body = SmoothnessWriter(module, None, None, "lag")
    body.locals = marks.copy()
    body.examine(kernel)
    found = module.define(f"lag_found_{place}", "m, a: float, b: float", [*body.lines, f"return {SMOOTH}"])
    module.define(
        f"lag_roughness_{place}", "m, a: float, b: float", [f"return 0.0, float({found}(m, a, b) - {SMOOTH})"]
    )
