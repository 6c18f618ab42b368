"""Without an LD panel, look for signs that signals are shadows of stronger ones."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.config.records import Crowding
from pvw_stream.genome import coordinates
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Floats, Ints
from pvw_stream.steps.findings.hits import FoundHits
from pvw_stream.store.tables import Tables

_REACH = 6  # clump distances. A lead's flanks run from one clump distance to this, on both sides
# LD is long where the flanks of a chromosome's strongest lead have this many hits, and their share of hits is
# this much above that in the whole study.
_FEWEST_HITS, _EXCESS = 5, 0.1


def _near_a_stronger(lead: Ints, score: Floats, reach: int) -> int:
    """Count the leads, which ascend, that have a stronger one within `reach`."""
    firsts, stops = np.searchsorted(lead, lead - reach), np.searchsorted(lead, lead + reach, side="right")
    strongest = np.maximum.reduceat(np.append(score, 0), np.column_stack([firsts, stops]).ravel())[::2]
    return int((strongest > score).sum())


def _flanks(lead: Ints, distance: int) -> Ints:
    """Return four edges for each lead. Its flanks lie after the first and third, and up to the others."""
    offsets = np.array([-_REACH * distance - 1, -distance - 1, distance, _REACH * distance])
    position = np.clip(coordinates.position_of(lead)[:, None] + offsets, 0, coordinates.MAX_POSITION)
    return coordinates.coordinate_of(coordinates.chromosome_of(lead)[:, None], position)


def _count_within(coordinate: Ints, flanks: Ints) -> Ints:
    count: Ints = np.searchsorted(coordinate, flanks, side="right") @ np.array([-1, 1, -1, 1])
    return count


def _variants_within(tables: Tables, flanks: Ints) -> Ints:
    """Count the variants in some leads' flanks, reading only the chunks of their chromosomes."""
    chromosomes = tables.chromosomes.take(coordinates.chromosome_of(flanks[:, 0]))
    first = numbers(chromosomes["first_row"])
    last = first + numbers(chromosomes["num_variants"]) - 1
    chunks = coordinates.Cover(first // tables.chunk_rows, last // tables.chunk_rows)
    counts = np.zeros(len(flanks), np.int64)
    for index in np.flatnonzero(chunks.holds(np.arange(tables.chunk_count))).tolist():
        counts += _count_within(tables.coordinates(index), flanks)
    return counts


def measure_crowding(signals: pa.Table, found: FoundHits, tables: Tables, distance: int) -> Crowding:
    """Return how the signals crowd round stronger ones. They were clumped within `distance`."""
    chromosome = numbers(pc.index_in(signals["chrom"], tables.chromosome_names)).astype(np.int64)
    lead = coordinates.coordinate_of(chromosome, numbers(signals["lead_pos"]))
    score = numbers(signals["neg_log10_p_weighted"])
    by_strength = np.lexsort((-score, chromosome))
    _, first, signals_there = np.unique(chromosome[by_strength], return_index=True, return_counts=True)
    flanks = _flanks(lead[by_strength[first]], distance)

    hits, all_hits = np.zeros(len(flanks), np.int64), 0
    for piece in found.with_position():
        hits += _count_within(piece.coordinate, flanks)
        all_hits += len(piece.coordinate)
    judged = np.flatnonzero(hits >= _FEWEST_HITS)
    variants = _variants_within(tables, flanks[judged])
    is_long = hits[judged] / variants >= all_hits / tables.rows + _EXCESS
    return Crowding(
        reach=_REACH * distance,
        near_stronger=_near_a_stronger(lead, score, _REACH * distance),
        in_long_ld=int(signals_there[judged[is_long]].sum()),
        flank_hits=int(hits[judged[is_long]].sum()),
        flank_variants=int(variants[is_long].sum()),
    )
