"""Points and bars on axes whose limits are set, with few artists however many there are."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from pvw_stream.report.bars import Bars
from pvw_stream.report.grid import Cloud, Kind, Points
from pvw_stream.report.style import GREY, INK, LIGHT_GREY, ORANGE, PURPLE, VERMILION, drawable
from pvw_stream.report.track import Track
from pvw_stream.runtime.chunks import Floats, Ints
from pvw_stream.wording.terms import COMBINATIONS

# In the order of drawing.
_HITS: dict[Kind, dict[str, Any]] = {
    Kind.BOTH: {"marker": "o", "ms": 3.0, "color": "#39414b", "mew": 0},
    Kind.LOST: {"marker": "v", "ms": 4.4, "color": VERMILION, "mew": 0.3, "mec": "#7a3600"},
    Kind.GAINED: {"marker": "^", "ms": 4.4, "color": "#1c8fd4", "mew": 0.3, "mec": "#00476f"},
}
# For an unknown r², and then from low to high. From the third on they darken, for readers without colour.
_R2_COLOURS = (LIGHT_GREY, "#8fb3d1", "#f6d746", "#f3932b", "#cf3f4e", "#651a80")
RING: dict[str, Any] = {"marker": "o", "ms": 9, "mfc": "none", "mew": 0.8, "color": INK, "zorder": 4}
_SET_COLOURS = (PURPLE, "#882255", "#8c6d31")
_BATCH = 1 << 15
_PIXEL = 1.0  # in points: marks of one kind that are closer than this are drawn as one


def _on_paper(ax: Axes, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return where data lie on the figure, in points."""
    paper = ax.transData.transform(np.column_stack([x, y])) * (72 / ax.figure.dpi)
    return paper[:, 0], paper[:, 1]


def _one_per_pixel(ax: Axes, y: Floats, *xs: Floats) -> Ints:
    """Return which marks to draw. Each has a height and one or two ends, and they ascend by the first."""
    kept = [np.zeros(0, np.intp)]
    for start in range(0, len(y), _BATCH):
        rows = slice(start, start + _BATCH)
        key = np.zeros(len(y[rows]), np.int64)
        for x in xs:
            for values in _on_paper(ax, x[rows], y[rows]):
                key = key * 4096 + (values / _PIXEL).astype(np.int64)
        kept.append(start + np.unique(key, return_index=True)[1])
    return np.concatenate(kept)


def _add(ax: Axes, x: Floats, y: Floats, **style: Any) -> Line2D:
    line = Line2D(x, y, **style)
    ax.add_artist(line)
    return line


def _segments(first: Floats, second: Floats) -> Floats:
    return np.column_stack([first, second, np.full(len(first), np.nan)]).ravel()


def dots(ax: Axes, points: Points, **style: Any) -> Line2D:
    kept = _one_per_pixel(ax, points.y, points.x)
    return _add(ax, points.x[kept], points.y[kept], ls="", **style)


def crowd(ax: Axes, points: Points, colour: str, size: float) -> None:
    """Draw many dots. Those that run together in a column become one stroke, which draws far faster."""
    x, y = points.x, points.y
    if not len(x):
        return
    apart = (np.diff(x) != 0) | (np.diff(_on_paper(ax, x, y)[1]) > size / 2)
    first, last = np.flatnonzero(np.append(True, apart)), np.flatnonzero(np.append(apart, True))
    low, high = first[last > first + 1], last[last > first + 1]
    _add(
        ax, _segments(x[low], x[high]), _segments(y[low], y[high]), color=colour, lw=size, zorder=1, aa=False
    )
    ends = np.append(first, last[last > first])
    _add(ax, x[ends], y[ends], ls="", marker="o", ms=size, mew=0, color=colour, zorder=1)


def variants(
    ax: Axes, cloud: Cloud, track: Track | None = None, size: float = 2.2, larger: float = 1
) -> dict[Kind, Line2D]:
    """Draw the crowd, in a shade for each chromosome of `track`, and return the hits drawn over it."""
    null = cloud[Kind.NULL]
    odd = track.is_odd(null.x) if track else np.zeros(len(null.x), bool)
    for rows, colour in ((~odd, GREY), (odd, LIGHT_GREY)):
        crowd(ax, Points(null.x[rows], null.y[rows]), colour, size)
    return {
        kind: dots(ax, cloud[kind], zorder=3, gid=kind.name.lower(), **style | {"ms": larger * style["ms"]})
        for kind, style in _HITS.items()
    }


def shaded(ax: Axes, clouds: list[Cloud]) -> None:
    """Draw variants coloured by their shade of r², with the shapes of gained and lost hits."""
    for shade, (cloud, colour) in enumerate(zip(clouds, _R2_COLOURS, strict=True)):
        for kind, points in cloud.items():
            if len(points.x):
                changed = kind in (Kind.GAINED, Kind.LOST)
                if changed:
                    marker, size, edge = _HITS[kind]["marker"], 5.5, 0.3
                elif shade > 1:
                    marker, size, edge = "o", 3.8, 0.3
                else:
                    marker, size, edge = "o", 3.0, 0
                style = {"marker": marker, "ms": size, "color": colour, "mew": edge, "mec": INK}
                dots(ax, points, zorder=1 + shade / 10 + changed, gid=f"shade-{shade}", **style)


def r2_key(ax: Axes, edges: Sequence[float]) -> None:
    """Draw a bar of the colours above the right end of the axes."""
    right, top = ax.bbox.x1 / ax.figure.dpi, ax.bbox.y1 / ax.figure.dpi
    inches, box = ax.figure.dpi_scale_trans, 0.22
    left = right - box * len(edges) - 0.05
    text: dict[str, Any] = {"transform": inches, "fontsize": 6.5, "va": "baseline"}
    for number, colour in enumerate(_R2_COLOURS[1:]):
        corner = left + box * number, top + 0.19
        ax.add_artist(Rectangle(corner, box, 0.08, transform=inches, fc=colour, lw=0, clip_on=False))
    for number, edge in enumerate([*edges, 1]):
        ax.text(left + box * number, top + 0.08, f"{edge:g}", ha="center", **text)
    ax.text(left, top + 0.32, "r² to the lead", **text)


def key(kind: Kind, label: str, *, plain: bool) -> Line2D:
    """Return the entry of a legend for one kind of hit. A `plain` one shows only its shape."""
    style = dict(_HITS[kind], ms=1.25 * _HITS[kind]["ms"])
    if plain:
        style.update(color="white", mec=INK, mew=0.5)
    return Line2D([], [], ls="", label=label, **style)


def threshold(ax: Axes, y: float, label: str) -> Line2D:
    return ax.axhline(y, color=INK, lw=0.7, ls=(0, (5, 3)), zorder=3.5, label=label)


def draw_levels(ax: Axes, all_bars: list[Bars]) -> list[Line2D]:
    """Draw the bars of every level, and return the entries of the legend.

    Longer windows get a longer least length and lie beneath, so that each shows around one signal.
    """
    sizes = sum(bars.scan.kind == "windows" for bars in all_bars)
    mixed = len({bars.scan.combine for bars in all_bars}) > 1
    handles: list[Line2D] = []
    sets = 0
    for number, bars in enumerate(all_bars):
        kind, label = bars.scan.kind, drawable(bars.scan.level, 16)
        if mixed:
            label += f" ({COMBINATIONS[bars.scan.combine]})"
        style: dict[str, Any]
        if kind == "windows":
            share = number / max(1, sizes - 1)
            least = 3.5 + 7.5 * share
            style = {"color": colormaps["viridis"](0.2 + 0.72 * share), "lw": 2.2, "zorder": 2.4 - share / 10}
        elif kind == "regions":
            least, sets = 2.0, sets + 1
            style = {"color": _SET_COLOURS[min(sets, len(_SET_COLOURS)) - 1], "lw": 4.0, "zorder": 2.2}
        else:
            least = 2.0
            style = {"color": ORANGE, "lw": 1.3} if kind == "chromosome" else {"color": VERMILION, "ls": "-."}
            style = {"lw": 0.9, "zorder": 2.1} | style
        kept = _one_per_pixel(ax, bars.y, bars.left, bars.right)
        left, right = (_on_paper(ax, x[kept], bars.y[kept])[0] for x in (bars.left, bars.right))
        short, long = kept[right - left < least], kept[right - left >= least]
        middle = (bars.left[short] + bars.right[short]) / 2
        dash = {"ls": "", "marker": "_", "ms": least, "mew": style["lw"]}
        _add(ax, middle, bars.y[short], **style | dash)
        line = _add(
            ax, _segments(bars.left[long], bars.right[long]), _segments(bars.y[long], bars.y[long]), **style
        )
        if kind == "regions" and sets > len(_SET_COLOURS):
            handles[-1].set_label("other sets")
        else:
            line.set_label(label)
            handles.append(line)
    return handles


def legend_columns(all_bars: list[Bars]) -> int:
    plain = len({bars.scan.combine for bars in all_bars}) == 1
    return 8 if plain and all(len(bars.scan.level) <= 10 for bars in all_bars) else 4


def legend_height(all_bars: list[Bars]) -> float:
    """Return the inches that the legend of these levels, the variants and the threshold takes."""
    sets = [bars.scan.kind for bars in all_bars].count("regions")
    entries = len(all_bars) - max(0, sets - len(_SET_COLOURS)) + 2
    return 0.14 + 0.18 * math.ceil(entries / legend_columns(all_bars))


def legend_above(
    ax: Axes, handles: list[Line2D], columns: int, height: float = 1.01, fontsize: float = 8
) -> None:
    if handles:
        ax.legend(
            handles=handles, loc="lower left", bbox_to_anchor=(0, height), ncols=columns, fontsize=fontsize
        )
