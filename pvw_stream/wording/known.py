"""What a user should be told about --known, against which alone a signal is called new."""

from collections.abc import Iterator

from pvw_stream.config.summary import Summary
from pvw_stream.genome.builds import fetching_a_chain
from pvw_stream.quantities import counted, format_bases
from pvw_stream.wording.message import Message, notice, warning
from pvw_stream.wording.terms import signal_noun


def novelty_line(summary: Summary) -> str:
    """Return how many signals are new, or nothing without --known."""
    counts, table = summary.findings.novelty, summary.side_tables.get("known")
    if not (counts and table):
        return ""
    gained = f", {counts.new_and_gained:,} of them gained" if counts.new_and_gained else ""
    return (
        f"{counts.new:,} of {counted(counts.new + counts.known, signal_noun(summary))} not within "
        f"{format_bases(summary.options.loci.signal_distance)} of anything in {table.name}{gained}"
    )


def messages(summary: Summary) -> Iterator[Message]:
    table = summary.side_tables.get("known")
    if not table:
        return
    subject, unit = f"--known {table.name}", "region" if table.kind == "regions" else "variant"
    unplaced = table.rows_left_out.get("not_matched", 0)
    how = " by their ids" if table.builds_differ else ""
    yield notice(
        f"{subject}: {counted(table.rows_read, 'row')} gave {counted(table.matched + unplaced, unit)}, "
        f"of which {table.matched:,} were placed{how}. All count, whatever their trait or p-value."
    )
    if not unplaced:
        return
    cause = "The study lacks their ids, and they have no position."
    if summary.options.loci.known_chain:
        cause = "The study lacks their ids, and --known-chain gives them no position on its build."
    elif table.builds_differ:
        cause = (
            f"The study lacks their ids, and the builds differ: {table.builds_differ}. "
            f"--known-chain FILE lifts them. {fetching_a_chain(table.genome, summary.genome)}"
        )
    yield warning(
        f"{subject}: {counted(unplaced, unit)} could not be placed, so a signal near one "
        f"is wrongly called new. {cause}"
    )
