"""The command that runs many studies."""

from typing import Any

import click

import pvw_stream as pv
from pvw_stream.cli.common import Analysis, declared, force_option, given, help_all
from pvw_stream.cli.outcome import print_counts
from pvw_stream.config.options import RUN


@click.command(cls=Analysis)
@click.argument("manifest")
@click.option(
    "-o", "--out", metavar="DIR", required=True, help="Folder for the results, one per row, and overview.tsv."
)
@click.option(
    "--dask",
    metavar="local|ADDRESS",
    help="Use a Dask cluster: a new one on this machine, or a scheduler's address.",
)
@click.option("--divide-alpha", is_flag=True, help="Divide each study's level by the number of studies.")
@click.option("--row", metavar="N", help="Run only this row, counted from 1, as in an array job.")
@force_option("finished results too, and results that no batch wrote")
@declared(*RUN)
@help_all
def batch(manifest: str, **values: Any) -> None:
    """Run many studies, on this machine or a Dask cluster.

    MANIFEST is a table with the columns name, current and prior, and any option of `pvw run`. Options given
    here apply where a row's cell is empty. Rows that are finished and unchanged are skipped.

    On this machine, --memory and --threads are shared by all the rows; on a scheduler's workers they apply
    to each row.
    """
    overview = pv.batch(manifest, **given(values))
    print_counts(overview.drop_columns("error"), ["name", "status", "method", "variants"], ["warnings"])
    failed = [row for row in overview.to_pylist() if row["status"] == "failed"]
    if failed:
        causes = "".join(f"\n  {row['name']}: {row['error']}" for row in failed)
        raise pv.PvwError(f"{len(failed)} of {len(overview)} studies failed:{causes}")
