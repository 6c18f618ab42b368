"""Where a batch's tasks run. Each choice is a concurrent.futures executor."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any

from pvw_stream.errors import OptionError, PvwError
from pvw_stream.job import MIB, MIN_MEMORY, Job, own_process

Submit = Callable[[Callable[[Any], Any], Any], "Future[Any]"]

# What the process that hands out the rows keeps for itself.
_COORDINATOR_MEMORY = 160 * MIB


def share_out(job: Job, cores: int, rows: int) -> tuple[int, dict[str, int]]:
    """How many rows fit on this machine at once, and the memory and threads of each."""
    memory = job.memory - _COORDINATOR_MEMORY
    if memory < MIN_MEMORY:
        least = (MIN_MEMORY + _COORDINATOR_MEMORY) // MIB
        raise OptionError(f"--memory is too small: a batch on this machine needs at least {least}MiB.")
    workers = max(1, min(cores, rows, memory // MIN_MEMORY))
    return workers, {"memory": memory // workers, "threads": max(1, cores // workers)}


def _start_worker() -> None:
    """A worker stops when its parent tells it to, or dies."""
    own_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


@contextmanager
def local_processes(workers: int) -> Iterator[Submit]:
    """Each worker is a pool of one, because a pool whose process is killed fails all of its tasks."""
    idle: SimpleQueue[ProcessPoolExecutor] = SimpleQueue()
    pids: dict[ProcessPoolExecutor, Future[int]] = {}

    def new_pool() -> ProcessPoolExecutor:
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)
        pids[pool] = pool.submit(os.getpid)
        return pool

    def run(function: Callable[[Any], Any], argument: Any) -> Any:
        try:
            pool = idle.get_nowait()
        except Empty:
            pool = new_pool()
        try:
            return pool.submit(function, argument).result()
        except BrokenProcessPool:
            started = pids.pop(pool).exception() is None
            raise PvwError(
                "Its process was killed, perhaps for lack of memory."
                if started
                else 'Its process could not start. Scripts need `if __name__ == "__main__":` around batch.'
            ) from None
        finally:
            if pool in pids:
                idle.put(pool)

    threads = ThreadPoolExecutor(workers)
    try:
        yield lambda function, argument: threads.submit(run, function, argument)
    except BaseException:
        threads.shutdown(wait=False, cancel_futures=True)
        for pid in list(pids.values()):
            with suppress(ProcessLookupError, BrokenProcessPool):
                os.kill(pid.result(), signal.SIGTERM)
        raise
    finally:
        threads.shutdown()
        for pool in pids:
            pool.shutdown()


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
            target = stack.enter_context(cluster)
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
