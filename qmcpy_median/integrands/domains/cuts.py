"""Cutting off a tail in which f is negligible and then fails, as inf · 0 does."""

from dataclasses import replace

import numpy as np

from .channels import Chart
from .rays import Probes
from .terrain import FARTHEST, Terrain

_NEGLIGIBLE = np.log(1e-15)  # Of the largest lump's mass.
_FACE_POINTS = 64


def cut_tails(
    terrain: Terrain,
    chart: Chart,
    probes: Probes,
    top: np.ndarray,
    sizes: np.ndarray,
    mass: np.ndarray,
    rng: np.random.Generator,
) -> tuple[Chart, np.ndarray]:
    """The chart with its cuts, and the logarithm of the mass that each member loses by them.

    A member is cut only if everything that was seen beyond and on its cuts is negligible.

    Args:
        top: The top of each member's largest lump, with its `sizes` and its log `mass`.
    """
    cuts, wide = chart.cuts.copy(), np.flatnonzero(terrain.wide)

    def shares(t: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """The logarithm of the mass around each point, over the lump's."""
        return logs + np.log(np.maximum(abs(t - top), sizes))[..., wide].sum(-1) - mass

    for j in wide:
        r = np.multiply.outer(2 ** np.arange(0, np.log2(FARTHEST), 0.5), sizes[:, j])
        for end, side in enumerate((-1, 1)):
            wished = np.repeat(top[None], len(r), 0)
            wished[..., j] += side * r
            t = terrain.place(wished).t
            kept = (t[..., j] == wished[..., j]).any(1)
            if kept.sum() < 2:
                continue
            found = shares(t[kept], terrain.merged(terrain.logs(t[kept])))
            failed = np.isnan(found)
            sound = np.arange(len(found))[:, None] < failed.argmax(0)
            reach = np.where(sound, r[kept], 0).max(0)
            needed = np.where(sound & (found > _NEGLIGIBLE - 10), r[kept], 0).max(0)
            # As far out as is safe, though several coordinates may add up to the failure.
            distance = np.minimum(reach, np.maximum(reach / len(wide), 2 * needed))
            cuts[end, :, j] = np.where(
                failed.any(0) & (reach > 0), top[:, j] + side * distance, side * np.inf
            )

    outside = ((probes.t < cuts[0]) | (probes.t > cuts[1])).any(-1)
    lost = np.fmax.reduce(np.where(outside, shares(probes.t, probes.logs), -np.inf), 0)
    for end, j in zip(*np.nonzero(np.isfinite(cuts).any(1)), strict=True):
        # A ridge may cross the cut far from the axis, so half of the points spread over the face.
        count = _FACE_POINTS if len(wide) > 1 else 1
        spread = np.where(
            np.isfinite(cuts[end, :, j]), abs(cuts[end, :, j] - top[:, j]) / sizes[:, j], 1
        )
        offsets = rng.uniform(-1, 1, (2, count, *top.shape)) * sizes
        offsets[1] *= spread[:, None]
        t = np.clip(top + np.concatenate(offsets), *cuts)
        t[..., j] = np.where(np.isfinite(cuts[end, :, j]), cuts[end, :, j], top[:, j])
        t = terrain.place(t).t
        found = np.fmax.reduce(shares(t, terrain.merged(terrain.logs(t))), 0)
        lost = np.fmax(lost, np.where(np.isfinite(cuts[end, :, j]), found, -np.inf))
    allowed = (lost < _NEGLIGIBLE) & np.isfinite(mass)
    cuts = np.where(allowed[:, None], cuts, chart.cuts)
    return replace(chart, cuts=cuts), np.where(allowed, lost + mass, -np.inf)
