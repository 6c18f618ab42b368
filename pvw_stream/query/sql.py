"""Run a user's SELECT on a result's views."""

import io
import json
import os
import tempfile
import threading
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa
from fsspec import AbstractFileSystem

from pvw_stream.errors import OptionError, ResultError
from pvw_stream.query.studies import STUDIES, StudyFolder
from pvw_stream.runtime import system
from pvw_stream.runtime.database import connect
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.system import MIB
from pvw_stream.schemas import table_path
from pvw_stream.store.folder import visit
from pvw_stream.store.stored import Stored
from pvw_stream.store.views import ALL_VIEWS, quoted, view_query, view_statements

_BATCH_ROWS = 32_768
_SQL_TYPES = {pa.string(): "VARCHAR", pa.float64(): "DOUBLE"}  # of the columns that a study may lack
_READING_NODES = {"SELECT_NODE", "SET_OPERATION_NODE", "RECURSIVE_CTE_NODE", "CTE_NODE"}
# Other table functions can run further SQL, or send logs and profiles to a file.
_TABLE_FUNCTIONS = ("generate_series", "range", "read_csv", "read_json", "read_parquet", "unnest")
PROTOCOL = "pvw"


class _ClosedFile:
    """A file that is opened for each read, as a folder has more than may be open at once."""

    def __init__(self, folder: Path, name: str, opened: pa.OSFile) -> None:
        self._folder, self._name, self._status = folder, name, os.fstat(opened.fileno())

    def size(self) -> int:
        return self._status.st_size

    def read_at(self, size: int, offset: int) -> bytes:
        with suppress(FileNotFoundError), visit(self._folder, self._name, lambda x: x.open("rb", 0)) as file:
            status = os.fstat(file.fileno())
            if os.path.samestat(status, self._status) and status.st_mtime_ns == self._status.st_mtime_ns:
                data = memoryview(bytearray(size))
                return bytes(data[: system.read_at(file.fileno(), data, offset)])
        raise ResultError(f"Another command has replaced {self._folder} during the query. Ask again.")


class _ThreadCursors(io.RawIOBase):
    """An open file with a position for each thread.

    DuckDB seeks and then reads, on several threads that share one reader. With one position for all, a thread
    could be given the bytes that another had asked for.
    """

    def __init__(self, file: pa.OSFile) -> None:
        self._file = file
        # A threading.local would be emptied each time that one of DuckDB's threads leaves Python.
        self._positions: defaultdict[int, int] = defaultdict(int)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        thread = threading.get_ident()
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._positions[thread], io.SEEK_END: self._file.size()}
        self._positions[thread] = origins[whence] + offset
        return self._positions[thread]

    def read(self, size: int = -1) -> bytes:
        thread = threading.get_ident()
        data: bytes = self._file.read_at(self._file.size() if size < 0 else size, self._positions[thread])
        self._positions[thread] += len(data)
        return data


class OpenFiles(AbstractFileSystem):  # type: ignore[misc]
    """A read-only file system in which pvw://NAME is `files[NAME]`. No user's path reaches DuckDB."""

    protocol = PROTOCOL
    cachable = False

    def __init__(self, files: Mapping[str, pa.OSFile]) -> None:
        super().__init__()
        self._files = files

    def _file(self, path: str) -> pa.OSFile:
        name = self._strip_protocol(path)
        if name not in self._files:
            raise FileNotFoundError(path)
        return self._files[name]

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        return {"name": self._strip_protocol(path), "size": self._file(path).size(), "type": "file"}

    def modified(self, path: str) -> datetime:
        return datetime.fromtimestamp(0, UTC)

    def _open(self, path: str, *_: Any, **__: Any) -> _ThreadCursors:
        return _ThreadCursors(self._file(path))


def _nodes(tree: Any) -> Iterator[dict[str, Any]]:
    if isinstance(tree, dict):
        yield tree
    if isinstance(tree, dict | list):
        for child in tree.values() if isinstance(tree, dict) else tree:
            yield from _nodes(child)


def _check_node(node: dict[str, Any]) -> None:
    kind = node.get("type")
    if isinstance(kind, str) and kind.endswith("_NODE") and kind not in _READING_NODES:
        raise OptionError("--sql takes one SELECT, with no statement inside it that writes.")
    if (
        kind == "TABLE_FUNCTION"
        and node["function"]["function_name"].lower().removesuffix("_auto") not in _TABLE_FUNCTIONS
    ):
        raise OptionError(f"--sql allows only these table functions: {', '.join(_TABLE_FUNCTIONS)}.")


def _check_select(connection: duckdb.DuckDBPyConnection, text: str) -> set[str]:
    """Refuse anything but one SELECT, and return the tables that it names ("" for a bare SHOW).

    DuckDB calls `WITH x AS (COPY … TO …) SELECT …` a SELECT too, so look at the whole parse tree.
    """
    if [found.type for found in connection.extract_statements(text)] != [duckdb.StatementType.SELECT]:
        raise OptionError("--sql takes exactly one SELECT statement.")
    tree = json.loads(connection.execute("SELECT json_serialize_sql(?)", [text]).fetchall()[0][0])
    if tree["error"]:
        raise OptionError(f"--sql takes exactly one SELECT statement: {tree['error_message']}")
    nodes = list(_nodes(tree["statements"]))
    for node in nodes:
        _check_node(node)
    return {node["table_name"].lower().strip('"') for node in nodes if "table_name" in node}


def _make_views(connection: duckdb.DuckDBPyConnection, stored: Stored, named: set[str]) -> None:
    """Make the views on the very files that this reader opened, after checking them as DuckDB would not.

    A query that names only views gets only those. Any other may list the views, or have mistyped one.
    """
    files: dict[str, pa.OSFile] = {}

    def locate(table: str) -> str:
        files[f"{table}.parquet"] = _verified(stored, table)
        return f"{PROTOCOL}://{table}.parquet"

    views = sorted(named) if named and named.issubset(ALL_VIEWS) else ALL_VIEWS
    statements = view_statements(stored, locate, views)
    connection.register_filesystem(OpenFiles(files))
    for statement in statements:
        connection.execute(statement)


def _verified(stored: Stored, table: str) -> pa.OSFile:
    path = table_path(table)
    if path in stored.files:
        stored.verify_once(path)
    return stored.file(path)


def _study_queries(
    folder: StudyFolder, name: str, stored: Stored, views: Sequence[str], files: dict[str, Any], scratch: Path
) -> dict[str, str]:
    """Return one study's part of each view, and add the files that those read."""

    def locate(table: str) -> str:
        file, key = _verified(stored, table), f"{len(files)}-{table}.parquet"
        if stored.is_as_written(table):
            files[key] = _ClosedFile(stored.folder, table_path(table), file)
        else:  # it was made for an older format, and would go when the result is closed
            file.seek(0)
            file.download(os.fspath(scratch / key))
            with pa.OSFile(os.fspath(scratch / key)) as copy:
                files[key] = _ClosedFile(scratch, key, copy)
        return f"{PROTOCOL}://{key}"

    queries = {}
    for view in views:
        columns = "*"
        if view == "variants":
            own = folder.variant_columns.sources(stored)
            columns = ", ".join(
                quoted(own[x.name], '"') if x.name in own else f"NULL::{_SQL_TYPES[x.type]}"
                for x in folder.variant_columns.schema
            )
        study = quoted(name, "'")
        queries[view] = f"SELECT {study}, {columns} FROM ({view_query(stored, view, locate)})"
    return queries


def _make_folder_views(
    connection: duckdb.DuckDBPyConnection, folder: StudyFolder, named: set[str], scratch: Path
) -> None:
    """Make each view as the union of the studies' own. Those that the query does not name have no rows."""
    views, files = [view for view in ALL_VIEWS if view in named], dict[str, Any]()
    parts = {}
    if views:
        parts = dict(
            folder.each(lambda x, stored: [(x, _study_queries(folder, x, stored, views, files, scratch))])
        )
    connection.register("studies", folder.listing() if "studies" in named else STUDIES.empty_table())
    connection.register_filesystem(OpenFiles(files))
    for view in ALL_VIEWS:
        queries = [parts[name][view] for name in folder.sound] if view in views else []
        if queries:
            names = ", ".join(quoted(name, '"') for name in folder.schema(view).names)
            connection.execute(f'CREATE VIEW "{view}" ({names}) AS ' + " UNION ALL ".join(queries))
        else:
            connection.register(view, folder.schema(view).empty_table())


def stream_select(source: Stored | StudyFolder, text: str, job: Job) -> Iterator[pa.Table]:
    """Yield the rows of the query in batches. The first is empty and gives the columns."""
    with tempfile.TemporaryDirectory(prefix="pvw-", dir=job.scratch) as scratch:
        limit = f"{(job.memory - 200 * MIB) * 2 // 3}B"
        with connect(threads=job.threads, memory_limit=limit, temp_directory=scratch) as connection:
            try:
                named = _check_select(connection, text)
                connection.execute("SET enable_external_file_cache = false")
                if isinstance(source, StudyFolder):
                    _make_folder_views(connection, source, named, Path(scratch))
                else:
                    _make_views(connection, source, named)
                reader = connection.sql(text).to_arrow_reader(_BATCH_ROWS)
                yield reader.schema.empty_table()
                yield from (pa.Table.from_batches([batch]) for batch in reader)
            except (duckdb.Error, pa.ArrowException, OSError) as error:
                raise OptionError(f"--sql: {error}") from None
