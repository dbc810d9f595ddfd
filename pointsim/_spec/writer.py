"""Writing the definition of a process as TOML.

The order of names is part of a model: it orders columns, draws and ties. TOML libraries move tables below plain
values, so this writes its own.
"""

import re
from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Any

import numpy as np

from pointsim._errors import ModelError
from pointsim._reading.writing import atomic

_WIDTH = 110
_ESCAPES = {'"': '\\"', "\\": "\\\\", "\n": "\\n", "\t": "\\t"}


def write_toml(definition: Mapping[str, Any], path: str | PathLike[str] | None) -> str:
    for name, value in definition.get("parameters", {}).items():
        if callable(value):
            raise ModelError(
                f"parameters.{name} is a Python function, and a model file holds only data. Write it as an "
                "expression under definitions, or as a curve or a table."
            )
    ordered = dict(sorted(definition.items(), key=lambda item: isinstance(item[1], Mapping)))
    text = "\n".join(_section(ordered, ())) + "\n"
    if path is not None:
        with atomic(path) as temporary:
            temporary.write_bytes(text.encode())
    return text


def _section(definition: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    """Tables at the end get headings if they are sections, events or long. All others are written in line."""
    items = [(key, _value(value) if path and path != ("events",) else None, value) for key, value in definition.items()]
    plain = len(items)
    while plain and isinstance(items[plain - 1][2], Mapping):
        plain -= 1
    while plain < len(items) and (text := items[plain][1]) and len(text) < _WIDTH and "\n" not in text:
        plain += 1
    if path and (plain or not items):
        yield f"\n[{'.'.join(map(_key, path))}]"
    for key, text, value in items[:plain]:
        yield f"{_key(key)} = {text or _value(value)}"
    for key, _, value in items[plain:]:
        yield from _section(value, (*path, key))


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else f'"{_escaped(key)}"'


def _escaped(text: str) -> str:
    return re.sub(r'["\\\x00-\x1f\x7f]', lambda found: _ESCAPES.get(found[0], f"\\u{ord(found[0]):04x}"), text)


def _value(value: Any) -> str:
    if isinstance(value, str):
        lines = [_escaped(line) for line in value.split("\n")]
        return f'"{lines[0]}"' if len(lines) == 1 else '"""\n' + "\n".join(lines) + '"""'
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_value(each)}" for key, each in value.items()) + " }"
    if isinstance(value, np.ndarray):
        whole = value.dtype.kind == "f" and ((value == np.rint(value)) & (np.abs(value) <= 2**53)).all()
        return _value((value.astype(np.int64) if whole else value).tolist())
    if isinstance(value, list | tuple):
        parts = [_value(each) for each in value]
        each_line = max(1, _WIDTH // (max(map(len, parts), default=0) + 2))
        if len(parts) <= each_line:
            return f"[{', '.join(parts)}]"
        return (
            "[\n"
            + "".join(f"    {', '.join(parts[k : k + each_line])},\n" for k in range(0, len(parts), each_line))
            + "]"
        )
    if isinstance(value, bool):
        return str(value).lower()
    return repr(value if isinstance(value, int) and abs(value) < 2**63 else float(value))
