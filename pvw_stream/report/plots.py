"""Four figures of the report, and what the figure of a region shares with them."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pvw_stream.config.summary import Summary
from pvw_stream.quantities import counted, format_p
from pvw_stream.report import marks, style
from pvw_stream.report.bars import Bars
from pvw_stream.report.grid import Cloud, Kind, Points, highest
from pvw_stream.report.names import LABEL_BAND, Label, draw_labels
from pvw_stream.report.style import Scale
from pvw_stream.report.sweep import NO_PRIOR, STRATA, Sweep, WeightRange
from pvw_stream.report.track import Track
from pvw_stream.steps.findings.needed import CutOffs
from pvw_stream.weights.registry import scheme_of
from pvw_stream.wording.genes import in_study_terms
from pvw_stream.wording.terms import COMBINATIONS

_HALF = style.WIDE / 2
_FEW_CHANGES = 40  # gained and lost hits, which are then drawn larger
_KINDS = {Kind.BOTH: "significant either way", Kind.GAINED: "gained", Kind.LOST: "lost"}
_STRATUM_STYLES = (
    ("o", style.GREY),
    ("s", style.SKY),
    ("^", style.BLUE),
    ("D", style.VERMILION),
    ("x", style.INK),
)


def _is_weighted(summary: Summary) -> bool:
    return scheme_of(summary.options.weighting).changes_weights


def kind_names(summary: Summary) -> dict[Kind, str]:
    return _KINDS if _is_weighted(summary) else {Kind.BOTH: "significant"}


def p_label(summary: Summary, name: str = "p") -> str:
    """Return the label of an axis of the current study's p-values, which tells of any --inflation."""
    inflation = summary.options.reading.inflation
    return f"−log₁₀ {name}, χ² ÷ {inflation:.3g}" if inflation else f"−log₁₀ {name}"


def cut_off(summary: Summary, sweep: Sweep, whole: bool) -> tuple[float, str] | None:
    """Return the height and label of the line that a hit without weights reaches.

    Holm, BH and BY have no fixed one, so the weakest hit of the `whole` genome stands in.
    """
    suffix = " without weights" if _is_weighted(summary) else ""
    if summary.options.testing.has_one_level:
        q = summary.tested.q_unweighted
        return -math.log10(q), f"threshold{suffix}, p = {format_p(q)}"
    if not whole or sweep.weakest_unweighted == math.inf:
        return None
    return sweep.weakest_unweighted, f"weakest hit{suffix}"


def levels_panel(ax: Axes, summary: Summary, single: Points, all_bars: list[Bars]) -> list[Line2D]:
    """Draw each level's regions, and return the legend's entries. `single` has the variants' adjusted p."""
    alpha = summary.options.testing.alpha
    top = max(float(y.max(initial=0)) for y in (single.y, *(bars.y for bars in all_bars)))
    used = {COMBINATIONS[bars.scan.combine] for bars in all_bars}
    if used == {"HMP"}:
        measure = "HMP"
    elif len(used) == 1:
        measure = f"{used.pop()} p"
    else:
        measure = "p"
    Scale.fitting(max(top, 2.0), -math.log10(alpha)).apply(ax, f"−log₁₀ adjusted {measure}")
    return [
        marks.dots(
            ax,
            single,
            marker="o",
            ms=1.8,
            mew=0,
            color=style.INK,
            zorder=3,
            label=in_study_terms(summary, "variant"),
        ),
        *marks.draw_levels(ax, all_bars),
        marks.threshold(ax, -math.log10(alpha), f"α = {format_p(alpha)}"),
    ]


def _manhattan(
    summary: Summary,
    sweep: Sweep,
    track: Track,
    labels: list[Label],
    *,
    cloud: Cloud,
    line: tuple[float, str] | None,
    name: str,
) -> Figure:
    height = 2.9
    band = LABEL_BAND if labels else 0
    figure, (ax,) = style.panels(style.WIDE, [height], top=0.32 + band)
    style.genome_axis(ax, track)
    level = line[0] if line else -math.log10(summary.tested.q_unweighted)
    Scale.fitting(highest(cloud), level).apply(ax, p_label(summary, name))
    hits, handles = marks.variants(ax, cloud, track), []
    if sweep.kinds[Kind.GAINED] + sweep.kinds[Kind.LOST] <= _FEW_CHANGES:
        for kind in (Kind.GAINED, Kind.LOST):
            hits[kind].set(ms=7.5, mew=0.6)
    for kind, words in kind_names(summary).items():
        rows = in_study_terms(summary, counted(int(sweep.kinds[kind]), "variant"))
        hits[kind].set_label(f"{words} ({rows})")
        handles.append(hits[kind])
    if line:
        handles.append(marks.threshold(ax, *line))
    if labels:
        draw_labels(ax, labels, track)
    marks.legend_above(ax, handles, 4, height=1.01 + band / height)
    return figure


def manhattan(summary: Summary, sweep: Sweep, track: Track, labels: list[Label]) -> Figure:
    line = cut_off(summary, sweep, whole=True)
    return _manhattan(summary, sweep, track, labels, cloud=sweep.p_values(), line=line, name="p")


def weighted_manhattan(summary: Summary, sweep: Sweep, track: Track, labels: list[Label]) -> Figure:
    """Draw the weighted p, on which one line parts the hits from the rest under every procedure."""
    level = CutOffs.given(sweep.tally.of_hits, summary.tested, summary.options.testing).weighted
    line = -math.log10(level), f"threshold, {format_p(level)}"
    cloud = sweep.weighted_p_values()
    return _manhattan(summary, sweep, track, labels, cloud=cloud, line=line, name="weighted p")


def qq(summary: Summary, sweep: Sweep) -> Figure:
    figure, (ax,) = style.panels(_HALF, [3.1], top=0.68)
    edges = [f"{p:g}".replace("e-0", "e-") for p in STRATA]
    names = [
        f"prior p ≥ {edges[0]}",
        *(f"{low} to {high}" for low, high in zip(edges[1:], edges, strict=False)),
        f"prior p < {edges[-1]}",
        "no prior" if summary.joined.matching else in_study_terms(summary, "all variants"),
    ]
    curves = {
        stratum: sweep.quantiles(stratum) for stratum in range(NO_PRIOR + 1) if sweep.stratum_size(stratum)
    }
    expected = max(float(curve.x[-1]) for curve in curves.values())
    observed = max(float(curve.y[-1]) for curve in curves.values())
    Scale(max(expected, 1), math.inf).apply(ax, "Expected −log₁₀ p", vertical=False)
    Scale.fitting(observed, expected).apply(ax, f"Observed {p_label(summary)}")
    diagonal = np.array([0, max(expected, 1)])
    ax.add_artist(Line2D(diagonal, diagonal, color=style.INK, lw=0.7, ls=(0, (5, 3)), zorder=3))
    handles = []
    for stratum, curve in curves.items():
        marker, colour = _STRATUM_STYLES[stratum] if summary.joined.matching else ("o", style.BLUE)
        label = f"{names[stratum]} ({sweep.stratum_size(stratum):,})"
        edge, order = (0.5, 1.5) if stratum == NO_PRIOR else (0, 2)
        handles.append(
            marks.dots(ax, curve, marker=marker, color=colour, ms=3, mew=edge, zorder=order, label=label)
        )
    marks.legend_above(ax, handles, 2)
    return figure


def weights(summary: Summary, sweep: Sweep) -> Figure:
    figure, (ax,) = style.panels(_HALF, [3.1], top=0.68)
    cloud = sweep.weights()
    label = "Prior |z|, corrected for overlap" if summary.options.overlap else "Prior |z|"
    widest = max(float(points.x.max(initial=0)) for points in cloud.values())
    Scale.fitting(widest).apply(ax, label, vertical=False)
    style.weight_axis(ax, WeightRange(summary.tested.weights), most_ticks=9)
    hits = marks.variants(ax, cloud)
    for kind, name in _KINDS.items():
        hits[kind].set_label(name)
    marks.legend_above(ax, [hits[kind] for kind in _KINDS], 3)
    return figure
