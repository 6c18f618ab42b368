"""Catch a covariate that is made from the current study's own statistics."""

import numpy as np

from pvw_stream.errors import InputError
from pvw_stream.runtime.chunks import Floats, Ints

# Among weak statistics, which are mostly noise, an annotation has a dependence near 0 and p, z, β or χ² one
# near 1.
SUSPECT, REFUSED = 0.15, 0.5
_WEAK_Z = 2.0
_BIN_WIDTH, _BINS = 0.05, 240
_NEAR_BINS, _CROWD = 10, 6
# A list of the study's hits has no |z| under _NOTABLE_Z. One of its loci has every |z| over _SURE_Z.
_NOTABLE_Z, _FEWEST_LISTED = 3.0, 10
_SURE_Z, _FEWEST_LOCI, _LOCUS_BASES, _LARGEST_SHARE = 6.0, 15, 1_000_000, 0.25


def refusal(name: str) -> InputError:
    return InputError(
        f"{name} is the current study's own statistic in another form, or is made from it. As a covariate "
        "it would void the error rate. Use one that was fixed without this study's results, such as an "
        "annotation, an LD score or an allele frequency."
    )


def _correlation_ratio(stratum: Ints, values: Floats) -> float:
    """Return the root of the part of the variance that the strata explain, less what chance could."""
    sizes = np.bincount(stratum)
    free = np.count_nonzero(sizes) - 1
    if free < 1 or np.ptp(values) == 0:
        return 0.0
    centred = values - values.mean()
    explained = (np.bincount(stratum, centred) ** 2 / np.maximum(sizes, 1)).sum() / (centred**2).sum()
    by_chance = (free + 6 * np.sqrt(2 * free) + 10) / len(values)  # far in the tail of a χ²
    return float(np.sqrt(max(explained - by_chance, 0.0)))


def dependence(stratum: Ints, z: Floats, size: Floats) -> float:
    """Return how far the strata predict the weak statistics of a sample, from 0 to 1. `size` is |z|."""
    weak = size <= max(_WEAK_Z, float(np.median(size)))
    signed = weak & ~np.isnan(z)
    return max(_correlation_ratio(stratum[weak], size[weak]), _correlation_ratio(stratum[signed], z[signed]))


class SizesByStratum:
    """The range of |z| in each stratum, and a histogram of |z| over all of them."""

    def __init__(self, strata: int) -> None:
        self._smallest, self._largest = np.full(strata, np.inf), np.full(strata, -np.inf)
        self._histogram, self._counts = np.zeros(_BINS + 1, np.int64), np.zeros(strata, np.int64)
        self._loci: set[int] = set()  # the stretches that have a sure signal, until there are enough
        self._sure_without_position = 0

    def add(self, stratum: Ints, size: Floats, coordinate: Ints | None) -> None:
        self._counts += np.bincount(stratum, minlength=len(self._counts))
        if coordinate is None:
            self._sure_without_position += int(np.count_nonzero(size > _SURE_Z))
        elif len(self._loci) < _FEWEST_LOCI:
            self._loci.update(np.unique(coordinate[size > _SURE_Z] // _LOCUS_BASES).tolist())
        np.minimum.at(self._smallest, stratum, size)
        np.maximum.at(self._largest, stratum, size)
        self._histogram += np.bincount(_bin_of(size), minlength=_BINS + 1)

    def has_a_cut(self) -> bool:
        """Return whether some strata hold just the variants above some |z|, as a flag of significance does.

        A true annotation of strong signals can do that too, but not with variants crowding both sides.
        """
        order = np.argsort(self._smallest)[: np.count_nonzero(np.isfinite(self._smallest))]
        below, above = np.maximum.accumulate(self._largest[order])[:-1], self._smallest[order][1:]
        for cut in _bin_of((below + above)[below < above] / 2):
            under = self._histogram[max(0, cut - _NEAR_BINS) : cut].sum()
            over = self._histogram[cut + 1 : min(_BINS, cut + 1 + _NEAR_BINS)].sum()
            if min(under, over) >= _CROWD:
                return True
        return False

    def mirrors_the_hits(self) -> bool:
        """Return whether a stratum holds nothing but signals, or a few of the variants hold every signal.

        A list of the study's own leads or loci does so. So can one from a larger study, which is valid.
        """
        only_signals = (self._smallest > _NOTABLE_Z) & (self._counts >= _FEWEST_LISTED)
        enough_signals = len(self._loci) + self._sure_without_position >= _FEWEST_LOCI
        share = self._counts[self._largest > _SURE_Z].sum() / self._counts.sum()
        return bool(only_signals.any() or (enough_signals and share < _LARGEST_SHARE))


def _bin_of(size: Floats) -> Ints:
    return np.minimum(size / _BIN_WIDTH, _BINS).astype(np.intp)
