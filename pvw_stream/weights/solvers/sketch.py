"""A small stand-in for all the tests, on which a search finds its starting point."""

from dataclasses import dataclass

import numpy as np

from pvw_stream.runtime.chunks import Chunks, Floats, Ints
from pvw_stream.weights.base import Tests
from pvw_stream.weights.solvers.sweeps import require_tests

# Cells of the histogram are even in asinh, so that they suit any ratio of sample sizes.
_MEAN_CELLS, _SIGMA_CELLS = 1601, 184
# Most of the weight goes to the few most negative means. Those are all counted, and the rest sampled.
_STRIDE, _TAIL = 29, 0.02
_SMALL_CHUNK = 4096


@dataclass(frozen=True)
class Sketch:
    """A histogram with the mean of each cell, and exact facts from the same sweep."""

    cells: Chunks[Tests]
    count: int
    negative: int  # how many means are below 0
    smallest: float  # the smallest mean
    uncertain: bool  # whether any sigma is above 0


def sketch(tests: Chunks[Tests]) -> Sketch:
    totals = np.zeros((3, _MEAN_CELLS * _SIGMA_CELLS))
    count, negative, smallest, uncertain = 0, 0, np.inf, False
    for part in tests.map(_summarise):
        if part is not None:
            totals[:, part.cells] += part.totals
            count += part.count
            negative += part.negative
            smallest = min(smallest, part.smallest)
            uncertain |= part.uncertain
    require_tests(count)
    size, mean, sigma = totals[:, totals[0] > 0]
    cells = Tests(mean / size, sigma / size, size=size)
    return Sketch(
        Chunks(1, lambda _: cells), count=count, negative=negative, smallest=smallest, uncertain=uncertain
    )


@dataclass(frozen=True)
class _ChunkSketch:
    cells: Ints
    totals: Floats
    count: int
    negative: int
    smallest: float
    uncertain: bool


def _summarise(tests: Tests) -> _ChunkSketch | None:
    if not len(tests.value):
        return None
    rows, size = _sample(tests.value)
    mean = tests.value[rows]
    sigma = np.zeros(len(rows)) if tests.sigma is None else tests.sigma[rows]
    column = np.clip(96 * np.arcsinh(4 * mean) + _MEAN_CELLS // 2, 0, _MEAN_CELLS - 1).astype(np.int32)
    row = np.minimum(24 * np.arcsinh(10 * sigma), _SIGMA_CELLS - 1).astype(np.int32)
    cells, which = np.unique(row * _MEAN_CELLS + column, return_inverse=True)
    return _ChunkSketch(
        cells=cells,
        totals=np.stack([np.bincount(which, values) for values in (size, size * mean, size * sigma)]),
        count=len(tests.value),
        negative=int(np.count_nonzero(tests.value < 0)),
        smallest=float(mean.min()),
        uncertain=tests.sigma is not None and bool(sigma.any() or tests.sigma.any()),
    )


def _sample(values: Floats) -> tuple[Ints, Floats]:
    """Return rows that stand for the chunk, its smallest value among them, and how many each stands for."""
    if len(values) <= _SMALL_CHUNK:
        return np.arange(len(values)), np.ones(len(values))
    sample = values[::_STRIDE]
    rank = int(_TAIL * len(sample))
    edge = np.partition(sample, rank)[rank]
    tail = np.flatnonzero(values < edge)
    body = _STRIDE * np.flatnonzero(sample >= edge)
    sizes = np.repeat([1.0, (len(values) - len(tail)) / len(body)], [len(tail), len(body)])
    return np.concatenate([tail, body]), sizes
