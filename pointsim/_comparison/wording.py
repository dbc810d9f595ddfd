"""How the tables of a comparison and of a study word an outcome."""

import math
from typing import Any

from pointsim._reports.sheets import Cell
from pointsim._reports.text import percent

ORDER = ("passed", "ran", "inconclusive", "biased", "failed", "error", "crashed", "timed out", "declined")
_TONES = {"passed": "good", "ran": "", "failed": "bad", "error": "bad", "crashed": "bad", "declined": "quiet"}
_LONGEST_NOTE = 400  # characters; a compiler's message can run to pages, and the table keeps all of it


def outcome(row: Any) -> str:
    """Status and verdict in one word. An inexact sampler that fails validation has broken no promise."""
    if row.status != "ran":
        return row.status
    return "biased" if row.verdict == "failed" and not row.exact else row.verdict or "ran"


def verdict(row: Any, covered: float) -> Cell:
    """`covered` is where the verdict ends if that is short of the horizon, and otherwise NaN."""
    word = outcome(row)
    kind = ", weighted" if row.weighted else "" if row.exact else ", inexact"
    scope = "" if math.isnan(covered) else f" to t = {covered:g}"
    return Cell(word + scope + kind * (word in ("passed", "ran", "inconclusive")), _TONES.get(word, "doubt"))


def interval(seconds: float, high: float) -> str:
    """How far a 95% interval reaches. It is even on a logarithmic scale, so a wide one is given as a factor."""
    if not math.isfinite(factor := high / seconds):
        return ""
    return f"+-{percent(factor - 1)}" if factor < 1.3 else f"x{factor:.2g}"


def place(rank: float) -> str:
    return "" if math.isnan(rank) else f"{rank:.0f}"


def shortened(note: str) -> str:
    return note[:_LONGEST_NOTE] + "..." * (len(note) > _LONGEST_NOTE)
