"""The figures of all regions: their evidence along the genome, and the QQ plot of the named sets."""

import math
from itertools import cycle

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pvw_stream.config.summary import Summary
from pvw_stream.genome import coordinates
from pvw_stream.quantities import format_p
from pvw_stream.report import marks, plots, style
from pvw_stream.report.bars import Bars
from pvw_stream.report.grid import Points
from pvw_stream.report.names import LABEL_BAND, Label, draw_labels, name_of_lead
from pvw_stream.report.track import Track
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Floats
from pvw_stream.steps.findings.locus_plot_leads import lead_coordinates
from pvw_stream.steps.regions.ranking import by_evidence, read_set
from pvw_stream.store.stored import Stored

_MOST_PLACES_AS_BARS = 25  # the bars of more hide one another
_MOST_LABELS, _MOST_LABELS_OF_COMBINED = 36, 10
_HEIGHT, _ROW_HEIGHT = 2.9, 0.17  # inches
_QQ_LABELS, _QQ_POINTS = 5, 500
_QQ_COLOURS = (style.BLUE, style.VERMILION, style.GREEN, style.PURPLE, style.ORANGE)
_QQ_MARKERS = "os^D"


def is_crowded(summary: Summary) -> bool:
    """Return whether the figure of regions shows each place once, in place of every region."""
    return bool(summary.scanned.places and summary.scanned.places.found > _MOST_PLACES_AS_BARS)


def _places(stored: Stored, track: Track) -> pa.Table:
    """Return the places that have a position, the strongest first, with their `x`."""
    places = stored.small_table("places")
    lead = lead_coordinates(places, track.names)
    rows = np.flatnonzero((lead < coordinates.NOWHERE) & (coordinates.position_of(lead) > 0))
    x = track.x(coordinates.chromosome_of(lead[rows]), coordinates.position_of(lead[rows]))
    return places.take(rows).append_column("x", [x]).sort_by([("neg_log10_p_adjusted", "descending")])


def _strongest_names(stored: Stored, places: list[int]) -> dict[int, str]:
    """Return for those places that have one the name of their strongest region from a file."""
    levels = [scan.level for scan in stored.summary.scanned.tested if scan.kind == "regions"]
    if not (levels and places):
        return {}
    wanted = pc.field("place").isin(places) & pc.field("level").isin(levels) & pc.field("name").is_valid()
    pieces = stored.pieces("smallest_regions", ["place", "level", "name", "neg_log10_p_adjusted"])
    weakest_first = pa.concat_tables(piece.filter(wanted) for piece in pieces).sort_by("neg_log10_p_adjusted")
    return dict(zip(weakest_first["place"].to_pylist(), weakest_first["name"].to_pylist(), strict=True))


def _labels(stored: Stored, places: pa.Table) -> list[Label]:
    """Name the strongest places, and the strongest of those that only combining finds."""
    combined = places.filter(places["regional_only"])[:_MOST_LABELS_OF_COMBINED]
    others = places.filter(pc.invert(places["regional_only"]))[: _MOST_LABELS - len(combined)]
    rows = [*combined.to_pylist(), *others.to_pylist()]
    names = _strongest_names(stored, [row["place"] for row in rows])
    labels = []
    for row in rows:
        name = row["nearest_gene"] or names.get(row["place"]) or name_of_lead(row)
        kind = "gained" if row["regional_only"] else "both"
        labels.append(Label(name, kind, row["x"], row["neg_log10_p_adjusted"]))
    return sorted(labels, key=lambda label: label.x)


def _draw_places(ax: Axes, summary: Summary, places: pa.Table, track: Track) -> list[Line2D]:
    x, y = numbers(places["x"]), numbers(places["neg_log10_p_adjusted"])
    alpha, combined = summary.options.testing.alpha, numbers(places["regional_only"])
    style.Scale.fitting(float(y.max(initial=2)), -math.log10(alpha)).apply(ax, "−log₁₀ adjusted p")
    odd = track.is_odd(x)
    for rows, colour in ((~odd, "#39414b"), (odd, "#8a929b")):
        marks.dots(
            ax, Points(x[rows & ~combined], y[rows & ~combined]), marker="o", ms=3.2, mew=0, color=colour
        )
    label = f"found only by combining ({int(combined.sum()):,})"
    alone = Points(x[combined], y[combined])
    return [
        Line2D([], [], ls="", marker="o", ms=3.2, mew=0, color="#39414b", label=f"place ({len(x):,} in all)"),
        marks.dots(
            ax, alone, marker="D", ms=4, mew=0.4, mec="white", color=style.BLUE, zorder=4, label=label
        ),
        marks.threshold(ax, -math.log10(alpha), f"α = {format_p(alpha)}"),
    ]


def _draw_rows(ax: Axes, all_bars: list[Bars], track: Track) -> None:
    """Give each level a row, with a stroke wherever one of its regions is significant."""
    least = (track.right - track.left) / 1600
    for row, bars in enumerate(all_bars):
        left, right = bars.left[bars.significant] - least / 2, bars.right[bars.significant] + least / 2
        x = np.column_stack([left, right, np.full(len(left), np.nan)]).ravel()
        ax.add_artist(Line2D([track.left, track.right], [row, row], color="#eef1f5", lw=8))
        ax.add_artist(Line2D(x, np.full(len(x), row), color="#39506b", lw=8, snap=False))
    ax.set_ylim(len(all_bars) - 0.4, -0.6)
    ax.set_yticks(
        range(len(all_bars)), [style.drawable(bars.scan.level, 10) for bars in all_bars], fontsize=6.5
    )
    ax.tick_params(axis="y", length=0, pad=1)
    ax.spines["left"].set_visible(False)


def along_the_genome(stored: Stored, single: Points, track: Track, all_bars: list[Bars]) -> Figure:
    """Draw every region as a bar, or, where the places are many, each place as a dot."""
    summary, places = stored.summary, _places(stored, track)
    labels = _labels(stored, places)
    band = LABEL_BAND if labels else 0
    if is_crowded(summary):
        rows = [bars for bars in all_bars if bars.scan.kind != "genome"]
        heights = [_HEIGHT, _ROW_HEIGHT * (len(rows) + 0.2)]
        figure, (ax, below) = style.panels(style.WIDE, heights, top=0.32 + band)
        style.genome_axis(ax, track, labelled=False)
        style.genome_axis(below, track)
        handles, columns = _draw_places(ax, summary, places, track), 3
        _draw_rows(below, rows, track)
    else:
        figure, (ax,) = style.panels(style.WIDE, [_HEIGHT], top=marks.legend_height(all_bars) + band)
        style.genome_axis(ax, track)
        handles, columns = plots.levels_panel(ax, summary, single, all_bars), marks.legend_columns(all_bars)
    if labels:
        draw_labels(ax, labels, track)
    marks.legend_above(ax, handles, columns, height=1.01 + band / _HEIGHT)
    return figure


def _quantiles(descending: Floats) -> Points:
    """Return expected and observed -log10 p: the smallest p-values one by one, and then ever fewer."""
    rank = np.unique(np.geomspace(1, len(descending), _QQ_POINTS).round().astype(np.intp))[::-1]
    return Points(-np.log10(rank / (len(descending) + 1)), descending[rank - 1])


def _name_the_first(ax: Axes, names: list[str | None], curve: Points) -> None:
    """Write the names of the last points of a curve in a column, each with a line to its point."""
    for number, name in enumerate(names):
        point, at = (curve.x[-1 - number], curve.y[-1 - number]), (0.3, 0.97 - 0.055 * number)
        if name:
            x, y = np.column_stack([at, (ax.transData + ax.transAxes.inverted()).transform(point)])
            ax.add_artist(Line2D(x, y, transform=ax.transAxes, color=style.LIGHT_GREY, lw=0.5, zorder=0.5))
            text = f"{style.drawable(name, 18)} "
            ax.text(
                *at, text, transform=ax.transAxes, ha="right", va="center", fontsize=7, fontstyle="italic"
            )


def own_qq(stored: Stored) -> Figure:
    """Draw the QQ plot of each named set's own p-values. The strongest of the first set are named."""
    scanned, curves, first = stored.summary.scanned, {}, None
    for scan in scanned.ranked:
        regions = read_set(stored, scanned.scans, scan, ["name", "neg_log10_p_own"])
        regions = regions.filter(pc.is_valid(regions["neg_log10_p_own"]))
        if len(regions):
            order = by_evidence(regions)
            curve = _quantiles(numbers(regions["neg_log10_p_own"])[order])
            curves[scan.level] = curve, len(regions)
            first = first or (regions["name"].take(order[:_QQ_LABELS]).to_pylist(), curve)
    figure, (ax,) = style.panels(style.WIDE / 2, [3.1], top=0.14 + 0.18 * math.ceil(len(curves) / 2))
    expected = max([1.0, *(float(curve.x[-1]) for curve, _ in curves.values())])
    observed = max([1.0, *(float(curve.y[-1]) for curve, _ in curves.values())])
    style.Scale(expected, math.inf).apply(ax, "Expected −log₁₀ p", vertical=False)
    style.Scale.fitting(observed, expected).apply(ax, "−log₁₀ own p")
    ax.add_artist(Line2D([0, expected], [0, expected], color=style.INK, lw=0.7, ls=(0, (5, 3)), zorder=3))
    handles = []
    for (level, (curve, size)), colour, marker in zip(curves.items(), cycle(_QQ_COLOURS), cycle(_QQ_MARKERS)):
        label = f"{style.drawable(level, 18)} ({size:,})"
        handles.append(marks.dots(ax, curve, marker=marker, color=colour, ms=3, mew=0, label=label))
    if first:
        _name_the_first(ax, *first)
    marks.legend_above(ax, handles, 2)
    return figure
