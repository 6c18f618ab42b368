"""The figure of one region: its variants, their weights, and the regions tested over it."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pvw_stream import genome
from pvw_stream.errors import OptionError
from pvw_stream.quantities import shortened
from pvw_stream.report import marks, plots, style
from pvw_stream.report.bars import read_bars
from pvw_stream.report.grid import Points
from pvw_stream.report.sweep import Sweep
from pvw_stream.report.tables import largest
from pvw_stream.report.track import Track
from pvw_stream.store.stored import Stored
from pvw_stream.sumstats.chromosomes import parse_range

_LANES = 6
_MOST_NAMES = 60
_LANE_HEIGHT = 0.24

_Placed = tuple[int, float, float, float, str]  # lane, both ends and the name's middle in Mb, name


def locate(stored: Stored, region: str) -> tuple[str, int, int]:
    """A range, or the span of the scanned regions with that name, in any case."""
    if found := parse_range(region):
        return found
    name = pc.utf8_lower(pa.scalar(region.strip().encode(errors="replace").decode()))
    named = pa.concat_tables(
        [
            stored.schema("region_sets").empty_table(),
            *(t.filter(pc.equal(pc.utf8_lower(t["name"]), name)) for t in stored.pieces("region_sets")),
        ]
    )
    if not len(named):
        raise OptionError(
            f"--region: {shortened(region)} is neither a range such as 22:29000000-31000000 nor the name of "
            "a scanned region. Add named regions with `pvw scan --regions FILE`."
        )
    if len(pc.unique(named["chrom"])) > 1:
        ranges = ", ".join("{chrom}:{start_pos}-{end_pos}".format(**row) for row in named[:5].to_pylist())
        raise OptionError(f"--region: {shortened(region)} is on several chromosomes. Give a range: {ranges}.")
    return named["chrom"][0].as_py(), pc.min(named["start_pos"]).as_py(), pc.max(named["end_pos"]).as_py()


def _lanes(stored: Stored, chrom: str, start: int, end: int) -> tuple[list[_Placed], int]:
    """The named regions that fit, longest first, and how many do not."""
    here = (pc.field("chrom") == chrom) & (pc.field("start_pos") <= end) & (pc.field("end_pos") >= start)
    pieces = (table.filter(here) for table in stored.pieces("region_sets"))
    sized = (t.append_column("length", pc.subtract(t["end_pos"], t["start_pos"])) for t in pieces)
    rows, total = largest(sized, "length", _MOST_NAMES)
    taken: list[list[tuple[float, float]]] = [[] for _ in range(_LANES)]
    placed, span = [], (end - start) / 1e6
    for row in rows:
        name = style.drawable(row["name"] or row["level"])
        left, right = max(row["start_pos"], start) / 1e6, min(row["end_pos"], end) / 1e6
        half = len(name) * 0.0033 * span
        middle = min(max((left + right) / 2, start / 1e6 + half), end / 1e6 - half)
        low, high = min(left, middle - half) - 0.004 * span, max(right, middle + half) + 0.004 * span
        for lane, others in enumerate(taken):
            if all(high < a or low > b for a, b in others):
                others.append((low, high))
                placed.append((lane, left, right, middle, name))
                break
    return placed, total - len(placed)


def _names_panel(ax: Axes, placed: list[_Placed], left_out: int) -> None:
    lanes, left, right, middles, names = zip(*placed, strict=True)
    ax.set_ylim(max(lanes) + 0.4, -0.7)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    ax.hlines(lanes, left, right, color=style.PURPLE, lw=2.5, capstyle="projecting")
    for lane, middle, name in zip(lanes, middles, names, strict=True):
        ax.text(middle, lane - 0.12, name, ha="center", va="bottom", fontsize=6.5)
    if left_out:
        note = f"{left_out:,} more named regions do not fit"
        ax.figure.text(0.986, 0.012, note, ha="right", va="bottom", fontsize=7)


def _ring_lead(ax: Axes, stored: Stored, chrom: str, start: int, end: int) -> list[Line2D]:
    """The strongest lead variant of a locus, if the range holds one."""
    here = (pc.field("chrom") == chrom) & (pc.field("lead_pos") <= end) & (pc.field("lead_pos") >= start)
    rows, _ = largest((table.filter(here) for table in stored.pieces("loci")), "neg_log10_p_weighted", 1)
    ring: dict[str, Any] = {
        "marker": "o",
        "ms": 8,
        "mfc": "none",
        "mew": 0.8,
        "color": style.INK,
        "zorder": 4,
    }
    return [
        marks.dots(
            ax,
            Points(np.array([lead["lead_pos"] / 1e6]), np.array([lead["neg_log10_p"]])),
            label=f"lead {style.drawable(lead['lead_id'] or 'variant', 16)}",
            **ring,
        )
        for lead in rows
    ]


def draw_region(stored: Stored, region: str, threads: int) -> Figure:
    chrom, start, end = locate(stored, region)
    title = f"{chrom}:{start:,}–{end:,}"
    empty = OptionError(f"--region: there is no variant in {shortened(title)}.")
    number = pc.index(stored.chromosome_names, chrom).as_py()
    start, end = max(start, 1), min(end, genome.MAX_POSITION)
    if number < 0 or start > end:
        raise empty
    track = Track.part(stored, number, start, end)
    sweep = Sweep(stored, track, threads, everything=False)
    if not np.any(sweep.kinds):
        raise empty
    # The chromosome and the genome say nothing about one region.
    all_bars = [
        bars for bars in read_bars(stored, track, threads) if bars.scan.kind in ("windows", "regions")
    ]
    placed, left_out = _lanes(stored, chrom, start, end)
    heights = [2.4, 1.2, marks.legend_height(all_bars) - 0.3, 2.3]
    heights += [_LANE_HEIGHT * (max(placed)[0] + 1.1)] if placed else []
    figure, axes = style.panels(style.WIDE, heights, top=0.58)
    axes.pop(2).remove()  # it held the room for a legend
    for ax in axes:
        style.genome_axis(ax, track, labelled=ax is axes[-1])
    handles = plots.p_panel(axes[0], stored.summary, sweep, track, whole=False)
    marks.legend_above(axes[0], handles + _ring_lead(axes[0], stored, chrom, start, end), 5)
    style.weight_axis(axes[1], sweep.weight_rows, most_ticks=6)
    marks.variants(axes[1], sweep.weights(), size=2.8)
    handles = plots.levels_panel(axes[2], stored.summary, sweep, all_bars)
    marks.legend_above(axes[2], handles, marks.legend_columns(all_bars))
    if placed:
        _names_panel(axes[3], placed, left_out)
    title = title if parse_range(region) else f"{region.strip()} ({title})"
    figure.suptitle(style.drawable(title, 100), y=1 - 0.08 / figure.get_figheight(), fontsize=10)
    return figure
