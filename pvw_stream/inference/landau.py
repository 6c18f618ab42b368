"""The null distribution of a sum of weighted reciprocal p-values."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from pvw_stream.runtime.chunks import Floats, Ints

SCALE = math.pi / 2
_LOCATION = 0.874367040387922  # 1 + digamma(1) - log(2/pi)
_FAR = 50.0  # beyond this log S, the tail is 1/S to the last digit


def location(total_tests: float) -> float:
    return math.log(total_tests) + _LOCATION


@cache
def _survival() -> Callable[[Floats, float, float], Floats]:
    # Importing scipy.stats takes a second and 50 MiB, so use the function behind landau.sf where it is found.
    try:
        from scipy.special._ufuncs import _landau_sf as function
    except ImportError:
        from scipy.stats import landau

        function = landau.sf
    survival: Callable[[Floats, float, float], Floats] = function
    return survival


def log_tail(log_sum: Floats, total_tests: float | Ints) -> Floats:
    """Return the log adjusted p-value of S = Σ v/p, with weights v that sum to 1 over `total_tests` tests."""
    centre = np.log(total_tests) + _LOCATION if isinstance(total_tests, np.ndarray) else location(total_tests)
    standard = (np.exp(np.minimum(log_sum, _FAR)) - centre) / SCALE
    return np.where(log_sum < _FAR, np.log(np.minimum(_survival()(standard, 0.0, 1.0), 1)), -log_sum)
