"""The kernels of the state: flows, memories, outputs and the setup."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from pointsim._analysis.forms import has_indices
from pointsim._analysis.power_laws import power_laws
from pointsim._codegen.actions import switch
from pointsim._codegen.effects import EffectWriter
from pointsim._codegen.module import Module
from pointsim._codegen.ranges import RangeWriter
from pointsim._codegen.smoothness import SmoothnessWriter, ThresholdWriter, write_lag_roughness
from pointsim._codegen.values import ValueWriter, closed_kernel
from pointsim._engine.state.smoothness import SMOOTH
from pointsim._spec.tree import ELEMENT, LAG, ZERO, Expr, Loop, Ref


@contextmanager
def _each_element(body: ValueWriter, name: str) -> Iterator[str]:
    """Gives the cell of each element of a count or a variable in turn."""
    module, rank = body.module, len(body.dynamics.cells[name].shape)
    if not rank:
        yield body.cell(Ref("state", name), [])
        return
    k = body.fresh()
    with body.block(f"for {k} in range({' * '.join(module.length('state', name, axis) for axis in range(rank))})"):
        body.bind_element(name, k)
        yield body.let(f"{module.offset(name)} + {k}")


def _write_flows(module: Module, kernel: str, vector: set[str]) -> None:
    body = ValueWriter(module)
    body.vector, body.strict, body.sliding = vector, False, "share"
    for name, flow in module.dynamics.flows.items():
        if name in vector:
            with _each_element(body, name) as cell:
                body.line(f"out[{cell}] = {body.value(flow)}")
    module.define(kernel, "m, t: float, z, out", body.lines, inline=False)


def _write_cell_value(module: Module) -> None:
    dynamics, lines = module.dynamics, ["if cell < m.first_flowing:", "    return m.x[cell]"]
    if dynamics.integrated:
        lines += ["if cell >= m.first_integrated:", "    return solver_value(m.solver, cell - m.first_integrated, t)"]
    for name in sorted(dynamics.closed, key=lambda name: name in dynamics.coupled)[::-1]:
        lines += [f"if cell >= {module.offset(name)}:", f"    return {closed_kernel(module, name)}(m, cell, t)"]
    module.define("cell_value", "m, cell, t: float", [*lines, "return m.x[cell]"], inline=len(dynamics.closed) < 3)


def _write_roughness(module: Module, kernel: str, body: SmoothnessWriter, of_flux: str) -> list[bool]:
    dynamics = module.dynamics
    for name, flow in dynamics.flows.items():
        if name in dynamics.integrated:
            with _each_element(body, name):
                body.examine(flow)
    if dynamics.fluxes:
        with body.block("for c in range(m.channels)"):
            found = body.let(of_flux)
            body.line(f"if {found} != {SMOOTH}: return {found}")
    module.define(kernel, "m, a: float, b: float", [*body.lines, f"return {SMOOTH}"], inline=False)
    return body.switches


def _past_marks(module: Module) -> dict[str, str]:
    return {mark: f"m.past_marks[{k}]" if module.kernel_marks else "nan" for k, mark in enumerate(module.marks)}


def _write_power_laws(module: Module) -> None:
    terms: list[str] = []
    ends = {}
    for history, memory in enumerate(module.dynamics.histories.values()):
        first, laws = (
            len(terms),
            None if has_indices(memory.kernel) else power_laws(memory.kernel, frozenset(memory.marks)),
        )
        for law in laws if laws and any(each.power != ZERO for each in laws) else ():
            body = ValueWriter(module)
            body.locals, body.strict = _past_marks(module), False
            result = ", ".join(map(body.value, law))
            terms.append(f"{module.share('power_law', 'm', [*body.lines, f'return {result}'])}(m)")
        ends[history] = f"{first}, {len(terms)}"
    module.has_power_laws = bool(terms)
    switch(module, "power_law_terms", "m, k", "k", ends, "0, 0")
    switch(module, "power_law", "m, k", "k", dict(enumerate(terms)), "0.0, 0.0, 0.0, 0.0")


def _write_memories(module: Module) -> None:
    scales = {}
    for place, memory in enumerate(module.dynamics.structure.memories.values()):
        body = ValueWriter(module)
        marks = _past_marks(module)
        body.locals, body.strict = {**marks, LAG.name: "lag"}, False
        *lines, last = _returning(body, memory.kernel)
        if body.may_doubt:  # its own doubt makes it NaN, and an earlier one is kept
            restored = ["value = unless_doubted(m, value)", "m.doubt = m.doubt if m.doubt else earlier"]
            lines, last = (
                ["earlier, m.doubt = m.doubt, 0", *lines, last.replace("return", "value ="), *restored],
                "return value",
            )
        module.define(f"lag_value_{place}", "m, lag: float", [*lines, last])
        ranged = RangeWriter(module, None, None, "lag")
        ranged.locals = marks.copy()
        result = ", ".join(ranged.interval(memory.kernel))
        module.define(f"lag_range_{place}", "m, a: float, b: float", [*ranged.lines, f"return {result}"])
        write_lag_roughness(module, place, memory.kernel, marks)
        body = ValueWriter(module)
        body.locals = {mark: f"m.marks[{k}]" for k, mark in enumerate(module.marks)}
        scales[place] = f"{module.share('scale', 'm', _returning(body, module.dynamics.lowered(memory.scale)))}(m)"
    switch(module, "memory_scale", "m, k", "k", scales, "0.0")
    switch(module, "memory_kernel", "m, k, lag: float", "k", {k: f"lag_value_{k}(m, lag)" for k in scales}, "0.0")
    switch(
        module,
        "memory_kernel_range",
        "m, k, a: float, b: float",
        "k",
        {k: f"lag_range_{k}(m, a, b)" for k in scales},
        "0.0, 0.0",
    )


def _write_outputs(module: Module) -> None:
    body = ValueWriter(module)
    body.line("column = 0")
    for name, expr in module.dynamics.outputs.items():
        with ExitStack() as loops:
            for index, size in zip(ELEMENT, module.dynamics.structure.output_shapes.get(name, ()), strict=False):
                loops.enter_context(body.loop(Loop("range", (index,), (ZERO, size))))
            body.line(f"out[column] = {body.value(expr)}")
            body.line("column += 1")
    module.define("write_outputs", "m, t: float, out", body.lines, inline=False)


def _returning(body: ValueWriter, expr: Expr) -> list[str]:
    result = body.value(expr)
    return [*body.lines, f"return {result}"]


def write_state(module: Module, expressions: tuple[Expr, ...]) -> None:
    dynamics = module.dynamics
    _write_flows(module, "simple_flows", dynamics.integrated)
    _write_flows(module, "full_flows", {*dynamics.integrated, *dynamics.closed})
    _write_cell_value(module)
    ahead, behind = SmoothnessWriter(module, None, None, "future"), ThresholdWriter(module, None, None, "time")
    module.switches += _write_roughness(module, "roughness", ahead, "rate_roughness(m, c, -1, -1, a, b)")
    module.has_thresholds |= bool(_write_roughness(module, "step_roughness", behind, "flux_roughness(m, c, a, b)"))
    _write_memories(module)
    _write_power_laws(module)
    _write_outputs(module)
    setup = EffectWriter(module)
    setup.logs_draws = True
    setup.statements(dynamics.setup)
    module.define("run_setup", "m", setup.lines, inline=False)
    bodies = (_returning(ValueWriter(module, t="m.t"), dynamics.lowered(expr)) for expr in expressions)
    calls = {place: f"{module.share('expression', 'm, i', lines)}(m, i)" for place, lines in enumerate(bodies)}
    switch(module, "expression_value", "m, k, i", "k", calls, "nan")
