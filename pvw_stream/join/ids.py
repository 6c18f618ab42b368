"""The names that an id stands for, as 64-bit keys. Matching and look-ups share them.

An id stands for
- each rsID in it, in either case: rs11:1000:A:G, GSA-rs11 and rs11;rs12 all name rs11;
- each of its parts between semicolons or commas;
- its position in one spelling: chr1_1000_a_g_b38 names 1:1000:A:G.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pvw_stream.join.keys import Hashes, hash_spans, layout
from pvw_stream.runtime.arrow_tables import whole
from pvw_stream.runtime.chunks import Bools, Ints

Bytes = NDArray[np.uint8]

OTHER, POSITIONAL, RSID = np.arange(1, 4, dtype=np.uint64)
_KIND = np.uint64(3)

_ONE_SPELLING = np.frombuffer(bytes(range(256)).upper().translate(bytes.maketrans(b"_/-", b":::")), np.uint8)
_STARTS_CHROMOSOME = np.isin(np.arange(256), list(b"0123456789XYM"))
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


def _four_bytes(data: Bytes, starts: Ints) -> Ints:
    words: Ints = np.ndarray(len(data) - 3, "<u4", data, strides=(1,))
    return words[starts]


class Ids:
    """A column of ids. `own` is the key of each as written (but for the case of "rs"), or 0 for none."""

    def __init__(self, ids: pa.Array | pa.ChunkedArray) -> None:
        self._data, self._starts, self._lengths = layout(whole(ids))
        self.own = hash_spans(self._data, self._starts, self._lengths, ids=True)
        self._marks = ~(_is_digit(self._data) | _is_letter(self._data))
        self._marks[-8:] = False  # the room past the end
        self._is_plain = not self._marks.any()

    def composite_rows(self) -> Ints:
        """The ids that hold more than letters and digits."""
        if self._is_plain:
            return np.empty(0, np.int64)
        return np.flatnonzero(np.logical_or.reduceat(self._marks, self._starts) & (self._lengths > 0))

    def _rows_at(self, offsets: Ints) -> tuple[Ints, Ints]:
        """The row that holds each byte, and where that row ends."""
        rows = np.searchsorted(self._starts, offsets, side="right") - 1
        return rows, self._starts[rows] + self._lengths[rows]

    def begin_as_rsids(self) -> Bools:
        first = _four_bytes(self._data, self._starts)
        found: Bools = ((first | 0x2020) & 0xFFFF == int.from_bytes(b"rs", "little")) & (self._lengths > 2)
        return found & _is_digit((first >> 16).astype(np.uint8))

    def rsids(self) -> Names:
        """The rsIDs in the ids that hold more than letters and digits, in their order."""
        if self._is_plain:
            return _NO_NAMES
        data = self._data
        starts = np.flatnonzero(data | np.uint8(32) == ord("r"))
        starts = starts[(data[starts + 1] | np.uint8(32) == ord("s")) & _is_digit(data[starts + 2])]
        if not len(starts):
            return _NO_NAMES
        rows, row_ends = self._rows_at(starts)
        others = np.flatnonzero(~_is_digit(data))
        ends = np.minimum(others[np.searchsorted(others, starts + 2)], row_ends)
        before = data[starts - 1]
        opens = (starts == self._starts[rows]) | ~(_is_digit(before) | _is_letter(before))
        closes = (ends == row_ends) | ~_is_letter(data[ends])
        found = opens & closes & (ends > starts + 2)
        return Names(rows[found], hash_spans(data, starts[found], (ends - starts)[found], ids=True))

    def _parts(self) -> tuple[Ints, Ints, Ints]:
        """The row, start and length of each part of an id, in their order."""
        data, rows = self._data, np.flatnonzero(self._lengths)
        cuts = np.flatnonzero((data == ord(";")) | (data == ord(",")))
        if not len(cuts):
            return rows, self._starts[rows], self._lengths[rows]
        cut_rows, row_ends = self._rows_at(cuts)
        cuts = cuts[cuts < row_ends]  # the bytes of a null belong to no id
        cut_rows = self._rows_at(cuts)[0]
        starts = np.sort(np.append(self._starts[rows], cuts + 1))
        ends = np.sort(np.append(self._starts[rows] + self._lengths[rows], cuts))
        rows = np.sort(np.append(rows, cut_rows))
        starts += (data[starts] == ord(" ")) & (starts < ends)
        # The T of 1:1000:A:G,T is no name, and neither is a bare number.
        digits = np.append(0, np.cumsum(_is_digit(data)))
        count = digits[ends] - digits[starts]
        found = (count > 0) & (count < ends - starts)
        return rows[found], starts[found], (ends - starts)[found]

    def parts(self, unless_alone: Bools | None = None) -> tuple[Names, Bools]:
        """The parts of each id in their order, and which are positions. Those get one spelling.

        The rows `unless_alone` give none if they have just one.
        """
        if self._is_plain:
            return _NO_NAMES, np.empty(0, bool)
        rows, starts, lengths = self._parts()
        if unless_alone is not None:
            wanted = ~unless_alone[rows] | (lengths < self._lengths[rows])
            rows, starts, lengths = rows[wanted], starts[wanted], lengths[wanted]
        spelled = np.append(_ONE_SPELLING.take(self._data), np.zeros(8, np.uint8))
        prefix = 3 * (_four_bytes(spelled, starts) & 0xFFFFFF == int.from_bytes(b"CHR", "little"))
        first = starts + prefix
        colon = first + 1 + (spelled[first + 1] != ord(":"))
        placed = _STARTS_CHROMOSOME[spelled[first]] & (spelled[colon] == ord(":"))
        placed &= _is_digit(spelled[colon + 1]) & (colon + 1 < starts + lengths)
        suffix = 4 * np.isin(_four_bytes(spelled, np.maximum(starts + lengths - 4, 0)), _BUILD_SUFFIXES)
        keys = np.empty(len(rows), np.uint64)
        keys[placed] = hash_spans(spelled, first[placed], (lengths - prefix - suffix)[placed])
        keys[~placed] = hash_spans(self._data, starts[~placed], lengths[~placed], ids=True)
        return Names(rows, keys), placed

    def further(self) -> Names:
        """The keys besides `own`, once for each row."""
        names = self.rsids() + self.parts()[0]
        names = names.take(names.keys != self.own[names.rows])
        if (np.diff(names.rows) > 0).all():
            return names
        names = names.take(np.lexsort((names.keys, names.rows)))
        return names.take(np.append(True, (np.diff(names.rows) != 0) | (np.diff(names.keys) != 0)))


def kind_of(keys: Hashes) -> Hashes:
    """RSID, POSITIONAL or OTHER for each of the `matching_keys`, and 0 where there is no id."""
    return keys & _KIND


def _of_kind(keys: Hashes, kind: Hashes | np.uint64) -> Hashes:
    return keys & ~_KIND | kind


def matching_keys(ids: pa.Array) -> tuple[Hashes, Hashes, Names]:
    """The key of each id as written, the key that it is matched by, and further ones for a cell of several.

    An rsID comes before any other name. The last two keys tell their `kind_of`.
    """
    column = Ids(ids)
    keys = _of_kind(column.own, np.where(column.begin_as_rsids(), RSID, OTHER))
    keys[column.own == 0] = 0
    rows = column.composite_rows()
    if not len(rows):
        return column.own, keys, _NO_NAMES
    composite = column if len(rows) == len(ids) else Ids(ids.take(rows))
    rsids = composite.rsids()
    has_rsid = np.zeros(len(rows), bool)
    has_rsid[rsids.rows] = True
    parts, positional = composite.parts(unless_alone=has_rsid)
    parts = Names(parts.rows, _of_kind(parts.keys, np.where(positional, POSITIONAL, OTHER)))
    names = Names(rsids.rows, _of_kind(rsids.keys, RSID)) + parts
    keys[rows[names.rows[::-1]]] = names.keys[::-1]  # of several, the first is written last
    names = Names(rows[names.rows], names.keys)
    return column.own, keys, names.take(names.keys | _KIND != keys[names.rows] | _KIND)


def id_keys(ids: pa.Array | pa.ChunkedArray) -> Names:
    """Every key under which each id can be found, once for each row and in no order. A null has none."""
    column = Ids(ids)
    rows = np.flatnonzero(column.own)
    return Names(rows, column.own[rows]) + column.further()


def term_keys(terms: Sequence[str]) -> tuple[Names, Names]:
    """The keys of search terms as they are written, and further keys for a term that those do not find."""
    column = Ids(pa.array(terms, pa.string()))
    rows = np.flatnonzero(column.own)
    return Names(rows, column.own[rows]), column.further()
