"""The table of figures: what draws each, and which results have it.

A line in `FIGURES` gives a figure to `pvw report --figure`, to `Results.figure` and to the report, whose
page.html places it and gives its caption. `pvw --help` lists the names, so the drawing code is loaded late.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pvw_stream.weights.registry import scheme_of

if TYPE_CHECKING:
    from pvw_stream.config.summary import Summary


@dataclass(frozen=True)
class FigureKind:
    drawn_by: str  # a function of this package, which takes the `Stored` result
    is_possible: Callable[["Summary"], object] = lambda summary: True
    otherwise: str = ""  # why it is not, after "The NAME figure"
    is_in_report: Callable[["Summary"], object] = lambda summary: True  # where it is possible
    needs_sweep: bool = False  # then the function takes a `drawing.Canvas` instead
    takes_region: bool = False
    shows_regions: bool = False  # so the report draws it last, once they are tested


def _has_positions(summary: "Summary") -> bool:
    return bool(summary.joined.variants_with_position)


def _changes_weights(summary: "Summary") -> bool:
    return scheme_of(summary.options.weighting).changes_weights


def _has_learnt_from_priors(summary: "Summary") -> bool:
    learnt = summary.tested.weights.learnt
    return bool(learnt and learnt.priors)


def _has_look_ups(summary: "Summary") -> bool:
    study = summary.findings.replication_study
    return bool(study and study.shown_counts and study.shown_counts.found)


def _has_regression_line(summary: "Summary") -> bool:
    found = summary.joined.ld_score_regression
    return bool(found and any(intercept.line for intercept in (found.inflation, *found.overlap)))


_NO_POSITIONS = "needs positions, and this result has none"
FIGURES = {
    "manhattan": FigureKind(
        "drawing.manhattan", _has_positions, _NO_POSITIONS, needs_sweep=True, takes_region=True
    ),
    "weighted": FigureKind(
        "drawing.weighted",
        _has_positions,
        _NO_POSITIONS,
        is_in_report=_changes_weights,
        needs_sweep=True,
        takes_region=True,
    ),
    "hmp": FigureKind(
        "drawing.hmp", _has_positions, _NO_POSITIONS, needs_sweep=True, takes_region=True, shows_regions=True
    ),
    "regions-qq": FigureKind(
        "regions_figures.own_qq",
        lambda summary: summary.scanned.ranked,
        "needs a set of regions or groups. Add one with `pvw scan OUT --regions FILE` or --by",
        shows_regions=True,
    ),
    "qq": FigureKind("drawing.qq", needs_sweep=True),
    "weights": FigureKind(
        "drawing.weights",
        lambda summary: summary.joined.matching,
        "needs a prior study, and this result has none",
        is_in_report=_changes_weights,
        needs_sweep=True,
        takes_region=True,
    ),
    "boundary": FigureKind(
        "learning.figure", _has_learnt_from_priors, "is for --method adaptive with a prior"
    ),
    "replication": FigureKind(
        "replication.figure", _has_look_ups, "needs signals that were found in a --replication study"
    ),
    "ld-scores": FigureKind(
        "ld_scores.figure",
        _has_regression_line,
        "needs an estimate from --ld-scores, and this result has none",
    ),
}
