"""Populations as demographers and actuaries read them: who is alive, age pyramids, death rates and forecasts.

`source` is the result of a simulation, or a table of individuals (a DataFrame or a path) with the columns `birth`
and `death`, and optionally `entry`, `out` and `cause`. An individual is observed from the latest of its birth, its
entry and the start of the run, up to its death or exit or the end of the run. Counts are summed over runs unless
`by` includes "run".
"""

from pointsim.demography._histories import life_histories, population_at
from pointsim.demography._lee_carter import LeeCarter, lee_carter
from pointsim.demography._lexis import death_table, exposure_table
from pointsim.demography._picture import plot_pyramid
from pointsim.demography._pyramids import age_pyramid, sample_pyramid

__all__ = [
    "LeeCarter",
    "age_pyramid",
    "death_table",
    "exposure_table",
    "lee_carter",
    "life_histories",
    "plot_pyramid",
    "population_at",
    "sample_pyramid",
]
