"""Read one version of a result, chunk by chunk, even while a writer replaces it."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path

import pyarrow as pa

from pvw_stream.config.options import Options
from pvw_stream.config.summary import Document, Summary, from_document, stored_options
from pvw_stream.errors import ResultError
from pvw_stream.genome.coordinates import with_stored_names
from pvw_stream.reference.genes import Genes
from pvw_stream.schemas import GENES, SUMMARY
from pvw_stream.store import checksums
from pvw_stream.store import folder as protocol
from pvw_stream.store.checksums import FileEntry, listed_files
from pvw_stream.store.tables import Tables
from pvw_stream.store.variants_view import VariantsView

# A result smaller than this is checked in full on opening. In a larger one, each page is checked when read.
_CHECK_IN_FULL = 32 << 20


class Stored(Tables):
    """A whole result: its tables and its summary."""

    def __init__(self, folder: Path, document: Document, opener: Callable[[str], pa.OSFile]) -> None:
        super().__init__(folder, opener)
        self.document = document
        self._verified: set[str] = set()

    @cached_property
    def summary(self) -> Summary:
        return from_document(self.document)

    @cached_property
    def options(self) -> Options:
        """Return `summary.options` without loading the rest of the summary."""
        return stored_options(self.document)

    @property
    def format_version(self) -> int:
        return int(self.document["format_version"])

    @cached_property
    def files(self) -> Mapping[str, FileEntry]:
        return listed_files(self.document)

    @cached_property
    def table_names(self) -> set[str]:
        return {Path(path).stem for path in self.files if path.endswith(".parquet")}

    def is_as_written(self, table: str) -> bool:
        """Return whether a table is the folder's own file, and not one made for an older format."""
        return table in self.table_names

    @cached_property
    def variants(self) -> VariantsView:
        return VariantsView.of(self, self.options)

    @cached_property
    def genes(self) -> Genes:
        table = self.small_table("genes") if self.options.loci.genes else GENES.empty_table()
        return Genes(with_stored_names(table, self.chromosome_names))

    def verify(self, paths: Sequence[str]) -> None:
        """Check every byte of the listed files against summary.json."""
        for path in paths:
            try:
                file = self._files.get(path) or self._opener(path)
            except FileNotFoundError:
                raise self.damaged(path, "is missing") from None
            if checksums.crc_of(file.fileno()) != self.files[path].crc32:
                raise self.damaged(path, "fails its checksum")

    def verify_once(self, path: str) -> None:
        if path not in self._verified:
            self.verify([path])
            self._verified.add(path)

    @property
    def data_files(self) -> list[str]:
        """Return the tables and arrays. The files at the top are for people, who may edit or remove them."""
        return [path for path in self.files if "/" in path]


def _size_of(stored: Stored, path: str) -> int:
    """Return a file's size. The arrays have thousands of files, so the usual path is tried first."""
    with suppress(OSError):
        size = os.stat(f"{stored.folder}/{path}").st_size
        if size == stored.files[path].size:
            return size
    return protocol.visit(stored.folder, path, os.stat).st_size


def _check(stored: Stored) -> None:
    if stored.document.get("crc32") != checksums.summary_crc(stored.document):
        raise stored.damaged(SUMMARY, "fails its checksum")
    listed = stored.files
    for path in stored.data_files:
        table = path.endswith(".parquet")
        try:
            size = stored.file(path).size() if table else _size_of(stored, path)
        except FileNotFoundError:
            raise stored.damaged(path, "is missing") from None
        except OSError as error:
            raise ResultError(f"Cannot read {stored.folder / path}: {error}.") from None
        if size != listed[path].size:
            raise stored.damaged(path, f"has {size:,} bytes instead of {listed[path].size:,}")
        if table and checksums.footer_crc_of(stored.file(path).fileno()) != listed[path].footer_crc32:
            raise stored.damaged(path, "fails its checksum")
    if sum(listed[path].size for path in stored.data_files) < _CHECK_IN_FULL:
        stored.verify(stored.data_files)


def _open_committed(folder: Path, name: str) -> pa.OSFile:
    return protocol.visit(folder, name, lambda path: pa.OSFile(os.fspath(path)))


def open_as_written(folder: Path) -> Stored:
    """Open a result in the format that it was written in. Readers call `query.formats.open_result` instead.

    Every table is opened now, so that a later change to the folder does not reach this reader.
    """
    document = protocol.read_summary(folder)
    protocol.clear_leftovers(folder)
    while True:
        stored = Stored(folder, document, partial(_open_committed, folder))
        failure = None
        try:
            _check(stored)
        except ResultError as error:
            failure = error
        document = protocol.read_summary(folder)
        if document == stored.document and failure is None:
            return stored
        stored.close()
        if document == stored.document and failure is not None:
            raise failure
