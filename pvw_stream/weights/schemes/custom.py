"""The user's own weights, checked and rescaled to average 1."""

import math

import numpy as np

from pvw_stream.errors import OptionError
from pvw_stream.runtime.chunks import Chunks, Floats
from pvw_stream.weights.base import Fit, Tests
from pvw_stream.weights.solvers.budget import check_level
from pvw_stream.weights.solvers.sweeps import log_mean


def fit(tests: Chunks[Tests], q: float) -> Fit:
    check_level(q)
    top, mean = log_mean(tests, _checked_logs)
    if top == -math.inf:
        raise OptionError("the custom weights are all 0; at least one must be positive")
    return Fit(lambda _, chunk: _checked_logs(chunk) - top - mean, q, sweeps=1)


def _checked_logs(tests: Tests) -> Floats:
    wrong = tests.value[~(np.isfinite(tests.value) & (tests.value >= 0))]
    if len(wrong):
        raise OptionError(f"custom weights must be finite and not negative, but one is {wrong[0]}")
    with np.errstate(divide="ignore"):
        return np.log(tests.value)
