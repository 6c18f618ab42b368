"""The schemes that maximise power for known means."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pvw_stream.errors import OptionError
from pvw_stream.weights.base import Tests
from pvw_stream.weights.schemes import monotone, smooth, spjotvoll, stratified, two_sided
from tests.weights import naive
from tests.weights.running import run, run_logs

BOUNDS = pytest.mark.parametrize(("lower", "upper"), [(0, np.inf), (0.5, np.inf), (0.1, 1.6)])
LEVELS = pytest.mark.parametrize("q", [1e-9, 1e-3, 0.4])


def means(count, seed=0, scale=2.5):
    return -0.05 - np.abs(np.random.default_rng(seed).normal(size=count)) * scale


@pytest.mark.parametrize(("q", "column"), [(1e-6, 5), (1e-2, 6)])
def test_spjotvoll_matches_pweight(shared, q, column):
    table = np.loadtxt(shared / "reference" / "weights.tsv", skiprows=1)
    assert_allclose(run(spjotvoll, table[:, 4], q, rows=37)[1], table[:, column], rtol=1e-3, atol=1e-30)


def test_spjotvoll_matches_figures_from_pweight():
    mu = np.array([-2.2972, -1.2068, -0.7043, -0.4223])
    levels = 1e-2 * np.array([3.08554778626842, 2.42187602291773, 0.346908088229708, 0.00184170429070963])
    assert_allclose(run(spjotvoll, mu, levels.mean())[1], levels / levels.mean(), rtol=1e-3)


@BOUNDS
@LEVELS
@pytest.mark.parametrize(
    ("scheme", "oracle"),
    [
        (spjotvoll, naive.naive_spjotvoll),
        (two_sided, naive.naive_two_sided),
        (monotone, naive.naive_monotone),
    ],
)
def test_matches_the_oracle(scheme, oracle, q, lower, upper):
    mu = means(30)
    weights = run(scheme, mu, q, rows=7, min_weight=lower, max_weight=upper)[1]
    assert_allclose(weights, oracle(mu, q, lower, upper), rtol=1e-7, atol=1e-100)


@BOUNDS
@LEVELS
def test_stratified_matches_the_oracle(q, lower, upper):
    mu, strata = means(40), np.arange(40) % 6 * 2
    mu[::7] = 0
    fit, weights = run(stratified, Tests(mu, group=strata), q, rows=7, min_weight=lower, max_weight=upper)
    assert_allclose(weights, naive.naive_stratified(mu, strata, q, lower, upper), rtol=1e-8)
    assert_array_equal(fit.groups["size"], np.bincount(strata))
    assert_allclose(fit.groups["weight"][strata], weights)
    assert np.isnan(fit.groups["weight"][1::2]).all()


@pytest.mark.parametrize(("q", "lower", "upper"), [(1e-2, 0, 50), (1e-4, 0.3, 1.8), (0.2, 0.1, 4)])
@pytest.mark.parametrize("scheme", [spjotvoll, two_sided, monotone, stratified])
def test_matches_a_general_solver(scheme, q, lower, upper):
    mu, steps = np.sort(means(12, seed=2))[::-1] - 0.7, -np.diff(np.eye(12), axis=0)
    power = naive.two_sided_power if scheme is two_sided else naive.power
    best = naive.solver_power(
        lambda w: power(w, mu, q).sum(),
        np.full(12, 1 / 12),
        lower,
        upper,
        at_most=(steps, 0) if scheme is monotone else None,
        exactly=(steps[np.arange(11) % 3 != 2], 0) if scheme is stratified else None,
    )
    weights = run(scheme, Tests(mu, group=np.arange(12) // 3), q, min_weight=lower, max_weight=upper)[1]
    assert power(weights, mu, q).sum() == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize("scheme", [spjotvoll, monotone])
def test_means_that_are_not_negative_get_the_lower_bound_or_what_is_left(scheme):
    mu = np.array([-1.0, -2.0, 0.0, 3.0])
    assert_allclose(run(scheme, mu, 0.01, min_weight=0.25)[1][2:], 0.25)
    assert_allclose(run(scheme, mu, 0.01, max_weight=1.5)[1], [1.5, 1.5, 0.5, 0.5])
    assert_allclose(run(scheme, mu[2:], 0.01)[1], 1)


def test_monotone_weights_are_level_when_every_effect_is_large():
    assert_allclose(
        run(monotone, np.array([-20.0, -200.0, -30.0, 1.0]), 1e-6, min_weight=0.4)[1], [1.2] * 3 + [0.4]
    )


def test_stratified_with_a_stratum_whose_marginal_power_is_nearly_flat():
    tests = Tests(np.array([0.0, -19.0, 0.0]), group=np.array([0, 0, 1]))
    fit, weights = run(stratified, tests, 1e-10)
    # The stratum of nothing sets λ = 1, which the other one meets at c = −19/2.
    assert weights[0] == pytest.approx(math.erfc(9.5 / math.sqrt(2)) / 2e-10, rel=1e-7, abs=0)
    assert fit.sweeps < 20


def test_two_sided_tests_of_nothing_share_what_the_others_do_not_want():
    weights = run(two_sided, np.array([0.0, 0.0, -200.0]), 1e-3)[1]
    assert_allclose(weights, [1.5, 1.5, 0], atol=1e-12)


def test_spjotvoll_logarithms_stay_right_where_weights_underflow():
    fit, logs = run_logs(spjotvoll, Tests(np.array([-3.0, -0.01])), 1e-8)
    c = -0.005 - fit.log_lambda / 0.01
    assert logs[1] == pytest.approx(-c * c / 2 - math.log(-c * math.sqrt(2 * math.pi) * 1e-8), rel=1e-9)


@pytest.mark.parametrize("scheme", [spjotvoll, two_sided, monotone])
def test_a_sampled_start_and_the_screen_change_nothing(scheme):
    mu = np.tile(means(30), 700)
    weights = run(scheme, mu, 1e-8, rows=9001, min_weight=0.5)[1]
    assert_allclose(weights, np.tile(run(scheme, mu[:30], 1e-8, min_weight=0.5)[1], 700), rtol=1e-8)


def binned(count=60):
    bins = np.sort(np.random.default_rng(5).integers(0, 10, count))
    return Tests(
        means(count, scale=0.3) * (1 + bins % 4 * 2), group=3 * bins, fold=1_000_000 * (bins // 5)
    ), bins


@pytest.mark.parametrize(("variation", "lower", "upper"), [(0.01, 0, 50), (0.2, 0.5, 50), (0.4, 0.1, 1.6)])
def test_smooth_matches_a_general_solver(variation, lower, upper):
    (tests, bins), q = binned(), 1e-3
    steps = np.delete(np.diff(np.eye(10), axis=0), 4, axis=0)
    matrix = np.block([[steps, -np.eye(8)], [-steps, -np.eye(8)], [np.zeros(10), np.ones(8)]])
    best = naive.solver_power(
        lambda w: naive.power(w[bins], tests.value, q).sum(),
        np.bincount(bins) / 60,
        lower,
        upper,
        at_most=(matrix, np.r_[np.zeros(16), 10 * variation]),
        extra=8,
    )
    fit, weights = run(
        smooth, tests, q, rows=13, total_variation=variation, min_weight=lower, max_weight=upper
    )
    assert naive.power(weights, tests.value, q).sum() == pytest.approx(best, rel=1e-8)
    assert np.abs(steps @ fit.groups["weight"][::3]).sum() <= 10 * variation + 1e-9
    assert 0 <= fit.details["duality_gap"] < 1e-8 * best


@pytest.mark.parametrize(("variation", "unit"), [(0, "fold"), (1e4, "group")])
def test_smooth_runs_from_one_weight_per_chromosome_to_one_per_bin(variation, unit):
    tests, _ = binned()
    weights = run(smooth, tests, 1e-8, total_variation=variation, min_weight=0.5)[1]
    assert_allclose(weights, naive.naive_stratified(tests.value, getattr(tests, unit), 1e-8, 0.5), rtol=1e-6)


def test_smooth_refuses_too_many_bins_and_a_bin_on_two_chromosomes():
    codes = np.arange(smooth.MAX_BINS + 1)
    with pytest.raises(OptionError, match="--bin-size"):
        run(smooth, Tests(np.zeros(len(codes)), group=codes, fold=0 * codes), 1e-8)
    with pytest.raises(OptionError, match="two chromosomes"):
        run(smooth, Tests(np.zeros(2), group=np.zeros(2, int), fold=np.arange(2)), 1e-8)
