"""Each sampler on each model of the catalogue that it accepts."""

from .common import MODELS, SAMPLERS, Timed, skip, warm, workload


class Catalogue(Timed):
    params, param_names = (MODELS, SAMPLERS), ("model", "sampler")

    def setup(self, model, sampler):
        process, runs = workload(model)
        self.call = warm(process, sampler, runs=runs)

    def time_simulate(self, model, sampler):
        self.call()


class Acceptance:
    params, param_names, unit = (MODELS, SAMPLERS), ("model", "sampler"), "events / proposals"

    def setup(self, model, sampler):
        process, runs = workload(model)
        self.runs = warm(process, sampler, runs=runs)().runs
        if not self.runs["proposals"].any():
            skip(f"{sampler} makes no proposals")

    def track_acceptance(self, model, sampler):
        return float(self.runs["events"].sum() / self.runs["proposals"].sum())
