"""Read one version of a result, chunk by chunk, even while a writer replaces it."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pvw_stream import genome
from pvw_stream.errors import ResultError
from pvw_stream.runtime.arrow_tables import numbers, whole
from pvw_stream.runtime.chunks import Ints
from pvw_stream.store import checksums
from pvw_stream.store import folder as protocol
from pvw_stream.store.schemas import SUMMARY, table_path

# A result smaller than this is checked in full on opening. In a larger one, each page is checked when read.
_CHECK_IN_FULL = 32 << 20


class Stored:
    """The tables of one result. Every method is safe to call from any thread."""

    def __init__(self, folder: Path, summary: dict[str, Any], opener: Callable[[str], pa.OSFile]) -> None:
        self.folder, self.summary = folder, summary
        self._opener = opener
        self._files: dict[str, pa.OSFile] = {}
        self._metadata: dict[str, pq.FileMetaData] = {}
        self._lock = threading.RLock()
        self._closed = False
        self.just_written: set[str] = set()  # tables whose checksums there is no call to check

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
        self, table: str, index: int, columns: Sequence[str] | None = None, coded: Sequence[str] = ()
    ) -> pa.Table:
        """Row group `index`. The `coded` text columns come as dictionaries, which is faster."""
        source = pq.ParquetFile(
            self.file(table_path(table)),
            metadata=self.metadata(table),
            read_dictionary=coded,
            page_checksum_verification=table not in self.just_written,
            pre_buffer=False,
        )
        try:
            return source.read_row_group(index, columns, use_threads=False)
        except (OSError, pa.ArrowInvalid) as error:
            raise self.damaged(table_path(table), f"cannot be read ({error})") from error

    def pieces(self, table: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        return (self.read(table, index, columns) for index in range(self.metadata(table).num_row_groups))

    def schema(self, table: str) -> pa.Schema:
        return self.metadata(table).schema.to_arrow_schema()

    def small_table(self, table: str) -> pa.Table:
        """All of a table whose size does not follow the number of variants."""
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
        """The first row of a chunk, and the row after its last."""
        return index * self.chunk_rows, min((index + 1) * self.chunk_rows, self.rows)

    @cached_property
    def chromosomes(self) -> pa.Table:
        return self.small_table("chromosomes")

    @cached_property
    def chromosome_names(self) -> pa.Array:
        """Indexed by the chromosome numbers in `places`."""
        return whole(self.chromosomes["chrom"])

    def chromosome_numbers(self, index: int) -> Ints:
        start, stop = self.span(index)
        ends = numbers(self.chromosomes["first_row"]) + numbers(self.chromosomes["num_variants"])
        sizes = np.diff(np.clip(ends, start, stop), prepend=start, append=stop)
        return np.repeat(np.append(np.arange(len(ends)), genome.NO_CHROMOSOME), sizes)

    def places(self, index: int) -> Ints:
        """The place of each variant in a chunk, ascending."""
        position = numbers(self.read("joined", index, ["pos"])["pos"], missing=0)
        return genome.place_of(self.chromosome_numbers(index), position)

    def verify(self, paths: Sequence[str]) -> None:
        """Check every byte of the listed files against summary.json."""
        for path in paths:
            try:
                file = self._files.get(path) or self._opener(path)
            except FileNotFoundError:
                raise self.damaged(path, "is missing") from None
            if checksums.crc_of(file.fileno()) != self.summary["files"][path]["crc32"]:
                raise self.damaged(path, "fails its checksum")

    @property
    def data_files(self) -> list[str]:
        """The tables and arrays. The files at the top are for people, who may edit or remove them."""
        return [path for path in self.summary["files"] if "/" in path]


def _check(stored: Stored) -> None:
    if stored.summary.get("crc32") != checksums.summary_crc(stored.summary):
        raise stored.damaged(SUMMARY, "fails its checksum")
    listed = stored.summary["files"]
    for path in stored.data_files:
        table = path.endswith(".parquet")
        try:
            size = stored.file(path).size() if table else protocol.visit(stored.folder, path, os.stat).st_size
        except FileNotFoundError:
            raise stored.damaged(path, "is missing") from None
        except OSError as error:
            raise ResultError(f"Cannot read {stored.folder / path}: {error}.") from None
        if size != listed[path]["size"]:
            raise stored.damaged(path, f"has {size:,} bytes instead of {listed[path]['size']:,}")
        if table and checksums.footer_crc_of(stored.file(path).fileno()) != listed[path]["footer_crc32"]:
            raise stored.damaged(path, "fails its checksum")
    if sum(listed[path]["size"] for path in stored.data_files) < _CHECK_IN_FULL:
        stored.verify(stored.data_files)


def open_stored(folder: Path) -> Stored:
    """Open every table of the result now, so that a later change to the folder does not reach this reader."""
    summary = protocol.read_summary(folder)
    protocol.clear_leftovers(folder)
    while True:
        stored = Stored(
            folder, summary, lambda name: protocol.visit(folder, name, lambda p: pa.OSFile(os.fspath(p)))
        )
        failure = None
        try:
            _check(stored)
        except ResultError as error:
            failure = error
        summary = protocol.read_summary(folder)
        if summary == stored.summary and failure is None:
            return stored
        stored.close()
        if summary == stored.summary and failure is not None:
            raise failure
