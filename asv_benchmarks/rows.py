"""The rows of `pointsim benchmark`, and the suites of `pointsim study`, so that their figures have a history."""

import os
from pathlib import Path

import pointsim as ps
from pointsim_studies.benchmarks import figures, targets
from pointsim_studies.suites import SUITES

from .common import skip


def _path(variable):
    return Path(os.environ[variable]) if os.environ.get(variable) else None


class Rows:
    """Those against C need POINTSIM_YARDSTICK, the program's path, and those on published files POINTSIM_DATA."""

    params, param_names, timeout = [each.name for each in targets.TARGETS], ("row",), 600

    def setup(self, name):
        (target,) = (each for each in targets.TARGETS if each.name == name)
        self.row = targets.measure(target, figures.Bench(False, _path("POINTSIM_YARDSTICK"), _path("POINTSIM_DATA")))
        if self.row.outcome == "skipped":
            skip(self.row.detail)

    def track_figure(self, name):
        assert self.row.measured is not None, self.row.detail
        return self.row.measured


class Suites:
    params, param_names, timeout, unit = list(SUITES), ("suite",), 1800, "seconds"

    def track_best_times(self, suite):
        """The geometric mean, over the suite's models and sizes, of the time of the quickest sampler."""
        table = ps.study(suite, seed=1, budget=0.3, validate=False, error=False).table
        best = table[table["rank"] == 1].drop_duplicates(
            list(table.columns[: table.columns.get_loc("status")].drop("sampler"))
        )
        return float(best["seconds"].prod() ** (1 / len(best)))
