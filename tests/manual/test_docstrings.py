"""`help` on any public name is enough to use it, and its example is right.

An example is a doctest that sees `ps`, `Path` and each public module by its last name. A kernel works only inside a
run, so its `Example:` is instead some lines of a bundled sampler, which that sampler's tests run.
"""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import pointsim as ps
import surface

DEFINITIONS = surface.definitions()
MEMBERS = {f"{owner}.{name}": each for owner, cls in DEFINITIONS.items() for name, each in surface.members(cls).items()}
DOCS = {name: inspect.cleandoc(each.__doc__ or "") for name, each in (DEFINITIONS | MEMBERS).items()}


def section(doc, title):
    found = re.search(rf"^{title}:\n((?: {{4}}.*\n?)+)", doc, re.MULTILINE)
    return found[1] if found else ""


def described(doc, title):
    return {
        name
        for names in re.findall(r"^ {4}([\w*, ]+):", section(doc, title), re.M)
        for name in re.findall(r"\w+", names)
    }


def lacks(name):
    value, doc = (DEFINITIONS | MEMBERS)[name], DOCS[name]
    if not doc or doc.startswith(f"{name.rpartition('.')[2]}("):  # a dataclass makes one up
        yield "a docstring"
    if isinstance(value, type) or not callable(value):
        return
    signature = inspect.signature(inspect.unwrap(value))
    if odd := (signature.parameters.keys() - {"self", "_"}) ^ described(doc, "Args"):
        yield f"Args that match its signature, in {', '.join(sorted(odd))}"
    if name in MEMBERS:
        return
    if signature.return_annotation not in (None, "None") and not (section(doc, "Returns") or section(doc, "Yields")):
        yield "Returns"
    if not (surface.is_kernel(value) or section(doc, "Raises") or "It raises nothing" in " ".join(doc.split())):
        yield "Raises, or the words 'It raises nothing'"
    excerpt = section(doc, "Example") if surface.is_kernel(value) else ""
    if ">>> " not in doc and not (f"{name.rpartition('.')[2]}(" in excerpt and surface.origin(excerpt)):
        yield "an Example that is in a file of plugins/ as it stands" if excerpt else "an example"


def test_each_docstring_gives_its_arguments_result_errors_and_an_example():
    faults = [f"{name} lacks {what}" for name in DOCS for what in lacks(name)]
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("module", list(surface.modules()), ids=lambda module: module.__name__)
def test_a_module_describes_its_constants(module):
    constants = {name for name in module.__all__ if surface.is_constant(getattr(module, name))}
    assert constants == described(module.__doc__, "Attributes")


@pytest.mark.parametrize("name", [name for name, doc in DOCS.items() if ">>> " in doc])
def test_the_example_runs(name, namespace):
    namespace |= {each.__name__.rpartition(".")[2]: each for each in surface.modules()} | {"ps": ps, "Path": Path}
    example = doctest.DocTestParser().get_doctest(DOCS[name], namespace, name, None, None)
    said = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example, out=said.append).failed, "".join(said)
