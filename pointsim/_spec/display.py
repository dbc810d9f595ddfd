"""A process as it prints in a terminal and in a notebook."""

from collections.abc import Iterator, Mapping
from html import escape
from itertools import islice
from typing import Any

import numpy as np

_MOST_ROWS, _MOST_CHARACTERS, _MOST_NUMBERS = 20, 160, 6
_SECTIONS = ("parameters", "definitions", "counts", "variables", "memories", "population", "events", "outputs")


def _line(text: str) -> str:
    """One short line, with nothing in it that a terminal would obey."""
    text = "; ".join(filter(None, map(str.strip, text[: 4 * _MOST_CHARACTERS].splitlines()))).replace(":; ", ": ")
    text = "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)
    return text if len(text) <= _MOST_CHARACTERS else f"{text[: _MOST_CHARACTERS - 3]}..."


def _brief(value: Any, nested: bool = False) -> str:
    if isinstance(value, Mapping):
        parts = [
            _brief(each) if key in ("kind", "reaction") else f"{key} = {_brief(each, True)}"
            for key, each in value.items()
            if key != "description"
        ]
        return f"{{{', '.join(parts)}}}" if nested else ", ".join(parts)
    if isinstance(value, np.ndarray) and value.size > _MOST_NUMBERS:
        return f"<{' x '.join(f'{length:,}' for length in value.shape)} numbers>"
    if isinstance(value, list | np.ndarray):
        shown = [_brief(each, True) for each in value[:_MOST_NUMBERS]]
        return f"[{', '.join(shown)}{', ...' if len(value) > _MOST_NUMBERS else ''}]"
    if callable(value):
        return f"Python function {getattr(value, '__name__', type(value).__name__)}"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _title(definition: Mapping[str, Any]) -> str:
    span = f"from {_brief(definition.get('start', 0))} " + (
        f"until {_brief(definition['until'])}" if "until" in definition else "on"
    )
    return f"Process '{_line(definition.get('name', 'process'))}', {span}"


def _sections(definition: Mapping[str, Any]) -> Iterator[tuple[str, list[tuple[str, str]]]]:
    for section in _SECTIONS:
        entries = dict(definition.get(section, {}))
        if section == "population" and isinstance(initial := entries.get("initial"), Mapping) and "birth" in initial:
            entries["initial"] = f"a table of {len(initial['birth']):,} individuals"
        rows = [(_line(name), _line(_brief(value))) for name, value in islice(entries.items(), _MOST_ROWS)]
        if len(entries) > _MOST_ROWS:
            rows.append(("...", f"and {len(entries) - _MOST_ROWS:,} more"))
        if rows:
            yield section, rows
    rows = [
        (key, _line(_brief(definition[key])))
        for key in ("time_unit", "setup", "stop", "max_events", "solver")
        if key in definition
    ]
    if "history" in definition:
        rows.append(("history", f"{len(definition['history']['time']):,} events"))
    if rows:
        yield "each run", rows


def as_text(definition: Mapping[str, Any]) -> str:
    lines = [_title(definition), *([_line(definition["description"])] if definition.get("description") else [])]
    for section, rows in _sections(definition):
        width = min(max(len(name) for name, _ in rows), 24)
        lines += [f"{section}:", *(f"  {name:<{width}}  {value}" for name, value in rows)]
    return "\n".join(lines)


def as_html(definition: Mapping[str, Any]) -> str:
    left, body = 'style="text-align: left; vertical-align: baseline; padding: 0.15em 0.6em"', []
    for section, rows in _sections(definition):
        for place, row in enumerate(rows):
            head = "" if place else f'<th {left} rowspan="{len(rows)}">{section}</th>'
            body.append(f"<tr>{head}{''.join(f'<td {left}><code>{escape(cell)}</code></td>' for cell in row)}</tr>")
    title = f"<p><strong>{escape(_title(definition))}</strong><br>{escape(definition.get('description', ''))}</p>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{title}<table>{"".join(body)}</table></div>'
