"""`load`: a process from a model file, a format that a plugin reads, or the catalogue."""

import os
import re
import tomllib
import unicodedata
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pointsim import _models
from pointsim._errors import InputError, ModelError
from pointsim._limits import exceeded
from pointsim._reading.text import read_text
from pointsim._spec.process import Process

if TYPE_CHECKING:
    from pointsim._registry.readers import ModelReader

# Strings and comments, which are left alone; words, which may be keys that TOML wants in quotes; and odd spaces.
_BARE_KEYS = re.compile(
    r'''"""(?:[^\\]|\\.)*?"{3,5}|\'\'\'.*?'{3,5}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|\#[^\n]*'''
    r"|(?P<word>(?:[-\w]|[^\x00-\x7f\s])+)|(?P<space>[^\S\x00-\x7f]+)",
    re.DOTALL,
)
_ARCHIVES = (".omex", ".sedx")
_OTHER_FORMATS = (  # each with its suffixes, and a line that only it has
    ("BioNetGen", (".net", ".bngl"), r"^begin (model|parameters|species|reactions)\b"),
    ("PySCeS or StochPy", (".psc",), r"^(Modelname|Species_In_Conc|FIX):"),
    ("Kappa", (".ka",), r"^%(agent|init):"),
    ("Antimony", (".ant",), r"^model \*?\w+ ?\("),
    ("XPP", (".ode",), r"^@ +(total|dt|meth)="),
)
_CURLY_QUOTES = "\u201c\u201d\u201e\u2018\u2019"


def load(source: str | PathLike[str] | Process, **options: Any) -> Process:
    """Read a process from a TOML file or a format that a plugin reads, such as SBML, or take it from the catalogue.

    Args:
        source: A path or a name. A name with no folder and no suffix is looked up in the catalogue first: write "./sir"
            for a file of that name. A `Process` is returned as it is.
        **options: For the format's reader, such as SBML's `molecules_per_unit`.

    Returns:
        The `Process`.

    Raises:
        InputError: If there is no such file or name, or the file cannot be read.
        ModelError: If the model is wrong. The message names the file and the place.
        LimitError: If the file or the model is larger than the limits allow.

    >>> dict(ps.load("sir").parameters)
    {'p': 0.0003, 'T': 4.0}
    """
    if isinstance(source, Process):
        return _without_options(source, options)
    if not isinstance(source, str | PathLike):
        raise InputError(f"A process is given as a Process, a path or a catalogue name, not {type(source).__name__}.")
    path = Path(source)
    suffix = path.suffix.lower()
    for reader in _readers() if suffix not in ("", ".toml") else ():
        if suffix in reader.suffixes:
            return reader.read(path, **options)
    is_name = isinstance(source, str) and source == path.name and suffix != ".toml"
    if is_name and (not os.path.isfile(path) or path.name in _models.names()):
        return _without_options(_models.build(path.name), options)
    return _read(path, options)


def from_text(text: str, name: str) -> Process:
    """The process in the text of a model file that names no other file."""
    if not (definition := parse(text, Path(name))):
        raise ModelError(f"The text of {name} holds no model. {text.splitlines()[0].lstrip('# ')}")
    return Process._from_file({"name": name, **definition}, None)


def _readers() -> "list[ModelReader]":
    from pointsim._registry.registry import plugin_readers  # loads every plugin, which a TOML file does not need

    return plugin_readers()


def _without_options(process: Process, options: dict[str, Any]) -> Process:
    if options:
        raise InputError(
            f"The option {', '.join(options)} is for the reader of another format than {process.name} has."
        )
    return process


def _read(path: Path, options: dict[str, Any]) -> Process:
    if path.suffix.lower() in _ARCHIVES:
        raise ModelError(f"{path} is a COMBINE archive. Unzip it, and load the SBML file in it.")
    text = read_text(path)
    try:
        definition = parse(unicodedata.normalize("NFC", text), path)
    except ModelError:
        if reader := next((each for each in _readers() if each.recognises(text)), None):
            return reader.read(path, **options)
        _refuse_other_formats(path, text)
        raise
    if not definition:
        raise ModelError(f"{path} is empty.")
    return _without_options(Process._from_file({"name": path.stem, **definition}, path.absolute()), options)


def _refuse_other_formats(path: Path, text: str) -> None:
    for name, suffixes, sign in _OTHER_FORMATS:
        if path.suffix.lower() in suffixes or re.search(sign, text, re.MULTILINE):
            raise ModelError(f"{path} is a {name} file, which no installed plugin reads. Export it as SBML.") from None


def _quoted(found: re.Match[str]) -> str:
    word = found["word"]
    if found["space"]:
        return " "
    is_key = word and not word.isascii() and re.compile(r"\s*[=.\]]").match(found.string, found.end())
    return f'"{word}"' if is_key and f"_{word}".replace("-", "_").isidentifier() else found[0]


def parse(text: str, path: Path) -> dict[str, object]:
    """TOML, but Greek and accented keys need no quotes, and a no-break space is a space."""
    try:
        return tomllib.loads(text if text.isascii() else _BARE_KEYS.sub(_quoted, text))
    except RecursionError:
        raise exceeded("expression_depth", f"{path} is nested too deeply for Python's stack") from None
    except ValueError as error:
        place = re.search(r"\(at line (\d+), column \d+\)", str(error))
        if place is None:
            raise ModelError(f"{path} is not valid TOML: {error}.") from None
        line = "".join(each if each.isprintable() else " " for each in text.split("\n")[int(place[1]) - 1][:120])
        reason = str(error)[: place.start()].strip()
        raise ModelError(
            f"{path}, line {place[1]}: not valid TOML. {reason}.{_hint(line, reason)}\n    {line}"
        ) from None


def _hint(line: str, reason: str) -> str:
    hints = (
        ("overwrite" in reason or "twice" in reason, "Each name may be given once."),
        (any(quote in line for quote in _CURLY_QUOTES), 'Use straight quotes ("), not curly ones.'),
        (re.search(r'"[^"]*\\', line), "Write a Windows path with forward slashes, or in single quotes."),
        (re.search(r"=\s*-?\d+,\d+\s*$", line), "Numbers take a decimal point, not a comma."),
        (re.search(r"=\s*-?(\.\d+|\d+\.)\s*($|[,}#])", line), "A decimal point needs a digit on each side."),
        (re.search(r"=\s*(True|False|TRUE|FALSE)\b", line), "Write true and false in lower case."),
        (re.fullmatch(r"""[^="']+=[^"'\[{]+""", line), "Text and expressions go in quotes."),
    )
    return next((f" {hint}" for applies, hint in hints if applies), "")
