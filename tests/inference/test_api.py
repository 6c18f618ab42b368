import math

import numpy as np
import pandas as pd
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pvw_stream as pv
from pvw_stream.inference import landau
from pvw_stream.inference.logarithms import log1p
from pvw_stream.inference.procedures import adjuster
from pvw_stream.runtime.chunks import Chunks
from tests.naive import naive_adjusted

FUNCTIONS = {
    "bonferroni": pv.bonferroni,
    "holm": pv.holm,
    "bh": pv.benjamini_hochberg,
    "by": pv.benjamini_yekutieli,
}
TESTS = st.lists(
    st.tuples(
        st.sampled_from([0, 1e-300, 1e-4, 0.01, 1]) | st.floats(1e-9, 1),
        st.sampled_from([0, 1e-20, 1, 1, 2.5]),
    ),
    min_size=1,
    max_size=40,
).filter(lambda tests: any(weight for _, weight in tests))


@pytest.mark.parametrize("procedure", FUNCTIONS)
@settings(max_examples=60)
@given(TESTS, st.sampled_from([0, 7]), st.integers(1, 9))
def test_procedures_equal_the_oracle_across_chunk_edges(procedure, tests, absent, rows):
    p, weights = np.array(tests, dtype=float).T
    weights, total = weights / weights.mean(), len(p) + absent
    expected = naive_adjusted(procedure, p, weights, total)
    found = FUNCTIONS[procedure](p, weights, total_tests=total, alpha=0.0432)
    np.testing.assert_allclose(found.adjusted, expected, rtol=1e-9, atol=1e-305)
    np.testing.assert_array_equal(found.significant, expected <= 0.0432)
    with np.errstate(divide="ignore", invalid="ignore"), pytest.MonkeyPatch.context() as patch:
        patch.setattr("pvw_stream.runtime.chunks.CHUNK_ROWS", rows)
        logs = np.where(weights > 0, np.log(p) - np.log(weights), np.inf), np.log(weights)
        source = Chunks(-(-len(p) // rows), lambda i: tuple(x[i * rows : (i + 1) * rows] for x in logs))
        adjust = adjuster(procedure, source, total)
        chunked = np.concatenate(list(source.map_indexed(lambda i, chunk: adjust(i, chunk[0]))))
    np.testing.assert_allclose(np.exp(chunked), expected, rtol=1e-9, atol=1e-305)


@pytest.mark.parametrize("share_on_hits", [0.01, 0.98, 0.995, 1 - 1e-6])
def test_holm_ranks_the_large_p_values_only_where_little_weight_is_left_for_them(share_on_hits):
    """Beyond a share of 0.99, some of them have an adjusted p below 1."""
    weights = 1000 * np.repeat([share_on_hits / 10, (1 - share_on_hits) / 990], [10, 990])
    p = np.r_[np.geomspace(1e-9, 1e-3, 10), np.geomspace(0.11 * weights[-1], 1, 990)]
    expected, sweeps = naive_adjusted("holm", p, weights, 1000), []
    assert (expected[p / weights >= 0.1] < 1).any() == (share_on_hits > 0.99)
    logs = np.log(p / weights), np.log(weights)
    adjust = adjuster("holm", Chunks(1, lambda index: sweeps.append(index) or logs), 1000)
    np.testing.assert_allclose(np.exp(adjust(0, logs[0])), expected, rtol=1e-9)
    assert len(sweeps) == 1 + (share_on_hits > 0.99)


def test_the_quick_log1p_keeps_every_digit():
    sizes = np.geomspace(1e-300, 1e300, 20_001)
    values = np.r_[0, sizes, -sizes[sizes < 1], np.random.default_rng(0).uniform(-0.5, 3, 20_000)]
    np.testing.assert_allclose(log1p(values), np.log1p(values), rtol=5e-16)


@pytest.mark.parametrize("method", ["bh", "by"])
def test_false_discovery_rates_equal_scipy_on_zarr(method):
    p = np.round(np.random.default_rng(0).random(600_000) ** 3, 6)
    found = FUNCTIONS[method](zarr.array(p, chunks=50_000))
    np.testing.assert_allclose(found.adjusted[:], stats.false_discovery_control(p, method=method), rtol=1e-9)


def test_reference_values(shared):
    for total, s, p, threshold in pd.read_csv(shared / "reference/hmp.tsv", sep="\t").itertuples(index=False):
        assert pv.hmp_adjusted_p([1 / s], [total], total_tests=total) == pytest.approx(p, rel=1e-8)
        assert pv.hmp_threshold(0.05, total) == pytest.approx(threshold, rel=1e-8)
    for total, df, ratio, p in pd.read_csv(shared / "reference/mamml.tsv", sep="\t").itertuples(index=False):
        assert pv.mamml(ratio, total, df=df) == pytest.approx(p, rel=1e-6)


def test_some_values_of_harmonicmeanp():
    assert pv.hmp_adjusted_p(np.full(10, 1 / 25)) == pytest.approx(0.0504193320158837, rel=1e-8)
    assert pv.hmp_threshold(0.05, 1000) == pytest.approx(0.033578661617361, rel=1e-8)
    assert pv.mamml(300, 10, df=1) == pytest.approx(0.00073658242188427, rel=1e-6)
    assert pv.mamml(300, 1000, df=5) == pytest.approx(0.611162024663679, rel=1e-6)


def test_the_landau_tail_is_scipys_and_goes_past_doubles():
    log_sum = np.array([-800, 0, 3, 10, 49.9, 50.1, 600])
    expected = stats.landau.sf(np.exp(log_sum), math.log(1e7) + 0.874367040387922, math.pi / 2)
    np.testing.assert_allclose(np.exp(landau.log_tail(log_sum, 1e7)), expected, rtol=1e-12)
    assert pv.hmp_adjusted_p([-5000, 0], log=True) == pytest.approx(-5000 + math.log(2))


def test_combinations():
    p, weights = np.array([0.01, 0.012, 0.3, 0.9]), np.array([0.5, 2, 1, 0.5])
    assert pv.hmp(p, 70 * weights) == pytest.approx(stats.hmean(p, weights=weights))
    assert pv.simes(p) == pytest.approx(0.024)
    assert pv.simes(p, weights, total_tests=10) == pytest.approx(0.06)
    assert pv.fisher(p) == pytest.approx(stats.combine_pvalues(p).pvalue)
    assert pv.fisher([-2000, -1000], log=True) == pytest.approx(-3000 + math.log(3001), rel=1e-14)


@pytest.mark.parametrize(
    "arguments",
    [([0.1, np.nan],), ([1.5],), ([],), ([0.1], [-1]), ([0.1, 0.2], [3, 3]), ([0.1], [1, 1]), ([0.1], [0])],
)
def test_bad_arrays_are_refused(arguments):
    with pytest.raises(pv.OptionError):
        pv.holm(*arguments)
