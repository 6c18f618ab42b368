"""All that a user should be told about a result, derived from its summary."""

import re
from collections.abc import Sequence
from dataclasses import replace

from pvw_stream.config.options import RUN, WEIGH, declared_options
from pvw_stream.config.summary import Summary
from pvw_stream.option_fields import flag
from pvw_stream.quantities import listed
from pvw_stream.wording import (
    builds,
    confounding,
    findings,
    genes,
    independence,
    inputs,
    known,
    level,
    priors,
    regions,
    replication,
    side_tables,
    studies,
    weights,
)
from pvw_stream.wording.file_names import with_short_names
from pvw_stream.wording.message import Message, notice, say
from pvw_stream.wording.several_priors import said_once

# In the order in which they are said.
TOPICS = (
    builds.messages,
    inputs.messages,
    studies.messages,
    side_tables.messages,
    confounding.messages,
    priors.messages,
    weights.messages,
    level.messages,
    findings.messages,
    independence.messages,
    known.messages,
    genes.messages,
    regions.messages,
    replication.messages,
)


def _messages(summary: Summary) -> list[Message]:
    found = said_once(summary, [message for topic in TOPICS for message in topic(summary)])
    return list(
        dict.fromkeys(Message(message.kind, genes.in_study_terms(summary, str(message))) for message in found)
    )


def with_messages(summary: Summary) -> Summary:
    """Return the summary with its warnings and notices."""
    found = sorted(_messages(summary), key=lambda message: message.kind == "caveat")
    return replace(
        summary,
        warnings=[message.text for message in found if message.kind == "warning"],
        notices=[message.text for message in found if message.kind != "warning"],
    )


def _other_commands(summary: Summary, texts: Sequence[str], groups: Sequence[str]) -> list[Message]:
    """Return which command takes the advised options that the one in hand, with these `groups`, does not."""
    chosen, ours = summary.options.to_keywords(), declared_options(*groups)
    named = set(re.findall(r"(?<!`pvw run )--[a-z][a-z0-9-]*", " ".join(texts)))
    flags: dict[str, list[str]] = {}
    for name, declared in declared_options(*RUN).items():
        is_in_use = chosen.get(name) and chosen[name] != declared.default
        if flag(name) in named and name not in ours and not is_in_use:
            flags.setdefault("weigh" if name in declared_options(*WEIGH) else "run", []).append(flag(name))
    ways = [f"`pvw {command}` takes {listed(flags[command])}" for command in flags]
    return [notice(f"Some options named above are not this command's: {'; '.join(ways)}.")] if ways else []


def announce(summary: Summary, groups: Sequence[str]) -> None:
    """Say a result's messages, with its files' short names, after a command with these `groups`."""
    found = [message for message in _messages(summary) if message.kind != "caveat"]
    texts = with_short_names(summary, [message.text for message in found])
    said = [replace(message, text=text) for message, text in zip(found, texts, strict=True)]
    say(*said, in_report=True)
    warned = [message.text for message in said if message.kind == "warning"]
    say(*_other_commands(summary, texts, groups), in_report=not _other_commands(summary, warned, groups))
