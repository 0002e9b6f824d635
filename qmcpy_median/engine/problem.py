"""A problem: what to integrate, and on which points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..estimands.base import Estimand
from ..identity.facts import REPLICATES
from ..integrands.calling import Model
from ..integrands.periodizing import NONE
from ..nets import replication
from ..search.base import Search
from ..storage.record import Record


@dataclass(frozen=True)
class Problem:
    """What an entry point hands to the engine.

    Attributes:
        candidates: Ways to call the integrand, the fastest first.
        facts: What tells this integrand from others, without evaluating it.
        ptransform: The periodizing transform of a new run. A stored run keeps its own.
        as_released: The same problem with the replicates that an earlier release gave it, if more.
    """

    sampler: Any
    replicates: int
    candidates: Callable[[], Sequence[Model]]
    facts: Callable[[], dict[str, str]]
    search: Search = field(default_factory=Search)
    ptransform: str = NONE
    estimand: Estimand = field(default_factory=Estimand)
    as_released: Callable[[], "Problem"] | None = None

    @property
    def capacity(self) -> int:
        """The most points in a replicate. Some samplers have no limit, but indices do."""
        return int(min(self.sampler.n_limit, 2**62))

    def identity(self) -> dict[str, str]:
        count = {REPLICATES: str(self.replicates)}
        return replication.describe(self.sampler) | count | self.facts()

    def for_record(self, record: Record) -> "Problem":
        """The problem that goes on from a record, which keeps its replicates."""
        stored = record.identity.get(REPLICATES)
        if self.as_released is None or stored == str(self.replicates):
            return self
        return older if stored == str((older := self.as_released()).replicates) else self
