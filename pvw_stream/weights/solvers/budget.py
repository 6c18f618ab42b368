"""The level per test and the bounds on a weight, and the step from critical values to weights."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from pvw_stream.errors import OptionError
from pvw_stream.runtime.chunks import Floats

SQRT_2PI = math.sqrt(2 * math.pi)
_FAR_TAIL = -30.0


def check_level(q: float) -> None:
    if not 0 < q < 1:
        raise OptionError(f"the level per test, q, must lie between 0 and 1, not {q}")


def log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf


@dataclass(frozen=True)
class Budget:
    """Weights w = Φ(c)/`level` in [`lower`, `upper`] that average 1."""

    level: float
    lower: float
    upper: float

    @classmethod
    def checked(cls, q: float, min_weight: float = 0.0, max_weight: float | None = None) -> "Budget":
        check_level(q)
        if not 0 <= min_weight <= 1:
            raise OptionError(
                f"min_weight (--min-weight) must be from 0 to 1, since weights average 1, not {min_weight}"
            )
        if max_weight is not None and not max_weight >= 1:
            raise OptionError(
                f"max_weight (--max-weight) must be at least 1, since weights average 1, not {max_weight}"
            )
        upper = 1 / q if max_weight is None else min(max_weight, 1 / q)
        return cls(float(q), float(min_weight), float(upper))

    @property
    def is_rigid(self) -> bool:
        """Return whether the bounds leave no choice but equal weights."""
        return min(1 - self.lower, self.upper - 1) < 1e-12

    @cached_property
    def c_lower(self) -> float:
        return float(ndtri(self.level * self.lower))

    @cached_property
    def c_upper(self) -> float:
        return math.inf if self.upper >= 1 / self.level else float(ndtri(self.level * self.upper))

    def weights(self, c: Floats) -> Floats:
        weights: Floats = np.clip(ndtr(c) / self.level, self.lower, self.upper)
        return weights

    def log_weights(self, c: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            logs = np.log(ndtr(c))  # quicker than log_ndtr, which only the far tail needs
        far = np.flatnonzero(c < _FAR_TAIL)
        logs[far] = log_ndtr(c[far])
        clipped: Floats = np.clip(logs - math.log(self.level), log(self.lower), log(self.upper))
        return clipped

    def surplus(self, c: Floats, rate: Floats, size: Floats | None) -> tuple[float, float]:
        """Return the weight above the lower bound, and its derivative where c changes at `rate`."""
        with np.errstate(all="ignore"):
            surplus = self.weights(c) - self.lower
            free = (c > self.c_lower) & (c < self.c_upper)
            density = np.exp(-0.5 * c * c)
            change = np.where(free & (density > 0), density * rate, 0.0)
            if size is not None:
                surplus, change = surplus * size, change * size
            return float(surplus.sum()), float(change.sum()) / (SQRT_2PI * self.level)

    def gap(self, surplus: float, change: float, count: float) -> tuple[float, float]:
        """Return the search's gap and slope. Without the lower bound's share, the gap is nearly linear."""
        return log(surplus / (count * (1 - self.lower))), change / surplus if surplus > 0 else 0.0


def log_blend(first: Floats, second: Floats, share: float | Floats) -> Floats:
    """Return log(share·exp(first) + (1 − share)·exp(second)), never outside the two."""
    with np.errstate(divide="ignore"):
        mixed = np.logaddexp(first + np.log(share), second + np.log1p(-share))
    between: Floats = np.clip(mixed, np.minimum(first, second), np.maximum(first, second))
    return between
