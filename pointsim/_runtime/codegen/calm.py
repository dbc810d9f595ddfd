"""The kernels that say whether a solver can be trusted with a window of time.

A solver sees a flow only where it samples it, and would step over a short pulse. So each part of a flow that is known
ahead is tested by interval arithmetic: it must not switch, and its ends must give a fair idea of its range.
"""

from pointsim._analysis.dynamics import Action
from pointsim._runtime.codegen.module import Module
from pointsim._runtime.codegen.ranges import RangeWriter
from pointsim._runtime.codegen.values import COMPARISONS, Holes, memory_reader
from pointsim._spec.tree import LAG, Call, Expr, Op, Ref, Sum, children, refs

_JUMPS = {*COMPARISONS, "floor", "ceil", "round", "sign"}


class CalmWriter(RangeWriter):
    """The body of a kernel that returns False if the window from `a` to `b` is not calm."""

    def __init__(self, module: Module, action: Action | None = None, holes: Holes | None = None) -> None:
        super().__init__(module, action, holes)
        self._in_loop = False

    def _is_known(self, *parts: Expr) -> bool:
        dynamics = self.dynamics
        return not dynamics.reads(dynamics.integrated, *parts) and not dynamics.user_calls(*parts)

    def _require(self, holds: str, *parts: Expr) -> None:
        self.line(f"if not ({holds}): return False")
        fixed = all(ref.kind in ("time", "parameter", "local") for ref in refs(*parts))
        self.module.switches.append(fixed and not self._in_loop)

    def _steady(self, part: Expr) -> None:
        self._require("not {} < {}".format(*self.interval(part)), part)

    def _at(self, expr: Expr, end: str) -> str:
        self.t, self.locals[LAG.name] = end, end
        value = self.value(expr)
        self.t = "a"
        del self.locals[LAG.name]
        return value

    def _has_shape(self, expr: Op) -> bool:
        """Whether it does more than shift or scale its one argument that varies."""
        return expr.name not in ("add", "mul", "neg") or sum(map(self.varies, expr.args)) > 1

    def _check(self, expr: Expr) -> None:
        """The test of one node that is known ahead."""
        match expr:
            case Op(name) if name in _JUMPS:
                self._steady(expr)
            case Op("mod", args):
                self._steady(Op("floor", (Op("div", args),)))
            case Op() if self._has_shape(expr):
                low, high = self.interval(expr)
                first, last = self._at(expr, "a"), self._at(expr, "b")
                self._require(f"shows_all(m, b - a, {first}, {last}, {low}, {high})", expr)
            case Call(name, args):
                kind = self.dynamics.structure.scope.symbols[name].kind
                self._require(f"{kind}_is_smooth({self.module.curve(name)}, {self.ends(args)})", expr)
            case Ref("memory", name):
                element = self.indices(expr)[0] if expr.indices else "0"
                rough = self.pair(f"{memory_reader(self.module, name, 'lag_roughness')}(m, {element}, a, b)")
                self._require("{} == {}".format(*rough), expr)

    def examine(self, expr: Expr) -> None:
        if not self.varies(expr):
            return
        is_function = expr in self.dynamics.user_calls(expr)[:1]
        for child in expr.loop.args if isinstance(expr, Sum) else children(expr):
            assert isinstance(child, Expr)
            self.examine(child)
            if self.varies(child) and self._is_known(child):
                if is_function:
                    self._require("is_brief(m, b - a)", child)
                elif isinstance(expr, Ref | Sum):
                    self._steady(Op("floor", (child,)))
        if isinstance(expr, Sum):
            outer, self._in_loop = self._in_loop, True
            with self.loop(expr.loop):
                self.examine(expr.body)
            self._in_loop = outer
        elif self._is_known(expr):
            self._check(expr)


def write_roughness(module: Module, place: int, kernel: Expr) -> None:
    """A range that is 0 where a memory's kernel is calm and wide where it is not, to be summed over the past."""
    body, switches = CalmWriter(module), list(module.switches)
    body.examine(kernel)
    module.switches = switches  # they count only if a flow reads the memory
    module.define(f"lag_is_calm_{place}", "m, a: float, b: float", [*body.lines, "return True"])
    lines = [f"return 0.0, select(lag_is_calm_{place}(m, a, b), 0.0, 1.0)"]
    module.define(f"lag_roughness_{place}", "m, a: float, b: float", lines)
