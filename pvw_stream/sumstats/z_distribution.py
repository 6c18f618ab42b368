"""The distribution of a study's |z|: its inflation, and whether rows were chosen by their p-values.

λ is the median χ² of the usable rows over 0.455, before any --inflation. It draws a warning if it is above
1.1 by more than four standard errors of independent variants.

A file seems cut to its top hits if under 5% of its p-values are above 0.2; or, from 50 rows on, if none is
above 0.5 or most are below 1e-5; or if they become abruptly denser below a usual cut, from 0.05 to 5e-8.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from pvw_stream.inference.normal import size_from_log_p
from pvw_stream.runtime.chunks import Floats, Ints

_BINS_PER_UNIT = 4096
_LARGEST = 7  # the last bin holds every larger |z|
_BINS = _LARGEST * _BINS_PER_UNIT + 1
_NULL_MEDIAN = 0.45493642  # of χ² with one degree of freedom
_NOISE = 2.34  # the standard error of λ over λ, times the root of the number of independent variants
_HIGH = 1.1
_USUAL_CUTS = (0.05, 0.01, 1e-3, 1e-4, 1e-5, 1e-6, 5e-8)


def _size_of(p: float) -> float:
    return float(size_from_log_p(np.array([math.log(p)]))[0])


def _margin(rows: int) -> float:
    """Return a factor by which chance alone does not move the λ of so many rows."""
    return math.exp(4 * _NOISE / math.sqrt(rows))


def is_high(lambda_gc: float, rows: int) -> bool:
    return lambda_gc > _HIGH * _margin(rows)


@dataclass(frozen=True)
class ZDistribution:
    """A histogram of |z|. Those of blocks add up."""

    counts: Ints = field(default_factory=lambda: np.zeros(_BINS, np.int64))

    @classmethod
    def of(cls, sizes: Floats) -> "ZDistribution":
        bins = np.minimum(sizes, _LARGEST)
        bins *= _BINS_PER_UNIT
        return cls(np.bincount(bins.astype(np.intp), minlength=_BINS))

    def __add__(self, other: "ZDistribution") -> "ZDistribution":
        return ZDistribution(self.counts + other.counts)

    @property
    def rows(self) -> int:
        return int(self.counts.sum())

    def between(self, low: float, high: float = _LARGEST + 1) -> int:
        return int(self.counts[round(low * _BINS_PER_UNIT) : round(high * _BINS_PER_UNIT)].sum())

    def lambda_gc(self) -> float:
        """Return the median χ² over its value under the null."""
        middle = np.searchsorted(np.cumsum(self.counts), [(self.rows + 1) // 2, self.rows // 2 + 1])
        return float(np.mean(((middle + 0.5) / _BINS_PER_UNIT) ** 2) / _NULL_MEDIAN)

    def is_inflated(self, corrected_by: float) -> bool:
        return is_high(self.lambda_gc() / corrected_by, self.rows)

    def is_stronger_than(self, other: "ZDistribution") -> bool:
        """Return whether these rows are much more significant than the `other` ones."""
        if min(self.rows, other.rows) < 20:
            return False
        ours, theirs = self.lambda_gc(), other.lambda_gc()
        kept_the_strong = ours > max(1, theirs) * max(1.5, _margin(self.rows))
        # No honest part of a study lies far below the null.
        dropped_the_weak = theirs * _margin(other.rows) * _margin(self.rows) < min(0.8, ours)
        return kept_the_strong or dropped_the_weak

    def _has_a_step(self, p: float) -> bool:
        """Return whether |z| become far denser just past the cut at `p`.

        In a whole study they cannot, as noise of variance 1 smooths any effects.
        """
        cut = _size_of(p)
        before = max(self.between(cut - 0.4, cut - 0.2), self.between(cut - 0.2, cut))
        after = min(self.between(cut, cut + 0.2), self.between(cut + 0.2, cut + 0.4))
        return after >= 20 + 3 * before and self.between(cut) > 0.01 * self.rows

    def is_cut_to_top_hits(self) -> bool:
        """Return whether the large p-values that any whole study has are missing, or were thinned out."""
        rows = self.rows
        return (
            (rows >= 5 and self.between(0, _size_of(0.2)) < 0.05 * rows)
            or (rows >= 50 and not self.between(0, _size_of(0.501)))
            or (rows >= 50 and self.between(_size_of(1e-5)) > 0.5 * rows)
            or any(map(self._has_a_step, _USUAL_CUTS))
        )
