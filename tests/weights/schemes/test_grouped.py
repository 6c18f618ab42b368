import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pvw_stream.errors import OptionError
from pvw_stream.weights.base import Tests
from pvw_stream.weights.schemes import grouped
from tests.weights import naive
from tests.weights.running import run


@pytest.fixture
def study():
    rng = np.random.default_rng(0)
    group = rng.choice(6, 3000, p=[0.4, 0.2, 0.1, 0.1, 0.1, 0.1])
    z = rng.normal(size=3000) + (rng.random(3000) < 0.15) * np.array([0, 0, 2, 3, -4, 7])[group]
    return Tests(z, group=group, fold=(np.arange(3000) // 750 * 21).astype(np.int8))


@pytest.mark.parametrize("model", grouped.MODELS)
@pytest.mark.parametrize("in_sample", [False, True])
def test_matches_the_oracle(study, model, in_sample):
    fit, weights = run(grouped, study, 1e-5, rows=701, model=model, in_sample=in_sample)
    folds = None if in_sample else study.fold
    assert_allclose(weights, naive.naive_grouped(study.value, study.group, 1e-5, model, folds), rtol=1e-9)
    pi, xi = zip(*(naive.naive_signal(study.value[study.group == g], model) for g in range(6)), strict=True)
    assert_allclose(fit.groups["pi"], pi)
    assert_allclose(fit.groups["xi"], xi)
    assert_array_equal(fit.groups["size"], np.bincount(study.group))
    assert_allclose(fit.groups["weight"], np.bincount(study.group, weights) / np.bincount(study.group))


def test_a_fold_has_no_say_in_its_own_weights(study):
    own = study.fold == 21
    changed = Tests(np.where(own & (study.group == 1), 4.0, study.value), group=study.group, fold=study.fold)
    before, after = run(grouped, study, 1e-5)[1], run(grouped, changed, 1e-5)[1]
    assert_allclose(after[own], before[own], rtol=1e-10)
    assert after[own].mean() == pytest.approx(1, abs=1e-12)
    assert np.abs(after - before).max() > 1


def test_a_large_table_is_built_in_batches_and_still_averages_one(study, monkeypatch):
    expected = run(grouped, study, 1e-5)[1]
    monkeypatch.setattr(grouped, "_CELLS_PER_SWEEP", 130)
    monkeypatch.setattr(grouped, "_DOUBLE_CELLS", 1)
    weights = run(grouped, study, 1e-5)[1]
    assert_allclose(weights, expected, rtol=1e-6)
    assert weights.mean() == pytest.approx(1, abs=1e-12)


def test_the_moment_equations_are_solved_exactly():
    size, pi, xi2 = 1e12, 0.1, 9.0
    moments = size * np.array([[1], [1 + pi * xi2], [3 + 6 * pi * xi2 + pi * xi2**2]])
    assert_allclose(grouped.estimate(moments, "chi2"), [[0.1], [3.0]])


def test_no_signal_gives_equal_weights(study):
    quiet = Tests(np.tanh(study.value), group=study.group, fold=study.fold)
    assert_allclose(run(grouped, quiet, 1e-5)[1], 1)


def test_limits():
    zeros, one = np.zeros(1), np.ones(1, int)
    with pytest.raises(OptionError, match="64 folds"):
        run(grouped, Tests(zeros, group=one, fold=64 * one), 0.1)
    with pytest.raises(OptionError, match="100,000 groups"):
        run(grouped, Tests(zeros, group=200_000 * one, fold=one), 0.1)
