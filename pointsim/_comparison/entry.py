"""A sampler's entry in a comparison or a study: what has been measured of it, and how its turn ended."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from pointsim._comparison.timing import Timing, Turns, in_rounds
from pointsim._comparison.trial import Plan, Stopped, WarmUp


class Entry:
    """`call(method, *arguments)` calls a method of its `Trial`, in whichever process that is, or raises `Stopped`.

    Whatever was measured before the turn ended stays, however it ended.
    """

    def __init__(self, call: Callable[..., Any], plan: Plan) -> None:
        self._call, self.plan = call, plan
        self.status, self.reason = "ran", ""
        self.warm: WarmUp | None = None
        self.timing = Timing()

    @classmethod
    def ended(cls, status: str, reason: str, plan: Plan) -> "Entry":
        """For a sampler that never gets a turn."""
        entry = cls(lambda *_: None, plan)
        entry.status, entry.reason = status, reason
        return entry

    def ask(self, work: str, method: str, *arguments: Any) -> Any:
        """The answer, or None if the turn has ended. `work` is what a timeout's reason calls it."""
        if self.status != "ran":
            return None
        try:
            return self._call(method, *arguments)
        except Stopped as stop:
            self.status, self.reason = stop.args
            if self.status == "timed out":
                allowed = f"the {self.plan.timeout or math.inf:g} s allowed"
                self.reason = f"{work} did not end within {allowed}. {self.reason or 'Raise timeout, or lower until.'}"
            return None

    def warm_up(self) -> None:
        self.warm = self.ask("One run", "warm_up")

    @property
    def compile_seconds(self) -> float:
        return self.warm.compile_seconds if self.warm else math.nan

    @property
    def best_timing(self) -> Timing:
        """That of the rounds, or until there are any, of the warm-up."""
        if self.timing.runs or self.warm is None:
            return self.timing
        batch = self.warm.batch
        work = {name: total / batch.runs for name, total in batch.work.items()}
        return Timing([batch.runs], [[batch.seconds]], work, batch.runs)

    @property
    def events_per_second(self) -> float:
        """In the warm-up."""
        return self.warm.batch.work["events"] / self.warm.batch.seconds if self.warm else math.nan

    def validate(self) -> Any:
        if self.warm is None or self.plan.level is None:
            return None
        return self.ask("Validation", "validate", self.events_per_second)

    def turns(self, fewest: int) -> Turns:
        assert self.warm is not None

        def run(first: int, runs: int) -> Any:
            return self.ask("The runs", "batch", first, runs)

        turns = Turns(run, self.warm.batch, self.plan.budget, fewest, self.plan.runs)
        self.timing = turns.timing
        return turns


def time_together(entries: Sequence[Entry], *, fewest_rounds: int) -> None:
    """Time those that are still running."""
    in_rounds([entry.turns(fewest_rounds) for entry in entries if entry.status == "ran"])
