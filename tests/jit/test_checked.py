"""Checked mode, and what an author is told of a kernel that cannot be compiled."""

import math
import re

import numpy as np
import pytest

import pointsim as ps
from pointsim import sdk


def run(kernel, size=3, **options):
    class Mine(sdk.Sampler):
        name, step = "mine", kernel

        def workspace(self, plan):
            return sdk.Struct(rates=sdk.zeros(size), k=size)

    return ps.simulate("two_type", sampler=Mine(), seed=1, **options)


def assert_points_at(error, text):
    """The message is short, and ends with the author's line, under its right number."""
    message = str(error.value)
    number = int(re.search(r"at line (\d+) of .*test_checked.py", message)[1])
    with open(__file__) as file:
        assert text in file.readlines()[number - 1] and text in message.splitlines()[-1]
    assert len(message.splitlines()) == 2


@sdk.kernel
def direct(model, work):
    total = sdk.rates(model, work.rates)
    if sdk.advance(model, model.t + sdk.exponential(model.stream) / total):
        sdk.fire(model, sdk.choose(work.rates, model.channels, sdk.uniform(model.stream) * total))


@sdk.kernel
def indexing(model, work):
    if work.k == 1:
        work.rates[work.k] = 0.0
    if work.k == 2:
        sdk.shifted(work.rates, 1)[-2] = 0.0
    print("t is", model.t + 0.5, work.k, model.paused)
    sdk.advance(model, math.inf + model.x[100 * (work.k == 3)])


def test_checking_changes_no_run():
    assert run(direct, 4, runs=20, checked=True).states.equals(run(direct, 4, runs=20).states)


@pytest.mark.parametrize(
    ("kernel", "size", "complaint", "line"),
    [
        (indexing, 1, "index 1 is outside the array 'rates', whose length is 1", "work.rates[work.k] = 0.0"),
        (indexing, 2, "index -1 is outside the array 'rates'", "sdk.shifted(work.rates, 1)[-2]"),
        (indexing, 3, "index 100 is outside the array 'model.x'", "model.x[100 *"),
        (direct, 3, "index 3 is outside the array 'rates'.* call of rates", "total = sdk.rates("),
    ],
)
def test_a_bad_index_names_the_array_the_index_and_the_line(kernel, size, complaint, line, monkeypatch):
    monkeypatch.setenv("POINTSIM_CHECKED", "1")
    with pytest.raises(ps.SimulationError, match=complaint) as error:
        run(kernel, size)
    assert_points_at(error, line)


def test_an_array_that_python_passes_is_checked_too():
    class Plain(sdk.Sampler):
        name = "plain"

        def step(self, model, work):
            sdk.rates(model, np.zeros(2))

    with pytest.raises(ps.SimulationError, match="index 2 is outside the array that Python passed"):
        ps.simulate("two_type", sampler=Plain(), checked=True)


def test_a_kernel_can_print(capsys):
    run(indexing, 4, checked=True)
    assert capsys.readouterr().out == "t is 0.5 4 False\n"


@sdk.kernel
def asserts(model, work):
    assert model.t >= 0


@sdk.kernel
def allocates(model, work):
    work.rates[0] = np.zeros(3)[0]


@sdk.kernel
def calls_numpy(model, work):
    work.rates[0] = np.sum(work.rates)


@sdk.kernel
def draws(model, work):
    work.rates[0] = np.random.random()  # noqa: NPY002


@sdk.kernel
def picks(model, work):
    work.k = sdk.pick(model)


@sdk.kernel
def misspells(model, work):
    work.rates[0] = work.ratse[0]


@pytest.mark.parametrize(
    ("kernel", "complaint", "line"),
    [
        (asserts, "cannot `assert`", "assert model.t >= 0"),
        (allocates, "cannot allocate", "np.zeros(3)"),
        (calls_numpy, "cannot call np.sum", "np.sum("),
        (draws, "must not draw from np.random", "np.random.random()"),
        (picks, "needs individuals, and the model has none", "sdk.pick(model)"),
        (misspells, "no field 'ratse'", "work.ratse"),
    ],
)
def test_what_cannot_be_compiled_gets_one_plain_message(kernel, complaint, line):
    with pytest.raises(ps.InputError, match=complaint) as error:
        run(kernel, checked=True)
    assert_points_at(error, line)
