"""r between variants: the correlation of allele counts, in the people who have both genotypes."""

import numpy as np
from numpy.typing import NDArray

from pvw_stream.runtime.chunks import Bools, Floats, Ints

# For each variant, three rows with a bit for each person: typed, has at least one copy, and has two.
Packed = NDArray[np.uint64]

# From those three bits to 1, the count and its square.
_POWERS = np.array([[1.0, 0, 0], [0, 1, 1], [0, 1, 3]])
_WORDS_AT_ONCE = 1 << 16


def packed_bytes(people: int) -> int:
    return 3 * 8 * -(-people // 64)


def pack(counts: NDArray[np.int8]) -> Packed:
    """Pack allele counts by variant and person into bits. A negative count is missing."""
    variants, people = counts.shape
    packed = np.zeros((variants, 3, packed_bytes(people) // 3), np.uint8)
    for least in range(3):
        packed[:, least, : -(-people // 8)] = np.packbits(counts >= least, axis=1)
    return packed.view(np.uint64)


def tallies(variants: Packed) -> Ints:
    """Return for each variant how many people are typed, have at least one copy, and have two."""
    counts: Ints = np.einsum("vbw->vb", np.bitwise_count(variants), dtype=np.int64)
    return counts


def varies(tallied: Ints) -> Bools:
    ones, total, squares = _POWERS @ tallied.T
    result: Bools = ones * squares > total * total
    return result


def _moments(some: Packed, others: Packed) -> tuple[Floats, Floats]:
    """Return each pair's covariance and the product of its variances, or NaN for 0, both in whole numbers."""
    ours, theirs = (np.ascontiguousarray(each.transpose(1, 2, 0)) for each in (some, others))
    typed = np.concatenate([some[:, 0], others[:, 0]])

    def both(our_bit: int, their_bit: int) -> Ints:
        """Count for each pair the people who have both bits."""
        people = ours[our_bit, :, :, None] & theirs[their_bit, :, None]
        counts: Ints = np.bitwise_count(people).sum(axis=0, dtype=np.uint32)
        return counts

    # The sums over people of 1, and of each variant's count and its square.
    if (typed == typed[:1]).all():  # as in most panels, so they do not depend on the other variant
        n, x, xx = (_POWERS @ tallies(some).T)[:, :, None]
        _, y, yy = _POWERS @ tallies(others).T
    else:
        n, x, xx = np.tensordot(_POWERS, [both(bit, 0) for bit in range(3)], 1)
        y, yy = np.tensordot(_POWERS[1:, 1:], [both(0, bit) for bit in (1, 2)], 1)
    xy = both(1, 1) + both(1, 2) + both(2, 1) + both(2, 2)
    spread = (n * xx - x * x) * (n * yy - y * y)
    return n * xy - x * y, np.where(spread > 0, spread, np.nan)


def r2(lead: Packed, others: Packed) -> Floats:
    """Return the lead's r² with each other variant: NaN if either is constant in the people who have both."""
    covariance, spread = _moments(lead[None], others)
    result: Floats = covariance[0] ** 2 / spread[0]
    return result


def r(some: Packed, others: Packed) -> Floats:
    """Return r with a row for each of `some` variants, and 0 for a pair of which either is constant."""
    result = np.empty((len(some), len(others)))
    step = max(1, _WORDS_AT_ONCE // max(1, len(others) * others.shape[2]))
    for start in range(0, len(some), step):
        covariance, spread = _moments(some[start : start + step], others)
        result[start : start + step] = np.where(np.isnan(spread), 0, covariance / np.sqrt(spread))
    return result
