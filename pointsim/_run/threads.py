"""Running a job's units on threads, while the caller's thread watches the clock and Ctrl-C."""

import contextvars
import itertools
import math
import threading
import time
import warnings

from pointsim._errors import PointsimWarning, TimedOut
from pointsim._jit.kernels import busy_seconds
from pointsim._run.job import Job
from pointsim._run.lane_worker import LaneWorker, chunk_size, lanes_for
from pointsim._run.progress import bar, cancelled
from pointsim._run.worker import Chunk, Worker

_CHUNKS = 16  # for each thread, so that none waits long for the last
_QUICK = 0.001  # seconds. Work that ends sooner is not worth a second thread
_POLL = 0.05


class WorkerPool:
    def __init__(self, job: Job, workers: int, progress: bool | None, timeout: float | None) -> None:
        self._job, self._shared = job, job.shared()
        self._threads = min(workers, job.units) if job.is_compiled else 1
        self._size = job.units if self._threads == 1 else math.ceil(job.units / (_CHUNKS * self._threads))
        self._lanes = lanes_for(job)
        self._size = chunk_size(job.units, self._threads) if self._lanes and self._threads > 1 else self._size
        self._firsts = itertools.count(0, self._size)
        self._workers = [self._new_worker()]
        self._chunks: list[Chunk] = []
        self._errors: dict[int, BaseException] = {}  # by the first unit of the chunk
        self._running: set[Worker] = set()
        self._bar, self._shown, self._timeout = bar(job.units, progress), 0.0, timeout
        self._stop, self._polled = cancelled.get(), 0.0

    def _new_worker(self) -> Worker:
        return LaneWorker(self._job, self._shared, self._lanes) if self._lanes else Worker(self._job, self._shared)

    def _work(self, worker: Worker | None) -> None:
        first = -1
        try:
            if worker is None:
                self._workers.append(worker := self._new_worker())
            while not self._errors and not self._job.cancel[0] and (first := next(self._firsts)) < self._job.units:
                self._running.add(worker)
                self._chunks.append(worker.run(first, min(first + self._size, self._job.units), self._poll))
                self._running.remove(worker)
        except BaseException as error:
            self._errors[first] = error
            self._running.discard(worker)

    def _poll(self) -> None:
        now = time.perf_counter()
        if now - self._polled < _POLL:
            return
        self._polled = now
        if self._stop is not None and self._stop.is_set():
            raise KeyboardInterrupt
        if self._timeout is not None and now - busy_seconds() - self._began > self._timeout:
            raise TimedOut(f"{self._job.sampler} did not finish within the timeout of {self._timeout:g} s.")
        if self._errors:
            self._job.cancel[0] = 1
        done = float(sum(chunk.stop - chunk.first for chunk in list(self._chunks)))
        done += sum(worker.units_done() for worker in list(self._running))
        self._bar.update(max(done - self._shown, 0.0))
        self._shown = max(done, self._shown)

    def _start(self, worker: Worker | None) -> threading.Thread:
        thread = threading.Thread(target=contextvars.copy_context().run, args=(self._work, worker), daemon=True)
        thread.start()
        return thread

    def _supervise(self) -> None:
        threads: list[threading.Thread] = []
        try:
            threads.append(self._start(self._workers[0]))
            threads[0].join(_QUICK)
            threads += [self._start(None) for _ in range(self._threads - 1) if threads[0].is_alive()]
            for thread in threads:
                while thread.is_alive():
                    thread.join(_POLL)
                    self._poll()
        except BaseException:
            self._job.cancel[0] = 1
            for thread in threads:
                thread.join(1.0)
            raise

    @property
    def evaluations(self) -> float:
        """How often a rate, or a bound on one, was worked out. Vector lanes keep no count."""
        return math.nan if self._lanes else float(sum(worker.model.evaluations for worker in self._workers))

    def run(self) -> list[Chunk]:
        self._workers[0].compile()
        self._polled = time.perf_counter()
        self._began = self._polled - busy_seconds()
        try:
            with self._bar:
                self._supervise() if self._job.is_compiled else self._work(self._workers[0])
        finally:
            for worker in self._workers:
                if worker not in self._running:
                    worker.close()
        if self._errors:
            raise self._errors[min(self._errors)]
        if any(record.coarse for worker in self._workers for record in worker.records):
            message = (
                f"Events of {self._job.resolved.process.name} came about as fast as the clock can tell times apart, "
                "which biases how many there are. Choose a `start` nearer to them."
            )
            warnings.warn(message, PointsimWarning, stacklevel=4)
        return sorted(self._chunks, key=lambda chunk: chunk.first)
