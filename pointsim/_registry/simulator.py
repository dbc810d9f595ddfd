"""`Simulator`: what a plugin defines to make whole runs by its own means."""

from collections.abc import Sequence
from typing import Any, ClassVar

from pointsim._registry.sampler import Sampler
from pointsim._spec.process import Process
from pointsim._spec.types import Floats


def state_columns(process: Process) -> list[str]:
    """The columns of a process's states, in order: each count and variable, each output, then `alive` if it applies.

    Args:
        process: Any process.

    Returns:
        The names. It raises nothing.

    >>> sdk.state_columns(ps.load("sir"))
    ['S', 'I', 'R']
    """
    return process._values.state_columns + ["alive"] * (process._structure.population is not None)


class Simulator(Sampler):
    """A whole run at a time, by another library or a program in another language. `auto` never picks one.

    Subclass it, and define `build` and either `run` or `run_many`. Its `name`, options, `exact` and `declines` are as
    for a `Sampler`. It must decline whatever it would leave out of a process. Calls to one class never overlap.

    Attributes:
        batch: The most runs that one call of `run_many` makes. It is part of what a seed means.
        even_saves: True if it can save only at even times from the start. It is then given such a grid.
    """

    batch: ClassVar[int] = 100  # the most runs that one call of `run_many` makes. It is part of what a seed means
    even_saves: ClassVar[bool] = False  # `save_at` must be even and begin at the start, so it is given a grid that is

    def build(self, process: Process) -> Any:
        """Whatever the runs of a process need. It counts as compiling. Raise `Unsupported` to decline after all.

        Args:
            process: One that it accepts.
        """
        return process

    def run(self, built: Any, save_at: Floats, seed: int) -> Any:
        """Make one run.

        Args:
            built: What `build` gave.
            save_at: The times at which the state is wanted.
            seed: A whole number from 1 to 2**31 - 1.

        Returns:
            The states: an array of save times by `state_columns`, or a table with those names. Rows after a `stop` are
                NaN. Or a pair of the states and a table of the run's events, as `validate_events` takes it. In such a
                pair the states may be None, and are then worked out from the events, outside the timing.
        """
        raise NotImplementedError

    def run_many(self, built: Any, save_at: Floats, seed: int, runs: int) -> Sequence[Any]:
        """Independent runs from one seed, each as `run` gives it, for a program that is slow to start.

        Asking for more runs must not change the earlier ones.

        Args:
            built, save_at, seed: As for `run`.
            runs: How many, up to `batch`.
        """
        raise NotImplementedError

    @classmethod
    def _is_batched(cls) -> bool:
        return cls.run_many is not Simulator.run_many

    @classmethod
    def _flaw(cls) -> str | None:
        if cls.run is Simulator.run and not cls._is_batched():
            return f"{cls.name} has no `run`"
        if cls.prepare is not Sampler.prepare:
            return f"{cls.name} has `prepare`, but a Simulator converts a process in `build`"
        is_whole = isinstance(cls.batch, int) and cls.batch >= 1
        return None if is_whole else f"the `batch` of {cls.name} must be a whole number, at least 1"
