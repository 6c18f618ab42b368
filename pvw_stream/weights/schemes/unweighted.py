"""Equal weights."""

import numpy as np

from pvw_stream.runtime.chunks import Chunks
from pvw_stream.weights.base import Fit, Tests
from pvw_stream.weights.solvers.budget import check_level


def fit(tests: Chunks[Tests], q: float) -> Fit:
    check_level(q)
    return Fit(lambda _, chunk: np.zeros(len(chunk.value)), q)
