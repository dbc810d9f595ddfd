"""The manual's contract for plugins keeps up with the SDK and the conformance suite."""

import pkgutil
import re
from importlib import import_module
from pathlib import Path

from pointsim import sdk, testing

PAGE = (Path(__file__).parents[2] / "docs" / "reference" / "contract.md").read_text(encoding="utf-8")


def test_every_public_name_is_in_a_table():
    listed = set(re.findall(r"`([\w.]+)", "\n".join(line for line in PAGE.splitlines() if line.startswith("|"))))
    names = [*sdk.__all__, *(check.__name__ for check in testing.checks())]
    for module in pkgutil.iter_modules(sdk.__path__):
        names += [f"{module.name}.{name}" for name in import_module(f"pointsim.sdk.{module.name}").__all__]
    assert [name for name in names if not {name, name.rpartition(".")[2]} & listed] == []


def test_every_attribute_of_a_sampler_is_described():
    assert [name for name in sdk.Sampler.__annotations__ if not re.search(rf"`{name}\b", PAGE)] == []
