"""Adding levels to a table of summaries without copying it.

With many outputs the table is most of a run's memory, and a copy at each level would triple it.
"""

import contextlib

import numpy as np

# Levels for which room is set aside. The system backs a page with memory only once it is written.
_LEVELS = 24
_MOST_RESERVED = 2**29  # Bytes. More could meet a limit on the address space.

Room = list[np.ndarray]  # Empty, or the one array that begins with the table and has spare levels.


def extend_table(table: np.ndarray, room: Room, first: int, levels: int) -> tuple[np.ndarray, Room]:
    """A table of so many levels, and its room. Its levels from `first` on may be overwritten.

    The last level of `table` is repeated, and `table` stays as it is. Its room is taken from it,
    so that a second table that grows from the same one is a copy.
    """
    whole = None
    if first >= len(table):
        with contextlib.suppress(IndexError):
            whole = room.pop()
    if whole is None or len(whole) < levels or table.base is not whole:
        affordable = _MOST_RESERVED // (table.itemsize * int(np.prod(table.shape[1:])))
        whole = np.empty((max(levels, min(_LEVELS, affordable)), *table.shape[1:]))
        whole[: len(table)] = table
    whole[len(table) : levels] = table[-1]
    return whole[:levels], [whole]
