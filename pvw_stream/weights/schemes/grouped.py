"""Grouped weights (Roeder, Devlin and Wasserman): a group's weight comes from its own statistics.

A group has no signal, and π and ξ are reported as 0, unless π > 1/size and, for `chi2`, the mean χ² is above
1 and ξ² > 0. The reported π and ξ come from all of a group's data, and its reported weight is the mean of
those applied.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from pvw_stream.errors import OptionError
from pvw_stream.inference.normal import size_from_log_p
from pvw_stream.option_fields import option, switch
from pvw_stream.quantities import file_or_column
from pvw_stream.runtime.chunks import Chunks, Floats, Ints
from pvw_stream.weights import folds as cross_fitting
from pvw_stream.weights.base import Solution, Tests
from pvw_stream.weights.options import WeightOptions
from pvw_stream.weights.per_variant import Chosen, fit_two_sided, remembered
from pvw_stream.weights.records import Tested
from pvw_stream.weights.scheme import GROUP_OPTIONS, Scheme, Variants, Weigher
from pvw_stream.weights.schemes import spjotvoll
from pvw_stream.weights.solvers import rules
from pvw_stream.weights.solvers.budget import Budget, log
from pvw_stream.weights.solvers.strata import Units, fold_of
from pvw_stream.weights.solvers.sweeps import sweep

MAX_FOLDS = 64
TOO_MANY_FOLDS = f"there are more than {MAX_FOLDS} folds; merge some of them"
MODELS = ("chi2", "normal")

_SHARED = 0.05  # the part of each weight that is the mean over the groups
_CELLS_PER_SWEEP = 400_000
_DOUBLE_CELLS = 2_000_000  # a larger table of weights is held in single precision


@dataclass(frozen=True)
class Grouped(Scheme):
    model: str = option("|".join(MODELS), None, "The model of a group's statistics.", "chi2")
    in_sample: bool = option("", switch, "Do not cross-fit. This inflates the error rate.", False)

    shared_options = (*GROUP_OPTIONS, "min_weight")
    default_min_weight = 0.0  # as in the paper
    needs_prior = needs_sample_sizes = False
    references: ClassVar[Mapping[str, str]] = {
        "Roeder et al. 2007": (
            "Roeder K, Devlin B, Wasserman L (2007). Improving power in genome-wide association "
            "studies: weights tip the scale. Genet Epidemiol 31:741–747."
        ),
    }

    def fit(self, variants: Variants, q: float, options: WeightOptions) -> Weigher:
        folds = None if self.in_sample else cross_fitting.Folds(variants)

        def choose(index: int) -> Chosen:
            z = variants.z(index).copy()
            if self.model == "chi2":
                unsigned = np.flatnonzero(np.isnan(z) | (z == 0))
                z[unsigned] = size_from_log_p(variants.log_p(index)[unsigned])
            rows = np.flatnonzero(~np.isnan(z))
            fold = folds.of(index)[rows] if folds else None
            return Chosen(rows, Tests(z[rows], group=variants.group_codes(index)[rows], fold=fold))

        fitted = fit_two_sided(
            variants,
            remembered(variants, choose),
            partial(fit, q=q, model=self.model, in_sample=self.in_sample, min_weight=options.min_weight),
        )
        return replace(fitted, folds=folds.kind if folds else None)

    def describe(self, options: WeightOptions, tested: Tested) -> list[str]:
        statistic, folds = "χ²" if self.model == "chi2" else "normal", tested.weights.folds
        source = file_or_column(options.groups, options.group_column)
        return [
            f"We used grouped weights, adapted from Roeder et al. 2007 and estimated under the {statistic} "
            f"model from the current statistics in each group of {source}.",
            cross_fitting.SENTENCES[folds]
            if folds
            else "They were fitted in sample, which inflates the error rate.",
        ]

    def option_needing_signs(self) -> str | None:
        return "--model normal" if self.model == "normal" else None

    def warnings(self, options: WeightOptions, tested: Tested, variants: int) -> list[str]:
        found = []
        if self.in_sample:
            found.append(
                "--in-sample fits the weights to the tests that they weigh, so the error rate does not hold."
            )
        if tested.weights.folds == "random":
            found.append(cross_fitting.ARBITRARY)
        if confined := tested.weights.details["groups_within_one_fold"]:
            found.append(
                f"Cross-fitting can learn nothing of a group within one chromosome or block, so {confined:,} "
                f"of {tested.groups:,} groups keep weight 1. Use groups that span the genome."
            )
        return found


def fit(
    tests: Chunks[Tests], q: float, *, model: str = "chi2", in_sample: bool = False, min_weight: float = 0.0
) -> Solution:
    """Fit the weights. Those below `min_weight` are raised to it, and the others scaled down alike."""
    floor = Budget.checked(q, min_weight).lower
    budget = Budget.checked(q)
    if model not in MODELS:
        raise OptionError(f"model (--model) must be {' or '.join(MODELS)}, not {model!r}")

    def fold(chunk: Tests) -> Ints:
        return np.zeros(len(chunk.value), np.intp) if in_sample else fold_of(chunk)

    def statistic(chunk: Tests) -> Floats:
        return chunk.value**2 if model == "chi2" else chunk.value

    units = Units.count(tests)
    width = len(units.sizes)
    whole, folds = np.zeros((3, width)), 0
    for unit, values, last in sweep(
        tests, lambda block: (units.of(block), statistic(block), fold(block).max())
    ):
        _add_moments(whole, unit, values)
        folds = max(folds, int(last) + 1)
    if folds > MAX_FOLDS:
        raise OptionError(TOO_MANY_FOLDS)
    batch = max(1, _CELLS_PER_SWEEP // width)

    def fold_moments() -> Iterator[Floats]:
        for first in range(0, folds, batch):
            moments = np.zeros((3, min(batch, folds - first) * width))
            for unit, values, codes in sweep(tests, lambda b: (units.of(b), statistic(b), fold(b))):
                rows = np.flatnonzero((codes >= first) & (codes < first + batch))
                _add_moments(
                    moments, (codes[rows].astype(np.intp) - first) * width + unit[rows], values[rows]
                )
            yield from moments.reshape(3, -1, width).transpose(1, 0, 2)

    # The scale is taken after rounding to the table's precision, so each fold still averages 1 exactly.
    table = np.zeros((folds, width), np.float64 if folds * width <= _DOUBLE_CELLS else np.float32)
    log_scale, applied = np.zeros(folds), np.zeros(width)
    confined = np.zeros(width, bool)  # groups within one fold: nothing can be learnt of them, so they keep 1
    for index, own in enumerate([whole] if in_sample else fold_moments()):
        others = whole if in_sample else whole - own
        confined |= (own[0] > 0) & (others[0] == 0)
        sizes = np.where(confined, 0, own[0])
        if sizes.any():
            table[index] = np.log(_group_weights(others, model, budget))
            spent = sizes * np.exp(table[index], dtype=np.float64)
            log_scale[index] = np.log(_scale(spent, sizes, floor))
            applied += np.maximum(spent * np.exp(log_scale[index]), floor * sizes)
    applied[confined] = units.sizes[confined]

    def log_weights(_: int, chunk: Tests) -> Floats:
        unit = units.of(chunk)
        scaled = table[fold(chunk), unit] + log_scale[fold(chunk)]
        return np.where(confined[unit], 0.0, np.maximum(scaled, log(floor)))

    pi, xi = estimate(whole, model)
    return Solution(
        log_weights,
        q,
        sweeps=1 if in_sample else 1 + math.ceil(folds / batch),
        groups={
            "size": units.size_column(),
            "pi": units.column(pi),
            "xi": units.column(xi),
            "weight": units.column(applied / units.sizes),
        },
        details={"groups_within_one_fold": int(confined.sum())},
    )


def estimate(moments: Floats, model: str) -> tuple[Floats, Floats]:
    """Return the share π and size ξ of each group's signals from Σ1, ΣT and ΣT²; 0 where none shows."""
    size, total, squares = moments
    with np.errstate(all="ignore"):
        mean = total / size
        variance = (squares - total * mean) / (size - 1)
        if model == "normal":
            pi = mean**2 / (mean**2 + variance - 1)
            xi = mean / pi
        else:
            xi = np.sqrt(np.where(mean > 1, (variance - 2) / (mean - 1) + mean - 5, 0.0))
            pi = (mean - 1) / xi**2
        shows = (size > 1) & (np.abs(xi) > 0) & (pi > 1 / size)
    return np.where(shows, pi, 0.0), np.where(shows, xi, 0.0)


def _scale(spent: Floats, sizes: Floats, floor: float) -> float:
    """Return the factor that makes the weights average 1, once those below `floor` are raised to it.

    `spent` is each group's weight times its size.
    """
    if not floor:
        return float(sizes.sum() / spent.sum())
    groups = np.flatnonzero(sizes)
    order = groups[np.argsort(-spent[groups] / sizes[groups])]
    # Each factor supposes that only the first few groups are above the floor. A wrong guess spends too
    # little and so gives too large a factor.
    left_over = sizes.sum() - floor * (sizes.sum() - np.cumsum(sizes[order]))
    return float((left_over / np.cumsum(spent[order])).min())


def _add_moments(moments: Floats, cells: Ints, values: Floats) -> None:
    np.add.at(moments[0], cells, 1.0)
    np.add.at(moments[1], cells, values)
    np.add.at(moments[2], cells, values * values)


def _group_weights(moments: Floats, model: str, budget: Budget) -> Floats:
    """Return the groups' weights, up to a common factor."""
    sizes, xi = moments[0], estimate(moments, model)[1]
    rows = np.flatnonzero(xi)
    if not len(rows):
        return np.ones(len(sizes))
    # The groups with a signal spend the whole budget, as far as weights up to 1/q can.
    level = budget.level * float(sizes.sum() / sizes[rows].sum())
    weights = np.zeros(len(sizes))
    weights[rows] = 1.0
    if level < 1 - 1e-9:
        mean = -np.abs(xi[rows])
        logs, _ = rules.allocate(
            lambda x: spjotvoll.critical(mean, x), sizes[rows], Budget.checked(level), 1.0
        )
        weights[rows] = np.exp(logs)
    mixed: Floats = (1 - _SHARED) * weights + _SHARED * weights[sizes > 0].mean()
    return mixed
