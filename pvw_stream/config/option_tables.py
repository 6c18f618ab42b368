"""Tables with a study in each row and options in its cells: a batch's manifest, and --priors."""

import difflib
import os
import re
import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pvw_stream.config.options import RUN, declared_options, parse_options
from pvw_stream.config.summary import TableNotes
from pvw_stream.errors import InputError, OptionError
from pvw_stream.genome.chromosomes import parse_range
from pvw_stream.option_fields import Keywords
from pvw_stream.sumstats.text.table import open_table

MAX_ROWS = 100_000
_EMPTY = ("", "na", "#na", "n/a", "nan", ".", "null", "none", "-")
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+([eE][-+]?\d+)?")
_GROUPED_OR_DECIMAL = re.compile(r"\d{1,3}[.,]\d{3}")


@dataclass(frozen=True)
class OptionTable:
    notes: TableNotes
    rows: list[dict[str, str]]  # the cells that are not empty, by column
    base: Path  # what paths are relative to
    decimal_comma: bool

    @property
    def name(self) -> str:
        return self.notes.name

    def path(self, text: str) -> str:
        return os.path.abspath(self.base / os.path.expanduser(text))

    def options(self, cells: Mapping[str, str]) -> Keywords:
        """Parse cells whose columns are options of `pvw run`."""
        return parse_options({name: self._value(name, text) for name, text in cells.items()}, *RUN)

    def _value(self, name: str, text: str) -> Any:
        option = declared_options(*RUN)[name]
        if option.takes_as_none(text):
            return text
        if option.repeatable and text.lower() == "none":
            return []
        if option.metavar == "N" and _GROUPED_OR_DECIMAL.fullmatch(text):
            raise OptionError(
                f"The cell {text!r} of column {name} may be thousands or a decimal. Use digits."
            )
        if self.decimal_comma and name != "windows" and _DECIMAL_COMMA.fullmatch(text):
            text = text.replace(",", ".")
        items = [text]
        if option.repeatable and not os.path.exists(self.path(text)):
            try:
                items = shlex.split(text.replace("\\", "\\\\"))
            except ValueError:
                raise OptionError(f"The cell {text!r} of column {name} has an unclosed quote.") from None
        if option.files or option.metavar == "DIR":
            takes_ranges = "RANGE" in option.metavar
            items = [item if takes_ranges and parse_range(item) else self.path(item) for item in items]
        return items if option.repeatable else items[0]


def _is_filled(column: str, text: str) -> bool:
    option = declared_options(*RUN).get(column)
    drops = option and (option.takes_as_none(text) or (option.repeatable and text.lower() == "none"))
    return text.lower() not in _EMPTY or column == "name" or bool(drops)


def _known_columns(name: str, header: list[str], known: Collection[str]) -> list[str]:
    """Return the header, with "" for each column to ignore."""
    for column in filter(None, header):
        if header.count(column) > 1:
            raise InputError(f"{name}: the column {column!r} appears twice.")
        close = difflib.get_close_matches(column, known, n=1, cutoff=0.75)
        if close and column not in known:
            raise InputError(f"{name}: the column {column!r} is not an option. Did you mean {close[0]!r}?")
    return [column if column in known else "" for column in header]


def read_option_table(
    source: Any, *, required: Sequence[str], optional: Collection[str], needs: str
) -> OptionTable:
    """Read a table that has the `required` columns, and any of the `optional` ones.

    `needs` is the refusal of any other header.
    """
    table = open_table(source, known=required)
    header = [re.sub(r"[\s_-]+", "_", name.lower().strip("#- ")) for name in table.header or []]
    if not set(required) <= set(header):
        raise InputError(f"{table.name}: {needs}.")
    known = [*required, *optional]
    ignored = [column for column in header if column and column not in known]
    header = _known_columns(table.name, header, known)
    rows: list[dict[str, str]] = []
    for batch in table.batches():
        if len(rows) + len(batch) > MAX_ROWS:
            raise InputError(f"{table.name}: more than the limit of {MAX_ROWS:,} rows.")
        for values in zip(*(column.to_pylist() for column in batch.columns), strict=True):
            pairs = zip(header, values, strict=True)
            cells = {name: text for name, text in pairs if name and text and _is_filled(name, text)}
            if cells:
                rows.append(cells)
    if not rows:
        raise InputError(f"{table.name} lists no study.")
    base = Path(source).absolute().parent if isinstance(source, str | os.PathLike) else Path.cwd()
    return OptionTable(TableNotes(table.name, ignored, table.notices), rows, base, table.decimal_comma)
