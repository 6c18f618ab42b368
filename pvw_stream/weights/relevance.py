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
_CONFIRMED, _SAME_SIGN, _OTHER_SIGN = 1, 2, 4  # the bits of a top's label


def is_confirming(log_p: Floats) -> Bools:
    return log_p < math.log(CONFIRMING_P)


def strong_rows(prior_z: Floats) -> Ints:
    """Return the rows that could lead a top locus."""
    return np.flatnonzero(np.abs(prior_z) > _TOP_Z)


@dataclass(frozen=True)
class RelevanceTally:
    """What some variants show of one prior."""

    variants: int  # that the top loci are compared with
    confirming: int  # those of them with a small current p
    tops: Tops

    @classmethod
    def of(
        cls, compared: Bools, size: Floats, confirms: Bools, agreement: Floats, coordinate: Ints | None
    ) -> "RelevanceTally":
        """Count a chunk. `compared` says which of the variants that the top loci are compared with confirm.

        The other arguments are for the `strong_rows`: the prior's |z|, whether the current p confirms, and
        the product of both z or NaN. Without a `coordinate` each variant is a locus of its own.
        """
        label = _CONFIRMED * confirms + _SAME_SIGN * (agreement > 0) + _OTHER_SIGN * (agreement < 0)
        if coordinate is None:
            rows = _strongest(size)
            tops = Tops(np.full(len(rows), -1), size[rows], rows, label[rows])
        else:
            rows = np.flatnonzero(coordinates.position_of(coordinate) > 0)
            tops = Tops.of(coordinate[rows], size[rows], rows, label[rows], _TILE_BITS)
        return cls(len(compared), int(np.count_nonzero(compared)), tops)


def _strongest(size: Floats) -> Ints:
    """Return the places of the TOP_LOCI largest sizes. The first wins a tie."""
    return np.argsort(-size, kind="stable")[:TOP_LOCI]


def relevance_of(tallies: Sequence[RelevanceTally], *, has_positions: bool) -> Relevance | None:
    """Return the relevance from the tallies of consecutive chunks; None if there is nothing to compare."""
    parts = [tally.tops for tally in tallies]
    size, label = (np.concatenate([getattr(part, name) for part in parts]) for name in ("strength", "label"))
    if has_positions:
        tops = Tops.joined(parts)
        size, label = tops.strength[tops.is_lead()], tops.label[tops.is_lead()]
    label = label[_strongest(size)]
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
