"""The two-sided p that a variant needed, on its own side, to be a hit."""

import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy.special import digamma

from pvw_stream.config.testing import ProcedureOptions
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Floats
from pvw_stream.steps.findings.hits import FoundHits, HitRows
from pvw_stream.weights.records import Tested

_ROUNDING = 1e-9  # of a p-value near 1


def _cut_off(options: ProcedureOptions, tests: int, hits: int, their_weight: float) -> float:
    """Return the p/w at which holm, bh or by stopped."""
    if options.procedure == "holm":
        return options.alpha / max(1.0, tests - their_weight)
    harmonic = float(digamma(tests + 1)) + np.euler_gamma if options.procedure == "by" else 1.0
    return options.alpha * max(1, hits) / (tests * harmonic)


@dataclass(frozen=True)
class CutOffs:
    """What the procedure came down to: a hit has p_test/w, or without weights p, of at most this."""

    weighted: float
    unweighted: float

    @classmethod
    def given(cls, weight_of_hits: float, tested: Tested, options: ProcedureOptions) -> "CutOffs":
        """Return the cut-offs. Only Holm's depends on the sum of the hits' weights."""
        if options.has_one_level:
            return cls(tested.weights.q, tested.q_unweighted)
        tests, hits = tested.weights.total_tests, tested.hits
        return cls(
            _cut_off(options, tests, hits.weighted, weight_of_hits),
            _cut_off(options, tests, hits.unweighted, hits.unweighted),
        )

    @classmethod
    def of(cls, found: FoundHits, tested: Tested, options: ProcedureOptions) -> "CutOffs":
        pieces = found.pieces() if options.procedure == "holm" else ()
        weights = (numbers(hits.variants["weight"])[hits.flag("significant") > 0] for hits in pieces)
        weight = math.fsum(value for some in weights for value in some)  # exact, whatever the pieces
        return cls.given(weight, tested, options)

    def with_weight(self, variants: pa.Table) -> Floats:
        """Return -log10 of the p that each variant needed, from its p, its weighted p and its weight.

        On one side, the p that is tested is a fixed multiple of the two-sided p. But where that side has
        next to no weight, as under --direction prior, the other side is tested: then the p needed is 0.
        """
        own, weighted = (numbers(variants[name]) for name in ("neg_log10_p", "neg_log10_p_weighted"))
        short_by = -math.log10(self.weighted) - weighted
        with np.errstate(divide="ignore", invalid="ignore"):
            p_test = 10 ** (np.log10(numbers(variants["weight"])) - weighted)
        by_other_side = (p_test >= 1 - 10**-own / 2 - _ROUNDING) & (own > math.log10(2))
        return np.where(by_other_side & (short_by > 0), np.inf, np.maximum(own + short_by, 0))

    def neg_log10_p_needed(self, hits: HitRows) -> tuple[Floats, Floats]:
        """Return what each variant needed with its weight, and without."""
        return self.with_weight(hits.variants), np.full(len(hits.row), -math.log10(self.unweighted))
