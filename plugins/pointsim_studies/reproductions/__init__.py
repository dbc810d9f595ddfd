"""Published tables and figures, regenerated.

Each module whose name has no leading underscore is one reproduction. The first line of its docstring describes it,
and its `run` function is a `Reproduction`. One that can use published data also takes `data`, a folder.
"""

import ast
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from pointsim import InputError
from pointsim.commands import suggest

if TYPE_CHECKING:
    import pandas as pd


class Reproduction(Protocol):
    def __call__(self, out: Path, *, seed: int = 1, quick: bool = False) -> dict[str, "pd.DataFrame"]:
        """Write figures into the folder `out`, and return tables by title. `quick` is a size of a few seconds."""


def describe() -> dict[str, str]:
    """What each reproduction regenerates. The modules are read, not imported, so listing them is quick."""
    files = sorted(Path(__file__).parent.glob("[!_]*.py"))
    return {file.stem: (ast.get_docstring(ast.parse(file.read_bytes())) or "").partition("\n")[0] for file in files}


def find(name: str) -> Reproduction:
    known = describe()
    if name not in known:
        raise InputError(f"There is no reproduction '{name}'.{suggest(name, known)}")
    return import_module(f"{__name__}.{name}").run
