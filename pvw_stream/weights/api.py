"""The weighting schemes as functions of NumPy arrays, lists or Zarr arrays.

Zarr arrays are read a chunk at a time. Their weights go to `out`, or else to a Zarr array in a temporary
folder that lasts as long as that array. Bad arguments raise `OptionError`, which is a `ValueError`.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvw_stream.errors import OptionError
from pvw_stream.runtime.array_chunks import Array, chunked, is_stored, new_like, rows
from pvw_stream.runtime.chunks import Chunks, Floats, allowing_underflow
from pvw_stream.weights.adaptive_api import adaptive_weights
from pvw_stream.weights.arguments import (
    Argument,
    check_length,
    contiguous_blocks,
    labels,
    number_argument,
    repeated,
)
from pvw_stream.weights.base import Solution, Tests
from pvw_stream.weights.result import Weights
from pvw_stream.weights.schemes import (
    bayes,
    custom,
    exponential,
    grouped,
    monotone,
    smooth,
    spjotvoll,
    stratified,
    two_sided,
)
from pvw_stream.weights.schemes import filter as filtering
from pvw_stream.weights.solvers.strata import MAX_GROUPS, TOO_MANY_GROUPS

__all__ = [
    "Weights",
    "adaptive_weights",
    "bayes_weights",
    "custom_weights",
    "exponential_weights",
    "filter_weights",
    "grouped_weights",
    "monotone_weights",
    "smooth_weights",
    "spjotvoll_two_sided_weights",
    "spjotvoll_weights",
    "stratified_weights",
]

_BLOCKS = 10  # folds, where the caller has none


def bayes_weights(
    eta: Array,
    sigma: Array,
    q: float,
    *,
    min_weight: float = 0.0,
    max_weight: float | None = None,
    breakpoints: bool = False,
    out: Array | None = None,
) -> Weights:
    """Return the weights with most expected power for one-sided tests of μ < 0, given μ ~ N(η, σ²).

    They maximise Σ Φ((Φ⁻¹(q·w) − η)/√(1 + σ²)) (Dobriban, Fortney, Kim and Owen, equation 3): exactly at any
    GWAS level, and at a large q for a level `q_star` within 1/(2J) of it. The error rate of weighted
    Bonferroni holds whatever the prior, provided that it is independent of the null p-values.

    Parameters
    ----------
    eta : array
        Prior means of the test statistics. The p-value is Φ(z), so a promising test has a negative mean.
    sigma : array or float
        Prior standard deviations. All 0 gives Spjøtvoll weights.
    q : float
        Level per test, α/J.
    min_weight, max_weight : float, optional
        Bounds on each weight.
    breakpoints : bool, optional
        Also return `k`, the λ below which each test takes the upper bound.
    out : array, optional
        A NumPy or Zarr array of doubles to write the weights into.

    Returns
    -------
    Weights

    Examples
    --------
    >>> bayes_weights([-3.0, -1.0, 0.0], 1.0, 0.01).weights.round(2)
    array([1.58, 1.24, 0.18])
    """
    means = number_argument(eta, "eta")
    fit = partial(bayes.fit, q=q, min_weight=min_weight, max_weight=max_weight)
    spread = number_argument(repeated(sigma, means), "sigma", low=0)
    return _weigh(fit, out, means, sigma=spread, breakpoints=breakpoints)


def spjotvoll_weights(
    mu: Array, q: float, *, min_weight: float = 0.0, max_weight: float | None = None, out: Array | None = None
) -> Weights:
    """Return the weights with the most power for one-sided tests of μ < 0 whose means are known.

    w = Φ(μ/2 + c/μ)/q, clipped to the bounds, where c is `log_lambda`. Tests with μ ≥ 0 get the lower bound,
    unless the others cannot take the whole budget.

    Parameters
    ----------
    mu : array
        Means of the test statistics.
    q, min_weight, max_weight, out
        As for `bayes_weights`.

    Returns
    -------
    Weights
    """
    fit = partial(spjotvoll.fit, q=q, min_weight=min_weight, max_weight=max_weight)
    return _weigh(fit, out, number_argument(mu, "mu"))


def spjotvoll_two_sided_weights(
    mu: Array, q: float, *, min_weight: float = 0.0, max_weight: float | None = None, out: Array | None = None
) -> Weights:
    """Return the weights with the most power for two-sided tests whose means are known.

    w = 2Φ(−arccosh(max(1, exp(c + μ²/2)))/|μ|)/q, clipped to the bounds (Princessp, proposition 2.3).

    Parameters
    ----------
    mu : array
        Means of the test statistics. Their signs do not matter.
    q, min_weight, max_weight, out
        As for `bayes_weights`.

    Returns
    -------
    Weights
    """
    fit = partial(two_sided.fit, q=q, min_weight=min_weight, max_weight=max_weight)
    return _weigh(fit, out, number_argument(mu, "mu").mapped(lambda values: -np.abs(values)))


def monotone_weights(
    mu: Array, q: float, *, min_weight: float = 0.0, max_weight: float | None = None, out: Array | None = None
) -> Weights:
    """Return the most powerful weights for one-sided tests that never fall as μ grows more negative.

    This solves equations 4 and 5 of Princessp exactly. Tests with μ ≥ 0 get the lower bound, unless the
    others cannot take the whole budget.

    Parameters
    ----------
    mu : array
        Means of the test statistics, in any order.
    q, min_weight, max_weight, out
        As for `bayes_weights`.

    Returns
    -------
    Weights
    """
    fit = partial(monotone.fit, q=q, min_weight=min_weight, max_weight=max_weight)
    return _weigh(fit, out, number_argument(mu, "mu"))


def exponential_weights(
    eta: Array, q: float, *, beta: float = 2.0, max_weight: float | None = None, out: Array | None = None
) -> Weights:
    """Return weights in proportion to exp(β·|η|), capped at `max_weight` and at 1/q.

    What exceeds the cap fills the next largest weights up to it, in turn; tied tests share equally.

    Parameters
    ----------
    eta : array
        Prior means of the test statistics.
    beta : float, optional
        The tilt, 0 or more.
    q, max_weight, out
        As for `bayes_weights`.

    Returns
    -------
    Weights
    """
    return _weigh(
        partial(exponential.fit, q=q, beta=beta, max_weight=max_weight), out, number_argument(eta, "eta")
    )


def filter_weights(prior_p: Array, q: float, *, cutoff: float = 1e-4, out: Array | None = None) -> Weights:
    """Return equal weights where the prior p is below `cutoff`, and 0 elsewhere.

    If that keeps fewer than ⌈Jq⌉ tests, that many are kept, with any that tie with the last.

    Parameters
    ----------
    prior_p : array
        The prior study's p-values.
    cutoff : float, optional
    q, out
        As for `bayes_weights`.

    Returns
    -------
    Weights
    """

    def logarithm(p: Floats) -> Floats:
        return np.log(p, out=np.full(len(p), -1e300), where=p > 0)

    logs = number_argument(prior_p, "prior_p", 0, 1).mapped(logarithm)
    return _weigh(partial(filtering.fit, q=q, cutoff=cutoff), out, logs)


def stratified_weights(
    mu: Array,
    strata: Array,
    q: float,
    *,
    min_weight: float = 0.0,
    max_weight: float | None = None,
    out: Array | None = None,
) -> Weights:
    """Return the most powerful weights for one-sided tests that are equal within each stratum.

    Parameters
    ----------
    mu : array
        Means of the test statistics. A mean above 0 counts as 0.
    strata : array
        A label of any type for each test; at most 100,000 distinct.
    q, min_weight, max_weight, out
        As for `bayes_weights`.

    Returns
    -------
    Weights
        With `groups`.
    """
    codes, names = labels(strata, "strata", MAX_GROUPS, TOO_MANY_GROUPS)
    fit = partial(stratified.fit, q=q, min_weight=min_weight, max_weight=max_weight)
    return _weigh(fit, out, number_argument(mu, "mu"), group=codes, names=names)


def grouped_weights(
    z: Array,
    groups: Array,
    q: float,
    *,
    folds: Array | None = None,
    model: str = "chi2",
    in_sample: bool = False,
    min_weight: float = 0.0,
    out: Array | None = None,
) -> Weights:
    """Return weights for groups of tests, estimated from their own statistics (Roeder, Devlin and Wasserman).

    Each fold's weights come from the other folds and average 1 within it, so weighted Bonferroni keeps its
    error rate if the folds are independent. A group that lies within one fold counts as having no signal.

    Parameters
    ----------
    z : array
        The current study's z-scores.
    groups : array
        A label of any type for each test; at most 100,000 distinct.
    folds : array, optional
        A label for each test, such as its chromosome; at most 64 distinct. With none, or only one, the
        folds are 10 contiguous blocks.
    model : {"chi2", "normal"}, optional
        Take the moments of z², or of z where the signals share a sign.
    in_sample : bool, optional
        Estimate the weights from the tests that they are applied to, as the paper does. This inflates the
        error rate, by much when the groups are small.
    min_weight : float, optional
        Smaller weights are raised to this, and the others scaled down alike. The paper has no such bound.
    q, out
        As for `bayes_weights`.

    Returns
    -------
    Weights
        With `groups`.
    """
    statistics = number_argument(z, "z")
    codes, names = labels(groups, "groups", MAX_GROUPS, TOO_MANY_GROUPS)
    fold = contiguous_blocks(statistics, _BLOCKS)
    if folds is not None and not in_sample:
        given, distinct = labels(folds, "folds", grouped.MAX_FOLDS, grouped.TOO_MANY_FOLDS)
        check_length(given, statistics)
        fold = given if len(distinct) > 1 else fold
    fit = partial(grouped.fit, q=q, model=model, in_sample=in_sample, min_weight=min_weight)
    return _weigh(fit, out, statistics, group=codes, fold=fold, names=names)


def custom_weights(weights: Array, *, out: Array | None = None) -> Weights:
    """Return your own weights, rescaled to average 1.

    Parameters
    ----------
    weights : array
        Finite, not negative and not all 0. They must be independent of the null p-values.
    out
        As for `bayes_weights`.

    Returns
    -------
    Weights
        `q_star` is NaN, since no level enters.
    """
    result = _weigh(partial(custom.fit, q=0.5), out, number_argument(weights, "weights", 0, math.inf))
    return Weights(result.weights, math.nan)


def smooth_weights(
    mu: Array,
    bins: Array,
    q: float,
    *,
    chromosomes: Array | None = None,
    total_variation: float = 0.01,
    min_weight: float = 0.0,
    max_weight: float | None = None,
    out: Array | None = None,
) -> Weights:
    """Return the most powerful weights for one-sided tests that change little from bin to bin.

    The tests of a bin share a weight, and over the B bins Σ |w[b + 1] − w[b]| ≤ `total_variation`·B. With one
    test per bin this is the constraint of Princessp, section 2.3.

    Parameters
    ----------
    mu : array
        Means of the test statistics. A mean above 0 counts as 0.
    bins : array
        A number for each test, rising along the genome; at most 40,000 distinct. Bins are neighbours when
        no number between them occurs.
    chromosomes : array, optional
        A label for each test. A step from one chromosome to the next is free. No bin may lie on two.
    total_variation : float, optional
        The mean step allowed.
    q, min_weight, max_weight, out
        As for `bayes_weights`.

    Returns
    -------
    Weights
        With `groups` and `duality_gap`.
    """
    means = number_argument(mu, "mu")
    too_many = f"smooth weights take at most {smooth.MAX_BINS:,} bins; use wider ones"
    codes, names = labels(bins, "bins", smooth.MAX_BINS, too_many)
    if names.dtype.kind not in "biuf":
        raise OptionError("bins must be numbers, since their order matters")
    fold = contiguous_blocks(means, 1)
    if chromosomes is not None:
        fold = labels(chromosomes, "chromosomes", smooth.MAX_BINS, too_many)[0]
    fit = partial(
        smooth.fit, q=q, min_weight=min_weight, max_weight=max_weight, total_variation=total_variation
    )
    return _weigh(fit, out, means, group=codes, fold=fold, names=names)


@allowing_underflow
def _weigh(
    fit_tests: partial[Solution],
    out: Array | None,
    value: Argument,
    *,
    sigma: Argument | None = None,
    group: Argument | None = None,
    fold: Argument | None = None,
    names: NDArray[Any] | None = None,
    breakpoints: bool = False,
) -> Weights:
    """Make both passes: fit the scheme, and then write its weights chunk by chunk."""
    given = [column for column in (value, sigma, group, fold) if column is not None]
    for column in given:
        check_length(column, value)
    like = next((column.array for column in given if is_stored(column.array)), value.array)
    weights = new_like(like, np.float64, out)
    k = new_like(like, np.float64) if breakpoints else None

    def read(index: int) -> Tests:
        others = (None if column is None else column.read(index) for column in (sigma, group, fold))
        return Tests(value.read(index), *others)

    tests = Chunks(chunked(like).count, read)
    fit = fit_tests(tests)
    # exp(log(bound)) can round to just outside the bound.
    bounds = fit_tests.keywords.get("min_weight", 0.0), fit_tests.keywords.get("max_weight")

    def write(index: int, chunk: Tests) -> None:
        if k is not None and fit.breakpoints:
            k[rows(index)] = fit.breakpoints(chunk)
        weights[rows(index)] = np.clip(np.exp(fit.log_weights(index, chunk)), *bounds)

    for _ in tests.map_indexed(write):
        pass
    groups = None if fit.groups is None or names is None else {"group": names, **fit.groups}
    gap = fit.details.get("duality_gap")
    return Weights(
        weights,
        fit.q_star,
        log_lambda=fit.log_lambda,
        k=k,
        groups=groups,
        duality_gap=None if gap is None else float(gap),
    )
