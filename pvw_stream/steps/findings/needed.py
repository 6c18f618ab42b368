"""The two-sided p that each hit needed, on its own side, to be one."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma

from pvw_stream.config.testing import ProcedureOptions
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Floats
from pvw_stream.steps.findings.hits import FoundHits, HitRows
from pvw_stream.weights.records import Tested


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
    def of(cls, found: FoundHits, tested: Tested, options: ProcedureOptions) -> "CutOffs":
        if options.has_one_level:
            return cls(tested.weights.q, tested.q_unweighted)
        weights = (numbers(hits.variants["weight"])[hits.flag("significant") > 0] for hits in found.pieces())
        weight = math.fsum(value for some in weights for value in some)  # exact, whatever the pieces
        tests, hits = tested.weights.total_tests, tested.hits
        return cls(
            _cut_off(options, tests, hits.weighted, weight),
            _cut_off(options, tests, hits.unweighted, hits.unweighted),
        )

    def neg_log10_p_needed(self, hits: HitRows) -> tuple[Floats, Floats]:
        """Return what each variant needed with its weight, and without."""
        own, weighted = (numbers(hits.variants[name]) for name in ("neg_log10_p", "neg_log10_p_weighted"))
        with_weight = np.maximum(own - weighted - math.log10(self.weighted), 0)
        return with_weight, np.full(len(own), -math.log10(self.unweighted))
