"""`pvw run`, and the commands that repeat parts of it: `weigh`, `compare` and `scan`."""

from typing import Any

import click

import pvw_stream as pv
from pvw_stream.cli.common import Command, declared, force_option, format_option, given, print_tables
from pvw_stream.cli.outcome import print_outcome
from pvw_stream.options import RUN, SCAN, WEIGH


@click.command(cls=Command)
@click.argument("current")
@click.option("--prior", metavar="FILE", multiple=True, help="The earlier, related study. Repeatable.")
@click.option("-o", "--out", metavar="DIR", required=True, help="Folder for the result.")
@force_option("an earlier result in that folder")
@declared(*RUN)
def run(current: str, **values: Any) -> None:
    """Join two studies, weigh and test the variants, and scan regions.

    CURRENT is the study to test. Without --prior, use --method unweighted, grouped or custom.
    """
    print_outcome(pv.run(current, **given(values)))


@click.command(cls=Command)
@click.argument("out")
@declared(*WEIGH, inherits=True)
def weigh(out: str, **values: Any) -> None:
    """Apply another method, level or procedure to a result.

    Options that are not given stay as they are in OUT, but a new --method starts from its default tuning.
    Decisions, loci, regions and the report follow.
    """
    print_outcome(pv.weigh(out, **given(values)))


@click.command(cls=Command)
@click.argument("out")
@format_option
@declared("Resources")
def compare(out: str, format: str | None, **values: Any) -> None:
    """Show the hits and loci of every method, side by side.

    OUT is left as it is. Picking the method after seeing this table voids the error rate.
    """
    print_tables([pv.compare(out, **given(values))], format)


@click.command(cls=Command)
@click.argument("out")
@declared(*SCAN, inherits=True)
def scan(out: str, **values: Any) -> None:
    """Add windows, genes, LD blocks or groups to a result.

    --combine applies to the sets that are added or, given alone, to all the sets in OUT.
    """
    print_outcome(pv.scan(out, **given(values)))
