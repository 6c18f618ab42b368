"""Whether an effect and its standard error belong to a p-value: the test, and its uses on the first rows."""

from typing import NamedTuple

import numpy as np

from pvw_stream.inference.chi_square import log_p_of_chi_square
from pvw_stream.inference.normal import size_from_log_p
from pvw_stream.runtime.chunks import Bools, Floats
from pvw_stream.sumstats.columns.finder import ColumnFinder
from pvw_stream.sumstats.columns.roles import Z_95, log_p_from, looks_like

_ROWS = 500
_MAX_CANDIDATES = 40
MOST_ROWS = 0.8  # the share of rows that must fit
_AS_CLOSE = 0.01  # in |z|: nearer than this, rounding decides which of two columns fits better


class Effect(NamedTuple):
    """One way to read columns as a signed statistic."""

    role: str  # beta, odds_ratio or z
    column: int
    se: int | None = None


def fits(stated: Floats, implied: Floats) -> Bools:
    """Return where the |z| that a statistic implies is about that which p states. NaN does not fit.

    The margin is for effects that are rounded to two digits, and for a t in place of z.
    """
    return np.abs(stated - implied) <= 0.2 + 0.2 * stated


def _mostly_fit(stated: Floats, implied: Floats) -> bool | None:
    """Return whether most rows fit, or None without two rows to go by."""
    both = np.isfinite(implied) & np.isfinite(stated)
    return bool(fits(stated[both], implied[both]).mean() >= MOST_ROWS) if both.sum() > 1 else None


def sizes_of_p(finder: ColumnFinder, role: str, column: int, rows: int | None = _ROWS) -> Floats:
    """Return the |z| that each p implies, NaN where it implies none."""
    values = {role: finder.numbers(column)[:rows]}
    if role == "p_mantissa":
        values["p_exponent"] = finder.numbers(finder.columns["p_exponent"])[:rows]
    log_p = log_p_from(role, values)
    return size_from_log_p(np.where((log_p <= 0) & (log_p > -700), log_p, np.nan))


def _statistics(finder: ColumnFinder, effect: Effect) -> Floats:
    values = finder.numbers(effect.column)[:_ROWS]
    with np.errstate(all="ignore"):
        if effect.role == "odds_ratio":
            values = np.log(values) if not (values < 0).any() else np.full(len(values), np.nan)
        if effect.role == "z":
            return values
        if effect.se is None:
            return np.full(len(values), np.nan)
        se = finder.numbers(effect.se)[:_ROWS]
        return np.where(se > 0, values / se, np.nan)


def _pairs(finder: ColumnFinder, effect: Effect, sizes: Floats) -> tuple[Floats, Floats]:
    implied = np.abs(_statistics(finder, effect))
    both = np.isfinite(implied) & np.isfinite(sizes)
    return sizes[both], implied[both]


def agrees(finder: ColumnFinder, effect: Effect, sizes: Floats) -> bool | None:
    """Return whether the effect gives about the same |z| as p, or None if the first rows cannot tell."""
    return _mostly_fit(*_pairs(finder, effect, sizes))


def distance(finder: ColumnFinder, effect: Effect, sizes: Floats) -> float:
    """Return the typical gap between the effect's |z| and p's, to choose among columns that agree."""
    stated, implied = _pairs(finder, effect, sizes)
    return max(_AS_CLOSE, float(np.median(np.abs(stated - implied)))) if len(stated) else np.inf


def _rounding(values: Floats) -> float:
    """Return how far rounding may have moved these values: half a unit in their last decimal place."""
    places = next((n for n in range(6) if np.allclose(values, values.round(n), rtol=1e-7, atol=0)), 6)
    return 0.5 / 10.0**places


def agrees_as_ratio_with_interval(finder: ColumnFinder, column: int, sizes: Floats) -> bool:
    """Return whether an effect and its interval give p as ratios, and do not as they stand."""
    columns = (column, finder.columns["ci_lower"], finder.columns["ci_upper"])
    values = np.array([finder.numbers(each)[:_ROWS] for each in columns])
    known = np.isfinite(values).all(axis=0) & np.isfinite(sizes)
    values, sizes = values[:, known], sizes[known]
    if not known.any() or (values <= 0).any(axis=0).mean() > 1 - MOST_ROWS:
        return False

    def gives_p(effect: Floats, lower: Floats, upper: Floats) -> bool:
        # Ratios often have two decimals, so p is compared with the nearest |z| that their rounding allows.
        slack = _rounding(values)
        least = 2 * Z_95 * (np.abs(effect) - slack) / (upper - lower + 2 * slack)
        most = 2 * Z_95 * (np.abs(effect) + slack) / np.maximum(upper - lower - 2 * slack, 0)
        return bool(fits(sizes, np.clip(sizes, least, most)).mean() >= MOST_ROWS)

    with np.errstate(all="ignore"):
        return gives_p(*np.log(values)) and not gives_p(*values)


def chi_square_agrees(finder: ColumnFinder, sizes: Floats) -> bool:
    """Return whether the χ² and its degrees of freedom give p, where that is large enough to be exact."""
    chisq, df = (finder.numbers(finder.columns[role])[:_ROWS] for role in ("chisq", "df"))
    implied = size_from_log_p(log_p_of_chi_square(chisq, df))
    compared = (implied < 7) & np.isfinite(sizes)
    if not compared.any():
        return bool(np.isfinite(implied).any())
    return bool(fits(sizes, implied)[compared].mean() >= MOST_ROWS)


def is_unrelated(finder: ColumnFinder, effect: Effect, sizes: Floats) -> bool:
    """Return whether the effect's |z| and p's fail even to rise together, as in two tests of one effect."""
    stated, implied = (np.minimum(values, 10) for values in _pairs(finder, effect, sizes))
    if agrees(finder, effect, sizes) is not False or not (np.ptp(stated) and np.ptp(implied)):
        return False
    return bool(np.corrcoef(stated, implied)[0, 1] < 0.3)


def agreeing_effects(finder: ColumnFinder, sizes: Floats, free: list[int]) -> list[Effect]:
    """Return one reading for each of the `free` columns that looks like an effect and agrees with p.

    Those that are more than twice as far from p as the closest are left out.
    """

    def like(kind: str) -> list[int]:
        return [n for n in free if looks_like(kind, finder.header[n])][:_MAX_CANDIDATES]

    errors = [finder.columns["se"]] if "se" in finder.given and finder.has("se") else like("se")
    effects = [n for n in like("effect") if n not in errors]
    finder.fetch([*effects, *errors] if effects else [])
    with_se: list[Effect] = []
    alone: list[Effect] = []
    for column in effects:
        readings = [Effect(role, column, se) for role in ("beta", "odds_ratio") for se in errors]
        # A statistic that is never negative may be a size without a sign.
        signed = [each for each in [*readings, Effect("z", column)] if (_statistics(finder, each) < 0).any()]
        if fitting := [each for each in signed if agrees(finder, each, sizes)]:
            best = min(fitting, key=lambda each: distance(finder, each, sizes))
            if best.role == "z":
                alone.append(best)
            else:
                with_se.append(best)
    distances = {each: distance(finder, each, sizes) for each in with_se or alone}
    return [each for each, gap in distances.items() if gap <= 2 * min(distances.values())]
