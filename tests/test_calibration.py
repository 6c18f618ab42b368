"""A quick, seeded part of tools/calibrate.py."""

import calibrate_loci
import calibrate_signals
import pytest
from calibrate import ADAPTIVE, ALPHA, CASES, MORE_EVIDENCE, Scenario, interval, measure

VALID = [name for name in CASES if name != "grouped, in sample"]
pytestmark = pytest.mark.slow


def too_high(found):
    return [name for name, (errors, _) in found.items() if interval(errors, 0.999)[0] > ALPHA]


@pytest.mark.parametrize("scenario", [Scenario(False, False), Scenario(True, True, "reversed")], ids=str)
def test_no_valid_case_is_grossly_above_its_level(scenario):
    """A hundred studies show a rate of 20%, but not one of 10%."""
    assert too_high(measure(scenario, VALID, 100)) == []


def test_the_default_spends_its_level_exactly():
    errors, _ = measure(Scenario(False, False), ["bayes (the default)"], 3000)["bayes (the default)"]
    low, high = interval(errors, 0.999)
    assert 0.03 < low < ALPHA < high < 0.07


def test_what_is_said_to_be_void_is_seen_to_be():
    cases = ["bayes (the default)", "regions, hmp"]
    assert too_high(measure(Scenario(False, False, overlap="ignored"), cases, 150)) == cases
    assert too_high(measure(Scenario(False, False, overlap="corrected"), cases, 150)) == []
    assert too_high(measure(Scenario(False, True), ["grouped, in sample"], 300)) == ["grouped, in sample"]


def test_a_helpful_prior_gains_power_and_a_reversed_one_loses_little():
    def gain(prior):
        found = measure(Scenario(True, False, prior), ["bayes (the default)", "unweighted"], 50)
        return found["bayes (the default)"][1].mean() - found["unweighted"][1].mean()

    assert gain("helpful") > 0.15
    assert -0.08 < gain("reversed") < 0


def test_every_adaptive_case_runs_and_the_default_gains_power():
    """Twelve studies show only an error rate of over 50%."""
    found = measure(Scenario(True, True, overlap="corrected"), [*ADAPTIVE, "unweighted"], 12)
    assert too_high(found) == []
    assert found["adaptive"][1].mean() > 1.3 * found["unweighted"][1].mean()


def test_adaptive_weights_exploit_shared_samples_that_are_not_corrected():
    assert too_high(measure(Scenario(False, False, overlap="ignored"), ["adaptive"], 150)) == ["adaptive"]


LOOSE = 0.01
BONFERRONI = [
    name for name, given in CASES.items() if not given.keys() & {"procedure", "combine", "in_sample"}
]
ADAPTIVE_BONFERRONI = ["adaptive", "adaptive, direction prior", "adaptive, three priors"]


def false_hits_over_the_level(scenario, cases):
    """At a loose level 40 null studies have 800 ± 28 false hits, so an excess of a quarter cannot hide."""
    found = measure(scenario, cases, 40, threshold=LOOSE)
    return {name: float(ratios.mean()) for name, (ratios, _) in found.items()}


@pytest.mark.parametrize("cases", [BONFERRONI, ADAPTIVE_BONFERRONI], ids=["others", "adaptive"])
def test_false_hits_are_as_many_as_the_level_allows(cases):
    found = false_hits_over_the_level(Scenario(False, False, overlap="corrected"), cases)
    assert found == dict.fromkeys(cases, pytest.approx(1, abs=0.12))


def test_a_sum_and_a_covariate_give_as_many_false_hits_as_the_level_allows():
    """Twenty null studies have 400 ± 20 false hits."""
    found = measure(Scenario(False, False, overlap="corrected"), list(MORE_EVIDENCE)[1:], 20, threshold=LOOSE)
    assert [ratios.mean() for ratios, _ in found.values()] == pytest.approx([1, 1], abs=0.16)


def test_counting_false_hits_shows_a_void_case():
    found = false_hits_over_the_level(Scenario(False, False, overlap="ignored"), ["adaptive"])
    assert found["adaptive"] > 1.15


def test_loci_under_dense_ld_have_the_rate_that_was_asked_for(tmp_path):
    measured = calibrate_loci.CASES["`adaptive --effective-tests panel`"]
    plain = measured | {"method": "unweighted"}
    cases = {"α/J": plain | {"effective_tests": "none"}, "plain": plain, "adaptive": measured}
    found = calibrate_loci.measure(calibrate_loci.DenseGenome(110), 0.5, cases, 0, tmp_path)
    rates = {name: rate for name, (_, _, rate) in found.items()}
    assert rates["α/J"] < 0.025
    assert [rates["plain"], rates["adaptive"]] == pytest.approx([0.049, 0.049], abs=0.005)


def test_shadows_are_removed_and_sets_cover(tmp_path):
    scenario = calibrate_signals.Scenario(effect=12, people=200, uneven=0.3)
    found = calibrate_signals.measure(calibrate_signals.Genome(80), scenario, 0, tmp_path)
    assert found["true clumped"] < found["clumped"] / 2
    assert found["true independent"] >= max(found["independent"] - 2, 0.75 * found["true clumped"])
    for name in ("in_set", "in_set_with_prior"):
        assert found[f"{name} covers"] >= 0.9 * found["independent"]
