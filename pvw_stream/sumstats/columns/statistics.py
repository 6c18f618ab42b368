"""Choosing the p-value, and the effect and standard error that belong to it.

- If no effect has a usual name, or it disagrees with p, the one effect-like column that agrees is taken.
- A β that agrees only as an odds ratio is read as one, and an SE that agrees only as `ratio_se` likewise.
- A p that the user chose does not borrow another test's sign, which takes an SE or z to tell. If it is 0, it
  is refined only by a statistic that shares its affix, that was named, or that fits no other p better.
- A p that was guessed from an affix gives way to an unrelated β/SE.
"""

from dataclasses import replace

import numpy as np

from pvw_stream.runtime.chunks import Floats
from pvw_stream.sumstats.columns.agreement import (
    Effect,
    agreeing_effects,
    agrees,
    agrees_as_ratio_with_interval,
    chi_square_agrees,
    distance,
    is_unrelated,
    sizes_of_p,
)
from pvw_stream.sumstats.columns.families import (
    families,
    family_of_named_effect,
    of_other_families,
    only_family,
)
from pvw_stream.sumstats.columns.finder import NO_FAMILY, Affixes, ColumnFinder
from pvw_stream.sumstats.columns.roles import (
    FAMILY_ROLES,
    N_ROLES,
    P_ROLES,
    SIGN_ROLES,
    SYNONYMS,
    is_hazard_ratio,
    looks_like,
    matches,
)
from pvw_stream.sumstats.columns.scales import settle_scale_of_se

_EFFECT_ROLES = (*SIGN_ROLES, "se", "ci_lower", "ci_upper", "chisq", "df")


def _choose_analysis(finder: ColumnFinder) -> None:
    """Of the dialect's analyses, take the one with a column that the user named, or else the first."""
    dialect = finder.dialect
    present = [analysis for analysis in dialect.analyses if finder.named(analysis["p"])]
    if not present:
        finder.plan.dialect = replace(dialect, analyses=())
        return
    named_p = [finder.name(role) for role in P_ROLES if finder.has(role)]
    if named_p:
        fitting = [each for each in present if matches(each["p"], named_p[0])]
    elif finder.has("beta"):
        fitting = [each for each in present if matches(each.get("beta", ""), finder.name("beta"))] or present
    else:
        fitting = present
        if len(present) > 1 and "p" not in finder.given and not dialect.inexact_p:
            first, *others = (finder.header[finder.named(each["p"])[0]] for each in present)
            finder.plan.notices.append(
                f"P-values are read from {first}, not {' or '.join(others)}; {finder.option} p=NAME chooses."
            )
    closed = (*P_ROLES, *_EFFECT_ROLES)
    columns = {**dict.fromkeys(closed, ""), **dialect.columns, **(fitting[0] if fitting else {})}
    finder.plan.dialect = replace(dialect, columns=columns, closed=closed)
    finder.plan.p_from_statistics = bool(fitting)


def _is_negative(finder: ColumnFinder, role: str) -> bool:
    """Return whether the first values are all at or below 0, and not just codes such as -9."""
    values = finder.numbers(finder.columns[role])
    return bool(not (values > 0).any() and (values[values < 0] % 1 != 0).any())


def _settle_logarithm(finder: ColumnFinder) -> None:
    """Tell log10 p from -log10 p by the sign, as a column called LOG10P may hold either."""
    columns = finder.columns
    if finder.has("neg_log10_p"):
        name = finder.name("neg_log10_p")
        if "10" not in name and not matches(r"lp|.*mlogp?|\d+", name):
            other = f"{finder.option} ln_p={name} reads natural logarithms"
            finder.plan.notices.append(f"{name} is taken to be in base 10; {other}.")
        if not finder.has("log10_p") and _is_negative(finder, "neg_log10_p"):
            columns["log10_p"] = columns.pop("neg_log10_p")
    if finder.dialect.p_may_be_ln and finder.has("p") and _is_negative(finder, "p"):
        columns["ln_p"] = columns.pop("p")


def _assigned_effect(finder: ColumnFinder) -> Effect | None:
    role = finder.first("beta", "odds_ratio")
    if role and (finder.has("se") or not finder.has("z")):
        return Effect(role, finder.columns[role], finder.columns.get("se"))
    return Effect("z", finder.columns["z"]) if finder.has("z") else None


def _described(finder: ColumnFinder, effect: Effect) -> str:
    return " and ".join(finder.header[n] for n in (effect.column, effect.se) if n is not None)


def _take(finder: ColumnFinder, effect: Effect | None) -> None:
    for role in _EFFECT_ROLES:
        finder.columns.pop(role, None)
    if effect:
        finder.columns[effect.role] = effect.column
        if effect.se is not None and not finder.is_off("se"):
            finder.columns["se"] = effect.se


def _is_odds_ratio(finder: ColumnFinder, effect: Effect, sizes: Floats) -> bool:
    if effect.role != "beta" or "beta" in finder.given or finder.has("odds_ratio"):
        return False
    if finder.has("ci_lower") and finder.has("ci_upper"):
        return agrees_as_ratio_with_interval(finder, effect.column, sizes)
    as_ratio = effect._replace(role="odds_ratio")
    return bool(agrees(finder, as_ratio, sizes)) and not agrees(finder, effect, sizes)


def _usual_p_values(finder: ColumnFinder) -> list[Floats]:
    """Return the |z| of each column that has one of the dialect's or the general names for a p-value."""
    roles = [role for role in P_ROLES if role != "p_mantissa" or finder.has("p_exponent")]
    names = {role: "|".join([*finder.patterns(role), *SYNONYMS[role]]) for role in roles}
    return [sizes_of_p(finder, role, n) for role in roles if names[role] for n in finder.named(names[role])]


def _assign_with_effect(finder: ColumnFinder, name: str) -> None:
    """Take the frequency and sizes that share the affix of an effect, where p has none."""
    reading = next(families(name, (*SIGN_ROLES, "hazard_ratio")), None)
    if reading and finder.family == NO_FAMILY:
        for role in ("freq", *N_ROLES):
            finder.assign(role, SYNONYMS[role], reading[1])


def _read_as_odds_ratio(finder: ColumnFinder, p: str) -> None:
    name = finder.name("beta")
    finder.columns["odds_ratio"] = finder.columns.pop("beta")
    finder.plan.warnings.append(
        f"{name} agrees with {p} only as an odds ratio, and is read as one. "
        f"{finder.option} odds_ratio={name} confirms that, and beta={name} overrules it."
    )


def _replacement(finder: ColumnFinder, effect: Effect | None, sizes: Floats) -> Effect | None:
    """Return the one effect that agrees with p. Of an effect that the user named, only the SE may change."""
    in_use = {index for role, index in finder.columns.items() if role not in _EFFECT_ROLES}
    if finder.family != NO_FAMILY:
        in_use |= of_other_families(finder)
    found = agreeing_effects(finder, sizes, [n for n in range(len(finder.header)) if n not in in_use])
    if finder.given.intersection(SIGN_ROLES):
        found = [x for x in found if effect and (x.role, x.column) == (effect.role, effect.column)]
    return found[0] if len(found) == 1 else None


def _part_unrelated(finder: ColumnFinder, effect: Effect, p_role: str, p_is_a_guess: bool) -> None:
    """Drop an unrelated effect if it belongs to another p-value, or else a p-value that was only a guess."""
    plan, p = finder.plan, finder.name(p_role)
    unrelated = f"{p} is unrelated to {_described(finder, effect)} in the first rows"
    if any(agrees(finder, effect, sizes) for sizes in _usual_p_values(finder)):
        _take(finder, None)
        plan.notices.append(f"{unrelated}, so it has no sign. {finder.option} beta=NAME gives it one.")
    elif p_is_a_guess:
        for role in (*P_ROLES, "p_exponent"):
            finder.columns.pop(role, None)
        plan.warnings.append(f"{unrelated}, and is not used. {finder.option} {p_role}={p} uses it.")


def _test_against_p(finder: ColumnFinder, p_role: str, p_is_a_guess: bool) -> None:
    """Replace an effect that is missing or disagrees with p by one that agrees, where there is just one."""
    plan, p, effect = finder.plan, finder.name(p_role), _assigned_effect(finder)
    if not effect and finder.has("sign"):
        return
    finder.fetch([index for role, index in finder.columns.items() if role in (p_role, *_EFFECT_ROLES)])
    sizes = sizes_of_p(finder, p_role, finder.columns[p_role])
    if effect and _is_odds_ratio(finder, effect, sizes):
        _read_as_odds_ratio(finder, p)
    elif effect and agrees(finder, effect, sizes) is not False:
        return
    elif better := _replacement(finder, effect, sizes):
        _take(finder, better)
        _assign_with_effect(finder, finder.header[better.column])
        plan.notices.append(f"The effect is read from {_described(finder, better)}, to agree with {p}.")
        plan.p_from_statistics = True
    elif effect and not finder.given.intersection(SIGN_ROLES) and is_unrelated(finder, effect, sizes):
        _part_unrelated(finder, effect, p_role, p_is_a_guess)


def _is_of_chosen_p(finder: ColumnFinder, p_role: str, has_own_effect: bool) -> bool:
    """Return whether the effect is of the test whose p was chosen in place of the usual one.

    It is if it shares that p's affix or was named, and does not disagree; or if no other p fits it better.
    """
    effect, sizes = _assigned_effect(finder), sizes_of_p(finder, p_role, finder.columns[p_role])
    if not effect:
        return finder.has("chisq") and ("chisq" in finder.given or bool(finder.dialect.analyses))
    verdict = agrees(finder, effect, sizes)
    if has_own_effect:
        return verdict is not False
    gap = distance(finder, effect, sizes)
    return bool(verdict) and all(gap <= distance(finder, effect, other) for other in _usual_p_values(finder))


def _is_unlike_beta(finder: ColumnFinder, ratio: int) -> bool:
    """Return whether a column is not the exponential of the file's β, as a heart rate called HR is not."""
    if not finder.has("beta"):
        return False
    with np.errstate(all="ignore"):
        gaps = np.abs(np.log(finder.numbers(ratio)) - finder.numbers(finder.columns["beta"]))
    return bool(np.sum(gaps > 0.1) > np.sum(gaps <= 0.1))


def _assign_ratio(finder: ColumnFinder, family: Affixes = NO_FAMILY) -> None:
    """Take a column of hazard ratios, unless there are odds ratios. GWAS-SSF may leave either empty."""
    if "odds_ratio" in finder.given or finder.dialect.columns.get("odds_ratio") is not None:
        return
    hazard = finder.search("hazard_ratio", SYNONYMS["hazard_ratio"], family)
    if hazard is None or _is_unlike_beta(finder, hazard):
        return
    if not finder.has("odds_ratio") or np.isnan(finder.numbers(finder.columns["odds_ratio"])).all():
        finder.columns["odds_ratio"] = hazard


def _warn_of_borrowed_effect(finder: ColumnFinder, p_role: str) -> None:
    """Warn of an effect that stands with the usual p, if nothing can show that it fits the chosen one."""
    role = finder.first("beta", "odds_ratio")
    if role and role not in finder.given and not finder.has("se", "z"):
        name = finder.name(role)
        finder.plan.warnings.append(
            f"The sign and effect are read from {name}, which may belong to another p-value than "
            f"{finder.name(p_role)}. {finder.option} {role}={name} confirms that, and {role}=none leaves it."
        )


def _assign_p(finder: ColumnFinder) -> None:
    """Take the p-value and, where it has a prefix or suffix, the statistics that share it."""
    chosen = [role for role in P_ROLES if finder.has(role)]
    if chosen:
        readings = families(finder.name(chosen[0]), both=True)
        finder.family = next((family for _, family in readings), NO_FAMILY)
    if chosen or "p" in finder.given:
        finder.given.update(P_ROLES)
    elif not finder.dialect.analyses:
        finder.family = family_of_named_effect(finder)
    if finder.family == NO_FAMILY:
        for role in P_ROLES:
            finder.assign(role)
        if not finder.has(*P_ROLES) and "p" not in finder.given:
            finder.family = only_family(finder)
    if finder.family != NO_FAMILY:
        for role in FAMILY_ROLES:
            finder.assign(role, SYNONYMS[role], finder.family)
        _assign_ratio(finder, finder.family)
        finder.assign("freq", ["afcontrols"], finder.family)
    if chosen and not finder.has(*SIGN_ROLES):
        # The usual β and SE belong to the usual p, not to the one chosen in its place.
        rivals = finder.named("|".join(pattern for role in P_ROLES for pattern in finder.patterns(role)))
        if rivals and rivals[0] not in {finder.columns[role] for role in chosen}:
            finder.plan.p_from_statistics = False


def _assign_exponent(finder: ColumnFinder, *, named: bool) -> None:
    """Pair the mantissa of p with its exponent. Neither is read without the other."""
    columns = finder.columns
    if finder.has("p_mantissa"):
        finder.assign_own("p_exponent")
    elif finder.has("p"):
        may_be_mantissa = named or np.count_nonzero(finder.numbers(columns["p"]) > 1) > 1
        if may_be_mantissa and finder.assign_own("p_exponent"):
            columns["p_mantissa"] = columns.pop("p")
    if finder.has("p_mantissa") == finder.has("p_exponent"):
        return
    has, lacks = ("p_mantissa", "p_exponent") if finder.has("p_mantissa") else ("p_exponent", "p_mantissa")
    cause = (
        f"{finder.name(has)} gives p only with its {lacks[2:]}. Name that with {finder.option} {lacks}=NAME."
    )
    if named:
        raise finder.fail(cause)
    del columns[has]
    if not finder.has(*P_ROLES):
        finder.plan.notices.append(cause)


def _is_empty(finder: ColumnFinder, role: str) -> bool:
    """Return whether the first rows have effects but nothing in this column, as in standard layouts."""
    effects = [finder.columns[each] for each in ("beta", "odds_ratio") if finder.has(each)]
    finder.fetch([finder.columns[role], *effects])
    filled = [not np.isnan(finder.numbers(column)).all() for column in (finder.columns[role], *effects)]
    return any(filled) and not filled[0]


def _has_rival_effect(finder: ColumnFinder) -> bool:
    """Return whether a column with a usual name for an effect is unread. The usual SE and χ² are then its."""
    usual = [pattern for role in ("beta", "odds_ratio", "hazard_ratio") for pattern in SYNONYMS[role]]
    usual += [analysis["beta"] for analysis in finder.dialect.analyses if analysis["beta"]]
    return bool(set(finder.named("|".join(usual))) - set(finder.columns.values()))


def _assign_from_same_cell(finder: ColumnFinder, role: str) -> None:
    """Take the SE or an end of the interval that stands in the effect's own cell."""
    effects = [finder.columns[each] for each in ("beta", "odds_ratio") if finder.has(each)]
    for part in (finder.parts[effect] for effect in effects if effect in finder.parts):
        column = finder.part_of(part.column, role)
        if column is None or role in finder.given:
            continue
        if role != "se" or looks_like("se", finder.header[column].replace(".", "")):
            finder.columns.setdefault(role, column)


def _choose_precision(finder: ColumnFinder) -> None:
    """Choose the effect's standard error or, without one, its confidence interval."""
    _assign_from_same_cell(finder, "se")
    if not finder.has_rival:
        finder.assign("se")
    if "se" in finder.given:
        return
    if finder.has("se") and finder.has(*P_ROLES) and _is_empty(finder, "se"):
        del finder.columns["se"]
    if finder.has("se"):
        return
    for role in ("ci_lower", "ci_upper"):
        _assign_from_same_cell(finder, role)
        if finder.family == NO_FAMILY:
            finder.assign(role)
        else:
            finder.assign(role, SYNONYMS[role], finder.family)


def _choose_degrees_of_freedom(finder: ColumnFinder) -> None:
    """Take the degrees of freedom of the χ², if p comes from that χ²."""
    if finder.has("chisq"):
        finder.assign_own("df")
    if not finder.has("df"):
        return
    p_role = finder.first(*P_ROLES)
    if "df" in finder.given or "df" in finder.dialect.columns:
        gives_p = finder.has("chisq")
    elif p_role:
        gives_p = chi_square_agrees(finder, sizes_of_p(finder, p_role, finder.columns[p_role]))
    else:
        gives_p = not finder.has("z", "se") or bool((finder.numbers(finder.columns["df"]) > 1).any())
    if gives_p:
        finder.plan.joint_test = not (finder.numbers(finder.columns["df"]) == 1).all()
    else:
        del finder.columns["df"]


def _assign_effect(finder: ColumnFinder, has_own_effect: bool) -> None:
    """Take the usual effect, χ² and precision, unless p has an effect of its own."""
    if not has_own_effect:
        for role in SIGN_ROLES:
            finder.assign(role)
        _assign_ratio(finder)
    finder.has_rival = has_own_effect and finder.family != NO_FAMILY and _has_rival_effect(finder)
    if not finder.has_rival:
        finder.assign("chisq")
    if finder.has("beta", "odds_ratio"):
        _choose_precision(finder)
    else:
        finder.columns.pop("se", None)


def _require_a_test(finder: ColumnFinder) -> None:
    if finder.has(*P_ROLES, "z", "se", "chisq") or (finder.has("ci_lower") and finder.has("ci_upper")):
        return
    example = "p=NUMBER" if finder.source.headerless else "p=NAME"
    raise finder.fail(
        "no column of p-values, z-scores, or effects with standard errors was found. "
        f"Name one with {finder.option} {example}. {finder.contents()}"
    )


def _reconcile_with_p(finder: ColumnFinder, *, has_own_effect: bool, p_is_a_guess: bool) -> None:
    """Make sure that the effect belongs to p, and settle whether it may refine a p of 0."""
    plan, p_role = finder.plan, finder.first(*P_ROLES)
    if not plan.joint_test:
        settle_scale_of_se(finder)
    if p_role and not (plan.joint_test or plan.se_of_ratio or finder.dialect.unsigned):
        _test_against_p(finder, p_role, p_is_a_guess)
    if p_role and finder.has(p_role) and not plan.p_from_statistics:
        plan.p_from_statistics = _is_of_chosen_p(finder, p_role, has_own_effect)
        if not plan.p_from_statistics:
            _warn_of_borrowed_effect(finder, p_role)


def _settle_kind_of_ratio(finder: ColumnFinder) -> None:
    plan = finder.plan
    if plan.se_of_ratio and not finder.has("odds_ratio"):
        raise finder.fail(f"{finder.option} ratio_se needs a column of odds ratios or hazard ratios.")
    plan.odds_ratios = finder.has("odds_ratio") and not _is_empty(finder, "odds_ratio")
    plan.hazard_ratios = plan.odds_ratios and (
        plan.hazard_ratios or is_hazard_ratio(finder.name("odds_ratio"))
    )


def choose_statistics(finder: ColumnFinder) -> None:
    """Give the roles of p, the effect and its precision their columns."""
    named_in_two_parts = finder.has("p_mantissa", "p_exponent")
    _choose_analysis(finder)
    _assign_p(finder)
    _assign_exponent(finder, named=named_in_two_parts)
    found_by_affix = finder.family != NO_FAMILY and "p" not in finder.given
    has_own_effect = finder.has(*SIGN_ROLES)  # one that the user named, or that shares the affix of p
    _assign_effect(finder, has_own_effect)
    _require_a_test(finder)
    _settle_logarithm(finder)
    _choose_degrees_of_freedom(finder)
    _reconcile_with_p(
        finder, has_own_effect=has_own_effect, p_is_a_guess=found_by_affix and not has_own_effect
    )
    _settle_kind_of_ratio(finder)
    if found_by_affix and (p_role := finder.first(*P_ROLES)):
        finder.plan.notices.append(
            f"P-values are read from {finder.name(p_role)}; {finder.option} chooses another column."
        )
