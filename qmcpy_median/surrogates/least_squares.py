"""Fitting an `Expansion` to values at given points, which takes no further evaluation.

Terms are added greedily, from the neighbours of those that are there (Blatman and Sudret, 2011).
Some points are held out. They say when to stop, whether the product helps, and what the error is.
"""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import linalg

from ..integrands.cube import EDGE
from ..nets.replication import source_for
from ..nets.samplers import ScrambledSobol
from .bases import HERMITE, LEGENDRE, Warp
from .expansion import Basis, Expansion

Powers: TypeAlias = tuple[tuple[int, int], ...]  # Sorted pairs of a coordinate and a degree.

_HELD_OUT = 7  # One point in so many.
_MOST_FOR_NETS = 24  # Dimensions. In more, a short net cannot tell some products of inputs apart.
# The first bounds the time of a fit. The second is the usual oversampling of a polynomial chaos.
_MOST_TERMS, _POINTS_PER_TERM = 500, 2.5
_MOST_DEGREE = 30  # A kink takes about 16 for an error of 1%.
_PARENTS, _CANDIDATES = (
    60,
    200,
)  # The terms whose neighbours are screened, and those that are tried.
_SIGNIFICANT = 6.0  # The least squared t statistic of a new term, among hundreds that are tried.
_IDLE_ROUNDS = 4  # That do not lower the held-out error, after which the growth ends.
_EXACT = 1e-13  # Of the largest value: a residual that is only rounding.
# The warps that are tried: plain, normal, truncated normals, and normal at one end only.
_WARPS = (
    LEGENDRE,
    HERMITE,
    Warp(1e-3, 1 - 1e-3),
    Warp(3e-2, 0.97),
    Warp(0.5, 1.0),
    Warp(0.0, 0.5),
    Warp(3e-2, 1.0),
    Warp(0.0, 0.97),
)
# The factor in the squared error by which a warp must win, for each end at which it is unbounded.
# Polynomials there run wild beyond the points.
_ENDLESS = 1.15
_REWARPED, _TERMS_TO_WARP = 12, 40  # The leading coordinates and terms by which warps are chosen.


class Design:
    """A sequence of points to fit on: a net, and at every seventh place a random one to hold out.

    A net's own later points would share its aliases, and so hide them.
    """

    def __init__(self, d: int, seed: np.random.SeedSequence) -> None:
        self._d, self._seed = d, seed

    def points(self, first: int, stop: int) -> np.ndarray:
        """Of shape (stop − first, d)."""
        u = np.random.default_rng(self._seed).uniform(EDGE, 1, (stop, self._d))
        if self._d <= _MOST_FOR_NETS:
            own = np.arange(stop) % _HELD_OUT != _HELD_OUT - 1
            net = source_for(ScrambledSobol(self._d, 1, self._seed), 1, self._seed)
            u[own] = net.rows(range(1), 0, 2 ** stop.bit_length())[: own.sum()]
        return u[first:]


class _Fitted(NamedTuple):
    error: float
    terms: list[Powers]
    factors: np.ndarray | None


class Polynomials:
    """The polynomials of each coordinate at the points (d, n).

    Attributes:
        roots: Of the points' weights, by which a term and the product are multiplied.
    """

    def __init__(self, u: np.ndarray, bases: list[Basis], roots: np.ndarray) -> None:
        self.u, self.bases, self.roots = u, bases, roots
        self._known: dict[tuple[int, Warp], np.ndarray] = {}

    def of(self, j: int, degree: int) -> np.ndarray:
        """Up to a degree, as far as the basis goes."""
        basis = self.bases[j]
        degree, key = min(degree, basis.most), (j, basis.warp)
        if len(self._known.get(key, ())) <= degree:
            self._known[key] = basis.at(self.u[j], min(2 * degree, basis.most))
        return self._known[key][: degree + 1]

    def design(self, terms: list[Powers]) -> np.ndarray:
        """Of shape (terms, n)."""
        out = np.tile(self.roots, (len(terms), 1))
        for row, term in zip(out, terms, strict=True):
            for j, degree in term:
                row *= self.of(j, degree)[degree]
        return out

    def product(self, factors: np.ndarray) -> np.ndarray:
        out = self.roots.copy()
        for j in np.flatnonzero(factors[:, 1:].any(1)).tolist():
            table = self.of(j, int(np.flatnonzero(factors[j])[-1]))
            out *= factors[j, : len(table)] @ table
        return out


@np.errstate(all="ignore")
def fitted_expansion(
    u: np.ndarray,
    values: np.ndarray,
    edges: Mapping[int, np.ndarray],
    weights: np.ndarray | None = None,
) -> Expansion:
    """For finite values (n,) at the first points (d, n) of a `Design`.

    Args:
        edges: For each discrete coordinate, the u at which its value changes.
        weights: Of the points, if they are not uniform.
    """
    d, n = u.shape
    order = np.argsort(np.arange(n) % _HELD_OUT == _HELD_OUT - 1, kind="stable")
    u, values = np.ascontiguousarray(u[:, order]), values[order]
    scale, used = abs(values).max() or 1.0, n - n // _HELD_OUT
    roots = np.ones(n) if weights is None else np.sqrt(weights[order])
    y, bases = roots * values / scale, [Basis(edges=edges.get(j, np.empty(0))) for j in range(d)]
    fits = []
    for product in [False] + [True] * bool((y > 0).all() or (y < 0).all()):
        own = Polynomials(u, list(bases), roots)
        target = roots * np.log(abs(y / roots)) if product else y
        _first_warps(own, target, used)
        start = _select_terms(
            own, target, used, None, min(_TERMS_TO_WARP, used // 4), additive=product
        )
        _rewarp(own, target, used, start.terms)
        factors = _fitted_product(own, y, used) if product else None
        if not product or factors is not None:
            fits.append((_select_terms(own, y, used, factors, _MOST_TERMS), own))
        if fits[0][0].error < _EXACT:
            break
    found = [_expansion(*fit, tables, y, scale) for fit, tables in fits]
    sample = np.average((values - np.average(values, weights=roots**2)) ** 2, weights=roots**2)

    def risk(g: Expansion) -> float:
        """Variance that no point has shown is likely to be false, unless the fit is exact."""
        unseen = max(g.variances(np.ones((1, d), bool))[0] - 2 * sample, 0)
        return float(np.nan_to_num(g.error**2 * (1 + unseen / (sample or 1)), nan=np.inf))

    return min(found, key=risk)


def _expansion(
    error: float,
    terms: list[Powers],
    factors: np.ndarray | None,
    tables: Polynomials,
    y: np.ndarray,
    scale: float,
) -> Expansion:
    """With coefficients from all the points. The values are `scale` times y."""
    d = len(tables.bases)
    design = _design(tables, terms, factors)
    coefficients = scale * linalg.lstsq(design.T, y, lapack_driver="gelsy")[0]
    array = np.zeros((len(terms), max(1, *map(len, terms)), 2), int)
    for row, term in zip(array, terms, strict=True):
        row[: len(term)] = np.reshape(term, (-1, 2))
    padded = np.full((d, max(len(basis.edges) for basis in tables.bases)), np.nan)
    for row, basis in zip(padded, tables.bases, strict=True):
        row[: len(basis.edges)] = basis.edges
    return Expansion(
        np.array([basis.warp for basis in tables.bases]),
        padded,
        array,
        coefficients[-len(terms) :],
        np.ones((d, 1)) if factors is None else factors,
        np.array(0.0 if factors is None else coefficients[0]),
        np.array(scale * error),
    )


def _design(tables: Polynomials, terms: list[Powers], factors: np.ndarray | None) -> np.ndarray:
    """With the product first, if there is one."""
    design = tables.design(terms)
    return design if factors is None else np.vstack([tables.product(factors), design])


def left_out_error(design: np.ndarray, y: np.ndarray) -> float:
    """The mean square of the residual at each point, of the fit that is made without it."""
    q = linalg.qr(design.T, mode="economic", check_finite=False)[0]
    error = np.mean(((y - q @ (y @ q)) / (1 - (q**2).sum(1))) ** 2)
    return float(np.nan_to_num(error, nan=np.inf))


def _best_warp(errors: dict[Warp, float]) -> Warp:
    return min(
        errors, key=lambda warp: errors[warp] * _ENDLESS ** ((warp.low == 0) + (warp.high == 1))
    )


def _first_warps(tables: Polynomials, y: np.ndarray, used: int) -> None:
    """Plain or normal for all coordinates, whichever a linear model prefers."""
    d, errors = len(tables.bases), {}
    for warp in LEGENDRE, HERMITE:
        tables.bases[:] = [basis._replace(warp=warp) for basis in tables.bases]
        design = tables.design([((j, 1),) for j in range(d)])[:, :used]
        leading = np.argsort(
            -abs(
                design
                @ (y - tables.roots * (y @ tables.roots) / (tables.roots @ tables.roots))[:used]
            ),
            kind="stable",
        )[: used // 3]
        errors[warp] = left_out_error(np.vstack([tables.roots[:used], design[leading]]), y[:used])
    warp = _best_warp(errors)
    tables.bases[:] = [basis._replace(warp=warp) for basis in tables.bases]


def _rewarp(tables: Polynomials, y: np.ndarray, used: int, terms: list[Powers]) -> None:
    """Give each leading coordinate the warp under which the same terms fit best."""
    used = min(used, 12 * _TERMS_TO_WARP)
    leading = [
        *dict.fromkeys(j for term in terms for j, _ in term if not len(tables.bases[j].edges))
    ]
    for j in leading[:_REWARPED] * 2:
        reads = [any(k == j for k, _ in term) for term in terms]
        others = tables.design([term for term, own in zip(terms, reads, strict=True) if not own])
        q, errors = linalg.qr(others[:, :used].T, mode="economic")[0], {}
        left = y[:used] - q @ (y[:used] @ q)
        for warp in dict.fromkeys([tables.bases[j].warp, *_WARPS]):
            tables.bases[j] = Basis(warp)
            own = tables.design([term for term, own in zip(terms, reads, strict=True) if own])[
                :, :used
            ]
            errors[warp] = left_out_error(own - own @ q @ q.T, left)
        tables.bases[j] = Basis(_best_warp(errors))


def _select_terms(
    tables: Polynomials,
    y: np.ndarray,
    used: int,
    factors: np.ndarray | None,
    most: int,
    additive: bool = False,
) -> _Fitted:
    """Orthogonal least squares on the first points, up to where the others fit best."""
    terms, most = list[Powers]([()]), min(most, int(used / _POINTS_PER_TERM))
    # The rows are orthonormal on the used points, and go on to the others by the same combinations.
    basis, left, count = np.empty((most + 2, len(y))), y.copy(), 0
    for row in _design(tables, terms, factors):
        row = row - basis[:count, :used] @ row[:used] @ basis[:count]
        basis[count] = row / (np.linalg.norm(row[:used]) or 1)
        left -= left[:used] @ basis[count, :used] * basis[count]
        count += 1
    best, idle, sizes = (
        _Fitted(float(np.sqrt(np.mean(left[used:] ** 2))), [()], factors),
        0,
        [np.inf],
    )
    while len(terms) < most and idle < _IDLE_ROUNDS and best.error > _EXACT:
        candidates = _neighbours(tables, terms, sizes, left[:used], additive)
        rows, before = tables.design(candidates), len(terms)
        norms = (rows[:, :used] ** 2).sum(1)
        doubts = np.maximum(used / norms, 1) * (1 + 8 * (rows[:, :used] ** 2).max(1) / norms)
        for _ in range(2):
            rows -= rows[:, :used] @ basis[:count, :used].T @ basis[:count]
        # A term must gain more if it rests on one point, or lies mostly in a tail beyond them all.
        for _ in range(min(3 + len(terms) // 3, most - len(terms), len(candidates))):
            squares = np.einsum("ij,ij->i", rows[:, :used], rows[:, :used])
            gains = np.where(
                squares > 1e-8 * norms, (rows[:, :used] @ left[:used]) ** 2 / squares, 0
            )
            noise = left[:used] @ left[:used] / (used - count)
            k = int(np.argmax(net := gains - noise * (_SIGNIFICANT * doubts + used / squares)))
            if not net[k] > 0:
                break
            basis[count] = row = rows[k] / np.sqrt(squares[k])
            left -= left[:used] @ row[:used] * row
            rows -= np.outer(rows[:, :used] @ row[:used], row)
            count, terms, sizes = count + 1, [*terms, candidates[k]], [*sizes, gains[k]]
        if len(terms) == before:
            break
        error = float(np.sqrt(np.mean(left[used:] ** 2)))
        best, idle = (_Fitted(error, terms, factors), 0) if error < best.error else (best, idle + 1)
    return best


def _neighbours(
    tables: Polynomials, terms: list[Powers], sizes: list[float], left: np.ndarray, additive: bool
) -> list[Powers]:
    """The new terms that correlate best with the residual: a known one with one factor changed."""
    d, used = len(tables.bases), len(left)
    degrees = np.zeros(d, int)
    for term in terms:
        for j, degree in term:
            degrees[j] = max(degrees[j], degree)
    parents: list[Powers] = [()]
    if not additive:
        leading = [terms[k] for k in np.argsort(sizes)[::-1][:_PARENTS]]
        parents += leading + [
            term[:k] + term[k + 1 :] for term in leading for k in range(len(term))
        ]
        # A product of two inputs may matter though neither does alone.
        parents += [((j, 1),) for j in range(min(d, 2 * _PARENTS))]
    parents = [*dict.fromkeys(parents)]
    # An even function of an input has no odd terms, and a wave hardly any low ones.
    each = [tables.of(j, min(degrees[j] + 4, _MOST_DEGREE))[1:, :used] for j in range(d)]
    names = [(j, k + 1) for j, own in enumerate(each) for k in range(len(own))]
    table, design = np.vstack(each), tables.design(parents)[:, :used]
    scores = ((design * left) @ table.T) ** 2 / (design**2 @ (table**2).T + used / 4)
    known, found = set(terms), dict[Powers, None]()
    for flat in np.argsort(-scores, None, "stable")[: 8 * _CANDIDATES].tolist():
        parent, name = parents[flat // len(names)], names[flat % len(names)]
        if (
            all(j != name[0] for j, _ in parent)
            and (term := tuple(sorted((*parent, name)))) not in known
        ):
            found[term] = None
    return [*found][:_CANDIDATES]


def _fitted_product(tables: Polynomials, y: np.ndarray, used: int) -> np.ndarray | None:
    """The factors of a product, from a sum for the logs and then by alternating least squares."""
    (d, n), logs = tables.u.shape, tables.roots * np.log(abs(y / tables.roots))
    fit = _select_terms(tables, logs, used, None, _MOST_TERMS, additive=True)
    solution = linalg.lstsq(tables.design(fit.terms).T, logs, lapack_driver="gelsy")[0]
    sums = np.zeros((d, _MOST_DEGREE + 1))
    for term, coefficient in zip(fit.terms[1:], solution[1:], strict=True):
        sums[term[0]] = coefficient
    factors, values = np.eye(1, _MOST_DEGREE + 1).repeat(d, 0), np.ones((d, n))
    active = np.flatnonzero(sums.any(1)).tolist()
    for j in active:
        u, weights = tables.bases[j].quadrature()
        table = tables.bases[j].at(u, min(tables.bases[j].most, _MOST_DEGREE))
        own = sums[j, : len(table)] @ table
        seen = sums[j, : len(table)] @ tables.of(j, _MOST_DEGREE)
        # A curved log is not trusted beyond the values that the points have shown.
        own = (
            np.clip(own, seen.min(), seen.max()) if sums[j, 2:].any() and fit.error > 1e-9 else own
        )
        factors[j, : len(table)] = table @ (weights * np.exp(own - own.max()))
        factors[j] /= factors[j, 0]
        factors[j, abs(factors[j]) < 1e-15] = 0
        values[j] = factors[j, : len(table)] @ tables.of(j, _MOST_DEGREE)
    for j in active * 3 if fit.error > 1e-9 else ():
        others = np.delete(values, j, 0).prod(0) * tables.roots
        design = tables.of(j, min(_MOST_DEGREE, used // 8)) * others
        q, triangle = linalg.qr(design[:, :used].T, mode="economic")
        along = y[:used] @ q
        left = (y[:used, None] - np.cumsum(q * along, 1)) / (1 - np.cumsum(q**2, 1))
        # Chapelle's correction, for coefficients that the points leave loose.
        loose = np.cumsum((linalg.pinv(triangle) ** 2).sum(0)) * np.mean(others**2)
        count = 1 + int(np.nanargmin((left**2).mean(0) * (1 + 2 * loose)))
        own = linalg.solve_triangular(triangle[:count, :count], along[:count])
        factors[j] = np.pad(own / own[0], (0, factors.shape[1] - count))
        values[j] = factors[j, :count] @ tables.of(j, count - 1)
    return factors if active and np.isfinite(factors).all() else None
