"""Declare an option once, as a field of a frozen dataclass, for the command line, Python and manifests."""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cache
from typing import Any, TypeVar

from pvw_stream.errors import OptionError
from pvw_stream.quantities import parse_bases

T = TypeVar("T")

Keywords = dict[str, Any]  # options by name, as keyword arguments and summary.json have them
Parser = Callable[[Any, str], Any]  # takes the value, and the flag to name in an error
Parts = tuple[str, ...]  # of a result, as pipeline/parts.py names them


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def number(expected: str, valid: Callable[[float], bool], kind: type = float) -> Parser:
    def parse(value: Any, option: str) -> Any:
        try:
            found = float(value)
        except (TypeError, ValueError):
            found = math.nan
        if not (math.isfinite(found) and valid(found) and kind(found) == found):
            raise OptionError(f"{option} must be {expected}, not {value!r}.")
        return kind(found)

    return parse


POSITIVE = number("a number above 0", lambda x: x > 0)
NOT_NEGATIVE = number("a number, 0 or more", lambda x: x >= 0)
PROBABILITY = number("a number between 0 and 1", lambda x: 0 < x < 1)
SHARE = number("a number from 0 to 1", lambda x: 0 <= x <= 1)
CORRELATION = number("a number between -1 and 1", lambda x: -1 < x < 1)
COUNT = number("a whole number, 1 or more", lambda x: 1 <= x < 2**63, int)
WHOLE = number("a whole number, 0 or more", lambda x: x >= 0, int)


AUTO = "auto"


def or_auto(parse: Parser) -> Parser:
    """Return a parser that also takes the word auto, for a value that is to be estimated."""
    return lambda value, option: AUTO if str(value).strip().lower() == AUTO else parse(value, option)


def text(value: Any, _: str) -> str:
    return str(value)


def file(value: Any, option: str) -> str:
    if not isinstance(value, str | os.PathLike) or not os.path.isfile(value):
        raise OptionError(f"{option}: there is no file {value}.")
    return os.path.abspath(str(value))


def switch(value: Any, option: str) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "yes", "1", "false", "no", "0"):
        raise OptionError(f"{option} must be true or false, not {value!r}.")
    return word in ("true", "yes", "1")


def items_of(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def each(parse: Parser) -> Parser:
    return lambda value, option: tuple(dict.fromkeys(parse(item, option) for item in items_of(value)))


def setting(example: str) -> Parser:
    """Return a parser of WHOSE:OPTION=VALUE, which gives the three texts."""

    def parse(value: Any, option: str) -> tuple[str, str, str]:
        found = re.fullmatch(r"(.+?):([\w-]+)=(.*)", str(value), re.DOTALL)
        if not found:
            raise OptionError(f"{option} takes a setting such as {example}, not {value!r}.")
        return found[1], found[2].lower().replace("-", "_"), found[3]

    return parse


def length(value: Any, option: str) -> int:
    bases = parse_bases(value, option)
    if bases < 1:
        raise OptionError(f"{option} must be at least one base, not {value!r}.")
    return bases


class EachPrior(tuple[Any, ...]):
    """The values of an option that was given once for each prior, in their order."""


@dataclass(frozen=True)
class Option:
    """An option and its traits. Whatever treats options by their kind asks these, and keeps no list."""

    metavar: str  # empty for a switch; a|b for a choice
    parser: Parser | None  # None for a choice
    help: str
    default: Any = None  # as a user would write it
    repeatable: bool = False
    group: str = ""  # its heading in --help, which also says which commands take it
    name: str = ""
    everyday: bool = False  # an ordinary analysis needs it, so --help shows it and not only --help-all
    per_prior: bool = False  # it may be given once for all priors, or once for each
    twinned: bool = False  # each other study has its own, such as --prior-n
    files: Callable[[str], Sequence[str]] | None = None  # for a path: every file that is read for it
    none: Any = None  # the value of the word none, if it takes that
    # The parts that it makes stale, where those are not its group's. They may depend on the other options.
    stale: Parts | Callable[[Keywords], Parts] | None = None
    needs: str = ""  # the option without which it is refused
    belongs_to: str = ""  # the same for a file that it describes. It is forgotten when another is given
    column_of: str = ""  # the same for a file whose column it names. Without that, it is the current study's
    lasting: bool = False  # it describes the data, and so outlasts a change of method, as every file does

    def takes_as_none(self, value: Any) -> bool:
        return self.none is not None and isinstance(value, str) and value.strip().lower() == "none"

    def parse(self, value: Any) -> Any:
        if self.per_prior and isinstance(value, list | tuple):
            values = EachPrior(map(self.parse, value))
            return values[0] if len(values) == 1 else values
        if self.takes_as_none(value):
            return self.none
        if self.parser:
            return self.parser(value, flag(self.name))
        choices = self.metavar.split("|")
        word = str(value).lower().replace("_", "-")
        if word not in choices:
            raise OptionError(f"{flag(self.name)} must be one of {', '.join(choices)}, not {value!r}.")
        return word

    def files_for(self, value: Any) -> list[str]:
        """Return the files that a parsed value stands for. Parsers make every path absolute."""
        if not (self.files and value):
            return []
        return [found for item in items_of(value) if os.path.isabs(item) for found in self.files(item)]


def option(
    metavar: str,
    parser: Parser | None,
    help: str,
    default: Any = None,
    *,
    unset: Callable[[], Any] | None = None,
    **traits: Any,
) -> Any:
    """Return a dataclass field that is also an option of the same name, with some `traits` of `Option`.

    When the option is not given, the field holds its `default`, or what `unset` makes (`tuple`, `dict`).
    """
    declared = Option(metavar, parser, help, default, **traits)
    if unset:
        return field(default_factory=unset, metadata={"option": declared})
    return field(default=None if default is None else declared.parse(default), metadata={"option": declared})


def path_option(help: str, parser: Parser = file, metavar: str = "FILE", **traits: Any) -> Any:
    """Return the field of an option that takes a path. Unless its `traits` differ, that is a file or none."""
    usual: Keywords = {"files": lambda path: [path], "none": ""}
    return option(metavar, parser, help, **usual | traits)


def nothing() -> None:
    """Return None. As an option's `unset`, it lets a step tell whether the option was given."""


@cache  # a look-up in a folder reads the options of hundreds of results
def _options_of(kind: type, group: str) -> tuple[Option, ...]:
    declared = {each.name: each.metadata["option"] for each in fields(kind) if "option" in each.metadata}
    return tuple(replace(found, name=name, group=found.group or group) for name, found in declared.items())


def options_in(record: Any, group: str = "") -> list[Option]:
    """Return the options that a dataclass declares. Those that name no group get `group`."""
    return list(_options_of(record if isinstance(record, type) else type(record), group))


def from_keywords(kind: type[T], keywords: Mapping[str, Any], **others: Any) -> T:
    """Make a record from the options that it declares. One that is absent or None takes its default."""
    values = {}
    for declared in options_in(kind):
        value = keywords.get(declared.name)
        if value is not None:
            values[declared.name] = tuple(value) if isinstance(value, list) else value
    return kind(**values, **others)


def to_keywords(record: Any) -> Keywords:
    """Return the options of a record, with None for those that are empty."""
    values = {declared.name: getattr(record, declared.name) for declared in options_in(record)}
    return {name: None if value in ((), {}) else value for name, value in values.items()}
