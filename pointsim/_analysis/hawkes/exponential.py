"""A process as a linear Hawkes process with one exponential kernel, which is the form that other simulators take."""

from typing import NamedTuple

import numpy as np

from pointsim._analysis.forms import exponentials, is_static
from pointsim._analysis.hawkes.linear import Excitation, linear_form
from pointsim._analysis.mass_action import check_uninterrupted
from pointsim._errors import Unsupported
from pointsim._spec.process import Process
from pointsim._spec.static import column
from pointsim._spec.tree import ONE, is_random
from pointsim._spec.types import Floats


class ExponentialHawkes(NamedTuple):
    """A node for each channel. The kernel from j to i is `adjacency[i, j] * decay * exp(-decay * lag)`.

    Attributes:
        baseline: The constant part of each node's rate.
        adjacency: The mean number of events of i that one of j causes.
        decay: The rate at which the kernels decay.
    """

    baseline: Floats
    adjacency: Floats
    decay: float


def _kernel(process: Process, excitation: Excitation) -> tuple[float, Floats]:
    """Its height, and the decay of each link."""
    if excitation.source is None or excitation.scale != ONE:
        raise Unsupported(f"{excitation.name} starts above zero, or is scaled by marks")
    if excitation.kernel is None:
        assert excitation.decays is not None
        return 1.0, excitation.decays
    terms = exponentials(excitation.kernel)
    if terms is None or len(terms) != 1:
        raise Unsupported(f"the kernel of {excitation.name} is not one exponential")
    height, growth = (process._values.number(each, excitation.name) for each in terms[0])
    return height, np.array([-growth])


def exponential_hawkes(process: Process) -> ExponentialHawkes:
    """A process as a linear Hawkes process with exponential kernels, fixed baselines and no inhibition.

    Args:
        process: Any process.

    Returns:
        An `ExponentialHawkes`.

    Raises:
        Unsupported: If it is not of that form, with the reason.

    >>> linear.exponential_hawkes(ps.hawkes(baseline=1, adjacency=0.5, decay=2)).baseline
    array([1.])
    """
    check_uninterrupted(process)
    form, values, events = linear_form(process), process._values, process._structure.events
    if form is None or not all(is_static(base, {*values.members[name].locals}) for name, base in form.bases.items()):
        raise Unsupported("it is not a linear Hawkes process with fixed baselines")
    for event in (each for each in events.values() if each.marks or is_random(*each.statements)):
        raise Unsupported(f"'{event.name}' has marks, or draws in its effect")
    sizes = [values.size(name) for name in events]
    first = dict(zip(events, np.cumsum([0, *sizes]), strict=False))
    baseline = np.concatenate(
        [[], *(column(form.bases[name], values.parameters, values.members[name]) for name in events)]
    )
    excitations = [each for each in form.excitations if each.weights.any()]
    kernels = [_kernel(process, each) for each in excitations]
    decays = np.concatenate([[], *(each for _, each in kernels)])
    if not (decay := float(decays[0]) if len(decays) else 1.0) > 0 or not np.allclose(decays, decay, 1e-12, 0):
        raise Unsupported("its kernels do not all decay at one rate")
    adjacency = np.zeros((sum(sizes),) * 2)
    for each, (height, _) in zip(excitations, kernels, strict=True):
        places = first[each.target] + each.targets, first[each.source or ""] + each.sources
        np.add.at(adjacency, places, each.weights * height / decay)
    if not all(((each >= 0) & np.isfinite(each)).all() for each in (baseline, adjacency)):
        raise Unsupported("a baseline or a weight is negative or infinite")
    return ExponentialHawkes(baseline, adjacency, decay)
