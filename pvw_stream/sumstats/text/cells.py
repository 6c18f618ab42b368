"""Cutting a block of lines into columns.

Arrow's CSV reader takes the block as it is. Only if that fails are the numbers read as text, and only if
lines are ragged, blank or comments are they mended first. All give the same cells.
"""

import re
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from pvw_stream.runtime.chunks import Bools, Ints
from pvw_stream.sumstats.text.layout import BLANKS, COMMENT, Layout
from pvw_stream.sumstats.text.streams import Progress, TextFile
from pvw_stream.sumstats.text.strings import MISSING, characters, flags, lengths, offsets, trimmed

Columns = dict[int, pa.Array]
Lines = Callable[[], pa.Array]  # gives a string for each line, with its end. Most blocks never need them
# What a row with too few cells is: broken; broken unless it has one cell; or a row with empty cells.
ShortRows = Literal["broken", "lone_cell", "padded"]

LISTED = 10  # broken lines kept for messages
_NULL_NUMBERS = [*MISSING, "nan"]
_NEWLINE, _SPACE, _QUOTE = b'\n "'
_MAX_PADDING_BYTES = 16 << 20  # per block: beyond it, short rows are broken ones
_PIECE_BYTES = 1 << 18
_MAX_HEADER_PATTERN = 20_000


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
        """Return the cells as they were written, so that no digit is lost."""
        return {index: self.columns[index].take(rows) for index in wanted}


@dataclass
class _TextCells(Cells):
    text: Lines  # of the rows
    layout: Layout

    def pick(self, rows: Ints, wanted: Collection[int]) -> Columns:
        return _parse(characters(self.text().take(rows)).data, self.layout, wanted, ())


def row_blocks(
    file: TextFile, layout: Layout, size: int, progress: Progress | None = None
) -> Generator[bytes]:
    """Yield the file's blocks from its first row on."""
    skip = layout.skip
    with closing(file.blocks(size, progress)) as blocks:
        for block in blocks:
            if skip:
                *skipped, block = file.standardise(block).split(b"\n", skip)
                skip -= len(skipped)
            if block:
                yield block


def _pieces(block: bytes) -> Iterator[tuple[int, NDArray[np.uint8]]]:
    """Yield the start and the bytes of pieces that stay in the processor's cache."""
    codes = np.frombuffer(block, np.uint8)
    return ((start, codes[start : start + _PIECE_BYTES]) for start in range(0, len(codes), _PIECE_BYTES))


def squeeze(block: bytes) -> bytes:
    """Return the block with one space for each run of blanks, and none at the start of a line."""
    block = block.replace(b"\t", b" ")
    bits = []
    for start, piece in _pieces(block):
        keep = piece != _SPACE
        keep[1:] |= piece[:-1] > _SPACE
        keep[0] |= start > 0 and block[start - 1] > _SPACE
        bits.append(np.packbits(keep, bitorder="little").data)
    mask = pa.Array.from_buffers(pa.bool_(), len(block), [None, pa.py_buffer(b"".join(bits))])
    kept = pa.Array.from_buffers(pa.uint8(), len(block), [None, pa.py_buffer(block)]).filter(mask)
    return bytes(kept.to_numpy().data)


def _lines(block: bytes) -> pa.Array:
    """Return the lines with their ends, without a copy."""
    ends = [np.flatnonzero(piece == _NEWLINE) + (start + 1) for start, piece in _pieces(block)]
    bounds = np.concatenate([[0], *ends], dtype=np.int32, casting="same_kind")
    return pa.StringArray.from_buffers(len(bounds) - 1, pa.py_buffer(bounds), pa.py_buffer(block))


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
            null_values=_NULL_NUMBERS,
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
    """Return a pattern for comments, lines of empty cells and repeats of the header."""
    patterns = [COMMENT, rf"""^[\s"{re.escape(layout.delimiter)}]*$"""]
    names = [re.sub(r"([ -/:-@[-`{-~])", r"\\\1", name) for name in layout.header or () if name]
    if names and sum(map(len, names)) <= _MAX_HEADER_PATTERN:
        gap = r'[\s",;|]'
        patterns.append(f"(?i:^{gap}*" + f"{gap}+".join(names) + f"{gap}*$)")
    return "|".join(patterns)


def _count_cells(lines: pa.Array, delimiter: str) -> tuple[Ints, Ints]:
    """Count the cells in each line (0 if a quote is left open), and those up to the last filled one."""
    unclosed = np.zeros(len(lines), bool)
    if (characters(lines) == _QUOTE).any():
        mark = re.escape(delimiter)
        # A quote opens a cell only at its start, and a doubled quote does not close it. A NUL, which no
        # file has, stands for each quoted cell.
        lines = pc.binary_join_element_wise(delimiter, lines, "")
        lines = pc.replace_substring_regex(lines, rf'({mark})"(?:[^"]|"")*"', "\\1\0")
        unclosed = _like(lines, rf'{mark}\x00?"')
        lines = pc.utf8_slice_codeunits(lines, 1)
    cells = pc.count_substring(lines, delimiter).to_numpy() + 1
    filled = pc.count_substring(pc.ascii_rtrim(lines, delimiter + " \t"), delimiter).to_numpy() + 1
    return np.where(unclosed, 0, cells), filled


def _mend(block: bytes, layout: Layout, short_rows: ShortRows) -> _TextCells:
    """Keep the lines that are rows, each with exactly `layout.width` cells."""
    # With runs of blanks, a space at the end of a line is padding and not an empty cell.
    lines = pc.ascii_rtrim(_lines(block), "\n " if layout.separator == BLANKS else "\n")
    line_count, delimiter = len(lines), layout.delimiter
    numbers = np.flatnonzero(~_like(lines, _not_rows(layout)))
    lines = lines.take(numbers)
    cells, filled = _count_cells(lines, delimiter)
    odd = (cells != layout.width) | (filled > layout.filled)
    if layout.separator == " " and odd.any():
        squeezed = pc.ascii_rtrim(_lines(squeeze(block)), "\n ").take(numbers)
        lines = pc.if_else(pa.array(odd), squeezed, lines)
        cells, filled = _count_cells(lines, delimiter)
    short = cells < layout.filled
    if (layout.width - cells[short]).sum() <= _MAX_PADDING_BYTES:
        if short_rows == "padded":
            short[:] = False
        elif short_rows == "lone_cell":
            short &= filled != 1
    long = (filled > layout.filled) & (
        (filled > layout.width) | ~flags(pc.ends_with(lines, delimiter + '""'))
    )
    bad = short | long | (cells == 0)
    faults = [
        (
            int(numbers[n]),
            f"{cells[n]} cells where {layout.filled} are expected" if cells[n] else "an open quote",
        )
        for n in np.flatnonzero(bad)[:LISTED]
    ]
    last_is_short = bool(len(numbers) and numbers[-1] == line_count - 1 and short[-1] and cells[-1] != 1)
    lines, cells, filled = lines.filter(pa.array(~bad)), cells[~bad], filled[~bad]
    if (cells > layout.width).any():
        lines = pc.if_else(pa.array(cells > layout.width), pc.ascii_rtrim(lines, delimiter + " \t"), lines)
        cells = np.where(cells > layout.width, filled, cells)
    text = pc.binary_join_element_wise(lines, pc.binary_repeat(delimiter, layout.width - cells), "\n", "")
    return _TextCells(
        columns={},
        lines=numbers[~bad],
        line_count=line_count,
        text=lambda: text,
        layout=layout,
        ragged=int(bad.sum()),
        faults=faults,
        last_is_short=last_is_short,
    )


def _ends_as_usual(lines: Lines, layout: Layout) -> bool:
    """Return whether every line ends in as many separators as the first rows do.

    If not, cells may have shifted.
    """
    spare = layout.width - layout.filled
    if spare:
        return bool(flags(pc.ends_with(lines(), layout.delimiter * spare + "\n")).all())
    return layout.separator != BLANKS or not flags(pc.ends_with(lines(), " \n")).any()


def _has_other_lines(block: bytes, lines: Lines, columns: Columns, layout: Layout) -> bool:
    """Return whether a line of the right width is a comment, a repeated header or only empty cells."""
    if numbers := [column for column in columns.values() if column.type == pa.float64()]:
        suspects = flags(numbers[0].is_null())
    else:
        index = max(columns)
        name = layout.header[index].lower() if layout.header else ""
        cells = trimmed(columns[index])
        suspects = lengths(cells) == 0
        if name:
            suspects |= flags(pc.equal(pc.utf8_lower(cells), name))
    if b"#" in block:
        marks = np.flatnonzero(characters(lines()) == ord("#"))
        suspects[np.searchsorted(offsets(lines()), marks, "right") - 1] = True
    return bool(suspects.any() and _like(lines().filter(pa.array(suspects)), _not_rows(layout)).any())


def split_block(
    block: bytes, layout: Layout, texts: Collection[int], numbers: Collection[int], short_rows: ShortRows
) -> Cells:
    """Return the columns `texts` as strings, and `numbers` as doubles if they all are, else as strings."""
    if layout.separator == BLANKS:
        block = squeeze(block)
    lines = cache(partial(_lines, block))
    count = sum(int(np.count_nonzero(piece == _NEWLINE)) for _, piece in _pieces(block))
    # An open quote swallows the next line, which the count of rows shows, unless it is on the last.
    closed = b'"' not in block or _count_cells(lines()[-1:], layout.delimiter)[0][0]
    if count and closed and _ends_as_usual(lines, layout):
        with suppress(pa.ArrowInvalid):
            columns = _parse_somehow(block, layout, texts, numbers)
            row_per_line = all(len(column) == count for column in columns.values())
            if row_per_line and not _has_other_lines(block, lines, columns, layout):
                return _TextCells(columns, np.arange(count), count, lines, layout)
    cells = _mend(block, layout, short_rows)
    cells.columns = _parse_somehow(characters(cells.text()).data, layout, texts, numbers)
    return cells
