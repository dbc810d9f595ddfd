"""rebop, GillesPy2 and tick beside `auto`, on each model that they can take, where they are installed."""

import pointsim as ps
from pointsim_studies.benchmarks.figures import PEERS

from .common import MODELS, Timed, skip, warm, workload


class Peers(Timed):
    params, param_names = (MODELS, ["pointsim", *PEERS]), ("model", "simulator")

    def setup(self, model, simulator):
        process, runs = workload(model)
        if simulator != "pointsim" and simulator not in ps.samplers().index:
            skip(f"{simulator} is not installed")
        call = warm(process, "auto" if simulator == "pointsim" else simulator, runs=runs)
        self.call = lambda: call().to_array()

    def time_simulate(self, model, simulator):
        self.call()
