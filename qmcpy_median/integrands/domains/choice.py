"""Choosing the channels of a run: which there are, how light their tails may be, and what they miss."""

import contextlib
from typing import NamedTuple

import numpy as np

from ...rule.replicates import LEVELS
from .bells import SCALE_OF_DEVIATION
from .channels import HEAVINESS, SCALE, SLOPES, draw, log_densities
from .covering import Comparison
from .lumps import Lumps
from .terrain import NEGLIGIBLE, OutOfRoom, Placed, Terrain

# The log share of the tolerance below which a shoulder gets no channel, and counts in the bound
# instead. Lower gives channels to rounding errors in f; higher lets several use up the tolerance.
_SLIGHT = np.log(1e-3)
# By level 12 the fixed map takes a tilted Gaussian in d dimensions to about 10^(−this / d). For a
# tighter tolerance it gets a channel, though the fixed map covers it: no surrogate fits it there.
_DIGITS = 12
# Under this relative tolerance a run will be planned, and polynomials fit a lump best if its
# normal channel is twice as wide. In more dimensions, or for a plain run, that costs variance.
_TIGHT, _MOST_WIDENED, _WIDENED, _PLAIN_WIDENING = 1e-6, 5, 2.0, 0.5
_HEAVINESSES = (0.25, 0.5)  # Those that are tried between the normal channel and Cauchy's tails.
# The log of the factor by which f over the density may exceed its value at the tops. Less refuses
# light tails to skewed lumps; more leaves the run rare large values.
_SURPRISE = 1.5
_CHECKS = 2048  # Random points from the fitted channels together, which test them.
_MET = 4.0  # The points in a replicate that must fall on a lump, for the spread to know of it.


class Needs(NamedTuple):
    """What the run asks of the survey.

    Attributes:
        abs_tol: The least of any output. So is `rel_tol`.
        most_channels: What the budget can pay for.
        first_level: The points of all replicates at the first level.
    """

    abs_tol: float
    rel_tol: float
    most_channels: int
    first_level: int


class Choice(NamedTuple):
    """Attributes:
    channels: Of shape (channels, members, d, columns).
    lost: The mass that no level reaches, of shape (members, outputs).
    unseen: For each level, the mass of the lumps that its points are too few to meet.
    """

    channels: np.ndarray
    lost: np.ndarray
    unseen: np.ndarray


def choose(
    terrain: Terrain, lumps: Lumps, shoulders: Lumps | None, needs: Needs, rng: np.random.Generator
) -> Choice:
    """The fixed map if it covers all that matters, and otherwise the channels that do."""
    climbed, lumps = len(lumps.t), lumps if shoulders is None else lumps.joined(shoulders)
    tolerances = np.fmax(np.log(needs.abs_tol) - lumps.totals, np.log(needs.rel_tol))
    tolerances = np.take_along_axis(tolerances[None], lumps.outputs[..., None], -1)[..., 0]
    matters = lumps.importance > NEGLIGIBLE
    wanted = matters.copy()
    wanted[climbed:] &= (lumps.importance > tolerances + _SLIGHT)[climbed:]

    comparison, dimensions = Comparison(terrain, lumps), int(terrain.wide.sum())
    shares, by_fixed = comparison.judge(comparison.fixed)
    tilted = lumps.factors[..., SLOPES:].any((-2, -1)) & (lumps.bell.sum(-1) > 1)
    keen = tilted & (tolerances < -np.log(10) * _DIGITS / dimensions)
    # A lump that the fixed map would cover needs it no more, if a keen one's channel serves.
    cover = comparison.cover(keen, needs.most_channels - 1, shares, np.zeros_like(wanted))
    needs_fixed = (wanted & by_fixed & ~cover.covered).any(0)
    most = needs.most_channels - 1 - len(cover.order)
    rest = comparison.cover(wanted, most, cover.shares, cover.covered | by_fixed)
    order = np.r_[cover.order, rest.order]
    order = np.take_along_axis(order, np.argsort(order < 0, 0, kind="stable"), 0)
    order = order[(order >= 0).any(1)]

    channels = comparison.fixed[None]
    if len(order):
        own = lumps._replace(factors=comparison.simplified())
        fitted = own.chosen(np.where(order < 0, order[0], order))
        plain = order[0] < 0
        fitted.factors[:, plain], fitted.bell[:, plain] = comparison.fixed[plain], False
        check = _Check(terrain, lumps, wanted & rest.covered)
        tight = (np.where(matters, tolerances, 0) < np.log(_TIGHT)).any()
        widening = 1 + _PLAIN_WIDENING / dimensions
        widening = _WIDENED if tight and dimensions <= _MOST_WIDENED else widening
        channels = np.r_[fitted.factors, channels]
        with contextlib.suppress(OutOfRoom):
            channels = check.leanest(fitted, comparison.fixed, needs_fixed, widening, needs, rng)

    masses = np.exp(lumps.masses)
    lost = (masses * np.where(wanted & ~by_fixed, np.exp(lumps.lost), 0)[..., None]).max(0)
    levels = np.where(matters & ~rest.covered, np.log2(_MET) - rest.shares / np.log(2), -1)
    unseen = [(masses * (levels > m)[..., None]).sum(0) for m in range(LEVELS + 1)]
    return Choice(channels, lost, np.array(unseen))


class _Check:
    """Tests channels on probes: f over their density must nowhere be much above its usual size."""

    def __init__(self, terrain: Terrain, lumps: Lumps, served: np.ndarray) -> None:
        self._terrain, self._lumps, self._served = terrain, lumps, served
        self._tops = terrain.place(lumps.t)

    def _notable(self, placed: Placed, logs: np.ndarray) -> tuple[Placed, np.ndarray]:
        """The probes at which the mass is not negligible, with −inf for the others' logs."""
        lumps, members = self._lumps, np.arange(logs.shape[1])
        main = lumps.importance.argmax(0), members
        volumes = self._terrain.around(placed, lumps.t[main], lumps.factors[main][..., SCALE])
        matters = logs + volumes[..., None] > lumps.totals + NEGLIGIBLE
        kept = matters.any((1, 2))
        return placed.at(kept), np.where(matters[kept], logs[kept], -np.inf)

    def _passes(self, channels: np.ndarray, placed: Placed, logs: np.ndarray) -> np.ndarray:
        def weighted(placed: Placed, logs: np.ndarray) -> np.ndarray:
            densities = np.full(logs.shape[:-1], -np.inf)
            for channel in channels:
                densities = np.fmax(densities, sum(log_densities(channel, placed.t, placed.ranges)))
            return np.fmax.reduce(logs - densities[..., None], 0, initial=-np.inf)

        usual = weighted(self._tops, np.where(self._served[..., None], self._lumps.logs, -np.inf))
        return (weighted(placed, logs) <= usual + _SURPRISE).all(-1)

    def _scattered(self, channel: np.ndarray, count: int, rng: np.random.Generator) -> tuple:
        terrain = self._terrain
        placed = terrain.place(
            draw(terrain.limits, channel, rng.random((count, terrain.limits.d))).t
        )
        return placed, terrain.logs(placed)

    def leanest(
        self,
        fitted: Lumps,
        fixed: np.ndarray,
        needs_fixed: np.ndarray,
        widening: float,
        needs: Needs,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """The channels with the lightest tails that pass, and the fixed map unless it is idle."""
        channels = fitted.factors
        light = fitted.bell & (channels[..., HEAVINESS] == 1)
        if not needs_fixed.all():
            # The fixed map looks for as long as it would have at the first level.
            probes = self._notable(*self._scattered(fixed, needs.first_level, rng))
            needs_fixed = needs_fixed | ~self._passes(channels, *probes)
        spare = np.where(needs_fixed[:, None, None], fixed, channels[0])[None]
        spare = spare[: int(needs_fixed.any())]
        if not light.any():
            return np.r_[channels, spare]
        for channel in channels:
            self._scattered(channel, -(-_CHECKS // len(channels)), rng)
        t, logs = self._terrain.seen()
        probes = self._notable(self._terrain.place(t), logs)
        best, waiting = np.r_[channels, spare], light.any((0, 2))
        normal = 0.0, widening / SCALE_OF_DEVIATION
        for heaviness, stretch in [normal, *((b, 1 / b) for b in _HEAVINESSES)]:
            trial = channels.copy()
            trial[light, HEAVINESS], trial[light, SCALE] = heaviness, stretch * trial[light, SCALE]
            trial = np.r_[trial, np.where(needs_fixed[:, None, None], spare, trial[0])]
            passes = waiting & self._passes(trial, *probes)
            best[:, passes] = trial[:, passes]
            if not (waiting := waiting & ~passes).any():
                break
        return best
