"""Read a manifest: one row per study, with its files and options."""

import difflib
import os
import re
import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pvw_stream.batching.overview import OVERVIEW
from pvw_stream.errors import InputError, OptionError, log
from pvw_stream.option_fields import Keywords
from pvw_stream.options import RUN, declared_options, parse_options
from pvw_stream.steps.request import ABOUT_THE_PRIOR
from pvw_stream.sumstats.chromosomes import parse_range
from pvw_stream.sumstats.text.table import open_table
from pvw_stream.weights.registry import scheme_named

MAX_ROWS = 100_000
_REQUIRED = ("name", "current")
_EMPTY = ("", "na", "#na", "n/a", "nan", ".", "null", "none", "-")
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+([eE][-+]?\d+)?")
_GROUPED_OR_DECIMAL = re.compile(r"\d{1,3}[.,]\d{3}")


@dataclass
class Row:
    name: str
    current: str = ""
    prior: str | None = None
    given: Keywords = field(default_factory=dict)
    family: int = 1  # how many studies share its level
    error: str | None = None  # why the row cannot run


def is_safe(name: str) -> bool:
    unsafe = name.startswith(".") or "/" in name or "\\" in name or not name.isprintable()
    return not unsafe and 0 < len(name.encode()) <= 200 and name.lower() != OVERVIEW


def _beside(base: Path, path: str) -> str:
    return os.path.abspath(base / os.path.expanduser(path))


def _cell(name: str, text: str, base: Path, decimal_comma: bool) -> Any:
    option = declared_options(*RUN)[name]
    if option.metavar == "N" and _GROUPED_OR_DECIMAL.fullmatch(text):
        raise OptionError(f"The cell {text!r} of column {name} may be thousands or a decimal. Use digits.")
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


def _applicable(common: Keywords, own: Keywords, has_prior: bool) -> Keywords:
    """The options of the whole batch, without those that a row's own cells rule out."""
    ruled_out = set() if has_prior else set(ABOUT_THE_PRIOR)
    if own.keys() & {"alpha", "threshold"}:
        ruled_out |= {"alpha", "threshold"}
    if "method" in own:
        ruled_out |= declared_options("Weights").keys() - scheme_named(own["method"]).option_names()
    return {name: value for name, value in common.items() if name not in ruled_out}


def _row(cells: dict[str, str], base: Path, decimal_comma: bool, common: Keywords) -> Row:
    row = Row(cells.pop("name", ""))
    try:
        if not is_safe(row.name):
            raise OptionError(
                f"The name {row.name!r} cannot be a folder in the batch: it must have 1 to 200 characters, "
                f"no slash, no leading dot, and not be {OVERVIEW}."
            )
        if "current" not in cells:
            raise OptionError("The row names no current study.")
        row.current = _beside(base, cells.pop("current"))
        row.prior = _beside(base, cells.pop("prior")) if "prior" in cells else None
        own = parse_options(
            {name: _cell(name, text, base, decimal_comma) for name, text in cells.items()}, *RUN
        )
        row.given = _applicable(common, own, row.prior is not None) | own
    except OptionError as error:
        row.error = str(error)
    return row


def read_manifest(manifest: Any, common: Keywords) -> list[Row]:
    """The rows, each with `common` options under its own. A fault in a row is kept as its `error`."""
    table = open_table(manifest, known=_REQUIRED)
    header = [re.sub(r"[\s_-]+", "_", name.lower().strip("#- ")) for name in table.header or []]
    if not set(_REQUIRED) <= set(header):
        raise InputError(f"{table.name}: a manifest needs a header with the columns name, current and prior.")
    known = [*_REQUIRED, "prior", *declared_options(*RUN)]
    for name in filter(None, header):
        if header.count(name) > 1:
            raise InputError(f"{table.name}: the column {name!r} appears twice.")
        if name not in known:
            if close := difflib.get_close_matches(name, known, n=1, cutoff=0.75):
                raise InputError(
                    f"{table.name}: the column {name!r} is not an option. Did you mean {close[0]!r}?"
                )
            log.warning(f"{table.name}: the column {name!r} is not an option of `pvw run`, and is ignored.")
    header = [name if name in known else "" for name in header]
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
                and (
                    text.lower() not in _EMPTY
                    or name == "name"
                    or (name, text.lower()) == ("windows", "none")
                )
            }
            rows += [_row(cells, base, table.decimal_comma, common)] if cells else []
    for notice in table.notices:
        log.info(f"{table.name}: {notice}")
    if not rows:
        raise InputError(f"{table.name} lists no study.")
    seen: set[str] = set()
    for row in rows:
        if row.name and row.name.casefold() in seen:  # some file systems ignore case
            raise InputError(f"{table.name}: two rows are named {row.name!r}.")
        seen.add(row.name.casefold())
    return rows
