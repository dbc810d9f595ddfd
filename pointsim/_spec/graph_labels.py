"""Nodes that have labels: names, scattered numbers, or whatever a networkx graph holds."""

import re
import unicodedata
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pointsim._errors import ModelError, PointsimWarning, suggest
from pointsim._spec import fields
from pointsim._spec.tokens import plain_name
from pointsim._spec.types import Ints


def is_networkx(value: object) -> bool:
    return all(hasattr(value, name) for name in ("adj", "is_directed", "is_multigraph"))


def _label(node: Any) -> str:
    if isinstance(node, tuple):
        return ",".join(map(_label, node))
    return str(int(node)) if isinstance(node, float) and node.is_integer() else plain_name(str(node))


def checked_labels(nodes: Any, where: str) -> list[str]:
    if isinstance(nodes, str | dict) or not isinstance(nodes, Iterable):
        raise ModelError(f"{where}.labels must be true, false, or a list with a label for each node.")
    labels = [fields.text(_label(node), f"{where}.labels") for node in nodes]
    for label, count in Counter(labels).items():
        if count > 1 or not label:
            raise ModelError(f"{where}: {count} node(s) have the label {label!r}. Each needs one of its own.")
    return labels


def _in_order(label: str) -> tuple[list[Any], str]:
    """Alphabetical, with runs of digits by their value: n2 comes before n10."""
    parts = re.split(r"([0-9]+)", label.casefold())
    return [(len(part.lstrip("0")), part.lstrip("0")) if k % 2 else part for k, part in enumerate(parts)], label


def numbered(ends: Ints, texts: Sequence[str], given: Any, where: str) -> dict[str, Any]:
    """`edges` and `labels`, from ends that are positions in `texts`. `given` is the user's `labels`, if any."""
    if given is False:
        raise ModelError(f"{where} has labels = false, but its nodes are not numbers that count them: {texts[0]!r}.")
    if given is None or given is True:
        labels = checked_labels(sorted(set(texts), key=_in_order), where)
        spellings = defaultdict[str, list[str]](list)
        for label in labels if given is None else ():
            spellings[unicodedata.normalize("NFKC", label).casefold().rstrip(".")].append(label)
        for alike in [each for each in spellings.values() if len(each) > 1][:1]:
            message = f"{where}: {alike[0]!r} and {alike[1]!r} are two nodes. If that is meant, set labels = true."
            warnings.warn(message, PointsimWarning, stacklevel=2)
    else:
        labels = checked_labels(given, where)
    places = {label: place for place, label in enumerate(labels)}
    for text in (text for text in texts if text not in places):
        raise ModelError(f"{where}: the node {text!r} is not among its labels.{suggest(text, labels[:200])}")
    return {"edges": np.array([places[text] for text in texts], dtype=np.int64)[ends], "labels": labels}


def with_labels(definition: dict[str, Any], where: str) -> dict[str, Any]:
    """A definition whose `edges` are positions, if they were pairs of labels."""
    edges, given = definition["edges"], definition.get("labels")
    rows = edges.tolist() if isinstance(edges, np.ndarray) and (edges.dtype.kind in "OU" or given is True) else edges
    if not (isinstance(rows, list) and all(isinstance(row, list | tuple) and len(row) == 2 for row in rows)):
        return definition
    if given is not True and not any(isinstance(node, str) for row in rows for node in row):
        return definition
    seen: dict[str, int] = {}
    ends = np.array([seen.setdefault(_label(node), len(seen)) for row in rows for node in row], dtype=np.int64)
    return definition | numbered(ends.reshape(-1, 2), list(seen), given, where)


def from_networkx(definition: dict[str, Any], where: str) -> dict[str, Any]:
    """A definition whose `edges` are a networkx graph, with its nodes, direction and weights written out."""
    graph, given = definition["edges"], definition.get("labels")
    nodes, found = list(graph), dict(definition)
    if given is not None and not isinstance(given, bool):
        places = numbered(np.arange(len(nodes)), checked_labels(nodes, where), given, where)
        place, found["labels"] = dict(zip(nodes, places["edges"].tolist(), strict=True)), places["labels"]
    elif set(nodes) == set(range(len(nodes))):
        place, found["labels"] = {node: int(node) for node in nodes}, False
    else:
        place = {node: k for k, node in enumerate(nodes)}
        found["labels"] = given is not False and checked_labels(nodes, where)
    if found["labels"] is False:
        found.setdefault("size", len(nodes))
    rows = [(place[a], place[b], weight) for a, b, weight in graph.edges(data="weight", default=1.0)]
    if found.setdefault("directed", graph.is_directed()) and not graph.is_directed():
        rows += [(b, a, weight) for a, b, weight in rows if a != b]
    found["edges"] = np.array([row[:2] for row in rows], dtype=np.int64).reshape(-1, 2)
    if "weights" not in found:
        found["weights"] = fields.numbers([row[2] for row in rows], f"The attribute 'weight' of the edges of {where}")
    return {"repeated": "sum", **found} if graph.is_multigraph() else found
