"""One sweep over the variants, which keeps only what the figures can show."""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.special import log_ndtr

from pvw_stream import genome
from pvw_stream.quantities import LN_2, LN_10
from pvw_stream.report.grid import Cloud, KeySet, Kind, Points, cell_of, occupied, value_of
from pvw_stream.report.track import Track, whole_genome
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Floats, Ints, ordered_map
from pvw_stream.store.schemas import prior_table
from pvw_stream.store.stored import Stored
from pvw_stream.store.variants_view import read_prior_z

# The strata of the QQ plot begin at the |z| of these two-sided prior p-values. One more holds the unmatched.
STRATA = {0.05: 1.959963984540054, 1e-3: 3.290526731491895, 1e-5: 4.417173413469023}
NO_PRIOR = len(STRATA) + 1
R2_EDGES = (0.0, 0.2, 0.4, 0.6, 0.8)  # where each shade begins. Shade 0 is for an unknown r²
LOG10_WEIGHT_FLOOR = -6.0
_WEIGHT_ROWS = 400
_QUANTILES = 500


class WeightRows:
    """An even grid over log10 of the result's weights. Those below the floor, 0 too, share its lowest row."""

    def __init__(self, stored: Stored) -> None:
        weights = stored.summary.tested.weights
        self.floored = bool(weights.smallest < 10**LOG10_WEIGHT_FLOOR)
        self.low = LOG10_WEIGHT_FLOOR if self.floored else min(math.log10(weights.smallest), -0.1)
        self.high = max(math.log10(weights.largest), 0.1)
        self._step = (self.high - self.low) / _WEIGHT_ROWS

    def row(self, log10_weight: Floats) -> Ints:
        return ((np.maximum(log10_weight, self.low) - self.low) / self._step + 0.5).astype(np.int32)

    def log10_weight(self, row: Ints) -> Floats:
        return self.low + row.astype(np.float64) * self._step


@dataclass(frozen=True)
class Detail:
    """What the plot of one range adds: a prior, and the r² of some rows to a lead."""

    prior: int | None
    rows: range = range(0)
    r2: Floats = field(default_factory=lambda: np.zeros(0))

    def shades(self, rows: Ints) -> Ints:
        at = rows - self.rows.start
        r2 = np.append(self.r2, np.nan)[np.where((at >= 0) & (at < len(self.r2)), at, -1)]
        shade: Ints = np.digitize(np.nan_to_num(r2, nan=-1), R2_EDGES)
        return shade


@dataclass
class _Part:
    keys: dict[str, Ints] = field(default_factory=dict)
    counts: Ints = field(default_factory=lambda: np.zeros((0, NO_PRIOR + 1), np.int64))
    kinds: Ints = field(default_factory=lambda: np.zeros(len(Kind), np.int64))
    weakest: float = math.inf


def _in_detail(
    stored: Stored, index: int, part: _Part, detail: Detail, rows: Ints, kind: Ints, column: Ints
) -> Ints:
    """Adds the prior's points, and gives the kinds with a separate set for each shade."""
    kind = kind + len(Kind) * detail.shades(rows + stored.span(index)[0])
    if detail.prior is not None:
        size = np.abs(stored.column(prior_table(detail.prior), index, "prior_z")[rows])
        neg_log10_p = -(log_ndtr(-size) + LN_2) / LN_10
        part.keys["prior"] = occupied(np.where(np.isnan(size), -1, kind), column, cell_of(neg_log10_p))
    return kind


class Sweep:
    """The variants on `track` as clouds of points, and with `everything` the QQ and weight plots of all.

    With `detail`, the weights and a prior's p-values are laid along the track.
    """

    def __init__(
        self,
        stored: Stored,
        track: Track | None,
        threads: int,
        *,
        everything: bool = False,
        detail: Detail | None = None,
    ) -> None:
        self._detail = detail
        self._track, self._everything = track, everything
        self.weight_rows = WeightRows(stored)
        self._sets = {name: KeySet() for name in ("p", "adjusted", "weight", "prior")}
        self._counts = _Part().counts  # by cell of -log10 p, and by stratum
        self.kinds = _Part().kinds  # how many variants of each kind are on the track
        self.weakest_unweighted = math.inf  # the least -log10 p of a hit without weights on the track
        indices = track.chunks(stored) if track and not everything else range(stored.chunk_count)
        for part in ordered_map(partial(self._reduce, stored), indices, threads):
            for name, keys in part.keys.items():
                self._sets[name].add(keys)
            shorter, self._counts = sorted((self._counts, part.counts), key=len)
            self._counts[: len(shorter)] += shorter
            self.kinds += part.kinds
            self.weakest_unweighted = min(self.weakest_unweighted, part.weakest)

    @classmethod
    def of_all(cls, stored: Stored, threads: int) -> "Sweep":
        """For the report."""
        return cls(stored, whole_genome(stored), threads, everything=True)

    def _reduce(self, stored: Stored, index: int) -> _Part:
        track, part = self._track, _Part()
        rows: Ints | slice = slice(0)
        if track:
            place = stored.places(index)
            inside = track.holds(place)
            rows = slice(None) if inside.all() else np.flatnonzero(inside)
            if not (self._everything or inside.any()):
                return part
        tested = stored.read(
            "tested",
            index,
            ["significant", "significant_unweighted", "log10_weight", *["neg_log10_p_test"] * bool(track)],
        )
        plain = numbers(tested["significant_unweighted"])
        kind: Ints = numbers(tested["significant"]).view(np.int8) + 2 * plain.view(np.int8)
        neg_log10_p = numbers(stored.read("joined", index, ["neg_log10_p"])["neg_log10_p"])
        p_cell, log10_weight = cell_of(neg_log10_p), numbers(tested["log10_weight"])
        if self._everything:
            self._by_prior(stored, index, part, kind, p_cell, log10_weight)
        if track:
            kind, place, log10_weight = kind[rows], place[rows], log10_weight[rows]
            column = track.column(genome.chromosome_of(place), genome.position_of(place))
            part.kinds = np.array([np.count_nonzero(kind == each.value) for each in Kind])
            part.weakest = float(neg_log10_p[rows][plain[rows]].min(initial=math.inf))
            if self._detail:
                kind = _in_detail(stored, index, part, self._detail, np.flatnonzero(inside), kind, column)
                part.keys["weight"] = occupied(kind, column, self.weight_rows.row(log10_weight))
            part.keys["p"] = occupied(kind, column, p_cell[rows])
            weighted = numbers(tested["neg_log10_p_test"])[rows] + log10_weight
            log10_tests = math.log10(stored.summary.tested.weights.total_tests)
            up = np.flatnonzero(weighted > log10_tests)
            part.keys["adjusted"] = occupied(
                np.zeros_like(up), column[up], cell_of(weighted[up] - log10_tests)
            )
        return part

    def _by_prior(
        self, stored: Stored, index: int, part: _Part, kind: Ints, p_cell: Ints, log10_weight: Floats
    ) -> None:
        stratum = np.full(len(kind), NO_PRIOR, np.int8)
        if stored.summary.joined.matching:
            # Less what shared samples explain, which would make any prior look helpful.
            size = np.abs(read_prior_z(stored, index, stored.summary.options.overlap))
            absent = np.isnan(size).view(np.int8)
            stratum *= absent
            for edge in STRATA.values():
                stratum += (size > edge).view(np.int8)
            shown = kind - len(Kind) * absent
            part.keys["weight"] = occupied(shown, cell_of(size), self.weight_rows.row(log10_weight))
        width = NO_PRIOR + 1
        counts = np.bincount(p_cell * width + stratum, minlength=(int(p_cell.max()) + 1) * width)
        part.counts = counts.reshape(-1, width)

    def cloud(self, name: str, shade: int = 0) -> Cloud:
        """The points of "p", "prior" or "adjusted" as -log10 p, or of "weight" as log10, along the track.

        With `everything`, the weights are against |prior z| instead.
        """
        by_prior = name == "weight" and self._everything
        x = self._track.middle if self._track and not by_prior else value_of
        y = self.weight_rows.log10_weight if name == "weight" else value_of
        cells = {kind: self._sets[name].cells(kind + len(Kind) * shade) for kind in Kind}
        return {kind: Points(x(column), y(row)) for kind, (column, row) in cells.items()}

    def p_values(self) -> Cloud:
        """-log10 of the current study's two-sided p along the track."""
        return self.cloud("p")

    def adjusted(self) -> Points:
        """-log10 of the weighted Bonferroni adjusted p along the track, where that p is below 1."""
        return self.cloud("adjusted")[Kind.NULL]

    def weights(self) -> Cloud:
        return self.cloud("weight")

    def stratum_size(self, stratum: int) -> int:
        return int(self._counts[:, stratum].sum())

    def quantiles(self, stratum: int) -> Points:
        """Expected and observed -log10 p: the smallest p-values one by one, and then ever fewer."""
        size = self.stratum_size(stratum)
        rank = np.unique(np.geomspace(1, size, _QUANTILES).round())[::-1]
        cell = np.searchsorted(np.cumsum(self._counts[:, stratum]), size - rank, side="right")
        return Points(-np.log10(rank / (size + 1)), value_of(cell))
