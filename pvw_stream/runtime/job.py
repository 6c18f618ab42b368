"""What one command may use (memory, threads, scratch space) and how it shows progress."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from pvw_stream.errors import OptionError
from pvw_stream.quantities import parse_bytes
from pvw_stream.runtime.system import MIB, available_cores, release_memory, require_posix

T = TypeVar("T")

# Measured with tools/benchmark.py: the libraries and the main thread's buffers, and what a thread adds.
BASE_MEMORY = 288 * MIB
THREAD_MEMORY = 112 * MIB
# The base has room for some priors. Each further one has models of its own, and more so with a covariate.
_PRIORS_IN_BASE, _PRIOR_MEMORY = 20, 2 * MIB
MIN_MEMORY = BASE_MEMORY + THREAD_MEMORY
# Chunks. What a Parquet writer notes of each splits up the freed blocks, which would else pile up unused.
_RELEASE_EVERY = 40


@dataclass
class Job:
    memory: int
    threads: int
    scratch: Path | None  # None is the system's temporary folder
    show_progress: bool
    started: float = field(default_factory=time.perf_counter)
    seconds: dict[str, float] = field(default_factory=dict)
    _stage: str = ""

    @classmethod
    def plan(
        cls,
        memory: str | int = "1GiB",
        threads: int | None = None,
        tmp_dir: str | os.PathLike[str] | None = None,
        quiet: bool = False,
    ) -> "Job":
        """Fit the number of threads to the memory budget, or refuse a budget that cannot hold one."""
        require_posix()
        budget = parse_bytes(memory, "--memory")
        if budget < MIN_MEMORY:
            raise OptionError(f"--memory {memory} is too small: pvw needs at least {MIN_MEMORY // MIB}MiB.")
        if threads is not None and threads < 1:
            raise OptionError(f"--threads must be at least 1, not {threads}.")
        if tmp_dir is not None and not (os.path.isdir(tmp_dir) and os.access(tmp_dir, os.W_OK)):
            raise OptionError(f"--tmp-dir: {tmp_dir} is not a folder that you can write to.")
        fitted = min(threads or available_cores(), (budget - BASE_MEMORY) // THREAD_MEMORY)
        return cls(budget, fitted, Path(tmp_dir) if tmp_dir else None, not quiet and sys.stderr.isatty())

    def make_room_for(self, priors: int, *, with_covariate: bool) -> None:
        """Use fewer threads if many priors need their memory."""
        needed = max(0, priors - _PRIORS_IN_BASE) * _PRIOR_MEMORY * (2 if with_covariate else 1)
        self.threads = max(1, min(self.threads, (self.memory - BASE_MEMORY - needed) // THREAD_MEMORY))

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Name the bars drawn inside, and record the time taken."""
        self._stage, start = name, time.perf_counter()
        yield
        release_memory()  # or the holes that one stage leaves add to the next one's peak
        self.seconds[name] = round(self.seconds.get(name, 0.0) + time.perf_counter() - start, 3)

    @contextmanager
    def bar(self, total: int | None, unit: str = "chunk") -> Iterator[Callable[[int], object]]:
        """Show a progress bar on a terminal, and yield the function that advances it."""
        if not self.show_progress:
            yield lambda _: None
            return
        from tqdm import tqdm

        with tqdm(total=total, desc=self._stage, unit=unit, unit_scale=unit == "B", leave=False) as bar:
            yield bar.update

    def track(self, items: Iterable[T], total: int, unit: str = "chunk") -> Iterator[T]:
        with self.bar(total, unit) as advance:
            for number, item in enumerate(items, 1):
                yield item
                advance(1)
                if number % _RELEASE_EVERY == 0:
                    release_memory()
