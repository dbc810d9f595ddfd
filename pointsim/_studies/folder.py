"""The folder in which a study keeps its finished cells: a JSON file for each, named by the cell's key."""

import json
import os
from contextlib import suppress
from pathlib import Path

from pointsim._errors import InputError
from pointsim._reading.writing import atomic
from pointsim._studies.sittings import Record

_FORMAT = 1
_NEEDED = {"key", "seed", "machine", "status", "reason", "timing", "versions", "notes"}


class Folder:
    """With no path, it keeps nothing."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        if not isinstance(path, str | os.PathLike | None):
            raise InputError(f"folder must be a path, not {path!r}.")
        self._path = None if path is None else Path(path)

    def prepare(self) -> None:
        try:
            if self._path is not None:
                self._path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder {self._path}: {error.strerror}.") from None
        if self._path is not None and not os.access(self._path, os.W_OK):
            raise InputError(f"Cannot write in the folder {self._path}.")

    def _read(self, file: Path) -> Record | None:
        """A file that is damaged, or of another format, counts for nothing, and its cell runs again."""
        with suppress(OSError, ValueError):
            record = json.loads(file.read_bytes())
            if isinstance(record, dict) and record.pop("format", None) == _FORMAT and record.keys() >= _NEEDED:
                return record
        return None

    def seed(self) -> int | None:
        """That of the latest cell, so that a study with no seed of its own can go on."""
        files = sorted(self._path.glob("cell-*.json"), key=os.path.getmtime, reverse=True) if self._path else []
        return next((record["seed"] for record in map(self._read, files) if record), None)

    def get(self, key: str) -> Record | None:
        return self._read(self._path / f"cell-{key}.json") if self._path else None

    def keep(self, record: Record) -> None:
        if self._path is not None:
            with atomic(self._path / f"cell-{record['key']}.json") as draft:
                draft.write_text(json.dumps({"format": _FORMAT, **record}), encoding="utf-8")
