"""The two tasks of a batch. The same code runs in local processes and on Dask workers."""

import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pvw_stream import pipeline
from pvw_stream.batching.manifest import Row
from pvw_stream.errors import PvwError
from pvw_stream.join.stage import Staged, known_on_opening, stage
from pvw_stream.settings import plan_job
from pvw_stream.steps import joining
from pvw_stream.store.files import new_file, write_failure
from pvw_stream.store.transaction import changing
from pvw_stream.sumstats.study import ReadOptions, open_study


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
    parsed: tuple[Path | None, ...]  # for the current study and the prior: the index of a SharedFile


def _parse_shared(file: SharedFile) -> None:
    try:
        file.folder.mkdir(exist_ok=True)
        staged = stage(
            open_study(file.path, file.options), file.folder, keep_rows=file.keep_rows, shared=True
        )
    except OSError as error:
        raise write_failure(error, file.folder) from error
    with new_file(file.index, force=True) as index:
        pickle.dump(staged, index)


def _run_row(task: RowTask) -> None:
    """Safe to run again after a worker died in it."""
    row = task.row
    job = plan_job(row.given | {"quiet": True})
    settings, plan = pipeline.prepare(row.given, has_prior=row.prior is not None)
    settings |= {name: settings[name] / row.family for name in ("alpha", "threshold") if settings[name]}
    studies = joining.open_studies(row.current, row.prior, settings)

    def read() -> list[Staged]:
        own = [study for study, index in zip(studies, task.parsed, strict=True) if index is None]
        fresh = iter(joining.read_studies(own, job, with_current=task.parsed[0] is None) if own else ())
        return [next(fresh) if index is None else pickle.loads(index.read_bytes()) for index in task.parsed]

    def replaceable(summary: dict[str, Any]) -> bool:
        return task.force or "batch" in summary

    with changing(task.out, job, replaceable=replaceable) as change:
        change.summary["batch"] = {"fingerprint": task.fingerprint}
        pipeline.build(
            change, row.given, settings, plan, [known_on_opening(study) for study in studies], read
        )


def perform(task: SharedFile | RowTask) -> str | None:
    """Gives the cause if the task fails for a reason that the user can mend."""
    try:
        if isinstance(task, SharedFile):
            _parse_shared(task)
        else:
            _run_row(task)
    except PvwError as error:
        return str(error)
    return None
