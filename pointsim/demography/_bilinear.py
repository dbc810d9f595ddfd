"""Maximum likelihood for Poisson counts with the means `exposure * exp(a[row] + b[row] * k[column])`."""

import numpy as np
from scipy import linalg, special

from pointsim._spec.types import Floats

_MOST_STEPS = 200  # Newton's method takes about ten where there is a maximum
_SETTLED = 1e-7  # the largest change of a log rate in the last step. The error after it is about its square
_SINGULAR = 1e-10  # the least eigenvalue of the information, scaled to a unit diagonal, that is more than rounding
_ROUNDING = 1e-14  # of the deviance, for each death

Terms = tuple[Floats, Floats, Floats]


def log_rates(a: Floats, b: Floats, k: Floats) -> Floats:
    return a[:, None] + np.outer(b, k)


def _means(terms: Terms, exposure: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return exposure * np.exp(np.where(exposure > 0, log_rates(*terms), 0))


def deviance(terms: Terms, deaths: Floats, exposure: Floats) -> float:
    return float(2 * special.kl_div(deaths, _means(terms, exposure)).sum())


def _first_guess(deaths: Floats, exposure: Floats) -> Terms:
    """Lee and Carter's own estimate, from the singular vectors, with the cells of few deaths shrunk to their row."""
    a = np.log(deaths.sum(axis=1) / exposure.sum(axis=1))
    excess = np.log((deaths + 1) / (exposure * np.exp(a)[:, None] + 1))
    weights = np.sqrt(deaths.sum(axis=1))
    left, sizes, right = linalg.svd(weights[:, None] * excess, full_matrices=False)
    return a, left[:, 0] / weights, sizes[0] * right[0]


def _step(terms: Terms, deaths: Floats, exposure: Floats) -> list[Floats] | None:
    """Newton's step, or Fisher's where the likelihood is not concave. None if the data leave some direction free."""
    _, b, k = terms
    means = _means(terms, exposure)
    errors, rows = deaths - means, len(b)
    score = np.concatenate([errors.sum(axis=1), errors @ k, b @ errors])
    ab, ak = np.diag(means @ k), means * b[:, None]
    fisher = np.block(
        [
            [np.diag(means.sum(axis=1)), ab, ak],
            [ab, np.diag(means @ k**2), ak * k],
            [ak.T, (ak * k).T, np.diag(b**2 @ means)],
        ]
    )
    newton = fisher.copy()
    newton[rows : 2 * rows, 2 * rows :] -= errors
    newton[2 * rows :, rows : 2 * rows] -= errors.T
    # A shift and a scale of k change no rate, so the best known b and the best known k are held still.
    known = np.diag(fisher)
    held = [rows + np.argmax(known[rows : 2 * rows] * b**2), 2 * rows + np.argmax(known[2 * rows :])]
    free = np.delete(np.arange(len(score)), held)
    if not (known[free] > 0).all():
        return None
    scale = known[free] ** -0.5
    fisher, newton = (each[np.ix_(free, free)] * np.outer(scale, scale) for each in (fisher, newton))
    if linalg.eigvalsh(fisher, subset_by_index=(0, 0))[0] < _SINGULAR:
        return None
    try:
        factor = linalg.cho_factor(newton)
    except linalg.LinAlgError:
        factor = linalg.cho_factor(fisher)
    step = np.zeros(len(score))
    step[free] = scale * linalg.cho_solve(factor, scale * score[free])
    return np.split(step, [rows, 2 * rows])


def fit(deaths: Floats, exposure: Floats) -> Terms | None:
    """a, b and k, up to a shift and a scale of k. None if there is no single maximum.

    Every row and column needs some deaths. A cell with no exposure counts for nothing.
    """
    terms = _first_guess(deaths, exposure)
    for _ in range(_MOST_STEPS):
        if (step := _step(terms, deaths, exposure)) is None:
            return None
        trial = _along(terms, step, 1.0)
        if np.abs(log_rates(*trial) - log_rates(*terms)).max() < _SETTLED:
            return trial if np.abs(trial[1]).max() * np.ptp(trial[2]) > _SETTLED else None  # a flat k leaves b free
        length, worst = 1.0, deviance(terms, deaths, exposure) + _ROUNDING * deaths.sum()
        while not deviance(trial, deaths, exposure) <= worst:
            length /= 2
            trial = _along(terms, step, length)
        terms = trial
    return None


def _along(terms: Terms, step: list[Floats], length: float) -> Terms:
    a, b, k = (each + length * change for each, change in zip(terms, step, strict=True))
    return a, b, k
