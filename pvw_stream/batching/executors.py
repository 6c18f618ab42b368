"""Where a batch's tasks run: in local processes, or on a Dask cluster."""

import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

from pvw_stream.errors import OptionError, PvwError
from pvw_stream.option_fields import Keywords
from pvw_stream.runtime.job import MIN_MEMORY, Job
from pvw_stream.runtime.system import MIB, own_process

Submit = Callable[[Callable[[Any], Any], Any], "Future[Any]"]

# What the process that hands out the rows keeps for itself.
_COORDINATOR_MEMORY = 112 * MIB


def share_out(job: Job, cores: int, rows: int) -> tuple[int, Keywords]:
    """How many rows fit on this machine at once, and the memory and threads of each."""
    memory = job.memory - _COORDINATOR_MEMORY
    if memory < MIN_MEMORY:
        least = (MIN_MEMORY + _COORDINATOR_MEMORY) // MIB
        raise OptionError(f"--memory is too small: a batch on this machine needs at least {least}MiB.")
    workers = max(1, min(cores, rows, memory // MIN_MEMORY))
    return workers, {"memory": memory // workers, "threads": max(1, cores // workers)}


@contextmanager
def local_processes(workers: int) -> Iterator[Submit]:
    """A thread for each worker process hands it tasks.

    A ProcessPoolExecutor would fail every task when one process is killed, and import the caller's script.
    """
    processes: dict[int, subprocess.Popen[bytes]] = {}
    command = [sys.executable, "-P", "-m", "pvw_stream.batching.worker", str(os.getpid())]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    lock, ending = threading.Lock(), threading.Event()

    def run(function: Callable[[Any], Any], argument: Any) -> Any:
        with lock:
            process = processes.get(threading.get_ident())
            if (process is None or process.poll() is not None) and not ending.is_set():
                # In its own session, Ctrl-C reaches it only through us.
                process = processes[threading.get_ident()] = subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=environment,
                    start_new_session=True,
                )
        if not (process and process.stdin and process.stdout):
            raise PvwError("The batch was stopped.")
        try:
            pickle.dump((function, argument), process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (EOFError, BrokenPipeError):
            cause = "was killed, perhaps for lack of memory" if process.wait() < 0 else "failed unexpectedly"
            raise PvwError(f"Its process {cause}.") from None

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


@contextmanager
def dask_cluster(target: Any, workers: int) -> Iterator[Submit]:
    """`target` is "local", a scheduler's address, or a Client, which is left open."""
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise OptionError(
            "--dask needs Dask. In the pvw_stream checkout, run: pip install '.[cluster]'"
        ) from None
    with ExitStack() as stack:
        if target == "local":
            cluster = LocalCluster(  # type: ignore[no-untyped-call]
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                # With None, Dask would still open its HTTP port on the scheduler's host.
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=None,
                silence_logs=logging.ERROR,
            )
            target = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))  # type: ignore[no-untyped-call]
            target.run(own_process)  # Dask's own allocator settings would double the time
        if not isinstance(target, Client):
            try:
                target = stack.enter_context(Client(target, timeout=10, set_as_default=False))  # type: ignore[no-untyped-call]
            except (OSError, ValueError, TypeError) as error:
                raise OptionError(f"--dask: cannot reach a scheduler at {target} ({error}).") from None
        executor: Executor = target.get_executor(pure=False)
        try:
            yield executor.submit
        finally:
            executor.shutdown(wait=False)
