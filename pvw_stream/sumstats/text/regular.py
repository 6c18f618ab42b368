"""The usual block: no quotes, and the same number of cells on every line.

NumPy finds its separators in half the time that Arrow's CSV reader takes, and Arrow converts the cells where
they lie. Any other block is left to that reader, which gives the same cells.
"""

from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pvw_stream.sumstats.text.strings import MISSING, flags

NULL_NUMBERS = [*MISSING, "nan"]
_NEWLINE, _ZERO = b"\n0"
_PIECE_BYTES = 1 << 20  # stays in the processor's cache


def _cell_ends(codes: NDArray[np.uint8], delimiter: int, width: int) -> NDArray[np.int32] | None:
    """Return the offset after each cell, by column and line, or None if the lines differ in width."""
    found, lines = [], 0
    for start in range(0, len(codes), _PIECE_BYTES):
        piece = codes[start : start + _PIECE_BYTES]
        marks = piece == _NEWLINE
        lines += int(np.count_nonzero(marks))
        marks |= piece == delimiter
        found.append(np.flatnonzero(marks).astype(np.int32) + start)
    if not lines or sum(map(len, found)) != lines * width:
        return None
    ends = np.ascontiguousarray(np.concatenate(found).reshape(lines, width).T)
    return ends if (codes.take(ends[-1]) == _NEWLINE).all() else None


def split_regular(
    block: bytes, delimiter: str, width: int, texts: Collection[int], numbers: Collection[int]
) -> tuple[pa.Array, dict[int, pa.Array]] | None:
    """Return the lines and the columns, or None if the block is not regular.

    `numbers` are doubles where all their cells are, and the other columns strings.
    """
    codes, data = np.frombuffer(block, np.uint8), pa.py_buffer(block)
    ends = None if b'"' in block else _cell_ends(codes, ord(delimiter), width)
    if ends is None:
        return None
    count = ends.shape[1]
    line_starts = np.concatenate([[0], ends[-1] + 1], dtype=np.int32, casting="same_kind")
    cell_slots = np.arange(0, 2 * count, 2, dtype=np.int32)
    every_other = np.full(count // 4 + 1, 0b01010101, np.uint8)  # validity bits: cells, but not gaps

    def column(index: int) -> pa.Array:
        # An array over the block itself, in which cells alternate with the gaps between them.
        bounds = np.empty(2 * count, np.int32)
        bounds[::2] = ends[index - 1] + 1 if index else line_starts[:-1]
        bounds[1::2] = ends[index]
        cells = pa.StringArray.from_buffers(2 * count - 1, pa.py_buffer(bounds), data)
        if index in numbers and index not in texts:
            valid = every_other
            odd = cell_slots[codes.take(bounds[1::2] - 1) - _ZERO > 9]  # these do not end in a digit
            if len(odd):
                missing = odd[flags(pc.is_in(cells.take(odd), pa.array(NULL_NUMBERS)))]
                if len(missing) == count:
                    return pa.nulls(count, pa.float64())
                valid = every_other.copy()
                # Clear the validity bit of each missing cell.
                np.bitwise_xor.at(valid, missing >> 3, (1 << (missing & 7)).astype(np.uint8))
            masked = pa.StringArray.from_buffers(len(cells), pa.py_buffer(bounds), data, pa.py_buffer(valid))
            try:
                values = masked.cast(pa.float64())
            except pa.ArrowInvalid:
                pass
            else:
                if len(odd):
                    return pc.take(values, cell_slots, boundscheck=False)
                return pa.array(np.frombuffer(values.buffers()[1], np.float64, len(values))[::2].copy())
        return pc.take(cells, cell_slots, boundscheck=False)

    lines = pa.StringArray.from_buffers(count, pa.py_buffer(line_starts), data)
    return lines, {index: column(index) for index in (*numbers, *texts)}
