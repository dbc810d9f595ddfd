"""Tau-leaping, or Poisson Simulation: one draw for each flow in each step."""

import math
from typing import Any

from pointsim import sdk
from pointsim_leaping import _adaptive, _fixed
from pointsim_leaping._control import new_control
from pointsim_leaping._leap import new_leap

_TOLERANCE = 0.03  # the value in Cao, Gillespie and Petzold's examples
_FEWEST_LEAPS = 100  # over the whole run, at that tolerance. A count that no rate reads sets no other limit


class TauLeap(sdk.Sampler):
    """Rates are frozen for a step, in which each channel fires a Poisson number of times.

    With `step`, every step has that length. Without it, each is as long as keeps the rates within the relative
    `tolerance`, and low counts move by exact events. The bias is in proportion to the step, or to the tolerance.
    """

    name = "tau_leap"
    wins = "Large counts, where a small bias is acceptable: the cost does not grow with the population."
    citation = "Gustafsson and Sternad (2007), Math. Biosci. 209, 361; Cao, Gillespie and Petzold (2006)"
    exact = False
    counters = ("leaps",)
    errors = (_fixed.TOO_MANY_STEPS,)

    step: float | None = None  # type: ignore[misc]
    tolerance: float = _TOLERANCE

    def check(self) -> None:
        if self.step is not None and not 0 < self.step < math.inf:
            raise sdk.InputError(f"tau_leap: step must be a positive number, not {self.step:g}.")
        if not 1e-9 <= self.tolerance < 1:
            raise sdk.InputError(f"tau_leap: tolerance must lie between 1e-9 and 1, not {self.tolerance:g}.")
        if self.step is not None and self.tolerance != _TOLERANCE:
            raise sdk.InputError("tau_leap: give a step, or a tolerance from which to choose steps, but not both.")

    def declines(self, process: sdk.Process) -> str | None:
        reason = sdk.facts(process).unbounded_rate if self.step is None else None
        return reason and f"{reason}, or tau_leap a `step`"

    def prepare(self, process: sdk.Process) -> sdk.Conversion:
        return sdk.as_counts(process)

    def kernels(self) -> tuple[Any, Any, Any]:
        method = _adaptive if self.step is None else _fixed
        return method.start, method.start, method.step

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        process, facts = plan.process, sdk.facts(plan.process)
        shared = {
            "rates": sdk.zeros(plan.channels + 1),
            "leap": new_leap(plan),
            "singly": facts.equality_trigger is not None,  # a leap could jump over it
        }
        if self.step is not None:
            return sdk.Struct(**shared, spacing=self.step, has_triggers=facts.has_triggers, end=0.0, total=0.0)
        leaps = _FEWEST_LEAPS * math.ceil(_TOLERANCE / self.tolerance)
        spacing = ((process.until or 0.0) - process.start) / leaps
        return sdk.Struct(**shared, spacing=spacing, control=new_control(plan, self.tolerance), exact_left=0)
