"""Finding the mass: rays give starts, climbers give lumps, and lumps give channels and cuts."""

import contextlib
from collections.abc import Iterator

import numpy as np

from . import clues, neighbours
from .bells import with_bells
from .choice import Choice, Needs, choose
from .climbing import climb
from .clues import Clues
from .covering import distinct
from .cuts import Cuts, cut_tails
from .lumps import Lumps, measured, of_shoulders
from .noise import without_noise
from .rays import cast_rays
from .terrain import NEGLIGIBLE, OutOfRoom, Terrain

# The shares of what is left that the rays, a climb and the search for neighbours may take. More
# starves the steps that follow, under a small n_limit; less wastes the budget.
_RAYS, _CLIMB, _NEIGHBOURS = 0.55, 0.5, 0.6
# Rounds of searching for neighbours, and the lumps round which one looks. Fewer lose the end of a
# chain of lumps; more follow the lobes of an oscillation.
_MOST_ROUNDS, _MOST_FANS = 3, 4
_MOST_KNOWN = 24  # The lumps with which a new start is compared.


@contextlib.contextmanager
def _spending(terrain: Terrain, share: float) -> Iterator[None]:
    kept = int((1 - share) * terrain.left)
    terrain.left -= kept
    try:
        yield
    finally:
        terrain.left += kept


@np.errstate(all="ignore")
def survey(
    terrain: Terrain, needs: Needs, rng: np.random.Generator
) -> tuple[Choice, Cuts | None] | None:
    """The channels and the cuts, or None if no mass was found."""
    lumps, shoulders = None, None
    with contextlib.suppress(OutOfRoom):
        if not (rays := cast_rays(terrain, _RAYS)):
            return None
        starts, shoulders = clues.read(terrain, rays)
        del rays
        lumps = _with_lumps_at(terrain, starts, lumps)
        lumps = _with_lumps_at(terrain, neighbours.blind_search(terrain, rng), lumps)
    if lumps is None:
        return None
    with _spending(terrain, _NEIGHBOURS):
        lumps = _with_neighbours(terrain, without_noise(terrain, lumps), rng)
    cuts = cut_tails(terrain, lumps, rng)
    faint = None if shoulders is None else of_shoulders(terrain, shoulders, lumps)
    return choose(terrain, lumps, faint, needs, rng), cuts


def _with_lumps_at(terrain: Terrain, starts: Clues | None, known: Lumps | None) -> Lumps | None:
    if starts is None:
        return known
    with _spending(terrain, _CLIMB):
        tops = climb(terrain, starts)
    lumps = with_bells(terrain, measured(terrain, starts, tops))
    return lumps if known is None else known.joined(lumps)


def _with_neighbours(terrain: Terrain, lumps: Lumps, rng: np.random.Generator) -> Lumps:
    searched = 0
    with contextlib.suppress(OutOfRoom):
        for _ in range(_MOST_ROUNDS):
            order = distinct(terrain, lumps, lumps.importance > NEGLIGIBLE, _MOST_KNOWN)
            fresh = order[(order >= searched).any(1)][:_MOST_FANS]
            known, searched = lumps.chosen(np.where(order < 0, order[:1], order)), len(lumps.t)
            for row in fresh:
                found = neighbours.fan(terrain, lumps.chosen(np.where(row < 0, order[0], row)), rng)
                if starts := found and neighbours.unexplained(terrain, found, known):
                    before = len(lumps.t)
                    lumps = _with_lumps_at(terrain, starts, lumps) or lumps
                    known = known.joined(Lumps._make(array[before:] for array in lumps))
            if searched == len(lumps.t):
                break
    return lumps
