"""Integers that stand for ids, alleles and whole variants, so that the join moves no text."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pvw_stream.runtime.arrow_tables import numbers, whole
from pvw_stream.runtime.chunks import Bools, Ints

Hashes = NDArray[np.uint64]
Codes = NDArray[np.int32]

_LOW_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)
_LOWER_CASE, _RS = np.uint64(0x2020), np.uint64(int.from_bytes(b"rs", "little"))

# An allele's code is 0 when it is unknown, and otherwise a number for its text above these bits.
REVERSED = 1  # the text is the reverse complement of the numbered one
STRANDED = 2  # the text differs from its reverse complement
LONGER, SHORTER = 4, 8  # than the variant's other allele
SYMBOLIC = 16  # the variant is written I/D or with "-": only the lengths can be compared
_FLAG_BITS = 5
# The same, as sql/pair.sql and sql/choose.sql name them.
ALLELE_CONSTANTS = {
    "UNKNOWN": 0,
    "INDEL": LONGER | SHORTER,
    "SYMBOLIC": SYMBOLIC,
    "STRANDED": STRANDED,
    "REVERSED": REVERSED,
    "SEQUENCE": ~(LONGER | SHORTER | SYMBOLIC),  # the bits that say what the text is
}

_LETTER_CODES = (np.arange(256, dtype=np.int32) + 1) << _FLAG_BITS
_COMPLEMENT = np.arange(256, dtype=np.uint8)
for _base, _partner in (b"AT", b"CG"):
    _LETTER_CODES[_base] |= STRANDED
    _LETTER_CODES[_partner] = _LETTER_CODES[_base] | REVERSED
    _COMPLEMENT[[_base, _partner]] = _partner, _base
_INSERTION, _DELETION, _REFERENCE, _GAP = _LETTER_CODES[list(b"IDR-")]


def mix(values: Hashes) -> Hashes:
    """Scramble 64-bit integers one to one (the finaliser of SplitMix64), in place."""
    values ^= values >> np.uint64(30)
    values *= np.uint64(0xBF58476D1CE4E5B9)
    values ^= values >> np.uint64(27)
    values *= np.uint64(0x94D049BB133111EB)
    values ^= values >> np.uint64(31)
    return values


def among(keys: Hashes, wanted: Hashes) -> Bools:
    """np.isin for hashes, several times faster: their low bits rule out most keys at once."""
    sieve = np.zeros(1 << min(22, (64 * len(wanted)).bit_length()), bool)
    low_bits = np.uint64(len(sieve) - 1)
    sieve[(wanted & low_bits).view(np.int64)] = True
    found: Bools = sieve.take((keys & low_bits).view(np.int64))
    found[found] = np.isin(keys[found], wanted)
    return found


def layout(text: pa.Array) -> tuple[NDArray[np.uint8], Ints, Ints]:
    """The bytes of a string array with room to read past the end, and each string's start and length."""
    _, offset_buffer, data_buffer = text.buffers()
    offsets = np.frombuffer(offset_buffer, np.int32, len(text) + 1, text.offset * 4)
    first, size = int(offsets[0]), int(offsets[-1] - offsets[0])
    data = np.zeros(size + 8, np.uint8)
    if size:
        data[:size] = np.frombuffer(data_buffer, np.uint8, size, first)
    lengths = np.diff(offsets)
    if text.null_count:
        lengths *= numbers(text.is_valid())
    return data, np.subtract(offsets[:-1], first, dtype=np.intp), lengths


def hash_spans(data: NDArray[np.uint8], starts: Ints, lengths: Ints, *, ids: bool = False) -> Hashes:
    """64 bits for each span of the bytes that `layout` gives."""
    words: Hashes = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))
    hashes = words[starts] & _LOW_BYTES.take(lengths, mode="clip")
    if ids:
        np.bitwise_or(hashes, _LOWER_CASE, out=hashes, where=(hashes | _LOWER_CASE) & _LOW_BYTES[2] == _RS)
    mix(hashes)
    rows, done = np.flatnonzero(lengths > 8), 8
    while len(rows):
        left = lengths[rows] - done
        hashes[rows] = mix(hashes[rows] ^ (words[starts[rows] + done] & _LOW_BYTES.take(left, mode="clip")))
        rows, done = rows[left > 8], done + 8
    return hashes


def hash_text(column: pa.Array | pa.ChunkedArray) -> Hashes:
    """64 bits for each string, and 0 for a null."""
    return hash_spans(*layout(whole(column)))


def hash_ids(column: pa.Array | pa.ChunkedArray) -> Hashes:
    """Like `hash_text`, but a leading "rs" is the same in either case."""
    return hash_spans(*layout(whole(column)), ids=True)


def _allele_codes(alleles: pa.Array) -> tuple[Codes, Ints]:
    data, starts, lengths = layout(alleles)
    codes = _LETTER_CODES[data[starts]]
    codes[lengths == 0] = 0
    rows = np.flatnonzero(lengths > 1)
    if len(rows):
        data, starts, sizes = layout(alleles.take(rows))
        size = len(data) - 8
        mirrored = np.append(_COMPLEMENT[data[:size][::-1]], data[size:])
        forward, backward = (
            hash_spans(data, starts, sizes),
            hash_spans(mirrored, size - starts - sizes, sizes),
        )
        number = (np.minimum(forward, backward) % np.uint64((1 << 26) - 512)).astype(np.int32) + 512
        codes[rows] = (
            number << _FLAG_BITS | STRANDED * (forward != backward) | REVERSED * (forward > backward)
        )
    return codes, lengths


def allele_codes(effect: pa.ChunkedArray, other: pa.ChunkedArray) -> tuple[Codes, Codes]:
    (a, length_a), (b, length_b) = _allele_codes(whole(effect)), _allele_codes(whole(other))
    rows = np.flatnonzero(((length_a != length_b) | (a & b & STRANDED == 0)) & (a != 0) & (b != 0))
    if len(rows):
        x, y = a[rows], b[rows]
        lettered = np.isin(x, (_INSERTION, _DELETION, _REFERENCE)) & np.isin(
            y, (_INSERTION, _DELETION, _REFERENCE)
        )
        excess = np.where(
            lettered,
            (x == _INSERTION) * 1 - (x == _DELETION) - (y == _INSERTION) + (y == _DELETION),
            length_a[rows] * (x != _GAP) - length_b[rows] * (y != _GAP),
        )
        symbolic = SYMBOLIC * (lettered | (x == _GAP) | (y == _GAP))
        a[rows] = x | symbolic | LONGER * (excess > 0) | SHORTER * (excess < 0)
        b[rows] = y | symbolic | LONGER * (excess < 0) | SHORTER * (excess > 0)
    return a, b


def variant_hash(ids: Hashes, site: Hashes, a: Codes, b: Codes, labels: list[pa.ChunkedArray]) -> Hashes:
    """What makes two rows the same variant: id, position, alleles and the columns kept beside them.

    The order of the alleles counts only for indels, where A/AT and AT/A can be two variants.
    """
    ordered = (a <= b) | (a & (LONGER | SHORTER) != 0)
    pair = np.where(ordered, a, b).astype(np.uint64) << np.uint64(32) | np.where(ordered, b, a).astype(
        np.uint64
    )
    hashes = mix(mix(ids ^ pair) + site)
    for label in labels:
        hashes = mix(hashes ^ hash_text(label))
    return hashes
