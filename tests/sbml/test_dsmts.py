"""The Discrete Stochastic Model Test Suite (Evans, Gillespie and Wilkinson 2008).

The suite's ranges are for one statistic at one time, and its Y assumes normal tails. Here the mean and the variance
at every time are standard normal scores, and one Bonferroni limit covers the whole study.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pointsim as ps
from models.accepting import exact_samplers
from support import is_compiled

FALSE_ALARMS = 0.01
CASES = [f"{case:05}" for case in range(1, 40)]
SCORES = len(CASES) * 15 * 50 * 2 * 2  # at most: cases, samplers, times, species on average, and two moments
LIMIT = stats.norm.isf(FALSE_ALARMS / SCORES / 2)
THOROUGH = ("direct", "coevolve")


def score(values):
    """Student's t for a mean of zero in each column, less the effect of skewness (Hall's transformation)."""
    t = values.mean(axis=0) / stats.sem(values)
    skew = stats.skew(values) / np.sqrt(len(values))
    return t + skew * t**2 / 3 + skew**2 * t**3 / 27 + skew / 6


def worst(sample, mean, sd):
    """The largest score of runs (rows) at many times (columns). Where there is no spread, they must be exact."""
    np.testing.assert_allclose(sample[:, sd == 0] - mean[sd == 0], 0, atol=1e-9)
    if not sd.any():
        return 0.0
    standard = (sample[:, sd > 0] - mean[sd > 0]) / sd[sd > 0]
    return np.abs([standard.mean(axis=0) * np.sqrt(len(sample)), score(standard**2 - 1)]).max()


def files(data, case):
    pytest.importorskip("libsbml")
    found = sorted((data / "dsmts").glob(f"{case}-sbml-*.xml"))
    if not found:
        pytest.skip(f"the data has no case {case}")
    return found


def reach(path, runs, events=200_000):
    """How many of the suite's times the runs reach within about that many events in all, the first two at least."""
    pilot = ps.simulate(ps.load(path), sampler="direct", until=50, seed=1, runs=5, log_events=True, workers=1)
    return max(2, 1 + int(np.quantile(pilot.events["time"], min(1, events / runs / pilot.runs["events"].mean())) + 0.5))


def check(path, case, sampler, runs, rows=None):
    exact = pd.read_csv(path.with_name(f"{case}-results.csv"), index_col=0, nrows=rows)
    times = exact.index.to_numpy(dtype=float)
    result = ps.simulate(
        ps.load(path), sampler=sampler, until=times[-1], save_at=times, runs=runs, seed=int(case), workers=1
    )
    for name in (column.removesuffix("-mean") for column in exact if column.endswith("-mean")):
        sample = result.to_array()[:, :, list(result.columns).index(name)]
        assert worst(sample, exact[f"{name}-mean"].to_numpy(), exact[f"{name}-sd"].to_numpy()) < LIMIT, (sampler, name)


@pytest.mark.parametrize(("case", "sampler"), [("00019", "direct"), ("00029", "coevolve"), ("00033", "direct")])
def test_a_few_cases(data, case, sampler):
    check(files(data, case)[0], case, sampler, 10_000)


def test_a_case_reads_the_same_at_every_level(data):
    first, *others = map(ps.load, files(data, "00011"))
    assert all(other == first for other in others)


@pytest.mark.study
@pytest.mark.parametrize("sampler", THOROUGH)
@pytest.mark.parametrize("case", CASES)
def test_every_case(data, case, sampler):
    for path in files(data, case):
        check(path, case, sampler, 10_000)


@pytest.mark.study
@pytest.mark.parametrize("case", CASES)
def test_every_other_exact_sampler(data, case):
    path = files(data, case)[0]
    others = [sampler for sampler in exact_samplers(ps.load(path)) if sampler not in THOROUGH]
    assert others
    for sampler in others:
        if is_compiled(sampler):
            check(path, case, sampler, 1000)
        else:
            check(path, case, sampler, 300, reach(path, 300))


def births_and_deaths(random, runs, birth, death):
    """Paths from 100 at the times 1 to 50, from the exact law of one step, with their means and sds."""
    growth, size, paths = np.exp(birth - death), np.full(runs, 100), []
    spread = (growth - 1) / (birth * growth - death)
    for _ in range(50):
        families = random.binomial(size, 1 - death * spread)
        size = np.where(families, families + random.negative_binomial(np.maximum(families, 1), 1 - birth * spread), 0)
        paths.append(size)
    mean = 100 * growth ** np.arange(1, 51)
    return np.transpose(paths), mean, np.sqrt((birth + death) / (birth - death) * mean * (mean / 100 - 1))


def test_the_rule_allows_heavy_tails_and_sees_small_errors():
    random = np.random.default_rng(1)
    assert max(worst(*births_and_deaths(random, 1000, 1.0, 1.1)) for _ in range(100)) < LIMIT
    _, mean, sd = births_and_deaths(random, 1, 0.1, 0.11)
    assert worst(births_and_deaths(random, 10_000, 0.1, 0.111)[0], mean, sd) > LIMIT
    assert worst(births_and_deaths(random, 10_000, 0.12, 0.13)[0], mean, sd) > LIMIT  # the right mean
