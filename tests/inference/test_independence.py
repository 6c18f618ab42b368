"""The conditional z, the choice of signals and their sets, against oracles and regression on individuals."""

import numpy as np
import pytest

from pvw_stream.inference import linkage, signal_sets
from pvw_stream.inference.conditional import PanelLD, Statistics
from pvw_stream.inference.independence import NONE, select
from pvw_stream.inference.panel_size import worth_by_frequencies
from tests import naive_signals as naive


def panel(counts, worth=None):
    packed = linkage.pack(counts)
    tallies, people = linkage.tallies(packed), counts.shape[1]
    return PanelLD(packed.__getitem__, linkage.varies(tallies), tallies[:, 0], people, worth or people)


def statistics(z, n=None, signed=None, position=None):
    z = np.array(z, float)
    position = np.arange(1, len(z) + 1) * 1000 if position is None else np.array(position)
    n = np.ones(len(z)) if n is None else n
    return Statistics(position, z, n, np.ones(len(z), bool) if signed is None else np.array(signed))


def given(ld, study, rows, anchors):
    rows, anchors = np.array(rows), ld.anchors(study, np.array(anchors))
    return ld.condition(study, rows, ld.r(anchors.genotypes, rows), anchors).residual(study.z[rows])


def pair(r, count=2000, seed=0):
    """Two variants whose correlation is about r."""
    return naive.people(np.random.default_rng(seed), 2, count, copy=[r])


@pytest.mark.parametrize("missing", ["here and there", "the same people", "nobody"])
def test_r_is_that_of_the_people_who_have_both_genotypes(missing):
    random = np.random.default_rng(0)
    counts = np.vstack([naive.people(random, 12, 130), np.ones((1, 130), np.int8)])
    if missing != "nobody":
        counts[..., random.random(130) < 0.1] = -1
    if missing == "here and there":
        counts[random.random(counts.shape) < 0.1] = -1
    packed, counts = linkage.pack(counts), counts[:12]
    r = linkage.r(packed, packed)
    np.testing.assert_array_equal(linkage.r(packed[:5], packed[3:]), r[:5, 3:])
    np.testing.assert_allclose(r[:12, :12], naive.correlations(counts), atol=1e-12)
    assert not r[12].any()


@pytest.mark.parametrize("seed", range(4))
def test_the_conditional_z_is_the_literal_one(seed):
    random = np.random.default_rng(seed)
    counts = naive.people(random, 30, 300)
    study = statistics(random.normal(0, 9, 30), random.uniform(2000, 9000, 30))
    anchors, ld = [3, 11, 14, 25], naive.correlations(counts)
    expected = [naive.conditional_z(j, anchors, study.z, study.n, ld, 120) for j in range(30)]
    np.testing.assert_allclose(given(panel(counts, 120), study, range(30), anchors), expected, atol=1e-9)


def test_with_the_studys_own_ld_it_is_the_regression_on_individuals():
    random = np.random.default_rng(1)
    counts = naive.people(random, 25, 9000, copy=[0.5, 0.8])
    trait = 0.15 * counts[5] - 0.12 * counts[8] + 0.1 * counts[17] + random.normal(size=9000)
    study = statistics([naive.regression_z(trait, x) for x in counts])
    others = [j for j in range(25) if j not in (5, 8)]
    exact = [naive.regression_z(trait, counts[j], counts[5], counts[8]) for j in others]
    assert np.abs(study.z[others] - exact).max() > 3
    np.testing.assert_allclose(given(panel(counts), study, others, [5, 8]), exact, rtol=0.02, atol=0.05)


@pytest.mark.parametrize("share", [1, 0.4])
def test_a_shadow_is_standard_normal_in_a_small_panel_of_other_people(share):
    """The shadow is measured in a `share` of the study. Without the panel's error its spread is over 2."""
    random, population = np.random.default_rng(2), pair(0.3, 50_000)
    r, residuals = np.corrcoef(population)[0, 1] * share**0.5, []
    for _ in range(400):
        z = random.multivariate_normal([50, 50 * r], [[1, r], [r, 1]])
        ld = panel(population[:, random.integers(50_000, size=200)])
        residuals.append(given(ld, statistics(z, np.array([1, share])), [1], [0])[0])
    assert abs(np.mean(residuals)) < 0.2
    assert 0.9 < np.std(residuals) < 1.2


def test_anchors_that_repeat_each_other_do_no_harm():
    counts = pair(0.4)[[0, 0, 1]]
    study = statistics([20, 20, 9])
    np.testing.assert_allclose(
        given(panel(counts), study, [2], [0, 1]), given(panel(counts), study, [2], [0])
    )


@pytest.mark.parametrize("seed", range(6))
def test_the_selection_is_the_literal_one(seed):
    random = np.random.default_rng(seed)
    counts = naive.people(random, 60, 400, copy=[0.5, 0.8, 0.9])
    ld, n = naive.correlations(counts), random.uniform(5000, 9000, 60)
    z = ld[:, random.choice(60, 7)] @ random.normal(0, 14, 7) + random.normal(size=60)
    needed = random.uniform(3.5, 5.5, 60)
    hits = np.flatnonzero(np.abs(z) >= needed)
    signal = np.unique(hits // 3, return_inverse=True)[1]
    expected = naive.select([hits[signal == k] for k in range(signal.max() + 1)], needed, z, n, ld, 150)

    found = select(statistics(z, n).take(hits), signal, needed[hits], panel(counts[hits], 150))
    assert 1 < len(expected) < signal.max()
    assert {k: hits[found.anchor[k]] for k in np.flatnonzero(found.independent)} == {
        k: anchor for k, (anchor, _) in expected.items()
    }
    np.testing.assert_allclose(found.size[list(expected)], [size for _, size in expected.values()])
    assert found.independent[found.explained_by[~found.independent]].all()


def verdicts(counts, z, **more):
    found = select(statistics(z, **more), np.arange(len(z)), np.full(len(z), 5.45), panel(counts))
    return found.independent.tolist(), found.explained_by.tolist()


def test_a_signal_must_stay_a_hit_on_its_own_side():
    assert verdicts(pair(0.3), [30, 9]) == ([True, False], [NONE, 0])
    assert verdicts(pair(0.3), [30, -9])[0] == verdicts(pair(0.3), [30, 18])[0] == [True, True]
    assert verdicts(pair(0.6), [40, 6])[0] == [True, False]


def test_far_anchors_count_only_if_their_ld_is_beyond_chance():
    far = {"position": [1, 30_000_000]}
    assert verdicts(pair(0.3), [30, 9], **far)[0] == [True, False]
    assert verdicts(pair(0), [3000, 6], **far)[0] == [True, True]
    assert verdicts(pair(0), [3000, 6])[0] == [True, False]  # so near, the panel cannot rule out a weak r


def test_a_far_anchor_explains_a_hit_that_does_not_lead_its_signal():
    counts = np.vstack([pair(0.3), pair(0.3, seed=1)])[[0, 2, 3, 1]]
    study = statistics([40, 30, 12, 11], position=[1, 20_000_000, 20_001_000, 20_002_000])
    found = select(study, np.array([0, 1, 2, 2]), np.full(4, 5.45), panel(counts))
    assert found.independent.tolist() == [True, True, False]


def test_a_sign_in_doubt_explains_nothing_and_must_pass_either_way():
    assert verdicts(pair(0.3), [30, 9], signed=[False, True])[0] == [True, True]
    assert verdicts(pair(0.3), [30, -9], signed=[True, False])[0] == [True, False]
    assert verdicts(pair(0.3), [30, -18], signed=[True, False])[0] == [True, True]


def test_a_signal_that_the_panel_lacks_goes_by_distance():
    counts = np.vstack([pair(0)[:1], np.full((3, 2000), -1, np.int8)])
    found = verdicts(counts, [7, 9, 6, 8], position=[1, 1_000_001, 1_500_000, 2_400_000])
    assert found == ([True, False, False, True], [NONE, 0, 3, NONE])
    assert verdicts(counts[:2], [7, 22])[0] == [True, False]
    assert verdicts(counts[:2], [7, -23])[0] == [True, True]  # at r² = 0.1, it would give the other over 7


def locus_of(counts, anchor):
    return signal_sets.Locus(np.arange(len(counts)), anchor, panel(counts))


@pytest.mark.parametrize("seed", range(4))
def test_the_sets_are_the_literal_ones(seed):
    random = np.random.default_rng(seed)
    counts = naive.people(random, 24, 500, copy=[0.85, 0.97])
    ld, n = naive.correlations(counts), random.choice([9000.0, 8800, 4000], 24)
    z = (6 * ld[8] + 12 * ld[20]) * np.sqrt(n / 9000) + random.normal(size=24)
    study, locus = statistics(z, n), locus_of(counts, 8)
    found = signal_sets.candidates(study, locus, locus.ld.anchors(study, np.array([20])))

    rows = np.flatnonzero(ld[8] ** 2 >= 0.1)
    among = ld[np.ix_(rows, rows)]
    conditional = np.array([naive.conditional_z(j, [20], z, n, ld, 500) for j in rows])
    factors = naive.bayes_factors(*naive.with_borrowed_samples(conditional, n[rows], among)).mean(axis=0)
    assert found.rows.tolist() == rows.tolist()
    np.testing.assert_allclose(np.exp(found.log_probability), factors / factors.sum(), rtol=1e-8)

    prior_z, shares = (3 * ld[9] + random.normal(0, 0.5, 24)).clip(-4.8, 4.8), random.dirichlet(np.ones(11))
    logs = signal_sets.prior_factors(statistics(prior_z), locus, found)
    expected = naive.with_prior(
        factors / factors.sum(), naive.bayes_factors(prior_z[rows], np.ones(len(rows))), shares
    )
    for ours, theirs in zip(
        signal_sets.with_prior(found.log_probability, logs, shares), expected, strict=True
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8)


def test_a_set_is_the_fewest_variants_with_their_ties():
    assert signal_sets.in_set(np.array([0.04, 0.96])).tolist() == [False, True]
    assert signal_sets.in_set(np.array([0.03, 0.93, 0.01, 0.03])).tolist() == [True, True, False, True]


def test_the_priors_own_other_peak_does_not_draw_the_set():
    random = np.random.default_rng(3)
    counts = naive.people(random, 8, 3000, copy=[0.88])
    ld, locus = naive.correlations(counts), locus_of(counts, 0)
    study = statistics(6 * ld[0])
    found = signal_sets.candidates(study, locus, locus.ld.anchors(study, np.zeros(0, int)))
    logs = signal_sets.prior_factors(statistics(7 * ld[0] + 25 * ld[7]), locus, found)
    probability, same = signal_sets.with_prior(found.log_probability, logs, np.full(11, 1 / 11))
    assert probability[0] > 0.99
    assert same > 0.99


def test_huge_z_and_a_prior_with_gaps_give_proper_probabilities():
    counts = naive.people(np.random.default_rng(4), 6, 500, copy=[0.97])
    counts[5] = -1
    locus, study = locus_of(counts, 0), statistics([900, 899.999, 850, 800, 700, 650])
    found = signal_sets.candidates(study, locus, locus.ld.anchors(study, np.zeros(0, int)))
    prior = statistics([0, 500, 490, 0, 400, 0], np.array([0, 1.0, 1, 0, 1, 0]))
    logs = signal_sets.prior_factors(prior, locus, found)
    shares = signal_sets.fit_shares(signal_sets.case_likelihoods(found.log_probability, logs)[None])
    assert signal_sets.with_prior(found.log_probability, logs, shares)[0][:2].sum() == pytest.approx(1)
    assert signal_sets.prior_factors(statistics(np.zeros(6), np.zeros(6)), locus, found) is None


def test_a_causal_variant_that_the_prior_lacks_does_not_lose_to_its_proxies():
    """Chance makes the more distant of its two proxies the stronger."""
    random = np.random.default_rng(6)
    causal, noise = random.binomial(2, 0.3, 4000), random.binomial(2, 0.3, (2, 4000))
    counts = np.vstack([causal, np.where(random.random((2, 4000)) < [[0.05], [0.08]], noise, causal)])
    locus = locus_of(counts.astype(np.int8), 0)
    study = statistics(8 * np.corrcoef(counts)[0])
    found = signal_sets.candidates(study, locus, locus.ld.anchors(study, np.zeros(0, int)))
    prior = statistics([0, 28, 28.5], np.array([0, 1.0, 1]), signed=[False, True, True])
    logs = signal_sets.prior_factors(prior, locus, found)
    assert signal_sets.with_prior(found.log_probability, logs, np.full(11, 1 / 11))[1] > 0.9
    assert (logs[:, 0] > logs[:, 2]).all()


def test_the_shares_of_cases_that_cannot_be_mistaken_are_their_smoothed_counts():
    counts = np.array([5, 0, 1, 0, 0, 3, 0, 0, 0, 0, 11])
    shares = signal_sets.fit_shares(np.repeat(np.eye(11), counts, axis=0))
    np.testing.assert_allclose(shares, (counts + 0.2) / (20 + 2.2))


def test_a_panels_worth_is_its_size_or_what_drift_leaves_of_it():
    random = np.random.default_rng(5)
    f = random.uniform(0.05, 0.95, 6000)
    own = random.binomial(600, f) / 600
    assert worth_by_frequencies(f, own).people == pytest.approx(300, rel=0.06)
    assert worth_by_frequencies(f, random.beta(9 * f, 9 * (1 - f))).people == pytest.approx(5, rel=0.06)
    for column, allele in ((f, "effect"), (1 - f, "other"), (np.minimum(f, 1 - f), "minor")):
        worth = worth_by_frequencies(column, own)
        assert (worth.allele, worth.people) == (f"{allele} allele", pytest.approx(300, rel=0.1))
    on_other_strand = np.where(np.arange(6000) % 30 == 0, 1 - own, own)
    assert worth_by_frequencies(f, on_other_strand).people > 250  # the plain mean gives about 7
    assert worth_by_frequencies(f[:20], own[:20]) is worth_by_frequencies(f * 0 + 0.3, own) is None
