"""Which signals get a locus plot in the report, and the r² that colours it."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.genome import coordinates
from pvw_stream.reference.panel import Genotypes
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Floats, Ints
from pvw_stream.schemas import LEAD_LD
from pvw_stream.steps.studies.panel_lookup import PanelFinder
from pvw_stream.store.tables import Tables

FLANK = 400_000  # bases on each side of the lead
LEAST, MOST, MOST_LOST = 2, 4, 2  # plots


@dataclass(frozen=True)
class Lead:
    kind: str  # "gained", "lost" or "found"
    chrom: str
    pos: int
    id: str | None
    effect_allele: str | None
    other_allele: str | None
    nearest_gene: str | None
    neg_log10_p: float
    earned_by: str | None = None
    signal: int | None = None  # a lost one has no number

    @property
    def surroundings(self) -> tuple[str, int, int]:
        return self.chrom, max(1, self.pos - FLANK), min(self.pos + FLANK, coordinates.MAX_POSITION)

    def index_in(self, variants: pa.Table) -> int:
        """Return the lead's row in a table of variants of its chromosome."""
        here = np.flatnonzero(numbers(variants["pos"]) == self.pos)
        named = variants.select(["id", "effect_allele", "other_allele"]).take(here)
        keys = [tuple(row.values()) for row in named.to_pylist()]
        return int(here[keys.index((self.id, self.effect_allele, self.other_allele))])


def leads_of(signals: pa.Table, kind: str) -> list[Lead]:
    columns = ["chrom", "lead_pos", "lead_id", "effect_allele", "other_allele", "nearest_gene", "neg_log10_p"]
    if "earned_by" in signals.column_names:
        columns += ["earned_by", "signal"]
    return [Lead(kind, *row.values()) for row in signals.select(columns).to_pylist()]


def lead_coordinates(table: pa.Table, chromosome_names: pa.Array) -> Ints:
    """Return the coordinates of the leads in a table with `chrom` and `lead_pos`."""
    number = numbers(pc.index_in(table["chrom"], chromosome_names), missing=coordinates.NO_CHROMOSOME)
    return coordinates.coordinate_of(number, numbers(table["lead_pos"], missing=0))


def without_shadows(signals: pa.Table) -> pa.Table:
    """Return the independent signals, or all where that is not known."""
    return signals.filter(pc.fill_null(signals["independent"], True))


def locus_plot_leads(tables: Tables) -> list[Lead]:
    """Choose the strongest gained and lost signals, whole loci first, and no shadow. If few, add others."""
    names = tables.chromosome_names

    def strongest(signals: pa.Table, loci: pa.Table, by: str, most: int) -> pa.Table:
        whole = np.isin(lead_coordinates(signals, names), lead_coordinates(loci, names))
        return signals.take(np.lexsort((-numbers(signals[by]), ~whole))[:most])

    signals, lost_signals = (without_shadows(tables.small_table(x)) for x in ("signals", "lost_signals"))
    loci, lost_loci = map(tables.small_table, ("loci", "lost_loci"))
    gained_signals = signals.filter(pc.invert(signals["found_unweighted"]))
    gained_loci = loci.filter(pc.invert(loci["found_unweighted"]))
    other_signals = signals.filter(signals["found_unweighted"])

    lost = strongest(lost_signals, lost_loci, "neg_log10_p", MOST_LOST)
    gained = strongest(gained_signals, gained_loci, "neg_log10_p_weighted", MOST - len(lost))
    others = strongest(other_signals, loci, "neg_log10_p_weighted", max(0, LEAST - len(gained) - len(lost)))
    return leads_of(gained, "gained") + leads_of(lost, "lost") + leads_of(others, "found")


def rows_within(tables: Tables, chrom: str, start: int, end: int) -> range:
    """Return the rows of the variants in a range. Only a few chunks of its chromosome are read."""
    number = pc.index(tables.chromosome_names, chrom).as_py()
    if number < 0 or start > end:
        return range(0)
    first, size = (tables.chromosomes[name][number].as_py() for name in ("first_row", "num_variants"))
    chunks = range(first // tables.chunk_rows, (first + size - 1) // tables.chunk_rows + 1)
    last_coordinate = cache(tables.last_coordinate)

    def row_of(position: int) -> int:
        coordinate = (number << coordinates.POSITION_BITS) + position
        index = chunks[bisect_left(chunks[:-1], coordinate, key=last_coordinate)]
        return tables.span(index)[0] + int(np.searchsorted(tables.coordinates(index), coordinate))

    return range(row_of(start), row_of(end + 1))


def r2_to_lead(finder: PanelFinder, lead: Lead, span: range) -> Floats:
    """Return a lead's r² with a span of rows that were looked for, or NaN where the panel does not tell."""
    rows = np.arange(span.start, span.stop)
    names = finder.tables.take("joined", rows, ["id", "pos", "effect_allele", "other_allele"])
    return Genotypes(finder.panel, finder.lookup.rows(rows)).r2(lead.index_in(names), rows - span.start)


def lead_ld(finder: PanelFinder) -> list[pa.Table]:
    """Return the table `lead_ld`, with which the report can be drawn again without the panel."""
    leads = locus_plot_leads(finder.tables)
    found = (r2_to_lead(finder, lead, rows_within(finder.tables, *lead.surroundings)) for lead in leads)
    return [pa.table([np.full(len(r2), plot), r2], schema=LEAD_LD) for plot, r2 in enumerate(found)]
