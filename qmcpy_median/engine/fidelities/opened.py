"""The fidelities that a run has opened, and the saved records from which they resume."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from qmcpy.util import CubatureWarning

from ..._arguments import ArgumentError
from ..._caller import warn_caller
from ...identity.facts import difference
from ...integrands.batches import MIXING_WARNING, Batching
from ...storage.multilevel import MultilevelRecord
from ...workers.agreement import SHARED_NOISE_WARNING
from ...workers.pools import Workers
from ..opening import open_session, seed_arguments
from ..session import Session
from ..verify.settings import Saved, check_settings, refusal
from ..verify.verification import verify_record
from .fidelity import Fidelity
from .hierarchy import Hierarchy


class Opened(list[Fidelity]):
    """The fidelities so far, from the coarsest.

    Attributes:
        saved: The record that the run goes on from, which is empty if the run is new.
    """

    def __init__(
        self,
        hierarchy: Hierarchy,
        records: Sequence[tuple[MultilevelRecord, str]],
        adopt_seed: bool,
    ) -> None:
        """All `records`, given with words for their origins, must be this problem's.

        The one with the most work is resumed. With `adopt_seed` its seed becomes the run's.
        """
        super().__init__()
        self._hierarchy, self._seed = hierarchy, hierarchy.seed
        self._records = sorted(records, key=lambda pair: pair[0].spent)
        if records and adopt_seed:
            self._seed = np.random.SeedSequence(**self._records[-1][0].seed)
        for record, origin in records:
            if words := difference(record.identity, hierarchy.identity()):
                raise refusal(origin, words)
            seed = np.random.SeedSequence(**record.seed)
            if not np.array_equal(seed.pool, self._seed.pool):
                raise refusal(origin, f"its seed is {_words(seed)}, not {_words(self._seed)}")
        empty = MultilevelRecord(hierarchy.identity(), seed_arguments(self._seed), (), (), (), ())
        self.saved = self._records[-1][0] if records else empty
        self._sessions: list[Session] = []  # Also that of a fidelity which is being opened.

    def open_next(
        self, m_init: int, workers: Workers, kept: bool, on_change: Callable[[], None] | None
    ) -> None:
        """Open one more fidelity, and verify what was saved of it.

        Args:
            kept: Whether the record may be resumed later.
            on_change: Called whenever `snapshot` has something new.
        """
        k = len(self)
        term = self._hierarchy.term(k, self._seed)
        if 2**m_init > (capacity := term.problem.capacity):
            raise ArgumentError(
                f"n_init must be at most the sampler's {capacity} points, not {2**m_init}."
            )
        saved = [
            Saved(one.replicates[k], origin)
            for one, origin in self._records
            if k < len(one.replicates)
        ]
        resumed = [saved.pop()] if k < len(self.saved.replicates) else []
        for other in saved:
            check_settings(term.problem, other)

        def watch(session: Session) -> None:
            for other in saved:  # It would be overwritten or ignored, so it must be f's too.
                if other.record.stages:
                    verify_record(session, other.record, other.origin)
            self._sessions.append(session)
            session.on_change = on_change or session.on_change

        watched = on_change is not None
        session = open_session(
            term.problem, m_init, workers, saved=resumed, kept=kept, watched=watched, on_start=watch
        )
        mixes = [one.batching is Batching.MIXES for one in self._sessions]
        if mixes[-1] and not any(mixes[:-1]):  # Now, since such a run may never converge.
            warn_caller(MIXING_WARNING, CubatureWarning)
        pilots = self.saved.pilots[k] if k < len(self.saved.pilots) else None
        fidelity = Fidelity(term, session, pilots, self._hierarchy.alpha)
        if self and fidelity.shape != self[0].shape:
            self._sessions.pop()
            raise ArgumentError(
                f"Every level must have outputs of one shape, but level 0 has {self[0].shape} and "
                f"level {k} has {fidelity.shape}."
            )
        self.append(fidelity)

    def snapshot(self) -> MultilevelRecord:
        """The saved record, with all values that have been found since."""
        replicates = tuple(session.snapshot() for session in self._sessions)
        pilots = tuple(one.pilots.snapshot() for one in self)
        return replace(
            self.saved,
            replicates=replicates + self.saved.replicates[len(replicates) :],
            pilots=pilots + self.saved.pilots[len(pilots) :],
        )

    @property
    def warnings(self) -> list[str]:
        """Those that the calls of f and the workers have earned, each once."""
        earned = [words for session in self._sessions for words in session.model.warnings]
        agreements = [session.scheduler.pool.agreement for session in self._sessions]
        earned += [SHARED_NOISE_WARNING for one in agreements if one and one.shares_noise]
        return list(dict.fromkeys(earned))


def _words(seed: np.random.SeedSequence) -> str:
    return f"{seed.entropy}" + (f" with spawn key {seed.spawn_key}" if seed.spawn_key else "")
