"""The paper's error bounds, for product weights γ_u = ∏ γ_j.

Each bound holds for the median of 2r − 1 replicates of 2^m points with probability 1 − 2^-r.
A sum over all subsets of the coordinates is then a product, and is computed in logarithms.
`alpha` and `lam` are the paper's smoothness α and λ, and here `alpha` is no probability.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from .._arguments import ArgumentError, number, probability, whole_number
from ..integrands.values import as_numbers
from ..rule.replicates import r_for

_LOG_2, _LOG_16 = math.log(2), math.log(16)
# Every θ gives a valid bound, so the least over a grid is one too.
_THETAS = np.concatenate([[0.001, 0.01], np.linspace(0.05, 0.95, 19), [0.98, 0.99]])
_LARGEST_M = 2**20


def crd_error_bound(
    m: int,
    weights: ArrayLike,
    *,
    alpha: int = 0,
    lam: float = 1.0,
    theta: float | None = None,
    norm: float = 1.0,
    log2: bool = False,
) -> float:
    """The error bound for the completely random design.

    Args:
        m: The level.
        weights: The γ_j.
        alpha: The number of mixed derivatives.
        lam: The order λ of their variation, in (0, 1].
        theta: The theorem's free θ in (0, 1). By default, the best of a grid.
        norm: The norm of f at this smoothness.
        log2: Return the base-2 logarithm, which cannot overflow.

    Examples:
        >>> weights = np.arange(1.0, 10_001) ** -4
        >>> crd_error_bound(30, weights) < crd_error_bound(20, weights)
        True
    """
    m, log_weights, beta = _check_arguments(m, weights, alpha, lam)
    log_gamma = _log_gamma(m, log_weights, alpha, beta)

    def log_square(theta: float) -> float:
        power = (1 + 2 * (1 - theta) * beta) / (beta + 0.5)
        subsets = _log_subset_sum(power * log_weights + _log_c(alpha, beta, theta))
        rate = 2 * theta * beta + 1
        return rate * (_LOG_16 - m * _LOG_2) + subsets + 2 * theta * beta * log_gamma

    return _root(min(map(log_square, _thetas("theta", theta))), norm, log2)


def net_error_bound(
    m: int,
    weights: ArrayLike,
    t_values: ArrayLike,
    *,
    order: int = 1,
    alpha: int = 0,
    lam: float = 1.0,
    theta: float | None = None,
    theta_prime: float | None = None,
    norm: float = 1.0,
    log2: bool = False,
) -> float:
    """The error bound for a randomized net, from whichever of the two general theorems applies.

    The other arguments are those of `crd_error_bound`.

    Args:
        t_values: The t_j, such that the paper's t̃_u is at most their sum over u.
        order: The order d of the net: 1 for linear scrambling without interlacing.
        theta_prime: The θ′ of the theorem for order < alpha + lam. By default, the best of a grid.
    """
    m, log_weights, beta = _check_arguments(m, weights, alpha, lam)
    t, order = _vector("t_values", t_values), whole_number("order", order, 1)
    if t.shape != log_weights.shape:
        raise ArgumentError(f"t_values must have the length of weights, {len(log_weights)}.")
    # With no excess of smoothness over the order, the second theorem's formula is the first's.
    excess, log_gamma = max(beta - order, 0.0), 0.0
    theta_primes = _thetas("theta_prime", theta_prime)
    if excess:

        def log_extra(theta_prime: float) -> float:
            terms = log_weights / (beta + 0.5) + _log_d(alpha, order, excess, theta_prime)
            return (1 - theta_prime) * order / excess * m * _LOG_2 + _log_subset_sum(terms)

        extra = min(map(log_extra, theta_primes))
        log_gamma = np.logaddexp(_log_gamma(m, log_weights, alpha, beta), extra)

    def log_square(theta: float) -> float:
        power = (1 + 2 * theta * (beta - excess) + 2 * (1 - theta) * beta) / (beta + 0.5)
        rate = (2 * theta * beta + 1) * _LOG_2
        subsets = _log_subset_sum(power * log_weights + _log_c(alpha, beta, theta) + rate * t)
        return _LOG_16 + 2 * theta * excess * (_LOG_16 + log_gamma) + subsets - rate * m

    return _root(min(map(log_square, _thetas("theta", theta))), norm, log2)


def niederreiter_t_values(dimension: int) -> np.ndarray:
    """The `t_values` that the paper quotes for linearly scrambled Niederreiter nets."""
    j = np.arange(1.0, whole_number("dimension", dimension, 1) + 1)
    return np.log2(j) + np.log2(np.log2(j + 2)) + 3  # One more than t_j, as t̃_u = t_u + |u| − 1.


def smallest_m(bound: Callable[[int], float], epsilon: float, delta: float) -> tuple[int, int]:
    """The least m at which bound(m) <= epsilon, and the r that makes it hold but for `delta`.

    The cost is (2r − 1) · 2^m evaluations. `bound` may rise before it falls, as the paper's do.

    Examples:
        >>> smallest_m(lambda m: crd_error_bound(m, [1.0, 0.25]), 1e-3, 0.01)[1]
        7
    """
    epsilon, r = number("epsilon", epsilon), r_for(probability("delta", delta))
    fails, meets = 0, 1
    while not bound(meets) <= epsilon:
        if meets >= _LARGEST_M:
            raise ArgumentError(f"The bound is above epsilon up to m = {meets}. Raise epsilon.")
        fails, meets = meets, 2 * meets
    while meets - fails > 1:
        m = (fails + meets) // 2
        fails, meets = (fails, m) if bound(m) <= epsilon else (m, meets)
    return meets, r


def predicted_rate(p: float, *, q: float = 1.0, order: int = 1) -> float:
    """The ρ up to which the tractability condition gives errors near n^-ρ in any dimension.

    A function of smoothness α + λ is also held to α + λ + 1/2. The result is NaN if the
    condition fails for every smoothness.

    Args:
        p: The weights fall like j^-p.
        q: 2^t_j grows like j^q: 1 for Sobol' and Niederreiter, 0 for CRD.
        order: The order of the net: 1 for linear scrambling, 0 for CRD.

    Examples:
        >>> predicted_rate(3), predicted_rate(3, q=0, order=0)
        (2.0, 3.0)
    """
    p, q = number("p", p, inclusive=True), number("q", q, inclusive=True)
    order = whole_number("order", order, 0)
    rate = (p + order) / (1 + q)
    if rate <= order + 0.5:  # Then α + λ <= order, where the condition is 2p − 2ρq > 1.
        rate = (p - 0.5) / q if q else 0.0
    return rate if rate > 0.5 else math.nan


def _vector(name: str, given: Any) -> np.ndarray:
    values = as_numbers(given)
    usable = values is not None and values.dtype.kind == "f" and values.ndim == 1 and values.size
    if values is None or not usable or not ((values >= 0) & (values < np.inf)).all():
        raise ArgumentError(f"{name} must be finite non-negative numbers, one for each coordinate.")
    return values


def _check_arguments(
    m: int, weights: ArrayLike, alpha: int, lam: float
) -> tuple[int, np.ndarray, float]:
    if number("lam", lam) > 1:
        raise ArgumentError(f"lam must be in (0, 1], not {lam!r}.")
    beta = whole_number("alpha", alpha, 0, 100) + lam
    with np.errstate(divide="ignore"):
        return whole_number("m", m, 1), np.log(_vector("weights", weights)), beta


def _thetas(name: str, theta: float | None) -> list[float]:
    return _THETAS.tolist() if theta is None else [probability(name, theta)]


def _root(log_square: float, norm: float, log2: bool) -> float:
    logarithm = log_square / 2 + math.log(number("norm", norm))
    with np.errstate(over="ignore"):
        return float(logarithm / _LOG_2 if log2 else np.exp(logarithm))


def _log_subset_sum(logs: np.ndarray) -> float:
    """log(∏(1 + a_j) − 1), the sum over nonempty u of ∏ a_j, from the log a_j."""
    total = float(np.logaddexp(0, logs).sum())
    return total + math.log(-math.expm1(-total)) if total > 1e-17 else float(logsumexp(logs))


def _log_expm1(exponent: float) -> float:
    """log(2^exponent − 1)."""
    return exponent * _LOG_2 + math.log(-math.expm1(-exponent * _LOG_2))


def _log_terms(exponent: float, last: float) -> np.ndarray:
    """The logarithms of 1 / (k! (2^exponent − 1)^k), for k = 0..last."""
    return np.array([-math.lgamma(k + 1) - k * _log_expm1(exponent) for k in range(int(last) + 1)])


def _log_c(alpha: int, beta: float, theta: float) -> float:
    """The paper's C(α, λ, θ)."""
    terms = _log_terms(2 * (1 - theta), alpha) - np.arange(alpha + 1) * 2 * _LOG_2
    first = terms[-1] - _log_expm1(2 * beta * (1 - theta))
    return float(np.logaddexp.reduce([first, *(terms + 2 * _LOG_2)]))


def _log_d(alpha: int, order: int, excess: float, theta_prime: float) -> float:
    """The paper's D(α, λ, d, θ′)."""
    low, high = _log_terms((1 - theta_prime) / excess, order), _log_terms(1 / excess, alpha - order)
    return float(np.logaddexp.reduce([*(low[-1] + high[1:]), *low[1:]]))


def _log_gamma(m: int, log_weights: np.ndarray, alpha: int, beta: float) -> float:
    """The paper's Γ(m) for CRD: the product of 1 + γ_j^(1/(α+λ+1/2)) · (A·m + B)."""
    terms = _log_terms(1 / beta, alpha)
    log_count = np.logaddexp.reduce([terms[-1] + math.log(m), *terms[1:]])
    return float(np.logaddexp(0, log_weights / (beta + 0.5) + log_count).sum())
