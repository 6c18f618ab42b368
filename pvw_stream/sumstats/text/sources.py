"""Text files, Parquet files and tables in memory behind one interface: a header and blocks of cells."""

import os
from abc import ABC, abstractmethod
from collections.abc import Collection, Generator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.errors import InputError, OptionError
from pvw_stream.sumstats.limits import MAX_COLUMNS
from pvw_stream.sumstats.text.cells import Cells, ShortRows, row_blocks, split_block
from pvw_stream.sumstats.text.files import InputFile, reading
from pvw_stream.sumstats.text.layout import SEPARATORS, Recogniser, find_layout
from pvw_stream.sumstats.text.streams import Progress, TextFile
from pvw_stream.sumstats.text.workbook import is_workbook, sheet_as_text

_HEAD_BYTES = 1 << 18
_HEAD_ROWS = 1 << 12
_HEAD_BLOCKS, _ENOUGH_ROWS = 4, 500  # the first block may be mostly comments
_BATCH_ROWS = 1 << 16
_BATCH_BYTES = 8 << 20


@dataclass(frozen=True)
class Form:
    compression: str | None = None
    encoding: str | None = None
    separator: str | None = None


class Source(ABC):
    """A header and blocks of cells. `blocks` is read on one thread; `cells` may run on many."""

    name: str
    header: list[str]
    size: int | None = None
    path: Path | None = None
    preamble: tuple[str, ...] = ()
    decimal_comma = False
    headerless = False  # `header` holds the columns' numbers
    unit = "row"
    first_number = 1  # of the first row, in `unit`s
    short_rows: ShortRows = "broken"

    @abstractmethod
    def blocks(
        self, wanted: Collection[int], progress: Progress | None = None, *, small: bool = False
    ) -> Generator[Any]:
        """Yield raw blocks that hold at least the `wanted` columns."""

    @abstractmethod
    def cells(self, block: Any, texts: Collection[int], numbers: Collection[int]) -> Cells: ...

    @abstractmethod
    def form(self) -> Form: ...

    def ends_in_mid_line(self) -> bool:
        return False

    def notices(self) -> list[str]:
        return []


class TextSource(Source):
    unit = "line"
    drops_quotes = False

    def __init__(self, file: InputFile, known: Recogniser, header: bool | None) -> None:
        self.file = TextFile(file)
        self.layout = find_layout(self.file, known, header)
        self.name, self.size, self.path = file.name, file.size, file.path
        self.header = self.layout.header or []
        self.preamble, self.decimal_comma = self.layout.preamble, self.layout.decimal_comma
        self.first_number = self.layout.skip + 1

    def number_columns(self) -> None:
        self.header, self.headerless = [str(n + 1) for n in range(self.layout.filled)], True

    def blocks(
        self, wanted: Collection[int], progress: Progress | None = None, *, small: bool = False
    ) -> Generator[bytes]:
        return row_blocks(self.file, self.layout, _HEAD_BYTES if small else self.layout.block_bytes, progress)

    def cells(self, block: bytes, texts: Collection[int], numbers: Collection[int]) -> Cells:
        with reading(self.name):
            block = self.file.standardise(block)
            if self.drops_quotes:
                block = block.replace(b'"', b"")
            return split_block(block, self.layout, texts, numbers, self.short_rows)

    def form(self) -> Form:
        separator = SEPARATORS[self.layout.separator]
        return Form(self.file.compression, self.file.encoding, separator)

    def ends_in_mid_line(self) -> bool:
        return self.file.ends_in_mid_line

    def notices(self) -> list[str]:
        notices = []
        if self.layout.row_names:
            notices.append("Rows have one cell more than the header; the first is taken as an R row name.")
        if self.file.encoding == "windows-1252":
            notices.append("The text is not UTF-8; it was read as Windows-1252.")
        return notices


class DerivedSource(Source):
    """The rows of another source, under a header with columns that are worked out from its own."""

    def __init__(self, inner: Source, header: list[str]) -> None:
        self.inner, self.header = inner, header
        self.name, self.size, self.path, self.preamble = inner.name, inner.size, inner.path, inner.preamble
        self.unit, self.first_number = inner.unit, inner.first_number
        self.decimal_comma, self.headerless = inner.decimal_comma, inner.headerless

    @abstractmethod
    def stored(self, wanted: Collection[int]) -> set[int]:
        """Return the inner source's columns from which the `wanted` ones come."""

    def blocks(
        self, wanted: Collection[int], progress: Progress | None = None, *, small: bool = False
    ) -> Generator[tuple[Any, Collection[int]]]:
        with closing(self.inner.blocks(self.stored(wanted), progress, small=small)) as blocks:
            for block in blocks:
                yield block, wanted

    def form(self) -> Form:
        return self.inner.form()

    def ends_in_mid_line(self) -> bool:
        return self.inner.ends_in_mid_line()

    def notices(self) -> list[str]:
        return self.inner.notices()


class _ArrowSource(Source):
    """A source whose blocks are {column number: array}."""

    def cells(self, block: dict[int, pa.Array], texts: Collection[int], numbers: Collection[int]) -> Cells:
        rows = len(next(iter(block.values())))
        return Cells({index: self._simple(index, block[index]) for index in block}, np.arange(rows), rows)

    def _simple(self, index: int, column: pa.Array) -> pa.Array:
        """Return a column as numbers or plain strings."""
        try:
            if isinstance(column, pa.ChunkedArray):
                column = column.combine_chunks()
            if pa.types.is_dictionary(column.type):
                column = self._simple(index, column.dictionary).take(column.indices)
            if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
                return column
            if column.type in (pa.list_(pa.string()), pa.large_list(pa.large_string())):  # Hail's alleles
                listed = pc.binary_join(column.cast(pa.list_(pa.string())), ",")
                column = pc.binary_join_element_wise("[", listed, "]", "")
            column = column.cast(pa.string())
            column.validate(full=True)
        except pa.ArrowException:
            raise InputError(
                f"{self.name}: column {self.header[index]} ({column.type}) holds neither text nor numbers."
            ) from None
        return column

    def form(self) -> Form:
        return Form("parquet" if self.size else None)


def _batch_rows(rows: int, size: int, small: bool) -> int:
    return max(1, min(_HEAD_ROWS if small else _BATCH_ROWS, _BATCH_BYTES * rows // max(size, 1)))


class ParquetSource(_ArrowSource):
    size: int

    def __init__(self, file: InputFile) -> None:
        self._file, self.name, self.size, self.path = file, file.name, file.size, file.path
        with reading(self.name), file.open() as stream:
            self.header = self._open(stream).schema_arrow.names
        if len(set(self.header)) < len(self.header):
            raise InputError(f"{self.name} has two columns of the same name.")

    @staticmethod
    def _open(file: Any) -> Any:
        from pyarrow import parquet

        return parquet.ParquetFile(
            file, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True
        )

    def blocks(
        self, wanted: Collection[int], progress: Progress | None = None, *, small: bool = False
    ) -> Generator[dict[int, pa.Array]]:
        names = {index: self.header[index] for index in wanted}
        with reading(self.name), self._file.open() as file:
            reader = self._open(file)
            total, rows, done = reader.metadata.num_rows, 0, 0
            for group in range(reader.num_row_groups):
                about = reader.metadata.row_group(group)
                step = _batch_rows(about.num_rows, about.total_byte_size, small)
                for batch in reader.iter_batches(step, [group], list(names.values()), use_threads=False):
                    rows += len(batch)
                    if progress:
                        progress(self.size * rows // max(total, rows) - done)
                        done = self.size * rows // max(total, rows)
                    yield {index: batch.column(name) for index, name in names.items()}
            if rows != total:
                raise EOFError(f"{rows:,} of {total:,} rows were found")


class MemorySource(_ArrowSource):
    """An Arrow table or batch, or a pandas or polars frame."""

    name = "<table>"

    def __init__(self, table: Any) -> None:
        self._series: list[Any] | None = None
        if hasattr(table, "iloc") and hasattr(table, "columns"):
            levels = [name for name in table.index.names if name is not None and name not in table.columns]
            self.header = [str(name) for name in (*levels, *table.columns)]
            self._series = [table.index.get_level_values(name) for name in levels]
            self._series += [series for _, series in table.items()]
        elif hasattr(table, "__arrow_c_stream__") and hasattr(table, "columns"):
            self._table = pa.table(table)
            self.header = self._table.column_names
        else:
            raise OptionError(
                f"A study is a path, an Arrow table or a data frame, not {type(table).__name__}."
            )

    def _column(self, index: int) -> Any:
        if self._series is None:
            return self._table.column(index)
        try:
            return pa.array(self._series[index], from_pandas=True)
        except (pa.ArrowException, OverflowError):  # mixed types, such as chromosomes 1 and "X"
            return pa.array(self._series[index].astype(str), from_pandas=True)

    def blocks(
        self, wanted: Collection[int], progress: Progress | None = None, *, small: bool = False
    ) -> Generator[dict[int, pa.Array]]:
        columns = {index: self._column(index) for index in wanted}
        rows = len(next(iter(columns.values())))
        step = _batch_rows(rows, sum(column.nbytes for column in columns.values()), small)
        for start in range(0, rows, step):
            yield {index: column.slice(start, step) for index, column in columns.items()}


def is_parquet(file: InputFile | str | os.PathLike[str]) -> bool:
    file = file if isinstance(file, InputFile) else InputFile(file)
    with reading(file.name), file.open() as stream:
        start = stream.read(5)
    return start[:4] == b"PAR1" and start[4:] not in b"\t ,;"


def open_source(source: Any, known: Recogniser, header: bool | None) -> Source:
    opened: Source
    if isinstance(source, str | os.PathLike):
        source = InputFile(source)
    if not isinstance(source, InputFile):
        opened = MemorySource(source)
    elif is_parquet(source):
        opened = ParquetSource(source)
    elif is_workbook(source):
        opened = TextSource(sheet_as_text(source, known, None, None, None)[0], known, header)
    else:
        opened = TextSource(source, known, header)
    if len(opened.header) > MAX_COLUMNS:
        raise InputError(f"{opened.name} has more than the limit of {MAX_COLUMNS:,} columns.")
    return opened


def first_cells(source: Source, wanted: Collection[int]) -> dict[int, pa.Array]:
    """Return the `wanted` columns of the first few thousand rows, as written."""
    found: list[Cells] = []
    with closing(source.blocks(wanted, small=True)) as blocks:
        for block in islice(blocks, _HEAD_BLOCKS):
            found.append(source.cells(block, wanted, ()))
            if sum(len(cells.lines) for cells in found) >= _ENOUGH_ROWS:
                break
    if not found:
        return {index: pa.array([], pa.string()) for index in wanted}
    return {index: pa.concat_arrays([cells.columns[index] for cells in found]) for index in wanted}
