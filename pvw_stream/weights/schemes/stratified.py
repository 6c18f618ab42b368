"""Stratified weights: the most powerful weights that are equal within each stratum."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri, ndtri_exp

from pvw_stream.errors import PvwError
from pvw_stream.runtime.chunks import Chunks
from pvw_stream.weights.base import Fit, Tests
from pvw_stream.weights.solvers import rules
from pvw_stream.weights.solvers.budget import Budget
from pvw_stream.weights.solvers.strata import Tangents, Units

_MAX_SWEEPS = 200


def fit(tests: Chunks[Tests], q: float, *, min_weight: float = 0.0, max_weight: float | None = None) -> Fit:
    budget = Budget.checked(q, min_weight, max_weight)
    units = Units.count(tests)
    if budget.is_rigid:
        return units.fit(np.zeros(len(units.sizes)), q)
    lines, x = Tangents.measure(tests, units, np.full(len(units.sizes), ndtri(q))), 0.0
    for sweeps in range(2, _MAX_SWEEPS):
        logs, x = rules.allocate(lines.critical, units.sizes, budget, x)
        # A tangent taken much further out would have no digits left where the weight is not 0.
        c = np.clip(ndtri_exp(np.minimum(logs + np.log(q), 0.0)), -1e5, 9.0)
        foreseen = lines.height - lines.fall * (c - lines.at)
        lines = Tangents.measure(tests, units, c)
        # The weights are optimal once the lines that gave them are right at those weights.
        if (np.abs(lines.height - foreseen) <= 1e-12 * (1 + np.abs(foreseen) + np.abs(lines.fall * c))).all():
            return replace(units.fit(logs, q), log_lambda=x, sweeps=sweeps)
    raise PvwError("the stratified weights did not converge; look for absurd values in the prior")
