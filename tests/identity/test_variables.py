"""Checksums of an integrand's variables. Checkpoints store their names, which must not change."""

import random
import zlib
from functools import partial

import numpy as np

from qmcpy_median.identity.variables import Variables, checksums

RATE = 0.5


class Model:
    steps = 3

    def __init__(self):
        self.table, self.rng = {"strike": 2, 0.5: "not listed"}, random.Random(7)

    def __call__(self, x, power=2.0):
        return RATE * x**power + self.rng.random()


def test_the_names_are_those_of_stored_checkpoints():
    found = checksums(partial(Model(), power=True))
    assert set(found) == {
        "f['power']",
        "Model.rng's state",
        "Model.steps",
        "Model.table['strike']",
        "Model.__call__'s code",
        "Model.__call__'s defaults[0]",
        "RATE in Model.__call__",
    }
    texts = {"f['power']": b"True", "Model.steps": b"0x3", "RATE in Model.__call__": b"0.5"}
    assert all(found[name] == zlib.crc32(text) for name, text in texts.items())


def test_what_an_evaluation_changes_is_not_compared():
    model = Model()
    before = checksums(model)
    model(np.ones(2))
    variables = Variables(before, checksums(model))
    assert variables.draws_noise and not variables.differ_from(before)
    model.table["strike"] = 3
    assert variables.differ_from(checksums(model))
