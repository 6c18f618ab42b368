"""Small tools for Arrow tables: to and from NumPy, even chunks, and scratch storage."""

from array import array
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pvw_stream.errors import InputError
from pvw_stream.runtime.chunks import Floats, Ints
from pvw_stream.runtime.scratch import BlockFile, group_by_bucket

MAX_CHUNK_BYTES = 48 << 20


def whole(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    if not isinstance(column, pa.ChunkedArray):
        return column
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def numbers(column: pa.Array | pa.ChunkedArray, missing: int | None = None) -> NDArray[Any]:
    """Return the column in NumPy, with nulls as `missing` or else NaN. It may be read-only."""
    values = whole(column)
    if missing is not None and values.null_count:
        values = values.fill_null(missing)
    if pa.types.is_boolean(values.type) and len(values) and not values.null_count:  # ten times Arrow's speed
        bits = np.unpackbits(np.frombuffer(values.buffers()[1], np.uint8), bitorder="little")
        return bits[values.offset : values.offset + len(values)].view(bool)
    result: NDArray[Any] = values.to_numpy(zero_copy_only=False)
    return result


def nullable(values: Floats) -> pa.Array:
    """Return the values in Arrow, with NaN as null."""
    return masked(values, ~np.isnan(values))


def masked(values: NDArray[Any], valid: NDArray[np.bool_]) -> pa.Array:
    bitmap = None if valid.all() else pa.py_buffer(np.packbits(valid, bitorder="little"))
    data = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [bitmap, data])


def rechunk(tables: Iterable[pa.Table], rows: int) -> Iterator[pa.Table]:
    """Yield the same rows in tables of exactly `rows`, but for the last."""
    held: list[pa.Table] = []
    count = size = 0
    for table in tables:
        start = 0
        while start < len(table):
            held.append(table.slice(start, rows - count))
            start, count = start + len(held[-1]), count + len(held[-1])
            size += held[-1].get_total_buffer_size()  # too much for a slice, but quick to find
            if size > MAX_CHUNK_BYTES:
                size = sum(piece.nbytes for piece in held)
            if size > MAX_CHUNK_BYTES:
                raise InputError(
                    f"{count:,} consecutive rows hold more than the limit of {MAX_CHUNK_BYTES >> 20} MiB "
                    "in ids, alleles and kept columns. Shorten the longest of them."
                )
            if count == rows:
                yield pa.concat_tables(held)
                held, count, size = [], 0, 0
    if held:
        yield pa.concat_tables(held)


class TableSpill:
    """Arrow rows kept in a scratch file and read back by bucket, in the order in which they came."""

    def __init__(self, file: BlockFile) -> None:
        self._file = file
        self._schema: pa.Schema | None = None
        self._pieces: dict[int, array[int]] = {}  # offset, size, offset, size, ...

    def __len__(self) -> int:
        return len(self._pieces)

    @property
    def nbytes(self) -> int:
        return sum(sum(extents[1::2]) for extents in self._pieces.values())

    def put(self, bucket: int, table: pa.Table) -> None:
        self._schema = table.schema
        for batch in table.combine_chunks().to_batches():
            if len(batch):
                data = np.frombuffer(batch.serialize(), np.uint8)
                self._pieces.setdefault(bucket, array("q")).extend((self._file.append(data), len(data)))

    def scatter(self, table: pa.Table, buckets: Ints, count: int) -> None:
        order, edges = group_by_bucket(buckets, count)
        table = table.take(order)
        for bucket in np.flatnonzero(np.diff(edges)).tolist():
            self.put(bucket, table.slice(edges[bucket], edges[bucket + 1] - edges[bucket]))

    def pieces(self, bucket: int) -> Iterator[pa.Table]:
        extents = self._pieces.get(bucket, array("q"))
        for offset, size in zip(extents[::2], extents[1::2], strict=True):
            data = self._file.read([offset], [size], np.dtype(np.uint8))
            yield pa.Table.from_batches([pa.ipc.read_record_batch(pa.py_buffer(data), self._schema)])

    def read(self, bucket: int) -> pa.Table:
        assert self._schema is not None
        return pa.concat_tables(list(self.pieces(bucket)) or [self._schema.empty_table()]).combine_chunks()
