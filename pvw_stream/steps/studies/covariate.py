"""A score or class for each variant, for adaptive weights: from a table, a BED file or a kept column."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.config.options import Options
from pvw_stream.errors import InputError
from pvw_stream.join.records import Joined, SideTable
from pvw_stream.paths import covariate_files, covariate_inputs
from pvw_stream.quantities import file_name, shortened
from pvw_stream.reference.chain import Chain, read_chain
from pvw_stream.reference.regions import read_region_file, set_name
from pvw_stream.reference.value_cells import CovariateCells, as_scores_or_classes
from pvw_stream.reference.value_columns import COVARIATE, is_region_file
from pvw_stream.reference.value_tables import ValueTable, has_values
from pvw_stream.runtime.arrow_tables import nullable, whole
from pvw_stream.runtime.chunks import ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import BlockFile, ColumnSpill
from pvw_stream.steps.studies.groups import kept_column
from pvw_stream.steps.studies.lookup import Lookup, OtherTable, look_up
from pvw_stream.steps.studies.side_tables import Write, describe_table, from_regions, refuse_no_match
from pvw_stream.store.tables import Tables
from pvw_stream.store.transaction import Transaction
from pvw_stream.sumstats.columns.roles import STATISTIC_ROLES
from pvw_stream.sumstats.text.headers import header_key
from pvw_stream.sumstats.text.numbers import read_numbers
from pvw_stream.weights.adaptive import independence
from pvw_stream.weights.covariate import Covariate
from pvw_stream.weights.options import WeightOptions

_MOST_REGION_CLASSES = 1000  # more names than this only tell the regions apart


def _name(options: WeightOptions) -> str:
    """Return what messages call the covariate."""
    if not options.covariate_column:
        return f"The covariate in {file_name(options.covariate or '')}"
    column = f"The column {shortened(options.covariate_column)}"
    return f"{column} of {file_name(options.covariate)}" if options.covariate else column


def _chain(options: Options) -> Chain | None:
    path = options.weighting.covariate_chain
    return read_chain(path, options.reading.autosomes) if path else None


def _from_table(
    path: str, options: Options, joined: Joined, tables: Tables, write: Write, job: Job
) -> SideTable:
    column, chain = options.weighting.covariate_column, _chain(options)
    files = covariate_files(path, lambda file: has_values(file, COVARIATE, column))
    table = ValueTable(files, COVARIATE, column)

    def batches(cells: CovariateCells) -> Iterator[pa.RecordBatch]:
        for rows in table.rows():
            if table.is_list:
                yield rows.variants
            else:
                values, several = cells.foremost(rows.cells, are_lists=table.columns.has_lists)
                yield rows.variants.append_column("value", pa.array(values)).append_column(
                    "several", pa.array(several)
                )

    def find(cells: CovariateCells) -> Lookup:
        renumber = cells.classes.ranked if cells.classes else None
        other = OtherTable(path, batches(cells), chain=chain, take_largest=True, renumber=renumber)
        return look_up(tables, joined, other, autosomes=options.reading.autosomes, job=job)

    lookup, classes = as_scores_or_classes(_name(options.weighting), table.decimal_comma, find)
    record = describe_table(path, table, lookup.counts)
    refuse_no_match(record, joined.current.genome, "variants", "--covariate-chain")
    values = (lookup.chunk(index).value for index in range(tables.chunk_count))
    if table.is_list:
        write(pc.if_else(np.isnan(piece), "(not listed)", set_name(path)) for piece in values)
    else:
        write(map(classes.labels if classes else nullable, values))
    passed_over = len(covariate_inputs(path)) - len(files)
    return replace(record, has_classes=classes is not None, files_passed_over=passed_over)


def _from_regions(
    path: str, options: Options, joined: Joined, tables: Tables, write: Write, job: Job
) -> SideTable:
    column = options.weighting.covariate_column
    file = read_region_file(path, options.reading.autosomes, column)
    regions, study = file.scored(), joined.current.genome
    place = partial(from_regions, option="--covariate", column=column, chain=_chain(options))
    names = pc.unique(regions["name"]).drop_null()
    if len(names) and not read_numbers(names, "statistic", False)[1].any():  # a score, as in a bedGraph
        return place(regions, file, study, tables, write, job, need_names=True)
    if len(names) > _MOST_REGION_CLASSES and not column:
        regions = regions.drop_columns("name").append_column("name", pa.nulls(len(regions), pa.string()))
    return place(regions, file, study, tables, write, job, outside="(in no region)")


def store_covariate(options: Options, joined: Joined, folder: Transaction, job: Job) -> SideTable | None:
    """Keep what any file of --covariate says of each variant, so that later commands do not need it."""
    path = options.weighting.covariate
    if not path:
        return None

    def write(values: Iterable[pa.Array]) -> None:
        folder.write_table("covariate", (pa.table({"value": piece}) for piece in values))

    with job.stage("covariate"):
        if is_region_file(path, COVARIATE, options.weighting.covariate_column):
            return _from_regions(path, options, joined, folder.tables, write, job)
        return _from_table(path, options, joined, folder.tables, write, job)


def _refuse_own_statistic(options: WeightOptions, joined: Joined) -> None:
    """Refuse a column that the current study's result was read from. Other forms show in the fit."""
    study = joined.current
    if options.covariate in (None, "", study.path) and options.covariate_column:
        results = [name for role, name in study.reading.columns.items() if role in STATISTIC_ROLES]
        if header_key(options.covariate_column) in map(header_key, results):
            raise independence.refusal(_name(options))


def read_covariate(tables: Tables, joined: Joined, options: WeightOptions, job: Job) -> Covariate:
    """Return the stored covariate. It is read once, into numbers in a scratch file."""
    _refuse_own_statistic(options, joined)
    name = _name(options)

    def cells(index: int) -> pa.Array:
        if options.covariate:
            return whole(tables.read("covariate", index)["value"])
        return kept_column(tables, options.covariate_column or "")(index)

    def spilled(decoder: CovariateCells) -> ColumnSpill:
        spill, has_values = ColumnSpill(BlockFile(job.scratch)), False
        for index, piece in enumerate(ordered_map(cells, range(tables.chunk_count), job.threads)):
            values = decoder.values(piece)
            has_values = has_values or not np.isnan(values).all()
            spill.put(index, {"value": values})
        if not has_values:
            raise InputError(f"{name} has no value for any variant.")
        return spill

    decimal_comma = joined.current.reading.decimal_comma and not options.covariate
    spill, classes = as_scores_or_classes(name, decimal_comma, spilled)
    return Covariate(
        lambda index: spill.read(index, "value"), classes.names.to_pylist() if classes else None, name
    )
