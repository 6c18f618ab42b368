"""Whether effects recur in a replication study, taken together: a sign test, and the slope."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc, stdtrit

from pvw_stream.runtime.chunks import Floats

FEWEST_FOR_SLOPE = 3


@dataclass(frozen=True)
class Slope:
    estimate: float
    low: float  # its 95% interval, for independent findings
    high: float


def sign_test(same: int, compared: int) -> float:
    """Return the one-sided p of so many agreeing signs or more, if each agrees with a chance of a half."""
    return float(bdtrc(same - 1, compared, 0.5))


def slope(discovery: Floats, replication: Floats, se: Floats) -> Slope | None:
    """Return the slope through 0 of the replication's effects, each weighted by its precision there.

    The interval widens by any scatter beyond the standard errors, as `discovery` is itself an estimate.
    """
    known = np.isfinite(discovery * replication) & (se > 0)
    x, y, count = discovery[known] / se[known], replication[known] / se[known], int(known.sum())
    information = float(x @ x)
    if count < FEWEST_FOR_SLOPE or not 0 < information < math.inf:
        return None
    estimate = float(x @ y) / information
    scatter = max(1.0, float(np.sum((y - estimate * x) ** 2)) / (count - 1))
    margin = float(stdtrit(count - 1, 0.975)) * math.sqrt(scatter / information)
    return Slope(estimate, estimate - margin, estimate + margin)
