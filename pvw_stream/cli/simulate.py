"""`pvw simulate`, and `pvw demo`, which simulates a pair and runs it."""

import os
import shlex
from typing import Any

import click

import pvw_stream as pv
from pvw_stream.cli.common import Analysis, Command, declared, force_option, given, help_all
from pvw_stream.cli.outcome import print_outcome
from pvw_stream.quantities import printable


@click.command(cls=Analysis)
@click.argument("folder", metavar="[DIR]", default="pvw-demo")
@force_option("files of the same names in DIR")
@declared("Resources")
@help_all
def demo(folder: str, **values: Any) -> None:
    """Simulate a small pair of studies and run them.

    The studies and some invented genes go to DIR (pvw-demo by default), and the result to DIR/result.
    """
    from pvw_stream.simulation.demo import run_demo

    print_outcome(run_demo(folder, **given(values)))
    click.echo(
        "\nThat was the default method, bayes. We recommend --method adaptive, which learns how far to\n"
        "trust the prior and usually finds more loci, with --effective-tests 1e6, which keeps the error\n"
        "rate of the usual 5e-8. Try it here:\n"
        f"    pvw weigh {shlex.quote(printable(os.path.join(folder, 'result')))} "
        "--method adaptive --effective-tests 1e6\n"
        "bayes is better with little to learn from (one region, hardly any signal), or if you need a\n"
        "published method. For your own studies, choose before you see the results."
    )


@click.command(cls=Command)
@click.option(
    "-o", "--out", metavar="DIR", required=True, help="Folder for current.tsv.gz, prior.tsv.gz and truth.tsv."
)
@click.option("--variants", metavar="N", help="Variants in the current study.  [default: 200000]")
@click.option(
    "--signals",
    metavar="N",
    help="Expected signals in each study.  [default: 1 per 2000 variants, up to 500]",
)
@click.option("--shared", metavar="X", help="Share of the signals that both studies have.  [default: 0.8]")
@click.option("--n", metavar="N", help="Largest sample size in the current study.  [default: 50000]")
@click.option("--prior-n", metavar="N", help="Largest sample size in the prior.  [default: 40000]")
@click.option(
    "--overlap",
    metavar="RHO",
    help="Correlation of the studies' noise, as from shared samples.  [default: 0]",
)
@click.option("--missing", metavar="X", help="Share of the variants that the prior lacks.  [default: 0.05]")
@click.option(
    "--swapped", metavar="X", help="Share of the variants with swapped alleles in the prior.  [default: 0.3]"
)
@click.option("--seed", metavar="N", help="Seed of the random numbers.  [default: 1]")
@force_option("files of the same names in that folder")
@declared("Resources", only=["memory", "threads", "quiet"])
def simulate(**values: Any) -> None:
    """Write a simulated pair of studies of any size, and the truth."""
    for path in pv.simulate(**given(values)).values():
        click.echo(path)
