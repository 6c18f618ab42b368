"""The smallest significant regions, each with its lead and the variants that give 95% of its evidence.

The tables call those its credible set. They say what made the region significant, not what is causal.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pvw_stream.config.options import Options
from pvw_stream.config.records import PlaceCounts, RegionCounts
from pvw_stream.genome import coordinates
from pvw_stream.inference.ordered import CredibleSets, credible_sets, negligible_shares
from pvw_stream.inference.procedures import at_most
from pvw_stream.inference.region_sums import SUMS
from pvw_stream.join.records import Joined
from pvw_stream.runtime.arrow_tables import TableSpill, numbers, rechunk
from pvw_stream.runtime.chunks import Bools, Floats, Ints, ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import BlockFile, Records
from pvw_stream.schemas import CREDIBLE_SETS, PLACES, SMALLEST_REGIONS, TESTED_REGION
from pvw_stream.steps.regions.levels import Level, log_shares
from pvw_stream.steps.regions.places import count_places, group_places
from pvw_stream.store.chunk import Chunk
from pvw_stream.store.tables import Tables
from pvw_stream.store.transaction import Transaction

_PIECE_ROWS = 4096  # a chunk has few members, and each row group costs time to write and to read
_TEXT_ROWS = 1 << 15


@dataclass(frozen=True)
class Reported:
    """The regions of one level that are to be reported."""

    level: Level
    sums: Records
    table: pa.Table


@dataclass(frozen=True)
class _RegionMembers:
    """Some variants of one chunk, once for each reported region that holds them."""

    region: Ints  # counted over all levels, from 0
    log_share: Floats  # of the region's evidence
    variants: pa.Table  # with id, chrom, pos, significant and would_do


class _SetCandidates:
    """The members that would do alone or could be in a set. They wait in a scratch file.

    One would do alone if it is a hit with or without weights, or has p/v ≤ α, the regions' own level.
    """

    def __init__(
        self, reported: list[Reported], total_tests: float, alpha: float, tables: Tables, job: Job
    ) -> None:
        self._tables, self._total_tests, self._alpha = tables, total_tests, alpha
        sums = np.concatenate([np.zeros(0, SUMS), *(item.sums for item in reported)])
        self.sizes: Ints = sums["count"]
        self._log_evidence = sums["evidence"]
        self._negligible = negligible_shares(self.sizes)
        self._first_regions = np.cumsum([0, *(len(item.sums) for item in reported)])[:-1].tolist()
        self._memberships = [item.level.membership(item.sums) for item in reported]
        self._spill = TableSpill(BlockFile(job.scratch))
        self._chunks = []
        for index, found in enumerate(ordered_map(self._read, range(tables.chunk_count), job.threads)):
            if found is not None:
                self._spill.put(index, found)
                self._chunks.append(index)

    def _all_members(self, index: int) -> Iterator[tuple[Ints, Ints]]:
        """Yield the region and the row of every member in a chunk, in pieces."""
        for first_region, membership in zip(self._first_regions, self._memberships, strict=True):
            for region, rows in membership(index):
                if len(rows):
                    yield region + first_region, rows

    def _read(self, index: int) -> pa.Table | None:
        """Return the candidates in a chunk, or None if it has none."""
        if next(self._all_members(index), None) is None:
            return None
        chunk = Chunk(self._tables, index)
        _, log_term = log_shares(chunk, self._total_tests)
        significant = chunk.column("tested", "significant")
        would_do = significant | chunk.column("tested", "significant_unweighted")
        would_do |= at_most(-log_term, self._alpha)
        is_candidate = np.zeros(len(log_term), bool)
        for region, rows in self._all_members(index):
            has_a_share = log_term[rows] - self._log_evidence[region] >= self._negligible[region]
            is_candidate[rows[would_do[rows] | has_a_share]] = True
        rows = np.flatnonzero(is_candidate)
        if not len(rows):
            return None
        joined = chunk.read("joined", ["id", "pos"], rows=rows)
        chrom = coordinates.chrom_column(chunk.coordinates()[rows], self._tables.chromosome_names)
        return pa.table(
            {
                "row": rows,
                "id": joined["id"],
                "chrom": chrom,
                "pos": joined["pos"],
                "significant": significant[rows],
                "would_do": would_do[rows],
                "log_term": log_term[rows],
            }
        )

    def __iter__(self) -> Iterator[_RegionMembers]:
        for index in self._chunks:
            candidates = self._spill.read(index)
            candidate_rows = numbers(candidates["row"])
            for region, rows in self._all_members(index):
                kept = np.isin(rows, candidate_rows)
                if kept.any():
                    variants = candidates.take(np.searchsorted(candidate_rows, rows[kept]))
                    log_share = numbers(variants["log_term"]) - self._log_evidence[region[kept]]
                    yield _RegionMembers(region[kept], log_share, variants)


def _found_otherwise(candidates: _SetCandidates) -> tuple[Bools, Bools]:
    """Return whether each region holds a hit, and whether it holds any variant that would do alone."""
    has_hit, would_do = np.zeros((2, len(candidates.sizes)), bool)
    for members in candidates:
        has_hit[members.region[numbers(members.variants["significant"])]] = True
        would_do[members.region[numbers(members.variants["would_do"])]] = True
    return has_hit, would_do


def _as_table(members: _RegionMembers, which: Ints) -> pa.Table:
    variants = members.variants.take(which)
    region, share = members.region[which] + 1, np.exp(members.log_share[which])
    return pa.table([region, variants["id"], variants["chrom"], variants["pos"], share], schema=CREDIBLE_SETS)


def _leads(candidates: _SetCandidates, sets: CredibleSets) -> pa.Table:
    """Return each region's variant with the largest share: of several, the first in the genome."""
    tables = [CREDIBLE_SETS.empty_table()]
    has_lead = np.zeros(len(candidates.sizes), bool)
    for members in candidates:
        best = np.flatnonzero((members.log_share == sets.best[members.region]) & ~has_lead[members.region])
        regions, first = np.unique(members.region[best], return_index=True)
        has_lead[regions] = True
        tables.append(_as_table(members, best[first]))
    return pa.concat_tables(tables).sort_by("region")


def _set_members(candidates: _SetCandidates, sets: CredibleSets) -> Iterator[pa.Table]:
    for members in candidates:
        yield _as_table(members, np.flatnonzero(sets.admit(members.region, members.log_share)))


def _write_for_people(regions: pa.Table, places: pa.Table, folder: Transaction) -> None:
    shown = regions.drop_columns("significant")
    pieces = (shown.slice(start, _TEXT_ROWS) for start in range(0, len(shown), _TEXT_ROWS))
    folder.write_tsv("regions.tsv", shown.schema, pieces)
    folder.write_tsv("places.tsv", PLACES, [places])
    folder.write_tsv("credible_sets.tsv", CREDIBLE_SETS, folder.tables.pieces("credible_sets"))


def write_smallest(
    reported: list[Reported],
    total_tests: float,
    options: Options,
    joined: Joined,
    folder: Transaction,
    job: Job,
) -> tuple[RegionCounts, PlaceCounts]:
    """Write the `smallest_regions`, `credible_sets` and `places` tables, and their files for people."""
    candidates = _SetCandidates(reported, total_tests, options.testing.alpha, folder.tables, job)
    shares = ((members.region, members.log_share) for members in candidates)
    sets = credible_sets(shares, candidates.sizes, job.scratch)
    folder.write_table("credible_sets", rechunk(_set_members(candidates, sets), _PIECE_ROWS), CREDIBLE_SETS)

    has_hit, would_do = _found_otherwise(candidates)
    leads, without_hit = _leads(candidates, sets), ~has_hit
    tested = pa.concat_tables([TESTED_REGION.empty_table(), *(item.table for item in reported)])
    regions = pa.table(
        [leads["region"], *tested.columns, without_hit, leads["id"], leads["pos"], sets.size],
        names=SMALLEST_REGIONS.names[:-1],
    )
    place, places = group_places(
        regions, would_do, folder.tables, options.loci.locus_distance, joined.current.has.rows_are_genes
    )
    regions = regions.append_column("place", [place])
    folder.write_table("places", [places], PLACES)
    folder.write_table("smallest_regions", [regions], SMALLEST_REGIONS)
    _write_for_people(regions, places, folder)
    return RegionCounts(len(regions), int(without_hit.sum())), count_places(places)
