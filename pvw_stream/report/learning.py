"""What adaptive weights learnt: the rejection boundary of each prior, drawn with the hits."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.special import ndtri

from pvw_stream.config.summary import Summary
from pvw_stream.inference.normal import size_from_log_p
from pvw_stream.quantities import LN_10
from pvw_stream.report import marks, style
from pvw_stream.report.grid import Cloud, Kind, Points
from pvw_stream.report.learning_tables import SUM_NAME
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Floats, Ints
from pvw_stream.store.stored import Stored
from pvw_stream.weights.adaptive.prior_sum import PriorSum
from pvw_stream.weights.learnt import Learnt, PriorLearnt

MOST_PANELS = 6
_CAPTION = (
    "A variant is significant beyond its boundary, away from 0. A z is a p-value in standard deviations: 2 "
    "is about 0.05. The genome is cut into parts (folds), and each learns its boundary from the others. The "
    "median is drawn, so a hit can lie just inside it. Those beyond the axes are drawn at the edge."
)

_KINDS = {Kind.BOTH: "significant either way", Kind.GAINED: "gained", Kind.LOST: "lost"}
_COLOURS = {"others": style.INK, "leads": style.GREEN}
_GRID = 0.04  # hits that are closer than this in both z are drawn as one
_COLUMNS = 3


def _learnt(summary: Summary) -> Learnt:
    learnt = summary.tested.weights.learnt
    assert learnt, "only adaptive weights learn"
    return learnt


def caption(summary: Summary) -> str:
    learnt, said = summary.tested.weights.learnt, [_CAPTION]
    if learnt and any(len(prior.boundaries) > 1 for prior in learnt.priors):
        said.append("The lead of a peak is the prior's strongest variant in its surroundings.")
    if len(summary.options.priors) > 1:
        said.append(
            f"Up to {MOST_PANELS} priors that drew most of the budget are shown, each with what it gained."
        )
    if learnt and learnt.sum and 0 < learnt.sum.folds_used < learnt.sum.folds:
        said.append("Only some folds took the sum, so a hit may be due to another panel.")
    if learnt and learnt.covariate:
        said.append("The lines are for an average stratum, and lie further in for richer ones.")
    return " ".join(said)


@dataclass(frozen=True)
class _PriorPlot:
    number: int | None  # of the prior; None for the sum
    prior: PriorLearnt
    height: float  # the largest current |z| that is shown

    @property
    def width(self) -> float:
        return max(5.0, self.prior.boundaries[0].prior_z[-1])


def _panels(summary: Summary) -> list[_PriorPlot]:
    """Return the sum if any fold took it, and unless all did the priors that drew most of the budget."""
    learnt, height = _learnt(summary), math.ceil(-ndtri(summary.tested.weights.q / 2)) + 4
    panels = []
    if learnt.sum and learnt.sum.as_prior:
        panels.append(_PriorPlot(None, learnt.sum.as_prior, height))
        if learnt.sum.folds_used == learnt.sum.folds:
            return panels
    by_budget = sorted(range(len(learnt.priors)), key=lambda number: -learnt.priors[number].budget)
    shown = sorted(by_budget[: MOST_PANELS - len(panels)])
    return panels + [_PriorPlot(number, learnt.priors[number], height) for number in shown]


def _prior_z(stored: Stored, index: int, rows: Ints, number: int | None) -> Floats:
    """Return some rows' z in a prior, or without a `number` in the folds' mean sum of the priors."""
    priors, learnt = stored.summary.options.priors, _learnt(stored.summary).sum
    if number is not None:
        return stored.prior(index, number, overlap=priors[number].overlap).z[rows]
    assert learnt
    z = np.zeros((len(priors), len(rows)), np.float32)
    for each in np.flatnonzero(learnt.coefficients).tolist():
        z[each] = np.nan_to_num(stored.prior(index, each, overlap=priors[each].overlap).signed[rows])
    return PriorSum(np.array(learnt.coefficients), np.array(learnt.null_correlation)).of(z)


def _level(stored: Stored) -> float:
    """Return the largest p_test/weight that is significant. Holm, BH and BY have no fixed one."""
    level = stored.summary.tested.weights.q
    if not stored.summary.options.testing.has_one_level:
        for piece in stored.pieces("tested", ["neg_log10_p_test", "log10_weight", "significant"]):
            hits = piece.filter(piece["significant"])
            scores = numbers(hits["neg_log10_p_test"]) + numbers(hits["log10_weight"])
            level = max(level, 10 ** -float(scores.min(initial=math.inf)))
    return level


def _hits(stored: Stored, panels: list[_PriorPlot]) -> list[Cloud]:
    """Return each panel's variants that are significant with or without weights, thinned to a grid."""
    cells = [np.zeros((0, 3), np.int32) for _ in panels]
    columns = ["significant", "significant_unweighted", "best_prior"]
    for index, piece in enumerate(stored.pieces("tested", columns)):
        kinds = numbers(piece["significant"]) + 2 * numbers(piece["significant_unweighted"])
        rows = np.flatnonzero(kinds)
        if not len(rows):
            continue
        sign = np.sign(np.nan_to_num(stored.column("joined", index, "z")[rows]))
        size = size_from_log_p(stored.column("joined", index, "neg_log10_p")[rows] * -LN_10)
        earned_by = np.where(kinds[rows] == Kind.GAINED, numbers(piece["best_prior"])[rows], -1)
        for at, panel in enumerate(panels):
            prior_z = _prior_z(stored, index, rows, panel.number)
            x, y = np.minimum(np.abs(prior_z), panel.width), np.minimum(size, panel.height)
            if panel.prior.signed:
                y = np.where(sign * prior_z < 0, -y, y)
            shown = ~np.isnan(x)
            if panel.number is not None:
                shown &= np.isin(earned_by, [-1, panel.number])
            found = np.column_stack([kinds[rows], x / _GRID, y / _GRID])[shown]
            cells[at] = np.unique(np.vstack([cells[at], found.round().astype(np.int32)]), axis=0)
    return [{kind: Points(*(found[found[:, 0] == kind, 1:].T * _GRID)) for kind in Kind} for found in cells]


def _critical(weights: tuple[float, ...], level: float) -> Floats:
    """Return the |z| from which a side with each weight rejects; NaN if it never does."""
    tail = np.minimum(np.array(weights) * level / 2, 0.5)
    return np.where(tail > 0, -ndtri(tail), np.nan)


def _draw(ax: Axes, summary: Summary, panel: _PriorPlot, hits: Cloud, level: float) -> dict[str, Line2D]:
    prior, lines = panel.prior, {}
    title, label = SUM_NAME, "|z| of the sum"
    if panel.number is not None:
        options = summary.options.priors[panel.number]
        title, label = options.name, "Prior |z|, corrected" if options.overlap else "Prior |z|"
    style.Scale.fitting(panel.width).apply(ax, label, vertical=False)
    ax.set_ylim(-1.04 * panel.height if prior.signed else 0, 1.04 * panel.height)
    ax.set_ylabel("Current z, positive if it agrees" if prior.signed else "Current |z|")
    ax.set_title(style.drawable(title, 36), loc="left", fontsize=8.5)
    for kind, line in marks.variants(ax, hits).items():
        lines[_KINDS[kind]] = line
    others = "boundary for others" if len(prior.boundaries) > 1 else "boundary"
    for boundary in prior.boundaries:
        name = "boundary for leads of peaks" if boundary.variants == "leads" else others
        for sign, weights in ((1, boundary.along), (-1, boundary.against)):
            y = sign * _critical(weights, level)
            (lines[name],) = ax.plot(boundary.prior_z, y, color=_COLOURS[boundary.variants], lw=1.2, zorder=4)
    if summary.options.testing.has_one_level:
        unweighted = float(_critical((1.0,), summary.tested.q_unweighted)[0])
        for sign in (1, -1):
            lines["without weights"] = marks.threshold(ax, sign * unweighted, "")
    return lines


def figure(stored: Stored) -> Figure:
    """Draw the plane of prior and current z for the priors that drew most of the budget."""
    summary, level = stored.summary, _level(stored)
    panels = _panels(summary)
    columns = 2 if len(panels) == 4 else min(len(panels), _COLUMNS)
    rows = math.ceil(len(panels) / columns)
    picture = Figure((style.WIDE, 0.5 + 3.3 * rows))
    FigureCanvasAgg(picture)
    top, bottom = 1 - 0.6 / picture.get_figheight(), 0.5 / picture.get_figheight()
    grid = picture.add_gridspec(
        rows, columns, left=0.068, right=0.986, top=top, bottom=bottom, hspace=0.3, wspace=0.3
    )
    lines: dict[str, Line2D] = {}
    for at, (panel, hits) in enumerate(zip(panels, _hits(stored, panels), strict=True)):
        lines |= _draw(picture.add_subplot(grid[divmod(at, columns)]), summary, panel, hits, level)
    picture.legend(lines.values(), lines.keys(), loc="upper left", bbox_to_anchor=(0.06, 1), ncols=len(lines))
    return picture
