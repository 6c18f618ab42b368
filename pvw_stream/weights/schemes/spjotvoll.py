"""Spjøtvoll weights: the most powerful weights for one-sided tests whose means are known."""

from dataclasses import dataclass

import numpy as np

from pvw_stream.runtime.chunks import Bools, Chunks, Floats
from pvw_stream.weights.base import Solution, Tests
from pvw_stream.weights.options import WeightOptions
from pvw_stream.weights.per_variant import DirectedTests
from pvw_stream.weights.records import Tested
from pvw_stream.weights.references import SPJOTVOLL
from pvw_stream.weights.scheme import BOUNDS, FALLS_AGAIN, Scheme, Variants, Weigher
from pvw_stream.weights.schemes import unweighted
from pvw_stream.weights.solvers import rules
from pvw_stream.weights.solvers.budget import Budget, log
from pvw_stream.weights.solvers.sketch import Sketch, sketch


@dataclass(frozen=True)
class Spjotvoll(Scheme):
    shared_options = (*BOUNDS, "direction", "overlap")
    compared = ((None, None),)
    references = SPJOTVOLL
    figure_note = FALLS_AGAIN

    def fit(self, variants: Variants, q: float, options: WeightOptions) -> Weigher:
        tests = DirectedTests(variants, options.direction)
        return tests.fitted(
            fit(tests.chunks, q / tests.sides, min_weight=options.min_weight, max_weight=options.max_weight)
        )

    def describe(self, options: WeightOptions, tested: Tested) -> list[str]:
        return [
            "We used Spjøtvoll weights (Spjøtvoll 1972; Roeder and Wasserman 2009), which maximise the "
            "expected number of discoveries if the prior's effects are exact."
        ]


def fit(
    tests: Chunks[Tests], q: float, *, min_weight: float = 0.0, max_weight: float | None = None
) -> Solution:
    budget = Budget.checked(q, min_weight, max_weight)
    if budget.is_rigid:
        return unweighted.fit(tests, q)
    return fit_sketched(tests, sketch(tests), budget)


def fit_sketched(tests: Chunks[Tests], summary: Sketch, budget: Budget) -> Solution:
    if is_saturated(summary.negative, summary.count, budget):
        return two_levels(summary, budget)
    strongest = -summary.smallest
    all_at_upper = -strongest * (strongest / 2 + 40)
    root = rules.solve(tests, summary, budget, lambda _, x: _SpjotvollRule(x), all_at_upper)
    return rules.fit_of(root, budget, budget.level)


def is_saturated(negative: float, count: float, budget: Budget) -> bool:
    """Return whether the tests with negative means stay within the budget even at the upper bound."""
    return negative * (budget.upper - budget.lower) <= count * (1 - budget.lower) * (1 + 1e-12)


def two_levels(summary: Sketch, budget: Budget) -> Solution:
    """Give negative means one weight, as high as it can be. The other tests share whatever is left."""
    count, negative = summary.count, summary.negative
    high, low = budget.upper, budget.lower
    if negative < count and is_saturated(negative, count, budget):
        low = max(low, (count - negative * high) / (count - negative))
    else:
        high = (count - (count - negative) * low) / negative
    return Solution(lambda _, chunk: np.where(chunk.value < 0, log(high), log(low)), budget.level)


def critical(mean: Floats, x: float) -> tuple[Floats, Floats]:
    with np.errstate(all="ignore"):
        return np.where(mean < 0, mean / 2 + x / mean, -np.inf), 1 / mean


@dataclass(frozen=True)
class _SpjotvollRule:
    x: float

    def critical(self, tests: Tests) -> tuple[Floats, Floats]:
        return critical(tests.value, self.x)

    def screen(self, tests: Tests, c_lower: float) -> Bools:
        return tests.value < rules.mean_limit(c_lower, self.x)
