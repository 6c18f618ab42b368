"""Clump the hits into signals, and write the tables of signals and of their hits."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from pvw_stream.config.records import PanelRecord, Replication
from pvw_stream.config.testing import LocusOptions
from pvw_stream.genome import coordinates
from pvw_stream.inference.clumps import Clumps, Hits, Linkage, clump
from pvw_stream.inference.counts import Counts
from pvw_stream.reference.panel import FEW_PEOPLE, Genotypes
from pvw_stream.runtime.arrow_tables import TableSpill, nullable, numbers
from pvw_stream.runtime.chunks import Bools
from pvw_stream.runtime.scratch import BlockFile
from pvw_stream.schemas import CONDITIONAL, HIT_SIGNALS, LOST_SIGNALS, SIGNAL_MEMBERS, SIGNALS
from pvw_stream.steps.findings.hits import GENOME_WIDE_Z, FoundHits, HitRows
from pvw_stream.steps.findings.leads import LeadDescriber, table_of
from pvw_stream.steps.studies.panel_fit import describe_panel
from pvw_stream.steps.studies.panel_lookup import PanelFinder


@dataclass(frozen=True)
class _Stretch:
    """The clumps of one stretch's hits that have a position."""

    number: int
    clumps: Clumps
    in_panel: Bools | None
    prior_hit: Bools
    prior_has: Bools


class SignalFinder:
    """Clumps the hits into signals as `members()` is iterated, and gathers the other tables and counts."""

    def __init__(
        self,
        found: FoundHits,
        describer: LeadDescriber,
        options: LocusOptions,
        finder: PanelFinder | None,
        panel: PanelRecord | None = None,  # if the finder's has been described already
    ) -> None:
        self._found, self._describer, self._options, self._finder = found, describer, options, finder
        self.signals, self.lost_signals = [SIGNALS.empty_table()], [LOST_SIGNALS.empty_table()]
        self.hit_signals = TableSpill(BlockFile(found.scratch))  # the pieces of that table, under the key 0
        self.counts = Counts()
        self.panel_record = panel or (describe_panel(finder) if finder else None)

    def _clump_by_ld(self, stretch: int, hits: Hits, finder: PanelFinder) -> tuple[Clumps, Bools]:
        """Return the clumps, and which hits the panel has."""
        rows = np.concatenate([piece.row for piece in self._found.with_position(stretch)])
        located = finder.lookup.rows(rows)
        genotypes = Genotypes(finder.panel, located)
        linkage = Linkage(genotypes.usable, genotypes.r2, self._options.clump_r2)
        clumps = clump(hits, self._options.signal_distance, linkage)
        record = self.panel_record
        assert record
        self.panel_record = replace(
            record,
            hits=record.hits + len(hits.coordinate),
            hits_found=record.hits_found + int(genotypes.usable.sum()),
            hits_moved=record.hits_moved + int((located.moved & genotypes.usable).sum()),
            hits_little_typed=record.hits_little_typed + int((genotypes.fewest_typed < FEW_PEOPLE).sum()),
        )
        return clumps, genotypes.usable

    def _clump(self, stretch: int) -> _Stretch:
        """Clump the hits of one stretch, holding only a few numbers for each."""
        parts = []
        for piece in self._found.with_position(stretch):
            weighted, size = piece.flag("significant"), piece.prior_size
            plain = piece.flag("significant_unweighted")
            parts.append(
                (piece.coordinate, weighted, plain, piece.score, size >= GENOME_WIDE_Z, ~np.isnan(size))
            )
        coordinate, weighted, plain, score, prior_hit, prior_has = map(
            np.concatenate, zip(*parts, strict=True)
        )
        hits = Hits(coordinate, weighted, plain, score)
        if self._finder and len(coordinate):
            clumps, in_panel = self._clump_by_ld(stretch, hits, self._finder)
        else:
            clumps, in_panel = clump(hits, self._options.signal_distance), None
        return _Stretch(stretch, clumps, in_panel, prior_hit, prior_has)

    def _add_leads(self, stretch: _Stretch, leads: HitRows) -> None:
        clumps, hits, size = stretch.clumps, stretch.clumps.hits, len(leads.coordinate)
        kept = hits.weighted[clumps.leads]
        found_unweighted = clumps.found_unweighted
        own = np.where(kept[clumps.clump], hits.weighted, True)  # a signal's own hits, or all of a lost one's
        first, last = clumps.extent(own)
        in_prior, prior_has = clumps.count(stretch.prior_hit) > 0, clumps.count(stretch.prior_has) > 0
        near = self._found.near_prior_hits.holds(leads.coordinate)
        columns = self._describer.columns(leads, ~found_unweighted) | {
            "signal": self.counts.weighted + np.cumsum(kept),
            "start_pos": coordinates.position_of(first),
            "end_pos": coordinates.position_of(last),
            "num_hits": clumps.count(own),
            "found_unweighted": found_unweighted,
            "in_prior": pa.array(in_prior, mask=~prior_has),
            "near_prior_hit": pa.array(near, mask=~(prior_has | near)),
            **dict.fromkeys(CONDITIONAL.names, pa.nulls(size)),
            "in_panel": pa.nulls(size),
            "hits_not_in_panel": pa.nulls(size),
        }
        if stretch.in_panel is not None:
            columns["in_panel"] = stretch.in_panel[clumps.leads]
            columns["hits_not_in_panel"] = clumps.count(own & ~stretch.in_panel)
        self.signals.append(table_of(columns, SIGNALS).filter(kept))
        self.lost_signals.append(table_of(columns, LOST_SIGNALS).filter(~kept))

    def _members_of(self, stretch: _Stretch) -> Iterator[pa.Table]:
        clumps, start, leads = stretch.clumps, 0, []
        kept = clumps.hits.weighted[clumps.leads]
        lost_so_far = sum(map(len, self.lost_signals))
        number = np.where(kept, self.counts.weighted + np.cumsum(kept), lost_so_far + np.cumsum(~kept))
        for piece in self._found.with_position(stretch.number):
            rows = np.arange(start, start + len(piece.coordinate))
            start += len(rows)
            is_lead = clumps.leads[clumps.clump[rows]] == rows
            leads.append(piece.take(np.flatnonzero(is_lead)).to_table())
            signal, is_kept = number[clumps.clump[rows]], kept[clumps.clump[rows]]
            self.hit_signals.put(0, pa.table([piece.row, signal, ~is_kept, is_lead], schema=HIT_SIGNALS))
            columns = dict(zip(piece.variants.column_names, piece.variants.columns, strict=True)) | {
                "signal": signal,
                "r2": nullable(clumps.r2[rows]),
                "in_panel": pa.nulls(len(rows)) if stretch.in_panel is None else stretch.in_panel[rows],
            }
            yield table_of(columns, SIGNAL_MEMBERS).filter(is_kept)
        self._add_leads(stretch, HitRows.of_table(pa.concat_tables(leads)))
        self.counts += clumps.counts

    def members(self) -> Iterator[pa.Table]:
        for number in range(self._found.stretches):
            yield from self._members_of(self._clump(number))


def count_replication(signals: pa.Table) -> Replication:
    own, near = (numbers(signals[name], missing=False) for name in ("in_prior", "near_prior_hit"))
    unknown = signals["near_prior_hit"].null_count
    return Replication(
        in_prior=int(own.sum()),
        near_prior_hit=int((near & ~own).sum()),
        new=int((~near & ~own).sum()) - unknown,
        not_covered=unknown,
    )
