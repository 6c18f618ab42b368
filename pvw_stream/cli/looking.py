"""The commands that read a result."""

from pathlib import Path
from typing import Any

import click

import pvw_stream as pv
from pvw_stream.cli.common import Command, declared, force_option, format_option, given, print_tables
from pvw_stream.options import parse_options
from pvw_stream.store.files import EXPORT_FORMATS, EXPORT_TABLES

_resources = declared(only=["memory", "threads", "tmp_dir"])
_MISSING_SHOWN = 50


def _open(out: str, values: dict[str, Any]) -> Any:
    return pv.Results(out, **parse_options(given(values), "Resources"))


@click.command(cls=Command)
@click.argument("out")
@click.argument("terms", metavar="[TERM]...", nargs=-1)
@click.option("--ids", metavar="FILE", help="Take terms from a file, one per line; - is standard input.")
@click.option("--sql", metavar="TEXT", help="Run one SELECT on the views variants, regions, loci and others.")
@format_option
@_resources
def query(
    out: str, terms: tuple[str, ...], ids: str | None, sql: str | None, format: str | None, **values: Any
) -> None:
    """Look up variants, or run SQL, in a result or a batch.

    A TERM is an id, a range such as chr22:29,000,000-31,000,000, or the name of a scanned region. The exit
    status is 1 if no term is found.

    \b
    Examples:
      pvw query OUT rs7412 19:45000000-46000000
      pvw query OUT --sql "SELECT * FROM loci WHERE NOT found_unweighted"
      pvw query OUT --sql "SELECT id, weight FROM variants ORDER BY weight DESC LIMIT 10"
    """
    from pvw_stream.batching.overview import studies_in
    from pvw_stream.querying import Query, read_terms

    if (sql is not None) == bool(terms or ids):
        raise click.UsageError("Give terms (or --ids) or else --sql.")
    if sql is not None:
        if studies_in(Path(out)) is not None:
            raise pv.OptionError(f"--sql works on one study. Name one of the folders in {out}.")
        with _open(out, values) as results:
            print_tables(results.stream(sql), format)
        return
    found = Query(
        Path(out), [*terms, *(read_terms(ids) if ids else ())], parse_options(given(values), "Resources")
    )
    print_tables(found, format)
    if found.missing:
        more = len(found.missing) - _MISSING_SHOWN
        message = f"Not found: {', '.join(found.missing[:_MISSING_SHOWN])}" + f" and {more:,} more" * (
            more > 0
        )
        found.log.warning(message)
    if not found.rows:
        raise SystemExit(1)


@click.command(cls=Command, epilog=f"Tables: {', '.join(EXPORT_TABLES)}.")
@click.argument("out")
@click.argument("table", required=False)
@click.option("-o", "--output", metavar="FILE", help="File to write, instead of standard output.")
@click.option(
    "--format",
    type=click.Choice(EXPORT_FORMATS, case_sensitive=False),
    metavar="NAME",
    help=f"{', '.join(EXPORT_FORMATS)}.  [default: by the ending of FILE]",
)
@click.option("--level", metavar="NAME", help="Only this level of regions, such as 100kb.")
@click.option("--significant", is_flag=True, help="Only the significant rows.")
@click.option(
    "--spreadsheet/--no-spreadsheet",
    default=None,
    help="Put ' before text that would run as a formula.  [default: for CSV]",
)
@force_option("that file")
@_resources
def export(
    out: str,
    table: str | None,
    output: str | None,
    format: str | None,
    level: str | None,
    significant: bool,
    spreadsheet: bool | None,
    force: bool,
    **values: Any,
) -> None:
    """Write a table as TSV, CSV, Parquet, BED or bedGraph.

    TABLE is variants by default, or regions for BED, bedGraph and --level.
    """
    with _open(out, values) as results:
        results.export(
            output,
            table,
            format=format,
            level=level,
            significant=significant,
            spreadsheet=spreadsheet,
            force=force,
        )


@click.command(cls=Command)
@click.argument("out")
@click.option(
    "--region", metavar="RANGE|NAME", help="Draw one region: chr:start-end, or the name of a scanned region."
)
@click.option(
    "--figure",
    type=click.Choice(["manhattan", "hmp", "qq", "weights"]),
    help="Draw one figure of the report.",
)
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    help="File to write: .png, .svg or .pdf for a figure, .html for the report.",
)
@force_option("that file")
@_resources
def report(
    out: str, region: str | None, figure: str | None, output: str | None, force: bool, **values: Any
) -> None:
    """Redraw report.html, or draw one figure or region.

    Without -o, a figure goes to a PNG file in the working folder.
    """
    from pvw_stream.report.files import redraw

    if region and figure:
        raise click.UsageError("Give either --region or --figure, not both.")
    click.echo(redraw(Path(out), figure, region, output, force, parse_options(given(values), "Resources")))
