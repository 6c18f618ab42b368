"""What one command may use (memory, threads, scratch space) and how it shows progress."""

import ctypes
import os
import resource
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from pvw_stream.errors import OptionError
from pvw_stream.units import parse_bytes

T = TypeVar("T")

MIB = 1 << 20
# Measured with tools/benchmark.py: the libraries and the main thread's buffers, and what a thread adds.
BASE_MEMORY = 288 * MIB
THREAD_MEMORY = 112 * MIB
MIN_MEMORY = BASE_MEMORY + THREAD_MEMORY
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _glibc(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)


class _WithoutPandas:
    """Arrow and DuckDB import pandas wherever it is installed, which costs 0.3 s and 40 MiB for nothing."""

    def find_spec(self, name: str, *_: object, **__: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("pvw does not load pandas", name=name)


def own_process() -> None:
    """Settings for a process that is all ours. A program that imports pvw_stream keeps its own."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if "pandas" not in sys.modules:
        sys.meta_path.insert(0, _WithoutPandas())
    # One allocator for NumPy and Arrow, which keeps chunk-sized blocks instead of mapping each afresh.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    _glibc("mallopt", _M_MMAP_THRESHOLD, 8 * MIB)
    _glibc("mallopt", _M_TRIM_THRESHOLD, 32 * MIB)


def peak_memory() -> int:
    """The largest resident size of this process so far, in bytes."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would include the peak of the process that started this one
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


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
        budget = parse_bytes(memory, "--memory")
        if budget < MIN_MEMORY:
            raise OptionError(f"--memory {memory} is too small: pvw needs at least {MIN_MEMORY // MIB}MiB.")
        if threads is not None and threads < 1:
            raise OptionError(f"--threads must be at least 1, not {threads}.")
        if tmp_dir is not None and not (os.path.isdir(tmp_dir) and os.access(tmp_dir, os.W_OK)):
            raise OptionError(f"--tmp-dir: {tmp_dir} is not a folder that you can write to.")
        fitted = min(threads or available_cores(), (budget - BASE_MEMORY) // THREAD_MEMORY)
        return cls(budget, fitted, Path(tmp_dir) if tmp_dir else None, not quiet and sys.stderr.isatty())

    @property
    def has_memory_to_spare(self) -> bool:
        return self.memory >= BASE_MEMORY + (self.threads + 1) * THREAD_MEMORY

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Name the bars drawn inside, and record the time taken."""
        self._stage, start = name, time.perf_counter()
        yield
        _glibc("malloc_trim", 0)  # or the holes that one stage leaves add to the next one's peak
        self.seconds[name] = round(self.seconds.get(name, 0.0) + time.perf_counter() - start, 3)

    @contextmanager
    def bar(self, total: int | None, unit: str = "chunk") -> Iterator[Callable[[int], object]]:
        """A progress bar on a terminal. Gives the function that advances it."""
        if not self.show_progress:
            yield lambda _: None
            return
        from tqdm import tqdm

        with tqdm(total=total, desc=self._stage, unit=unit, unit_scale=unit == "B", leave=False) as bar:
            yield bar.update

    def track(self, items: Iterable[T], total: int, unit: str = "chunk") -> Iterator[T]:
        with self.bar(total, unit) as advance:
            for item in items:
                yield item
                advance(1)
