"""One chunk of a result's variants, which several steps can share so that each column is decoded once."""

from collections.abc import Iterable, Sequence
from functools import partial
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
        self._names: dict[str, list[str]] = {}  # of the columns of tables that are not written yet
        self._decoded: dict[tuple[str, str], pa.ChunkedArray] = {}
        self._numbers: dict[tuple[str, str], NDArray[Any]] = {}
        self._coordinates: Ints | None = None

    def hold(self, table: str, rows: pa.Table) -> None:
        """Give the chunk its rows of a table before they are written, as pass 2 does with `tested`."""
        self._names[table] = rows.column_names
        self._decoded |= {(table, name): rows[name] for name in rows.column_names}

    def names(self, table: str) -> list[str]:
        return self._names.get(table) or list(self.tables.schema(table).names)

    def read(self, table: str, columns: Sequence[str] | None = None, rows: Ints | None = None) -> pa.Table:
        """Read like `Tables.read`, with repetitive text coded. Only what is not at hand is decoded."""
        names = columns or self.names(table)
        found = {name: self._decoded[table, name] for name in names if (table, name) in self._decoded}
        if rows is not None:
            found = {name: column.take(rows) for name, column in found.items()}
        if lacking := [name for name in names if name not in found]:
            read = self.tables.read(table, self.index, lacking, coded=True, rows=rows)
            found |= {name: read[name] for name in lacking}
        return pa.table([found[name] for name in names], names=names)

    def _whole(self, table: str, name: str) -> pa.ChunkedArray:
        if (table, name) not in self._decoded:
            self._decoded[table, name] = self.read(table, [name])[name]
        return self._decoded[table, name]

    def column(self, table: str, name: str) -> NDArray[Any]:
        if (table, name) not in self._numbers:
            self._numbers[table, name] = numbers(self._whole(table, name))
        return self._numbers[table, name]

    def prior(self, number: int = 0, *, overlap: float | None = None, keep_zeros: bool = False) -> PriorZ:
        """Return a prior like `Tables.prior`. Only the first is remembered, as there may be hundreds."""
        if number:
            return self.tables.prior(self.index, number, overlap=overlap, keep_zeros=keep_zeros)
        read = partial(self._whole, "joined")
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
