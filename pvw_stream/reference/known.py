"""Files of published findings: variants or regions, and the GWAS Catalog's table of associations."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.errors import InputError
from pvw_stream.reference.regions import read_region_file, stated_build
from pvw_stream.reference.value_columns import KNOWN, is_catalog, is_region_file, open_values
from pvw_stream.reference.value_tables import ValueTable
from pvw_stream.runtime.arrow_tables import numbers, whole
from pvw_stream.sumstats.text.headers import ID_NAMES
from pvw_stream.sumstats.text.strings import as_text, flags, present_text

MOST_VARIANTS = 2_000_000  # the whole Catalog has about half as many
_BETWEEN = r"\s*;\s*|\s+x\s+|,\s+"  # the variants of a haplotype, or of an interaction
_BEFORE_RSID = r"(?:\s+x|\s*;)?[,\s]+(rs[0-9])"  # where a bare comma or blank will do too
_NUMBER = r"\d{1,3}(?:,\d{3})+|\d+"
_RANGE = rf"^(?P<chrom>\w+): ?(?P<start>{_NUMBER})(?: ?(?:-|–|\.\.) ?(?P<end>{_NUMBER}))?$"
_CATALOG_BUILD = "GRCh38"


def _with_ranges(table: pa.Table) -> pa.Table:
    """Return the rows with cells such as chr1:1,000-2,000 as chr1:1000, and with the `end` of each range."""
    end = pa.nulls(len(table), pa.string())
    for name in {"id", "locus"}.intersection(table.column_names):
        chrom, *bounds = pc.extract_regex(whole(table[name]), _RANGE).flatten()
        start, last = (present_text(pc.replace_substring(bound, ",", "")) for bound in bounds)
        cells = pc.coalesce(pc.binary_join_element_wise(chrom, start, ":"), table[name])
        table, end = table.set_column(table.column_names.index(name), name, cells), pc.coalesce(last, end)
    return table.append_column("end", end)


def _one_by_one(batch: pa.RecordBatch) -> Iterator[pa.Table]:
    """Yield a row for each variant. Where a row lists unlike numbers of ids and positions, they go apart."""
    cells = {name: present_text(batch[name]) for name in batch.schema.names}
    if "id" in cells:
        cells["id"] = pc.replace_substring_regex(cells["id"], _BEFORE_RSID, r";\1")
    lists = {name: pc.split_pattern_regex(column, _BETWEEN) for name, column in cells.items()}
    sizes = {name: numbers(pc.list_value_length(column), missing=0) for name, column in lists.items()}
    most = np.max(list(sizes.values()), axis=0)
    yield pa.table(cells).filter(most <= 1)
    if "chrom" in lists:  # it may be written once for several positions
        times = np.where(sizes["chrom"] == 1, np.maximum(sizes["pos"], 1), 1)
        repeated = pc.binary_repeat(pc.binary_join_element_wise(cells["chrom"], "", ";"), times - 1)
        chrom = pc.binary_join_element_wise(repeated, cells["chrom"], "")
        lists["chrom"], sizes["chrom"] = pc.split_pattern_regex(chrom, _BETWEEN), sizes["chrom"] * times
    left = most > 1
    for together in (list(lists), ["id"], ["locus"], ["chrom", "pos"]):
        if together[0] in lists:
            rows = left & np.all([sizes[name] == sizes[together[0]] for name in together], axis=0)
            yield pa.table({name: pc.list_flatten(lists[name].filter(rows)) for name in together})
            if len(together) == len(lists):
                left &= ~rows


def _merged(batch: pa.RecordBatch) -> dict[str, str]:
    """Return today's rsID for each that was merged into another. The Catalog gives only its number."""
    number = pc.extract_regex(as_text(batch["current_id"]), r"^(?:rs)?(?P<number>[0-9]+)(?:\.0)?$")
    old, new = as_text(batch["id"]), pc.binary_join_element_wise("rs", number.flatten()[0], "")
    rows = flags(pc.match_substring_regex(old, "^rs[0-9]+$")) & flags(pc.not_equal(old, new))
    return dict(zip(old.filter(rows).to_pylist(), new.filter(rows).to_pylist(), strict=True))


@dataclass(frozen=True)
class KnownFile:
    rows_read: int
    build: str | None  # as it is stated
    variants: pa.Table | None = None  # the distinct ones as text: the look-up's columns, and `end`
    regions: pa.Table | None = None  # named by their leads, where the file has a column of ids
    merged: Mapping[str, str] = field(default_factory=dict)

    def todays(self, ids: pa.Array) -> pa.Array:
        """Return the rsID that each of the `ids` was merged into, or null."""
        old, new = (pa.array(list(names), pa.string()) for names in (self.merged, self.merged.values()))
        return new.take(pc.index_in(ids, old))


def read_known(path: str, autosomes: int) -> KnownFile:
    """Return what a file lists. Every row counts, whatever its trait and its p-value."""
    table = open_values(path, KNOWN, None)
    if is_region_file(path, KNOWN, None):
        header = table.header or []
        ids = next((header[found[0]] for name in ID_NAMES if len(found := table.find([name])) == 1), None)
        file = read_region_file(path, autosomes, ids)
        return KnownFile(len(file.rows), file.genome.name, regions=file.regions())
    rows, variants = 0, None
    merged: dict[str, str] = {}
    for some in ValueTable([path], KNOWN, None).rows():
        rows += len(some.lines)
        batch = some.variants
        if "current_id" in batch.schema.names:
            merged |= _merged(batch)
            batch = batch.select([name for name in batch.schema.names if name != "current_id"])
        pieces = [*([variants] if variants else []), *map(_with_ranges, _one_by_one(batch))]
        variants = pa.concat_tables(pieces, promote_options="default")
        variants = variants.group_by(variants.column_names, use_threads=False).aggregate([])
        if len(variants) > MOST_VARIANTS:
            raise InputError(f"{path} has more than the limit of {MOST_VARIANTS:,} variants for --known.")
    if not variants:
        raise InputError(f"{path} lists no variant for --known.")
    columns = {name: whole(variants[name]) for name in variants.column_names}
    build = _CATALOG_BUILD if is_catalog(table) else stated_build(os.path.basename(path))
    return KnownFile(rows, build, pa.table(columns), merged=merged)
