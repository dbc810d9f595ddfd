"""How time and memory grow with the size of a model."""

from functools import partial

import pointsim as ps
from pointsim_studies.benchmarks.measuring import in_fresh_process
from pointsim_studies.benchmarks.workloads import SIZED, run_once

from .common import SAMPLERS, Timed, warm


class _Growth(Timed):
    """asv leaves out a class whose name starts with an underscore."""

    param_names = ("size", "sampler")

    def setup(self, size, sampler):
        self.process, self.sampler = SIZED[type(self).__name__.lower()](size), sampler.format(size=size)
        self.call = warm(self.process, self.sampler)

    def time_simulate(self, size, sampler):
        self.call()

    def track_peak_memory(self, size, sampler):
        """In a process of its own, since asv's `peakmem` would count the compiling."""
        return in_fresh_process(partial(run_once, self.process, sampler=self.sampler)).peak

    track_peak_memory.unit = "bytes"


class Nodes(_Growth):
    params = ([100, 1000, 10_000, 100_000], SAMPLERS)


class Reactions(_Growth):
    params = ([10, 100, 1000, 10_000], SAMPLERS)


class Individuals(_Growth):
    params = ([1000, 10_000, 100_000, 1_000_000], SAMPLERS)


class Events(_Growth):
    params = ([10_000, 100_000, 1_000_000, 10_000_000], SAMPLERS)


class Particles(_Growth):
    params = ([100, 1000, 10_000, 100_000], ["moran:n_min={size},n_max={size}", "fleming_viot"])


class Runs(Timed):
    params, param_names = ([1000, 10_000, 100_000], [1, 2]), ("runs", "workers")

    def setup(self, runs, workers):
        self.process = ps.load("sir")
        self.time_summarize(2, workers)

    def time_simulate(self, runs, workers):
        ps.simulate(self.process, runs=runs, seed=1, workers=workers, progress=False)

    def time_summarize(self, runs, workers):
        ps.summarize(self.process, runs=runs, seed=1, workers=workers, progress=False)
