"""The grids and the anchors of a run on tails, and the function on the cube that they make."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...estimands.base import in_space, unusable_value, values_at
from ...estimands.grids import MOST_ATOMS, USUAL_RANGE, Grids
from ...estimands.tails import Exceedance, Losses, OfTails, Shortfall
from ...integrands.cube import CubeFunction, Wrapper
from ...integrands.floats import DOUBLE
from ...integrands.normal import scores
from ...maps.base import prefixed, within
from ...maps.fit import Fit
from ...nets.seeds import FIT_KEY, child_seed
from ..base import Start
from ..effort import SHORTEST_RUN, search_budget
from ..evaluator import Exhausted
from ..failures.samplers import nearby_point
from ..findings import Doubt, Findings, Searching
from .anchors import NETS, Anchor, TailSample
from .choice import Served, TailSearch, Target, pilot_nets

_FIRST_POINTS = 32  # In each pilot net of unmoved points, from which subset simulation starts.
_MOST_DIMENSIONS = 2**13  # A gradient takes d² numbers.
# Of a target's probability. A point that could add no more than this may have no value: far out, a
# model is often undefined. The bound allows for it.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class _InTails(Wrapper):
    """The estimand's columns, as functions on the cube.

    Attributes:
        owners: For each target, the number of its anchor.
    """

    inner: Any
    estimand: OfTails
    grids: Grids
    anchors: tuple[Anchor, ...]
    owners: np.ndarray
    outputs: int

    @property
    def by_columns(self) -> bool:
        return True

    @property
    def cost(self) -> int:
        return sum(anchor.cost for anchor in self.anchors)

    @np.errstate(all="ignore")
    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        out = np.zeros((len(self.estimand.owners(self.grids)), len(x)))
        wanted = np.ones(len(out), bool) if wanted is None else wanted
        for k, anchor in enumerate(self.anchors):
            targets = np.flatnonzero(self.owners == k)
            negligible = (
                _NEGLIGIBLE * self.grids.scales[targets].min() * (anchor.sampler is not None)
            )
            values, weights = anchor.weighted_values(partial(self._losses, negligible), x)
            for target in targets.tolist():
                own = values[self.grids.outputs[target]]
                self.estimand.columns(self.grids, target, own, weights, out, wanted)
        return out

    def _losses(self, negligible: float, z: np.ndarray, weights: np.ndarray) -> np.ndarray:
        optional = weights <= negligible
        values = values_at(self.inner, z, optional, np.zeros(self.outputs))
        _refuse_nan(self.inner, z, np.where(optional, 0.0, values))
        return values

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return self.inner.locate(nearby_point(self.anchors[-1].sampler, x))


def _refuse_nan(model: Any, z: np.ndarray, values: np.ndarray) -> None:
    if (bad := np.isnan(values)).any():
        point, row = np.argwhere(bad.T)[0].tolist()
        output = tuple(map(int, np.unravel_index(row, in_space(model).shape)))  # type: ignore[attr-defined]
        raise unusable_value(model, "f", z[:, point], np.nan, output)


class ForTails(Searching):
    """Searches a `Losses` model, for each tail of each output.

    Args:
        least: The least abs_tol and rel_tol, which the grids need even if no point is moved.
    """

    fit_evaluations = 2 * NETS

    def __init__(self, estimand: OfTails, least: tuple[float, float], *guidance: Any) -> None:
        super().__init__(*guidance)
        self.estimand, self._least = estimand, least

    def _relative_tolerance(self, threshold: float, probability: float, width: float) -> float:
        """The relative error that a tail's probability may have."""
        absolute, relative = self._least
        if isinstance(self.estimand, Exceedance):
            return max(absolute / max(probability, 1e-300), relative)
        size = abs(threshold + width * isinstance(self.estimand, Shortfall))
        return float(np.clip(max(absolute, relative * size) / (width or 1e-300), 1e-6, 0.05))

    def fit(self, start: Start) -> Fit:
        model, evaluator, outputs = start.model, start.evaluator, len(start.tried)
        before, budget = evaluator.spent, search_budget(evaluator, self.resolution.starts)
        rng = np.random.default_rng(child_seed(start.seed, FIT_KEY))
        # Subset simulation takes as many points for each factor of 4, and should reach 1e-4.
        size = min(_FIRST_POINTS, 2 ** max((budget // (8 * NETS)).bit_length() - 1, 0))
        z = scores(pilot_nets(self.space.d, size, rng).T)
        _refuse_nan(model, z, values := evaluator(model, z.T))

        def losses(z: np.ndarray, _: np.ndarray) -> np.ndarray:
            return evaluator.explore(model, np.zeros(outputs), z.T)

        signs, probabilities = (one.repeat(outputs) for one in self.estimand.tails())
        own = np.tile(np.arange(outputs), self.estimand.given.size)
        thresholds = np.where(np.isnan(probabilities), self.estimand.given.repeat(outputs), np.nan)
        sides = dict.fromkeys(zip(own.tolist(), signs.tolist(), strict=True))
        served: dict[int, Served] = {}
        doubt, screened = Doubt.NONE, []
        for k, (output, sign) in enumerate(sides):
            which = np.flatnonzero((own == output) & (signs == sign))
            excess = isinstance(self.estimand, Shortfall)
            targets = [Target(probabilities[j], thresholds[j], excess) for j in which]
            plain = z, TailSample.of(sign * values[output, None], np.ones((1, len(z.T))), NETS)
            share = (budget - evaluator.spent + before) // (len(sides) - k)
            settings = (
                self._relative_tolerance,
                min(self.resolution.starts, max(share, 0) // 3),
                rng,
            )
            with evaluator.limit(share), evaluator.own_arithmetic():
                side = Anchor(None, output, sign)
                search = TailSearch(losses, self.space, side, targets, plain, *settings)
                try:
                    if self.tolerances is not None and self.space.d <= _MOST_DIMENSIONS:
                        search.run(self.places, len(sides))
                except Exhausted:
                    search.doubt = Doubt.CUT_SHORT
            served |= dict(zip(which.tolist(), search.served, strict=True))
            if any(one.anchor.sampler for one in search.served):
                screened.append(search.screened)
            doubt = doubt or (Doubt.NONE if search.doubt is Doubt.NO_MASS else search.doubt)
        chosen = [served[k] for k in range(len(own))]
        most = (evaluator.left + start.level_cost) // min(start.level_cost, SHORTEST_RUN)
        if sum(one.cost for one in _distinct(chosen)) > most:
            chosen = [one._replace(anchor=Anchor(), unseen=np.zeros(1)) for one in chosen]
            doubt = Doubt.CUT_SHORT
        grids = self._grids(chosen, own, signs, probabilities, model)
        resolution = self.resolution.of(min(screened, default=0))
        findings = Findings(Doubt(doubt), evaluator.spent - before, {}, {}, resolution)
        return self._freeze(findings, chosen, grids)

    def _grids(
        self,
        served: list[Served],
        outputs: np.ndarray,
        signs: np.ndarray,
        tails: np.ndarray,
        model: Losses,
    ) -> Grids:
        scales = np.array([(one.anchor.sampler and one.probability) or 1.0 for one in served])
        shape = (*self.estimand.given.shape, *model.shape)
        grids = grids_for(
            served, outputs, signs, scales, tails / scales, shape, model.epsilon, self._least
        )
        if isinstance(self.estimand, Exceedance):
            return grids._replace(thresholds=grids.centres[:, None])
        return grids

    def _freeze(self, findings: Findings, served: list[Served], grids: Grids) -> Fit:
        anchors, columns = _distinct(served), self.estimand.owners(grids)
        samplers = [id(anchor.sampler) for anchor in anchors]
        arrays = {"owners": np.array([samplers.index(id(one.anchor.sampler)) for one in served])}
        for k, anchor in enumerate(anchors):
            arrays |= prefixed(anchor.arrays(), f"anchor{k}_")
        # A shortfall's last column has the size of its tail's width.
        sizes = np.ones(len(columns))
        if self.estimand.extra_columns:
            sizes[-len(served) :] = [one.sample.width(one.probability) for one in served]
        levels = np.arange(max(len(one.unseen) for one in served))
        unseen = np.transpose([one.unseen.take(levels, mode="clip") for one in served])
        lost = np.array([2 * _NEGLIGIBLE * (one.anchor.sampler is not None) for one in served])
        fit = findings.fit(lost[columns] * sizes, unseen[:, columns] * sizes)
        is_indicator = np.arange(len(columns)) < grids.thresholds.size
        if isinstance(self.estimand, Exceedance):  # A plain one has the guards of any rare event.
            is_indicator = lost > 0
        fit = replace(fit, usual=USUAL_RANGE * is_indicator)
        return fit.plus(grids.fit()).plus(Fit(arrays))

    def over(self, model: Any, fit: Fit) -> CubeFunction:
        grids, owners = Grids.of(fit), fit.arrays()["owners"]
        outputs = int(grids.outputs.max()) + 1
        return _InTails(model, self.estimand, grids, anchors_of(fit), owners, outputs)


def anchors_of(fit: Fit) -> tuple[Anchor, ...]:
    arrays = fit.arrays()
    count = int(arrays["owners"].max()) + 1
    return tuple(Anchor.from_arrays(within(arrays, f"anchor{k}_")) for k in range(count))


def _distinct(served: list[Served]) -> list[Anchor]:
    return list({id(one.anchor.sampler): one.anchor for one in served}.values())


@np.errstate(all="ignore")
def grids_for(
    served: list[Served],
    outputs: np.ndarray,
    signs: np.ndarray,
    scales: np.ndarray,
    levels: np.ndarray,
    shape: tuple[int, ...],
    epsilon: float,
    least: tuple[float, float],
) -> Grids:
    """Grids about the pilots' thresholds, with their atoms, for the least abs_tol and rel_tol."""
    found = [one.sample.atoms(one.threshold, MOST_ATOMS) for one in served]
    atoms = np.full((len(found), max(map(len, found))), np.nan)
    for row, own in zip(atoms, found, strict=True):
        row[: len(own)] = own
    centres = signs * [one.threshold for one in served] + 0.0
    tails = np.array([[one.probability, one.sample.width(one.probability)] for one in served])
    densities = tails[:, 0] / scales / tails[:, 1]
    numbers = np.array(shape, int), np.array(epsilon * (epsilon > DOUBLE.epsilon))
    grids = Grids(
        np.empty(0),
        outputs,
        signs,
        scales,
        levels,
        centres,
        densities,
        signs[:, None] * atoms + 0.0,
        *numbers,
    )
    deviations = np.nan_to_num([one.deviation for one in served])
    return grids.about(centres, deviations, np.maximum(least[0], least[1] * abs(centres)))
