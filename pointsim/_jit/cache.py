"""Machine code on disk. A file that is missing, damaged or cannot be written only costs a compile."""

import hashlib
import math
import os
import re
import tempfile
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

from pointsim._limits import limit

_OWN_FILE = re.compile(r"[0-9a-f]{40}\.bin|tmp\w{8}\.part")  # anything else in the folder is left alone
_MARGIN = 0.1  # of the limit: what may be written between two looks at the folder
_unmeasured: dict[Path, float] = {}  # bytes written since the last look


def folder() -> Path:
    return Path(os.environ.get("POINTSIM_CACHE") or user_cache_path("pointsim"))


def _seal(key: str, payload: bytes) -> bytes:
    return hashlib.sha256(key.encode() + payload).digest()


def read(key: str) -> bytes | None:
    with suppress(OSError):
        content = (folder() / f"{key}.bin").read_bytes()
        if content[:32] == _seal(key, content[32:]):
            with suppress(OSError):
                os.utime(folder() / f"{key}.bin")
            return content[32:]
    return None


def write(key: str, payload: bytes) -> None:
    with suppress(OSError):
        folder().mkdir(parents=True, exist_ok=True, mode=0o700)
        handle, temporary = tempfile.mkstemp(dir=folder(), suffix=".part")
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_seal(key, payload) + payload)
            os.replace(temporary, folder() / f"{key}.bin")
        finally:
            Path(temporary).unlink(missing_ok=True)
        _unmeasured[folder()] = _unmeasured.get(folder(), math.inf) + len(payload)
        if _unmeasured[folder()] >= _MARGIN * limit("cache_size"):
            _unmeasured[folder()] = 0
            shrink((1 - _MARGIN) * limit("cache_size"))


def sizes() -> dict[Path, int]:
    """The bytes in each file of the cache, from the most recently used to the least."""
    found = []
    with suppress(OSError), os.scandir(folder()) as entries:
        for entry in filter(lambda each: _OWN_FILE.fullmatch(each.name), entries):
            with suppress(OSError):  # another process may have deleted it
                found.append((entry.stat().st_mtime_ns, Path(entry), entry.stat().st_size))
    return {path: size for _, path, size in sorted(found, reverse=True)}


def shrink(most: float) -> None:
    """Delete the least recently used files, until the rest take at most so many bytes."""
    total = 0
    for path, size in sizes().items():
        total += max(size, 1)
        if total > most:
            path.unlink(missing_ok=True)
