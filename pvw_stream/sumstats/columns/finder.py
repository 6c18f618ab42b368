"""Finding columns by name, and the plan that says what each is for."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import pyarrow as pa

from pvw_stream.errors import InputError, OptionError
from pvw_stream.runtime.chunks import Floats
from pvw_stream.sumstats.columns import roles
from pvw_stream.sumstats.columns.dialects import GENERIC, Dialect
from pvw_stream.sumstats.columns.roles import SYNONYMS, matches
from pvw_stream.sumstats.options import ReadOptions
from pvw_stream.sumstats.records import Convention
from pvw_stream.sumstats.text.compound import CompoundSource
from pvw_stream.sumstats.text.headers import header_key
from pvw_stream.sumstats.text.numbers import NumberKind, read_numbers
from pvw_stream.sumstats.text.sources import Source, first_cells
from pvw_stream.sumstats.text.strings import present_text

Affixes = tuple[str, str]  # the prefix and suffix of a column's name, as header keys
NO_FAMILY: Affixes = ("", "")
_PIECES = {"se": "second", "n_controls": "second", "ci_lower": "lower", "ci_upper": "upper"}


@dataclass
class Plan:
    dialect: Dialect = GENERIC
    columns: dict[str, int] = field(default_factory=dict)  # role -> column number
    extra: dict[str, int] = field(default_factory=dict)
    where: dict[int, list[str]] = field(default_factory=dict)  # the values to keep, by column number
    unvouched: set[str] = field(default_factory=set)  # the fates of filters on columns of unknown meaning
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    convention: Convention | None = None
    build: str | None = None  # as the ids state it
    odds_ratios: bool = False  # or hazard ratios
    hazard_ratios: bool = False
    se_of_ratio: bool = False  # the SE is that of the ratio itself, and not of its logarithm
    in_percent: set[int] = field(default_factory=set)  # column numbers
    joint_test: bool = False  # p is that of several effects at once, so no one effect has to agree with it
    unread_signs: dict[str, str] = field(default_factory=dict)  # name -> the role that its values fit
    unread_alleles: dict[str, str] = field(default_factory=dict)
    alleles_from_id: bool = False
    locus_from_id: bool = False
    n_as_given: bool = False  # the user named the column, so it is not scaled to an effective size
    ref: int = 0  # +1 if the effect allele's column is REF, -1 if the other's is
    p_from_statistics: bool = True  # whether z or β/SE may refine a p of 0


def header_text(header: Iterable[str]) -> str:
    names = [name if len(name) <= 40 else name[:40] + "…" for name in header]
    return ", ".join(names[:60]) + (", …" if len(names) > 60 else "")


class ColumnFinder:
    """A plan in the making. It starts with the columns that the user named."""

    def __init__(self, source: Source, options: ReadOptions, given: dict[str, str]) -> None:
        self.source, self.header, self.options = source, source.header, options
        self.option = options.flag("column")
        self.plan = Plan()
        self.columns = self.plan.columns
        self.given = {roles.READ_AS.get(role, role) for role in given}
        self.parts = source.parts if isinstance(source, CompoundSource) else {}
        self.compound = {part.column for part in self.parts.values()}  # these are read through their parts
        self.family = NO_FAMILY  # of the p-value column
        self.has_rival = False  # whether the columns without that affix are those of another analysis
        self._first: dict[int, pa.Array] = {}
        for role, name in given.items():
            if name in self.header or not roles.is_off(name):
                self._take_given(role, name)

    def _take_given(self, role: str, name: str) -> None:
        column = self.find(name, f"{self.option} {role}={name}")
        self.plan.hazard_ratios |= role == "hazard_ratio"
        self.plan.se_of_ratio |= role == "ratio_se"
        role = roles.READ_AS.get(role, role)
        if role in self.columns:
            raise OptionError(f"{self.option} names two columns for {role}.")
        part = self.part_of(column, role)
        self.columns[role] = column if part is None else part

    def part_of(self, column: int, role: str) -> int | None:
        """Return the part that a role would take of a column such as `OR (95% CI)`, if it has one."""
        piece = _PIECES.get(role, "first")
        return next(
            (n for n, part in self.parts.items() if (part.column, part.piece) == (column, piece)), None
        )

    @property
    def dialect(self) -> Dialect:
        return self.plan.dialect

    def fail(self, message: str) -> InputError:
        return InputError(f"{self.source.name}: {message}")

    def name(self, role: str) -> str:
        return self.header[self.columns[role]]

    def has(self, *any_of: str) -> bool:
        return any(role in self.columns for role in any_of)

    def first(self, *any_of: str) -> str | None:
        """Return the first of these roles that has a column."""
        return next((role for role in any_of if role in self.columns), None)

    def is_off(self, *any_of: str) -> bool:
        return any(role in self.given and role not in self.columns for role in any_of)

    def contents(self) -> str:
        if self.source.headerless:
            return f"The file has no header line, so its columns go by number, from 1 to {len(self.header)}."
        return f"The header has: {header_text(self.header)}."

    def find(self, name: str, purpose: str) -> int:
        """Return the column of this name or, failing that, of this number."""
        for form in (str, str.lower, header_key):
            found = [index for index, other in enumerate(self.header) if form(other) == form(name.strip())]
            found = [index for index in found if index not in self.parts] or found
            if len(found) == 1:
                return found[0]
            if found:
                numbers = header_text(str(index + 1) for index in found)
                raise self.fail(
                    f"{len(found)} columns are called {name} ({purpose}). "
                    f"Give the number of one ({numbers}), or rename all but one."
                )
        if re.fullmatch("[0-9]{1,5}", name.strip()) and 1 <= int(name) <= len(self.header):
            return int(name) - 1
        raise self.fail(f"there is no column {name} ({purpose}). {self.contents()}")

    def choices(self, columns: Iterable[int]) -> str:
        """Return the columns as an option can name them: by number, where a name is not unique."""
        named = [(column, self.header[column]) for column in columns]
        own = [name for column, name in enumerate(self.header) if column not in self.compound]
        return ", ".join(name if own.count(name) <= 1 else str(column + 1) for column, name in named[:60])

    def fetch(self, indices: Collection[int]) -> None:
        """Read the first rows of these columns in one go."""
        if wanted := set(indices) - self._first.keys():
            cells = first_cells(self.source, wanted)
            self._first |= {index: present_text(cells[index]) for index in wanted}

    def head(self, index: int) -> pa.Array:
        self.fetch([index])
        return self._first[index]

    def numbers(self, index: int, kind: NumberKind = "statistic") -> Floats:
        return read_numbers(self.head(index), kind, self.source.decimal_comma)[0]

    def named(self, pattern: str) -> list[int]:
        found = [index for index, name in enumerate(self.header) if name and matches(pattern, name)]
        return [index for index in found if index not in self.compound]

    def search(self, role: str, patterns: Iterable[str], family: Affixes = NO_FAMILY) -> int | None:
        """Return the free column that matches the best pattern."""
        taken = {index for other, index in self.columns.items() if other not in roles.INSIDE_IDS}
        taken.update(self.named(self.dialect.misleading) if self.dialect.misleading else ())
        for pattern in patterns:
            pattern = f"{re.escape(family[0])}(?:{pattern}){re.escape(family[1])}"
            found = [index for index in self.named(pattern) if index not in taken]
            if len(found) > 1 and not all(self.head(found[0]).equals(self.head(n)) for n in found[1:]):
                by_number = len({self.header[n] for n in found}) < len(found)
                raise self.fail(
                    f"{role} could be any of the columns {self.choices(found)}. "
                    f"Choose with {self.option} {role}={'NUMBER' if by_number else 'NAME'}."
                )
            if found:
                return found[0]
        return None

    def patterns(self, role: str) -> Iterable[str]:
        return self.dialect.patterns(role)

    def assign(self, role: str, patterns: Iterable[str] | None = None, family: Affixes = NO_FAMILY) -> bool:
        if role not in self.given and role not in self.columns:
            found = self.search(role, self.patterns(role) if patterns is None else patterns, family)
            if found is not None:
                self.columns[role] = found
        return role in self.columns

    def assign_own(self, role: str) -> bool:
        """Assign a role, preferring the column with the p-value's affix, such as low_confidence_EUR."""
        if self.family != NO_FAMILY:
            self.assign(role, SYNONYMS[role], self.family)
        return self.assign(role)
