"""The joined table and the Zarr arrays, as the variants that a scheme weighs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from pvw_stream.join.options import PriorOptions
from pvw_stream.join.records import Joined
from pvw_stream.quantities import LN_10
from pvw_stream.reference.value_cells import checked_weights
from pvw_stream.runtime.arrow_tables import numbers, whole
from pvw_stream.runtime.chunks import Bools, Chunks, Floats, Ints
from pvw_stream.runtime.job import Job
from pvw_stream.steps.studies.covariate import read_covariate
from pvw_stream.steps.studies.groups import Groups, kept_column
from pvw_stream.store.tables import Tables
from pvw_stream.store.zarr_arrays import Arrays
from pvw_stream.weights.covariate import Covariate
from pvw_stream.weights.options import WeightOptions
from pvw_stream.weights.registry import scheme_of
from pvw_stream.weights.solvers.strata import MAX_GROUPS

T = TypeVar("T")


@dataclass(frozen=True)
class Moments:
    """Readers of η and σ by chunk."""

    eta: Callable[[int], Floats]
    sigma: Callable[[int], Floats]
    arrays: Arrays | None = None  # the store that they read, which can take more


class StoredVariants:
    """The `Variants` of weights/scheme.py, which says what each method gives."""

    def __init__(
        self,
        tables: Tables,
        joined: Joined,
        moments: Moments,
        options: WeightOptions,
        priors: Sequence[PriorOptions],
        job: Job,
    ) -> None:
        self._tables, self._joined, self._moments = tables, joined, moments
        self._options, self._job = options, job
        self.rows, self.has_positions = tables.rows, joined.variants_with_position > 0
        self.rows_on_chromosomes = int(numbers(tables.chromosomes["num_variants"]).sum())
        self.directed = [joined.current.has.directions and x.study.has.directions for x in joined.priors]
        self.is_cut = [prior.study.cut_to_top_hits for prior in joined.priors]
        self.overlaps = [prior.overlap for prior in priors]
        self.share_samples = any(self.overlaps)
        self.scratch = job.scratch
        first, last = (numbers(tables.chromosomes[name], missing=1) for name in ("start_pos", "end_pos"))
        self.chromosome_extents: tuple[Ints, Ints] = first, last
        self.prior_names = [prior.name for prior in priors]
        self.arrays = moments.arrays
        self.groups = self._find_groups() if "groups" in scheme_of(options).shared_options else None
        self.advance: Callable[[int], object] = lambda _: None  # called for every chunk that a sweep reads

    def chunks(self, read: Callable[[int], T]) -> Chunks[T]:
        def counted(index: int) -> T:
            self.advance(1)
            return read(index)

        return Chunks(self._tables.chunk_count, counted, self._job.threads)

    def span(self, index: int) -> tuple[int, int]:
        return self._tables.span(index)

    def chromosome_numbers(self, index: int) -> Ints:
        return self._tables.chromosome_numbers(index)

    def coordinates(self, index: int) -> Ints:
        return self._tables.coordinates(index)

    def z(self, index: int) -> Floats:
        return self._tables.column("joined", index, "z")

    def log_p(self, index: int) -> Floats:
        return self._tables.column("joined", index, "neg_log10_p") * -LN_10

    def eta(self, index: int) -> Floats:
        return self._moments.eta(index)

    def sigma(self, index: int) -> Floats:
        return self._moments.sigma(index)

    def n(self, index: int) -> Floats:
        return self._tables.column("joined", index, "n")

    def prior_z(self, index: int, number: int = 0, *, keep_zeros: bool = False) -> Floats:
        return self._tables.prior(index, number, overlap=self.overlaps[number], keep_zeros=keep_zeros).z

    def prior_n(self, index: int, number: int = 0) -> Floats:
        return self._tables.prior(index, number).n

    def unsigned(self, index: int, number: int = 0) -> Bools | None:
        if not self._joined.priors[number].matching.matches["unsigned"]:
            return None
        return self._tables.prior(index, number).unsigned

    def _find_groups(self) -> Groups:
        tables, file, column = self._tables, self._options.groups, self._options.group_column
        if column and not file:
            return Groups.of_kept_column(tables, column, MAX_GROUPS, self._job)
        return Groups(
            lambda index: whole(tables.read("group_labels", index)["label"]),
            tables.chunk_count,
            MAX_GROUPS,
            str(file),
            self._job,
        )

    def group_codes(self, index: int) -> Ints:
        assert self.groups
        return self.groups.codes(index)

    def user_weights(self, index: int) -> Floats:
        column = self._options.weight_column
        if column and not self._options.weights:
            text = kept_column(self._tables, column)(index)
            return checked_weights(text, self._joined.current.reading.decimal_comma, f"Column {column}")
        return self._tables.column("custom_weights", index, "value")

    def covariate(self) -> Covariate:
        return read_covariate(self._tables, self._joined, self._options, self._job)

    def keep(
        self, names: Sequence[str], compute: Callable[[int], Sequence[Floats]]
    ) -> Callable[[int], list[Floats]] | None:
        if not self.arrays:
            return None
        columns = self.arrays.fill(names, self.chunks(compute))
        return lambda index: [column.read(index) for column in columns]
