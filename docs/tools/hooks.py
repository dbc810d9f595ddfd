"""What MkDocs does beyond its plugins: the bodies of the reference, and formulas as MathML, which needs no script."""

import html
import re
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert

sys.path.insert(0, str(Path(__file__).parent))

import surface

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _directive(path: str, **options: object) -> str:
    return f"::: {path}\n    options:\n" + "".join(f"      {key}: {value}\n" for key, value in options.items())


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if not page.file.src_uri.startswith("reference/api/"):
        return markdown
    module = import_module(page.file.name)
    title, _, listing = markdown.partition("\n")
    parts = [
        title,
        _directive(module.__name__, members=False, show_root_heading=False, show_root_toc_entry=False),
        listing,
    ]
    for name in surface.ordered(module.__all__):
        if not surface.is_constant(value := getattr(module, name)):
            members = list(surface.members(value))
            parts.append(_directive(f"{module.__name__}.{name}", members=members or False, inherited_members=members))
    return "\n\n".join(parts)


def on_page_content(content: str, **_: Any) -> str:
    def mathml(found: re.Match[str]) -> str:
        return convert(html.unescape(found[2]).strip(), display="block" if found[1] == "div" else "inline")

    return _FORMULA.sub(mathml, content)
