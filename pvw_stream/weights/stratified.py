"""Stratified weights: the most powerful weights that are equal within each stratum."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri, ndtri_exp

from pvw_stream.chunks import Chunks
from pvw_stream.errors import PvwError
from pvw_stream.weights import rules
from pvw_stream.weights.base import Fit, Tests
from pvw_stream.weights.budget import Budget
from pvw_stream.weights.units import Tangents, Units

_MAX_SWEEPS = 200


def fit(tests: Chunks[Tests], q: float, *, min_weight: float = 0.0, max_weight: float | None = None) -> Fit:
    budget = Budget.checked(q, min_weight, max_weight)
    units = Units.count(tests)
    if budget.is_rigid:
        return units.fit(np.zeros(len(units.sizes)), q)
    c, x = np.full(len(units.sizes), ndtri(q)), 0.0
    for sweeps in range(1, _MAX_SWEEPS):
        tangents = Tangents.measure(tests, units, c)
        logs, x = rules.allocate(tangents.critical, units.sizes, budget, x)
        c = np.clip(ndtri_exp(np.minimum(logs + np.log(q), 0.0)), -1e50, 9.0)
        # The lines are wrong by the square of the move. Where they are flat, a move changes nothing.
        move = np.abs(c - tangents.at)
        settled = (move <= 1e-7 * (1 + np.abs(c))) | (move * tangents.fall <= 1e-12 * (1 + abs(x)))
        if settled.all():
            return replace(units.fit(logs, q), log_lambda=x, sweeps=sweeps)
    raise PvwError("the stratified weights did not converge; look for absurd values in the prior")
