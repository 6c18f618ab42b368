"""The tested regions in a view, level by level."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.runtime.arrow_tables import numbers, whole
from pvw_stream.runtime.chunks import Ints
from pvw_stream.store.stored import Stored
from pvw_stream.viewer.thinning import Grid

_FEW = 250
_COLUMNS = ["chrom", "start_pos", "end_pos", "num_variants", "neg_log10_p_adjusted"]


@dataclass(frozen=True)
class Bar:
    left: float
    right: float
    chrom: str
    start_pos: int
    end_pos: int
    num_variants: int
    neg_log10_p_adjusted: float


@dataclass(frozen=True)
class ShownLevel:
    name: str
    combine: str
    bars: list[Bar]


class ShownRegions:
    """Reads only the row groups of `regions` that have the chromosome in view."""

    def __init__(self, stored: Stored) -> None:
        self._stored = stored
        self._scans = [scan for scan in stored.summary.scanned.tested if scan.kind in ("windows", "regions")]
        self._contents = [self._names_in(index) for index in range(stored.metadata("regions").num_row_groups)]

    def _names_in(self, index: int) -> dict[str, set[str]]:
        """Return the levels and the chromosomes that one row group has."""
        table = self._stored.read("regions", index, ["level", "chrom"], coded=True)
        return {name: set(whole(table[name]).dictionary.to_pylist()) for name in table.column_names}

    def _strongest(self, table: pa.Table, grid: Grid) -> pa.Table:
        """Thin many regions to the one with the smallest p among those whose middles share a column."""
        if len(table) <= _FEW:
            return table
        column = grid.column((numbers(table["left"]) + numbers(table["right"])) / 2)
        strength = numbers(table["neg_log10_p_adjusted"])
        highest = np.zeros(column.max(initial=0) + 1)
        np.maximum.at(highest, column, strength)
        at = np.flatnonzero(strength == highest[column])
        return table.take(at[np.unique(column[at], return_index=True)[1]])

    def _piece(self, index: int, level: str, grid: Grid) -> pa.Table:
        track = grid.track
        table = self._stored.read("regions", index, ["level", *_COLUMNS], coded=True)

        def indices_in(column: str, names: pa.Array) -> Ints:
            coded = whole(table[column])
            known = np.append(numbers(pc.index_in(coded.dictionary, names), missing=-1), -1)
            return known.take(numbers(coded.indices, missing=-1))

        number = indices_in("chrom", track.names)
        start = np.maximum(numbers(table["start_pos"], missing=1), track.start[number])
        end = np.minimum(numbers(table["end_pos"], missing=0), track.end[number])
        at = np.flatnonzero((indices_in("level", pa.array([level])) == 0) & (number >= 0) & (start <= end))
        table = table.select(_COLUMNS).take(at)
        table = table.append_column("left", [track.x(number[at], start[at])])
        return self._strongest(table.append_column("right", [track.x(number[at], end[at])]), grid)

    def levels(self, grid: Grid) -> list[ShownLevel]:
        shown, levels = set(grid.track.names.take(grid.track.shown).to_pylist()), []
        for scan in self._scans:
            pieces = [
                self._piece(index, scan.level, grid)
                for index, has in enumerate(self._contents)
                if scan.level in has["level"] and shown & has["chrom"]
            ]
            rows = self._strongest(pa.concat_tables(pieces), grid).to_pylist() if pieces else []
            levels.append(ShownLevel(scan.level, scan.combine, [Bar(**row) for row in rows]))
        return levels
