"""arrays.zarr: one value per variant, in the chunks and order of the `variants` view."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import LocalStore

from pvw_stream.runtime.chunks import Floats

DESCRIPTIONS = {
    "eta": "Prior mean of the current z; NaN without a prior",
    "sigma": "Prior standard deviation of the mean of the current z; NaN without a prior",
    "weight": "p-value weight",
    "k": "Breakpoint of the variant's one-sided test: (eta, sigma), or (-|eta|, sigma) if it has only one",
    "k_opposite": "Breakpoint of the test (-eta, sigma), under --direction both",
}


class Column:
    """One stored array, written by whole chunks from any thread."""

    def __init__(self, array: "zarr.Array[Any]") -> None:
        self._array = array
        self._rows = array.chunks[0]

    def write(self, index: int, values: Floats) -> None:
        self._array[index * self._rows : (index + 1) * self._rows] = values


class Arrays:
    def __init__(self, path: Path, rows: int, chunk_rows: int) -> None:
        self._store = LocalStore(path)
        self._group = zarr.create_group(self._store)
        self._shape, self._chunks = (rows,), (chunk_rows,)

    def create(self, name: str) -> Column:
        return Column(
            self._group.create_array(
                name,
                shape=self._shape,
                chunks=self._chunks,
                dtype="float64",
                fill_value=np.nan,
                compressors=[BloscCodec(cname="lz4", clevel=1, shuffle="noshuffle"), Crc32cCodec()],
                dimension_names=["variant"],
                attributes={"long_name": DESCRIPTIONS[name]},
                config={"write_empty_chunks": True},
            )
        )

    def finish(self) -> None:
        """Gather the metadata where xarray looks for it first."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(self._store)
