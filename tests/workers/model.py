"""A user's module. Its functions travel by name, so workers keep their own copy of it."""

import os
import threading

import numpy as np

K = 2.8
SEALED = {0.0: 2.8}  # Under a key that no inspection lists.
PROCESS = os.getpid()
calls, drawn, _own = 0, [], threading.local()


def scaled(x):
    return K * x.prod(-1)


def call(x):
    return np.maximum(x.sum(-1) - K, 0)


def sealed_call(x):
    return np.maximum(x.sum(-1) - SEALED[0.0], 0)


def digital(x):
    return x.sum(-1) > K


def harmless(x):
    global calls
    calls += 1
    return (x.sum(-1) > K) * (PROCESS > 0)


def seeded_alike(x):
    """Each worker starts from the same random state, as forked ones do."""
    if not hasattr(_own, "rng"):
        _own.rng = np.random.default_rng(0)
    return x[:, 0] + _own.rng.normal(size=len(x))


class Diverged(Exception):
    def __init__(self, step, residual):
        super().__init__(f"diverged at step {step}, with residual {residual}")
        self.step = step
