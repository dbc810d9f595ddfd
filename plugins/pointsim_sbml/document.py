"""Opening an SBML file, and refusing by name what cannot be simulated."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.parsers import expat

from pointsim import InputError, ModelError
from pointsim.sdk.reading import read_bytes, read_text
from pointsim_sbml.composition import flatten

_DECLARATION = re.compile(r"\A\s*(<\?xml\s[^>]*\?>)?")
_CODE_PAGE = re.compile(rb"""\s*<\?xml\s[^>]*encoding\s*=\s*["'](?!utf)([-\w]+)""", re.IGNORECASE)
_DEEPEST = 1000  # libsbml reads by recursion, and a stack overflow there would take the interpreter with it
_HARMLESS_PACKAGES = ("layout", "render", "groups", "l3v2extendedmath")  # they leave the mathematics as it is
_READ_PACKAGES = ("comp", "distrib")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")


def library() -> Any:
    """The module libsbml, which is an optional dependency."""
    try:
        import libsbml
    except ImportError:
        raise InputError(
            "Reading SBML needs the package python-libsbml. Install it with `pip install python-libsbml`."
        ) from None
    return libsbml


def unsupported(what: str) -> ModelError:
    return ModelError(f"{what}, which pointsim does not support.")


def _text(path: Path) -> str:
    """The file in the code page that it declares, or else decoded as any other text is."""
    data = read_bytes(path)
    if declared := _CODE_PAGE.match(data):
        with suppress(LookupError, ValueError):
            return data.decode(declared[1].decode())
    return read_text(path)


def _check_xml(text: str) -> None:
    parser, depth = expat.ParserCreate(), 0

    def opened(name: str, attributes: object) -> None:
        nonlocal depth
        if not depth and name.rpartition(":")[2] != "sbml":
            raise ModelError(f"This is not SBML: its outermost element is <{name}>, not <sbml>.")
        depth += 1
        if depth > _DEEPEST:
            raise ModelError(f"line {parser.CurrentLineNumber}: elements are nested more than {_DEEPEST} deep.")

    def closed(name: str) -> None:
        nonlocal depth
        depth -= 1

    def entity(name: str, *rest: object) -> None:
        raise unsupported(f"line {parser.CurrentLineNumber}: the file declares the XML entity '{name}'")

    parser.StartElementHandler, parser.EndElementHandler, parser.EntityDeclHandler = opened, closed, entity
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise ModelError(f"line {error.lineno}: this is not valid XML: {expat.ErrorString(error.code)}.") from None


def _check_packages(document: Any) -> None:
    spaces = document.getNamespaces()
    for uri in map(spaces.getURI, range(spaces.getLength())):
        package = match[1] if (match := _PACKAGE.fullmatch(uri)) else None
        if (
            package
            and package not in (*_HARMLESS_PACKAGES, *_READ_PACKAGES)
            and (package == "fbc" or document.getPackageRequired(uri))
        ):
            raise unsupported(f"The model needs the SBML package '{package}'")


def _check_errors(document: Any) -> None:
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            detail = " ".join(error.getMessage().strip().rpartition("\n")[2].split())
            raise ModelError(f"line {error.getLine()}: this is not valid SBML: {error.getShortMessage()}. {detail}")


def _unsupported_parts(model: Any) -> Iterator[str]:
    for rule in model.getListOfRules():
        if rule.isAlgebraic() and rule.isSetMath():
            yield f"an algebraic rule (line {rule.getLine()})"
    for constraint in model.getListOfConstraints():
        if constraint.isSetMath():
            yield f"a constraint (line {constraint.getLine()})"
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield f"the fast reaction '{reaction.getId()}'"
    for event in model.getListOfEvents():
        if event.isSetDelay() and event.isSetTimeUnits():
            yield f"timeUnits on the delay of the event '{event.getId()}'"
    for function in model.getListOfFunctionDefinitions():
        if "sbml.org/annotations/distribution" in function.getAnnotationString():
            yield f"the function '{function.getId()}', annotated as a random distribution"
    for species in model.getListOfSpecies():
        if species.isSetSpatialSizeUnits() and not species.getHasOnlySubstanceUnits():
            yield f"spatialSizeUnits on the species '{species.getId()}'"


def _opened(path: Path) -> Any:
    # The text is decoded already, so the encoding that it declares no longer holds.
    text = _DECLARATION.sub('<?xml version="1.0" encoding="UTF-8"?>', _text(path), count=1)
    _check_xml(text)
    document = library().readSBMLFromString(text)
    _check_packages(document)
    _check_errors(document)
    if document.getModel() is None:
        raise ModelError("The file holds no <model>.")
    return document


def _opened_part(path: Path) -> Any:
    try:
        return _opened(path)
    except InputError as error:
        raise ModelError(f"In the submodel's file {path.name}: {error}") from None


def read_document(path: Path) -> Any:
    """The checked, flat document, at Level 2 or 3. It owns its model's memory, so keep it while that is in use."""
    document = _opened(path)
    if document.getPlugin("comp") is not None and not flatten(document, path, library(), _opened_part):
        _check_errors(document)
        raise ModelError("Its submodels cannot be joined into one model.")
    if document.getLevel() == 1 and not document.setLevelAndVersion(2, 4, False):
        raise unsupported("The model is at SBML Level 1 and does not convert to Level 2")
    if parts := list(_unsupported_parts(document.getModel())):
        more = f"; and {len(parts) - 5} more such parts" if len(parts) > 5 else ""
        raise unsupported(f"The model has {'; '.join(parts[:5])}{more}")
    return document
