"""The nearest misses: the variants that came closest to being significant, away from every signal."""

import numpy as np
import pyarrow as pa

from pvw_stream.config.summary import Summary
from pvw_stream.genome import coordinates
from pvw_stream.inference.normal import log_p_of_size
from pvw_stream.quantities import format_bases, neg_log10_of
from pvw_stream.report import signal_columns
from pvw_stream.report.tables import PageTable, format_real
from pvw_stream.runtime.arrow_tables import nullable
from pvw_stream.runtime.scratch import Records
from pvw_stream.steps.findings.needed import CutOffs
from pvw_stream.store.chunk import Chunk
from pvw_stream.store.stored import Stored

SHOWN = 10
_WEAKEST = 2  # -log10 of the weighted p. A variant above 0.01 is no near miss
_BIN_BITS = 15  # only the best variant in each 32,768 bases is kept,
_MOST_BINS = 50_000  # and only of so many
_CANDIDATE = np.dtype(
    [
        ("row", "i8"),
        ("coordinate", "i8"),
        *((name, "f8") for name in ("weighted", "own", "weight", "prior_z")),
    ]
)


def _best(found: Records) -> Records:
    """Return the best of each bin, the strongest first. A variant without a position is its own bin."""
    found = found[np.lexsort((found["row"], -found["weighted"]))]
    is_placed = coordinates.position_of(found["coordinate"]) > 0
    bins = np.where(is_placed, found["coordinate"] >> _BIN_BITS, -1 - found["row"])
    best: Records = found[np.sort(np.unique(bins, return_index=True)[1])[:_MOST_BINS]]
    return best


class MissFinder:
    """A collector of the strongest variants that are significant neither with weights nor without."""

    def __init__(self) -> None:
        self._parts: list[Records] = [np.zeros(0, _CANDIDATE)]

    def part(self, chunk: Chunk) -> Records:
        log10_weight = chunk.column("tested", "log10_weight")
        weighted = chunk.column("tested", "neg_log10_p_test") + log10_weight
        rows = np.flatnonzero(weighted > _WEAKEST)
        for flag in ("significant", "significant_unweighted"):
            rows = rows[~chunk.column("tested", flag)[rows]]
        columns = [
            chunk.tables.span(chunk.index)[0] + rows,
            chunk.coordinates()[rows],
            weighted[rows],
            chunk.column("joined", "neg_log10_p")[rows],
            10 ** log10_weight[rows],
            chunk.column("joined", "prior_z")[rows],
        ]
        return _best(np.rec.fromarrays(columns, dtype=_CANDIDATE))

    def add(self, part: Records) -> None:
        self._parts.append(part)
        if sum(map(len, self._parts)) > 2 * _MOST_BINS:
            self._parts = [_best(np.concatenate(self._parts))]

    def _apart(self, stored: Stored) -> Records:
        """Return the strongest that lie beyond the clump distance of each signal, and of one another."""
        found, distance = _best(np.concatenate(self._parts)), stored.summary.options.loci.signal_distance
        views = (stored.small_table(view) for view in ("signals", "lost_signals"))
        extents = pa.concat_tables(view.select(["chrom", "start_pos", "end_pos"]) for view in views)
        first, last = coordinates.region_coordinates(extents, stored.chromosome_names)
        is_near = coordinates.Cover(first - distance, last + distance).holds(found["coordinate"])
        found = found[~is_near | (coordinates.position_of(found["coordinate"]) == 0)]
        chosen = [found[:0]]
        while len(found) and len(chosen) <= SHOWN:
            chosen.append(found[:1])
            best, found = found["coordinate"][0], found[1:]
            if coordinates.position_of(best):
                is_far = np.abs(found["coordinate"] - best) > distance
                found = found[is_far | (coordinates.position_of(found["coordinate"]) == 0)]
        return np.concatenate(chosen)

    def nearest(self, stored: Stored) -> pa.Table:
        """Return the nearest misses, under the names that the table of signals has for its leads."""
        found = self._apart(stored)
        ids, coordinate = stored.take("joined", found["row"], ["id"])["id"], found["coordinate"]
        genes, names = stored.genes, stored.chromosome_names
        gene, distance = genes.of_ids(ids) if stored.summary.of_genes else genes.nearest(coordinate, names)
        is_placed = coordinates.position_of(coordinate) > 0
        return pa.table(
            {
                "lead_id": ids,
                "chrom": names.take(pa.array(coordinates.chromosome_of(coordinate), mask=~is_placed)),
                "lead_pos": coordinates.pos_column(coordinate),
                "nearest_gene": gene,
                "gene_distance": distance,
                "neg_log10_p": found["own"],
                "neg_log10_p_weighted": found["weighted"],
                "weight": found["weight"],
                "neg_log10_prior_p": nullable(neg_log10_of(log_p_of_size(np.abs(found["prior_z"])))),
            }
        )


def table(summary: Summary, misses: pa.Table, cut_offs: CutOffs) -> PageTable:
    rows = misses.append_column("neg_log10_p_needed", [cut_offs.with_weight(misses)]).to_pylist()
    described = [signal_columns.position(summary), signal_columns.gene(summary)]
    columns = [("Variant", False, signal_columns.lead(summary).cells(rows))]
    columns += [x.of(rows) for x in [*described, *signal_columns.evidence(summary)] if x.is_filled(rows)]
    factors = [10 ** -row["neg_log10_p_weighted"] / cut_offs.weighted for row in rows]
    columns.append(("p over p needed", True, list(map(format_real, factors))))
    note = "Not significant, and not findings: they show how much hangs on where the line falls."
    if summary.joined.variants_with_position:
        distance = format_bases(summary.options.loci.signal_distance)
        note += f" Each is the best of its surroundings, and lies over {distance} from any signal."
    return PageTable("The nearest misses", note, columns, len(rows))
