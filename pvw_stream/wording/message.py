"""The one record of a warning or a notice, and the one channel by which it reaches the user."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from pvw_stream.sumstats.records import StudyRecord

log = logging.getLogger("pvw_stream")


@dataclass(frozen=True)
class Message:
    """A cause, and an option that mends it if there is one."""

    kind: Literal["warning", "notice", "caveat"]
    text: str
    study: StudyRecord | None = None  # that it is about, whose name goes before the text

    def __str__(self) -> str:
        if self.study is None or self.study.name in self.text:
            return self.text
        return f"{self.study.name}: {self.text}"


def warning(text: str, study: StudyRecord | None = None) -> Message:
    """Return a message that a result may be wrong."""
    return Message("warning", text, study)


def notice(text: str, study: StudyRecord | None = None) -> Message:
    """Return a message on what was done or left out."""
    return Message("notice", text, study)


def caveat(text: str) -> Message:
    """Return a notice that holds of every run with a method. The report has it, and the terminal does not."""
    return Message("caveat", text)


def not_found(terms: list[str], most: int | None = None) -> Message:
    """Return the warning of a look-up, which names all the terms, or at `most` so many."""
    more = f" and {len(terms) - most:,} more" if most and len(terms) > most else ""
    return warning(f"Not found: {', '.join(terms[:most])}{more}")


def about(study: StudyRecord, messages: Iterable[Message]) -> Iterator[Message]:
    """Yield the messages as being about one study."""
    return (replace(message, study=study) for message in messages)


def say(*messages: Message, in_report: bool = False) -> None:
    """Log the notices at the level INFO, and then the warnings.

    A terminal goes without the notices that are `in_report`.
    """
    for kind, level in (("notice", logging.INFO), ("warning", logging.WARNING)):
        for message in messages:
            if message.kind == kind:
                log.log(level, str(message), extra={"in_report": in_report})
