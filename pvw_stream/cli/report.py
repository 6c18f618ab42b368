"""`pvw report`: redraw the report, or one figure."""

from pathlib import Path
from typing import Any

import click

from pvw_stream.cli.common import (
    Command,
    force_option,
    given,
    reader_resources,
)
from pvw_stream.config.options import parse_options, plan_job
from pvw_stream.report.figures import FIGURES


@click.command(cls=Command)
@click.argument("out")
@click.option(
    "--region",
    metavar="RANGE|NAME",
    help="Draw one region: chr:start-end, a gene, a scanned region, or a signal's lead variant.",
)
@click.option(
    "--figure",
    type=click.Choice(list(FIGURES)),
    help="Draw one figure of the report.",
)
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    help="File to write: .png, .svg or .pdf for a figure, .html for the report.",
)
@force_option("that file")
@reader_resources
def report(
    out: str, region: str | None, figure: str | None, output: str | None, force: bool, **values: Any
) -> None:
    """Redraw report.html, or draw one figure or region.

    Without -o, a figure goes to a PNG file in the working folder.
    """
    from pvw_stream.report.redraw import redraw

    if region and figure:
        raise click.UsageError("Give either --region or --figure, not both.")
    job = plan_job(parse_options(given(values), "Resources"))
    click.echo(redraw(Path(out), figure, region, output, force, job))
