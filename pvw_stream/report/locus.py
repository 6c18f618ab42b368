"""The locus plot: both studies' p-values, the weights and the genes in a range, coloured by r² to a lead."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pvw_stream.quantities import counted
from pvw_stream.report import marks, plots, style
from pvw_stream.report.grid import Kind, Points, highest
from pvw_stream.report.names import MOST_NAMES, Lanes, Named
from pvw_stream.report.sweep import R2_EDGES, Detail, Sweep, WeightRange
from pvw_stream.report.track import Track
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Floats
from pvw_stream.steps.findings.locus_plot_leads import Lead, rows_within
from pvw_stream.store.stored import Stored
from pvw_stream.weights.registry import scheme_of

_GENOME_WIDE = -math.log10(5e-8)
_GENE_COLOUR = "#39506b"
_IN_SET: dict[str, Any] = {"marker": "s", "ms": 6.5, "mfc": "none", "mew": 0.7, "color": style.GREEN}


@dataclass(frozen=True)
class Linked:
    """The r² of some consecutive rows to the lead."""

    rows: range
    r2: Floats


def _gene_lanes(stored: Stored, chrom: str, track: Track, lead: Lead | None, width: float) -> Lanes:
    """Lay out the genes in view, only protein-coding ones if there are any.

    Those nearest the lead come first, or else the longest.
    """
    number = track.shown[0]
    genes = stored.genes.within(chrom, int(track.start[number]), int(track.end[number]))
    if pc.any(genes["protein_coding"]).as_py():
        genes = genes.filter(genes["protein_coding"])
    start, end = genes["start_pos"].to_numpy(), genes["end_pos"].to_numpy()
    rank = np.maximum(start - lead.pos, lead.pos - end) if lead else start - end
    nearest = lead.nearest_gene if lead else None
    items = [
        Named(
            row["name"], row["start_pos"] / 1e6, row["end_pos"] / 1e6, row["strand"], row["name"] == nearest
        )
        for row in genes.take(np.argsort(rank, kind="stable")[:MOST_NAMES]).to_pylist()
    ]
    return Lanes(items, len(genes), track, width, most_lanes=5)


def _credible_set(stored: Stored, lead: Lead | None) -> pa.Table:
    """Return the variants in either credible set of a lead's signal, by position, with their -log10 p."""
    number = lead.signal if lead and lead.signal else 0
    sets = (piece.filter(pc.equal(piece["signal"], number)) for piece in stored.pieces("signal_sets"))
    members = pa.concat_tables([stored.schema("signal_sets").empty_table(), *sets]).sort_by("pos")
    heights = []
    if lead and len(members):
        names = ["pos", "id", "effect_allele", "other_allele"]
        rows = rows_within(stored, lead.chrom, members["pos"][0].as_py(), members["pos"][-1].as_py())
        around = stored.take("joined", np.arange(rows.start, rows.stop), [*names, "neg_log10_p"])
        around = around.filter(pc.is_in(around["pos"], members["pos"])).to_pylist()
        by_name = {tuple(row[name] for name in names): row["neg_log10_p"] for row in around}
        heights = [by_name[tuple(row.values())] for row in members.select(names).to_pylist()]
    return members.append_column("neg_log10_p", pa.array(heights, pa.float64()))


class LocusPanels:
    """What a locus plot and the figure of a region share."""

    def __init__(
        self,
        stored: Stored,
        track: Track,
        lead: Lead | None,
        linked: Linked | None,
        width: float,
        threads: int,
    ) -> None:
        self._summary, self._track, self._lead = stored.summary, track, lead
        priors = [prior.name for prior in self._summary.options.priors]
        self._prior = 0 if priors else None
        if lead and lead.earned_by:
            self._prior = priors.index(lead.earned_by)
        self._shaded = linked is not None and not np.isnan(linked.r2).all()
        detail = Detail(self._prior, linked.rows, linked.r2) if linked else Detail(self._prior)
        self.sweep = Sweep.of(stored, track, threads, detail=detail)
        self.genes = _gene_lanes(stored, track.names[track.shown[0]].as_py(), track, lead, width)
        self.has_prior = self._highest("prior") > 0  # whether it has any variant here
        self.members = _credible_set(stored, lead)

    def _points(self, ax: Axes, name: str) -> None:
        if self._shaded:
            marks.shaded(ax, [self.sweep.cloud(name, shade) for shade in range(len(R2_EDGES) + 1)])
        else:
            marks.variants(ax, self.sweep.cloud(name), size=3.0, larger=1.25)
        if self._lead:
            x = [self._lead.pos / 1e6] * 2
            along = ax.get_xaxis_transform()
            ax.add_artist(Line2D(x, [0, 1], transform=along, color=style.LIGHT_GREY, lw=0.6, zorder=0.5))

    def _highest(self, name: str) -> float:
        return max(highest(self.sweep.cloud(name, shade)) for shade in range(len(R2_EDGES) + 1))

    def draw_current(self, ax: Axes) -> list[Line2D]:
        """Draw the current study's p-values, and return the entries of the legend."""
        summary, level = self._summary, -math.log10(self._summary.tested.q_unweighted)
        style.Scale.fitting(1.06 * self._highest("p"), level).apply(
            ax, plots.p_label(summary), brief=bool(summary.options.reading.inflation)
        )
        self._points(ax, "p")
        names = plots.kind_names(summary)
        handles = [
            marks.key(kind, names[kind], plain=self._shaded) for kind in names if self.sweep.kinds[kind]
        ]
        if self._shaded:  # colours are taken, and a hit either way is told by the line
            handles = [handle for handle in handles if handle.get_label() != names[Kind.BOTH]]
        if cut_off := plots.cut_off(summary, self.sweep, whole=False):
            height, label = cut_off
            label = label.replace("threshold without weights", "unweighted")
            handles.insert(0, marks.threshold(ax, height, label))
        if lead := self._lead:
            point = Points(np.array([lead.pos / 1e6]), np.array([lead.neg_log10_p]))
            name = (summary.of_genes and lead.nearest_gene) or lead.id or "variant"
            label = f"lead {style.drawable(name, 16)}"
            handles.insert(0, marks.dots(ax, point, label=label, **marks.RING))
        if len(in_set := self.members.filter(self.members["in_set"])):
            x, y = numbers(in_set["pos"]) / 1e6, numbers(in_set["neg_log10_p"])
            seen = int(((x >= self._track.left) & (x <= self._track.right)).sum())
            count = f"{len(x):,}" if seen == len(x) else f"{seen:,} of {len(x):,}"
            label = f"credible set ({count})"
            handles += ax.plot(x, y, ls="", zorder=3.8, gid="credible-set", label=label, **_IN_SET)
        return handles

    def draw_chances(self, ax: Axes) -> None:
        """Draw each member's chance of being the causal variant, without the prior and with it."""
        x = numbers(self.members["pos"]) / 1e6
        alone, helped = (numbers(self.members[name]) for name in ("probability", "probability_with_prior"))
        top = float(np.nanmax([alone, helped]))
        ax.set_ylim(-0.08 * top, 1.55 * top)  # with room for the legend
        ax.set_yticks([0, top], ["0", f"{top:.2f}" if top >= 0.01 else f"{top:.0e}"])
        ax.set_ylabel("Chance")
        ax.vlines(x, 0, alone, color=style.GREEN, lw=0.9, label="this study")
        if not np.isnan(helped).all():
            ax.plot(x, helped, "o", ms=2.4, mew=0, color=style.INK, label="with prior")
        ax.legend(loc="upper right", fontsize=6.5, ncols=2, borderaxespad=0, borderpad=0)

    def draw_r2_key(self, ax: Axes) -> None:
        if self._shaded:
            marks.r2_key(ax, R2_EDGES)

    def draw_prior(self, ax: Axes) -> None:
        priors, top = self._summary.options.priors, self._highest("prior")
        style.Scale.fitting(1.06 * top, _GENOME_WIDE).apply(ax, "Prior −log₁₀ p", brief=True)
        self._points(ax, "prior")
        if not self._summary.of_genes:
            marks.threshold(ax, _GENOME_WIDE, "")
        if len(priors) > 1:
            name = style.drawable(priors[self._prior or 0].name, 40)
            ax.text(0.01, 1.025, name, transform=ax.transAxes, va="baseline", fontsize=7)

    def draw_weights(self, ax: Axes) -> None:
        style.weight_axis(ax, WeightRange(self._summary.tested.weights), most_ticks=4)
        self._points(ax, "weight")

    def draw_genes(self, ax: Axes) -> None:
        self.genes.draw(ax, _GENE_COLOUR, italic=True)
        if self.genes.left_out:
            ax.figure.text(0.01, 0.012, f"{counted(self.genes.left_out, 'gene')} omitted", fontsize=6.5)


def locus_plot(stored: Stored, lead: Lead, linked: Linked | None, width: float, threads: int) -> Figure:
    chrom, start, end = lead.surroundings
    track = Track.part(stored, pc.index(stored.chromosome_names, chrom).as_py(), start, end)
    locus = LocusPanels(stored, track, lead, linked, width, threads)
    scheme = scheme_of(stored.summary.options.weighting)
    all_equal = scheme.needs_prior and len(stored.summary.joined.priors) == 1 and not locus.has_prior
    learnt = stored.summary.tested.weights.learnt
    all_equal = all_equal and not (learnt and learnt.covariate)
    below = []  # the height of each panel under the first, and what draws it
    if len(locus.members):
        below.append((0.5, locus.draw_chances))
    if locus.has_prior:
        below.append((1.1, locus.draw_prior))
    if scheme.changes_weights and not all_equal:
        below.append((0.7, locus.draw_weights))
    if locus.genes.count:
        below.append((locus.genes.height, locus.draw_genes))
    figure, axes = style.panels(width, [1.7, *(height for height, _ in below)], top=0.5)
    for ax in axes:
        style.genome_axis(ax, track, labelled=ax is axes[-1])
    handles = locus.draw_current(axes[0])
    marks.legend_above(axes[0], handles, math.ceil(len(handles) / 2), fontsize=7)
    locus.draw_r2_key(axes[0])
    for ax, (_, draw) in zip(axes[1:], below, strict=True):
        draw(ax)
    return figure
