"""The files of --covariate: which of them to read, and which of their columns hold what."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from pvw_stream.errors import InputError, log
from pvw_stream.paths import covariate_files
from pvw_stream.sumstats.columns.finder import listed
from pvw_stream.sumstats.columns.roles import FIRST_ALLELE, SECOND_ALLELE, SYNONYMS, matches
from pvw_stream.sumstats.text.headers import ID_NAMES
from pvw_stream.sumstats.text.table import Table, open_table

# PolyFun's names, LDSC's, and plain ones.
_USUAL_NAMES = (
    *("snpvar", "snpvar_bin", "l2", "annot"),
    *("covariate", "score", "annotation", "class", "group", "category", "consequence"),
)
_END_NAMES = ("end", "stop", "chromEnd", "end_pos")
_REGION_ENDINGS = {".bed", ".bedgraph", ".narrowpeak", ".broadpeak", ".loc", ".gtf", ".gff", ".gff3"}
# The patterns of the columns that name a variant. A covariate has no sign, so either allele may be the first.
_NAMING = {
    "id": (*SYNONYMS["id"], *SYNONYMS["locus"]),
    "chrom": SYNONYMS["chrom"],
    "pos": SYNONYMS["pos"],
    "effect_allele": (*SYNONYMS["effect_allele"], FIRST_ALLELE, *SYNONYMS["alt"]),
    "other_allele": (*SYNONYMS["other_allele"], *SECOND_ALLELE, *SYNONYMS["ref"]),
}


def _open(file: str, column: str | None) -> Table:
    return open_table(file, known={*ID_NAMES, *_USUAL_NAMES, "chr", "chrom", "chromosome", column or ""})


def _naming_columns(table: Table) -> dict[str, int]:
    """Return the columns that name the variants. Without a header, the first holds ids."""
    header, found = table.header or [], {}
    for role, patterns in _NAMING.items():
        fitting = [n for pattern in patterns for n, name in enumerate(header) if matches(pattern, name)]
        if fitting:
            found[role] = fitting[0]
    if not {"chrom", "pos"} <= found.keys():
        found = {role: number for role, number in found.items() if role not in ("chrom", "pos")}
    return {"id": 0} if not found and table.width == 2 else found


def _value_column(table: Table, column: str | None) -> int | None:
    """Return the named column, or else the only one that can be meant."""
    header = table.header or []
    if column:
        named = [n for n, name in enumerate(header) if name == column] or table.find([column])
        return named[0] if len(named) == 1 else None
    taken = {*_naming_columns(table).values(), *table.find(["CM"])}  # LDSC's files have centimorgans
    others = [number for number in range(table.width) if number not in taken]
    usual = table.find(_USUAL_NAMES)
    return next((some[0] for some in (others, usual) if len(some) == 1), None)


def is_region_file(path: str, column: str | None) -> bool:
    """Return whether a covariate is given for regions, and not for variants."""
    if not os.path.isfile(path):
        return False
    if _REGION_ENDINGS & set(Path(path.lower()).suffixes[-2:]):
        return True
    table = _open(path, column)
    names_variants = bool(_naming_columns(table).keys() & {"id", "pos"})
    return table.width > 2 and (bool(table.find(_END_NAMES)) if names_variants else not column)


def _columns(table: Table, column: str | None) -> dict[str, int]:
    naming, header = _naming_columns(table), listed(table.header or ["none"])
    if not naming.keys() & {"id", "pos"}:
        raise InputError(
            f"{table.name} has no column of ids, and none of chromosomes and positions (header: {header}). "
            "A thin annotation file of LDSC needs those of its .bim file pasted beside it."
        )
    value = _value_column(table, column)
    if value is None:
        problem = f"there is no single column {column!r}" if column else "cannot tell which column to use"
        raise InputError(f"{table.name}: {problem} (header: {header}). Name one with --covariate-column.")
    return naming | {"value": value}


@dataclass(frozen=True)
class CovariateTable:
    """A table of variants and their values, in one file or several."""

    files: Sequence[str]
    column: str | None
    decimal_comma: bool

    @classmethod
    def open(cls, path: str, column: str | None) -> "CovariateTable":
        """Find the files, and check that the first has the columns."""
        files = covariate_files(path, lambda file: _value_column(_open(file, column), column) is not None)
        first = _open(files[0], column)
        value = _columns(first, column)["value"]
        return cls(files, first.header[value] if first.header else None, first.decimal_comma)

    def batches(self) -> Iterator[pa.RecordBatch]:
        """Yield `value`, and those of id, chrom, pos and the two alleles that the files have."""
        roles: list[str] = []
        for file in self.files:
            table = _open(file, self.column)
            columns = _columns(table, self.column)
            if roles and list(columns) != roles:
                raise InputError(f"{table.name} names its variants by other columns than {self.files[0]}.")
            roles = list(columns)
            with closing(table.selected(list(columns.values()))) as blocks:
                for cells, _ in blocks:
                    yield pa.record_batch(cells, roles)
            for notice in table.notices:
                log.info(f"{table.name}: {notice}")
