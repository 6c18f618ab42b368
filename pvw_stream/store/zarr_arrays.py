"""arrays.zarr: one value per variant, in the chunks and order of the `variants` view.

η, σ and k are written before the search that needs them, and both passes read their chunks from here.
"""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import LocalStore

from pvw_stream.runtime.chunks import Chunks, Floats
from pvw_stream.store.schemas import ARRAYS
from pvw_stream.store.tables import Tables

DESCRIPTIONS = {
    "eta": "Prior mean of the current z; NaN without a prior",
    "sigma": "Prior standard deviation of the mean of the current z; NaN without a prior",
    "weight": "p-value weight",
    "k": "Breakpoint of the variant's one-sided test: (eta, sigma), or (-|eta|, sigma) if it has only one",
    "k_opposite": "Breakpoint of the test (-eta, sigma), under --direction both",
}


class Column:
    """One stored array, written and read by whole chunks from any thread."""

    def __init__(self, name: str, array: "zarr.Array[Any]", tables: Tables) -> None:
        self.name, self._array, self._tables = name, array, tables

    def write(self, index: int, values: Floats) -> None:
        self._array[slice(*self._tables.span(index))] = values

    def read(self, index: int) -> Floats:
        try:
            return np.asarray(self._array[slice(*self._tables.span(index))])
        except (ValueError, RuntimeError) as error:
            path = f"{ARRAYS}/{self.name}/c/{index}"
            raise self._tables.damaged(path, f"cannot be read ({error})") from error


class Arrays:
    """The arrays of a result that is being built, beside its joined table."""

    def __init__(self, path: Path, tables: Tables) -> None:
        self._path, self._tables = path, tables
        zarr.create_group(LocalStore(path))

    def create(self, name: str) -> Column:
        # Not through the group, which would need hard links. Drives formatted as exFAT have none.
        array = zarr.create_array(
            LocalStore(self._path / name),
            shape=(self._tables.rows,),
            chunks=(self._tables.chunk_rows,),
            dtype="float64",
            fill_value=np.nan,
            compressors=[BloscCodec(cname="lz4", clevel=1, shuffle="noshuffle"), Crc32cCodec()],
            dimension_names=["variant"],
            attributes={"long_name": DESCRIPTIONS[name]},
            config={"write_empty_chunks": True},
        )
        return Column(name, array, self._tables)

    def fill(self, names: Sequence[str], values: Chunks[Sequence[Floats]]) -> list[Column]:
        """Make the arrays `names` in one sweep, from chunks that hold the values of each."""
        columns = [self.create(name) for name in names]

        def write(index: int, chunk: Sequence[Floats]) -> None:
            for column, part in zip(columns, chunk, strict=True):
                column.write(index, part)

        for _ in values.map_indexed(write):
            pass
        return columns

    def open(self, name: str) -> Column:
        return Column(
            name, zarr.open_array(LocalStore(self._path / name), mode="r", zarr_format=3), self._tables
        )

    def finish(self) -> None:
        """Gather the metadata where xarray looks for it first."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(LocalStore(self._path))
