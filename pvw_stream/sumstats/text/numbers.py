"""Numbers as people and programs write them."""

from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.quantities import LN_10
from pvw_stream.runtime.chunks import Bools, Floats
from pvw_stream.sumstats.text.strings import as_text, flags, is_missing, nulled

# What "1,250" is. A statistic is never written in groups of three, and a count seldom has three decimals.
NumberKind = Literal["statistic", "count", "unknown"]

POINT_OR_GROUP = r"[1-9][0-9]{0,2}\.[0-9]{3}"  # 12.500 is 12,500 in much of the world

_NUMBER = r"(?i)^[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|inf|infinity|nan)$"
_PARTS = r"^\+?(?P<whole>[0-9]*)\.?(?P<fraction>[0-9]*)(?:[eE]\+?(?P<exponent>-?[0-9]{1,300}))?$"
_SPACING = "[ '’\u00a0\u202f\u2009]"
_NO_NUMBER = r"(?i)^(-+|\?|#(num|value|div/0)!|nan\(ind\)|-nan\(ind\)|-?1\.#(ind|qnan)0*)$"


def _floats(numeric: pa.Array) -> Floats:
    return np.asarray(numeric.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False), np.float64)


def _respell(strings: pa.Array, kind: NumberKind, decimal_comma: bool) -> pa.Array:
    """Rewrite digit groups, decimal commas, typeset or full-width characters, and Fortran exponents."""

    def like(pattern: str) -> Bools:
        return flags(pc.match_substring_regex(strings, pattern))

    def without(pattern: str, where: Bools) -> pa.Array:
        if not where.any():
            return strings
        return pc.if_else(pa.array(where), pc.replace_substring_regex(strings, pattern, ""), strings)

    # Not in a cell with other marks: a raised footnote number would become one more digit.
    is_full_width = like("[！-～]") & like("^[ -~！-～−–×]*$")
    if is_full_width.any():
        strings = pc.if_else(pa.array(is_full_width), pc.utf8_normalize(strings, "NFKC"), strings)
    if like("[−–dD×x·]").any():
        strings = pc.replace_substring_regex(strings, "[−–]", "-")
        strings = pc.replace_substring(strings, "·", ".")
        strings = pc.replace_substring_regex(
            strings, r"([0-9.])(?:[dD]| ?[×x] ?10\^?)([-+][0-9]+)$", r"\1e\2"
        )
    strings = without(_SPACING, like(rf"^[-+]?[0-9]{{1,3}}({_SPACING}[0-9]{{3}})+([.,][0-9]+)?$"))
    for mark, decimal, in_use in ((",", r"\.", not decimal_comma), (r"\.", ",", decimal_comma)):
        lead = rf"^[-+]?[1-9][0-9]{{0,2}}{mark}"
        groups = rf"([0-9]{{2,3}}{mark})*[0-9]{{3}}"
        grouped = like(rf"{lead}({groups}{decimal}[0-9]+|[0-9]{{2,3}}{mark}{groups})$")
        if in_use and kind != "statistic":
            either = like(rf"{lead}[0-9]{{3}}$")
            if kind == "count":
                grouped |= either
            else:
                strings = pc.if_else(pa.array(either), "ambiguous", strings)
        strings = without(mark, grouped)
    return pc.replace_substring(strings, ",", ".")


def read_numbers(column: pa.Array, kind: NumberKind, decimal_comma: bool) -> tuple[Floats, Bools]:
    """Return the values, NaN where there is none, and which cells hold text that is not a number."""
    unreadable = np.zeros(len(column), bool)
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        return _floats(column), unreadable
    strings = as_text(column)
    strings = nulled(strings, is_missing(strings))
    if not decimal_comma or kind == "statistic":
        try:
            return _floats(strings), unreadable
        except pa.ArrowInvalid:
            pass
    plain = flags(pc.match_substring_regex(strings, _NUMBER))
    if decimal_comma:
        plain &= ~flags(pc.match_substring(strings, "."))
    values = _floats(nulled(strings, ~plain)).copy()
    odd = np.flatnonzero(~plain & flags(strings.is_valid()))
    if len(odd):
        respelled = _respell(strings.take(odd), kind, decimal_comma)
        readable = flags(pc.match_substring_regex(respelled, _NUMBER))
        values[odd] = _floats(nulled(respelled, ~readable))
        unreadable[odd] = ~readable & ~flags(pc.match_substring_regex(respelled, _NO_NUMBER))
    return values, unreadable


def to_floats(strings: pa.Array, decimal_comma: bool) -> Floats:
    """Return text as numbers: NaN where a cell is missing, no number, or either 1.25 or 1250."""
    if isinstance(strings, pa.ChunkedArray):
        strings = strings.combine_chunks()
    return np.array(read_numbers(strings, "unknown", decimal_comma)[0])


def exact_logs(column: pa.Array) -> Floats:
    """Return the natural log of numbers as small as 1e-2134: -inf for 0, and NaN if negative."""
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(_floats(column))
    parts = pc.extract_regex(column, _PARTS)
    if parts.null_count:
        parts = pc.extract_regex(_respell(as_text(column), "statistic", False), _PARTS)
    whole, fraction, exponent = parts.flatten()
    digits = pc.ascii_ltrim(pc.binary_join_element_wise(whole, fraction, ""), "0")
    mantissa = _floats(pc.binary_join_element_wise("0.", digits, "0", ""))
    power = _floats(pc.if_else(pc.equal(exponent, ""), "0", exponent))
    shift = _floats(pc.binary_length(digits)) - _floats(pc.binary_length(fraction))
    with np.errstate(divide="ignore"):
        return np.log(mantissa) + (power + shift) * LN_10
