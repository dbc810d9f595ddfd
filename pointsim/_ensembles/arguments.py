"""The arguments of `simulate` that `sweep` and `summarize` pass on, checked and sorted by their use."""

import inspect
import math
import secrets
from collections.abc import Mapping
from typing import Any, NamedTuple

from pointsim._errors import InputError, suggest
from pointsim._run.job import KEPT, RunArguments, resolve_arguments
from pointsim._run.local import AnyJob, cores, new_job
from pointsim._run.simulate import simulate
from pointsim._spec.arguments import time_limit, whole

_DEFAULTS = {name: each.default for name, each in inspect.signature(simulate).parameters.items() if name != "process"}
_MODEL = [name for name in inspect.signature(resolve_arguments).parameters if name in _DEFAULTS]


class Arguments(NamedTuple):
    model: dict[str, Any]  # for `resolve_arguments`, with the seed drawn
    kept: dict[str, Any]
    runs: int
    first_run: int
    workers: int | None
    executor: Any
    progress: bool | None
    timeout: float | None

    @classmethod
    def of(cls, caller: str, runs: int, options: Mapping[str, Any]) -> "Arguments":
        for name in options.keys() - _DEFAULTS:
            raise InputError(f"{caller} has no argument '{name}'.{suggest(name, _DEFAULTS)}")
        given = {**_DEFAULTS, **options}
        given["seed"] = secrets.randbits(63) if given["seed"] is None else whole(given["seed"], "seed", 0)
        return cls(
            {name: given[name] for name in _MODEL},
            {name: given[name] for name in KEPT},
            whole(runs, "runs", 1),
            whole(given["first_run"], "first_run", 0),
            None if given["workers"] is None else whole(given["workers"], "workers", 1),
            given["executor"],
            given["progress"],
            time_limit(given["timeout"]),
        )

    @property
    def threads(self) -> int:
        return self.workers or cores()

    def threads_for_each(self, at_once: int) -> int:
        """The threads of one piece, where so many pieces run side by side on this machine."""
        return math.ceil(self.threads / at_once) if self.executor is None else self.workers or 1

    def job(self, resolved: RunArguments, runs: int) -> AnyJob:
        return new_job(resolved, runs, self.first_run, *(self.kept[name] for name in KEPT))
