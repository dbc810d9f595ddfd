"""The reader of SBML files."""

from pathlib import Path
from typing import Any

from pointsim import sdk


class Sbml(sdk.ModelReader):
    name = "SBML"
    suffixes = (".xml", ".sbml")

    def recognises(self, text: str) -> bool:
        return text.lstrip().startswith("<")

    def read(self, path: Path, **options: Any) -> sdk.Process:
        from pointsim_sbml.model import read_sbml

        return read_sbml(path, **options)


@sdk.hookimpl
def pointsim_model_readers() -> list[type[sdk.ModelReader]]:
    return [Sbml]
