"""Write report.html. For a usual GWAS a second process does it, and draws while the regions are scanned.

Loading matplotlib and drawing are Python code, which no thread of the same process can run beside.
"""

import gc
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Self

from pvw_stream.config.options import Options
from pvw_stream.config.records import Findings, RegionCounts, Scanned
from pvw_stream.config.summary import Provenance, Summary
from pvw_stream.join.records import Joined
from pvw_stream.report.records import Figures
from pvw_stream.report.sweep import Sweep
from pvw_stream.report.track import whole_genome
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.processes import Submit, local_processes
from pvw_stream.runtime.system import give_way
from pvw_stream.schemas import REPORT
from pvw_stream.store.transaction import Draft, Transaction
from pvw_stream.weights.records import Tested

# With fewer variants, starting a process costs more than it saves. With more, the seconds that it saves are
# nothing beside the rest, and the memory that it takes is needed.
WORTH_A_PROCESS = range(2_000_000, 30_000_000)


def _load(module: str) -> None:
    give_way()  # to the one thread that writes the joined table
    import_module(module)
    gc.freeze()  # or each search for the figures' cycles goes through all that was imported


def _draw(sweep: Sweep, draft: Draft) -> Figures:
    from pvw_stream.report.pictures import draw_variants

    with draft.open() as stored:
        return draw_variants(stored, sweep)


def _render(so_far: Sweep | Figures | None, threads: int, draft: Draft) -> bytes:
    from pvw_stream.report.page import render

    with draft.open() as stored:
        return render(stored, threads, so_far)


class Reporter:
    """The report of one command. Whatever the second process fails to do is done in this one."""

    def __init__(self, folder: Transaction, job: Job, *, wanted: bool) -> None:
        self._folder, self._job, self._wanted = folder, job, wanted
        self._processes = ExitStack()
        self._submit: Submit | None = None
        self._sweep: Sweep | None = None
        self._figures: Future[Figures] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._processes.close()

    def prepare(self, variants: int) -> None:
        """Start the second process, if it is worth it and has not been started.

        The sooner the better, as it loads while a core is idle. But its memory must not come on top of that
        of matching a file, or of a heavy join.
        """
        if self._wanted and self._job.threads > 1 and variants in WORTH_A_PROCESS and not self._submit:
            self._submit = self._processes.enter_context(local_processes(1))
            self._submit(_load, "pvw_stream.report.page")

    def collectors(self, options: Options, joined: Joined, regional_tests: float) -> list[Sweep]:
        """Return the collector that gathers the points of the pictures, if a report is wanted."""
        if self._wanted:
            track = whole_genome(self._folder.tables, joined)
            self._sweep = Sweep(track, options, regional_tests, everything=True)
        return [self._sweep] if self._sweep else []

    def start_drawing(self, options: Options, joined: Joined, tested: Tested, findings: Findings) -> Job:
        """Have the second process draw the variants, and return what is left of the job meanwhile."""
        if self._submit and self._sweep:
            so_far = Summary(options, joined, tested, findings, Scanned((), RegionCounts(0, 0)), Provenance())
            self._figures = self._submit(partial(_draw, self._sweep), self._folder.draft(so_far))
            return replace(self._job, threads=self._job.threads - 1)
        return self._job

    def _page(self, draft: Draft) -> bytes:
        if self._submit and self._figures:
            with suppress(Exception):  # a fault that is not the second process's own comes up again below
                finish = partial(_render, self._figures.result(), 1)  # one thread is its share of the memory
                return bytes(self._submit(finish, draft).result())
        return _render(self._sweep, self._job.threads, draft)

    def write(self, draft: Draft) -> None:
        if self._wanted:
            with self._job.stage("report"):
                self._folder.path(REPORT).write_bytes(self._page(draft))
            self._processes.close()  # or its memory adds to that of the commit
