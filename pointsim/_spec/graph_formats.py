"""What the first lines of a graph's file state: the headers of Matrix Market, KONECT and SNAP."""

import re
from typing import Any, NamedTuple

import numpy as np

from pointsim._errors import InputError
from pointsim._limits import check
from pointsim._reading.tables import Contents, read_table

_GAP = rb'[ \t,;|"]'
_MATRIX_MARKET = re.compile(rb'\s*"?%%?MatrixMarket([^\n]*)', re.IGNORECASE)
_KONECT = re.compile(
    rb'\s*"?%%%b*(sym|asym|bip)%b+(\w+)[^\n]*(?:\n+"?%%%b*(\d+)%b+(\d+)%b+(\d+)%b*\n)?' % ((_GAP,) * 6), re.IGNORECASE
)
_PERCENT_LINE = re.compile(rb'^[ \t]*"?%[^\n]*', re.MULTILINE)
_HEAD = 4096  # bytes in which a header is looked for


class Stated(NamedTuple):
    """What a header says of a list of edges."""

    defaults: dict[str, Any]  # for the keys of the definition
    nodes: int | None = None  # how many are in an edge
    directed: bool = False
    konect: bool = False


def without_percent_comments(contents: Contents) -> Contents:
    """The lines stay, empty, so that errors give the right numbers."""
    has_any = isinstance(contents.data, bytes) and b"%" in contents.data
    return contents._replace(data=_PERCENT_LINE.sub(b"", contents.data)) if has_any else contents


def stated(contents: Contents) -> Stated:
    head = contents.data[:_HEAD] if isinstance(contents.data, bytes) else b""
    if not (found := _KONECT.match(head)):
        nodes = re.search(rb"^#%b*Nodes:%b*(\d{1,15})" % (_GAP, _GAP), head, re.IGNORECASE | re.MULTILINE)
        directed = re.search(rb"^#%b*Directed\b" % _GAP, head, re.IGNORECASE | re.MULTILINE)
        return Stated({}, nodes and int(nodes[1]), bool(directed))
    form = found[1].lower()
    if found[2].lower() == b"dynamic":
        raise InputError(f"{contents.name} lists edges as they come and go. A graph is fixed: keep those of one time.")
    defaults: dict[str, Any] = {"first_node": 1, "directed": form != b"sym"}
    if found[3]:
        defaults["size"] = [float(found[4]), float(found[5])] if form == b"bip" else max(map(float, found.group(4, 5)))
    elif form == b"bip":
        defaults["size"] = None  # two sets of nodes, each counted from 1
    return Stated(defaults, konect=True)


def matrix_market(contents: Contents) -> dict[str, Any] | None:
    """The keys of a definition for a file in that format (Boisvert, Pozo and Remington 1996), or None."""
    if not (isinstance(contents.data, bytes) and (banner := _MATRIX_MARKET.match(contents.data))):
        return None
    name, words = contents.name, re.findall(r"[-a-z]+", banner[1].decode().lower())
    known = (["matrix"], ["coordinate", "array"], ["real", "double", "integer", "pattern"])
    known += (["general", "symmetric", "skew-symmetric"],)  # type: ignore[assignment]
    if len(words) != 4 or any(word not in each for word, each in zip(words, known, strict=True)):
        raise InputError(f"{name} holds a '{' '.join(words):.80}'. Only Matrix Market's real matrices are graphs.")
    dense, data = words[1] == "array", without_percent_comments(contents).data
    line = re.search(rb"[^\n]*[0-9][^\n]*", data)
    sizes = [int(each) for each in re.findall(rb"[0-9]{1,18}", line[0])] if line else []
    if line is None or len(sizes) != 3 - dense or (words[3] != "general" and sizes[0] != sizes[1]):
        raise InputError(f"{name} lacks a sound line of sizes: rows, columns and, unless it is an array, entries.")
    check("model_size", max(sizes[0] * sizes[1] if dense else 0, *sizes), f"{name} has the sizes {sizes}")
    if not dense:
        count = sizes[2]
    elif words[3] == "general":
        edges = np.column_stack(np.divmod(np.arange(count := sizes[0] * sizes[1]), max(sizes[0], 1))[::-1]) + 1
    else:
        edges = np.column_stack(np.triu_indices(sizes[0], int(words[3] != "symmetric"))[::-1]) + 1
        count = len(edges)
    names = ["value"] if dense else ["i", "j"] if words[2] == "pattern" else ["i", "j", "value"]
    body = b"\n" * data.count(b"\n", 0, line.end()) + data[line.end() :]
    source = contents._replace(data=body) if count else {each: [] for each in names}
    table = read_table(source, required=names, headerless=names)
    if len(table) != count:
        raise InputError(f"{name} states {count:,} entries, but holds {len(table):,}. It may have been cut short.")
    edges = edges if dense else np.column_stack([table.integers("i"), table.integers("j")])
    weights = table.numbers("value") if "value" in names else np.ones(count)
    edges, weights = edges[weights != 0], weights[weights != 0]
    if words[3] != "general":
        off = edges[:, 0] != edges[:, 1]
        edges = np.concatenate([edges, edges[off, ::-1]])
        weights = np.concatenate([weights, weights[off] * (1 if words[3] == "symmetric" else -1)])
    directed = words[3] != "symmetric"
    return {"edges": edges, "weights": weights, "size": sizes[:2], "first_node": 1, "directed": directed}
