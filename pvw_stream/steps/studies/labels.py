"""Keep what --groups and --weights say of each variant, so that later commands need neither file."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from pvw_stream.config.options import Options
from pvw_stream.errors import InputError
from pvw_stream.join.records import Joined, SideTable
from pvw_stream.reference.regions import read_region_file, set_name
from pvw_stream.reference.value_cells import agreed_values, checked_weights, group_classes, group_labels
from pvw_stream.reference.value_columns import GROUPS, WEIGHTS, is_region_file
from pvw_stream.reference.value_tables import ValueRows, ValueTable
from pvw_stream.runtime.arrow_tables import nullable
from pvw_stream.runtime.chunks import Floats
from pvw_stream.runtime.job import Job
from pvw_stream.steps.studies.lookup import Lookup, LookupCounts, OtherTable, look_up, look_up_by_name
from pvw_stream.steps.studies.side_tables import describe_table, from_regions, refuse_no_match
from pvw_stream.store.tables import Tables
from pvw_stream.store.transaction import Transaction
from pvw_stream.sumstats.text.numbers import to_floats
from pvw_stream.sumstats.text.strings import as_text
from pvw_stream.weights.solvers.strata import MAX_GROUPS


def _refuse_conflicts(table: ValueTable, lookup: Lookup, tables: Tables) -> None:
    for index in range(tables.chunk_count if lookup.counts.several else 0):
        rows = np.flatnonzero(lookup.chunk(index).several)[:1]
        if len(rows):
            [variant] = tables.read("joined", index, ["id", "chrom", "pos"], rows=rows).to_pylist()
            name = variant["id"] or f"{variant['chrom']}:{variant['pos']}"
            remedy = "Keep one, as VEP's --pick does." if table.columns.is_vep else "Keep one."
            raise InputError(f"{table.files[0]} lists {name} more than once, with different values. {remedy}")


def _look_up(
    table: ValueTable,
    values: Callable[[ValueRows], Floats],
    options: Options,
    joined: Joined,
    tables: Tables,
    job: Job,
) -> tuple[Iterator[Floats], SideTable]:
    """Return each chunk's values: by the table's ids as written or, if they cannot do, as in a prior."""
    path, empty, lacks_ids = table.files[0], 0, False

    def other(*, by_name: bool) -> OtherTable:
        def batches() -> Iterator[pa.RecordBatch]:
            nonlocal empty, lacks_ids
            empty = 0
            for rows in table.rows(by_name=by_name):
                lacks_ids = lacks_ids or (by_name and rows.variants["id"].null_count > 0)
                batch = rows.variants.append_column("value", nullable(values(rows)))
                empty += batch["value"].null_count
                yield batch.filter(batch["value"].is_valid()) if batch["value"].null_count else batch

        return OtherTable(path, batches(), take_largest=True)

    lookup = None
    if table.columns.names is not None:
        lookup = look_up_by_name(tables, other(by_name=True), job)
    by_name = lookup.counts if lookup else LookupCounts(0)
    # Positions find the rows without an id, and alleles tell apart those that share one.
    needs_places = "chrom" in table.columns.naming and (lacks_ids or by_name.several)
    needs_places = needs_places or table.split > 0
    if not lookup or not by_name.matched or needs_places:
        by_place = look_up(tables, joined, other(by_name=False), autosomes=options.reading.autosomes, job=job)
        if not lookup or table.split or by_place.counts.matched >= by_name.matched - by_name.several:
            lookup = by_place
    _refuse_conflicts(table, lookup, tables)
    record = describe_table(path, table, lookup.counts)
    refuse_no_match(record, joined.current.genome, "variants" if table.columns.names is None else "ids")
    left_out = {**record.rows_left_out, "empty": empty}
    # Rows that disagree were refused, unless their variant took neither.
    left_out["not_matched"] = left_out.get("not_matched", 0) + left_out.pop("outranked", 0)
    left_out = {reason: count for reason, count in left_out.items() if count}
    record = replace(record, rows_read=record.rows_read + empty, rows_left_out=left_out)
    return (lookup.chunk(index).value for index in range(tables.chunk_count)), record


def store_groups(options: Options, joined: Joined, folder: Transaction, job: Job) -> SideTable | None:
    """Write each variant's group, if there is a file of them."""
    path, column = options.weighting.groups, options.weighting.group_column
    if not path:
        return None

    def write(labels: Iterable[pa.Array]) -> None:
        folder.write_table("group_labels", (pa.table({"label": piece}) for piece in labels))

    with job.stage("groups"):
        if is_region_file(path, GROUPS, column):
            file = read_region_file(path, options.reading.autosomes, column)
            regions, study = file.regions(), joined.current.genome
            return from_regions(
                regions, file, study, folder.tables, write, job, option="--groups", column=column
            )
        table, groups = ValueTable([path], GROUPS, column), group_classes(MAX_GROUPS, path)

        def codes(rows: ValueRows) -> Floats:
            if table.is_list:
                return groups.codes(rows.cells.fill_null(set_name(path)))
            return groups.codes(group_labels(rows.cells, are_lists=table.columns.has_lists))

        values, record = _look_up(table, codes, options, joined, folder.tables, job)
        write(map(groups.labels, values))
        return record


def store_weights(options: Options, joined: Joined, folder: Transaction, job: Job) -> SideTable | None:
    """Write each variant's weight, if there is a file of them."""
    path, column = options.weighting.weights, options.weighting.weight_column
    if not path:
        return None

    def write(weights: Iterable[Floats]) -> None:
        folder.write_table("custom_weights", (pa.table({"value": nullable(piece)}) for piece in weights))

    def write_texts(texts: Iterable[pa.Array]) -> None:
        write(to_floats(text, False) for text in texts)

    def weights_in(rows: ValueRows) -> Floats:
        text = agreed_values(rows.cells) if table.columns.has_lists else as_text(rows.cells)
        return checked_weights(text, rows.decimal_comma, rows.file)

    with job.stage("weights"):
        if is_region_file(path, WEIGHTS, column):
            file = read_region_file(path, options.reading.autosomes, column)
            regions, study = file.scored(), joined.current.genome
            checked_weights(regions["name"].combine_chunks(), False, path)
            return from_regions(
                regions, file, study, folder.tables, write_texts, job, option="--weights", column=column
            )
        table = ValueTable([path], WEIGHTS, column)
        values, record = _look_up(table, weights_in, options, joined, folder.tables, job)
        write(values)
        return record
