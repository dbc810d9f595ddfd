"""Bands of ages or years as statistical offices write them: `15-19`, `[15,20)`, `<1`, `85 and over`, `Y_GE85`."""

import math
import re
from typing import NamedTuple

_NUMBER = r"[0-9]+(?:[.,][0-9]+)?"
_LOW, _HIGH, _YEARS = (
    rf"(?P<low>-?{_NUMBER})",
    rf"(?P<high>{_NUMBER})",
    r"(?: ?(?:years?(?: old)?|yrs?|y|ans?|jahre?|años?))?",
)
_FORMS = {
    "closed": rf"\[?{_LOW} ?(?:[-\u2013\u2014]|to|à|bis) ?{_HIGH}{_YEARS}\]?",
    "interval": rf"[\[(]?{_LOW} ?[,;] ?{_HIGH}[)\[\]]",
    "half open": rf"{_LOW} ?(?:to|-|bis) ?(?:<|under|unter) ?{_HIGH}{_YEARS}",
    "open": rf"\[?{_LOW}{_YEARS} ?(?:\+|plus|(?:and|or|&) (?:over|older|above|more|up)|(?:ou|et) plus|"
    rf"und (?:mehr|älter)|y más|(?:[-\u2013,]|to) ?inf\)?){_YEARS}",
    "from": rf"(?:>=|≥|ge) ?{_LOW}{_YEARS}",
    "under": rf"(?:<|under|below|less than|lt|moins d[e'’]|unter|menos de) ?{_HIGH}{_YEARS}",
    "up to": rf"(?:<=|≤|le) ?{_HIGH}{_YEARS}",
    "and under": rf"{_HIGH}{_YEARS} (?:and|or|&) (?:under|younger|below|less){_YEARS}",
    "first": rf"{_LOW}-",  # the Human Fertility Database's youngest age
    "single": rf"(?P<low>[0-9]+){_YEARS}",
}
_PATTERNS = {form: re.compile(rf"(?:ages? |aged |y_?)?{pattern}") for form, pattern in _FORMS.items()}


class Band(NamedTuple):
    low: float
    high: float  # infinite if the band is open, and NaN if it is one age
    excludes_high: bool = False
    open_below: bool = False


def band(cell: str) -> Band | None:
    """The band that a cell spells, unless it is a bare number."""
    text = " ".join(cell.casefold().split()) if len(cell) < 60 else ""
    if re.fullmatch(r"-?[0-9]*[.,;]?[0-9]*", text):
        return None
    for form, pattern in _PATTERNS.items():
        if found := pattern.fullmatch(text):
            ends = {name: float(number.replace(",", ".")) for name, number in found.groupdict().items()}
            high = math.inf if form in ("open", "from") else ends.get("high", math.nan)
            return Band(
                ends.get("low", 0.0),
                high,
                form in ("interval", "half open", "under"),
                form == "first" or "low" not in ends,
            )
    return None
