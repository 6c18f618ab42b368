"""The genome build of a stored result and of its genes, whichever release wrote it."""

from pvw_stream.config.summary import study_build
from pvw_stream.genome.builds import GenomeBuild, PositionCounts, build_of_regions
from pvw_stream.genome.chromosomes import todays_names
from pvw_stream.store.stored import Stored


def result_build(stored: Stored) -> GenomeBuild:
    """Return the build of a result. Formats 1 to 3 do not store it, so their positions are read."""
    counts, names = PositionCounts(), todays_names(stored.chromosome_names.to_pylist())
    for index in range(stored.chunk_count):
        counts.add(PositionCounts.of(stored.coordinates(index), names))
    return counts.build(study_build(stored.summary), stored.options.reading.autosomes)


def genes_build(stored: Stored) -> GenomeBuild:
    record = stored.summary.findings.genes
    return build_of_regions(stored.genes.table, record and record.build, stored.options.reading.autosomes)


def regions_build(stored: Stored) -> GenomeBuild:
    """Return the build of the named regions that were scanned."""
    stated = {scan.build for scan in stored.summary.scanned.scans if scan.kind == "regions"}
    name = stated.pop() if len(stated) == 1 else None
    return build_of_regions(stored.small_table("region_sets"), name, stored.options.reading.autosomes)
