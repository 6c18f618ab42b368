"""The one sweep that finds the hits. They wait in a scratch file, however many they are."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream import genome
from pvw_stream.runtime.arrow_tables import TableSpill, numbers, rechunk
from pvw_stream.runtime.chunks import Bools, Floats, Ints, ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import BlockFile
from pvw_stream.store.schemas import prior_table
from pvw_stream.store.tables import Tables
from pvw_stream.store.variants_view import VariantsView

GENOME_WIDE_Z = 5.451310437845478  # the |z| of p = 5e-8
STRETCH_HITS = 1 << 17  # a stretch ends at the first gap after this many hits

_PIECE_ROWS = 1 << 14
_Z_95 = 1.959963984540054


@dataclass(frozen=True)
class HitRows:
    """Some variants that are significant with weights or without, in genome order."""

    variants: pa.Table  # their rows of the view
    place: Ints
    prior_size: Floats  # the largest |z| of any prior, or NaN
    best_prior: Ints  # the number of the prior that raised the weight, or -1

    def flag(self, name: str) -> Bools:
        return numbers(self.variants[name])

    def take(self, rows: Ints) -> "HitRows":
        return HitRows(
            self.variants.take(rows), self.place[rows], self.prior_size[rows], self.best_prior[rows]
        )

    def to_table(self) -> pa.Table:
        columns = [self.place, self.prior_size, self.best_prior, *self.variants.columns]
        return pa.table(columns, names=["", "", "", *self.variants.column_names])

    @classmethod
    def of_table(cls, table: pa.Table) -> "HitRows":
        return cls(table.select(range(3, table.num_columns)), *map(numbers, table.columns[:3]))


def odds_ratios(beta: pa.ChunkedArray, se: pa.ChunkedArray) -> list[pa.Array]:
    """The odds ratio, and the ends of its 95% interval."""
    margin = pc.multiply(se, _Z_95)
    return [pc.exp(beta), pc.exp(pc.subtract(beta, margin)), pc.exp(pc.add(beta, margin))]


def _surroundings(place: Ints, distance: int) -> tuple[Ints, Ints]:
    """The first and last places of the stretches within `distance` of any of these, which ascend."""
    place = place[genome.position_of(place) > 0]
    apart = np.diff(place) > 2 * distance
    begins, ends = np.append(True, apart)[: len(place)], np.append(apart, True)[: len(place)]
    return place[begins] - distance, place[ends] + distance


class FoundHits:
    """The hits in stretches that lie more than `distance` apart, so that no signal is in two.

    `only_prior` is the number of the prior that all weights come from, or -1.
    """

    def __init__(
        self,
        tables: Tables,
        view: VariantsView,
        priors: int,
        only_prior: int,
        distance: int,
        job: Job,
        *,
        has_strongest: bool,
    ) -> None:
        self._tables, self._view, self._has_strongest = tables, view, has_strongest
        self._priors, self._only_prior, self._distance = priors, only_prior, distance
        self._spill = TableSpill(BlockFile(job.scratch))
        self.stretches = 1
        self._held, self._last_place = 0, 0
        surroundings = []
        chunks = ordered_map(self._read, range(tables.chunk_count), job.threads)
        for hits, around_prior_hits in job.track(chunks, tables.chunk_count):
            surroundings.append(around_prior_hits)
            self._add(hits)
        self.near_prior_hits = genome.Cover(*map(np.concatenate, zip(*surroundings, strict=True)))

    def _read(self, index: int) -> tuple[HitRows, tuple[Ints, Ints]]:
        tables = self._tables
        learnt = "best_prior" in tables.schema("tested").names
        tested = tables.read(
            "tested", index, ["significant", "significant_unweighted", *["best_prior"] * learnt]
        )
        rows = np.flatnonzero(numbers(pc.or_(*tested.columns[:2])))
        prior_size = np.full(len(tested), np.nan)
        for number in range(self._priors):
            np.fmax(prior_size, np.abs(tables.column(prior_table(number), index, "prior_z")), out=prior_size)
        prior_hits = np.flatnonzero(prior_size >= GENOME_WIDE_Z)
        place = tables.places(index) if len(rows) or len(prior_hits) else rows
        hits = HitRows(
            self._view.read(index, rows, try_strongest=self._has_strongest)
            if len(rows)
            else self._view.schema.empty_table(),
            place[rows],
            prior_size[rows],
            numbers(tested["best_prior"])[rows].astype(np.int64)
            if learnt
            else np.full(len(rows), self._only_prior),
        )
        return hits, _surroundings(place[prior_hits], self._distance)

    def _add(self, hits: HitRows) -> None:
        table = hits.to_table()
        apart = (np.diff(hits.place, prepend=self._last_place) > self._distance) | (
            genome.position_of(hits.place) == 0
        )
        gaps = np.flatnonzero(apart)
        for gap in gaps[gaps + self._held >= STRETCH_HITS][:1].tolist():
            self._spill.put(self.stretches - 1, table.slice(0, gap))
            self.stretches, self._held, table = self.stretches + 1, 0, table.slice(gap)
        self._spill.put(self.stretches - 1, table)
        self._held += len(table)
        self._last_place = hits.place[-1] if len(hits.place) else self._last_place

    def pieces(self, stretch: int | None = None) -> Iterator[HitRows]:
        """Those of one stretch, or of all. The first is empty."""
        none = np.zeros(0, np.int64)
        yield HitRows(self._view.schema.empty_table(), none, np.zeros(0), none)
        for number in range(self.stretches) if stretch is None else [stretch]:
            yield from map(HitRows.of_table, rechunk(self._spill.pieces(number), _PIECE_ROWS))
