"""Sizes, distances, counts and names as people write them, and the logarithms that p-values need."""

import math
import os
import re
from collections.abc import Collection
from typing import TYPE_CHECKING, TypeVar

from pvw_stream.errors import OptionError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Numbers = TypeVar("Numbers", float, "NDArray[np.float64]")

LN_2, LN_10 = math.log(2), math.log(10)

_BYTES = {"": 1, "b": 1, "kb": 10**3, "mb": 10**6, "gb": 10**9, "tb": 10**12}
for _power, _letter in enumerate("kmgt", start=1):
    _BYTES[_letter] = _BYTES[f"{_letter}ib"] = 1024**_power
_BASES = {"": 1, "b": 1, "bp": 1, "k": 10**3, "kb": 10**3, "m": 10**6, "mb": 10**6}
_QUANTITY = re.compile(r"\s*(\d+\.?\d*(?:e\+?\d{1,2})?|\.\d+)\s*([a-z]*)\s*")
_MAX_BASES = 10**10
MOST_NAMED = 5  # of many things, in a sentence


def without_negative_zero(values: Numbers) -> Numbers:
    """Return the values with 0.0 for -0.0, which a table would show as "-0". Adding 0.0 does just that."""
    return values + 0.0


def neg_log10_of(log_p: Numbers) -> Numbers:
    """Return -log10 p from the natural logarithm of p."""
    return without_negative_zero(log_p / -LN_10)


def _parse(value: str | float, units: dict[str, int], option: str, example: str) -> int:
    found = _QUANTITY.fullmatch(str(value).lower().replace("_", ""))
    if not found or found[2] not in units:
        raise OptionError(f"{option}: cannot read {value!r}. Write it like {example}.")
    return round(float(found[1]) * units[found[2]])


def parse_bytes(value: str | float, option: str) -> int:
    return _parse(value, _BYTES, option, "1GiB or 512MiB")


def parse_bases(value: str | float, option: str) -> int:
    bases = _parse(value, _BASES, option, "5000, 10kb or 1.5Mb")
    if bases > _MAX_BASES:
        raise OptionError(f"{option}: {value} is longer than the limit of {format_bases(_MAX_BASES)}.")
    return bases


def format_bases(bases: int) -> str:
    for unit, size in (("Mb", 10**6), ("kb", 10**3)):
        if bases and bases % size == 0:
            return f"{bases // size}{unit}"
    return f"{bases}bp"


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """Return a number with its noun: `counted(2, "locus", "loci")` is "2 loci"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def span(values: Collection[float], digits: int) -> str:
    """Return the range of some values as "0.10 to 0.25", or as one figure if both ends read alike."""
    return " to ".join(dict.fromkeys(f"{end:.{digits}f}" for end in (min(values), max(values))))


def printable(text: str) -> str:
    """Return the text with its control characters escaped, so that it cannot move a terminal's cursor."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def shortened(text: str, limit: int = 60) -> str:
    text = printable(text[: limit + 1])
    return text if len(text) <= limit else text[: limit - 1] + "…"


def file_name(text: str) -> str:
    """Return a file's name without its folder, which does not belong on a page that is passed on."""
    return shortened(os.path.basename(text))


def listed(items: list[str]) -> str:
    """Return the items as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def first_few(names: list[str], noun: str) -> str:
    """Return the names as "a, b and c", or of too many as "a, b, c and 57 other priors"."""
    if len(names) <= MOST_NAMED:
        return listed(names)
    return listed([*names[:3], counted(len(names) - 3, f"other {noun}")])


def bare_name(path: str) -> str:
    """Return what a study is called: the name of its file or folder, without the usual endings."""
    name = os.path.basename(path.rstrip("/"))
    return (
        re.sub(r"(?i)(?<=.)(\.(txt|tsv|csv|vcf|parquet|xlsx|sumstats))?(\.(b?gz|zst|bz2|xz|zip))?$", "", name)
        or "prior"
    )


def file_or_column(file: str | None, column: str | None) -> str:
    return file_name(file) if file else f"the column {shortened(column or '')}"


def format_p(p: float) -> str:
    """Return a level to three digits, as people write it: 5e-8."""
    return f"{p:.3g}".replace("e-0", "e-")
