import doctest
import gc

import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from pvw_stream.errors import OptionError
from pvw_stream.runtime import array_chunks
from pvw_stream.weights import api, princessp
from tests.weights import naive

RNG = np.random.default_rng(0)
ETA, SIGMA, P = 2 * RNG.normal(size=150), 0.5 + RNG.random(150), RNG.random(150)
GROUPS, BINS = np.arange(150) % 3, np.arange(150) // 30
CALLS = {
    "bayes": (
        lambda a: api.bayes_weights(a(ETA), a(SIGMA), 1e-4),
        lambda: naive.naive_bayes(ETA, SIGMA, 1e-4),
    ),
    "general": (
        lambda a: api.bayes_weights(a(ETA / 2), 1, 0.5),
        lambda: naive.naive_general_bayes(ETA / 2, np.ones(150), 0.5)[0],
    ),
    "spjotvoll": (
        lambda a: api.spjotvoll_weights(a(ETA), 1e-4, min_weight=0.1, max_weight=3),
        lambda: naive.naive_spjotvoll(ETA, 1e-4, 0.1, 3),
    ),
    "two_sided": (
        lambda a: api.spjotvoll_two_sided_weights(a(ETA), 1e-4),
        lambda: naive.naive_two_sided(ETA, 1e-4),
    ),
    "monotone": (
        lambda a: api.monotone_weights(a(-abs(ETA)), 1e-4, min_weight=0.5),
        lambda: naive.naive_monotone(-abs(ETA), 1e-4, 0.5),
    ),
    "exponential": (
        lambda a: api.exponential_weights(a(ETA), 1e-4, beta=1, max_weight=4),
        lambda: naive.naive_exponential(ETA, 1, 4),
    ),
    "filter": (
        lambda a: api.filter_weights(a(P), 1e-4, cutoff=0.1),
        lambda: naive.naive_filter(P, 1e-4, 0.1),
    ),
    "stratified": (
        lambda a: api.stratified_weights(a(-abs(ETA)), a(GROUPS - 7), 1e-4),
        lambda: naive.naive_stratified(-abs(ETA), GROUPS, 1e-4),
    ),
    "grouped": (
        lambda a: api.grouped_weights(a(ETA), a(GROUPS), 1e-4, folds=a(BINS)),
        lambda: naive.naive_grouped(ETA, GROUPS, 1e-4, "chi2", BINS),
    ),
    "custom": (lambda a: api.custom_weights(a(P)), lambda: P / P.mean()),
    "smooth": (
        lambda a: api.smooth_weights(
            a(-abs(ETA)), a(BINS), 1e-4, chromosomes=a(BINS // 2), total_variation=0
        ),
        lambda: naive.naive_stratified(-abs(ETA), BINS // 2, 1e-4),
    ),
}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(array_chunks, "CHUNK_ROWS", 97)


def stored(values):
    return zarr.array(values, chunks=(110,))


@pytest.mark.parametrize("name", CALLS)
def test_arrays_lists_and_zarr_arrays_give_the_oracles_weights(name):
    call, oracle = CALLS[name]
    weights, kept = call(np.asarray).weights, call(stored).weights
    assert isinstance(weights, np.ndarray)
    assert isinstance(kept, zarr.Array)
    assert_allclose(weights, oracle(), rtol=1e-7, atol=1e-100)
    assert_array_equal(np.asarray(kept), weights)
    assert_array_equal(call(list).weights, weights)


def test_the_temporary_folder_lives_as_long_as_the_array():
    weights = api.custom_weights(stored(P)).weights
    folder = weights.store.root
    gc.collect()
    assert_allclose(weights[:], P / P.mean())
    del weights
    gc.collect()
    assert not folder.exists()


def test_out_may_be_the_input_and_breakpoints_come_on_request():
    expected, eta = api.bayes_weights(ETA, SIGMA, 0.01), stored(ETA)
    result = api.bayes_weights(eta, SIGMA, 0.01, breakpoints=True, out=eta)
    assert expected.k is None
    assert result.weights is eta
    assert_array_equal(eta[:], expected.weights)
    assert result.k[140] == pytest.approx(naive.naive_breakpoint(ETA[140], SIGMA[140]))


def test_bounds_hold_to_the_last_digit():
    weights = api.spjotvoll_weights(ETA, 1e-4, min_weight=0.35, max_weight=3).weights
    assert (weights.min(), weights.max()) == (0.35, 3)


def test_single_precision_input_is_computed_in_double():
    single = ETA.astype(np.float32)
    assert_array_equal(*(api.bayes_weights(eta, 1, 1e-8).weights for eta in (single, single.astype(float))))


@pytest.mark.parametrize("kind", [str, object, np.dtypes.StringDType()])
def test_labels_may_be_text(kind):
    names = np.array(["a", "coding", "utr"]).astype(kind)[GROUPS]
    result = api.grouped_weights(ETA, names, 1e-4, folds=np.char.add("chr", BINS.astype(str)))
    assert_allclose(result.weights, CALLS["grouped"][1]())
    assert list(result.groups["group"]) == ["a", "coding", "utr"]


@pytest.mark.parametrize("folds", [None, np.full(150, 22)])
def test_without_folds_contiguous_blocks_are_used(folds):
    expected = naive.naive_grouped(ETA, GROUPS, 1e-4, "chi2", np.arange(150) // 15)
    assert_allclose(api.grouped_weights(ETA, GROUPS, 1e-4, folds=folds).weights, expected)


def test_a_prior_p_of_zero_is_kept():
    assert_allclose(api.filter_weights([0, 0.5, 1], 0.01).weights, [3, 0, 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: api.bayes_weights([1, np.nan], 1, 0.1), "eta must be finite"),
        (lambda: api.bayes_weights([1, None], 1, 0.1, min_weight=1), "eta must be finite"),
        (lambda: api.bayes_weights([1, 1e9], 1, 0.1), "eta must be at most"),
        (lambda: api.bayes_weights([1, 2], -1, 0.1), "sigma must be at least 0"),
        (lambda: api.bayes_weights([1, 2], [1], 0.1), "sigma has length 1"),
        (lambda: api.bayes_weights([[1, 2]], 1, 0.1), "one-dimensional"),
        (lambda: api.bayes_weights([[1, 2], [1]], 1, 0.1), "one-dimensional"),
        (lambda: api.bayes_weights(np.ma.masked_equal([1, 2], 1), 1, 0.1), "masked"),
        (lambda: api.bayes_weights([], 1, 0.1), "empty"),
        (lambda: api.bayes_weights(["a"], 1, 0.1), "real numbers"),
        (lambda: api.bayes_weights([1], 1, 1.5), "between 0 and 1"),
        (lambda: api.bayes_weights([1], 1, 0.1, out=np.zeros(1, int)), "out must be"),
        (lambda: api.bayes_weights([1], 1, 0.1, out=np.zeros(2)), "out must be"),
        (lambda: api.filter_weights([2], 0.1), "prior_p must be at most 1"),
        (lambda: api.custom_weights([1, -1]), "at least 0"),
        (lambda: api.stratified_weights([1, 2], [1, np.nan], 0.1), "missing"),
        (lambda: api.grouped_weights(ETA, GROUPS, 0.1, folds=np.arange(150)), "64 folds"),
        (lambda: api.grouped_weights(ETA, GROUPS, 0.1, folds=[1]), "folds has length 1"),
        (lambda: api.smooth_weights([1, 2], ["2", "10"], 0.1), "must be numbers"),
        (lambda: array_chunks.chunked([1], [1, 2]), "same length"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(OptionError, match=message):
        call()


@pytest.mark.parametrize("module", [api, princessp])
def test_the_examples_in_the_docstrings(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted
    assert not outcome.failed
