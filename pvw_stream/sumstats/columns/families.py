"""Columns that share a prefix or suffix, such as pval_EUR and beta_EUR, are those of one analysis."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from pvw_stream.sumstats.columns.finder import NO_FAMILY, Affixes, ColumnFinder
from pvw_stream.sumstats.columns.roles import OTHER_TESTS, P_ROLES, SIGN_ROLES, SYNONYMS, matches, words_of
from pvw_stream.sumstats.text.headers import header_key

_BETWEEN_WORDS = r"[\W_]+|(?<=[^\W\d])(?=\d$)"
_MAX_WORDS = 12


def families(
    name: str, roles: Iterable[str] = P_ROLES, *, both: bool = False
) -> Iterator[tuple[str, Affixes]]:
    """Yield each way to read `name` as one of the roles with a suffix or a prefix, and then with `both`."""
    words = [header_key(word) for word in re.split(_BETWEEN_WORDS, name) if word][:_MAX_WORDS]
    cuts = range(1, len(words))
    stems = [(0, stop) for stop in reversed(cuts)] + [(start, len(words)) for start in cuts]
    if both:
        stems += [(start, stop) for start in cuts for stop in reversed(cuts) if start < stop]
    for start, stop in stems:
        for role in roles:
            if any(matches(pattern, "".join(words[start:stop])) for pattern in SYNONYMS[role][:1]):
                yield role, ("".join(words[:start]), "".join(words[stop:]))


def _p_columns(finder: ColumnFinder) -> dict[Affixes, tuple[str, int]]:
    """Return the role and column of each family's p-value of association."""
    found: dict[Affixes, tuple[str, int]] = {}
    for column, name in enumerate(finder.header):
        is_other_test = any(OTHER_TESTS.fullmatch(word) for word in words_of(name))
        reading = next(families(name), None)
        if reading and not is_other_test and column not in finder.compound:
            role, family = reading
            found.setdefault(family, (role, column))
    return found


def _may_hold_p(finder: ColumnFinder, role: str, column: int) -> bool:
    """Return whether a column's first values could be p-values. One that starts empty could."""
    values = finder.numbers(column)
    if np.isnan(values).all():
        return bool(finder.head(column).null_count == len(values))
    return role != "p" or bool(np.mean(values[~np.isnan(values)] <= 1) > 0.5)


def only_family(finder: ColumnFinder) -> Affixes:
    """Return the one analysis among columns such as pval_EUR and pval_AFR. Several are refused."""
    found = _p_columns(finder)
    for suffix in finder.dialect.families:
        if ("", suffix) in found:
            return "", suffix
    if len(found) > 1:
        finder.fetch([column for _, column in found.values()])
        found = {family: its for family, its in found.items() if _may_hold_p(finder, *its)} or found
    if len(found) > 1:
        roles, columns = zip(*found.values(), strict=True)
        raise finder.fail(
            f"it has several p-value columns ({finder.choices(columns)}). "
            f"Choose with {finder.option} {roles[0]}=NAME."
        )
    return next(iter(found), NO_FAMILY)


def family_of_named_effect(finder: ColumnFinder) -> Affixes:
    """Return the family of the effect that the user named, if it has a p-value of its own."""
    with_p = _p_columns(finder)
    named = [finder.name(role) for role in SIGN_ROLES if finder.has(role)]
    readings = (family for name in named for _, family in families(name, (*SIGN_ROLES, "hazard_ratio")))
    return next((family for family in readings if family in with_p), NO_FAMILY)


def of_other_families(finder: ColumnFinder) -> set[int]:
    """Return the columns with the affix of another p-value than the one in use. The longest affix counts."""
    rivals = [*_p_columns(finder), finder.family]
    others = set()
    for column, name in enumerate(finder.header):
        key = header_key(name)
        fitting = [family for family in rivals if key.startswith(family[0]) and key.endswith(family[1])]
        if max(fitting, key=lambda family: len("".join(family)), default=finder.family) != finder.family:
            others.add(column)
    return others
