"""Testing procedures and combined tests for NumPy and Zarr arrays."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from pvw_stream.errors import OptionError
from pvw_stream.genome.coordinates import MAX_CHROMOSOMES, MAX_POSITION, coordinate_of
from pvw_stream.inference import landau, ordered
from pvw_stream.inference.chi_square import log_p_of_chi_square
from pvw_stream.inference.effective_tests import TestCount, WeightHistogram
from pvw_stream.inference.loci_fdr import LociStepUp
from pvw_stream.inference.logarithms import log_sum
from pvw_stream.inference.procedures import Adjuster, adjuster, at_most, bonferroni_adjuster
from pvw_stream.option_fields import COUNT, POSITIVE, PROBABILITY, WHOLE, number
from pvw_stream.runtime import array_chunks
from pvw_stream.runtime.array_chunks import Array
from pvw_stream.runtime.chunks import Chunks, Floats, Ints, allowing_underflow

_AT_LEAST_ONE = number("a number, 1 or more", lambda x: x >= 1)


@dataclass(frozen=True)
class Decisions:
    """Arrays like the p-values that were given. `adjusted` holds natural logarithms if those did."""

    significant: Array
    adjusted: Array
    level: float | None = None  # for loci: the q that was reached. Hits have p ≤ q·w


def _weighted(
    p: Array, weights: Array | None, log: bool, total_tests: int | None
) -> tuple[Chunks[tuple[Floats, Floats]], int]:
    """Return checked chunks of (log(p/w), log w), and the number of tests in the family."""
    source = array_chunks.chunked(p) if weights is None else array_chunks.chunked(p, weights)

    what = "logarithms of p-values" if log else "p-values"

    def read(index: int) -> tuple[Floats, Floats]:
        values, *rest = (np.asarray(column, np.float64) for column in source.read(index))
        with np.errstate(divide="ignore", invalid="ignore"):
            log_p = values if log else np.log(values)
            log_weight = np.log(rest[0]) if rest else np.zeros(len(values))
            if not (log_p <= 0).all():
                raise OptionError(f"p must hold {what} from 0 to 1, without NaN.")
            if not (log_weight < np.inf).all():
                raise OptionError("weights must be finite and not negative.")
            return np.where(log_weight == -np.inf, np.inf, log_p - log_weight), log_weight

    tests = Chunks(source.count, read)
    count = array_chunks.as_vector(p).shape[0]
    total = count if total_tests is None else COUNT(total_tests, "total_tests")
    if not 0 < count <= total:
        raise OptionError(f"p must hold from 1 to total_tests values, not {count}.")
    spent = sum(tests.map(lambda chunk: float(np.exp(chunk[1]).sum())))
    if not 0 < spent <= total * (1 + 1e-4):
        raise OptionError(
            f"weights must average 1 over all {total:,} tests, but sum to {spent:g}. "
            "custom_weights rescales them."
        )
    return tests, total


def _decisions(
    p: Array, tests: Chunks[tuple[Floats, Floats]], adjust: Adjuster, alpha: float, log: bool
) -> Decisions:
    result = Decisions(array_chunks.new_like(p, bool), array_chunks.new_like(p, np.float64))
    for index, adjusted in enumerate(tests.map_indexed(lambda index, chunk: adjust(index, chunk[0]))):
        result.significant[array_chunks.rows(index)] = at_most(adjusted, alpha)
        result.adjusted[array_chunks.rows(index)] = adjusted if log else np.exp(adjusted)
    return result


def _decide(
    procedure: str, p: Array, weights: Array | None, alpha: float, total_tests: int | None, log: bool
) -> Decisions:
    level = PROBABILITY(alpha, "alpha")
    tests, total = _weighted(p, weights, log, total_tests)
    return _decisions(p, tests, adjuster(procedure, tests, total), level, log)


def _histogram(tests: Chunks[tuple[Floats, Floats]], total: int) -> WeightHistogram:
    def read(index: int) -> tuple[Floats, Floats]:
        log_ratio, log_weight = tests.read(index)
        return log_weight, log_ratio + np.where(log_weight > -np.inf, log_weight, 0)

    return WeightHistogram(Chunks(tests.count, read), total)


@allowing_underflow
def bonferroni(
    p: Array,
    weights: Array | None = None,
    *,
    alpha: float = 0.05,
    total_tests: int | None = None,
    log: bool = False,
    effective_tests: float | None = None,
) -> Decisions:
    """Apply weighted Bonferroni: reject where p ≤ α·w/J.

    Controls the family-wise error rate under any dependence, for weights that average 1 and are independent
    of the null p-values. `total_tests` is J when `p` holds only some of the tests; the others count as p = 1
    with weight 1. With `log`, p-values go in and come out as natural logarithms.

    If the tests amount to `effective_tests` independent ones, M, the sum of the M largest weights takes the
    place of J. The error rate is then at most that of p ≤ α/M without weights.
    """
    if effective_tests is None:
        return _decide("bonferroni", p, weights, alpha, total_tests, log)
    alpha, independent = PROBABILITY(alpha, "alpha"), _AT_LEAST_ONE(effective_tests, "effective_tests")
    tests, total = _weighted(p, weights, log, total_tests)
    count = _histogram(tests, total).effective_tests(independent)
    return replace(_decisions(p, tests, bonferroni_adjuster(count), alpha, log), level=alpha / count)


@allowing_underflow
def benjamini_hochberg_loci(
    p: Array,
    weights: Array | None = None,
    *,
    chromosomes: Array,
    positions: Array,
    distance: int = 500_000,
    effective_tests: float | None = None,
    alpha: float = 0.05,
    total_tests: int | None = None,
    log: bool = False,
) -> Decisions:
    """Apply Benjamini-Hochberg to loci, with the other arguments of `bonferroni`.

    In order of p/w, each lead takes the variants within `distance` bases. The leads are tested against the
    null part of the weights, and every variant under the level that they reach is significant. That controls
    the false discovery rate of loci approximately, provided that LD does not reach beyond `distance`
    (Siegmund, Zhang and Yakir 2011). `chromosomes` holds labels of any kind, and the variants may come in
    any order.
    """
    alpha, distance = PROBABILITY(alpha, "alpha"), WHOLE(distance, "distance")
    tests, total = _weighted(p, weights, log, total_tests)
    independent = total if effective_tests is None else _AT_LEAST_ONE(effective_tests, "effective_tests")
    count = TestCount.constant(_histogram(tests, total).null_effective_tests(independent))
    located = _coordinates(p, chromosomes, positions)
    ratios = Chunks(tests.count, lambda index: (tests.read(index)[0], located.read(index)))
    step_up = LociStepUp.of(ratios, count, distance=distance, most_leads=total)
    decisions = _decisions(p, tests, lambda _, log_ratio: step_up.adjust(log_ratio), alpha, log)
    return replace(decisions, level=alpha * max(1, step_up.discoveries(alpha)) / float(count.tests[0]))


def _coordinates(p: Array, chromosomes: Array, positions: Array) -> Chunks[Ints]:
    """Return the coordinates of the variants, checked, with the chromosomes numbered as they are met."""
    source = array_chunks.chunked(p, chromosomes, positions)
    numbers: dict[str, int] = {}

    def read(index: int) -> Ints:
        _, labels, position = source.read(index)
        if position.dtype.kind not in "iuf" or not ((position >= 1) & (position <= MAX_POSITION)).all():
            raise OptionError(f"positions must hold numbers from 1 to {MAX_POSITION:,}, without NaN.")
        names, which = np.unique(labels.astype(object).astype(str), return_inverse=True)
        if {"nan", "None", "<NA>", ""}.intersection(names.tolist()):
            raise OptionError("chromosomes holds a missing value.")
        number = np.array([numbers.setdefault(name, len(numbers)) for name in names.tolist()])
        if len(numbers) > MAX_CHROMOSOMES:
            raise OptionError(f"There are more than {MAX_CHROMOSOMES:,} chromosomes.")
        return coordinate_of(number[which], position.astype(np.int64))

    return Chunks(source.count, read)


@allowing_underflow
def holm(
    p: Array,
    weights: Array | None = None,
    *,
    alpha: float = 0.05,
    total_tests: int | None = None,
    log: bool = False,
) -> Decisions:
    """Apply weighted Holm: in order of p/w, reject while p/w ≤ α over the weight not yet rejected.

    It has the guarantee and the arguments of `bonferroni`, and rejects at least as much.
    """
    return _decide("holm", p, weights, alpha, total_tests, log)


@allowing_underflow
def benjamini_hochberg(
    p: Array,
    weights: Array | None = None,
    *,
    alpha: float = 0.05,
    total_tests: int | None = None,
    log: bool = False,
) -> Decisions:
    """Apply Benjamini-Hochberg to p/w, with the arguments of `bonferroni`.

    Controls the false discovery rate for independent or positively dependent tests.
    """
    return _decide("bh", p, weights, alpha, total_tests, log)


@allowing_underflow
def benjamini_yekutieli(
    p: Array,
    weights: Array | None = None,
    *,
    alpha: float = 0.05,
    total_tests: int | None = None,
    log: bool = False,
) -> Decisions:
    """Apply Benjamini-Yekutieli to p/w, with the arguments of `bonferroni`.

    Controls the false discovery rate under any dependence, at the cost of a factor 1 + 1/2 + … + 1/J.
    """
    return _decide("by", p, weights, alpha, total_tests, log)


def _out(log_value: float, log: bool) -> float:
    return float(log_value) if log else math.exp(log_value)


def _log_total(tests: Chunks[tuple[Floats, Floats]], column: int, sign: int) -> float:
    return float(np.logaddexp.reduce(list(tests.map(lambda chunk: log_sum(sign * chunk[column])))))


@allowing_underflow
def hmp(p: Array, weights: Array | None = None, *, log: bool = False) -> float:
    """Return the harmonic mean p-value Σw / Σ(w/p), for weights on any scale.

    It is not a valid p-value as it stands: test with `hmp_adjusted_p`.
    """
    tests, _ = _weighted(p, weights, log, 2**62)
    return _out(_log_total(tests, 1, 1) - _log_total(tests, 0, -1), log)


@allowing_underflow
def hmp_adjusted_p(
    p: Array, weights: Array | None = None, *, total_tests: int | None = None, log: bool = False
) -> float:
    """Return the HMP test's p for a set of tests, out of L = `total_tests` whose weights average 1.

    It is the Landau tail of S = Σ w/(L·p), as corrected by Wilson in 2019. Comparing it with α for any number
    of sets controls the family-wise error rate, approximately: strong dependence can inflate it.
    """
    tests, total = _weighted(p, weights, log, total_tests)
    log_sum = _log_total(tests, 0, -1) - math.log(total)
    return _out(landau.log_tail(np.array([log_sum]), total)[0], log)


def hmp_threshold(alpha: float, total_tests: int) -> float:
    """Return α_L: a set with a share v of the weight is significant when its HMP is at most v·α_L."""
    from scipy.stats import landau as distribution

    location = landau.location(COUNT(total_tests, "total_tests"))
    return float(1 / distribution.isf(PROBABILITY(alpha, "alpha"), loc=location, scale=landau.SCALE))


@allowing_underflow
def simes(
    p: Array, weights: Array | None = None, *, total_tests: int | None = None, log: bool = False
) -> float:
    """Return the weighted Simes p, min over i of the i-th smallest L·p/w divided by i.

    Valid for independent or positively dependent tests. The arguments are those of `hmp_adjusted_p`.
    """
    tests, total = _weighted(p, weights, log, total_tests)
    members = tests.map(lambda chunk: (np.zeros(len(chunk[0]), np.int64), chunk[0] + math.log(total)))
    return _out(ordered.simes(members, np.array([total]), None)[0], log)


@allowing_underflow
def fisher(p: Array, *, log: bool = False) -> float:
    """Return Fisher's combined p: the χ² tail of −2 Σ log p. Valid only for independent tests."""
    tests, count = _weighted(p, None, log, None)
    half = -sum(tests.map(lambda chunk: float(chunk[0].sum())))
    if half == math.inf:
        return _out(-math.inf, log)
    return _out(float(log_p_of_chi_square(np.array([2 * half]), np.array([2.0 * count]))[0]), log)


@allowing_underflow
def mamml(mean_ratio: float, total_tests: int, *, df: float = 1) -> float:
    """Return the p of a mean of `total_tests` maximised likelihood ratios on `df` degrees of freedom.

    Equation 22 of Wilson's supplement, with the conservative tail constant: equation 28 below two degrees of
    freedom and equation 29 above. It is an approximation for small p-values.
    """
    total, freedom = COUNT(total_tests, "total_tests"), POSITIVE(df, "df")
    if POSITIVE(mean_ratio, "mean_ratio") < 1:
        raise OptionError(f"mean_ratio must be at least 1, not {mean_ratio!r}.")
    factor = total if freedom > 2 else 1
    single = factor * float(chdtrc(freedom, 2 * (math.log(mean_ratio) + math.log(factor))))
    return math.exp(landau.log_tail(np.array([-math.log(single)]), total)[0]) if single else 0.0
