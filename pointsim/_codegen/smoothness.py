"""The kernels that say whether a solver can be trusted with a window of time.

A solver sees a flow only where it samples it, and would step over a short pulse. So each part of a flow that is known
ahead is tested by interval arithmetic: it must not switch, and its ends must give a fair idea of its course.
"""

from pointsim._analysis.dynamics import Action
from pointsim._codegen.module import Module
from pointsim._codegen.ranges import RangeWriter
from pointsim._codegen.values import COMPARISONS, Holes, memory_reader
from pointsim._engine.state.smoothness import SMOOTH, STEEP, SWITCH
from pointsim._spec.tree import LAG, Call, Expr, Op, Ref, Sum, children, refs

_JUMPS = {*COMPARISONS, "floor", "ceil", "round", "sign"}
_MOST_TURN = 3.0  # radians of a wave in one window, so that it has at most one peak or trough


class SmoothnessWriter(RangeWriter):
    """The body of a kernel that returns STEEP or SWITCH as soon as it finds one in the window from `a` to `b`.

    A window that is `ahead_of_solver` lies beyond the solver's step, where the integrated cells are not yet known.
    """

    def __init__(
        self, module: Module, action: Action | None = None, holes: Holes | None = None, ahead_of_solver: bool = False
    ) -> None:
        super().__init__(module, action, holes)
        self.switches: list[bool] = []  # for each test, whether it reads only the time and fixed values
        self._unknown, self._in_loop = self.dynamics.integrated if ahead_of_solver else set(), False

    def _is_known(self, part: Expr) -> bool:
        return not self.dynamics.reads(self._unknown, part) and not self.dynamics.user_calls(part)

    def _require(self, holds: str, otherwise: int, part: Expr) -> None:
        self.line(f"if not ({holds}): return {otherwise}")
        fixed = all(ref.kind in ("time", "parameter", "local") for ref in refs(part))
        self.switches.append(fixed and not self._in_loop)

    def _steady(self, part: Expr) -> None:
        self._require("not {} < {}".format(*self.interval(part)), SWITCH, part)

    def _at(self, expr: Expr, time: str) -> str:
        self.t = self.locals[LAG.name] = time
        value = self.value(expr)
        self.t = "a"
        del self.locals[LAG.name]
        return value

    def _gentle(self, part: Expr) -> None:
        values = [self._at(part, time) for time in ("a", self.let("0.5 * (a + b)"), "b")]
        self._require(f"shows_all(m, b - a, {', '.join([*values, *self.interval(part)])})", STEEP, part)

    def _check(self, expr: Expr) -> None:
        """The test of one node that is known ahead. One that only shifts or scales its argument needs none."""
        match expr:
            case Op(name) if name in _JUMPS:
                self._steady(expr)
            case Op("mod", args):
                self._steady(Op("floor", (Op("div", args),)))
            case Op("sin" | "cos" | "tan", (angle,)):
                self._require("not {1} - {0} > {2}".format(*self.interval(angle), _MOST_TURN), STEEP, angle)
            case Op(name, args) if name not in ("add", "mul", "neg") or sum(map(self.varies, args)) > 1:
                self._gentle(expr)
            case Call(name, args):
                kind = self.dynamics.structure.scope.symbols[name].kind
                self._require(f"{kind}_is_smooth({self.module.curve(name)}, {self.ends(args)})", SWITCH, expr)
            case Ref("state" | "self" | "other", name) if name != "age":
                self._gentle(expr)
            case Ref("memory", name):
                element = self.indices(expr)[0] if expr.indices else "0"
                rough = self.pair(f"{memory_reader(self.module, name, 'lag_roughness')}(m, {element}, a, b)")
                self._require("{} == {}".format(*rough), SWITCH, expr)

    def examine(self, expr: Expr) -> None:
        if not self.varies(expr):
            return
        is_function = expr in self.dynamics.user_calls(expr)[:1]
        for child in expr.loop.args if isinstance(expr, Sum) else children(expr):
            assert isinstance(child, Expr)
            self.examine(child)
            if self.varies(child) and self._is_known(child):
                if is_function:
                    self._require("is_brief(m, b - a)", STEEP, child)
                elif isinstance(expr, Ref | Sum):
                    self._steady(Op("floor", (child,)))
        if isinstance(expr, Sum):
            outer, self._in_loop = self._in_loop, True
            with self.loop(expr.loop):
                self.examine(expr.body)
            self._in_loop = outer
        elif self._is_known(expr):
            self._check(expr)


def write_lag_roughness(module: Module, place: int, kernel: Expr) -> None:
    """A range that is 0 where a memory's kernel is smooth and wide where it is not, to be summed over the past."""
    body = SmoothnessWriter(module)
    body.examine(kernel)
    found = module.define(f"lag_found_{place}", "m, a: float, b: float", [*body.lines, f"return {SMOOTH}"])
    module.define(
        f"lag_roughness_{place}", "m, a: float, b: float", [f"return 0.0, float({found}(m, a, b) - {SMOOTH})"]
    )
