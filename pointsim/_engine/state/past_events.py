"""The rows of the table `m.past`. Each is one event, and names the row of its source's event before that."""

from pointsim._engine.state.flags import KERNEL_MARKS
from pointsim._engine.state.tables import get
from pointsim._jit.kernels import Struct, kernel

TIME, SCALE, EARLIER, FIRST_MARK = range(4)


@kernel
def recall_marks(m: Struct, row: int) -> None:
    """Put an event's marks where a kernel reads them."""
    if KERNEL_MARKS:
        for mark in range(KERNEL_MARKS):
            m.past_marks[mark] = get(m.past, row, FIRST_MARK + mark)
