"""report.html: one page that needs no other file, no network and no script."""

import base64
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import jinja2
import pyarrow as pa
from matplotlib.figure import Figure

from pvw_stream.quantities import counted, format_bases, shortened
from pvw_stream.report import inputs, learning, plots, signal_tables, tables
from pvw_stream.report.bars import read_bars
from pvw_stream.report.grid import Kind
from pvw_stream.report.locus import Linked, locus_plot
from pvw_stream.report.methods import methods
from pvw_stream.report.names import gene_labels
from pvw_stream.report.png import png
from pvw_stream.report.style import house_style
from pvw_stream.report.sweep import Sweep
from pvw_stream.report.track import Track
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.steps.messages import HMP_CAVEAT
from pvw_stream.steps.showcase import Lead, rows_within, showcased
from pvw_stream.store.stored import Stored
from pvw_stream.store.summary import Summary
from pvw_stream.store.upgrade import view_tables, whole_summary

_LOCUS_WIDTH = 5.4  # inches
_ENVIRONMENT = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, lstrip_blocks=True)
_ENVIRONMENT.filters.update(count="{:,}".format, counted=counted, bases=format_bases, shortened=shortened)
_TEMPLATE = _ENVIRONMENT.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))


@dataclass(frozen=True)
class Picture:
    png: str  # in base 64
    width: int
    height: int


def _picture(figure: Figure) -> Picture:
    data = png(figure)
    return Picture(base64.b64encode(data).decode(), *figure.canvas.get_width_height())


@dataclass(frozen=True)
class Figures:
    pictures: Mapping[str, Picture]
    leads: list[Lead]  # of the pictures locus-1, locus-2, …
    hits_without_position: int
    floored: bool  # whether some weights are too small to draw


def _locus_plots(stored: Stored, leads: list[Lead]) -> Iterator[tuple[str, Figure]]:
    ld = stored.small_table("lead_ld") if stored.summary.findings.panel else None
    for number, lead in enumerate(leads):
        linked = None
        if ld is not None:
            r2 = numbers(ld["r2"])[numbers(ld["plot"]) == number]
            linked = Linked(rows_within(stored, *lead.surroundings), r2)
        yield f"locus-{number + 1}", locus_plot(stored, lead, linked, _LOCUS_WIDTH, threads=1)


def _figures(stored: Stored, weighted: bool, threads: int) -> Figures:
    summary = stored.summary
    track = Track.whole(stored) if summary.joined.variants_with_position else None
    sweep = Sweep(stored, track, threads, everything=True)
    leads = showcased(view_tables(stored))
    pa.default_memory_pool().release_unused()  # drawing cannot reuse what Arrow keeps for itself
    with house_style():
        pictures = {"qq": _picture(plots.qq(summary, sweep))}
        if summary.joined.matching and weighted:
            pictures["weights"] = _picture(plots.weights(summary, sweep))
        if summary.tested.weights.learnt:
            pictures["boundary"] = _picture(learning.figure(stored))
        if track:
            labels = gene_labels(view_tables(stored), track)
            pictures["manhattan"] = _picture(plots.manhattan(summary, sweep, track, labels))
            bars = read_bars(stored, track, threads)
            pictures["hmp"] = _picture(plots.multilevel(summary, sweep, track, bars))
            pictures |= {name: _picture(figure) for name, figure in _locus_plots(stored, leads)}
    placed_hits = int(sweep.kinds[Kind.BOTH] + sweep.kinds[Kind.GAINED])
    return Figures(pictures, leads, summary.tested.hits.weighted - placed_hits, sweep.weight_rows.floored)


def _messages(summary: Summary, texts: Sequence[str]) -> list[str]:
    """Without the folders of files. The caveat on regions is left out: the page gives it beside them."""
    messages = [text for text in texts if text != HMP_CAVEAT]
    paths = [*summary.provenance.stamps, *(study.name for study in summary.joined.studies)]
    for path in sorted(paths, key=len, reverse=True):
        messages = [text.replace(path, inputs.without_folder(path)) for text in messages]
    for folder in sorted({os.path.dirname(path) for path in paths if os.path.isabs(path)}, reverse=True):
        messages = [text.replace(folder + os.sep, "") for text in messages]
    return [shortened(text, 2000) for text in messages]


def _learnt(summary: Summary) -> list[tables.Table]:
    if not summary.tested.weights.learnt:
        return []
    headings, rows = learning.table(summary)
    columns = [(heading, n > 0, [shortened(row[n]) for row in rows]) for n, heading in enumerate(headings)]
    return [tables.Table("What each prior gave", learning.TABLE_NOTE, columns, len(rows))]


def render(stored: Stored, threads: int) -> bytes:
    summary, views = whole_summary(stored), view_tables(stored)
    weighted = summary.options.weighting.scheme.changes_weights
    placed = summary.findings.signals is not None
    paragraph, references = methods(summary)
    page = _TEMPLATE.render(
        **vars(_figures(stored, weighted, threads)),
        summary=summary,
        weighted=weighted,
        warnings=_messages(summary, summary.warnings),
        notices=_messages(summary, summary.notices),
        findings=[
            *(signal_tables.findings(views, summary, "signals") if placed else ()),
            *tables.unplaced_hits(stored, weighted, threads),
        ],
        loci_tables=signal_tables.findings(views, summary, "loci") if placed else [],
        combinations={scan.combine for scan in summary.scanned.tested},
        levels=tables.levels(stored),
        places=signal_tables.places(views, summary),
        regions=tables.smallest_regions(views),
        groups=tables.groups(stored),
        learnt=_learnt(summary),
        boundary_caption=learning.CAPTION,
        studies=inputs.studies(summary),
        matchings=inputs.matchings(summary),
        annotations=inputs.annotations(summary),
        methods=paragraph,
        references=references,
    )
    return page.encode(errors="replace")


def write_report(stored: Stored, path: Path, threads: int) -> None:
    path.write_bytes(render(stored, threads))
