"""Run a user's SELECT on a result's views."""

import io
import json
import tempfile
import threading
from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

import duckdb
import pyarrow as pa
from fsspec import AbstractFileSystem

from pvw_stream.errors import OptionError
from pvw_stream.runtime.database import connect
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.system import MIB
from pvw_stream.schemas import table_path
from pvw_stream.store.stored import Stored
from pvw_stream.store.views import ALL_VIEWS, view_statements

_BATCH_ROWS = 32_768
_READING_NODES = {"SELECT_NODE", "SET_OPERATION_NODE", "RECURSIVE_CTE_NODE", "CTE_NODE"}
# Other table functions can run further SQL, or send logs and profiles to a file.
_TABLE_FUNCTIONS = ("generate_series", "range", "read_csv", "read_json", "read_parquet", "unnest")
PROTOCOL = "pvw"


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
    return {node["table_name"].lower() for node in nodes if "table_name" in node}


def _make_views(connection: duckdb.DuckDBPyConnection, stored: Stored, named: set[str]) -> None:
    """Make the views on the very files that this reader opened, after checking them as DuckDB would not.

    A query that names only views gets only those. Any other may list the views, or have mistyped one.
    """
    files: dict[str, pa.OSFile] = {}

    def locate(table: str) -> str:
        path = table_path(table)
        if path in stored.files:
            stored.verify_once(path)
        files[f"{table}.parquet"] = stored.file(path)
        return f"{PROTOCOL}://{table}.parquet"

    views = sorted(named) if named and named.issubset(ALL_VIEWS) else ALL_VIEWS
    statements = view_statements(stored, locate, views)
    connection.register_filesystem(OpenFiles(files))
    connection.execute("SET enable_external_file_cache = false")
    for statement in statements:
        connection.execute(statement)


def stream_select(stored: Stored, text: str, job: Job) -> Iterator[pa.Table]:
    """Yield the rows of the query in batches. The first is empty and gives the columns."""
    with tempfile.TemporaryDirectory(prefix="pvw-", dir=job.scratch) as scratch:
        limit = f"{(job.memory - 200 * MIB) * 2 // 3}B"
        with connect(threads=job.threads, memory_limit=limit, temp_directory=scratch) as connection:
            try:
                _make_views(connection, stored, _check_select(connection, text))
                reader = connection.sql(text).to_arrow_reader(_BATCH_ROWS)
                yield reader.schema.empty_table()
                yield from (pa.Table.from_batches([batch]) for batch in reader)
            except (duckdb.Error, pa.ArrowException, OSError) as error:
                raise OptionError(f"--sql: {error}") from None
