"""The genome build of a stored result and of its genes, whichever release wrote it."""

from pvw_stream.genome.builds import GenomeBuild, build_of_regions
from pvw_stream.store.stored import Stored


def result_build(stored: Stored) -> GenomeBuild:
    return stored.summary.genome


def genes_build(stored: Stored) -> GenomeBuild:
    record = stored.summary.findings.genes
    stated = record.build if record else None
    return build_of_regions(stored.genes.table, stated, stored.options.reading.autosomes)


def regions_build(stored: Stored) -> GenomeBuild:
    """Return the build of the named regions that were scanned."""
    stated = {scan.build for scan in stored.summary.scanned.scans if scan.kind == "regions"}
    name = stated.pop() if len(stated) == 1 else None
    return build_of_regions(stored.small_table("region_sets"), name, stored.options.reading.autosomes)
