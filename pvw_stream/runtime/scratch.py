"""Scratch files that regroup more rows than fit in memory."""

import os
import tempfile
import threading
import weakref
from collections.abc import Collection, Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pvw_stream.runtime import system
from pvw_stream.runtime.chunks import Ints

Records = NDArray[Any]


class BlockFile:
    """Bytes appended and read back by offset, from any thread.

    The file has no name, so its space comes back however the process ends. A `shared` one is named, lasts
    until its folder is removed, and can be pickled for other processes to read.
    """

    def __init__(self, folder: Path | None, *, shared: bool = False) -> None:
        descriptor, self._path = tempfile.mkstemp(dir=folder, prefix="pvw-")
        if not shared:
            os.unlink(self._path)
        self._adopt(descriptor)

    def _adopt(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._lock = threading.Lock()
        self._size = 0
        weakref.finalize(self, os.close, descriptor)

    def __getstate__(self) -> str:
        return self._path

    def __setstate__(self, path: str) -> None:
        self._path = path
        self._adopt(os.open(path, os.O_RDONLY))

    def append(self, data: NDArray[Any]) -> int:
        with self._lock:
            offset = self._size
            self._size += data.nbytes
        self.write(offset, data)
        return offset

    def write(self, offset: int, data: NDArray[Any]) -> None:
        system.write_at(self._descriptor, data.view(np.uint8).data, offset)

    def read(self, offsets: list[int], counts: list[int], dtype: np.dtype[Any]) -> Records:
        """Return the `counts[i]` items at each `offsets[i]`, end to end."""
        result = np.empty(sum(counts), dtype)
        rest = result.view(np.uint8).data
        for offset, count in zip(offsets, counts, strict=True):
            size = count * dtype.itemsize
            if size and system.read_at(self._descriptor, rest[:size], offset) != size:
                raise OSError("a scratch file was cut short")
            rest = rest[size:]
        return result


class _StoredColumn(NamedTuple):
    file: BlockFile
    offset: int | None  # None if every value is the first
    first: np.generic


class ColumnSpill:
    """Columns of numbers, written a chunk at a time and read back singly. A constant one takes no space."""

    def __init__(self, file: BlockFile) -> None:
        self._file = file
        self._columns: dict[str, dict[int, _StoredColumn]] = {}
        self.sizes: dict[int, int] = {}

    def put(self, index: int, columns: Mapping[str, Records]) -> None:
        for name, values in columns.items():
            values = np.ascontiguousarray(values)
            bits = values.view(f"u{values.itemsize}")
            constant = (bits[:64] == bits[0]).all() and (bits == bits[0]).all()
            offset = None if constant else self._file.append(values)
            self._columns.setdefault(name, {})[index] = _StoredColumn(self._file, offset, values[0])
            self.sizes[index] = len(values)

    def amended(self, file: BlockFile, names: Collection[str]) -> "ColumnSpill":
        """Return a copy without the columns `names`, which are to be put anew and go to `file`."""
        amended = ColumnSpill(file)
        amended._columns = {name: chunks for name, chunks in self._columns.items() if name not in names}
        return amended

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def read(self, index: int, name: str, start: int = 0, stop: int | None = None) -> Records:
        file, offset, first = self._columns[name][index]
        count = (self.sizes[index] if stop is None else stop) - start
        if offset is None:
            return np.full(count, first)
        return file.read([offset + start * first.itemsize], [count], first.dtype)


def group_by_bucket(buckets: Ints, count: int) -> tuple[Ints, Ints]:
    """Return the stable order that brings each bucket's rows together, and where each bucket starts."""
    order = np.argsort(buckets.astype(np.uint16 if count <= 1 << 16 else np.uint32), kind="stable")
    edges = np.zeros(count + 1, np.int32)
    np.cumsum(np.bincount(buckets, minlength=count), out=edges[1:])
    return order, edges


class Spill:
    """Fixed-size records, written in runs and read back by bucket."""

    def __init__(self, file: BlockFile, dtype: np.dtype[Any], buckets: int) -> None:
        self.dtype, self.buckets = dtype, buckets
        self._file = file
        self._runs: list[tuple[int, Ints]] = []
        self._index: tuple[Ints, Ints] | None = None

    def add(self, records: Records, buckets: Ints) -> None:
        if len(records):
            order, edges = group_by_bucket(buckets, self.buckets)
            self._runs.append((self._file.append(records.take(order)), edges))

    def seal(self) -> "Spill":
        """End the writing."""
        edges = np.array([run[1] for run in self._runs], np.int32).reshape(-1, self.buckets + 1)
        self._index = np.array([run[0] for run in self._runs], np.int64), edges
        self._runs = []
        return self

    def _slices(self, first: int, stop: int) -> tuple[Ints, Ints]:
        assert self._index is not None
        offsets, edges = self._index
        skipped = edges[:, first].astype(np.int64)
        return offsets + skipped * self.dtype.itemsize, edges[:, stop] - skipped

    @property
    def sizes(self) -> Ints:
        """Return the number of records in each bucket."""
        assert self._index is not None
        sizes: Ints = np.diff(self._index[1].sum(axis=0, dtype=np.int64))
        return sizes

    def read(self, first: int, stop: int) -> Records:
        offsets, counts = self._slices(first, stop)
        return self._file.read(offsets.tolist(), counts.tolist(), self.dtype)

    def pieces(self, first: int, stop: int, rows: int) -> Iterator[Records]:
        """Yield the same records as `read`, about `rows` at a time."""
        offsets, counts = self._slices(first, stop)
        for a, b in spans(counts, rows):
            yield self._file.read(offsets[a:b].tolist(), counts[a:b].tolist(), self.dtype)


def spans(sizes: Ints, rows: int) -> list[tuple[int, int]]:
    """Cut `sizes` into consecutive spans. Without its last entry, each sums to less than `rows`."""
    before = np.cumsum(sizes) - sizes
    starts = np.flatnonzero(np.diff(before // rows, prepend=-1))
    return list(pairwise([*starts.tolist(), len(sizes)]))
