"""Regional statistics that need each region's variants in order: Simes' test and credible sets."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pvw_stream.inference.ranking import SortedRuns
from pvw_stream.runtime.chunks import Bools, Floats, Ints

# Pieces of (region number, value), one entry for each variant of each region, in any order.
RegionPieces = Iterable[tuple[Ints, Floats]]

COVERAGE = 0.95
_ROUNDING = 1e-12


def run_starts(values: Ints | Floats) -> Ints:
    return np.flatnonzero(np.append(True, values[1:] != values[:-1])[: len(values)])


def _in_order(members: RegionPieces, scratch: Path | None) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Yield each distinct (region, value), ascending, with the number of variants that have it."""
    runs = SortedRuns(scratch, np.complex128)  # complex numbers sort by real part, then by imaginary part
    for region, value in members:
        keys = np.empty(len(region), np.complex128)
        keys.real, keys.imag = region, value
        runs.add(*np.unique(keys, return_counts=True))
    for block in range(runs.seal()):
        records, _ = runs.sorted(block)
        if len(records):
            starts = run_starts(records["key"])
            keys = records["key"][starts]
            yield keys.real.astype(np.int64), keys.imag, np.add.reduceat(records["amount"], starts)


def _running(region: Ints, amounts: Floats, totals: Floats) -> Floats:
    """Return each entry's cumulative amount within its region, going on from `totals`, and update those."""
    starts = run_starts(region)
    sizes = np.diff(starts, append=len(region))
    sums = np.cumsum(amounts, dtype=np.longdouble)
    before = sums[starts] - amounts[starts] - totals[region[starts]]
    running: Floats = (sums - np.repeat(before, sizes)).astype(np.float64)
    totals[region[starts]] = running[starts + sizes - 1]
    return running


def _least_ratios(region: Ints, value: Floats) -> tuple[Ints, Floats]:
    """Return the regions, and for each the least of its values less the log of their rank in it."""
    by_value = np.argsort(value)
    # One integer holds the region and the place by value, as integers sort far faster than pairs do.
    keys = np.sort(region[by_value].astype(np.int64) << 32 | np.arange(len(value)))
    region, value = keys >> 32, value[by_value[keys & 0xFFFFFFFF]]
    starts = run_starts(region)
    rank = np.arange(1, len(value) + 1) - np.repeat(starts, np.diff(starts, append=len(value)))
    return region[starts], np.minimum.reduceat(value - np.log(rank), starts)


def simes(members: RegionPieces, sizes: Ints, scratch: Path | None, ceiling: Floats | float = 0.0) -> Floats:
    """Return log min p*₍ᵢ₎/i for regions of the given `sizes`, from values log p* = log(p/v).

    No result is above its `ceiling`, so the values that cannot get below it need no sorting.
    """
    reach = np.log(sizes) + ceiling
    result, ranks = np.zeros(len(sizes)) + ceiling, np.zeros(len(sizes))

    def spread_over_pieces() -> Iterator[tuple[Ints, Floats]]:
        """Settle each region that lies whole in one piece, and yield the useful members of the others."""
        for region, value in members:
            is_useful = value < reach[region]
            is_whole = (np.bincount(region, minlength=len(sizes)) == sizes)[region]
            now, later = np.flatnonzero(is_useful & is_whole), np.flatnonzero(is_useful & ~is_whole)
            np.minimum.at(result, *_least_ratios(region[now], value[now]))
            yield region[later], value[later]

    for region, value, count in _in_order(spread_over_pieces(), scratch):
        np.minimum.at(result, region, value - np.log(_running(region, count, ranks)))
    return result


@dataclass
class CredibleSets:
    """For each region, the fewest variants whose shares of the evidence reach 95%."""

    size: Ints
    best: Floats  # log of the lead variant's share
    _last: Floats  # log of the smallest share in the set
    _ties_left: Floats  # how many variants with just that share are still to be admitted

    def admit(self, region: Ints, log_share: Floats) -> Bools:
        """Return which members are in their set. Call once per member, in genome order to settle ties."""
        inside = log_share > self._last[region]
        tied = np.flatnonzero(log_share == self._last[region])
        tied = tied[np.argsort(region[tied], kind="stable")]
        inside[tied] = _running(region[tied], np.full(len(tied), -1.0), self._ties_left) >= 0
        return inside


def negligible_shares(sizes: Ints) -> Floats:
    """Return, for each size of region, a log share such that all smaller ones together stay under 5%."""
    return np.log(0.99 * (1 - COVERAGE) / sizes)


def credible_sets(members: RegionPieces, sizes: Ints, scratch: Path | None) -> CredibleSets:
    """Find the credible sets of regions of the given `sizes`, from values log((v/p)/S)."""
    negligible = negligible_shares(sizes)

    def useful(region: Ints, log_share: Floats) -> tuple[Ints, Floats]:
        high = log_share >= negligible[region]
        return region[high], -log_share[high]

    count = len(sizes)
    sets = CredibleSets(
        size=np.zeros(count, np.int64),
        best=np.full(count, -np.inf),
        _last=np.full(count, np.inf),
        _ties_left=np.zeros(count),
    )
    reached = np.zeros(count)
    for region, value, tied in _in_order((useful(*piece) for piece in members), scratch):
        share = np.exp(-value)
        missing = COVERAGE - _ROUNDING - (_running(region, share * tied, reached) - share * tied)
        taken = np.clip(np.ceil(missing / share), 0, tied)
        np.add.at(sets.size, region, taken.astype(np.int64))
        np.maximum.at(sets.best, region, -value)
        used = np.flatnonzero(taken)
        last = used[np.append(region[used][1:] != region[used][:-1], True)[: len(used)]]
        sets._last[region[last]], sets._ties_left[region[last]] = -value[last], taken[last]
    return sets
