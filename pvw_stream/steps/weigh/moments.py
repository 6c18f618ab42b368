"""Write each variant's prior mean η and standard deviation σ to arrays.zarr, for both passes to read."""

from collections.abc import Sequence

from pvw_stream.config.options import Options
from pvw_stream.runtime.chunks import Chunks, Floats
from pvw_stream.runtime.job import Job
from pvw_stream.steps.weigh.variants import Moments
from pvw_stream.store.tables import Tables
from pvw_stream.store.transaction import Transaction
from pvw_stream.store.variants_view import PriorScale, read_eta_and_sigma
from pvw_stream.store.zarr_arrays import Arrays


def store_moments(options: Options, folder: Transaction, job: Job) -> None:
    tables, scale = folder.tables, PriorScale.of(options)

    def compute(index: int) -> Sequence[Floats]:
        return read_eta_and_sigma(tables, index, scale)

    with job.stage("moments"):
        Arrays(folder).fill(["eta", "sigma"], Chunks(tables.chunk_count, compute, job.threads))


def stored_moments(folder: Transaction) -> Moments:
    """Return the readers of η and σ in a result that is being written."""
    arrays = Arrays(folder)
    return Moments(arrays.open("eta").read, arrays.open("sigma").read, arrays)


def derived_moments(scale: PriorScale, tables: Tables) -> Moments:
    """Return readers that derive η and σ from the joined table, for a command that writes nothing."""
    return Moments(
        lambda index: read_eta_and_sigma(tables, index, scale)[0],
        lambda index: read_eta_and_sigma(tables, index, scale)[1],
    )
