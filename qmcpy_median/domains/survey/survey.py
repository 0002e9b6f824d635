"""Finding the mass: scans give starts, ascents give modes, and modes give components and cuts."""

import contextlib
from collections.abc import Iterator

import numpy as np

from . import neighbours
from . import starts as start_points
from .ascent import ascend
from .choice import Choice, Requirements, choose
from .coverage import distinct
from .laplace import with_laplace
from .log_integrand import NEGLIGIBLE, LogIntegrand, OutOfEvaluations
from .modes import Modes, measured, of_shoulders
from .noise import without_noise
from .pilot import narrow_peak
from .scans import scan_lines
from .starts import Starts
from .truncation import Truncation, truncate

# The shares of what is left that the scans, a ascend and the search for neighbours may take. More
# starves the steps that follow, under a small n_limit; less wastes the budget.
_SCANS, _ASCEND, _NEIGHBOURS = 0.55, 0.5, 0.6
# Rounds of searching for neighbours, and the modes round which one looks. Fewer lose the end of a
# chain of modes; more follow the lobes of an oscillation.
_MOST_ROUNDS, _MOST_CENTRES = 3, 4
_MOST_KNOWN = 24  # The modes with which a new start is compared.


@contextlib.contextmanager
def _spending(log_f: LogIntegrand, share: float) -> Iterator[None]:
    kept = int((1 - share) * log_f.left)
    log_f.left -= kept
    try:
        yield
    finally:
        log_f.left += kept


@np.errstate(all="ignore")
def survey(
    log_f: LogIntegrand, needs: Requirements, rng: np.random.Generator, piloted: bool
) -> tuple[Choice, Truncation | None] | None:
    """The components and the cuts, or None if no mass was found."""
    modes, shoulders = _search(log_f, None, rng) if log_f.wide.any() else (None, None)
    if piloted and (peak := narrow_peak(log_f, modes, needs.abs_tol, needs.rel_tol, rng)):
        log_f.wide = np.ones_like(log_f.wide)
        modes, shoulders = _search(log_f, peak, rng)
    if modes is None:
        return None
    with _spending(log_f, _NEIGHBOURS):
        modes, shoulders = without_noise(log_f, modes, shoulders)
        modes = _with_neighbours(log_f, modes, rng)
    cuts = truncate(log_f, modes, rng)
    count = len(modes.t)
    if shoulders is not None:
        modes = modes.joined(of_shoulders(log_f, shoulders, modes))
    return choose(log_f, modes, count, needs, rng), cuts


def _search(
    log_f: LogIntegrand, peak: Starts | None, rng: np.random.Generator
) -> tuple[Modes | None, Starts | None]:
    modes, shoulders = None, None
    with contextlib.suppress(OutOfEvaluations):
        if not (scans := scan_lines(log_f, _SCANS)):
            return None, None
        starts, shoulders = start_points.read(log_f, scans)
        del scans
        modes = _with_modes_at(log_f, starts, modes)
        modes = _with_modes_at(log_f, peak, modes)
        modes = _with_modes_at(log_f, neighbours.random_search(log_f, rng), modes)
    return modes, shoulders


def _with_modes_at(log_f: LogIntegrand, starts: Starts | None, known: Modes | None) -> Modes | None:
    if starts is None:
        return known
    with _spending(log_f, _ASCEND):
        tops = ascend(log_f, starts)
    modes = with_laplace(log_f, measured(log_f, starts, tops))
    return modes if known is None else known.joined(modes)


def _with_neighbours(log_f: LogIntegrand, modes: Modes, rng: np.random.Generator) -> Modes:
    searched = 0
    with contextlib.suppress(OutOfEvaluations):
        for _ in range(_MOST_ROUNDS):
            order = distinct(log_f, modes, modes.importance > NEGLIGIBLE, _MOST_KNOWN)
            fresh = order[(order >= searched).any(1)][:_MOST_CENTRES]
            known, searched = modes.chosen(np.where(order < 0, order[:1], order)), len(modes.t)
            for row in fresh:
                found = neighbours.scan_around(
                    log_f, modes.chosen(np.where(row < 0, order[0], row)), rng
                )
                if starts := found and neighbours.unexplained(log_f, found, known):
                    before = len(modes.t)
                    modes = _with_modes_at(log_f, starts, modes) or modes
                    known = known.joined(Modes._make(array[before:] for array in modes))
            if searched == len(modes.t):
                break
    return modes
