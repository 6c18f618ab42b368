import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pvw_stream.errors import OptionError
from pvw_stream.weights.base import Tests
from pvw_stream.weights.schemes import custom, exponential
from pvw_stream.weights.schemes import filter as filtering
from tests.weights import naive
from tests.weights.running import run, run_logs


@pytest.mark.parametrize("digits", [0, 1, 15])
@pytest.mark.parametrize(
    ("beta", "q", "upper"), [(2, 1e-8, None), (4, 0.05, None), (2, 1e-8, 1.5), (0, 0.1, 2)]
)
def test_exponential_matches_the_oracle(digits, beta, q, upper):
    eta = np.random.default_rng(0).normal(size=200).round(digits)
    weights = run(exponential, eta, q, rows=67, beta=beta, max_weight=upper)[1]
    assert_allclose(weights, naive.naive_exponential(eta, beta, upper or 1 / q), rtol=1e-10)


def test_exponential_does_not_overflow():
    logs = run_logs(exponential, Tests(np.array([-200.0, -1.0, 0.0, -2.0])), 0.4, beta=4)[1]
    assert_allclose(logs, [math.log(2.5), math.log(4) - 796, math.log(4) - 800, math.log(1.5)])


@pytest.mark.parametrize("digits", [1, 2, 15])
@pytest.mark.parametrize(("q", "cutoff"), [(1e-8, 0.2), (1e-8, 1e-6), (0.125, 1e-4), (0.5, 1)])
def test_filter_matches_the_oracle(digits, q, cutoff):
    p = np.random.default_rng(0).uniform(0.06, 1, 200).round(digits)
    assert_allclose(run(filtering, np.log(p), q, rows=67, cutoff=cutoff)[1], naive.naive_filter(p, q, cutoff))


def test_filter_does_not_round_the_least_count_up_by_accident():
    assert run(filtering, -np.arange(100) / 100, 0.07)[0].details["kept"] == 7


@pytest.mark.parametrize("scale", [1e-310, 1, 4e307])
def test_custom_weights_are_rescaled(scale):
    assert_allclose(
        run(custom, scale * np.array([0, 0, 1, 3, 4, 4.0]), 0.1, rows=2)[1], [0, 0, 0.5, 1.5, 2, 2]
    )


@pytest.mark.parametrize("values", [[1, -1], [1, np.nan], [1, np.inf], [0, 0]])
def test_custom_weights_are_checked(values):
    with pytest.raises(OptionError, match="custom weights"):
        run(custom, np.array(values, float), 0.1)
