"""The pictures of the report, ready for its page."""

import base64
import gc
from collections.abc import Iterator

import pyarrow as pa
from matplotlib.figure import Figure

from pvw_stream.report.drawing import Canvas
from pvw_stream.report.figures import FIGURES
from pvw_stream.report.grid import Kind
from pvw_stream.report.locus import Linked, locus_plot
from pvw_stream.report.png import png
from pvw_stream.report.records import Figures, Picture
from pvw_stream.report.style import house_style
from pvw_stream.report.sweep import Sweep, WeightRange
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.steps.findings.locus_plot_leads import Lead, locus_plot_leads, rows_within
from pvw_stream.store.stored import Stored

_LOCUS_WIDTH = 5.4  # inches


def _picture(figure: Figure) -> Picture:
    data = png(figure)
    return Picture(base64.b64encode(data).decode(), *figure.canvas.get_width_height())


def _pictures(canvas: Canvas, *, of_regions: bool) -> dict[str, Picture]:
    """Return the report's pictures that show the regions, or else the others."""
    summary = canvas.stored.summary
    return {
        name: _picture(canvas.draw(kind))
        for name, kind in FIGURES.items()
        if kind.shows_regions == of_regions and kind.is_possible(summary) and kind.is_in_report(summary)
    }


def _locus_plots(stored: Stored, leads: list[Lead]) -> Iterator[tuple[str, Figure]]:
    ld = stored.small_table("lead_ld") if stored.summary.findings.panel else None
    for number, lead in enumerate(leads):
        linked = None
        if ld is not None:
            r2 = numbers(ld["r2"])[numbers(ld["plot"]) == number]
            linked = Linked(rows_within(stored, *lead.surroundings), r2)
        yield f"locus-{number + 1}", locus_plot(stored, lead, linked, _LOCUS_WIDTH, threads=1)


def draw_variants(stored: Stored, sweep: Sweep) -> Figures:
    """Draw all pictures but that of the regions, which need not have been scanned yet."""
    summary, track = stored.summary, sweep.track
    leads, misses = locus_plot_leads(stored), sweep.misses.nearest(stored)
    pa.default_memory_pool().release_unused()  # drawing cannot reuse what Arrow keeps for itself
    with house_style():
        pictures = _pictures(Canvas(stored, threads=1, swept=sweep), of_regions=False)
        if track:
            pictures |= {name: _picture(figure) for name, figure in _locus_plots(stored, leads)}
    gc.collect()  # figures are full of cycles, and would hold their pixels while the page is made
    without_position = summary.tested.hits.weighted - int(sweep.kinds[Kind.BOTH] + sweep.kinds[Kind.GAINED])
    floored = WeightRange(summary.tested.weights).floored
    return Figures(
        pictures,
        leads,
        hits_without_position=without_position,
        floored=floored,
        adjusted=sweep.adjusted(),
        tally=sweep.tally,
        misses=misses,
        sizes=sweep.sizes.medians(),
    )


def draw_regions(stored: Stored, figures: Figures, threads: int) -> dict[str, Picture]:
    with house_style():
        return _pictures(Canvas(stored, threads, adjusted=figures.adjusted), of_regions=True)
