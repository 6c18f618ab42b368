"""What a user should be told about a table that lists studies, and about studies that were read again."""

from collections.abc import Iterator

from pvw_stream.config.summary import Summary, TableNotes
from pvw_stream.wording.message import Message, notice, warning


def table_messages(table: TableNotes, what: str) -> Iterator[Message]:
    """Yield the messages about a table whose rows hold the options of `what`."""
    for column in table.ignored_columns:
        yield warning(f"{table.name}: the column {column!r} is not an option of {what}, and is ignored.")
    for text in table.notices:
        yield notice(f"{table.name}: {text}")


def messages(summary: Summary) -> Iterator[Message]:
    table, rejoined = summary.provenance.priors_table, summary.provenance.rejoined
    if table:
        yield from table_messages(table, "one prior")
    if rejoined:
        yield notice(
            f"The result did not hold the column {rejoined.column!r}, so the studies were read again."
        )
    if rejoined and rejoined.changed_weights:
        yield warning(
            f"Fetching the column {rejoined.column!r} changed the weights, and so perhaps the hits: an "
            "older pvw had read or ordered the variants differently. The result is now that of a new run."
        )
