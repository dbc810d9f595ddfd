"""Running a `Simulator`: building it once, giving each run its seed, and timing the calls."""

import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from pointsim._errors import InputError, PointsimError, SimulationError, TimedOut, Unsupported
from pointsim._jit.kernels import compiling
from pointsim._limits import check
from pointsim._registry.simulator import Simulator, state_columns
from pointsim._results.result import Result
from pointsim._run.job import RunArguments, check_keep
from pointsim._run.outside_tables import OutsideTables
from pointsim._run.progress import bar, cancelled
from pointsim._spec.types import Floats, Ints

_BITS = 31  # of a seed: the most that every language's generator takes
_MASK = 2**_BITS - 1
_MOST_STEPS = 100_000  # of an even grid that is to hold the save times
_locks: dict[type, Any] = {}  # a library may keep its generator in a global, so its calls take turns
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_locks.clear)


def seed_maker(seed: int) -> Callable[[int], int]:
    """From the number of a call to its seed, by a permutation: drawn at random, two of 50,000 would be the same."""
    keys = np.random.SeedSequence(seed).generate_state(4).tolist()

    def permuted(value: int, lap: int) -> int:
        for key in keys:
            value = (value + key + lap) * 0x2C1B3C6D & _MASK
            value ^= value >> 15
        return value

    return lambda call: permuted(call % _MASK + 1, call // _MASK) or permuted(0, call // _MASK)


def even_grid(times: Floats, start: float) -> tuple[Floats, Ints] | None:
    """The coarsest even grid from the start to the last time that holds all the times, and their places on it."""
    if not len(times) or times[-1] == start:
        return np.array([start]), np.zeros(len(times), np.int64)
    shares, steps = (times - start) / (times[-1] - start), 1
    slack = 1e-12 + 8 * np.spacing(np.abs(times).max()) / (times[-1] - start)
    for share in shares.tolist():
        steps = math.lcm(steps, Fraction(share).limit_denominator(_MOST_STEPS).denominator)
        if steps > max(_MOST_STEPS, len(times)):
            return None
    places = np.rint(shares * steps).astype(np.int64)
    return (
        (np.linspace(start, times[-1], steps + 1), places) if np.abs(places / steps - shares).max() <= slack else None
    )


class OutsideJob:
    """One call of `simulate` on a `Simulator`."""

    def __init__(
        self, resolved: RunArguments, runs: int, first_run: int, logging: bool, keep: str, snapshots: bool
    ) -> None:
        assert isinstance(resolved.sampler, Simulator)
        check_keep(keep)
        self.resolved, self.simulator, self.runs, self.first_run = resolved, resolved.sampler, runs, first_run
        if snapshots:
            raise InputError(f"snapshots needs individuals, and {self.simulator} gives only states and events.")
        self.logging = bool(logging)
        self.columns = state_columns(resolved.process) + ["log_weight"] * self.simulator.weighted
        size = 8 * runs * len(resolved.save_at) * len(self.columns)
        advice = "Save fewer times, or use pointsim.summarize"
        check("output_size", size, f"{advice}: {runs:,} runs of this result take {size / 1e9:.3g} GB")
        self._times, self._places = resolved.save_at, None  # type: Floats, Ints | None
        if self.simulator.even_saves:
            if (grid := even_grid(resolved.save_at, resolved.process.start)) is None:
                raise Unsupported(
                    f"{self.simulator} saves only at even times from the start, and no such grid of up to "
                    f"{_MOST_STEPS:,} steps holds all of save_at."
                )
            self._times, self._places = grid
        self._seconds = {"compile_seconds": 0.0, "run_seconds": 0.0}

    def _call(self, clock: str, doing: str, method: Callable[..., Any], *arguments: Any) -> Any:
        began = time.perf_counter()
        try:
            return method(*arguments)
        except Unsupported as error:
            raise Unsupported(f"{self.simulator} cannot run {self.resolved.process.name}: {error}") from None
        except PointsimError:
            raise
        except Exception as error:
            raise SimulationError(f"{self.simulator} failed {doing}. {type(error).__name__}: {error}") from error
        finally:
            self._seconds[clock] += time.perf_counter() - began

    def _built(self) -> Any:
        process, key = self.resolved.process, (Simulator, self.simulator)
        if key not in process._derived:
            doing = f"to build {process.name}"
            with compiling():
                process._derived[key] = self._call("compile_seconds", doing, self.simulator.build, process)
        return process._derived[key]

    def _outputs(self, built: Any) -> Iterator[Any]:
        """What each run gave. Batches begin at multiples of their size, so that run k is the same in any ensemble."""
        simulator, seed_of, stop = self.simulator, seed_maker(self.resolved.seed), self.first_run + self.runs
        times, size = self._times, simulator.batch
        if not simulator._is_batched():
            for run in range(self.first_run, stop):
                yield self._call("run_seconds", f"in run {run}", simulator.run, built, times.copy(), seed_of(run))
            return
        for first in range(self.first_run // size * size, stop, size):
            runs = min(size, stop - first)
            doing = f"in runs {first} to {first + runs - 1}"
            made = self._call(
                "run_seconds", doing, simulator.run_many, built, times.copy(), seed_of(first // size), runs
            )
            if not isinstance(made, list | tuple | np.ndarray) or len(made) != runs:
                given = f"{len(made)}" if isinstance(made, list | tuple | np.ndarray) else type(made).__name__
                raise SimulationError(f"run_many of {simulator} must give a list of {runs} run(s), not {given}.")
            yield from made[max(self.first_run - first, 0) :]

    def run(self, progress: bool | None, timeout: float | None) -> Result:
        """A call to another library cannot be interrupted, so the timeout and a cancel take effect between calls."""
        tables, stop = (
            OutsideTables(self.resolved, self.columns, self.runs, self.first_run, self.logging, self._places),
            cancelled.get(),
        )
        with _locks.setdefault(type(self.simulator), threading.RLock()), bar(self.runs, progress) as shown:
            for output in self._outputs(self._built()):
                tables.add(output)
                shown.update(1)
                if stop is not None and stop.is_set():
                    raise KeyboardInterrupt
                if timeout is not None and self._seconds["run_seconds"] > timeout:
                    raise TimedOut(f"{self.simulator} did not finish within the timeout of {timeout:g} s.")
        tables.finish()
        return Result._from_source(tables, **self.resolved.origin, **self._seconds)
