"""One block of rows on its way to a batch: its cells by role, and what becomes of each row."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.runtime.chunks import Bools, Floats, Ints
from pvw_stream.sumstats.columns.finder import Plan
from pvw_stream.sumstats.columns.plan import is_known_name
from pvw_stream.sumstats.text.cells import LISTED, Cells
from pvw_stream.sumstats.text.headers import header_key
from pvw_stream.sumstats.text.numbers import NumberKind, read_numbers
from pvw_stream.sumstats.text.sources import Source
from pvw_stream.sumstats.text.strings import as_text

BROKEN = "broken"


class Block:
    def __init__(self, cells: Cells, plan: Plan, source: Source) -> None:
        self.cells, self.plan, self.source = cells, plan, source
        self.size = len(cells.lines)
        self.keep = np.ones(self.size, bool)
        self.dropped: Counter[str] = Counter({BROKEN: cells.ragged})
        self.faults = list(cells.faults)  # (line within the block, cause)
        self.refusals: list[tuple[int, str]] = []  # the same, for limits that stop the run
        self._notes: list[tuple[str, Bools | Ints]] = []

    def has(self, role: str) -> bool:
        return role in self.plan.columns

    def column(self, role: str) -> pa.Array:
        return self.cells.columns[self.plan.columns[role]]

    def pick(self, rows: Ints, roles: Iterable[str]) -> dict[str, pa.Array]:
        """Return a few rows' cells as written, for those of `roles` that the file has."""
        wanted = {role: self.plan.columns[role] for role in roles if self.has(role)}
        columns = self.cells.pick(rows, set(wanted.values())) if wanted else {}
        return {role: columns[index] for role, index in wanted.items()}

    def parse(self, column: pa.Array, kind: NumberKind = "statistic") -> tuple[Floats, Bools]:
        return read_numbers(column, kind, self.source.decimal_comma)

    def numbers(self, role: str, kind: NumberKind = "statistic") -> Floats:
        """Return the role's values. A row with other text there is broken."""
        values, unreadable = self.parse(self.column(role), kind)
        self.reject_text(unreadable, role)
        return values

    def shares(self, role: str) -> tuple[Floats, Bools]:
        """Return a role's values as fractions, even if written in percent, and which cells are no number."""
        values, unreadable = self.parse(self.column(role))
        if self.plan.columns[role] in self.plan.in_percent:
            values = values / 100
        if unreadable.any():
            percent, still_unreadable = self.parse(pc.ascii_rtrim(as_text(self.column(role)), "% "))
            values, unreadable = np.where(unreadable, percent / 100, values), still_unreadable
        return values, unreadable

    def reject_text(self, where: Bools, role: str) -> None:
        """Drop as broken the rows with text in place of a number.

        If the text is a column's name, the columns have changed, and the study is refused.
        """
        if not where.any():
            return
        rows = np.flatnonzero(where)[:LISTED]
        for row, cell in zip(rows, self.column(role).take(rows).to_pylist(), strict=True):
            # NS is a name for the sample size, but more often says "not significant".
            if is_known_name(cell) and cell.strip()[0].isalpha() and header_key(cell) != "ns":
                cause = "a second header differs from the first. Give all parts the same columns in one order"
                self.refusals.append((int(self.cells.lines[row]), cause))
        self.reject(where, role, "is not a number")

    def drop(self, reason: str, where: Bools) -> None:
        """Leave rows out under `reason`, unless an earlier reason has already taken them."""
        if where.any():
            self.dropped[reason] += int(np.count_nonzero(where & self.keep))
            self.keep &= ~where

    def reject(self, where: Bools, role: str, cause: str) -> None:
        """Drop rows as broken, quoting the first few cells."""
        if not where.any():
            return
        rows = np.flatnonzero(where & self.keep)[:LISTED]
        name = self.source.header[self.plan.columns[role]]
        for row, cell in zip(rows, self.pick(rows, [role])[role].to_pylist(), strict=True):
            self.faults.append((int(self.cells.lines[row]), f"{name} {cause}: {str(cell)[:40]!r}"))
        self.drop(BROKEN, where)

    def limit(self, sizes: Ints, most: int, what: str) -> None:
        if len(sizes) and sizes.max() > most:
            line = int(self.cells.lines[np.argmax(sizes > most)])
            self.refusals.append((line, f"{what} is longer than the limit of {most:,} characters"))

    def note(self, name: str, rows: Bools | Ints) -> None:
        """Count these rows, if they are kept in the end."""
        self._notes.append((name, rows))

    def notes(self) -> Counter[str]:
        counts: Counter[str] = Counter()
        for name, rows in self._notes:
            counts[name] += int(np.count_nonzero(self.keep[rows]))
        return counts
