"""The cost of starting: with an empty cache, with a full one, and in a process that is already running."""

import pointsim as ps
from pointsim_studies.benchmarks.measuring import command, empty_cache

from .common import MODELS, SAMPLERS, Timed, skip, warm


def _first_event(model, sampler):
    """The arguments of a command that loads and compiles a model, and then does next to nothing."""
    process = ps.load(model)
    if process.until is None:
        skip(f"{model} has no end time")
    until = process.start + (process.until - process.start) / 1e6
    warm(process, sampler, until=until)
    return "simulate", model, "--sampler", sampler, "--until", repr(until)


class _Start(Timed):
    repeat = 3

    def time_cold(self, _):
        with empty_cache() as cache:
            command(*self.arguments, cache=cache)(0)

    def time_cached(self, _):
        command(*self.arguments)(0)


class BySampler(_Start):
    params, param_names = (SAMPLERS,), ("sampler",)

    def setup(self, sampler):
        self.arguments = _first_event("two_type", sampler)


class ByModel(_Start):
    params, param_names = (MODELS,), ("model",)

    def setup(self, model):
        self.arguments = _first_event(model, "auto")


class Overhead:
    def setup(self):
        self.call = warm(ps.load("decay"), "auto")

    def time_help(self):
        command("--help")(0)

    def time_warm_call(self):
        self.call()

    def time_warm_call_with_states(self):
        return self.call().states
