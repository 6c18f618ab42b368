"""Exponential weights, w ∝ exp(β·|η|), with what exceeds the cap passed down the ranking."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from pvw_stream.errors import OptionError
from pvw_stream.option_fields import NOT_NEGATIVE, option
from pvw_stream.runtime.chunks import Chunks, Floats
from pvw_stream.weights.base import Solution, Tests
from pvw_stream.weights.options import WeightOptions
from pvw_stream.weights.per_variant import fit_two_sided, negative_means
from pvw_stream.weights.records import Tested
from pvw_stream.weights.scheme import Scheme, Variants, Weigher
from pvw_stream.weights.schemes import unweighted
from pvw_stream.weights.solvers.budget import Budget, log_blend
from pvw_stream.weights.solvers.selection import find_cut
from pvw_stream.weights.solvers.sweeps import log_mean, sweep

MAX_BETA = 1e6


@dataclass(frozen=True)
class Exponential(Scheme):
    beta: float = option("X", NOT_NEGATIVE, "The tilt.", 2.0)

    shared_options = ("max_weight", "overlap")
    compared = (("beta", 1.0), ("beta", 2.0), ("beta", 4.0))
    references: ClassVar[Mapping[str, str]] = {
        "Roeder et al. 2006": (
            "Roeder K, Bacanu S-A, Wasserman L, Devlin B (2006). Using linkage genome scans to "
            "improve power of association in genome scans. Am J Hum Genet 78:243–252."
        ),
    }

    def fit(self, variants: Variants, q: float, options: WeightOptions) -> Weigher:
        tilted = partial(fit, q=q, beta=self.beta, max_weight=options.max_weight)
        return fit_two_sided(variants, partial(negative_means, variants), tilted)

    def describe(self, options: WeightOptions, tested: Tested) -> list[str]:
        return [f"We used exponential weights (Roeder et al. 2006) with tilt β = {self.beta:g}."]


def fit(tests: Chunks[Tests], q: float, *, beta: float = 2.0, max_weight: float | None = None) -> Solution:
    budget = Budget.checked(q, 0.0, max_weight)
    if not 0 <= beta <= MAX_BETA:
        raise OptionError(f"beta (--beta) must be from 0 to {MAX_BETA:,.0f}, not {beta}")
    if budget.is_rigid:
        return unweighted.fit(tests, q)
    top, mean = log_mean(tests, lambda block: beta * np.abs(block.value))
    log_cap = math.log(budget.upper)

    def uncapped(chunk: Tests) -> Floats:
        return (beta * np.abs(chunk.value) - top) - mean

    def over(chunk: Tests) -> Floats:
        return np.exp(uncapped(chunk)) - budget.upper

    excess = sum(sweep(tests, lambda block: np.maximum(over(block), 0).sum())) if -mean > log_cap else 0
    if not excess:
        return Solution(lambda _, chunk: np.minimum(uncapped(chunk), log_cap), q, sweeps=1)
    cut = find_cut(tests, lambda chunk: (np.abs(chunk.value), np.maximum(-over(chunk), 0)), float(excess))

    def capped(_: int, chunk: Tests) -> Floats:
        size = np.abs(chunk.value)
        logs = np.where(size > cut.key, log_cap, np.minimum(uncapped(chunk), log_cap))
        tied = size == cut.key
        logs[tied] = log_blend(np.full_like(logs[tied], log_cap), logs[tied], cut.share)
        return logs

    return Solution(capped, q, sweeps=6)
