"""The LD score regressions in the report: their figure and their table."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from pvw_stream.config.summary import Summary
from pvw_stream.join.estimates import Intercept
from pvw_stream.quantities import counted, file_name, shortened
from pvw_stream.report import style
from pvw_stream.report.tables import PageTable
from pvw_stream.store.stored import Stored

_MOST_PANELS, _COLUMNS = 9, 3
_PANEL_HEIGHT = 2.7  # inches


def _intercepts(summary: Summary) -> list[tuple[str, Intercept]]:
    """Return a title and the intercept for the current study, and then for each prior."""
    found = summary.joined.ld_score_regression
    if not found:
        return []
    titles = [f"Overlap with {prior.name}" for prior in summary.options.priors]
    return [("Inflation", found.inflation), *zip(titles, found.overlap, strict=True)]


def _panel(ax: Axes, title: str, intercept: Intercept, *, is_inflation: bool) -> None:
    line, estimate = intercept.line, intercept.estimate
    assert line is not None
    assert estimate is not None
    ends = np.array([0, 1.04 * max(line.scores)])
    ax.axhline(1 if is_inflation else 0, color=style.INK, lw=0.7, ls=(0, (5, 3)))
    ax.plot(line.scores, line.products, "o", color=style.BLUE, ms=3.5, mew=0, zorder=3)
    ax.plot(ends, estimate + line.slope * ends, color=style.VERMILION, lw=1.2)
    ax.plot(0, estimate, "D", color=style.VERMILION, ms=4, clip_on=False, zorder=4)
    ax.set_xlim(*ends)
    ax.set_xlabel("LD score")
    ax.set_ylabel("Mean χ²" if is_inflation else "Mean of z × prior z")
    heading = f"{style.drawable(title, 36)}\nintercept {estimate:.3f} (SE {intercept.se:.3f})"
    ax.set_title(heading.replace(" -0", " −0"), loc="left", fontsize=8.5)


def figure(stored: Stored) -> Figure:
    """Return a panel for each of the first regressions."""
    drawn = [(number, *each) for number, each in enumerate(_intercepts(stored.summary)) if each[1].line]
    drawn = drawn[:_MOST_PANELS]
    columns = min(max(len(drawn), 2), _COLUMNS)
    rows = math.ceil(len(drawn) / columns)
    made = Figure((style.WIDE, _PANEL_HEIGHT * rows), layout="constrained")
    FigureCanvasAgg(made)
    for place, (number, title, intercept) in enumerate(drawn, start=1):
        _panel(made.add_subplot(rows, columns, place), title, intercept, is_inflation=number == 0)
    return made


def _applied(value: float | None, is_estimated: bool) -> str:
    if not value:
        return "none"
    return f"{value:g} ({'estimated' if is_estimated else 'given'})".replace("-", "−")


def _number(value: float | None) -> str:
    return "–" if value is None else f"{value:.4f}".replace("-", "−")


def tables(summary: Summary) -> list[PageTable]:
    """Return the table of the intercepts, if there are LD scores."""
    found, options = summary.joined.ld_score_regression, summary.options
    if not found:
        return []
    titles, intercepts = zip(*_intercepts(summary), strict=True)
    applied = [_applied(options.reading.inflation, options.confounding.inflation_estimated)]
    applied += [_applied(prior.overlap, prior.overlap_estimated) for prior in options.priors]
    columns = [
        ("Intercept for", False, [shortened(title) for title in titles]),
        ("Estimate", True, [_number(each.estimate) for each in intercepts]),
        ("SE", True, [_number(each.se) for each in intercepts]),
        ("Variants", True, [f"{each.variants:,}" for each in intercepts]),
        ("Correction applied", False, applied),
    ]
    note = (
        f"{file_name(options.confounding.ld_scores or '')} has {counted(found.scores_read, 'row')}, and "
        f"gave a score to {counted(found.scores_matched, 'tested variant')}. Inflation is estimated before "
        "any correction for it, and overlap after. The intercept for inflation is 1 without confounding, "
        "and χ² can be divided by it. That for overlap is 0 without shared samples, and the prior can be "
        "corrected by it. SE is an estimate's standard error."
    )
    if (ratio := found.inflation.ratio) is not None:
        others = [""] * len(found.overlap)
        columns[3:3] = [
            ("Mean χ²", True, [f"{found.inflation.mean_chi_square:.2f}", *others]),
            ("Ratio", True, [f"{ratio:.2f}", *others]),
        ]
        note += (
            " The ratio is (intercept − 1) / (mean χ² − 1): the share of the inflation that is not put down "
            "to polygenic signal."
        )
    return [PageTable("LD score regression", note, columns, len(titles))]
