import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import pointsim as ps
from pointsim.demography import death_table, exposure_table, lee_carter
from pointsim_studies.reproductions import ibmpopsim
from support import ERRORS, assert_mean

AGES, YEARS = pd.Index(range(60, 72), name="age"), pd.Index(range(2000, 2015), name="period")
A, B = np.linspace(-4.5, -2, 12), np.linspace(3, -0.5, 12) / 15
K = np.linspace(4, -4, 15) + np.sin(np.arange(-7, 8))
RATES = pd.DataFrame(np.exp(A[:, None] + np.outer(B, K)), AGES, YEARS)
EXPOSURE = pd.DataFrame(np.outer(np.linspace(2e4, 2e3, 12), np.linspace(1, 2, 15)), AGES, YEARS)
DEATHS = RATES * EXPOSURE


def drawn(rng, exposure=EXPOSURE):
    return pd.DataFrame(rng.poisson(RATES * exposure), AGES, YEARS)


def long(**tables):
    return pd.DataFrame({name: each.stack() for name, each in tables.items()}).reset_index()


def changed(table, age, year, value):
    table = table.copy()
    table.loc[age, year] = value
    return table


def assert_true_terms(fit):
    for found, true in ((fit.a, A), (fit.b, B), (fit.k, K)):
        assert found.to_numpy() == pytest.approx(true, abs=1e-9)


def test_expected_deaths_give_back_the_parameters_and_their_forecast():
    fit = lee_carter(DEATHS, EXPOSURE)
    assert_true_terms(fit)
    assert (fit.deviance, fit.degrees_of_freedom) == (pytest.approx(0, abs=1e-8), 180 - 37)
    assert fit.drift == pytest.approx((K[-1] - K[0]) / 14)
    pd.testing.assert_frame_equal(fit.fitted, RATES, check_index_type=False, check_column_type=False)
    assert fit.forecast(3).columns.tolist() == [2015, 2016, 2017]
    assert fit.forecast(3)[2017].to_numpy() == pytest.approx(np.exp(A + B * (K[-1] + 3 * fit.drift)))
    assert "ages 60 to 71, periods 2000 to 2014" in repr(fit)


def test_on_poisson_deaths_the_fit_is_centred_and_its_deviance_has_its_law():
    rng = np.random.default_rng(1)
    fits = [lee_carter(drawn(rng), EXPOSURE) for _ in range(60)]
    assert_mean([fit.deviance for fit in fits], fits[0].degrees_of_freedom)
    assert_mean([fit.drift for fit in fits], (K[-1] - K[0]) / 14)
    for place in (0, -1):
        assert_mean([fit.a.iloc[place] for fit in fits], A[place])
        assert_mean([fit.b.iloc[place] for fit in fits], B[place])


def test_with_few_deaths_a_general_optimiser_finds_the_same_maximum():
    exposure = EXPOSURE / 200
    deaths = drawn(np.random.default_rng(1), exposure)
    assert (deaths == 0).to_numpy().sum() > 3

    def loss(x):
        logs = x[:12, None] + np.outer(x[12:24], x[24:])
        return np.sum(exposure.to_numpy() * np.exp(logs) - deaths.to_numpy() * logs)

    fit, best = lee_carter(deaths, exposure), optimize.minimize(loss, np.concatenate([A, B, K]))
    assert loss(np.concatenate([fit.a, fit.b, fit.k])) == pytest.approx(best.fun, abs=1e-5)


def test_missing_cells_count_for_nothing_and_get_a_rate():
    deaths, exposure = changed(changed(DEATHS, 60, 2014, np.nan), 65, 2003, 0), changed(EXPOSURE, 65, 2003, 0)
    fit = lee_carter(changed(deaths, 71, 2000, 1e6), changed(exposure, 71, 2000, np.nan))
    assert_true_terms(fit)
    assert fit.degrees_of_freedom == 177 - 37
    assert_true_terms(lee_carter(long(deaths=DEATHS, exposure=EXPOSURE).drop([0, 17, 99])))


def test_a_missing_year_and_wide_periods_keep_the_drift_in_units_of_time():
    whole = lee_carter(DEATHS, EXPOSURE).forecast(4)
    gapped = lee_carter(changed(DEATHS, slice(None), 2013, np.nan), EXPOSURE)
    assert 2013 not in gapped.k
    pd.testing.assert_frame_equal(gapped.forecast(4), whole)
    pd.testing.assert_frame_equal(
        lee_carter(DEATHS.iloc[:, ::2], EXPOSURE.iloc[:, ::2]).forecast(2), whole[[2016, 2018]]
    )


def test_one_age_and_two_periods_are_enough():
    fit = lee_carter(DEATHS, EXPOSURE, ages=(60, 60), periods=range(2003, 2005))
    assert fit.fitted.to_numpy() == pytest.approx(RATES.loc[[60], [2003, 2004]].to_numpy())


def test_the_forms_of_table(tmp_path):
    long(rate=RATES, exposure=EXPOSURE).rename(columns={"period": "Year"}).to_csv(tmp_path / "one.csv", sep=";")
    assert_true_terms(lee_carter(tmp_path / "one.csv"))
    men, women = long(D=DEATHS, E=EXPOSURE).assign(sex="m"), long(D=DEATHS**0.5, E=EXPOSURE).assign(sex="f")
    assert_true_terms(lee_carter(pd.concat([women, men]), use=["age", "period", "D", "E"], select={"sex": "m"}))
    for name, table in (("deaths", DEATHS), ("exposure", EXPOSURE)):  # as the Human Mortality Database lays them out
        rows = [f"  {year}  {age}{'+' * (age == 71)}  .  {value!r}" for (year, age), value in table.T.stack().items()]
        (tmp_path / f"{name}.txt").write_text("\n".join([f"Nowhere, {name}", "", "  Year  Age  Female  Male", *rows]))
        table.to_csv(tmp_path / f"{name}.csv")
    assert_true_terms(lee_carter(tmp_path / "deaths.txt", tmp_path / "exposure.txt", use=["Age", "Year", "Male"]))
    assert_true_terms(lee_carter(str(tmp_path / "deaths.csv"), str(tmp_path / "exposure.csv")))


def test_a_simulated_portfolio_gives_back_the_forecast_that_it_ran_on(tmp_path):
    fit = lee_carter(DEATHS, EXPOSURE)
    assert fit.to_parameter(2)["columns"].tolist() == [2015, 2016]
    process = ps.load("portfolio").with_parameters({"mortality": fit.to_parameter(8, start=0), "alpha": [1, 1]})
    process.to_toml(tmp_path / "model.toml")
    assert ps.load(tmp_path / "model.toml") == process
    result, grid = ps.simulate(process, until=8, seed=1), {"ages": range(65, 71), "periods": range(9)}
    deaths, exposure = death_table(result, **grid), exposure_table(result, **grid)
    expected = fit.forecast(8).loc[65:69].to_numpy() * exposure
    assert (abs(deaths - expected) < ERRORS * np.sqrt(expected)).all(axis=None)
    assert (abs(lee_carter(deaths, exposure).fitted * exposure - expected) < ERRORS * np.sqrt(expected)).all(axis=None)


EVERY = slice(None)
BLOCKS = changed(changed(DEATHS, slice(60, 65), slice(2007, None), np.nan), slice(66, None), slice(2000, 2006), np.nan)
OPPOSED = EXPOSURE * np.exp(-3 + np.outer(np.linspace(-0.1, 0.1, 12), K))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"deaths": changed(DEATHS, 61, 2002, -1)}, "deaths is negative at age 61 in period 2002"),
        ({"exposure": -EXPOSURE}, "exposure is negative at age 60 in period 2000, and in 179 more"),
        ({"exposure": changed(EXPOSURE, 61, 2002, 0)}, "deaths but no exposure at age 61 in period 2002"),
        ({"exposure": changed(EXPOSURE, 61, 2002, np.inf)}, "not a finite number"),
        ({"exposure": EXPOSURE.drop(63)}, "age 63 is in deaths but not in exposure"),
        ({"deaths": DEATHS.drop(columns=2001)}, "period 2001 is in exposure but not in deaths"),
        ({"deaths": changed(DEATHS, 70, EVERY, 0)}, "age 70 has no deaths"),
        ({"deaths": changed(DEATHS, EVERY, 2005, 0)}, "period 2005 has no deaths"),
        ({"deaths": changed(DEATHS, 70, slice(2001, None), np.nan)}, "age 70 has data in fewer than two"),
        ({"deaths": changed(DEATHS, 70, slice(2001, None), 0)}, "no single best"),
        ({"deaths": BLOCKS}, "no single best"),
        ({"deaths": EXPOSURE / 64}, "no single best"),
        ({"deaths": OPPOSED}, "cannot sum to 1"),
        ({"periods": (2003, 2003)}, "two or more periods"),
        ({"ages": (80, 90)}, "the table has 60 to 71"),
        ({"ages": 65}, "first and the last"),
        ({"ages": (70, 60)}, "first and the last"),
        ({"deaths": DEATHS.to_numpy()}, "must be a path, a pandas DataFrame"),
        ({"deaths": "absent.csv"}, "absent.csv"),
        ({"exposure": None}, "as a second table"),
        ({"exposure": None, "use": ["age", "period", "deaths"]}, "four columns"),
        ({"deaths": pd.concat([long(deaths=DEATHS, exposure=EXPOSURE)] * 2), "exposure": None}, "a second time"),
        ({"deaths": DEATHS.rename(columns=lambda year: f"{year}-01-01")}, "has dates"),
    ],
)
def test_bad_data_are_refused(arguments, message):
    with pytest.raises(ps.InputError, match=message):
        lee_carter(**{"deaths": DEATHS, "exposure": EXPOSURE, **arguments})


@pytest.mark.parametrize("arguments", [{"steps": 0}, {"steps": 2.5}, {"steps": "3"}, {"steps": 3, "start": np.nan}])
def test_a_bad_forecast_is_refused(arguments):
    with pytest.raises(ps.InputError, match="must be a"):
        lee_carter(DEATHS, EXPOSURE).to_parameter(**arguments)


def test_the_portfolio_on_the_mortality_of_england_and_wales_has_its_published_size(data):
    """Both numbers are single runs, with a variance that is less than their mean."""
    process, mortality = ibmpopsim.portfolio(data)
    alive = ps.simulate(process, seed=1, save_at=[], keep_population="none").final["alive"].item()
    assert mortality == "Lee-Carter"
    assert abs(alive - 426_936) < ERRORS * np.sqrt(2 * alive)


def test_a_frame_s_index_holds_the_ages_unless_it_is_named_for_the_periods():
    deaths = pd.DataFrame([[400, 200, 100], [800, 400, 200]], [70, 80], range(2000, 2003))
    for table in (deaths, deaths.T.rename_axis("year")):
        assert lee_carter(table, table * 0 + 1e4).forecast(1).loc[80, 2003] == pytest.approx(0.01)
