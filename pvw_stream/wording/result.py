"""All that a user should be told about a result, derived from its summary."""

from dataclasses import replace

from pvw_stream.config.summary import Summary
from pvw_stream.wording import confounding, findings, inputs, level, priors, replication, studies, weights
from pvw_stream.wording.file_names import with_short_names
from pvw_stream.wording.message import Message, say
from pvw_stream.wording.several_priors import said_once

# In the order in which they are said.
TOPICS = (
    inputs.messages,
    studies.messages,
    confounding.messages,
    priors.messages,
    weights.messages,
    level.messages,
    findings.messages,
    replication.messages,
)


def _messages(summary: Summary) -> list[Message]:
    found = said_once(summary, [message for topic in TOPICS for message in topic(summary)])
    return list(dict.fromkeys(Message(message.kind, str(message)) for message in found))


def with_messages(summary: Summary) -> Summary:
    """Return the summary with its warnings and notices."""
    found = sorted(_messages(summary), key=lambda message: message.kind == "caveat")
    return replace(
        summary,
        warnings=[message.text for message in found if message.kind == "warning"],
        notices=[message.text for message in found if message.kind != "warning"],
    )


def announce(summary: Summary) -> None:
    """Say the messages of a result, with its files under their short names."""
    found = _messages(summary)
    texts = with_short_names(summary, [message.text for message in found])
    say(*(replace(message, text=text) for message, text in zip(found, texts, strict=True)))
