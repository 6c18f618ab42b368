"""The figure of one region: the panels of a locus plot, and the regions tested over it."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.figure import Figure

from pvw_stream.errors import InputError, OptionError
from pvw_stream.genome import coordinates
from pvw_stream.genome.chromosomes import parse_range
from pvw_stream.quantities import shortened
from pvw_stream.reference.genes import search_names
from pvw_stream.reference.panel import Panel
from pvw_stream.report import marks, plots, style
from pvw_stream.report.bars import read_bars
from pvw_stream.report.locus import Linked, LocusPanels, locus_plot
from pvw_stream.report.names import MOST_NAMES, Lanes, Named
from pvw_stream.report.tables import largest
from pvw_stream.report.track import Track
from pvw_stream.runtime.job import Job
from pvw_stream.steps.findings.locus_plot_leads import Lead, leads_of, r2_to_lead, rows_within
from pvw_stream.steps.studies.panel_lookup import PanelFinder
from pvw_stream.store.stored import Stored
from pvw_stream.weights.registry import scheme_of
from pvw_stream.wording.message import say, warning

GENE_FLANK = 100_000
_LD_REACH = 2_000_000  # beyond this distance from the lead, r² is not looked up
_PRINT_WIDTH = 7.0


def _named(stored: Stored, name: str) -> tuple[str, int, int] | None:
    """Return the span of the scanned regions with that name, in any case, or else of the gene and flanks."""
    wanted = search_names(pa.array([name]))[0]
    sets = (t.filter(pc.equal(search_names(t["name"]), wanted)) for t in stored.pieces("region_sets"))
    named, flank = pa.concat_tables([stored.schema("region_sets").empty_table(), *sets]), 0
    if not len(named):
        named, flank = stored.genes.named([name]), GENE_FLANK
        studied = named.filter(pc.is_in(named["chrom"], stored.chromosome_names))  # not its copies on patches
        named = studied if len(studied) else named
    if not len(named):
        return None
    if len(pc.unique(named["chrom"])) > 1:
        ranges = ", ".join("{chrom}:{start_pos}-{end_pos}".format(**row) for row in named[:5].to_pylist())
        raise OptionError(f"--region: {shortened(name)} is on several chromosomes. Give a range: {ranges}.")
    start, end = pc.min(named["start_pos"]).as_py(), pc.max(named["end_pos"]).as_py()
    return named["chrom"][0].as_py(), max(1, start - flank), end + flank


def _strongest_lead(stored: Stored, where: pc.Expression) -> Lead | None:
    for name, by in (("signals", "neg_log10_p_weighted"), ("lost_signals", "neg_log10_p")):
        signals = stored.small_table(name).filter(where)
        if len(signals):
            return leads_of(signals.sort_by([(by, "descending")])[:1], "found")[0]
    return None


def _linked(stored: Stored, lead: Lead | None, start: int, end: int) -> Linked | None:
    options = stored.summary.options
    if not (lead and options.loci.ld_reference):
        return None
    rows = rows_within(stored, lead.chrom, max(start, lead.pos - _LD_REACH), min(end, lead.pos + _LD_REACH))
    try:
        panel = Panel(options.loci.ld_reference, options.reading.autosomes, options.loci.ld_population)
        finder = PanelFinder(stored, stored.summary.joined, panel, Job.plan(threads=1, quiet=True))
        finder.locate_within(*np.split(stored.coordinates_of(np.array([rows[0], rows[-1]])), 2))
        return Linked(rows, r2_to_lead(finder, lead, rows))
    except InputError as error:
        say(warning(f"{error} The figure has no colours for r²."))
        return None


def _scanned_lanes(stored: Stored, chrom: str, start: int, end: int, track: Track) -> Lanes:
    """Lay out the scanned regions in view, longest first, but for a set from the genes' own file."""
    summary = stored.summary
    repeats = [scan.level for scan in summary.scanned.scans if scan.file == summary.options.loci.genes]
    here = (pc.field("chrom") == chrom) & (pc.field("start_pos") <= end) & (pc.field("end_pos") >= start)
    here &= ~pc.field("level").isin(pa.array(repeats, pa.string()))
    pieces = (table.filter(here) for table in stored.pieces("region_sets"))
    sized = (t.append_column("length", pc.subtract(t["end_pos"], t["start_pos"])) for t in pieces)
    rows, total = largest(sized, "length", MOST_NAMES)
    items = [Named(row["name"] or row["level"], row["start_pos"] / 1e6, row["end_pos"] / 1e6) for row in rows]
    return Lanes(items, total, track, style.WIDE, most_lanes=6)


def _draw_range(stored: Stored, chrom: str, start: int, end: int, name: str | None, threads: int) -> Figure:
    chrom = coordinates.as_stored(pa.array([chrom]), stored.chromosome_names)[0].as_py()
    title = f"{chrom}:{start:,}–{end:,}"
    start, end = max(start, 1), min(end, coordinates.MAX_POSITION)
    if not rows_within(stored, chrom, start, end):
        raise OptionError(f"--region: there is no variant in {shortened(title)}.")
    track = Track.part(stored, pc.index(stored.chromosome_names, chrom).as_py(), start, end)
    inside = (pc.field("chrom") == chrom) & (pc.field("lead_pos") <= end) & (pc.field("lead_pos") >= start)
    lead = _strongest_lead(stored, inside)
    locus = LocusPanels(stored, track, lead, _linked(stored, lead, start, end), style.WIDE, threads)
    # The chromosome and the genome say nothing about one region.
    all_bars = [
        bars for bars in read_bars(stored, track, threads) if bars.scan.kind in ("windows", "regions")
    ]
    scanned = _scanned_lanes(stored, chrom, start, end, track)
    heights = {
        "current": 2.4,
        "prior": 1.3 if locus.has_prior else 0,
        "weights": 1.0 if scheme_of(stored.summary.options.weighting).changes_weights else 0,
        "legend": marks.legend_height(all_bars) - 0.3,
        "levels": 2.0,
        "genes": locus.genes.height if locus.genes.count else 0,
        "scanned": scanned.height if scanned.count else 0,
    }
    heights = {panel: height for panel, height in heights.items() if height}
    figure, in_order = style.panels(style.WIDE, list(heights.values()), top=0.58)
    axes = dict(zip(heights, in_order, strict=True))
    axes.pop("legend").remove()  # it only held the room
    for ax in axes.values():
        style.genome_axis(ax, track, labelled=ax is in_order[-1])
    marks.legend_above(axes["current"], locus.draw_current(axes["current"]), 5)
    locus.draw_r2_key(axes["current"])
    handles = plots.levels_panel(axes["levels"], stored.summary, locus.sweep.adjusted(), all_bars)
    marks.legend_above(axes["levels"], handles, marks.legend_columns(all_bars))
    if locus.has_prior:
        locus.draw_prior(axes["prior"])
    if "weights" in axes:
        locus.draw_weights(axes["weights"])
    if locus.genes.count:
        locus.draw_genes(axes["genes"])
    if scanned.count:
        scanned.draw(axes["scanned"], style.PURPLE)
    if scanned.left_out:
        note = f"{scanned.left_out:,} more named regions do not fit"
        figure.text(0.986, 0.012, note, ha="right", va="bottom", fontsize=7)
    title = f"{name} ({title})" if name else title
    figure.suptitle(style.drawable(title, 100), y=1 - 0.08 / figure.get_figheight(), fontsize=10)
    return figure


def draw_region(stored: Stored, region: str, threads: int) -> Figure:
    """Draw a range, a scanned region or a gene. The id of a signal's lead gives its locus plot."""
    name = region.strip().encode(errors="replace").decode()
    lead = _strongest_lead(stored, pc.field("lead_id") == name)
    found = None if lead else parse_range(name, stored.summary.options.reading.autosomes)
    if found:
        return _draw_range(stored, *found, None, threads)
    if found := _named(stored, name):
        return _draw_range(stored, *found, name, threads)
    if lead:
        return locus_plot(stored, lead, _linked(stored, lead, *lead.surroundings[1:]), _PRINT_WIDTH, threads)
    raise OptionError(
        f"--region: {shortened(region)} is neither a range such as 22:29000000-31000000 nor the name of "
        "a gene, a scanned region or a signal's lead variant. Add genes with `pvw scan --genes FILE`."
    )
