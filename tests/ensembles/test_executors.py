"""The same seed gives the same result wherever the runs are made."""

import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pytest
from click.testing import CliRunner

import pointsim as ps
from pointsim._cli import commands
from pointsim._errors import TimedOut
from pointsim._run import executors

SIR = {"runs": 500, "first_run": 3, "seed": 1, "log_events": True, "save_at": [0, 10, 50]}


@pytest.fixture(autouse=True)
def few_pieces(monkeypatch):
    monkeypatch.setattr(executors, "PIECES", 24)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its health page, on a free port
            local_directory=tmp_path_factory.mktemp("dask"),
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(2) as pool:
        yield pool


@pytest.fixture(params=["threads", "processes", "client"])
def executor(request):
    return request.getfixturevalue(request.param)


def test_one_thread_two_threads_and_an_executor_agree(executor, assert_same):
    one = ps.simulate(ps.load("sir"), workers=1, **SIR)
    assert_same(one, ps.simulate(ps.load("sir"), workers=2, **SIR))
    assert_same(one, ps.simulate(ps.load("sir"), executor=executor, **SIR))


@pytest.mark.study
def test_every_table_is_joined(executor, town, assert_same):
    here = ps.simulate(town, runs=9, log_events=True, snapshots=True)
    assert_same(here, ps.simulate(town, runs=9, log_events=True, snapshots=True, seed=here.seed, executor=executor))


def test_summaries_and_sweeps_agree(executor, assert_same):
    arguments = {"runs": 30, "seed": 1, "histograms": {"S": [500, 990]}}
    here, there = (ps.summarize(ps.load("sir"), executor=each, **arguments) for each in (None, executor))
    pd.testing.assert_frame_equal(here.table, there.table, check_exact=True)
    pd.testing.assert_frame_equal(here.histogram("S"), there.histogram("S"))
    arguments = {"over": {"T": [3, 5], "I": [1, 4]}, "runs": 11, "seed": 1}
    for pair in zip(*(ps.sweep(ps.load("sir"), executor=each, **arguments) for each in (None, executor)), strict=True):
        assert_same(*pair)


def test_limits_and_errors_travel(executor):
    with ps.limits(events=20), pytest.raises(ps.LimitError, match="events = 20"):
        ps.simulate(ps.load("two_type"), runs=4, seed=1, executor=executor)
    with pytest.raises(ps.SimulationError, match="recovery"):
        ps.simulate(ps.load("sir"), runs=4, parameters={"T": -1}, executor=executor)


def test_a_worker_that_is_killed_midway_changes_nothing(client, tmp_path, assert_same):
    from distributed import WorkerPlugin

    marker = tmp_path / "killed"

    class DieOnce(WorkerPlugin):
        started = 0

        def transition(self, key, start, finish, **_):
            self.started += finish == "executing"
            if self.started == 5:
                try:
                    marker.touch(exist_ok=False)
                except FileExistsError:
                    return
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    before = set(client.run(os.getpid).values())
    client.register_plugin(DieOnce(), name="die-once")
    result = ps.simulate(ps.load("sir"), executor=client, **SIR)
    client.wait_for_workers(2, timeout=120)
    client.unregister_worker_plugin("die-once")
    assert len(before - set(client.run(os.getpid).values())) == 1
    assert_same(result, ps.simulate(ps.load("sir"), workers=1, **SIR))


SCRIPT = """
import sys
import distributed
import pointsim as ps
from pointsim import sdk

@sdk.kernel
def step(model, work):
    if sdk.advance(model, model.t + sdk.exponential(model.stream) / (work.haste * sdk.rate(model, 0))):
        sdk.fire(model, 0)

@sdk.register
class Homemade(sdk.Sampler):
    name = "homemade"
    haste: float = 1.0
    step = step

    def workspace(self, plan):
        return sdk.Struct(haste=self.haste)

def rate(x):
    return 0.5 * x

own = ps.Process(until=1, parameters={"f": rate}, counts={"X": 9}, events={"e": {"reaction": "X -> 0", "rate": "f(X)"}})
with distributed.Client(sys.argv[1]) as client:
    for process, sampler in ((ps.load("decay"), "homemade:haste=1.5"), (own, "direct")):
        here, there = (ps.simulate(process, sampler=sampler, runs=4, seed=1, executor=each) for each in (None, client))
        print(there.sampler, there.states.equals(here.states), there.runs["events"].sum() > 0)
"""


@pytest.mark.study
def test_a_sampler_and_a_function_from_a_script_reach_the_workers(client):
    command = [sys.executable, "-c", SCRIPT, client.scheduler.address]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    assert ended.stdout.splitlines() == ["homemade:haste=1.5 True True", "direct True True"], ended.stderr


def test_the_command_line_reaches_a_scheduler(client):
    arguments = ["simulate", "sir", "--runs", "6", "--seed", "1"]
    done_before = client.run(lambda dask_worker: dask_worker.state.executed_count)
    there = CliRunner().invoke(commands, [*arguments, "--scheduler", client.scheduler.address])
    done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert (there.exit_code, there.stdout) == (0, CliRunner().invoke(commands, arguments).stdout)
    assert sum(done.values()) - sum(done_before.values()) >= 6


def test_a_scheduler_that_is_not_there_is_bad_input():
    dask = pytest.importorskip("dask")
    pytest.importorskip("distributed")
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        outcome = CliRunner().invoke(commands, ["simulate", "sir", "--scheduler", address])
    assert outcome.exit_code == 2
    assert f"Cannot reach a Dask scheduler at {address}" in outcome.stderr


def test_an_executor_that_breaks_gives_our_error_and_is_relieved_of_the_rest():
    futures = []

    class Breaking(Executor):
        def submit(self, *_):
            futures.append(Future())
            if len(futures) == 1:
                futures[0].set_exception(BrokenExecutor("A process ended abruptly."))
            return futures[-1]

    with pytest.raises(ps.SimulationError, match="lost some runs.*ended abruptly"):
        ps.simulate(ps.load("sir"), runs=5, executor=Breaking())
    assert [future.cancelled() for future in futures] == [False, True, True, True, True]


@pytest.mark.parametrize("wrong", [4, "tcp://host", ThreadPoolExecutor])
def test_what_is_not_an_executor_is_refused(wrong):
    with pytest.raises(ps.InputError, match="executor must be"):
        ps.simulate(ps.load("sir"), executor=wrong)


def test_the_timeout_covers_all_the_pieces(threads):
    with pytest.raises(TimedOut):
        ps.simulate(ps.load("sir"), runs=50, executor=threads, timeout=1e-4)


def test_the_limit_on_output_covers_all_the_pieces(threads):
    with ps.limits(output_size=300_000), pytest.raises(ps.LimitError, match="has grown to"):
        ps.simulate(ps.load("two_type"), runs=200, save_at=[2], log_events=True, executor=threads)


def test_a_failure_stops_the_threads_that_are_still_running():
    """The second point would go on for hours."""
    before = set(threading.enumerate())
    with ps.limits(events=1e15), pytest.raises(ps.SimulationError, match="lambda = -1"):
        ps.sweep(ps.load("mm_infinity"), over={"lambda": [-1, 10]}, until=1e11, workers=2)
    for thread in set(threading.enumerate()) - before:
        if thread.name.startswith("pointsim"):
            thread.join(120)
            assert not thread.is_alive()
