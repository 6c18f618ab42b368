"""Among many priors, each fold keeps those whose top loci stand out in the current study on the other folds.

The mixture cannot be trusted with that choice. It counts every variant as evidence, so one large peak that a
prior shares by chance makes it look informative, and among many priors some always do. Here a locus counts
once, and by its rank.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaincc

from pvw_stream.runtime.chunks import Chunks, Floats, Ints
from pvw_stream.weights.adaptive import mixture
from pvw_stream.weights.adaptive.codes import FOLDS, NO_FOLD
from pvw_stream.weights.adaptive.histograms import Histograms, StudyChunk
from pvw_stream.weights.adaptive.prior_sum import PriorSum
from pvw_stream.weights.adaptive.relevance import TopLoci, strong_rows

MOST_UNSCREENED = 10  # priors
_TILE_BITS = (
    20  # a lead is the strongest within about 4 Mb, so that the MHC or an inversion counts about once
)
_DEPTHS = (10, 40, 160)  # numbers of top loci to test, since a prior may have few true ones or many
# A trait's leads tag more of the genome than other variants, and so show a little in any polygenic trait.
# This allows for that: the mean of -log p may be so large by chance, as if 1.5 times as many had p < 0.05.
_ALLOWANCE = 1.15
_HALF_BELIEVED = 0.1  # a prior is believed by half if this many useless ones would look as good
_LABEL_SHAPE = (FOLDS, 3, mixture.BINS)  # a lead's fold, the relation of its signs and its bin of |z|


def _top_loci(chunk: StudyChunk, size: Floats, number: int, coordinate: Ints | None) -> TopLoci:
    prior = chunk.prior(number)
    rows = strong_rows(np.where(chunk.fold == NO_FOLD, np.nan, prior.z))
    agreement = np.where(prior.signed, prior.z, np.nan)[rows] * chunk.z[rows]
    relation = np.select([agreement > 0, agreement < 0], [mixture.ALONG, mixture.AGAINST], mixture.UNSIGNED)
    label = np.ravel_multi_index((chunk.fold[rows], relation, mixture.bin_of(size[rows])), _LABEL_SHAPE)
    places = None if coordinate is None else coordinate[rows]
    return TopLoci.of(np.abs(prior.z[rows]), label, places, _TILE_BITS)


def chance_of(relation: Ints, current_bin: Ints, counts: Ints) -> float:
    """Return the p-value of a prior's leads, given strongest first, if they are like any of its variants.

    `counts` has its variants by bin of the current |z|, which gives each lead a p by its rank. Fisher's
    method combines those at each depth: without signs, and along and against the prior's sign.
    """
    if not len(relation):
        return 1.0
    tail = ((counts[::-1].cumsum()[::-1] - counts / 2) / counts.sum())[current_bin]
    ways = [tail]
    if (relation != mixture.UNSIGNED).any():
        for side in (mixture.ALONG, mixture.AGAINST):
            signed = np.where(relation == side, tail / 2, 1 - tail / 2)
            ways.append(np.where(relation == mixture.UNSIGNED, tail, signed))
    depths = np.unique(np.minimum(_DEPTHS, len(tail)))
    chances = gammaincc(depths, -np.log(ways).cumsum(axis=1)[:, depths - 1] / _ALLOWANCE)
    return float(min(1.0, chances.min() * chances.size))


def credence_of(
    chunks: Chunks[StudyChunk], histograms: Histograms, coordinate: Callable[[int], Ints] | None
) -> Floats:
    """Return for each fold and prior how far it is believed, with 0 if it is set aside.

    Of K priors, K·p useless ones would look as good as one with that p. It is kept if they are under one,
    and believed the more the fewer they are. That takes one sweep. Up to ten priors are believed in full.
    """
    priors = len(histograms.priors)
    if priors <= MOST_UNSCREENED:
        return np.ones((FOLDS, priors))

    def top_loci(index: int, chunk: StudyChunk) -> list[TopLoci]:
        size, places = chunk.size(), coordinate(index) if coordinate else None
        return [_top_loci(chunk, size, number, places) for number in range(priors)]

    as_good = np.empty((FOLDS, priors))
    for number, parts in enumerate(zip(*chunks.map_indexed(top_loci), strict=True)):
        its_fold, relation, current_bin = np.unravel_index(TopLoci.labels(parts), _LABEL_SHAPE)
        counts = histograms.priors[number].histograms.sum(axis=(1, 2))
        for fold in range(FOLDS):
            others, other_counts = its_fold != fold, counts.sum(axis=0) - counts[fold]
            as_good[fold, number] = priors * chance_of(relation[others], current_bin[others], other_counts)
    return np.where(as_good < 1, _HALF_BELIEVED / (_HALF_BELIEVED + as_good), 0.0)


def credence_of_sum(found: PriorSum, priors: int) -> float:
    """Return how far a sum is believed. Many priors fit noise, so half must hold up in held-out folds."""
    return 1.0 if priors <= MOST_UNSCREENED else float(np.clip(2 * found.held_out_slope, 0, 1) ** 2)
