"""The sweep of adaptive weights over the priors: histograms, peaks, and a small code for each variant.

The current z goes into the histograms and nowhere else.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pvw_stream.genome import coordinates
from pvw_stream.inference.normal import size_from_log_p
from pvw_stream.runtime.chunks import Bools, Chunks, Floats, Ints
from pvw_stream.runtime.scratch import BlockFile
from pvw_stream.weights.adaptive import mixture, peaks
from pvw_stream.weights.adaptive.codes import FOLDS, NO_FOLD, CodeParts, Codes
from pvw_stream.weights.adaptive.mixture import HISTOGRAM_SHAPE


@dataclass(frozen=True)
class PriorChunk:
    z: Floats  # aligned with the current study's, and NaN where the prior lacks the variant
    signed: Bools | bool


@dataclass(frozen=True)
class StudyChunk:
    """Some variants in genome order."""

    first_row: int
    fold: Ints
    z: Floats  # NaN or 0 without a sign
    log_p: Floats
    prior: Callable[[int], PriorChunk]  # reads one prior, so that they are never all in memory
    coordinate: Ints | None = None  # None to look for no peaks
    n: Floats | None = None  # the current sample sizes

    def size(self) -> Floats:
        """Return |z|, from the p-value where there is no sign."""
        size = np.abs(self.z)
        signless = ~(size > 0)
        size[signless] = size_from_log_p(self.log_p[signless])
        return size


def indices_of(chunks: Chunks[StudyChunk]) -> Chunks[int]:
    """Return the chunks' numbers, for a sweep that need not read the studies."""
    return Chunks(chunks.count, lambda index: index, chunks.threads)


@dataclass(frozen=True)
class PriorHistograms:
    """All that the sweep found of one prior."""

    histograms: Ints  # one for each fold
    lead_histograms: Ints
    leads: Ints  # their rows
    values: Floats  # of a hit in each role

    @classmethod
    def of(cls, histograms: Ints, tops: peaks.Tops, in_peaks: int) -> "PriorHistograms":
        leads, cells = tops.leads()
        return cls(histograms, Codes.histograms(cells), leads, peaks.values(in_peaks, len(leads)))


@dataclass(frozen=True)
class _ChunkHistograms:
    """What one chunk adds to the histograms of one prior."""

    histograms: Ints
    tops: peaks.Tops
    in_peaks: int
    offset: int  # of its codes in the scratch file


class Histograms:
    """The histograms of every prior, from one sweep that also leaves the codes in a scratch file."""

    def __init__(self, chunks: Chunks[StudyChunk], priors: int, scratch: Path | None) -> None:
        self._file = BlockFile(scratch)
        self._spans: list[tuple[int, int]] = []
        self._offsets: list[list[int]] = []
        histograms = np.zeros((priors, FOLDS, *HISTOGRAM_SHAPE), np.int64)
        tops: list[list[peaks.Tops]] = [[] for _ in range(priors)]
        in_peaks = [0] * priors
        for span, parts in chunks.map(lambda chunk: self._count(chunk, priors)):
            self._spans.append(span)
            self._offsets.append([part.offset for part in parts])
            for prior, part in enumerate(parts):
                histograms[prior] += part.histograms
                tops[prior].append(part.tops)
                in_peaks[prior] += part.in_peaks
        self.priors = [
            PriorHistograms.of(histograms[prior], peaks.Tops.joined(tops[prior]), in_peaks[prior])
            for prior in range(priors)
        ]

    def codes(self, index: int, prior: int) -> Ints:
        """Return the codes of a chunk's variants in one prior."""
        start, stop = self._spans[index]
        codes = self._file.read([self._offsets[index][prior]], [stop - start], Codes.STORED_AS).astype(
            np.intp
        )
        leads = self.priors[prior].leads
        here = leads[np.searchsorted(leads, start) : np.searchsorted(leads, stop)]
        codes[here - start] = Codes.as_leads(codes[here - start])
        return codes

    def _count(self, chunk: StudyChunk, priors: int) -> tuple[tuple[int, int], Sequence[_ChunkHistograms]]:
        size, signless = chunk.size(), ~(np.abs(chunk.z) > 0)
        current_bin = mixture.bin_of(size)
        parts = [self._count_prior(chunk, current_bin, signless, chunk.prior(k)) for k in range(priors)]
        return (chunk.first_row, chunk.first_row + len(size)), parts

    def _count_prior(
        self, chunk: StudyChunk, current_bin: Ints, signless: Bools, prior: PriorChunk
    ) -> _ChunkHistograms:
        absent = np.isnan(prior.z) | (chunk.fold == NO_FOLD)
        size = np.where(absent, 0.0, np.abs(prior.z))
        prior_bin = mixture.bin_of(size)
        unsigned = (size == 0) | np.logical_not(prior.signed)
        negative = (prior.z < 0) & ~unsigned

        by_signs = np.where(negative == (chunk.z < 0), mixture.ALONG, mixture.AGAINST)
        relation = np.where(unsigned | signless, mixture.UNSIGNED, by_signs)
        cells = Codes.cells(chunk.fold, prior_bin=prior_bin, relation=relation, current_bin=current_bin)
        in_peak, tops = _peaks(chunk, size, cells)
        role = np.full(len(size), peaks.ORDINARY, np.int8)
        role[in_peak] = peaks.PROXY  # the leads are known only after the sweep
        codes = Codes.of(chunk.fold, CodeParts(unsigned, role, prior_bin, negative))
        codes[absent] = Codes.ABSENT
        offset = self._file.append(codes.astype(Codes.STORED_AS))
        return _ChunkHistograms(Codes.histograms(cells[~absent]), tops, len(in_peak), offset)


def _peaks(chunk: StudyChunk, size: Floats, cells: Ints) -> tuple[Ints, peaks.Tops]:
    """Return the chunk's variants that are in peaks, and the strongest of them."""
    if chunk.coordinate is None:
        none = np.zeros(0, np.int64)
        return none, peaks.Tops(none, np.zeros(0), none, none)
    rows = np.flatnonzero(size >= peaks.PEAK_Z)
    rows = rows[coordinates.position_of(chunk.coordinate[rows]) > 0]
    strength = size[rows]
    if chunk.n is not None:  # the best lead is the one at which the current z should be largest
        strength *= np.sqrt(np.nan_to_num(chunk.n[rows], nan=1.0))
    return rows, peaks.Tops.of(chunk.coordinate[rows], strength, chunk.first_row + rows, cells[rows])
