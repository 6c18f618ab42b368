"""The tested regions on a track, as one bar for each distinct extent and height."""

from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from pvw_stream.config.records import Scan
from pvw_stream.report.grid import KeySet, cell_of, distinct_keys, pack_cells, unpack_cells, value_of
from pvw_stream.report.track import COLUMNS, Track
from pvw_stream.runtime.arrow_tables import numbers, whole
from pvw_stream.runtime.chunks import Bools, Floats, Ints, ordered_map
from pvw_stream.store.stored import Stored

_COLUMNS = ["level", "chrom", "start_pos", "end_pos", "neg_log10_p_adjusted", "significant"]


@dataclass(frozen=True)
class Bars:
    """The bars of one level. `y` is -log10 of the adjusted p."""

    scan: Scan
    left: Floats
    right: Floats
    y: Floats
    significant: Bools


def read_bars(stored: Stored, track: Track, threads: int) -> list[Bars]:
    """Read the bars of every level that has a region on the track. The groups of --by have none."""
    scans = {scan.level: scan for scan in stored.summary.scanned.scans if scan.kind != "groups"}

    def reduce(index: int) -> dict[str, Ints]:
        table = stored.read("regions", index, _COLUMNS, coded=True)
        level, chrom = whole(table["level"]), whole(table["chrom"])
        known = np.append(numbers(pc.index_in(chrom.dictionary, track.names), missing=-1), -1)
        number = known[numbers(chrom.indices, missing=-1)]
        start = np.maximum(numbers(table["start_pos"], missing=1), track.start[number])
        end = np.minimum(numbers(table["end_pos"], missing=0), track.end[number])
        inside = (number >= 0) & (start <= end)
        # The last bit says whether it is significant, which a rounded height could not.
        row = 2 * cell_of(numbers(table["neg_log10_p_adjusted"])) + numbers(table["significant"])
        found = {}
        for code, name in enumerate(level.dictionary.to_pylist()):
            rows = numbers(level.indices) == code
            if name in scans and scans[name].kind == "genome":
                found[name] = pack_cells(np.array([0]), np.array([COLUMNS - 1]), row[rows])
            elif name in scans:
                rows &= inside
                first, last = track.column(number[rows], start[rows]), track.column(number[rows], end[rows])
                found[name] = distinct_keys(pack_cells(first, last, row[rows]))
        return found

    sets = {level: KeySet() for level in scans}
    for found in ordered_map(reduce, range(stored.metadata("regions").num_row_groups), threads):
        for level, keys in found.items():
            sets[level].add(keys)
    bars = []
    for level, scan in scans.items():
        first, last, row = unpack_cells(sets.pop(level).keys())
        if len(row):
            bars.append(Bars(scan, track.middle(first), track.middle(last), value_of(row // 2), row % 2 == 1))
    return bars
