"""Remembering what was worked out from parameters, so that changing one redoes only what read it."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")


class _Entry(NamedTuple):
    source: object
    read: dict[str, Any]
    result: Any


class _Watched(Mapping[str, Any]):
    """Parameters that note which of them are read."""

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        self._parameters = parameters
        self.read: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        value = self.read[name] = self._parameters[name]
        return value

    def __iter__(self) -> Iterator[str]:
        return iter(self._parameters)

    def __len__(self) -> int:
        return len(self._parameters)


def _unchanged(now: Any, then: Any) -> bool:
    return now is then or (isinstance(now, float) and isinstance(then, float) and now.hex() == then.hex())


class Memo:
    """The work of building one process. It starts from the entries of the process that this one is a copy of."""

    def __init__(self, earlier: "Memo | None" = None) -> None:
        self._entries: dict[str, _Entry] = dict(earlier._entries) if earlier else {}

    def get(self, key: str, source: object, parameters: Mapping[str, Any], work: Callable[..., T]) -> T:
        """`work(source, parameters)`, unless it was done for this very source and the same values."""
        entry = self._entries.get(key)
        same = entry and entry.source is source
        if not (entry and same and all(_unchanged(parameters[name], then) for name, then in entry.read.items())):
            watched = _Watched(parameters)
            entry = self._entries[key] = _Entry(source, watched.read, work(source, watched))
        return entry.result

    def keep(self, wanted: Callable[[object], bool]) -> None:
        """Forget the entries whose source is not wanted."""
        self._entries = {key: entry for key, entry in self._entries.items() if wanted(entry.source)}
