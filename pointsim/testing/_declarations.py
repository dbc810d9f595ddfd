"""Checks on what a sampler says of itself."""

from pointsim._errors import Unsupported
from pointsim._registry import registry
from pointsim._registry.sampler import split_spec
from pointsim._spec.process import Process
from pointsim.testing._candidate import Candidate
from pointsim.testing._cases import conversion


def attributes(candidate: Candidate) -> None:
    """It has a name, a line on when it wins and a citation, and says whether it is exact and whether it is weighted."""
    for name, kind in (("name", str), ("wins", str), ("citation", str), ("exact", bool), ("weighted", bool)):
        value = getattr(type(candidate.sampler), name, None)
        wanted = "some text" if kind is str else "True or False"
        candidate.require(
            isinstance(value, kind) and value != "", None, f"the class attribute {name} must be {wanted}."
        )


def options(candidate: Candidate) -> None:
    """Its string gives the same sampler back, so that a result, which records that string, can be repeated."""
    sampler = candidate.sampler
    name, given = split_spec(str(sampler))
    rebuilt = type(sampler)(**given)
    candidate.require(name == sampler.name and rebuilt == sampler, None, "its string does not give the same options.")


def _answer(candidate: Candidate, process: Process) -> object:
    try:
        return candidate.sampler.declines(process)
    except Unsupported as error:
        return str(error)


def refusals(candidate: Candidate) -> None:
    """`declines` gives a reason or None, what it declines is refused with that reason, and what it accepts runs."""
    for process in (*(case.process for case in candidate.cases), conversion("at", "when", "stop")):
        reason = _answer(candidate, process)
        is_reason = reason is None or (isinstance(reason, str) and bool(reason.strip()))
        candidate.require(is_reason, process, f"declines must return a reason or None, not {reason!r}.")
        candidate.require(_answer(candidate, process) == reason, process, "declines changes its answer.")
        reason = registry.refusal(candidate.sampler, process)
        try:
            candidate.run(process, runs=1)
        except Unsupported as error:
            candidate.require(reason is not None, process, f"declines accepts it, but the run is refused: {error}")
            candidate.require(str(reason).rstrip(".") in str(error), process, f"the refusal hides the reason: {error}")
        else:
            candidate.require(reason is None, process, "it runs a process that it declines.")
    candidate.require(
        any(candidate.accepts(case.process) for case in candidate.cases),
        None,
        "it declines every model, so nothing was checked. Pass models=[...] with some that it runs.",
    )
