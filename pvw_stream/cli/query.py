"""`pvw query`: look variants up, or run SQL."""

from pathlib import Path
from typing import Any

import click

from pvw_stream.cli.common import (
    Command,
    format_option,
    given,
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
@click.option("--max-p", metavar="P", help="Only the variants with a p-value of at most P.")
@click.option(
    "--build",
    metavar="NAME",
    help="Genome build of the ranges. Studies on another are not searched.  [default: the commonest]",
)
@format_option
@reader_resources
def query(
    out: str,
    terms: tuple[str, ...],
    ids: str | None,
    sql: str | None,
    hmp: bool,
    max_p: str | None,
    build: str | None,
    format: str | None,
    **values: Any,
) -> None:
    """Look up variants, or run SQL, in a result or a folder of results.

    A TERM is an id, a range such as chr22:29,000,000-31,000,000, a gene, or the name of a scanned region.
    With --hmp it can also be a chromosome, or "genome". The exit status is 1 if no term is found.

    \b
    Examples:
      pvw query OUT rs7412 19:45000000-46000000
      pvw query FOLDER APOE --max-p 1e-5
      pvw query OUT --hmp 19:45000000-46000000 chr19
      pvw query OUT --sql "SELECT * FROM signals WHERE NOT found_unweighted"
      pvw query OUT --sql "SELECT id, weight FROM variants ORDER BY weight DESC LIMIT 10"
    """
    from pvw_stream.query.finder import distinct_terms
    from pvw_stream.query.lookup import QueryOptions
    from pvw_stream.query.studies import StudyFolder, open_any
    from pvw_stream.query.terms import query_in, read_terms
    from pvw_stream.wording.look_ups import divided

    if (sql is not None) == bool(terms or ids):
        raise click.UsageError("Give terms (or --ids) or else --sql.")
    job = plan_job(parse_options(given(values), "Resources"))
    if sql is not None:
        for flag, value in (("--hmp", hmp), ("--max-p", max_p), ("--build", build)):
            if value:
                raise click.UsageError(f"{flag} takes terms, and does not go with --sql.")
        from pvw_stream.query.sql import stream_select

        source = open_any(Path(out))
        inflation = None if isinstance(source, StudyFolder) else source.options.reading.inflation
        print_tables(stream_select(source, sql, job), format)
        say(*divided({Path(out).absolute().name: inflation}))
        return
    options = QueryOptions.parse(hmp=hmp, max_p=max_p, build=build)
    wanted = distinct_terms([*terms, *(read_terms(ids) if ids else ())])
    found = query_in(Path(out), wanted, options, job)
    print_tables(found, format)
    say(*found.messages())
    if found.missing:
        say(not_found(found.missing, most=50))
    if len(found.missing) == len(wanted):
        raise SystemExit(1)
