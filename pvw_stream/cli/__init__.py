"""The `pvw` command. Each subcommand parses its options, makes one library call and prints."""

import gc

import click

from pvw_stream import __version__
from pvw_stream.cli import batch, export, fetch, inspect, query, report, run, simulate, view
from pvw_stream.cli.common import Commands, start_process
from pvw_stream.cli.stopping import stopping_on_signals


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="pvw")
def pvw() -> None:
    """Weigh a GWAS by an earlier, related one, and scan its regions, in bounded memory.

    Try `pvw demo`, then `pvw run CURRENT --prior PRIOR --method adaptive --effective-tests 1e6 -o OUT`.
    """


for _command in (
    simulate.demo,
    fetch.fetch,
    inspect.inspect,
    run.run,
    run.weigh,
    run.compare,
    run.scan,
    view.view,
    query.query,
    export.export,
    report.report,
    batch.batch,
    simulate.simulate,
):
    pvw.add_command(_command)


def main() -> None:
    start_process()
    try:
        with stopping_on_signals():
            pvw(prog_name="pvw")
    finally:
        gc.freeze()  # or Python spends a tenth of a second on collecting garbage as it exits
