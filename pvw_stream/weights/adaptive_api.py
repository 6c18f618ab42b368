"""Adaptive weights as a function of NumPy arrays, lists or Zarr arrays."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvw_stream.errors import OptionError
from pvw_stream.genome import coordinates
from pvw_stream.inference.normal import log_p_of_size
from pvw_stream.runtime.array_chunks import Array, as_vector, chunked, is_stored, new_like, rows
from pvw_stream.runtime.chunks import Chunks, Floats, Ints
from pvw_stream.weights.adaptive import fit_summary
from pvw_stream.weights.adaptive.codes import FOLDS
from pvw_stream.weights.adaptive.histograms import PriorChunk, StudyChunk
from pvw_stream.weights.adaptive.rule import AdaptiveInputs, AdaptiveRule
from pvw_stream.weights.adaptive.strata import MOST_CLASSES
from pvw_stream.weights.arguments import Argument, check_length, checked, labels, number_argument
from pvw_stream.weights.covariate import Covariate
from pvw_stream.weights.result import AdaptiveWeights
from pvw_stream.weights.schemes.adaptive import TARGETS, Adaptive
from pvw_stream.weights.solvers.budget import Budget

_DIRECTIONS = ("both", "prior", "ignore")
_MOST_PRIORS = 100
_MISSING_CLASSES = ("", "None", "nan", "<NA>")  # as text


def adaptive_weights(
    z: Array,
    prior_z: Array | Sequence[Array] | None,
    q: float,
    *,
    chromosomes: Array | None = None,
    positions: Array | None = None,
    n: Array | None = None,
    target: str = "loci",
    direction: str = "both",
    min_weight: float = Adaptive.default_min_weight,
    max_weight: float | None = None,
    out: Array | None = None,
    sum_priors: bool = False,
    covariate: Array | None = None,
) -> AdaptiveWeights:
    """Return weights that learn from the data how prior studies and a covariate bear on the current study.

    The variants are split into five folds, and a fold's weights are fitted to the others. So weighted
    Bonferroni keeps its error rate exactly, provided that the folds are independent and that the priors and
    the covariate are independent of the null z-scores. The method is pvw's own extension of `bayes_weights`.

    Parameters
    ----------
    z : array
        The current z-scores.
    prior_z : array, or a list of arrays with one for each prior
        For the same effect alleles; NaN where a prior lacks the variant. Where samples are shared, with null
        correlation ρ, pass (prior_z − ρ·z)/√(1 − ρ²). With a `covariate` it may be None.
    q : float
        Level per variant, α/J.
    chromosomes : array, optional
        A label for each variant. Folds are whole chromosomes. Without two or more they are contiguous blocks,
        so the variants should be in genome order, and must not be sorted by `z`.
    positions : array, optional
        In bases. With them, the variants must be grouped by chromosome and ascending within each.
    n : array, optional
        The current sample sizes, if they vary. They help to choose the lead variants.
    target : "loci" or "variants"
        What to find most of. Without `positions` it is variants, which also suits false discovery rates.
    direction : "both", "prior" or "ignore"
        As for `pvw run`. Give "ignore" if the signs mean nothing.
    min_weight, max_weight, out
        As for `bayes_weights`. The default lower bound is that of the command line.
    sum_priors : bool, optional
        Let each fold use a learnt sum of the priors, if that does better on the other folds.
    covariate : array, optional
        A score for each variant (NaN if missing), or a class as text (None or "" if missing).

    Returns
    -------
    AdaptiveWeights
        With `weights`, and `p_test` to use them on.
    """
    for name, value, choices in (("target", target, TARGETS), ("direction", direction, _DIRECTIONS)):
        if value not in choices:
            raise OptionError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    budget = Budget.checked(q, min_weight, max_weight)
    current, priors = number_argument(z, "z"), _priors(prior_z, may_be_none=covariate is not None)
    position = (
        None if positions is None else number_argument(positions, "positions", 0, coordinates.MAX_POSITION)
    )
    size = None if n is None else number_argument(n, "n", 0, np.inf)
    for column in (*priors, position, size):
        if column is not None:
            check_length(column, current)
    count = chunked(current.array).count
    chromosome, several = _chromosome_numbers(chromosomes, current, count)

    def coordinate(index: int) -> Ints:
        assert position
        return coordinates.coordinate_of(chromosome(index), position.read(index).astype(np.int64))

    if position:
        _check_order(Chunks(count, coordinate))
    target = target if position else "variants"

    def read(index: int) -> StudyChunk:
        values, (start, stop, _) = current.read(index), rows(index).indices(len(current))
        return StudyChunk(
            first_row=start,
            fold=chromosome(index) % FOLDS if several else np.arange(start, stop) * FOLDS // len(current),
            z=values,
            log_p=log_p_of_size(np.abs(values)),
            prior=lambda number: PriorChunk(priors[number].read(index), direction != "ignore"),
            coordinate=coordinate(index) if target == "loci" else None,
            n=size.read(index) if size else None,
        )

    inputs = AdaptiveInputs(
        chunks=Chunks(count, read),
        priors=len(priors),
        target=target,
        direction=direction,
        sum_priors=sum_priors,
        covariate=None if covariate is None else _covariate(covariate, current),
        coordinate=coordinate if position else None,
    )
    rule = AdaptiveRule(inputs, budget)
    like = next((column.array for column in (current, *priors) if is_stored(column.array)), current.array)
    result = AdaptiveWeights(
        new_like(like, np.float64, out),
        q,
        p_test=new_like(like, np.float64),
        log_p_test=new_like(like, np.float64),
        best_prior=new_like(like, np.int16),
        learnt=fit_summary.learnt(rule),
    )
    for index in range(count):
        values = current.read(index)
        weighted = rule.weigh(index, values, log_p_of_size(np.abs(values)))
        # exp(log(bound)) can round to just outside the bound.
        result.weights[rows(index)] = np.exp(weighted.log_weight).clip(min_weight, max_weight)
        result.p_test[rows(index)] = np.exp(weighted.log_p_test)
        result.log_p_test[rows(index)] = weighted.log_p_test
        result.best_prior[rows(index)] = weighted.best_prior
    return result


def _covariate(array: Array, like: Argument) -> Covariate:
    """Return numbers as a score, and anything else as classes."""
    vector = as_vector(array, "covariate")

    def read(index: int) -> NDArray[Any]:
        return np.asarray(vector[rows(index)])

    check_length(Argument("covariate", vector, read), like)
    if all(chunked(vector).map(lambda chunk: _holds_numbers(chunk[0]))):
        return Covariate(lambda index: read(index).astype(np.float64), name="covariate")
    codes, names = labels(vector, "covariate", MOST_CLASSES, f"covariate has over {MOST_CLASSES:,} classes")
    number = np.where(np.isin(names.astype(str), _MISSING_CLASSES), np.nan, np.arange(len(names)))
    return Covariate(lambda index: number[codes.read(index)], names.astype(str).tolist(), "covariate")


def _holds_numbers(values: NDArray[Any]) -> bool:
    if values.dtype.kind == "O":
        return all(value is None or isinstance(value, Real) for value in values)
    return values.dtype.kind in "biuf"


def _priors(prior_z: Array | Sequence[Array] | None, *, may_be_none: bool) -> list[Argument]:
    if may_be_none and (prior_z is None or (isinstance(prior_z, list | tuple) and not prior_z)):
        return []
    if prior_z is None:
        raise OptionError("give prior_z, a covariate, or both")
    if isinstance(prior_z, list | tuple):
        several = len(prior_z) > 0 and (is_stored(prior_z[0]) or np.ndim(prior_z[0]) > 0)
    else:
        several = not is_stored(prior_z) and np.ndim(prior_z) == 2
    if not several:
        return [_with_gaps(prior_z, "prior_z")]
    if not 0 < len(prior_z) <= _MOST_PRIORS:
        raise OptionError(f"prior_z must have one row for each prior, up to {_MOST_PRIORS}")
    return [_with_gaps(prior, f"prior_z[{number}]") for number, prior in enumerate(prior_z)]


def _with_gaps(array: Array, name: str) -> Argument:
    """Return an argument of numbers that may be NaN."""
    vector = as_vector(array, name)

    def read(index: int) -> Floats:
        values = np.asarray(vector[rows(index)])
        if values.dtype.kind != "f":
            return checked(values, name)
        checked(values[~np.isnan(values)], name)
        return values.astype(np.float64)

    return Argument(name, vector, read)


def _chromosome_numbers(
    given: Array | None, like: Argument, count: int
) -> tuple[Callable[[int], Ints], bool]:
    """Return a reader of chromosomes numbered from 0 as they first appear, and whether there are several."""
    if given is None:
        return lambda index: np.zeros(len(range(len(like))[rows(index)]), np.int64), False
    too_many = f"there are more than {coordinates.MAX_CHROMOSOMES:,} chromosomes"
    codes, names = labels(given, "chromosomes", coordinates.MAX_CHROMOSOMES, too_many)
    check_length(codes, like)
    first_row = np.full(len(names), len(like))
    for index in range(count):
        found, first = np.unique(codes.read(index), return_index=True)
        first_row[found] = np.minimum(first_row[found], rows(index).start + first)
    number = np.argsort(np.argsort(first_row))
    return lambda index: number[codes.read(index)], len(names) > 1


def _check_order(chunks: Chunks[Ints]) -> None:
    last = 0
    for coordinate in chunks.map(lambda chunk: chunk):
        if (np.diff(coordinate, prepend=last) < 0).any():
            raise OptionError("the variants must be grouped by chromosome, with positions ascending in each")
        last = coordinate[-1]
