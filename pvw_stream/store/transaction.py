"""One change to a result folder: new files are built aside, then replace the old result as a whole."""

import json
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pyarrow as pa

from pvw_stream.config.summary import Document, Summary, to_document
from pvw_stream.errors import FormatTooNewError, ResultError
from pvw_stream.files import folder_if_used, write_failure
from pvw_stream.runtime import chunks, system
from pvw_stream.runtime.chunks import ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.schemas import ARRAYS, GROUPS, ID_INDEX, SUMMARY, table_path
from pvw_stream.store import folder as protocol
from pvw_stream.store.checksums import FileEntry, describe_file, listed_files, sealed
from pvw_stream.store.encodings import open_parquet
from pvw_stream.store.stored import Stored
from pvw_stream.store.tables import Tables
from pvw_stream.store.text import write_for_people

_SYNCS_AT_ONCE = 16
_LOG = re.compile(r"(^|[._-])logs?($|[._-])|\.(std)?(out|err)$", re.IGNORECASE)
_SURE_SIGNS = ("tables/views.sql", table_path("tested"), f"{ARRAYS}/weight/zarr.json")  # of a pvw result
_OWN_TABLE = re.compile(r"tables/([a-z_]+|prior_[0-9]+)\.parquet|tables/views\.sql")
# Files that only some results have, and a text near the start of pvw's own.
_BEGINNINGS = {
    r"groups\.tsv": "\t".join(GROUPS.names),
    r"regions_.*\.tsv": "num_variants\tp_own\tfdr",
    r"report\.html": "pvw report</title>",
}
_HEAD_BYTES = 4096


def _open_built(folder: Path, name: str) -> pa.OSFile:
    return pa.OSFile(os.fspath(folder / protocol.BUILD / name))


def _files_and_links(folder: Path) -> list[Path]:
    files = [Path(top, name) for top, _, names in os.walk(folder) for name in names]
    return files + [path for path in folder.rglob("*") if path.is_symlink() and path.is_dir()]


@dataclass(frozen=True)
class Draft:
    """A result as far as it is built, which another process can open too."""

    folder: Path
    document: Document

    def open(self) -> Stored:
        return Stored(self.folder, self.document, partial(_open_built, self.folder))


class Transaction:
    def __init__(self, folder: Path, old: Document | None, remains: Collection[str] = ()) -> None:
        """Begin to replace an `old` result, or the `remains` of one that has lost its summary."""
        self._folder = folder
        self._build = folder / protocol.BUILD
        self._old_files = listed_files(old) if old else {}
        self._remains = remains
        self._carried: dict[str, FileEntry] = {}
        self._sealed: dict[str, FileEntry] = {}
        self.tables = Tables(folder, partial(_open_built, folder))  # as far as they are built
        (self._build / "tables").mkdir(parents=True)

    def draft(self, summary: Summary) -> Draft:
        return Draft(self._folder, to_document(summary))

    def path(self, name: str) -> Path:
        """Return where to write the file or folder `name`."""
        return self._build / name

    def protect(self, inputs: Iterable[str]) -> None:
        """Refuse to go on if an input is one of the old result's own files, which the new one replaces."""
        own = {self._folder.resolve() / name for name in (*self._old_files, *self._remains)}
        for path in inputs:
            if Path(path).resolve() in own:
                raise ResultError(
                    f"{path} is part of the result that would be replaced. Copy it elsewhere first."
                )

    def carry(self, *prefixes: str) -> None:
        """Keep the old result's files whose names start with one of `prefixes`."""
        for name, entry in self._old_files.items():
            if name.startswith(prefixes) and ("/" in name or (self._folder / name).exists()):
                system.link_or_copy(self._folder / name, self._build / name)
                self._carried[name] = entry

    @contextmanager
    def table_writer(
        self, name: str, schema: pa.Schema | None = None
    ) -> Iterator[Callable[[pa.Table], None]]:
        """Yield a function that writes a row group. With no `schema` and no table, no file is made."""
        path = self.path(table_path(name))
        with ExitStack() as stack:
            writer = stack.enter_context(open_parquet(path, schema)) if schema else None

            def write(table: pa.Table) -> None:
                nonlocal writer
                writer = writer or stack.enter_context(open_parquet(path, table.schema, table))
                if len(table):
                    writer.write_table(table, row_group_size=chunks.CHUNK_ROWS)

            yield write

    def write_table(self, name: str, tables: Iterable[pa.Table], schema: pa.Schema | None = None) -> None:
        with self.table_writer(name, schema) as write:
            for table in tables:
                write(table)

    def forget_tables(self) -> None:
        """Forget what has been read of the tables, so that some can be written anew."""
        self.tables.close()
        self.tables = Tables(self._folder, partial(_open_built, self._folder))

    def write_tsv(self, name: str, schema: pa.Schema, tables: Iterable[pa.Table], threads: int = 1) -> None:
        """Write one of the files for people, at the top of the folder."""
        with self.path(name).open("wb") as file:
            write_for_people(file, schema, tables, threads)

    def _spare_users_files(self) -> None:
        """Carry the user's own files into the new result, and the index of ids while the join stays."""
        ours = {*self._old_files, *self._remains}
        if table_path("joined") not in self._carried:
            ours.add(ID_INDEX)
        for entry in self._build.iterdir():
            old = self._folder / entry.name
            for path in _files_and_links(old) if old.is_dir() and entry.is_dir() else [old]:
                name = path.relative_to(self._folder).as_posix()
                if name in ours or not os.path.lexists(path):
                    continue
                if os.path.lexists(self._build / name):
                    raise ResultError(
                        f"{path} is not part of the pvw result, and would be replaced. Move it away."
                    )
                system.link_or_copy(path, self._build / name)

    def _names(self) -> list[str]:
        return sorted(p.relative_to(self._build).as_posix() for p in self._build.rglob("*") if p.is_file())

    def seal_files(self) -> None:
        """Take the checksums of the files that are there, none of which may change after this."""
        for name in self._names():
            if name not in self._sealed:
                self._sealed[name] = self._carried.get(name) or describe_file(self.path(name))

    def close(self) -> None:
        self.tables.close()

    def _force_to_disk(self) -> None:
        """Force every file to disk, carried ones too: the run that wrote those may not have forced them."""
        paths = [
            path
            for path in self._build.rglob("*")
            if not path.is_symlink() and (path.is_file() or path.is_dir())
        ]
        # Each call mostly waits, and a file system commits those that wait together at once.
        for _ in ordered_map(system.force_to_disk, paths, _SYNCS_AT_ONCE):
            pass
        system.force_to_disk(self._build, through_cache=True)

    def commit(self, document: Document) -> None:
        """Put the new result in place of the old, with `document` as its summary.json."""
        self.seal_files()
        document = sealed(document, dict(sorted(self._sealed.items())))
        self._spare_users_files()
        self.path(SUMMARY).write_text(json.dumps(document, indent=1, allow_nan=False) + "\n")
        if self._old_files:
            self._force_to_disk()
        for name in self._remains:
            if "/" not in name:  # no summary lists it, so nothing else would remove it
                (self._folder / name).unlink(missing_ok=True)
        os.rename(self._build, self._folder / protocol.COMMIT)


@dataclass(frozen=True)
class Replacing:
    """What a new result may take the place of."""

    allowed: Callable[[Document], bool]  # given an old result's summary, which is empty if that is gone
    own_files: tuple[str, ...]  # how the names of a result's files begin


def _is_left_by_a_workflow(path: Path) -> bool:
    """Return whether an entry is hidden, a log, or an empty folder, as Snakemake and Nextflow leave them."""
    if path.name.startswith(".") or _LOG.search(path.name):
        return True
    if path.is_dir():
        return all(map(_is_left_by_a_workflow, path.iterdir()))
    with suppress(OSError):
        return any(os.path.samestat(path.stat(), os.fstat(stream)) for stream in (1, 2))
    return False


def _is_own(folder: Path, name: str, own_files: tuple[str, ...]) -> bool:
    """Return whether a file that no summary lists is pvw's. If a user may take the name, its text tells."""
    if "/" in name:
        return name.startswith(own_files) and (name.startswith(ARRAYS) or bool(_OWN_TABLE.fullmatch(name)))
    beginning = next((text for pattern, text in _BEGINNINGS.items() if re.fullmatch(pattern, name)), None)
    if beginning is None or not (folder / name).is_file():
        return name in own_files
    with (folder / name).open("rb") as file:
        return beginning.encode() in file.read(_HEAD_BYTES)


def _remains(folder: Path, own_files: tuple[str, ...]) -> list[str]:
    """Return the files of a result that has lost its summary, which a workflow may have deleted."""
    if os.path.lexists(folder / SUMMARY) or not any((folder / name).is_file() for name in _SURE_SIGNS):
        return []
    names = (path.relative_to(folder).as_posix() for path in _files_and_links(folder))
    return [name for name in names if _is_own(folder, name, own_files)]


def _existing(folder: Path, replacing: Replacing) -> tuple[Document | None, list[str]]:
    """Return what a new result would replace: an old one's summary, or its remains, or neither."""
    if remains := _remains(folder, replacing.own_files):
        if not replacing.allowed({}):
            raise ResultError(f"{folder} holds what is left of a pvw result. Use --force to replace it.")
        return None, remains
    if all(map(_is_left_by_a_workflow, folder.iterdir())):
        return None, []
    try:
        old = protocol.read_summary(folder)
    except FormatTooNewError:
        raise
    except ResultError as error:
        raise ResultError(
            f"{error} The folder already exists and is not empty, and --force replaces only a pvw result: "
            "name a new or empty folder."
        ) from None
    if not replacing.allowed(old):
        raise ResultError(f"{folder} already exists and holds a pvw result. Use --force to replace it.")
    return old, []


@contextmanager
def changing(folder: Path, job: Job, *, replacing: Replacing | None = None) -> Iterator[Transaction]:
    """Lock `folder`, for a transaction. What the block does not commit is discarded.

    With `replacing` the result is a new one.
    """
    create = replacing is not None
    tmp_dir = job.scratch
    try:
        if not create:
            protocol.read_summary(folder)
        elif folder.exists() and not folder.is_dir():
            raise ResultError(f"{folder} already exists and is a file. Name a new or empty folder.")
        with folder_if_used(folder), protocol.locked(folder):
            protocol.settle(folder)
            old, remains = _existing(folder, replacing) if replacing else (protocol.read_summary(folder), [])
            try:
                with closing(Transaction(folder, old, remains)) as transaction:
                    job.scratch = tmp_dir or folder / protocol.BUILD
                    yield transaction
            finally:
                protocol.settle(folder)
    except OSError as error:
        raise write_failure(error, folder, tmp_dir) from error
