"""The commands that write a result, each as its steps in order."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pvw_stream import options
from pvw_stream.errors import InputError
from pvw_stream.join.stage import Staged, known_on_opening
from pvw_stream.options import Settings, parse_options
from pvw_stream.results import Results
from pvw_stream.settings import plan_job, resolve, study_columns
from pvw_stream.steps import findings, joining, labels, messages, scanning, weighing
from pvw_stream.steps.closing import finish
from pvw_stream.steps.scan_plan import ScanPlan, plan_scans
from pvw_stream.store.files import stamp
from pvw_stream.store.stored import open_stored
from pvw_stream.store.transaction import Transaction, changing

Folder = str | os.PathLike[str]


def run(current: Any, prior: Any = None, *, out: Folder, force: bool = False, **given: Any) -> Results:
    """Join two studies, weigh and test the variants, scan regions, and store the result in the folder `out`.

    A study is a path, an Arrow table or a data frame. The options are those of `pvw run` with underscores,
    such as `method="monotone"`, `min_weight=0.1`, `column={"p": "PVAL"}` or `report=False`.
    """
    given = parse_options(given, *options.RUN)
    job = plan_job(given)
    settings, plan = prepare(given, has_prior=prior is not None)
    studies = joining.open_studies(current, prior, settings)
    facts = [known_on_opening(study) for study in studies]
    with changing(Path(out), job, replaceable=lambda _: force) as change:
        build(change, given, settings, plan, facts, lambda: joining.read_studies(studies, job))
    return _announced(out)


def weigh(out: Folder, **given: Any) -> Results:
    """Apply another method, level or procedure to the stored join. Takes the options of `pvw weigh`."""
    return _update(Path(out), parse_options(given, *options.WEIGH), reweigh=True)


def scan(out: Folder, **given: Any) -> Results:
    """Add sets of regions to a stored result. Takes the options of `pvw scan`."""
    return _update(Path(out), parse_options(given, *options.SCAN), reweigh=False)


def prepare(given: Settings, *, has_prior: bool) -> tuple[Settings, ScanPlan]:
    settings, plan = resolve(given, has_prior=has_prior), plan_scans(given)
    return settings | {"keep_column": study_columns(settings, plan.columns)}, plan


def build(
    change: Transaction,
    given: Settings,
    settings: Settings,
    plan: ScanPlan,
    studies: list[joining.Facts],
    read: Callable[[], list[Staged]],
) -> None:
    """The whole job, from the studies that `read` stages."""
    change.summary["options"] = settings
    joining.check_studies(studies, settings)
    _note_inputs(
        change, [*(facts["path"] for facts in studies if facts["path"]), *options.files_in(settings | given)]
    )
    exclude = joining.exclusions(settings)
    findings.store_blocks(change, given)
    with change.job.stage("read"):
        staged = read()
    joining.join(change, staged, exclude)
    labels.store_labels(change, given, rejoined=True)
    weighing.weigh(change)
    findings.write_findings(change)
    scanning.scan(change, plan)
    finish(change, given)


def _update(folder: Path, given: Settings, *, reweigh: bool) -> Results:
    job = plan_job(given)
    with changing(folder, job) as change, open_stored(folder) as stored:
        old = stored.summary
        settings = resolve(given, has_prior=old["inputs"]["prior"] is not None, stored=old["options"])
        plan = ScanPlan(old["scans"], stored.small_table("region_sets"))
        plan = plan if reweigh else plan_scans(given, plan)
        settings["keep_column"] = study_columns(settings, plan.columns)
        if missing := settings["keep_column"][len(old["options"]["keep_column"]) :]:
            current, prior = _same_inputs(old, settings, given, missing[0])
            studies = joining.open_studies(current, prior, settings)
            facts = [known_on_opening(study) for study in studies]
            build(change, given, settings, plan, facts, lambda: joining.read_studies(studies, job))
            if change.summary["variants"] != old["variants"]:
                raise InputError(
                    f"The column {missing[0]!r} tells apart rows that the result took for duplicates, "
                    "which would change the variants tested. Use `pvw run` again with --by or --keep-column."
                )
        else:
            change.summary.update(old, options=settings)
            change.summary.pop("batch", None)  # it is no longer what its manifest row describes
            _note_inputs(change, options.files_in(given))
            change.carry("tables/joined.", "tables/chromosomes.")
            findings.store_blocks(change, given)
            labels.store_labels(change, given, rejoined=False)
            if reweigh:
                joining.check_method(old["inputs"], settings)
                weighing.weigh(change, old["options"])
                findings.write_findings(change)
            else:
                change.carry(*weighing.FILES, *findings.FILES)
            scanning.scan(change, plan)
            finish(change, given)
    return _announced(folder)


def _same_inputs(
    summary: dict[str, Any], settings: Settings, given: Settings, column: str
) -> list[str | None]:
    """The paths of the studies, to fetch a column that the result did not keep."""
    studies = list(filter(None, summary["inputs"].values()))
    reread = options.files_in(
        {name: settings[name] for name in ("exclude", "groups", "weights") if name not in given}
    )
    for name, path in [
        *((facts["name"], facts["path"]) for facts in studies),
        *zip(reread, reread, strict=True),
    ]:
        if not path or stamp(path) != summary["stamps"][path]:
            raise InputError(
                f"The result does not hold the column {column!r}, and {name} is gone or has changed. "
                "Use `pvw run` again with --keep-column."
            )
    messages.log.info(f"The result does not hold the column {column!r}, so the studies are read again.")
    return [facts and facts["path"] for facts in summary["inputs"].values()]


def _note_inputs(change: Transaction, paths: list[str]) -> None:
    change.protect(paths)
    change.summary["stamps"] = change.summary.get("stamps", {}) | {path: stamp(path) for path in paths}


def _announced(folder: Folder) -> Results:
    results = Results(folder)
    messages.announce(results.summary)
    return results
