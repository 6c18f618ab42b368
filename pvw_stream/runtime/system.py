"""Every call that depends on the operating system. The rest of pvw is plain Python."""

import ctypes
import fcntl
import os
import resource
import sys
from pathlib import Path

MIB = 1 << 20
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


def release_memory() -> None:
    """Give freed memory back to the system, where the allocator would keep it."""
    _glibc("malloc_trim", 0)


def peak_memory() -> int:
    """The largest resident size of this process so far, in bytes."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would include the peak of the process that started this one
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def read_at(descriptor: int, target: memoryview, offset: int) -> int:
    """Fill `target` from an open file, and give the bytes read. Any number of threads may do so at once."""
    if hasattr(os, "preadv"):
        return os.preadv(descriptor, [target], offset)
    data = os.pread(descriptor, len(target), offset)  # some builds of Python for macOS have only this
    target[: len(data)] = data
    return len(data)


def write_at(descriptor: int, data: memoryview, offset: int) -> None:
    """Write all of `data` into an open file. Any number of threads may do so at once."""
    while len(data):
        done = os.pwrite(descriptor, data, offset)
        data, offset = data[done:], offset + done


def try_lock(descriptor: int) -> bool:
    """Lock an open file until it is closed, unless another process has."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def path_of_open_file(descriptor: int) -> str:
    """A path that leads to this very file, even after another has taken its name."""
    return f"/dev/fd/{descriptor}"
