"""The survey: finding where the mass of |f| lies, and fitting an importance mixture to it.

Line scans give starting points, an ascent from each gives a mode, and scans round the modes give
their neighbours. Modes that the default map would sample badly get components of a mixture.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from ...spaces.limits.components import default_factors
from ..evaluator import Exhausted
from . import neighbours
from .ascent import ascend
from .choice import Choice, Requirements, choose
from .coverage import distinct
from .laplace import with_laplace
from .log_integrand import NEGLIGIBLE, LogIntegrand
from .modes import Modes, modes_at
from .noise import without_noise
from .pilot import PilotFindings, run_pilot
from .scans import scan_lines
from .shoulders import with_shoulders
from .starts import Starts, read_scans
from .truncation import Truncation, truncate

# The share of the evaluations left that one step may take, so that a small n_limit leaves some for
# the later steps.
SHARE = 0.6
# Rounds of searching for neighbours, and the modes round which each one looks. They reach the end
# of a short chain of modes, but do not follow the lobes of an oscillation.
_MOST_ROUNDS, _MOST_CENTRES = 3, 4


class Surveyed(NamedTuple):
    """`choice` is None if no mass was found."""

    choice: Choice | None
    truncation: Truncation | None
    cut_short: bool  # Whether a limit on evaluations or on memory ended the search early.


@np.errstate(all="ignore")
def survey(
    log_f: LogIntegrand, needs: Requirements, rng: np.random.Generator, pilot: bool
) -> Surveyed:
    """Survey the wide coordinates. With `pilot`, survey all if a narrow peak shows in the rest."""
    modes, shoulders = _search(log_f, None, rng) if log_f.wide.any() else (None, None)
    cut_short = log_f.cut_short
    peak, unseen = PilotFindings()
    if pilot:
        peak, unseen = run_pilot(log_f, modes, needs.abs_tol, needs.rel_tol, rng)
        unseen = unseen if modes is None else None  # A slice through a mode has no mass of its own.
    if peak is not None:
        # A peak must not cost the rest of an ordinary range the points that it would have had.
        needs, log_f.wide = needs._replace(keeps_default=True), np.ones_like(log_f.wide)
        modes, shoulders = _search(log_f, peak, rng)
        cut_short = log_f.cut_short
    if modes is None:
        default = default_factors(1, log_f.limits.members, log_f.limits.d)
        choice = None if unseen is None else Choice(default, np.zeros(unseen.shape[1:]), unseen)
        return Surveyed(choice, None, cut_short)
    with _one_step(log_f):
        modes, shoulders = without_noise(log_f, modes, shoulders)
        modes = _with_neighbours(log_f, modes, rng)
    cut_short, truncation = log_f.cut_short, truncate(log_f, modes, rng)
    choice = choose(log_f, with_shoulders(log_f, modes, shoulders), len(modes.t), needs, rng)
    if unseen is not None:
        choice = choice._replace(unseen=choice.unseen + unseen)
    return Surveyed(choice, truncation, cut_short)


def _one_step(log_f: LogIntegrand) -> contextlib.AbstractContextManager[None]:
    return log_f.evaluator.limit(SHARE * log_f.evaluator.left)


def _search(
    log_f: LogIntegrand, peak: Starts | None, rng: np.random.Generator
) -> tuple[Modes | None, Starts | None]:
    """The modes and the shoulders that line scans, the pilot's peak and random points lead to."""
    modes, shoulders = None, None
    with contextlib.suppress(Exhausted):
        with _one_step(log_f):
            starts, shoulders = read_scans(log_f, scan_lines(log_f))
        modes = _with_modes_at(log_f, starts, modes)
        modes = _with_modes_at(log_f, peak, modes)
        modes = _with_modes_at(log_f, neighbours.random_search(log_f, rng), modes)
    return modes, shoulders


def _with_modes_at(log_f: LogIntegrand, starts: Starts | None, known: Modes | None) -> Modes | None:
    if starts is None:
        return known
    with _one_step(log_f):
        maxima = ascend(log_f, starts)
    modes = with_laplace(log_f, modes_at(log_f, starts, maxima))
    return modes if known is None else known.joined(modes)


def _with_neighbours(log_f: LogIntegrand, modes: Modes, rng: np.random.Generator) -> Modes:
    searched = 0
    with contextlib.suppress(Exhausted):
        for _ in range(_MOST_ROUNDS):
            order = distinct(log_f, modes, modes.importance > NEGLIGIBLE)
            fresh = order[(order >= searched).any(1)][:_MOST_CENTRES]
            known, searched = modes.select(np.where(order < 0, order[:1], order)), len(modes.t)
            for row in fresh:
                centre = modes.select(np.where(row < 0, order[0], row))
                found = neighbours.scan_around(log_f, centre, rng)
                if starts := found and neighbours.new_starts(log_f, found, known):
                    before = len(modes.t)
                    modes = _with_modes_at(log_f, starts, modes) or modes
                    known = known.joined(Modes._make(array[before:] for array in modes))
            if searched == len(modes.t):
                break
    return modes
