"""Which column of a region file holds what: by its header, or else as in BED, gene.loc or UCSC's tables.

A table counts from 1 if its start column has one of BioMart's names or is `start_pos` or `bp1`, if its
columns are in the order of `gene.loc`, or if it has a biotype or `seqnames` and is neither a `.bed` file nor
UCSC's. Any other counts from 0.
"""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pvw_stream.errors import InputError
from pvw_stream.sumstats.text.headers import header_key
from pvw_stream.sumstats.text.numbers import read_numbers
from pvw_stream.sumstats.text.strings import like
from pvw_stream.sumstats.text.table import Table

# Header keys, the best first. BioMart has renamed its columns several times.
_SYMBOLS = (
    "symbol genename genesymbol hgncsymbol externalgenename associatedgenename externalgeneid mgisymbol "
    "approvedsymbol name2"
)
_GENE_IDS = "geneid genestableid ensemblgeneid ensg genestableidversion ensemblgeneidversion"
_STARTS_FROM_ONE = (
    "startpos startposition startpositionbp bp1 genestartbp genestart transcriptstartbp transcriptstart"
)
_NAMES = {
    part: names.split()
    for part, names in {
        "chrom": "chr chrom chromosome seqnames chromosomename chromosomescaffoldname seqname seqid",
        "start": "start chromstart startpos startposition startpositionbp startbp begin from bp1 txstart "
        "genestartbp genestart transcriptstartbp transcriptstart locusstart regionstart",
        "end": "end stop chromend endpos endposition endpositionbp endbp stoppos to bp2 txend "
        "geneendbp geneend transcriptendbp transcriptend locusend regionend",
        "name": f"name symbol genename gene geneid region id locus block {_SYMBOLS} {_GENE_IDS}",
        "symbol": _SYMBOLS,
        "gene_id": _GENE_IDS,
        "strand": "strand",
        "biotype": "biotype genebiotype genetype",
        "of_transcripts": "txstart exonstarts blockstarts chromstarts transcriptid transcriptstableid "
        "ensembltranscriptid",
    }.items()
}
_NAMES_OF_GENES = ["gene", *_NAMES["symbol"], *_NAMES["gene_id"]]
# The Table Browser writes hg19.knownGene.chrom where columns come from several tables.
QUALIFIED = re.compile(r"^#?[a-z]+[A-Za-z]*[0-9]+\.\w+\.(?=\w+$)")
HEADER_NAMES = [*_NAMES["chrom"], *_NAMES["start"], *_NAMES["end"]]
_LARGER_UNIT = re.compile(r"(?<![A-Za-z])(?i:[km]bp?|cm)(?![A-Za-z])|(?<=[a-z])[KM][bB]p?$")
_CHROMOSOME = re.compile(r"(chr)?([0-9]{1,2}|XY?|Y|MT?)", re.I)


@dataclass(frozen=True)
class RegionColumns:
    """Columns by number. Of several, the first that is filled counts."""

    chrom: int
    start: int
    end: int
    zero_based: bool
    names: tuple[int, ...] = ()
    symbols: tuple[int, ...] = ()  # names of genes, where `names` may be those of transcripts
    gene_ids: tuple[int, ...] = ()
    strands: tuple[int, ...] = ()
    biotypes: tuple[int, ...] = ()
    of_genes: bool = False  # the rows are genes, or transcripts that stand for their genes


def by_header(table: Table) -> RegionColumns | None:
    keys = [header_key(QUALIFIED.sub("", name)) for name in table.header or ()]
    named = {
        part: tuple(keys.index(name) for name in names if name in keys) for part, names in _NAMES.items()
    }
    if not (named["chrom"] and named["start"] and named["end"]):
        return None
    chrom, start, end = named["chrom"][0], named["start"][0], named["end"][0]
    # Lists in the order of gene.loc count from 1, and so do pvw's own tables, Ensembl's and Bioconductor's.
    is_bed = keys[start] in ("chromstart", "txstart") or re.search(r"\.bed(\.\w+)?$", table.name, re.I)
    from_one = (
        (chrom, start, end) == (1, 2, 3)
        or keys[start] in _STARTS_FROM_ONE.split()
        or ((named["biotype"] or keys[chrom] == "seqnames") and not is_bed)
    )
    fourth = (3,) if chrom == 0 and end == 2 and table.width > 3 else ()
    return RegionColumns(
        chrom=chrom,
        start=start,
        end=end,
        zero_based=not from_one,
        names=named["name"] or fourth,
        symbols=named["symbol"],
        gene_ids=named["gene_id"],
        strands=named["strand"],
        biotypes=named["biotype"],
        of_genes=bool(
            named["of_transcripts"] or (named["name"] and keys[named["name"][0]] in _NAMES_OF_GENES)
        ),
    )


def _is_gene_loc(first: pa.RecordBatch, decimal_comma: bool) -> bool:
    """Return whether columns 3 and 4 are a range, and column 2 is more like a chromosome than column 1."""
    if first.num_columns < 4:
        return False
    rows = first.slice(0, 1000)
    second, start, end = (read_numbers(rows[n], "count", decimal_comma)[0] for n in (1, 2, 3))
    usual = [
        np.mean([bool(_CHROMOSOME.fullmatch(text or "")) for text in rows[n].to_pylist()]) for n in (0, 1)
    ]
    stranded = rows.num_columns > 4 and set(rows[4].to_pylist()) <= {"+", "-"}
    is_range = np.mean(start <= end) > 0.5
    return bool(is_range and (stranded or usual[1] > usual[0] or np.isnan(second).mean() > 0.5))


def _by_ucsc_layout(first: pa.RecordBatch) -> RegionColumns | None:
    """Recognise genePred by its strand, five numbers and list of exons. A bin or a symbol may come first."""

    def all_like(column: int, pattern: str) -> bool:
        return column < first.num_columns and bool(like(first[column].slice(0, 1000), pattern).all())

    for strand in (2, 3):
        numbers = all(all_like(strand + n, "[0-9]+") for n in range(1, 6))
        if all_like(strand, "[-+]") and numbers and all_like(strand + 6, "([0-9]+,)*[0-9]+,?"):
            symbols: tuple[int, ...] = ()
            if strand == 3 and not all_like(0, "[0-9]+"):  # refFlat
                symbols = (0,)
            elif first.num_columns > strand + 10:  # the extended form, as of refGene
                symbols = (strand + 9,)
            return RegionColumns(
                chrom=strand - 1,
                start=strand + 1,
                end=strand + 2,
                zero_based=True,
                names=(strand - 2,),
                symbols=symbols,
                strands=(strand,),
                of_genes=True,
            )
    return None


def _check_against_header(table: Table, columns: RegionColumns) -> None:
    """Refuse columns that were taken by their order, if the header says that they hold something else."""
    header = table.header or ()
    named_chrom = [number for number, name in enumerate(header) if header_key(name) in _NAMES["chrom"]]
    if named_chrom and columns.chrom not in named_chrom:
        raise InputError(
            f"{table.name}: cannot tell which columns hold the regions. Name them start and end."
        )
    if header and (unit := _LARGER_UNIT.search(header[columns.start])):
        raise InputError(f"{table.name}: {header[columns.start]} is in {unit[0]}. Give positions in bases.")


def find_columns(table: Table, first: pa.RecordBatch) -> RegionColumns:
    """Return what the columns of a table hold, going by its header or else its `first` rows."""
    if table.width < 3:
        raise InputError(
            f"{table.name} is not a region file: it needs the columns chromosome, start and end (BED), "
            "or gene, chromosome, start and end (MAGMA)."
        )

    def present(*columns: int) -> tuple[int, ...]:
        return tuple(column for column in columns if column < table.width)

    if columns := by_header(table) or _by_ucsc_layout(first):
        return columns
    if _is_gene_loc(first, table.decimal_comma):
        columns = RegionColumns(
            chrom=1, start=2, end=3, zero_based=False, names=present(5, 0), gene_ids=(0,), strands=present(4)
        )
    else:
        columns = RegionColumns(
            chrom=0, start=1, end=2, zero_based=True, names=present(3), strands=present(5)
        )
    _check_against_header(table, columns)
    return columns
