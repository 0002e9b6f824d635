"""Seeds: the forms that users give, and the streams that are derived from one."""

import copy
from typing import TypeAlias

import numpy as np

from .._arguments import ArgumentError

Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None

# Spawn keys far above any count of children, so that these streams are nobody else's.
DERIVED_KEY, FIT_KEY, PILOT_KEY, MISSING_KEY = range(2**31 + 1, 2**31 + 5)


def seed_sequence(seed: Seed) -> np.random.SeedSequence:
    """A `SeedSequence` of our own, from a `seed` argument."""
    if isinstance(seed, np.random.SeedSequence):
        return copy.deepcopy(seed)  # Spawning counts children on the object.
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(int.from_bytes(seed.bytes(16), "little"))
    if seed is None:
        return np.random.SeedSequence()
    if isinstance(seed, int | np.integer) and not isinstance(seed, bool) and seed >= 0:
        return np.random.SeedSequence(int(seed))
    raise ArgumentError(
        f"seed must be None, a non-negative int, a SeedSequence or a Generator, not {seed!r}."
    )


def child_seed(seed: np.random.SeedSequence, *key: int) -> np.random.SeedSequence:
    """A seed that is independent of `seed`, and fixed by it."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *key))
