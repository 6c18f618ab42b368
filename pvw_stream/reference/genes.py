"""Genes: by name, in a range, and nearest to a variant."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.errors import InputError
from pvw_stream.genome import coordinates
from pvw_stream.runtime.arrow_tables import masked, numbers, whole
from pvw_stream.runtime.chunks import Ints
from pvw_stream.schemas import GENES

UNPLACED = "(another build)"  # the chromosome of genes that serve only to name the rows of a study of genes
_STRANDS = {"+": "+", "1": "+", "+1": "+", "-": "-", "-1": "-"}
_VERSIONED = r"^(ens[a-z]*[0-9]{6,})\.[0-9]+(?:_[0-9]+)?(?:_par_y)?$"  # GENCODE adds to the version
_FAR = np.iinfo(np.int64).max


def search_names(names: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Return names as they are compared: in lower case, and an Ensembl id without its version."""
    return whole(pc.replace_substring_regex(pc.utf8_lower(names), _VERSIONED, r"\1"))


def _with_columns(table: pa.Table, **columns: pa.Array | pa.ChunkedArray) -> pa.Table:
    return pa.table(dict(zip(table.column_names, table.columns, strict=True)) | columns)


def merge_transcripts(rows: pa.Table) -> pa.Table:
    """Return the rows of a region file under their genes' names, in their order, with `protein_coding`.

    Rows of one name and id become one where they overlap, so copies of a gene that lie apart stay apart.
    """
    name = pc.coalesce(rows["symbol"], rows["name"])
    coding = pc.match_substring_regex(rows["biotype"], r"^protein.coding(.gene)?$", ignore_case=True)
    table = _with_columns(rows, name=name, protein_coding=coding)
    identity = pc.binary_join_element_wise(rows["chrom"], name, rows["gene_id"].fill_null(""), "\t")
    gene = numbers(whole(identity).dictionary_encode().indices, missing=-1).astype(np.int64)
    gene[gene < 0] = len(rows) + np.flatnonzero(gene < 0)  # a row without a name is alone
    order = np.lexsort((numbers(table["start_pos"]), gene))
    table = table.take(order)

    # With the gene in place of the chromosome, one running maximum finds where each stretch of rows ends.
    first, last = (
        coordinates.coordinate_of(gene[order], numbers(table[x])) for x in ("start_pos", "end_pos")
    )
    starts = np.flatnonzero(np.append(True, first[1:] > np.maximum.accumulate(last)[:-1]))
    any_coding = np.logical_or.reduceat(numbers(table["protein_coding"], missing=False), starts)
    merged = table.take(starts)
    merged = _with_columns(
        merged,
        end_pos=pa.array(coordinates.position_of(np.maximum.reduceat(last, starts))),
        protein_coding=pc.if_else(any_coding, True, merged["protein_coding"]),
    )
    return merged.take(np.argsort(np.minimum.reduceat(order, starts)))


def gene_table(rows: pa.Table, source: str) -> tuple[pa.Table, int]:
    """Return GENES from the rows of a region file, and how many rows are left out for want of a name."""
    merged = merge_transcripts(rows)
    nameless = merged["name"].null_count
    if nameless == len(merged):
        raise InputError(
            f"{source} has no names of genes. A BED file has them in column 4, a table in a column such as "
            "gene_name, and GTF or GFF3 in the attribute gene_name, Name, gene_id or ID."
        )
    strand = pa.array(list(_STRANDS.values())).take(pc.index_in(merged["strand"], pa.array(list(_STRANDS))))
    genes = _with_columns(merged, strand=strand).select(GENES.names).cast(GENES)
    by = [(key, "ascending") for key in ("chrom", "start_pos", "end_pos", "name")]
    return genes.filter(pc.is_valid(genes["name"])).sort_by(by), nameless


def _nearest(first: Ints, last: Ints, coordinate: Ints) -> tuple[Ints, Ints]:
    """Return the nearest interval on each coordinate's chromosome and the distance, or _FAR without one.

    The intervals ascend by `first`. Of several that hold a coordinate, the one that starts last is taken.
    """
    reach = np.maximum.accumulate(last)
    farthest = np.maximum.accumulate(np.where(last == reach, np.arange(len(last)), 0))
    begun = np.searchsorted(first, coordinate, side="right")
    before, after = farthest[np.maximum(begun - 1, 0)], np.minimum(begun, len(first) - 1)

    def distance_to(interval: Ints) -> Ints:
        gap = np.maximum(np.maximum(first[interval] - coordinate, coordinate - last[interval]), 0)
        return np.where(
            coordinates.chromosome_of(first[interval]) == coordinates.chromosome_of(coordinate), gap, _FAR
        )

    nearest = np.where(distance_to(before) <= distance_to(after), before, after)
    distance = distance_to(nearest)
    searching = np.flatnonzero(distance == 0)
    nearest[searching] = begun[searching] - 1
    while len(searching):  # step back to an interval that has not ended
        searching = searching[last[nearest[searching]] < coordinate[searching]]
        nearest[searching] -= 1
    return nearest, distance


class Genes:
    """A table in the schema GENES, which may be empty."""

    def __init__(self, table: pa.Table) -> None:
        self.table = table

    def named(self, names: Iterable[str]) -> pa.Table:
        """Return the genes that have one of these names or ids, in any case."""
        wanted = search_names(pa.array([x.strip().encode(errors="replace") for x in names], pa.string()))
        by_name, by_id = (pc.is_in(search_names(self.table[key]), wanted) for key in ("name", "gene_id"))
        return self.table.filter(pc.or_(by_name, by_id))

    def rows_of(self, ids: pa.Array | pa.ChunkedArray) -> pa.Array:
        """Return the row of the gene that each id of a gene-level study stands for, or null.

        An id is the gene's id, with or without "gene" before a number, or else its name.
        """
        wanted = pc.replace_substring_regex(search_names(ids), r"^gene[:_]?([0-9]+)$", r"\1")
        by_id, by_name, as_spelt = (
            pc.index_in(keys, search_names(self.table[column]), skip_nulls=True)
            for keys, column in ((wanted, "gene_id"), (wanted, "name"), (search_names(ids), "name"))
        )
        return pc.coalesce(by_id, as_spelt, by_name)

    def of_ids(self, ids: pa.Array | pa.ChunkedArray) -> tuple[pa.Array, pa.Array]:
        """Return what `nearest` does, for rows that are genes themselves. Their positions play no part."""
        names = whole(self.table["name"]).take(self.rows_of(ids))
        return names, masked(np.zeros(len(names), np.int64), numbers(names.is_valid()))

    def within(self, chrom: str, start: int, end: int) -> pa.Table:
        """Return the genes that overlap a range, by their start."""
        overlaps = (pc.field("start_pos") <= end) & (pc.field("end_pos") >= start)
        return self.table.filter((pc.field("chrom") == chrom) & overlaps)

    def nearest(self, coordinate: Ints, chromosome_names: pa.Array) -> tuple[pa.Array, pa.Array]:
        """Return the name of the nearest gene and the bases to it, 0 inside it.

        Both are null on a chromosome without genes.
        Only protein-coding genes count on a chromosome where the file marks any.
        """
        first, last = coordinates.region_coordinates(self.table, chromosome_names)
        coding, chromosome = (
            numbers(self.table["protein_coding"], missing=False),
            coordinates.chromosome_of(first),
        )
        rows = np.flatnonzero(coding | ~np.isin(chromosome, chromosome[coding]))
        if not len(rows):
            return pa.nulls(len(coordinate), pa.string()), pa.nulls(len(coordinate), pa.int64())
        rows = rows[np.lexsort((-last[rows], first[rows]))]
        nearest, distance = _nearest(first[rows], last[rows], coordinate)
        found = (distance < _FAR) & (coordinates.position_of(coordinate) > 0)
        return whole(self.table["name"]).take(masked(rows[nearest], found)), masked(distance, found)
