"""Many priors, of which most are useless."""

import many_priors
import numpy as np
import pytest
from many_priors import Case, found, simulate
from scipy.stats import combine_pvalues

import pvw_stream as pv
from pvw_stream.weights.adaptive import mixture, screen
from pvw_stream.weights.adaptive.mixture import AGAINST, ALONG, UNSIGNED
from tests.support import write
from tests.weights.adaptive.blocks import PLACES, Q
from tests.weights.adaptive.test_adaptive_runs import PRIOR_Z, Z, rows


@pytest.mark.parametrize("relations", [[UNSIGNED], [ALONG, ALONG, AGAINST, UNSIGNED]])
def test_the_chance_is_fishers_of_the_ranks(monkeypatch, relations):
    monkeypatch.setattr(screen, "_ALLOWANCE", 1)
    random = np.random.default_rng(0)
    everywhere = mixture.bin_of(np.abs(random.normal(0, 1.5, 5000)))
    leads, relation = np.sort(everywhere[:200])[:-51:-1], np.resize(relations, 50)
    tail = np.array([(everywhere > lead).mean() + (everywhere == lead).mean() / 2 for lead in leads])
    ways = [tail]
    for side in (ALONG, AGAINST) if ALONG in relations else ():
        ways.append(
            [
                p if r == UNSIGNED else p / 2 if r == side else 1 - p / 2
                for p, r in zip(tail, relation, strict=True)
            ]
        )
    each = [combine_pvalues(way[:depth]).pvalue for way in ways for depth in (10, 40, 50)]
    counts = np.bincount(everywhere, minlength=mixture.BINS)
    assert screen.chance_of(relation, leads, counts) == pytest.approx(min(each) * len(each), rel=1e-9, abs=0)


@pytest.mark.slow
def test_useless_priors_cost_little_only_because_they_are_screened(monkeypatch):
    case = Case(25)
    studies = [simulate(case, seed) for seed in range(2)]

    def weights():
        return [pv.adaptive_weights(*each, many_priors.Q, **many_priors.PLACES).weights for each in studies]

    assert np.median(weights()) > 0.9
    assert sum(found(case, *each) for each in studies) >= 0.98 * sum(found(case, z, []) for z, _ in studies)
    monkeypatch.setattr(screen, "MOST_UNSCREENED", 100)
    assert np.median(weights()) < 0.6


def test_a_useful_prior_among_useless_ones_gives_the_weights_that_it_gives_alone(data):
    useless = [np.roll(data.unrelated, 500 * k) for k in range(1, 11)]
    among = pv.adaptive_weights(data.z, [*useless, data.same], Q, **PLACES)
    assert among.learnt.folds_kept == (0,) * 10 + (5,)
    assert among.weights == pytest.approx(
        pv.adaptive_weights(data.z, data.same, Q, **PLACES).weights, rel=1e-3
    )


def test_ten_priors_are_believed_in_full(data):
    useless = [np.roll(data.unrelated, 500 * k) for k in range(1, 12)]
    ten, eleven = (pv.adaptive_weights(data.z, useless[:count], Q, **PLACES) for count in (10, 11))
    assert ten.learnt.folds_kept is None
    assert np.ptp(ten.weights) > 0.1
    assert np.all(eleven.weights == 1)


@pytest.mark.slow
def test_a_run_says_that_they_did_not_help_in_any_chunks(tmp_path, chunk_rows):
    def run(name, prior_z):
        priors = [write(tmp_path / f"{k}.tsv", rows(z)) for k, z in enumerate(prior_z)]
        current = write(tmp_path / "current.tsv", rows(Z))
        return pv.run(current, priors, out=tmp_path / name, windows="none", report=False).summary

    useless = [np.roll(PRIOR_Z, 35 * k) for k in range(1, 12)]
    summary = run("useless", useless)
    assert "The 11 priors did not help: the weights gained no more than they lost." in summary["warnings"]
    chunk_rows(190)
    summary = run("useful", [*useless, PRIOR_Z])
    assert summary["weights"]["learnt"]["folds_kept"] == [0] * 11 + [5]
    assert any(text.startswith("11 of the 12 priors did not help") for text in summary["notices"])
    assert not any("did not help" in text for text in summary["warnings"])
