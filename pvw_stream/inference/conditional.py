"""A variant's z given those of some anchors, from their LD in a panel and allowing for the panel's error.

With r its correlations with the anchors and R theirs, the residual z − r·R⁻¹·z_S is that of Yang and others
(2012). Its variance also has the term (1 − r·R⁻¹·rᵀ) · z_Sᵀ·R⁻¹·z_S / P, since r is known only from P people.
docs/signals.md has the form for unequal sample sizes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pvw_stream.inference import linkage
from pvw_stream.inference.linkage import Packed
from pvw_stream.runtime.chunks import Bools, Floats, Ints

REACH = 1_000_000  # bases, within which a weak correlation is believed
COLLINEAR = 0.9  # a variant cannot be told from anchors that explain so much of its variance
LEAST_R2 = 0.1  # with an anchor, of a variant that may be its signal's causal one
MOST_ANCHORS = 100  # to condition on at once

_BEYOND_CHANCE = 20  # r² times the panel's people. Unlinked variants reach it about one time in 100,000
_MATTERS = 2.0  # the least z that an anchor could give a variant, for it to be conditioned on
# Where genotypes are missing, each r is from other people, and R can be singular or worse.
_LEAST_EIGENVALUE = 0.01
_READ_BYTES = 4 << 20  # of unpacked genotypes


@dataclass(frozen=True)
class Statistics:
    """Some variants of one study. Where a variant is `signed`, z is for the allele that the panel counts."""

    coordinate: Ints
    z: Floats
    n: Floats
    signed: Bools

    def take(self, rows: Ints | Sequence[int]) -> Self:
        return type(self)(self.coordinate[rows], self.z[rows], self.n[rows], self.signed[rows])


@dataclass(frozen=True)
class Anchors:
    """Signed variants to condition on."""

    statistics: Statistics
    genotypes: Packed

    def __len__(self) -> int:
        return len(self.genotypes)

    def take(self, rows: Ints | Sequence[int]) -> "Anchors":
        return Anchors(self.statistics.take(rows), self.genotypes[rows])

    @cached_property
    def r(self) -> Floats:
        return linkage.r(self.genotypes, self.genotypes)

    @cached_property
    def inverse(self) -> Floats:
        values, vectors = np.linalg.eigh(self.r)
        inverse: Floats = vectors / np.maximum(values, _LEAST_EIGENVALUE) @ vectors.T
        return inverse

    @cached_property
    def fewest_typed(self) -> int:
        return int(linkage.tallies(self.genotypes)[:, 0].min())


@dataclass(frozen=True)
class Conditioned:
    """What some anchors lead one to expect of some variants."""

    parts: Floats  # of the expected z, with a row for each anchor
    spread: Floats  # the standard deviation of z around that
    explained: Floats  # the share of each variant's genotypic variance

    @property
    def expected(self) -> Floats:
        expected: Floats = self.parts.sum(axis=0)
        return expected

    def residual(self, z: Floats) -> Floats:
        """Return the conditional z, which is 0 for a variant that cannot be told from the anchors."""
        return np.where(self.explained < COLLINEAR, (z - self.expected) / self.spread, 0.0)


def _shared_samples(n: Floats, other_n: Floats) -> Floats:
    """Return the factor on the correlation of two z, if the smaller sample is part of the larger."""
    ratio = n[:, None] / other_n
    shared: Floats = np.sqrt(np.minimum(ratio, 1 / ratio))
    return shared


def condition(n: Floats, r: Floats, anchors: Anchors, worth: Floats | float) -> Conditioned:
    """Condition variants of sample sizes `n` on the anchors. `r` has a row for each of those."""
    if not len(anchors):
        return Conditioned(np.zeros((0, len(n))), np.ones(len(n)), np.zeros(len(n)))
    z, sizes = anchors.statistics.z, anchors.statistics.n
    slopes = anchors.inverse @ r
    explained = (slopes * r).sum(axis=0)
    a, u = slopes * np.sqrt(n / sizes[:, None]), z / np.sqrt(sizes)
    with_anchors, among_anchors = r * _shared_samples(sizes, n), anchors.r * _shared_samples(sizes, sizes)
    noise = 1 + (a * (among_anchors @ a - 2 * with_anchors)).sum(axis=0)
    left = np.maximum(1 - explained, 1 - COLLINEAR)
    panel_error = left * n * (u @ anchors.inverse @ u) / worth
    return Conditioned(a * z[:, None], np.sqrt(np.maximum(noise, 1 - COLLINEAR) + panel_error), explained)


@dataclass(frozen=True)
class PanelLD:
    """What a panel knows of some variants, which are named by their rows."""

    read: Callable[[Ints], Packed]
    known: Bools  # the variants that it has, and that vary in it
    typed: Ints  # people, at each variant
    people: int
    worth: float  # in people of the study's population

    def r(self, genotypes: Packed, rows: Ints) -> Floats:
        """Return the r of some genotypes, each a row of the result, with the variants in `rows`."""
        result, step = np.empty((len(genotypes), len(rows))), max(1, _READ_BYTES // self.people)
        for start in range(0, len(rows) if len(genotypes) else 0, step):
            result[:, start : start + step] = linkage.r(genotypes, self.read(rows[start : start + step]))
        return result

    def anchors(self, statistics: Statistics, rows: Ints) -> Anchors:
        return Anchors(statistics.take(rows), self.read(rows))

    def condition(self, statistics: Statistics, rows: Ints, r: Floats, anchors: Anchors) -> Conditioned:
        """Condition some known variants. The panel is worth no more than the people typed at both ends."""
        both = self.typed[rows] * (anchors.fewest_typed / self.people if len(anchors) else 1)
        return condition(statistics.n[rows], r, anchors, np.minimum(self.worth, both))

    @property
    def margin(self) -> float:
        """Two standard errors of a small r."""
        return float(2 / np.sqrt(self.worth))

    def beyond_chance(self, r: Floats) -> Bools:
        return r * r * self.people >= _BEYOND_CHANCE

    def could_matter(self, r: Floats, z: Floats | float) -> Bools:
        """Return whether anchors with this z could move that of a variant at this r, given its error."""
        matters: Bools = (np.abs(r) + self.margin) * np.abs(z) >= _MATTERS
        return matters


def could_tag(z: Floats | float, causal_z: Floats | float) -> Bools:
    """Return whether a variant is strong enough to be at LEAST_R2 or more with a causal one."""
    return np.asarray(np.square(z) >= LEAST_R2 * np.square(causal_z))


def weightiest(r: Floats, z: Floats) -> Ints:
    """Return in order the anchors, at most MOST_ANCHORS, that can give a variant the largest z."""
    return np.sort(np.argsort(-np.abs(r).max(axis=1, initial=0) * np.abs(z), kind="stable")[:MOST_ANCHORS])
