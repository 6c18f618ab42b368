"""Calls that run in other processes on this machine."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from pvw_stream.errors import PvwError

Submit = Callable[[Callable[[Any], Any], Any], "Future[Any]"]


# The search path goes in arguments, because PYTHONPATH cannot name a folder with a colon in its name.
_WORKER = "import sys; sys.path[:] = sys.argv[2:]; from pvw_stream.runtime.worker import main; main()"


def _start() -> subprocess.Popen[bytes]:
    search_path = [entry for entry in sys.path if isinstance(entry, str)]  # Python ignores the others too
    return subprocess.Popen(
        [sys.executable, "-c", _WORKER, str(os.getpid()), *search_path],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        # Ctrl-C reaches it only through us. In a session of its own, Linux would give it as much time as all
        # our threads together.
        process_group=0,
    )


@contextmanager
def local_processes(workers: int) -> Iterator[Submit]:
    """Yield a function that submits calls to worker processes, each of which is served by a thread here.

    A ProcessPoolExecutor would fail every task when one process is killed, and import the caller's script.
    """
    processes: dict[int, subprocess.Popen[bytes]] = {}
    lock, ending = threading.Lock(), threading.Event()

    def run(function: Callable[[Any], Any], argument: Any) -> Any:
        with lock:
            process = processes.get(threading.get_ident())
            if (process is None or process.poll() is not None) and not ending.is_set():
                process = _start()
                processes[threading.get_ident()] = process
        if not (process and process.stdin and process.stdout):
            raise PvwError("The command was stopped.")
        try:
            pickle.dump((function, argument), process.stdin)
            process.stdin.flush()
            answer = pickle.load(process.stdout)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            cause = "was killed, perhaps for lack of memory" if process.wait() < 0 else "failed unexpectedly"
            raise PvwError(f"Its process {cause}.") from None
        if isinstance(answer, PvwError):
            raise answer
        return answer

    threads = ThreadPoolExecutor(workers)
    try:
        yield lambda function, argument: threads.submit(run, function, argument)
    finally:
        with lock:
            ending.set()
            for process in processes.values():
                process.terminate()
        threads.shutdown(cancel_futures=True)
        for process in processes.values():
            process.communicate()
