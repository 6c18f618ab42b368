"""The lines that end a run: a few for a person at a terminal, and all the facts for a pipe or a log."""

import shutil
import textwrap
from typing import TYPE_CHECKING

import click

from pvw_stream.cli.common import on_a_terminal, print_tables
from pvw_stream.quantities import counted, printable

if TYPE_CHECKING:
    import pyarrow as pa

    from pvw_stream.config.summary import Summary
    from pvw_stream.results import Results

_GROUPS_SHOWN = 12
_KINDS = ("independent_signals", "signals", "loci", "hits")
_LABEL_WIDTH = len("Replication: ")


def _print_all(results: "Results", summary: "Summary") -> None:
    from pvw_stream.wording.facts import key_facts

    lines = key_facts(summary, plain_text=True)
    has_report = "report.html" in results.summary["files"]
    lines["Results"] = printable(str(results.path)) + (" (start with report.html)" if has_report else "")
    for label, text in lines.items():
        click.echo(f"{label + ':':<9} {text}")
    if groups := summary.tested.groups:
        shown = min(groups, _GROUPS_SHOWN)
        click.echo(f"\nGroups by weight ({shown} of {groups:,}; all are in groups.tsv):")
        heaviest = results.sql(f'FROM "groups" ORDER BY weight DESC, name LIMIT {shown}')
        print_tables([heaviest], "table")


def _where_to_look(results: "Results", summary: "Summary") -> dict[str, str]:
    files = results.summary["files"]
    tables = ["paper_table.tsv", "signals.tsv"] if summary.findings.signals else ["hits.tsv"]
    table = next(name for name in tables if name in files)
    lines = {"Table": str(results.path / table)}
    if summary.tested.groups:
        lines["Groups"] = str(results.path / "groups.tsv")
    if "report.html" in files:
        notices = f" (with {counted(len(summary.notices), 'notice')})" if summary.notices else ""
        lines["Report"] = f"{results.path / 'report.html'}{notices}"
    return lines


def _print_briefly(results: "Results", summary: "Summary") -> None:
    from pvw_stream.wording.outcome import brief_outcome

    width = max(40, shutil.get_terminal_size().columns - 1) - _LABEL_WIDTH
    lines = {
        label: textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
        for label, text in brief_outcome(summary).items()
    }
    lines |= {label: [printable(path)] for label, path in _where_to_look(results, summary).items()}
    click.echo()
    for label, parts in lines.items():
        heading = click.style(f"{label + ':':<{_LABEL_WIDTH}}", bold=True)
        click.echo(heading + f"\n{' ' * _LABEL_WIDTH}".join(parts))


def print_counts(table: "pa.Table", first: list[str], last: list[str], format: str | None = None) -> None:
    """Print a row of counts for each analysis. A terminal gets one kind of finding, between a few columns.

    It is the first that the row has, of independent signals, signals, loci and hits.
    """
    import pyarrow as pa

    if format is None and on_a_terminal():
        shown = []
        for row in table.to_pylist():
            kind = next((name for name in _KINDS if row[name] is not None), "hits")
            counts = {"found": row[kind], "gained": row[f"{kind}_gained"], "lost": row[f"{kind}_lost"]}
            counts["counting"] = None if row[kind] is None else kind.replace("_", " ")
            shown.append({name: row[name] for name in first} | counts | {name: row[name] for name in last})
        table = pa.Table.from_pylist(shown)
    print_tables([table], format)


def print_outcome(results: "Results") -> None:
    from pvw_stream.config.summary import from_document

    with results:
        show = _print_briefly if on_a_terminal() else _print_all
        show(results, from_document(results.summary))
