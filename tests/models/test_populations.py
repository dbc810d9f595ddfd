"""The population models against renewal equations and quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pointsim as ps
from models.accepting import affordable
from pointsim import demography
from pointsim_studies.reproductions import ibmpopsim
from support import assert_mean


def alive(process, sampler="auto", **options):
    until = options.setdefault("until", process.until)
    result = ps.simulate(
        process, sampler=sampler, seed=1, save_at=[until], keep_population="none", workers=1, **options
    )
    return result.states["alive"]


def human_mean(ages, step=0.02):
    """The mean number alive after 30 years, from the renewal equation for births."""

    def survival(age, span):
        return np.exp(-0.4 * np.exp(0.02 * age) * np.expm1(0.02 * span)) * (age + span < 115)

    def fertility(age):
        return 0.05 * np.heaviside(np.round(age - 15, 9), 0.5) * (age < 40)  # half weight for a node on the jump

    times = np.arange(step / 2, 30, step)
    births = np.array([survival(ages, time) @ fertility(ages + time) for time in times])
    for k, time in enumerate(times):
        lags = time - times[:k]
        births[k] += step * births[:k] @ (survival(0, lags) * fertility(lags))
    return survival(ages, 30).sum() + step * births @ survival(0, 30 - times)


def portfolio_mean(step=0.02):
    """The mean number alive after 30 years, following each cohort through the table of mortality."""
    times, total = np.arange(step / 2, 30, step), 0.0
    births = np.append(np.arange(-70 + step / 4, -35, step / 2), -65)[:, None]
    ages = times - births
    baseline = 0.011 * np.exp(0.105 * np.clip(np.floor(ages) - 65, 0, 35) - 0.015 * np.floor(times))
    for frailty, lapse in ((1.2, 0.001), (0.8, 0.06)):
        hazard = step * (frailty * baseline + lapse)
        remaining = np.cumsum(hazard[:, ::-1], axis=1)[:, ::-1]
        entrants = np.exp(hazard / 2 - remaining) * ((ages >= 65) & (ages < 70))
        total += 15_000 * (np.exp(-remaining[-1, 0]) + entrants[:-1].sum() * step * step / 2 / 5)
    return total


def test_human_from_the_sample_of_england_and_wales(data):
    sample = data / "england_wales_2014" / "sample.csv"
    mean = human_mean(-pd.read_csv(sample)["birth"].to_numpy(), 0.1)
    assert round(mean, -2) == 81_800
    counts = alive(ps.load("human"), initial={"population": sample}, runs=20)
    assert abs(counts.mean() - mean) < 4.5 * 300 / np.sqrt(20)


def test_human_from_its_own_pyramid(samplers):
    process = ps.load("human").with_parameters({"size": 20})
    share = human_mean(95 * (1 - np.linspace(0.0005, 0.9995, 1000) ** 0.7)) / 1000
    for sampler in samplers(process):
        assert_mean(alive(process, sampler, runs=affordable(1000, sampler)), 20 * share)


def test_portfolio(samplers):
    mean = portfolio_mean()
    assert mean == pytest.approx(441_760, rel=2e-4)
    process = ps.load("portfolio").with_parameters({"size": 2, "lambda": 2})
    for sampler in samplers(process):
        assert_mean(alive(process, sampler, runs=affordable(500, sampler)), mean * 2 / 30_000)


@pytest.mark.parametrize("sampler", ["lifelines", pytest.param("ibm", marks=pytest.mark.study)])
def test_deaths_over_exposure_recover_the_mortality_of_the_whole_portfolio(sampler):
    result = ps.simulate(ps.load("portfolio"), sampler=sampler, seed=1, workers=1)
    assert abs(result.states["alive"].iloc[-1] - 441_760) < 4.5 * np.sqrt(441_760)
    assert result.runs["events"].iloc[0] == pytest.approx(1.39e6, abs=1e4)
    grid = {"ages": range(65, 101), "periods": range(31), "by": "risk_class"}
    exposure, deaths = demography.exposure_table(result, **grid), demography.death_table(result, **grid)
    baseline = 0.011 * np.exp(0.105 * np.arange(35)[:, None] - 0.015 * np.arange(30))
    expected = exposure.to_numpy() * np.vstack([1.2 * baseline, 0.8 * baseline])
    assert not deaths.to_numpy()[expected == 0].any()
    scores = ((deaths.to_numpy() - expected) / np.sqrt(np.maximum(expected, 1)))[expected > 20]
    assert stats.chi2.sf(scores @ scores, len(scores)) > 1e-5
    assert abs(deaths.to_numpy().sum() - expected.sum()) < 4.5 * np.sqrt(expected.sum())
    lapses = demography.death_table(result, cause="lapse", **grid).sum(axis=1).groupby("risk_class").sum()
    due = exposure.sum(axis=1).groupby("risk_class").sum() * [0.001, 0.06]
    assert (abs(lapses - due) < 4.5 * np.sqrt(due)).all()


def test_traits():
    assert_mean(alive(ps.load("traits"), "ibm", runs=30), 378, error=7)


def test_randomized_and_full_agree_in_law():
    recipe = {"count": 30, "age": "uniform(0, 2)", "birth_size": 1.06}
    process = ps.load("traits").with_parameters({"beta": 0.15, "p": 0.5}).with_initial({"population": recipe})
    outcomes = []
    for seed, interaction in enumerate(("random", "full")):
        result = ps.simulate(
            process, sampler=f"ibm:interaction={interaction}", until=4, runs=1000, seed=seed, workers=1
        )
        living = demography.population_at(result, 4).groupby("run")
        outcomes.append([result.runs["events"], living.size(), living["age"].mean(), living["birth_size"].mean()])
    for randomized, full in zip(*outcomes, strict=True):
        assert stats.ks_2samp(randomized, full).pvalue > 1e-5
        assert stats.ttest_ind(randomized, full).pvalue > 1e-5


def test_the_figures_of_the_paper_are_drawn(tmp_path):
    tables = ibmpopsim.run(tmp_path, quick=True)
    assert len(list(tmp_path.glob("*.png"))) == 4
    rates = tables["Death rates in the 30th year"]
    expected = (rates["input, mixed"] * rates["exposure"]).sum()
    assert abs(rates["deaths"].sum() - expected) < 4.5 * np.sqrt(expected)
