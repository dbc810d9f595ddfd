"""A report as HTML: a whole page that needs no other file, or a fragment for a notebook."""

from base64 import b64encode
from collections.abc import Iterator
from html import escape
from io import BytesIO
from typing import TYPE_CHECKING, Any, Protocol

import pandas as pd

from pointsim._reports.sheets import Sheet, as_html, number
from pointsim._spec.process import Process

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_LONGEST_FACT = 1000  # characters
_MOST_ROWS = 2000  # of a table of details

_TABLE_STYLE = """
.pointsim .sheet { overflow-x: auto; margin: 0.8em 0 }
.pointsim table { border-collapse: collapse; font-variant-numeric: tabular-nums }
.pointsim th, .pointsim td { padding: 0.22em 0.8em; border-bottom: 1px solid #8883; vertical-align: top }
.pointsim th { border-bottom-color: #888 }
.pointsim .first td { border-top: 2px solid #8888 }
.pointsim .word { text-align: left }
.pointsim .figure { text-align: right; white-space: nowrap }
.pointsim .good { color: #1a7f37 }
.pointsim .bad { color: #cf222e; font-weight: 600 }
.pointsim .doubt { color: #9a6700 }
.pointsim .quiet { color: #777 }
"""
_PAGE_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2328; background: #fff; max-width: 68em; margin: 2em auto;
  padding: 0 1em }
h1 { font-size: 1.6em; overflow-wrap: anywhere }
h2 { font-size: 1.2em; margin-top: 2em }
p, figcaption { max-width: 50em }
figure { margin: 1.5em 0 2.5em }
figcaption { color: #555; margin-top: 0.4em }
img { max-width: 100% }
summary { cursor: pointer; margin: 0.4em 0 }
pre { background: #f6f8fa; padding: 1em; overflow-x: auto }
"""


class Contents(Protocol):
    """What a page shows of a `Report`."""

    seed: int
    versions: dict[str, str]

    def _models(self) -> dict[str, Process]: ...
    def _title(self) -> str: ...
    def _summary(self) -> str: ...
    def _sheets(self) -> list[Sheet]: ...
    def _notes(self) -> list[tuple[str, str]]: ...
    def _figures(self) -> Iterator[tuple[str, "Figure"]]: ...
    def _settings(self) -> dict[str, Any]: ...
    def _details(self) -> list[tuple[str, pd.DataFrame]]: ...


def _text(tag: str, text: str) -> str:
    return f"<{tag}>{escape(text)}</{tag}>"


def _findings(report: Contents) -> list[str]:
    parts = [_text("p", report._summary())]
    for sheet in report._sheets():
        parts += [_text("h2", sheet.title)] * bool(sheet.title) + [as_html(sheet)]
    if notes := report._notes():
        parts.append(as_html(Sheet(["sampler", "note"], notes, words=2)))
    return parts


def fragment(report: Contents) -> str:
    """The tables alone. The two `ignore` classes keep a notebook from reading `$` in a name as a formula."""
    parts = [_text("strong", report._title()), *_findings(report), _text("p", f"Seed {report.seed}.")]
    return f'<div class="pointsim tex2jax_ignore mathjax_ignore"><style>{_TABLE_STYLE}</style>{"".join(parts)}</div>'


def _image(caption: str, figure: "Figure") -> str:
    picture = BytesIO()
    figure.savefig(picture, format="svg", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{b64encode(picture.getvalue()).decode()}"
    return f'<figure><img src="{source}" alt="{escape(caption)}">{_text("figcaption", caption)}</figure>'


def _shown(value: Any) -> str:
    return number(value) if isinstance(value, float) else str(value)


def _folded(name: str, table: pd.DataFrame) -> str:
    shown = table.reset_index(drop=table.index.names == [None]).head(_MOST_ROWS)
    rows = [[_shown(each) for each in row] for row in shown.itertuples(index=False)]
    sheet = Sheet([str(column).replace("_", " ") for column in shown.columns], rows, words=len(shown.columns))
    count = f"{len(shown)} of {len(table)}" if len(shown) < len(table) else len(table)
    return f"<details>{_text('summary', f'{name.capitalize()} ({count} rows)')}{as_html(sheet)}</details>"


def _models(models: dict[str, Process]) -> list[str]:
    if len(models) == 1:
        return ["<h2>The model</h2>", *(_text("pre", repr(each)) for each in models.values())]
    texts = (f"<details>{_text('summary', name)}{_text('pre', repr(each))}</details>" for name, each in models.items())
    return ["<h2>The models</h2>", *texts]


def whole(report: Contents) -> str:
    facts = {"seed": report.seed, **report._settings(), **report.versions}
    provenance = [
        [name.replace("_", " "), str(value)[:_LONGEST_FACT]] for name, value in facts.items() if value is not None
    ]
    parts = [
        "<!DOCTYPE html>",
        '<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(report._title())}</title>",
        f'<style>{_PAGE_STYLE}{_TABLE_STYLE}</style></head><body class="pointsim">',
        _text("h1", report._title()),
        *_findings(report),
        *(_image(caption, figure) for caption, figure in report._figures()),
        *_models(report._models()),
        "<h2>Seed, settings and versions</h2>",
        as_html(Sheet(["name", "value"], provenance, words=2)),
        *(_folded(name, table) for name, table in report._details() if len(table)),
        "</body></html>\n",
    ]
    return "\n".join(parts)
