import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import log_ndtr

from pvw_stream.weights.base import Tests
from pvw_stream.weights.schemes import bayes, spjotvoll
from tests.weights import naive
from tests.weights.running import cut, run, run_logs


def priors(count, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=count), 0.3 + np.abs(rng.normal(size=count))


@pytest.mark.parametrize(("q", "column"), [(1e-8, 2), (1e-2, 3)])
def test_matches_pweight(shared, q, column):
    table = np.loadtxt(shared / "reference" / "weights.tsv", skiprows=1)
    _, weights = run(bayes, Tests(table[:, 0], table[:, 1]), q, rows=37)
    assert_allclose(weights, table[:, column], rtol=1e-3, atol=1e-30)


def test_matches_figures_from_pweight():
    # Four tests of a larger problem. As a problem of their own at their own mean level they share its λ.
    tests = Tests(np.array([2.2872, -1.1968, -0.6943, -0.4123]), np.array([2.0733, 0.9125, 0.0749, 0.6506]))
    levels = 1e-2 * np.array([0.0947024612345994, 3.44547189176573, 1.62877365049538, 0.990674090327147])
    assert_allclose(run(bayes, tests, levels.mean())[1], levels / levels.mean(), rtol=1e-3)


@pytest.mark.parametrize("q", [1e-10, 1e-5, 1e-2])
@pytest.mark.parametrize(("lower", "upper"), [(0, np.inf), (0.5, np.inf), (0.1, 4)])
def test_small_level_matches_the_formula(q, lower, upper):
    eta, sigma = priors(300)
    fit, weights = run(bayes, Tests(eta, sigma), q, rows=41, min_weight=lower, max_weight=upper)
    assert_allclose(weights, naive.naive_bayes(eta, sigma, q, lower, upper), rtol=1e-8, atol=1e-200)
    assert not fit.general
    assert fit.q_star == q


def test_matches_a_general_solver():
    eta, sigma = priors(12)
    _, weights = run(bayes, Tests(eta, sigma), 1e-3, min_weight=0.2, max_weight=3)
    best = naive.solver_power(lambda w: naive.power(w, eta, 1e-3, sigma).sum(), np.full(12, 1 / 12), 0.2, 3)
    assert naive.power(weights, eta, 1e-3, sigma).sum() == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize("spread", [0.0, 0.02, 3.0])
def test_gwas_needs_few_sweeps_and_holds_the_bound_exactly(spread):
    rng = np.random.default_rng(1)
    eta = rng.normal(size=300_000)
    eta[::997] *= 6
    eta[:3] = -200, 200, -60
    sigma = 1 + spread * rng.random(len(eta))
    fit, logs = run_logs(bayes, Tests(eta, sigma), 2.5e-9, min_weight=0.5)
    assert fit.sweeps <= 4
    expected = np.maximum(log_ndtr(naive.naive_critical(eta, sigma, math.exp(fit.log_lambda))), -700)
    expected = np.maximum(expected - math.log(2.5e-9), math.log(0.5))
    assert_allclose(logs, expected, atol=1e-9)
    assert_array_equal(logs == math.log(0.5), expected == math.log(0.5))
    assert np.exp(logs).mean() == pytest.approx(1, abs=1e-9)


def test_logarithms_stay_right_where_weights_underflow():
    eta, sigma = np.array([-2.0, 200.0, -200.0]), np.ones(3)
    fit, logs = run_logs(bayes, Tests(eta, sigma), 1e-8)
    assert logs[1:].max() < -800
    assert_allclose(
        logs, log_ndtr(naive.naive_critical(eta, sigma, math.exp(fit.log_lambda))) - math.log(1e-8)
    )


@pytest.mark.parametrize("q", [1e-6, 0.4])
def test_no_uncertainty_gives_spjotvoll_weights(q):
    eta, _ = priors(50)
    assert_array_equal(run(bayes, Tests(eta, np.zeros(50)), q)[1], run(spjotvoll, eta, q)[1])


def test_tiny_uncertainty_is_not_lost_to_cancellation():
    eta, _ = priors(50)
    weights = run(bayes, Tests(eta, np.full(50, 1e-9)), 1e-6)[1]
    assert_allclose(weights, naive.naive_spjotvoll(eta, 1e-6), rtol=1e-7, atol=1e-100)


def test_breakpoints_match_the_root():
    eta, sigma = priors(80)
    tests = Tests(eta, sigma)
    expected = [naive.naive_breakpoint(*pair) for pair in zip(eta, sigma, strict=True)]
    assert_allclose(run(bayes, tests, 1e-3)[0].breakpoints(tests), expected, rtol=1e-9)


def test_breakpoints_at_the_extremes():
    tests = Tests(np.array([-1.0, 0.0, 1.0, 200.0, -200.0, -30.0]), np.array([0, 0, 0, 1, 1, 1.0]))
    k = run(bayes, tests, 1e-3)[0].breakpoints(tests)
    assert_array_equal(k[:5], [0, 1, 1, 1, 0])
    assert -450 - math.log(2) / 2 < math.log(k[5]) < -450 + 1e-2


@pytest.mark.parametrize(("q", "lower", "upper"), [(0.3, 0.5, 1 / 0.3), (0.2, 0.1, 3.5), (1e-6, 0.5, 2)])
def test_bounded_breakpoints_are_the_least_chords(q, lower, upper):
    eta, sigma = priors(12)
    tests = Tests(eta, sigma)
    k = run(bayes, tests, q, min_weight=lower, max_weight=upper)[0].breakpoints(tests)
    expected = [
        naive.naive_bounded_breakpoint(*pair, q, lower, upper) for pair in zip(eta, sigma, strict=True)
    ]
    assert_allclose(k, expected, rtol=1e-4)


@pytest.mark.parametrize("q", [0.31, 0.47, 0.62, 0.9])
@pytest.mark.parametrize("copies", [1, 10, 40])
def test_general_case_matches_a_walk_down_the_sorted_breakpoints(q, copies):
    eta, sigma = (np.tile(values, copies) for values in priors(40 // copies, seed=3))
    fit, weights = run(bayes, Tests(eta, sigma), q, rows=7)
    expected, q_star = naive.naive_general_bayes(eta, sigma, q)
    assert fit.general
    assert fit.q_star == pytest.approx(q_star, rel=1e-8)
    assert abs(fit.q_star - q) <= 1 / 80
    assert_allclose(weights, expected, rtol=1e-7)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("tied", [False, True])
def test_general_case_is_optimal_at_q_star(seed, tied):
    eta, sigma = priors(5, seed)
    if tied:
        eta[1:4], sigma[1:4] = eta[0], sigma[0]
    fit, weights = run(bayes, Tests(eta, sigma), 0.55, rows=2)
    best = naive.brute_force_power(eta, sigma, fit.q_star, 0, 1 / fit.q_star)
    assert fit.general
    assert naive.power(weights * (1 + 1e-15), eta, fit.q_star, sigma).sum() >= best - 1e-9


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("q", "lower", "upper"), [(0.5, 0.3, 2), (0.45, 0.5, 1.9), (0.01, 0.5, 1.1)])
def test_bounded_general_case_is_within_one_test_of_brute_force(seed, q, lower, upper):
    eta, sigma = priors(6, seed)
    eta[:3], sigma[:3] = 2 + seed, 1.0
    fit, weights = run(bayes, Tests(eta, sigma), q, rows=2, min_weight=lower, max_weight=upper)
    assert fit.general
    assert fit.q_star == q
    assert weights.mean() == pytest.approx(1, abs=1e-9)
    # Every test but one maximises the Lagrangian, and what that one falls short by bounds the loss.
    price, grid = math.exp(fit.log_lambda) * q, np.linspace(lower, upper, 5001)[:, None]
    own = naive.power(weights, eta, q, sigma)
    shortfall = np.sort(
        (naive.power(grid, eta, q, sigma) - price * grid).max(axis=0) - (own - price * weights)
    )
    assert shortfall[-2] <= 1e-10
    assert (
        own.sum() >= naive.brute_force_power(eta, sigma, q, lower, upper, 600) - max(shortfall[-1], 0) - 1e-10
    )


def test_many_tied_tests_are_split_across_chunks():
    tests = Tests(np.full(30_000, 0.5), np.ones(30_000))
    fit, weights = run(bayes, tests, 0.3, rows=4001, threads=2)
    assert abs(fit.q_star - 0.3) <= 0.5 / 30_000
    assert len(np.unique(weights)) == 2
    assert (np.diff(weights) <= 0).all()
    assert weights[0] == pytest.approx(1 / fit.q_star)
    assert weights.mean() == pytest.approx(1, abs=1e-9)
    assert fit.sweeps < 12


@pytest.mark.parametrize(
    ("q", "bounds"), [(0.4, {}), (0.7, {"min_weight": 0.3}), (0.01, {"max_weight": 1.3})]
)
def test_stored_breakpoints_change_no_weight(q, bounds):
    random = np.random.default_rng(5)
    tests = Tests(random.normal(0, 2, 3000), random.choice([0, 0.01, 0.5, 2], 3000))
    plain, expected = run(bayes, tests, q, rows=700, **bounds)
    stored = []

    def store(breakpoints):
        stored.append(cut(replace(tests, k=breakpoints(tests)), 700))
        return stored[0]

    fit = bayes.fit(cut(tests, 700), q, store_breakpoints=store, **bounds)
    assert (plain.general, len(stored)) == (True, 1)
    np.testing.assert_array_equal(
        np.exp(np.concatenate(list(stored[0].map_indexed(fit.log_weights)))), expected
    )
