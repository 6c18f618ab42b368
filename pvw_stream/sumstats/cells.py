"""Cutting a block of lines into columns.

Arrow's CSV reader takes the block as it is, numbers included. Only if that fails are the numbers read as
text, and only if lines are ragged, blank or comments are they mended first. All three give the same cells.
"""

import re
from collections.abc import Collection, Generator, Iterable
from contextlib import closing
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from pvw_stream.chunks import Bools, Ints
from pvw_stream.sumstats.arrays import MISSING, characters, flags, trimmed
from pvw_stream.sumstats.layout import BLANKS, COMMENT, Layout
from pvw_stream.sumstats.streams import Progress, TextFile

Columns = dict[int, pa.Array]
# What a row with too few cells is: broken; broken unless it has one cell; or a row with empty cells.
ShortRows = Literal["broken", "lone_cell", "padded"]

LISTED = 10  # broken lines kept for messages
_NEWLINE, _SPACE = ord("\n"), ord(" ")
_SQUEEZE_BYTES = 1 << 17


@dataclass
class Cells:
    """The rows of one block. `columns` holds those asked for, and `pick` gets others for a few rows."""

    columns: Columns
    lines: Ints  # each row's line within the block, from 0
    line_count: int
    ragged: int = field(default=0, kw_only=True)
    faults: list[tuple[int, str]] = field(default_factory=list, kw_only=True)  # the first ragged lines
    last_is_short: bool = field(default=False, kw_only=True)

    def pick(self, rows: Ints, wanted: Collection[int]) -> Columns:
        """The cells as they were written, so that no digit is lost."""
        return {index: self.columns[index].take(rows) for index in wanted}


@dataclass
class _TextCells(Cells):
    text: pa.Array  # one string per row, with its line end
    layout: Layout

    def pick(self, rows: Ints, wanted: Collection[int]) -> Columns:
        return _parse(characters(self.text.take(rows)).data, self.layout, wanted, ())


def row_blocks(
    file: TextFile, layout: Layout, size: int, progress: Progress | None = None
) -> Generator[bytes]:
    """The file's blocks from its first row on."""
    skip = layout.skip
    with closing(file.blocks(size, progress)) as blocks:
        for block in blocks:
            if skip:
                *skipped, block = file.standardise(block).split(b"\n", skip)
                skip -= len(skipped)
            if block:
                yield block


def squeeze(block: bytes) -> bytes:
    """One space for each run of blanks, and none at the start of a line."""
    codes = np.frombuffer(block.replace(b"\t", b" "), np.uint8)
    pieces = []
    # Small pieces stay in the processor's cache, and so do the indices that `compress` makes.
    for start in range(0, len(codes), _SQUEEZE_BYTES):
        piece = codes[start : start + _SQUEEZE_BYTES]
        keep = piece != _SPACE
        keep[1:] |= piece[:-1] > _SPACE
        keep[0] |= start > 0 and codes[start - 1] > _SPACE
        pieces.append(np.compress(keep, piece).data)
    return b"".join(pieces)


def _lines(block: bytes) -> pa.Array:
    """The lines with their ends, without a copy."""
    ends = np.flatnonzero(np.frombuffer(block, np.uint8) == _NEWLINE)
    bounds = np.zeros(len(ends) + 1, np.int32)
    bounds[1:] = ends + 1
    return pa.StringArray.from_buffers(len(ends), pa.py_buffer(bounds), pa.py_buffer(block))


def _parse(text: bytes | memoryview, layout: Layout, texts: Iterable[int], numbers: Iterable[int]) -> Columns:
    types = {str(index): pa.float64() for index in numbers} | {str(index): pa.string() for index in texts}
    if not len(text):
        return {int(name): pa.array([], kind) for name, kind in types.items()}
    table = csv.read_csv(
        pa.BufferReader(text),
        csv.ReadOptions(
            use_threads=False, block_size=len(text) + 1, column_names=[str(n) for n in range(layout.width)]
        ),
        csv.ParseOptions(delimiter=layout.delimiter),
        csv.ConvertOptions(
            check_utf8=False,
            column_types=types,
            include_columns=list(types),
            null_values=[*MISSING, "nan"],
            decimal_point="," if layout.decimal_comma else ".",
        ),
    )
    return {
        int(name): column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        for name, column in zip(table.column_names, table.columns, strict=True)
    }


def _parse_somehow(
    text: bytes | memoryview, layout: Layout, texts: Collection[int], numbers: Collection[int]
) -> Columns:
    try:
        return _parse(text, layout, texts, numbers)
    except pa.ArrowInvalid as error:
        if "conversion error" not in str(error):
            raise
        return _parse(text, layout, [*texts, *numbers], ())


def _like(lines: pa.Array, pattern: str) -> Bools:
    return flags(pc.match_substring_regex(lines, pattern))


def _not_rows(layout: Layout) -> str:
    """A pattern for comments, lines of empty cells and repeats of the header."""
    gap = rf"""[\s"{re.escape(layout.delimiter)}]"""
    patterns = [COMMENT, rf"^{gap}*$"]
    if names := [re.sub(r"([ -/:-@[-`{-~])", r"\\\1", name) for name in layout.header or () if name]:
        ending = r'[\s",;|]*$' if len(names) <= 30 else ""
        patterns.append(
            r'(?i:^[\s",;|]*' + r'[\s",;|]+'.join(names[:30])[:20_000].rstrip("\\") + ending + ")"
        )
    return "|".join(patterns)


def _count_cells(lines: pa.Array, delimiter: str) -> tuple[Ints, Ints]:
    """The cells in each line (0 if a quote is left open), and how many at its end are empty."""
    unclosed = np.zeros(len(lines), bool)
    if (characters(lines) == ord('"')).any():
        mark = re.escape(delimiter)
        # A quote opens a cell only at its start, and a doubled quote does not close it.
        lines = pc.binary_join_element_wise(delimiter, lines, "\n", "")
        lines = pc.replace_substring_regex(lines, rf'({mark})"(?:[^"]|"")*"', r"\1q")
        unclosed = _like(lines, rf'{mark}q?"')
        lines = pc.utf8_slice_codeunits(lines, 1, -1)
    cells = pc.count_substring(lines, delimiter).to_numpy() + 1
    filled = pc.count_substring(pc.ascii_rtrim(lines, delimiter + " \t"), delimiter).to_numpy() + 1
    return np.where(unclosed, 0, cells), cells - filled


def _mend(block: bytes, layout: Layout, short_rows: ShortRows) -> _TextCells:
    """Keep the lines that are rows, each with exactly `layout.width` cells."""
    lines = pc.ascii_rtrim(_lines(block), "\n")
    line_count, delimiter = len(lines), layout.delimiter
    numbers = np.flatnonzero(~_like(lines, _not_rows(layout)))
    lines = lines.take(numbers)
    cells, empty = _count_cells(lines, delimiter)
    if layout.separator == " " and (cells != layout.width).any():
        squeezed = pc.ascii_rtrim(_lines(squeeze(block)), "\n").take(numbers)
        lines = pc.if_else(pa.array(cells == layout.width), lines, squeezed)
        cells, empty = _count_cells(lines, delimiter)
    needed = len(layout.header) if layout.header else layout.width
    filled = cells - empty
    # With runs of blanks, a space at the end of a line is padding and not an empty cell.
    found = np.where((layout.separator == BLANKS) & (cells != layout.width), filled, cells)
    short = (found < needed) & (short_rows != "padded") & ~((filled == 1) & (short_rows == "lone_cell"))
    bad = short | (filled > layout.width) | (cells == 0)
    faults = [
        (
            int(numbers[row]),
            f"{found[row]} cells where {needed} are expected" if cells[row] else "an open quote",
        )
        for row in np.flatnonzero(bad)[:LISTED]
    ]
    last_is_short = bool(len(numbers) and numbers[-1] == line_count - 1 and short[-1] and cells[-1] != 1)
    lines, cells, filled = lines.filter(pa.array(~bad)), cells[~bad], filled[~bad]
    if (cells > layout.width).any():
        lines = pc.if_else(pa.array(cells > layout.width), pc.ascii_rtrim(lines, delimiter + " \t"), lines)
        cells = np.where(cells > layout.width, filled, cells)
    text = pc.binary_join_element_wise(lines, pc.binary_repeat(delimiter, layout.width - cells), "\n", "")
    return _TextCells(
        {},
        numbers[~bad],
        line_count,
        text,
        layout,
        ragged=int(bad.sum()),
        faults=faults,
        last_is_short=last_is_short,
    )


def _are_all_rows(lines: pa.Array, columns: Columns, layout: Layout) -> bool:
    """Whether the CSV reader gave one row per line, none of them a comment, a header or empty."""
    if any(len(column) != len(lines) for column in columns.values()):
        return False
    if lines[-1].as_py().count('"') % 2:
        return False
    for index, column in columns.items():
        if column.type == pa.float64():
            # A line with a number here is neither empty nor a header.
            suspects = flags(column.is_null()) if column.null_count else np.zeros(len(lines), bool)
            break
    else:
        cells = trimmed(column)
        name = layout.header[index] if layout.header and index < len(layout.header) else ""
        suspects = flags(pc.is_in(pc.ascii_lower(cells), pa.array(["", name.lower()])))
    codes = characters(lines)
    if codes.min() <= ord("#") and len(marks := np.flatnonzero(codes == ord("#"))):
        suspects[np.searchsorted(np.flatnonzero(codes == _NEWLINE), marks)] = True
    return not (suspects.any() and _like(lines.filter(pa.array(suspects)), _not_rows(layout)).any())


def split_block(
    block: bytes, layout: Layout, texts: Collection[int], numbers: Collection[int], short_rows: ShortRows
) -> Cells:
    """The columns `texts` as strings, and `numbers` as doubles if they all are, else as strings."""
    if layout.separator == BLANKS:
        block = squeeze(block)
    lines = _lines(block)
    try:
        columns = _parse_somehow(block, layout, texts, numbers)
        if _are_all_rows(lines, columns, layout):
            return _TextCells(columns, np.arange(len(lines)), len(lines), lines, layout)
    except pa.ArrowInvalid:
        pass
    cells = _mend(block, layout, short_rows)
    cells.columns = _parse_somehow(characters(cells.text).data, layout, texts, numbers)
    return cells
