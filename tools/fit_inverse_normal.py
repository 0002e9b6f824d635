"""Print the coefficients in qmcpy_median/integrands/normal.py, highest power first."""

import mpmath as mp

mp.mp.dps = 60


def central(t):
    q = mp.sqrt(-mp.expm1(-(t + mp.mpf("3.125"))))
    return mp.sqrt(2) * mp.erfinv(q) / q


def tail(t):
    w = (t + mp.mpf("4.25")) ** 2
    return mp.sqrt(2) * mp.erfinv(mp.sqrt(-mp.expm1(-w)))


def logarithm(t):
    return 2 * mp.atanh(mp.sqrt(t)) / mp.sqrt(t)


def mills(y):
    a = 4 * (1 + y) / (2 - y)
    return mp.ncdf(-a) * mp.exp(a * a / 2) * (a + 4)


for name, function, interval, terms in [
    ("_LOG", logarithm, [0, 0.0295], 8),
    ("_CENTRAL", central, [-3.125, 3.125], 24),
    ("_TAIL", tail, [-1.75, 1.75], 32),
    ("_MILLS", mills, [-1, 1.05], 18),
]:
    nodes = [mp.cospi(mp.mpf(2 * k + 1) / (2 * terms)) for k in range(terms)]
    nodes = [(interval[0] * (1 - x) + interval[1] * (1 + x)) / 2 for x in nodes]
    powers = mp.matrix([[t**k for k in reversed(range(terms))] for t in nodes])
    coefficients = mp.lu_solve(powers, mp.matrix([function(t) for t in nodes]))
    print(f"{name} = (")
    for first in range(0, terms, 3):
        row = range(first, min(first + 3, terms))
        print("   ", *(f"{float(coefficients[k])!r}," for k in row))
    print(")  # fmt: skip")
