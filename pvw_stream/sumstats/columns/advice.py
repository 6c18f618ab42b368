"""Unread columns that could give a study its missing sign or effect allele, and the role that each fits."""

import re

import numpy as np
import pyarrow as pa

from pvw_stream.sumstats.columns.families import of_other_families
from pvw_stream.sumstats.columns.finder import ColumnFinder
from pvw_stream.sumstats.columns.roles import is_hazard_ratio, looks_like, words_of
from pvw_stream.sumstats.records import NO_SIGN
from pvw_stream.sumstats.text.strings import like

_MOST = 8
_ALLELE = r"[ACGT]+|[DIR*-]|INS|DEL"
_OTHER_FIRST = r"(?i)\W*(ref|oa|nea|other|non|major|a0|a2|allele.?[02])"


def _mostly(cells: pa.Array, pattern: str) -> bool:
    present = len(cells) - cells.null_count
    return bool(present and like(cells, pattern).sum() >= 0.8 * present)


def role_of_pairs(finder: ColumnFinder, column: int) -> str | None:
    """Return the role for a column with both alleles in each cell, or None if it holds no such pairs."""
    cells = finder.head(column)
    if not _mostly(cells, f"(?:{_ALLELE}) *[/|:,>_ ] *(?:{_ALLELE})"):
        return None
    is_second = re.match(_OTHER_FIRST, finder.header[column]) or _mostly(cells, ".*>.*")
    return "other_effect" if is_second else "alleles"


def _role_of_alleles(finder: ColumnFinder, column: int) -> str | None:
    if role := role_of_pairs(finder, column):
        return role
    name = finder.header[column]
    is_other = re.match(r"(?i)\W*(oa|nea|other|non)", name)
    holds_alleles = _mostly(finder.head(column), f"{_ALLELE}|TRUE") or (
        _mostly(finder.head(column), "[1-4]") and like(finder.head(column), "[34]").any()
    )
    return "effect_allele" if holds_alleles and not is_other else None


def _role_of_effects(finder: ColumnFinder, column: int) -> str | None:
    name, values = finder.header[column], finder.numbers(column)
    values, words = values[np.isfinite(values)], " ".join(words_of(name))
    if not len(values) or re.search(r"\b(lower|upper|[lu]95|95[lu]|ci)\b", words):
        return None
    if (values < 0).any():
        if re.search(r"\b[zt](score|stat)?\b", words):
            return "z"
        return "sign" if re.search(r"(stat|score|\bu)\b", words) else "beta"
    if 0.5 < np.median(values) < 2 and re.search(r"\b(or|hr)\b|odds|hazard|effect", words):
        return "hazard_ratio" if is_hazard_ratio(name) else "odds_ratio"
    if re.search(r"stat\b", words):
        return NO_SIGN
    # A table may give each effect for the allele that raises the trait.
    return "beta" if re.search(r"beta|effect|\blog ?[oh]r\b", words) and (values % 1 != 0).any() else None


def unread_candidates(finder: ColumnFinder, kind: str) -> dict[str, str]:
    """Return the unread columns whose names and first values fit an `effect` or an `allele`, with roles."""
    if kind == "effect" and finder.dialect.unsigned:
        return {}
    taken = {*finder.columns.values(), *finder.compound}
    free = [n for n, name in enumerate(finder.header) if n not in taken and looks_like(kind, name)]
    if free:
        others = of_other_families(finder)
        free = [column for column in free if column not in others]
    finder.fetch(free)
    role_of = _role_of_effects if kind == "effect" else _role_of_alleles
    fitting = [(finder.choices([column]), role_of(finder, column)) for column in free]
    return dict([(name, role) for name, role in fitting if role][:_MOST])
