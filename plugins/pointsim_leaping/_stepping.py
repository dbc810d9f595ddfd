"""What the samplers share that take a fixed `step`, or else choose their steps by a `tolerance`."""

import math

import numpy as np

from pointsim import sdk

TOO_MANY_STEPS = (
    "it has taken {value:g} steps, past the limit on events. Take a longer step, or raise the limit with "
    "`with pointsim.limits(events=...)` or `--limit events=...`."
)


def check_steps(name: str, step: float | None, tolerance: float, default: float) -> None:
    if step is not None and not 0 < step < math.inf:
        raise sdk.InputError(f"{name}: step must be a positive number, not {step:g}.")
    if not 1e-9 <= tolerance < 1:
        raise sdk.InputError(f"{name}: tolerance must lie between 1e-9 and 1, not {tolerance:g}.")
    if step is not None and tolerance != default:
        raise sdk.InputError(f"{name}: give a step, or a tolerance from which to choose steps, but not both.")


def beyond_reactions(process: sdk.Process) -> str | None:
    """Why a process of counts is more than fixed changes, at rates that the state alone sets."""
    facts = sdk.facts(process)
    if facts.has_flows or facts.has_memories:
        return "the process has flows or memories"
    if facts.has_triggers:
        return "a step could pass over the moment of a trigger or of `stop`"
    return facts.varying_rate or facts.irregular_effect


@sdk.kernel
def count_step(model: sdk.Struct) -> None:
    """The sampler's first counter is of its steps, and its first error is `TOO_MANY_STEPS`."""
    model.counters[0] += 1
    if model.counters[0] > model.event_limit:
        sdk.fail(model, 0, model.counters[0])


def new_drifts(plan: sdk.Plan, unread_only: bool) -> sdk.Struct:
    """For each cell that `limit_by_drift` is to look after, the channels that change it."""
    changes, is_read = plan.changes, np.bincount(plan.reads.columns, minlength=plan.cells) > 0
    kept = np.flatnonzero(~is_read[changes.columns] | (not unread_only))
    kept = kept[np.argsort(changes.columns[kept], kind="stable")]
    cells, starts = np.unique(changes.columns[kept], return_index=True)
    return sdk.Struct(
        size=len(cells),
        cells=cells.astype(np.int64),
        starts=np.append(starts, len(kept)).astype(np.int64),
        channels=changes.rows[kept].astype(np.int64),
        amounts=changes.values[kept],
    )


@sdk.kernel
def limit_by_drift(model: sdk.Struct, drifts: sdk.Struct, rates: sdk.Floats, tolerance: float) -> float:
    """The time in which some cell drifts by the tolerance, or by one firing if that is more.

    A save inside a step shows the step's start. This keeps that error small, however far off `until` is.
    """
    longest = math.inf
    for i in range(drifts.size):
        drift, allowed = 0.0, tolerance * abs(model.x[drifts.cells[i]])
        for k in range(drifts.starts[i], drifts.starts[i + 1]):
            drift += drifts.amounts[k] * rates[drifts.channels[k]]
            allowed = max(allowed, abs(drifts.amounts[k]))
        if drift != 0.0:
            longest = min(longest, allowed / abs(drift))
    return longest
