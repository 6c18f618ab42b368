"""The page's section on the replication study: a table of counts, and discovery against replication."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from pvw_stream.config.replication_records import ReplicationStudy
from pvw_stream.config.summary import Summary
from pvw_stream.inference.counts import Replicated
from pvw_stream.quantities import counted
from pvw_stream.report import style
from pvw_stream.report.tables import MISSING, Column, PageTable
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Floats
from pvw_stream.store.stored import Stored
from pvw_stream.wording.replication import about_power, shown_groups, unit

# In the order of drawing, with the marks of the Manhattan plot.
_MARKS = {"other": ("o", style.GREY), "lost": ("v", style.VERMILION), "gained": ("^", style.BLUE)}
_MOST_WITH_BARS = 300
_MOST_POINTS = 5000  # of each group


@dataclass(frozen=True)
class ReplicationSection:
    table: PageTable
    caption: str


def _counted_column(heading: str, groups: list[Replicated], name: str) -> Column:
    def cell(group: Replicated) -> str:
        count = getattr(group, name)
        if count is None or not group.found:
            return MISSING
        return f"{count:,} ({getattr(group.expected, name):,.1f})" if group.expected else f"{count:,}"

    has_expected = any(group.expected for group in groups)
    return f"{heading} (expected)" if has_expected else heading, True, list(map(cell, groups))


def _table(summary: Summary, study: ReplicationStudy) -> PageTable:
    assert study.counts
    named, what = shown_groups(summary, study.counts), unit(summary)
    groups, with_it = list(named.values()), ", same sign" if study.signed else ""
    labels = {"gained": "Gained", "lost": "Lost", "other": "Found either way", "": "All"}
    columns: list[Column] = [
        (f"{what.capitalize()}s", False, [labels[name] for name in named]),
        ("Number", True, [f"{group.total:,}" for group in groups]),
        ("Found", True, [f"{group.found:,}" for group in groups]),
    ]
    if what == "signal":
        columns.append(("By their lead", True, [f"{group.by_lead:,}" for group in groups]))
    if study.signed and any(group.with_sign < group.found for group in groups):
        columns.append(("With a sign", True, [f"{group.with_sign:,}" for group in groups]))
    if study.signed:
        columns.append(_counted_column("Same sign", groups, "same_sign"))
    if any(group.failed_without_sign for group in groups):
        columns.append(("With a sign or p ≥ 0.05", True, [f"{group.judged:,}" for group in groups]))
    columns.append(_counted_column(f"p < 0.05{with_it}", groups, "nominal"))
    columns.append(_counted_column(f"p < {study.counts.bonferroni_p:.2g}{with_it}", groups, "bonferroni"))
    chance = (
        "half would have the same sign, and 2.5% p < 0.05 with it"
        if study.signed
        else "5% would have p < 0.05"
    )
    note = (
        f"The last column is Bonferroni's level for the {counted(study.counts.found, what)} found. "
        f"By chance alone, {chance}. {about_power(study.counts)}"
    )
    return PageTable("Replication counts", note, columns, len(groups))


def _has_effects(look_ups: pa.Table) -> bool:
    return bool(np.isfinite(numbers(look_ups["beta"]) * numbers(look_ups["replication_beta"])).any())


def section(stored: Stored) -> ReplicationSection | None:
    summary, study = stored.summary, stored.summary.findings.replication_study
    if not (study and study.counts):
        return None
    if _has_effects(stored.small_table("look_ups")):
        caption = (
            "Each effect is for the allele that raises the trait in the current study, so points above 0 "
            "have the same sign. Bars are 95% intervals, and the dashed line is equality. The winner's curse "
            "puts points below that line, and should not once the effects are shrunk."
        )
    else:
        caption = "The studies do not both have effects, so p-values are drawn. The dashed line is p = 0.05."
    return ReplicationSection(_table(summary, study), caption)


def _scatter(ax: Axes, look_ups: pa.Table, x: Floats, y: Floats, margin: Floats | None = None) -> None:
    groups = numbers(look_ups["group"])
    for name, (marker, colour) in _MARKS.items():
        rows = np.flatnonzero((groups == name) & np.isfinite(x * y))
        label = f"{'found either way' if name == 'other' else name} ({len(rows):,})"
        rows = rows[:: 1 + len(rows) // _MOST_POINTS]
        if not len(rows):
            continue
        if margin is not None and len(x) <= _MOST_WITH_BARS:
            ax.vlines(x[rows], (y - margin)[rows], (y + margin)[rows], color=colour, lw=0.5, alpha=0.6)
        ax.plot(x[rows], y[rows], marker, color=colour, ms=3.5, mew=0, ls="", label=label)


def _draw_effects(figure: Figure, look_ups: pa.Table, summary: Summary) -> None:
    sign = np.sign(numbers(look_ups["beta"]))
    theirs, margin = sign * numbers(look_ups["replication_beta"]), 1.96 * numbers(look_ups["replication_se"])
    study = summary.findings.replication_study
    assert study
    our_name, their_name = (
        f"log {x.reading.short_ratio}" if x.reading.ratio else "β"
        for x in (summary.joined.current, study.study)
    )
    panels = {"beta": f"Discovery {our_name}"}
    if look_ups["beta_shrunk"].null_count < len(look_ups):
        panels["beta_shrunk"] = f"Discovery {our_name}, shrunk"
    axes = figure.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
    for ax, (column, label) in zip(axes, panels.items(), strict=True):
        ax.axhline(0, color=style.INK, lw=0.6)
        ax.axline((0, 0), slope=1, color=style.INK, lw=0.7, ls="--")
        _scatter(ax, look_ups, sign * numbers(look_ups[column]), theirs, margin)
        ax.set_xlabel(label)
    axes[0].set_ylabel(f"Replication {their_name}")


def _draw_p_values(figure: Figure, look_ups: pa.Table) -> None:
    ax = figure.subplots()
    ours, theirs = numbers(look_ups["neg_log10_p"]), numbers(look_ups["neg_log10_replication_p"])
    _scatter(ax, look_ups, ours, theirs)
    ax.axhline(-np.log10(0.05), color=style.INK, lw=0.7, ls="--")
    style.Scale.fitting(float(ours.max())).apply(ax, "Discovery −log₁₀ p", vertical=False)
    style.Scale.fitting(max(2.0, float(theirs.max()))).apply(ax, "Replication −log₁₀ p")


def figure(stored: Stored) -> Figure:
    """Return the plot of the effects in both studies, or of their p-values if either has no effects."""
    look_ups = stored.small_table("look_ups")
    picture = Figure((style.WIDE, 3.9))
    FigureCanvasAgg(picture)
    picture.subplots_adjust(left=0.068, right=0.986, top=0.91, bottom=0.12, wspace=0.08)
    if _has_effects(look_ups):
        _draw_effects(picture, look_ups, stored.summary)
    else:
        _draw_p_values(picture, look_ups)
    handles, labels = picture.axes[0].get_legend_handles_labels()
    picture.legend(handles[::-1], labels[::-1], loc="upper left", bbox_to_anchor=(0.06, 1), ncols=len(_MARKS))
    return picture
