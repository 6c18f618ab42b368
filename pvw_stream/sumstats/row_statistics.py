"""A row's log p, signed z and effective sample size, from whichever columns the file has.

A p of 0 is refined from another column of p, z, β/SE or χ², in that order, or else is 5e-324. A p at a floor
is refined only from another column of p. SE comes from its column, else from an interval centred on β, else
from β/z.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pvw_stream.inference.chi_square import log_p_of_chi_square
from pvw_stream.inference.normal import log_p_of_size, size_from_log_p
from pvw_stream.quantities import LN_10
from pvw_stream.runtime.chunks import Bools, Floats, Ints
from pvw_stream.sumstats.block import Block
from pvw_stream.sumstats.columns.finder import Plan
from pvw_stream.sumstats.columns.metadata import Metadata
from pvw_stream.sumstats.columns.roles import P_ROLES, SIGN_ROLES, STATED_SIZES, Z_95, log_p_from
from pvw_stream.sumstats.columns.sizes import effective_size
from pvw_stream.sumstats.text.numbers import NumberKind, exact_logs
from pvw_stream.sumstats.text.strings import as_text, flags

LOG_SMALLEST_DOUBLE = math.log(5e-324)
_TEST_STATISTICS = ("z", "beta", "odds_ratio", "se", "chisq", "df")

_IMPRECISE_BELOW = 1e-305  # doubles start to lose digits at 2.2e-308
_LOWEST_LOG_P = -1e100
_NOISE_ABOVE, _NOISE_BELOW = 1e-20, 1e-14
_INTERVAL = ("ci_lower", "ci_upper")
_JUST_BELOW = 1 - 1e-12  # so that a cell <0.05 counts as below 0.05
_ROUNDING = 1e-6  # how far above 1 a p-value may be printed
_SMALLEST_DIVISOR = 0.1  # below this |z|, rounding in β and p swamps β/z
_FAILED_FIT = (-1, -9)  # what SNPTEST and others print for p
_HIGHEST_FLOOR = 2e-15  # far past any threshold, as a rounded p can be a power of ten by chance
_MACHINE_FLOORS = (2.22e-16, 1.11e-16, 1.18e-38, 1.4e-45)  # a double's precision, and the smallest singles
_TWO_DIGITS = 0.05  # how far rounding to them can move a logarithm


def _kind(role: str) -> NumberKind:
    """Return how to read 1,250. Unlike other statistics, a χ² can be in the thousands."""
    return "count" if role == "chisq" else "statistic"


def _parsed(block: Block, roles: Iterable[str]) -> dict[str, Floats]:
    return {role: block.parse(block.column(role), _kind(role))[0] for role in roles if block.has(role)}


def _is_miscalculated(block: Block, p: Floats) -> Bools:
    """Return which p-values the file's own χ² shows to be computed badly.

    Many programs take p as 1 minus a probability, which leaves noise of either sign near 1e-16. In other
    rows p may rightly differ from the χ², unless the dialect is known to be inexact.
    """
    if block.plan.dialect.inexact_p:
        exact = log_p_of_chi_square(*_parsed(block, ["chisq", "df"]).values())
        differs = ~np.isclose(np.log(p), exact, rtol=1e-5, atol=1e-3)
        found: Bools = differs & ~np.isnan(p) & ~np.isnan(exact)
        return found
    found = (np.abs(p) < _NOISE_BELOW) & ((p < 0) | (p > _NOISE_ABOVE))
    rows = np.flatnonzero(found)
    cells = block.pick(rows, ["chisq", "df"])
    exact = np.exp(
        log_p_of_chi_square(block.parse(cells["chisq"], _kind("chisq"))[0], block.parse(cells["df"])[0])
    )
    found[rows] = (exact < _NOISE_BELOW) & ~np.isclose(p[rows], exact, rtol=0.2, atol=0)
    return found


def _log_of_p(block: Block) -> tuple[Floats, Bools]:
    """Return the logarithms of the column p, and which of its cells are only bounds."""
    column = block.column("p")
    p, unreadable = block.parse(column)
    bounded = np.zeros(block.size, bool)
    if unreadable.any():
        # "<1e-300" is read as its bound, which errs on the safe side.
        bounded = unreadable & flags(pc.starts_with(as_text(column), "<"))
        p, unreadable = block.parse(pc.replace_substring_regex(as_text(column), "^<=?", ""))
        p = np.where(bounded & ~flags(pc.starts_with(as_text(column), "<=")), p * _JUST_BELOW, p)
        block.reject_text(unreadable, "p")
    miscalculated = _is_miscalculated(block, p) if block.has("df") else None
    if miscalculated is not None:
        p = np.where(miscalculated, 1.0, p)  # to pass the checks below
    log_p = np.log(p)
    rows = np.flatnonzero(p < _IMPRECISE_BELOW)
    if len(rows):
        block.drop("no_p", np.isin(p, _FAILED_FIT))
        rows = rows[p[rows] >= 0]
        cells = block.pick(rows, ["p"])["p"]
        log_p[rows] = exact_logs(pc.ascii_ltrim(as_text(cells), "<=") if bounded.any() else cells)
        block.reject(np.isnan(log_p) & ~np.isnan(p), "p", "is not between 0 and 1")
    block.reject(log_p > _ROUNDING, "p", "is not between 0 and 1")
    if smallest := block.plan.dialect.smallest_p:
        log_p[np.isclose(log_p, math.log(smallest), rtol=0, atol=1e-3)] = -np.inf
    if miscalculated is not None:
        log_p[miscalculated] = -np.inf  # to be refined like a p of 0
    return log_p, bounded


def effect_of(values: dict[str, Floats]) -> Floats | None:
    """Return β, or the log odds ratio where there is no β."""
    if "odds_ratio" not in values:
        return values.get("beta")
    log_odds = np.log(values["odds_ratio"])
    return np.where(np.isnan(values["beta"]), log_odds, values["beta"]) if "beta" in values else log_odds


def _se_from_interval(lower: Floats, upper: Floats, beta: Floats) -> Floats:
    """Return the SE that a 95% interval implies, if β is at its middle or at that of its logarithms."""
    se = np.full(len(beta), np.nan)
    for low, high in ((lower, upper), (np.log(lower), np.log(upper))):
        centred = np.abs((low + high) / 2 - beta) < 0.1 * (high - low)
        se = np.where(centred, (high - low) / (2 * Z_95), se)
    return se


def _stated_se(values: dict[str, Floats], plan: Plan) -> Floats | None:
    """Return the SE of β or of the log ratio, from its own column or else from the interval."""
    effect = effect_of(values)
    if effect is None:
        return None
    if "se" in values:
        return values["se"] / np.exp(effect) if plan.se_of_ratio else values["se"]
    if "ci_lower" in values and "ci_upper" in values:
        return _se_from_interval(values["ci_lower"], values["ci_upper"], effect)
    return None


def size_from_statistics(values: dict[str, Floats], plan: Plan, rows: int) -> Floats:
    """Return |z| from the z column, else from β/SE, else from χ². It is NaN if none serves."""
    if "df" in values and "chisq" in values:
        return size_from_log_p(log_p_of_chi_square(values["chisq"], values["df"]))
    candidates = [values["z"]] if "z" in values else []
    effect, se = effect_of(values), _stated_se(values, plan)
    if effect is not None and se is not None:
        candidates.append(np.where((se > 0) & (se < np.inf), effect / se, np.nan))
    if "chisq" in values:
        candidates.append(np.sqrt(values["chisq"]))
    size = np.full(rows, np.nan)
    for candidate in candidates:
        size = np.where(np.isnan(size) & (np.abs(candidate) < 1e50), np.abs(candidate), size)
    return size


def _refine_zeros(block: Block, log_p: Floats, rows: Ints, spare: list[str]) -> tuple[Ints, Floats]:
    """Refine each p of 0, and return the rows that got it from a statistic, with their |z|.

    Only another column of p can fill in for a missing one. A program that leaves p out has found the test
    unsound, and its β and SE are what made it so.
    """
    wanted = [*spare, "p_exponent", *(_TEST_STATISTICS if block.plan.p_from_statistics else ())]
    values = {role: block.parse(column, _kind(role))[0] for role, column in block.pick(rows, wanted).items()}
    found = np.full(len(rows), np.nan)
    for role in spare:
        other = log_p_from(role, values)
        found = np.where(np.isnan(found) & (other <= 0) & (other > _LOWEST_LOG_P), other, found)
    size = size_from_statistics(values, block.plan, len(rows))
    size[~np.isnan(found) | np.isnan(log_p[rows])] = np.nan
    derived = ~np.isnan(size)
    found[derived] = log_p_of_size(size[derived])
    zero = np.isnan(found) & ~np.isnan(log_p[rows])
    if "beta" in values:  # some programs write nothing but zeros for a test that they could not make
        zero &= values["beta"] != 0
    found[zero] = LOG_SMALLEST_DOUBLE
    log_p[rows] = found
    block.note("p_zero", rows[zero])
    block.note("p_from_statistic", rows[derived])
    return rows[derived], size[derived]


def _refine_floors(block: Block, log_p: Floats, bounded: Bools, spare: list[str]) -> Ints:
    """Lower each p that may be a floor to what another column of p says, and return those rows.

    A floor is a bound, a small power of ten or a limit of the machine. Any other p may rightly differ.
    """
    rows = np.flatnonzero((log_p < math.log(_HIGHEST_FLOOR)) | bounded)
    logs = log_p[rows]
    is_floor = np.abs(logs / LN_10 - np.round(logs / LN_10)) < _ROUNDING
    is_floor |= (np.abs(logs[:, None] - np.log(_MACHINE_FLOORS)) < _TWO_DIGITS).any(axis=1)
    rows = rows[is_floor | bounded[rows] | (logs < math.log(_IMPRECISE_BELOW))]
    if not len(rows):
        return rows
    values = {role: block.parse(cells)[0] for role, cells in block.pick(rows, [*spare, "p_exponent"]).items()}
    others = np.array([log_p_from(role, values) for role in spare])
    finest = np.where(others > _LOWEST_LOG_P, others, 0).min(axis=0)
    is_lower = finest < log_p[rows] - _TWO_DIGITS
    refined: Ints = rows[is_lower]
    log_p[refined] = finest[is_lower]
    block.note("p_below_floor", refined)
    return refined


def own_p_roles(role: str) -> tuple[str, ...]:
    """Return the roles whose columns give p by one of P_ROLES."""
    return (role, "p_exponent") if role == "p_mantissa" else (role,)


def _log_p_and_size(block: Block, signed: dict[str, Floats]) -> tuple[Floats, Floats]:
    p_roles = [role for role in P_ROLES if block.has(role)]
    if not p_roles:
        values = signed | {
            role: block.numbers(role, _kind(role)) for role in ("se", "chisq", "df") if block.has(role)
        }
        if not (block.has("z") or block.has("chisq")):
            values |= _parsed(block, _INTERVAL)
        size = size_from_statistics(values, block.plan, block.size)
        return np.minimum(log_p_of_size(size), 0.0), size
    if p_roles[0] == "p":
        log_p, bounded = _log_of_p(block)
    else:
        bounded = np.zeros(block.size, bool)
        values = {role: block.numbers(role) for role in own_p_roles(p_roles[0])}
        log_p = log_p_from(p_roles[0], values)
        if "p_mantissa" in values:
            block.reject(values["p_mantissa"] < 0, "p_mantissa", "is negative")
        block.reject(log_p > _ROUNDING, p_roles[0], "gives a p-value above 1")
    rows: Ints = np.flatnonzero(~(log_p > _LOWEST_LOG_P) & block.keep)
    sizes = np.empty(0)
    if len(rows):
        rows, sizes = _refine_zeros(block, log_p, rows, p_roles[1:])
    if p_roles[1:]:
        bounded[_refine_floors(block, log_p, bounded, p_roles[1:])] = False
    if bounded.any():
        block.note("p_upper_bound", bounded)
    log_p = np.minimum(log_p, 0.0) + 0.0  # adding 0 turns -0.0 into 0.0
    size = size_from_log_p(log_p)
    size[rows] = sizes
    return log_p, size


def _beta_and_se(block: Block, signed: dict[str, Floats], size: Floats) -> tuple[Floats, Floats]:
    beta = effect_of(signed)
    if beta is None:
        return np.full(block.size, np.nan), np.full(block.size, np.nan)
    stated = _parsed(block, ["se"] if block.has("se") else _INTERVAL)
    se = _stated_se(signed | stated, block.plan)
    if se is not None and block.has("se"):
        if np.isnan(se).any():
            block.note("bad_se", block.parse(block.column("se"))[1])
        return beta, se
    size = np.abs(signed["z"]) if "z" in signed else size
    implied = np.where(size >= _SMALLEST_DIVISOR, np.abs(beta) / size, np.nan)
    if se is None:
        return beta, implied
    # Rounding can move an interval off its centre, but not off the effect.
    lower, upper = stated["ci_lower"], stated["ci_upper"]
    is_inside = ((lower <= beta) & (beta <= upper)) | ((np.log(lower) <= beta) & (beta <= np.log(upper)))
    return beta, np.where(np.isnan(se) & is_inside, implied, se)


class RowStatistics(NamedTuple):
    log_p: Floats
    z: Floats
    size: Floats  # |z|, also where the sign is unknown
    beta: NDArray[np.float32]
    se: NDArray[np.float32]


def statistics_of(block: Block) -> RowStatistics:
    """Return each row's statistics, and drop the rows without a p-value.

    z has the size that p implies, and the sign of the first signed column that is not 0.
    """
    signed = {role: block.numbers(role) for role in SIGN_ROLES if block.has(role)}
    if "odds_ratio" in signed:
        block.reject(signed["odds_ratio"] < 0, "odds_ratio", "is negative, so not an odds ratio")
    log_p, size = _log_p_and_size(block, signed)
    block.drop("no_p", np.isnan(log_p))
    sign: Floats | None = None
    for role, values in signed.items():
        mine = np.sign(values - 1 if role == "odds_ratio" else values)
        sign = mine if sign is None else np.where((np.abs(sign) == 1) | np.isnan(mine), sign, mine)
    if sign is None:
        sign = np.full(block.size, np.nan)
    block.note("zero_effect", sign == 0)
    block.note("no_sign", np.isnan(sign))
    beta, se = (values.astype(np.float32) for values in _beta_and_se(block, signed, size))
    beta[np.isinf(beta)] = np.nan
    se[(se <= 0) | np.isinf(se)] = np.nan
    z = sign * size + 0.0  # adding 0 turns -0.0 into 0.0
    return RowStatistics(log_p=log_p, z=z, size=size, beta=beta, se=se)


def deflated(found: RowStatistics, inflation: float) -> RowStatistics:
    """Return the statistics with χ² divided by `inflation`. The effect stays, so its SE grows."""
    root = math.sqrt(inflation)
    size = found.size / root
    log_p = np.minimum(log_p_of_size(size), 0.0)
    return RowStatistics(log_p=log_p, z=found.z / root, size=size, beta=found.beta, se=found.se * root)


def sample_sizes(block: Block, metadata: Metadata) -> Floats:
    """Return each row's effective size: the first that it has, in the order of docs/formats.md."""

    def counts(role: str) -> Floats:
        return block.numbers(role, "count")

    total = counts("n") if block.has("n") else None
    cases = counts("n_cases") if block.has("n_cases") else None
    controls = counts("n_controls") if block.has("n_controls") else None

    candidates = [factor * counts(role) for role, factor in STATED_SIZES.items() if block.has(role)]
    if cases is not None and controls is not None:
        candidates.append(effective_size(cases, controls))
    if total is not None:
        candidates += [effective_size(part, total - part) for part in (cases, controls) if part is not None]
        share = None if block.plan.n_as_given else metadata.effective_share
        candidates.append(total * (share or 1.0))
    n = np.full(block.size, metadata.n or np.nan)
    for candidate in reversed(candidates):
        n = np.where((candidate > 0) & (candidate < np.inf), candidate, n)
    return n


def frequencies(block: Block) -> pa.Array:
    """Return the effect allele's frequencies.

    They only help to align alleles, so a bad one is unknown and does not break its row.
    """
    if not block.has("freq"):
        return pa.array(np.full(block.size, np.nan, np.float32))
    values, unreadable = block.shares("freq")
    bad = unreadable | (values < 0) | (values > 1)
    if bad.any():
        block.note("bad_freq", bad)
        values = np.where(bad, np.nan, values)
    return pa.array(values.astype(np.float32))
