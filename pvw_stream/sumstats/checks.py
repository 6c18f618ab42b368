"""Signs that a file is not what its header says, counted while it is read."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.inference.normal import size_from_log_p
from pvw_stream.quantities import counted
from pvw_stream.runtime.chunks import Bools, Floats, Ints
from pvw_stream.sumstats.block import Block
from pvw_stream.sumstats.columns.agreement import MOST_ROWS, fits
from pvw_stream.sumstats.columns.roles import N_ROLES, P_ROLES, SIGN_ROLES
from pvw_stream.sumstats.columns.scales import vote_on_scale
from pvw_stream.sumstats.row_statistics import RowStatistics, effect_of, size_from_statistics
from pvw_stream.sumstats.text.numbers import POINT_OR_GROUP
from pvw_stream.sumstats.text.strings import flags, like

_STRONG = 5.45  # the |z| of p = 5e-8
_FEWEST_PEOPLE = 50  # assumed where the sample size is unknown


def _disagree(stated: Floats, implied: Floats) -> Bools:
    return (implied > 0) & (stated >= 0) & ~fits(stated, implied)


def _tally_strong_rows(block: Block, found: RowStatistics, n: Floats) -> Counter[str]:
    """Compare the effect with p in all the rows that either makes significant, as a sample has few."""
    if block.has("beta") or block.has("odds_ratio"):
        implied = np.abs(found.beta / found.se)
    elif block.has("z"):
        implied = np.abs(block.parse(block.column("z"))[0])
    else:
        return Counter()
    rows = np.flatnonzero((found.size > _STRONG) | (implied > _STRONG))
    rows = rows[block.keep[rows] & (implied[rows] > 0) & (implied[rows] < np.inf)]
    stated, statistic = found.size[rows], implied[rows].astype(np.float64)
    # Far in the tail, a t statistic is much larger than the z of its p.
    df = np.where(n[rows] > 0, 0.7 * n[rows], _FEWEST_PEOPLE)
    fits_as_t = (np.sqrt(df * np.log1p(statistic**2 / df)) < stated) & (stated < statistic)
    disagree = _disagree(stated, statistic) & ~fits_as_t
    counts = Counter(strong=len(rows), strong_disagree=int(disagree.sum()))
    if block.plan.odds_ratios and block.has("se") and not block.plan.se_of_ratio:
        rows = rows[np.abs(found.beta[rows]) > 0.1]
        beta, se = found.beta[rows].astype(np.float64), found.se[rows].astype(np.float64)
        votes = vote_on_scale(beta, se, np.abs(beta) / found.size[rows])
        counts.update(strong_ratios=votes.rows, strong_se_of_ratio=votes.of_ratio)
    return counts


def _tally_counts(block: Block, rows: Ints) -> Counter[str]:
    """Count the signs that the columns of sample sizes hold something else, in some rows."""
    cells = block.pick(rows, N_ROLES)
    counts = Counter({f"grouped_{role}": _count_grouped(column) for role, column in cells.items()})
    values = {role: block.parse(column, "count")[0] for role, column in cells.items()}
    if {"n", "n_cases", "n_controls"} <= values.keys():
        counts["few_people"] = int(np.sum(values["n_cases"] + values["n_controls"] < values["n"] / 2))
    return counts


def _count_grouped(cells: pa.Array) -> int:
    """Count the cells such as 12.500, whose point may group digits, unless others show it to be decimal."""
    if cells.type != pa.string():
        return 0
    either = like(cells, POINT_OR_GROUP)
    is_decimal = like(cells, r"[0-9]+\.[0-9]+") & ~either
    return 0 if is_decimal.any() else int(either.sum())


def tally(block: Block, found: RowStatistics, n: Floats, sample_rows: int) -> Counter[str]:
    """Count the signs of trouble in a block. Most are sought only in `sample_rows` of its rows."""
    has_p_to_compare = any(map(block.has, P_ROLES)) and not block.plan.joint_test
    counts = _tally_strong_rows(block, found, n) if has_p_to_compare else Counter()

    def count(name: str, where: Bools) -> None:
        counts[name] = int(np.count_nonzero(where))

    count("positive", (found.z > 0) & block.keep)
    count("negative", (found.z < 0) & block.keep)
    if not sample_rows:
        return counts
    rows = np.flatnonzero(block.keep)
    rows = rows[:: max(1, len(rows) // sample_rows)]
    cells = block.pick(rows, [*SIGN_ROLES, "se", "pos", "freq"])
    values = {role: block.parse(column)[0] for role, column in cells.items()}
    counts["sampled"] = len(rows)
    count("tiny_n", n[rows] < 10)
    counts.update(_tally_counts(block, rows))
    if "pos" in cells and cells["pos"].type == pa.string():
        count(
            "rounded_pos",
            flags(pc.match_substring_regex(cells["pos"], r"^[1-9]([.,][0-9]{1,5})?[eE]\+0?[6-9]")),
        )
    if "freq" in values and block.plan.columns["freq"] not in block.plan.in_percent:
        count("freq_above_1", values["freq"] > 1)
    if "beta" in values:
        count("betas", ~np.isnan(values["beta"]))
        count("betas_near_1", (values["beta"] > 0.5) & (values["beta"] < 2))
    if "z" in values and (effect := effect_of(values)) is not None:
        count("two_signs", np.abs(effect * values["z"]) > 0)
        count("signs_differ", effect * values["z"] < 0)
    if has_p_to_compare:
        stated, implied = (
            size_from_log_p(found.log_p[rows]),
            size_from_statistics(values, block.plan, len(rows)),
        )
        count("compared", implied > 0)
        count("disagree", _disagree(stated, implied))
    return counts


def _disagreement(counts: Counter[str], names: dict[str, str], option: str) -> str | None:
    """Return a warning if the effect contradicts p, in many rows or in many of the significant ones."""
    in_many = (
        counts["disagree"] > 1 and counts["compared"] - counts["disagree"] < MOST_ROWS * counts["compared"]
    )
    in_strong = counts["strong"] - counts["strong_disagree"] < MOST_ROWS * counts["strong"]
    on_ratio_scale = counts["strong_se_of_ratio"] > max(0 if in_strong else 1, counts["strong_ratios"] / 2)
    if not (in_many or in_strong or on_ratio_scale):
        return None
    p = next(names[role] for role in P_ROLES if role in names)
    if on_ratio_scale:
        return (
            f"{p} disagrees with {names['se']} in the significant rows, where that fits as the standard "
            f"error of {names['odds_ratio']} itself, and not of its logarithm. If it is, use "
            f"{option} ratio_se={names['se']}."
        )
    effect = names.get("beta") or (f"log {names['odds_ratio']}" if "odds_ratio" in names else None)
    if in_many:
        other = names.get("z") or f"{effect}/{names['se']}"
        rows = f"{counts['disagree'] / counts['compared']:.0%} of the rows checked"
    else:
        other = f"{effect}/{names['se']}" if "se" in names else names.get("z", f"{effect} and its interval")
        rows = f"{counts['strong_disagree']:,} of the {counted(counts['strong'], 'significant row')}"
    return (
        f"{p} disagrees with {other} in {rows}. "
        f"{p} is used, as a two-sided p-value; {option} chooses other columns."
    )


def statistic_warnings(counts: Counter[str], names: dict[str, str], option: str) -> list[str]:
    """Return the warnings that the counts call for. `names` maps roles to header names."""
    found = []
    one_sign = not (counts["positive"] and counts["negative"])
    if counts["betas"] >= 5 and not counts["negative"] and counts["betas_near_1"] > 0.8 * counts["betas"]:
        found.append(
            f"{names['beta']} is always positive and near 1, like an odds ratio, so its signs are probably "
            f"wrong. If it is one, use {option} odds_ratio={names['beta']}."
        )
    elif one_sign and counts["positive"] + counts["negative"] >= 30:
        found.append(
            "Every effect has the same sign. That is right only if effect alleles were chosen to make it so."
        )
    if disagreement := _disagreement(counts, names, option):
        found.append(disagreement)
    if counts["signs_differ"] > max(1, 0.05 * counts["two_signs"]):
        effect = names.get("beta") or names["odds_ratio"]
        share = counts["signs_differ"] / counts["two_signs"]
        found.append(
            f"{effect} and {names['z']} differ in sign in {share:.0%} of the rows checked. "
            f"The sign of {effect} is used; {option} z={names['z']} takes the other."
        )
    if counts["freq_above_1"] > 0.05 * counts["sampled"]:
        share = counts["freq_above_1"] / counts["sampled"]
        found.append(
            f"{names['freq']} is above 1 in {share:.0%} of the rows checked, so its other values may be "
            f"wrong too. If it is in percent, rename it {names['freq']}(%); "
            f"{option} freq=none leaves it unread."
        )
    if counts["tiny_n"] > 0.5 * counts["sampled"]:
        found.append(f"Most sample sizes are below 10. If they count something else, use {option} n=NAME.")
    if counts["few_people"] > 0.5 * counts["sampled"]:
        found.append(
            f"{names['n_cases']} and {names['n_controls']} add up to less than half of {names['n']}. If they "
            f"count something else than people, use {option} n={names['n']}."
        )
    found += [
        f"{names[role]} has numbers such as 12.500, whose point may be decimal or stand between thousands. "
        "Check the sample sizes with `pvw inspect`, and if they are wrong, write them as plain digits."
        for role in N_ROLES
        if counts[f"grouped_{role}"]
    ]
    if counts["rounded_pos"] > max(4, 0.2 * counts["sampled"]):
        found.append(
            f"Many positions in {names['pos']} look like 1.23E+08. If a spreadsheet rounded them, they are "
            f"wrong: use the original file, or {option} pos=none."
        )
    return found
