"""`hawkes`: a builder that writes a Hawkes process as an ordinary `Process`."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from pointsim._analysis.hawkes.quadrature import kernel_mass
from pointsim._analysis.hawkes.stability import warn_if_unstable
from pointsim._errors import ModelError, suggest
from pointsim._spec import fields
from pointsim._spec.graphs import Arrows, Graph, as_graph, build, sparse_definition, warn_of_direction
from pointsim._spec.parameters import normalise_parameter
from pointsim._spec.process import Process
from pointsim._spec.types import Floats, Ints

_LINKS = {"clip": "max(x, 0)", "exp": "exp(x)", "softplus": "softplus(x)", "sigmoid": "sigmoid(x)"}
_MOST_DECAYS = 8  # each distinct decay is a memory, with its own code. Past this many, each pair gets a variable


def hawkes(
    *,
    baseline: Any,
    adjacency: Any,
    decay: Any = None,
    kernel: Any = None,
    link: str | None = None,
    marks: Mapping[str, Any] | None = None,
    scale: str | float | None = None,
    recursive: bool | None = None,
    history: Any = None,
    parameters: Mapping[str, Any] | None = None,
    start: Any = None,
    until: Any = None,
    time_unit: str | None = None,
    name: str = "hawkes",
) -> Process:
    """A Hawkes process with counts `N[i]` and events `spike[i]`. It warns if the branching ratio reaches 1.

    The rate of node i is `link(baseline + the sum of adjacency[i, j] * scale * kernel(lag) over past events of j)`.

    Args:
        baseline: A number, an expression of `t` and `i`, a curve of `t`, a table of `i` and `t`, or a list with a
            number, an expression or a curve for each node.
        adjacency: A number, a square matrix (dense or scipy sparse), a networkx graph or a graph's definition. With
            several decays or kernels, a list of matrices or a numpy array of shape (nodes, nodes, kernels).
        decay: For the kernel `decay * exp(-decay * lag)`: a number, a list (a sum of exponentials), or a matrix with
            a decay for each pair of nodes.
        kernel: Instead of `decay`: an expression of `lag`, `{"kind": "power_law", "exponent": p, "cutoff": c}`
            (with integral 1), the definition of a curve (a linear one is 0 outside its breaks), or a list of these.
        link: "clip", "exp", "softplus", "sigmoid" or an expression of `x`. By default a rate is clipped at zero if
            a weight or a kernel is negative.
        marks: The law of each mark, as in `{"size": "exponential(1)"}`.
        scale: An expression of the marks that multiplies an event's kernel.
        recursive: False sums over the whole history. By default, sums of exponentials are updated recursively.
        history: Events observed up to `start`: a table or a CSV file with `time`, `event` and any marks, or a list
            with the times of each node. They excite the process, but `N` does not count them.
        parameters: More parameters, for the expressions above. `baseline`, `adjacency` and `decay` become
            parameters too. Several kernels, or up to 8 distinct decays in a matrix, give `adjacency_0`, `decay_0`
            and so on. With more, `adjacency` and `decay` list a value for each connected pair, row by row.
        start, until, name: As in any model.
        time_unit: Such as "day". `start`, `until` and the history may then be dates.

    Returns:
        An ordinary `Process`. Its `to_toml` shows the model that was written.

    Raises:
        ModelError: If the arguments do not fit together, as with both `decay` and `kernel`.

    >>> process = ps.hawkes(baseline=[0.2, 1.0], adjacency=[[0.1, 0.6], [0.3, 0.0]], decay=5.0, until=100)
    >>> round(ps.branching_ratio(process), 2)
    0.48
    """
    if (decay is None) == (kernel is None):
        raise ModelError("hawkes() needs either decay, for exponential kernels, or kernel.")
    builder = _Builder(fields.table(parameters or {}, "parameters"), time_unit)
    effect = "N[i] += 1"
    if decay is not None and _is_matrix(decay):
        on_pairs = history is None and recursive is not False
        effect += builder.add_pairs(adjacency, decay, on_pairs, "1" if scale is None else _text(scale, "scale"))
    else:
        builder.add_kernels(adjacency, decay, kernel)
    drive = " + ".join([builder.add_baseline(baseline), *builder.terms])
    for memory in builder.memories.values():
        memory.update(source="spike", scale=scale, recursive=recursive)
    process = Process(
        name=name,
        start=start,
        until=until,
        time_unit=time_unit,
        parameters=builder.parameters,
        definitions=None if link is None else {"x": drive},
        counts={"N": {"size": "V"}},
        variables=builder.variables or None,
        memories=builder.memories or None,
        history=history,
        events={"spike": {"for": "i in range(V)", "rate": _rate(link, drive), "effect": effect, "marks": marks}},
    )
    if link is None and (builder.inhibits or _has_negative_kernel(process)):
        process = process.replace(
            events={"spike": {**process._definition["events"]["spike"], "rate": f"max({drive}, 0)"}}
        )
    elif link is None and np.any(np.less(builder.constant_baseline, 0)):
        raise ModelError("hawkes(): a negative baseline needs a link, such as 'clip' or 'exp'.")
    warn_if_unstable(process)
    return process


class _Builder:
    def __init__(self, parameters: dict[str, Any], time_unit: str | None) -> None:
        self.given, self.parameters, self.time_unit = parameters, dict(parameters), time_unit
        self.memories: dict[str, dict[str, Any]] = {}
        self.variables: dict[str, Any] = {}
        self.terms: list[str] = []  # of the rate
        self.nodes, self.inhibits = -1, False
        self.constant_baseline: Any = 0.0

    def add(self, name: str, value: Any) -> str:
        if name in self.given:
            raise ModelError(f"hawkes() names a parameter '{name}' itself. Choose another name in parameters.")
        self.parameters[name] = value
        return name

    def value(self, name: str) -> Any:
        """A parameter as the process will hold it, which for a graph may depend on others."""
        return Process(parameters=self.parameters, time_unit=self.time_unit)._values.parameters[name]

    def checked_matrix(self, name: str, matrix: Any) -> Graph:
        """Add a matrix of weights, and give it as a graph."""
        matrix = [[matrix]] if fields.is_number(matrix) or getattr(matrix, "shape", None) == () else matrix
        settled, symbol = normalise_parameter(name, matrix, None)
        if symbol.kind not in ("matrix", "graph"):
            raise ModelError(f"hawkes(): {name} must be a number, a square matrix or a graph.")
        if isinstance(settled, Arrows):
            warn_of_direction(f"hawkes(): {name}")
        self.add(name, settled)
        graph = as_graph(self.value(name)) if symbol.kind == "graph" else as_graph(settled)
        rows, columns = graph.shape
        if rows != columns or not rows or self.nodes not in (-1, rows):
            wanted = "square" if self.nodes < 0 else f"{self.nodes} by {self.nodes}, like the first"
            raise ModelError(f"hawkes(): {name} must be {wanted}, not {rows} by {columns}.")
        if not np.isfinite(graph.weights).all():
            raise ModelError(f"hawkes(): {name} must be finite.")
        self.nodes, self.inhibits = rows, self.inhibits or bool((graph.weights < 0).any())
        if "V" not in self.given or self.value("V") != rows:
            self.add("V", rows)
        return graph

    def add_memory(self, suffix: str, weights: str, kernel: str) -> None:
        self.memories[f"excitation{suffix}"] = {"weights": weights, "kernel": kernel}
        self.terms.append(f"excitation{suffix}[i]")

    def add_kernels(self, adjacency: Any, decay: Any, kernel: Any) -> None:
        given = kernel if decay is None else decay
        several = _is_list(given)
        shapes = list(given) if several else [given]
        matrices = _stack(adjacency, len(shapes)) if several else [adjacency]
        for place, (shape, matrix) in enumerate(zip(shapes, matrices, strict=True)):
            suffix = f"_{place}" if several else ""
            self.checked_matrix(f"adjacency{suffix}", matrix)
            text = self.shape(suffix, shape) if decay is None else self.exponential(suffix, shape)
            self.add_memory(suffix, f"adjacency{suffix}", text)

    def exponential(self, suffix: str, decay: Any) -> str:
        name = self.add(f"decay{suffix}", _positive(decay, "decay"))
        return f"{name} * exp(-{name} * lag)"

    def shape(self, suffix: str, kernel: Any) -> str:
        """The text of a kernel, whose numbers become parameters."""
        if isinstance(kernel, str):
            return kernel
        if isinstance(kernel, Mapping) and kernel.get("kind") == "power_law":
            definition = fields.table(kernel, "kernel", ("kind", "exponent", "cutoff"), required=("exponent", "cutoff"))
            if not fields.number(definition["exponent"], "kernel.exponent") > 1:
                raise ModelError("hawkes(): a power law's exponent must be above 1. Write any other as an expression.")
            p = self.add(f"exponent{suffix}", definition["exponent"])
            c = self.add(f"cutoff{suffix}", _positive(definition["cutoff"], "kernel.cutoff"))
            return f"({p} - 1) / {c} * (1 + lag / {c})^(-{p})"
        settled, symbol = normalise_parameter("kernel", kernel, None)
        if symbol.kind not in ("curve", "function") or symbol.rank != 1:
            raise ModelError("hawkes(): a kernel must be an expression of lag, a power law, a curve or a function.")
        kind = settled["kind"] if symbol.kind == "curve" else None
        if kind == "step" and list(settled["values"])[-1:] != [0]:
            raise ModelError("hawkes(): the last value of a step kernel holds for ever, so it must be 0.")
        settled = {"before": 0.0, "after": 0.0, **settled} if kind == "linear" else settled
        return self.add(f"kernel{suffix}", settled) + "(lag)"

    def add_pairs(self, adjacency: Any, decay: Any, may_use_variables: bool, scale: str) -> str:
        """Exponential kernels with a decay for each pair. Gives any statements that the event needs."""
        graph = self.checked_matrix("adjacency", adjacency)
        del self.parameters["adjacency"]
        table = _as_graph(decay, "decay")
        if table.shape != graph.shape:
            raise ModelError(f"hawkes(): a matrix of decays must be {self.nodes} by {self.nodes}, like adjacency.")
        rows, columns, weights = (each[graph.weights != 0] for each in (graph.rows, graph.columns, graph.weights))
        decays = table.take(rows * self.nodes + columns)
        if not ((decays > 0) & np.isfinite(decays)).all():
            raise ModelError("hawkes(): decay must be positive and finite wherever adjacency is not 0.")
        distinct = np.unique(decays)
        if len(distinct) <= _MOST_DECAYS or not may_use_variables:
            for place, each in enumerate(distinct.tolist()):
                part = _sparse(rows[decays == each], columns[decays == each], weights[decays == each], graph.shape)
                if graph.labels:
                    part = {**sparse_definition(part, "adjacency"), "labels": list(graph.labels)}
                self.add_memory(f"_{place}", self.add(f"adjacency_{place}", part), self.exponential(f"_{place}", each))
            return ""
        pairs, shape = np.arange(len(rows)), (self.nodes, len(rows))
        self.add("pairs", len(rows))
        self.add("adjacency", weights)
        self.add("decay", decays)
        self.add("pairs_into", _sparse(rows, pairs, np.ones(len(rows)), shape))
        self.add("pairs_from", _sparse(columns, pairs, np.ones(len(rows)), shape))
        self.variables["excitation"] = {"size": "pairs", "flow": "-decay[i] * excitation[i]"}
        self.terms.append("sum(excitation[pair] for pair in neighbors(pairs_into, i))")
        return f"\nfor pair in neighbors(pairs_from, i): excitation[pair] += adjacency[pair] * decay[pair] * ({scale})"

    def add_baseline(self, baseline: Any, name: str = "baseline") -> str:
        if isinstance(baseline, str):
            return f"({baseline})"
        whole = name == "baseline"
        if whole and _is_list(baseline):
            if len(baseline) != self.nodes:
                raise ModelError(f"hawkes(): baseline has {len(baseline)} entries, but there are {self.nodes} nodes.")
            if not all(map(fields.is_number, baseline)):
                return _by_node([self.add_baseline(each, f"baseline_{i}") for i, each in enumerate(baseline)], 0)
        settled, symbol = normalise_parameter(name, baseline, None)
        if symbol.kind in ("matrix", "graph") or symbol.rank > 2 or (symbol.kind == "vector" and not whole):
            raise ModelError("hawkes(): a node's baseline must be a number, an expression of t or a curve.")
        if symbol.kind in ("scalar", "vector"):
            if not np.isfinite(settled).all():
                raise ModelError("hawkes(): baseline must be finite.")
            self.constant_baseline = min(self.constant_baseline, np.min(settled))
            return self.add(name, settled) + "[i]" * symbol.rank
        return self.add(name, settled) + ("()", "(t)", "(i, t)")[symbol.rank]


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (hasattr(value, "__array__") and np.ndim(value) > 0)


def _is_matrix(value: Any) -> bool:
    return hasattr(value, "tocoo") or (_is_list(value) and any(map(_is_list, list(getattr(value, "values", value)))))


def _text(value: Any, where: str) -> str:
    return value if isinstance(value, str) else repr(fields.number(value, where))


def _positive(value: Any, where: str) -> Any:
    if not isinstance(value, str) and not 0 < fields.number(np.asarray(value)[()], where) < np.inf:
        raise ModelError(f"hawkes(): {where} must be positive and finite, not {value}.")
    return value


def _stack(adjacency: Any, count: int) -> list[Any]:
    """One matrix for each kernel."""
    found: list[Any] = []
    listed = isinstance(adjacency, list | tuple)
    if listed and not all(isinstance(each, list | tuple) for each in adjacency):
        found = list(adjacency)
    elif _is_list(adjacency) and (array := np.asarray(adjacency, dtype=object)).ndim in (1, 3):
        if listed and count > 1 and array.shape == (count,) * 3:
            raise ModelError(
                f"hawkes(): with {count} nodes and {count} kernels, nested lists may be a matrix for each kernel or "
                "have the shape (nodes, nodes, kernels). Give a list of numpy matrices, as in [np.array(A), ...]."
            )
        by_kernel = listed and len(array) == count and array.shape[-1] != count
        found = (array if by_kernel else np.moveaxis(array, -1, 0)).tolist()
    if len(found) != count or not count:
        raise ModelError(
            f"hawkes(): with {count} kernels, adjacency must be a list of {count} numpy or sparse matrices, or an "
            f"array of shape (nodes, nodes, {count}). For a decay by pair of nodes, give a matrix of decays."
        )
    return found


def _as_graph(matrix: Any, where: str) -> Graph:
    if hasattr(matrix, "tocoo"):
        return build(normalise_parameter(where, matrix, None)[0], where, fields.number)
    return as_graph(fields.numbers(matrix, where, (2,)))


def _sparse(rows: Ints, columns: Ints, weights: Floats, shape: tuple[int, ...]) -> Any:
    from scipy.sparse import coo_array

    return coo_array((weights, (rows, columns)), shape=shape)


def _by_node(texts: list[str], first: int) -> str:
    """An expression that picks the text of node `i`, by bisection."""
    if len(set(texts)) == 1:
        return texts[0]
    half = len(texts) // 2
    return f"({_by_node(texts[:half], first)} if i < {first + half} else {_by_node(texts[half:], first + half)})"


def _rate(link: str | None, drive: str) -> str:
    if link is None:
        return drive
    if fields.text(link, "link").isidentifier() and link not in (*_LINKS, "x"):
        raise ModelError(f"hawkes(): unknown link '{link}'.{suggest(link, _LINKS)} Or write an expression of x.")
    if not re.search(r"\bx\b", _LINKS.get(link, link)):
        raise ModelError(f"hawkes(): the link '{link}' must be an expression of x.")
    return _LINKS.get(link, link)


def _has_negative_kernel(process: Process) -> bool:
    memories = process._structure.memories.values()
    return any(kernel_mass(memory.kernel, process._values.parameters) is None for memory in memories)
