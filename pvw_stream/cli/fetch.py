"""`pvw fetch`: download a public file, or list those that can be."""

import sys
from typing import Any

import click

import pvw_stream as pv
from pvw_stream.cli.common import Command, declared, force_option, format_option, given, print_tables


@click.command(cls=Command)
@click.argument("name", required=False)
@force_option("the copy in the cache")
@format_option
@declared("Resources", only=["quiet"])
def fetch(name: str | None, format: str | None, **values: Any) -> None:
    """Download a study or a reference, and print its path.

    NAME is an accession of the GWAS Catalog, such as GCST90132314, or a name of genes, a chain, LD scores
    or a panel. Without NAME, they are listed. Files are kept in the folder PVW_CACHE (by default pvw, in
    your folder of caches). If PVW_MIRROR is set, they are asked for as MIRROR/HOST/PATH.

    \b
        pvw run study.tsv.gz --prior "$(pvw fetch GCST90132314)" --genes "$(pvw fetch genes-GRCh38)" ...
    """
    if name is not None:
        click.echo(pv.fetch(name, **given(values)))
        return
    listing = pv.fetch()
    if format is None and sys.stdout.isatty():
        listing = listing.drop_columns("address")  # too wide for a terminal
    print_tables([listing], format)
