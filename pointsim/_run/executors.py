"""Handing pieces of an ensemble to an executor. Run k depends on the seed and k alone, so it may run anywhere."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby, islice
from typing import Any, NamedTuple

import cloudpickle

from pointsim._errors import InputError, PointsimError, SimulationError, TimedOut
from pointsim._limits import check, in_force, limits
from pointsim._results.result import Result
from pointsim._run.job import KEPT, RunArguments, resolve_arguments
from pointsim._run.local import new_job, run_locally
from pointsim._run.progress import bar, cancelled
from pointsim._spec.arguments import time_limit, whole
from pointsim._spec.process import Process
from pointsim._version import __version__

PIECES = 128  # an ensemble is cut into about this many: enough to share out evenly, few enough to cost little
_POLL = 0.2  # seconds


class Piece(NamedTuple):
    variant: int
    first_run: int
    runs: int


def cut(first_run: int, runs: int, size: int, variant: int = 0) -> Iterator[Piece]:
    stop = first_run + runs
    return (Piece(variant, first, min(size, stop - first)) for first in range(first_run, stop, size))


@contextmanager
def naming(label: str) -> Iterator[None]:
    """Say in any error of ours which variant it is about."""
    try:
        yield
    except PointsimError as error:
        if label:
            error.args = (f"At {label}: {error}",)
        raise


@dataclass(frozen=True)
class Work:
    """All that the pieces share. A piece runs one of `variants`, as arguments of `simulate`, and gives its `digest`."""

    process: Process
    variants: Sequence[dict[str, Any]]
    digest: Callable[[Result], Any]
    timeout: float | None
    labels: Sequence[str] = ()  # what an error calls each variant
    limits: dict[str, float] = field(default_factory=in_force)
    version: str = __version__

    def run(self, piece: Piece, stop: threading.Event | None = None) -> tuple[Any, float]:
        if self.version != __version__:
            raise InputError(f"A worker has pointsim {__version__}, and this process {self.version}. Make them alike.")
        arguments = dict(self.variants[piece.variant])
        workers, kept = arguments.pop("workers", None), [arguments.pop(*each) for each in KEPT.items()]
        token = cancelled.set(stop)
        try:
            with limits(**self.limits), naming(self.labels[piece.variant] if self.labels else ""):
                job = new_job(resolve_arguments(self.process, **arguments), piece.runs, piece.first_run, *kept)
                result = run_locally(job, workers, False, self.timeout)
                return self.digest(result), result.compile_seconds
        finally:
            cancelled.reset(token)


_unpacked = lru_cache(2)(cloudpickle.loads)  # a worker builds the process once, not for each piece


def _run_packed(packed: bytes, *piece: int) -> tuple[Any, float]:
    return _unpacked(packed).run(Piece(*piece))


def check_executor(executor: Any) -> None:
    if not callable(getattr(executor, "submit", None)) or isinstance(executor, type):
        raise InputError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}.")


def is_lost(error: BaseException) -> bool:
    """Whether an error is the executor's own, and not that of the work."""
    return isinstance(error, BrokenExecutor | CancelledError) or type(error).__name__ == "KilledWorker"


def _submitter(executor: Any, work: Work, stop: threading.Event) -> Callable[[Piece], Future[Any]]:
    if isinstance(executor, ThreadPoolExecutor):
        return lambda piece: executor.submit(work.run, piece, stop)
    check_executor(executor)
    try:
        packed = cloudpickle.dumps(work)  # by value, for samplers and functions defined in a script or a notebook
    except Exception as error:
        raise InputError(f"The process or the sampler cannot be sent to another process: {error}") from error
    if hasattr(
        executor, "get_executor"
    ):  # Dask. It sends a task's value once to each worker, and again if that is lost
        packed, executor = executor.submit(bytes, packed, pure=False), executor.get_executor(pure=False)
    return lambda piece: executor.submit(_run_packed, packed, *piece)


def _outcomes(
    submit: Callable[[Piece], Future[Any]], pieces: Iterable[Piece], ahead: int | None, shown: bar
) -> Generator[Any, None, None]:
    waiting, pending = iter(pieces), deque[tuple[Piece, Future[Any]]]()
    try:
        for piece in islice(waiting, ahead):
            pending.append((piece, submit(piece)))
        while pending:
            piece, future = pending[0]
            while not future.done():
                shown.update(0)  # the bar appears before a long first piece ends
                wait([future], _POLL)
            yield piece, *future.result()
            shown.update(piece.runs)
            pending.popleft()
            pending.extend((piece, submit(piece)) for piece in islice(waiting, 1))
    except Exception as error:
        if is_lost(error):
            raise SimulationError(f"The executor lost some runs. {type(error).__name__}: {error}") from error
        raise
    finally:
        for _, future in pending:
            future.cancel()


def gather(
    executor: Any,
    work: Work,
    pieces: Iterable[Piece],
    *,
    runs: int,
    progress: bool | None,
    threads: int = 1,
    ahead: int | None = None,
) -> Generator[tuple[Piece, Any], None, None]:
    """Each piece and its digest, in order. With no executor, the pieces run on `threads` threads.

    At most `ahead` pieces are out at once. Use it in `closing`, so that an error or Ctrl-C cancels the rest.
    """
    stop, began, compiling = threading.Event(), time.perf_counter(), 0.0
    with ExitStack() as stack:
        if executor is None:
            executor = ThreadPoolExecutor(threads, "pointsim")
            stack.callback(executor.shutdown, wait=False)
        stack.callback(stop.set)
        shown = stack.enter_context(bar(runs, progress))
        outcomes = stack.enter_context(closing(_outcomes(_submitter(executor, work, stop), pieces, ahead, shown)))
        for piece, digest, seconds in outcomes:
            yield piece, digest
            compiling = max(compiling, seconds)
            if work.timeout is not None and time.perf_counter() - began - compiling > work.timeout:
                raise TimedOut(f"The runs did not finish within the timeout of {work.timeout:g} s.")


def portable(result: Result) -> Result:
    """A result with its tables built and no process: the caller has that, and would build it anew for each piece."""
    return Result._from_tables(result._tables(), **result._origin | {"process": None})


def results_on(
    executor: Any, work: Work, processes: Sequence[Process], first_runs: Sequence[int], runs: int, progress: bool | None
) -> list[Result]:
    """A result for each variant of a work whose digest is `portable`."""
    size = min(math.ceil(runs * len(processes) / PIECES), runs)
    pieces = (piece for variant, first in enumerate(first_runs) for piece in cut(first, runs, size, variant))
    parts, total = list[tuple[int, Result]](), 0
    with closing(gather(executor, work, pieces, runs=runs * len(processes), progress=progress)) as done:
        for piece, part in done:
            total += sum(table.size * 8 for table in part._tables().values())
            check("output_size", total, f"The result has grown to {total / 1e9:.3g} GB")
            part.process = processes[piece.variant]
            parts.append((piece.variant, part))
    return [Result._joined([part for _, part in same]) for _, same in groupby(parts, key=lambda each: each[0])]


def run_anywhere(
    resolved: RunArguments,
    runs: int,
    first_run: int,
    kept: Mapping[str, Any],
    *,
    executor: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    timeout: float | None = None,
) -> Result:
    """Here, or on an executor, where a piece has one thread unless told. `kept` has the keys of `KEPT`."""
    workers, timeout = None if workers is None else whole(workers, "workers", 1), time_limit(timeout)
    job = new_job(resolved, runs, first_run, *(kept[name] for name in KEPT))
    if executor is None:
        result = run_locally(job, workers, progress, timeout)
    else:
        work = Work(resolved.process, [{**resolved.settled, **kept, "workers": workers or 1}], portable, timeout)
        result = results_on(executor, work, [resolved.process], [first_run], runs, progress)[0]
    if resolved.per_run is not None:
        result._built["per_run"] = resolved.per_run.frame()
    return result
