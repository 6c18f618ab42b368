"""Files of published findings: variants or regions, and the GWAS Catalog's table of associations."""

import os
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.errors import InputError
from pvw_stream.reference.regions import read_region_file, stated_build
from pvw_stream.reference.value_columns import KNOWN, is_region_file, open_values
from pvw_stream.reference.value_tables import ValueTable
from pvw_stream.runtime.arrow_tables import numbers, whole
from pvw_stream.sumstats.text.strings import present_text

MOST_VARIANTS = 2_000_000  # the whole Catalog has about half as many
_BETWEEN = r"\s*;\s*|\s+x\s+|,\s+"  # the variants of a haplotype, or of an interaction
_CATALOG_COLUMNS, _CATALOG_BUILD = ("CHR_ID", "CHR_POS"), "GRCh38"


def _one_by_one(batch: pa.RecordBatch) -> Iterator[pa.Table]:
    """Yield a row for each variant. Of a row that lists several, the ids and the positions go apart."""
    table = pa.table({name: present_text(batch[name]) for name in batch.schema.names})
    lists = {name: pc.split_pattern_regex(table[name], _BETWEEN) for name in table.column_names}
    sizes = {name: numbers(pc.list_value_length(cells), missing=0) for name, cells in lists.items()}
    lists_several = np.any([size > 1 for size in sizes.values()], axis=0)
    yield table.filter(~lists_several)
    for together in (["id"], ["locus"], ["chrom", "pos"]):
        if together[0] in lists:
            rows = lists_several & (sizes[together[0]] == sizes[together[-1]])
            yield pa.table({name: pc.list_flatten(lists[name].filter(rows)) for name in together})


@dataclass(frozen=True)
class KnownFile:
    rows_read: int
    build: str | None  # as it is stated
    variants: pa.Table | None = None  # the distinct ones, in the columns that the look-up takes, as text
    regions: pa.Table | None = None


def read_known(path: str, autosomes: int) -> KnownFile:
    """Return what a file lists. Every row counts, whatever its trait and its p-value."""
    if is_region_file(path, KNOWN, None):
        file = read_region_file(path, autosomes)
        return KnownFile(len(file.rows), file.genome.name, regions=file.regions())
    rows, variants = 0, None
    for some in ValueTable([path], KNOWN, None).rows():
        rows += len(some.lines)
        pieces = [*([variants] if variants else []), *_one_by_one(some.variants)]
        variants = pa.concat_tables(pieces, promote_options="default")
        variants = variants.group_by(variants.column_names, use_threads=False).aggregate([])
        if len(variants) > MOST_VARIANTS:
            raise InputError(f"{path} has more than the limit of {MOST_VARIANTS:,} variants for --known.")
    if not variants:
        raise InputError(f"{path} lists no variant for --known.")
    is_catalog = all(map(open_values(path, KNOWN, None).named, _CATALOG_COLUMNS))
    columns = {name: whole(variants[name]) for name in variants.column_names}
    return KnownFile(
        rows, _CATALOG_BUILD if is_catalog else stated_build(os.path.basename(path)), pa.table(columns)
    )
