"""Docstrings are written for `help`. This extension of griffe puts them in the form that mkdocstrings reads."""

import re
import textwrap
from typing import Any

import griffe

import surface


def _excerpt(found: re.Match[str]) -> str:
    fenced = textwrap.indent(f"```python\n{textwrap.dedent(found[1])}\n```", "    ")
    return f"Examples:\n    From `{surface.origin(found[1])}`:\n\n{fenced}"


def _restyled(text: str) -> str:
    text = re.sub(r"(?ms)^>>> .*", lambda found: f"Examples:\n{textwrap.indent(found[0], '    ')}", text)
    text = re.sub(r"(?ms)^Example:\n(.*)", _excerpt, text)
    text = re.sub(r"docs/reference/(\w+)\.md", r"[The page on \1](../\1.md)", text)
    text = re.sub(r"docs/how-to/(\w+)\.md", r"[The guide to \1](../../how-to/\1.md)", text)
    # Several arguments may share a line. After a plain space, griffe would take the others for a type.
    return re.sub(r"(?m)^ {4}[\w*]+(, [\w*]+)+:", lambda found: found[0].replace(", ", ",\N{EN SPACE}"), text)


class Restyle(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = _restyled(obj.docstring.value)
        if isinstance(obj, griffe.Function) and "_" in obj.parameters:  # numba's own argument to an intrinsic
            del obj.parameters["_"]
