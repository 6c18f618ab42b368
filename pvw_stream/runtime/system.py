"""Every call that depends on the operating system. The rest of pvw is plain Python.

It has to load on Windows, to say that pvw does not run there, so what Windows lacks is imported late.
"""

import ctypes
import errno
import gc
import os
import shutil
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader, find_spec
from pathlib import Path
from types import FrameType

from pvw_stream.errors import PvwError

MIB = 1 << 20
NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP)  # how `try_lock` fails without them
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from glibc's malloc.h


def require_posix() -> None:
    if sys.platform == "win32" or find_spec("fcntl") is None:
        raise PvwError(
            "pvw does not run on Windows itself. Install WSL (`wsl --install`), and run pvw there."
        )


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _glibc(name: str, *arguments: int) -> None:
    function = getattr(ctypes.CDLL(None), name, None) if sys.platform == "linux" else None
    if function:
        function(*arguments)


class _FewerImports:
    """An import hook that keeps libraries from loading what pvw never uses.

    Arrow and DuckDB import pandas wherever it is installed, which costs 0.3 s and 40 MiB for nothing.
    SciPy touches NumPy's tools for Fortran and for tests, which cost 0.1 s. They load only if they are used.
    """

    def find_spec(self, name: str, path: Sequence[str] | None = None, *_: object) -> ModuleSpec | None:
        if name == "pandas":
            raise ModuleNotFoundError("pvw does not load pandas", name=name)
        spec = PathFinder.find_spec(name, path) if name in ("numpy.f2py", "numpy.testing") else None
        if spec and spec.loader:
            spec.loader = LazyLoader(spec.loader)
        return spec


def own_process() -> None:
    """Tune a process that is all ours. A program that imports pvw_stream keeps its own settings."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if "pandas" not in sys.modules:
        sys.meta_path.insert(0, _FewerImports())
    gc.set_threshold(10_000)  # imports make few cycles, and looking for them takes a sixth of their time
    # One allocator for NumPy and Arrow, which keeps chunk-sized blocks instead of mapping each afresh.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    _glibc("mallopt", _M_MMAP_THRESHOLD, 8 * MIB)
    _glibc("mallopt", _M_TRIM_THRESHOLD, 32 * MIB)
    _glibc("mallopt", _M_ARENA_MAX, 2)  # or each new thread may start a heap that keeps what it freed


def give_way() -> None:
    """Lower this process's priority, but not so far that it starves on a busy machine."""
    with suppress(OSError):
        os.nice(5)


def set_alarm(handler: Callable[[int, FrameType | None], None] | signal.Handlers, *, every: float) -> None:
    """Interrupt the main thread with a signal handler `every` so many seconds. 0 ends that."""
    signal.signal(signal.SIGALRM, handler)
    signal.setitimer(signal.ITIMER_REAL, every, every)


def release_memory() -> None:
    """Give freed memory back to the system, where the allocator would keep it."""
    _glibc("malloc_trim", 0)


def peak_memory() -> int:
    """Return the largest resident size of this process so far, in bytes."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would include the peak of the process that started this one
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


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
    """Lock an open file until it is closed. Return False if another process holds the lock."""
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def link_or_copy(source: Path, target: Path) -> None:
    """Give a file a second name, or copy it where the file system has no hard links."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if not source.is_symlink():  # systems differ in whether a hard link follows a symbolic one
        with suppress(OSError):
            os.link(source, target)
            return
    shutil.copy2(source, target, follow_symlinks=False)


def force_to_disk(path: Path, *, through_cache: bool = False) -> None:
    """Wait until a file's content, or a folder's list of names, has been written out.

    On macOS that ends in the drive's own cache. `through_cache` empties that too, for all files, and is slow.
    """
    import fcntl

    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
        full_sync = getattr(fcntl, "F_FULLFSYNC", None)
        if through_cache and full_sync:
            fcntl.fcntl(descriptor, full_sync)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOTTY):  # some file systems cannot
            raise
    finally:
        os.close(descriptor)
