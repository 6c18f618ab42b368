"""The commands that write a result."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from pvw_stream.config.options import (
    RUN,
    SCAN,
    WEIGH,
    Options,
    parse_options,
    plan_job,
    reading_options,
)
from pvw_stream.config.request import Request, request_run, request_scan, request_weigh
from pvw_stream.config.scan_plan import ScanPlan
from pvw_stream.errors import ResultError
from pvw_stream.option_fields import Keywords
from pvw_stream.pipeline.build import Build
from pvw_stream.pipeline.commit import finish
from pvw_stream.pipeline.parts import OWN_FILES, make_again, make_all
from pvw_stream.pipeline.reporting import Reporter
from pvw_stream.query.formats import open_result
from pvw_stream.results import Results
from pvw_stream.runtime.chunks import allowing_underflow
from pvw_stream.steps.studies.reading import open_studies
from pvw_stream.store.transaction import Replacing, changing
from pvw_stream.wording.result import announce

Folder = str | os.PathLike[str]


@allowing_underflow
def run(current: Any, prior: Any = None, *, out: Folder, force: bool = False, **given: Any) -> Results:
    """Join two studies, weigh and test the variants, scan regions, and store the result in the folder `out`.

    A study is a path, an Arrow table or a data frame. `prior` is one study, a list of them, or a dictionary
    of them by name. The options are those of `pvw run` with underscores, such as `method="adaptive"`,
    `min_weight=0.1`, `column={"p": "PVAL"}` or `report=False`. With no prior and no method, it tests
    without weights.
    """
    given = parse_options(given, *RUN)
    job, request = plan_job(given), request_run(given, prior)
    studies = open_studies([current, *request.priors], reading_options(request.options), job.scratch)
    with (
        changing(Path(out), job, replacing=Replacing(lambda _: force, OWN_FILES)) as folder,
        Reporter(folder, job, wanted=request.report) as report,
    ):
        build = Build(request, folder, job, report, studies=studies)
        summary = finish(make_all(build), folder, job, report)
    announce(summary, RUN)
    return Results(out)


def weigh(out: Folder, **given: Any) -> Results:
    """Apply another method, level or procedure to the stored join. Takes the options of `pvw weigh`."""
    return _update(Path(out), given, WEIGH, request_weigh, "weights")


def scan(out: Folder, **given: Any) -> Results:
    """Add sets of regions to a stored result. Takes the options of `pvw scan OUT`.

    For a study that has no result yet, `run` without a prior does what `pvw scan FILE -o OUT` does.
    """
    if os.path.isfile(out):
        raise ResultError(
            f"{out} is a file, and not a pvw result. To scan a study, name a folder for its result: "
            "`pvw scan FILE -o OUT`, or pv.run(FILE, out=OUT)."
        )
    return _update(Path(out), given, SCAN, request_scan, "regions")


@allowing_underflow
def _update(
    out: Path,
    given: Keywords,
    groups: Sequence[str],
    make_request: Callable[[Keywords, Options, ScanPlan], Request],
    part: str,
) -> Results:
    """Make one `part` of a result again, with all that depends on it or on a changed option."""
    given = parse_options(given, *groups)
    job = plan_job(given)
    with changing(out, job) as folder, open_result(out, quiet=True) as stored:
        old = stored.summary
        sets, is_outdated = stored.small_table("region_sets"), old.scanned.regional_tests is None
        request = make_request(given, old.options, ScanPlan(old.scanned.scans, sets, is_outdated=is_outdated))
        with Reporter(folder, job, wanted=request.report) as report:
            build = Build(request, folder, job, report, stored=stored)
            summary = finish(make_again(build, part), folder, job, report)
    announce(summary, groups)
    return Results(out)
