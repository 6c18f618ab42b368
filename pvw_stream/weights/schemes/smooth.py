"""Smooth weights: the most powerful weights over genomic bins whose total variation is bounded."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from pvw_stream.errors import OptionError, PvwError
from pvw_stream.runtime.chunks import Chunks, Floats, Ints
from pvw_stream.weights.base import Fit, Tests
from pvw_stream.weights.solvers.barrier import ACCEPT, AIM, Programme, maximise
from pvw_stream.weights.solvers.budget import SQRT_2PI, Budget
from pvw_stream.weights.solvers.strata import Tangents, Units, fold_of
from pvw_stream.weights.solvers.sweeps import sweep

MAX_BINS = 40_000
TOO_MANY_BINS = f"smooth weights take at most {MAX_BINS:,} bins with variants; choose a larger --bin-size"

_MAX_CODES = 1_000_000
_MAX_SWEEPS = 50


def fit(
    tests: Chunks[Tests],
    q: float,
    *,
    min_weight: float = 0.0,
    max_weight: float | None = None,
    total_variation: float = 0.01,
) -> Fit:
    """The steps between neighbouring bins of a chromosome sum to at most `total_variation` times the bins."""
    budget = Budget.checked(q, min_weight, max_weight)
    if not 0 <= total_variation < math.inf:
        raise OptionError(f"total_variation (--total-variation) must be 0 or more, not {total_variation}")
    units = Units.count(tests, _MAX_CODES, TOO_MANY_BINS)
    if len(units.sizes) > MAX_BINS:
        raise OptionError(TOO_MANY_BINS)
    links = _links(tests, units)
    weights, gap, sweeps = np.ones(len(units.sizes)), 0.0, 0
    if not budget.is_rigid:
        programme = _programme(units.sizes, links, budget, total_variation * len(weights))
        weights, gap, sweeps = _solve(tests, units, budget, programme)
    details = {
        "duality_gap": gap,
        "bins": len(weights),
        "variation_used": float(np.abs(weights[links + 1] - weights[links]).sum() / len(weights)),
    }
    return replace(units.fit(np.log(weights), q), sweeps=sweeps, details=details)


def _links(tests: Chunks[Tests], units: Units) -> Ints:
    """The bins that have a next bin on the same chromosome."""
    least, most = np.full(len(units.sizes), np.iinfo(np.int64).max), np.full(len(units.sizes), -1)
    for unit, chromosome in sweep(tests, lambda block: (units.of(block), fold_of(block).astype(np.int64))):
        np.minimum.at(least, unit, chromosome)
        np.maximum.at(most, unit, chromosome)
    if (least != most).any():
        raise OptionError("a bin lies on two chromosomes; number the bins across the whole genome")
    return np.flatnonzero(least[1:] == least[:-1])


def _programme(sizes: Floats, links: Ints, budget: Budget, allowance: float) -> Programme:
    """Variables: each weight less the lower bound; each step's rise and fall; the unspent allowance."""
    bins, steps, spare = len(sizes), len(links), 1 - budget.lower
    share = sizes / sizes.sum()
    top = np.full(bins, budget.upper - budget.lower)
    reach, start = np.minimum(top, spare / share), np.full(bins, spare)
    identity = sparse.eye_array(bins, format="csr")
    difference = identity[links + 1] - identity[links]
    mean = sparse.csr_array(share[None, :])
    if not steps or allowance < 1e-9:
        matrix = sparse.vstack([mean, difference], format="csr")
        return Programme(matrix, np.r_[spare, np.zeros(steps)], top, reach, start, bins)

    allowance = min(allowance, 2 * float(reach.sum()))  # more could not be spent
    each, total = sparse.eye_array(steps), sparse.csr_array(np.ones((1, steps)))
    matrix = sparse.block_array(
        [
            [mean, None, None, None],
            [difference, -each, each, None],
            [None, total, total, sparse.eye_array(1)],
        ],
        format="csr",
    )
    step = min(spare, allowance / (4 * steps))
    return Programme(
        matrix,
        np.r_[spare, np.zeros(steps), allowance],
        np.r_[top, np.full(2 * steps + 1, np.inf)],
        np.r_[reach, np.full(2 * steps + 1, allowance)],
        np.r_[start, np.full(2 * steps, step), allowance - 2 * steps * step],
        bins,
    )


def _solve(
    tests: Chunks[Tests], units: Units, budget: Budget, programme: Programme
) -> tuple[Floats, float, int]:
    """Weights, their duality gap in expected discoveries, and the sweeps taken.

    Each round solves the problem on the bins' tangents, and the next sweep shows its true gap.
    """
    bins, share = programme.units, units.sizes / units.sizes.sum()

    def critical(v: Floats) -> Floats:
        c: Floats = ndtri(np.minimum(budget.level * (budget.lower + v), 1 - 1e-16))
        return c

    tangents = Tangents.measure(tests, units, critical(programme.start[:bins]))
    shift = float(tangents.height.max())

    def derivatives(lines: Tangents, v: Floats) -> tuple[Floats, Floats]:
        c = critical(v)
        gradient = share * np.exp(lines.height - shift - lines.fall * (c - lines.at))
        return gradient, gradient * lines.fall * (budget.level * SQRT_2PI * np.exp(c * c / 2))

    best, least, relative, idle, sweeps = programme.start, math.inf, 1.0, 0, 1
    while relative > 10 * AIM and sweeps < _MAX_SWEEPS and (idle < 2 or relative > ACCEPT):
        with np.errstate(over="ignore"):
            solution = maximise(programme, partial(derivatives, tangents), max(AIM, 1e-4 * relative**2))
            tangents, sweeps = Tangents.measure(tests, units, critical(solution.v[:bins])), sweeps + 1
            gap = programme.gap(solution.v, solution.y, share * np.exp(tangents.height - shift))
        idle += 1
        if gap < least:
            best, least, relative, idle = solution.v, gap, min(1.0, gap / solution.scale), 0
    if relative > ACCEPT:
        raise PvwError("the smooth weights did not converge; try another --total-variation or --bin-size")
    weights = np.minimum(budget.lower + best[:bins], budget.upper)
    return weights, least * math.exp(shift) * budget.level * float(units.sizes.sum()), sweeps
