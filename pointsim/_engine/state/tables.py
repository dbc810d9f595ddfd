"""Tables of floats that compiled code appends to. When one is full, Python makes it larger.

Each column is an array of its own, so a result can take it with no copy, and a column that is never written takes
no memory.
"""

import numpy as np

from pointsim._engine.state.faults import HOST, NO_EVENT, require
from pointsim._jit.intrinsics import call_address, floats_at, unlikely
from pointsim._jit.kernels import Floats, Struct, kernel
from pointsim._jit.structs import address

LOG, DRAWS, RECORDS, CHANGES, SNAPSHOTS, CARRIED, PAST, SUMMARIES = range(8)  # the tables
INDIVIDUALS, WORKSPACE, PENDING = range(8, 11)  # what else can grow
FORESIGHT = 11  # in place of those: whether the run explodes

# Bytes. One block takes fewer page faults than many, and malloc keeps it for the next call. A larger table grows a
# column at a time, so that it is never held twice.
_LARGEST_BLOCK = 2**25


class Table:
    def __init__(self, number: int, width: int) -> None:
        self.columns: list[Floats] = [np.zeros(1)] * width
        self._places = np.full(width, address(self.columns[0]))
        self.counted = 0  # rows that count toward the limit on output so far
        self.struct = Struct(number=number, size=0, room=0, columns=self._places)

    def resize(self, room: int) -> None:
        size = self.struct.size
        width, padded = len(self.columns), room + 24  # so that the columns do not compete for one set of the cache
        block = np.empty((width, padded)) if 8 * width * padded < _LARGEST_BLOCK and room else None
        for place, old in enumerate(self.columns):
            self.columns[place] = new = np.empty(max(room, 1)) if block is None else block[place]
            new[:size] = old[:size]
            self._places[place] = address(new)
        self.struct.room = room

    def take(self) -> list[Floats]:
        """The rows so far. The table is left empty."""
        if not self.struct.room:
            return [np.zeros(0)] * len(self.columns)
        columns = [each[: self.struct.size] for each in self.columns]
        self.struct.size = self.counted = 0
        self.resize(0)
        return columns


@kernel(inline=False)
def grow(m: Struct, what: int) -> bool:
    """Ask Python for more room. Arrays may move, so none may be held across this."""
    return require(m, m.fault == 0 and call_address(m.host, (float(what),)) == 1.0, HOST, NO_EVENT, 0.0, 0.0)


@kernel
def append(m: Struct, table: Struct) -> int:
    """A new row. If there is no room for one, the run is at fault, and row 0 is given to write over."""
    if unlikely(table.size == table.room) and not grow(m, table.number):
        return 0
    table.size += 1
    return table.size - 1


@kernel
def put(table: Struct, row: int, column: int, value: float) -> None:
    floats_at(table.columns[column])[row] = value


@kernel
def get(table: Struct, row: int, column: int) -> float:
    return floats_at(table.columns[column])[row]
