"""`pvw view`: explore a result in a browser."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

from pvw_stream.cli.common import Command, given, reader_resources
from pvw_stream.config.options import parse_options, plan_job


@click.command(cls=Command)
@click.argument("out")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="N",
    help="Listen on this port; 0 is any.  [default: 8765, or any if that is taken]",
)
@click.option("--no-browser", is_flag=True, help="Only print the address.")
@reader_resources
def view(out: str, port: int | None, no_browser: bool, **values: Any) -> None:
    """Explore a result, or a folder of results, in a browser.

    The server is read-only, listens on 127.0.0.1, and answers only to the address that it prints. Ctrl-C
    stops it.
    """
    if not (find_spec("flask") and find_spec("plotly")):
        raise click.ClickException(
            "pvw view needs Flask and Plotly. In pvw's source folder, run: pip install '.[view]'"
        )
    from pvw_stream.viewer.server import Viewer

    viewer = Viewer(Path(out), plan_job(parse_options(given(values), "Resources")), port)
    click.echo(viewer.address)
    click.echo("Open this address in a browser. Whoever has it can read the result. Ctrl-C stops.", err=True)
    if not no_browser:
        viewer.open_browser()
    viewer.run()
