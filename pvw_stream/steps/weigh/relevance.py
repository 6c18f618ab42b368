"""Measure each prior's relevance while pass 2 goes by. It shapes no weight."""

import numpy as np

from pvw_stream.quantities import LN_10
from pvw_stream.runtime.chunks import Bools
from pvw_stream.steps.weigh.variants import StoredVariants
from pvw_stream.store.chunk import Chunk
from pvw_stream.weights.adaptive.relevance import RelevanceTally, is_confirming, relevance_of, strong_rows
from pvw_stream.weights.records import Relevance


class Relevances:
    """The `Collector` of every prior's relevance."""

    def __init__(self, variants: StoredVariants) -> None:
        self._variants = variants
        self._tallies: list[list[RelevanceTally]] = [[] for _ in variants.prior_names]

    def part(self, chunk: Chunk) -> list[RelevanceTally]:
        confirms = is_confirming(chunk.column("joined", "neg_log10_p") * -LN_10)
        return [self._tally(chunk, number, confirms) for number in range(len(self._tallies))]

    def _tally(self, chunk: Chunk, number: int, confirms: Bools) -> RelevanceTally:
        variants = self._variants
        prior = chunk.prior(number, overlap=variants.overlaps[number], keep_zeros=True)
        prior_z = prior.z
        rows = strong_rows(prior_z)
        agreement = np.full(len(rows), np.nan)
        if variants.directed[number] and len(rows):
            agreement = prior_z[rows] * chunk.column("joined", "z")[rows]
            agreement[prior.unsigned[rows]] = np.nan
        # A prior that is cut to its top hits has no other variants to compare them with.
        compared = confirms if variants.is_cut[number] else confirms[~np.isnan(prior_z)]
        coordinate = chunk.coordinates()[rows] if variants.has_positions else None
        return RelevanceTally.of(compared, np.abs(prior_z[rows]), confirms[rows], agreement, coordinate)

    def add(self, part: list[RelevanceTally]) -> None:
        for tallies, tally in zip(self._tallies, part, strict=True):
            tallies.append(tally)

    def found(self) -> tuple[Relevance | None, ...]:
        return tuple(map(relevance_of, self._tallies))
