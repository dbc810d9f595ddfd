"""rebop, GillesPy2 and tick beside `auto`, on each model that they can take, where they are installed."""

from functools import partial

import pointsim as ps
from pointsim_studies.benchmarks.peers import PEERS

from .common import MODELS, Timed, skip, warm, workload


class Peers(Timed):
    params, param_names = (MODELS, ["pointsim", *PEERS]), ("model", "simulator")

    def setup(self, model, simulator):
        process, runs = workload(model)
        if simulator == "pointsim":
            call = warm(process, "auto", runs=runs)
            self.call = lambda: call().to_array()
            return
        try:
            self.call = partial(PEERS[simulator](process).run, runs, 1)
        except ps.Unsupported as reason:
            skip(str(reason))

    def time_simulate(self, model, simulator):
        self.call()
