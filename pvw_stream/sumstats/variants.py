"""Which variant a row is about: chromosome, position and alleles, from columns or from the id."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pvw_stream.genome.chromosomes import HUMAN_AUTOSOMES, canonical_chrom, plain_chrom
from pvw_stream.runtime.chunks import Bools, Floats
from pvw_stream.sumstats.text.strings import (
    as_text,
    characters,
    encoded,
    flags,
    lengths,
    nulled,
    offsets,
    present_text,
)

_ALLELE = "([ACGT]+|[DIR*-])"
_NUMBERED = r"(?i)^(chr)?([0-9]{1,2}|XY?|Y|MT?)[:_][0-9]{1,11}([:_].*)?$"
_NAMED = (
    r"(?i)^(?P<chrom>(?:chr|scaffold|contig|N[CTW]_)[^:]*|[0-9]{1,2}[A-Z]?|XY?|[YWZ]|MT?)[:-]"
    r"(?P<pos>[0-9]{1,11})(?:[:_-](?P<first>[^:_/-]+)[:_/-](?P<second>[^:_/-]+)(?:[:_].*)?|[:_].*)?$"
)
_PREFIX = "DRAGEN:"
# C,T or ["C","T"], or the end of an id such as 1:5:C:T.
_PAIR = (
    r"""^(?:[^:_]+[:_][0-9]+[:_])?[\["' ]*(?P<first>[[:alnum:]*-]+)["']?[,/:|_> ]+["']?"""
    r"""(?P<second>[[:alnum:]*-]+)[\]"' ]*$"""
)
_BASES = {"1": "A", "2": "C", "3": "G", "4": "T"}
_COMPLEMENTS = {"A": "T", "C": "G", "G": "C", "T": "A"}

_plain = lru_cache(maxsize=1 << 12)(plain_chrom)
_canonical = lru_cache(maxsize=1 << 12)(canonical_chrom)


class ParsedLocus(NamedTuple):
    """What ids such as 1:13273:G:C hold. Null or NaN for other ids."""

    chrom: pa.Array
    pos: Floats
    first: pa.Array
    second: pa.Array


def _split_numbered(ids: pa.Array) -> list[pa.Array]:
    """Return the first four fields. Splitting is several times faster than a pattern with groups."""
    codes = characters(ids).copy()
    codes[(codes == ord("_")) | (codes == ord("/"))] = ord(":")
    bounds = offsets(ids) - offsets(ids)[0]
    fields = pc.split_pattern(
        pa.StringArray.from_buffers(len(ids), pa.py_buffer(bounds), pa.py_buffer(codes)), ":", max_splits=4
    )
    starts, counts = offsets(fields)[:-1], np.diff(offsets(fields))
    return [fields.values.take(pa.array(starts + n, mask=counts <= n)) for n in range(4)]


def parse_ids(ids: pa.Array) -> ParsedLocus | None:
    """Return the positions and alleles in ids such as 1:13273:G:C, or None if no id holds any."""
    codes = characters(ids)
    if not ((codes == ord(":")) | (codes == ord("_")) | (codes == ord("-"))).any():
        return None
    prefixed = flags(pc.starts_with(ids, _PREFIX))
    if prefixed.any():
        ids = pc.if_else(pa.array(prefixed), pc.utf8_slice_codeunits(ids, len(_PREFIX)), ids)
    numbered = flags(pc.match_substring_regex(ids, _NUMBERED))
    fields = _split_numbered(pc.if_else(pa.array(numbered), ids, "") if not numbered.all() else ids)
    fields[0] = nulled(fields[0], ~numbered)
    if not numbered.all():
        named = ~numbered & flags(pc.match_substring_regex(ids, _NAMED))
        if named.any():
            others = pc.extract_regex(nulled(ids, ~named), _NAMED).flatten()
            fields = [pc.coalesce(mine, other) for mine, other in zip(fields, others, strict=True)]
        elif not numbered.any():
            return None
    first, second = pc.ascii_upper(fields[2]), pc.ascii_upper(fields[3])
    pairs = _are_alleles(first) & _are_alleles(second)
    pos = fields[1].cast(pa.float64()).to_numpy(zero_copy_only=False)
    return ParsedLocus(fields[0], pos, nulled(first, ~pairs), nulled(second, ~pairs))


def are_row_numbers(ids: pa.Array) -> bool:
    """Return whether the ids are whole numbers that ascend, or lie too close together to be rs numbers."""
    if not flags(pc.match_substring_regex(ids, "^[0-9]{1,15}$")).all():
        return False
    numbers = ids.cast(pa.int64()).to_numpy()
    ascending = np.count_nonzero(np.diff(numbers) < 0) <= 0.05 * len(numbers)
    return bool(ascending or np.median(np.diff(np.sort(numbers))) <= 10)


def _only_bases(strings: pa.Array) -> bool:
    codes = characters(strings)
    bases = (codes == ord("A")) | (codes == ord("C")) | (codes == ord("G")) | (codes == ord("T"))
    return bool(bases.all() and lengths(strings).all())


def _are_alleles(strings: pa.Array) -> Bools:
    if _only_bases(strings):
        return flags(strings.is_valid())
    return flags(pc.match_substring_regex(strings, f"^{_ALLELE}$"))


def chromosomes(
    column: pa.Array, aliases: Mapping[str, str], autosomes: int = HUMAN_AUTOSOMES
) -> tuple[pa.Array, list[str]]:
    """Return the canonical names, and the names before 23 became X.

    The first are a dictionary array, null where a row is unplaced.
    """
    coded = encoded(column)
    written = [text and _plain(text) for text in present_text(coded.dictionary).to_pylist()]
    names = [
        None if name in (None, "0", "-9", "-1", "-") else aliases.get(name) or _canonical(name, autosomes)
        for name in written
    ]
    distinct = pc.dictionary_encode(pa.array(names, pa.string()))
    chrom = pa.DictionaryArray.from_arrays(
        distinct.indices.take(coded.indices), distinct.dictionary, safe=False
    )
    return chrom, [name for name in written if name]


def _translate(strings: pa.Array, table: Mapping[str, str]) -> pa.Array:
    """Return each string's entry in the table, or null if it has none."""
    return pa.array(list(table.values())).take(pc.index_in(strings, pa.array(list(table))))


def alleles(column: pa.Array, coded: bool) -> pa.Array:
    """Return alleles in upper case and null if unknown, with 1 to 4 as A, C, G, T if `coded`."""
    if column.type == pa.string() and _only_bases(column):
        return column
    strings = pc.ascii_upper(as_text(column))
    if _only_bases(strings):
        return strings
    strings = present_text(strings)
    strings = nulled(strings, flags(pc.is_in(strings, pa.array(["0", "?"]))))
    logical = flags(pc.equal(strings, "TRUE"))  # what R makes of a column that holds only T
    if logical.any():
        strings = pc.if_else(pa.array(logical), "T", strings)
    return pc.coalesce(_translate(strings, _BASES), strings) if coded else strings


def split_pair(column: pa.Array, *, lists: bool) -> tuple[pa.Array, pa.Array]:
    """Return both alleles of cells such as C,T or C/T and, with `lists`, of Hail's bracketed pairs."""
    strings = as_text(column)
    if not lists:
        strings = nulled(strings, flags(pc.starts_with(strings, "[")))
    first, second = pc.extract_regex(strings, _PAIR).flatten()
    return first, second


def counterpart(effect: pa.Array, first: pa.Array, second: pa.Array) -> pa.Array:
    """Return whichever of the pair is not the effect allele, or null if neither is."""
    listed = pc.match_substring(second, ",")  # a multi-allelic ALT
    is_first = flags(pc.equal(effect, first))
    is_second = flags(pc.equal(effect, second)) | flags(listed) | flags(second.is_null())
    unknown = np.where(is_first, flags(listed), ~(is_second | flags(first.is_null())))
    from_second = is_first | (flags(first.is_null()) & ~flags(pc.equal(effect, second)))
    return nulled(pc.if_else(pa.array(from_second), second, first), unknown | flags(effect.is_null()))


def which_is_ref(effect: pa.Array, other: pa.Array, ref: pa.Array) -> NDArray[np.int8]:
    """Return +1 where `ref` is the effect allele, -1 where it is the other, and else 0."""
    return flags(pc.equal(effect, ref)).astype(np.int8) - flags(pc.equal(other, ref))


def to_forward_strand(
    effect: pa.Array, other: pa.Array, strand: pa.Array
) -> tuple[pa.Array, pa.Array, Bools]:
    """Complement single bases that the file says are on the minus strand."""
    minus = flags(pc.equal(as_text(strand), "-"))
    if not minus.any():
        return effect, other, minus
    new_effect, new_other = _translate(effect, _COMPLEMENTS), _translate(other, _COMPLEMENTS)
    minus = minus & flags(new_effect.is_valid()) & (flags(new_other.is_valid()) | flags(other.is_null()))
    where = pa.array(minus)
    return pc.if_else(where, new_effect, effect), pc.if_else(where, new_other, other), minus
