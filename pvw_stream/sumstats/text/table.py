"""Any other table (ids, groups, weights, manifests), read as forgivingly as a study but left as text."""

import os
from collections.abc import Collection, Generator, Sequence
from contextlib import closing
from dataclasses import replace

import pyarrow as pa

from pvw_stream.errors import InputError
from pvw_stream.runtime.chunks import Ints
from pvw_stream.sumstats.text.headers import ID_NAMES, header_key
from pvw_stream.sumstats.text.numbers import to_floats
from pvw_stream.sumstats.text.sources import Source, TextSource, first_cells, open_source
from pvw_stream.sumstats.text.strings import as_text, lengths, nulled, present_text

__all__ = ["ID_NAMES", "Table", "open_table", "to_floats"]


class Table:
    def __init__(self, source: Source) -> None:
        self._source = source
        source.short_rows = "padded"
        self.name = source.name
        self.header = [name.lstrip("#").strip() for name in source.header] or None
        self.width = len(source.header)
        self._first, self.has_whole_lines = 0, False
        if isinstance(source, TextSource):
            self.width = source.layout.filled
            if source.layout.row_names and self.header:
                self._first, self.width, self.header = 1, self.width - 1, self.header[1:]
        self.decimal_comma = source.decimal_comma

    def ignore_quotes(self) -> None:
        """Read on past a quote that is left open, if tabs part the cells and so need no quoting."""
        if isinstance(self._source, TextSource) and self._source.layout.separator == "\t":
            self._source.drops_quotes = True

    def keep_lines_whole(self) -> None:
        """Make each line of a text file one cell, without its quotes."""
        if isinstance(self._source, TextSource):
            layout = self._source.layout
            unused = "\t" if layout.separator == "|" else "|"
            self._source.layout = replace(layout, separator=unused, width=1, filled=1)
            self._source.drops_quotes, self.width, self.has_whole_lines = True, 1, True

    def first_cells(self, *positions: int) -> list[pa.Array]:
        """Return some columns of the first rows as text or null, without any line that is broken."""
        found = first_cells(self._source, [self._first + position for position in positions])
        return [present_text(found[self._first + position]) for position in positions]

    def find(self, names: Collection[str]) -> list[int]:
        """Return the columns with one of these names, whatever their case and punctuation."""
        keys = set(map(header_key, names))
        return [index for index, name in enumerate(self.header or []) if header_key(name) in keys]

    def named(self, name: str) -> list[int]:
        """Return the columns of exactly this name or, failing that, those that `find` takes for it."""
        return [index for index, other in enumerate(self.header or []) if other == name] or self.find([name])

    @property
    def notices(self) -> list[str]:
        """Return what was assumed about the file's form, complete once the batches are exhausted."""
        return self._source.notices()

    def batches(self) -> Generator[pa.RecordBatch]:
        """Yield trimmed strings, null for an empty cell, in columns named by their position from "0"."""
        with closing(self.numbered_batches()) as batches:
            for batch, _ in batches:
                yield batch

    def numbered_batches(self, only: Sequence[int] | None = None) -> Generator[tuple[pa.RecordBatch, Ints]]:
        """Yield each of the `batches`, or `only` some of its columns, with its rows' line numbers."""
        positions = range(self.width) if only is None else only
        with closing(self.selected(positions)) as blocks:
            for cells, lines in blocks:
                columns = [nulled(text, lengths(text) == 0) for text in map(as_text, cells)]
                yield pa.record_batch(columns, list(map(str, positions))), lines

    def selected(self, positions: Sequence[int]) -> Generator[tuple[list[pa.Array], Ints]]:
        """Yield some columns as they are stored, which in Parquet may be numbers, and the line numbers."""
        wanted = [self._first + position for position in positions]
        number = self._source.first_number
        with closing(self._source.blocks(wanted)) as blocks:
            for block in blocks:
                cells = self._source.cells(block, wanted, ())
                if cells.faults:
                    line, cause = cells.faults[0]
                    raise InputError(f"{self.name}, line {number + line:,}: {cause}.")
                if len(cells.lines):
                    yield [cells.columns[index] for index in wanted], cells.lines + number
                number += cells.line_count


def open_table(
    source: str | os.PathLike[str] | pa.Table, *, header: bool | None = None, known: Collection[str] = ()
) -> Table:
    """Open a table. With `header=None` it has a header if a cell near the top is one of the `known` names."""
    keys = {header_key(name) for name in known} - {""}
    return Table(open_source(source, lambda name: len(name) < 200 and header_key(name) in keys, header))
