import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

from pvw_stream.errors import OptionError
from pvw_stream.weights import api, princessp, roc
from pvw_stream.weights.princessp import princessp_weights
from tests.weights import naive

MU = -np.array([0.5, 0.9, 1.4, 2.0, 2.5, 3.5, 5.0, 6.0])
CURVES = {
    "gaussian": (roc.Gaussian(MU), lambda a: stats.norm.cdf(stats.norm.ppf(a), MU)),
    "two_sided": (roc.TwoSidedGaussian(-MU), lambda a: naive.two_sided_power(a, MU, 1)),
    "logistic": (roc.Logistic(MU), lambda a: stats.logistic.cdf(stats.logistic.ppf(a), MU)),
    "chi2_1": (roc.NoncentralChiSquared(MU**2), lambda a: naive.two_sided_power(a, MU, 1)),
    "chi2_9": (roc.NoncentralChiSquared(MU**2, 9), lambda a: stats.ncx2.sf(stats.chi2.isf(a, 9), 9, MU**2)),
    "t_1": (roc.NoncentralT(MU, 1), lambda a: stats.nct.cdf(stats.t.ppf(a, 1), 1, MU)),
    "t_30": (roc.NoncentralT(MU, 30), lambda a: stats.nct.cdf(stats.t.ppf(a, 30), 30, MU)),
}


class Root:
    """A user's own curve: level to the power 1/2, times a height."""

    def __init__(self, heights, exponent=0.5, error=1.0):
        self.heights, self.exponent, self.error = np.array(heights), exponent, error

    def __len__(self):
        return len(self.heights)

    def power(self, level):
        return self.heights * level**self.exponent

    def derivatives(self, level):
        slope = self.error * self.exponent * self.power(level) / level
        return slope, slope * (self.exponent - 1) / level


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize("level", [1e-9, 1e-4, 0.02])
def test_curves_and_their_derivatives(name, level):
    (curve, power), at, step = CURVES[name], np.full(8, level), level * 1e-3
    slope, curvature = curve.derivatives(at)
    assert_allclose(curve.power(at), power(at), rtol=1e-9)
    assert_allclose(slope, (power(at + step) - power(at - step)) / (2 * step), rtol=1e-4)
    change = (curve.derivatives(at + step)[0] - curve.derivatives(at - step)[0]) / (2 * step)
    assert_allclose(curvature, change, rtol=1e-4, atol=1e-11 * slope.max() / level)


@pytest.mark.parametrize("name", CURVES)
def test_matches_a_general_solver(name):
    curve, sizes = CURVES[name][0], np.array([5, 1, 2, 1, 1, 3, 1, 2])
    at_most = np.array([[0, 0, 0, 2, 1, 1, 0, 0], [-1, 0, 0, 0, 0, 0, 0, 0.5]]), np.array([5, 0])
    exactly = np.array([[0, 1, 0, 0, 0, 0, -1, 0]]), np.array([-0.25])
    constraints = dict(zip(["A_ub", "b_ub", "A_eq", "b_eq"], at_most + exactly, strict=True))
    result = princessp_weights(curve, 1e-3, sizes=sizes, min_weight=0.2, max_weight=2.5, **constraints)
    best = naive.solver_power(lambda w: sizes @ curve.power(1e-3 * w), sizes / 16, 0.2, 2.5, at_most, exactly)
    assert sizes @ curve.power(1e-3 * result.weights) == pytest.approx(best, rel=1e-8)
    assert np.average(result.weights, weights=sizes) == pytest.approx(1, abs=1e-9)
    assert (at_most[0] @ result.weights <= at_most[1] + 1e-9).all()
    assert_allclose(exactly[0] @ result.weights, exactly[1], atol=1e-9)


def test_ten_thousand_units_at_a_gwas_level_and_the_gap_is_a_true_bound():
    mu = -np.sort(np.abs(np.random.default_rng(0).normal(size=10_000))) * 3
    curve, identity = roc.Gaussian(mu), sparse.eye_array(10_000, format="csr")
    result = princessp_weights(
        curve, 5e-9, min_weight=0.5, A_ub=identity[:-1] - identity[1:], b_ub=np.zeros(9999)
    )
    exact = api.monotone_weights(mu, 5e-9, min_weight=0.5)
    best = curve.power(5e-9 * exact.weights / exact.weights.mean()).sum()
    assert best - curve.power(5e-9 * result.weights).sum() <= result.duality_gap <= 1e-8 * best
    assert_allclose(result.weights, exact.weights, atol=1e-3)
    assert result.log_lambda == pytest.approx(exact.log_lambda, abs=1e-6)


def test_a_unit_in_every_constraint():
    mu, identity = -np.linspace(0.01, 12, 2000), sparse.eye_array(2000, format="csr")
    matrix = identity[1:] - 3 * identity[np.zeros(1999, int)]
    result = princessp_weights(roc.Gaussian(mu), 5e-9, A_ub=matrix, b_ub=np.zeros(1999))
    assert result.weights.max() == pytest.approx(3 * result.weights[0], rel=1e-8)
    assert result.duality_gap < 1e-7


def test_redundant_and_empty_constraints():
    matrix = [[1] * 8, [1, -1, 0, 0, 0, 0, 0, 0], [2, -2, 0, 0, 0, 0, 0, 0], [0] * 8]
    weights = princessp_weights(roc.Gaussian(MU), 0.01, A_eq=matrix, b_eq=[8, 0, 0, 0]).weights
    assert_allclose(weights, naive.naive_stratified(MU, np.array([0, 0, 1, 2, 3, 4, 5, 6]), 0.01), atol=1e-7)


def test_a_users_own_curve():
    assert_allclose(princessp_weights(Root([0.1, 0.2, 0.3]), 1e-8).weights, np.array([1, 4, 9]) * 3 / 14)


@pytest.mark.parametrize("curve", [roc.Gaussian, roc.TwoSidedGaussian, roc.Logistic])
@pytest.mark.parametrize("q", [1e-10, 0.9])
@pytest.mark.parametrize("mu", [[-200], [0, 0], [0, -1, -200]])
def test_extremes(curve, q, mu):
    result = princessp_weights(curve(mu), q)
    assert result.weights.mean() == pytest.approx(1, abs=1e-9)
    assert result.duality_gap < 1e-6


FIRST = [[1, 0, 0, 0, 0, 0, 0, 0]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"A_ub": FIRST, "b_ub": [0.4], "min_weight": 0.5}, "cannot be met"),
        ({"A_ub": FIRST, "b_ub": [0.4], "min_weight": 1}, "cannot be met"),
        ({"A_eq": FIRST, "b_eq": [8.001]}, "cannot be met"),
        ({"A_eq": FIRST * 2, "b_eq": [1, 2]}, "cannot be met"),
        ({"A_ub": [[0] * 8], "b_ub": [-1]}, "cannot be met"),
        ({"A_ub": FIRST}, "together"),
        ({"A_ub": [[1, 2]], "b_ub": [1]}, "a column for each"),
        ({"A_ub": FIRST, "b_ub": [np.nan]}, "finite"),
        ({"sizes": [0] * 8}, "positive"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(OptionError, match=message):
        princessp_weights(roc.Gaussian(MU), 1e-3, **options)


def test_bad_curves_are_refused():
    with pytest.raises(OptionError, match="100,000 units"):
        princessp_weights(roc.Gaussian(np.zeros(princessp.MAX_UNITS + 1)), 1e-3)
    with pytest.raises(OptionError, match="concave"):
        princessp_weights(Root([1, 1], exponent=2), 0.1)
    with pytest.raises(OptionError, match="does not match"):
        princessp_weights(Root([1, 1], error=2), 0.1)
    with pytest.raises(OptionError, match="mu must be at most 0"):
        roc.Gaussian([1.0])
