"""What the adapters share. Each has the name of its package, which is imported only to build a model."""

import warnings
from importlib import import_module
from importlib.metadata import version
from typing import Any

from pointsim import sdk


class Peer(sdk.Simulator):
    def cost(self, process: sdk.Process) -> float:
        """Each reads every rate at each event. Validation sizes its work by this; `auto` takes no notice."""
        return 50 + 5 * sdk.facts(process).channels

    def versions(self) -> dict[str, str]:
        return {self.name: version(self.name)}

    def _imported(self, module: str) -> Any:
        try:
            with warnings.catch_warnings(action="ignore"):  # of the package's own source, which no user can mend
                return import_module(module)
        except ImportError as error:
            raise sdk.Unsupported(f"{self.name} cannot be imported ({error})") from None
