"""A search in sorted tables of different lengths, one for each coordinate."""

from collections.abc import Sequence

import numpy as np


class Ragged:
    """Sorted tables, laid end to end, and the table that each coordinate uses."""

    def __init__(self, tables: Sequence[np.ndarray], which: np.ndarray) -> None:
        """The last entry of a table must be above all that is searched for."""
        lengths = np.array([len(table) for table in tables])
        self._entries, self._single = np.concatenate(tables), len(tables) == 1
        self._last = (np.cumsum(lengths) - 1)[which]
        self._first = self._last - lengths[which] + 1
        self._steps = int(lengths.max() - 1).bit_length()

    def search(self, keys: np.ndarray) -> np.ndarray:
        """For keys of shape (n, d), the place among all entries of the first that is not below."""
        if self._single:
            return np.searchsorted(self._entries, keys)
        place = np.broadcast_to(self._first, keys.shape).copy()
        for k in reversed(range(self._steps)):
            place += (self._entries[np.minimum(place + (2**k - 1), self._last)] < keys) * 2**k
        return place
