"""A weighted sum of the priors' z-scores, which each fold learns by regression on the other folds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pvw_stream.runtime.chunks import Chunks, Floats, Ints, Rows
from pvw_stream.weights.adaptive.codes import FOLDS
from pvw_stream.weights.adaptive.histograms import PriorChunk, StudyChunk

# For the regression, so that no single locus decides it.
_LARGEST_Z = 8.0
# Numbers are rounded to these steps before they are added up. Sums of them are then exact, and so the same
# for any chunks, threads and order of addition.
_Z_STEP, _VARIANCE_STEP = 2.0**-6, 2.0**-30
# This part is added to each prior's sum of squares, so that priors with the same samples share a coefficient.
_RIDGE = 0.01
# A variant has no sum if the priors that have it supply less than this part of the null variance.
_LEAST_VARIANCE = 0.05
_ALL_ROWS = slice(None)
_BLOCK_ROWS = 4096  # worked on at once

# A row for each prior, with 0 where it lacks the variant or its sign.
SignedZ = NDArray[np.float32]


def signed_z(chunk: StudyChunk, priors: int, rows: Rows = _ALL_ROWS) -> SignedZ:
    z = np.zeros((priors, len(chunk.z[rows])), np.float32)
    for number in range(priors):
        prior = chunk.prior(number)
        np.copyto(z[number], prior.z[rows], where=(~np.isnan(prior.z) & prior.signed)[rows])
    return z


def _blocks(rows: Ints) -> Iterator[Ints]:
    return (rows[start : start + _BLOCK_ROWS] for start in range(0, len(rows), _BLOCK_ROWS))


@dataclass(frozen=True)
class PriorSum:
    coefficients: Floats  # the sum over all the priors has variance 1 under the null
    null_correlation: Floats  # of the priors with each other
    held_out_slope: float = 1.0  # of z on its prediction from other folds: 1 if the fit is true, 0 if noise

    def of(self, z: SignedZ) -> Floats:
        """Return each variant's sum, scaled for the priors that have it; NaN if they say too little."""
        total = np.zeros(z.shape[1])
        used = np.flatnonzero(self.coefficients)
        is_complete = np.full(len(total), len(used) > 0)
        for prior in used:
            total += self.coefficients[prior] * z[prior].astype(np.float64)
            is_complete &= z[prior] != 0
        terms = np.outer(self.coefficients, self.coefficients) * self.null_correlation
        terms = np.rint(terms / _VARIANCE_STEP) * _VARIANCE_STEP
        for rows in _blocks(np.flatnonzero(~is_complete)):
            present = (z.take(rows, axis=1) != 0).astype(np.float64)
            variance = (terms @ present * present).sum(axis=0)
            total[rows] /= np.sqrt(np.where(variance >= _LEAST_VARIANCE, variance, np.nan))
        return total

    def largest_term(self, z: SignedZ) -> Ints:
        """Return for each variant the prior that adds most to the size of its sum."""
        terms = self.coefficients[:, None].astype(np.float32) * z
        largest: Ints = (terms * np.sign(terms.sum(axis=0))).argmax(axis=0)
        return largest


def _products(chunk: StudyChunk, priors: int) -> Floats:
    """Return three matrices for each fold, with a row and column for each prior and then the current study.

    They add up the products of the clipped z, of their signs, and of 1 for each z that has a sign.
    """
    prior_z, current = signed_z(chunk, priors), np.nan_to_num(chunk.z)
    products = np.zeros((FOLDS, 3, priors + 1, priors + 1))
    for fold in range(FOLDS):
        for rows in _blocks(np.flatnonzero(chunk.fold == fold)):
            z = np.vstack([prior_z.take(rows, axis=1), current[rows]])
            clipped, signs = np.rint(z.clip(-_LARGEST_Z, _LARGEST_Z) / _Z_STEP), np.sign(z)
            for kind, values in enumerate([clipped, signs, np.abs(signs)]):
                products[fold, kind] += values @ values.T
    return products


def _slopes(clipped: Floats) -> Floats:
    squares = clipped[:-1, :-1]
    ridge = np.diag(np.maximum(_RIDGE * squares.diagonal(), 1))
    return np.linalg.solve(squares + ridge, clipped[:-1, -1])


def _held_out_slope(clipped_by_fold: Floats) -> float:
    """Return the slope of z on its prediction, with each of these folds predicted from the rest of them."""
    product = square = 0.0
    for own in clipped_by_fold:
        slopes = _slopes(clipped_by_fold.sum(axis=0) - own)
        product += slopes @ own[:-1, -1]
        square += slopes @ own[:-1, :-1] @ slopes
    return float(product / square) if square else 0.0


def _regress(products_by_fold: Floats) -> PriorSum:
    clipped, agreements, pairs = products_by_fold.sum(axis=0)
    # Two normal variables whose signs have the mean product m have the correlation sin(m·π/2). Signals, which
    # are few and large, hardly move it.
    correlation = np.sin(np.pi / 2 * agreements / np.maximum(pairs, 1))[:-1, :-1]
    slopes = _slopes(clipped)
    # Correlations over different variants need not be consistent, and could give a variance of 0 or less.
    variance = max(slopes @ correlation @ slopes, _RIDGE * slopes @ slopes)
    coefficients = slopes / np.sqrt(variance) if variance else slopes
    return PriorSum(coefficients, correlation, _held_out_slope(products_by_fold[:, 0]))


def fit_sums(chunks: Chunks[StudyChunk], priors: int) -> list[PriorSum]:
    """Return each fold's sum, from one sweep."""
    products = sum(chunks.map(lambda chunk: _products(chunk, priors)), np.zeros(1))
    return [_regress(np.delete(products, fold, axis=0)) for fold in range(FOLDS)]


def with_sums_as_priors(chunks: Chunks[StudyChunk], sums: Sequence[PriorSum]) -> Chunks[StudyChunk]:
    """Return the chunks with each fold's sum in the place of the priors.

    A fold must learn from its own sum on the other folds, since their sums were fitted to its z.
    """

    def read(index: int) -> StudyChunk:
        chunk = chunks.read(index)
        z = signed_z(chunk, len(sums[0].coefficients))
        return replace(chunk, prior=lambda fold: PriorChunk(sums[fold].of(z), True))

    return replace(chunks, read=read)
