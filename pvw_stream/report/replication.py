"""The page's section on the replication study: counts, tests, and discovery against replication."""

from dataclasses import astuple, dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from pvw_stream.config.replication_records import ReplicationStudy
from pvw_stream.config.summary import Summary
from pvw_stream.inference.concordance import FEWEST_FOR_SLOPE, Slope, sign_test, slope
from pvw_stream.inference.counts import Replicated
from pvw_stream.quantities import counted, format_p
from pvw_stream.report import style
from pvw_stream.report.signal_columns import to_two_digits_of
from pvw_stream.report.tables import MISSING, Column, PageTable
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Floats
from pvw_stream.store.stored import Stored
from pvw_stream.wording.replication import about_power, shown_groups, unit

# In the order of drawing, with the marks of the Manhattan plot.
_MARKS = {"other": ("o", style.GREY), "lost": ("v", style.VERMILION), "gained": ("^", style.BLUE)}
_MOST_WITH_BARS = 300
_MOST_POINTS = 5000  # of each group
_LABELS = {"gained": "Gained", "lost": "Lost", "other": "Found either way", "": "All"}
_OTHER_SCALE = 5  # effects that are this many times apart are not drawn as if they should be equal


@dataclass(frozen=True)
class ReplicationSection:
    tables: list[PageTable]
    has_slope: bool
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
    counts = study.shown_counts
    assert counts
    named, what = shown_groups(summary, counts), unit(summary)
    groups, with_it = list(named.values()), ", same sign" if study.signed else ""
    columns: list[Column] = [
        (f"{what.capitalize()}s", False, [_LABELS[name] for name in named]),
        ("Number", True, [f"{group.total:,}" for group in groups]),
        ("In that study", True, [f"{group.found:,}" for group in groups]),
    ]
    if what != "hit":
        columns.append(("With their own lead", True, [f"{group.by_lead:,}" for group in groups]))
    if study.signed and any(group.with_sign < group.found for group in groups):
        columns.append(("With a sign", True, [f"{group.with_sign:,}" for group in groups]))
    if study.signed:
        columns.append(_counted_column("Same sign", groups, "same_sign"))
    if any(group.failed_without_sign for group in groups):
        columns.append(("With a sign or p ≥ 0.05", True, [f"{group.judged:,}" for group in groups]))
    columns.append(_counted_column(f"p < 0.05{with_it}", groups, "nominal"))
    columns.append(_counted_column(f"p < {format_p(counts.bonferroni_p)}{with_it}", groups, "bonferroni"))
    chance = (
        "half would have the same sign, and 2.5% p < 0.05 with it"
        if study.signed
        else "5% would have p < 0.05"
    )
    note = (
        f"The stricter level is 0.05 divided by the {counted(counts.found, what)} in that study"
        f"{', the lost ones among them' if counts.lost.found else ''}. "
        f"By chance alone, {chance}. {about_power(counts)}"
    )
    return PageTable("Replication counts", note, columns, len(groups))


def _has_effects(look_ups: pa.Table) -> bool:
    return bool(np.isfinite(numbers(look_ups["beta"]) * numbers(look_ups["replication_beta"])).any())


def _slope(look_ups: pa.Table, column: str) -> Slope | None:
    return slope(*(numbers(look_ups[name]) for name in (column, "replication_beta", "replication_se")))


def _discovery_columns(look_ups: pa.Table) -> dict[str, str]:
    """Return the columns of the current study's effects that are filled, and a word for each."""
    words = {"beta": "observed", "beta_shrunk": "shrunk"}
    return {name: word for name, word in words.items() if look_ups[name].null_count < len(look_ups)}


def _on_one_scale(look_ups: pa.Table, study: ReplicationStudy) -> bool:
    """Return whether the effects could be equal. Those that fail to replicate keep their standard errors."""
    if study.shown_counts and study.shown_counts.power_basis == "scales differ":
        return False
    theirs = np.abs(numbers(look_ups["replication_beta"])) + np.nan_to_num(
        numbers(look_ups["replication_se"])
    )
    ours = np.abs(numbers(look_ups["beta"]))
    both = np.isfinite(ours * theirs)
    sizes = float(np.median(ours[both])), float(np.median(theirs[both]))
    return max(sizes) <= _OTHER_SCALE * min(sizes)


def _has_bars(look_ups: pa.Table) -> bool:
    return look_ups["replication_se"].null_count < len(look_ups) <= _MOST_WITH_BARS


def _tests(summary: Summary, study: ReplicationStudy, look_ups: pa.Table) -> PageTable:
    """Return the sign test and the slopes of each group that has signs, and of all together."""
    assert study.shown_counts
    groups = {name: x for name, x in shown_groups(summary, study.shown_counts).items() if x.with_sign}
    signs = {name: (group.same_sign or 0, group.with_sign) for name, group in groups.items()}
    if len(signs) > 1:
        signs[""] = sum(same for same, _ in signs.values()), sum(count for _, count in signs.values())
    p_values = [sign_test(*each) for each in signs.values()]
    columns: list[Column] = [
        (f"{unit(summary).capitalize()}s", False, [_LABELS[name] for name in signs]),
        ("Same sign", True, [f"{same:,} of {count:,}" for same, count in signs.values()]),
        ("Sign test p", True, [format_p(p) if p > 1e-300 else "<1e-300" for p in p_values]),
    ]
    note = "The sign test gives the chance of so many agreeing signs or more, if no effect were real."
    for column, word in _discovery_columns(look_ups).items():
        rows = (look_ups.filter(pc.equal(look_ups["group"], name)) if name else look_ups for name in signs)
        slopes = [_slope(some, column) for some in rows]
        if any(slopes):
            columns.append((f"Slope on {word} effects (95% CI)", True, list(map(_slope_text, slopes))))
    if len(columns) > 3:
        note += (
            " The slope is the replication's effect for each unit of the discovery's, and 0 if none is real. "
            f"It takes at least {FEWEST_FOR_SLOPE} effects. "
        )
        if _on_one_scale(look_ups, study):
            note += (
                "If the studies have the same effects, it is below 1 on observed ones, by the winner's "
                "curse, and near 1 on those that are shrunk to correct for that."
            )
        else:
            note += "Here the effects are on different scales, so 1 is not to be expected."
    if not summary.findings.independent_signals:
        note += " These tests take the rows as independent; shadows would make them look too sure."
    return PageTable("Taken together", note, columns, len(signs))


def _slope_text(found: Slope | None) -> str:
    if not found:
        return MISSING
    return "{} ({} to {})".format(*to_two_digits_of(found.high - found.estimate, *astuple(found)))


def _caption(look_ups: pa.Table, study: ReplicationStudy) -> str:
    if not _has_effects(look_ups):
        return "The studies do not both have effects, so p-values are drawn. The dashed line is p = 0.05."
    said = [
        "Each effect is for the allele that raises the trait in the current study, so points above 0 have "
        "the same sign."
    ]
    if _has_bars(look_ups):
        said.append("Bars are the replication's 95% intervals.")
    if _slope(look_ups, "beta"):
        said.append("The green line has the slope of all points.")
    if _on_one_scale(look_ups, study):
        said.append("The dashed line is equality. The winner's curse puts observed effects below it.")
    else:
        said.append("The studies' effects are on different scales, so no line of equality is drawn.")
    return " ".join(said)


def section(stored: Stored) -> ReplicationSection | None:
    summary, study = stored.summary, stored.summary.findings.replication_study
    if not (study and study.shown_counts):
        return None
    look_ups, tables = stored.small_table("look_ups"), [_table(summary, study)]
    if any(group.with_sign for group in study.shown_counts.groups.values()):
        tables.append(_tests(summary, study, look_ups))
    return ReplicationSection(tables, _slope(look_ups, "beta") is not None, _caption(look_ups, study))


def _scatter(ax: Axes, look_ups: pa.Table, x: Floats, y: Floats, margin: Floats | None = None) -> None:
    groups = numbers(look_ups["group"])
    for name, (marker, colour) in _MARKS.items():
        rows = np.flatnonzero((groups == name) & np.isfinite(x * y))
        label = f"{'found either way' if name == 'other' else name} ({len(rows):,})"
        rows = rows[:: 1 + len(rows) // _MOST_POINTS]
        if not len(rows):
            continue
        if margin is not None and _has_bars(look_ups):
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
        if _on_one_scale(look_ups, study):
            ax.axline((0, 0), slope=1, color=style.INK, lw=0.7, ls="--", gid="equality")
        if fitted := _slope(look_ups, column):
            ax.axline((0, 0), slope=fitted.estimate, color=style.GREEN, lw=1, gid="slope")
            ax.text(
                0.02,
                0.97,
                f"slope {_slope_text(fitted)}",
                transform=ax.transAxes,
                va="top",
                color=style.GREEN,
            )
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
