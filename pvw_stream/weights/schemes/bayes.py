"""Bayes weights: the most powerful weights on average when each mean has a prior N(η, σ²)."""

import math
from dataclasses import replace

import numpy as np

from pvw_stream.runtime.chunks import Chunks, Floats
from pvw_stream.weights.base import Fit, Tests
from pvw_stream.weights.schemes import spjotvoll, unweighted
from pvw_stream.weights.solvers import bayes_general, rules
from pvw_stream.weights.solvers.bayes_curve import SmallLevel, log_breakpoints
from pvw_stream.weights.solvers.budget import Budget
from pvw_stream.weights.solvers.sketch import sketch
from pvw_stream.weights.solvers.sweeps import by_block


def fit(tests: Chunks[Tests], q: float, *, min_weight: float = 0.0, max_weight: float | None = None) -> Fit:
    budget = Budget.checked(q, min_weight, max_weight)

    def breakpoints(chunk: Tests) -> Floats:
        return np.exp(by_block(chunk, lambda block: log_breakpoints(block, budget)))

    bounded = min_weight > 0 or (max_weight is not None and max_weight < math.inf)
    return replace(_fit(tests, budget, bounded=bounded), breakpoints=breakpoints)


def _fit(tests: Chunks[Tests], budget: Budget, *, bounded: bool) -> Fit:
    if budget.is_rigid:
        return unweighted.fit(tests, budget.level)
    summary = sketch(tests)
    if not summary.uncertain:
        return spjotvoll.fit_sketched(tests, summary, budget)
    # A chord from the lower bound gains at most all the power, so no test jumps above λ = 1/(1 − q·l).
    above_jumps = -math.log1p(-budget.level * budget.lower)
    root = rules.solve(tests, summary, budget, lambda _, x: SmallLevel(x), above_jumps)
    if not root.short:
        return rules.fit_of(root, budget, budget.level)
    general = bayes_general.fit(tests, summary, budget, bounded=bounded)
    return replace(general, general=True, sweeps=general.sweeps + root.steps)
