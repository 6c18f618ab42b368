"""Run the rows of a manifest, skipping those that are finished and parsing shared files once."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any

import pyarrow as pa

from pvw_stream import __version__
from pvw_stream.batching import executors, overview
from pvw_stream.batching.manifest import Row, is_safe, read_manifest
from pvw_stream.batching.sharing import execute, share_files
from pvw_stream.batching.tasks import RowTask, perform
from pvw_stream.config import options
from pvw_stream.config.request import Request
from pvw_stream.config.summary import BatchRow, from_document
from pvw_stream.errors import OptionError, PvwError
from pvw_stream.files import folder_if_used, stamp, write_failure
from pvw_stream.option_fields import COUNT
from pvw_stream.paths import study_inputs
from pvw_stream.query.formats import open_result
from pvw_stream.runtime.chunks import allowing_underflow
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.processes import local_processes
from pvw_stream.runtime.system import available_cores
from pvw_stream.store.batch_folder import write_studies
from pvw_stream.store.folder import clear_leftovers, locked, read_summary
from pvw_stream.wording.file_names import with_short_names
from pvw_stream.wording.message import notice, say, warning

PER_STUDY = (
    "Error rates hold for each study by itself, not across them. --divide-alpha divides the level among them."
)
_ROWS_AT_ONCE_ON_A_CLUSTER = 1000
_SHARED = ".pvw-shared"


def _fingerprint(row: Row, request: Request) -> str:
    """Return a hash of the version, the options, and the size and time of every input and its metadata."""
    chosen = {
        name: value for name, value in row.given.items() if name not in options.declared_options("Resources")
    }
    studies = [file for study in (row.current, *request.priors) for file in study_inputs(study)]
    files = [*studies, *chain.from_iterable(request.files.values())]
    stamps = [(path, stamp(path)) for path in files]
    return hashlib.sha256(
        json.dumps([__version__, chosen, row.family, stamps], sort_keys=True).encode()
    ).hexdigest()


def _is_finished(folder: Path, fingerprint: str) -> bool:
    try:
        with open_result(folder) as stored:
            return stored.summary.provenance.batch == BatchRow(fingerprint)
    except PvwError:
        return False


@contextmanager
def _shared_folder(folder: Path, tasks: list[RowTask]) -> Iterator[Path]:
    """Make a folder for the parsed files. It is private, since workers unpickle what it holds.

    A batch that is killed leaves it for the next one to remove.
    """
    shutil.rmtree(folder / _SHARED, ignore_errors=True)
    (folder / _SHARED).mkdir(mode=0o700)
    try:
        yield folder / _SHARED
    finally:
        shutil.rmtree(folder / _SHARED, ignore_errors=True)
        for task in tasks:
            clear_leftovers(task.out)
            with suppress(OSError):
                task.out.rmdir()  # if a killed worker left it empty


def _run_tasks(tasks: list[RowTask], folder: Path, dask: Any, job: Job, cores: int) -> dict[str, str | None]:
    if dask in (None, "local"):
        workers, share = executors.share_out(job, cores, len(tasks))
        at_once = 2 * workers
        for task in tasks:
            task.row.given = task.row.given | share
    else:
        workers, at_once = 0, _ROWS_AT_ONCE_ON_A_CLUSTER
        for task in tasks:
            task.row.given = {"threads": 1} | task.row.given
    with _shared_folder(folder, tasks) as shared:
        tasks, files = share_files(tasks, shared)
        pool = local_processes(workers) if dask is None else executors.dask_cluster(dask, workers)
        with pool as submit, job.stage("studies"):
            ended = execute(tasks, files, submit, at_once)
            return dict(job.track(ended, len(tasks), "study"))


def _plan(row: Row, folder: Path, force: bool) -> RowTask | None:
    """Return the row's task, or None if it is finished or cannot run. In that case its `error` is set."""
    if not row.error:
        try:
            request = row.request()
            if (folder / row.name).is_symlink():
                raise OptionError(f"{folder / row.name} is a link, which could lead out of {folder}.")
            fingerprint = _fingerprint(row, request)
        except PvwError as error:
            row.error = str(error)
    if row.error:
        return None
    if not force and _is_finished(folder / row.name, fingerprint):
        return None
    studies = 1 + len(request.priors)
    return RowTask(row, folder / row.name, fingerprint, force, parsed=(None,) * studies)


def _outcome(row: Row, folder: Path, ended: dict[str, str | None]) -> overview.RowResult:
    if error := row.error or ended.get(row.name):
        return overview.RowResult(row.name, "failed", error=error)
    summary = from_document(read_summary(folder / row.name))
    say(*(warning(f"{row.name}: {text}") for text in with_short_names(summary, summary.warnings)))
    return overview.RowResult(row.name, "done" if row.name in ended else "skipped", summary)


@allowing_underflow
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
    """Run every row of a manifest into `out`/name, and return the overview.

    A failed row raises no error: its `status` is "failed" and its `error` says why.

    `dask` is "local", a scheduler's address or a `distributed.Client`; without it rows run in local
    processes. `row` (from 1) runs one row in this process and writes no overview. Other options are those of
    `run`, for the cells that are empty.
    """
    given = options.parse_options(given, *options.RUN)
    job, folder = options.plan_job(given), Path(out).absolute()
    rows = read_manifest(manifest, given)
    names = [entry.name for entry in rows if is_safe(entry.name)]
    for entry in rows:
        entry.family = len(rows) if divide_alpha else 1
    if row is not None:
        number = COUNT(row, "--row")
        if dask is not None or number > len(rows):
            raise OptionError(f"--row takes a number from 1 to {len(rows)}, and cannot go with --dask.")
        rows = rows[number - 1 : number]
    try:
        overview.check_folder(folder)
        with folder_if_used(folder), ExitStack() as stack:
            if row is None:
                stack.enter_context(locked(folder))
            write_studies(folder, names)
            planned = [_plan(entry, folder, force) for entry in rows]
            tasks = [task for task in planned if task]
            cores = given.get("threads") or available_cores()
            if row is None and tasks:
                ended = _run_tasks(tasks, folder, dask, job, cores)
            else:
                ended = {task.row.name: perform(task) for task in tasks}
            table = overview.as_table(_outcome(entry, folder, ended) for entry in rows)
            if row is None:
                overview.write_overview(folder, table)
    except OSError as error:
        raise write_failure(error, folder) from error
    if not divide_alpha:
        say(notice(PER_STUDY))
    return table
