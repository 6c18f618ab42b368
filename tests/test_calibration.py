"""A quick, seeded part of tools/calibrate.py."""

import pytest
from calibrate import ADAPTIVE, ALPHA, CASES, Scenario, interval, measure

VALID = [name for name in CASES if name != "grouped, in sample"]


def too_high(found):
    return [name for name, (errors, _) in found.items() if interval(errors, 0.999)[0] > ALPHA]


@pytest.mark.parametrize("scenario", [Scenario(False, False), Scenario(True, True, "reversed")], ids=str)
def test_every_valid_case_keeps_its_level(scenario):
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


def test_adaptive_weights_keep_their_level_and_gain_power():
    found = measure(Scenario(True, True, overlap="corrected"), [*ADAPTIVE, "unweighted"], 12)
    assert too_high(found) == []
    assert found["adaptive"][1].mean() > 1.3 * found["unweighted"][1].mean()


def test_adaptive_weights_exploit_shared_samples_that_are_not_corrected():
    assert too_high(measure(Scenario(False, False, overlap="ignored"), ["adaptive"], 150)) == ["adaptive"]
