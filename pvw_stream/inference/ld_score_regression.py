"""LD score regression (Bulik-Sullivan and others 2015, Nat Genet 47: 291 and 1236), a chunk at a time.

Signal at a variant grows with its LD score and the sample size, and confounding does not. So the intercept of
z² on their product is a study's inflation, and that of z·z₀ is the null covariance of two studies.

Where most variants lack a position, the jackknife's blocks follow the order of the scores' rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from pvw_stream.runtime.chunks import Bools, Chunks, Floats, Ints

STRETCHES = 1 << 16  # of the genome, numbered in its order
BLOCKS = 200  # of neighbouring stretches, with about as many variants each. The jackknife leaves each out
LARGEST_CHI_SQUARE = 30  # for inflation. A few stronger variants would decide the fit
_OUTLYING = 2  # standard errors
_SD_PER_MEDIAN = 1.4826  # of the size of a normal deviation
_TERMS = 5  # that `_terms` gives
_LEAST_SPREAD = 1e-9  # of the scores, as a share of their mean square
# For the plot: twenty bins for each tenfold rise in the score, from 1 to 10,000, pooled into 25 points.
_BINS_PER_DECADE, _BINS, _POINTS = 20, 80, 25


@dataclass(frozen=True)
class ScoredPairs:
    """Variants in any order, with their LD scores, and their z and sample size in two studies.

    For the inflation of one study, both are that study. Only the ratios within `n` or `other_n` matter.
    """

    stretch: Ints
    score: Floats
    z: Floats
    n: Floats
    other_z: Floats
    other_n: Floats

    def where(self, wanted: Bools) -> "ScoredPairs":
        kept = np.flatnonzero(wanted)
        if len(kept) == len(self.z):
            return self
        return ScoredPairs(*(getattr(self, each.name).take(kept) for each in fields(self)))

    @cached_property
    def reach(self) -> Floats:
        """Return what the signal in z·other_z is proportional to."""
        return self.score * np.sqrt(self.n * self.other_n)


@dataclass(frozen=True)
class Line:
    intercept: float
    slope: float

    def at(self, reach: Floats) -> Floats:
        return self.intercept + self.slope * reach

    def variance_at(self, reach: Floats) -> Floats:
        """Return the variance of z that a line for z² implies. Noise alone makes it 1."""
        return np.maximum(self.at(reach), 1)


@dataclass(frozen=True)
class Regression:
    """A fitted line, and what a plot of it needs. There, scores are scaled to the mean sample size."""

    line: Line
    se: float  # of the intercept
    variants: int
    slope_per_score: float
    binned_scores: Floats
    binned_products: Floats
    outlying: tuple[range, ...] = ()  # the stretches of each block that alone sways the intercept


Variance = Callable[[ScoredPairs, Line], Floats]  # of z·other_z, given the line for its mean


def _terms(pairs: ScoredPairs, variance: Floats) -> list[Floats]:
    """Return 1, x, y, x² and xy for each variant, times its weight in the regression.

    A variant with a high score weighs less twice over: it repeats its neighbours, and its y varies more.
    """
    weight = 1 / (np.maximum(pairs.score, 1) * variance)
    x, y = pairs.reach, pairs.z * pairs.other_z
    weighted_x = weight * x
    return [weight, weighted_x, weight * y, weighted_x * x, weighted_x * y]


def _least_squares(sums: Floats) -> tuple[Floats, Floats]:
    """Return the intercept and slope for each column of sums of `_terms`, or NaN where x does not vary."""
    with np.errstate(divide="ignore", invalid="ignore"):
        x, y, xx, xy = sums[1:] / sums[0]
        spread = xx - x * x
        slope = np.where(spread > _LEAST_SPREAD * xx, (xy - x * y) / spread, np.nan)
    return y - slope * x, slope


def _line(sums: Floats) -> Line:
    intercept, slope = _least_squares(sums)
    return Line(float(intercept), float(slope))


def _first_fit(chunks: Chunks[ScoredPairs]) -> tuple[Line, Ints, float]:
    """Return the line as if all variances were equal, the size of each stretch, and the sum of all n."""

    def of_chunk(pairs: ScoredPairs) -> tuple[list[float], Ints, float]:
        sums = [term.sum() for term in _terms(pairs, np.ones(1))]
        return sums, pairs.stretch, np.sqrt(pairs.n * pairs.other_n).sum()

    total, sizes, total_n = np.zeros(_TERMS), np.zeros(STRETCHES, np.int64), 0.0
    for sums, stretch, n in chunks.map(of_chunk):
        total += sums
        total_n += float(n)
        np.add.at(sizes, stretch, 1)
    return _line(total), sizes, total_n


def _fit_again(chunks: Chunks[ScoredPairs], variance: Variance, line: Line) -> Line:
    """Return the line under the variances that another `line` implies."""
    sums = chunks.map(lambda pairs: np.array([term.sum() for term in _terms(pairs, variance(pairs, line))]))
    return _line(sum(sums, np.zeros(_TERMS)))


def _last_sums(
    chunks: Chunks[ScoredPairs], variance: Variance, line: Line, block_of: Ints
) -> tuple[Floats, Floats]:
    """Return the sums of `_terms` by block, and the counts and the first three sums by bin of the score."""

    def of_chunk(pairs: ScoredPairs) -> tuple[Floats, Floats]:
        terms, block = _terms(pairs, variance(pairs, line)), block_of.take(pairs.stretch)
        decades = np.log10(np.maximum(pairs.score, 1))
        bins = np.minimum(decades * _BINS_PER_DECADE, _BINS - 1).astype(np.intp)
        return (
            np.array([np.bincount(block, term, BLOCKS) for term in terms]),
            np.array([np.bincount(bins, term, _BINS) for term in (np.ones(len(bins)), *terms[:3])]),
        )

    by_block, by_bin = np.zeros((_TERMS, BLOCKS)), np.zeros((4, _BINS))
    for of_blocks, of_bins in chunks.map(of_chunk):
        by_block += of_blocks
        by_bin += of_bins
    return by_block, by_bin


def _without_each(by_block: Floats) -> Floats:
    """Return the intercept without each block in turn."""
    return _least_squares(by_block.sum(axis=1, keepdims=True) - by_block)[0]


def _outlying(without_each: Floats, block_of: Ints) -> tuple[range, ...]:
    """Return the blocks that alone move the intercept by over twice the standard error of typical ones."""
    sway = np.abs(without_each - np.median(without_each))
    typical_se = _SD_PER_MEDIAN * np.median(sway[np.unique(block_of)]) * np.sqrt(BLOCKS - 1)
    blocks = np.flatnonzero(sway > _OUTLYING * typical_se)
    return tuple(range(*np.searchsorted(block_of, [block, block + 1]).tolist()) for block in blocks)


def _points(by_bin: Floats) -> tuple[Floats, Floats]:
    """Return the weighted means of x and y, in groups of bins that have about as many variants each."""
    count, *sums = by_bin
    point = np.minimum(_POINTS * (np.cumsum(count) - count) // count.sum(), _POINTS - 1).astype(np.intp)
    weight, x, y = (np.bincount(point, values) for values in sums)
    filled = weight > 0
    return x[filled] / weight[filled], y[filled] / weight[filled]


def _regress(
    given: Chunks[ScoredPairs], variance: Variance, is_used: Callable[[ScoredPairs], Bools]
) -> Regression | None:
    """Fit three times, each with the variances from the line before."""

    def read(index: int) -> ScoredPairs:
        pairs = given.read(index)
        return pairs.where(is_used(pairs))

    chunks = Chunks(given.count, read, given.threads)
    line, sizes, total_n = _first_fit(chunks)
    variants = int(sizes.sum())
    if variants < BLOCKS:
        return None
    block_of = np.minimum((np.cumsum(sizes) - sizes) * BLOCKS // variants, BLOCKS - 1)
    by_block, by_bin = _last_sums(chunks, variance, _fit_again(chunks, variance, line), block_of)
    line, without_each = _line(by_block.sum(axis=1)), _without_each(by_block)
    se = float(np.sqrt((BLOCKS - 1) * np.var(without_each)))
    if np.isnan(se):
        return None
    mean_n = total_n / variants
    reach, products = _points(by_bin)
    return Regression(
        line=line,
        se=se,
        variants=variants,
        slope_per_score=line.slope * mean_n,
        binned_scores=reach / mean_n,
        binned_products=products,
        outlying=_outlying(without_each, block_of),
    )


def regress_squares(study: Chunks[ScoredPairs]) -> Regression | None:
    """Return the regression of one study's z², or None if the scores are too few or all alike."""

    def variance(pairs: ScoredPairs, line: Line) -> Floats:
        return 2 * line.variance_at(pairs.reach) ** 2

    return _regress(study, variance, lambda pairs: pairs.z * pairs.other_z < LARGEST_CHI_SQUARE)


def regress_products(studies: Chunks[ScoredPairs], own: Line, other: Line) -> Regression | None:
    """Return the regression of z·other_z, or None if the scores are too few or all alike.

    `own` and `other` are the lines of `regress_squares` for the two studies. No variant is left out for its
    size: that would bend the line of two studies with shared signal, and so feign shared samples. Only
    the `outlying` blocks of a first fit are, such as one with a locus of huge effect in both studies.
    """

    def variance(pairs: ScoredPairs, line: Line) -> Floats:
        of_own = own.variance_at(pairs.score * pairs.n)
        of_other = other.variance_at(pairs.score * pairs.other_n)
        return of_own * of_other + line.at(pairs.reach) ** 2

    def is_known(pairs: ScoredPairs) -> Bools:
        return ~np.isnan(pairs.z * pairs.other_z)

    first = _regress(studies, variance, is_known)
    if not (first and first.outlying):
        return first
    is_typical = np.ones(STRETCHES, bool)
    for stretches in first.outlying:
        is_typical[stretches.start : stretches.stop] = False
    second = _regress(studies, variance, lambda pairs: is_known(pairs) & is_typical.take(pairs.stretch))
    return second and replace(second, outlying=first.outlying)
