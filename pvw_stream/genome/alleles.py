"""Integers that stand for alleles, and keep what matching must know of them."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pvw_stream.genome.keys import Hashes, hash_spans, layout, mix
from pvw_stream.runtime.arrow_tables import masked, numbers
from pvw_stream.runtime.chunks import Ints

AlleleCodes = NDArray[np.int32]

# An allele's code is 0 when it is unknown, and otherwise a number for its text above these bits.
REVERSED = 1  # the text is the reverse complement of the numbered one
STRANDED = 2  # the text differs from its reverse complement
LONGER, SHORTER = 4, 8  # than the variant's other allele
INDEL = LONGER | SHORTER
SYMBOLIC = 16  # the variant is written I/D or with "-": only the lengths can be compared
_FLAG_BITS = 5
_FIRST_LONG = 512
_LONG_NUMBERS = (1 << (31 - _FLAG_BITS)) - _FIRST_LONG
# The same, as sql/pair.sql and sql/choose.sql name them.
ALLELE_CONSTANTS = {
    "UNKNOWN": 0,
    "INDEL": INDEL,
    "SYMBOLIC": SYMBOLIC,
    "STRANDED": STRANDED,
    "REVERSED": REVERSED,
    "SEQUENCE": ~(INDEL | SYMBOLIC),  # the bits that say what the text is
}

_LETTER_CODES = (np.arange(256, dtype=np.int32) + 1) << _FLAG_BITS
_LETTER_CODES[0] = 0
_COMPLEMENT = np.arange(256, dtype=np.uint8)
for _base, _partner in (b"AT", b"CG"):
    _LETTER_CODES[_base] |= STRANDED
    _LETTER_CODES[_partner] = _LETTER_CODES[_base] | REVERSED
    _COMPLEMENT[[_base, _partner]] = _partner, _base
_INSERTION, _DELETION, _REFERENCE, _GAP = _LETTER_CODES[list(b"IDR-")]
_SPELLED_OUT = r"^<?(?:(I)(?:NS|[0-9]+)|(D)(?:EL|[0-9]+))>?$"  # I2, <DEL>

# A SNP has a small number for its pair of alleles, each a base or unknown. SNP_CODES holds their codes.
_BASES = b"\0ACGT"
SNP_CODES = _LETTER_CODES[np.array(list(product(_BASES, _BASES)))]
NO_SNP = len(SNP_CODES)
_BASE_NUMBERS = np.full(256, NO_SNP, np.uint8)
_BASE_NUMBERS[list(_BASES)] = range(len(_BASES))
_LONG = 255  # in place of the letter of a longer allele


@dataclass(frozen=True)
class Alleles:
    a: AlleleCodes  # the effect allele
    b: AlleleCodes
    snp: NDArray[np.uint8]  # the row of SNP_CODES, or NO_SNP
    shift: NDArray[np.uint16]  # bases trimmed from the start, by which the position grows
    # An indel's difference in length, or else the length of the trimmed alleles. 0 for SNPs and for I/D.
    bases: NDArray[np.uint16]
    written: Hashes  # the pair as it was written. Its order counts only for indels: A/AT is not AT/A


def _letters(alleles: pa.Array) -> NDArray[np.uint8]:
    """Return the one letter of each allele, 0 for none, and _LONG for more."""
    _, offsets, data = alleles.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(alleles) + 1, alleles.offset * 4)
    if not alleles.null_count and (np.diff(bounds) == 1).all():
        return np.frombuffer(data, np.uint8, len(alleles), int(bounds[0]))
    text, starts, lengths = layout(alleles)
    letters: NDArray[np.uint8] = text.take(starts)
    letters[lengths == 0], letters[lengths > 1] = 0, _LONG
    return letters


@dataclass(frozen=True)
class _AlleleBytes:
    """Alleles as stretches of one array of bytes."""

    data: NDArray[np.uint8]
    starts: Ints
    lengths: Ints

    def codes(self) -> AlleleCodes:
        data, starts, lengths = self.data, self.starts, self.lengths
        size = len(data) - 8
        mirrored = np.append(_COMPLEMENT[data[:size][::-1]], data[size:])
        forward = hash_spans(data, starts, lengths)
        backward = hash_spans(mirrored, size - starts - lengths, lengths)
        # An allele and its reverse complement share a number, which lies above those of single letters.
        number = (np.minimum(forward, backward) % np.uint64(_LONG_NUMBERS)).astype(np.int32) + _FIRST_LONG
        codes = number << _FLAG_BITS
        codes[forward != backward] |= STRANDED
        codes[forward > backward] |= REVERSED
        return np.select([lengths > 1, lengths == 1], [codes, _LETTER_CODES[data[starts]]], 0).astype(
            np.int32
        )


def _spans(alleles: pa.Array) -> _AlleleBytes:
    """Return the alleles as spans, with I in place of I2 or <INS>, and D likewise."""
    data, starts, lengths = layout(alleles)
    if ((data == ord("I")) | (data == ord("D"))).any():
        data, starts, lengths = layout(pc.replace_substring_regex(alleles, _SPELLED_OUT, r"\1\2"))
    return _AlleleBytes(data, starts, lengths)


def _shared_bases(x: _AlleleBytes, y: _AlleleBytes, *, at_end: bool) -> Ints:
    """Count the bases that both alleles have at their start or end, short of the whole of either."""
    most, count = np.minimum(x.lengths, y.lengths) - 1, np.zeros(len(x.starts), np.int32)
    rows, done = np.flatnonzero(most > 0), 0
    while len(rows):
        here, there = (
            each.data[each.starts[rows] + (each.lengths[rows] - 1 - done if at_end else done)]
            for each in (x, y)
        )
        rows, done = rows[here == there], done + 1
        count[rows] = done
        rows = rows[most[rows] > done]
    return count


def _trimmed(x: _AlleleBytes, y: _AlleleBytes) -> tuple[_AlleleBytes, _AlleleBytes, Ints]:
    """Trim the bases that both share at the end and then at the start, and count the latter.

    ATTT/ATT becomes AT/A.
    """
    suffix = _shared_bases(x, y, at_end=True)
    x, y = (_AlleleBytes(each.data, each.starts, each.lengths - suffix) for each in (x, y))
    prefix = _shared_bases(x, y, at_end=False)
    x, y = (_AlleleBytes(each.data, each.starts + prefix, each.lengths - prefix) for each in (x, y))
    return x, y, prefix


def _size_of_letter(codes: AlleleCodes) -> Ints:
    """Return +1 for I, -1 for D and 0 for R."""
    return np.select([codes == _INSERTION, codes == _DELETION], [1, -1], 0)


def _flagged_codes(first: _AlleleBytes, second: _AlleleBytes) -> tuple[AlleleCodes, AlleleCodes]:
    """Return the codes of both alleles, flagged as longer, shorter or symbolic where both are known."""
    x, y = first.codes(), second.codes()
    letters = (_INSERTION, _DELETION, _REFERENCE)
    lettered = np.isin(x, letters) & np.isin(y, letters)
    x_size = np.where(lettered, _size_of_letter(x), np.where(x == _GAP, 0, first.lengths))
    y_size = np.where(lettered, _size_of_letter(y), np.where(y == _GAP, 0, second.lengths))
    known = (x != 0) & (y != 0)
    symbolic = known & (lettered | (x == _GAP) | (y == _GAP))
    for codes, own_size, other_size in ((x, x_size, y_size), (y, y_size, x_size)):
        codes[symbolic] |= SYMBOLIC
        codes[known & (own_size > other_size)] |= LONGER
        codes[known & (own_size < other_size)] |= SHORTER
    return x, y


def _as_one(a: AlleleCodes, b: AlleleCodes) -> Hashes:
    both: Hashes = a.astype(np.uint64) << np.uint64(32) | b.astype(np.uint64)
    return both


_SNP_PAIRS = _as_one(SNP_CODES.min(axis=1), SNP_CODES.max(axis=1))


def encode_alleles(effect: pa.Array, other: pa.Array) -> Alleles:
    first, second = _letters(effect), _letters(other)
    snp = np.minimum(_BASE_NUMBERS.take(first) * np.uint8(len(_BASES)) + _BASE_NUMBERS.take(second), NO_SNP)
    a, b, written = _LETTER_CODES.take(first), _LETTER_CODES.take(second), _SNP_PAIRS.take(snp, mode="clip")
    shift, bases = np.zeros((2, len(snp)), np.uint16)
    rows = np.flatnonzero(snp == NO_SNP)
    if len(rows):
        x, y = _spans(effect.take(rows)), _spans(other.take(rows))
        one, two = a[rows], b[rows] = _flagged_codes(x, y)
        ordered = (one <= two) | (one & INDEL != 0)
        written[rows] = np.where(ordered, _as_one(one, two), _as_one(two, one))
        if ((x.lengths > 1) & (y.lengths > 1)).any():
            x, y, shift[rows] = _trimmed(x, y)
            a[rows], b[rows] = _flagged_codes(x, y)
        length = np.where(a[rows] & INDEL, np.abs(x.lengths - y.lengths), np.maximum(x.lengths, y.lengths))
        bases[rows] = np.where(a[rows] & SYMBOLIC, 0, np.minimum(length, np.iinfo(np.uint16).max))
    return Alleles(a=a, b=b, snp=snp, shift=shift, bases=bases, written=written)


def as_dictionary(alleles: pa.Array) -> pa.Array:
    """Return the alleles as a dictionary array. Unlike `dictionary_encode`, it hashes no single base."""
    indices = _BASE_NUMBERS.take(_letters(alleles)).astype(np.int32) - 1
    rows = np.flatnonzero(indices == NO_SNP - 1)
    others = alleles.take(rows).dictionary_encode()
    indices[rows] = numbers(others.indices) + 4
    dictionary = pa.concat_arrays([pa.array(list("ACGT")), others.dictionary])
    return pa.DictionaryArray.from_arrays(masked(indices, indices >= 0), dictionary, safe=False)


def on_other_strand(codes: AlleleCodes) -> AlleleCodes:
    """Return the reverse complement. An indel then lacks its anchor base, so only its lengths compare."""
    flipped = codes.copy()
    flipped[codes & STRANDED != 0] ^= REVERSED
    flipped[codes & INDEL != 0] |= SYMBOLIC
    return flipped


def variant_hash(ids: Hashes, site: Hashes, alleles: Alleles) -> Hashes:
    """Return a hash of what says which variant a row is about: its id, position and alleles."""
    return mix(mix(ids ^ alleles.written) + site)
