"""Data that is read one chunk at a time, as often as needed, on a few threads."""

from collections import deque
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Sized
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Rows = Ints | slice  # of a chunk

T = TypeVar("T")
R = TypeVar("R")

# Rows per Zarr chunk and Parquet row group. It does not follow --memory or --threads, so that sums are
# taken in the same order on every run.
CHUNK_ROWS = 1 << 17

ALL_ROWS = slice(None)

_WAKE_SECONDS = 0.1

# For public functions. Tiny probabilities underflow to 0 on purpose, which a caller's np.seterr may forbid.
allowing_underflow = np.errstate(under="ignore")


def ordered_map(function: Callable[[T], R], items: Iterable[T], threads: int) -> Generator[R, None, None]:
    """Apply `function` on `threads` threads, in order, with at most `threads + 1` results held at once."""
    if threads <= 1 or (isinstance(items, Sized) and len(items) <= 1):
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[R]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def wait_for_any(futures: Collection[Future[R]]) -> set[Future[R]]:
    """Return the futures that are done, as soon as one is. Use it for any wait that can be long.

    It wakes now and then. A wait without a timeout sleeps through a Ctrl-C that comes just as it begins, or
    that the system gives to another thread.
    """
    done: set[Future[R]] = set()
    while futures and not done:
        done = wait(futures, _WAKE_SECONDS, FIRST_COMPLETED).done
    return done


def read_ahead(items: Iterator[T], threads: int) -> Generator[T, None, None]:
    """Yield the items, none of which is None. With a second thread, each is made while the last is used."""
    if threads <= 1:
        yield from items
        return
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


@dataclass(frozen=True)
class Chunks(Generic[T]):
    """`count` chunks. `read(i)` gives the same chunk every time and is safe to call from any thread."""

    count: int
    read: Callable[[int], T]
    threads: int = 1

    def map(self, function: Callable[[T], R]) -> Generator[R, None, None]:
        """Sweep once, and yield `function` of each chunk in order."""
        return ordered_map(lambda index: function(self.read(index)), range(self.count), self.threads)

    def map_indexed(self, function: Callable[[int, T], R]) -> Generator[R, None, None]:
        """Sweep like `map`, with the chunk's number as the first argument."""
        return ordered_map(lambda index: function(index, self.read(index)), range(self.count), self.threads)
