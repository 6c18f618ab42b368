"""Filtering: equal weights for the tests with a small prior p, and none for the rest."""

import math

import numpy as np

from pvw_stream.errors import OptionError
from pvw_stream.runtime.chunks import Chunks
from pvw_stream.weights.base import Fit, Tests
from pvw_stream.weights.solvers.budget import check_level
from pvw_stream.weights.solvers.selection import select
from pvw_stream.weights.solvers.sweeps import column_sums, require_tests, sweep


def fit(tests: Chunks[Tests], q: float, *, cutoff: float = 1e-4) -> Fit:
    check_level(q)
    if not 0 < cutoff <= 1:
        raise OptionError(f"cutoff (--cutoff) is a p-value, above 0 and at most 1, not {cutoff}")

    def tally(limit: float) -> tuple[float, float]:
        return column_sums(
            sweep(tests, lambda block: (len(block.value), np.sum(block.value <= limit).item()))
        )

    # A p equal to the cut-off is not below it, however its logarithm was rounded.
    limit, sweeps = math.log(cutoff) * (1 + 1e-15) - 1e-300, 1
    count, kept = tally(limit)
    require_tests(count)
    least = math.ceil(count * q * (1 - 1e-15))
    if kept < least:
        limit = -select(tests, lambda chunk: (-chunk.value, np.ones(len(chunk.value))), least).key
        kept, sweeps = tally(limit)[1], 6
    log_weight = math.log(count / kept)
    return Fit(
        lambda _, chunk: np.where(chunk.value <= limit, log_weight, -np.inf),
        q,
        sweeps=sweeps,
        details={"kept": int(kept)},
    )
