"""Whether a saved record has this problem's settings. Nothing is evaluated here."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arguments import ArgumentError
from ...identity.facts import difference
from ...nets import replication
from ...storage.record import Record
from ..problem import Problem

CHANGED = "the integrand has changed, as its values at the probe points differ"


class Refusal(ArgumentError):
    """A saved record belongs to another problem."""


@dataclass(frozen=True)
class Saved:
    """A record of an earlier run.

    Attributes:
        origin: Words for where it came from, with which an error message begins.
        adopt_seed: Whether its seed replaces that of a sampler that was built without one.
    """

    record: Record
    origin: str
    adopt_seed: bool = False


def refusal(origin: str, difference: str) -> Refusal:
    """The error for a record that belongs to another problem."""
    return Refusal(
        f"{origin} is from a different problem: {difference}. Restore the original "
        "settings, or start a new run."
    )


def check_settings(problem: Problem, saved: Saved) -> None:
    """Refuse a record whose settings or seed are another problem's."""
    if words := difference(saved.record.identity, problem.identity()):
        raise refusal(saved.origin, words)
    if not saved.adopt_seed or replication.has_chosen_seed(problem.sampler):
        check_seed(saved.record.seed, replication.seed_of(problem.sampler), saved.origin)


def check_seed(stored: dict[str, Any], own: np.random.SeedSequence, origin: str) -> None:
    """Refuse a record that has another seed."""
    if not np.array_equal((seed := np.random.SeedSequence(**stored)).pool, own.pool):
        raise refusal(origin, f"its seed is {_seed_words(seed)}, not {_seed_words(own)}")


def farthest_first(saved: Sequence[Saved]) -> list[Saved]:
    """In order of the work that they hold. Of two with the same, the later one comes first."""

    def work(one: Saved) -> tuple[int, int]:
        record = one.record
        return record.spent, int(record.state.depth.sum()) if record.stages else 0

    return sorted(saved, key=work)[::-1]


def _seed_words(seed: np.random.SeedSequence) -> str:
    return f"{seed.entropy}" + (f" with spawn key {seed.spawn_key}" if seed.spawn_key else "")
