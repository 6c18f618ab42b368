"""Let DuckDB read files that are already open, whatever has since become of their names."""

import io
import threading
from collections import defaultdict
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import pyarrow as pa
from fsspec import AbstractFileSystem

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
