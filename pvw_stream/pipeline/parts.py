"""The one list of steps: each part of a result, its files, what it follows and how it is made.

`run`, `weigh` and `scan` all go down this list, and differ only in which parts are stale. Each option says
which parts it shapes (see `Option.stale`).
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pvw_stream.config.checks import check_method
from pvw_stream.config.options import Options, parts_shaped_by, reading_options
from pvw_stream.config.scan_plan import for_genes, read_region_sets
from pvw_stream.config.summary import Summary
from pvw_stream.config.testing import FROM_PANEL
from pvw_stream.inference.conditional import REACH
from pvw_stream.join.records import Joined, SideTable
from pvw_stream.pipeline.build import Build
from pvw_stream.query.formats import carry_over
from pvw_stream.reference.ld_scores import Scores
from pvw_stream.runtime.job import Job
from pvw_stream.schemas import ARRAYS, PAPER_TABLE, REPORT
from pvw_stream.steps.findings.follow_up import SignalTables
from pvw_stream.steps.findings.hits import FoundHits
from pvw_stream.steps.findings.independent import Judge
from pvw_stream.steps.findings.tables import find_signals, open_panel
from pvw_stream.steps.regions.scanning import RegionSums, scan_regions
from pvw_stream.steps.studies.confounding import estimate, estimate_in_draft, with_estimated_overlaps
from pvw_stream.steps.studies.covariate import store_covariate
from pvw_stream.steps.studies.joining import check_cut_priors, check_joinable, match_studies, write_joined
from pvw_stream.steps.studies.known import count_new, store_known
from pvw_stream.steps.studies.labels import store_groups, store_weights
from pvw_stream.steps.studies.reading import open_studies, read_and_settle_species, read_studies
from pvw_stream.steps.studies.references import store_blocks, store_genes
from pvw_stream.steps.studies.rejoining import Rejoining, is_as_it_was
from pvw_stream.steps.studies.replication import open_replication, store_replication
from pvw_stream.steps.weigh.fitting import fit_weights
from pvw_stream.steps.weigh.level import loci_setting
from pvw_stream.steps.weigh.moments import store_moments, stored_moments
from pvw_stream.steps.weigh.panel_level import check_panel_size
from pvw_stream.steps.weigh.variants import StoredVariants
from pvw_stream.steps.weigh.weighing import Decider, apply_weights
from pvw_stream.store.chunk import Collector, Together, collect
from pvw_stream.store.transaction import Transaction

Step = Callable[[Build], None]
_CONDITIONAL_SINCE = 4  # the first format that says which signals are independent


def _open_studies(build: Build) -> None:
    options = build.options
    if build.stored:  # for a column of the current study that the result did not keep
        with_the_join = ["studies", *(name for name, part in PARTS.items() if "join" in part.follows)]
        files = _files_read_for(build, with_the_join)
        stored_files = {name: files[name] for name in files if name not in build.request.changed}
        paths = Rejoining(build.stored, options).studies(stored_files)
        build.studies = open_studies(paths, reading_options(options), build.job.scratch)
    current, *priors = opened = [study.opened() for study in build.studies]
    check_joinable(opened, options.matching, options.priors)
    check_method(opened, options)
    if current.has.rows_are_genes:
        build.scans = for_genes(build.scans)
    build.note_input("current", current.files)
    build.note_input("prior", [file for prior in priors for file in prior.files])


def _read_studies(build: Build) -> None:
    species_is_known = "autosomes" in build.request.changed or build.stored is not None
    files = [file for study in build.studies for file in study.opened().files]
    read = build.read or partial(read_studies, on_free_thread=lambda: build.start_checksums(files))
    build.staged, build.options = read_and_settle_species(
        build.studies, build.options, build.job, is_known=species_is_known, read=read
    )


def _read_region_sets(build: Build) -> None:
    build.scans = read_region_sets(build.scans, build.options.reading.autosomes, build.joined.current.genome)


def _store_blocks(build: Build) -> None:
    build.file_builds["blocks"] = store_blocks(build.options, build.joined.current.genome, build.folder)


def _store_genes(build: Build) -> None:
    build.file_builds["genes"] = store_genes(build.options, build.joined.current, build.folder)


def _join(build: Build) -> None:
    options = build.options
    matched = match_studies(
        build.staged, options.matching, options.priors, options.reading.autosomes, build.job
    )
    if options.confounding.inflation_estimated and not build.stored:  # a stored result keeps its divisor
        build.estimates = estimate_in_draft(matched, options, build.folder, build.job)
        if divisor := build.estimates.divisor:
            build.options = replace(options, reading=replace(options.reading, inflation=divisor))
            matched = matched.with_inflation(divisor)
    if not build.request.files and matched.assembly(None, build.job).is_light:
        build.report.prepare(matched.current.rows)  # early, as no later step matches a file
    build.joined = write_joined(matched, build.folder, build.job)
    build.file_builds["exclude"] = matched.exclude_builds
    if build.stored:
        Rejoining(build.stored, options).check_rows(build.folder.tables, "covariate" not in build.stale)
        build.joined = replace(
            build.joined, ld_score_regression=build.stored.summary.joined.ld_score_regression
        )


def _check_scores(build: Build) -> None:
    if build.options.confounding.ld_scores:
        Scores(build.options.confounding.ld_scores, build.options.confounding.ld_scores_column)


def _estimate(build: Build) -> None:
    """Regress on the LD scores, unless --inflation auto has done so for the join."""
    old = build.stored.summary if build.stored else None
    found = build.estimates or estimate(build.folder.tables, build.joined, build.options, old, build.job)
    build.note_side_table("ld_scores", found.scores if found else None)
    build.joined = replace(build.joined, ld_score_regression=found.regression if found else None)


def _side_table(option: str, store: Callable[[Options, Joined, Transaction, Job], SideTable | None]) -> Step:
    """Return the step that stores what an option's file says of each variant, and keeps its counts."""
    return lambda b: b.note_side_table(option, store(b.options, b.joined, b.folder, b.job))


def _settle_overlaps(build: Build) -> None:
    build.options = with_estimated_overlaps(build.options, build.joined)


def _open_replication(build: Build) -> None:
    is_given = "replication" in build.request.changed
    build.replication_study = open_replication(build.options.replication, build.job, is_given=is_given)


def _store_replication(build: Build) -> None:
    study, options = build.replication_study, build.options
    build.replication = (
        store_replication(study, build.joined, options, build.folder, build.job) if study else None
    )


def _start_report_process(build: Build) -> None:
    """Start it now, unless a panel is still to be matched. Then `_find_signals` does, after that."""
    if not ("findings" in build.stale and build.in_panel):
        build.report.prepare(build.joined.variants)


def _check_method(build: Build) -> None:
    if "studies" not in build.stale:  # or else they are checked as they are opened and joined
        check_method(build.joined.studies, build.options)
        check_cut_priors(build.joined.studies, build.options.matching, build.options.priors)


def _store_moments(build: Build) -> None:
    store_moments(build.options, build.folder, build.job)


def _collectors_for_regions(build: Build, total_tests: int) -> list[Collector[Any]]:
    """Return what gathers the regions' sums and, for a report, the points of its pictures."""
    regional_tests = build.options.testing.regional_tests(total_tests)
    build.sums = RegionSums(build.scans, build.joined, regional_tests, build.folder.tables, build.job)
    return [build.sums, *build.report.collectors(build.options, build.joined, regional_tests)]


def _weigh(build: Build) -> None:
    """Run both passes. The second also gathers the hits, the regions' sums and the report's points."""
    options, joined, folder, job = build.options, build.joined, build.folder, build.job
    moments = stored_moments(folder)
    variants = StoredVariants(folder.tables, joined, moments, options.weighting, options.priors, job)
    fit = fit_weights(variants, options.weighting, options.testing, job)
    decide = Decider(fit, options.testing, job, loci_setting(joined, options, build.in_panel, job))
    build.hits = FoundHits(folder.tables, options, job)
    collectors = [build.hits, *_collectors_for_regions(build, fit.total_tests)]
    build.tested = apply_weights(fit, decide, collectors, folder, job)
    if build.stored and "join" in build.stale:
        rejoined = Rejoining(build.stored, options).record(folder.tables)
        build.provenance = replace(build.provenance, rejoined=rejoined)


def _check_panel(build: Build) -> None:
    panel = open_panel(build.options, build.job)
    if panel and "weights" in build.stale and build.options.testing.effective_tests == FROM_PANEL:
        check_panel_size(panel)


def _find_signals(build: Build) -> None:
    options, folder = build.options, build.folder
    if build.in_panel:
        with build.job.stage("hits and loci"):
            build.in_panel.locate_within(*build.hits.surroundings(REACH))
        build.report.prepare(build.joined.variants)
    judge = Judge(build.in_panel, build.tested, options, folder) if build.in_panel else None
    build.findings = find_signals(
        build.hits, build.follow_up, judge, build.joined, options, folder, build.job
    )


def _follow_up(build: Build) -> None:
    """Give the stored signals their shrunk effects, replication and `known`. New ones have them already."""
    if build.stored and "findings" not in build.stale:
        signals = SignalTables(build.stored.small_table("signals"), build.stored.small_table("lost_signals"))
        build.findings = replace(build.findings, replication_study=build.follow_up.write(build.hits, signals))
    novelty = count_new(build.folder.tables.small_table("signals")) if build.options.loci.known else None
    build.findings = replace(build.findings, novelty=novelty)


def _scan(build: Build) -> None:
    if "weights" not in build.stale:  # or else pass 2 has filled them
        tables, job = build.folder.tables, build.job
        with job.stage("regions"):
            together = Together(*_collectors_for_regions(build, build.tested.weights.total_tests))
            collect(together, tables, job.track(range(tables.chunk_count), tables.chunk_count), job.threads)
    meanwhile = build.report.start_drawing(build.options, build.joined, build.tested, build.findings)
    build.scanned = scan_regions(build.sums, build.options, build.joined, build.folder, meanwhile)


@dataclass(frozen=True)
class Part:
    """Files that one step writes together."""

    make: Step | None
    files: tuple[str, ...] = ()  # how their names begin
    follows: tuple[str, ...] = ()  # it is made again when one of these parts is,
    since_format: int = 1  # or when the result is of an earlier format than this
    prepare: Step | None = None  # comes before any part is made, to refuse bad input before the long work
    always: bool = False  # it is a step of every command, stale or not


def _tables(*names: str) -> tuple[str, ...]:
    return tuple(f"tables/{name}." for name in names)


def _with_tsv(*names: str) -> tuple[str, ...]:
    return (*_tables(*names), *(f"{name}.tsv" for name in names))


def _arrays(*names: str) -> tuple[str, ...]:
    return tuple(f"{ARRAYS}/{name}" for name in names)


# A part comes after those that it follows. The studies settle the species and the build, so they come first.
PARTS = {
    "studies": Part(_read_studies, prepare=_open_studies),
    "join": Part(_join, (*_tables("joined", "chromosomes"), "tables/prior_"), follows=("studies",)),
    # From here on a core is often idle. Those of the studies may have begun already, as the first was read.
    "checksums": Part(lambda build: build.start_checksums(build.provenance.stamps), always=True),
    "region_sets": Part(_read_region_sets),
    "blocks": Part(_store_blocks, _tables("blocks")),
    "genes": Part(_store_genes, _tables("genes", "gene_file"), since_format=2),
    # These three outlast a new join, which only fetches a column. `Rejoining` refuses one that moves rows.
    "estimates": Part(_estimate, prepare=_check_scores),
    "covariate": Part(_side_table("covariate", store_covariate), _tables("covariate")),
    "known": Part(_side_table("known", store_known), _tables("known")),
    "overlaps": Part(_settle_overlaps, follows=("estimates",)),
    "group_labels": Part(_side_table("groups", store_groups), _tables("group_labels"), follows=("join",)),
    "custom_weights": Part(
        _side_table("weights", store_weights), _tables("custom_weights"), follows=("join",)
    ),
    "replication": Part(
        _store_replication, _tables("replication"), follows=("join",), prepare=_open_replication
    ),
    "report_process": Part(_start_report_process, always=True),
    "moments": Part(_store_moments, _arrays("eta/", "sigma/"), follows=("join", "overlaps")),
    "weights": Part(
        _weigh,
        (*_tables("tested"), *_with_tsv("groups"), *_arrays("weight/", "k/", "k_opposite/", "zarr.json")),
        follows=("moments", "group_labels", "custom_weights", "covariate"),
        prepare=_check_method,
    ),
    "findings": Part(
        _find_signals,
        (
            *_with_tsv("loci", "signal_sets"),
            *_tables("lost_loci", "signal_members", "hit_signals", "lead_ld"),
            "hits.tsv",
        ),
        follows=("weights", "blocks", "genes"),
        since_format=2,
        prepare=_check_panel,
    ),
    "signals": Part(
        _follow_up,
        (*_with_tsv("signals"), *_tables("lost_signals", "look_ups")),
        follows=("findings", "replication", "known"),
        since_format=4,
    ),
    "regions": Part(
        _scan,
        (*_with_tsv("regions", "credible_sets", "places"), *_tables("region_sets", "smallest_regions")),
        follows=("signals", "region_sets"),
    ),
    # The commit writes these.
    "report": Part(None, (REPORT, PAPER_TABLE, "tables/views.sql"), follows=("regions",)),
}
OWN_FILES = tuple(start for part in PARTS.values() for start in part.files)


def stale_parts(reached: Collection[str], format_version: int) -> frozenset[str]:
    """Return the parts to make again: those `reached` by a change, newer ones, and what follows."""
    stale = set(reached)
    for name, part in PARTS.items():
        if not stale.isdisjoint(part.follows) or format_version < part.since_format:
            stale.add(name)
    return frozenset(stale)


def _shaped_by(build: Build, options: Collection[str]) -> set[str]:
    keywords = build.options.to_keywords()
    return {part for name in options for part in parts_shaped_by(name, keywords)}


def _files_read_for(build: Build, parts: Collection[str]) -> dict[str, list[str]]:
    """Return by option the files that the making of some parts reads, beside the studies."""
    files = build.request.files
    return {name: list(files[name]) for name in files if not _shaped_by(build, [name]).isdisjoint(parts)}


def _make(build: Build, stale: Collection[str]) -> Summary:
    build.stale, parts = stale, [part for name, part in PARTS.items() if name in stale or part.always]
    for part in parts:
        if part.prepare:
            part.prepare(build)
    for name, paths in _files_read_for(build, stale).items():
        build.note_input(name, paths)
    with build.checksums:
        for part in parts:
            if part.make:
                part.make(build)
        with build.job.stage("checksums"):
            build.provenance = build.checksums.finish(build.summary)
    return build.summary


def make_all(build: Build) -> Summary:
    """Take every step, from the opened studies to the tables of a new result."""
    return _make(build, PARTS)


def make_again(build: Build, wanted: str) -> Summary:
    """Make one part of a stored result again, with all that a changed option or file reaches."""
    assert build.stored
    version, provenance = build.stored.format_version, build.provenance
    reached = {wanted, *_shaped_by(build, build.request.changed)}
    if version < _CONDITIONAL_SINCE and build.request.files.get("ld_reference"):
        reached.add("findings")  # if its panel is gone, an older result keeps its signals as they are
    if version < 4 and build.options.loci.genes and not build.findings.genes:
        reached.add("findings")  # its files for people name genes of another build
    stale = stale_parts(reached, version)
    # A file that is read again, such as the panel, may have changed since it shaped other parts.
    read_again = _files_read_for(build, stale)
    altered = [name for name, paths in read_again.items() if not is_as_it_was(name, paths, provenance)]
    stale = stale_parts(stale | _shaped_by(build, altered), version)
    kept = [start for name, part in PARTS.items() if name not in stale for start in part.files]
    carry_over(build.stored, build.folder, kept)
    return _make(build, stale)
