"""The lead variants of a prior's peaks, found chunk by chunk, and what a hit on one is worth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pvw_stream.runtime.chunks import Bools, Floats, Ints

PEAK_Z = 3.5  # a variant with a larger |z₀| belongs to a peak
ORDINARY, PROXY, LEAD = range(3)
ROLES = 3

# A lead is the strongest variant of its tile of 65,536 bases and of the four tiles on each side.
_TILE_BITS = 16
_REACH = 4
# Simulations with one causal variant for both studies would take 100. Real pairs share less, and take 20.
_LARGEST_VALUE = 30.0


def tile_of(coordinate: Ints) -> Ints:
    return coordinate >> _TILE_BITS


def nearest_lead(tile: Ints, lead_tiles: Ints) -> tuple[Ints, Bools]:
    """Return the number of the lead that is nearest to each tile, and whether it is within reach."""
    lead = np.searchsorted((lead_tiles[1:] + lead_tiles[:-1]) / 2, tile)
    return lead, np.abs(lead_tiles[lead] - tile) <= _REACH


@dataclass(frozen=True)
class Tops:
    """The strongest variant of each tile that has part of a peak, in genome order. The first wins a tie."""

    tile: Ints
    strength: Floats
    row: Ints
    label: Ints  # whatever the caller wants back with the leads

    @classmethod
    def of(cls, coordinate: Ints, strength: Floats, row: Ints, label: Ints, bits: int = _TILE_BITS) -> "Tops":
        """Return the tops of tiles of 2^`bits` bases."""
        return cls._strongest(coordinate >> bits, strength, row, label)

    @classmethod
    def joined(cls, parts: Sequence["Tops"]) -> "Tops":
        """Return the tops of consecutive chunks as one. A tile may span chunks."""
        return cls._strongest(
            np.concatenate([part.tile for part in parts]),
            np.concatenate([part.strength for part in parts]),
            np.concatenate([part.row for part in parts]),
            np.concatenate([part.label for part in parts]),
        )

    @classmethod
    def _strongest(cls, tile: Ints, strength: Floats, row: Ints, label: Ints) -> "Tops":
        starts = np.flatnonzero(np.diff(tile, prepend=-1))
        best = np.lexsort((-strength, tile))[starts]
        return cls(tile[best], strength[best], row[best], label[best])

    def is_lead(self) -> Bools:
        is_lead = np.ones(len(self.tile), bool)
        for gap in range(1, _REACH + 1):
            near = self.tile[gap:] - self.tile[:-gap] <= _REACH
            later_wins = self.strength[gap:] > self.strength[:-gap]
            is_lead[:-gap] &= ~(near & later_wins)
            is_lead[gap:] &= ~(near & ~later_wins)
        return is_lead

    def leads(self) -> tuple[Ints, Ints]:
        """Return the rows of the lead variants, ascending, and their labels."""
        is_lead = self.is_lead()
        return self.row[is_lead], self.label[is_lead]


def values(in_peaks: int, leads: int) -> Floats:
    """Return what a hit is worth in each role, to someone who counts loci.

    A lead stands for its whole peak, and a proxy adds little to its lead. As peaks thin out to single
    variants, as in clumped data, all the values go to 1.
    """
    proxies = in_peaks - leads
    lead = min(_LARGEST_VALUE, 1 + 2 * proxies / leads) if leads else 1.0
    worth = np.ones(ROLES)
    worth[LEAD], worth[PROXY] = lead, lead**-0.5
    return worth
