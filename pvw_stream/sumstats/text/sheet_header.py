"""The header of a table on a sheet, which may take several rows and have merged cells."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from pvw_stream.sumstats.text.headers import INTERVAL, header_key, parts_of_name
from pvw_stream.sumstats.text.layout import Recogniser
from pvw_stream.sumstats.text.xlsx import SheetRow

_NUMBER = re.compile(r"[-+]?[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?")
_RSID = re.compile("rs[0-9]+")
_UNIT = re.compile(r"(?i)[(\[]?(%|[km]b|se|[0-9]+ ?% ?ci)[)\]]?")  # those that change what a name means
_MAX_LEVELS = 4
# Under such a heading, a column called Cases does not count the study's cases.
_PEOPLE, _NOT_PEOPLE = r"(?i)case|control|ctrl", r"(?i)af\b|fre?q|allele|carrier|genotype|%"


class Merged(NamedTuple):
    """A range of merged cells, with its last row and column."""

    top: int
    bottom: int
    left: int
    right: int

    @property
    def columns(self) -> range:
        return range(self.left, self.right + 1)


@dataclass(frozen=True)
class SheetHeader:
    top: int  # its first row
    bottom: int  # its last row
    names: dict[int, str]  # by column


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def holds_data(cells: dict[int, str]) -> bool:
    return any(is_number(text) or _RSID.fullmatch(text) for text in cells.values())


def known_names(cells: dict[int, str], known: Recogniser) -> int:
    """Count the known names in a row, unless it looks like a row of data."""
    names = sum(known(text) for text in cells.values() if not is_number(text))
    numbers = sum(map(is_number, cells.values()))
    return 0 if numbers > names or any(map(_RSID.fullmatch, cells.values())) else names


def _names_under(name: str, count: int) -> list[str]:
    """Return the names of `count` columns under one cell, such as `Beta (SE)`, `EA/OA` or `95% CI`."""
    if count == 2 and header_key(name) in ("allele", "alleles"):
        return ["A1", "A2"]
    parts = parts_of_name(name)
    if len(parts) == count - 1 and re.search(INTERVAL, parts[-1]):
        parts[-1:] = [f"{parts[-1]} lower", f"{parts[-1]} upper"]
    return parts if len(parts) == count else [name]


class _Top:
    """The first rows of a sheet, and their merged ranges."""

    def __init__(self, rows: list[SheetRow], merged: list[Merged], known: Recogniser) -> None:
        self.rows = {row.number: dict(row.cells) for row in rows}
        for each in merged:
            # Text that was there before the cells were merged may remain, though nobody sees it.
            for number in self.rows.keys() & range(each.top, min(each.bottom, each.top + _MAX_LEVELS) + 1):
                cells = self.rows[number]
                for column in [column for column in cells if column in each.columns]:
                    if (number, column) != (each.top, each.left):
                        del cells[column]
        self.merged = {(each.top, each.left): each for each in merged}
        self.known = known

    def ranges(self, number: int) -> list[Merged]:
        """Return the range of each cell with text that starts in a row. Most are one cell."""
        return [
            self.merged.get((number, column), Merged(number, number, column, column))
            for column in self.rows.get(number, ())
        ]

    def best_row(self) -> int | None:
        """Return the row with most known names. One name is enough only in the first row of several cells."""
        scores = {number: known_names(cells, self.known) for number, cells in self.rows.items()}
        best = max(scores, key=lambda number: scores[number], default=None)
        if best is None or scores[best] > 1:
            return best
        first = next((number for number, cells in self.rows.items() if len(cells) > 1), None)
        return first if first is not None and scores[first] else None

    def heads(self, upper: int, lower: int) -> bool:
        """Return whether two rows are levels of one header: a cell of the upper spans names in the lower."""
        above, below = self.rows.get(upper), self.rows.get(lower)
        if not above or not below or holds_data(above) or holds_data(below):
            return False
        if len(above) == 1 and min(above) <= min(below):  # a title
            return False
        return any(
            each.bottom >= lower or sum(column in each.columns for column in below) > 1
            for each in self.ranges(upper)
        )

    def levels(self, row: int) -> tuple[int, int]:
        """Return the first and last row of the header that `row` is part of."""
        top = bottom = row
        while bottom - top < _MAX_LEVELS and self.heads(top - 1, top):
            top -= 1
        while bottom - top < _MAX_LEVELS and self.heads(bottom, bottom + 1):
            bottom += 1
        return top, bottom

    def names(self, top: int, bottom: int) -> dict[int, str]:
        """Return each column's name: the lowest text above it, with its headings where they are needed."""
        filled = {column for number, cells in self.rows.items() if number > bottom for column in cells}
        names: dict[int, str] = {}
        headings: dict[int, list[str]] = {}
        for number in range(bottom, top - 1, -1):
            for each in self.ranges(number):
                text = self.rows[number][each.left]
                named = [column for column in names if column in each.columns]
                for column in named:
                    headings.setdefault(column, []).insert(0, text)
                if not named:
                    columns = sorted(column for column in filled if column in each.columns) or [each.left]
                    parts = _names_under(text, len(columns)) if len(columns) > 1 else [text]
                    names.update(zip(columns, parts, strict=False))
        # Where a name repeats, its heading tells it apart, and goes before all the names under it.
        uses = Counter(map(header_key, names.values()))
        needed = {its[0] for column, its in headings.items() if uses[header_key(names[column])] > 1}
        for column, (*outer, inner) in headings.items():
            joined = self._joined_name(inner, names[column])
            if headings[column][0] in needed:
                names[column] = " ".join([*outer, joined or f"{inner} {names[column]}"])
            elif joined:
                names[column] = joined
        return names

    def _joined_name(self, heading: str, name: str) -> str | None:
        """Return one name for two levels that need each other, as `N` over `Cases` or `P` over `Men`."""
        if self.known(heading) and header_key(name) in ("estimate", "est", "value"):
            return heading
        for joined in (f"{heading} {name}", f"{name} {heading}", f"{name} {heading.removesuffix('s')}"):
            if self.known(joined):
                return joined
        if re.match(_PEOPLE, name) and re.search(_NOT_PEOPLE, heading):
            return f"{heading} {name}"
        is_of_a_role = self.known(heading) and not self.known(name) and len(parts_of_name(name)) == 1
        return f"{heading} {name}" if is_of_a_role else None


def find_header(rows: list[SheetRow], merged: list[Merged], known: Recogniser) -> SheetHeader | None:
    """Return the header among a sheet's first `rows`, or None if no row has the `known` names for one."""
    sheet = _Top(rows, merged, known)
    row = sheet.best_row()
    if row is None:
        return None
    top, bottom = sheet.levels(row)
    names, below = sheet.names(top, bottom), sheet.rows.get(bottom + 1, {})
    # A row such as `(kb)` and `(95% CI)` completes the names above it.
    units = {column: text for column, text in below.items() if column in names and _UNIT.fullmatch(text)}
    if units and all(column in units or text.startswith("(") for column, text in below.items()):
        names |= {column: f"{names[column]} {text}" for column, text in units.items()}
        bottom += 1
    return SheetHeader(top, bottom, names)
