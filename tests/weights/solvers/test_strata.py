import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from pvw_stream.runtime.chunks import Chunks
from pvw_stream.weights.base import Tests
from pvw_stream.weights.solvers.strata import Tangents, Units


@pytest.mark.parametrize("run", [1, 15, 17, 130])
def test_tangents_equal_their_definition_however_the_units_are_laid_out(run):
    random = np.random.default_rng(0)
    mean, group = -random.exponential(3, 1000), np.arange(1000) // run % 3 * 2
    parts = [slice(start, start + 340) for start in (0, 340, 680)]
    tests, at = Chunks(3, lambda i: Tests(mean[parts[i]], group=group[parts[i]])), np.array([-5.0, -60, 1])
    found = Tangents.measure(tests, Units.count(tests), at)
    for unit, c in enumerate(at):
        m = -mean[group == 2 * unit]
        logs = -m * (c + m / 2)
        assert found.height[unit] == pytest.approx(logsumexp(logs) - np.log(len(m)), rel=1e-13)
        assert found.fall[unit] == pytest.approx(softmax(logs) @ m, rel=1e-12)
