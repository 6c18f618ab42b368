"""The few lines that end a run."""

import sys
from typing import TYPE_CHECKING

import click

from pvw_stream.cli.common import print_tables
from pvw_stream.quantities import printable

if TYPE_CHECKING:
    from pvw_stream.results import Results

_GROUPS_SHOWN = 12


def print_outcome(results: "Results") -> None:
    from pvw_stream.config.summary import from_document
    from pvw_stream.wording.facts import key_facts

    with results:
        summary = from_document(results.summary)
        takes_symbols = sys.stdout.isatty() and sys.stdout.encoding.lower() == "utf-8"
        lines = key_facts(summary, plain_text=not takes_symbols)
        has_report = "report.html" in results.summary["files"]
        lines["Results"] = printable(str(results.path)) + (" (start with report.html)" if has_report else "")
        for label, text in lines.items():
            click.echo(f"{label + ':':<10}{text}")
        if groups := summary.tested.groups:
            shown = min(groups, _GROUPS_SHOWN)
            click.echo(f"\nGroups by weight ({shown} of {groups:,}; all are in groups.tsv):")
            heaviest = results.sql(f'FROM "groups" ORDER BY weight DESC, name LIMIT {shown}')
            print_tables([heaviest], "table")
