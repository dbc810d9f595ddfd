"""Graphs read from files: lists of edges or of contacts, and adjacency matrices."""

import re
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pointsim._errors import ModelError, PointsimWarning
from pointsim._limits import check, limit
from pointsim._reading.cells import folded, is_missing, readings
from pointsim._reading.tables import Contents, Table, read_contents, read_table
from pointsim._spec import fields
from pointsim._spec.graph_formats import Stated, matrix_market, stated, without_percent_comments
from pointsim._spec.graph_labels import numbered
from pointsim._spec.types import Floats, Ints

READING_KEYS = ("file", "use", "layout")
_ARROW_NAMES = (("source", "target"), ("from", "to"))
_END_NAMES = (("i", "j"), *_ARROW_NAMES, ("row", "column"))
_WEIGHT_NAMES = ("weight", "weights")
_KNOWN = (*(name for pair in _END_NAMES for name in pair), *_WEIGHT_NAMES)
_HEADING = re.compile(
    r"(source|src|from|origin|sender|head|target|dst|dest|destination|to|receiver|recipient|tail)(_.*|node.*|id)?"
    r"|(node|vertex|id|user|person|protein|gene|actor|name|v|x|col|column)_?(id)?_?[0-9ab]?"
)
_POSITIONS = [str(k) for k in range(1, 7101)]  # the headings of a file without any, up to a matrix of 50e6 cells
_CLOCK_TIMES = 1e8  # whole numbers above this are seconds since 1970, sooner than weights


class Arrows(dict[str, Any]):
    """The definition of a directed graph that has sources and targets, and that does not say `transpose`."""


def read_graph(definition: fields.Definition, where: str, folder: Path | None) -> dict[str, Any]:
    """The definition, with what the file holds in place of its name."""
    source, given = definition["file"], {key: each for key, each in definition.items() if key not in READING_KEYS}
    header = Stated({})
    if isinstance(source, str | PathLike):
        source = read_contents((folder or Path()) / source, _KNOWN)
        if (found := matrix_market(source)) is not None:
            found |= given | {"first_node": 1}
            return found | {"labels": range(1, found["size"][0] + 1)} if given.get("labels") is True else found
        header, source = stated(source), without_percent_comments(source)
    layout = fields.one_of(definition.get("layout", "auto"), f"{where}.layout", ("auto", "edges", "matrix"))
    return _Reader(source, given, header, where).read(layout, definition.get("use"))


class _Reader:
    def __init__(self, source: Any, given: dict[str, Any], header: Stated, where: str) -> None:
        self.source, self.given, self.header, self.where = source, given, header, where
        self.names: list[str] = []

    def table(self, **options: Any) -> Table:
        known: dict[str, Any] = {"required": self.names, "optional": _KNOWN} if options.get("header", True) else {}
        return read_table(self.source, headerless=_POSITIONS, where=self.where, **known, **options)

    def warn(self, message: str) -> None:
        warnings.warn(f"{self.where}: {message}", PointsimWarning, stacklevel=2)

    def read(self, layout: str, use: Any) -> dict[str, Any]:
        if use is not None:
            sound = isinstance(use, list) and len(use) in (2, 3) and layout != "matrix"
            if not (sound and all(isinstance(each, str | int) for each in use) and len(set(use)) == len(use)):
                raise ModelError(f"{self.where}.use must give the columns of an edge's two ends, then any of weights.")
            self.names = [each for each in use if isinstance(each, str)]
        table = self.table()
        may_be_matrix = layout == "auto" and use is None and not self.header.konect and not _named_ends(table)
        if (layout == "matrix" or may_be_matrix) and (found := self.matrix(table, layout == "matrix")):
            return found
        if isinstance(self.source, Contents) and isinstance(self.source.data, bytes) and not self.names:
            table = self.with_first_row(table, use)
        return self.edges(table, self.columns(table) if use is None else self.chosen(table, use))

    def matrix(self, table: Table, stated: bool) -> dict[str, Any] | None:
        """The keys for an adjacency matrix, if the table is one."""
        first, bare = _first_cells(table), _is_bare(table)
        names, rows = _cells(table, 0), len(table)
        if bare and rows == len(first) and is_missing(first[0]) and names[1:] == first[1:]:  # pandas' numeric labels
            labels, places, skipped = first[1:], list(range(1, rows)), 1
        elif len(table.header) == rows + 1 and not bare and (not table.header[0] or names == table.header[1:]):
            labels, places, skipped = names, list(range(1, rows + 1)), 0
            by_name = {_as_r_reads(each): place for place, each in enumerate(table.header) if place}
            if sorted(by_name) == sorted(map(_as_r_reads, names)) and names != table.header[1:]:
                places = [by_name[_as_r_reads(each)] for each in names]
            elif names != table.header[1:] and not (
                stated or all(re.fullmatch(r"[VX]?[0-9]+", h) for h in table.header[1:])
            ):
                return None
        else:
            counting = first == [str(k) for k in range(len(first))]  # pandas' default header
            skipped = int(bare and counting and rows == len(first) + 1)
            labels, places = [] if bare else table.header, list(range(len(first)))
        square = len(places) == rows - skipped > 0
        if not (stated or (square and all(_all_numbers(table, place) for place in places))):
            return None
        values = np.column_stack([table.numbers(place, missing=True)[skipped:] for place in places])
        if not stated and len(table.header) <= 3 and places[0] == 0 and not self.is_small_matrix(table, values):
            return None
        for row, column in np.argwhere(~np.isfinite(values))[:1]:
            raise table.error(row + skipped, places[column], "an entry of a matrix must be a number. Write 0 for none.")
        edges = np.argwhere(values)
        found = {"edges": edges, "weights": values[values != 0], "size": list(values.shape), "first_node": 0}
        found["directed"] = not np.array_equal(values, values.T)
        counted = [[f"{prefix}{k + base}" for k in range(len(labels))] for base in (0, 1) for prefix in ("", "V", "X")]
        if square and labels not in counted and self.given.get("labels") is not False:
            found["labels"] = list(labels)
        elif self.given.get("labels") is True:
            found["labels"] = list(labels) or list(map(str, range(len(values))))
        passed_over = ("first_node", "labels") if self.given.get("labels") is True else ("first_node",)
        return found | {key: each for key, each in self.given.items() if key not in passed_over}

    def is_small_matrix(self, table: Table, values: Floats) -> bool:
        """Two or three columns of numbers are edges, unless they cannot be or the diagonal is all 0."""
        ends = values[:, :2]
        if len(values) < 2 or not (fields.is_whole(ends) & (ends >= 0)).all():
            return len(values) > 1
        if len(values) == 3 and not values.diagonal().any():
            return True
        if (ends[:, 0] == ends[:, 1]).any() or not values[:, 2:].all():
            self.warn(
                f'{table.places.name} was read as edges, but may be an adjacency matrix. Set layout = "matrix" or '
                '"edges".'
            )
        return False

    def with_first_row(self, table: Table, use: Any) -> Table:
        """Where nodes have names, the row that was taken for a header may be an edge."""
        ends = _named_ends(table)
        places = [each - 1 for each in use[:2]] if use else ends or [k for k, name in enumerate(table.header) if name]
        places = [place for place in places[:2] if 0 <= place < len(table.header)]
        if _is_bare(table):
            return table
        if len(table) and all(_all_numbers(table, place) for place in places):
            return self.table(header=False) if all(readings(table.header[place]) for place in places) else table
        if ends and folded(table.header[ends[0]]) != "i":
            return table
        whole = self.table(header=False)
        first, places = _first_cells(whole), places if use else list(range(min(len(whole.header), 2)))
        nodes = {cell for place in places if place < len(first) for cell in _cells(whole, place)[1:]}
        cells = [first[place] for place in places if place < len(first)]
        if nodes.intersection(cells) or any(map(readings, first)):
            return whole
        like_headings = [_HEADING.fullmatch(folded(cell)) for cell in (*cells, *sorted(nodes)[:1000])]
        if ends or not table.header[0] or (all(like_headings[:2]) and not any(like_headings[2:])):
            return table
        if use or any(name in table for name in _WEIGHT_NAMES):
            return whole if use else table
        if any(_all_numbers(table, place) for place in range(2, len(table.header))) and len(table):
            return table
        names = ", ".join(f'"{cell}"' for cell in cells)
        raise ModelError(
            f"{self.where}: the first row of {table.places.name} may be a header or an edge. Set use = [{names}] for a "
            "header, or use = [1, 2] for an edge."
        )

    def chosen(self, table: Table, use: list[Any]) -> list[int]:
        for each in (each for each in use if isinstance(each, int) and not 1 <= each <= len(table.header)):
            message = f"has no column {each}: it has {len(table.header)}, which count from 1"
            raise ModelError(f"{self.where}.use: {table.places.name} {message}.")
        return [table.place(each) if isinstance(each, str) else each - 1 for each in use]

    def columns(self, table: Table) -> list[int]:
        """Those of the two ends, then any of weights."""
        name, width = table.places.name, len(table.header)
        if self.header.konect and width > 1:
            return list(range(min(width, 3)))
        if _is_bare(table) and width > 2 and _starts_with_times(table):
            rows = np.column_stack([table.integers(place) for place in range(3)])
            one_weight_each = len(np.unique(rows[:, :2], axis=0)) == len(np.unique(rows, axis=0))
            kept = width == 3 and (one_weight_each or "weights" in self.given)
            self.warn(
                f"{name} looks like a contact list, with times in its first column. It was read as "
                + ("edges and weights: for contacts, set use = [2, 3], or else" if kept else "one: to confirm it, set")
                + f" use = {[1, 2, 3] if kept else [2, 3]}."
            )
            return [0, 1, 2] if kept else [1, 2]
        if _is_bare(table) and width == 3 and "weights" not in self.given and _all_numbers(table, 2):
            third = table.numbers(2)
            if (third > _CLOCK_TIMES).all() and (third == np.rint(third)).all():
                raise ModelError(
                    f"{self.where}: the third column of {name} looks like times. Set use = [1, 2] to leave it out, or "
                    "use = [1, 2, 3] if it holds weights."
                )
        if _is_bare(table) and width in (2, 3):  # networkx writes {} for an edge with no attributes
            return (
                [0, 1]
                if width == 3 and table.text(0, 2) == "{}" and len(table.texts(2)[1]) == 1
                else list(range(width))
            )
        weight = [table.place(each) for each in _WEIGHT_NAMES if each in table][:1]
        others = [place for place, each in enumerate(table.header) if each and place not in weight]
        ends = _named_ends(table) or others
        numeric = [place for place in others if place not in ends and table.has_numbers(place)]
        if len(ends) != 2 or (numeric and not weight and "weights" not in self.given):
            raise ModelError(
                f"{self.where}: cannot tell the ends and weights of edges among the columns of {name} "
                f"({', '.join(table.names[:24])}). Name them source, target and weight, give weights = 1, or choose "
                'them by name or position, as in use = [1, 2]. For an adjacency matrix, set layout = "matrix".'
            )
        return [*ends, *weight]

    def edges(self, table: Table, places: list[int]) -> dict[str, Any]:
        check("model_size", len(table), f"{table.places.name} has {len(table):,} edges")
        found, labels = self.header.defaults | self.given, self.given.get("labels")
        if len(places) > 2 and "weights" not in self.given:
            found["weights"] = table.numbers(places[2])
        is_numeric = all(_all_numbers(table, place) for place in places[:2])
        if is_numeric and not isinstance(labels, list) and labels is not True and _fits(table, places[:2]):
            edges = found["edges"] = np.column_stack([table.integers(place) for place in places[:2]])
            for side, place in enumerate(places[:2]):
                table.require(edges[:, side] >= 0, place, "is negative, so it is not a node. Or set labels = true")
            if found.get("size", 0) is None:
                found["size"] = edges.max(axis=0, initial=0).tolist()
            elif len(edges) and labels is None and "size" not in found:
                self.warn_of_gaps(table.places.name, edges, found.get("first_node"))
        else:
            if isinstance(self.header.defaults.get("size", 0), list | None):
                raise ModelError(f"{self.where}: {table.places.name} has two sets of nodes, so it takes no labels.")
            found = {key: each for key, each in found.items() if key in self.given or key not in ("size", "first_node")}
            found |= self.labelled(table, places[:2])
        if self.header.directed and "directed" not in found and not _is_symmetric(found["edges"]):
            self.warn(f"{table.places.name} says that it is directed, but was read as undirected. Set directed.")
        arrows = tuple(folded(table.header[place]) for place in places[:2]) in _ARROW_NAMES or self.header.konect
        return Arrows(found) if arrows and found.get("directed") is True and "transpose" not in found else found

    def labelled(self, table: Table, places: list[int]) -> dict[str, Any]:
        columns, given = [table.plain(place) for place in places], self.given.get("labels")
        data = self.source.data if isinstance(self.source, Contents) else None
        padded = isinstance(data, bytes) and re.search(rb"(?<![0-9.])0[0-9]", data)  # 007 is not 7
        if (
            given in (None, True)
            and not padded
            and all(each is not None and each.dtype.kind == "i" for each in columns)
        ):
            numbers, positions = np.unique(np.array(columns).T, return_inverse=True)
            return {"edges": positions.reshape(-1, 2), "labels": list(map(str, numbers.tolist()))}
        if any(each is not None for each in columns):
            table = self.table(as_text=True, **({"header": False} if _is_bare(table) else {}))
        seen: dict[str, int] = {}
        ends = []
        for place in places:
            codes, texts = table.texts(place)
            texts = [re.sub(r"^([0-9]+)[.,]0+$", r"\1", text) for text in texts]
            table.require(np.array([bool(text) for text in texts], dtype=bool)[codes], place, "is not a node")
            ends.append(np.array([seen.setdefault(text, len(seen)) for text in texts], dtype=np.int64)[codes])
        words = [text for text in seen if not readings(text)]
        if "labels" not in self.given and 0 < len(words) < len(seen) / 2:
            raise ModelError(
                f"{self.where}: most nodes of {table.places.name} are numbers, but {words[0]!r} is not a number. If it "
                "is a node, set labels = true."
            )
        return numbered(np.column_stack(ends), list(seen), given, self.where)

    def warn_of_gaps(self, name: str, edges: Ints, first_node: Any) -> None:
        used, least, nodes = np.count_nonzero(np.bincount(edges.ravel())), int(edges.min()), int(edges.max()) + 1
        if least == 1 and first_node is None and used == nodes - 1:
            self.warn(f"{name} has no node 0. If its nodes count from 1, set first_node = 1.")
        elif isinstance(first_node, int | None) and used < (nodes := nodes - (first_node or 0)) != self.header.nodes:
            hint = " If its nodes count from 1, set first_node = 1." if least == 1 and first_node is None else ""
            self.warn(
                f"the numbers in {name} leave gaps, so the graph has {nodes:,} nodes, of which {nodes - used:,} have "
                f"no edge. Set labels = true for a graph of only the {used:,} that are listed, with their numbers as "
                f"labels, or labels = false to keep them all.{hint}"
            )


def _is_bare(table: Table) -> bool:
    """Whether the file has no header."""
    return table.header == _POSITIONS[: len(table.header)]


def _named_ends(table: Table) -> list[int]:
    return next(([table.place(a), table.place(b)] for a, b in _END_NAMES if a in table and b in table), [])


def _cells(table: Table, place: int) -> list[str]:
    if len(table) > len(_POSITIONS) + 1 and table.plain(place) is not None:
        return []
    codes, texts = table.texts(place)
    return [texts[code] for code in codes]


def _first_cells(table: Table) -> list[str]:
    return [table.text(0, place) if len(table) else "" for place in range(len(table.header))]


def _as_r_reads(name: str) -> str:
    return re.sub(r"\W", ".", re.sub(r"^X(?=[0-9])", "", name)).casefold()


def _all_numbers(table: Table, place: int) -> bool:
    if table.plain(place) is not None:
        return True
    return all(readings(text) or not text for text in table.texts(place)[1])


def _fits(table: Table, places: list[int]) -> bool:
    """Whether numbers are small enough to count the nodes."""
    return all(table.numbers(place).max(initial=0) < min(limit("model_size"), 2**53) for place in places)


def _is_symmetric(edges: Ints) -> bool:
    return np.array_equal(np.unique(edges, axis=0), np.unique(edges[:, ::-1], axis=0))


def _starts_with_times(table: Table) -> bool:
    """Whether the first column rises and holds few nodes, while the next two are pairs from one set."""
    if len(table) < 3 or not all(_all_numbers(table, place) for place in range(3)):
        return False
    times, a, b = (table.numbers(place) for place in range(3))
    if (np.diff(times) < 0).any() or (a == b).any() or not fields.is_whole(np.stack([times, a, b])).all():
        return False
    shared = len(np.intersect1d(a, b)) / min(len(np.unique(a)), len(np.unique(b)))
    return bool(shared > 0.3 and np.isin(np.unique(times), [a, b]).mean() < 0.2)
