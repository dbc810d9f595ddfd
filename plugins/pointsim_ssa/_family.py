"""What the Gillespie family has in common: it runs counts whose rates are constant between events."""

from pointsim import sdk


class ConstantRates(sdk.Sampler):
    relative_clock = True

    def declines(self, process: sdk.Process) -> str | None:
        return sdk.facts(process).varying_rate

    def prepare(self, process: sdk.Process) -> sdk.Conversion:
        return sdk.as_counts(process)

    def cost(self, process: sdk.Process) -> float | None:
        facts = sdk.facts(process)
        return None if facts.has_population else self._nanoseconds(facts.channels)

    def _nanoseconds(self, channels: int) -> float | None:
        """For one event, fitted to measurements on networks of many sizes. None if another sampler always wins."""
        return None
