"""The two tasks of a batch. The same code runs in local processes and on Dask workers."""

import pickle
from dataclasses import dataclass, replace
from pathlib import Path

from pvw_stream.batching.manifest import Row
from pvw_stream.config.options import plan_job, reading_options
from pvw_stream.config.summary import BatchRow
from pvw_stream.errors import PvwError
from pvw_stream.files import new_file, write_failure
from pvw_stream.join.stage import Staged, stage
from pvw_stream.pipeline.build import Build
from pvw_stream.pipeline.commit import finish
from pvw_stream.pipeline.parts import OWN_FILES, make_all
from pvw_stream.pipeline.reporting import Reporter
from pvw_stream.runtime.job import Job
from pvw_stream.steps.studies.reading import open_file_or_result, open_studies, read_studies
from pvw_stream.store.transaction import Replacing, changing
from pvw_stream.sumstats.study import ReadableStudy, ReadOptions


@dataclass(frozen=True)
class SharedFile:
    """A study that several rows use. It is parsed into `folder`, which every worker must see."""

    path: str
    options: ReadOptions
    keep_rows: bool
    folder: Path

    @property
    def index(self) -> Path:
        return self.folder / "index"


@dataclass(frozen=True)
class RowTask:
    row: Row
    out: Path
    fingerprint: str
    force: bool
    parsed: tuple[Path | None, ...]  # for the current study and each prior: the index of a SharedFile


def _parse_shared(file: SharedFile) -> None:
    try:
        file.folder.mkdir(exist_ok=True)
        staged = stage(
            open_file_or_result(file.path, file.options, file.folder),
            file.folder,
            keep_rows=file.keep_rows,
            shared=True,
        )
    except OSError as error:
        raise write_failure(error, file.folder) from error
    with new_file(file.index, force=True) as index:
        pickle.dump(staged, index)


def _run_row(task: RowTask) -> None:
    """Run one row of the manifest. It is safe to run it again after a worker died in it."""
    row = task.row
    job, request = plan_job(row.given | {"quiet": True}), row.request()
    studies = open_studies([row.current, *request.priors], reading_options(request.options), job.scratch)

    def read(studies: list[ReadableStudy], job: Job) -> list[Staged]:
        own = [study for study, index in zip(studies, task.parsed, strict=True) if index is None]
        fresh = iter(read_studies(own, job, with_current=task.parsed[0] is None) if own else ())
        return [next(fresh) if index is None else pickle.loads(index.read_bytes()) for index in task.parsed]

    replacing = Replacing(lambda old: task.force or "batch" in old, OWN_FILES)
    with (
        changing(task.out, job, replacing=replacing) as folder,
        Reporter(folder, job, wanted=request.report) as report,
    ):
        summary = make_all(Build(request, folder, job, report, studies=studies, read=read))
        provenance = replace(summary.provenance, batch=BatchRow(task.fingerprint))
        finish(replace(summary, provenance=provenance), folder, job, report)


def perform(task: SharedFile | RowTask) -> str | None:
    """Do a task. Return None, or the cause if it fails for a reason that the user can mend."""
    try:
        if isinstance(task, SharedFile):
            _parse_shared(task)
        else:
            _run_row(task)
    except PvwError as error:
        return str(error)
    return None
