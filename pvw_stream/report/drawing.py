"""Draw the figures of the table in figures.py, from a sweep that is at hand or from a new one."""

from dataclasses import dataclass
from importlib import import_module

from matplotlib.figure import Figure

from pvw_stream.errors import OptionError
from pvw_stream.report import plots, regions_figures
from pvw_stream.report.bars import read_bars
from pvw_stream.report.figures import FIGURES, FigureKind
from pvw_stream.report.grid import Points
from pvw_stream.report.names import gene_labels
from pvw_stream.report.region import draw_region
from pvw_stream.report.style import house_style
from pvw_stream.report.sweep import Sweep
from pvw_stream.report.track import Track
from pvw_stream.store.stored import Stored


@dataclass(frozen=True)
class Canvas:
    """What the figures of a result are drawn from. The report has swept the variants once for all of them."""

    stored: Stored
    threads: int
    swept: Sweep | None = None
    adjusted: Points | None = None  # all that the figure of the regions needs of a sweep

    def sweep(self, track: Track | None) -> Sweep:
        """Return a sweep along the `track`, or else one for the figures that have no genome axis."""
        return self.swept or Sweep.of(self.stored, track, self.threads, everything=track is None)

    def draw(self, kind: FigureKind) -> Figure:
        module, name = kind.drawn_by.split(".")
        function = getattr(import_module(f"{__package__}.{module}"), name)
        figure: Figure = function(self if kind.needs_sweep else self.stored)
        return figure


def manhattan(canvas: Canvas) -> Figure:
    stored, track = canvas.stored, Track.whole(canvas.stored)
    return plots.manhattan(stored.summary, canvas.sweep(track), track, gene_labels(stored, track))


def weighted(canvas: Canvas) -> Figure:
    stored, track = canvas.stored, Track.whole(canvas.stored)
    sweep = canvas.swept or Sweep.of(stored, track, canvas.threads, everything=True)
    labels = gene_labels(stored, track, height="neg_log10_p_weighted")
    return plots.weighted_manhattan(stored.summary, sweep, track, labels)


def hmp(canvas: Canvas) -> Figure:
    stored, track = canvas.stored, Track.whole(canvas.stored)
    single = canvas.sweep(track).adjusted() if canvas.adjusted is None else canvas.adjusted
    return regions_figures.along_the_genome(stored, single, track, read_bars(stored, track, canvas.threads))


def qq(canvas: Canvas) -> Figure:
    return plots.qq(canvas.stored.summary, canvas.sweep(None))


def weights(canvas: Canvas) -> Figure:
    return plots.weights(canvas.stored.summary, canvas.sweep(None))


def draw(stored: Stored, name: str, region: str | None, threads: int) -> Figure:
    """Draw the figure `name`, or that of `region`, with panels of p-values, weights and tested regions."""
    if name not in FIGURES:
        raise OptionError(f"There is no figure {name!r}. Choose from {', '.join(FIGURES)}.")
    kind = FIGURES[name]
    if region is None:
        if not kind.is_possible(stored.summary):
            raise OptionError(f"The {name} figure {kind.otherwise}.")
    elif not kind.takes_region:
        raise OptionError(f"The {name} figure is of all variants, and takes no region.")
    elif not stored.summary.joined.variants_with_position:
        raise OptionError("A region needs positions, and this result has none.")
    with house_style():
        return Canvas(stored, threads).draw(kind) if region is None else draw_region(stored, region, threads)
