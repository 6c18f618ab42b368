"""How two studies' z-scores go together: a mixture of centred bivariate normals, fitted to a histogram.

A pair (z₀, z) has covariance I + U, with U from a fixed grid. Signs are flipped so that z₀ ≥ 0. A histogram
has the axes (bin of |z₀|, relation of the signs, bin of |z|).
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from pvw_stream.runtime.chunks import Floats, Ints

# Bins of |z|: a quarter wide where decisions are made, then ever wider. The last one has no end.
_STEP = 0.25
EDGES = np.append(np.arange(0, 8, _STEP), [8, 8.5, 9, 9.5, 10, 11, 12, 13, 14, 16, 18, 20, 23, 26, 30, 35])
CENTRES = (EDGES + np.append(EDGES[1:], 39)) / 2
BINS = len(EDGES)
_BIN_OF_STEP = np.searchsorted(EDGES, np.arange(0, EDGES[-1] + _STEP, _STEP), side="right") - 1

ALONG, AGAINST, UNSIGNED = range(3)  # the sign of z beside that of z₀
HISTOGRAM_SHAPE = (BINS, 3, BINS)

# The components: the spread of the true mean z in each study, and the correlation of the two means.
_SPREADS = (0.0, 0.7, 1.4, 2.8, 5.6, 11.2, 22.4)
PRIOR_SPREAD, CURRENT_SPREAD, CORRELATION = np.transpose(
    [
        (prior, current, correlation)
        for prior, current, correlation in product(_SPREADS, _SPREADS, (0.0, 0.7, -0.7, 0.99, -0.99))
        if correlation == 0 or (prior and current)
    ]
)

# One variant's worth in all, so that no component is ever ruled out.
_PSEUDO_COUNTS = np.full(len(CORRELATION), 1 / len(CORRELATION))
_BORROWED = 20.0  # how many variants a model is worth as the prior of another
_ROUNDS = 15
LEAST_LOG_DENSITY = -45  # keeps products clear of subnormal numbers, which are slow


def bin_of(size: Floats) -> Ints:
    """Return the bin of each |z|, which must not be NaN."""
    bins: Ints = _BIN_OF_STEP.take((np.minimum(size, EDGES[-1]) / _STEP).astype(np.intp))
    return bins


class Components:
    """Centred bivariate normals, each given by the spreads of the two true mean z and their correlation."""

    def __init__(self, prior_spread: Floats, current_spread: Floats, correlation: Floats) -> None:
        self._prior_variance, self._current_variance = 1 + prior_spread**2, 1 + current_spread**2
        # Given z₀, z is normal with mean slope · z₀ and the variance `residual`, of which 1 is noise.
        self.slope = correlation * prior_spread * current_spread / self._prior_variance
        self.residual = self._current_variance - self.slope**2 * self._prior_variance

    def log_densities(self, prior_z: Floats, z: Floats) -> Floats:
        """Return the log density of each pair, but for a constant. The components are on the last axis."""
        common = prior_z**2 / self._prior_variance + np.log(self._prior_variance * self.residual)
        logs: Floats = -0.5 * (common + (z - self.slope * prior_z) ** 2 / self.residual)
        return logs

    def start(self) -> Floats:
        """Return the proportions from which a fit starts."""
        start = 1 / (self._prior_variance * self._current_variance)
        start[0] = start.sum()  # half of it on no signal at all
        return start


_COMPONENTS = Components(PRIOR_SPREAD, CURRENT_SPREAD, CORRELATION)


@cache
def _densities() -> tuple[NDArray[np.float32], Floats]:
    """Return each component's density in each cell over the cell's largest, and the log of that largest."""
    scaled = np.empty((*HISTOGRAM_SHAPE, len(CORRELATION)), np.float32)
    log_largest = np.empty(HISTOGRAM_SHAPE)
    for row, z0 in enumerate(CENTRES):
        along, against = (_COMPONENTS.log_densities(z0, sign * CENTRES[:, None]) for sign in (1, -1))
        logs = np.stack([along, against, np.logaddexp(along, against) - np.log(2)])
        log_largest[row] = logs.max(axis=-1)
        scaled[row] = np.exp(np.maximum(logs - log_largest[row, ..., None], LEAST_LOG_DENSITY))
    return scaled, log_largest


@dataclass(frozen=True)
class Mixture:
    proportions: Floats

    @classmethod
    def fit(cls, histogram: Ints) -> "Mixture":
        """Return the mixture that best explains a histogram."""
        start = _COMPONENTS.start()
        occupied = histogram > 0
        return cls(fit_proportions(_densities()[0][occupied], histogram[occupied], start, _PSEUDO_COUNTS))

    def refit(self, histogram: Ints, least: float) -> "Mixture":
        """Return the model of a few variants chosen for having |z₀| ≥ `least`, with this one as its prior."""
        chosen = 2 * ndtr(-least / np.sqrt(1 + PRIOR_SPREAD**2))
        start = self.proportions * chosen / (self.proportions @ chosen)
        occupied = histogram > 0
        density = _densities()[0][occupied] / chosen.astype(np.float32)
        among_chosen = fit_proportions(
            density, histogram[occupied], start, _BORROWED * start + _PSEUDO_COUNTS
        )
        return Mixture(among_chosen / chosen / (among_chosen / chosen).sum())

    @cached_property
    def log_ratios(self) -> Floats:
        """log L in each cell of a histogram: the density of z given z₀, over the null density of z."""
        scaled, log_largest = _densities()
        joint = scaled.reshape(-1, len(CORRELATION)) @ self.proportions.astype(np.float32)
        log_joint = np.log(joint.reshape(HISTOGRAM_SHAPE), dtype=np.float64) + log_largest
        ratios: Floats = log_joint - self._log_margin(PRIOR_SPREAD)[:, None, None] + CENTRES**2 / 2
        return ratios

    @cached_property
    def log_lifts(self) -> Floats:
        """In each cell, the log of how much likelier z is given z₀ than without it."""
        lifts: Floats = self.log_ratios - (self._log_margin(CURRENT_SPREAD) + CENTRES**2 / 2)
        return lifts

    def evidence(self, histogram: Ints) -> float:
        """Return how much knowing z₀ adds to the log likelihood of the z in a histogram."""
        return float((histogram * self.log_lifts).sum())

    def members(self, histogram: Ints) -> Floats:
        """Return how many of a histogram's variants each component accounts for."""
        occupied = histogram > 0
        joint = _densities()[0][occupied] * self.proportions
        members: Floats = (histogram[occupied] / joint.sum(axis=1)) @ joint
        return members

    def _log_margin(self, spread: Floats) -> Floats:
        """Return the log density of one study's z in each bin, without the normal density's constant."""
        variance = 1 + spread**2
        densities = np.exp(-0.5 * CENTRES[:, None] ** 2 / variance) / np.sqrt(variance)
        logs: Floats = np.log(densities @ self.proportions)
        return logs


def fit_proportions(
    density: NDArray[np.float32], counts: Ints, start: Floats, pseudo_counts: Floats
) -> Floats:
    """Return the proportions after a fixed number of accelerated EM steps. `density` has a row per count."""
    count = counts.astype(np.float32)

    def improved(proportions: Floats) -> Floats:
        pull = (count / (density @ proportions.astype(np.float32))) @ density
        expected: Floats = proportions * pull + pseudo_counts
        expected /= expected.sum()
        return expected

    proportions = improved(start / start.sum())
    for _ in range(_ROUNDS):
        once = improved(proportions)
        proportions = improved(_extrapolated(proportions, once, improved(once)))
    return proportions


def _extrapolated(start: Floats, once: Floats, twice: Floats) -> Floats:
    """Return where two steps of EM are heading. Working in logarithms keeps the proportions positive."""
    step = np.log(once / start)
    bend = np.log(twice / once) - step
    length = np.sqrt((once @ step**2) / max(once @ bend**2, 1e-300))
    length = min(max(length, 1.0), 30.0)
    leap: Floats = start * np.exp((2 * length * step + length**2 * bend).clip(-3, 3))
    leap /= leap.sum()
    return leap
