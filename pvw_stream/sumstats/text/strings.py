"""Small conversions between Arrow text columns and NumPy."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Bools, Ints

MISSING = ("", ".", "NA", "#NA", "N/A", "#N/A", "<NA>", "NaN", "-nan", "NULL", "None")
_MISSING_LOWER = [text.lower() for text in MISSING]


def flags(booleans: pa.Array) -> Bools:
    """Return an Arrow boolean array as NumPy, with null as False."""
    return numbers(booleans, missing=False).astype(bool, copy=False)


def offsets(strings: pa.Array) -> NDArray[np.int32]:
    return np.frombuffer(strings.buffers()[1], np.int32, len(strings) + 1, 4 * strings.offset)


def lengths(strings: pa.Array) -> Ints:
    """Return the bytes in each string."""
    return np.diff(offsets(strings))


def characters(strings: pa.Array) -> NDArray[np.uint8]:
    """Return the bytes of all the strings, end to end."""
    bounds = offsets(strings)
    return np.frombuffer(strings.buffers()[2] or b"", np.uint8)[bounds[0] : bounds[-1]]


def trimmed(strings: pa.Array) -> pa.Array:
    """Return the strings without the white space around them."""
    codes = characters(strings)
    if not len(codes) or codes.view(np.int8).min() > ord(" "):
        return strings
    return pc.utf8_trim_whitespace(strings)


def nulled(strings: pa.Array, where: Bools) -> pa.Array:
    return pc.if_else(pa.array(where), None, strings) if where.any() else strings


def is_missing(strings: pa.Array) -> Bools:
    """Return which trimmed strings are null, empty or a spelling of NA."""
    missing = np.zeros(len(strings), bool)
    short = np.flatnonzero(lengths(strings) <= 4)
    if len(short):
        missing[short] = flags(pc.is_in(pc.ascii_lower(strings.take(short)), pa.array(_MISSING_LOWER)))
    return missing | flags(strings.is_null()) if strings.null_count else missing


def is_total(strings: pa.Array) -> Bools:
    """Return which strings label a spreadsheet's row of totals."""
    found: Bools = lengths(strings) == len("total")
    if found.any():
        found[found] = flags(pc.equal(pc.ascii_lower(strings.filter(pa.array(found))), "total"))
    return found


def encoded(column: pa.Array) -> pa.Array:
    """Return a dictionary array. Most blocks hold one chromosome or one test, and need no hashing."""
    if column.type == pa.string() and len(column) and not column.null_count:
        codes, sizes = characters(column), lengths(column)
        step = int(sizes[0])
        if (sizes == step).all() and np.array_equal(codes[step:], codes[: len(codes) - step]):
            return pa.DictionaryArray.from_arrays(np.zeros(len(column), np.int32), column[:1], safe=False)
    return pc.dictionary_encode(column)


def like(column: pa.Array, pattern: str) -> Bools:
    """Return which present cells match all of a pattern, in any case. It suits few distinct cells."""
    coded = encoded(column)
    found = pc.match_substring_regex(present_text(coded.dictionary), f"(?i)^(?:{pattern})$")
    if len(found) == 1 and not coded.null_count:
        return np.full(len(column), flags(found)[0])
    return flags(found.take(coded.indices))


def as_text(column: pa.Array) -> pa.Array:
    """Return a column of any simple type as trimmed strings."""
    return trimmed(column if column.type == pa.string() else column.cast(pa.string()))


def present_text(column: pa.Array) -> pa.Array:
    """Return a column as trimmed strings, with null for each spelling of NA."""
    strings = as_text(column)
    return nulled(strings, is_missing(strings))
