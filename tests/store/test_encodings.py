import numpy as np
import pyarrow.parquet as pq
import pytest
import zarr

from tests.support import column, random_pair, run_rows


@pytest.mark.parametrize(("options", "repeats"), [({"method": "filter"}, True), ({"min_weight": 0}, False)])
def test_weights_are_compressed_where_they_repeat_and_read_back_either_way(tmp_path, options, repeats):
    results = run_rows(tmp_path, *random_pair(), **options)
    weight = pq.read_metadata(results.path / "tables/tested.parquet").row_group(0).column(0)
    assert (weight.path_in_schema, weight.compression != "UNCOMPRESSED") == ("weight", repeats)
    stored = results.path / "arrays.zarr/weight"
    assert ((stored / "c/0").stat().st_size < 8 * 400) == repeats
    np.testing.assert_array_equal(zarr.open_array(stored)[:], column(results.variants(), "weight"))
