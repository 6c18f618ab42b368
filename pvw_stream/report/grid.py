"""Thin points to the cells of a grid that is about as fine as a picture, so that memory is bounded."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from pvw_stream.runtime.chunks import Floats, Ints

# The leading bits of the single-precision number 8 + x are a grid that needs no maximum beforehand:
# steps of 1/64 up to x = 8, and twice as long after every doubling of 8 + x.
_OFFSET = np.float32(8)
_DROPPED_BITS = 14
_FIRST_CELL = int(_OFFSET.view(np.int32)) >> _DROPPED_BITS
_LARGEST = 1e30

_BITS = 20
_MASK = (1 << _BITS) - 1
_LARGEST_BITMAP = 1 << 22


class Kind(IntEnum):
    """How a variant is significant: `significant` plus twice `significant_unweighted`."""

    NULL = 0
    GAINED = 1
    LOST = 2
    BOTH = 3


def cell_of(values: Floats) -> Ints:
    """Return the cell of each value of 0 or more. NaN counts as 0."""
    shifted = np.fmax(np.minimum(values, _LARGEST).astype(np.float32), np.float32(0)) + _OFFSET
    return (shifted.view(np.int32) >> _DROPPED_BITS) - _FIRST_CELL


def value_of(cells: Ints) -> Floats:
    """Return the middle of each cell."""
    bits = ((cells.astype(np.int32) + _FIRST_CELL) << _DROPPED_BITS) + (1 << (_DROPPED_BITS - 1))
    return bits.astype(np.int32).view(np.float32).astype(np.float64) - float(_OFFSET)


def distinct_keys(keys: Ints) -> Ints:
    keys = np.sort(keys)
    return keys.compress(np.append(True, keys[1:] != keys[:-1])[: len(keys)])


def pack_cells(first: Ints, second: Ints, third: Ints) -> Ints:
    """Pack three cell numbers into one key, which sorts by the first, then the second, then the third."""
    return (first.astype(np.int64) << 2 * _BITS) | (second.astype(np.int64) << _BITS) | third


def unpack_cells(keys: Ints) -> tuple[Ints, Ints, Ints]:
    return keys >> 2 * _BITS, (keys >> _BITS) & _MASK, keys & _MASK


def _crowd(column: Ints, row: Ints, left_out: Ints) -> Ints:
    """Return the keys of all points but those `left_out`. A bitmap is several times faster than sorting."""
    left, bottom = int(column.min()), int(row.min())
    height = int(row.max()) + 1 - bottom
    size = (int(column.max()) - left + 1) * height
    if size > _LARGEST_BITMAP:
        return distinct_keys(np.delete(pack_cells(np.zeros_like(column), column, row), left_out))
    bitmap, cell = np.zeros(size + 1, bool), (column * height + row).astype(np.intp)
    cell -= left * height + bottom
    cell[left_out] = size
    bitmap[cell] = True
    column, row = np.divmod(np.flatnonzero(bitmap[:size]), height)
    return pack_cells(np.zeros_like(column), column + left, row + bottom)


def occupied(kind: Ints, column: Ints, row: Ints) -> Ints:
    """Return one key for each cell and kind that has a point, so that the crowd never hides a hit.

    A point with a negative kind is left out.
    """
    others = np.flatnonzero(kind != Kind.NULL.value)
    hits = others[kind[others] > 0]
    keys = distinct_keys(pack_cells(kind[hits], column[hits], row[hits]))
    return np.append(_crowd(column, row, others), keys) if len(others) < len(kind) else keys


class KeySet:
    """The union of arrays of keys, in at most about twice its own size."""

    def __init__(self) -> None:
        self._parts: list[Ints] = [np.zeros(0, np.int64)]
        self._pending = 0

    def add(self, keys: Ints) -> None:
        self._parts.append(keys)
        self._pending += len(keys)
        if self._pending > max(1 << 19, len(self._parts[0])):
            self.keys()

    def keys(self) -> Ints:
        if self._pending:
            self._parts, self._pending = [distinct_keys(np.concatenate(self._parts))], 0
        return self._parts[0]

    def cells(self, kind: int) -> tuple[Ints, Ints]:
        """Return the columns and rows of one kind of point, by column and then by row."""
        keys = self.keys()
        start, stop = np.searchsorted(keys, [kind << 2 * _BITS, (kind + 1) << 2 * _BITS])
        return unpack_cells(keys[start:stop])[1:]


@dataclass(frozen=True)
class Points:
    """Points ordered by x, and then by y."""

    x: Floats
    y: Floats


Cloud = dict[Kind, Points]


def highest(cloud: Cloud) -> float:
    return max(float(points.y.max(initial=0)) for points in cloud.values())
