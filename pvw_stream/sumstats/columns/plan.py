"""Deciding which column is used for what: the user's word, then the dialect, then the general synonyms."""

import re
from functools import cache

import numpy as np

from pvw_stream.errors import OptionError
from pvw_stream.sumstats import variants
from pvw_stream.sumstats.columns import roles
from pvw_stream.sumstats.columns.advice import role_of_pairs, unread_candidates
from pvw_stream.sumstats.columns.agreement import Effect, agrees, sizes_of_p
from pvw_stream.sumstats.columns.dialects import DIALECTS, GENERIC, Dialect, dialects_named, fitting_dialects
from pvw_stream.sumstats.columns.filters import choose_filters
from pvw_stream.sumstats.columns.finder import NO_FAMILY, ColumnFinder, Plan
from pvw_stream.sumstats.columns.metadata import build_in
from pvw_stream.sumstats.columns.roles import PAIR_ROLES, SYNONYMS, matches
from pvw_stream.sumstats.columns.scales import settle_percentages
from pvw_stream.sumstats.columns.sizes import choose_sample_size
from pvw_stream.sumstats.columns.statistics import choose_statistics
from pvw_stream.sumstats.options import ReadOptions
from pvw_stream.sumstats.records import Convention
from pvw_stream.sumstats.text.headers import header_key
from pvw_stream.sumstats.text.sources import Source
from pvw_stream.sumstats.text.strings import like

_ALLELE_ROLES = ("effect_allele", "other_allele", "ref", "alt", *PAIR_ROLES)


@cache
def _any_name() -> re.Pattern[str]:
    patterns = [pattern for ranked in SYNONYMS.values() for pattern in ranked]
    tables = [table for d in DIALECTS if d.signatures for table in (d.columns, *d.analyses)]
    patterns += [pattern for table in tables for ranked in table.values() for pattern in ranked.split()]
    return re.compile("|".join([*patterns, roles.FIRST_ALLELE, *roles.SECOND_ALLELE, "qual|filter|format"]))


def is_known_name(name: str) -> bool:
    return 0 < len(name) < 200 and _any_name().fullmatch(header_key(name)) is not None


class _Planner(ColumnFinder):
    def holds(self, dialect: Dialect) -> bool:
        """Return whether the first rows have what marks the dialect."""
        return all(
            any(like(self.head(column), cells).any() for column in self.named(name))
            for name, cells in dialect.cells.items()
        )

    def choose_dialect(self) -> Dialect:
        if self.options.format:
            named = dialects_named(self.options.format, self.options.flag("format"))
            return next(filter(self.holds, named), named[-1])
        if self.source.headerless:
            is_emmax = len(self.header) == 4 and agrees(self, Effect("beta", 1, 2), sizes_of_p(self, "p", 3))
            return dialects_named("emmax", "")[0] if is_emmax else GENERIC
        return next(filter(self.holds, fitting_dialects(self.header)), GENERIC)

    def alleles(self) -> None:
        if self.is_off("effect_allele") or self.has(*PAIR_ROLES):
            self.columns.pop("other_allele", None)
            return
        if self.given.intersection(["effect_allele", "other_allele"]):
            self.complete_pair()
        self.assign_own("effect_allele")
        self.assign_own("other_allele")
        if not self.has("effect_allele") and self.assign("other_effect"):
            return
        if not self.has("effect_allele") and (rule := self.effect_by_convention()):
            if self.options.format and "effect_allele" in self.dialect.columns:
                raise self.fail(
                    f"the effect allele column of {self.options.flag('format')} {self.dialect.name} is "
                    f"missing. {self.contents()}"
                )
            other = self.name("other_allele") if self.has("other_allele") else "NAME"
            remedy = f"{self.option} effect_allele={other}"
            self.plan.convention = Convention(rule, self.name("effect_allele"), remedy)
        if not self.has("effect_allele"):
            self.columns.pop("other_allele", None)
            if self.assign("alleles"):
                name = self.name("alleles")
                remedy = f"{self.option} other_effect={name}"
                self.plan.convention = Convention("A1", f"the first in {name}", remedy)
        elif not self.has("other_allele") and "other_allele" not in self.given:
            # The other allele is whichever of a pair of columns is not the effect allele.
            self.assign("ref", [*self.patterns("ref"), roles.FIRST_ALLELE])
            self.assign("alt", [*self.patterns("alt"), *roles.SECOND_ALLELE])

    def pairs_as_one_allele(self) -> None:
        """Read as a pair an effect allele whose cells hold both, such as A/G. If it was named, refuse it."""
        if not self.has("effect_allele") or self.dialect.one_alt_only:
            return
        is_named = "effect_allele" in self.given
        if not is_named and self.has("other_allele", "ref", "alt"):
            return
        name, role = self.name("effect_allele"), role_of_pairs(self, self.columns["effect_allele"])
        if role and is_named:
            raise self.fail(
                f"{name} holds two alleles in each cell. Use {self.option} alleles={name} if the first is "
                f"the effect allele, or other_effect={name} if the second is."
            )
        if role:
            self.columns[role] = self.columns.pop("effect_allele")
            which, other_role = ("first", "other_effect") if role == "alleles" else ("second", "alleles")
            remedy = f"{self.option} {other_role}={name}"
            self.plan.convention = Convention(
                "A1" if role == "alleles" else "ALT", f"the {which} in {name}", remedy
            )

    def effect_by_convention(self) -> str | None:
        """Choose an effect allele where no header says which it is, and name the convention."""
        for family in dict.fromkeys((self.family, NO_FAMILY)):
            if self.assign("effect_allele", [roles.FIRST_ALLELE], family):
                self.assign("other_allele", roles.SECOND_ALLELE, family)
                return "A1"
        if self.assign("alt"):
            self.columns["effect_allele"] = self.columns.pop("alt")
            if not self.has("other_allele") and "other_allele" not in self.given and self.assign("ref"):
                self.columns["other_allele"] = self.columns.pop("ref")
            return "ALT"
        if self.has("other_allele") and self.assign("effect_allele", SYNONYMS["ref"]):
            return "counterpart"
        return None

    def complete_pair(self) -> None:
        """Find the allele that the user did not name.

        Naming the usual other allele as the effect allele swaps the two, and the reverse.
        """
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
        """Note which allele the genome has. Only a pair of columns called REF and ALT says so."""
        ref, alt = self.named(SYNONYMS["ref"][0]), self.named(SYNONYMS["alt"][0])
        if self.has("other_effect") and self.dialect.effect_in_id:
            self.plan.ref = -1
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
        """Choose a column of frequencies, if one can be the effect allele's."""
        effect = self.columns.get("effect_allele")

        def is_effect_or_absent(pattern: str) -> bool:
            return all(column == effect for column in self.named(pattern))

        patterns = list(self.patterns("freq"))
        usual = "|".join([*self.patterns("effect_allele"), roles.FIRST_ALLELE, *SYNONYMS["alt"]])
        if self.given.intersection(["effect_allele", "other_allele"]) and self.has("effect_allele"):
            other = self.has("other_allele") and matches(usual, self.name("other_allele"))
            if other or not matches(usual, self.name("effect_allele")):
                patterns = [roles.EFFECT_FREQ]
        if not is_effect_or_absent(roles.FIRST_ALLELE):
            patterns = [pattern for pattern in patterns if pattern != roles.FIRST_FREQ]
        if not is_effect_or_absent(SYNONYMS["alt"][0]):
            patterns = [pattern for pattern in patterns if pattern != roles.ALT_FREQ]
        self.assign("freq", [*patterns, *map(roles.in_percent, patterns)])

    def bare_positions(self) -> None:
        """Take as the position a locus column, such as CHR_POS, of bare numbers beside a chromosome."""
        if self.has("locus") or "pos" in self.given or self.named("|".join(self.patterns("pos"))):
            return
        column = self.search("locus", SYNONYMS["locus"][:1])
        if column is None or not (self.has("chrom") or self.named("|".join(self.patterns("chrom")))):
            return
        cells = self.head(column)
        if 2 * np.count_nonzero(self.numbers(column, "count") >= 0) > len(cells) - cells.null_count:
            self.columns["pos"] = column

    def positions(self) -> None:
        self.assign_own("id")
        self.bare_positions()
        locus_is_given = self.has("locus")
        if not locus_is_given:
            self.assign_own("chrom")
            self.assign_own("pos")
        if self.has("pos") and "pos" not in self.given:
            self.assign("end")
        if self.has("pos") and header_key(self.name("pos")) == "genpos" and "pos" not in self.given:
            values = self.numbers(self.columns["pos"], "count")
            if (values[np.isfinite(values)] % 1 != 0).any():  # a genetic distance
                del self.columns["pos"]
        plan, in_columns = self.plan, self.has("chrom") and self.has("pos")
        plan.locus_from_id = not in_columns and (locus_is_given or not self.is_off("chrom", "pos"))
        plan.alleles_from_id = not self.is_off(*_ALLELE_ROLES) and not self.has(*_ALLELE_ROLES[1:])
        if not (plan.locus_from_id or plan.alleles_from_id):
            self.columns.pop("locus", None)
        elif not self.assign("locus") and not self.assign_if_positional("locus") and not self.has("id"):
            plan.locus_from_id = plan.alleles_from_id = False
        if (
            not self.has("pos")
            and locus_is_given
            and not variants.parse_ids(self.head(self.columns["locus"]))
        ):
            raise self.fail(f"the first rows of {self.name('locus')} hold no place such as 1:13273.")
        self.read_ids()

    def assign_if_positional(self, pattern: str) -> bool:
        """Take a column as the locus if its cells hold positions, and not a gene's name or a number."""
        column = self.search("locus", [pattern])
        if "locus" not in self.given and column is not None and variants.parse_ids(self.head(column)):
            self.columns["locus"] = column
        return self.has("locus")

    def read_ids(self) -> None:
        """Take from the first ids what they say of the build, the positions and the effect allele."""
        plan, role = self.plan, "locus" if self.has("locus") else "id"
        if not self.has(role):
            return
        ids = self.head(self.columns[role])
        locus = variants.parse_ids(ids)
        if not locus:
            return
        from_ids = (
            plan.alleles_from_id and not self.has("effect_allele") and locus.second.null_count < len(ids)
        )
        if from_ids and not self.dialect.effect_in_id:
            remedy = f"{self.option} alleles={self.name(role)}"
            plan.convention = Convention("ALT", "the last in each id (REF:ALT)", remedy)
        placed = ~np.isnan(locus.pos)
        if self.has("pos"):
            stated = self.numbers(self.columns["pos"], "count")
            if np.mean(np.abs(stated - locus.pos)[placed] > 1) > 0.5:
                plan.notices.append(
                    f"The ids hold other positions than {self.name('pos')}, perhaps of another build. "
                    f"{self.option} locus={self.name(role)} uses theirs."
                )
                return
        plan.build = build_in(ids[int(np.argmax(placed))].as_py())


def given_columns(options: ReadOptions) -> dict[str, str]:
    """Return the user's choices, by role."""
    given: dict[str, str] = {}
    for text, name in options.column.items():
        role = roles.role_named(text, options.flag("column"))
        if given.setdefault(role, name) != name:
            raise OptionError(f"{options.flag('column')} names two columns for {role}.")
    return given


def make_plan(source: Source, options: ReadOptions, given: dict[str, str]) -> Plan:
    planner = _Planner(source, options, given)
    taken = [index for role, index in planner.columns.items() if role not in (*roles.INSIDE_IDS, "maf")]
    if len(set(taken)) < len(taken):
        raise OptionError(f"{options.flag('column')} gives one column two roles.")
    planner.plan.dialect = planner.choose_dialect()
    choose_statistics(planner)
    planner.alleles()
    planner.pairs_as_one_allele()
    planner.frequency()
    planner.positions()
    choose_sample_size(planner)
    planner.assign("strand")
    choose_filters(planner)
    settle_percentages(planner)
    planner.reference()
    if not planner.has(*roles.SIGN_ROLES):
        planner.plan.unread_signs = unread_candidates(planner, "effect")
    if not planner.has("effect_allele", *PAIR_ROLES):
        planner.plan.unread_alleles = unread_candidates(planner, "allele")
    planner.plan.extra = {name: planner.find(name, "asked for by name") for name in options.keep_column}
    return planner.plan
