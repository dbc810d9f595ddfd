"""`load`: a process from a model file, an SBML file or the catalogue."""

import os
import re
import tomllib
import unicodedata
from os import PathLike
from pathlib import Path

from pointsim._errors import InputError, ModelError
from pointsim._limits import exceeded
from pointsim._reading.text import read_text
from pointsim._spec.process import Process

_SBML_SUFFIXES = (".xml", ".sbml")
# Strings and comments, which are left alone; words, which may be keys that TOML wants in quotes; and odd spaces.
_BARE_KEYS = re.compile(
    r'''"""(?:[^\\]|\\.)*?"{3,5}|\'\'\'.*?'{3,5}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|\#[^\n]*'''
    r"|(?P<word>(?:[-\w]|[^\x00-\x7f\s])+)|(?P<space>[^\S\x00-\x7f]+)",
    re.DOTALL,
)
_CURLY_QUOTES = "\u201c\u201d\u201e\u2018\u2019"


def load(source: str | PathLike[str] | Process) -> Process:
    """Read a process from a TOML or SBML file, or take it from the catalogue by name.

    >>> sir = load("sir")

    A name with no folder and no suffix is looked up in the catalogue first: write "./sir" for a file of that name.
    """
    if isinstance(source, Process):
        return source
    if not isinstance(source, str | PathLike):
        raise InputError(f"A process is given as a Process, a path or a catalogue name, not {type(source).__name__}.")
    path = Path(source)
    if isinstance(source, str) and source == path.name and path.suffix.lower() not in (".toml", *_SBML_SUFFIXES):
        return _named(source)
    return _read(path)


def _named(name: str) -> Process:
    from pointsim import _models

    return _read(Path(name)) if os.path.isfile(name) and name not in _models.names() else _models.build(name)


def _read(path: Path) -> Process:
    text = "<" if path.suffix.lower() in _SBML_SUFFIXES else read_text(path)
    if text.lstrip().startswith("<"):
        from pointsim_sbml import read_sbml

        return read_sbml(path)
    definition = _parse(unicodedata.normalize("NFC", text), path)
    if not definition:
        raise ModelError(f"{path} is empty.")
    return Process._from_file({"name": path.stem, **definition}, path.absolute())


def _quoted(found: re.Match[str]) -> str:
    word = found["word"]
    if found["space"]:
        return " "
    is_key = word and not word.isascii() and re.compile(r"\s*[=.\]]").match(found.string, found.end())
    return f'"{word}"' if is_key and f"_{word}".replace("-", "_").isidentifier() else found[0]


def _parse(text: str, path: Path) -> dict[str, object]:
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
