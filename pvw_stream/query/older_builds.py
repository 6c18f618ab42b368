"""Tell the builds in a result from before format 4, and find what it holds at another build's positions."""

from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.config.records import Scan
from pvw_stream.config.summary import Summary
from pvw_stream.genome.builds import GenomeBuild, PositionCounts, build_of_regions
from pvw_stream.genome.chromosomes import todays_names
from pvw_stream.schemas import GENES
from pvw_stream.store.stored import Stored
from pvw_stream.wording.builds import misfits

_NAMING_GENES = ("loci", "lost_loci", "signals", "lost_signals", "places")


def _of_the_result(older: Stored) -> GenomeBuild:
    joined, counts = older.summary.joined, PositionCounts()
    names = todays_names(older.chromosome_names.to_pylist())
    for index in range(older.chunk_count):
        counts.add(PositionCounts.of(older.coordinates(index), names))
    lenders = (prior.study for prior in joined.priors if prior.matching.positions_from_prior)
    return counts.build(next(lenders, joined.current).build, older.options.reading.autosomes)


def _with_its_build(scan: Scan, older: Stored) -> Scan:
    if not scan.file:
        return scan
    regions = older.small_table("region_sets").filter(pc.field("level") == scan.level)
    start, end = pc.add(regions["start_pos"], scan.flank), pc.subtract(regions["end_pos"], scan.flank)
    as_read = pa.table({"chrom": regions["chrom"], "start_pos": start, "end_pos": end})
    genome = build_of_regions(as_read, scan.build, older.options.reading.autosomes)
    return replace(scan, build=genome.name, genome=genome)


def with_builds(older: Stored) -> Summary:
    """Return the summary with the builds that the tables tell, and a warning for each file that misfits."""
    old, options = older.summary, older.options
    genes, file_builds = old.findings.genes, {}
    for option, path, stated in (
        ("genes", options.loci.genes, genes.build if genes else None),
        ("blocks", options.loci.blocks, None),
    ):
        if path:
            genome = build_of_regions(older.small_table(option), stated, options.reading.autosomes)
            file_builds[option] = {path: genome}
    priors = (
        replace(prior, study=prior.study.on_build(GenomeBuild.stated(prior.study.build)))
        for prior in old.joined.priors
    )
    current = old.joined.current.on_build(_of_the_result(older))
    new = replace(
        old,
        joined=replace(old.joined, current=current, priors=tuple(priors)),
        scanned=replace(old.scanned, scans=tuple(_with_its_build(scan, older) for scan in old.scanned.scans)),
        file_builds=file_builds,
    )
    if _genes_misfit(new):
        new = replace(new, findings=replace(new.findings, genes=None))
    return replace(new, warnings=[*map(str, misfits(new)), *old.warnings])


def _genes_misfit(summary: Summary) -> bool:
    return any(
        genome.differs_from(summary.genome) for genome in summary.file_builds.get("genes", {}).values()
    )


def without_misfits(older: Stored, summary: Summary) -> Iterator[tuple[str, pa.Table]]:
    """Yield, by name, the tables that change when genes and regions of another build are left out."""
    if _genes_misfit(summary):
        yield "genes", GENES.empty_table()
        for name in _NAMING_GENES:
            table = older.small_table(name)
            for index, column in enumerate(table.schema):
                if column.name in ("nearest_gene", "gene_distance"):
                    table = table.set_column(index, column, pa.nulls(len(table), column.type))
            yield name, table
    if levels := [scan.level for scan in summary.scanned.scans if scan.genome.differs_from(summary.genome)]:
        yield "region_sets", older.small_table("region_sets").filter(~pc.field("level").isin(levels))
