"""Test every region of every level, and write the `regions` table."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from pvw_stream.config.options import Options
from pvw_stream.config.records import Scan, Scanned
from pvw_stream.config.scan_plan import ScanPlan
from pvw_stream.errors import OptionError
from pvw_stream.inference import landau, ordered
from pvw_stream.inference.procedures import at_most
from pvw_stream.inference.region_sums import SUMS, Smallest
from pvw_stream.join.records import Joined
from pvw_stream.quantities import LN_10, neg_log10_of
from pvw_stream.runtime import chunks
from pvw_stream.runtime.arrow_tables import nullable
from pvw_stream.runtime.chunks import Floats, Ints, ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import BlockFile, Records, Spill
from pvw_stream.schemas import REGION_SETS, REGIONS, TESTED_REGION
from pvw_stream.steps.regions.credible import Reported, write_smallest
from pvw_stream.steps.regions.levels import ChunkEvidence, Level, log_shares, make_level
from pvw_stream.steps.regions.ranking import file_for, log_fdr, write_ranked
from pvw_stream.store.chunk import Chunk
from pvw_stream.store.tables import Tables
from pvw_stream.store.transaction import Transaction


class RegionSums:
    """A collector of the sums over every region of a plan. They wait in a scratch file, level by level."""

    def __init__(self, plan: ScanPlan, joined: Joined, total_tests: float, tables: Tables, job: Job) -> None:
        has_positions = joined.variants_with_position > 0
        if plan.needs_positions and not has_positions:
            raise OptionError(
                "--windows and --regions need positions, and none were found. --by scans groups instead."
            )
        self.plan, self.total_tests = plan, total_tests
        self.levels = [
            make_level(scan, plan, tables, job)
            for scan in plan.scans
            if has_positions or scan.kind == "groups"
        ]
        self._spill = Spill(BlockFile(job.scratch), SUMS, len(self.levels))

    def part(self, chunk: Chunk) -> tuple[list[Records], int]:
        """Return the sums of each level, and the chunk's last coordinate."""
        if not self.levels:
            return [], 0
        evidence = ChunkEvidence.of(chunk, self.total_tests)
        return [level.part(evidence) for level in self.levels], int(evidence.coordinate[-1])

    def add(self, part: tuple[list[Records], int]) -> None:
        by_level, last_coordinate = part
        for number, (level, sums) in enumerate(zip(self.levels, by_level, strict=True)):
            self._keep(number, level.add(sums, last_coordinate))

    def _keep(self, number: int, sums: Records) -> None:
        for start in range(0, len(sums), chunks.CHUNK_ROWS):
            piece = sums[start : start + chunks.CHUNK_ROWS]
            self._spill.add(piece, np.full(len(piece), number))

    def finish(self) -> Spill:
        """Return the sums, with each level's in a bucket of its own, in genome order."""
        for number, level in enumerate(self.levels):
            self._keep(number, level.rest())
        return self._spill.seal()


def _simes(tables: Tables, level: Level, sums: Records, total_tests: float, scratch: Path | None) -> Floats:
    """Return log min p*₍ᵢ₎/i. It is exact below 0, and for a named set wherever its own p is below 1."""
    membership = level.membership(sums)

    def members() -> Iterator[tuple[Ints, Floats]]:
        for index in range(tables.chunk_count):
            log_term = None
            for region, rows in membership(index):
                if log_term is None:  # a chunk without members is never read
                    _, log_term = log_shares(Chunk(tables, index), total_tests)
                yield region, -log_term[rows]

    if not level.scan.is_named:
        return ordered.simes(members(), sums["count"], scratch)
    bonferroni, own_p_of_1 = -sums["best"], np.maximum(-sums["weight"], 0)
    return ordered.simes(members(), sums["count"], scratch, np.minimum(bonferroni, own_p_of_1))


def log_p_values(
    tables: Tables, level: Level, sums: Records, total_tests: float, scratch: Path | None
) -> tuple[Floats, Floats]:
    """Return the regions' log adjusted p, and their log own p.

    The own p is the same test of a region as if it were the whole study, so with weights that sum to 1 in it.
    It is NaN for a region without weight, and for all those of a level that is not named.
    """
    own = np.full(len(sums), np.nan)
    has_own = np.flatnonzero(sums["weight"] > -np.inf) if level.scan.is_named else np.zeros(0, np.intp)
    named = sums[has_own]
    if level.scan.combine == "hmp":
        own[has_own] = landau.log_tail(named["evidence"] - named["weight"], named["count"])
        return landau.log_tail(sums["evidence"], total_tests), own
    is_simes = level.scan.combine == "simes"
    least = _simes(tables, level, sums, total_tests, scratch) if is_simes else -sums["best"]
    own[has_own] = np.minimum(least[has_own] + named["weight"], 0)
    return np.minimum(least, 0), own


def region_table(level: Level, sums: Records, log_adjusted: Floats, alpha: float) -> pa.Table:
    with np.errstate(invalid="ignore"):  # a region without weight has no HMP
        neg_log10_hmp = (sums["evidence"] - sums["weight"]) / LN_10
    columns = [
        pa.repeat(level.scan.level, len(sums)),
        *level.describe(sums["key"].copy()),
        sums["count"].copy(),
        np.exp(sums["weight"]),
        nullable(neg_log10_hmp),
        neg_log10_of(log_adjusted),
        at_most(log_adjusted, alpha),
        pa.repeat(level.scan.combine, len(sums)),
    ]
    return pa.table(columns, schema=TESTED_REGION)


@dataclass(frozen=True)
class _Piece:
    """Some tested regions of one level."""

    table: pa.Table  # in TESTED_REGION
    log_own: Floats
    significant: Records  # the sums of those that are
    log_adjusted: Floats  # of the same

    def with_own_p(self, log_bh: Floats | None) -> pa.Table:
        if log_bh is None:
            added = [pa.nulls(len(self.table), pa.float64())] * 2
        else:
            added = [nullable(neg_log10_of(logs)) for logs in (self.log_own, log_bh)]
        return pa.table([*self.table.columns, *added], schema=REGIONS)


class _RegionTests:
    """Tests the regions as `tables()` is iterated, and gathers each level's counts and regions to report."""

    def __init__(self, summed: RegionSums, alpha: float, tables: Tables, job: Job) -> None:
        self._summed, self._alpha, self._tables, self._job = summed, alpha, tables, job
        self._smallest = Smallest()
        self._names = [level.scan.level for level in summed.levels if level.scan.is_named]
        self.counted: list[Scan] = []
        self.reported: list[Reported] = []

    def tables(self) -> Iterator[pa.Table]:
        """Yield the `regions` table in pieces."""
        spill = self._summed.finish()
        for number, level in enumerate(self._summed.levels):
            pieces = spill.pieces(number, number + 1, chunks.CHUNK_ROWS // 2)
            yield from self._test_level(level, filter(len, pieces))

    def _test_piece(self, level: Level, sums: Records) -> _Piece:
        log_adjusted, log_own = log_p_values(
            self._tables, level, sums, self._summed.total_tests, self._job.scratch
        )
        hit = at_most(log_adjusted, self._alpha)
        table = region_table(level, sums, log_adjusted, self._alpha)
        return _Piece(table, log_own, sums[hit], log_adjusted[hit])

    def _test_level(self, level: Level, all_sums: Iterable[Records]) -> Iterator[pa.Table]:
        scan, log_bh = level.scan, None
        pieces: Iterable[_Piece] = ordered_map(partial(self._test_piece, level), all_sums, self._job.threads)
        if scan.is_named:  # it has at most MAX_REGIONS, whereas windows have no bound
            pieces = list(pieces)
            log_bh = log_fdr(np.concatenate([np.zeros(0), *(piece.log_own for piece in pieces)]), self._job)
            within_fdr = int(at_most(log_bh, self._alpha).sum())
            scan = replace(scan, ranked_in=file_for(scan.level, self._names), within_fdr=within_fdr)
        regions, found = 0, [(np.zeros(0, SUMS), np.zeros(0))]
        for piece in pieces:
            rows = slice(regions, regions + len(piece.table))
            yield piece.with_own_p(None if log_bh is None else log_bh[rows])
            regions = rows.stop
            found.append((piece.significant, piece.log_adjusted))
        sums, log_adjusted = (np.concatenate(column) for column in zip(*found, strict=True))
        self.counted.append(replace(scan, regions=regions, significant=len(sums)))
        self._report(level, sums, log_adjusted)

    def _report(self, level: Level, sums: Records, log_adjusted: Floats) -> None:
        """Keep a level's significant regions: all of a user's own, and of the others only the smallest."""
        if not level.scan.is_named:
            chosen = self._smallest.choose(
                sums["first_row"], sums["first_row"] + sums["count"], -log_adjusted
            )
            sums, log_adjusted = sums[chosen], log_adjusted[chosen]
        if len(sums):
            self.reported.append(Reported(level, sums, region_table(level, sums, log_adjusted, self._alpha)))


def scan_regions(
    sums: RegionSums, options: Options, joined: Joined, folder: Transaction, job: Job
) -> Scanned:
    """Test every region, rank those of the named sets, and reduce the significant ones to the smallest."""
    with job.stage("regions"):
        tests = _RegionTests(sums, options.testing.alpha, folder.tables, job)
        folder.write_table("regions", tests.tables(), REGIONS)
        folder.write_table("region_sets", [sums.plan.region_sets], REGION_SETS)
        write_ranked(tests.counted, folder, job)
    with job.stage("credible sets"):
        regions, places = write_smallest(tests.reported, sums.total_tests, options, joined, folder, job)
    by_level = {scan.level: scan for scan in (*sums.plan.scans, *tests.counted)}
    return Scanned(tuple(by_level.values()), regions, places, sums.total_tests)
