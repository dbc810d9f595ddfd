"""Machine code on disk. A file that is missing, damaged or cannot be written only costs a compile."""

import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path


def folder() -> Path:
    return Path(os.environ.get("POINTSIM_CACHE") or user_cache_path("pointsim"))


def _seal(key: str, payload: bytes) -> bytes:
    return hashlib.sha256(key.encode() + payload).digest()


def read(key: str) -> bytes | None:
    with suppress(OSError):
        content = (folder() / f"{key}.bin").read_bytes()
        if content[:32] == _seal(key, content[32:]):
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
