"""The stages that make a stay an Erlang law or a mixture of them, and the pace of each way out of a stage.

A pace multiplies the rate at which one individual left the count before it was split, so the mean stay is kept.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pointsim._errors import InputError
from pointsim._limits import check
from pointsim._spec import fields
from pointsim._spec.printer import to_text
from pointsim._spec.process import Process
from pointsim._spec.static import scalar
from pointsim._spec.tree import ONE, Expr, Number, Ref, op, product, total


class Sojourn(NamedTuple):
    stages: list[str]  # what each adds to the count's name. Everyone enters the first
    steps: list[tuple[str, str, Expr]]  # from, to and pace
    ends: dict[str, Expr]  # the stages in which a stay can end, with the pace
    parameters: dict[str, str]  # those that the paces read


def sojourn(process: Process, count: str, stages: Any, weights: Any, relative_means: Any) -> Sojourn:
    """The arguments are those of `erlang`."""
    lengths = list(stages) if _is_list(stages) else [stages]
    if not lengths or not all(fields.is_number(each) and each >= 1 and each % 1 == 0 for each in lengths):
        raise InputError(f"stages must be a whole number from 1, or a list with one for each branch, not {stages!r}.")
    lengths = [int(each) for each in lengths]
    check("expression_size", sum(lengths), f"'{count}' would be a sum of {sum(lengths)} stages")
    shares, share_values = _by_branch(process, weights, "weights", len(lengths))
    means, mean_values = _by_branch(process, relative_means, "relative_means", len(lengths))
    if min(share_values) < 0 or not any(share_values):
        raise InputError(f"weights must be 0 or more, and not all 0, but they are {share_values}.")
    if min(mean_values) <= 0:
        raise InputError(f"relative_means must be positive, but they are {mean_values}.")
    return _series(lengths[0]) if len(lengths) == 1 else _parallel(count, lengths, shares, means)


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", None) == 1


def _by_branch(process: Process, given: Any, name: str, branches: int) -> tuple[list[Expr], list[float]]:
    """Expressions of parameters, and their values now."""
    if given is None:
        return [ONE] * branches, [1.0] * branches
    if not _is_list(given) or len(given) != branches:
        raise InputError(f"{name} must be a list with an entry for each of the {branches} in stages, not {given!r}.")
    trees = [fields.expression(each, process._structure.scope.static, name) for each in given]
    values = [float(scalar(tree, process.parameters, name)) for tree in trees]
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be finite, but they are {values}.")
    return trees, values


def _series(length: int) -> Sojourn:
    stages, pace = [str(k + 1) for k in range(length)], Number(float(length))
    return Sojourn(stages, [(stage, later, pace) for stage, later in pairwise(stages)], {stages[-1]: pace}, {})


def _parallel(count: str, lengths: list[int], weights: list[Expr], means: list[Expr]) -> Sojourn:
    """Branches in parallel, behind one stage `0` that has the pace of the quickest.

    An exponential wait at pace p is a wait at a greater pace q and then, with chance 1 - p / q, another at pace p.
    So stage 0 stands for all or part of each branch's first stage, and the branch is chosen on leaving it. Arrivals
    and initial counts then need no draw, and every sampler of counts runs the result, `ode` included.
    """
    numbers = range(1, len(lengths) + 1)
    shares, paces = ([Ref("parameter", f"{count}_{word}_{m}") for m in numbers] for word in ("share", "pace"))
    quickest, mean = Ref("parameter", f"{count}_pace_0"), total(map(product, zip(shares, means, strict=True)))
    made = Sojourn(["0"], [], {}, {quickest.name: to_text(op("max", *paces))})
    at_once = []
    for m, length, weight, own_mean, share, pace in zip(numbers, lengths, weights, means, shares, paces, strict=True):
        made.parameters[share.name] = to_text(op("div", weight, total(weights)))
        made.parameters[pace.name] = to_text(op("div", product([Number(float(length)), mean]), own_mean))
        stages = [f"{m}_{k + 1}" for k in range(length)]
        made.stages.extend(stages)
        made.steps.append(("0", stages[0], product([share, total([quickest, op("neg", pace)])])))
        if length > 1:
            made.steps.append(("0", stages[1], product([share, pace])))
        else:
            at_once.append(product([share, pace]))
        made.steps.extend((stage, later, pace) for stage, later in pairwise(stages))
        made.ends[stages[-1]] = pace
    return made._replace(ends={"0": total(at_once), **made.ends}) if at_once else made
