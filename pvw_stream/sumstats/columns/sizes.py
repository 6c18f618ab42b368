"""Choosing the columns of sample sizes."""

import numpy as np

from pvw_stream.runtime.chunks import Floats
from pvw_stream.sumstats.columns.finder import ColumnFinder
from pvw_stream.sumstats.columns.roles import N_ROLES, STATED_SIZES
from pvw_stream.sumstats.text.headers import says_percent
from pvw_stream.sumstats.text.numbers import POINT_OR_GROUP, read_numbers
from pvw_stream.sumstats.text.strings import like

# A stated effective size, as a share of that of the total cases and controls.
_LEAST_ALIKE, _MOST_ALIKE = 0.9, 1.1
_LEAST_HALF, _MOST_HALF = 0.45, 0.505  # some consortia call half of the effective size Neff


def effective_size(cases: Floats, controls: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.where((cases > 0) & (controls > 0), 4 / (1 / cases + 1 / controls), np.nan)


def _may_count_people(finder: ColumnFinder, column: int) -> bool:
    """Return whether a column called Cases may count them, and holds no shares or genotypes."""
    if says_percent(finder.header[column]):
        return False
    cells = finder.head(column)
    values, unreadable = read_numbers(cells, "count", finder.source.decimal_comma)
    is_share = (values > 0) & (values < 100) & (np.floor(values) < values)
    misfits = unreadable | (is_share & ~like(cells, POINT_OR_GROUP))
    return bool(2 * misfits.sum() <= len(cells) - cells.null_count)


def _totals(finder: ColumnFinder) -> list[str]:
    """Return the first two of cases, controls and all people that the file counts."""
    return [role for role in ("n_cases", "n_controls", "n") if finder.has(role)][:2]


def _share_of_totals(finder: ColumnFinder, role: str) -> float:
    """Return a stated effective size over that of the cases and controls, as a median of the first rows."""
    stated, one, other = (finder.numbers(finder.columns[x], "count") for x in (role, *_totals(finder)))
    cases, controls = one, (other - one if "n" in _totals(finder) else other)
    shares = STATED_SIZES[role] * stated / effective_size(cases, controls)
    return float(np.median(shares[shares > 0])) if (shares > 0).any() else np.nan


def _compare_with_totals(finder: ColumnFinder, role: str) -> None:
    """Tell of a stated effective size that differs from the totals', and drop one that cannot be right."""
    plan, share, name = finder.plan, _share_of_totals(finder, role), finder.name(role)
    if np.isnan(share) or _LEAST_ALIKE <= share <= _MOST_ALIKE:
        return
    (one, other), stated = _totals(finder), name if role == "n_eff" else f"Twice {name}"
    found = f"{stated} is {share:.0%} of the effective size of {finder.name(one)} and {finder.name(other)}"
    if share > _MOST_ALIKE:
        del finder.columns[role]
        plan.notices.append(
            f"{found}, which no sum over cohorts exceeds, so it is not used. "
            f"{finder.option} {role}={name} uses it."
        )
    elif role == "n_eff" and _LEAST_HALF <= share <= _MOST_HALF:
        del finder.columns[role]
        plan.notices.append(
            f"{found}, so it may be half of one, and is not used. "
            f"{finder.option} n_eff_half={name} doubles it, and n_eff={name} uses it as it is."
        )
    elif role == "n_eff" and share < _LEAST_HALF:
        plan.warnings.append(
            f"{found}, and is used. Some files give half of the effective size under that name: "
            f"{finder.option} n_eff_half={name} doubles it, and n_eff={name} confirms it."
        )
    else:
        plan.notices.append(
            f"{found}, and is used, since totals overstate a meta-analysis of unlike cohorts. "
            f"{finder.option} {one}={finder.name(one)} uses the totals."
        )


def _settle_stated_size(finder: ColumnFinder) -> None:
    """Keep a column of effective sizes, which goes before cases and controls, unless others were named."""
    is_overruled = any(finder.has(role) for role in finder.given & {"n_cases", "n_controls", *STATED_SIZES})
    for role in STATED_SIZES:
        if finder.has(role) and role not in finder.given:
            if is_overruled:
                del finder.columns[role]
            elif len(_totals(finder)) == 2:
                _compare_with_totals(finder, role)
        if finder.has(role):
            return


def choose_sample_size(finder: ColumnFinder) -> None:
    """Choose the columns of sample sizes. One that the user names is not overruled by another."""
    columns, given = finder.columns, finder.given
    finder.plan.n_as_given = "n" in given
    own = {role for role in N_ROLES if finder.has(role)}
    if finder.has("n_cases", "n_controls"):
        for role in ("n_cases", "n_controls", "n"):
            finder.assign(role)
    elif not finder.has(*N_ROLES) and "n" not in given:
        for role in N_ROLES:
            finder.assign(role)
    if finder.has("n") and "n" not in given and says_percent(finder.name("n")):
        del columns["n"]
    for role in ("n_cases", "n_controls"):
        if finder.has(role) and role not in given and not _may_count_people(finder, columns[role]):
            del columns[role]
    if finder.options.n is not None:
        return
    _settle_stated_size(finder)
    borrowed = [role for role in N_ROLES if finder.has(role) and role not in own]
    if finder.has_rival and borrowed and not {"n_cases", "n_controls"} <= own:
        finder.plan.notices.append(
            f"The sample size is read from {', '.join(map(finder.name, borrowed))}, which may be that of the "
            f"file's other analysis. {finder.options.flag('n')} replaces it."
        )
