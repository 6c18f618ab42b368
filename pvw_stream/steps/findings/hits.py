"""The hits, gathered chunk by chunk. They wait in a scratch file, however many they are."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.config.options import Options
from pvw_stream.genome import coordinates
from pvw_stream.runtime.arrow_tables import TableSpill, numbers, rechunk
from pvw_stream.runtime.chunks import Bools, Floats, Ints
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import BlockFile, Records
from pvw_stream.schemas import prior_table
from pvw_stream.store.chunk import Chunk, collect
from pvw_stream.store.tables import Tables
from pvw_stream.store.variants_view import VariantsView
from pvw_stream.weights.registry import scheme_of

GENOME_WIDE_Z = 5.451310437845478  # the |z| of p = 5e-8
STRETCH_HITS = 1 << 17  # a stretch ends at the first gap after this many hits

_PIECE_ROWS = 1 << 14
_OWN_COLUMNS = ("hit:coordinate", "hit:prior_size", "hit:best_prior", "hit:row")
_Z_95 = 1.959963984540054


@dataclass(frozen=True)
class HitRows:
    """Some variants that are significant with weights or without, in genome order."""

    variants: pa.Table  # their rows of the view
    coordinate: Ints
    prior_size: Floats  # the largest |z| of any prior, or NaN
    best_prior: Ints  # the number of the prior that raised the weight, or -1
    row: Ints  # in the result

    def flag(self, name: str) -> Bools:
        return numbers(self.variants[name])

    @property
    def score(self) -> Floats:
        """Return -log10 of the weighted p, or of the plain p for a hit only without weights."""
        weighted, plain = (numbers(self.variants[name]) for name in ("neg_log10_p_weighted", "neg_log10_p"))
        return np.where(self.flag("significant"), weighted, plain)

    def take(self, rows: Ints) -> "HitRows":
        return HitRows(self.variants.take(rows), *(values[rows] for values in self._arrays()))

    def _arrays(self) -> list[Records]:
        return [self.coordinate, self.prior_size, self.best_prior, self.row]

    def to_table(self) -> pa.Table:
        columns = [*self._arrays(), *self.variants.columns]
        return pa.table(columns, names=[*_OWN_COLUMNS, *self.variants.column_names])

    @classmethod
    def of_table(cls, table: pa.Table) -> "HitRows":
        own = len(_OWN_COLUMNS)  # by place, since a kept column may have any name
        return cls(table.select(range(own, table.num_columns)), *map(numbers, table.columns[:own]))


def variant_names(variants: pa.Table) -> pa.Array:
    """Return each variant's id, or else its chromosome and position."""
    chrom, pos = (variants[name].cast(pa.string()) for name in ("chrom", "pos"))
    return pc.coalesce(variants["id"], pc.binary_join_element_wise(chrom, pos, ":"))


def odds_ratios(beta: pa.ChunkedArray, se: pa.ChunkedArray) -> list[pa.Array]:
    """Return the odds ratio, and the ends of its 95% interval."""
    margin = pc.multiply(se, _Z_95)
    return [pc.exp(beta), pc.exp(pc.subtract(beta, margin)), pc.exp(pc.add(beta, margin))]


def _surroundings(coordinate: Ints, distance: int) -> tuple[Ints, Ints]:
    """Return the first and last coordinates of the ranges within `distance` of these, which ascend."""
    coordinate = coordinate[coordinates.position_of(coordinate) > 0]
    apart = np.diff(coordinate) > 2 * distance
    begins, ends = np.append(True, apart)[: len(coordinate)], np.append(apart, True)[: len(coordinate)]
    return coordinate[begins] - distance, coordinate[ends] + distance


@dataclass(frozen=True)
class _ChunkHits:
    hits: HitRows
    around_prior_hits: tuple[Ints, Ints]


class FoundHits:
    """A collector of the hits, in stretches that lie so far apart that no signal is in two."""

    def __init__(self, tables: Tables, options: Options, job: Job) -> None:
        self._view, self._priors = VariantsView.of(tables, options), len(options.priors)
        # The prior that all weights come from, unless a chunk names one for each variant.
        self._only_prior = 0 if scheme_of(options.weighting).needs_prior else -1
        self._distance = options.loci.signal_distance
        self.scratch = job.scratch
        self._spill = TableSpill(BlockFile(job.scratch))
        self.stretches = 1
        self._held, self._last_coordinate = 0, 0
        self._around_prior_hits: list[tuple[Ints, Ints]] = []

    @classmethod
    def in_tables(cls, tables: Tables, options: Options, job: Job) -> "FoundHits":
        """Collect the hits of a result that has been weighed before."""
        found = cls(tables, options, job)
        collect(found, tables, job.track(range(tables.chunk_count), tables.chunk_count), job.threads)
        return found

    @cached_property
    def near_prior_hits(self) -> coordinates.Cover:
        firsts, lasts = zip(*self._around_prior_hits, strict=True)
        return coordinates.Cover(np.concatenate(firsts), np.concatenate(lasts))

    def part(self, chunk: Chunk) -> _ChunkHits:
        is_hit = chunk.column("tested", "significant") | chunk.column("tested", "significant_unweighted")
        rows = np.flatnonzero(is_hit)
        prior_size = np.abs(chunk.column("joined", "prior_z"))
        for number in range(1, self._priors):
            # No other step reads the extra priors, so the chunk need not keep them.
            extra_z = chunk.tables.column(prior_table(number), chunk.index, "prior_z")
            np.fmax(prior_size, np.abs(extra_z), out=prior_size)
        prior_hits = np.flatnonzero(prior_size >= GENOME_WIDE_Z)
        coordinate = chunk.coordinates() if len(rows) or len(prior_hits) else rows
        best_prior = np.full(len(rows), self._only_prior)
        if "best_prior" in chunk.names("tested"):
            best_prior = chunk.column("tested", "best_prior")[rows].astype(np.int64)
        variants = self._view.of_chunk(chunk, rows) if len(rows) else self._view.schema.empty_table()
        first_row = chunk.tables.span(chunk.index)[0]
        hits = HitRows(variants, coordinate[rows], prior_size[rows], best_prior, row=first_row + rows)
        return _ChunkHits(hits, _surroundings(coordinate[prior_hits], self._distance))

    def add(self, part: _ChunkHits) -> None:
        self._around_prior_hits.append(part.around_prior_hits)
        hits = part.hits
        table = hits.to_table()
        far = np.diff(hits.coordinate, prepend=self._last_coordinate) > self._distance
        gaps = np.flatnonzero(far | (coordinates.position_of(hits.coordinate) == 0))
        possible_ends = gaps[gaps + self._held >= STRETCH_HITS]
        if len(possible_ends):
            end = int(possible_ends[0])
            self._spill.put(self.stretches - 1, table.slice(0, end))
            table = table.slice(end)
            self.stretches += 1
            self._held = 0
        self._spill.put(self.stretches - 1, table)
        self._held += len(table)
        if len(hits.coordinate):
            self._last_coordinate = hits.coordinate[-1]

    def pieces(self, stretch: int | None = None) -> Iterator[HitRows]:
        """Yield the hits of one stretch, or of all, in pieces. The first piece is empty."""
        none = np.zeros(0, np.int64)
        yield HitRows(self._view.schema.empty_table(), none, np.zeros(0), none, none)
        for number in range(self.stretches) if stretch is None else [stretch]:
            yield from map(HitRows.of_table, rechunk(self._spill.pieces(number), _PIECE_ROWS))

    def surroundings(self, distance: int) -> tuple[Ints, Ints]:
        """Return the first and last coordinates of ranges that hold all within `distance` of a hit."""
        firsts, lasts = zip(
            *(_surroundings(hits.coordinate, distance) for hits in self.pieces()), strict=True
        )
        return np.concatenate(firsts), np.concatenate(lasts)

    def with_position(self, stretch: int | None = None) -> Iterator[HitRows]:
        """Yield the `pieces` without the hits that have no position, and so no signal."""
        for hits in self.pieces(stretch):
            yield hits.take(np.flatnonzero(coordinates.position_of(hits.coordinate) > 0))
