"""The state of a run as a row of numbered cells, and which of them flow."""

from typing import Any

import numpy as np

from pointsim._reference.forms import affine
from pointsim._spec.process import Process
from pointsim._spec.static import Rows, column
from pointsim._spec.tree import Expr, Ref, refs
from pointsim._spec.types import Floats


def drifted(value: Any, inflow: Any, growth: Any, elapsed: Any) -> Any:
    """The solution of x' = inflow + growth x."""
    if not np.any(growth):
        return value + inflow * elapsed
    moved = value * np.exp(growth * elapsed)
    if np.any(inflow):
        moved = moved + inflow * np.where(growth != 0, np.expm1(growth * elapsed) / growth, elapsed)
    return moved


class Cells:
    """Counts, variables, the parameters that effects set, and `alive`.

    If every flow is affine in its own variable with fixed coefficients, they are all `closed`. Otherwise they are
    all `solved` numerically, as one system whose equations are the cells in `equations`.
    """

    def __init__(self, process: Process) -> None:
        structure, values = process._structure, process._values
        self.set_parameters = set(structure.set_parameters)
        initial = {**values.initial, **{name: np.array(values.parameters[name]) for name in structure.set_parameters}}
        if structure.population:
            initial["alive"] = np.zeros(())
        self.shapes = {name: each.shape for name, each in initial.items()}
        self.offsets = dict(
            zip(initial, np.cumsum([0, *(each.size for each in initial.values())]).tolist(), strict=False)
        )
        self.initial: Floats = np.concatenate([[], *(each.ravel() for each in initial.values())])
        flows = {name: each.flow for name, each in structure.quantities.items() if each.flow is not None}
        lines = {name: self._line(process, name, flow) for name, flow in flows.items()}
        self.closed = {name: line for name, line in lines.items() if line is not None}
        self.solved: dict[str, Expr] = {}
        if len(self.closed) < len(flows):
            self.closed, self.solved = {}, flows
        self.equations = np.concatenate([[], *(self.of(name) for name in self.solved)]).astype(np.int64)
        self.equation = np.zeros(len(self.initial), dtype=np.int64)
        self.equation[self.equations] = np.arange(len(self.equations))

    def of(self, name: str) -> Any:
        return self.offsets[name] + np.arange(int(np.prod(self.shapes[name])))

    def elements(self, name: str) -> dict[str, Floats]:
        """The indices `i` and `j` of each element of an array."""
        grid = np.indices(self.shapes[name], dtype=np.float64)
        return {index: each.ravel() for index, each in zip("ij", grid, strict=False)}

    def _line(self, process: Process, name: str, flow: Expr) -> tuple[Floats, Floats] | None:
        indices = self.elements(name)
        line = affine(flow, Ref("state", name, tuple(Ref("local", index) for index in indices)))
        if line is None or any(
            ref.kind not in ("parameter", "local") or ref.name in self.set_parameters for ref in refs(*line)
        ):
            return None
        rows = Rows.of(len(self.of(name)), indices)
        return column(line.intercept, process._values.parameters, rows), column(
            line.slope, process._values.parameters, rows
        )
