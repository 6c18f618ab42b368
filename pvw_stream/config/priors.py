"""The priors of a run, from --prior or --priors, each with a name and its own options."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pvw_stream.config.option_tables import read_option_table
from pvw_stream.config.options import OF_ONE_PRIOR, RUN, declared_options, parse_options
from pvw_stream.config.summary import TableNotes
from pvw_stream.errors import InputError, OptionError
from pvw_stream.option_fields import Keywords
from pvw_stream.quantities import bare_name

MAX_PRIORS = 100
# One prior's option may be called `n` or `prior_n`.
_SPELLINGS = {spelling: name for name in OF_ONE_PRIOR for spelling in (name, name.removeprefix("prior_"))}


@dataclass(frozen=True)
class ListedPrior:
    source: Any  # a path, an Arrow table or a data frame
    name: str = ""
    # From its row of --priors. They overrule those of the command.
    own: Keywords = field(default_factory=dict)
    listed_in: TableNotes | None = None


def _from_table(path: str) -> list[ListedPrior]:
    table = read_option_table(
        path,
        required=("prior",),
        optional=("name", *_SPELLINGS),
        needs="--priors needs a header with the column prior, and optionally name and options",
    )
    priors = []
    for number, row in enumerate(table.rows, start=1):
        cells = {_SPELLINGS[column]: text for column, text in row.items() if column in _SPELLINGS}
        if "prior" not in row:
            raise InputError(f"{table.name}, row {number}: the cell of the column prior is empty.")
        if len(cells) < len(row.keys() & _SPELLINGS.keys()):
            raise InputError(f"{table.name}: one option has two columns, with and without prior_.")
        try:
            own = table.options(cells)
        except OptionError as error:
            raise OptionError(f"{table.name}, row {number}: {error}") from None
        priors.append(ListedPrior(table.path(row["prior"]), row.get("name", ""), own, table.notes))
    return priors


def _with_settings(
    priors: Sequence[ListedPrior], settings: Sequence[tuple[str, str, str]]
) -> list[ListedPrior]:
    """Return the priors with what --for-prior says of each."""
    cells: dict[str, dict[str, list[str]]] = {str(number + 1): {} for number in range(len(priors))}
    for number, name, text in settings:
        if number not in cells:
            raise OptionError(
                f"--for-prior names the prior {number!r}, but takes its number, up to {len(priors)}."
            )
        if name != "name" and name not in _SPELLINGS:
            known = ", ".join(name.removeprefix("prior_").replace("_", "-") for name in OF_ONE_PRIOR)
            raise OptionError(f"--for-prior takes name, {known}; not {name!r}.")
        cells[number].setdefault(_SPELLINGS.get(name, name), []).append(text)
    changed, declared = [], declared_options(*RUN)
    for prior, texts in zip(priors, cells.values(), strict=True):
        called = texts.pop("name", [prior.name])[-1]
        own = {name: values if declared[name].repeatable else values[-1] for name, values in texts.items()}
        changed.append(replace(prior, name=called, own=prior.own | parse_options(own, *RUN)))
    return changed


def _named(priors: Sequence[ListedPrior]) -> list[ListedPrior]:
    """Give each prior without a name that of its file, with its number added where that is taken."""
    taken = [prior.name.casefold() for prior in priors if prior.name]
    for prior in priors:
        if prior.name and taken.count(prior.name.casefold()) > 1:
            raise OptionError(f"Two priors are named {prior.name!r}.")
    named = []
    for number, prior in enumerate(priors, start=1):
        name = prior.name
        if not name:
            name = (
                bare_name(os.fspath(prior.source)) if isinstance(prior.source, str | os.PathLike) else "prior"
            )
            while name.casefold() in taken:
                name += f"_{number}"
            taken.append(name.casefold())
        named.append(replace(prior, name=name))
    return named


def list_priors(
    prior: Any, table: str | None, settings: Sequence[tuple[str, str, str]] = ()
) -> list[ListedPrior]:
    """Return the named priors of a run. `prior` is None, one study, a list, or studies by name."""
    if table and prior is not None:
        raise OptionError("Give either --prior or --priors, not both.")
    if table:
        priors = _from_table(table)
    elif isinstance(prior, Mapping):
        priors = [ListedPrior(source, str(name)) for name, source in prior.items()]
    elif isinstance(prior, list | tuple):
        priors = [ListedPrior(source) for source in prior]
    else:
        priors = [] if prior is None else [ListedPrior(prior)]
    if len(priors) > MAX_PRIORS:
        raise OptionError(f"There are {len(priors):,} priors, and the limit is {MAX_PRIORS}.")
    return _named(_with_settings(priors, settings))
