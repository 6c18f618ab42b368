"""The names that an id stands for, as 64-bit keys. Matching and look-ups share them.

An id stands for
- each rsID in it, in either case: rs11:1000:A:G, GSA-rs11 and rs11;rs12 all name rs11;
- each of its parts between semicolons or commas;
- its position in one spelling: chr1_1000_a_g_b38 names 1:1000:A:G.

Keys are hashes of 62 bits or more. Two of 100 million ids collide in about one run in 1,000, which can cost
or misplace one variant's prior.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pvw_stream.genome.keys import Hashes, hash_spans, layout
from pvw_stream.runtime.arrow_tables import whole
from pvw_stream.runtime.chunks import Bools, Ints

Bytes = NDArray[np.uint8]

OTHER, POSITIONAL, RSID = np.arange(1, 4, dtype=np.uint64)
_KIND = np.uint64(3)

_ONE_SPELLING = np.frombuffer(bytes(range(256)).upper().translate(bytes.maketrans(b"_/-", b":::")), np.uint8)
_STARTS_CHROMOSOME = np.isin(np.arange(256), list(b"0123456789XYMxym"))
_LOWER_CASE_BITS = 0x2020202020202020  # of eight letters
_BUILD_SUFFIXES = [int.from_bytes(suffix, "little") for suffix in (b":B36", b":B37", b":B38")]


@dataclass(frozen=True)
class Names:
    """Keys, and the row that each belongs to."""

    rows: Ints
    keys: Hashes

    def __add__(self, other: "Names") -> "Names":
        return Names(np.append(self.rows, other.rows), np.append(self.keys, other.keys))

    def take(self, which: Ints | Bools) -> "Names":
        return Names(self.rows[which], self.keys[which])


_NO_NAMES = Names(np.empty(0, np.int64), np.empty(0, np.uint64))


def _is_digit(codes: Bytes) -> Bools:
    return codes - np.uint8(ord("0")) < 10


def _is_letter(codes: Bytes) -> Bools:
    return (codes | np.uint8(32)) - np.uint8(ord("a")) < 26


def _is_separator(codes: Bytes) -> Bools:
    found: Bools = (codes == ord(":")) | (codes == ord("_")) | (codes == ord("-"))
    return found


def _eight_bytes(data: Bytes, starts: Ints) -> Hashes:
    words: Hashes = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))
    return words[starts]


def _begin_with(words: Hashes, letters: bytes) -> Bools:
    """Return which words begin with these letters, in either case."""
    mask = (1 << 8 * len(letters)) - 1
    lower_case = _LOWER_CASE_BITS & mask
    found: Bools = (words | lower_case) & mask == int.from_bytes(letters, "little")
    return found


@dataclass(frozen=True)
class _IdBytes:
    """Stretches of the bytes of a column, and the row that each is in."""

    data: Bytes
    rows: Ints
    starts: Ints
    lengths: Ints

    def take(self, which: Bools) -> "_IdBytes":
        return _IdBytes(self.data, self.rows[which], self.starts[which], self.lengths[which])

    def names(self) -> Names:
        return Names(self.rows, hash_spans(self.data, self.starts, self.lengths, ids=True))

    def kinds(self, *, may_be_positions: bool = True) -> Hashes:
        """Return RSID, POSITIONAL or OTHER for each span, going by how it begins."""
        words = _eight_bytes(self.data, self.starts)
        is_rsid = _begin_with(words, b"rs") & _is_digit((words >> 16).astype(np.uint8)) & (self.lengths > 2)
        kinds = np.where(is_rsid, RSID, OTHER)
        if may_be_positions:
            prefix = _begin_with(words, b"chr").view(np.uint8) * np.uint8(3)
            words >>= prefix * np.uint8(8)
            first, second, third, fourth = ((words >> 8 * i).astype(np.uint8) for i in range(4))
            short = _is_separator(second) & _is_digit(third) & (self.lengths > prefix + 2)
            long = _is_separator(third) & _is_digit(fourth) & (self.lengths > prefix + 3)
            kinds[(short | long) & _STARTS_CHROMOSOME.take(first)] = POSITIONAL
        return kinds

    def positions(self) -> Names:
        """Return the keys of the spans that are positions, brought to one spelling."""
        found = self.take(self.kinds() == POSITIONAL)
        spelled, ends = _ONE_SPELLING.take(self.data), found.starts + found.lengths
        has_prefix = _begin_with(_eight_bytes(self.data, found.starts), b"chr")
        starts = np.where(has_prefix, found.starts + len("chr"), found.starts)
        ending = _eight_bytes(spelled, np.maximum(ends - 4, starts)).astype(np.uint32)
        ends[np.isin(ending, _BUILD_SUFFIXES)] -= len(":B38")
        return Names(found.rows, hash_spans(spelled, starts, ends - starts))


class Ids:
    """A column of ids."""

    def __init__(self, ids: pa.Array | pa.ChunkedArray) -> None:
        self._ids = whole(ids)
        self._data, starts, lengths = layout(self._ids)
        self.cells = _IdBytes(self._data, np.arange(len(ids)), starts, lengths)
        self._marks = ~(_is_digit(self._data) | _is_letter(self._data))
        self._marks[-8:] = False  # the room past the end
        self.is_plain = not self._marks.any()  # nothing but letters and digits

    @cached_property
    def own(self) -> Hashes:
        """Return the key of each id as written (but for the case of "rs"), or 0 for none."""
        return self.cells.names().keys

    def composite(self) -> tuple[Ints, "Ids"]:
        """Return the rows whose ids are not plain, and those ids."""
        rows = np.flatnonzero(
            np.logical_or.reduceat(self._marks, self.cells.starts) & (self.cells.lengths > 0)
        )
        return rows, self if len(rows) == len(self._ids) else Ids(self._ids.take(rows))

    def _rows_at(self, offsets: Ints) -> tuple[Ints, Ints]:
        """Return the row that holds each byte, and where that row ends."""
        rows = np.searchsorted(self.cells.starts, offsets, side="right") - 1
        return rows, self.cells.starts[rows] + self.cells.lengths[rows]

    @cached_property
    def _rs_offsets(self) -> Ints:
        lower = self._data | np.uint8(32)
        return np.flatnonzero((lower[:-1] == ord("r")) & (lower[1:] == ord("s")))

    @cached_property
    def _cuts(self) -> Ints:
        cuts = np.flatnonzero((self._data == ord(";")) | (self._data == ord(",")))
        return cuts.compress(cuts < self._rows_at(cuts)[1])  # the bytes of a null belong to no id

    @property
    def may_hold_names(self) -> bool:
        return not self.is_plain and bool(len(self._rs_offsets) or len(self._cuts))

    def rsids(self) -> _IdBytes:
        """Return the rsIDs in each id, in their order."""
        data, starts = self._data, self._rs_offsets
        rows, row_ends = self._rows_at(starts)
        ends, growing = starts + 2, np.arange(len(starts))
        while len(growing):  # take in one more digit
            growing = growing.compress(_is_digit(data.take(ends.take(growing))))
            ends[growing] += 1
            growing = growing.compress(ends.take(growing) < row_ends.take(growing))
        opens = (starts == self.cells.starts[rows]) | self._marks[starts - 1]
        closes = (ends == row_ends) | ((ends < row_ends) & self._marks[ends])
        return _IdBytes(data, rows, starts, ends - starts).take(opens & closes & (ends > starts + 2))

    def parts(self) -> _IdBytes:
        """Return the parts between semicolons or commas, in their order, of the ids that have several."""
        data, cuts = self._data, self._cuts
        if not len(cuts):
            return _IdBytes(data, cuts, cuts, cuts)
        cut_rows = self._rows_at(cuts)[0]
        rows = np.unique(cut_rows)
        starts = np.sort(np.append(self.cells.starts[rows], cuts + 1))
        ends = np.sort(np.append(self.cells.starts[rows] + self.cells.lengths[rows], cuts))
        starts += (data[starts] == ord(" ")) & (starts < ends)
        # The T of 1:1000:A:G,T is no name, and neither is a bare number.
        digits = np.append(0, np.cumsum(_is_digit(data), dtype=np.int32))
        count = digits[ends] - digits[starts]
        parts = _IdBytes(data, np.sort(np.append(rows, cut_rows)), starts, ends - starts)
        return parts.take((count > 0) & (count < parts.lengths))

    def further(self) -> Names:
        """Return the keys besides `own` under which each id can be looked up, once for each row."""
        if self.is_plain:
            return _NO_NAMES
        rows, composite = self.composite()
        names = composite.rsids().names() + composite.cells.positions()
        parts = composite.parts()
        if len(parts.rows):
            names += parts.names() + parts.positions()
        names = Names(rows[names.rows], names.keys)
        names = names.take(names.keys != self.own[names.rows])
        if (np.diff(names.rows) > 0).all():
            return names
        names = names.take(np.lexsort((names.keys, names.rows)))
        return names.take(np.append(True, (np.diff(names.rows) != 0) | (np.diff(names.keys) != 0)))


def kind_of(keys: Hashes) -> Hashes:
    """Return RSID, POSITIONAL or OTHER for each of the `matching_keys`, and 0 where there is no id."""
    return keys & _KIND


def _with_kinds(keys: Hashes, kinds: Hashes | np.uint64) -> Hashes:
    return keys & ~_KIND | kinds


def matching_keys(ids: pa.Array) -> tuple[Hashes, Hashes, Names]:
    """Return each id's key as written, the key that it is matched by, and more for a cell of several.

    An rsID comes before any other name. The last two keys tell their `kind_of`. Positions keep their
    spelling, since the position itself is a key.
    """
    column = Ids(ids)
    own = column.own
    keys = _with_kinds(own, column.cells.kinds(may_be_positions=not column.is_plain))
    keys[own == 0] = 0
    if not column.may_hold_names:
        return own, keys, _NO_NAMES
    rows, composite = column.composite()
    rsids, parts = composite.rsids().names(), composite.parts()
    found = np.append(_with_kinds(rsids.keys, RSID), _with_kinds(parts.names().keys, parts.kinds()))
    names = Names(rows[np.append(rsids.rows, parts.rows)], found)
    keys[names.rows[::-1]] = names.keys[::-1]  # of several, the first is written last
    return own, keys, names.take(names.keys != keys[names.rows])


def _as_written(column: Ids) -> Names:
    names = Names(column.cells.rows, column.own)
    return names if column.own.all() else names.take(column.own != 0)


def id_keys(ids: pa.Array | pa.ChunkedArray) -> Names:
    """Return every key under which each id can be found, once for each row and in no order."""
    column = Ids(ids)
    return _as_written(column) if column.is_plain else _as_written(column) + column.further()


def term_keys(terms: Sequence[str]) -> tuple[Names, Names]:
    """Return the keys of search terms as written, and further keys for a term that those do not find."""
    column = Ids(pa.array(terms, pa.string()))
    return _as_written(column), column.further()
