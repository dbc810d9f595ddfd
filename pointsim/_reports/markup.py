"""Tables as Markdown and as LaTeX. Whatever a name holds, it stays text."""

import re
import unicodedata
from collections.abc import Sequence

from pointsim._reports.sheets import Cell, Sheet, as_cell
from pointsim._reports.text import printable

_MARKDOWN = re.compile(r"[\\`*_\[\]|#$~!]|(?<=:)/|(?<=www)\.")
_MOST_FIGURES = 5  # columns of one LaTeX table. Any more go in another
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
_LATEX = {
    **{each: f"\\{each}" for each in "&%$#_{}"},
    **{each: f"{{{each}}}" for each in "[]*"},  # after a line break they would be its arguments
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "\N{MICRO SIGN}": r"$\mu$",
    "\N{LATIN SMALL LETTER SHARP S}": r"\ss{}",
    "\N{LATIN SMALL LETTER O WITH STROKE}": r"\o{}",
    "\N{EN DASH}": "--",
    "\N{EM DASH}": "---",
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_CAPITALS = ("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega")
_FIGURES = (
    (re.compile(r"\+-"), r"$\\pm$"),
    (re.compile(r"(?<=\d) us\b"), r" $\\mu$s"),
    (re.compile(r"^x(?=\d)"), r"$\\times$"),
)


def _markdown(text: object) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", printable(text)).translate(_ENTITIES)


def as_markdown(title: str, summary: str, sheets: Sequence[Sheet], notes: Sequence[tuple[str, str]]) -> str:
    def line(row: Sequence[str | Cell]) -> str:
        return f"| {' | '.join(_markdown(as_cell(each).text) for each in row)} |"

    parts = [f"## {_markdown(title)}"]
    for sheet in sheets:
        rule = " | ".join("---" if place < sheet.words else "---:" for place in range(len(sheet.header)))
        parts += [f"### {_markdown(sheet.title)}"] * bool(sheet.title)
        parts.append("\n".join([line(sheet.header), f"| {rule} |", *map(line, sheet.rows)]))
    parts += ["\n".join(f"- **{_markdown(subject)}**: {_markdown(note)}" for subject, note in notes)] * bool(notes)
    return "\n\n".join([*parts, _markdown(summary)]) + "\n"


def _letter(letter: str) -> str:
    """In ASCII, so that any engine sets it with no package. A letter that LaTeX lacks is given by its number."""
    if letter in _LATEX or letter.isascii():
        return _LATEX.get(letter, letter)
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)", unicodedata.name(letter, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        if greek[1] == "SMALL" and "\u03b1" <= letter <= "\u03c9" and name != "omicron":
            return f"$\\{name}$"
        if name.capitalize() in _CAPITALS and greek[1] == "CAPITAL":
            return f"$\\{name.capitalize()}$"
    return f"{{[U+{ord(letter):04X}]}}"


def _latex(text: str, is_figure: bool) -> str:
    text = "".join(map(_letter, re.sub(r"-(?=-)", "-\0", printable(text)))).replace("\0", "{}")
    for pattern, sign in _FIGURES if is_figure else ():
        text = pattern.sub(sign, text)
    return text


def as_latex(title: str, summary: str, sheets: Sequence[Sheet], notes: Sequence[tuple[str, str]]) -> str:
    """A `tabular` for each sheet, to `\\input`, narrow enough for a page. The words around them are comments."""

    def comment(text: str) -> str:
        return f"% {_latex(text, False)}"

    lines = [r"% Needs \usepackage{booktabs}.", comment(title), comment(summary)]
    lines.append(r"\begingroup\footnotesize\setlength{\tabcolsep}{4pt}\setlength{\parindent}{0pt}")
    for number, sheet in enumerate(sheets):
        figures = range(sheet.words, len(sheet.header))
        for first in range(0, max(len(figures), 1), _MOST_FIGURES):
            heading = f"\\textbf{{{_latex(sheet.title, False)}}}\\par\\nopagebreak"
            lines += ["", r"\bigskip"] * bool(number or first) + [heading] * bool(sheet.title and not first)
            lines += _tabular(sheet, [*range(sheet.words), *figures[first : first + _MOST_FIGURES]])
    return "\n".join([*lines, r"\par\endgroup", *(comment(f"{subject}: {note}") for subject, note in notes)]) + "\n"


def _tabular(sheet: Sheet, places: list[int]) -> list[str]:
    """Of some columns. If the first only names the groups of rows, it heads each on a line of its own."""
    starts = {0, *sheet.breaks}
    names_groups = sheet.words > 1 and all(
        bool(as_cell(row[0]).text) == (k in starts) for k, row in enumerate(sheet.rows)
    )
    places = places[names_groups and len(sheet.rows) > len(starts) :]

    def line(row: Sequence[str | Cell], words: int) -> str:
        return " & ".join(_latex(as_cell(row[place]).text, place >= words) for place in places) + r" \\"

    columns = "".join("l" if place < sheet.words else "r" for place in places)
    lines = [f"\\begin{{tabular}}{{{columns}}}", r"\toprule", line(sheet.header, len(sheet.header)), r"\midrule"]
    for k, row in enumerate(sheet.rows):
        lines += [r"\addlinespace"] * (k in sheet.breaks)
        if places[0] and k in starts:
            lines.append(
                f"\\multicolumn{{{len(places)}}}{{l}}{{\\textit{{{_latex(as_cell(row[0]).text, False)}}}}} \\\\"
            )
        lines.append(line(row, sheet.words))
    return [*lines, r"\bottomrule", r"\end{tabular}"]
