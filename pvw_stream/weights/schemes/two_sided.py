"""Spjøtvoll weights for two-sided tests, which depend on the size of each mean only."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pvw_stream.runtime.chunks import Bools, Chunks, Floats
from pvw_stream.weights.base import Solution, Tests
from pvw_stream.weights.options import WeightOptions
from pvw_stream.weights.per_variant import fit_two_sided, negative_means
from pvw_stream.weights.records import Tested
from pvw_stream.weights.references import PRINCESSP, SPJOTVOLL
from pvw_stream.weights.scheme import BOUNDS, FALLS_AGAIN, Scheme, Variants, Weigher
from pvw_stream.weights.schemes import unweighted
from pvw_stream.weights.solvers import rules
from pvw_stream.weights.solvers.budget import Budget
from pvw_stream.weights.solvers.sketch import sketch


@dataclass(frozen=True)
class TwoSided(Scheme):
    shared_options = (*BOUNDS, "overlap")
    references = SPJOTVOLL | PRINCESSP
    figure_note = FALLS_AGAIN

    def fit(self, variants: Variants, q: float, options: WeightOptions) -> Weigher:
        bounded = partial(fit, q=q, min_weight=options.min_weight, max_weight=options.max_weight)
        return fit_two_sided(variants, partial(negative_means, variants), bounded)

    def describe(self, options: WeightOptions, tested: Tested) -> list[str]:
        return [
            "We used Spjøtvoll weights for two-sided tests (Spjøtvoll 1972; Dobriban 2018), which take the "
            "prior's effects as exact."
        ]


def fit(
    tests: Chunks[Tests], q: float, *, min_weight: float = 0.0, max_weight: float | None = None
) -> Solution:
    budget = replace(Budget.checked(q, min_weight, max_weight), level=q / 2)
    if budget.is_rigid:
        return unweighted.fit(tests, q)
    summary = sketch(tests)
    all_at_upper = -summary.smallest * summary.smallest - 1
    return rules.fit_of(
        rules.solve(tests, summary, budget, lambda _, x: _TwoSidedRule(x), all_at_upper), budget, q
    )


@dataclass(frozen=True)
class _TwoSidedRule:
    x: float

    def critical(self, tests: Tests) -> tuple[Floats, Floats]:
        m = np.abs(tests.value)
        with np.errstate(all="ignore"):
            y = np.maximum(self.x + m * m / 2, 0.0)
            root = np.sqrt(-np.expm1(-2 * y))
            # arccosh(exp(y)) = y + log1p(root), with no overflow.
            return np.where(y > 0, -(y + np.log1p(root)) / m, 0.0), -1 / (m * root)

    def screen(self, tests: Tests, c_lower: float) -> Bools:
        # cosh(m·c) ≤ exp(m·|c|), so the one-sided limit holds here too.
        return np.abs(tests.value) > -rules.mean_limit(c_lower, self.x)
