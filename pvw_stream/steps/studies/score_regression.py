"""Run the LD score regressions on the tested variants that have a score."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate

import numpy as np

from pvw_stream.genome import coordinates
from pvw_stream.inference.ld_score_regression import (
    STRETCHES,
    Line,
    Regression,
    ScoredPairs,
    regress_products,
    regress_squares,
)
from pvw_stream.join.estimates import CrossIntercept, FittedLine, Intercept
from pvw_stream.quantities import counted
from pvw_stream.runtime import chunks
from pvw_stream.runtime.chunks import Chunks, Floats, Ints, ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import BlockFile, ColumnSpill, Records, spans
from pvw_stream.steps.studies.lookup import Lookup
from pvw_stream.store.tables import Tables
from pvw_stream.sumstats.records import StudyRecord

FEWEST_VARIANTS = 1000
_CHANCE_SHARE = 0.05  # so few matches can be positions that coincide in two genome builds
_ALL_ALIKE = "the LD scores hardly vary"
_DECIMALS = 4  # of an estimate, so that the number shown is the number applied
_SLOPE_DECIMALS = 9  # further ones depend on how the sums were cut into chunks
_GOLDEN = (5**0.5 - 1) / 2  # the fractions of its multiples spread evenly
_SMALL_Z = 1.0  # an effect that is rounded to 0 is taken to have a smaller |z|
_MOST_ROUNDED = 1 / 3  # of the effects. To count so many as 0 lowers a cross-trait intercept by about 2%


def _sample_sizes(n: Floats) -> Floats:
    """Return the sizes, or equal ones for a study that has none."""
    return np.where(np.isnan(n), 1, n)


def _rounded(values: Floats) -> tuple[float, ...]:
    return tuple(values.round(_DECIMALS).tolist())


def _intercept(regression: Regression, chromosomes: int | None) -> Intercept:
    slope = round(regression.slope_per_score, _SLOPE_DECIMALS)
    plotted = FittedLine(slope, _rounded(regression.binned_scores), _rounded(regression.binned_products))
    return Intercept(
        estimate=round(regression.line.intercept, _DECIMALS),
        se=round(regression.se, _DECIMALS),
        variants=regression.variants,
        chromosomes=chromosomes,
        line=plotted,
    )


def _rounded_to_zero(columns: ColumnSpill) -> tuple[float, float]:
    """Return the share of a study's effects that are rounded to 0: of all, and of the small unsigned ones.

    Signs that are lost for other reasons, such as an unknown strand, are lost as often from large effects.
    """
    counts = np.zeros(4, np.int64)
    for index in columns.sizes:
        z, size = columns.read(index, "z"), columns.read(index, "size")
        counts += np.bincount((2 * (size >= _SMALL_Z) + np.isnan(z))[~np.isnan(size)], minlength=4)
    small_signed, small_unsigned, large_signed, large_unsigned = counts.tolist()
    for_other_reasons = (
        (small_signed + small_unsigned) * large_unsigned / max(1, large_signed + large_unsigned)
    )
    rounded = max(0, small_unsigned - for_other_reasons)
    return rounded / max(1, rounded + small_signed + large_signed), rounded / max(1, small_unsigned)


@dataclass
class _GenomeExtent:
    """How many variants there are, and the last position on each chromosome that has any."""

    last: dict[int, int] = field(default_factory=dict)
    variants: int = 0
    unplaced: int = 0

    def add(self, coordinate: Ints) -> None:
        position, chromosome = coordinates.position_of(coordinate), coordinates.chromosome_of(coordinate)
        self.variants += len(coordinate)
        self.unplaced += int(np.count_nonzero(position == 0))
        last = np.zeros(chromosome.max(initial=0) + 1, np.int64)
        np.maximum.at(last, chromosome, position)
        for number in np.flatnonzero(last).tolist():
            self.last[number] = max(self.last.get(number, 0), int(last[number]))

    @property
    def chromosomes(self) -> int | None:
        return None if self.unplaced else len(self.last)


class ScoredVariants:
    """The tested variants that have an LD score, in a scratch file. The current one of `studies` is first."""

    def __init__(
        self, tables: Tables, scores: Lookup, studies: Sequence[StudyRecord], job: Job, *, divided_by: float
    ) -> None:
        """Gather them, with the current χ² as they were before they were `divided_by` any --inflation."""
        self._tables, self._scores, self._studies, self._job = tables, scores, studies, job
        self._root = math.sqrt(divided_by)
        self._file = BlockFile(job.scratch)
        self._columns, *self._priors = (ColumnSpill(self._file) for _ in studies)
        count = scores.chunk_count
        self._coverage = _GenomeExtent()
        self.empty_scores = 0  # variants whose row in the scores has no value
        for coordinate, empty in job.track(ordered_map(self._gather, range(count), job.threads), count):
            self._coverage.add(coordinate)
            self.empty_scores += empty
        self._indices = sorted(self._columns.sizes)
        before = accumulate((self._columns.sizes[index] for index in self._indices), initial=0)
        self._scored_before = dict(zip(self._indices, before, strict=False))
        self._number_stretches()
        self._line: Line | None = None  # of the current study's χ², once `inflation` has fitted it

    @property
    def count(self) -> int:
        return self._coverage.variants

    def _gather(self, index: int) -> tuple[Ints, int]:
        """Write a chunk's variants that have a score. Return their coordinates, and the empty scores."""
        found = self._scores.chunk(index)
        tables, rows = self._tables, np.flatnonzero(~np.isnan(found.value))
        coordinate = tables.coordinates(index).take(rows)
        if len(rows):
            current = tables.current(index, rows)
            statistics = {"z": current.signed * self._root, "size": current.size * self._root}
            where = {"row": tables.span(index)[0] + rows, "coordinate": coordinate}
            of_scores = {"score": found.value.take(rows), "score_row": found.row.take(rows)}
            self._columns.put(index, statistics | where | of_scores | {"n": _sample_sizes(current.n)})
            for number, columns in enumerate(self._priors):
                prior = tables.prior(index, number, rows)
                columns.put(index, {"z": prior.signed, "size": prior.size, "n": _sample_sizes(prior.n)})
        return coordinate, int(np.count_nonzero((found.row >= 0) & np.isnan(found.value)))

    def _number_stretches(self) -> None:
        """Number the variants' stretches by position or, if most lack one, by the order of the scores."""
        coverage = self._coverage
        lengths = np.zeros(max(coverage.last, default=0) + 1, np.int64)
        lengths[list(coverage.last)] = list(coverage.last.values())
        starts, unplaced_so_far = np.cumsum(lengths) - lengths, 0
        for index in self._indices:
            if coverage.unplaced > coverage.variants / 2:
                along = self._columns.read(index, "score_row") / self._scores.counts.rows_read
            else:
                coordinate = self._columns.read(index, "coordinate")
                start = starts.take(coordinates.chromosome_of(coordinate), mode="clip")
                along = (start + coordinates.position_of(coordinate)) / (lengths.sum() + 1)
                unplaced = np.flatnonzero(coordinates.position_of(coordinate) == 0)
                along[unplaced] = (unplaced_so_far + np.arange(len(unplaced))) / max(1, coverage.unplaced)
                unplaced_so_far += len(unplaced)
            self._columns.put(index, {"stretch": (along * STRETCHES).astype(np.intp)})

    def _pairs(self, statistics: Callable[[int], Sequence[Floats]]) -> Chunks[ScoredPairs]:
        """Return the chunks for a regression. `statistics` gives a chunk's z, n, other z and other n."""
        # Few variants of a chunk have a score, and threads gain nothing on short arrays.
        groups = spans(np.array([self._columns.sizes[x] for x in self._indices]), chunks.CHUNK_ROWS // 2)

        def of_chunk(index: int) -> Sequence[Records]:
            stretch, score = self._columns.read(index, "stretch"), self._columns.read(index, "score")
            return stretch, score, *statistics(index)

        def read(number: int) -> ScoredPairs:
            first, stop = groups[number]
            pieces = map(of_chunk, self._indices[first:stop])
            return ScoredPairs(*map(np.concatenate, zip(*pieces, strict=True)))

        return Chunks(len(groups), read, self._job.threads)

    def _squares(self, columns: ColumnSpill) -> Regression | None:
        def statistics(index: int) -> Sequence[Floats]:
            size, n = columns.read(index, "size"), columns.read(index, "n")
            return size, n, size, n

        return regress_squares(self._pairs(statistics))

    def _why_not(self, studies: Sequence[StudyRecord], variants: int, have: str) -> str | None:
        """Return why a regression on so many `variants` of these studies would be wrong, if it would."""
        for study in studies:
            if study.cut_to_top_hits:
                return f"{study.name} seems cut to its top hits"
        counts = self._scores.counts
        if counts.matched <= _CHANCE_SHARE * min(counts.rows_read, studies[0].rows_read):
            return (
                f"only {counts.matched:,} of the {counted(counts.rows_read, 'LD score')} matched a variant. "
                "The scores must have the study's ids, or its genome build"
            )
        if variants < FEWEST_VARIANTS:
            return f"it takes {FEWEST_VARIANTS:,} variants with {have}, and there are {variants:,}"
        return None

    def inflation(self) -> Intercept:
        """Return the intercept of the current study's χ². It must be asked for before the `overlaps`."""
        problem = self._why_not(self._studies[:1], self.count, "an LD score")
        regression = None if problem else self._squares(self._columns)
        if regression is None:
            return Intercept(variants=self.count, problem=problem or _ALL_ALIKE)
        self._line = regression.line
        squares = math.fsum(np.sum(self._columns.read(index, "size") ** 2) for index in self._indices)
        found = _intercept(regression, self._coverage.chromosomes)
        return replace(found, mean_chi_square=round(squares / self.count, _DECIMALS))

    def overlaps(self, inflation: float) -> tuple[CrossIntercept, ...]:
        """Return the intercept of z·z₀ for each prior, with the current χ² divided by `inflation`."""
        priors = zip(self._studies[1:], self._priors, strict=True)
        return tuple(self._overlap(prior, columns, inflation) for prior, columns in priors)

    def _z_with_zeros(self, columns: ColumnSpill, index: int, share: float) -> Floats:
        """Return a chunk's z, with 0 for a `share` of the small effects that have no sign.

        To leave out the effects that are rounded to 0 would leave the larger products, and overstate overlap.
        """
        z = columns.read(index, "z")
        if not share:
            return z
        rows = np.flatnonzero(np.isnan(z) & (columns.read(index, "size") < _SMALL_Z))
        # The order of the scored variants follows from them alone, whatever the order of any file.
        is_chosen = (self._scored_before[index] + rows) * _GOLDEN % 1 < share
        z[rows[is_chosen]] = 0
        return z

    def _overlap(self, prior: StudyRecord, columns: ColumnSpill, inflation: float) -> CrossIntercept:
        both = (self._studies[0], prior)
        for study in both:
            if not study.has.directions:
                return CrossIntercept(problem=f"{study.name} lacks signed effects or effect alleles")
        coverage = _GenomeExtent()
        for index in self._indices:
            is_signed = ~np.isnan(columns.read(index, "z") * self._columns.read(index, "z"))
            coverage.add(self._columns.read(index, "coordinate")[is_signed])
        problem = self._why_not(both, coverage.variants, "an LD score and a sign in both studies")
        (ours_rounded, our_zeros), (theirs_rounded, their_zeros) = map(
            _rounded_to_zero, (self._columns, columns)
        )
        for study, share in zip(both, (ours_rounded, theirs_rounded), strict=True):
            if share > _MOST_ROUNDED and not problem:
                problem = f"too many effects of {study.name} are rounded to 0, and so have no sign"
        of_prior = None if problem else self._squares(columns)

        def statistics(index: int) -> Sequence[Floats]:
            z, n = self._z_with_zeros(self._columns, index, our_zeros), self._columns.read(index, "n")
            prior_z, prior_n = self._z_with_zeros(columns, index, their_zeros), columns.read(index, "n")
            return z / math.sqrt(inflation), n, prior_z, prior_n

        regression = None
        if self._line and of_prior:
            own = Line(self._line.intercept / inflation, self._line.slope / inflation)
            regression = regress_products(self._pairs(statistics), own, of_prior.line)
        if regression is None or of_prior is None:
            return CrossIntercept(variants=coverage.variants, problem=problem or _ALL_ALIKE)
        found = CrossIntercept(**vars(_intercept(regression, coverage.chromosomes)))
        outlying = tuple(self._strongest_in(stretches, columns) for stretches in regression.outlying)
        return replace(found, prior_inflation=round(of_prior.line.intercept, _DECIMALS), outlying=outlying)

    def _strongest_in(self, stretches: range, prior: ColumnSpill) -> str:
        """Return the position, or else the id, of the variant with the largest |z·z₀| in some stretches."""
        largest, row = -1.0, 0
        for index in self._indices:
            stretch = self._columns.read(index, "stretch")
            is_inside = (stretch >= stretches.start) & (stretch < stretches.stop)
            size = np.nan_to_num(np.abs(self._columns.read(index, "z") * prior.read(index, "z"))) * is_inside
            if size.max() > largest:
                largest, row = size.max(), int(self._columns.read(index, "row")[size.argmax()])
        index, place = divmod(row, self._tables.chunk_rows)
        (variant,) = self._tables.read(
            "joined", index, ["id", "chrom", "pos"], rows=np.array([place])
        ).to_pylist()
        return f"{variant['chrom']}:{variant['pos']}" if variant["pos"] else str(variant["id"])
