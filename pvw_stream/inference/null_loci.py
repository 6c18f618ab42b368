"""Measure S, the null loci per unit of the level, in the LD of a panel of genotypes.

This is the importance sampler of Owen, Maximov and Chertkov (2019) for a union of rare events. Draw a variant
in proportion to its weight, make it a hit, draw its neighbours given that, and count the hits H. Then
S = Σw · mean(1/H). Each draw is counted at several levels, so that one sweep gives S as a curve.

The variants are taken in tiles of a fixed number of rows, and every random number belongs to a family, a
round and a batch. So the result depends on neither chunks nor threads.

At most 2,000 of the panel's people are used. Where sample sizes differ, r is scaled by the root of the
smaller over the larger. Rows that test one variant several times, as for several traits, count as
independent.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from pvw_stream.runtime.chunks import Bools, Floats, Ints, ordered_map

Singles = NDArray[np.float32]

TILE_ROWS = 2048
REACH = 1_000_000  # bases on each side, within which hits are one locus
FEWEST_COPIES = 5  # of the minor allele. With fewer, the panel says nothing of a variant's LD
PRECISION = 0.05  # the upper bound is to be this close to the estimate
_Z_UPPER = 1.6448536269514722  # one-sided 95%
_DRAWS_PER_ROUND, _MOST_ROUNDS = 4096, 8
_BATCH_DRAWS = 256
_STRETCH_TILES = 128  # the batches of one stretch share the work of reading its genotypes
_LEVEL_FACTOR, _LOOSEST_LEVEL = 4.0, 1e-3
_MASS_UNIT = 2.0**-20  # weights are summed as whole numbers of this, which no order of addition can change
_SEED = 20190


@dataclass(frozen=True)
class Tile:
    """Consecutive variants in genome order."""

    coordinate: Ints
    weight: Singles
    n: Singles  # the sample size
    in_panel: Bools
    null_looking: Bools  # by the p-value that is tested with weights
    null_looking_unweighted: Bools


class Tiles(Protocol):
    """All the variants of a study. Both methods are safe to call from any thread."""

    count: int

    def read(self, number: int) -> Tile: ...

    def allele_counts(self, number: int, rows: Ints) -> NDArray[np.int8]:
        """Return the genotypes of rows that are `in_panel`, by variant and person. Missing is -1."""


@dataclass(frozen=True)
class Family:
    """The tests whose S is wanted."""

    weighted: bool
    null_looking_only: bool = False  # only these are drawn, but any neighbour counts

    def weights(self, tile: Tile) -> Singles:
        return tile.weight if self.weighted else np.ones(len(tile.weight), np.float32)

    def masses(self, tile: Tile) -> Ints:
        """Return each variant's chance of being drawn, up to a factor."""
        masses: Ints = np.ceil(self.weights(tile) / _MASS_UNIT).astype(np.int64)
        if self.null_looking_only:
            masses *= tile.null_looking if self.weighted else tile.null_looking_unweighted
        return masses


@dataclass(frozen=True)
class Measured:
    """S of one family, with its standard error, at each level."""

    log_levels: Floats
    estimate: Floats
    se: Floats
    total_weight: float
    draws: int
    share_unknown: float  # of the weight, on variants that the panel lacks or has too few copies of

    @property
    def upper(self) -> Floats:
        """Return the upper 95% bound of S, which cannot exceed the weight itself."""
        bound: Floats = np.minimum(self.estimate + _Z_UPPER * self.se, self.total_weight)
        return bound

    @property
    def is_precise(self) -> bool:
        return bool((self.upper <= (1 + PRECISION) * self.estimate).all())


class _StandardGenotypes:
    """Allele counts that act as if each row were centred and had length 1. A missing one is the mean."""

    def __init__(self, counts: NDArray[np.int8]) -> None:
        values, people = counts.astype(np.float32), counts.shape[1]
        typed = np.full(len(counts), people, np.float32)
        if counts.min(initial=0) < 0:
            gaps = np.flatnonzero(counts.min(axis=1) < 0)
            missing = counts[gaps] < 0
            typed[gaps] -= missing.sum(axis=1)
            mean = np.where(missing, 0, values[gaps]).sum(axis=1) / np.maximum(typed[gaps], 1)
            values[gaps] = np.where(missing, mean[:, None], values[gaps])
        mean = (values @ np.ones(people, np.float32)).astype(np.float64) / people
        squares = np.vecdot(values, values) - people * mean**2
        minor_copies = np.rint(np.minimum(mean, 2 - mean) * typed)
        self.usable: Bools = (minor_copies >= FEWEST_COPIES) & (squares > 0.25)
        self._values, self._mean = values, mean.astype(np.float32)
        self._scale = (self.usable / np.sqrt(np.maximum(squares, 0.25))).astype(np.float32)

    def standardised(self) -> Singles:
        """Return a row for each variant, which is 0 if it is not usable."""
        rows: Singles = (self._values - self._mean[:, None]) * self._scale[:, None]
        return rows

    def times(self, vectors: list[Singles]) -> list[Singles]:
        """Return `v @ standardised().T` for each matrix v, whose rows must sum to 0.

        One product for all takes little longer than one for each would.
        """
        products = np.ascontiguousarray((self._values @ np.concatenate(vectors).T).T)
        products *= self._scale
        return np.split(products, np.cumsum([len(each) for each in vectors[:-1]], dtype=np.intp))


def _critical_z(level: Floats) -> Floats:
    """Return the |z| at which a two-sided test rejects."""
    z: Floats = -ndtri(np.minimum(level, 1.0) / 2)
    return z


@dataclass(frozen=True)
class _Draws:
    """Some variants that were drawn from one family, in genome order."""

    family: Family
    tile: Ints
    offset: Ints  # into the masses of that tile
    seed: tuple[int, ...]


@dataclass(frozen=True)
class _Neighbours:
    """The variants of a tile that the panel has."""

    tile: Tile
    first_row: int  # of the tile
    rows: Ints
    usable: Bools


class _Batch:
    """Counts the hits around some draws, as the tiles within their reach go by."""

    def __init__(self, draws: _Draws, tiles: Tiles, levels: Floats, reach: int) -> None:
        self.family, self._levels, self._reach = draws.family, levels, reach
        self._random = np.random.default_rng(draws.seed)
        size = len(draws.tile)
        self._row, self.coordinate = np.zeros((2, size), np.int64)
        self._n, weight = np.zeros((2, size), np.float32)
        self.known = np.zeros(size, bool)
        genotypes = []
        for number in np.unique(draws.tile).tolist():
            tile, here = tiles.read(number), np.flatnonzero(draws.tile == number)
            rows = np.searchsorted(np.cumsum(self.family.masses(tile)), draws.offset[here], side="right")
            self._row[here], self.coordinate[here] = number * TILE_ROWS + rows, tile.coordinate[rows]
            self._n[here], weight[here] = tile.n[rows], self.family.weights(tile)[rows]
            self.known[here] = tile.in_panel[rows]
            genotypes.append(tiles.allele_counts(number, rows[tile.in_panel[rows]]))
        drawn = _StandardGenotypes(np.concatenate(genotypes))
        self.known[self.known] = drawn.usable
        self._genotype = np.zeros((size, genotypes[0].shape[1]), np.float32)
        self._genotype[self.known] = drawn.standardised()[drawn.usable]

        # The people's phenotypes, without the part that the drawn variant's own z fixes.
        noise = self._random.standard_normal(self._genotype.shape, np.float32)
        noise -= noise.mean(axis=1, keepdims=True)
        self._noise = noise - np.vecdot(noise, self._genotype)[:, None] * self._genotype
        # By draw and level: a |z| beyond the threshold.
        own_level = np.minimum(1.0, weight[:, None] * levels)
        self._own_z = _critical_z(own_level * (1 - self._random.random(size))[:, None])
        self.hits = np.ones((size, len(levels)), np.int64)

    def within_reach(self, first: int, last: int) -> Ints:
        """Return the draws that can have neighbours between two coordinates."""
        near = (self.coordinate >= first - self._reach) & (self.coordinate <= last + self._reach)
        return np.flatnonzero(near & self.known)

    def vectors(self, draws: Ints) -> Singles:
        """Return the genotypes of some draws, and below them their noise."""
        return np.concatenate([self._genotype[draws], self._noise[draws]])

    def count_hits(self, draws: Ints, neighbours: _Neighbours, products: Singles) -> None:
        """Add the hits among some neighbours, from the `products` of their genotypes and `vectors(draws)`."""
        tile, rows = neighbours.tile, neighbours.rows
        r, rest = products[: len(draws)], products[len(draws) :]  # a neighbour's z is r·z + rest
        n, own_n = tile.n[rows], self._n[draws, None]
        if (n != own_n[0]).any() or (own_n != own_n[0]).any():
            shared = np.minimum(n, own_n) / np.maximum(n, own_n)
            unshared_noise = np.sqrt(1 - shared) * self._random.standard_normal(r.shape, np.float32)
            r, rest = np.sqrt(shared) * r, np.sqrt(shared) * rest + unshared_noise

        weight = self.family.weights(tile)[rows].astype(np.float64)
        largest_z = np.abs(rest) + np.abs(r) * self._own_z[draws, :1].astype(np.float32)
        can_be_hit = largest_z >= _critical_z(weight * self._levels[-1]).astype(np.float32)
        which, column = np.divmod(np.flatnonzero(can_be_hit), len(rows))
        is_near = np.abs(tile.coordinate[rows[column]] - self.coordinate[draws[which]]) <= self._reach
        is_other = neighbours.first_row + rows[column] != self._row[draws[which]]
        possible = is_near & is_other & neighbours.usable[column]
        which, column = which[possible], column[possible]

        z = rest[which, column, None] + r[which, column, None] * self._own_z[draws[which]]
        is_hit = np.abs(z) >= _critical_z(weight[column, None] * self._levels)
        pair, level = np.nonzero(is_hit)
        np.add.at(self.hits, (draws[which[pair]], level), 1)


class NullLociSampler:
    """Measures S at the levels from `strictest` up. Making one takes a sweep over the tiles."""

    def __init__(
        self,
        tiles: Tiles,
        families: Sequence[Family],
        strictest: float,
        *,
        reach: int = REACH,
        threads: int = 1,
    ) -> None:
        self._tiles, self._families, self._reach, self._threads = tiles, families, reach, threads
        steps = max(0, math.floor(math.log(_LOOSEST_LEVEL / strictest, _LEVEL_FACTOR)))
        self._levels = strictest * _LEVEL_FACTOR ** np.arange(steps + 1)
        self.usual_draws = _DRAWS_PER_ROUND * len(families)  # one round is nearly always enough
        self._first, self._last = np.zeros((2, tiles.count), np.int64)
        self._masses = {family: np.zeros(tiles.count, np.int64) for family in families}
        for number in range(tiles.count):
            tile = tiles.read(number)
            self._first[number], self._last[number] = tile.coordinate[[0, -1]]
            for family, masses in self._masses.items():
                masses[number] = family.masses(tile).sum()

    def _draw(self, family: Family, round_number: int) -> dict[int, list[_Draws]]:
        """Return one round's draws in batches, by stretch. Each is from its own equal share of the mass."""
        seed = (_SEED, int(family.weighted), int(family.null_looking_only), round_number)
        ends = np.cumsum(self._masses[family])
        shares = np.arange(_DRAWS_PER_ROUND) + np.random.default_rng(seed).random(_DRAWS_PER_ROUND)
        points = np.minimum((shares / _DRAWS_PER_ROUND * ends[-1]).astype(np.int64), ends[-1] - 1)
        tile = np.searchsorted(ends, points, side="right")
        offset = points - (ends - self._masses[family])[tile]
        batches: dict[int, list[_Draws]] = {}
        for stretch in np.unique(tile // _STRETCH_TILES).tolist():
            here = np.flatnonzero(tile // _STRETCH_TILES == stretch)
            batches[stretch] = [
                _Draws(family, tile[some], offset[some], (*seed, 1 + int(some[0])))
                for some in np.split(here, range(_BATCH_DRAWS, len(here), _BATCH_DRAWS))
            ]
        return batches

    def _count(self, task: list[_Draws]) -> list[tuple[Family, Ints, Bools]]:
        """Return the family of each batch, its hits by draw and level, and which draws the panel has."""
        batches = [_Batch(draws, self._tiles, self._levels, self._reach) for draws in task]
        centres = np.sort(np.concatenate([batch.coordinate[batch.known] for batch in batches]))
        before = np.searchsorted(centres, self._first - self._reach)
        is_needed = before < np.searchsorted(centres, self._last + self._reach, side="right")
        for number in np.flatnonzero(is_needed).tolist():
            tile = self._tiles.read(number)
            rows = np.flatnonzero(tile.in_panel)
            if not len(rows):
                continue
            genotypes = _StandardGenotypes(self._tiles.allele_counts(number, rows))
            neighbours = _Neighbours(tile, number * TILE_ROWS, rows, genotypes.usable)
            near = [(batch, batch.within_reach(self._first[number], self._last[number])) for batch in batches]
            products = genotypes.times([batch.vectors(draws) for batch, draws in near])
            for (batch, draws), its_products in zip(near, products, strict=True):
                if len(draws):
                    batch.count_hits(draws, neighbours, its_products)
        return [(batch.family, batch.hits, batch.known) for batch in batches]

    def _tasks(self, families: Sequence[Family], round_number: int) -> list[list[_Draws]]:
        """Return one round's batches, with those of different families in one stretch side by side."""
        drawn = [self._draw(family, round_number) for family in families]
        tasks = []
        for stretch in sorted({stretch for by_stretch in drawn for stretch in by_stretch}):
            for side_by_side in zip_longest(*(by_stretch.get(stretch, []) for by_stretch in drawn)):
                tasks.append([draws for draws in side_by_side if draws])
        return tasks

    def _summarise(self, family: Family, hits: Ints, known: Bools) -> Measured:
        total, shares = float(self._masses[family].sum()) * _MASS_UNIT, 1 / hits
        se = total * shares.std(axis=0, ddof=1) / math.sqrt(len(shares))
        estimate = total * shares.mean(axis=0)
        return Measured(np.log(self._levels), estimate, se, total, len(hits), float(1 - known.mean()))

    def measure(self, advance: Callable[[int], object] = lambda _: None) -> dict[Family, Measured]:
        """Draw round after round until each family's S is precise. `advance` is told of the draws done."""
        nothing = np.zeros(len(self._levels))
        measured = dict.fromkeys(
            self._families, Measured(np.log(self._levels), nothing, nothing, 0.0, 0, 0.0)
        )
        found: dict[Family, list[tuple[Ints, Bools]]] = {family: [] for family in self._families}
        imprecise = [family for family in self._families if self._masses[family].any()]
        for round_number in range(_MOST_ROUNDS):
            for counted in ordered_map(self._count, self._tasks(imprecise, round_number), self._threads):
                for family, hits, known in counted:
                    found[family].append((hits, known))
                    advance(len(hits))
            for family in imprecise:
                all_hits, all_known = map(np.concatenate, zip(*found[family], strict=True))
                measured[family] = self._summarise(family, all_hits, all_known)
            imprecise = [family for family in imprecise if not measured[family].is_precise]
        return measured
