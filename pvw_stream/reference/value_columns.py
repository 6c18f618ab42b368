"""Which columns of a table of values name the variants, and which holds the value."""

import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.errors import InputError
from pvw_stream.reference.region_columns import by_header
from pvw_stream.sumstats.columns.dialects import DIALECTS
from pvw_stream.sumstats.columns.finder import header_text
from pvw_stream.sumstats.columns.roles import FIRST_ALLELE, SECOND_ALLELE, SYNONYMS, matches
from pvw_stream.sumstats.text.headers import ID_NAMES, header_key
from pvw_stream.sumstats.text.numbers import read_numbers
from pvw_stream.sumstats.text.sources import open_source
from pvw_stream.sumstats.text.strings import lengths, like, present_text
from pvw_stream.sumstats.text.table import Table
from pvw_stream.sumstats.variants import parse_ids

NamingColumns = dict[str, int]  # role -> column number
Patterns = Mapping[str, tuple[str, ...]]  # role -> patterns for header keys, the best first


@dataclass(frozen=True)
class Purpose:
    """What a table of values is read for."""

    option: str
    column_option: str
    usual: tuple[str, ...]  # patterns for the value's column, the best first
    usual_only: bool = False  # a table's only other column is not taken for the value
    may_be_list: bool = False  # of variants, without a value
    by_name: bool = False  # ids come first, and are taken as written
    has_alleles: bool = True


COVARIATE = Purpose(
    "--covariate",
    "--covariate-column",
    (
        "snpvar|snpvarbin|l2|annot|covariate|score|annotation|class|group|category|consequence",
        "phred|(?:ann|eff)0?effect|func(?:ref|ens|known)gene(?:withver)?",  # CADD, SnpSift and ANNOVAR
    ),
    may_be_list=True,
)
GROUPS = Purpose(
    "--groups",
    "--group-column",
    ("groups?|stratum|category|class|annotation|set|gene|label",),
    may_be_list=True,
    by_name=True,
)
WEIGHTS = Purpose("--weights", "--weight-column", ("weights?|w",), by_name=True)
# A file with the scores of annotations calls the total baseL2, or in PolyFun base. A score is that of a site.
LD_SCORES = Purpose(
    "--ld-scores",
    "--ld-scores-column",
    ("l2", "basel2", "ldscore", "base"),
    usual_only=True,
    has_alleles=False,
)
KNOWN = Purpose("--known", "", (), may_be_list=True, has_alleles=False)  # only ever a list

# A value has no sign, so either allele may be the first.
_GENERAL: Patterns = {
    "id": (*SYNONYMS["id"], *SYNONYMS["locus"]),
    "chrom": SYNONYMS["chrom"],
    "pos": SYNONYMS["pos"],
    "effect_allele": (*SYNONYMS["effect_allele"], FIRST_ALLELE, *SYNONYMS["alt"]),
    "other_allele": (*SYNONYMS["other_allele"], *SECOND_ALLELE, *SYNONYMS["ref"]),
}
_DBNSFP_POS = "pos1based|pos1coor"
_OF_ANNOTATION_TOOLS: Patterns = {
    "id": ("uploadedvariation|rsdbsnp[0-9]*|avsnp[0-9]+|snp1[0-9]{2}",),
    "pos": (_DBNSFP_POS,),
    "locus": (*SYNONYMS["locus"], "locations?", *SYNONYMS["id"]),
    "effect_allele": ("allele",),
    "alleles": SYNONYMS["alleles"],
}
_START, _END = "start|chromstart|beg|begin|startpos(?:ition)?", "end|stop|chromend|endpos"
# Surely a variant. `layout.ID_WORD` would also take a class such as tier_1.
_VARIANT = r"(\w+-)?rs[0-9]+(\W.*)?|(chr)?([0-9]{1,2}|XY?|Y|MT?)[:_][0-9]+([:_].*)?"
_VAGUE_IDS = ("name", "gene")
_REGION_ENDINGS = {".bed", ".bedgraph", ".narrowpeak", ".broadpeak", ".loc", ".gtf", ".gff", ".gff3"}
ALLELE_ROLES = ("effect_allele", "other_allele", "alleles")


@dataclass(frozen=True)
class ValueColumns:
    naming: NamingColumns  # of `id`, `locus`, `chrom`, `pos` or `start`, `current_id` and the ALLELE_ROLES
    value: int | None  # None in a list of variants
    names: int | None = None  # the ids to take as written, for a purpose that goes `by_name`
    from_zero: bool = False  # `start` counts from 0
    is_vep: bool = False
    key_in_extra: str | None = None  # the value is one of the KEY=VALUE pairs in VEP's last column
    has_lists: bool = False  # a cell has a value for each transcript
    is_by_allele: bool = True  # commas part only the values of several ALT alleles
    owners: int | None = None  # SnpSift's column with the allele of each of a cell's values


@cache
def _further() -> Patterns:
    """Return the names that annotation tools use, and then those of any dialect of studies."""
    found = {}
    for role in (*_GENERAL, "locus", "alleles"):
        of_dialects = [name for dialect in DIALECTS for name in dialect.columns.get(role, "").split()]
        plain = [name for name in of_dialects if name not in _VAGUE_IDS and not name.isdigit()]
        plain = [name for name in plain if not any(matches(_START, each) for each in name.split("|"))]
        found[role] = tuple(dict.fromkeys([*_OF_ANNOTATION_TOOLS.get(role, ()), *plain]))
    return found


@cache
def _header_pattern(purpose: Purpose) -> re.Pattern[str]:
    placing = [names for role, names in (*_GENERAL.items(), *_further().items()) if role not in ALLELE_ROLES]
    return re.compile("|".join([*purpose.usual, *(name for names in placing for name in names)]))


def open_values(path: str, purpose: Purpose, column: str | None) -> Table:
    """Open a file. It has a header if a cell near the top names variants, the `column` or a usual value."""

    def is_known(name: str) -> bool:
        key = header_key(name) if len(name) < 200 else ""
        return bool(key) and (
            key == header_key(column or "") or bool(_header_pattern(purpose).fullmatch(key))
        )

    table = Table(open_source(path, is_known, None))
    if is_catalog(table):
        table.ignore_quotes()  # it quotes no cell, but a title may open a quotation and leave it open
    elif purpose.may_be_list and not column and _has_ids_side_by_side(table, purpose):
        table.keep_lines_whole()
    return table


def _has_ids_side_by_side(table: Table, purpose: Purpose) -> bool:
    """Return whether the columns of a table without a header are only more ids of one list."""
    if table.header or table.width == 1:
        return False
    first, *columns = (pc.ascii_trim(cells, '"') for cells in table.first_cells(*range(min(table.width, 4))))
    others = present_text(pa.concat_arrays(columns)).drop_null()
    if purpose is GROUPS and table.width == 2 and len(others.unique()) < len(others):
        return False  # the groups are named after their leads
    return all(2 * like(cells, _VARIANT).sum() > len(cells) for cells in (first, others))


def is_catalog(table: Table) -> bool:
    """Return whether this is the GWAS Catalog's table of associations."""
    return bool(table.named("CHR_ID") and table.named("CHR_POS"))


def _called(table: Table, *patterns: str) -> list[int]:
    header = table.header or []
    return [number for pattern in patterns for number, name in enumerate(header) if matches(pattern, name)]


def _usual_length(table: Table, start: int) -> float:
    """Return the median of end minus start in the first rows, or 0 without ends.

    A row that spans just its REF when counted from 1, as ANNOVAR's deletions do, has 0 like a single base.
    """
    ends = _called(table, _END)
    if not ends:
        return 0
    first, last = (read_numbers(cells, "count", False)[0] for cells in table.first_cells(start, ends[0]))
    spans = last - first
    for ref in _called(table, *SYNONYMS["ref"])[:1]:
        spans[spans == lengths(table.first_cells(ref)[0]) - 1] = 0
    spans = spans[~np.isnan(spans)]
    return float(np.median(spans)) if len(spans) else 0


def _without_half_a_position(naming: NamingColumns) -> NamingColumns:
    if "chrom" in naming and naming.keys() & {"pos", "start"}:
        return naming
    return {role: number for role, number in naming.items() if role not in ("chrom", "pos", "start")}


def _general_naming(table: Table) -> NamingColumns:
    return {role: found[0] for role, names in _GENERAL.items() if (found := _called(table, *names))}


def _naming(table: Table, taken: Collection[int] = (), *, vague_ids: bool = True) -> NamingColumns:
    """Return the columns that name the variants. General names come first, and no other is `taken`."""
    naming = _general_naming(table)

    def fill(role: str, *patterns: str) -> None:
        free = [number for number in _called(table, *patterns) if number not in (*taken, *naming.values())]
        if free and role not in naming:
            naming[role] = free[0]

    for role in _GENERAL:
        fill(role, *_further()[role])
    ref, alt = _called(table, *SYNONYMS["ref"]), _called(table, *SYNONYMS["alt"])
    if ref and alt and naming.get("other_allele") == ref[0]:  # PLINK 2's A1 may be either of the two
        naming["effect_allele"] = alt[0]
    if "effect_allele" not in naming:
        fill("alleles", *_further()["alleles"])
    if "pos" not in naming and naming.keys() & {"id", *ALLELE_ROLES}:
        fill("start", _START)
    naming = _without_half_a_position(naming)
    if "chrom" not in naming:
        for number in dict.fromkeys(_called(table, *_further()["locus"])):
            if number not in (*taken, naming.get("id")) and _holds_places(table, number):
                naming["locus"] = number
                break
    if vague_ids:
        fill("id", *_VAGUE_IDS)
    return naming


def _holds_places(table: Table, column: int) -> bool:
    return _is_vep(table) or parse_ids(table.first_cells(column)[0]) is not None


def _holds_bare_positions(table: Table) -> bool:
    """Return whether a table without a header is a column of chromosomes and one of positions."""
    if table.header or table.width != 2:
        return False
    chrom, pos = table.first_cells(0, 1)
    is_chromosome = like(chrom, "(?i:chr)?([0-9]{1,2}|XY?|Y|MT?)")
    return bool(is_chromosome.all() and like(pos, "[0-9]+").all() and like(pos, ".{5,}").any())


def _names_variants(naming: NamingColumns) -> bool:
    return bool(naming.keys() & {"id", "locus", "chrom"})


def _is_vep(table: Table) -> bool:
    return bool(_called(table, "location") and _called(table, "allele")) and "chrom" not in _general_naming(
        table
    )


def _unnamed_value(table: Table, purpose: Purpose) -> list[int]:
    """Return the columns that may be meant: the usual one, or else all that do not name the variants."""
    general, every = _without_half_a_position(_general_naming(table)), range(table.width)
    is_pair = table.width == 2 and not purpose.usual_only
    if is_pair and not general and 1 not in _naming(table, vague_ids=False).values():
        return [1]
    for pattern in purpose.usual:
        if len(usual := _called(table, pattern)) == 1:
            return usual
    if purpose.usual_only:
        return []
    if is_pair and "id" in general and purpose.by_name:
        return [1 - general["id"]]
    spare = _called(table, "cm") + ([] if is_pair else _called(table, _END))  # LDSC's files have centimorgans
    others = [number for number in every if number not in (*general.values(), *spare)]
    if len(others) == 1 and _names_variants(general):
        return others
    return [number for number in others if number not in _naming(table).values()]


def _ids_as_written(table: Table, naming: NamingColumns, value: int | None) -> int | None:
    """Return the first column with a usual name for ids, or else the very first if it has no other use."""
    in_use = [value, *(number for role, number in naming.items() if role != "id")]
    return next(iter(table.find(ID_NAMES)), None if 0 in in_use or _is_vep(table) else 0)


def _has_commas(table: Table, alt: int, value: int) -> bool:
    alts, values = (like(cells, ".*,.*") for cells in table.first_cells(alt, value))
    return bool((values & ~alts).any())


def find_value_columns(table: Table, purpose: Purpose, column: str | None) -> ValueColumns:
    """Return what the columns of a table are for, or refuse it."""
    if purpose.may_be_list and not column and _holds_bare_positions(table):
        return ValueColumns({"chrom": 0, "pos": 1}, value=None)
    header, is_vep = header_text(table.header or ["none"]), _is_vep(table)
    is_bare_list = not purpose.usual or (
        table.width == 1 and not column and not _called(table, *purpose.usual)
    )
    meant = table.named(column) if column else [] if is_bare_list else _unnamed_value(table, purpose)
    key_in_extra = column if is_vep and column and not meant and _called(table, "extra") else None
    meant = _called(table, "extra") if key_in_extra else meant
    value = meant[0] if len(meant) == 1 else None
    naming = _naming(table, meant if len(meant) == 1 else ())
    if (
        not _names_variants(naming)
        and value != 0
        and (table.width <= 2 or (purpose.by_name and table.header))
    ):
        naming = {"id": 0}
    if purpose.usual_only and not column and (value is None or not _names_variants(_naming(table))):
        raise InputError(
            f"{table.name}: {purpose.option} needs the column L2, and SNP or both CHR and BP. "
            f"It has {header}. {purpose.column_option} names another column of total scores."
        )
    if not (_names_variants(naming) or table.header):
        raise InputError(
            f"{table.name} has no header that names the variants, as SNP or CHR and BP do. Regions need "
            "none, but must be in one file. A thin annotation file of LDSC needs its .bim pasted to it."
        )
    if not _names_variants(naming):
        raise InputError(
            f"{table.name} has no column of ids, and none of chromosomes and positions (header: {header}). "
            "A thin annotation file of LDSC needs those of its .bim file pasted beside it."
        )
    if value is None and (meant or column or not purpose.may_be_list):
        problem = f"there is no single column {column!r}" if column else "cannot tell which column to use"
        raise InputError(
            f"{table.name}: {problem} (header: {header}). Name one with {purpose.column_option}."
        )
    if purpose is KNOWN and "id" in naming and (current := _called(table, "snpidcurrent")):
        naming["current_id"] = current[0]
    value_name = table.header[value] if table.header and value is not None else ""
    # One effect of SnpEff is that of one allele.
    effects = re.match(r"(?:ANN|EFF)\[[*0-9]+]\.", value_name)
    owners = table.find([effects[0] + "ALLELE", effects[0] + "GENOTYPE"]) if effects else []
    alt = naming.get("effect_allele") if purpose.has_alleles else None
    return ValueColumns(
        naming={role: n for role, n in naming.items() if purpose.has_alleles or role not in ALLELE_ROLES},
        value=value,
        names=_ids_as_written(table, naming, value) if purpose.by_name else None,
        from_zero="start" in naming and _usual_length(table, naming["start"]) == 1,
        is_vep=is_vep and "locus" in naming,
        key_in_extra=key_in_extra,
        has_lists=is_vep or bool(re.search(r"\[\*]|^dbNSFP", value_name) or _called(table, _DBNSFP_POS)),
        is_by_allele=not (
            effects or (alt is not None and value is not None and _has_commas(table, alt, value))
        ),
        owners=next(iter(owners), None),
    )


def is_region_file(path: str, purpose: Purpose, column: str | None) -> bool:
    """Return whether the values are given for regions, and not for variants."""
    if not os.path.isfile(path):
        return False
    if purpose is not WEIGHTS and _REGION_ENDINGS & set(Path(path.lower()).suffixes[-2:]):
        return True
    table = open_values(path, purpose, column)
    if table.width <= 2:
        return False
    if (
        purpose is WEIGHTS
        and table.header
        and (table.find(ID_NAMES) or _general_naming(table).get("chrom") != 0)
    ):
        return False  # its first column or its ids name variants or genes
    naming = _naming(table, vague_ids=False)
    if not _names_variants(naming):
        return not column or by_header(table) is not None
    if purpose is KNOWN and (bounds := by_header(table)):
        first, last = (
            read_numbers(x, "count", False)[0] for x in table.first_cells(bounds.start, bounds.end)
        )
        if (last > first + 1).any() and not {"effect_allele", "other_allele"} <= naming.keys():
            return True  # loci, whose leads may have positions too
        if (last == first).all() and naming.keys() & {"pos", "start"}:
            return False
    if not (_called(table, _END) or ("pos" not in naming and by_header(table))):
        return False
    start = naming.get("pos", naming.get("start"))
    if start is None:
        return True
    # ANNOVAR and EPACTS give each variant an end.
    length = _usual_length(table, start)
    return not (length <= 1 and {"effect_allele", "other_allele"} <= naming.keys()) and not (
        column and length == 0
    )
