"""A memory of power laws is summed through mixtures of exponentials, and equals its plain sum to rounding."""

import numpy as np
import pytest

import pointsim as ps

KERNELS = {
    "(lag + 0.01)^-1.5": lambda lag, size: (lag + 0.01) ** -1.5,
    "1 / sqrt(1 + 1e6 * lag)": lambda lag, size: (1 + 1e6 * lag) ** -0.5,
    "exp(size - 0.05 * log1p(lag))": lambda lag, size: np.exp(size) * (1 + lag) ** -0.05,
    "size * (1 + lag / 300)^-12": lambda lag, size: size * (1 + lag / 300) ** -12,
    "exp(-lag / 50) / (2 + lag)^2 - 1 / (1 + lag) + exp(-lag)": (
        lambda lag, size: np.exp(-lag / 50) / (2 + lag) ** 2 - 1 / (1 + lag) + np.exp(-lag)
    ),
    "(1 + lag)^0.5": lambda lag, size: (1 + lag) ** 0.5,  # these two are no mixtures
    "(1 + lag)^-20": lambda lag, size: (1 + lag) ** -20.0,
}


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_long_past_has_the_value_of_its_plain_sum(kernel):
    process = ps.Process(
        until=1e7,
        memories={"past": {"source": "arrival", "kernel": kernel}},
        outputs={"felt": "past"},
        events={"arrival": {"rate": "60 / (1 + t) * (t < 1e5)", "marks": {"size": "normal(0.5, 1)"}}},
    )
    times = np.geomspace(0.01, 1e7, 60)
    result = ps.simulate(process, sampler="ogata", seed=1, save_at=times, log_events=True)
    lags = times[:, None] - result.events["time"].to_numpy()
    terms = KERNELS[kernel](abs(lags), result.events["size"].to_numpy()) * (lags >= 0)
    assert len(result.events) > 500
    assert (abs(result.states["felt"] - terms.sum(axis=1)) <= 2e-13 * abs(terms).sum(axis=1) + 1e-150).all()


def inhibited(until):
    return ps.Process(
        until=until,
        memories={"past": {"source": "spike", "kernel": "size * (0.1 + lag)^-1.3"}},
        events={"spike": {"rate": "10 * sigmoid(past / 8)", "marks": {"size": "normal(-0.1, 1)"}}},
    )


@pytest.mark.parametrize(
    "sampler", ["ogata", *(pytest.param(each, marks=pytest.mark.study) for each in ("coevolve", "chv:method=native"))]
)
def test_a_nonlinear_link_with_marks_of_both_signs_passes_validation(sampler):
    assert ps.validate(inhibited(40), sampler=sampler, seed=1, bias=0.05).passed


def test_a_resumed_run_remembers_as_much():
    process = ps.Process(
        until=50,
        memories={"past": {"source": "arrival", "kernel": "(1 + lag)^-1.5"}},
        outputs={"felt": "past"},
        events={"arrival": {"rate": "10 * (t < 30)"}},
    )
    first = ps.simulate(process, until=40, seed=1, resumable=True, log_events=True)
    expected = ((1 + 50 - first.events["time"]) ** -1.5).sum()
    assert first.resume(until=50).final["felt"].item() == pytest.approx(expected, rel=1e-12)
