"""The top of a ranking, found with four histograms in place of a sort."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pvw_stream.runtime.chunks import Chunks, Floats
from pvw_stream.weights.base import Tests
from pvw_stream.weights.solvers.search import from_ordinal, ordinal

_BITS = 16
_BINS = 1 << _BITS

# The key and the mass of each test of a chunk.
Measure = Callable[[Tests], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Cut:
    """A cut in a ranking: all the mass with a larger key than `key` is taken, and `share` of that at it."""

    key: float
    share: float


def find_cut(tests: Chunks[Tests], measure: Measure, need: float) -> Cut:
    """Return where the mass, summed from the largest key down, reaches `need`. Some must be positive."""
    first, mass = -_BINS // 2, 0.0
    for shift in range(64 - _BITS, -1, -_BITS):
        histogram = np.zeros(_BINS)
        for part in tests.map(partial(_histogram, measure, shift, first)):
            histogram += part
        bins = np.flatnonzero(histogram)[::-1]
        before = np.concatenate([[0.0], np.cumsum(histogram[bins])])
        rank = min(int(np.searchsorted(before[1:], need)), len(bins) - 1)
        need -= float(before[rank])
        mass = float(histogram[bins[rank]])
        first = (first + int(bins[rank])) << (_BITS if shift else 0)
    return Cut(float(from_ordinal(first)), min(need / mass, 1.0))


def _histogram(measure: Measure, shift: int, first: int, tests: Tests) -> Floats:
    keys, masses = measure(tests)
    digits = ordinal(keys) >> shift
    rows = np.flatnonzero((digits >= first) & (digits < first + _BINS))
    return np.bincount(digits[rows] - first, masses[rows], _BINS).astype(np.float64, copy=False)
