"""A quick, seeded part of tools/calibrate_regions.py."""

import numpy as np
import pytest
from calibrate_loci import DenseGenome
from calibrate_regions import CASES, null_p_values


@pytest.mark.slow
def test_own_p_values_keep_their_level_under_dense_ld(tmp_path):
    """Some 1,100 regions of 100 variants show a rate of 10%, but not one of 6%."""
    found = null_p_values(DenseGenome(220), 0, tmp_path)
    for case in CASES:
        for size in (10, 100):
            assert 0.02 < np.mean(found[case, size]["p"].to_numpy() <= 0.05) < 0.085, (case, size)
