"""Weighted Bonferroni, Holm, Benjamini-Hochberg and Benjamini-Yekutieli, on logarithms, out of core."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.special import digamma

from pvw_stream.inference.ordered import run_starts
from pvw_stream.inference.ranking import SortedRuns
from pvw_stream.runtime.chunks import Bools, Chunks, Floats, ordered_map

# log p_adjusted of a chunk, from its number and its log(p/w).
Adjuster = Callable[[int, Floats], Floats]

_ROUNDING = 1e-12


def at_most(log_values: Floats, level: float) -> Bools:
    """value ≤ level, such that the rounding of logarithms cannot turn "equal" into "greater"."""
    return log_values <= math.log(level) + _ROUNDING


def _log_sum(log_values: Floats) -> float:
    return float(np.logaddexp.reduce(log_values, initial=-np.inf))


def _step_down(runs: SortedRuns, log_rest: float, threads: int) -> None:
    """Holm: the running maximum of p/w times the weight not yet rejected. Amounts are log weights."""
    blocks = range(runs.seal())
    totals = list(ordered_map(lambda block: _log_sum(runs.read(block)["amount"]), blocks, threads))
    # Summed from the far end: the total less what is spent would cancel to noise.
    later = np.logaddexp.accumulate([log_rest, *totals[:0:-1]])[::-1]
    highest = -np.inf
    for block, (records, order) in enumerate(ordered_map(runs.sorted, blocks, threads)):
        remaining = np.logaddexp.accumulate(np.append(later[block], records["amount"][::-1]))[:0:-1]
        adjusted = np.maximum.accumulate(np.append(highest, records["key"] + remaining))
        highest = adjusted[-1]
        runs.replace(block, records, order, adjusted[1:])


def _step_up(runs: SortedRuns, ranked: int, log_scale: float, threads: int) -> None:
    """The running minimum, from the largest p/w down, of p/w · scale / rank. Amounts are counts."""
    blocks = range(runs.seal())[::-1]
    lowest = np.inf
    for block, (records, order) in zip(blocks, ordered_map(runs.sorted, blocks, threads), strict=True):
        ranked -= int(records["amount"].sum())
        raw = records["key"] + log_scale - np.log(ranked + np.cumsum(records["amount"]))
        adjusted = np.minimum.accumulate(np.append(lowest, raw[::-1]))
        lowest = adjusted[-1]
        runs.replace(block, records, order, adjusted[:0:-1])


def adjuster(
    procedure: str,
    tests: Chunks[tuple[Floats, Floats]],
    total: int,
    scratch: Path | None = None,
    ceiling: float = math.inf,
) -> Adjuster:
    """Prepare a procedure over chunks of (log(p/w), log w).

    Of the `total` tests, those not in the chunks count as p = 1 with weight 1. Tests with log(p/w) of
    `ceiling` or more are left unranked with an adjusted p of 1, which saves time when only decisions matter.
    """
    if procedure == "bonferroni":
        return lambda _, log_ratio: np.minimum(log_ratio + math.log(total), 0)
    holm = procedure == "holm"
    ceiling = ceiling if holm else min(ceiling, 0)

    def summarise(chunk: tuple[Floats, Floats]) -> tuple[Floats, Floats, int, int, float]:
        log_ratio, log_weight = chunk
        low = log_ratio < ceiling
        keys = log_ratio[low]
        order = np.argsort(keys)
        keys = keys[order]
        starts = run_starts(keys)
        if not holm:
            return keys[starts], np.diff(starts, append=len(keys)) * 1.0, len(low), len(keys), -np.inf
        amounts = np.logaddexp.reduceat(log_weight[low][order], starts)
        return keys[starts], amounts, len(low), len(keys), _log_sum(log_weight[~low])

    runs = SortedRuns(scratch, np.float64)
    absent, ranked, log_rest = total, 0, -np.inf
    for keys, amounts, size, kept, log_unranked in tests.map(summarise):
        runs.add(keys, amounts)
        absent, ranked, log_rest = absent - size, ranked + kept, np.logaddexp(log_rest, log_unranked)
    if holm:
        _step_down(runs, np.logaddexp(log_rest, math.log(absent) if absent else -np.inf), tests.threads)
    else:
        harmonic = digamma(total + 1) + np.euler_gamma if procedure == "by" else 1
        _step_up(runs, ranked, math.log(total * harmonic), tests.threads)

    def adjust(index: int, log_ratio: Floats) -> Floats:
        low = log_ratio < ceiling
        result = np.zeros(len(log_ratio))
        result[low] = np.minimum(
            runs.run(index)["amount"][np.unique(log_ratio[low], return_inverse=True)[1]], 0
        )
        return result

    return adjust
