"""The studies' sample sizes, for the methods paragraph."""

import math
from dataclasses import dataclass

import numpy as np

from pvw_stream.config.options import Options
from pvw_stream.quantities import MOST_NAMED
from pvw_stream.runtime.chunks import Floats
from pvw_stream.schemas import prior_table
from pvw_stream.store.chunk import Chunk

_SAMPLE, _CHUNKS = 20_000, 12  # about so many variants, from at most so many chunks; both evenly spaced


@dataclass(frozen=True)
class MedianSizes:
    """Medians over the tested variants that each study has, or None for one without sizes."""

    current: float | None
    priors: tuple[float | None, ...]  # of the first few
    replication: float | None


class SizeSample:
    """A collector of the sample sizes at evenly spaced variants."""

    def __init__(self, options: Options) -> None:
        self._priors = min(len(options.priors), MOST_NAMED)
        self._columns = [("joined", "n"), *((prior_table(k), "prior_n") for k in range(self._priors))]
        if options.replication.replication:
            self._columns.append(("replication", "n"))
        self._parts: list[list[Floats]] = []

    def part(self, chunk: Chunk) -> list[Floats]:
        stride = math.ceil(chunk.tables.chunk_count / _CHUNKS)
        if chunk.index % stride:
            return [np.zeros(0) for _ in self._columns]
        rows = slice(None, None, 1 + chunk.tables.rows // (stride * _SAMPLE))
        return [chunk.tables.column(table, chunk.index, name)[rows].copy() for table, name in self._columns]

    def add(self, part: list[Floats]) -> None:
        self._parts.append(part)

    def medians(self) -> MedianSizes:
        samples = (np.concatenate(parts) for parts in zip(*self._parts, strict=True))
        current, *others = (float(np.nanmedian(x)) if np.isfinite(x).any() else None for x in samples)
        replication = others.pop() if len(others) > self._priors else None
        return MedianSizes(current, tuple(others), replication)
