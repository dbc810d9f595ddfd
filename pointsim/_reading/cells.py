"""What the text of one cell means: a number in any common spelling, a truth value, or nothing."""

import re
from collections.abc import Iterable

from pointsim._reading.text import plain_name
from pointsim._reading.writing import FORMULA

MISSING = frozenset({"", "na", "nan", "nat", "n/a", "#n/a", "<na>", "null", "none", ".", "\\n"})
TRUTHS = {
    **dict.fromkeys(("true", "t", "yes", "y", "vrai", "wahr", "verdadero", "vero", "waar"), True),
    **dict.fromkeys(("false", "f", "no", "n", "faux", "falsch", "falso", "onwaar"), False),
}

_PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:e[-+]?[0-9]+)?|inf|infinity)", re.IGNORECASE)
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?=\{mark}?[0-9])(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[ '{other}][0-9]{{3}})+)"
        rf"(?:\{mark}[0-9]*)?(?:[eE][-+]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_TYPOGRAPHY = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\u00a0\u202f\u2009\u2019", "--   '", "\u200b\ufeff")


def cleaned(cell: str) -> str:
    """A cell without stray spaces, or the apostrophe that keeps it text in a spreadsheet."""
    cell = plain_name(cell).strip().strip("\u200b\ufeff")
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell


def folded(name: str) -> str:
    """A name with case and spacing ignored: 'Birth size', 'birth_size' and R's 'birth.size' are one."""
    return re.sub(r"[\s_.]+", "_", cleaned(name).casefold())


def readings(cell: str) -> dict[str, float]:
    """The number that a cell spells under each decimal mark that fits it: none, one, or both."""
    text = cleaned(cell).translate(_TYPOGRAPHY)
    text, power = (text[:-1].rstrip(), "e-2") if text.endswith("%") and "e" not in text.lower() else (text, "")
    if _PLAIN.fullmatch(text) and text.isascii():
        return {} if power and "i" in text.lower() else dict.fromkeys(".,", float(text + power))
    return {
        mark: float(re.sub(rf"[^-+0-9eE\{mark}]", "", text).replace(",", ".") + power)
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves: '0,5' proves the comma, and '1,234' proves nothing."""
    return {mark for found in map(readings, cells) if len(found) == 1 for mark in found}


def is_missing(cell: str) -> bool:
    return cleaned(cell).casefold() in MISSING
