"""Keep the user's LD blocks and genes in the result, so that later commands do not need the files."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.config.options import Options
from pvw_stream.config.records import GeneRecord
from pvw_stream.errors import InputError
from pvw_stream.genome import coordinates
from pvw_stream.genome.builds import GenomeBuild
from pvw_stream.reference.genes import UNPLACED, Genes, gene_table
from pvw_stream.reference.regions import read_region_file
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.schemas import GENE_FILE, GENES
from pvw_stream.store.tables import Tables
from pvw_stream.store.transaction import Transaction
from pvw_stream.sumstats.records import OpenedStudy

_NAMES_KEPT = 5


def store_blocks(options: Options, study: GenomeBuild, folder: Transaction) -> dict[str, GenomeBuild]:
    """Write any blocks, and return their build by the file's path."""
    path = options.loci.blocks
    if not path:
        return {}
    file = read_region_file(path, options.reading.autosomes)
    file.check_build(study, "--blocks")
    blocks = file.regions()
    first, last = coordinates.region_coordinates(blocks, pc.unique(blocks["chrom"]))
    order = np.argsort(first)
    clashes = np.flatnonzero(first[order][1:] <= last[order][:-1])
    if len(clashes):
        both = blocks.take(order[clashes[0] : clashes[0] + 2]).to_pylist()
        a, b = (f"{block['chrom']}:{block['start_pos']}-{block['end_pos']}" for block in both)
        raise InputError(f"{path}: --blocks must not overlap, but {a} and {b} do.")
    folder.write_table("blocks", [blocks.drop_columns("name")])
    return {path: file.genome}


def store_genes(options: Options, study: OpenedStudy, folder: Transaction) -> dict[str, GenomeBuild]:
    """Write any genes, and return their build by the file's path.

    Genes of another build are left out. A study of genes needs only their ids, and keeps them unplaced.
    """
    path = options.loci.genes
    if not path:
        folder.write_table("genes", [], GENES)
        return {}
    file = read_region_file(path, options.reading.autosomes)
    genes, nameless = gene_table(file.rows, path)
    if file.genome.differs_from(study.genome):
        nowhere = pa.repeat(UNPLACED, len(genes))
        unplaced = genes.set_column(GENES.get_field_index("chrom"), GENES.field("chrom"), nowhere)
        genes = unplaced if study.has.rows_are_genes else GENES.empty_table()
    folder.write_table("genes", [genes], GENES)
    about = pa.table([[file.genome.name], [file.left_out + nameless]], schema=GENE_FILE)
    folder.write_table("gene_file", [about])
    return {path: file.genome}


def _rows_named(tables: Tables, genes: Genes) -> int:
    pieces = tables.pieces("joined", ["id"])
    return sum(len(piece) - genes.rows_of(piece["id"]).null_count for piece in pieces)


def describe_genes(tables: Tables, of_genes: bool) -> GeneRecord | None:
    """Return the record of the stored genes, if there are any."""
    genes = coordinates.with_stored_names(tables.small_table("genes"), tables.chromosome_names)
    if not len(genes):
        return None
    chromosomes = tables.chromosomes
    bare = chromosomes.filter(pc.invert(pc.is_in(chromosomes["chrom"], pc.unique(genes["chrom"]))))
    (file,) = tables.small_table("gene_file").to_pylist()
    return GeneRecord(
        genes=len(genes),
        protein_coding=int(numbers(genes["protein_coding"], missing=False).sum()),
        build=file["build"],
        chromosomes=pc.unique(genes["chrom"])[:_NAMES_KEPT].to_pylist(),
        chromosomes_lacking=bare["chrom"][:_NAMES_KEPT].to_pylist(),
        variants_lacking=int(numbers(bare["num_variants"]).sum()),
        rows_left_out=file.get("rows_left_out", 0),
        rows_named=_rows_named(tables, Genes(genes)) if of_genes else None,
    )
