"""The false discovery rate of loci: Benjamini-Hochberg on the lead variants, out of core.

A variant without a position is no lead. With a panel, the sum in S₀ is measured like S, at the level reached.
A variant's adjusted p is the smallest α that makes it a hit.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pvw_stream.genome import coordinates
from pvw_stream.inference.clumps import Hits, any_within, clump
from pvw_stream.inference.effective_tests import TestCount
from pvw_stream.inference.procedures import at_most
from pvw_stream.inference.ranking import SortedRuns
from pvw_stream.runtime.chunks import Chunks, Floats, Ints


def _rank_candidates(tests: Chunks[tuple[Floats, Ints]], ceiling: float, scratch: Path | None) -> SortedRuns:
    """Sort the variants below `ceiling` by log(p/w), and then by position. The amounts are chromosomes."""

    def candidates(chunk: tuple[Floats, Ints]) -> tuple[NDArray[np.complex128], Ints]:
        log_ratio, coordinate = chunk
        rows = np.flatnonzero(log_ratio < ceiling)
        rows = rows[coordinates.position_of(coordinate[rows]) > 0]
        keys = np.empty(len(rows), np.complex128)  # which sort by real part, and then by imaginary part
        keys.real, keys.imag = log_ratio[rows], coordinates.position_of(coordinate[rows])
        order = np.argsort(keys)
        return keys[order], coordinates.chromosome_of(coordinate[rows[order]])

    runs = SortedRuns(scratch, np.complex128)
    for keys, chromosome in tests.map(candidates):
        runs.add(keys, chromosome)
    return runs


def lead_ratios(
    tests: Chunks[tuple[Floats, Ints]], distance: int, ceiling: float, scratch: Path | None
) -> Floats:
    """Return log(p/w) of the leads that are below `ceiling`, ascending.

    The chunks hold log(p/w) and coordinates. The variant with the smallest p/w becomes a lead and takes all
    within `distance`, and so on with those that are left. A variant without a position is no lead.
    """
    runs = _rank_candidates(tests, ceiling, scratch)
    leads, ratios = np.zeros(0, np.int64), [np.zeros(0)]
    for block in range(runs.seal()):
        records, _ = runs.sorted(block)
        position = records["key"].imag.astype(np.int64)
        coordinate = coordinates.coordinate_of(records["amount"].astype(np.int64), position)
        left = np.flatnonzero(~any_within(coordinate, leads, distance))
        left = left[np.argsort(coordinate[left], kind="stable")]
        everyone = np.ones(len(left), bool)
        log_ratio = records["key"].real[left]
        chosen = clump(Hits(coordinate[left], everyone, everyone, -log_ratio), distance).leads
        leads = np.union1d(leads, coordinate[left[chosen]])
        ratios.append(log_ratio[chosen])
    return np.sort(np.concatenate(ratios))


@dataclass(frozen=True)
class LociStepUp:
    """Benjamini-Hochberg on the leads, with S₀ tests. Every variant under the level reached is a hit."""

    leads: Floats  # their log(p/w), ascending
    count: TestCount
    log_adjusted: Floats  # of each lead, and a last one of 0

    @classmethod
    def of(
        cls,
        tests: Chunks[tuple[Floats, Ints]],
        count: TestCount,
        *,
        distance: int,
        most_leads: int,
        scratch: Path | None = None,
    ) -> "LociStepUp":
        """Prepare the procedure over chunks of (log(p/w), coordinate), which hold at most `most_leads`."""
        # From here up the adjusted p-value is 1, even if the genome were full of leads.
        ceiling = math.log(max(1, most_leads) / count.tests.min())
        leads = lead_ratios(tests, distance, ceiling, scratch)
        raw = count.log_null_loci(leads) - np.log(np.arange(1, len(leads) + 1))
        return cls(leads, count, np.minimum.accumulate(np.append(raw, 0.0)[::-1])[::-1])

    def discoveries(self, alpha: float) -> int:
        """Return the number of leads that are significant."""
        return int(np.count_nonzero(at_most(self.log_adjusted[:-1], alpha)))

    def adjust(self, log_ratio: Floats) -> Floats:
        """Return the logarithm of the smallest α at which each variant is a hit."""
        log_adjusted = np.zeros(len(log_ratio))
        rows = np.flatnonzero(log_ratio < math.log(max(1, len(self.leads)) / self.count.tests.min()))
        stronger = np.searchsorted(self.leads, log_ratio[rows], side="right")
        own = self.count.log_null_loci(log_ratio[rows]) - np.log(np.maximum(stronger, 1))
        log_adjusted[rows] = np.minimum(own, self.log_adjusted[stronger])
        return log_adjusted
