"""Importance sampling from a mixture of flows, with a defensive component.

The first coordinate u₀ of the cube chooses the component, and is then stretched back over (0, 1).
The shares are multiples of a power of 1/2, so that a net gives each component a net of its own.

The components take the integrand up to a cap on its weight. Only what exceeds the cap is shared
with the defensive component, by the balance heuristic. Where the fit is good, the defensive
component therefore adds no noise. Where it is not, no weight is much above the balance heuristic's.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from ..integrands.cube import EDGE
from ..integrands.normal import probabilities, scores
from .base import ScoreFunction, within
from .flow import Flow, log_normal, log_total, total
from .sharing import log_shares

# The most weight that the components give alone, against a mean of 1. The defensive component takes
# the rest, as in a posterior's tails. Stored mixtures depend on it.
CAP = 4.0
# As a planner's map it weights f, whose size it does not know. The flows and the unmoved points
# share f by the power heuristic, equally where the flows have this density over the normal's. So a
# feature far from the peak stays with the unmoved points. Stored plans depend on it.
_EVEN_AT = 1 / 32
# The least share of defensive points. With less, a replicate's first 8 points have none, and the
# tail guard takes their arrival for growth.
DEFENSIVE = 1 / 8
_FAR = 8.0  # A score that the points of a net all but never reach.


def dyadic_shares(masses: np.ndarray, whole: float) -> np.ndarray:
    """Shares that add up to `whole`, which is a multiple of 1/16, nearly in given proportions."""
    unit = 2.0 ** -max(6, (4 * len(masses) - 1).bit_length())
    ideal = masses / masses.sum() * whole / unit
    counts = np.maximum(np.round(ideal), 1)
    while excess := counts.sum() - whole / unit:
        surplus = (counts - ideal) / counts
        k = np.where(counts > 1, surplus, -np.inf).argmax() if excess > 0 else surplus.argmin()
        counts[k] -= np.sign(excess)
    return np.asarray(counts * unit)


def select_share(u: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share in which each u lies, and its place there as a number in (0, 1)."""
    starts = np.cumsum(shares) - shares
    k = np.searchsorted(starts, u, "right") - 1
    return k, np.clip((u - starts[k]) / shares[k], EDGE, 1 - EDGE)


def _student(w: np.ndarray) -> np.ndarray:
    """Normal scores, moved along their radii to Student's t with 2 degrees of freedom."""
    d, squares = len(w), np.maximum(total(w * w), 1e-300)
    beyond = np.clip(special.gammaincc(d / 2, squares / 2), EDGE, 1 - EDGE)
    return np.asarray(w * np.sqrt(2 / np.expm1(-2 / d * np.log1p(-beyond)) / squares))


def _log_student(w: np.ndarray) -> np.ndarray:
    half = len(w) / 2
    constant = special.gammaln(half + 1) - half * np.log(2 * np.pi)
    return np.asarray(constant - (half + 1) * np.log1p(total(w * w) / 2))


def _log_shares(ratios: np.ndarray) -> np.ndarray:
    """Of the flows and of the unmoved points, given the log ratio of their densities."""
    return log_shares(np.array([ratios, np.full(len(ratios), np.log(_EVEN_AT))]), 2)


class Drawn(NamedTuple):
    """Points y of shape (d, n), and what their weights need.

    Attributes:
        component: The flow that each came from, or −1 for the defensive component.
        unmoved: Flags the defensive points that follow the normal density.
        far: Flags the defensive points that lie where no normal density would reach.
        log_main: The log density of the flows together, each with its share.
        log_all: The same, with the defensive component.
    """

    y: np.ndarray
    component: np.ndarray
    unmoved: np.ndarray
    far: np.ndarray
    log_main: np.ndarray
    log_all: np.ndarray

    def weights(self, logs: np.ndarray, largest: float = np.inf) -> np.ndarray:
        """Values whose mean is the integral of exp(logs), which should be about 1.

        Args:
            largest: The log of a weight at which they are cut off, before they overflow.
        """
        with np.errstate(all="ignore"):
            ratio = np.exp(logs - self.log_main)
            excess = (1 - CAP / ratio) * np.exp(np.minimum(logs - self.log_all, largest))
        capped = np.where(self.component >= 0, np.minimum(ratio, CAP), 0.0)
        return np.where(logs == -np.inf, 0.0, capped + np.where(ratio > CAP, excess, 0.0))


@dataclass(frozen=True, eq=False)
class Mixture:
    """Flows with their shares of the points. The rest of the points are defensive.

    Attributes:
        heavy: Whether half of the defensive points come from the flows, with Student's t in place
            of their normal scores. The others are unmoved.
        antithetic: Whether each point is evaluated with its mirror image in the scores, as in
            pilots and in some stored runs.
        centre: As a planner's map: the constant in each row of f that is left unweighted.
    """

    kind: ClassVar[str] = "mixture"

    flows: tuple[Flow, ...]
    shares: np.ndarray
    heavy: bool = True
    antithetic: bool = False
    centre: np.ndarray = field(default_factory=lambda: np.zeros(1))

    @classmethod
    def of(
        cls, flows: Sequence[Flow], masses: np.ndarray, defensive: float, heavy: bool = True
    ) -> "Mixture":
        return cls(tuple(flows), dyadic_shares(masses, 1 - defensive), heavy)

    @property
    def name(self) -> str:
        count = len(self.flows)
        return f"an importance mixture of {count} component{'s' * (count != 1)}"

    @property
    def d(self) -> int:
        return self.flows[0].d

    @property
    def cost(self) -> int:
        return 1 + self.antithetic

    @property
    def operations(self) -> float:
        each = sum(self.d * (self.d + 30) + 3 * len(flow.terms) for flow in self.flows)
        return self.cost * each * (1 + 1 / len(self.flows))

    @property
    def start(self) -> float:
        """The defensive share, which comes first in u₀."""
        return float(1 - self.shares.sum())

    @property
    def _all_shares(self) -> np.ndarray:
        """Of the unmoved points, of each flow's heavy version, and of each flow."""
        heavy = self.shares * self.heavy * self.start / (2 * self.shares.sum())
        return np.concatenate([[self.start - heavy.sum()], heavy, self.shares])

    def draw(self, u: np.ndarray, z: np.ndarray) -> Drawn:
        """Points for first coordinates u and the scores z (d − 1, n) of the other coordinates.

        If the mixture is antithetic, the n mirror images follow them.
        """
        part, rest = select_share(u, self._all_shares)
        w, count = np.concatenate([scores(rest)[None], z]), len(self.flows)
        if self.antithetic:
            w, part = np.concatenate([w, -w], 1), np.tile(part, 2)
        heavy = (part > 0) & (part <= count)
        w[:, heavy] = _student(w[:, heavy])
        y, owners = w.copy(), np.where(part > 0, (part - 1) % count, -1)
        latent = []
        for k, flow in enumerate(self.flows):
            own, log_jacobian = owners == k, np.empty(len(part))
            if own.any():
                y[:, own], log_jacobian[own] = flow.forward(w[:, own])
            latent.append(log_jacobian)
        logs = []
        for k, (flow, log_jacobian) in enumerate(zip(self.flows, latent, strict=True)):
            others, own_w = owners != k, w.copy()
            if others.any():
                own_w[:, others], log_jacobian[others] = flow.backward(y[:, others])
            logs.append(self._log_parts(own_w, log_jacobian))
        far = heavy & (np.maximum(abs(w), abs(y)).max(0) > _FAR)
        return Drawn(
            y, np.where(part > count, owners, -1), part == 0, far, *self._sum_densities(logs, y)
        )

    def log_densities(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`log_main` and `log_all`, as in `Drawn`, at any points."""
        return self._sum_densities([self._log_parts(*flow.backward(y)) for flow in self.flows], y)

    def _log_parts(self, w: np.ndarray, log_jacobian: np.ndarray) -> list[np.ndarray]:
        kinds = (log_normal, _log_student) if self.heavy else (log_normal,)
        return [kind(w) - log_jacobian for kind in kinds]

    def _sum_densities(
        self, parts: list[list[np.ndarray]], y: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        logs = np.array(parts) + np.log(self.shares)[:, None, None]
        main, unmoved = log_total(logs[:, 0]), self._all_shares[0]
        terms = [main, log_normal(y) + np.log(unmoved)]
        if self.heavy:
            terms.append(log_total(logs[:, 1]) + np.log((self.start - unmoved) / (1 - self.start)))
        return main, log_total(np.array(terms))

    def apply(self, f: ScoreFunction, z: np.ndarray) -> np.ndarray:
        drawn, centre = self.draw(probabilities(z[0]), z[1:]), self.centre[:, None]
        logs = _log_shares(ratios := drawn.log_main - log_normal(drawn.y))
        weights = np.where(drawn.unmoved, np.exp(logs[1]) / self._all_shares[0], 0.0)
        np.exp(logs[0] - ratios, out=weights, where=drawn.component >= 0)
        return np.asarray(centre + self.average((f(drawn.y) - centre) * weights))

    def sparse_share(self, z: np.ndarray) -> np.ndarray:
        """The share of f at scores (d, n) that `apply` leaves to the few unmoved points."""
        return np.asarray(np.exp(_log_shares(self.log_densities(z)[0] - log_normal(z))[1]))

    def average(self, values: np.ndarray) -> np.ndarray:
        """One value for each point of the cube, from those at the points that `draw` gave."""
        if not self.antithetic:
            return values
        one, other = np.split(values, 2, -1)
        return np.asarray((one + other) / 2)

    def move(self, z: np.ndarray) -> np.ndarray:
        return self.draw(probabilities(z[0]), z[1:]).y[:, : z.shape[1]]

    def for_rows(self, typical: np.ndarray) -> "Mixture":
        return replace(self, centre=np.array(typical, float) * self.centre.any())

    def arrays(self) -> dict[str, np.ndarray]:
        names = ("shares", "heavy", "antithetic", "centre")
        arrays = {name: np.asarray(getattr(self, name)) for name in names}
        for k, flow in enumerate(self.flows):
            arrays |= flow.arrays(f"flow{k}_")
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Mixture":
        shares = arrays["shares"]
        flows = tuple(Flow.from_arrays(within(arrays, f"flow{k}_")) for k in range(len(shares)))
        if len({flow.d for flow in flows}) != 1 or not (shares.min() > 0 and shares.sum() < 1):
            raise ValueError("a mixture's arrays do not fit each other")
        flags = bool(arrays["heavy"]), bool(arrays["antithetic"])
        return cls(flows, shares, *flags, arrays["centre"])
