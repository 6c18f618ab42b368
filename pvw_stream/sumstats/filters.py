"""Leaving rows out: by what the file says of them, and by the user's filters."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.genome.chromosomes import canonical_chrom
from pvw_stream.runtime.chunks import Bools, Floats
from pvw_stream.sumstats.block import Block
from pvw_stream.sumstats.options import ReadOptions
from pvw_stream.sumstats.text.numbers import read_numbers
from pvw_stream.sumstats.text.strings import as_text, encoded, flags, like
from pvw_stream.sumstats.variants import alleles

# The fates that the user's filters give, and their options.
FILTERS = {"not_selected": "where", "low_maf": "min_maf", "low_info": "min_info"}

_TRUE, _FALSE = r"true|t|yes|y|1(\.0)?", r"false|f|no|n|fail(ed)?|0(\.0)?"
_ROUNDING = 1e-7  # 1 - 0.9 is just under 0.1, and so is 0.1 in single precision


def is_rarer(freq: Floats, min_maf: float) -> Bools:
    rarer: Bools = np.minimum(freq, 1 - freq) < min_maf * (1 - _ROUNDING)
    return rarer


def drop_by_the_file(block: Block) -> None:
    """Leave out tests other than the additive one, and rows that the producer marks as unfit."""
    dialect = block.plan.dialect
    if block.has("test"):
        block.drop("non_additive", ~like(block.column("test"), dialect.additive))
    if dialect.required and block.has(dialect.required):
        block.drop("not_harmonised", flags(alleles(block.column(dialect.required), False).is_null()))
    if dialect.one_alt_only and block.has("effect_allele"):
        block.drop("multi_allelic", flags(pc.match_substring(as_text(block.column("effect_allele")), ",")))
    if dialect.several_variants and block.has("id"):
        block.drop("several_variants", like(block.column("id"), dialect.several_variants))
    if block.has("passed"):
        block.drop("failed_test", like(block.column("passed"), _FALSE))
    if block.has("error"):
        marked = like(block.column("error"), dialect.failure)
        if marked.any():
            block.drop("failed_test", marked & ~like(block.column("error"), "pass|ok|0"))
    if block.has("low_confidence"):
        block.drop("low_confidence", like(block.column("low_confidence"), _TRUE))


def _holds(block: Block, index: int, wanted: list[str], autosomes: int) -> Bools:
    """Return which cells are among `wanted`: as text, as numbers, or as names of one chromosome."""
    coded = encoded(as_text(block.cells.columns[index]).fill_null(""))
    cells = coded.dictionary
    found = flags(pc.is_in(cells, pa.array(wanted)))
    numbers = read_numbers(pa.array(wanted), "statistic", False)[0]
    logical = {value.lower() for value in wanted} & {"true", "false"}
    if index == block.plan.columns.get("chrom"):
        names = {canonical_chrom(value, autosomes) for value in wanted}
        found = np.array([canonical_chrom(cell, autosomes) in names for cell in cells.to_pylist()], bool)
    elif not np.isnan(numbers).all():
        found = found | np.isin(block.parse(cells)[0], numbers)
    elif logical:
        found = found | like(cells, "|".join(logical))
    return flags(pa.array(found).take(coded.indices))


def _qualities(block: Block) -> Floats:
    info, unreadable = block.shares("info")
    if not unreadable.any():
        return info
    # A list of fields, as REGENIE --htp writes.
    field = pc.extract_regex(as_text(block.column("info")), "(?:^|;)(?:INFO|R2)=(?P<value>[^;]*)")
    return np.where(unreadable, block.parse(field.flatten()[0])[0], info)


def _ruled_out(block: Block, options: ReadOptions) -> Iterator[tuple[str, Bools]]:
    """Yield each filter's fate and rows. A row without a frequency or a quality stays."""
    for index, wanted in block.plan.where.items():
        yield "not_selected", ~_holds(block, index, wanted, options.autosomes)
    if options.min_maf:
        freq = block.shares("maf")[0]
        known = (freq >= 0) & (freq <= 1)
        block.note("maf_unknown", ~known)
        yield "low_maf", known & is_rarer(freq, options.min_maf)
    if options.min_info:
        info = _qualities(block)
        block.note("info_unknown", np.isnan(info))
        yield "low_info", info < options.min_info * (1 - _ROUNDING)


def drop_by_filters(block: Block, options: ReadOptions) -> Bools:
    """Apply the user's filters, and return the rows that a column of unknown meaning left out.

    Such a column could reflect the p-values.
    """
    suspect = np.zeros(block.size, bool)
    for fate, rows in _ruled_out(block, options):
        if fate in block.plan.unvouched:
            suspect |= rows & block.keep
        block.drop(fate, rows)
    return suspect
