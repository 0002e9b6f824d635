"""The normal distribution function and its inverse, vectorized, and an exponential.

With q = 2p − 1 and w = −log(1 − q²), the quantile is q times a smooth function of w in the
centre, and a smooth function of √w in the tails (the change of variables is due to Mike
Giles). The polynomials interpolate at Chebyshev nodes;
tools/fit_inverse_normal.py computes them.
"""

import math

import numpy as np

from .._jit import kernel

_LOG = (
    0.14813061921614032, 0.15312207324389188, 0.18183643672648317,
    0.22222196836007319, 0.28571428762709467, 0.39999999999293206,
    0.6666666666666766, 2.0,
)  # fmt: skip
_CENTRAL = (
    4.583048198098026e-21, -1.5747038487797289e-21, -4.949188055590375e-19,
    1.626377065902945e-18, 2.2025414916964945e-17, -1.8408716141787847e-16,
    -5.69675689717853e-17, 9.328729249848027e-15, -5.6586046712459645e-14,
    -1.148115059715793e-13, 3.720065404608353e-12, -1.8352087508984784e-11,
    -7.65695838611443e-11, 1.4866469703719082e-09, -5.816180709117321e-09,
    -4.111172885960201e-08, 5.988894869140176e-07, -1.931065040514895e-06,
    -1.9632852864329775e-05, 0.0002640820495474566, -0.001047511569485382,
    -0.008532899177268757, 0.3396349587011389, 2.338620710026593,
)  # fmt: skip
_TAIL = (
    -1.8414058018360982e-18, -3.579077054559799e-18, 8.120488528444546e-17,
    -7.475557837177551e-17, -8.5832009077461575e-16, 1.8803656974411543e-15,
    3.103142680104498e-16, 3.05298036668999e-15, -1.0728598900524855e-14,
    -1.3301174284236103e-13, 7.825564147825294e-13, -1.771815694798135e-12,
    -3.0351411616762073e-13, 1.8548571452450032e-11, -7.960443973322498e-11,
    1.8337600450861062e-10, -1.1315035654266594e-10, -1.038072656300908e-09,
    5.551739969599497e-09, -1.705310376266672e-08, 3.64354514521271e-08,
    -4.2593280058492124e-08, -8.561576157515267e-08, 8.901517756463502e-07,
    -4.64570255610043e-06, 2.043588750596667e-05, -8.171442316040058e-05,
    0.0002934921192703193, -0.0008561652453721197, 0.00100661334636954,
    1.4283253189459018, 5.787277824612336,
)  # fmt: skip
_MILLS = (
    7.949213441394327e-11, 1.280476313270438e-10, -1.1530404204971262e-09,
    -4.25358652956977e-09, 8.523836568317513e-09, 8.242298171174884e-08,
    4.707572383162767e-09, -1.3773955487992335e-06, -1.4993146237693551e-06,
    2.470295528645801e-05, 2.8563990332766027e-05, -0.0005458734608385224,
    0.0003438789370804808, 0.012894717445412918, -0.08065267897396616,
    0.273751022093771, -0.6249829995221343, 1.0086120073390237,
)  # fmt: skip
_DEEPEST = 8.2095361516014  # Just beyond the quantile of 2^-53.
_TAIL_START = 6.25  # w is beyond it for one p in a thousand.
_SQRT_HALF_BITS = np.int64(0x3FE6A09E667F3BCD)
_LOG_2 = math.log(2)
_LOG_2_HIGH, _LOG_2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10  # Sum: log 2.
_EXP = tuple(1 / math.factorial(k) for k in reversed(range(14)))
EXP_RANGE = 700.0
_CHUNK, _HALF, _GROUP = 512, 256, 64


@kernel
def _polynomial(coefficients: tuple[float, ...], t: float) -> float:
    # Two chains, over the odd and the even powers, halve the latency of Horner's rule.
    square = t * t
    odd, even = coefficients[0], coefficients[1]
    for k in range(2, len(coefficients), 2):
        odd = odd * square + coefficients[k]
        even = even * square + coefficients[k + 1]
    return odd * t + even


@kernel
def _two_values(coefficients: tuple[float, ...], t: float, u: float) -> tuple[float, float]:
    t_square, u_square = t * t, u * u
    t_odd = u_odd = coefficients[0]
    t_even = u_even = coefficients[1]
    for k in range(2, len(coefficients), 2):
        t_odd = t_odd * t_square + coefficients[k]
        t_even = t_even * t_square + coefficients[k + 1]
        u_odd = u_odd * u_square + coefficients[k]
        u_even = u_even * u_square + coefficients[k + 1]
    return t_odd * t + t_even, u_odd * u + u_even


@kernel
def _polynomials(
    coefficients: tuple[float, ...], t: np.ndarray, centre: float, out: np.ndarray, count: int
) -> None:
    """The polynomial at the first `count` of t − centre. Both arrays hold a whole chunk."""
    # With the 16 registers of AVX2, four chains that share each coefficient are twice as fast.
    for i in range(min(count, _HALF)):
        out[i], out[i + _HALF] = _two_values(coefficients, t[i] - centre, t[i + _HALF] - centre)


@kernel
def _log(v: float) -> float:
    # A call to the C library's log would stop the caller's loop from vectorizing.
    bits = np.float64(v).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return np.float64(np.int32(exponent)) * _LOG_2 + s * _polynomial(_LOG, s * s)


@kernel
def to_normal(x: np.ndarray) -> None:
    """Replace each p of a flat array by its quantile, for p in [2^-53, 1 − 2^-53]."""
    w, ratios = np.zeros(_CHUNK), np.empty(_CHUNK)
    for first in range(0, len(x), _CHUNK):
        chunk = x[first : first + _CHUNK]
        # Short loops keep the processor fuller than one long one.
        for i in range(len(chunk)):
            w[i] = -_log(4.0 * chunk[i] * (1.0 - chunk[i]))
        _polynomials(_CENTRAL, w, 3.125, ratios, len(chunk))
        for i in range(len(chunk)):
            q = 2.0 * chunk[i] - 1.0
            central = q * ratios[i]
            chunk[i] = central if w[i] < _TAIL_START else q
        w[len(chunk) :] = 0.0
        for group in range(0, len(chunk), _GROUP):
            start, tails = np.uint64(group), 0
            for k in range(np.uint64(_GROUP)):
                tails += w[start + k] >= _TAIL_START
            if tails:
                for i in range(group, group + _GROUP):
                    if w[i] >= _TAIL_START:
                        size = _polynomial(_TAIL, math.sqrt(w[i]) - 4.25)
                        chunk[i] = math.copysign(size, chunk[i])


@kernel
def _split_exponent(x: float) -> tuple[float, float]:
    """2^k and r, for which e^x = 2^k · e^r and r is small. It is wrong beyond ±EXP_RANGE."""
    shifted = x * (1 / _LOG_2) + 1.5 * 2.0**52  # Its last bits are the nearest integer, k.
    k = shifted - 1.5 * 2.0**52
    power_of_2 = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return power_of_2, x - k * _LOG_2_HIGH - k * _LOG_2_LOW


@kernel
def exp_of_shifted(x: np.ndarray, shifts: np.ndarray) -> None:
    """Replace x[j, i] by exp(x[j, i] + shifts[j]), within two ulps up to ±EXP_RANGE."""
    powers, rest, factors = np.empty(_CHUNK), np.zeros(_CHUNK), np.empty(_CHUNK)
    for j in range(x.shape[0]):
        row, shift = x[j], shifts[j]
        for first in range(0, len(row), _CHUNK):
            chunk = row[first : first + _CHUNK]
            for i in range(len(chunk)):
                powers[i], rest[i] = _split_exponent(chunk[i] + shift)
            _polynomials(_EXP, rest, 0.0, factors, len(chunk))
            for i in range(len(chunk)):
                chunk[i] = factors[i] * powers[i]


@kernel
def from_normal(z: np.ndarray) -> None:
    """Replace each z of a flat array by Φ(z), kept within [2^-53, 1 − 2^-53]."""
    product, t, factors = np.empty(_CHUNK), np.zeros(_CHUNK), np.empty(_CHUNK)
    for first in range(0, len(z), _CHUNK):
        chunk = z[first : first + _CHUNK]
        # Φ(−a) is exp(−a²/2) / (a + 4) times a smooth function of (2a − 4) / (a + 4).
        for i in range(len(chunk)):
            a = min(abs(chunk[i]), _DEEPEST)
            product[i], t[i] = _split_exponent(-0.5 * a * a)
        _polynomials(_EXP, t, 0.0, factors, len(chunk))
        for i in range(len(chunk)):
            a = min(abs(chunk[i]), _DEEPEST)
            inverse = 1.0 / (a + 4.0)
            product[i], t[i] = factors[i] * product[i] * inverse, (2.0 * a - 4.0) * inverse
        _polynomials(_MILLS, t, 0.0, factors, len(chunk))
        for i in range(len(chunk)):
            tail = max(product[i] * factors[i], 2.0**-53)
            chunk[i] = tail if chunk[i] < 0 else 1.0 - tail


def scores(u: np.ndarray) -> np.ndarray:
    """Φ⁻¹, as a new C-ordered array, for u in [2^-53, 1 − 2^-53]."""
    z = np.array(u, float, order="C")
    to_normal(z.reshape(-1))
    return z


def probabilities(z: np.ndarray) -> np.ndarray:
    """Φ, as a new C-ordered array whose entries are inside (0, 1)."""
    u = np.array(z, float, order="C")
    from_normal(u.reshape(-1))
    return u
