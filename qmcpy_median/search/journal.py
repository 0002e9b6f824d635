"""A log of values, so that work that was interrupted can be replayed and not repeated."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

_SAME_REQUEST = 1e-7  # Fingerprints this close differ only by the rounding of their points.


class Entry(NamedTuple):
    """The values found so far for one batch of points."""

    fingerprint: float
    values: np.ndarray


@np.errstate(all="ignore")
def fingerprint(x: np.ndarray, wanted: np.ndarray | None) -> float:
    """A number that tells one request from another, and moves little if the points round anew."""
    some: list[Any] = [x[:: max(1, len(x) // 16)], x.sum(0), [] if wanted is None else wanted]
    sample = np.arcsinh(np.concatenate(some, axis=None))
    sample[~np.isfinite(sample)] = 0
    return len(x) + float((sample * np.cos(np.arange(len(sample)))).sum())


class Journal:
    """Answers requests from its entries, as long as they come in the order that was recorded.

    Attributes:
        spent: The evaluations that were made, here or before a restart.
        diverged: Whether a request has differed, so that the later entries were dropped.
        confirmed: The number of entries that have been checked against the integrand.
    """

    def __init__(self, entries: Iterable[Entry] = (), spent: int = 0) -> None:
        self._entries = [(entry.fingerprint, [entry.values]) for entry in entries]
        self._next, self.spent, self.diverged = 0, spent, False
        self.confirmed = 0

    @property
    def entries(self) -> tuple[Entry, ...]:
        return tuple(Entry(key, _concatenate(pieces)) for key, pieces in self._entries if pieces)

    def known(self, key: float) -> np.ndarray | None:
        """Begin the request with this fingerprint, and give the values that it has so far."""
        stored = self._entries[self._next][0] if self._next < len(self._entries) else key
        if abs(stored - key) > _SAME_REQUEST:
            del self._entries[self._next :]
            self.diverged = True
        if self._next == len(self._entries):
            self._entries.append((key, []))
        self._next += 1
        pieces = self._entries[self._next - 1][1]
        return _concatenate(pieces) if pieces else None

    def withdraw(self) -> None:
        """Take back the request that was begun."""
        self._next -= 1

    def skip(self, count: int) -> None:
        """Leave the first entries as they are, and go on after them."""
        self._next = min(count, len(self._entries))

    def complete(
        self, pieces: Iterable[np.ndarray], cost: int, on_piece: Callable[[], None]
    ) -> np.ndarray:
        """Add the rest of the values of the request that was begun, and give them all."""
        kept = self._entries[self._next - 1][1]
        for piece in pieces:
            kept.append(piece)
            self.spent += cost * piece.shape[-1]
            on_piece()
        return _concatenate(kept)


def _concatenate(pieces: list[np.ndarray]) -> np.ndarray:
    if len(pieces) > 1:
        pieces[:] = [np.ascontiguousarray(np.concatenate(pieces, -1))]
    return pieces[0]
