"""Open the studies, and read each once into scratch files."""

import threading
from collections.abc import Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from importlib import import_module
from typing import Any

from pvw_stream.join.stage import Staged, stage
from pvw_stream.options import Options
from pvw_stream.runtime.job import Job
from pvw_stream.sumstats.options import ReadOptions
from pvw_stream.sumstats.study import Study, open_study

_NEEDED_LATER = ("duckdb", "zarr", "matplotlib.figure")


def reading_options(options: Options) -> list[ReadOptions]:
    """Those of the current study, and then those of each prior."""
    return [options.reading, *(prior.reading for prior in options.priors)]


def open_studies(sources: Sequence[Any], options: Sequence[ReadOptions]) -> list[Study]:
    """A source is a path, an Arrow table or a data frame. Only its first rows are read."""
    return [open_study(source, its_options) for source, its_options in zip(sources, options, strict=True)]


def read_studies(studies: list[Study], job: Job, *, with_current: bool = True) -> list[Staged]:
    """Stage the current study and the prior at the same time."""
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
            # The prior is read sooner and leaves a core free, but the libraries then add to the join's peak.
            if len(studies) > 1 and job.threads > 1 and job.has_memory_to_spare:
                pool.submit(lambda: [import_module(name) for name in _NEEDED_LATER])
            for finished in wait(work, return_when=FIRST_EXCEPTION).done:
                finished.result()
            return [future.result() for future in work]
        finally:
            stop.set()
