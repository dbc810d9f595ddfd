"""The facts about a model that the core's kernels are compiled for."""

from typing import Any

from pointsim._jit.kernels import Flag


def _flag(name: str) -> Any:
    return Flag(name)


FIXED_CHANNELS: int = _flag("FIXED_CHANNELS")  # the number of channels if the code is unrolled, else 0
DENSE: bool = _flag("DENSE")  # in lanes: the fixed changes are written out cell by cell
FACTORS: int = _flag("FACTORS")  # the width of the table of rates
OFFSETS: bool = _flag("OFFSETS")  # whether a tabled rate may take one count twice
FLUXES: bool = _flag("FLUXES")  # the channels act as flows
VARYING: bool = _flag("VARYING")  # some rate changes between events
VARYING_PROCESS: bool = _flag("VARYING_PROCESS")  # and it is not an individual's
ALL_VARYING: bool = _flag("ALL_VARYING")
USER_WINDOWS: bool = _flag("USER_WINDOWS")
PARTIAL: bool = _flag("PARTIAL")  # some rate may turn wrong between events in a way that its bounds would not show
CANCELS: bool = _flag("CANCELS")  # rounding, or the solver's error, may take some rate below zero
FLOWS: bool = _flag("FLOWS")
COUPLED: bool = _flag("COUPLED")  # some flow must be brought up to date before an event changes what it reads
SOLVER: bool = _flag("SOLVER")
BRACKETS: bool = _flag("BRACKETS")  # some rate varies with the integrated cells alone
SWITCHES: bool = _flag("SWITCHES")  # an integrated flow depends on the time in a way that a solver could step over
FIXED_SWITCHES: bool = _flag("FIXED_SWITCHES")  # and no event moves those times
THRESHOLDS: bool = _flag("THRESHOLDS")  # the same, as the integrated cells pass some values
FLOW_INDICES: bool = _flag("FLOW_INDICES")  # an integrated flow has an index or a loop
FLOWS_SEE_POPULATION: bool = _flag("FLOWS_SEE_POPULATION")
HISTORIES: int = _flag("HISTORIES")  # the number of memories that keep every past event
POWER_LAWS: bool = _flag("POWER_LAWS")  # the kernel of one of them is a sum of power laws
SCHEDULED: bool = _flag("SCHEDULED")
TRIGGERS: bool = _flag("TRIGGERS")
WATCHED: bool = _flag("WATCHED")  # some condition can change between events
DELAYS: bool = _flag("DELAYS")
PENDING_WIDTH: int = _flag("PENDING_WIDTH")  # of a row in the queue of delayed events
TIMERS: int = _flag("TIMERS")  # the number of triggers that each individual has
TIMER_COLUMN: int = _flag("TIMER_COLUMN")  # the first that they take in an individual's row
TIMERS_READ_SOLVER: bool = _flag("TIMERS_READ_SOLVER")
TIMERS_SEE_POPULATION: bool = _flag("TIMERS_SEE_POPULATION")
ENTERED: int = _flag("ENTERED")  # the column of `self.entry`, or 0 if nothing reads it
KERNEL_MARKS: int = _flag("KERNEL_MARKS")  # the marks that are kept with each past event
RESUMABLE: bool = _flag("RESUMABLE")  # a run leaves all that its future depends on
RESUMED: bool = _flag("RESUMED")  # a run begins from that
MARKS: int = _flag("MARKS")
OUTPUTS: bool = _flag("OUTPUTS")
SETUP: bool = _flag("SETUP")
POPULATION: bool = _flag("POPULATION")
TRAITS: int = _flag("TRAITS")
WIDTH: int = _flag("WIDTH")  # of an individual's row
CENSUS: int = _flag("CENSUS")  # the column of the census trait, or 0
MOVING: bool = _flag("MOVING")
DIFFUSING: bool = _flag("DIFFUSING")
CHANGES: bool = _flag("CHANGES")  # a living individual's row can change
PAIRS: bool = _flag("PAIRS")
INDIVIDUAL_RATES: bool = _flag("INDIVIDUAL_RATES")
OWN_VARYING: bool = _flag("OWN_VARYING")  # some individual's own rate changes between events
LIFETIMES: bool = _flag("LIFETIMES")  # an individual can fall due: max_age, a boundary, a trigger or the end of a step
DUES: bool = _flag("DUES")  # and the core, not the sampler, keeps those times
SEPARATE: bool = _flag("SEPARATE")  # lives are simulated one after another, so the clock can go back
WEIGHTED: bool = _flag("WEIGHTED")
