"""Deciding which column is used for what: the user's word, then the dialect, then the general synonyms."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pyarrow as pa

from pvw_stream.errors import InputError, OptionError
from pvw_stream.sumstats.columns import roles
from pvw_stream.sumstats.columns.dialects import DIALECTS, Dialect, dialect_named, recognise
from pvw_stream.sumstats.columns.roles import FAMILY_ROLES, N_ROLES, P_ROLES, SYNONYMS, header_key, matches
from pvw_stream.sumstats.options import ReadOptions
from pvw_stream.sumstats.text.numbers import read_numbers
from pvw_stream.sumstats.text.sources import Source, first_cells
from pvw_stream.sumstats.text.strings import present_text

ADDITIVE_TESTS = ("ADD", "ADD-CONDTL", "ADD-WGR", "TREND")
_ALLELE_ROLES = ("effect_allele", "other_allele", "ref", "alt", "alleles")

Family = tuple[str, str]  # the prefix and suffix of a column's name, as header keys


@dataclass
class Plan:
    dialect: Dialect
    columns: dict[str, int] = field(default_factory=dict)  # role -> column number
    extra: dict[str, int] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    alleles_from_id: bool = False
    locus_from_id: bool = False
    n_as_given: bool = False  # the user named the column, so it is not scaled to an effective size
    ref: int = 0  # +1 if the effect allele's column is REF, -1 if the other's is
    p_from_statistics: bool = True  # whether z or β/SE may stand in for a missing p


@cache
def _any_name() -> re.Pattern[str]:
    patterns = [pattern for ranked in SYNONYMS.values() for pattern in ranked]
    patterns += [pattern for d in DIALECTS for ranked in d.columns.values() for pattern in ranked.split()]
    return re.compile("|".join([*patterns, roles.FIRST_ALLELE, *roles.SECOND_ALLELE, "qual|filter|format"]))


def is_known_name(name: str) -> bool:
    return 0 < len(name) < 200 and _any_name().fullmatch(header_key(name)) is not None


def listed(header: Iterable[str]) -> str:
    names = [name if len(name) <= 40 else name[:40] + "…" for name in header]
    return ", ".join(names[:60]) + (", …" if len(names) > 60 else "")


def _families(name: str) -> Iterable[tuple[str, Family]]:
    """Each way to read `name` as a role for p with a prefix or a suffix."""
    words = [header_key(word) for word in re.split(r"[\W_]+", name) if word][:12]
    for cut in range(len(words) - 1, 0, -1):
        before, after = "".join(words[:cut]), "".join(words[cut:])
        for role in P_ROLES:
            if any(matches(pattern, before) for pattern in SYNONYMS[role][:1]):
                yield role, ("", after)
    for cut in range(1, len(words)):
        before, after = "".join(words[:cut]), "".join(words[cut:])
        for role in P_ROLES:
            if any(matches(pattern, after) for pattern in SYNONYMS[role][:1]):
                yield role, (before, "")


class _Planner:
    def __init__(self, source: Source, options: ReadOptions, given: dict[str, str]) -> None:
        self.source, self.header, self.options = source, source.header, options
        self.option = options.flag("column")
        named = options.format and dialect_named(options.format, options.flag("format"))
        self.plan = Plan(named or recognise(self.header))
        self.columns, self.dialect = self.plan.columns, self.plan.dialect
        self.given = set(given)
        for role, name in given.items():
            if name in self.header or not roles.is_off(name):
                self.columns[role] = self.find(name, f"{self.option} {role}={name}")

    def fail(self, message: str) -> InputError:
        return InputError(f"{self.source.name}: {message}")

    def name(self, role: str) -> str:
        return self.header[self.columns[role]]

    def find(self, name: str, purpose: str) -> int:
        for form in (str, str.lower, header_key):
            found = [index for index, other in enumerate(self.header) if form(other) == form(name.strip())]
            if len(found) == 1:
                return found[0]
            if found:
                raise self.fail(f"{len(found)} columns are called {name} ({purpose}). Rename all but one.")
        raise self.fail(f"there is no column {name} ({purpose}). The header has: {listed(self.header)}.")

    def head(self, index: int) -> pa.Array:
        return present_text(first_cells(self.source, [index])[index])

    def search(self, role: str, patterns: Iterable[str], family: Family = ("", "")) -> int | None:
        """The free column that matches the best pattern."""
        for pattern in patterns:
            pattern = f"{re.escape(family[0])}(?:{pattern}){re.escape(family[1])}"
            taken = set(self.columns.values())
            found = [n for n, name in enumerate(self.header) if n not in taken and matches(pattern, name)]
            if len(found) > 1 and not self.agree(found):
                raise self.fail(
                    f"{role} could be any of the columns {listed(self.header[n] for n in found)}. "
                    f"Choose with {self.option} {role}=NAME."
                )
            if found:
                return found[0]
        return None

    def agree(self, candidates: list[int]) -> bool:
        first, *others = map(present_text, map(first_cells(self.source, candidates).get, candidates))
        return all(first.equals(other) for other in others)

    def patterns(self, role: str) -> Iterable[str]:
        return self.dialect.columns[role].split() if role in self.dialect.columns else SYNONYMS[role]

    def assign(self, role: str, patterns: Iterable[str] | None = None, family: Family = ("", "")) -> bool:
        if role not in self.given and role not in self.columns:
            found = self.search(role, self.patterns(role) if patterns is None else patterns, family)
            if found is not None:
                self.columns[role] = found
        return role in self.columns

    def has(self, *any_of: str) -> bool:
        return any(role in self.columns for role in any_of)

    def choose_family(self) -> Family | None:
        """The one analysis among columns such as pval_EUR and pval_AFR."""
        found: dict[Family, str] = {}
        for name in self.header:
            other_test = any(roles.OTHER_TESTS.fullmatch(word) for word in re.split(r"[\W_]+", name.lower()))
            if not other_test and (reading := next(iter(_families(name)), None)):
                found.setdefault(reading[1], name)
        preferred = [("", suffix) for suffix in self.dialect.families if ("", suffix) in found]
        if len(found) > 1 and not preferred:
            role = next(iter(_families(next(iter(found.values())))))[0]
            raise self.fail(
                f"it has several p-value columns ({listed(found.values())}). "
                f"Choose with {self.option} {role}=NAME."
            )
        family = next(iter(preferred or found), None)
        if family:
            self.plan.notices.append(
                f"P-values are read from {found[family]}; {self.option} chooses another column."
            )
        return family

    def statistics(self) -> None:
        family = None
        if chosen := [role for role in P_ROLES if role in self.given and role in self.columns]:
            family = next((family for _, family in _families(self.name(chosen[0]))), None)
        if chosen or "p" in self.given:
            self.given.update(P_ROLES)
        if not [role for role in P_ROLES if self.assign(role)] and "p" not in self.given:
            family = self.choose_family()
        if family:
            for role in FAMILY_ROLES:
                self.assign(role, SYNONYMS[role], family)
            self.assign("freq", ["afcontrols"], family)
        if chosen and not self.has("beta", "odds_ratio", "z"):
            # The usual β and SE belong to the usual p, not to the one chosen in its place.
            usual = "|".join(pattern for role in P_ROLES for pattern in self.patterns(role))
            mine = {self.columns[role] for role in chosen}
            rivals = [n for n, name in enumerate(self.header) if name and matches(usual, name)]
            self.plan.p_from_statistics = not rivals or rivals[0] in mine
        if not self.has(*roles.SIGN_ROLES) or not (family or self.given.intersection(roles.SIGN_ROLES)):
            for role in roles.SIGN_ROLES:
                self.assign(role)
        self.assign("se")
        self.assign("chisq")
        if not self.has("beta", "odds_ratio"):
            self.columns.pop("se", None)
        elif not self.has("se") and not family and "se" not in self.given:
            self.assign("ci_lower")
            self.assign("ci_upper")
        if not self.has(*P_ROLES, "z", "se", "chisq"):
            raise self.fail(
                "no column of p-values, z-scores, or effects with standard errors was found. "
                f"Name one with {self.option} p=NAME. The header has: {listed(self.header)}."
            )
        self.logarithm()

    def is_negative(self, role: str) -> bool:
        """Whether the first values are all at or below 0, and not just codes such as -9."""
        values = read_numbers(self.head(self.columns[role]), "statistic", False)[0]
        return bool(not (values > 0).any() and (values[values < 0] % 1 != 0).any())

    def logarithm(self) -> None:
        """A column called LOG10P holds -log10 p in most files and log10 p in some; the sign tells."""
        if self.has("neg_log10_p"):
            name = self.name("neg_log10_p")
            if "10" not in name and header_key(name) not in ("lp", "mlogp"):
                other = f"{self.option} ln_p={name} reads natural logarithms"
                self.plan.notices.append(f"{name} is taken to be in base 10; {other}.")
            if not self.has("log10_p") and self.is_negative("neg_log10_p"):
                self.columns["log10_p"] = self.columns.pop("neg_log10_p")
        if self.dialect.p_may_be_ln and self.has("p") and self.is_negative("p"):
            self.columns["ln_p"] = self.columns.pop("p")

    def alleles(self) -> None:
        if "effect_allele" in self.given and not self.has("effect_allele"):
            self.columns.pop("other_allele", None)
            return
        if self.given.intersection(["effect_allele", "other_allele"]):
            self.complete_pair()
        self.assign("effect_allele")
        self.assign("other_allele")
        if not self.has("effect_allele") and (reason := self.effect_by_convention()):
            format_option = self.options.flag("format")
            if self.options.format and "effect_allele" in self.dialect.columns:
                raise self.fail(
                    f"the effect allele column of {format_option} {self.dialect.name} is missing. "
                    f"The header has: {listed(self.header)}."
                )
            munged = f" ({format_option} mungesumstats for that program's files)" if "A1" in reason else ""
            self.plan.notices.append(
                f"The effect allele is taken to be {self.name('effect_allele')} {reason}. "
                f"If that is wrong, use {self.option} effect_allele=NAME{munged}."
            )
        if not self.has("effect_allele"):
            self.columns.pop("other_allele", None)
            if self.assign("alleles"):
                self.plan.notices.append(
                    f"The effect allele is taken to be the first in {self.name('alleles')} by the A1 "
                    "convention alone."
                )
        elif not self.has("other_allele") and "other_allele" not in self.given:
            # The other allele is whichever of a pair of columns is not the effect allele.
            self.assign("ref", [*self.patterns("ref"), roles.FIRST_ALLELE])
            self.assign("alt", [*self.patterns("alt"), *roles.SECOND_ALLELE])

    def effect_by_convention(self) -> str | None:
        """Choose an effect allele where no header says which it is, and give the grounds."""
        if self.assign("effect_allele", [roles.FIRST_ALLELE]):
            self.assign("other_allele", roles.SECOND_ALLELE)
            return "by the A1 convention alone"
        if self.assign("alt"):
            self.columns["effect_allele"] = self.columns.pop("alt")
            if not self.has("other_allele") and "other_allele" not in self.given and self.assign("ref"):
                self.columns["other_allele"] = self.columns.pop("ref")
            return "by the ALT convention alone"
        if self.has("other_allele") and self.assign("effect_allele", SYNONYMS["ref"]):
            return f"as the counterpart of {self.name('other_allele')}"
        return None

    def complete_pair(self) -> None:
        """Naming the usual other allele as the effect allele swaps the two, and the reverse."""
        pairs = [
            ("|".join(self.patterns("effect_allele")), "|".join(self.patterns("other_allele"))),
            (roles.FIRST_ALLELE, "|".join(roles.SECOND_ALLELE)),
            (SYNONYMS["alt"][0], SYNONYMS["ref"][0]),
        ]
        for effect, other in pairs:
            if self.has("effect_allele") and matches(other, self.name("effect_allele")):
                self.assign("other_allele", [effect])
            if self.has("other_allele") and matches(effect, self.name("other_allele")):
                self.assign("effect_allele", [other])

    def reference(self) -> None:
        """Only a pair of columns called REF and ALT says which allele the genome has."""
        ref, alt = (
            [n for n, name in enumerate(self.header) if matches(SYNONYMS[role][0], name)]
            for role in ("ref", "alt")
        )
        if len(ref) != 1 or not alt or not self.has("effect_allele"):
            return
        if ref[0] == self.columns["effect_allele"]:
            self.plan.ref = 1
        elif ref[0] == self.columns.get("other_allele"):
            self.plan.ref = -1
        else:
            self.columns["stated_ref"] = ref[0]
        self.assign("provisional_ref", ["provisionalref"])

    def frequency(self) -> None:
        """A frequency is used only if it can be the effect allele's."""
        effect = self.columns.get("effect_allele")

        def is_effect_or_absent(pattern: str) -> bool:
            return all(n == effect for n, name in enumerate(self.header) if matches(pattern, name))

        patterns = list(self.patterns("freq"))
        usual = "|".join([*self.patterns("effect_allele"), roles.FIRST_ALLELE, *SYNONYMS["alt"]])
        if self.given.intersection(["effect_allele", "other_allele"]) and self.has("effect_allele"):
            other = self.has("other_allele") and matches(usual, self.name("other_allele"))
            if other or not matches(usual, self.name("effect_allele")):
                patterns = [roles.EFFECT_FREQ]
        if "freq" not in self.dialect.columns:
            if not is_effect_or_absent(roles.FIRST_ALLELE):
                patterns = [pattern for pattern in patterns if pattern != roles.FIRST_FREQ]
            if not is_effect_or_absent(SYNONYMS["alt"][0]):
                patterns = [pattern for pattern in patterns if pattern != roles.ALT_FREQ]
        self.assign("freq", patterns)

    def place(self) -> None:
        for role in ("id", "chrom", "pos"):
            self.assign(role)
        if self.has("pos") and header_key(self.name("pos")) == "genpos" and "pos" not in self.given:
            values = read_numbers(self.head(self.columns["pos"]), "count", self.source.decimal_comma)[0]
            if (values[np.isfinite(values)] % 1 != 0).any():  # a genetic distance
                del self.columns["pos"]
        off = any(role in self.given and role not in self.columns for role in ("chrom", "pos"))
        self.plan.locus_from_id = not off and not (self.has("chrom") and self.has("pos"))
        off = any(role in self.given and role not in self.columns for role in _ALLELE_ROLES)
        self.plan.alleles_from_id = not off and not self.has("other_allele", "ref", "alt", "alleles")
        if not (self.plan.locus_from_id or self.plan.alleles_from_id):
            self.columns.pop("locus", None)
        elif not self.assign("locus") and not self.has("id"):
            self.plan.locus_from_id = self.plan.alleles_from_id = False

    def sample_size(self) -> None:
        """A size that the user names is not overruled by another column."""
        self.plan.n_as_given = "n" in self.given
        if self.has("n_cases", "n_controls"):
            for role in ("n_cases", "n_controls", "n"):
                self.assign(role)
        elif not self.has(*N_ROLES) and "n" not in self.given:
            for role in N_ROLES:
                self.assign(role)

    def filters(self) -> None:
        self.assign("strand")
        if self.assign("test") and "test" not in self.given and "test" not in self.dialect.columns:
            tests = {str(test).upper() for test in self.head(self.columns["test"]).unique().to_pylist()}
            if not tests.intersection([*ADDITIVE_TESTS, "DOM", "REC", "DOMDEV", "GENO_2DF"]):
                del self.columns["test"]


def given_columns(options: ReadOptions) -> dict[str, str]:
    """The user's choices, by role."""
    given: dict[str, str] = {}
    for text, name in options.column.items():
        role = roles.role_named(text, options.flag("column"))
        if given.setdefault(role, name) != name:
            raise OptionError(f"{options.flag('column')} names two columns for {role}.")
    return given


def make_plan(source: Source, options: ReadOptions, given: dict[str, str]) -> Plan:
    planner = _Planner(source, options, given)
    taken = [index for role, index in planner.columns.items() if role != "locus"]
    if len(set(taken)) < len(taken):
        raise OptionError(f"{options.flag('column')} gives one column two roles.")
    planner.statistics()
    planner.alleles()
    planner.frequency()
    planner.place()
    planner.sample_size()
    planner.filters()
    planner.reference()
    planner.plan.extra = {name: planner.find(name, "asked for by name") for name in options.keep_column}
    return planner.plan
