"""The accessors for stored z-scores."""

import numpy as np
import pyarrow as pa
import pytest

from pvw_stream.store.z_scores import CurrentZ, PriorZ

NAN = np.nan
# A signed effect, one rounded to 0, a true 0, one without a sign, and one that the prior lacks.
TABLE = pa.table(
    {
        "z": [-2.0, 0.0, 0.0, None, 1.0],
        "neg_log10_p": [1.341986, 0.498516, 0.0, 1.341986, 0.498516],
        "prior_z": [1.0, -2.0, 2.0, 3.0, None],
        "match": pa.array(["same", "swapped", "same", "unsigned", "absent"]).dictionary_encode(),
    }
)


def close_to(*values):
    return pytest.approx(values, nan_ok=True, abs=1e-4)


def test_the_current_size_comes_from_p_where_the_sign_is_unknown():
    current = CurrentZ(TABLE.column)
    assert current.size == close_to(2, 1, 0, 2, 1)
    assert current.signed == close_to(-2, NAN, 0, NAN, 1)


def test_a_prior_with_and_without_the_overlap():
    current = CurrentZ(TABLE.column)
    plain = PriorZ(TABLE.column, current, None)
    assert plain.signed == close_to(1, -2, 2, NAN, NAN)
    assert plain.size == close_to(1, 2, 2, 3, NAN)
    assert PriorZ(TABLE.column, current, 0.6).z == close_to(2.75, NAN, NAN, NAN, NAN)
    assert PriorZ(TABLE.column, current, 0.6, keep_zeros=True).z == close_to(2.75, -2.5, 2.5, NAN, NAN)
