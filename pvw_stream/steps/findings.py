"""hits.tsv, and the loci that the hits form with and without weights."""

from collections.abc import Collection, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream import genome
from pvw_stream.errors import InputError, OptionError
from pvw_stream.inference.loci import LocusRule
from pvw_stream.inference.options import LocusOptions
from pvw_stream.inference.records import Counts, Findings
from pvw_stream.join.records import Joined
from pvw_stream.reference.regions import read_regions
from pvw_stream.runtime.arrow_tables import numbers, rechunk
from pvw_stream.runtime.chunks import ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.store.schemas import LOCI, LOST_LOCI
from pvw_stream.store.tables import Tables
from pvw_stream.store.transaction import Transaction
from pvw_stream.store.variants_view import VariantsView

FILES = ("hits.tsv", "loci.tsv", "tables/loci.", "tables/lost_loci.")
_LEAD = ["id", "pos", "neg_log10_p", "weight", "neg_log10_p_weighted"]


def store_blocks(options: LocusOptions, given: Collection[str], folder: Transaction) -> None:
    """Keep the LD blocks in the result, so that later commands do not need the file."""
    if not (path := options.blocks):
        return
    if "blocks" not in given:
        folder.carry("tables/blocks.")
        return
    blocks = read_regions(path)
    first, last = genome.region_places(blocks, pc.unique(blocks["chrom"]))
    order = np.argsort(first)
    for clash in np.flatnonzero(first[order][1:] <= last[order][:-1])[:1].tolist():
        a, b = (
            f"{r['chrom']}:{r['start_pos']}-{r['end_pos']}"
            for r in blocks.take(order[clash : clash + 2]).to_pylist()
        )
        raise InputError(f"{path}: --blocks must not overlap, but {a} and {b} do.")
    folder.write_table("blocks", [blocks.drop_columns("name")])


def locus_rule(tables: Tables, joined: Joined, options: LocusOptions) -> LocusRule:
    if not options.blocks:
        return LocusRule(options.locus_distance)
    if not joined.variants_with_position:
        raise OptionError("--blocks needs positions, and none were found.")
    first, last = genome.region_places(tables.small_table("blocks"), tables.chromosome_names)
    if (first > genome.NOWHERE).all():
        raise InputError(f"{options.blocks}: none of its chromosomes is in the study.")
    order = np.argsort(first)
    return LocusRule(options.locus_distance, (first[order], last[order]))


def count_loci(rule: LocusRule, weighted: pa.Table, unweighted: pa.Table) -> Counts:
    return Counts(
        weighted=len(weighted),
        unweighted=len(unweighted),
        gained=int((~rule.also_in(weighted, unweighted)).sum()),
        lost=int((~rule.also_in(unweighted, weighted)).sum()),
    )


def _as_stored(loci: pa.Table, tables: Tables) -> pa.Table:
    first, last = numbers(loci["first"]), numbers(loci["last"])
    extent = [
        genome.chrom_column(first, tables.chromosome_names),
        genome.pos_column(first),
        genome.pos_column(last),
    ]
    return pa.table([*extent, loci["num_hits"], *loci.select(_LEAD).columns], schema=LOST_LOCI)


def _write(view: VariantsView, rule: LocusRule, folder: Transaction, job: Job) -> Counts:
    tables, schema = folder.tables, view.schema

    def find(index: int) -> tuple[pa.Table, list[pa.Table]]:
        flags = tables.read("tested", index, ["significant", "significant_unweighted"])
        rows = np.flatnonzero(numbers(pc.or_(*flags.columns)))
        found = view.read(index, rows) if len(rows) else schema.empty_table()
        place = genome.place_of(tables.chromosome_numbers(index)[rows], numbers(found["pos"], missing=0))
        loci = []
        for flag, score in (
            ("significant", "neg_log10_p_weighted"),
            ("significant_unweighted", "neg_log10_p"),
        ):
            hit = numbers(found[flag])
            loci.append(rule.of_hits(place[hit], numbers(found[score])[hit], found.select(_LEAD).filter(hit)))
        return found.filter(found["significant"]), loci

    parts: list[list[pa.Table]] = []

    def hits() -> Iterator[pa.Table]:
        for table, loci in job.track(
            ordered_map(find, range(tables.chunk_count), job.threads), tables.chunk_count
        ):
            parts.append(loci)
            yield table.drop_columns("significant")

    folder.write_tsv(
        "hits.tsv", schema.remove(schema.get_field_index("significant")), rechunk(hits(), 1 << 14)
    )
    weighted, unweighted = (rule.merge(list(side)) for side in zip(*parts, strict=True))
    loci = _as_stored(weighted, tables).append_column(LOCI.field(-1), [rule.also_in(weighted, unweighted)])
    folder.write_table("loci", [loci], LOCI)
    folder.write_table(
        "lost_loci", [_as_stored(unweighted, tables).filter(~rule.also_in(unweighted, weighted))], LOST_LOCI
    )
    folder.write_tsv("loci.tsv", LOCI, [loci])
    return count_loci(rule, weighted, unweighted)


def find_loci(
    joined: Joined, view: VariantsView, options: LocusOptions, folder: Transaction, job: Job
) -> Findings:
    """Write hits.tsv, and merge the hits with and without weights into the `loci` and `lost_loci` tables."""
    with job.stage("hits and loci"):
        loci = _write(view, locus_rule(folder.tables, joined, options), folder, job)
    return Findings(loci if joined.variants_with_position else None)
