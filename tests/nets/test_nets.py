"""The mathematics of the nets."""

import numpy as np
import pytest
import qmcpy as qp
from scipy import stats

from qmcpy_median import CompletelyRandomNet, ScrambledNet, ScrambledNiederreiter, ScrambledSobol
from qmcpy_median.nets.matrices import irreducible_polynomials

from ..support import FALSE_ALARM


def test_unrandomized_sobol_is_scipys():
    ours = ScrambledSobol(2000, randomize=False)(256, warn=False)
    gray = np.arange(256) ^ np.arange(256) >> 1
    np.testing.assert_array_equal(ours[gray], stats.qmc.Sobol(2000, scramble=False).random(256))


def test_niederreiter_starts_with_the_known_points():
    known = [
        [0.5, 0.5, 0.75, 0.875, 0.875, 0.9375],
        [0.25, 0.75, 0.5625, 0.765625, 0.765625, 0.87890625],
        [0.75, 0.25, 0.3125, 0.140625, 0.140625, 0.06640625],
    ]
    assert ScrambledNiederreiter(6, randomize=False)(1, 4, warn=False).tolist() == known
    assert [len(irreducible_polynomials(e)) for e in (1, 2, 6, 12, 20)] == [2, 1, 9, 335, 52377]


@pytest.mark.parametrize(("index", "p"), [(0, 2), (1, 3), (2, 7), (5, 19), (111_012, 2**20)])
def test_niederreiter_matrices_follow_the_recurrence(index, p):
    e, power, rows = p.bit_length() - 1, 1, []
    if index > 5:
        p = int(irreducible_polynomials(e)[-1])
    while len(rows) < 64:
        previous, power = power, 0
        for bit in range(e + 1):
            power ^= (previous << bit) * (p >> bit & 1)
        v = [0] * len(rows) + [1] * e
        order = len(v)
        while len(v) < 32 + e:
            v.append(sum(v[i - order] & power >> i for i in range(order)) % 2)
        rows += [v[u : u + 32] for u in range(e)]
    columns = [int("".join(str(row[c]) for row in rows[:64]), 2) for c in range(32)]
    assert ScrambledNiederreiter([index], randomize=False).gen_mats[0, 0].tolist() == columns


def is_stratified(x, m):
    cells = [np.floor(x * [2**k, 2 ** (m - k)]) for k in range(m + 1)]
    return all(len(np.unique(boxes, axis=0)) == 2**m for boxes in cells)


@pytest.mark.parametrize("make", [ScrambledSobol, ScrambledNiederreiter])
def test_scrambling_keeps_the_stratification(make):
    assert all(is_stratified(x, 8) for x in make(2, 10, seed=7)(3 * 256, 4 * 256))
    assert not any(is_stratified(x, 8) for x in CompletelyRandomNet(2, 10, seed=7)(256))


def test_scrambling_fills_all_64_digits_with_fair_bits():
    columns = ScrambledSobol(1, 4000, seed=7).gen_mats[:, 0, 5]
    ones = [int((columns >> np.uint64(63 - row) & np.uint64(1)).sum()) for row in range(64)]
    assert ones[:6] == [0] * 5 + [4000]
    assert min(stats.binomtest(k, 4000).pvalue for k in ones[6:]) > FALSE_ALARM / 58


def parity(k, words):
    """The sum over coordinates of the digits that the Walsh index k picks, modulo 2."""
    picked = [
        words[..., j] >> np.uint64(63 - place) & np.uint64(1)
        for j, k_j in enumerate(k)
        for place in range(int(k_j).bit_length())
        if k_j >> place & 1
    ]
    return sum(picked).astype(int) % 2


def aliased(k, sampler, m):
    """The paper's Z(k), for each replicate."""
    return ~parity(k, sampler.gen_mats[..., :m].swapaxes(1, 2)).any(-1)


@pytest.mark.parametrize("make", [ScrambledSobol, ScrambledNiederreiter, CompletelyRandomNet])
def test_the_error_is_the_sum_of_the_aliased_walsh_coefficients(make):
    rng = np.random.default_rng(1)
    terms = list(zip(rng.integers(1, 64, (60, 3)), rng.integers(-9, 10, 60), strict=True))
    sampler = make(3, 20, seed=7)
    digits = (sampler(16) * 2**40).astype(np.uint64) << np.uint64(24)
    error = sum(c * (-1) ** parity(k, digits) for k, c in terms).mean(-1)
    lemma = sum(c * aliased(k, sampler, 4) * (-1) ** parity(k, sampler.rshift) for k, c in terms)
    assert error.any()
    np.testing.assert_array_equal(error, lemma)


@pytest.mark.parametrize("k", [(1, 0), (3, 2), (2**40, 5)])
def test_under_crd_a_walsh_function_is_aliased_once_in_n(k):
    def p_value(sampler):
        return stats.binomtest(int(aliased(k, sampler, 4).sum()), 5000, 2**-4).pvalue

    assert p_value(CompletelyRandomNet(2, 5000, seed=7)) > FALSE_ALARM
    assert p_value(ScrambledSobol(2, 5000, randomize=False)) < FALSE_ALARM


def test_interlacing_matches_qmcpy_and_raises_the_rate():
    ours = ScrambledSobol(3, randomize=False, interlacing=2)(64, warn=False)
    np.testing.assert_array_equal(
        ours, qp.DigitalNetB2(3, randomize=False, alpha=2)(64, warn=False)
    )

    def slope(order):
        x = ScrambledSobol(1, 400, seed=7, interlacing=order)(2**6)[..., 0]
        errors = [np.abs((x[:, :n] ** 2).mean(1) - 1 / 3).mean() for n in (4, 64)]
        return np.log2(errors[1] / errors[0]) / 4

    assert slope(3) < slope(1) - 0.75


def test_custom_matrices_in_each_form():
    expected = ScrambledSobol(2, seed=7)(8)
    packed = [[4, 2, 1], [4, 6, 5]]
    bits = np.array(packed)[:, None] >> np.array([2, 1, 0])[:, None] & 1
    for form in (packed, np.array(packed, np.uint8), bits, [[v << 61 for v in r] for r in packed]):
        np.testing.assert_array_equal(ScrambledNet(form, seed=7)(8), expected)
    with pytest.raises(ValueError, match="3 columns"):
        ScrambledNet(packed)(16)
    assert ScrambledNet(packed, interlacing=2).d == 1


@pytest.mark.parametrize(
    "bad", [[1, 2], [[0.5]], [[-1]], [[0]], [[2**64]], [[1], [1, 2]], [[[2]]], None, [[1] * 65]]
)
def test_bad_matrices_are_refused(bad):
    with pytest.raises(ValueError, match="generating_matrices"):
        ScrambledNet(bad)
