"""What the plot shows of the genome, or of one range. Its x is in megabases."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from pvw_stream.genome import coordinates
from pvw_stream.inference.normal import log_p_of_size
from pvw_stream.quantities import LN_10
from pvw_stream.query.finder import RowFinder
from pvw_stream.report.grid import Kind
from pvw_stream.report.sweep import WeightRange
from pvw_stream.report.track import Track
from pvw_stream.runtime.chunks import Floats, Ints, ordered_map
from pvw_stream.viewer.thinning import Dots, Grid, runs
from pvw_stream.viewer.windows import ShownLevel, ShownRegions

COLUMNS = 500
SHOWN_SINGLY = 2500  # a view of more variants is thinned
_STRONGEST = 600  # variants that a thinned view shows singly, besides the peak of each column
# The overview has this many times the columns, and so serves any view of that part of the genome or more.
_OVERVIEW_DETAIL = 8
_FEW_CHUNKS = 4  # these are read in less time than the overview is thinned


@dataclass(frozen=True)
class ShownVariants:
    """Variants that can be pointed at."""

    x: Floats
    id: list[str | None]
    chrom: list[str]
    pos: Ints
    kind: Ints
    neg_log10_p: Floats
    log10_weight: Floats
    neg_log10_prior_p: Floats


@dataclass(frozen=True)
class Strokes:
    """The crowd of a thinned panel."""

    x: Floats
    kind: Ints
    low: Floats
    high: Floats


@dataclass(frozen=True)
class Scene:
    chromosome: str | None  # None if there are several
    left: float
    right: float
    column_width: float
    points: ShownVariants
    crowds: list[Strokes]  # of p-values, weights and the prior; none if every variant is among the points
    levels: list[ShownLevel]


@dataclass(frozen=True)
class _DotsWithIds:
    dots: Dots
    ids: pa.ChunkedArray

    def take(self, which: Ints) -> "_DotsWithIds":
        return _DotsWithIds(self.dots.take(which), self.ids.take(which))


def _neg_log10_p(size: Floats) -> Floats:
    return np.abs(log_p_of_size(size)) / LN_10


class PlotData:
    """Holds an overview of the genome whose size is bounded, and reads narrower views from the tables."""

    def __init__(self, finder: RowFinder) -> None:
        self._finder, self._stored = finder, finder.stored
        self.weight_range = WeightRange(self._stored.summary.tested.weights)
        self.track = Track.whole(self._stored)
        self._windows = ShownRegions(self._stored)

    def _read(self, rows: range, grid: Grid | None) -> _DotsWithIds:
        """Read the variants in these rows, thinned to a grid if there is one."""
        stored, job = self._stored, self._finder.job

        def read(index: int) -> _DotsWithIds:
            dots = Dots.read(stored, index, rows)
            dots = grid.thin(dots) if grid else dots
            return _DotsWithIds(dots, dots.ids(stored, index))

        parts = list(ordered_map(read, self._chunks(rows), job.threads))
        ids = pa.chunked_array([chunk for part in parts for chunk in part.ids.chunks], pa.string())
        return _DotsWithIds(Dots.joined([part.dots for part in parts]), ids)

    def _chunks(self, rows: range) -> range:
        size = self._stored.chunk_rows
        return range(rows[0] // size, rows[-1] // size + 1) if rows else range(0)

    @cached_property
    def _overview(self) -> _DotsWithIds:
        grid = Grid(self.track, COLUMNS * _OVERVIEW_DETAIL, self.weight_range)
        return self._read(range(self._stored.rows), grid)

    def _variants(self, rows: range, grid: Grid) -> _DotsWithIds:
        if len(rows) <= SHOWN_SINGLY:
            return self._read(rows, None)
        wide = grid.width * COLUMNS * _OVERVIEW_DETAIL >= self.track.right - self.track.left
        if wide and len(self._chunks(rows)) > _FEW_CHUNKS:
            overview = self._overview
            return overview.take(np.arange(*np.searchsorted(overview.dots.row, [rows.start, rows.stop])))
        return self._read(rows, grid)

    def _points(self, named: _DotsWithIds, grid: Grid) -> ShownVariants:
        dots = named.dots
        return ShownVariants(
            x=grid.x(dots),
            id=named.ids.to_pylist(),
            chrom=coordinates.chrom_column(dots.coordinate, self._stored.chromosome_names).to_pylist(),
            pos=coordinates.position_of(dots.coordinate),
            kind=dots.kind,
            neg_log10_p=dots.neg_log10_p,
            log10_weight=dots.log10_weight,
            neg_log10_prior_p=_neg_log10_p(dots.prior_size),
        )

    def _crowds(self, dots: Dots, lanes: Ints, grid: Grid) -> list[Strokes]:
        def strokes(cell: Ints, values: Floats, scale: Callable[[Floats], Floats] = np.asarray) -> Strokes:
            found = runs(lanes, cell, values)
            return Strokes(grid.middle(found.column), found.kind, scale(found.low), scale(found.high))

        p_cell, weight_cell, prior_cell = grid.cells(dots)
        return [
            strokes(p_cell, dots.neg_log10_p),
            strokes(weight_cell, np.maximum(dots.log10_weight, self.weight_range.low)),
            strokes(prior_cell, dots.prior_size, _neg_log10_p),
        ]

    def _scene(self, chromosome: str | None, track: Track, rows: range) -> Scene:
        grid = Grid(track, COLUMNS, self.weight_range)
        named, crowds = self._variants(rows, grid), []
        if len(rows) > SHOWN_SINGLY:
            dots, lanes = named.dots, grid.lanes(named.dots)
            crowds = self._crowds(dots, lanes, grid)
            strongest = np.argsort(-np.where(dots.kind == Kind.NULL, dots.neg_log10_p, np.inf))[:_STRONGEST]
            named = named.take(np.union1d(grid.peaks(dots, lanes), strongest))
        points, levels = self._points(named, grid), self._windows.levels(grid)
        return Scene(
            chromosome,
            left=track.left,
            right=track.right,
            column_width=grid.width,
            points=points,
            crowds=crowds,
            levels=levels,
        )

    @cached_property
    def genome(self) -> Scene:
        names = self.track.names.take(self.track.shown)
        return self._scene(
            names[0].as_py() if len(names) == 1 else None, self.track, range(self._stored.rows)
        )

    def part(self, chromosome: int, start: int, end: int) -> Scene:
        ends = (chromosome << coordinates.POSITION_BITS) + np.array([start, end + 1])
        rows = range(*self._finder.rows_before(ends))
        name = self._stored.chromosome_names[chromosome].as_py()
        return self._scene(name, Track.part(self._stored, chromosome, start, end), rows)
