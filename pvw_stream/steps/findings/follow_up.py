"""Give the signals their shrunk effects and their replication, and write them. Neither changes a signal."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.config.options import Options
from pvw_stream.config.replication_records import ReplicationCounts, ReplicationStudy
from pvw_stream.inference.replication import NOMINAL, count_replicated
from pvw_stream.join.records import Joined
from pvw_stream.runtime.arrow_tables import nullable, numbers
from pvw_stream.runtime.chunks import Bools, Ints
from pvw_stream.runtime.job import Job
from pvw_stream.schemas import FOLLOW_UP, LOOK_UPS, LOST_SIGNALS, RATIOS, SIGNALS
from pvw_stream.steps.findings.hits import FoundHits, HitRows
from pvw_stream.steps.findings.look_ups import Effects, LookedUp
from pvw_stream.steps.findings.needed import CutOffs
from pvw_stream.steps.findings.shrinkage import shrink
from pvw_stream.steps.findings.signal_hits import ChosenHits, SignalHits
from pvw_stream.steps.studies.known import is_known
from pvw_stream.store.tables import Tables
from pvw_stream.store.transaction import Transaction
from pvw_stream.store.variants_view import VariantsView
from pvw_stream.weights.adaptive.posterior import Posterior
from pvw_stream.weights.records import Tested

GROUPS = ("gained", "lost", "other")


@dataclass(frozen=True)
class SignalTables:
    """As clumping left them, or as a result holds them."""

    signals: pa.Table
    lost: pa.Table


@dataclass(frozen=True)
class _FollowedUp:
    """The signals, or the hits of a result that has no positions and so no signals."""

    group: Ints  # of each, as an index into GROUPS
    leads: ChosenHits
    looked_up: ChosenHits  # of those that the replication study has
    independent: Bools | None = None  # of each, where that is known


def _group(weighted: Bools, unweighted: Bools) -> Ints:
    gained, lost, other = range(len(GROUPS))
    return np.select([~unweighted, ~weighted], [gained, lost], other)


def _is_in_replication(tables: Tables, hits: HitRows) -> Bools:
    found: Bools = ~np.isnan(numbers(tables.take("replication", hits.row, ["z"])["z"]))
    return found


def _no_hits(found: FoundHits) -> ChosenHits:
    return ChosenHits(np.zeros(0, np.int64), next(found.pieces()))


def _of_signals(found: FoundHits, signals: SignalTables, tables: Tables, *, replicate: bool) -> _FollowedUp:
    kept, lost = signals.signals, signals.lost
    weighted = np.arange(len(kept) + len(lost)) < len(kept)
    unweighted = np.append(numbers(kept["found_unweighted"]), np.ones(len(lost))).astype(bool)
    hits = SignalHits(found, tables, len(kept))
    chosen = hits.strongest(lambda some: _is_in_replication(tables, some)) if replicate else _no_hits(found)
    verdicts = pa.chunked_array([*kept["independent"].chunks, *lost["independent"].chunks], pa.bool_())
    independent = None if verdicts.null_count else numbers(verdicts).astype(bool)
    return _FollowedUp(_group(weighted, unweighted), hits.leads(), chosen, independent)


def _of_hits(found: FoundHits, tables: Tables) -> _FollowedUp:
    groups, present, kept = [], [], []
    for hits in found.pieces():
        groups.append(_group(*(hits.flag(x).astype(bool) for x in ("significant", "significant_unweighted"))))
        present.append(_is_in_replication(tables, hits))
        kept.append(hits.take(np.flatnonzero(present[-1])).to_table())
    chosen = ChosenHits(np.flatnonzero(np.concatenate(present)), HitRows.of_table(pa.concat_tables(kept)))
    return _FollowedUp(np.concatenate(groups), chosen, chosen)


def _count(
    looked: LookedUp, findings: _FollowedUp, which: Bools, study: ReplicationStudy
) -> ReplicationCounts:
    """Count some of the findings, as if there were no others."""
    signal = findings.looked_up.signal
    bonferroni = NOMINAL / max(1, int(which[signal].sum()))
    counts = {}
    for number, name in enumerate(GROUPS):
        in_group = which & (findings.group == number)
        look_ups = looked.look_ups.take(in_group[signal])
        found = count_replicated(look_ups, bonferroni=bonferroni, signed=study.signed)
        counts[name] = replace(found, total=int(in_group.sum()))
    return ReplicationCounts(
        bonferroni_p=bonferroni,
        power_basis=looked.power_basis,
        scales_unchecked=looked.scales_unchecked,
        **counts,
    )


def _replicate(
    findings: _FollowedUp, shrunk: Posterior, study: ReplicationStudy, view: VariantsView, folder: Transaction
) -> tuple[pa.Table, ReplicationStudy]:
    """Write `look_ups`. Return the look-up's columns for each finding, and the record with its counts."""
    chosen = findings.looked_up
    by_lead = np.isin(chosen.hits.row, findings.leads.hits.row)
    looked = LookedUp(chosen.hits, shrunk, folder.tables, view, by_lead)
    table = looked.columns(looked.look_ups.power(NOMINAL))
    table = table.append_column("group", pa.array(GROUPS).take(findings.group[chosen.signal]))
    shown = np.ones(len(findings.group), bool)
    study = replace(study, counts=_count(looked, findings, shown, study), independent_counts=None)
    if findings.independent is not None and len(shown):
        shown = findings.independent
        study = replace(study, independent_counts=_count(looked, findings, shown, study))
    folder.write_table("look_ups", [table.select(LOOK_UPS.names).filter(shown[chosen.signal])], LOOK_UPS)
    place = pc.index_in(pa.array(np.arange(len(findings.group))), pa.array(chosen.signal))
    return table.take(place), study


def _write(
    signals: SignalTables, columns: dict[str, pa.Array], ratio: str | None, folder: Transaction
) -> None:
    """Write the signals with these further columns, which run on through the lost ones."""
    start = 0
    for name, table, schema in (
        ("signals", signals.signals, SIGNALS),
        ("lost_signals", signals.lost, LOST_SIGNALS),
    ):
        for column, values in columns.items():
            table = table.set_column(schema.get_field_index(column), column, values.slice(start, len(table)))
        folder.write_table(name, [table.cast(schema)], schema)
        start += len(table)
    unused = [column for kind, names in RATIOS.items() if kind != ratio for column in names]
    for_people = folder.tables.small_table("signals").drop_columns(unused)
    folder.write_tsv("signals.tsv", for_people.schema, [for_people])


@dataclass(frozen=True)
class FollowUp:
    joined: Joined
    options: Options
    tested: Tested
    study: ReplicationStudy | None
    folder: Transaction
    job: Job

    def _shrink(self, hits: HitRows, more: HitRows) -> tuple[Posterior, Posterior]:
        """Return the posterior of two sets of hits, from one sweep."""
        rows, best_prior = np.append(hits.row, more.row), np.append(hits.best_prior, more.best_prior)
        tables, count = self.folder.tables, len(hits.row)
        learnt = self.tested.weights.learnt
        both = shrink(
            tables, self.joined, self.options, learnt, rows=rows, best_prior=best_prior, job=self.job
        )
        return both.take(slice(count)), both.take(slice(count, None))

    def write(self, found: FoundHits, signals: SignalTables) -> ReplicationStudy | None:
        """Write `signals`, `lost_signals` and signals.tsv, and return the `study` with its counts."""
        tables, study = self.folder.tables, self.study
        view = VariantsView.of(tables, self.options)
        if study and not self.joined.variants_with_position:
            findings = _of_hits(found, tables)
        else:
            findings = _of_signals(found, signals, tables, replicate=study is not None)
        leads, count = findings.leads, len(findings.group)
        of_leads, of_looked_up = self._shrink(leads.hits, findings.looked_up.hits)
        columns = dict.fromkeys(FOLLOW_UP.names, pa.nulls(count))
        if study:
            table, study = _replicate(findings, of_looked_up, study, view, self.folder)
            columns = {name: table[name] for name in FOLLOW_UP.names}
        beta_shrunk = np.full(count, np.nan)  # the lead's, whichever hit was looked up
        beta_shrunk[leads.signal] = of_leads.mean * Effects.of_hits(leads.hits, view).beta_per_z
        columns["beta_shrunk"] = nullable(beta_shrunk)
        columns["known"] = pa.nulls(count)
        if self.options.loci.known:
            columns["known"] = is_known(tables, leads.hits.coordinate, self.options.loci.signal_distance)
        cut_offs = CutOffs.of(found, self.tested, self.options.testing)
        needed = [cut_offs.with_weight(table) for table in (signals.signals, signals.lost)]
        columns["neg_log10_p_needed"] = pa.array(np.concatenate(needed))
        _write(signals, columns, self.joined.current.reading.ratio, self.folder)
        return study
