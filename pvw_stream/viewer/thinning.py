"""Choose the variants that a picture can tell apart, so that a view's size does not follow the study's."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pvw_stream.genome import coordinates
from pvw_stream.report.grid import Kind, cell_of
from pvw_stream.report.sweep import WeightRange
from pvw_stream.report.track import Track
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Floats, Ints
from pvw_stream.store.stored import Stored

_LARGEST_BITMAP = 1 << 21
_LARGEST_VALUE = 1e30
_WEIGHT_ROWS = 400


@dataclass(frozen=True)
class Dots:
    """Variants with a position, in genome order."""

    row: Ints
    coordinate: Ints
    kind: Ints
    neg_log10_p: Floats
    log10_weight: Floats
    prior_size: Floats  # the largest |z| in any prior; NaN without one

    @classmethod
    def read(cls, stored: Stored, index: int, rows: range) -> "Dots":
        """Read those of the `rows` that are in one chunk."""
        start, stop = stored.span(index)
        tested = stored.read("tested", index, ["significant", "significant_unweighted", "log10_weight"])
        weighted, plain = (numbers(column).view(np.int8) for column in tested.columns[:2])
        prior_size = np.full(stop - start, np.nan)
        for number in range(len(stored.summary.options.priors)):
            prior_size = np.fmax(prior_size, stored.prior(index, number).size)
        dots = cls(
            row=np.arange(start, stop),
            coordinate=stored.coordinates(index),
            kind=weighted + 2 * plain,
            neg_log10_p=np.minimum(stored.column("joined", index, "neg_log10_p"), _LARGEST_VALUE),
            log10_weight=numbers(tested["log10_weight"]),
            prior_size=prior_size,
        ).take(slice(max(0, rows.start - start), rows.stop - start))
        has_position = (coordinates.position_of(dots.coordinate) > 0) & (
            dots.coordinate < coordinates.NOWHERE
        )
        return dots if has_position.all() else dots.take(np.flatnonzero(has_position))

    @classmethod
    def joined(cls, parts: list["Dots"]) -> "Dots":
        nothing = cls(*np.zeros((3, 0), np.int64), *np.zeros((3, 0)))  # gives the types if there is no part
        columns = {name: [getattr(part, name) for part in (nothing, *parts)] for name in vars(nothing)}
        return cls(**{name: np.concatenate(pieces) for name, pieces in columns.items()})

    def take(self, which: Ints | slice) -> "Dots":
        return Dots(*(values[which] for values in vars(self).values()))

    def __len__(self) -> int:
        return len(self.row)

    def ids(self, stored: Stored, index: int) -> pa.ChunkedArray:
        """Read the ids of dots that are all in one chunk."""
        return stored.read("joined", index, ["id"], rows=self.row - stored.span(index)[0])["id"]


@dataclass(frozen=True)
class Runs:
    """Upright strokes, each through the variants of one kind that touch in one column."""

    column: Ints
    kind: Ints
    low: Floats
    high: Floats


def _one_for_each(keys: Ints) -> Ints:
    """Return an index in `keys` for each distinct one. A bitmap is several times faster than sorting."""
    keys = keys - keys.min()
    if keys.max() >= _LARGEST_BITMAP:
        return np.unique(keys, return_index=True)[1]
    bitmap = np.full(keys.max() + 1, -1, np.int32)
    bitmap[keys] = np.arange(len(keys), dtype=np.int32)
    return bitmap[bitmap >= 0]


class Grid:
    """Columns along a track, and in each panel cells that are a few pixels high."""

    def __init__(self, track: Track, columns: int, weight_range: WeightRange) -> None:
        self.track, self._columns, self._weight_range = track, columns, weight_range
        self.width = (track.right - track.left) / columns

    def x(self, dots: Dots) -> Floats:
        return self.track.x(
            coordinates.chromosome_of(dots.coordinate), coordinates.position_of(dots.coordinate)
        )

    def column(self, x: Floats) -> Ints:
        return np.clip((x - self.track.left) / self.width, 0, self._columns - 1).astype(np.int64)

    def middle(self, column: Ints) -> Floats:
        return self.track.left + (column.astype(np.float64) + 0.5) * self.width

    def lanes(self, dots: Dots) -> Ints:
        """Return a number for each dot's column and kind, so that the crowd never hides a hit."""
        return self.column(self.x(dots)) * len(Kind) + dots.kind

    def cells(self, dots: Dots) -> tuple[Ints, Ints, Ints]:
        """Return each dot's cell in the panels of p-values, weights and the prior (0 if it has no prior)."""
        prior = (cell_of(dots.prior_size) >> 3) + ~np.isnan(dots.prior_size)
        low, high = self._weight_range.low, self._weight_range.high
        weight = (np.maximum(dots.log10_weight, low) - low) / ((high - low) / _WEIGHT_ROWS)
        return cell_of(dots.neg_log10_p) >> 3, (weight + 0.5).astype(np.int32) >> 3, prior

    def peaks(self, dots: Dots, lanes: Ints) -> Ints:
        """Return which of the dots has the smallest p in each lane."""
        highest = np.zeros(self._columns * len(Kind))
        np.maximum.at(highest, lanes, dots.neg_log10_p)
        at = np.flatnonzero(dots.neg_log10_p == highest[lanes])
        return at[np.unique(lanes[at], return_index=True)[1]]

    def thin(self, dots: Dots) -> Dots:
        """Keep the peak of each lane, and one variant for each cell of a lane that has any."""
        if not len(dots):
            return dots
        lanes, kept = self.lanes(dots), np.zeros(len(dots), bool)
        kept[self.peaks(dots, lanes)] = True
        for cell in self.cells(dots):
            kept[_one_for_each(lanes * (int(cell.max()) + 1) + cell)] = True
        return dots.take(np.flatnonzero(kept))


def runs(lanes: Ints, cell: Ints, values: Floats) -> Runs:
    """Join the values in touching cells of each lane into strokes. NaN is left out."""
    known = np.flatnonzero(~np.isnan(values))
    keys = lanes[known] * (int(cell.max(initial=0)) + 2) + cell[known]
    order = np.argsort(keys)
    starts = np.flatnonzero(np.diff(keys[order], prepend=-2) > 1)
    values = values[known[order]]
    column, kind = np.divmod(lanes[known[order[starts]]], len(Kind))
    return Runs(column, kind, np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts))
