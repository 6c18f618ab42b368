"""The genes of a GTF or GFF3 file."""

import re
from collections.abc import Iterator
from contextlib import closing
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.errors import InputError
from pvw_stream.runtime.chunks import Ints
from pvw_stream.sumstats.limits import MAX_REGIONS
from pvw_stream.sumstats.text.streams import TextFile
from pvw_stream.sumstats.text.strings import flags

COLUMNS = ("chrom", "start", "end", "strand", "name", "gene_id", "biotype")

_BLOCK_BYTES = 1 << 21
_FEATURE = r"^([^\t]+\t){3}[0-9]{1,11}\t[0-9]{1,11}\t[^\t]*\t[-+.?]\t[^\t]*\t"
_GENE = r"^[^\t]+\t[^\t]*\t(\w+_|pseudo|)gene\t"
_NAME_KEYS = ("gene_name", "Name", "gene", "gene_symbol")
_BIOTYPE_KEYS = ("gene_biotype", "gene_type", "biotype")


def is_gff(line: str) -> bool:
    """Whether a file's first row is a feature of GTF or GFF3."""
    return re.match(_FEATURE, line) is not None


def _features(file: TextFile) -> Iterator[tuple[pa.Array, Ints]]:
    """The lines that are features, with their numbers. Sequences at the end of a GFF3 file are left out."""
    first = 1
    with closing(file.blocks(_BLOCK_BYTES)) as blocks:
        for block in blocks:
            text, fasta, _ = file.standardise(block).partition(b"##FASTA")
            lines = pc.split_pattern(pa.array([text], pa.string()), "\n").flatten()
            rows = np.flatnonzero(~flags(pc.match_substring_regex(lines, r"^(#|track |browser |\s*$)")))
            features = lines.take(rows)
            broken = rows[~flags(pc.match_substring_regex(features, _FEATURE))]
            if len(broken):
                raise InputError(
                    f"{file.name}, line {first + broken[0]:,}: this is not the nine columns of GTF or GFF3."
                )
            yield features, rows + first
            if fasta:
                return
            first += len(lines) - 1


def _attribute(attributes: pa.Array, *keys: str) -> pa.Array:
    """The value of the first of `keys` that a row has, written `key "value"` or `key=value`."""
    found = [pc.extract_regex(attributes, rf'(?:^|;)\s*{key}(?:=| +)"?(?P<value>[^";]+)') for key in keys]
    values = pc.coalesce(*(pc.struct_field(each, "value") for each in found))
    if pc.any(pc.match_substring(values, "%")).as_py():
        return pa.array([value and unquote(value) for value in values.to_pylist()], pa.string())
    return values


def _parse(lines: pa.Array, numbers: Ints) -> pa.Table:
    cells = pc.split_pattern(lines, "\t", max_splits=8)
    chrom, start, end, strand, attributes = (pc.list_element(cells, n) for n in (0, 3, 4, 6, 8))
    columns = [
        chrom,
        start.cast(pa.int64()),
        end.cast(pa.int64()),
        strand,
        _attribute(attributes, *_NAME_KEYS),
        _attribute(attributes, "gene_id", "ID"),
        _attribute(attributes, *_BIOTYPE_KEYS),
    ]
    return pa.table([*columns, numbers], names=[*COLUMNS, "line"])


def _spans(parts: pa.Table) -> pa.Table:
    """One row for each gene, from the first of its exons or transcripts to the last."""
    keys = ["chrom", "strand", "name", "gene_id", "biotype"]
    spans = parts.group_by(keys, use_threads=False).aggregate(
        [("start", "min"), ("end", "max"), ("line", "min")]
    )
    spans = spans.rename_columns({"start_min": "start", "end_max": "end", "line_min": "line"})
    return spans.select([*COLUMNS, "line"])


def read_gff(file: TextFile) -> pa.Table:
    """COLUMNS, and each gene's `line`. A file without gene lines, like UCSC's, gives them by its exons."""
    genes: list[pa.Table] = []
    parts: list[pa.Table] = []
    for lines, numbers in _features(file):
        is_gene = flags(pc.match_substring_regex(lines, _GENE))
        if is_gene.any():
            genes.append(_parse(lines.filter(is_gene), numbers[is_gene]))
        elif not genes and (named := flags(pc.match_substring(lines, "gene_id"))).any():
            parts.append(_spans(_parse(lines.filter(named), numbers[named])))
        if sum(map(len, genes or parts)) > MAX_REGIONS:
            raise InputError(f"{file.name} has more than the limit of {MAX_REGIONS:,} regions.")
    if not (genes or parts):
        raise InputError(f"{file.name} has no genes: no feature is of the type gene, or has a gene_id.")
    return pa.concat_tables(genes) if genes else _spans(pa.concat_tables(parts))
