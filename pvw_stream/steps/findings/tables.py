"""From the hits to loci and independent signals, with and without weights, and their files for people."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Protocol

import numpy as np
import pyarrow as pa

from pvw_stream.config.options import Options
from pvw_stream.config.records import Findings, PanelRecord
from pvw_stream.config.testing import FROM_PANEL, LocusOptions
from pvw_stream.errors import InputError, OptionError
from pvw_stream.genome import coordinates
from pvw_stream.inference.counts import Counts
from pvw_stream.inference.loci import LocusRule
from pvw_stream.join.records import Joined
from pvw_stream.reference.genes import Genes
from pvw_stream.reference.panel import Panel
from pvw_stream.runtime import chunks
from pvw_stream.runtime.arrow_tables import numbers, rechunk, whole
from pvw_stream.runtime.job import Job
from pvw_stream.schemas import (
    GENES,
    HIT_SIGNALS,
    LEAD_LD,
    LOCI,
    LOST_LOCI,
    LOST_SIGNALS,
    RATIOS,
    SIGNAL_MEMBERS,
    SIGNAL_SETS,
    SIGNALS,
)
from pvw_stream.steps.findings.crowding import measure_crowding
from pvw_stream.steps.findings.follow_up import FollowUp, SignalTables
from pvw_stream.steps.findings.hits import FoundHits, HitRows, odds_ratios
from pvw_stream.steps.findings.independent import Judge, can_judge, count_independent
from pvw_stream.steps.findings.leads import LeadDescriber, table_of
from pvw_stream.steps.findings.locus_plot_leads import lead_ld
from pvw_stream.steps.findings.needed import CutOffs
from pvw_stream.steps.findings.signal_hits import SignalHits
from pvw_stream.steps.findings.signals import SignalFinder, count_replication
from pvw_stream.steps.studies.panel_lookup import PanelFinder
from pvw_stream.steps.studies.references import describe_genes
from pvw_stream.store.tables import Tables
from pvw_stream.store.transaction import Transaction
from pvw_stream.store.variants_view import VariantsView
from pvw_stream.weights.records import Tested


class TableWriter(Protocol):
    tables: Tables

    def write_table(self, name: str, tables: Iterable[pa.Table], schema: pa.Schema | None = None) -> None: ...


def locus_rule(tables: Tables, joined: Joined, options: LocusOptions) -> LocusRule:
    if not options.blocks:
        return LocusRule(options.locus_distance)
    if not joined.variants_with_position:
        raise OptionError("--blocks needs positions, and none were found.")
    first, last = coordinates.region_coordinates(tables.small_table("blocks"), tables.chromosome_names)
    if (first > coordinates.NOWHERE).all():
        raise InputError(f"{options.blocks}: none of its chromosomes is in the study.")
    order = np.argsort(first)
    return LocusRule(options.locus_distance, (first[order], last[order]))


def count_loci(rule: LocusRule, weighted: pa.Table, unweighted: pa.Table) -> Counts:
    return Counts(
        weighted=len(weighted),
        unweighted=len(unweighted),
        gained=int((~rule.also_in(weighted, unweighted)).sum()),
        lost=int((~rule.also_in(unweighted, weighted)).sum()),
    )


def _write_loci(found: FoundHits, rule: LocusRule, describer: LeadDescriber, folder: TableWriter) -> Counts:
    def merged(flag: str, score: str) -> pa.Table:
        parts = []
        for piece in found.pieces():
            hits = piece.take(np.flatnonzero(piece.flag(flag)))
            lead = pa.table({"lead": whole(hits.to_table().to_struct_array())})
            parts.append(rule.of_hits(hits.coordinate, numbers(hits.variants[score]), lead))
        return rule.merge(parts)

    def described(loci: pa.Table, others: pa.Table) -> pa.Table:
        also = rule.also_in(loci, others)
        leads = HitRows.of_table(pa.Table.from_struct_array(whole(loci["lead"])))
        columns = describer.columns(leads, gained=~also) | {
            "start_pos": coordinates.pos_column(numbers(loci["first"])),
            "end_pos": coordinates.pos_column(numbers(loci["last"])),
            "num_hits": loci["num_hits"],
            "found_unweighted": also,
        }
        return table_of(columns, LOCI)

    weighted = merged("significant", "neg_log10_p_weighted")
    unweighted = merged("significant_unweighted", "neg_log10_p")
    folder.write_table("loci", [described(weighted, unweighted)], LOCI)
    lost = unweighted.filter(~rule.also_in(unweighted, weighted))
    folder.write_table("lost_loci", [described(lost, weighted).select(LOST_LOCI.names)], LOST_LOCI)
    return count_loci(rule, weighted, unweighted)


def open_panel(options: Options, job: Job) -> Panel | None:
    if not options.loci.ld_reference:
        return None
    try:
        panel = Panel(options.loci.ld_reference, options.reading.autosomes, options.loci.ld_population)
    except InputError as error:
        raise InputError(
            f"{error} `pvw weigh OUT --ld-reference PREFIX` gives a result another panel, and "
            "`pvw weigh OUT --ld-reference none` takes it away."
        ) from None
    if panel.index_bytes > job.memory / 4:
        raise InputError(
            f"--ld-reference: the index of a .pgen file takes {panel.index_bytes >> 20:,} MiB, too much for "
            "this --memory. Split it by chromosome, or give more."
        )
    return panel


def panel_finder(tables: Tables, joined: Joined, options: Options, job: Job) -> PanelFinder | None:
    """Return what finds the variants in --ld-reference, if that was given."""
    panel, sets_level = open_panel(options, job), options.testing.effective_tests == FROM_PANEL
    return PanelFinder(tables, joined, panel, job, always_all=sets_level) if panel else None


def _describer(tables: Tables, joined: Joined, options: Options, genes: pa.Table) -> LeadDescriber:
    return LeadDescriber(
        VariantsView.of(tables, options),
        tables.chromosome_names,
        Genes(genes),
        [prior.name for prior in options.priors],
        joined.current.reading.ratio,
        joined.current.has.rows_are_genes,
    )


def count_findings(
    found: FoundHits,
    tested: Tested,
    tables: Tables,
    joined: Joined,
    options: Options,
    panel: tuple[PanelFinder, PanelRecord] | None,
) -> Findings:
    """Return the counts of loci and signals that `write_findings` would, and write nothing."""
    if not joined.variants_with_position:
        return Findings(None)
    rule = locus_rule(tables, joined, options.loci)

    def merged(flag: str) -> pa.Table:
        coordinate = (hits.coordinate[hits.flag(flag) > 0] for hits in found.pieces())
        return rule.merge([rule.of_hits(some, np.zeros(len(some))) for some in coordinate])

    loci = count_loci(rule, merged("significant"), merged("significant_unweighted"))
    describer = _describer(tables, joined, options, GENES.empty_table())
    in_panel, record = panel or (None, None)
    finder, independent = SignalFinder(found, describer, options.loci, in_panel, record), None
    for _ in finder.members():  # which clumps them
        pass
    if in_panel and record and can_judge(in_panel):
        clumped = SignalTables(*map(pa.concat_tables, (finder.signals, finder.lost_signals)))
        hits = SignalHits(found, finder.hit_signals, len(clumped.signals))
        cut_offs = CutOffs.of(found, tested, options.testing)
        independent = count_independent(hits, clumped, cut_offs, in_panel, record)
    return Findings(loci, finder.counts, independent_signals=independent)


def write_findings(
    found: FoundHits,
    joined: Joined,
    options: Options,
    folder: TableWriter,
    follow_up: FollowUp | None = None,
    judge: Judge | None = None,
) -> Findings:
    """Write the tables of loci and signals. Without a `follow_up` or a `judge`, their columns stay null."""
    tables, priors = folder.tables, len(joined.priors)
    describer = _describer(tables, joined, options, tables.small_table("genes"))
    loci = _write_loci(found, locus_rule(tables, joined, options.loci), describer, folder)

    in_panel = judge.finder if judge else None
    finder = SignalFinder(found, describer, options.loci, in_panel)
    folder.write_table("signal_members", finder.members(), SIGNAL_MEMBERS)
    folder.write_table("hit_signals", rechunk(finder.hit_signals.pieces(0), chunks.CHUNK_ROWS), HIT_SIGNALS)
    clumped, judged = SignalTables(*map(pa.concat_tables, (finder.signals, finder.lost_signals))), None
    if judge and finder.panel_record and can_judge(judge.finder):
        judged = judge(found, clumped, finder.panel_record)
        clumped = judged.signals
    else:
        folder.write_table("signal_sets", [], SIGNAL_SETS)
    signals, replication_study = clumped.signals, None
    if follow_up:
        replication_study = follow_up.write(found, clumped)
    else:
        folder.write_table("signals", [signals], SIGNALS)
        folder.write_table("lost_signals", [clumped.lost], LOST_SIGNALS)
    if in_panel:
        folder.write_table("lead_ld", lead_ld(in_panel), LEAD_LD)

    if not joined.variants_with_position:
        return Findings(None, replication_study=replication_study)
    lacking = int((~numbers(signals["in_panel"], missing=True)).sum())
    panel, crowding = finder.panel_record, None
    if len(signals) > 1 and not (panel or describer.of_genes):
        crowding = measure_crowding(signals, found, tables, options.loci.signal_distance)
    return Findings(
        loci=loci,
        replication_study=replication_study,
        signals=finder.counts,
        replication=count_replication(signals) if priors else None,
        genes=describe_genes(tables, describer.of_genes) if options.loci.genes else None,
        panel=replace(panel, leads_lacking=lacking, genome=in_panel.genome) if panel and in_panel else None,
        independent_signals=judged.counts if judged else None,
        independence=judged.record if judged else None,
        crowding=crowding,
        independent_replication=(
            count_replication(signals.filter(signals["independent"])) if judged and priors else None
        ),
    )


def _write_for_people(
    found: FoundHits, view: VariantsView, joined: Joined, folder: Transaction, job: Job, *, with_sets: bool
) -> None:
    """Write hits.tsv, loci.tsv and signal_sets.tsv, with only the kind of ratio that the study has."""
    ratio = joined.current.reading.ratio
    genes = Genes(folder.tables.small_table("genes")) if joined.current.has.rows_are_genes else None

    def hits(piece: HitRows) -> pa.Table:
        table = piece.variants.filter(piece.variants["significant"]).drop_columns("significant")
        if ratio:
            ratios = odds_ratios(*(table[view.added_columns[name]] for name in ("beta", "se")))
            for name, column in zip(RATIOS[ratio], ratios, strict=True):
                table = table.append_column(view.free_name(name), column)
        if genes and len(genes.table):
            table = table.append_column(view.free_name("gene"), genes.of_ids(table["id"])[0])
        return table

    tables = map(hits, found.pieces())
    folder.write_tsv("hits.tsv", next(tables).schema, tables, job.threads)
    unused = [column for kind, columns in RATIOS.items() if kind != ratio for column in columns]
    loci = folder.tables.small_table("loci").drop_columns(unused)
    folder.write_tsv("loci.tsv", loci.schema, [loci])
    if with_sets:
        folder.write_tsv("signal_sets.tsv", SIGNAL_SETS, folder.tables.pieces("signal_sets"))


def find_signals(
    found: FoundHits,
    follow_up: FollowUp,
    judge: Judge | None,
    joined: Joined,
    options: Options,
    folder: Transaction,
    job: Job,
) -> Findings:
    """Merge the hits into loci, clump them into signals, and name the nearest genes."""
    with job.stage("hits and loci"):
        findings = write_findings(found, joined, options, folder, follow_up, judge)
        view = VariantsView.of(folder.tables, options)
        _write_for_people(found, view, joined, folder, job, with_sets=findings.independence is not None)
    return findings
