"""Read the Parquet tables of a result, chunk by chunk."""

import threading
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from pvw_stream.errors import ResultError
from pvw_stream.genome import coordinates
from pvw_stream.runtime.arrow_tables import numbers, whole
from pvw_stream.runtime.chunks import Floats, Ints
from pvw_stream.schemas import prior_table, table_path
from pvw_stream.store.z_scores import CurrentZ, PriorZ, ReadColumn

_CODED = ("chrom", "effect_allele", "other_allele", "match", "level")  # text with few values


class Tables:
    """The tables of a result, whole or as far as it is built. Any thread may call any method."""

    def __init__(self, folder: Path, opener: Callable[[str], pa.OSFile]) -> None:
        self.folder = folder
        self._opener = opener
        self._files: dict[str, pa.OSFile] = {}
        self._metadata: dict[str, pq.FileMetaData] = {}
        self._lock = threading.RLock()
        self._closed = False
        self.spread_look_ups = False  # whether reading some rows decodes their columns on several threads

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        # A file closes when its last reader lets go of it, so a thread that still reads comes to no harm.
        self._closed = True
        self._files.clear()

    def file(self, path: str) -> pa.OSFile:
        with self._lock:
            if self._closed:
                raise ResultError(f"The result in {self.folder} has been closed.")
            if path not in self._files:
                self._files[path] = self._opener(path)
            return self._files[path]

    def damaged(self, path: str, cause: str) -> ResultError:
        return ResultError(
            f"The result in {self.folder} is damaged: {path} {cause}. "
            "Restore it from a copy, or make it again with `pvw run --force`."
        )

    def metadata(self, table: str) -> pq.FileMetaData:
        with self._lock:
            if table not in self._metadata:
                self._metadata[table] = pq.read_metadata(self.file(table_path(table)))
            return self._metadata[table]

    def read(
        self,
        table: str,
        index: int,
        columns: Sequence[str] | None = None,
        *,
        coded: bool = False,
        rows: Ints | None = None,
    ) -> pa.Table:
        """Read row group `index`, or some `rows` of it. Repetitive text is read faster `coded`."""
        metadata = self.metadata(table)
        source = pq.ParquetFile(
            self.file(table_path(table)),
            metadata=metadata,
            read_dictionary=[name for name in metadata.schema.names if name in _CODED] if coded else None,
            page_checksum_verification=True,
            pre_buffer=False,
        )
        try:
            if rows is None:
                return source.read_row_group(index, columns, use_threads=False)
            # Parquet is decoded from the start of a row group, but need not be decoded to its end.
            batches = source.iter_batches(
                int(rows.max(initial=0)) + 1, [index], columns, self.spread_look_ups
            )
            return pa.Table.from_batches([next(batches)]).take(rows)
        except (OSError, pa.ArrowInvalid) as error:
            raise self.damaged(table_path(table), f"cannot be read ({error})") from error

    def pieces(self, table: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        return (self.read(table, index, columns) for index in range(self.metadata(table).num_row_groups))

    def schema(self, table: str) -> pa.Schema:
        return self.metadata(table).schema.to_arrow_schema()

    def column(self, table: str, index: int, name: str) -> Floats:
        """Read one column of numbers in row group `index`, with NaN for null."""
        return numbers(self.read(table, index, [name])[name])

    def _reader(self, table: str, index: int, rows: Ints | None) -> ReadColumn:
        return lambda name: self.read(table, index, [name], coded=True, rows=rows)[name]

    def current(self, index: int, rows: Ints | None = None) -> CurrentZ:
        """Return the current study's z-scores in a chunk, or in some `rows` of it."""
        return CurrentZ(self._reader("joined", index, rows))

    def prior(
        self,
        index: int,
        number: int = 0,
        rows: Ints | None = None,
        *,
        overlap: float | None = None,
        keep_zeros: bool = False,
    ) -> PriorZ:
        """Return the z-scores of a prior, counted from 0, in a chunk or in some `rows` of it."""
        read = self._reader(prior_table(number), index, rows)
        return PriorZ(read, self.current(index, rows), overlap, keep_zeros=keep_zeros)

    def by_chunk(self, rows: Ints) -> Iterator[tuple[int, Ints]]:
        """Yield the chunks of some ascending rows, with their places in each. No rows give the first."""
        chunk, place = np.divmod(rows, self.chunk_rows)
        starts = np.flatnonzero(np.diff(chunk)) + 1
        return zip(
            chunk[np.append(0, starts)].tolist() if len(rows) else [0], np.split(place, starts), strict=True
        )

    def take(self, table: str, rows: Ints, columns: Sequence[str] | None = None) -> pa.Table:
        """Read some rows, in any order, of a table that has a row for each variant."""
        order = np.argsort(rows, kind="stable")
        schema = self.schema(table)
        schema = schema if columns is None else pa.schema(map(schema.field, columns))
        by_chunk = self.by_chunk(rows[order])
        pieces = (self.read(table, index, columns, coded=True, rows=some) for index, some in by_chunk)
        return pa.concat_tables(piece.cast(schema) for piece in pieces).take(np.argsort(order))

    def coordinates_of(self, rows: Ints) -> Ints:
        """Return the coordinates of some ascending rows."""
        return np.concatenate([self.coordinates(index)[some] for index, some in self.by_chunk(rows)])

    def small_table(self, table: str) -> pa.Table:
        """Read all of a table whose size does not follow the number of variants."""
        return pa.concat_tables(
            list(self.pieces(table)) or [self.schema(table).empty_table()]
        ).combine_chunks()

    @property
    def rows(self) -> int:
        return int(self.metadata("joined").num_rows)

    @property
    def chunk_count(self) -> int:
        return int(self.metadata("joined").num_row_groups)

    @cached_property
    def chunk_rows(self) -> int:
        return int(self.metadata("joined").row_group(0).num_rows)

    def span(self, index: int) -> tuple[int, int]:
        """Return the first row of a chunk, and the row after its last."""
        return index * self.chunk_rows, min((index + 1) * self.chunk_rows, self.rows)

    @cached_property
    def chromosomes(self) -> pa.Table:
        return self.small_table("chromosomes")

    @cached_property
    def chromosome_names(self) -> pa.Array:
        """Return the names, indexed by the chromosome numbers in `coordinates`."""
        return whole(self.chromosomes["chrom"])

    @cached_property
    def _chromosome_ends(self) -> NDArray[Any]:
        return np.cumsum(numbers(self.chromosomes["num_variants"]))

    def chromosome_numbers(self, index: int) -> Ints:
        start, stop = self.span(index)
        ends = self._chromosome_ends
        sizes = np.diff(np.clip(ends, start, stop), prepend=start, append=stop)
        return np.repeat(np.append(np.arange(len(ends)), coordinates.NO_CHROMOSOME), sizes)

    def coordinates(self, index: int) -> Ints:
        """Return the coordinate of each variant in a chunk, ascending."""
        position = numbers(self.read("joined", index, ["pos"])["pos"], missing=0)
        start, stop = self.span(index)
        first, last = np.searchsorted(self._chromosome_ends, [start, stop - 1], side="right")
        if first == last < len(self._chromosome_ends):
            return coordinates.coordinate_of(first, position)
        return coordinates.coordinate_of(self.chromosome_numbers(index), position)

    def last_coordinate(self, index: int) -> int:
        """Return `coordinates(index)[-1]`, for less work."""
        ends = self._chromosome_ends
        number = int(np.searchsorted(ends, self.span(index)[1]))
        position: int = self.read("joined", index, ["pos"])["pos"][-1].as_py() or 0
        if number == len(ends):
            number = coordinates.NO_CHROMOSOME
        return (number << coordinates.POSITION_BITS) | position
