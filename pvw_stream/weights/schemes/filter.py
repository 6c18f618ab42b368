"""Filtering: equal weights for the tests with a small prior p, and none for the rest."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from pvw_stream.errors import OptionError
from pvw_stream.inference.normal import log_p_of_size
from pvw_stream.option_fields import PROBABILITY, option
from pvw_stream.quantities import counted
from pvw_stream.runtime.chunks import Chunks
from pvw_stream.weights.base import Solution, Tests
from pvw_stream.weights.options import WeightOptions
from pvw_stream.weights.per_variant import Chosen, fit_two_sided, known
from pvw_stream.weights.records import Tested
from pvw_stream.weights.scheme import Scheme, Variants, Weigher
from pvw_stream.weights.solvers.budget import check_level
from pvw_stream.weights.solvers.selection import find_cut
from pvw_stream.weights.solvers.sweeps import column_sums, require_tests, sweep


@dataclass(frozen=True)
class Filter(Scheme):
    cutoff: float = option("P", PROBABILITY, "Keep variants whose prior p is below this.", 1e-4)

    shared_options = ("overlap",)
    needs_sample_sizes = False
    compared = (("cutoff", 1e-2), ("cutoff", 1e-4), ("cutoff", 1e-6))

    def fit(self, variants: Variants, q: float, options: WeightOptions) -> Weigher:
        def prior_log_p(index: int) -> Chosen:
            size = np.abs(variants.prior_z(index))
            # The margin outweighs rounding on the way through z, so a p at the cut-off is not below it.
            return known(np.minimum(0, log_p_of_size(size) + 1e-10))

        return fit_two_sided(variants, prior_log_p, partial(fit, q=q, cutoff=self.cutoff))

    def describe(self, options: WeightOptions, tested: Tested) -> list[str]:
        kept = counted(int(tested.weights.details["kept"]), "variant")
        return [
            f"We used a filter, with equal weights for variants with a prior p below {self.cutoff:g} and "
            "weight 0 for the others that have a prior.",
            f"It kept {kept}; the cut-off is relaxed where too few pass to use the whole error budget.",
        ]


def fit(tests: Chunks[Tests], q: float, *, cutoff: float = 1e-4) -> Solution:
    check_level(q)
    if not 0 < cutoff <= 1:
        raise OptionError(f"cutoff (--cutoff) is a p-value, above 0 and at most 1, not {cutoff}")

    def tally(limit: float) -> tuple[float, float]:
        return column_sums(
            sweep(tests, lambda block: (len(block.value), np.sum(block.value <= limit).item()))
        )

    # A p equal to the cut-off is not below it, however its logarithm was rounded.
    limit, sweeps = math.log(cutoff) * (1 + 1e-15) - 1e-300, 1
    count, kept = tally(limit)
    require_tests(count)
    least = math.ceil(count * q * (1 - 1e-15))
    if kept < least:
        limit = -find_cut(tests, lambda chunk: (-chunk.value, np.ones(len(chunk.value))), least).key
        kept, sweeps = tally(limit)[1], 6
    log_weight = math.log(count / kept)
    return Solution(
        lambda _, chunk: np.where(chunk.value <= limit, log_weight, -np.inf),
        q,
        sweeps=sweeps,
        details={"kept": int(kept)},
    )
