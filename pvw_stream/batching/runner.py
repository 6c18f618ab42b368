"""Run the rows of a manifest, skipping those that are finished and parsing shared files once."""

import hashlib
import json
import os
import shutil
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from pvw_stream import __version__, advice, options, pipeline
from pvw_stream.batching import executors, overview
from pvw_stream.batching.manifest import Row, read_manifest
from pvw_stream.batching.tasks import RowTask, SharedFile, perform
from pvw_stream.errors import OptionError, PvwError
from pvw_stream.job import Job, available_cores
from pvw_stream.settings import plan_job
from pvw_stream.steps.joining import read_options
from pvw_stream.store.files import write_failure
from pvw_stream.store.folder import clear_leftovers, locked, read_summary
from pvw_stream.store.stored import open_stored

PER_STUDY = (
    "Error rates hold for each study by itself, not across them. --divide-alpha divides the level among them."
)
_SHARED = ".pvw-shared"


def _fingerprint(row: Row) -> str:
    """Changes with the version, the options, and the size or time of any input, its metadata included."""
    chosen = {name: value for name, value in row.given.items() if name not in options.names_in("Resources")}
    studies = [path for path in (row.current, row.prior) if path]
    files = [*studies, *(f"{path}-meta.yaml" for path in studies), *options.files_in(chosen)]
    stamps = [
        (path, os.stat(path).st_size, os.stat(path).st_mtime_ns) for path in files if os.path.exists(path)
    ]
    return hashlib.sha256(json.dumps([__version__, chosen, stamps], sort_keys=True).encode()).hexdigest()


def _is_finished(folder: Path, fingerprint: str) -> bool:
    try:
        with open_stored(folder) as stored:
            return bool(stored.summary.get("batch") == {"fingerprint": fingerprint})
    except PvwError:
        return False


def _divide_alpha(rows: list[Row]) -> None:
    for row in rows:
        name = "threshold" if "threshold" in row.given else "alpha"
        row.given[name] = row.given.get(name, options.OPTIONS["alpha"].default) / len(rows)


def _share_files(tasks: list[RowTask], folder: Path) -> tuple[list[RowTask], list[SharedFile]]:
    """Point the tasks at one parsed copy of each file that several of them read in the same way."""
    uses = defaultdict(list)
    for number, task in enumerate(tasks):
        settings, _ = pipeline.prepare(task.row.given, has_prior=task.row.prior is not None)
        for side, path in enumerate(filter(None, (task.row.current, task.row.prior))):
            reading = read_options(settings, bool(side))
            uses[os.path.realpath(path), repr(replace(reading, role="current"))].append(
                (number, side, path, reading)
            )
    parsed, files = [list(task.parsed) for task in tasks], list[SharedFile]()
    for users in uses.values():
        if len(users) > 1:
            _, side, path, reading = min(users, key=lambda use: use[1])
            files.append(SharedFile(path, reading, side == 0, folder / str(len(files))))
            for number, side, _, _ in users:
                parsed[number][side] = files[-1].index
    return [replace(task, parsed=tuple(indices)) for task, indices in zip(tasks, parsed, strict=True)], files


def _cause(future: Future[str | None]) -> str | None:
    try:
        return future.result()
    except Exception as error:  # a worker died, or a fault of ours: the other rows go on
        return str(error) if isinstance(error, PvwError) else f"{type(error).__name__}: {error}"


def _execute(
    tasks: list[RowTask], files: list[SharedFile], submit: executors.Submit
) -> Iterator[tuple[str, str | None]]:
    """Each row's name and error as it ends. A row starts once its shared files are parsed."""
    running: dict[Future[str | None], SharedFile | RowTask] = {submit(perform, file): file for file in files}
    running |= {submit(perform, task): task for task in tasks if not any(task.parsed)}
    waiting = [task for task in tasks if any(task.parsed)]
    causes: dict[Path, str | None] = {}
    while running:
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            item = running.pop(future)
            if isinstance(item, RowTask):
                yield item.row.name, _cause(future)
                continue
            causes[item.index] = _cause(future)
            for task in waiting:
                needed = [index for index in task.parsed if index]
                if item.index in needed and all(index in causes for index in needed):
                    if failures := [causes[index] for index in needed if causes[index]]:
                        yield task.row.name, failures[0]
                    else:
                        running[submit(perform, task)] = task


@contextmanager
def _shared_folder(folder: Path, tasks: list[RowTask]) -> Iterator[Path]:
    """Private, since workers unpickle what it holds. A batch that was killed leaves it for the next one."""
    shutil.rmtree(folder / _SHARED, ignore_errors=True)
    (folder / _SHARED).mkdir(mode=0o700)
    try:
        yield folder / _SHARED
    finally:
        shutil.rmtree(folder / _SHARED, ignore_errors=True)
        for task in tasks:
            clear_leftovers(task.out)


def _run_tasks(tasks: list[RowTask], folder: Path, dask: Any, job: Job, cores: int) -> dict[str, str | None]:
    workers, share = (
        executors.share_out(job, cores, len(tasks)) if dask in (None, "local") else (0, {"threads": 1})
    )
    for task in tasks:
        task.row.given = task.row.given | share if workers else share | task.row.given
    with _shared_folder(folder, tasks) as shared:
        tasks, files = _share_files(tasks, shared)
        pool = executors.local_processes(workers) if dask is None else executors.dask_cluster(dask, workers)
        with pool as submit, job.stage("studies"):
            return dict(job.track(_execute(tasks, files, submit), len(tasks), "study"))


def _plan(row: Row, folder: Path, force: bool) -> RowTask | None:
    """The row's task, or None if it is finished or, with its `error` set, cannot run."""
    if not row.error:
        try:
            pipeline.prepare(row.given, has_prior=row.prior is not None)
            if (folder / row.name).is_symlink():
                raise OptionError(f"{folder / row.name} is a link, which could lead out of {folder}.")
        except PvwError as error:
            row.error = str(error)
    if row.error or (not force and _is_finished(folder / row.name, _fingerprint(row))):
        return None
    return RowTask(row, folder / row.name, _fingerprint(row), force, (None,) * (1 + bool(row.prior)))


def _outcome(row: Row, folder: Path, ended: dict[str, str | None]) -> dict[str, Any]:
    if error := row.error or ended.get(row.name):
        return overview.overview_row(row.name, "failed", error=error)
    summary = read_summary(folder / row.name)
    for warning in summary["warnings"]:
        advice.log.warning(f"{row.name}: {warning}")
    return overview.overview_row(row.name, "done" if row.name in ended else "skipped", summary)


def batch(
    manifest: Any,
    out: str | os.PathLike[str],
    *,
    dask: Any = None,
    divide_alpha: bool = False,
    row: int | None = None,
    force: bool = False,
    **given: Any,
) -> pa.Table:
    """Run every row of a manifest into `out`/name, and give the overview. A failed row raises no error:
    its `status` is "failed" and its `error` says why.

    `dask` is "local", a scheduler's address or a `distributed.Client`. Without it rows run in local
    processes, so a script must call this under `if __name__ == "__main__":`. `row` (from 1) runs one row in
    this process and writes no overview. Other options are those of `run`, for the cells that are empty.
    """
    given = options.parse_options(given, *options.RUN)
    job, folder = plan_job(given), Path(out).absolute()
    rows = read_manifest(manifest, given)
    if divide_alpha:
        _divide_alpha(rows)
    if row is not None:
        number = options.COUNT(row, "--row")
        if dask is not None or number > len(rows):
            raise OptionError(f"--row takes a number from 1 to {len(rows)}, and cannot go with --dask.")
        rows = rows[number - 1 : number]
    try:
        overview.claim(folder)
        with ExitStack() as stack:
            if row is None:
                stack.enter_context(locked(folder))
            tasks = [task for entry in rows if (task := _plan(entry, folder, force))]
            cores = given.get("threads") or available_cores()
            if row is None and tasks:
                ended = _run_tasks(tasks, folder, dask, job, cores)
            else:
                ended = {task.row.name: perform(task) for task in tasks}
            table = overview.as_table([_outcome(entry, folder, ended) for entry in rows])
            if row is None:
                overview.write_overview(folder, table)
    except OSError as error:
        raise write_failure(error, folder) from error
    if not divide_alpha:
        advice.log.info(PER_STUDY)
    return table
