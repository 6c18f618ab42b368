"""`pvw export`: write a table in another format."""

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
from pvw_stream.config.table_names import EXPORT_FORMATS, EXPORT_TABLES
from pvw_stream.errors import OptionError


@click.command(cls=Command, epilog=f"Tables: {', '.join(EXPORT_TABLES)}; and locus.")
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
@click.option(
    "--track-line", is_flag=True, help="Start BED or bedGraph with a track line, for genome browsers."
)
@click.option("--chr-prefix", is_flag=True, help="Write chr1 and chrM in BED or bedGraph, as UCSC does.")
@click.option("--build", metavar="NAME", help="Genome build for GWAS-SSF's metadata, such as GRCh37.")
@click.option("--signal", type=int, metavar="N", help="The signal of a locus, by its number in signals.")
@click.option("--flank", metavar="SIZE", help="A locus's reach from the lead.  [default: the clump distance]")
@force_option("that file")
@reader_resources
def export(
    out: str,
    table: str | None,
    output: str | None,
    format: str | None,
    level: str | None,
    significant: bool,
    spreadsheet: bool | None,
    track_line: bool,
    chr_prefix: bool,
    build: str | None,
    signal: int | None,
    flank: str | None,
    force: bool,
    **values: Any,
) -> None:
    """Write a table as TSV, CSV, Parquet, BED, bedGraph, GWAS-SSF or plain sumstats.

    TABLE is variants by default, or regions for BED, bedGraph and --level. OUT may be a folder of results,
    which also has the table studies. A FILE that ends in .gz is BGZF, which tabix can index. For locus, FILE
    is a folder that gets the z-scores around a --signal and their LD, for SuSiE or coloc.
    """
    from pvw_stream.export.tables import ExportOptions, export_all, export_one
    from pvw_stream.query.studies import StudyFolder, open_any

    options = ExportOptions(
        table=table,
        format=format,
        level=level,
        significant=significant,
        spreadsheet=spreadsheet,
        track_line=track_line,
        chr_prefix=chr_prefix,
        build=build,
        force=force,
    )
    job, path = plan_job(parse_options(given(values), "Resources")), Path(output) if output else None
    source = open_any(Path(out))
    if table == "locus" and not isinstance(source, StudyFolder):
        from pvw_stream.export.locus import export_locus

        if signal is None or path is None or options != ExportOptions(table, force=force):
            raise OptionError(
                "A locus needs --signal N and -o FOLDER, and takes only --flank and --force too."
            )
        export_locus(source, path, signal, flank, job, force=force)
    elif table != "locus" and (signal is not None or flank):
        raise OptionError("--signal and --flank are for `pvw export OUT locus`.")
    elif isinstance(source, StudyFolder):
        export_all(source, path, options, job)
    else:
        export_one(source, path, options, job)
