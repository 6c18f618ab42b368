"""Write each variant's prior mean η and standard deviation σ to arrays.zarr, for both passes to read."""

from collections.abc import Sequence

from pvw_stream.runtime.chunks import Chunks, Floats
from pvw_stream.runtime.job import Job
from pvw_stream.steps.variants import Moments
from pvw_stream.store.schemas import ARRAYS
from pvw_stream.store.tables import Tables
from pvw_stream.store.transaction import Transaction
from pvw_stream.store.variants_view import PriorScale, read_eta_and_sigma
from pvw_stream.store.zarr_arrays import Arrays


def store_moments(scale: PriorScale, old: PriorScale | None, folder: Transaction, job: Job) -> Moments:
    """`old` is that of an earlier result on the same join, whose arrays are kept where they still hold."""
    with job.stage("moments"):
        tables, arrays = folder.tables, Arrays(folder, same_join=old is not None)
        still_hold = {"eta": old is not None and old.overlap == scale.overlap, "sigma": old == scale}
        folder.carry(*(f"{ARRAYS}/{name}/" for name, holds in still_hold.items() if holds))
        stale = [name for name, holds in still_hold.items() if not holds]

        def compute(index: int) -> Sequence[Floats]:
            values = dict(zip(still_hold, read_eta_and_sigma(tables, index, scale), strict=True))
            return [values[name] for name in stale]

        if stale:
            arrays.fill(stale, Chunks(tables.chunk_count, compute, job.threads))
        return Moments(arrays.open("eta").read, arrays.open("sigma").read, arrays)


def derived_moments(scale: PriorScale, tables: Tables) -> Moments:
    """η and σ from the joined table at every reading, for a command that writes nothing."""
    return Moments(
        lambda index: read_eta_and_sigma(tables, index, scale)[0],
        lambda index: read_eta_and_sigma(tables, index, scale)[1],
    )
