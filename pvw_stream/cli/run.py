"""`pvw run`, and the commands that repeat parts of it: `weigh`, `compare` and `scan`."""

import os
from typing import Any

import click

import pvw_stream as pv
from pvw_stream.cli.common import Analysis, Command, declared, force_option, format_option, given, help_all
from pvw_stream.cli.outcome import print_counts, print_outcome
from pvw_stream.config.options import OF_ONE_PRIOR, RUN, SCAN, WEIGH, declared_options
from pvw_stream.option_fields import flag


@click.command(cls=Analysis)
@click.argument("current")
@click.option(
    "--prior",
    metavar="FILE",
    multiple=True,
    help="The earlier, related study, or a result of it. Repeat it for several. "
    "An option for the prior is then given once for all, or once for each.",
)
@click.option("-o", "--out", metavar="DIR", required=True, help="Folder for the result.")
@force_option("an earlier result in that folder")
@declared(*RUN)
@help_all
def run(current: str, **values: Any) -> None:
    """Join the studies, weigh and test the variants, and scan regions.

    CURRENT is the study to test: a file, a folder or quoted pattern of per-chromosome files, or - for a pipe.

    To find the most loci, use --method adaptive. It learns how the studies relate, and is the default with
    several priors. With one, the default is bayes: the better choice with little to learn from (one region,
    hardly any signal), or if you need a published method. Annotations go in --covariate. With neither,
    there are no weights, unless you bring them with --method custom. Choose before you see the results.

    --effective-tests 1e6 keeps the error rate of the usual 5e-8. For other ancestries, arrays, sequence data
    or species, measure the level with --effective-tests panel --ld-reference PREFIX.

    \b
    Example:
      pvw run current.tsv.gz --prior earlier.tsv.gz --method adaptive --effective-tests 1e6 -o out
    """
    print_outcome(pv.run(current, **given(values)))


@click.command(cls=Analysis)
@click.argument("out")
@declared(*WEIGH, inherits=True)
@help_all
def weigh(out: str, **values: Any) -> None:
    """Apply another method, level or procedure to a result.

    Options that are not given stay as they are in OUT, but a new --method starts from its default tuning.
    Hits, signals, regions and the report are all made again.
    """
    print_outcome(pv.weigh(out, **given(values)))


@click.command(cls=Command)
@click.argument("out")
@format_option
@declared("Resources")
def compare(out: str, format: str | None, **values: Any) -> None:
    """Show what every method finds, side by side.

    A terminal shows signals; a pipe or --format gives hits and loci too. OUT is left as it is.
    Picking the method after seeing this table voids the error rate.
    """
    print_counts(pv.compare(out, **given(values)), ["method", "parameter", "value"], [], format)


def _of_a_new_scan() -> list[str]:
    """Return the options that `pvw scan` takes only with a study: those of `run` that need no prior."""
    declared = declared_options("Reading", "Matching", "Testing")
    return [name for name in declared if name not in (*OF_ONE_PRIOR, "priors", "match", "unmatched")]


@click.command(cls=Analysis)
@click.argument("out", metavar="OUT|FILE")
@click.option(
    "-o", "--out", "new_folder", metavar="DIR", help="Folder for a new result, from the study FILE."
)
@force_option("an earlier result in that folder")
@declared(*SCAN, inherits=True)
@declared("Reading", "Matching", "Testing", only=_of_a_new_scan(), note="only with FILE -o DIR")
@help_all
def scan(out: str, new_folder: str | None, force: bool, **values: Any) -> None:
    """Test the regions of a study, or add regions, genes, an LD panel or a replication study to a result.

    With -o, FILE is a study. It is tested without weights, as by `pvw run` without a prior.

    --regions tests and ranks genes or blocks, whereas --genes only names the nearest gene of each finding.

    --combine applies to the sets that are added or, given alone, to all the sets in OUT.

    \b
    Examples:
      pvw scan study.tsv.gz --regions genes.gtf.gz -o out
      pvw scan out --windows 50kb
    """
    options = given(values)
    if new_folder is not None:
        if os.path.isfile(os.path.join(out, "summary.json")):
            raise click.UsageError(f"{out} is a result, which `pvw scan` changes in place. Leave out -o.")
        print_outcome(pv.run(out, out=new_folder, force=force, **options))
        return
    only_for_new = [name for name in _of_a_new_scan() if name in options] + (["force"] if force else [])
    if only_for_new and not os.path.isfile(out):
        name = only_for_new[0]
        remedy = " `pvw weigh` changes it in a result." if name in declared_options(*WEIGH) else ""
        raise click.UsageError(f"{flag(name)} is only for a new result: `pvw scan FILE -o OUT`.{remedy}")
    print_outcome(pv.scan(out, **options))
