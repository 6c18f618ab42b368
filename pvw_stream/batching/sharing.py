"""Parse a file that several rows use once, just before they need it, and remove it after."""

import os
import shutil
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass, replace
from pathlib import Path

from pvw_stream.batching.tasks import RowTask, SharedFile, perform
from pvw_stream.config.options import reading_options
from pvw_stream.errors import PvwError
from pvw_stream.runtime.chunks import wait_for_any
from pvw_stream.runtime.processes import Submit
from pvw_stream.sumstats.options import ReadOptions


@dataclass(frozen=True)
class _Use:
    task: int  # its number
    study: int  # 0 for the task's current study, and from 1 for its priors
    path: str
    reading: ReadOptions


def share_files(tasks: list[RowTask], folder: Path) -> tuple[list[RowTask], list[SharedFile]]:
    """Point the tasks at one parsed copy of each file that several of them read in the same way."""
    uses_by_file = defaultdict(list)
    for number, task in enumerate(tasks):
        request = task.row.request()
        readings = reading_options(request.options)
        for study, path in enumerate([task.row.current, *request.priors]):
            way = repr(readings[study])  # with its role, as the messages of a study name its own flags
            uses_by_file[os.path.realpath(path), way].append(_Use(number, study, path, readings[study]))
    parsed, files = [list(task.parsed) for task in tasks], list[SharedFile]()
    for uses in uses_by_file.values():
        if len(uses) > 1:
            first = uses[0]
            file = SharedFile(first.path, first.reading, first.study == 0, folder / str(len(files)))
            files.append(file)
            for use in uses:
                parsed[use.task][use.study] = file.index
    return [replace(task, parsed=tuple(indices)) for task, indices in zip(tasks, parsed, strict=True)], files


def _cause(future: Future[str | None]) -> str | None:
    try:
        return future.result()
    except Exception as error:  # a worker died, or a fault of ours: the other rows go on
        return str(error) if isinstance(error, PvwError) else f"{type(error).__name__}: {error}"


def execute(
    tasks: list[RowTask], files: list[SharedFile], submit: Submit, at_once: int
) -> Iterator[tuple[str, str | None]]:
    """Yield each row's name and error as it ends. Taking up only `at_once` rows bounds the disk used."""
    file_at = {file.index: file for file in files}
    users = Counter(index for task in tasks for index in task.parsed if index)
    queue = deque(sorted(tasks, key=lambda task: task.row.current))
    parsing: dict[Path, Future[str | None]] = {}
    waiting: list[RowTask] = []
    running: dict[Future[str | None], RowTask] = {}
    while queue or waiting or running:
        while queue and len(waiting) + len(running) < at_once:
            waiting.append(queue.popleft())
            for index in waiting[-1].parsed:
                if index and index not in parsing:
                    parsing[index] = submit(perform, file_at[index])
        unparsed = {future for future in parsing.values() if not future.done()}
        ready = [t for t in waiting if not any(parsing[index] in unparsed for index in t.parsed if index)]
        ended: list[tuple[RowTask, str | None]] = []
        for task in ready:
            waiting.remove(task)
            outcomes = [_cause(parsing[index]) for index in task.parsed if index]
            causes = [cause for cause in outcomes if cause]
            if causes:
                ended.append((task, causes[0]))
            else:
                running[submit(perform, task)] = task
        if not ended:
            wait_for_any([*unparsed, *running])
        for future in [future for future in running if future.done()]:
            ended.append((running.pop(future), _cause(future)))
        for task, cause in ended:
            for index in filter(None, task.parsed):
                users[index] -= 1
                if not users[index]:
                    shutil.rmtree(file_at[index].folder, ignore_errors=True)
            yield task.row.name, cause
