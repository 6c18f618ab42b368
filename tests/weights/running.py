"""Run a scheme over awkward chunks."""

import numpy as np

from pvw_stream.runtime.chunks import Chunks
from pvw_stream.weights.base import Tests
from pvw_stream.weights.solvers.sweeps import take


def cut(tests, rows, threads=1):
    """Chunks of `rows` tests, with an empty one at each end."""
    starts = range(0, len(tests.value), rows)
    slices = [slice(0, 0), *(slice(start, start + rows) for start in starts), slice(0, 0)]
    return Chunks(len(slices), lambda index: take(tests, slices[index]), threads)


def run_logs(scheme, tests, q, *, rows=1 << 17, threads=1, **options):
    chunks = cut(tests, rows, threads)
    fit = scheme.fit(chunks, q, **options)
    return fit, np.concatenate(list(chunks.map_indexed(fit.log_weights)))


def run(scheme, tests, q, **options):
    """The fit and the weights. A plain array stands for tests with values only."""
    fit, logs = run_logs(scheme, tests if isinstance(tests, Tests) else Tests(tests), q, **options)
    return fit, np.exp(logs)
