"""`pvw query`: look variants up, or run SQL."""

from pathlib import Path
from typing import Any

import click

import pvw_stream as pv
from pvw_stream.cli.common import (
    Command,
    format_option,
    given,
    open_results,
    print_tables,
    reader_resources,
)
from pvw_stream.config.options import parse_options, plan_job
from pvw_stream.wording.message import not_found, say


@click.command(cls=Command)
@click.argument("out")
@click.argument("terms", metavar="[TERM]...", nargs=-1)
@click.option("--ids", metavar="FILE", help="Take terms from a file, one per line; - is standard input.")
@click.option(
    "--sql", metavar="TEXT", help="Run one SELECT on the views variants, signals, regions and others."
)
@click.option(
    "--hmp", is_flag=True, help="Give each term's weighted harmonic mean p-value, not its variants."
)
@format_option
@reader_resources
def query(
    out: str,
    terms: tuple[str, ...],
    ids: str | None,
    sql: str | None,
    hmp: bool,
    format: str | None,
    **values: Any,
) -> None:
    """Look up variants, or run SQL, in a result or a batch.

    A TERM is an id, a range such as chr22:29,000,000-31,000,000, a gene, or the name of a scanned region.
    With --hmp it can also be a chromosome, or "genome". The exit status is 1 if no term is found.

    \b
    Examples:
      pvw query OUT rs7412 19:45000000-46000000
      pvw query OUT --hmp 19:45000000-46000000 chr19
      pvw query OUT --sql "SELECT * FROM signals WHERE NOT found_unweighted"
      pvw query OUT --sql "SELECT id, weight FROM variants ORDER BY weight DESC LIMIT 10"
    """
    from pvw_stream.query.terms import Query, read_terms
    from pvw_stream.store.batch_folder import studies_in

    if (sql is not None) == bool(terms or ids):
        raise click.UsageError("Give terms (or --ids) or else --sql.")
    if sql is not None and hmp:
        raise click.UsageError("--hmp takes terms, and does not go with --sql.")
    if sql is not None:
        if studies_in(Path(out)) is not None:
            raise pv.OptionError(f"--sql works on one study. Name one of the folders in {out}.")
        with open_results(out, values) as results:
            print_tables(results.stream(sql), format)
        return
    job = plan_job(parse_options(given(values), "Resources"))
    found = Query(Path(out), [*terms, *(read_terms(ids) if ids else ())], job, hmp=hmp)
    print_tables(found, format)
    if found.missing:
        say(not_found(found.missing, most=50))
    if not found.rows:
        raise SystemExit(1)
