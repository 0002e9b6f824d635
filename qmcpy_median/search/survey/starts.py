"""Reading line scans: starting points for an ascent, and shoulders.

A *bump* is a stretch in which log |f| is concave in the log of the distance. A *shoulder* is a
broad bump on the flank of something larger, so that it has no maximum to ascend to.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...spaces.limits.ranges import limit_followed
from . import profiles
from .log_integrand import FARTHEST, NEGLIGIBLE, LogIntegrand
from .scans import Scan

# The depth in log mass of a valley between modes, which the lobes of an oscillation lack.
PROMINENCE = 2.5
# Of a bump. It is above the noise of single precision, and finds a mode with 0.3% of the mass.
_LEAST_CONCAVITY = 3e-3
_MOST_BUMPS = 6  # A scan with more oscillates, or is noisy.
_BROAD_WIDTH = 0.7  # In log distance: about that of a Gaussian or a decay at its breakpoint.
# For one output, and for all outputs of a member. Each costs some hundred evaluations a coordinate.
_MOST_STARTS, _MOST_IN_ALL = 48, 512


class Starts(NamedTuple):
    """Points, in arrays with the axes (start, member, ...). `real` flags those that are no padding.

    Attributes:
        t: The point, and `outputs` the output that has a peak there.
        origins: The breakpoints from which it was scanned, or NaN.
        spans: In each coordinate the spacing of that scan, or 0 if it is not known.
        logs: log |f| there; for a shoulder, of the part that stands out from its background.
    """

    t: np.ndarray
    outputs: np.ndarray
    origins: np.ndarray
    spans: np.ndarray
    logs: np.ndarray
    real: np.ndarray


class Candidates:
    """Gathers peaks, and selects starts so that no output displaces another."""

    def __init__(self, log_f: LogIntegrand) -> None:
        self._log_f, self._parts = log_f, list[tuple]()

    def add(
        self, members: np.ndarray, keys: list, heights: np.ndarray, *fields: np.ndarray
    ) -> None:
        """Add peaks. One output's peaks count as one if all their keys but the last agree.

        Different outputs' peaks count as one if the last agrees too.

        Args:
            keys: Whole numbers for each peak, and `fields` those of `Starts`, without `real`.
        """
        table = np.stack(np.broadcast_arrays(members, *keys), -1).astype(int)
        self._parts.append((table, heights, *fields))

    def starts(self) -> Starts | None:
        """For each member, the highest peaks of every output."""
        if not any(len(part[0]) for part in self._parts):
            return None
        keys, heights, *fields = map(np.concatenate, zip(*self._parts, strict=True))
        members, outputs = keys[:, 0], fields[1]
        kept = _first_of_each(np.c_[keys[:, :-1], outputs], np.argsort(-heights, kind="stable"))
        ranks = _ranks(members[kept] * (outputs.max() + 1) + outputs[kept])
        most = _MOST_STARTS + 2 * len(self._log_f.points)
        # The heights of different outputs cannot be compared, so their ranks are.
        kept = _first_of_each(keys, kept[np.argsort(ranks, kind="stable")[: (ranks < most).sum()]])
        rows = _ranks(members[kept])
        self._log_f.cut_short |= bool(rows.max() >= _MOST_IN_ALL)
        table = np.full((rows.max() + 1, self._log_f.limits.members), -1)
        table[rows, members[kept]] = kept
        table = table[:_MOST_IN_ALL]
        padded = np.where(table < 0, np.maximum(table[:1], 0), table)
        return Starts._make([*(field[padded] for field in fields), table >= 0])


def _first_of_each(keys: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The indices in `order` whose row of keys has not come before."""
    return order[np.sort(np.unique(keys[order], axis=0, return_index=True)[1])]


def _ranks(groups: np.ndarray) -> np.ndarray:
    """How many earlier entries are in each one's group."""
    order, ranks = np.argsort(groups, kind="stable"), np.empty(len(groups), int)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks


def read_scans(log_f: LogIntegrand, scans: Iterable[Scan]) -> tuple[Starts | None, Starts | None]:
    """The starts and the shoulders."""
    starts, shoulders = Candidates(log_f), Candidates(log_f)
    for scan in scans:
        line, number = scan.line, scan.number
        moving, s = line.direction != 0, np.log(scan.r)
        distances = abs(scan.placed.t - log_f.breakpoints(scan.placed)[0])[..., moving]
        masses = scan.logs + np.log(distances).sum(-1)[..., None]
        # A scan that ends at a limit may end on a peak. One that goes on for ever may not.
        after = profiles.LOW if scan.r[-1] < FARTHEST / 1e6 else profiles.HIGH
        where = profiles.modes_along(masses, PROMINENCE, profiles.LOW, after)
        fields = _fields(scan, where, (scan.r * np.gradient(s))[where[0]], scan.logs[where])
        starts.add(where[1], [number, where[0], _shapes(masses, where)], masses[where], *fields)
        if moving.sum() == 1:
            coarse = np.unique(s // _BROAD_WIDTH, return_index=True)[1]
            (i, *others), concavities = _bumps(scan.logs[coarse], s[coarse], masses[coarse])
            part = np.log(np.minimum(concavities[(i, *others)], 1))
            where = (coarse[i], *others)
            fields = _fields(scan, where, scan.r[where[0]], scan.logs[where] + part)
            shoulders.add(where[1], [number, i, part], masses[where] + part, *fields)
    return starts.starts(), shoulders.starts()


def _fields(scan: Scan, where: tuple, spans: np.ndarray, logs: np.ndarray) -> tuple:
    """Those of `Starts`, at the indices (places, members, outputs) of a scan's logs."""
    places, members, outputs = where
    line, placed = scan.line, scan.placed.at((places, members))
    origins = line.origin[members] + limit_followed(line.follows, placed.low, placed.high)
    return (
        placed.t,
        scan.first_output + outputs,
        origins,
        np.outer(spans, abs(line.direction)),
        logs,
    )


def _shapes(masses: np.ndarray, where: tuple) -> np.ndarray:
    """A whole number that is the same for peaks of about the same width and tails."""
    places, *others = where
    offsets = np.outer([-1, 1], [1, len(masses) // 8]).reshape(-1, 1)
    falls = masses[where] - masses[(np.clip(places + offsets, 0, len(masses) - 1), *others)]
    return 8 ** np.arange(4) @ np.log2(1 + np.fmin(abs(falls), -NEGLIGIBLE)).round()


def _bumps(y: np.ndarray, s: np.ndarray, masses: np.ndarray) -> tuple[tuple, np.ndarray]:
    """The indices of the bumps in profiles y(s) that have few, and all concavities."""
    concavities = profiles.concavities(y, s)
    matters = np.isfinite(concavities) & (masses > np.fmax.reduce(masses) + NEGLIGIBLE)
    # Where a profile becomes negligible its concavity is still growing, and that is no bump.
    heights = np.where(matters, np.maximum(concavities, 0), profiles.HIGH)
    found = profiles.peaks(heights, _LEAST_CONCAVITY, profiles.HIGH, profiles.HIGH)
    counts = np.zeros(y.shape[1:], int)
    np.add.at(counts, found[1:], 1)
    few = counts[found[1:]] <= _MOST_BUMPS
    return tuple(index[few] for index in found), concavities
