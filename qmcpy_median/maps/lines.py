"""Line sampling without bias, for the probability that a margin is at most 0.

A point of the cube chooses a line through the normal scores. A few secant steps guess where the
line enters the failure region, and the margin is then evaluated once on each side of the guess,
with the weight of that side. This has the right mean wherever the guess lies, and if the guess is
right it has no noise along the line.

Each family of parallel lines serves one failure region, and smooth weights share the space among
them. Rays from the origin are the defensive family: they reach every region, if less often. On any
line, t is the normal score of a point's position. Arrays of points have the shape (d, n).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from ..integrands.cube import EDGE
from ..integrands.normal import scores
from .base import within
from .flow import Flow, log_normal, log_total, product, total
from .mixture import select_share

# From points, and the most that each can add to the mean, to the margin there. NaN counts as safe.
Margins: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]

# How far before and beyond its family's depth a line's root is sought, as a curved boundary needs.
# Stored lines depend on it.
BEFORE, BEYOND = 2.5, 4.0
_STRIDE, _LONGEST_STEP = 0.7, 2.0  # Of a step in t, without a slope to go by and with one.
_DEEPEST = 37.0  # Beyond it the normal tail underflows.


def radius_at(t: np.ndarray, d: int) -> np.ndarray:
    """The length of a standard normal vector, at the quantile whose normal score is t."""
    tail, squares = special.ndtr(-np.minimum(abs(t), _DEEPEST)), np.empty(t.shape)
    squares[t > 0] = special.gammainccinv(d / 2, tail[t > 0])
    squares[t <= 0] = special.gammaincinv(d / 2, tail[t <= 0])
    return np.asarray(np.sqrt(2 * squares))


def radial_score(z: np.ndarray) -> np.ndarray:
    """The inverse of `radius_at`, for the lengths of points."""
    beyond = special.gammaincc(len(z) / 2, total(z * z) / 2)
    return np.asarray(-special.ndtri(np.clip(beyond, 1e-300, 1 - EDGE)))


@dataclass(frozen=True, eq=False)
class Family:
    """Parallel lines, or rays if there is no `direction`.

    Attributes:
        depth: The t at which a typical line enters the failure region.
        slope: The margin's derivative by t there, or NaN if it is not known.
        across: The density of the lines in the other d − 1 coordinates. None is standard normal.
        planes: At a corner, its faces. A row has a plane's distance from the origin, the size of
            the margin's gradient there, and its normal.
    """

    direction: np.ndarray | None
    depth: float
    slope: float = np.nan
    across: Flow | None = None
    planes: np.ndarray | None = None

    def guess_roots(self, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where lines with these points at t = 0 cross the last of the planes, and the slope."""
        assert self.planes is not None and self.direction is not None
        distances, sizes, normals = self.planes[:, :1], self.planes[:, 1], self.planes[:, 2:]
        cosines = product(normals, self.direction[:, None])
        crossings = (distances - product(normals, origins)) / cosines
        return crossings.max(0), -(sizes * cosines[:, 0])[crossings.argmax(0)]

    def reflect(self, z: np.ndarray) -> np.ndarray:
        """Householder's reflection, which swaps the first axis with ± the direction."""
        assert self.direction is not None
        normal = self.direction.copy()
        normal[0] += np.copysign(1, normal[0])
        return np.asarray(z - normal[:, None] * (product(normal[None], z) / abs(normal[0])))

    def through(self, y: np.ndarray) -> np.ndarray:
        """The points at t = 0 of the lines with the other coordinates y."""
        return self.reflect(np.concatenate([np.zeros((1, y.shape[1])), y]))


class Traced(NamedTuple):
    """What n lines have shown.

    Attributes:
        family: Of each line, and `y` its other coordinates.
        roots: The guess after each step, from the first on.
        points: The n points beyond the roots and the n before, and `terms` what each adds.
    """

    family: np.ndarray
    y: np.ndarray
    roots: np.ndarray
    slopes: np.ndarray
    points: np.ndarray
    terms: np.ndarray

    @property
    def values(self) -> np.ndarray:
        return np.asarray(np.add(*self.terms.reshape(2, -1)))


@dataclass(frozen=True, eq=False)
class LineMixture:
    """Families of lines in d dimensions, with the defensive rays first.

    Attributes:
        shares: Of the points, for each family.
        masses: About the probability that each family accounts for.
        steps: The evaluations that guess a root.
        secant: Whether the margin's values guide the steps, or only its signs.
    """

    d: int
    families: tuple[Family, ...]
    shares: np.ndarray
    masses: np.ndarray
    steps: int
    secant: bool

    @property
    def cost(self) -> int:
        return self.steps + 2

    @property
    def name(self) -> str:
        if not (count := int((~self._rays).sum())):
            return "line sampling along rays"
        return f"line sampling in {count} direction{'s' * (count != 1)}"

    def shift_depths(self, step: float) -> "LineMixture":
        """The same lines, for a boundary that lies so much farther from the origin."""
        families = []
        for one in self.families:
            planes = one.planes
            if planes is not None:
                planes = np.c_[planes[:, 0] + step * planes[:, 2:] @ one.direction, planes[:, 1:]]
            families.append(replace(one, depth=one.depth + step, planes=planes))
        return replace(self, families=tuple(families))

    @cached_property
    def _depths(self) -> np.ndarray:
        return np.array([family.depth for family in self.families])

    @cached_property
    def _rays(self) -> np.ndarray:
        return np.array([family.direction is None for family in self.families])

    @cached_property
    def _directions(self) -> np.ndarray:
        """With zeros for rays."""
        zeros = np.zeros(self.d)
        return np.array(
            [zeros if one.direction is None else one.direction for one in self.families]
        )

    def log_densities(self, z: np.ndarray) -> np.ndarray:
        """For each family: about the density of its points over the normal's, times its mass."""
        t = product(self._directions, z)
        t[self._rays] = radial_score(z)
        depths = self._depths[:, None]
        logs = np.log(self.masses)[:, None] + depths * (t - depths / 2)
        for k, family in enumerate(self.families):
            if family.across is not None:
                y = family.reflect(z)[1:]
                logs[k] += family.across.log_density(y) - log_normal(y)
        return np.asarray(logs)

    def log_weights(self, logs: np.ndarray) -> np.ndarray:
        """From some of `log_densities`: a point's weight, against one on a flat boundary."""
        flat = 2.5 * max(self.masses @ self._depths / self.masses.sum(), 1)
        return np.asarray(-log_total(logs) - np.log(flat))

    def _own_shares(self, z: np.ndarray, family: np.ndarray) -> np.ndarray:
        """The rays take only what the lines would weight heavily, and so add no noise elsewhere."""
        logs = self.log_densities(z)
        logs[0] += np.log(np.maximum(1 - 8 * np.exp(-self.log_weights(logs[1:])), 0))
        return np.asarray(np.exp(logs[family, np.arange(len(family))] - log_total(logs)))

    def lines(self, u: np.ndarray, z: np.ndarray) -> "Lines":
        """The lines for first coordinates u and the scores z (d − 1, n) of the others."""
        family, rest = select_share(u, self.shares)
        origins, headings = np.zeros((2, len(z) + 1, len(u)))
        y, logs = z.copy(), -np.log(self.shares[family])
        for k in np.unique(family).tolist():
            one, own = self.families[k], family == k
            if one.direction is None:
                w = np.concatenate([scores(rest[own])[None], z[:, own]])
                w[0, w[0] == 0] = EDGE
                squares = total(w * w)
                headings[:, own] = w / np.sqrt(squares)
                rest[own] = np.clip(special.gammaincc(len(w) / 2, squares / 2), EDGE, 1 - EDGE)
                continue
            if one.across is not None:
                y[:, own], log_jacobian = one.across.forward(z[:, own])
                logs[own] += log_normal(y[:, own]) + log_jacobian - log_normal(z[:, own])
            origins[:, own], headings[:, own] = one.through(y[:, own]), one.direction[:, None]
        return Lines(family, self._rays[family], y, origins, headings, logs, rest)

    @np.errstate(all="ignore")
    def trace(self, margins: Margins, u: np.ndarray, z: np.ndarray) -> Traced:
        """Follow the lines. The mean of their values is the probability."""
        found = self.sample(margins, u, z)
        failing = margins(found.points, found.terms) <= 0
        return found._replace(terms=np.where(failing, found.terms, 0.0))

    @np.errstate(all="ignore")
    def sample(self, margins: Margins, u: np.ndarray, z: np.ndarray) -> Traced:
        """The same, but each term is its point's weight, which suits any function of the points."""
        lines = self.lines(u, z)
        depth = self._depths[lines.family]
        slopes = np.array([family.slope for family in self.families])[lines.family]
        roots, slopes = self._roots(margins, lines, depth, slopes)
        # Beyond the root t is normal. Before it, t is normal around the depth.
        beyond, before = special.log_ndtr(-roots[-1]), special.log_ndtr(roots[-1] - depth)
        late = -special.ndtri_exp(beyond + np.log(lines.place))
        early = depth + special.ndtri_exp(before + np.log(lines.place))
        points = np.concatenate([lines.at(late), lines.at(early)], 1)
        logs = lines.log_weights + np.array([beyond, before - depth * (early - depth / 2)])
        weights = np.exp(logs.ravel()) * self._own_shares(points, np.tile(lines.family, 2))
        return Traced(lines.family, lines.y, roots, slopes, points, weights)

    def _roots(
        self, margins: Margins, lines: "Lines", depth: np.ndarray, slopes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Secant steps, which give way to bisection where they would leave the bracket."""
        guesses, last = [depth.copy()], None
        for k, family in enumerate(self.families):
            if family.planes is not None:
                own = lines.family == k
                guesses[0][own], slopes[own] = family.guess_roots(lines.origins[:, own])
        guesses[0] = np.clip(guesses[0], depth - BEFORE, depth + BEYOND)
        safe, failing = np.full(len(depth), -np.inf), np.full(len(depth), np.inf)
        for _ in range(self.steps):
            t = guesses[-1]
            value = margins(lines.at(t), np.zeros(len(t)))
            safe, failing = np.where(value <= 0, safe, t), np.where(value <= 0, t, failing)
            if last is not None:
                apart = t - guesses[-2]
                slopes = np.where(abs(apart) > 1e-7, (value - last) / apart, slopes)
            guess, last = t - np.clip(value / slopes, -_LONGEST_STEP, _LONGEST_STEP), value
            sound = self.secant & np.isfinite(slopes) & (slopes < 0)
            sound &= (safe <= guess) & (guess <= failing)
            stride = t + np.where(value <= 0, -_STRIDE, _STRIDE)
            halved = np.where(failing - safe < np.inf, (safe + failing) / 2, stride)
            guesses.append(np.clip(np.where(sound, guess, halved), depth - BEFORE, depth + BEYOND))
        return np.array(guesses), slopes

    def arrays(self) -> dict[str, np.ndarray]:
        names = ("shares", "masses", "steps", "secant")
        arrays = {name: np.asarray(getattr(self, name)) for name in names}
        arrays["directions"] = self._directions
        arrays["depths"] = self._depths
        arrays["slopes"] = np.array([family.slope for family in self.families])
        for k, family in enumerate(self.families):
            arrays |= family.across.arrays(f"across{k}_") if family.across else {}
            arrays |= {} if family.planes is None else {f"planes{k}": family.planes}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "LineMixture":
        families, directions = [], [one if one.any() else None for one in arrays["directions"]]
        for k, numbers in enumerate(
            zip(directions, arrays["depths"], arrays["slopes"], strict=True)
        ):
            across = within(arrays, f"across{k}_")
            flow = Flow.from_arrays(across) if across else None
            families.append(Family(*numbers, flow, arrays.get(f"planes{k}")))
        settings = int(arrays["steps"]), bool(arrays["secant"])
        d = arrays["directions"].shape[1]
        return cls(d, tuple(families), arrays["shares"], arrays["masses"], *settings)


class Lines(NamedTuple):
    """Lines that have been drawn.

    Attributes:
        log_weights: Of the normal density of each line over the one that it was drawn from.
        place: A uniform number, for the points on the line.
    """

    family: np.ndarray
    rays: np.ndarray
    y: np.ndarray
    origins: np.ndarray
    headings: np.ndarray
    log_weights: np.ndarray
    place: np.ndarray

    def at(self, t: np.ndarray) -> np.ndarray:
        distance, rays = t.copy(), self.rays
        distance[rays] = radius_at(t[rays], len(self.origins))
        return np.asarray(self.origins + self.headings * distance)
