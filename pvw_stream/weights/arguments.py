"""The library's arguments, checked and read one chunk at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvw_stream.errors import OptionError
from pvw_stream.runtime.array_chunks import Array, as_vector, chunked, is_stored, rows
from pvw_stream.runtime.chunks import Floats, Ints

# Far past any real z-score, and small enough that its fourth power keeps some digits.
LARGEST = 1e6


@dataclass(frozen=True)
class Argument:
    """An argument with one entry per test."""

    name: str
    array: Array
    read: Callable[[int], NDArray[Any]]

    def __len__(self) -> int:
        return int(self.array.shape[0])

    def mapped(self, function: Callable[[Floats], Floats]) -> "Argument":
        return replace(self, read=lambda index: function(self.read(index)))


def check_length(column: Argument, like: Argument) -> None:
    if len(column) != len(like):
        raise OptionError(f"{like.name} has length {len(like)}, but {column.name} has length {len(column)}")


def checked(values: Any, name: str, low: float = -LARGEST, high: float = LARGEST) -> Floats:
    """Return `values` as doubles, after checking that they are from `low` to `high`."""
    values = np.asarray(values)
    try:
        if values.dtype.kind not in "biufO":
            raise TypeError(f"its type is {values.dtype}")
        doubles: Floats = values.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise OptionError(f"{name} must hold real numbers: {error}") from error
    if doubles.size:
        for extreme in (doubles.min(), doubles.max()):
            if not math.isfinite(extreme):
                raise OptionError(f"{name} must be finite, but holds {extreme}")
            if not low <= extreme <= high:
                limit = f"at least {low:g}" if extreme < low else f"at most {high:g}"
                raise OptionError(f"{name} must be {limit}, but holds {extreme:g}")
    return doubles


def number_argument(array: Array, name: str, low: float = -LARGEST, high: float = LARGEST) -> Argument:
    vector = as_vector(array, name)
    if not vector.shape[0]:
        raise OptionError(f"{name} is empty: there are no tests to weight")
    return Argument(name, vector, lambda index: checked(vector[rows(index)], name, low, high))


def repeated(array: Array, like: Argument) -> Array:
    """Return a single number once for each test, without the memory, and anything else as it is."""
    if is_stored(array) or isinstance(array, list | tuple) or np.ndim(array):
        return array
    return np.broadcast_to(array, len(like))


def labels(array: Array, name: str, limit: int, why: str) -> tuple[Argument, NDArray[Any]]:
    """Return codes from 0 for labels of any type, and the distinct labels in sorted order."""
    vector = as_vector(array, name)
    distinct: NDArray[Any] | None = None
    for found in chunked(vector).map(lambda chunk: np.unique(_comparable(chunk[0], name))):
        distinct = found if distinct is None else np.union1d(distinct, found)
        if len(distinct) > limit:
            raise OptionError(why)
    if distinct is None:
        raise OptionError(f"{name} is empty")
    known = distinct

    def codes(index: int) -> Ints:
        return np.searchsorted(known, _comparable(np.asarray(vector[rows(index)]), name))

    return Argument(name, vector, codes), known


def contiguous_blocks(like: Argument, count: int) -> Argument:
    """Return codes that cut the tests into `count` runs of nearly equal length."""

    def codes(index: int) -> Ints:
        return np.arange(*rows(index).indices(len(like))) * count // len(like)

    return Argument("folds", like.array, codes)


def _comparable(values: NDArray[Any], name: str) -> NDArray[Any]:
    if values.dtype.kind in "fmM" and np.isnan(values).any():
        raise OptionError(f"{name} holds a missing value; give those tests a label of their own")
    return values.astype(object).astype(str) if values.dtype.kind in "OT" else values
