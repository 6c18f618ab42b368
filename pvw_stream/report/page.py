"""report.html: one page that needs no other file, no network and no script."""

import base64
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import jinja2
import pyarrow as pa
from matplotlib.figure import Figure

from pvw_stream.options import files_in
from pvw_stream.quantities import counted, file_name, shortened
from pvw_stream.report import inputs, plots, tables
from pvw_stream.report.bars import read_bars
from pvw_stream.report.grid import Kind
from pvw_stream.report.methods import methods
from pvw_stream.report.png import png
from pvw_stream.report.style import house_style
from pvw_stream.report.sweep import Sweep
from pvw_stream.report.track import Track
from pvw_stream.steps.messages import HMP_CAVEAT
from pvw_stream.store.stored import Stored
from pvw_stream.store.summary import Summary

_ENVIRONMENT = jinja2.Environment(
    autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
)
_ENVIRONMENT.filters.update(count="{:,}".format, counted=counted)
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
    hits_without_position: int
    floored: bool  # whether some weights are too small to draw


def _figures(stored: Stored, weighted: bool, threads: int) -> Figures:
    summary = stored.summary
    track = Track.whole(stored) if summary.joined.variants_with_position else None
    sweep = Sweep(stored, track, threads, everything=True)
    pa.default_memory_pool().release_unused()  # drawing cannot reuse what Arrow keeps for itself
    with house_style():
        pictures = {"qq": _picture(plots.qq(summary, sweep))}
        if summary.joined.matching and weighted:
            pictures["weights"] = _picture(plots.weights(summary, sweep))
        if track:
            pictures["manhattan"] = _picture(plots.manhattan(summary, sweep, track))
            bars = read_bars(stored, track, threads)
            pictures["hmp"] = _picture(plots.multilevel(summary, sweep, track, bars))
    placed_hits = int(sweep.kinds[Kind.BOTH] + sweep.kinds[Kind.GAINED])
    return Figures(pictures, summary.tested.hits.weighted - placed_hits, sweep.weight_rows.floored)


def _messages(summary: Summary, texts: Sequence[str]) -> list[str]:
    """The caveat on regions is left out, because the page gives it beside them."""
    messages = [text for text in texts if text != HMP_CAVEAT]
    for path in files_in(summary.options.to_keywords()):
        messages = [text.replace(path, os.path.basename(path)) for text in messages]
    return [shortened(text, 2000) for text in messages]


def render(stored: Stored, threads: int) -> bytes:
    summary = stored.summary
    weighted = summary.options.weighting.scheme.changes_weights
    paragraph, references = methods(summary)
    page = _TEMPLATE.render(
        **vars(_figures(stored, weighted, threads)),
        summary=summary,
        title=file_name(summary.joined.current.name),
        weighted=weighted,
        warnings=_messages(summary, summary.warnings),
        notices=_messages(summary, summary.notices),
        findings=[
            *(tables.loci(stored, weighted) if summary.findings.loci else ()),
            *tables.unplaced_hits(stored, weighted, threads),
        ],
        combinations={scan.combine for scan in summary.scanned.tested},
        levels=tables.levels(stored),
        regions=tables.smallest_regions(stored),
        groups=tables.groups(stored),
        studies=inputs.studies(summary.joined),
        matches=inputs.matches(summary.joined),
        methods=paragraph,
        references=references,
    )
    return page.encode(errors="replace")


def write_report(stored: Stored, path: Path, threads: int) -> None:
    path.write_bytes(render(stored, threads))
