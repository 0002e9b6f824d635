"""Fitting a flow to a density whose values are known at some points.

The loss is the Kullback-Leibler divergence between unnormalized densities, Σ (q − p log q) / s over
points drawn from s. That is a Poisson regression. Like a fit of moments it covers all of the mass.
Like a fit of log p it has no sampling noise once the flow matches, so that few points suffice.
Terms join the flow one group at a time, when a score test finds them significant.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..maps.flow import FUNCTIONS, LOG_SCALE, PARAMETERS, Flow, Undone, log_normal, table_of

# The square of a new term's score, over its variance. Noise exceeds it in 1.4% of the terms.
_SIGNIFICANT = 6.0
# Fewer points for a term overfit. More terms make a step take longer than a cheap f's pilots.
_POINTS_PER_TERM, _MOST_TERMS = 5, 320
# Products of two coordinates are tried among so many leading ones, and with one factor that is not
# linear, among the second number. More only take time.
_PAIRED, _CURVED = 32, 2
_STEPS = 6  # Of Gauss and Newton. The next round of pilots goes on from where they end.
_SLOW = 0.9  # The fit ends once a step leaves this share of the loss.
_RIDGE = 0.3  # Of one point's weight: holds back terms that hardly any point depends on.
_WEAK = 0.5  # A correlation that terms can take care of. A stronger one leaves them too much.


class Sample(NamedTuple):
    """Points (d, n), with the logs of the density to be fitted and of the one they came from."""

    y: np.ndarray
    log_target: np.ndarray
    log_source: np.ndarray

    def cap_weights(self, least: float) -> "Sample":
        """The sample with its largest weights lowered, until `least` points count, if that can be.

        The source is raised and the target kept, so a flow that matches is still the best fit.
        """
        logs = self.log_target - self.log_source
        ordered = np.sort(logs[logs > -np.inf])[::-1]
        rank = 0
        while rank < len(ordered) / 2 and effective(np.minimum(logs, ordered[rank])) < least:
            rank = 2 * rank + 1
        if not len(ordered):
            return self
        cap = ordered[min(rank, len(ordered) - 1)]
        return self._replace(log_source=np.maximum(self.log_source, self.log_target - cap))

    @property
    def weights(self) -> np.ndarray:
        return normalize_logs(self.log_target - self.log_source)


def join_samples(samples: list[Sample]) -> Sample:
    return Sample(*(np.concatenate(parts, -1) for parts in zip(*samples, strict=True)))


def normalize_logs(logs: np.ndarray) -> np.ndarray:
    """Weights that add up to 1, from their logs."""
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())


def effective(logs: np.ndarray) -> float:
    """The effective sample size of weights that are given as logs."""
    return float(1 / (normalize_logs(logs) ** 2).sum()) if logs.max() > -np.inf else 0.0


def gaussian(sample: Sample, near: Flow, order: np.ndarray | None = None) -> Flow:
    """The Gaussian with the sample's moments, shrunk towards a flow's if few points count.

    Its root is triangular in the given order of the coordinates.
    """
    weights, d = sample.weights, near.d
    v, count = near.whiten(sample.y), 1 / (weights @ weights)
    mean = v @ weights
    v -= mean[:, None]
    covariance, trust = (v * weights) @ v.T, count / (count + d)
    # The floor on the diagonal keeps a few points from collapsing the Gaussian in one round.
    diagonal = np.diag(np.maximum(np.diag(covariance), 1 / (1 + count)))
    root = near.root @ np.linalg.cholesky(trust * covariance + (1 - trust) * diagonal)
    return Flow(near.centre + near.root @ mean, triangular(root, order))


def triangular(root: np.ndarray, order: np.ndarray | None = None) -> np.ndarray:
    """A root of the same covariance, under which each coordinate in `order` takes one new score."""
    order = np.arange(len(root)) if order is None else order
    upper = np.linalg.qr(root[order].T)[1]
    return np.asarray((upper.T * np.sign(np.diag(upper)))[np.argsort(order)])


def uncorrelated(flow: Flow, order: np.ndarray) -> Flow | None:
    """A Gaussian without its correlations, if they are all weak.

    In the neck of a funnel, the slightest mixing of coordinates is more than their whole spread.
    Without this, deep funnels end with a warning nearly three times as often.
    """
    deviations = np.linalg.norm(flow.root, axis=1)
    unit = flow.root / deviations[:, None]
    if abs(unit @ unit.T - np.eye(flow.d)).max() > _WEAK:
        return None
    return Flow(flow.centre, np.diag(deviations)[:, order])


def complete_basis(columns: np.ndarray) -> np.ndarray:
    """An orthogonal matrix that starts with these directions, and disturbs the axes little."""
    matrix, triangle = np.linalg.qr(columns, "complete")
    matrix[:, : columns.shape[1]] *= np.where(np.diag(triangle) < 0, -1, 1)
    return matrix


def scale_first(sample: Sample) -> np.ndarray:
    """The coordinates, with those first on which the others' spread depends most."""
    weights = sample.weights
    y = sample.y - (sample.y @ weights)[:, None]
    u = np.tanh(y / (abs(y) @ weights)[:, None])
    sizes = abs(u) - (abs(u) @ weights)[:, None]
    dependence = ((u * weights) @ sizes.T) ** 2 + ((sizes * weights) @ sizes.T) ** 2 / 4
    return np.argsort(np.diag(dependence) - dependence.sum(1), kind="stable")


def skew_first(sample: Sample, flow: Flow) -> np.ndarray:
    """A rotation of a flow's v, with those axes first that take most part in third moments."""
    v = flow.whiten(sample.y)
    v /= np.sqrt(1 + (v * v).sum(0) / (4 * len(v)))  # So that no few points decide.
    v -= (v @ sample.weights)[:, None]
    moments = (v * sample.weights) @ (v[:, None] * v).reshape(-1, v.shape[1]).T
    return np.asarray(np.linalg.eigh(moments @ moments.T)[1][:, ::-1])


@cache
def _products(d: int) -> np.ndarray:
    """The pairs of rows of the table that a term may have, with the later row second."""
    linear = range(1, 1 + FUNCTIONS * d, FUNCTIONS)
    pairs = {(0, row) for row in range(1 + FUNCTIONS * d)}
    pairs |= {(a, b) for a in linear[: _PAIRED if d <= _PAIRED else _CURVED] for b in linear}
    pairs |= {(a, b) for a in range(1, 1 + FUNCTIONS * min(d, _CURVED)) for b in linear}
    usable = {(min(pair), max(pair)) for pair in pairs if max(pair) <= FUNCTIONS * (d - 1)}
    return np.array(sorted(usable), np.int64)


def _derivatives(undone: Undone) -> np.ndarray:
    """Of the log density by each parameter of each coordinate, with shape (PARAMETERS · d, n)."""
    log_scale, delta, r, outer, inner, w = undone
    by_inner = np.tanh(inner) - 2 * w * np.cosh(inner) / delta
    by_r = (delta * by_inner - np.tanh(outer)) / (2 * np.cosh(outer))
    rows = [-by_r * np.exp(-log_scale), -by_r * r - 1, -delta * by_inner, by_inner * inner + w * w]
    return np.clip(np.nan_to_num(np.stack(rows, 1)), -1e12, 1e12).reshape(-1, w.shape[1])


class _Regression:
    def __init__(self, flow: Flow, sample: Sample) -> None:
        self.weights, self.log_source = sample.weights, sample.log_source
        self.count = 1 / (self.weights @ self.weights)
        self.v = flow.whiten(sample.y)
        self.table, self.products = table_of(self.v), _products(flow.d)
        # Single precision is enough to choose terms and directions, at twice the speed.
        self.single = self.table.astype(np.float32)
        self.factors = self.single[self.products[:, 0]] * self.single[self.products[:, 1]]

    def loss(self, flow: Flow) -> tuple[float, np.ndarray, Undone]:
        """The divergence, and the weights that the points would have if the flow were exact."""
        undone = flow.undone(self.v, self.table)
        logs = log_normal(undone.w) - undone.log_jacobian - self.log_source
        logs -= logs.max() + np.log(np.exp(logs - logs.max()).sum())
        seen = self.weights > 0
        loss = self.weights[seen] @ (np.log(self.weights[seen]) - logs[seen])
        return float(np.nan_to_num(loss, nan=np.inf)), np.exp(logs), undone

    def grown(self, flow: Flow, pulls: np.ndarray) -> Flow:
        """With the most significant new terms. `pulls` are the derivatives times the residuals."""
        most = int(min(self.count / _POINTS_PER_TERM, _MOST_TERMS))
        room = min(most - len(flow.terms), max(8, most // 3))
        if room <= 0:
            return flow
        pulls = (pulls / (abs(pulls).max(1, keepdims=True) + 1e-300)).astype(np.float32)
        score = (pulls @ self.factors.T) ** 2 / (pulls**2 @ (self.factors**2).T + 1e-30)
        coordinate, kind = np.divmod(np.arange(len(score))[:, None], PARAMETERS)
        score *= self.products[:, 1] <= np.where(kind > LOG_SCALE, 0, FUNCTIONS * coordinate)
        keys = self.products @ [len(self.table), 1]
        score[flow.terms[:, 0], np.searchsorted(keys, flow.terms[:, 1:] @ [len(self.table), 1])] = 0
        score[:, 0] *= 2  # A constant has fewer rivals, so it needs less evidence.
        rows, columns = np.nonzero(score > _SIGNIFICANT)
        best = np.argsort(-score[rows, columns], kind="stable")[:room]
        terms = np.concatenate([flow.terms, np.c_[rows[best], self.products[columns[best]]]])
        return replace(flow, terms=terms, coefficients=np.pad(flow.coefficients, (0, len(best))))

    def step(self, flow: Flow, derivatives: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """The change of the coefficients, by Fisher scoring."""
        parameter, one, other = flow.terms.T
        design = derivatives.astype(np.float32)[parameter] * self.single[one] * self.single[other]
        design -= (design @ fitted.astype(np.float32))[:, None]
        gradient = design @ (self.weights - fitted).astype(np.float32)
        design *= np.sqrt((self.weights + fitted) / 2).astype(np.float32)
        information = (design @ design.T).astype(float)
        information += np.diag(1e-4 * np.diag(information) + _RIDGE / self.count)
        return np.asarray(linalg.cho_solve(linalg.cho_factor(information), gradient))


def refine_flow(flow: Flow, sample: Sample) -> tuple[Flow, float]:
    """A flow that fits the sample better, and its divergence from it."""
    regression = _Regression(flow, sample)
    loss, fitted, undone = regression.loss(flow)
    for _ in range(_STEPS):
        derivatives = _derivatives(undone)
        grown = regression.grown(flow, derivatives * (regression.weights - fitted))
        try:
            change = regression.step(grown, derivatives, fitted) if len(grown.terms) else None
        except (np.linalg.LinAlgError, ValueError):  # The derivatives have overflowed.
            change = None
        if change is None:
            break
        before = loss
        for length in (1.0, 0.4, 0.1, 0.02):
            tried = replace(grown, coefficients=grown.coefficients + length * change)
            if (found := regression.loss(tried))[0] < loss:
                flow, (loss, fitted, undone) = tried, found
                break
        if not loss < _SLOW * before:
            break
    return flow, loss
