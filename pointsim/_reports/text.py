"""Numbers and names, as reports and pictures show them."""

import math


def percent(share: float) -> str:
    """Two digits, or nothing for a share that is not finite."""
    return f"{float(f'{round(100 * share, 9):.2g}'):g}%" if math.isfinite(share) else ""


def printable(text: object) -> str:
    """Text on one line, with control characters spelt out, so that it cannot drive a terminal or break a file."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in " ".join(str(text).split()))
