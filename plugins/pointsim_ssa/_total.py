"""A running total that knows when rounding may have spoilt it, as when a huge rate comes and goes."""

from pointsim import sdk

_MOST_WEAR = 1e7  # each addition errs by 1e-16 of its result, so the total is good to 1e-9


def new_total() -> sdk.Struct:
    return sdk.Struct(value=0.0, wear=0.0)


@sdk.kernel
def set_total(total: sdk.Struct, value: float) -> None:
    total.value = total.wear = abs(value)  # never -0, which would make a wait negative


@sdk.kernel
def add_to_total(total: sdk.Struct, change: float) -> None:
    total.value += change
    total.wear += abs(total.value)


@sdk.kernel
def is_worn(total: sdk.Struct) -> bool:
    """Whether it is time to add the terms up afresh."""
    return not total.wear <= _MOST_WEAR * total.value


@sdk.kernel(inline=False)
def resum(total: sdk.Struct, terms: sdk.Floats, size: int) -> None:
    value = 0.0
    for k in range(size):
        value += terms[k]
    set_total(total, value)


@sdk.kernel
def summed(total: sdk.Struct, terms: sdk.Floats, size: int) -> float:
    """The total of the terms, added up afresh if need be."""
    if sdk.unlikely(is_worn(total)):
        resum(total, terms, size)
    return total.value
