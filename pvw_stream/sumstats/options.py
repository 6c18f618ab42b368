"""What a user can say about how a study is read."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from pvw_stream.errors import OptionError
from pvw_stream.genome.chromosomes import HUMAN_AUTOSOMES
from pvw_stream.option_fields import (
    POSITIVE,
    SHARE,
    Keywords,
    Option,
    each,
    flag,
    from_keywords,
    items_of,
    number,
    option,
    options_in,
    or_auto,
    text,
    to_keywords,
)

Role = Literal["current", "prior", "replication"]
CALLED = {"current": "the current study", "prior": "the prior", "replication": "the replication study"}
_FOR_EVERY_STUDY = ("autosomes",)  # all other options without a twin are for the current study alone


def _columns(value: Any, option: str) -> dict[str, str]:
    if isinstance(value, Mapping):
        return dict(value)
    pairs = [str(item).partition("=") for item in items_of(value)]
    if not all(role and equals for role, equals, _ in pairs):
        raise OptionError(f"{option} takes ROLE=NAME, such as p=PVAL.")
    return {role.strip(): name for role, _, name in pairs}


def _condition(value: Any, option: str) -> str:
    name, equals, _ = str(value).partition("=")
    if not (name.strip() and equals) or name.endswith(("<", ">", "!")):
        raise OptionError(f"{option} takes COLUMN=VALUE, such as trait=LDL, not {value!r}.")
    return str(value)


def _conditions(value: Any, option: str) -> Any:
    if isinstance(value, Mapping):
        value = [f"{name}={item}" for name, items in value.items() for item in items_of(items)]
    return each(_condition)(value, option)


@dataclass(frozen=True)
class ReadOptions:
    """How one study is read. In the help of a twinned option, {study} stands for the one that it is for."""

    format: str | None = option("NAME", text, "Dialect of {study}, where it is not recognised.", twinned=True)
    column: Mapping[str, str] = option(
        "ROLE=NAME",
        _columns,
        "Take a column of {study} for a role, as in p=PVAL.",
        repeatable=True,
        unset=dict,
        twinned=True,
    )
    n: float | None = option(
        "N",
        POSITIVE,
        "Sample size of {study} (the effective size for cases and controls).",
        twinned=True,
        everyday=True,
    )
    keep_column: tuple[str, ...] = option(
        "NAME", each(text), "Keep a column of the current study in the result.", repeatable=True, unset=tuple
    )
    min_maf: float | None = option(
        "X",
        number("a number from 0 to 0.5", lambda x: 0 <= x <= 0.5),
        "Leave out rows of {study} with a rarer minor allele.",
        twinned=True,
        everyday=True,
    )
    min_info: float | None = option(
        "X", SHARE, "Leave out rows of {study} with a lower imputation quality.", twinned=True, everyday=True
    )
    where: tuple[str, ...] = option(
        "COLUMN=VALUE",
        _conditions,
        "Keep only such rows of {study}.",
        repeatable=True,
        unset=tuple,
        twinned=True,
    )
    inflation: float | None = option(
        "X",
        or_auto(number("a number, 1 or more, or auto", lambda x: x >= 1)),
        "Divide the χ² of the current study by this; or auto, for its intercept on --ld-scores.",
    )
    autosomes: int = option(
        "N",
        number("a whole number from 1 to 999", lambda x: 1 <= x <= 999, int),
        "Autosomes of the species. The next four numbers are PLINK's X, Y, XY and MT.",
        HUMAN_AUTOSOMES,
    )
    role: Role = "current"

    @classmethod
    def of_role(cls, role: Role, keywords: Keywords) -> "ReadOptions":
        """Return the options of the study with this role, from those of a whole command."""
        own = {name: keywords.get(keyword) for name, keyword in _keywords_of(role).items()}
        shared = {name: keywords.get(name) for name in _FOR_EVERY_STUDY}
        return from_keywords(cls, own | shared, role=role)

    def to_keywords(self) -> Keywords:
        """Return the study's own options, under the names that a command has for them."""
        values = to_keywords(self)
        return {keyword: values[name] for name, keyword in _keywords_of(self.role).items()}

    def flag(self, name: str) -> str:
        """Return the option to name in a message about this study, such as `--n` or `--prior-n`."""
        return flag_for(self.role, name)


def _keywords_of(role: Role) -> dict[str, str]:
    """Return a command's name for each option that is a study's own, by its field in `ReadOptions`."""
    if role == "current":
        return {declared.name: declared.name for declared in options_in(ReadOptions)}
    return {each.name: f"{role}_{each.name}" for each in options_in(ReadOptions) if each.twinned}


def flag_for(role: Role, name: str) -> str:
    """Return the flag that sets an option of reading, "chain" or "match" for the study with this role."""
    if role == "replication" and name in ("chain", "match"):
        return flag(f"replication_{name}")
    return flag(_keywords_of(role).get(name, name))


def options_of_role(role: Role, group: str) -> list[Option]:
    """Return the options for reading the study with this role, as a command declares them."""
    keywords = _keywords_of(role)
    return [
        replace(
            declared,
            name=keywords[declared.name],
            help=declared.help.format(study=CALLED[role]),
            everyday=declared.everyday and role == "current",
        )
        for declared in options_in(ReadOptions, group)
        if declared.name in keywords
    ]
