"""A prior's relevance: how much more often its top loci than its other variants show in the current study.

It counts loci, so that no single peak decides it, and needs neither signs nor sample sizes nor a model.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, bdtrc, betaincinv, ndtri

from pvw_stream.genome import coordinates
from pvw_stream.runtime.chunks import Bools, Floats, Ints
from pvw_stream.weights.adaptive.peaks import Tops
from pvw_stream.weights.records import CONFIRMING_P, TOP_LOCI, TOP_P, Relevance

_TOP_Z = float(-ndtri(TOP_P / 2))
_TILE_BITS = 18  # so that a lead is the strongest variant within about 1 Mb
_MOST_UNPLACED = 200  # variants that are kept where there are no positions, which bounds the memory
_CONFIRMED, _SAME_SIGN, _OTHER_SIGN = 1, 2, 4  # the bits of a top's label


def is_confirming(log_p: Floats) -> Bools:
    return log_p < math.log(CONFIRMING_P)


def strong_rows(prior_z: Floats) -> Ints:
    """Return the rows that could lead a top locus."""
    return np.flatnonzero(np.abs(prior_z) > _TOP_Z)


@dataclass(frozen=True)
class TopLoci:
    """The variants of a chunk that may lead a prior's top loci, each with a label of the caller's."""

    tops: Tops
    has_positions: bool

    @classmethod
    def of(cls, size: Floats, label: Ints, coordinate: Ints | None, tile_bits: int = _TILE_BITS) -> "TopLoci":
        """Take the `strong_rows` with their |z|. Without a `coordinate` each is a locus of its own."""
        if coordinate is None:
            rows = np.argsort(-size, kind="stable")[:_MOST_UNPLACED]
            return cls(Tops(rows, size[rows], rows, label[rows]), False)
        rows = np.flatnonzero(coordinates.position_of(coordinate) > 0)
        return cls(Tops.of(coordinate[rows], size[rows], rows, label[rows], tile_bits), True)

    @staticmethod
    def labels(parts: Sequence["TopLoci"]) -> Ints:
        """Return the labels of the leads in consecutive chunks, strongest first. The first wins a tie."""
        if parts[0].has_positions:
            tops = Tops.joined([part.tops for part in parts])
            size, label = tops.strength[tops.is_lead()], tops.label[tops.is_lead()]
            return label[np.argsort(-size, kind="stable")]
        size = np.concatenate([part.tops.strength for part in parts])
        label = np.concatenate([part.tops.label for part in parts])
        return label[np.argsort(-size, kind="stable")[:_MOST_UNPLACED]]


@dataclass(frozen=True)
class RelevanceTally:
    """What some variants show of one prior."""

    variants: int  # that the top loci are compared with
    confirming: int  # those of them with a small current p
    top_loci: TopLoci

    @classmethod
    def of(
        cls, compared: Bools, size: Floats, confirms: Bools, agreement: Floats, coordinate: Ints | None
    ) -> "RelevanceTally":
        """Count a chunk. `compared` says which of the variants that the top loci are compared with confirm.

        The other arguments are for the `strong_rows`: the prior's |z|, whether the current p confirms, the
        product of both z or NaN, and the coordinate if there are positions.
        """
        label = _CONFIRMED * confirms + _SAME_SIGN * (agreement > 0) + _OTHER_SIGN * (agreement < 0)
        return cls(len(compared), int(np.count_nonzero(compared)), TopLoci.of(size, label, coordinate))


def relevance_of(tallies: Sequence[RelevanceTally]) -> Relevance | None:
    """Return the relevance from the tallies of consecutive chunks; None if there is nothing to compare."""
    label = TopLoci.labels([tally.top_loci for tally in tallies])[:TOP_LOCI]
    confirming = sum(tally.confirming for tally in tallies)
    if not (len(label) and confirming):
        return None
    chance = confirming / sum(tally.variants for tally in tallies)
    loci = len(label)
    confirmed, same, other = (int(np.count_nonzero(label & x)) for x in (_CONFIRMED, _SAME_SIGN, _OTHER_SIGN))
    # The interval of Clopper and Pearson.
    low = betaincinv(confirmed, loci - confirmed + 1, 0.025) if confirmed else 0.0
    high = betaincinv(confirmed + 1, loci - confirmed, 0.975) if confirmed < loci else 1.0
    return Relevance(
        loci=loci,
        confirmed=confirmed,
        expected=loci * chance,
        ratio=confirmed / loci / chance,
        low=float(low / chance),
        high=float(high / chance),
        p=float(bdtrc(confirmed - 1, loci, chance)),
        signed=same + other,
        same_sign=same,
        sign_p=min(1.0, 2 * float(bdtr(min(same, other), same + other, 0.5))),
    )
