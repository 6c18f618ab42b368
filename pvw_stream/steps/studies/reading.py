"""Open the studies, and read each once into scratch files."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from pvw_stream.config.options import Options, with_autosomes
from pvw_stream.errors import InputError
from pvw_stream.join.stage import Staged, stage
from pvw_stream.paths import is_result
from pvw_stream.runtime.chunks import wait_for_any
from pvw_stream.runtime.job import Job
from pvw_stream.steps.studies.result_study import ResultStudy
from pvw_stream.sumstats.options import ReadOptions
from pvw_stream.sumstats.same_file import check_distinct, share_a_file
from pvw_stream.sumstats.study import ReadableStudy, Study, open_study
from pvw_stream.sumstats.text.files import copy_of_pipe, is_pipe

Reader = Callable[[list[ReadableStudy], Job], list[Staged]]


def open_file_or_result(source: Any, options: ReadOptions, scratch: Path | None = None) -> ReadableStudy:
    if not is_result(source):
        return open_study(source, options, scratch)
    if options.role == "current":
        raise InputError(
            f"{source} is a result, which can be a prior or a replication study, but not the current one. "
            "`pvw weigh` tests it anew."
        )
    return ResultStudy(os.fspath(source), options)


def open_studies(
    sources: Sequence[Any], options: Sequence[ReadOptions], scratch: Path | None = None
) -> list[ReadableStudy]:
    """Open the current study and then the priors. Only their first rows are read, but a pipe is copied."""
    pipes = {os.fspath(source) for source in sources if is_pipe(source)}
    copies = {name: copy_of_pipe(name, scratch) for name in pipes}
    sources = [copies[os.fspath(source)] if is_pipe(source) else source for source in sources]
    studies = [
        open_file_or_result(source, its, scratch) for source, its in zip(sources, options, strict=True)
    ]
    current = studies[0]
    for source, prior in zip(sources[1:], studies[1:], strict=True):
        if not (isinstance(current, Study) and isinstance(prior, Study)):
            continue  # a result of the current study is refused for its z-scores
        if source is sources[0] or share_a_file(current, prior):
            check_distinct(current, prior)
            if prior.name == current.name:
                prior.name += " (prior)"
    return studies


def read_studies(
    studies: list[ReadableStudy],
    job: Job,
    *,
    with_current: bool = True,
    on_free_thread: Callable[[], None] = lambda: None,
) -> list[Staged]:
    """Stage the studies side by side, but no more at once than the job has threads."""
    stop = threading.Event()
    with (
        job.stage("read"),
        job.bar(sum(study.size or 0 for study in studies), "B") as advance,
        ThreadPoolExecutor(job.threads) as pool,
    ):
        threads = max(1, job.threads // len(studies))
        try:
            work = [
                pool.submit(
                    stage,
                    study,
                    job.scratch,
                    keep_rows=with_current and not index,
                    threads=threads,
                    progress=advance,
                    stop=stop,
                )
                for index, study in enumerate(studies)
            ]
            running = set(work)
            while running:
                for finished in wait_for_any(running):
                    finished.result()  # a failure stops the others
                    running.remove(finished)
                    if len(running) < job.threads:
                        on_free_thread()
            return [future.result() for future in work]
        finally:
            stop.set()


def read_and_settle_species(
    studies: list[ReadableStudy], options: Options, job: Job, *, is_known: bool, read: Reader = read_studies
) -> tuple[list[Staged], Options]:
    """Stage the studies, and return them with the options for their species.

    Unless the number of autosomes `is_known`, it is the human one. If a study then shows that 23 is not X,
    all are read again. No other file may be read before this is settled.
    """
    staged = read(studies, job)
    autosomes = max(each.study.implied_autosomes or 0 for each in staged)
    if is_known or not autosomes:
        return staged, options
    staged.clear()  # to free the scratch files
    again = [study.with_autosomes(autosomes) for study in studies]
    return read_studies(again, job), with_autosomes(options, autosomes)
