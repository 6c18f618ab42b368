"""Files of regions or genes: BED, MAGMA's gene.loc, GTF, GFF3, and tables with a header."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.errors import InputError
from pvw_stream.genome.builds import GenomeBuild, build_of_regions, fetching_a_chain, genes_name
from pvw_stream.genome.chromosomes import HUMAN_AUTOSOMES
from pvw_stream.reference import gff
from pvw_stream.reference.genes import merge_transcripts
from pvw_stream.reference.region_columns import (
    HEADER_NAMES,
    QUALIFIED,
    RegionColumns,
    by_header,
    find_columns,
)
from pvw_stream.runtime.arrow_tables import whole
from pvw_stream.runtime.chunks import Bools, Ints
from pvw_stream.sumstats.columns.finder import header_text
from pvw_stream.sumstats.columns.metadata import build_in
from pvw_stream.sumstats.limits import MAX_NAME_BYTES, MAX_POSITION, MAX_REGIONS
from pvw_stream.sumstats.text.numbers import read_numbers
from pvw_stream.sumstats.text.sources import is_parquet
from pvw_stream.sumstats.text.streams import TextFile
from pvw_stream.sumstats.text.strings import flags, is_missing, is_total, lengths, nulled, present_text
from pvw_stream.sumstats.text.table import Table, open_table
from pvw_stream.sumstats.variants import chromosomes

SCHEMA = pa.schema(
    {"name": pa.string(), "chrom": pa.string(), "start_pos": pa.int64(), "end_pos": pa.int64()}
)
_GFF_COLUMNS = RegionColumns(
    chrom=0,
    start=1,
    end=2,
    zero_based=False,
    names=(4, 5),
    gene_ids=(5,),
    strands=(3,),
    biotypes=(6,),
    of_genes=True,
)
_HEAD_BYTES = 1 << 18
_MAX_NAMES_BYTES = 128 << 20
_LONGEST_GENE = 3_000_000
_NO_HEADER = (
    " It was read as regions, since no header with a known name was found. Where a table of variants "
    "is meant, name its columns, as in SNP or CHR and BP."
)
_END_OF_BIOMART = "[success]"


@dataclass(frozen=True)
class RegionFile:
    path: str
    rows: pa.Table  # SCHEMA, then symbol, gene_id, strand and biotype, null where the file is silent
    genome: GenomeBuild  # from its positions, its comments or its name
    of_genes: bool  # the rows are genes or their transcripts
    left_out: int  # transcripts and exons that belong to no gene
    decimal_comma: bool = False

    def regions(self) -> pa.Table:
        """Return the regions to test, in SCHEMA. Transcripts give way to their genes."""
        return (merge_transcripts(self.rows) if self.of_genes else self.rows).select(SCHEMA.names)

    def scored(self) -> pa.Table:
        """Return the `regions`, with decimal points in the names that are numbers."""
        regions = self.regions()
        if not self.decimal_comma:
            return regions
        names = pc.replace_substring_regex(regions["name"], r"^([-+]?\d*),(\d+([eE][-+]?\d+)?)$", r"\1.\2")
        return regions.set_column(0, "name", names)

    def check_build(self, study: GenomeBuild, option: str, chain_option: str | None = None) -> None:
        """Refuse regions that are surely on another build than the study's positions."""
        if not self.genome.differs_from(study):
            return
        lift = f"with {chain_option} FILE" if chain_option else "as with UCSC's liftOver"
        remedy = f"Give regions on the study's build, or lift these {lift}. "
        remedy += fetching_a_chain(self.genome, study)
        if study.likely and option == "--regions":
            remedy += f" `pvw fetch {genes_name(study.likely)}` gives genes on that build."
        raise InputError(
            f"{option}: {self.path} is {self.genome.on}, and the study is {study.on}, so its regions would "
            f"be in the wrong places. {remedy}"
        )


@dataclass(frozen=True)
class _RegionRows:
    """Some rows of a file as text, and their line numbers."""

    cells: pa.RecordBatch
    lines: Ints
    columns: RegionColumns
    decimal_comma: bool = False
    has_header: bool = True


def _checked(source: str, rows: _RegionRows, autosomes: int) -> pa.RecordBatch:
    """Return chrom, start_pos and end_pos, and the columns that describe a region under their numbers."""
    batch, columns = rows.cells, rows.columns

    def refuse(where: Bools, cause: str, column: int) -> None:
        if where.any():
            row = int(np.argmax(where))
            cell = str(batch[column][row].as_py() or "")[:40]
            hint = _NO_HEADER if where.all() and not rows.has_header and "not a position" in cause else ""
            raise InputError(f"{source}, line {rows.lines[row]:,}: {cause} ({cell!r}).{hint}")

    def positions(column: int, what: str, lowest: int) -> Ints:
        values = read_numbers(batch[column], "count", rows.decimal_comma)[0]
        whole = (values >= lowest) & (values <= MAX_POSITION) & (np.floor(values) == values)
        refuse(~whole, f"the {what} is not a position", column)
        return values.astype(np.int64)

    for column in (columns.chrom, *columns.names):
        too_long = lengths(batch[column]) > MAX_NAME_BYTES
        refuse(too_long, f"a name is past the limit of {MAX_NAME_BYTES:,} characters", column)
    chrom = chromosomes(batch[columns.chrom], {}, autosomes)[0].dictionary_decode()
    refuse(flags(chrom.is_null()), "the chromosome is missing", columns.chrom)
    refuse(is_total(chrom), "a row of totals is not a region", columns.chrom)
    start = positions(columns.start, "start", 1 - columns.zero_based) + columns.zero_based
    end = positions(columns.end, "end", 0)
    refuse(end < start - columns.zero_based, "the region ends before it starts", columns.end)
    refuse(end < start, "the region is empty: a BED start counts from 0, so it is below the end", columns.end)
    described = {*columns.names, *columns.symbols, *columns.gene_ids, *columns.strands, *columns.biotypes}
    texts = {str(column): batch[column] for column in sorted(described)}
    return pa.record_batch({"chrom": chrom, "start_pos": start, "end_pos": end, **texts})


def _names_in(table: pa.Table, column: int) -> pa.Array:
    """Return a column of names. A word such as NA or nan is a name too, unless it marks rows far apart."""
    names = whole(table[str(column)])
    placeholders = ["."]
    for word in pc.unique(names.filter(is_missing(names))).drop_null().to_pylist():
        rows = table.filter(pc.equal(names, word))
        extent = pc.max(rows["end_pos"]).as_py() - pc.min(rows["start_pos"]).as_py()
        if len(pc.unique(rows["chrom"])) > 1 or (len(rows) > 1 and extent > _LONGEST_GENE):
            placeholders.append(word)
    return nulled(names, flags(pc.is_in(names, pa.array(placeholders))))


def _described(table: pa.Table, columns: RegionColumns) -> pa.Table:
    """Return the `rows` of a RegionFile."""

    def as_written(column: int) -> pa.Array:
        return whole(table[str(column)])

    def first_filled(read: Callable[[int], pa.Array], candidates: tuple[int, ...]) -> pa.Array:
        return pc.coalesce(pa.nulls(len(table), pa.string()), *map(read, candidates))

    def value(column: int) -> pa.Array:
        return present_text(as_written(column))

    name = as_written if columns is _GFF_COLUMNS else partial(_names_in, table)
    return pa.table(
        {
            "name": first_filled(name, columns.names),
            **{key: table[key] for key in ("chrom", "start_pos", "end_pos")},
            "symbol": first_filled(name, columns.symbols),
            "gene_id": first_filled(name, columns.gene_ids),
            "strand": first_filled(value, columns.strands),
            "biotype": first_filled(value, columns.biotypes),
        }
    )


def _open(path: str, comments: str, column: str | None) -> Table:
    last_comment = comments.rpartition("\n")[2].split("\t")
    table = open_table(path, known=[*HEADER_NAMES, column or "", *filter(QUALIFIED.match, last_comment)])
    # A gene may be called `to` or `stop`, which does not make its row a header.
    if table.header and not by_header(table) and sum(map(str.isdigit, table.header)) >= 2:
        return open_table(path, header=False)
    return table


def _named_by(columns: RegionColumns, table: Table, column: str | None) -> RegionColumns:
    """Return the columns, with a chosen one for the regions' names."""
    if not column:
        return columns
    found = table.named(column)
    if len(found) != 1:
        header = header_text(table.header or ["none"])
        raise InputError(f"{table.name}: there is no single column {column!r} (header: {header}).")
    return replace(columns, names=(found[0],), of_genes=False)


def _from_table(table: Table, column: str | None) -> Iterator[_RegionRows]:
    columns: RegionColumns | None = None
    with closing(table.numbered_batches()) as batches:
        for batch, lines in batches:
            columns = columns or _named_by(find_columns(table, batch), table, column)
            kept = ~flags(pc.equal(batch[0], _END_OF_BIOMART))
            yield _RegionRows(
                batch.filter(kept), lines[kept], columns, table.decimal_comma, bool(table.header)
            )


def _head(path: str) -> tuple[str, str]:
    """Return the comments at the top of a file, and the line that follows them."""
    if is_parquet(path):
        return "", ""
    file, comments = TextFile(path), list[str]()
    with closing(file.blocks(_HEAD_BYTES)) as blocks:
        for line in file.standardise(next(blocks, b"")).decode().split("\n"):
            if line.strip() and not line.startswith(("#", "track ", "browser ")):
                return "\n".join(comments), line
            comments.append(line)
    return "\n".join(comments), ""


def stated_build(text: str) -> str | None:
    """Return the build that a text names. A lifted file may name its former one, and MAGMA's say NCBI37."""
    text = re.sub(r"ncbi(3[78])", r"GRCh\1", text, flags=re.I)
    text = re.sub(r"(?i)(lift(?:ed)?(?:[ _-]?over)?|converted)[ _.-]from[ _.-][a-z]+[0-9]+", r"\1", text)
    lifted = re.search(r"mapped to (\w+)|lift(37)", text)
    return build_in(lifted[1] or "GRCh37") if lifted else build_in(text)


def read_region_file(
    path: str | os.PathLike[str], autosomes: int = HUMAN_AUTOSOMES, column: str | None = None
) -> RegionFile:
    """Return the regions in file order, 1-based and inclusive. Those of a GTF or GFF3 file are its genes.

    They take their names from the `column` of a header, if one is chosen.
    """
    name = os.fspath(path)
    comments, first_line = _head(name)
    pieces: Iterable[_RegionRows]
    if comments.startswith("##gff-version") or gff.is_gff(first_line):
        if column:
            raise InputError(f"{name} is a GTF or GFF file, which has no header to hold a column {column!r}.")
        genes, left_out = gff.read_gff(TextFile(name))
        pieces = (_RegionRows(batch, batch["line"].to_numpy(), _GFF_COLUMNS) for batch in genes.to_batches())
    else:
        pieces, left_out = _from_table(_open(name, comments, column), column), 0
    parts: list[pa.RecordBatch] = []
    for rows in pieces:
        parts.append(_checked(name, rows, autosomes))
        if sum(map(len, parts)) > MAX_REGIONS:
            raise InputError(f"{name} has more than the limit of {MAX_REGIONS:,} regions.")
        if sum(part.drop_columns(["start_pos", "end_pos"]).nbytes for part in parts) > _MAX_NAMES_BYTES:
            raise InputError(f"{name} has more than the limit of 128 MiB of names.")
    if not sum(map(len, parts)):
        raise InputError(f"{name} has no regions.")
    table = _described(pa.Table.from_batches(parts).combine_chunks(), rows.columns)
    if column:  # in which NA is never a name
        table = table.set_column(0, "name", present_text(whole(table["name"])))
    stated = stated_build(comments) or stated_build(os.path.basename(name))
    genome = build_of_regions(table, stated, autosomes)
    return RegionFile(name, table, genome, rows.columns.of_genes, left_out, rows.decimal_comma)


def read_regions(
    path: str | os.PathLike[str], autosomes: int = HUMAN_AUTOSOMES, column: str | None = None
) -> pa.Table:
    """Return the regions of a file in SCHEMA."""
    return read_region_file(path, autosomes, column).regions()


_REGION_ENDINGS = (".bed", ".gene.loc", ".loc")


def set_name(path: str) -> str:
    """Return what a file of regions or ids is called: its name without the usual endings."""
    name = Path(path).name
    for ending in (".gz", ".bgz", ".zst", ".bz2", ".xz", ".zip", ".txt", ".tsv", ".csv", *_REGION_ENDINGS):
        if name.lower().endswith(ending) and len(name) > len(ending):
            name = name[: -len(ending)]
    return name
