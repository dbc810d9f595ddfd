"""The population at one time, and each individual over time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pointsim._errors import InputError
from pointsim.demography._lives import (
    Lives,
    check_names,
    check_result,
    finite,
    from_result,
    from_table,
    is_result,
    read_lives,
)
from pointsim.demography._spells import cut


def _snapshot(result: Any, time: float) -> Lives | None:
    """The living as they were saved at that time, if they were."""
    try:
        saved = result.snapshots
    except InputError:
        return None
    times = np.asarray(result.save_at)
    close = times[np.isclose(times, time, rtol=1e-12, atol=0)]
    if not len(close):
        return None
    table = saved[saved["time"] == close[0]].assign(death=np.nan).reset_index(drop=True)
    moment = np.full(len(table), time)
    return Lives(table, moment, moment, list(result.process._structure.population.traits))


def lives_at(source: Any, time: float) -> Lives:
    """Lives from which the population at that time can be told."""
    if not is_result(source):
        return from_table(source, time)
    check_result(source)
    start, ends = source.process.start, source.runs["end_time"]
    if not start <= time <= ends.max():
        raise InputError(f"The time {time:g} is outside the simulation, which ran from {start:g} to {ends.max():g}.")
    if saved := _snapshot(source, time):
        return saved
    if (ends > time).any():
        if not source._kept_everyone:
            hint = "keep_population='all', or with snapshots=True and that time in save_at"
            raise InputError(f"The result does not say who lived at the time {time:g}. Simulate with {hint}.")
        return from_result(source)
    return replace(from_result(source), changes=None, moving=())  # at the end, traits are as last held


def living(lives: Lives, time: float, columns: Sequence[str]) -> pd.DataFrame:
    spells, table = cut(lives, columns), lives.table
    censored = spells.last & np.isnan(table["death"].to_numpy())[spells.row]
    now = (spells.start <= time) & ((time < spells.stop) | (censored & (time == spells.stop)))
    found = table[[name for name in ("run", "id", "birth") if name in table]].take(spells.row[now])
    found = found.assign(age=time - found["birth"], **{name: spells.columns[name].array[now] for name in columns})
    found.insert(int("run" in found), "time", time)
    return found.reset_index(drop=True)


def population_at(source: Any, time: float) -> pd.DataFrame:
    """Everyone alive at `time`, with the traits they had then: run, time, id, birth, age and the traits.

    An event at that very time has happened. A run that stopped earlier has no rows. The rows of one run can be the
    initial population of another that starts at `time`.

    Args:
        source: A `Result`, or a table with the columns of `result.population`.
        time: The time.

    Returns:
        A DataFrame with a row for each of the living.

    Raises:
        InputError: If the time is outside the simulation, or the result did not keep who lived then.

    >>> people = {"birth": [-30.5, -70.0], "death": [None, 4.0], "smoker": [False, True]}
    >>> demography.population_at(people, 5)["age"].tolist()
    [35.5]
    """
    time = finite(time, "time")
    lives = lives_at(source, time)
    return living(lives, time, lives.traits)


def life_histories(source: Any) -> pd.DataFrame:
    """A row for each spell of a life during which no trait changed: run, id, birth, start, stop, event, the traits.

    `event` is what ended the spell, and is missing if the individual was alive when observation ended. Traits that
    move between events are left out. Where a plain table gives no `cause`, the event is "death" or "exit".

    Args:
        source: A `Result`, or a table with the columns of `result.population`.

    Returns:
        A DataFrame of the spells.

    Raises:
        InputError: If the result did not keep everyone, or a trait has the name of one of those columns.

    >>> people = {"birth": [-30.5, -70.0], "death": [None, 4.0], "smoker": [False, True]}
    >>> demography.life_histories(people)["event"].tolist()
    [nan, 'death']
    """
    lives = read_lives(source)
    table, spells = lives.table, cut(lives, [name for name in lives.traits if name not in lives.moving])
    check_names(list(spells.columns), ("start", "stop", "event"))
    causes = pd.Categorical.from_codes(np.where(table["death"].isna(), -1, table["out"]), ["death", "exit"])
    if "cause" in table:
        given = pd.Categorical(table["cause"])
        unnamed = causes[given.isna()].remove_unused_categories()
        causes = given.add_categories(unnamed.categories.difference(given.categories))
        causes[given.isna()] = np.asarray(unnamed)
    swaps = pd.Categorical(spells.events)
    names = pd.Index([*causes.categories, *swaps.categories]).unique()
    codes = causes.set_categories(names).codes[spells.row]
    codes[~spells.last] = swaps.set_categories(names).codes
    found = table[[name for name in ("run", "id", "birth") if name in table]].take(spells.row).reset_index(drop=True)
    found = found.assign(start=spells.start, stop=spells.stop, event=pd.Categorical.from_codes(codes, names))
    return pd.concat([found, spells.columns.reset_index(drop=True)], axis=1)
