"""The genes of a GTF or GFF3 file."""

import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.errors import InputError
from pvw_stream.runtime.arrow_tables import whole
from pvw_stream.runtime.chunks import Bools, Ints
from pvw_stream.sumstats.limits import MAX_REGIONS
from pvw_stream.sumstats.text.streams import TextFile
from pvw_stream.sumstats.text.strings import characters, flags, lengths, like, nulled

COLUMNS = ("chrom", "start", "end", "strand", "name", "gene_id", "biotype")

_BLOCK_BYTES = 1 << 21
_FEATURE = r"^([^\t]+\t){3}[0-9]{1,11}\t[0-9]{1,11}\t[^\t]*\t[-+.?]\t[^\t]*(\t|$)"
_SEQUENCES = r"^(##FASTA\s*$|>)"
_NO_FEATURE = r"^(#|track |browser |\s*$)"
# The Sequence Ontology's gene, pseudogene, and the kinds of gene that annotations use.
_CODING_TYPES = "protein_coding_gene|SO:0001217"
_GENE_TYPES = r"(\w+_|pseudo|)gene|SO:000(0704|0336|0111|1217|1263|1265|1267|1268|1272|1637|2127)"
_TRANSCRIPT_TYPES = "transcript|mRNA|SO:0000673|SO:0000234"
_PART_TYPES = f"{_TRANSCRIPT_TYPES}|exon|CDS"
_NAME_KEYS = ("gene_name", "Name", "gene", "gene_symbol")
_BIOTYPE_KEYS = ("gene_biotype", "gene_type", "biotype")
_GENE = ["chrom", "gene_id"]
_TRANSCRIPT = [*_GENE, "strand", "transcript"]
_IS_GFF3 = r'^[\s;]*[^\s=;"]+='
# What ends a value of GTF is replaced by these within its quotes, while the value is looked for.
_STAND_INS = {";": "\x01", '\\"': "\x02"}
_NEEDS_STAND_INS = r'^(?:[^"]*"[^"]*")*[^"]*"[^"]*;|\\"'
_QUOTED = re.compile(r'"((?:[^"\\]|\\.)*)"')


def percent_decoded(values: pa.Array) -> pa.Array:
    if not pc.any(pc.match_substring(values, "%")).as_py():
        return values
    return pa.array([value and unquote(value) for value in values.to_pylist()], pa.string())


def _with_stand_ins(quoted: re.Match[str]) -> str:
    value = quoted[1]
    for text, stand_in in _STAND_INS.items():
        value = value.replace(text, stand_in)
    return f'"{value}"'


def _extracted(cells: pa.Array, key: str, pattern: str) -> pa.Array:
    """Return what `pattern` finds after the key, at the start of an attribute. An empty value is null."""
    if key.encode() not in characters(cells).tobytes():  # far quicker than to search each cell
        return pa.nulls(len(cells), pa.string())
    found = pc.extract_regex(cells, rf"(?:^|;)\s*{key}{pattern}").flatten()
    values = pc.utf8_trim_whitespace(pc.binary_join_element_wise(*found, ""))
    return nulled(values, lengths(values) == 0)


class Attributes:
    """The ninth column of some features. Each is read as it is written: `key "value";` or `key=value;`."""

    def __init__(self, cells: pa.Array) -> None:
        self.is_gff3: Bools = flags(pc.match_substring_regex(cells, _IS_GFF3))
        self._gff3, self._gtf = nulled(cells, ~self.is_gff3), nulled(cells, self.is_gff3)
        awkward = flags(pc.match_substring_regex(self._gtf, _NEEDS_STAND_INS))
        if awkward.any():
            mended = [_QUOTED.sub(_with_stand_ins, cell) for cell in cells.filter(awkward).to_pylist()]
            self._gtf = pc.replace_with_mask(self._gtf, pa.array(awkward), pa.array(mended, pa.string()))

    def _value(self, key: str) -> pa.Array:
        of_gtf = _extracted(self._gtf, key, r'\s+(?:"(?P<quoted>[^"]*)"|(?P<bare>[^";#]*))')
        for text, stand_in in _STAND_INS.items():
            of_gtf = pc.replace_substring(of_gtf, stand_in, text[-1])
        return pc.coalesce(of_gtf, percent_decoded(_extracted(self._gff3, key, "=(?P<value>[^;]*)")))

    def first(self, *keys: str) -> pa.Array:
        """Return the value of the first of these keys that each feature has."""
        values = self._value(keys[0])
        for key in keys[1:]:
            if values.null_count:
                values = pc.coalesce(values, self._value(key))
        return values

    def bare_word(self) -> pa.Array:
        """Return the column where it is one word and no attribute, as AUGUSTUS names its genes."""
        return pc.extract_regex(self._gtf, r'^\s*(?P<word>[^\s;".][^\s;"]*);?\s*$').flatten()[0]


def is_gff(line: str) -> bool:
    """Return whether a file's first row is a feature of GTF or GFF3."""
    return re.match(_FEATURE, line) is not None


@dataclass(frozen=True)
class _Features:
    cells: pa.Array  # a list of nine for each
    lines: Ints

    def column(self, number: int) -> pa.Array:
        return pc.list_element(self.cells, number)

    def are(self, types: str) -> Bools:
        return like(self.column(2), types)

    def have(self, attribute: str) -> Bools:
        """Return which features have an attribute of GFF3 that begins so."""
        if not self._may_be_gff3:
            return np.zeros(len(self.lines), bool)
        return flags(pc.match_substring_regex(self.column(8), rf"(^|;)\s*{attribute}"))

    @cached_property
    def _may_be_gff3(self) -> bool:
        return bool((characters(self.cells.flatten()) == ord("=")).any())

    def filter(self, which: Bools) -> "_Features":
        return _Features(self.cells.filter(which), self.lines[which])

    def table(self, attributes: Attributes, gene_id: pa.Array) -> pa.Table:
        """Return COLUMNS and `line`."""
        in_source = like(self.column(1), "protein_coding")  # where Ensembl's older files have the biotype
        by_type = pc.if_else(pa.array(self.are(_CODING_TYPES) | in_source), "protein_coding", None)
        columns = [
            percent_decoded(self.column(0)),
            self.column(3).cast(pa.int64()),
            self.column(4).cast(pa.int64()),
            self.column(6),
            attributes.first(*_NAME_KEYS),
            gene_id,
            pc.coalesce(attributes.first(*_BIOTYPE_KEYS), by_type),
        ]
        return pa.table([*columns, self.lines], names=[*COLUMNS, "line"])


def _features(file: TextFile) -> Iterator[_Features]:
    """Yield the features, up to the sequences at the end of a GFF3 file."""
    first = 1
    with closing(file.blocks(_BLOCK_BYTES)) as blocks:
        for block in blocks:
            lines = pc.split_pattern(pa.array([file.standardise(block)], pa.string()), "\n").flatten()
            sequences = np.flatnonzero(flags(pc.match_substring_regex(lines, _SEQUENCES)))
            if len(sequences):
                lines = lines[: sequences[0]]
            rows = np.flatnonzero(~flags(pc.match_substring_regex(lines, _NO_FEATURE)))
            features = lines.take(rows)
            broken = rows[~flags(pc.match_substring_regex(features, _FEATURE))]
            if len(broken):
                raise InputError(
                    f"{file.name}, line {first + broken[0]:,}: this is not the nine columns of GTF or GFF3."
                )
            padded = pc.binary_join_element_wise(features, "", "\t")  # the ninth column may be left out
            yield _Features(pc.split_pattern(padded, "\t", max_splits=9), rows + first)
            if len(sequences):
                return
            first += len(lines) - 1


def _grouped(table: pa.Table, keys: list[str]) -> pa.Table:
    """Return one row for each group, from the first start to the last end."""
    ways = [(name, "max" if name == "end" else "min") for name in table.column_names if name not in keys]
    grouped = table.group_by(keys, use_threads=False).aggregate(ways)
    return grouped.rename_columns({f"{name}_{way}": name for name, way in ways}).select(table.column_names)


def _gene_keys(table: pa.Table, keys: list[str]) -> pa.Array:
    return whole(pc.binary_join_element_wise(*(table[key] for key in keys), "\t"))


def _without(table: pa.Table, others: pa.Table, keys: list[str]) -> pa.Table:
    """Return the rows whose `keys` are those of none of the others."""
    return table.filter(pc.invert(pc.is_in(_gene_keys(table, keys), _gene_keys(others, keys))))


class _GeneReader:
    """Gathers the lines of genes, and the transcripts of any gene that has no line, as in UCSC's files."""

    def __init__(self) -> None:
        self._genes: list[pa.Table] = []
        self._transcripts: list[pa.Table] = []
        self._spans: list[pa.Table] = []  # of the exons and other parts of each transcript
        self.left_out = 0

    @property
    def rows_held(self) -> int:
        return max(sum(map(len, tables)) for tables in (self._genes, self._transcripts, self._spans))

    def add(self, features: _Features) -> None:
        # Ensembl gives some genes the type of a transcript, and some transcripts the type pseudogene.
        is_gene = (features.are(_GENE_TYPES) & ~features.have("Parent=gene:")) | features.have("ID=gene:")
        if is_gene.any():
            genes = features.filter(is_gene)
            attributes = Attributes(genes.column(8))
            gene_id = pc.coalesce(attributes.first("gene_id", "ID"), attributes.bare_word())
            self._genes.append(genes.table(attributes, gene_id))
        is_settled = is_gene
        if self._genes:
            is_settled = is_gene | features.have("Parent=") | self._are_of_recent_genes(features)
        if not is_settled.all():
            self._add_parts(features.filter(~is_settled))

    def _are_of_recent_genes(self, features: _Features) -> Bools:
        """Return which features begin with the id of a gene just read, as nearly all do in a usual GTF."""
        leading = pc.list_element(pc.split_pattern(features.column(8), ";", max_splits=1), 0)
        recent = pa.concat_tables(self._genes[-2:])
        expected = pc.binary_join_element_wise(recent["chrom"], '\tgene_id "', recent["gene_id"], '"', "")
        found = pc.binary_join_element_wise(features.column(0), pc.ascii_ltrim(leading, " "), "\t")
        return flags(pc.is_in(found, whole(expected)))

    def _add_parts(self, features: _Features) -> None:
        attributes = Attributes(features.column(8))
        gene_id = attributes.first("gene_id")
        named = flags(gene_id.is_valid())
        has_parent = features.have("Parent=") | flags(attributes.bare_word().is_valid())
        without_gene = features.are(_PART_TYPES) & ~named & ~has_parent
        self.left_out += int(np.count_nonzero(without_gene))
        if not named.any():
            return
        features = features.filter(named)
        attributes = Attributes(features.column(8))
        parts = features.table(attributes, gene_id.filter(named))
        parts = parts.append_column("transcript", attributes.first("transcript_id").fill_null(""))
        is_transcript = features.are(_TRANSCRIPT_TYPES)
        self._transcripts.append(parts.filter(is_transcript))
        self._spans.append(_grouped(parts.filter(~is_transcript), _TRANSCRIPT))

    def _transcripts_without_genes(self) -> pa.Table:
        transcripts, spans = pa.concat_tables(self._transcripts), pa.concat_tables(self._spans)
        from_exons = _without(_grouped(spans, _TRANSCRIPT), transcripts, _TRANSCRIPT)
        found = pa.concat_tables([transcripts, from_exons]).drop_columns("transcript")
        if self._genes:
            found = _without(found, pa.concat_tables(self._genes), _GENE)
        # Any of a gene's lines may give its name.
        genes = _grouped(pa.concat_tables([transcripts, spans]), _GENE)
        gene = pc.index_in(_gene_keys(found, _GENE), _gene_keys(genes, _GENE))
        for name in ("name", "biotype"):
            filled = pc.coalesce(found[name], genes[name].take(gene))
            found = found.set_column(found.column_names.index(name), name, filled)
        return found

    def result(self) -> pa.Table | None:
        tables = [*self._genes, self._transcripts_without_genes()] if self._spans else self._genes
        return pa.concat_tables(tables).sort_by("line") if tables else None


def read_gff(file: TextFile) -> tuple[pa.Table, int]:
    """Return COLUMNS and `line` of each gene or, where it has no line, of each of its transcripts.

    The second value counts the transcripts and exons that are left out, as they belong to no gene.
    """
    reader = _GeneReader()
    for features in _features(file):
        reader.add(features)
        if reader.rows_held > MAX_REGIONS:
            raise InputError(f"{file.name} has more than the limit of {MAX_REGIONS:,} regions.")
    genes = reader.result()
    if genes is None:
        raise InputError(f"{file.name} has no genes: no feature is of the type gene, or has a gene_id.")
    return genes, reader.left_out
