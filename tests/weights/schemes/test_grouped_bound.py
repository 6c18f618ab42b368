"""Grouped weights with a lower bound."""

import json

import numpy as np
import pytest
from scipy.optimize import brentq

import pvw_stream as pv
from pvw_stream.config.summary import stored_options
from tests.support import ROOT, column, row, run_rows

ROW = np.arange(1200)
GROUP, FOLD = ROW % 6, ROW // 300
RANDOM = np.random.default_rng(2)
Z = RANDOM.normal(size=len(ROW)) + np.array([4, 2.5, 1.8, 0, 0, 0])[GROUP] * (RANDOM.random(len(ROW)) < 0.3)


@pytest.mark.parametrize("bound", [0.01, 0.4, 0.9, 1])
def test_small_weights_are_raised_and_the_others_scaled_alike(bound):
    free = pv.grouped_weights(Z, GROUP, 1e-4, folds=FOLD).weights
    bounded = pv.grouped_weights(Z, GROUP, 1e-4, folds=FOLD, min_weight=bound)
    assert free.min() < 0.1
    for fold in range(4):
        own = free[fold == FOLD]
        scale = brentq(lambda scale, own=own: np.maximum(scale * own, bound).mean() - 1 - 1e-13, 0, 2)
        assert bounded.weights[fold == FOLD] == pytest.approx(np.maximum(scale * own, bound))
    assert bounded.groups["weight"] == pytest.approx(np.bincount(GROUP, bounded.weights) / 200)


def test_the_command_has_no_bound_unless_it_is_given(tmp_path):
    rows = [row(f"rs{i + 1}", Z[i], chrom=str(1 + FOLD[i]), kind=GROUP[i]) for i in ROW]
    results = run_rows(tmp_path, rows, None, method="grouped", group_column="kind", windows="none")
    expected = pv.grouped_weights(Z, GROUP, 0.05 / len(Z), folds=FOLD).weights
    assert column(results.variants(), "weight") == pytest.approx(expected)
    bounded = column(pv.weigh(tmp_path / "out", min_weight=0.4, report=False).variants(), "weight")
    assert (bounded.min(), bounded.mean()) == pytest.approx((0.4, 1))


def test_an_older_result_gets_no_bound_from_the_default_that_it_stored():
    document = json.loads((ROOT / "tests/store/format-2/summary.json").read_text())
    document["options"] |= {"method": "grouped", "min_weight": 0.5}
    assert stored_options(document).weighting.min_weight == 0
