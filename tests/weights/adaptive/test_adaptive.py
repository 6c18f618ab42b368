"""Adaptive weights on arrays. test_adaptive_runs.py has them through the pipeline."""

import numpy as np
import pytest
import zarr
from scipy.special import ndtr

import pvw_stream as pv
from pvw_stream.inference.normal import log_p_of_size
from pvw_stream.runtime.chunks import Chunks
from pvw_stream.weights.adaptive.histograms import PriorChunk, StudyChunk
from pvw_stream.weights.adaptive.rule import AdaptiveInputs, AdaptiveRule
from pvw_stream.weights.covariate import Covariate
from pvw_stream.weights.solvers.budget import Budget
from tests.support import ROOT
from tests.weights.adaptive.blocks import (
    BLOCKS,
    CHROMOSOME,
    FOLD,
    PLACES,
    POSITION,
    ROW,
    WIDTH,
    Q,
    hits,
    loci,
    unweighted,
)


@pytest.mark.parametrize(
    ("direction", "priors", "more"),
    [
        *((direction, priors, "") for direction in ("both", "prior", "ignore") for priors in (1, 3)),
        ("both", 0, "covariate"),
        ("both", 0, "covariate variants"),
        ("both", 3, "sum"),
        ("prior", 3, "sum covariate variants"),
        ("both", 3, "sum covariate runs"),
        ("both", 11, "runs"),
        ("prior", 11, "sum variants"),
    ],
)
def test_a_folds_own_z_leaves_its_weights_exactly_as_they_were(data, direction, priors, more):
    """With "runs", the folds are stretches of one chromosome, and cut through its peaks."""
    prior_z = data.cohorts[:3] if "sum" in more else [data.odd, data.even, data.unrelated][:priors]
    prior_z += [np.roll(data.unrelated, 500 * k) for k in range(3, priors)]  # enough to be screened
    fold, coordinate = FOLD, (CHROMOSOME << 36) + POSITION
    if "runs" in more:
        fold, coordinate = (ROW + 7) // 90 % 5, POSITION
    own, target = fold == 2, "variants" if "variants" in more else "loci"

    def log_weights(z, size):
        def prior(number):
            return PriorChunk(prior_z[number], (ROW % (7 + number) > 0) & (direction != "ignore"))

        chunk = StudyChunk(0, fold, z, log_p_of_size(size), prior, coordinate if target == "loci" else None)
        inputs = AdaptiveInputs(
            chunks=Chunks(1, lambda _: chunk),
            priors=priors,
            target=target,
            direction=direction,
            sum_priors="sum" in more,
            covariate=Covariate(lambda _: data.score) if "covariate" in more else None,
            coordinate=lambda _: coordinate,
        )
        rule = AdaptiveRule(inputs, Budget.checked(Q, 0.1))
        assert "sum" not in more or 2 in rule.fit.folds_with_sum
        return rule.weigh(0, z, chunk.log_p).log_weight

    before = log_weights(data.z, np.abs(data.z))
    assert np.ptp(before[own]) > (3 if priors else 1)
    for z, size in [
        (-9 * data.odd, 9 * np.abs(data.odd)),
        (0.0, 0.0),
        (0.0, 7.0),
        (np.nan, np.abs(data.noise)),
    ]:
        after = log_weights(np.where(own, z, data.z), np.where(own, size, np.abs(data.z)))
        assert after[own].tobytes() == before[own].tobytes()
        assert (after[~own] != before[~own]).any()


@pytest.mark.parametrize("direction", ["both", "prior", "ignore"])
def test_a_null_variant_is_rejected_as_often_as_its_weight_says(data, direction):
    """Its z runs over a fine grid, which the other folds cannot see."""
    own, level = FOLD == 0, 1e-3
    grid = np.linspace(-7, 7, own.sum())
    for prior_z in (-4.2, 0.6):
        z, prior = data.z.copy(), np.where(own, prior_z, data.same)
        z[own] = grid
        result = pv.adaptive_weights(z, prior, level, chromosomes=CHROMOSOME, direction=direction)
        rejected = result.p_test[own] <= level * result.weights[own]
        chance = np.exp(-(grid[rejected] ** 2) / 2).sum() * (grid[1] - grid[0]) / np.sqrt(2 * np.pi)
        assert chance == pytest.approx(level, rel=0.02)
        assert result.weights[own] == pytest.approx(1)


@pytest.mark.parametrize("bounds", [(0.1, None), (0, None), (0.5, 3), (1, None), (0, 1)])
@pytest.mark.parametrize("direction", ["both", "prior"])
def test_each_fold_averages_one_within_the_bounds(data, bounds, direction):
    priors = [np.where(ROW % 3 == 0, np.nan, data.odd), np.where(ROW % 2 == 0, np.nan, data.even)]
    options = {"min_weight": bounds[0], "max_weight": bounds[1], "direction": direction}
    result = pv.adaptive_weights(data.z, priors, Q, **PLACES, **options)
    assert np.bincount(FOLD, result.weights) / np.bincount(FOLD) == pytest.approx(1, abs=1e-12)
    absent = ROW % 6 == 0
    assert (result.weights[absent] == 1).all()
    assert (result.best_prior[absent] == -1).all()
    assert result.p_test[absent] == pytest.approx(2 * ndtr(-np.abs(data.z[absent])))


def test_each_target_finds_most_of_its_own_and_either_sign_will_do(data):
    for_loci, for_variants = (
        hits(pv.adaptive_weights(data.z, data.same, Q, **PLACES, target=target))
        for target in ("loci", "variants")
    )
    assert loci(for_loci) > loci(for_variants) > 1.3 * loci(unweighted(data.z))
    assert for_variants.sum() > for_loci.sum()
    reversed_hits = hits(pv.adaptive_weights(data.z, -data.same, Q, **PLACES))
    assert (reversed_hits == for_loci).all()


def test_an_unrelated_prior_costs_little(data):
    found = hits(pv.adaptive_weights(data.z, data.unrelated, Q, **PLACES))
    assert loci(found) >= 0.95 * loci(unweighted(data.z))


def test_several_priors_each_earn_their_own_hits_and_say_what_they_share(data):
    priors = [data.unrelated, data.odd, data.even]
    result = pv.adaptive_weights(data.z, priors, Q, **PLACES)
    alone = (loci(hits(pv.adaptive_weights(data.z, prior, Q, **PLACES))) for prior in priors)
    assert loci(hits(result)) > max(alone)
    gained = hits(result) & ~unweighted(data.z)
    assert (result.best_prior[gained] >= 0).all()
    assert (result.best_prior[gained] == np.where(ROW // WIDTH % 2, 1, 2)[gained]).mean() > 0.9
    unrelated, odd, even = result.learnt.priors
    assert unrelated.shared < 0.4 < min(odd.shared, even.shared) < 0.8
    assert even.same_sign < 0.25 < 0.75 < odd.same_sign
    assert unrelated.budget < 0.05 < 0.2 < min(odd.budget, even.budget)


def test_the_recorded_boundary_is_that_of_the_weights(data):
    result = pv.adaptive_weights(data.z, data.same, Q, chromosomes=CHROMOSOME)
    (boundary,) = result.learnt.priors[0].boundaries
    at = boundary.prior_z.index(5.125)
    there = (np.abs(data.same) >= 5) & (np.abs(data.same) < 5.25)
    weight = np.median([result.weights[there & (fold == FOLD)][0] for fold in range(5)])
    assert (boundary.along[at] + boundary.against[at]) / 2 == pytest.approx(weight, rel=1e-3)
    assert boundary.along[at] > 10 * boundary.against[at]


def test_clumped_variants_have_no_leads_to_favour(data):
    rows = slice(0, None, WIDTH)
    clumped = {name: values[rows] for name, values in PLACES.items()}
    for_loci = pv.adaptive_weights(data.z[rows], data.same[rows], Q, **clumped)
    assert for_loci.learnt.priors[0].leads > 50
    assert for_loci.learnt.priors[0].lead_value == 1


def test_the_lead_is_a_variant_that_the_current_study_measured_well(data):
    block = np.abs(data.same).reshape(BLOCKS, WIDTH).max(axis=1)
    rows = WIDTH * np.flatnonzero((block > 6) & (block < 7))[0] + np.arange(WIDTH)
    first, second = rows[np.argsort(-np.abs(data.same[rows]))[:2]]
    for n, lead in ((None, first), (np.where(first == ROW, 100, 1000), second)):
        assert rows[pv.adaptive_weights(data.z, data.same, Q, **PLACES, n=n).weights[rows].argmax()] == lead


def test_with_nothing_to_learn_the_weights_stay_near_one(data):
    rows = slice(0, 300 * WIDTH, WIDTH)
    result = pv.adaptive_weights(data.noise[rows], data.same[rows], 0.05 / 300)
    assert result.learnt.trust < 0.3
    assert result.weights.min() > 0.6
    for count in (1, 2, 6):
        assert pv.adaptive_weights(data.z[:count], data.same[:count], 0.01).weights.mean() == pytest.approx(1)
    assert pv.adaptive_weights([1.0, 2.0], [np.nan, np.nan], 0.01).weights.tolist() == [1, 1]


def test_chunks_and_zarr_change_nothing(data, monkeypatch):
    priors, labels = [data.odd, data.even], np.char.add("chr", (CHROMOSOME + 5).astype(str))
    whole = pv.adaptive_weights(data.z, np.array(priors), Q, **PLACES)
    monkeypatch.setattr("pvw_stream.runtime.array_chunks.CHUNK_ROWS", 1507)
    stored = [zarr.array(values) for values in (data.z, *priors)]
    cut = pv.adaptive_weights(stored[0], stored[1:], Q, chromosomes=labels, positions=POSITION)
    assert isinstance(cut.weights, zarr.Array)
    for name in ("weights", "log_p_test", "best_prior"):
        assert getattr(cut, name)[:].tobytes() == getattr(whole, name).tobytes()
    assert cut.learnt == whole.learnt


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"z": [1, np.nan, 2]}, "z must be finite"),
        ({"prior_z": [1, np.inf, 2.0]}, "prior_z must be finite"),
        ({"prior_z": [[1, 2, 3], [1, 2]]}, r"prior_z\[1\] has length 2"),
        ({"prior_z": []}, "prior_z has length 0"),
        ({"z": [], "prior_z": []}, "no tests"),
        ({"positions": [5, 4, 6]}, "ascending"),
        ({"positions": [1, 2, 3], "chromosomes": [1, 2, 1]}, "grouped by chromosome"),
        ({"target": "genes"}, "target must be one of loci, variants"),
        ({"q": 2}, "between 0 and 1"),
    ],
)
def test_bad_arguments(given, message):
    with pytest.raises(pv.OptionError, match=message):
        pv.adaptive_weights(**{"z": [1, 2, 3], "prior_z": [1, 2, 3], "q": 0.01} | given)


def test_the_example_in_the_manual(capsys):
    page = (ROOT / "docs" / "adaptive.md").read_text(encoding="utf-8")
    exec(page.split("```python\n")[1].split("```")[0], {})
    found, shared = map(float, capsys.readouterr().out.split())
    assert found > 80
    assert shared > 0.9
