"""The three kinds of level that a scan sums over: sliding windows, fixed intervals and groups."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.config.records import Scan
from pvw_stream.config.scan_plan import MAX_REGIONS, ScanPlan
from pvw_stream.errors import InputError
from pvw_stream.genome import coordinates
from pvw_stream.inference import region_sums
from pvw_stream.inference.ordered import run_starts
from pvw_stream.inference.region_sums import SUMS, Evidence
from pvw_stream.quantities import LN_10, listed, shortened
from pvw_stream.runtime.chunks import Floats, Ints
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import Records
from pvw_stream.steps.studies.groups import Groups
from pvw_stream.store.chunk import Chunk
from pvw_stream.store.tables import Tables

# For a chunk's number: pieces of (index into some regions, row in the chunk), one for each member.
Membership = Callable[[int], Iterator[tuple[Ints, Ints]]]

_EXTENT_COLUMNS = ["name", "chrom", "start_pos", "end_pos"]


def log_shares(chunk: Chunk, total_tests: float) -> tuple[Floats, Floats]:
    """Return log v and log(v/p) for each variant of a chunk, where v = w/L."""
    log_weight = chunk.column("tested", "log10_weight") * LN_10 - math.log(total_tests)
    return log_weight, log_weight + chunk.column("tested", "neg_log10_p_test") * LN_10


@dataclass(frozen=True)
class ChunkEvidence:
    index: int
    coordinate: Ints
    log_weight: Floats
    log_term: Floats
    evidence: Evidence

    @classmethod
    def of(cls, chunk: Chunk, total_tests: float) -> "ChunkEvidence":
        log_weight, log_term = log_shares(chunk, total_tests)
        weight = chunk.column("tested", "weight") / total_tests
        evidence = Evidence(chunk.tables.span(chunk.index)[0], log_weight, log_term, weight=weight)
        return cls(chunk.index, chunk.coordinates(), log_weight, log_term, evidence)


class Level(ABC):
    def __init__(self, scan: Scan, tables: Tables) -> None:
        self.scan, self._tables = scan, tables
        self._with_best = scan.combine == "bonferroni" or (scan.combine == "simes" and scan.is_named)

    @abstractmethod
    def part(self, chunk: ChunkEvidence) -> Records:
        """Return the SUMS of one chunk. Safe to call from any thread."""

    @abstractmethod
    def add(self, part: Records, last_coordinate: int) -> Records:
        """Take the next part, and return the regions that are now complete."""

    @abstractmethod
    def rest(self) -> Records:
        """Return the regions that `add` has not returned."""

    @abstractmethod
    def describe(self, keys: Ints) -> list[pa.Array]:
        """Return the columns name, chrom, start_pos and end_pos of some regions."""

    def membership(self, sums: Records) -> Membership:
        return span_membership(self._tables, sums)


def span_membership(tables: Tables, sums: Records) -> Membership:
    first, stop = sums["first_row"], sums["first_row"] + sums["count"]

    def members(index: int) -> Iterator[tuple[Ints, Ints]]:
        a, b = tables.span(index)
        return region_sums.members_of_spans(np.clip(first, a, b) - a, np.clip(stop, a, b) - a)

    return members


class WindowLevel(Level):
    def __init__(self, scan: Scan, tables: Tables) -> None:
        super().__init__(scan, tables)
        self._windows = region_sums.OpenWindows(scan.size)

    def part(self, chunk: ChunkEvidence) -> Records:
        start, first, stop = region_sums.windows(chunk.coordinate, self.scan.size, self.scan.step)
        return chunk.evidence.over(start, first, stop, self._with_best)

    def add(self, part: Records, last_coordinate: int) -> Records:
        return self._windows.advance(part, last_coordinate)

    def rest(self) -> Records:
        return self._windows.open

    def describe(self, keys: Ints) -> list[pa.Array]:
        chrom = coordinates.chrom_column(keys, self._tables.chromosome_names)
        start = coordinates.position_of(keys)
        return [
            pa.nulls(len(keys), pa.string()),
            chrom,
            pa.array(start),
            pa.array(start + self.scan.size - 1),
        ]


class _Listed(Level):
    """Regions that are known beforehand, keyed by their row in `table`."""

    def __init__(self, scan: Scan, tables: Tables, table: pa.Table) -> None:
        super().__init__(scan, tables)
        self._table, self._sums = table, np.zeros(len(table), SUMS)

    def add(self, part: Records, last_coordinate: int) -> Records:
        region_sums.add_into(self._sums, part["key"], part)
        return part[:0]

    def rest(self) -> Records:
        sums, self._sums = self._sums, self._sums[:0].copy()
        return sums[sums["count"] > 0]

    def describe(self, keys: Ints) -> list[pa.Array]:
        return list(self._table.take(keys).columns)


class IntervalLevel(_Listed):
    def __init__(self, scan: Scan, tables: Tables, table: pa.Table, first: Ints, last: Ints) -> None:
        order = np.lexsort((last, first))
        super().__init__(scan, tables, table.select(_EXTENT_COLUMNS).take(order))
        self._first, self._last = first[order], last[order]

    def part(self, chunk: ChunkEvidence) -> Records:
        near = np.flatnonzero((self._first <= chunk.coordinate[-1]) & (self._last >= chunk.coordinate[0]))
        first = np.searchsorted(chunk.coordinate, self._first[near])
        stop = np.searchsorted(chunk.coordinate, self._last[near], "right")
        return chunk.evidence.over(near, first, stop, self._with_best)


class GroupLevel(_Listed):
    def __init__(self, scan: Scan, tables: Tables, job: Job) -> None:
        self._groups = Groups.of_kept_column(tables, scan.level, MAX_REGIONS, job)
        super().__init__(scan, tables, _without_extents(self._groups.names))

    def part(self, chunk: ChunkEvidence) -> Records:
        codes = self._groups.codes(chunk.index)
        order = np.argsort(codes, kind="stable")[: np.count_nonzero(codes < len(self._table))]
        first = run_starts(codes[order])
        evidence = Evidence(0, chunk.log_weight[order], chunk.log_term[order])
        return evidence.over(codes[order][first], first, np.append(first, len(order))[1:], self._with_best)

    def membership(self, sums: Records) -> Membership:
        number = np.full(len(self._table) + 1, -1)
        number[sums["key"]] = np.arange(len(sums))

        def members(index: int) -> Iterator[tuple[Ints, Ints]]:
            region = number[self._groups.codes(index)]
            rows = np.flatnonzero(region >= 0)
            yield region[rows], rows

        return members


def _without_extents(names: pa.Array) -> pa.Table:
    blank = [pa.nulls(len(names), kind) for kind in (pa.string(), pa.int64(), pa.int64())]
    return pa.table([names, *blank], names=_EXTENT_COLUMNS)


def _first_few(names: pa.Array) -> str:
    return listed([shortened(name, 30) for name in names[:3].to_pylist()])


def make_level(scan: Scan, plan: ScanPlan, tables: Tables, job: Job) -> Level:
    kind = scan.kind
    if kind == "windows":
        return WindowLevel(scan, tables)
    if kind == "groups":
        return GroupLevel(scan, tables, job)
    if kind == "genome":
        return IntervalLevel(
            scan,
            tables,
            _without_extents(pa.nulls(1, pa.string())),
            np.array([0]),
            np.array([coordinates.NOWHERE]),
        )
    if kind == "chromosome":
        table = tables.chromosomes.append_column("name", tables.chromosomes["chrom"])
        first: Ints = np.arange(len(table)) << coordinates.POSITION_BITS
        return IntervalLevel(scan, tables, table, first, first + coordinates.MAX_POSITION)
    table = plan.region_sets.filter(pc.equal(plan.region_sets["level"], scan.level)).sort_by("name")
    table = coordinates.with_stored_names(table, tables.chromosome_names)
    first, last = coordinates.region_coordinates(table, tables.chromosome_names)
    if len(table) and (first > coordinates.NOWHERE).all():
        theirs, ours = _first_few(pc.unique(table["chrom"])), _first_few(tables.chromosome_names)
        raise InputError(
            f"{scan.file}: none of its chromosomes is in the study. It has names such as {theirs}, and the "
            f"study {ours}. If those are not chromosomes, give it a header with chrom, start and end."
        )
    return IntervalLevel(scan, tables, table, first, last)
