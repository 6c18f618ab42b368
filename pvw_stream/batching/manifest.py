"""Read a manifest: one row per study, with its files and options."""

import os
import re
import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pvw_stream.batching.overview import OVERVIEW
from pvw_stream.errors import InputError, OptionError
from pvw_stream.options import OPTIONS, RUN, Settings, parse_options
from pvw_stream.sumstats.names import parse_range
from pvw_stream.sumstats.table import open_table

MAX_ROWS = 100_000
_REQUIRED = ("name", "current")
_EMPTY = ("", "na", "#na", "n/a", "nan", ".", "null", "none")
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+([eE][-+]?\d+)?")
_REPLACE_EACH_OTHER = ("alpha", "threshold")


@dataclass
class Row:
    name: str
    current: str = ""
    prior: str | None = None
    given: Settings = field(default_factory=dict)
    error: str | None = None  # why the row cannot run


def _check_name(name: str) -> None:
    unsafe = name.startswith(".") or "/" in name or "\\" in name or not name.isprintable()
    if unsafe or not 0 < len(name.encode()) <= 200 or name.lower() == OVERVIEW:
        raise OptionError(
            f"The name {name!r} cannot be a folder in the batch: it must have 1 to 200 characters, no slash, "
            f"no leading dot, and not be {OVERVIEW}."
        )


def _beside(base: Path, path: str) -> str:
    return os.path.abspath(base / os.path.expanduser(path))


def _cell(name: str, text: str, base: Path, decimal_comma: bool) -> Any:
    option = OPTIONS[name]
    if decimal_comma and name != "windows" and _DECIMAL_COMMA.fullmatch(text):
        text = text.replace(",", ".")
    items = [text]
    if option.repeatable and not os.path.exists(_beside(base, text)):
        try:
            items = shlex.split(text.replace("\\", "\\\\"))
        except ValueError:
            raise OptionError(f"The cell {text!r} of column {name} has an unclosed quote.") from None
    if "FILE" in option.metavar or option.metavar == "DIR":
        items = [item if name == "exclude" and parse_range(item) else _beside(base, item) for item in items]
    return items if option.repeatable else items[0]


def _row(cells: dict[str, str], base: Path, decimal_comma: bool, common: Settings) -> Row:
    row = Row(cells.pop("name", ""))
    try:
        _check_name(row.name)
        if "current" not in cells:
            raise OptionError("The row names no current study.")
        row.current = _beside(base, cells.pop("current"))
        row.prior = _beside(base, cells.pop("prior")) if "prior" in cells else None
        own = parse_options(
            {name: _cell(name, text, base, decimal_comma) for name, text in cells.items()}, *RUN
        )
        replaced = _REPLACE_EACH_OTHER if own.keys() & set(_REPLACE_EACH_OTHER) else ()
        row.given = {name: value for name, value in common.items() if name not in replaced} | own
    except OptionError as error:
        row.error = str(error)
    return row


def read_manifest(manifest: Any, common: Settings) -> list[Row]:
    """The rows, each with `common` options under its own. A fault in a row is kept as its `error`."""
    table = open_table(manifest, known=_REQUIRED)
    header = [re.sub(r"[\s_-]+", "_", name.lower().strip("#- ")) for name in table.header or []]
    if not set(_REQUIRED) <= set(header):
        raise InputError(f"{table.name}: a manifest needs a header with the columns name, current and prior.")
    for name in filter(None, header):
        if name not in (*_REQUIRED, "prior", *OPTIONS) or header.count(name) > 1:
            problem = "appears twice" if header.count(name) > 1 else "is not an option of `pvw run`"
            raise InputError(f"{table.name}: the column {name!r} {problem}.")
    base = Path(manifest).absolute().parent if isinstance(manifest, str | os.PathLike) else Path.cwd()
    rows: list[Row] = []
    for batch in table.batches():
        if len(rows) + len(batch) > MAX_ROWS:
            raise InputError(f"{table.name}: more than the limit of {MAX_ROWS:,} rows.")
        for values in zip(*(column.to_pylist() for column in batch.columns), strict=True):
            cells = {
                name: text
                for name, text in zip(header, values, strict=True)
                if name
                and text
                and (text.lower() not in _EMPTY or name == "name" or (name, text) == ("windows", "none"))
            }
            rows += [_row(cells, base, table.decimal_comma, common)] if cells else []
    if not rows:
        raise InputError(f"{table.name} lists no study.")
    seen: set[str] = set()
    for row in rows:
        if row.name and row.name.casefold() in seen:  # some file systems ignore case
            raise InputError(f"{table.name}: two rows are named {row.name!r}.")
        seen.add(row.name.casefold())
    return rows
