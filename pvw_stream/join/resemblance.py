"""Whether two studies that should be independent are one study, or seem to share samples."""

from dataclasses import dataclass, field

import numpy as np

from pvw_stream.join import overlap
from pvw_stream.join.records import Resemblance
from pvw_stream.runtime.chunks import Bools, Floats, Ints

PEAKS = 1000  # a study's peaks are this many of its largest |z|
# Fewer pairs could be so alike by chance: of any kind, and of those that were chosen for being alike in size.
_FEWEST_PAIRS, _FEWEST_CHOSEN = 3, 20
_MOST = 0.95
_RESCALED = 0.995  # the correlation above which one study is the other, rescaled or coarsely rounded


def largest(values: Floats) -> Ints:
    """Return the places of the PEAKS largest values, in no order. None may be NaN."""
    return np.argpartition(values, -PEAKS)[-PEAKS:] if len(values) > PEAKS else np.arange(len(values))


def _are_equal(size: Floats, other_size: Floats) -> Bools:
    """Return where two |z| are the same but for rounding."""
    return np.abs(size - other_size) <= 0.01 + 0.003 * np.maximum(size, other_size)


def _peaks(sizes: Floats) -> Floats:
    """Return the pairs that are a peak of either study. `sizes` has a row for each study."""
    return sizes[:, np.union1d(largest(sizes[0]), largest(sizes[1]))]


@dataclass(frozen=True)
class PairTally:
    """Counts over the variants that both studies have. Those of chunks add up."""

    pairs: int = 0
    equal: int = 0  # in |z|, but for rounding
    null_looking: Floats = field(default_factory=lambda: np.zeros(2))  # in each study
    moments: Floats = field(default_factory=lambda: np.zeros((2, 6)))  # of signed z, and of |z| without signs
    peaks: Floats = field(default_factory=lambda: np.zeros((2, 0)))  # both |z|, at the peaks of either study

    @classmethod
    def of(cls, z: Floats, other_z: Floats, signed: Bools) -> "PairTally":
        """Count a chunk. A z is NaN where its study lacks the variant, and a size where it has no sign."""
        sizes = np.abs([z, other_z])
        paired = ~np.isnan(sizes[0] + sizes[1])
        null = (sizes < overlap.NULL_LIMIT) & paired
        of_signs, of_sizes = (np.flatnonzero(null[0] & null[1] & which) for which in (signed, ~signed))
        return cls(
            pairs=int(np.count_nonzero(paired)),
            equal=int(np.count_nonzero(_are_equal(sizes[0], sizes[1]))),
            null_looking=np.array([np.count_nonzero(each) for each in null]),
            moments=np.array(
                [
                    overlap.sums(z.take(of_signs), other_z.take(of_signs)),
                    overlap.sums(*sizes.take(of_sizes, axis=1)),
                ]
            ),
            peaks=_peaks(sizes.compress(paired, axis=1)),
        )

    def __add__(self, other: "PairTally") -> "PairTally":
        return PairTally(
            pairs=self.pairs + other.pairs,
            equal=self.equal + other.equal,
            null_looking=self.null_looking + other.null_looking,
            moments=self.moments + other.moments,
            peaks=_peaks(np.hstack([self.peaks, other.peaks])),
        )

    @property
    def signed(self) -> bool:
        """Whether the null-looking pairs are compared with their signs, which most of them then have."""
        return bool(self.moments[0, 0] >= self.moments[1, 0])

    @property
    def null_pairs(self) -> int:
        return int(self.moments[:, 0].max())

    @property
    def correlation(self) -> float | None:
        """That of the null-looking pairs, if there are enough."""
        return overlap.correlation(self.moments[0 if self.signed else 1])

    @property
    def overlap_from_signal(self) -> float:
        return overlap.most_from_signal(*self.null_looking / self.pairs)

    def implied_overlap(self, correlation: float) -> float:
        """Return the overlap that gives the null-looking pairs this correlation."""
        return overlap.untruncated(correlation) if self.signed else overlap.from_sizes(correlation)

    def is_same(self) -> bool:
        """Return whether one study is a copy of the other: as it is, rounded, rescaled, or in its peaks."""
        if self.pairs >= _FEWEST_PAIRS and self.equal >= _MOST * self.pairs:
            return True
        if self.null_pairs >= _FEWEST_CHOSEN and abs(self.correlation or 0) > _RESCALED:
            return True
        shared = self.peaks[:, np.intersect1d(largest(self.peaks[0]), largest(self.peaks[1]))]
        # Two studies that both write 0 for their smallest p are alike there, so equal pairs count once.
        size, other_size = np.unique(shared, axis=1)
        return len(size) >= _FEWEST_CHOSEN and bool(_are_equal(size, other_size).mean() >= _MOST)

    def resemblance(self) -> Resemblance:
        is_same, correlation = self.is_same(), self.correlation
        if is_same or correlation is None:
            return Resemblance(is_same)
        surely = max(0.0, (abs(correlation) if self.signed else correlation) - overlap.noise(self.null_pairs))
        return Resemblance(
            is_same=False,
            implied_overlap=self.implied_overlap(correlation),
            least_overlap=self.implied_overlap(surely),
            overlap_from_signal=self.overlap_from_signal,
        )
