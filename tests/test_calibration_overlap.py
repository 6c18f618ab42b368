"""A quick, seeded part of the calibration of an estimated overlap."""

import pytest
from calibrate import ALPHA, Scenario, interval, measure


@pytest.mark.slow
def test_an_estimated_overlap_keeps_the_level_that_an_ignored_one_breaks():
    def lowest_rate(overlap):
        case = "bayes (the default)"
        errors, _ = measure(Scenario(False, False, overlap=overlap), [case], 150)[case]
        return interval(errors, 0.999)[0]

    assert lowest_rate("estimated roughly") < ALPHA < lowest_rate("ignored")
