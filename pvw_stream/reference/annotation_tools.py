"""Bring the rows of annotation tools' tables to the positions and alleles that a study would give.

VEP and ANNOVAR write an indel without its anchor base, with a dash for the shorter allele. An insertion is
then at its anchor, as in a VCF, and a deletion one base further.
"""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.runtime.arrow_tables import numbers, whole
from pvw_stream.runtime.chunks import Bools, Ints
from pvw_stream.sumstats import variants
from pvw_stream.sumstats.text.numbers import read_numbers
from pvw_stream.sumstats.text.strings import as_text, flags, lengths, nulled, present_text

RowCells = dict[str, pa.Array]  # by role

_GAP, _SOME_BASES = "-", "N"


def _is_gap(alleles: pa.Array) -> pa.Array:
    return pc.equal(as_text(alleles), _GAP)


def from_start(cells: RowCells, *, from_zero: bool) -> RowCells:
    """Return rows that have a `start`, as ANNOVAR's do, with a `pos`."""
    cells = dict(cells)
    pos = read_numbers(cells.pop("start"), "count", False)[0] + from_zero
    if "effect_allele" in cells:
        pos -= flags(_is_gap(cells["effect_allele"]))
    return cells | {"pos": pa.array(pos, from_pandas=True)}


def from_vep(cells: RowCells) -> RowCells:
    """Return VEP's rows with `chrom` and `pos` for a `locus` such as 1:100-101, and with both alleles."""
    cells = dict(cells)
    located = pc.extract_regex(
        as_text(cells.pop("locus")), r"^(?P<chrom>.+):(?P<start>\d+)(?:-(?P<end>\d+))?$"
    )
    chrom, *span = located.flatten()
    start, end = (read_numbers(text, "count", False)[0] for text in span)
    if "effect_allele" not in cells:
        return cells | {"chrom": chrom, "pos": pa.array(start, from_pandas=True)}
    allele = as_text(cells["effect_allele"])
    deleted = flags(_is_gap(allele))
    if "other_allele" in cells:  # from --show_ref_allele
        other = as_text(cells["other_allele"])
    else:
        in_id = variants.parse_ids(present_text(cells["id"])) if "id" in cells else None
        other = pa.nulls(len(allele), pa.string())
        if in_id:
            other = variants.counterpart(allele, in_id.first, in_id.second)
        # An insertion is placed on the two bases beside it, as is a change of both.
        is_pair = flags(other.is_valid()) & (lengths(other) == 2) & (lengths(allele) == 2)
        inserted = (end == start + 1) & ~deleted & ~is_pair
        other = pc.if_else(inserted, _GAP, pc.if_else(deleted, _SOME_BASES, other))
    pos = pa.array(np.where(deleted, start - 1, start), from_pandas=True)
    return cells | {"chrom": chrom, "pos": pos, "other_allele": other}


def vep_values(cells: pa.Array, key_in_extra: str | None) -> pa.Array:
    """Return a column of VEP or one key of its Extra, with null for a dash and without SIFT's numbers."""
    text = as_text(cells)
    if key_in_extra:
        text = pc.extract_regex(text, f"(?i)(?:^|;){re.escape(key_in_extra)}=(?P<value>[^;]*)").flatten()[0]
    if flags(pc.ends_with(text, ")")).any():
        text = pc.replace_substring_regex(text, r"^([a-z_]+)\([0-9.]+\)$", r"\1")
    return nulled(text, flags(_is_gap(text)))


class AlleleRows(NamedTuple):
    """A table's rows, with one for each ALT allele."""

    rows: Ints  # that each comes from
    alleles: pa.Array
    cells: pa.Array
    is_told: Bools  # the table tells which of the row's values are this allele's


def _parts(cells: pa.Array) -> pa.Array:
    return pc.split_pattern_regex(pc.ascii_trim(as_text(cells).fill_null(""), "[],"), " *, *")


def allele_by_allele(
    alts: pa.Array, cells: pa.Array, owners: pa.Array | None, *, are_lists: bool
) -> AlleleRows | None:
    """Return a row for each allele of an ALT such as G,C, or None if there is no such row.

    `owners` names the allele of each value in a cell. Without it, as many values as alleles are in their
    order and a single one is the site's, unless the cells `are_lists` for other reasons.
    """
    if not flags(pc.match_substring(as_text(alts), ",")).any():
        return None
    lists, text = _parts(alts), as_text(cells)
    rows, values = numbers(pc.list_parent_indices(lists)), _parts(text)
    names = lists if owners is None else _parts(owners)
    allele_count, value_count, name_count = (numbers(pc.list_value_length(x)) for x in (lists, values, names))
    is_plain = ~flags(pc.match_substring_regex(text, "[;|]")) & (not are_lists)
    is_paired = (allele_count > 1) & (value_count == name_count) & (is_plain | (owners is not None))
    is_whole = (allele_count == 1) | ((value_count == 1) & is_plain & (owners is None))
    cells = cells.take(rows)
    if is_paired.any():
        names, values = names.filter(is_paired), values.filter(is_paired)
        keys = _keys(np.flatnonzero(is_paired)[numbers(pc.list_parent_indices(names))], names.flatten())
        pairs = pa.table({"key": keys, "value": values.flatten()})
        own = pairs.group_by("key", use_threads=False).aggregate([("value", "list")])
        place = pc.index_in(_keys(rows, lists.flatten()), whole(own["key"]))
        joined = pc.binary_join(whole(own["value_list"]), ",")
        cells = pc.if_else(is_paired[rows], joined.take(place), as_text(cells))
    return AlleleRows(rows, lists.flatten(), cells, (is_whole | is_paired)[rows])


def _keys(rows: Ints, alleles: pa.Array) -> pa.Array:
    return pc.binary_join_element_wise(as_text(pa.array(rows)), alleles, ":")
