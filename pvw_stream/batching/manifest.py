"""Read a manifest: one row per study, with its files and options."""

from dataclasses import dataclass, field, replace
from typing import Any

from pvw_stream.batching.overview import OVERVIEW
from pvw_stream.config.option_tables import OptionTable, read_option_table
from pvw_stream.config.options import RUN, declared_options
from pvw_stream.config.replication import StudyInMemory
from pvw_stream.config.request import ABOUT_THE_PRIOR, Request, request_run
from pvw_stream.config.testing import overruled_levels
from pvw_stream.errors import InputError, OptionError
from pvw_stream.option_fields import Keywords
from pvw_stream.weights.registry import scheme_named
from pvw_stream.wording.inputs import table_messages
from pvw_stream.wording.message import say


@dataclass
class Row:
    name: str
    current: str = ""
    prior: str | None = None
    given: Keywords = field(default_factory=dict)
    family: int = 1  # how many studies share its level
    error: str | None = None  # why the row cannot run

    def request(self) -> Request:
        """Return the row's request, with its share of the level where several studies divide it."""
        request = request_run(self.given, self.prior)
        testing = request.options.testing
        threshold = testing.threshold and testing.threshold / self.family
        divided = replace(testing, alpha=testing.alpha / self.family, threshold=threshold)
        return replace(request, options=replace(request.options, testing=divided))


def is_safe(name: str) -> bool:
    unsafe = name.startswith(".") or "/" in name or "\\" in name or not name.isprintable()
    return not unsafe and 0 < len(name.encode()) <= 200 and name.lower() != OVERVIEW


def _applicable(common: Keywords, own: Keywords, has_prior: bool) -> Keywords:
    """Return the options of the whole batch, without those that a row's own cells rule out."""
    ruled_out = {"priors"} if has_prior else set()
    if not (has_prior or (common | own).get("priors")):
        ruled_out |= set(ABOUT_THE_PRIOR)
    for name, declared in declared_options(*RUN).items():
        file = declared.needs or declared.belongs_to
        if file and not (common | own).get(file):
            ruled_out.add(name)
        if common.get(declared.column_of) and own.get(declared.column_of) == "":  # a column of that file
            ruled_out.add(name)
    ruled_out |= overruled_levels(own)
    if "method" in own:
        ruled_out |= declared_options("Weights").keys() - scheme_named(own["method"]).option_names()
    return {name: value for name, value in common.items() if name not in ruled_out}


def _row(cells: dict[str, str], table: OptionTable, common: Keywords) -> Row:
    row = Row(cells.pop("name", ""))
    try:
        if not is_safe(row.name):
            raise OptionError(
                f"The name {row.name!r} cannot be a folder in the batch: it must have 1 to 200 characters, "
                f"no slash, no leading dot, and not be {OVERVIEW}."
            )
        if "current" not in cells:
            raise OptionError("The row names no current study.")
        row.current = table.path(cells.pop("current"))
        row.prior = table.path(cells.pop("prior")) if "prior" in cells else None
        own = table.options(cells)
        row.given = _applicable(common, own, row.prior is not None) | own
    except OptionError as error:
        row.error = str(error)
    return row


def read_manifest(manifest: Any, common: Keywords) -> list[Row]:
    """Return the rows, each with `common` options under its own. A fault in a row is kept as its `error`."""
    if isinstance(common.get("replication"), StudyInMemory) or common.get("replication") == "-":
        raise OptionError("In a batch, --replication must be a file, as each row reads it.")
    table = read_option_table(
        manifest,
        required=("name", "current"),
        optional=("prior", *declared_options(*RUN)),
        needs="a manifest needs a header with the columns name, current and prior",
    )
    say(*table_messages(table.notes, "`pvw run`"))
    rows = [_row(cells, table, common) for cells in table.rows]
    seen: set[str] = set()
    for row in rows:
        if row.name and row.name.casefold() in seen:  # some file systems ignore case
            raise InputError(f"{table.name}: two rows are named {row.name!r}.")
        seen.add(row.name.casefold())
    return rows
