"""Region files: BED, and MAGMA's gene.loc."""

import os
import re
from contextlib import closing

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.errors import InputError
from pvw_stream.runtime.chunks import Bools, Ints
from pvw_stream.sumstats.columns.roles import header_key
from pvw_stream.sumstats.limits import MAX_NAME_BYTES, MAX_POSITION, MAX_REGIONS
from pvw_stream.sumstats.text.numbers import read_numbers
from pvw_stream.sumstats.text.strings import flags, is_total, lengths, present_text
from pvw_stream.sumstats.text.table import Table, open_table
from pvw_stream.sumstats.variants import chromosomes

SCHEMA = pa.schema(
    {"name": pa.string(), "chrom": pa.string(), "start_pos": pa.int64(), "end_pos": pa.int64()}
)

_NAMES = {
    "chrom": ("chr", "chrom", "chromosome", "seqnames", "chromosomename"),
    "start": (
        "start",
        "chromstart",
        "startpos",
        "startposition",
        "startbp",
        "begin",
        "from",
        "bp1",
        "txstart",
    ),
    "end": ("end", "stop", "chromend", "endpos", "endposition", "endbp", "stoppos", "to", "bp2", "txend"),
    "name": ("name", "symbol", "genename", "gene", "geneid", "region", "id", "locus", "block"),
}
_CHROMOSOME = re.compile(r"(chr)?([0-9]{1,2}|XY?|Y|MT?)", re.I)
_MAX_NAMES_BYTES = 128 << 20


class _Columns:
    """Where the parts of a region are, and whether starts count from 0."""

    def __init__(self, table: Table, first: pa.RecordBatch) -> None:
        if table.width < 3:
            raise InputError(
                f"{table.name} is not a region file: it needs the columns chromosome, start and end (BED), "
                "or gene, chromosome, start and end (MAGMA)."
            )
        keys = [header_key(name) for name in table.header or ()]
        named = {part: [keys.index(name) for name in names if name in keys] for part, names in _NAMES.items()}
        if named["chrom"] and named["start"] and named["end"]:
            self.chrom, self.start, self.end = named["chrom"][0], named["start"][0], named["end"][0]
            self.names = named["name"] or (
                [3] if self.chrom == 0 and self.end == 2 and table.width > 3 else []
            )
            # Gene lists in the order of gene.loc count from 1, and so do pvw's own tables, with start_pos.
            gene_order = (self.chrom, self.start, self.end) == (1, 2, 3)
            self.zero_based = not gene_order and keys[self.start] not in ("startpos", "startposition", "bp1")
        elif self._is_gene_loc(first, table.decimal_comma):
            self.chrom, self.start, self.end, self.zero_based = 1, 2, 3, False
            self.names = [5, 0] if table.width > 5 else [0]
        else:
            self.chrom, self.start, self.end, self.zero_based = 0, 1, 2, True
            self.names = [3] if table.width > 3 else []

    @staticmethod
    def _is_gene_loc(first: pa.RecordBatch, decimal_comma: bool) -> bool:
        """Columns 3 and 4 are a range, and column 2 is more like a chromosome than column 1."""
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


def _regions(table: Table, columns: _Columns, batch: pa.RecordBatch, lines: Ints) -> pa.RecordBatch:
    def refuse(where: Bools, cause: str, column: int) -> None:
        if where.any():
            row = int(np.argmax(where))
            cell = (batch[column][row].as_py() or "")[:40]
            raise InputError(f"{table.name}, line {lines[row]:,}: {cause} ({cell!r}).")

    def positions(column: int, what: str, lowest: int) -> Ints:
        values = read_numbers(batch[column], "count", table.decimal_comma)[0]
        whole = (values >= lowest) & (values <= MAX_POSITION) & (np.floor(values) == values)
        refuse(~whole, f"the {what} is not a position", column)
        return values.astype(np.int64)

    for column in (columns.chrom, *columns.names):
        refuse(
            lengths(batch[column]) > MAX_NAME_BYTES,
            f"a name is past the limit of {MAX_NAME_BYTES:,} characters",
            column,
        )
    chrom = chromosomes(batch[columns.chrom], {})[0].dictionary_decode()
    refuse(flags(chrom.is_null()), "the chromosome is missing", columns.chrom)
    refuse(is_total(chrom), "a row of totals is not a region", columns.chrom)
    start = positions(columns.start, "start", 1 - columns.zero_based) + columns.zero_based
    end = positions(columns.end, "end", 0)
    refuse(end < start - columns.zero_based, "the region ends before it starts", columns.end)
    refuse(end < start, "the region is empty: a BED start counts from 0, so it is below the end", columns.end)
    names = [present_text(batch[column]) for column in columns.names]
    name = pc.coalesce(*names) if names else pa.nulls(len(batch), pa.string())
    return pa.record_batch([name, chrom, start, end], schema=SCHEMA)


def read_regions(path: str | os.PathLike[str]) -> pa.Table:
    """The regions in file order, 1-based and inclusive."""
    table = open_table(path, known=[*_NAMES["chrom"], *_NAMES["start"], *_NAMES["end"]])
    columns: _Columns | None = None
    parts: list[pa.RecordBatch] = []
    with closing(table.numbered_batches()) as batches:
        for batch, lines in batches:
            if sum(map(len, parts)) + len(batch) > MAX_REGIONS:
                raise InputError(f"{table.name} has more than the limit of {MAX_REGIONS:,} regions.")
            columns = columns or _Columns(table, batch)
            parts.append(_regions(table, columns, batch, lines))
            if sum(part["name"].nbytes + part["chrom"].nbytes for part in parts) > _MAX_NAMES_BYTES:
                raise InputError(f"{table.name} has more than the limit of 128 MiB of names.")
    if not parts:
        raise InputError(f"{table.name} has no regions.")
    return pa.Table.from_batches(parts).combine_chunks()
