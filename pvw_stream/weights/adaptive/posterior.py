"""The posterior of a variant's true mean z under a fitted mixture. It is free of the winner's curse.

The mixture is that of adaptive weights, with more components. In those, the true z of two studies stand in a
ratio of 1, 2, 4 and so on, which is close enough to choose a threshold. But the posterior follows that ratio:
where it is really 1.7, effects came out 8% too small. So the steps between are filled in.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import softmax

from pvw_stream.runtime.chunks import Bools, Floats, Ints
from pvw_stream.weights.adaptive import mixture
from pvw_stream.weights.adaptive.mixture import BINS, CENTRES

_RATIOS_BETWEEN = [
    2 ** (step / 4) for step in range(-7, 12) if step % 4
]  # of the prior's spread to the other
_BETWEEN = [
    (ratio * spread, spread, correlation)
    for ratio, spread, correlation in product(_RATIOS_BETWEEN, (1.4, 2.8, 5.6, 11.2), (0.99, -0.99))
]
PRIOR_SPREAD, CURRENT_SPREAD, CORRELATION = np.hstack(
    [[mixture.PRIOR_SPREAD, mixture.CURRENT_SPREAD, mixture.CORRELATION], np.transpose(_BETWEEN)]
)
_COMPONENTS = mixture.Components(PRIOR_SPREAD, CURRENT_SPREAD, CORRELATION)

_ROWS_AT_ONCE = 256  # each takes a number for every component and sign

# A z is coded by its sign and its bin, with one more bin for NaN. This runs over every variant, so it is done
# in narrow types, and the bin is looked up by the quarter of a unit in which |z| lies.
_CODES, _NEGATIVE = np.int16(2 * (BINS + 1)), np.int16(BINS + 1)
_LAST_EDGE = float(mixture.EDGES[-1])
_BIN_OF_QUARTER = np.append(mixture.bin_of(np.arange(4 * _LAST_EDGE + 1) / 4), BINS).astype(np.int16)


def _codes(z: Floats) -> Ints:
    quarter = z.clip(-_LAST_EDGE, _LAST_EDGE).astype(np.float32)
    is_negative = quarter < 0
    quarter = np.fmin(4 * np.abs(quarter), len(_BIN_OF_QUARTER) - 1)  # which takes NaN to the last entry
    codes: Ints = _BIN_OF_QUARTER.take(quarter.astype(np.intp)) + is_negative * _NEGATIVE
    return codes


@dataclass(frozen=True)
class Pairs:
    """The z of some variants in the current study and in one prior. Either may be NaN."""

    z: Floats
    prior_z: Floats
    signed: Bools  # the sign of the prior's z is aligned with the current one

    @classmethod
    def alone(cls, z: Floats) -> "Pairs":
        """Return variants with a prior that says nothing. The mixture of such pairs is the univariate one."""
        return cls(z, np.zeros(len(z)), np.zeros(len(z), bool))

    def take(self, rows: Ints | slice) -> "Pairs":
        return Pairs(self.z[rows], self.prior_z[rows], self.signed[rows])

    def histogram(self) -> Ints:
        """Return the histogram to fit a mixture to. It leaves out the pairs that lack a z."""
        prior_code = ~self.signed * _CODES
        if self.prior_z.any():  # or else their codes are all 0
            prior_code += _codes(self.prior_z)
        cells = prior_code * _CODES + _codes(self.z)
        counts = np.bincount(cells, minlength=2 * _CODES**2).reshape(2, 2, -1, 2, BINS + 1)
        signed, unsigned = counts[:, :, :BINS, :, :BINS]  # by the prior's sign and bin, then the current ones
        histogram = np.empty(mixture.HISTOGRAM_SHAPE, np.int64)
        histogram[:, mixture.ALONG] = signed[0, :, 0] + signed[1, :, 1]
        histogram[:, mixture.AGAINST] = signed[0, :, 1] + signed[1, :, 0]
        histogram[:, mixture.UNSIGNED] = unsigned.sum(axis=(0, 2))
        return histogram


@dataclass(frozen=True)
class Posterior:
    """Of the mean of each variant's current z."""

    mean: Floats
    variance: Floats

    def take(self, rows: slice) -> "Posterior":
        return Posterior(self.mean[rows], self.variance[rows])


def _log_densities(pairs: Pairs) -> tuple[Floats, Floats]:
    """Return the log density of each pair, but for a constant, and the centre of its mean z given the prior.

    Both have the axes (variant, sign of the prior, component). A prior without a sign has each in turn.
    """
    other_sign = np.where(pairs.signed, pairs.prior_z, -pairs.prior_z)
    prior_z, z = np.column_stack([pairs.prior_z, other_sign])[:, :, None], pairs.z[:, None, None]
    return _COMPONENTS.log_densities(prior_z, z), _COMPONENTS.slope * prior_z


@dataclass(frozen=True)
class EffectMixture:
    proportions: Floats

    @classmethod
    def fit(cls, histogram: Ints) -> "EffectMixture":
        """Return the mixture that best explains a histogram."""
        prior_bin, relation, current_bin = np.nonzero(histogram)
        z = np.where(relation == mixture.AGAINST, -1, 1) * CENTRES[current_bin]
        cells = Pairs(z, CENTRES[prior_bin], relation != mixture.UNSIGNED)
        density = np.empty((len(z), len(CORRELATION)), np.float32)
        for rows in _blocks(len(z)):
            logs, _ = _log_densities(cells.take(rows))
            logs -= logs.max(axis=(1, 2), keepdims=True)
            density[rows] = np.exp(np.maximum(logs, mixture.LEAST_LOG_DENSITY)).sum(axis=1)
        start = _COMPONENTS.start()
        pseudo_counts = np.full(len(start), 1 / len(start))
        return cls(mixture.fit_proportions(density, histogram[histogram > 0], start, pseudo_counts))

    def posterior(self, pairs: Pairs) -> Posterior:
        """Return the posterior given each pair's own z-scores, not their bins, so they may be of any size."""
        found = Posterior(np.empty(len(pairs.z)), np.empty(len(pairs.z)))
        kept = 1 - 1 / _COMPONENTS.residual  # of z's distance from the centre; also the posterior variance
        for rows in _blocks(len(pairs.z)):
            logs, centre = _log_densities(pairs.take(rows))
            shares = softmax(logs + np.log(self.proportions), axis=(1, 2))
            means = centre + kept * (pairs.z[rows, None, None] - centre)
            found.mean[rows] = (shares * means).sum(axis=(1, 2))
            spread = kept + (means - found.mean[rows, None, None]) ** 2
            found.variance[rows] = (shares * spread).sum(axis=(1, 2))
        return found


def _blocks(count: int) -> Iterator[slice]:
    return (slice(start, start + _ROWS_AT_ONCE) for start in range(0, count, _ROWS_AT_ONCE))
