"""One sweep over the variants, which keeps only what the figures can show."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from pvw_stream.config.options import Options
from pvw_stream.genome import coordinates
from pvw_stream.quantities import LN_2, LN_10
from pvw_stream.report.budget import WeightTally
from pvw_stream.report.grid import Cloud, KeySet, Kind, Points, cell_of, occupied, value_of
from pvw_stream.report.misses import MissFinder
from pvw_stream.report.sizes import SizeSample
from pvw_stream.report.track import Track
from pvw_stream.runtime.chunks import Floats, Ints
from pvw_stream.store.chunk import Chunk, Together, collect
from pvw_stream.store.stored import Stored
from pvw_stream.weights.records import WeightsRecord
from pvw_stream.weights.registry import scheme_of

# The strata of the QQ plot begin at the |z| of these two-sided prior p-values. One more holds the unmatched.
STRATA = {0.05: 1.959963984540054, 1e-3: 3.290526731491895, 1e-5: 4.417173413469023}
NO_PRIOR = len(STRATA) + 1
R2_EDGES = (0.0, 0.2, 0.4, 0.6, 0.8)  # where each shade begins. Shade 0 is for an unknown r²
LOG10_WEIGHT_FLOOR = -6.0
_WEIGHT_STEP = 1 / 512
_QUANTILES = 500


class WeightRange:
    """The range of log10 weights that an axis shows."""

    def __init__(self, weights: WeightsRecord) -> None:
        self.floored = bool(weights.smallest < 10**LOG10_WEIGHT_FLOOR)
        self.low = LOG10_WEIGHT_FLOOR if self.floored else min(math.log10(weights.smallest), -0.1)
        self.high = max(math.log10(weights.largest), 0.1)


@dataclass(frozen=True)
class Detail:
    """What the plot of one range adds: a prior, and the r² of some rows to a lead."""

    prior: int | None
    rows: range = range(0)
    r2: Floats = field(default_factory=lambda: np.zeros(0))

    def shades(self, rows: Ints) -> Ints:
        """Return the shade of each row, by its r² to the lead."""
        at = rows - self.rows.start
        known = (at >= 0) & (at < len(self.r2))
        r2 = np.full(len(rows), np.nan)
        r2[known] = self.r2[at[known]]
        shade: Ints = np.digitize(np.nan_to_num(r2, nan=-1), R2_EDGES)
        return shade


@dataclass
class _ChunkPoints:
    keys: dict[str, Ints] = field(default_factory=dict)
    counts: Ints = field(default_factory=lambda: np.zeros((0, NO_PRIOR + 1), np.int64))
    kinds: Ints = field(default_factory=lambda: np.zeros(len(Kind), np.int64))
    weakest: float = math.inf
    of_riders: list[Any] = field(default_factory=list)


def _weight_cell(log10_weight: Floats) -> Ints:
    """Return each weight's row on a grid of fixed steps. Weights below the floor, 0 too, share the lowest."""
    above_floor = np.maximum(log10_weight - LOG10_WEIGHT_FLOOR, 0)
    return (above_floor / _WEIGHT_STEP + 0.5).astype(np.int32)


def _log10_weight_of(cell: Ints) -> Floats:
    return LOG10_WEIGHT_FLOOR + cell.astype(np.float64) * _WEIGHT_STEP


def _in_detail(
    chunk: Chunk, part: _ChunkPoints, detail: Detail, *, rows: Ints, kind: Ints, column: Ints
) -> Ints:
    """Add the prior's points to `part`, and return the kinds with a separate set for each shade."""
    kind = kind + len(Kind) * detail.shades(rows + chunk.tables.span(chunk.index)[0])
    if detail.prior is not None:
        size = chunk.tables.prior(chunk.index, detail.prior).size[rows]
        neg_log10_p = -(log_ndtr(-size) + LN_2) / LN_10
        part.keys["prior"] = occupied(np.where(np.isnan(size), -1, kind), column, cell_of(neg_log10_p))
    return kind


class Sweep:
    """A collector of the variants on `track` as clouds of points.

    With `everything` it keeps the other plots of all variants too, and what the page's text says of them.
    With `detail`, the weights and a prior's p-values are laid along the track.
    """

    def __init__(
        self,
        track: Track | None,
        options: Options,
        regional_tests: float,
        *,
        everything: bool = False,
        detail: Detail | None = None,
    ) -> None:
        self.track, self._everything, self._detail = track, everything, detail
        self._has_prior, self._overlap = bool(options.priors), options.overlap
        self._log10_tests = math.log10(regional_tests)
        self._sets = {name: KeySet() for name in ("p", "weighted", "adjusted", "weight", "prior")}
        self._is_weighted = scheme_of(options.weighting).changes_weights
        self.tally, self.misses, self.sizes = WeightTally(), MissFinder(), SizeSample(options)
        self._riders = Together(self.tally, self.misses, self.sizes) if everything else Together()
        self._counts = _ChunkPoints().counts  # by cell of -log10 p, and by stratum
        self.kinds = _ChunkPoints().kinds  # how many variants of each kind are on the track
        self.weakest_unweighted = math.inf  # the least -log10 p of a hit without weights on the track

    @classmethod
    def of(
        cls,
        stored: Stored,
        track: Track | None,
        threads: int,
        *,
        everything: bool = False,
        detail: Detail | None = None,
    ) -> "Sweep":
        """Return a sweep that is filled from a stored result."""
        summary = stored.summary
        sweep = cls(track, summary.options, summary.regional_tests, everything=everything, detail=detail)
        indices = track.chunks(stored) if track and not everything else range(stored.chunk_count)
        collect(sweep, stored, indices, threads)
        return sweep

    def add(self, part: _ChunkPoints) -> None:
        for name, keys in part.keys.items():
            self._sets[name].add(keys)
        shorter, self._counts = sorted((self._counts, part.counts), key=len)
        self._counts[: len(shorter)] += shorter
        self.kinds += part.kinds
        self.weakest_unweighted = min(self.weakest_unweighted, part.weakest)
        self._riders.add(part.of_riders)

    def part(self, chunk: Chunk) -> _ChunkPoints:
        track, part = self.track, _ChunkPoints(of_riders=self._riders.part(chunk))
        rows: Ints | slice = slice(0)
        if track:
            inside = track.holds(chunk.coordinates())
            rows = slice(None) if inside.all() else np.flatnonzero(inside)
            if not (self._everything or inside.any()):
                return part
        plain = chunk.column("tested", "significant_unweighted")
        # The values of `Kind`: 1 for significant with weights, plus 2 for significant without.
        kind: Ints = chunk.column("tested", "significant").view(np.int8) + 2 * plain.view(np.int8)
        neg_log10_p = chunk.column("joined", "neg_log10_p")
        p_cell, log10_weight = cell_of(neg_log10_p), chunk.column("tested", "log10_weight")
        if self._everything:
            self._by_prior(chunk, part, kind=kind, p_cell=p_cell, log10_weight=log10_weight)
        if track:
            kind, coordinate, log10_weight = kind[rows], chunk.coordinates()[rows], log10_weight[rows]
            column = track.column(coordinates.chromosome_of(coordinate), coordinates.position_of(coordinate))
            part.kinds = np.array([np.count_nonzero(kind == each.value) for each in Kind])
            part.weakest = float(neg_log10_p[rows][plain[rows]].min(initial=math.inf))
            if self._detail:
                kind = _in_detail(
                    chunk, part, self._detail, rows=np.flatnonzero(inside), kind=kind, column=column
                )
                part.keys["weight"] = occupied(kind, column, _weight_cell(log10_weight))
            part.keys["p"] = occupied(kind, column, p_cell[rows])
            weighted = chunk.column("tested", "neg_log10_p_test")[rows] + log10_weight
            if self._everything and self._is_weighted:
                part.keys["weighted"] = occupied(kind, column, cell_of(weighted))
            up = np.flatnonzero(weighted > self._log10_tests)
            adjusted = cell_of(weighted[up] - self._log10_tests)
            part.keys["adjusted"] = occupied(np.zeros_like(up), column[up], adjusted)
        return part

    def _by_prior(
        self, chunk: Chunk, part: _ChunkPoints, *, kind: Ints, p_cell: Ints, log10_weight: Floats
    ) -> None:
        """Add to `part` the points of the weight plot, and the counts of the QQ plot's strata."""
        stratum = np.full(len(kind), NO_PRIOR, np.int8)
        if self._has_prior:
            # Less what shared samples explain, which would make any prior look helpful.
            size = chunk.prior(overlap=self._overlap).size
            absent = np.isnan(size).view(np.int8)
            stratum *= absent  # so that a variant with a prior starts in stratum 0
            for edge in STRATA.values():
                stratum += (size > edge).view(np.int8)
            shown = kind - len(Kind) * absent  # a negative kind is not drawn
            part.keys["weight"] = occupied(shown, cell_of(size), _weight_cell(log10_weight))
        width = NO_PRIOR + 1
        counts = np.bincount(p_cell * width + stratum, minlength=(int(p_cell.max()) + 1) * width)
        part.counts = counts.reshape(-1, width)

    def cloud(self, name: str, shade: int = 0) -> Cloud:
        """Return the points along the track: "weight" as log10, and the others as -log10 p.

        With `everything`, the weights are against |prior z| instead.
        """
        by_prior = name == "weight" and self._everything
        x = self.track.middle if self.track and not by_prior else value_of
        y = _log10_weight_of if name == "weight" else value_of
        cells = {kind: self._sets[name].cells(kind + len(Kind) * shade) for kind in Kind}
        return {kind: Points(x(column), y(row)) for kind, (column, row) in cells.items()}

    def p_values(self) -> Cloud:
        """Return -log10 of the current study's two-sided p along the track."""
        return self.cloud("p")

    def weighted_p_values(self) -> Cloud:
        """Return -log10 of the weighted p along the track, or 0 where that p is above 1."""
        return self.cloud("weighted" if self._is_weighted else "p")

    def adjusted(self) -> Points:
        """Return -log10 of the weighted Bonferroni adjusted p along the track, where that p is below 1."""
        return self.cloud("adjusted")[Kind.NULL]

    def weights(self) -> Cloud:
        return self.cloud("weight")

    def stratum_size(self, stratum: int) -> int:
        return int(self._counts[:, stratum].sum())

    def quantiles(self, stratum: int) -> Points:
        """Return expected and observed -log10 p: the smallest p-values one by one, and then ever fewer."""
        size = self.stratum_size(stratum)
        rank = np.unique(np.geomspace(1, size, _QUANTILES).round())[::-1]
        cell = np.searchsorted(np.cumsum(self._counts[:, stratum]), size - rank, side="right")
        return Points(-np.log10(rank / (size + 1)), value_of(cell))
