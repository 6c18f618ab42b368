"""Bayes weights at any level, where the total weight jumps at the tests' breakpoints.

Where the budget falls inside such a jump, tests with the same k take the upper bound in their order.

- Without bounds, the nearest total is rescaled to average 1. The weights are then optimal for a level q*
  within 1/(2J) of q. The paper's algorithm 2 omits a division by J in q*.
- With bounds, which rescaling would break, one test stops part of the way up and q* = q. The loss against the
  optimum is less than that one test's power.
"""

import math

import numpy as np

from pvw_stream.inference.logarithms import log_sum
from pvw_stream.runtime.chunks import Chunks, Floats
from pvw_stream.weights.base import Solution, Tests
from pvw_stream.weights.solvers import rules
from pvw_stream.weights.solvers.bayes_curve import (
    AnyLevel,
    can_jump,
    local_maximum,
    log_breakpoints,
    variance_of,
)
from pvw_stream.weights.solvers.budget import Budget, log_blend
from pvw_stream.weights.solvers.rules import Rule
from pvw_stream.weights.solvers.search import Point, Root, find_root, from_ordinal, ordinal
from pvw_stream.weights.solvers.sketch import Sketch
from pvw_stream.weights.solvers.sweeps import sweep, take

_BINS = 4096
# Values of log k this many doubles apart (1e-11 of their size) count as tied.
_TIED = 1 << 16


def fit(tests: Chunks[Tests], summary: Sketch, budget: Budget, *, bounded: bool) -> Solution:
    start = _Search(summary.cells, summary.count, budget).run([0.0])
    search = _Search(tests, summary.count, budget)
    root = search.run([start.left.x, start.right.x])
    sweeps = root.steps + search.histograms
    if not root.is_jump:
        return Solution(
            rules.fit_of(root, budget, budget.level).log_weights, budget.level, root.right.x, sweeps
        )

    split = _Split(tests, summary.count, budget, root)
    if not bounded:
        totals = tests.map_indexed(lambda index, chunk: log_sum(split.whole(index, chunk)))
        log_mean = log_sum(np.fromiter(totals, float)) - math.log(summary.count)
        if log_mean > -1e6:  # or else there is no weight to rescale
            q_star = budget.level * math.exp(log_mean)
            return Solution(
                lambda i, chunk: split.whole(i, chunk) - log_mean, q_star, root.right.x, sweeps + 2
            )
    # Rescaling would break the bounds, so one tied test stops part of the way up.
    return Solution(split.exact, budget.level, root.right.x, sweeps + 1)


class _Search:
    """The shared search, helped by histograms of the breakpoints that lie inside its bracket."""

    def __init__(self, tests: Chunks[Tests], count: int, budget: Budget) -> None:
        self.tests, self.count, self.budget = tests, count, budget
        self.histograms = 0

    def run(self, trials: list[float]) -> Root[Rule]:
        def evaluate(x: float) -> Point[Rule]:
            return rules.evaluate(self.tests, self.count, self.budget, AnyLevel(x, self.budget), x)

        return find_root(evaluate, trials, width=_TIED, propose=self._propose)

    def _propose(self, left: Point[Rule], right: Point[Rule]) -> list[float]:
        """Propose trials on either side of the breakpoints in the bin where the total crosses the budget."""
        self.histograms += 1
        first, last = int(ordinal(left.x)), int(ordinal(right.x))
        edges = from_ordinal([first + (last - first) * step // _BINS for step in range(_BINS + 1)])
        drop, least, most = np.zeros(_BINS), np.full(_BINS, np.inf), np.full(_BINS, -np.inf)
        for log_k, jump in sweep(self.tests, lambda block: self._jumps(block, left, right)):
            bins = np.searchsorted(edges[1:-1], log_k, side="right")
            np.add.at(drop, bins, jump / (self.count * (1 - self.budget.lower)))
            np.minimum.at(least, bins, log_k)
            np.maximum.at(most, bins, log_k)
        if not drop.any():
            return []
        smooth = max(math.exp(left.gap) - math.exp(right.gap) - drop.sum(), 0.0)
        fallen = np.cumsum(drop) + smooth * ((edges[1:] - left.x) / (right.x - left.x))
        crossing = min(int(np.searchsorted(fallen, math.expm1(left.gap))), _BINS - 1)
        if not drop[crossing]:
            return [float(edges[crossing]), float(edges[crossing + 1])]
        sides = ordinal([least[crossing], most[crossing]]) + np.array([-_TIED, _TIED]) // 3
        return [float(x) for x in from_ordinal(sides)]

    def _jumps(self, tests: Tests, left: Point[Rule], right: Point[Rule]) -> tuple[Floats, Floats]:
        """Return log k and the weight lost there, for tests that leave the upper bound inside the bracket."""
        budget = self.budget
        tests = take(tests, np.flatnonzero(left.state.critical(tests)[0] == np.inf))
        leaves = right.state.critical(tests)[0] < budget.c_upper
        tests = take(tests, np.flatnonzero(leaves & can_jump(tests.value, variance_of(tests), budget)))
        log_k = np.clip(log_breakpoints(tests, budget), left.x, right.x)
        jump = budget.upper - budget.weights(local_maximum(tests.value, variance_of(tests), log_k)[0])
        return log_k, jump if tests.size is None else jump * tests.size


class _Split:
    """Settles a tie at the root: tied tests take the upper bound, in order, until the budget is spent."""

    def __init__(self, tests: Chunks[Tests], count: int, budget: Budget, root: Root[Rule]) -> None:
        self.budget, self.root = budget, root
        jumps = np.fromiter(tests.map(lambda chunk: self._sides(chunk)[2].sum()), float)
        unspent = -math.expm1(root.right.gap) * count * (1 - budget.lower)
        self.unspent_before = unspent - np.concatenate([[0.0], np.cumsum(jumps)])

    def exact(self, index: int, tests: Tests) -> Floats:
        """Return log weights that meet the budget, with one test between the two sides."""
        high, low, jump = self._sides(tests)
        return log_blend(high, low, self._shares(index, jump))

    def whole(self, index: int, tests: Tests) -> Floats:
        """Return the log weights of `exact`, but with the test in between moved to its nearer side."""
        high, low, jump = self._sides(tests)
        return np.where(self._shares(index, jump) > 0.5, high, low)

    def _sides(self, tests: Tests) -> tuple[Floats, Floats, Floats]:
        high = rules.log_weights(tests, self.budget, self.root.left.state)
        low = rules.log_weights(tests, self.budget, self.root.right.state)
        return high, low, np.maximum(np.exp(high) - np.exp(low), 0.0)

    def _shares(self, index: int, jump: Floats) -> Floats:
        unspent = self.unspent_before[index] - np.concatenate([[0.0], np.cumsum(jump)])[:-1]
        shares: Floats = np.divide(np.clip(unspent, 0, jump), jump, out=np.zeros(len(jump)), where=jump > 0)
        return shares
