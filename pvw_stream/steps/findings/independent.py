"""Say of each signal whether it is independent of the stronger ones, and give those that are their sets.

Signals are numbered from 0 through `signals` and on through `lost_signals`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pyarrow as pa

from pvw_stream.config.options import Options
from pvw_stream.config.records import Independence, PanelRecord
from pvw_stream.genome import coordinates
from pvw_stream.inference.counts import Counts
from pvw_stream.inference.independence import NONE, select
from pvw_stream.inference.normal import log_p_of_size, size_from_log_p
from pvw_stream.quantities import LN_10, neg_log10_of
from pvw_stream.runtime.arrow_tables import masked, nullable, numbers
from pvw_stream.runtime.chunks import Bools, Floats, Ints
from pvw_stream.runtime.scratch import Records
from pvw_stream.steps.findings.follow_up import SignalTables
from pvw_stream.steps.findings.hits import FoundHits, variant_names
from pvw_stream.steps.findings.in_panel import PanelRows
from pvw_stream.steps.findings.needed import CutOffs
from pvw_stream.steps.findings.signal_hits import SignalHits
from pvw_stream.steps.findings.signal_sets import Anchored, SetFinder
from pvw_stream.steps.studies.panel_lookup import PanelFinder
from pvw_stream.store.transaction import Transaction
from pvw_stream.weights.records import Tested

_HIT = np.dtype([("row", "i8"), ("signal", "i8"), ("needed", "f8")])  # `needed` is a |z|


@dataclass(frozen=True)
class Judged:
    signals: SignalTables  # with the columns of this step filled in
    counts: Counts
    record: Independence


@dataclass(frozen=True)
class _Verdicts:
    """Each field has a value for each signal."""

    independent: Bools
    anchor: Ints  # the row of the result, for an independent signal
    signed: Bools  # that anchor is in the panel, and its sign is sure
    size: Floats
    explained_by: Ints


def _hits_by_chromosome(hits: SignalHits, cut_offs: CutOffs) -> Iterator[Records]:
    """Yield records of each chromosome's hits. One that is a hit both ways needs only the easier level."""

    def pieces() -> Iterator[tuple[int, Records]]:
        for some, signal in hits.numbered():
            weighted, plain = cut_offs.neg_log10_p_needed(some)
            needed = np.minimum(
                np.where(some.flag("significant"), weighted, np.inf),
                np.where(some.flag("significant_unweighted"), plain, np.inf),
            )
            records = np.rec.fromarrays([some.row, signal, size_from_log_p(needed * -LN_10)], dtype=_HIT)
            chromosome = coordinates.chromosome_of(some.coordinate)
            names, starts = np.unique(chromosome, return_index=True)
            yield from zip(names.tolist(), np.split(records, starts[1:]), strict=False)

    for _, group in groupby(pieces(), key=lambda piece: piece[0]):
        yield np.concatenate([records for _, records in group])


def _select(hits: Iterator[Records], count: int, finder: PanelFinder, panel: PanelRecord) -> _Verdicts:
    verdicts = _Verdicts(
        independent=np.zeros(count, bool),
        anchor=np.full(count, NONE),
        signed=np.zeros(count, bool),
        size=np.full(count, np.nan),
        explained_by=np.full(count, NONE),
    )
    for records in hits:
        signals, signal = np.unique(records["signal"], return_inverse=True)
        found = PanelRows.read(finder, panel, records["row"])
        chosen = select(found.current, signal, records["needed"], found.ld)
        verdicts.independent[signals], verdicts.size[signals] = chosen.independent, chosen.size
        verdicts.anchor[signals] = np.where(chosen.independent, found.rows[chosen.anchor], NONE)
        verdicts.signed[signals] = chosen.independent & found.current.signed[chosen.anchor]
        verdicts.explained_by[signals] = np.where(chosen.independent, NONE, signals[chosen.explained_by])
    return verdicts


def _with_columns(table: pa.Table, columns: dict[str, pa.Array], start: int) -> pa.Table:
    for name, values in columns.items():
        place = table.schema.get_field_index(name)
        table = table.set_column(place, table.field(place), values.slice(start, len(table)))
    return table


def _count(independent: Bools, signals: pa.Table) -> Counts:
    kept, lost = independent[: len(signals)], int(independent[len(signals) :].sum())
    gained = int((kept & ~numbers(signals["found_unweighted"]).astype(bool)).sum())
    return Counts(int(kept.sum()), int(kept.sum()) - gained + lost, gained, lost)


def can_judge(finder: PanelFinder) -> bool:
    """Return whether the study has positions and signs, and the panel any of its variants."""
    joined = finder.joined
    has_all = joined.current.has.directions and joined.variants_with_position
    return bool(has_all and finder.lookup.counts.matched)


def count_independent(
    hits: SignalHits, signals: SignalTables, cut_offs: CutOffs, finder: PanelFinder, panel: PanelRecord
) -> Counts:
    """Return the counts that a `Judge` would, without its sets and its tables."""
    count = len(signals.signals) + len(signals.lost)
    verdicts = _select(_hits_by_chromosome(hits, cut_offs), count, finder, panel)
    return _count(verdicts.independent, signals.signals)


@dataclass(frozen=True)
class Judge:
    """The conditional analysis of one command."""

    finder: PanelFinder
    tested: Tested
    options: Options
    folder: Transaction

    def __call__(self, found: FoundHits, signals: SignalTables, panel: PanelRecord) -> Judged:
        """Write `signal_sets`, and return the signals with their verdicts."""
        finder, tables, kept = self.finder, self.finder.tables, len(signals.signals)
        hits = SignalHits(found, tables, kept)
        by_chromosome = _hits_by_chromosome(hits, CutOffs.of(found, self.tested, self.options.testing))
        verdicts = _select(by_chromosome, kept + len(signals.lost), finder, panel)
        independent, by = verdicts.independent, verdicts.explained_by

        taken = np.flatnonzero(independent)
        anchored = Anchored(taken, verdicts.anchor[taken], hits.leads().hits.best_prior[taken])
        sets = SetFinder(finder, panel, self.options, self.tested.weights.learnt)
        set_columns = sets.write(anchored, kept, self.folder)

        anchors = tables.take(
            "joined", verdicts.anchor[np.where(independent, np.arange(len(by)), by)], ["id", "chrom", "pos"]
        )
        columns = {
            "independent": pa.array(independent),
            "explained_by": masked(by + 1, ~independent & (by < kept)),
            "neg_log10_p_conditional": nullable(neg_log10_of(log_p_of_size(verdicts.size))),
            "anchor_id": variant_names(anchors),
        }
        filled = SignalTables(
            _with_columns(signals.signals, columns | set_columns, 0),
            _with_columns(signals.lost, columns, kept),
        )
        lacking = np.isnan(verdicts.size)
        record = Independence(
            signs_in_doubt=int((independent & ~verdicts.signed & ~lacking).sum()),
            judged_by_distance=int(lacking.sum()),
            variant_spacing=sets.variant_spacing,
        )
        return Judged(filled, _count(independent, signals.signals), record)
