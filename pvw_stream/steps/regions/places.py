"""Group the smallest regions by place, since one signal makes several of them significant."""

import numpy as np
import pyarrow as pa

from pvw_stream.config.records import PlaceCounts
from pvw_stream.genome import coordinates
from pvw_stream.reference.genes import Genes
from pvw_stream.runtime.arrow_tables import masked, numbers
from pvw_stream.runtime.chunks import Bools, Ints
from pvw_stream.schemas import PLACES
from pvw_stream.steps.findings.leads import table_of
from pvw_stream.steps.findings.locus_plot_leads import lead_coordinates
from pvw_stream.store.tables import Tables


def _near_a_hit(lead: Ints, tables: Tables, distance: int) -> Bools:
    """Return whether each coordinate is within `distance` of what is found with weights or without them."""
    views = ("loci", "lost_loci", "signals", "lost_signals")
    extents = [tables.small_table(view).select(["chrom", "start_pos", "end_pos"]) for view in views]
    first, last = coordinates.region_coordinates(pa.concat_tables(extents), tables.chromosome_names)
    return coordinates.Cover(first - distance, last + distance).holds(lead)


def group_places(
    regions: pa.Table, would_do: Bools, tables: Tables, distance: int, of_genes: bool
) -> tuple[Ints, pa.Table]:
    """Return each region's place, counted from 1, and the table PLACES.

    Regions whose lead variants are at most `distance` apart are in one place. A region that is on no
    chromosome, such as a group, is a place of its own. `would_do` marks the regions that have a variant
    which needs no combining. In a study `of_genes`, a lead is named by its id.
    """
    if not len(regions):
        return np.zeros(0, np.int64), PLACES.empty_table()
    names = tables.chromosome_names
    lead = lead_coordinates(regions, names)
    order = np.argsort(lead, kind="stable")
    regions, lead = regions.take(order), lead[order]
    has_position = (lead < coordinates.NOWHERE) & (coordinates.position_of(lead) > 0)
    begins = np.append(True, (np.diff(lead) > distance) | ~has_position[1:] | ~has_position[:-1])
    starts, number = np.flatnonzero(begins), np.cumsum(begins)
    best = np.lexsort((-numbers(regions["neg_log10_p_adjusted"]), number))[starts]

    found_anyway = would_do[order] | (_near_a_hit(lead, tables, distance) & has_position)
    start = np.minimum.reduceat(numbers(regions["start_pos"], missing=0), starts)
    end = np.maximum.reduceat(numbers(regions["end_pos"], missing=0), starts)
    genes, lead_ids = Genes(tables.small_table("genes")), regions["lead_id"].take(best)
    gene, gene_distance = genes.of_ids(lead_ids) if of_genes else genes.nearest(lead[best], names)
    columns = dict(zip(regions.column_names, regions.take(best).columns, strict=True)) | {
        "place": number[starts],
        "start_pos": masked(start, start > 0),
        "end_pos": masked(end, end > 0),
        "num_regions": np.diff(starts, append=len(regions)),
        "regional_only": ~np.logical_or.reduceat(found_anyway, starts),
        "nearest_gene": gene,
        "gene_distance": gene_distance,
    }
    return number[np.argsort(order)], table_of(columns, PLACES)


def count_places(places: pa.Table) -> PlaceCounts:
    return PlaceCounts(len(places), int(numbers(places["regional_only"]).sum()))
