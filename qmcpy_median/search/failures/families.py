"""Families of lines: first guesses from failures, and better ones from pilot lines."""

from dataclasses import replace

import numpy as np

from ...maps.flow import Flow
from ...maps.lines import BEFORE, BEYOND, Family, Traced, radial_score
from ..regression import Sample, refine_flow
from .design_points import DesignPoint, linearize
from .reaching import MarginAt

_TURNS = 0.01  # In radians. A smaller turn is not worth another round of pilots.


def at_design_point(point: DesignPoint) -> Family:
    direction = point.z / point.distance
    return Family(direction, point.distance, float(point.gradient @ direction))


def rays_through(z: np.ndarray) -> Family:
    return Family(None, float(np.median(radial_score(z))))


def family_around(margin: MarginAt, z: np.ndarray, first: int) -> tuple[Family, np.ndarray]:
    """A family for the failures z that lie the same way as one of them, and flags on those."""
    mean = z[:, first]
    for _ in range(4):
        along = mean @ z
        # In many dimensions most of a point is noise, which the others do not share.
        typical = min(mean @ mean, np.quantile(along, 0.9))
        near = along >= (0.5 if len(z) > 8 else 0.85) * max(typical, 0)
        near[first] = True
        mean = z[:, near].mean(1)
    direction, slope = mean / np.linalg.norm(mean), np.nan
    if (found := linearize(margin, mean)) is not None:
        size = np.linalg.norm(found[1])
        if len(z) > 8 and -found[1] @ direction > 0.5 * size:
            direction = -found[1] / size
        slope = float(found[1] @ direction)
    return Family(direction, float(np.quantile(direction @ z[:, near], 0.2)), slope), near


def spread_by_failures(families: list[Family], z: np.ndarray) -> list[Family]:
    """The families with the depth and the width of the failures z that lie their way.

    In many dimensions a slight curvature takes the failures far from the design point.
    """
    if len(z) <= 8:
        return families
    along = np.array([one.direction for one in families]) @ z
    owners = (along - np.array([[one.depth] for one in families])).argmax(0)
    fitted = []
    for k, family in enumerate(families):
        t, d = along[k, owners == k], len(z) - 1
        width = np.sqrt(((z[:, owners == k] ** 2).sum() - t @ t) / max(len(t), 1) / d)
        # The chains repeat themselves, so the width is known as if from some ten points.
        if len(t) >= 40 and family.planes is None and abs(np.log(width)) > 0.5 / np.sqrt(d):
            across = Flow(np.zeros(d), width * np.eye(d))
            family = replace(family, depth=float(np.quantile(t, 0.35)), across=across)
        fitted.append(family)
    return fitted


def _lines_with_roots(traced: Traced, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The family's lines that have met a failure, and their weights, evened out a little."""
    lines = np.flatnonzero(own & (traced.values > 0))
    values = traced.values[lines]
    weights = np.minimum(values, np.quantile(values, 0.9)) if len(lines) else values
    return lines, weights / weights.sum()


def refit_depth(family: Family, traced: Traced, own: np.ndarray) -> Family:
    """The family with the depth and the slope that its pilot lines, flagged by `own`, have met."""
    lines, weights = _lines_with_roots(traced, own)
    if len(lines) < 4 or len(traced.roots) < 3:
        return family
    slopes = traced.slopes[lines]
    slope = np.median(slopes[slopes < 0]) if (slopes < 0).mean() > 0.7 else np.nan
    return replace(family, depth=float(traced.roots[-1, lines] @ weights), slope=float(slope))


def square_to_roots(family: Family, traced: Traced, own: np.ndarray) -> Family | None:
    """The family turned square to the plane that fits its roots, or None if it is so already."""
    lines, weights = _lines_with_roots(traced, own)
    roots, d = traced.roots[-1, lines], len(traced.y)
    weights = weights * ((family.depth - BEFORE < roots) & (roots < family.depth + BEYOND))
    if family.direction is None or not d or np.count_nonzero(weights) < d + 6:
        return None
    y = traced.y[:, lines]
    design = np.r_[np.ones((1, len(lines))), y, (y * y).sum(0)[None] - d] * np.sqrt(weights)
    fit = np.linalg.lstsq(design.T, roots * np.sqrt(weights), rcond=None)[0]
    left = ((fit @ design - roots * np.sqrt(weights)) ** 2).sum()
    tilt, spare = fit[1:-1], np.count_nonzero(weights) - d - 2
    if tilt @ tilt < max(_TURNS**2, 3 * left * d / spare):  # No more than the fit's noise.
        return None
    normal = family.direction - family.through(tilt[:, None])[:, 0]
    size = np.linalg.norm(normal)
    depth = float((roots - tilt @ y) @ weights / weights.sum() / size)
    return Family(normal / size, depth, family.slope * size)


def refit_spread(family: Family, traced: Traced, own: np.ndarray) -> Family:
    """The family with the density of its lines fitted to their values."""
    d, values = len(traced.y), traced.values[own]
    if family.direction is None or not d or np.count_nonzero(values) < 16:
        return family
    flow, y = family.across or Flow.standard(d), traced.y[:, own]
    source = flow.log_density(y)
    sample = Sample(y, np.log(values) + source, source).cap_weights(
        min(8 * d + 20, len(values) / 4)
    )
    if d > 8 and not len(flow.terms):
        # One width for all: in many dimensions it matters most, and no single term would show it.
        squares, seen = (flow.whiten(y) ** 2).sum(0), values > 0
        rate = np.polyfit(squares[seen], np.log(values[seen]), 1, w=np.sqrt(sample.weights[seen]))[
            0
        ]
        flow = replace(flow, root=flow.root / np.sqrt(np.clip(1 - 2 * rate, 0.6, 1.8)))
    return replace(family, across=refine_flow(flow, sample)[0])
