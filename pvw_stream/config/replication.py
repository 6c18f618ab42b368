"""The options of the replication study. Each is the prior's, with another prefix."""

import os
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from pvw_stream.option_fields import (
    Keywords,
    Option,
    from_keywords,
    option,
    options_in,
    path_option,
    to_keywords,
)
from pvw_stream.paths import study_inputs
from pvw_stream.sumstats.options import ReadOptions, options_of_role

GROUP = "Replication"


class StudyInMemory(str):
    """Stands among the options, where a path would, for an Arrow table or a data frame."""

    table: Any


def _study(value: Any, _: str) -> str:
    """Return the full path of a file, folder or pattern. Whether it is there shows when it is opened."""
    if not isinstance(value, str | os.PathLike):
        study = StudyInMemory("a table in memory")
        study.table = value
        return study
    return "-" if value == "-" else os.path.abspath(value)


@dataclass(frozen=True)
class ReplicationOptions:
    replication: str | None = path_option(
        "A third study or result in which to look the signals up, or none. It changes no decision.",
        _study,
        files=study_inputs,
        everyday=True,
    )
    replication_chain: str | None = path_option(
        "Lift the replication study to the current genome build with this chain file."
    )
    replication_match: Literal["id", "position"] | None = option(
        "id|position", None, "Match the replication study by this key alone."
    )
    reading: ReadOptions = field(default_factory=lambda: ReadOptions(role="replication"))

    @classmethod
    def from_keywords(cls, keywords: Keywords) -> "ReplicationOptions":
        return from_keywords(cls, keywords, reading=ReadOptions.of_role("replication", keywords))

    def to_keywords(self) -> Keywords:
        return to_keywords(self) | self.reading.to_keywords()


def replication_options() -> list[Option]:
    """Return the options in the order of --help."""
    study, *about_matching = options_in(ReplicationOptions, GROUP)
    about_it = [*options_of_role("replication", GROUP), *about_matching]
    return [study, *(replace(declared, belongs_to=study.name) for declared in about_it)]
