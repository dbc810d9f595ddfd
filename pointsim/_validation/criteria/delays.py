"""Matching the delayed events of a log with the firings that they follow."""

from collections.abc import Iterator

import numpy as np

from pointsim._reference.path import Path
from pointsim._spec.events import Event
from pointsim._spec.types import Floats, Ints


def _turns(owners: Ints) -> Ints:
    """The place of each among those of its owner, which are together."""
    return np.arange(len(owners)) - np.searchsorted(owners, owners)


def mismatches(
    path: Path, kind: int, event: Event, instant: Floats, is_whole: np.ndarray
) -> Iterator[tuple[Ints, str, Floats]]:
    """Segments, what is wrong there, and when. `instant` gives by segment how far off a time may be.

    `is_whole` says of each run whether it goes through all that is due at its last instant. Of one member for one
    individual, the k-th firing answers the k-th due time. Where delays are unknown it need only come after a source.
    """
    log, rows, is_own = path.log, path.log.closed_by(kind), event.per == "individual"
    *whole, delay = path.posted.get(event.name, np.zeros((4, 0)))
    source, member, person = (each.astype(np.int64) for each in whole)
    is_known, size = not path.unknowns.cause(event.delay or event.intensity), path.process._values.size(event.name)
    due, last = log.end[source] + (delay if is_known else 0.0), log.first[log.run[source] + 1] - 1
    final = np.minimum(path.lives.leave[person] - 1, last) if is_own else last
    is_needed = is_known & np.where(
        is_whole[log.run[source]] & (final == last), due <= log.end[last], due < log.end[final] - instant[final]
    )
    owner = (person if is_own else log.run[source]) * size + member
    theirs = (path.lives.actors["self"][rows] if is_own else log.run[rows]) * size + log.member[rows]
    order, fired = np.lexsort((due, owner)), np.argsort(theirs, kind="stable")
    source, due, owner, final, is_needed = (each[order] for each in (source, due, owner, final, is_needed))
    rows, theirs = rows[fired], theirs[fired]
    if log.openings is not None:  # a stretch also has the firings of sources that came before it
        keys = theirs + 1j * log.end[rows]
        low, high = (np.searchsorted(keys, owner + 1j * (due + sign * instant[final])) for sign in (-1, 1))
        yield final[missed := is_needed & (low == high)], "does not fire", due[missed]
        return
    answered = np.searchsorted(theirs, owner, "right") - np.searchsorted(theirs, owner) > _turns(owner)
    yield final[missed := is_needed & ~answered], "does not fire", due[missed]
    match = np.searchsorted(owner, theirs) + _turns(theirs)
    has_source = np.append(owner, -1)[np.minimum(match, len(owner))] == theirs
    yield rows[~has_source], "fires with no source to follow", log.end[rows[~has_source]]
    rows, match = rows[has_source], match[has_source]
    off = log.end[rows] - due[match]
    wrong = (off < -instant[rows]) | ((off > instant[rows]) & is_known)
    yield rows[wrong], "fires at the wrong time after its source", log.end[rows[wrong]]
    for mark in (name for name in event.inherited_marks if is_known and name in log.columns):
        values, tie = (
            log.columns[mark],
            np.cumsum(
                (np.diff(theirs[has_source], prepend=-1) != 0)
                | (np.diff(log.end[rows], prepend=-np.inf) > instant[rows])
            ),
        )
        own, handed = (each[np.lexsort((each, tie))] for each in (values[rows], values[source[match]]))
        wrong = (np.abs(own - handed) > 1e-9 * np.abs(own)) & (log.end[rows] < log.end[final[match]] - instant[rows])
        yield rows[wrong], f"has a mark {mark} other than that of its source", log.end[rows[wrong]]
