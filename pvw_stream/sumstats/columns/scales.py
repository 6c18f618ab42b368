"""Columns on another scale than their role has: shares in percent, and the SE of a ratio itself."""

from typing import NamedTuple

import numpy as np

from pvw_stream.runtime.chunks import Floats
from pvw_stream.sumstats.columns.agreement import sizes_of_p
from pvw_stream.sumstats.columns.finder import ColumnFinder
from pvw_stream.sumstats.columns.roles import P_ROLES, Z_95
from pvw_stream.sumstats.text.headers import says_percent

_ROWS_TO_JUDGE_BY = 20
_LARGEST_DOSAGE = 2


def _exceed_any_share(values: Floats) -> bool:
    """Return whether many values lie between 2 and 100. One such value alone may be a code for none."""
    large = values[values > _LARGEST_DOSAGE]
    return len(np.unique(large)) > 1 and len(large) >= 0.05 * len(values) and large.max() <= 100


def settle_percentages(finder: ColumnFinder) -> None:
    """Note the frequencies and qualities that are in percent, by their names or their first values."""
    plan = finder.plan
    for column in sorted({finder.columns[role] for role in ("freq", "maf", "info") if finder.has(role)}):
        name, values = finder.header[column], finder.numbers(column)
        values = values[~np.isnan(values)]
        if not (says_percent(name) or _exceed_any_share(values)):
            continue
        plan.in_percent.add(column)
        if len(values) >= _ROWS_TO_JUDGE_BY and values.max() <= 1:
            plan.warnings.append(
                f"{name} is read in percent, as its name says, but none of its first values is above 1. "
                "If they are fractions, rename the column."
            )
        else:
            plan.notices.append(f"{name} is read in percent.")


class ScaleVotes(NamedTuple):
    """How many rows were judged, and how many have the SE of the ratio, or that of its logarithm."""

    rows: int
    of_ratio: int
    of_log: int


def vote_on_scale(log_ratio: Floats, se: Floats, expected: Floats) -> ScaleVotes:
    """Compare each SE with the `expected` one of the log ratio. That of the ratio is the ratio times it."""
    with np.errstate(all="ignore"):
        excess = np.log(se / expected) / log_ratio  # 1 for the SE of the ratio, and 0 for that of its log
    excess = excess[np.isfinite(excess)]
    return ScaleVotes(len(excess), int(np.sum(np.abs(excess - 1) < 0.25)), int(np.sum(np.abs(excess) < 0.25)))


def _expected_errors(finder: ColumnFinder, log_ratio: Floats) -> Floats:
    """Return the SE of each log ratio by the file's interval, or else by its p or z. NaN if none tells."""
    expected = np.full(len(log_ratio), np.nan)
    p_role = finder.first(*P_ROLES)
    if p_role or finder.has("z"):
        if p_role:
            sizes = sizes_of_p(finder, p_role, finder.columns[p_role], rows=None)
        else:
            sizes = np.abs(finder.numbers(finder.columns["z"]))
        expected = np.where(sizes > 1, np.abs(log_ratio) / sizes, np.nan)
    lower, upper = (finder.named("|".join(finder.patterns(role))) for role in ("ci_lower", "ci_upper"))
    if len(lower) == len(upper) == 1:
        low, high = np.log(finder.numbers(lower[0])), np.log(finder.numbers(upper[0]))
        is_centred = np.abs((low + high) / 2 - log_ratio) < 0.1 * (high - low)
        expected = np.where(is_centred, (high - low) / (2 * Z_95), expected)
    return expected


def settle_scale_of_se(finder: ColumnFinder) -> None:
    """Note an SE that fits the first rows only as that of the odds or hazard ratio itself."""
    if "se" in finder.given or not (finder.has("se") and finder.has("odds_ratio")):
        return
    with np.errstate(all="ignore"):
        log_ratio = np.log(finder.numbers(finder.columns["odds_ratio"]))
        expected = _expected_errors(finder, log_ratio)
    # Near a ratio of 1 the two scales are alike, so the largest effects decide.
    telling = np.flatnonzero(np.isfinite(expected) & (np.abs(log_ratio) > 0.02))
    telling = telling[np.argsort(-np.abs(log_ratio[telling]), kind="stable")[:_ROWS_TO_JUDGE_BY]]
    se = finder.numbers(finder.columns["se"])
    votes = vote_on_scale(log_ratio[telling], se[telling], expected[telling])
    if votes.of_ratio >= max(2, votes.rows / 2, 4 * votes.of_log):
        name = finder.name("se")
        finder.plan.se_of_ratio = True
        finder.plan.warnings.append(
            f"{name} fits only as the standard error of {finder.name('odds_ratio')} itself, and is divided "
            f"by it to give that of its logarithm. {finder.option} ratio_se={name} confirms that, and "
            f"se={name} overrules it."
        )
