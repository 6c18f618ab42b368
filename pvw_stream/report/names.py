"""Names on figures: a track of genes or regions, and the genes over the Manhattan plot."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pvw_stream.genome import coordinates
from pvw_stream.report import style
from pvw_stream.report.style import BLUE, INK, LIGHT_GREY, VERMILION
from pvw_stream.report.tables import TableRow
from pvw_stream.report.track import Track
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.steps.findings.locus_plot_leads import lead_coordinates, without_shadows
from pvw_stream.store.stored import Stored

MOST_NAMES = 60
LABEL_BAND = 0.85  # inches above the Manhattan plot

_LONGEST_LABEL = 12
_LANE_HEIGHT = 0.21
_LETTER = 0.062  # the width of one, in inches
_MOST_LABELS = {"gained": 20, "lost": 5, "all": 45}
_LABEL_COLOURS = {"gained": BLUE, "lost": VERMILION, "both": INK}


@dataclass(frozen=True)
class Named:
    """A named range, in megabases."""

    name: str
    left: float
    right: float
    strand: str | None = None
    stressed: bool = False


@dataclass(frozen=True)
class _InLane:
    lane: int
    left: float
    right: float
    middle: float  # of the text
    text: str
    stressed: bool


class Lanes:
    """Named ranges in rows, in the order given, as far as they fit side by side."""

    def __init__(
        self, items: Sequence[Named], total: int, track: Track, width: float, most_lanes: int
    ) -> None:
        per_inch = (track.right - track.left) / (width - 0.8)
        taken: list[list[tuple[float, float]]] = [[] for _ in range(most_lanes)]
        self._shown: list[_InLane] = []
        for item in items:
            text = style.drawable(item.name)
            text = {"+": f"{text}→", "-": f"←{text}"}.get(item.strand or "", text)
            left, right = max(item.left, track.left), min(item.right, track.right)
            half, room = len(text) * _LETTER * per_inch / 2, 0.03 * per_inch
            middle = min(max((left + right) / 2, track.left + half), track.right - half)
            low, high = min(left, middle - half) - room, max(right, middle + half) + room
            for lane, others in enumerate(taken):
                if all(high < a or low > b for a, b in others):
                    others.append((low, high))
                    self._shown.append(
                        _InLane(lane, left, right, middle=middle, text=text, stressed=item.stressed)
                    )
                    break
        self.count, self.left_out = sum(map(bool, taken)), total - len(self._shown)
        self.height = _LANE_HEIGHT * (self.count + 0.1)

    def draw(self, ax: Axes, colour: str, *, italic: bool = False) -> None:
        ax.set_ylim(self.count - 0.6, -0.7)
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)
        x = [end for item in self._shown for end in (item.left, item.right, np.nan)]
        y = np.repeat([item.lane for item in self._shown], 3)
        ax.add_artist(Line2D(x, y, color=colour, lw=2.2, solid_capstyle="projecting", snap=False))
        for item in self._shown:
            ax.text(
                item.middle,
                item.lane - 0.14,
                item.text,
                ha="center",
                va="baseline",
                fontsize=6.5,
                fontstyle="italic" if italic else "normal",
                fontweight="bold" if item.stressed else "normal",
            )


@dataclass(frozen=True)
class Label:
    gene: str
    kind: str  # "gained", "lost" or "both"
    x: float
    y: float


def name_of_lead(row: TableRow) -> str:
    """Return a lead's id if that fits in a label, or else its position."""
    if row["lead_id"] and len(row["lead_id"]) <= _LONGEST_LABEL:
        return str(row["lead_id"])
    return f"{row['chrom']}:{row['lead_pos'] / 1e6:.1f}Mb"


def gene_labels(stored: Stored, track: Track, height: str = "neg_log10_p") -> list[Label]:
    """Name the strongest gained, lost and other loci, then other signals, by their genes or else their leads.

    Where it is known which signals are independent, those stand in for the loci.
    """
    loci, signals, lost = map(stored.small_table, ("loci", "signals", "lost_loci"))
    if stored.summary.findings.independent_signals:
        loci = signals = without_shadows(signals)
        lost = without_shadows(stored.small_table("lost_signals"))
    labels: dict[str, Label] = {}

    def add(table: pa.Table, kind: str, most: int) -> None:
        by = "neg_log10_p" if kind == "lost" else "neg_log10_p_weighted"
        table = table.take(np.argsort(-numbers(table[by]), kind="stable")[: max(most, 0)])
        coordinate = lead_coordinates(table, track.names)
        xs = track.x(coordinates.chromosome_of(coordinate), coordinates.position_of(coordinate)).tolist()
        for row, x in zip(table.to_pylist(), xs, strict=True):
            name = row["nearest_gene"] or name_of_lead(row)
            labels.setdefault(name, Label(name, kind, x, max(0, row[height])))

    add(loci.filter(pc.invert(loci["found_unweighted"])), "gained", _MOST_LABELS["gained"])
    add(lost, "lost", _MOST_LABELS["lost"])
    for table in (loci, signals):
        add(table.filter(table["found_unweighted"]), "both", _MOST_LABELS["all"] - len(labels))
    add(signals.filter(pc.invert(signals["found_unweighted"])), "gained", _MOST_LABELS["all"] - len(labels))
    return sorted(labels.values(), key=lambda label: label.x)


def draw_labels(ax: Axes, labels: list[Label], track: Track) -> None:
    """Write the names upright above the axes, pushed apart as needed, each with a line to its lead."""
    x = np.array([label.x for label in labels])
    steps = np.arange(len(x)) * (track.right - track.left) / 72
    wanted = np.clip(x - steps, track.left, track.right - steps[-1])
    spread = (np.maximum.accumulate(wanted) + np.minimum.accumulate(wanted[::-1])[::-1]) / 2 + steps
    points = [(label.x, label.y) for label in labels]
    heights = (ax.transData + ax.transAxes.inverted()).transform(points)[:, 1]
    ones, along = np.ones(len(x)), ax.get_xaxis_transform()
    path_x = np.column_stack([x, x, spread, ones * np.nan]).ravel()
    path_y = np.column_stack([heights + 0.015, ones, ones * 1.05, ones]).ravel()
    ax.add_artist(
        Line2D(path_x, path_y, transform=along, color=LIGHT_GREY, lw=0.5, zorder=0.5, clip_on=False)
    )
    for label, at in zip(labels, spread.tolist(), strict=True):
        ax.text(
            at,
            1.06,
            style.drawable(label.gene, _LONGEST_LABEL),
            transform=along,
            rotation=90,
            ha="center",
            va="bottom",
            fontsize=7,
            fontstyle="italic",
            color=_LABEL_COLOURS[label.kind],
        )
