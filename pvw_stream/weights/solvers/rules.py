"""Schemes in which one multiplier λ fixes every test's critical value, and the search for that λ."""

import math
from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from pvw_stream.runtime.chunks import Bools, Chunks, Floats, Ints
from pvw_stream.weights.base import Solution, Tests
from pvw_stream.weights.solvers.budget import Budget, log, log_blend
from pvw_stream.weights.solvers.search import TOLERANCE, Point, Root, find_root
from pvw_stream.weights.solvers.sketch import Sketch
from pvw_stream.weights.solvers.sweeps import blocks, by_block, column_sums, take

# Over many tests the gap is smooth in x, so a Newton step from a gap of _NEAR leaves about its square. No
# sweep is spent to confirm that.
_MANY_TESTS, _NEAR, _LEAST_SLOPE = 1_000_000, 1e-6, 0.01
SCREEN_MARGIN = 1e-5  # for rounding


class Rule(Protocol):
    """A scheme at one value of x = log λ."""

    def critical(self, tests: Tests) -> tuple[Floats, Floats]:
        """Return the critical values before clipping, and their derivatives in x."""

    def screen(self, tests: Tests, c_lower: float) -> Bools | None:
        """Return a cheap mask that holds every test whose critical value is above `c_lower`, or None."""


# Makes the rule for some tests at x.
RuleAt = Callable[[Chunks[Tests], float], Rule]


def _screened(tests: Tests, budget: Budget, rule: Rule) -> Ints | None:
    """Return the rows whose weight may be above the lower bound, or None for all."""
    mask = rule.screen(tests, budget.c_lower) if budget.lower and len(tests.value) else None
    return None if mask is None else np.flatnonzero(mask)


def evaluate(tests: Chunks[Tests], count: int, budget: Budget, rule: Rule, x: float) -> Point[Rule]:
    """Measure in one sweep how far the weights of `rule` are from the budget."""

    def surplus(chunk: Tests) -> tuple[float, float]:
        rows = _screened(chunk, budget, rule)
        parts = blocks(chunk if rows is None else take(chunk, rows))
        return column_sums(budget.surplus(*rule.critical(block), block.size) for block in parts)

    return Point(x, *budget.gap(*column_sums(tests.map(surplus)), count), rule)


def solve(
    tests: Chunks[Tests], summary: Sketch, budget: Budget, rule_at: RuleAt, lowest: float
) -> Root[Rule]:
    """Find x ≥ `lowest` on the sketch, and from there on the tests themselves."""

    def evaluate_on(source: Chunks[Tests], x: float) -> Point[Rule]:
        return evaluate(source, summary.count, budget, rule_at(source, x), x)

    on_sketch, on_tests = partial(evaluate_on, summary.cells), partial(evaluate_on, tests)

    start = find_root(on_sketch, [1.0], lowest=lowest)
    trials = [start.left.x, start.right.x]
    if summary.count < _MANY_TESTS:
        return find_root(on_tests, trials, lowest=lowest)
    near = find_root(on_tests, trials, lowest=lowest, tolerance=_NEAR)
    point = near.right
    if near.is_jump or near.short or abs(point.gap) <= TOLERANCE:
        return near
    too_flat = point.slope > -_LEAST_SLOPE
    x = point.x if too_flat else point.x - point.gap / point.slope
    if too_flat or x < lowest:
        return find_root(on_tests, [point.x], lowest=lowest)
    last = Point(x, 0.0, point.slope, rule_at(tests, x))
    return Root(last, last, near.steps)


def log_weights(tests: Tests, budget: Budget, rule: Rule) -> Floats:
    def of_block(block: Tests) -> Floats:
        return budget.log_weights(rule.critical(block)[0])

    rows = _screened(tests, budget, rule)
    if rows is None:
        return by_block(tests, of_block)
    logs = np.full(len(tests.value), log(budget.lower))
    logs[rows] = by_block(take(tests, rows), of_block)
    return logs


def fit_of(root: Root[Rule], budget: Budget, q: float) -> Solution:
    """Return the weights at `root`. Power is concave, so inside a jump a mixture of its sides is optimal."""

    def of_chunk(_: int, tests: Tests) -> Floats:
        right = log_weights(tests, budget, root.right.state)
        if not root.is_jump:
            return right
        return log_blend(log_weights(tests, budget, root.left.state), right, root.left_share)

    return Solution(of_chunk, q, root.right.x, root.steps)


def allocate(
    critical: Callable[[float], tuple[Floats, Floats]], sizes: Floats, budget: Budget, start: float
) -> tuple[Floats, float]:
    """Return log weights and x for a few units in memory, whose `critical` values can meet the budget."""
    count = float(sizes.sum())

    def point(x: float) -> Point[Floats]:
        c, rate = critical(x)
        return Point(x, *budget.gap(*budget.surplus(c, rate, sizes), count), c)

    root = find_root(point, [start], tolerance=1e-13)
    logs = budget.log_weights(root.right.state)
    if root.is_jump:
        logs = log_blend(budget.log_weights(root.left.state), logs, root.left_share)
    return logs, root.right.x


def mean_limit(c_lower: float, x: float) -> float:
    """Return the mean from which on no known mean has a marginal power above λ at `c_lower`."""
    return c_lower + math.sqrt(max(c_lower * c_lower - 2 * x, 0.0)) + SCREEN_MARGIN
