import numpy as np
import pytest
from scipy.stats import binomtest

from pvw_stream.inference.concordance import sign_test, slope


@pytest.mark.parametrize(("same", "compared"), [(0, 1), (1, 1), (6, 6), (5, 12), (580, 613)])
def test_the_sign_test_is_a_one_sided_binomial_test(same, compared):
    expected = binomtest(same, compared, alternative="greater").pvalue
    assert sign_test(same, compared) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("count", [3, 10, 100])
@pytest.mark.parametrize("noise", [0, 2])
def test_the_interval_covers_the_true_slope(count, noise):
    """With `noise`, the true effects scatter round the discovery's, as they do round posterior means."""
    random, covered = np.random.default_rng(count), 0
    for _ in range(1000):
        se = random.uniform(0.5, 2, count)
        discovery = se * random.uniform(4, 9, count)
        found = slope(discovery, 0.7 * (discovery + noise * random.normal(0, se)) + random.normal(0, se), se)
        covered += found.low <= 0.7 <= found.high
    assert 930 <= covered <= (975 if count == 100 else 1000)


def test_rows_without_an_effect_or_an_error_are_left_out():
    x, y, se = np.array([[1, 2, 3, np.nan, 5], [2, 4, 6, 1, 1], [1, 1, 1, 1, np.nan]], float)
    assert slope(x, y, se).estimate == pytest.approx(2)
    assert slope(x[1:], y[1:], se[1:]) is None
