"""One chunk of a result's variants, which several steps can share so that each column is decoded once."""

from collections.abc import Iterable, Sequence
from typing import Any, Protocol, TypeVar

import pyarrow as pa
from numpy.typing import NDArray

from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Ints, ordered_map
from pvw_stream.store.tables import Tables
from pvw_stream.store.z_scores import CurrentZ, PriorZ

P = TypeVar("P")


class Chunk:
    """One chunk of the stored tables, which remembers the columns that it has decoded."""

    def __init__(self, tables: Tables, index: int) -> None:
        self.tables, self.index = tables, index
        self.tested: pa.Table | None = None  # which pass 2 gives before it is written
        self._columns: dict[tuple[str, str], NDArray[Any]] = {}
        self._coordinates: Ints | None = None

    def names(self, table: str) -> list[str]:
        held = self.tested if table == "tested" else None
        return list((self.tables.schema(table) if held is None else held.schema).names)

    def read(
        self,
        table: str,
        columns: Sequence[str] | None = None,
        coded: Sequence[str] = (),
        rows: Ints | None = None,
    ) -> pa.Table:
        """Read like `Tables.read`. During pass 2, `tested` comes from memory."""
        if table != "tested" or self.tested is None:
            return self.tables.read(table, self.index, columns, coded, rows)
        held = self.tested if rows is None else self.tested.take(rows)
        return held if columns is None else held.select(columns)

    def column(self, table: str, name: str) -> NDArray[Any]:
        if (table, name) not in self._columns:
            self._columns[table, name] = numbers(self.read(table, [name])[name])
        return self._columns[table, name]

    def prior(self, number: int = 0, *, overlap: float | None = None, keep_zeros: bool = False) -> PriorZ:
        """Return a prior like `Tables.prior`. Only the first is remembered, as there may be hundreds."""
        if number:
            return self.tables.prior(self.index, number, overlap=overlap, keep_zeros=keep_zeros)

        def read(name: str) -> pa.ChunkedArray:
            if name == "match":
                return self.read("joined", [name], [name])[name]
            return pa.chunked_array([self.column("joined", name)])

        return PriorZ(read, CurrentZ(read), overlap, keep_zeros=keep_zeros)

    def coordinates(self) -> Ints:
        if self._coordinates is None:
            self._coordinates = self.tables.coordinates(self.index)
        return self._coordinates


class Collector(Protocol[P]):
    """Keeps something of every chunk."""

    def part(self, chunk: Chunk) -> P:
        """Return what is to be kept of one chunk. Safe to call from any thread."""

    def add(self, part: P) -> None:
        """Take the next part. The parts come in order."""


class Together:
    """Several collectors as one."""

    def __init__(self, *collectors: Collector[Any]) -> None:
        self._collectors = collectors

    def part(self, chunk: Chunk) -> list[Any]:
        return [collector.part(chunk) for collector in self._collectors]

    def add(self, part: list[Any]) -> None:
        for collector, its_part in zip(self._collectors, part, strict=True):
            collector.add(its_part)


def collect(collector: Collector[Any], tables: Tables, indices: Iterable[int], threads: int) -> None:
    """Fill a collector that pass 2 did not fill, in a sweep of its own."""
    for part in ordered_map(lambda index: collector.part(Chunk(tables, index)), indices, threads):
        collector.add(part)
