"""ROC curves for `princessp_weights`: the power of each unit's tests as a function of their level."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pvw_stream.errors import OptionError
from pvw_stream.quantities import LN_2
from pvw_stream.runtime.array_chunks import as_vector
from pvw_stream.runtime.chunks import Floats
from pvw_stream.weights.arguments import LARGEST, checked
from pvw_stream.weights.solvers.budget import SQRT_2PI

__all__ = ["Curve", "Gaussian", "Logistic", "NoncentralChiSquared", "NoncentralT", "TwoSidedGaussian"]


class Curve(Protocol):
    """Rising, concave ROC curves, one per unit. Any object with these three methods will do.

    `level` has one entry per unit, strictly between 0 and 1, and so has each result.
    """

    def __len__(self) -> int:
        """Return the number of units."""

    def power(self, level: Floats) -> Floats:
        """Return the chance of rejecting at this level."""

    def derivatives(self, level: Floats) -> tuple[Floats, Floats]:
        """Return the first and second derivatives of `power` in the level."""


class _EffectCurves:
    def __init__(self, values: ArrayLike, name: str, low: float = -LARGEST, high: float = LARGEST) -> None:
        self._size = np.abs(checked(as_vector(values, name), name, low, high))

    def __len__(self) -> int:
        return len(self._size)


class Gaussian(_EffectCurves):
    """One-sided tests that reject for small T, where T ~ N(`mu`, 1) and `mu` ≤ 0."""

    def __init__(self, mu: ArrayLike) -> None:
        super().__init__(mu, "mu", high=0)

    def power(self, level: Floats) -> Floats:
        power: Floats = special.ndtr(special.ndtri(level) + self._size)
        return power

    def derivatives(self, level: Floats) -> tuple[Floats, Floats]:
        m, c = self._size, special.ndtri(level)
        log_slope = -m * (c + m / 2)
        return np.exp(log_slope), -m * SQRT_2PI * np.exp(log_slope + c * c / 2)


class TwoSidedGaussian(_EffectCurves):
    """Tests that reject for large |T|, where T ~ N(`mu`, 1)."""

    def __init__(self, mu: ArrayLike) -> None:
        super().__init__(mu, "mu")

    def power(self, level: Floats) -> Floats:
        c = special.ndtri(level / 2)
        power: Floats = special.ndtr(c + self._size) + special.ndtr(c - self._size)
        return power

    def derivatives(self, level: Floats) -> tuple[Floats, Floats]:
        m, c = self._size, special.ndtri(level / 2)
        near = np.exp(-m * (c + m / 2)) / 2
        far = np.expm1(2 * m * c)  # the far tail's share, less 1
        return near * (2 + far), m * near * far * (SQRT_2PI / 2) * np.exp(c * c / 2)


class Logistic(_EffectCurves):
    """One-sided tests that reject for small T, where T is logistic with scale 1 and `location` ≤ 0."""

    def __init__(self, location: ArrayLike) -> None:
        super().__init__(location, "location", high=0)

    def power(self, level: Floats) -> Floats:
        return level / (level + (1 - level) * np.exp(-self._size))

    def derivatives(self, level: Floats) -> tuple[Floats, Floats]:
        odds = np.exp(-self._size)
        total = level + (1 - level) * odds
        slope = odds / total / total
        return slope, 2 * slope * np.expm1(-self._size) / total


class NoncentralChiSquared(_EffectCurves):
    """Tests that reject for large T, where T ~ χ² with `df` degrees of freedom and `noncentrality` ≥ 0."""

    def __init__(self, noncentrality: ArrayLike, df: ArrayLike = 1) -> None:
        super().__init__(noncentrality, "noncentrality", low=0)
        self._df = _degrees(df, len(self), 1000)

    def power(self, level: Floats) -> Floats:
        from scipy.stats import ncx2

        power: Floats = ncx2.sf(special.chdtri(self._df, level), self._df, self._size)
        return power

    def derivatives(self, level: Floats) -> tuple[Floats, Floats]:
        half, cut = self._df / 2, special.chdtri(self._df, level)
        argument = self._size * cut / 4
        log_density = special.xlogy(half - 1, cut / 2) - cut / 2 - special.gammaln(half) - LN_2
        rise = np.exp(_log_hyp0f1(half + 1, argument) - self._size / 2 - log_density)
        return np.exp(_log_hyp0f1(half, argument) - self._size / 2), -rise * self._size / (4 * half)


class NoncentralT(_EffectCurves):
    """One-sided tests that reject for small T, where T ~ t(`df`) with `noncentrality` ≤ 0."""

    def __init__(self, noncentrality: ArrayLike, df: ArrayLike) -> None:
        super().__init__(noncentrality, "noncentrality", high=0)
        self._df = _degrees(df, len(self), 1e9)

    def power(self, level: Floats) -> Floats:
        from scipy.stats import nct

        power: Floats = nct.cdf(special.stdtrit(self._df, level), self._df, -self._size)
        return power

    def derivatives(self, level: Floats) -> tuple[Floats, Floats]:
        m, df = self._size, self._df
        t = special.stdtrit(df, level)
        spread = df + t * t
        log_ratio, mean = _tilted_chi(df + 1, -m * t / np.sqrt(spread))
        log_slope = log_ratio - m * m / 2
        log_density = -(df + 1) / 2 * np.log1p(t * t / df) - np.log(df) / 2 - special.betaln(df / 2, 0.5)
        return np.exp(log_slope), -m * mean * df * np.exp(log_slope - 1.5 * np.log(spread) - log_density)


def _degrees(df: ArrayLike, units: int, most: float) -> Floats:
    degrees = checked(df, "df", 1, most)
    if degrees.shape not in ((), (units,)):
        raise OptionError(
            f"df must be one number or one per unit ({units}), but its shape is {degrees.shape}"
        )
    return np.broadcast_to(degrees, units)


def _log_hyp0f1(b: Floats, z: Floats) -> Floats:
    """Return log ₀F₁(; b; z), through a scaled Bessel function where it could overflow."""
    logs = np.empty(len(z))
    small = z < 500 * b
    logs[small] = np.log(special.hyp0f1(b[small], z[small]))
    b, root = b[~small], 2 * np.sqrt(z[~small])
    logs[~small] = special.gammaln(b) + (1 - b) * np.log(root / 2) + np.log(special.ive(b - 1, root)) + root
    return logs


def _tilted_chi(df: Floats, tilt: Floats) -> tuple[Floats, Floats]:
    """Return log E exp(tilt·S) for S ~ χ with `df` degrees of freedom, and its derivative in the tilt.

    The likelihood ratio of the non-central t is this mean. SciPy's density overflows far in the tail, so it
    is found by the trapezoid rule in log S, about the integrand's mode.
    """

    def integrals(tilt: Floats) -> tuple[Floats, Floats, Floats]:
        offset = np.arcsinh(tilt / (2 * np.sqrt(df)))
        mode = np.sqrt(df) * np.exp(offset)
        width = 1 / np.sqrt(mode * mode + df)
        total, moment = np.zeros(len(df)), np.zeros(len(df))
        for node in np.arange(-36, 9, 0.35):
            grown = np.expm1(node * width)
            term = np.exp(df * (node * width - grown) - (mode * grown) ** 2 / 2)
            total += term
            moment += term * (1 + grown)
        return df * offset + tilt * mode / 2, width * total, mode * moment / total

    log_peak, area, mean = integrals(tilt)
    return log_peak + np.log(area / integrals(np.zeros(len(df)))[1]), mean
