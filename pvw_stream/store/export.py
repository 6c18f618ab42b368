"""Write a stored table in another format."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from isal import igzip

from pvw_stream import genome
from pvw_stream.errors import OptionError, ResultError
from pvw_stream.inference.region_sums import members_of_spans
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Floats, Ints
from pvw_stream.store.files import EXPORT_FORMATS, EXPORT_TABLES, new_file
from pvw_stream.store.lookup import Lookup
from pvw_stream.store.schemas import SUMMARY
from pvw_stream.store.stored import Stored
from pvw_stream.store.text import delimited, write_delimited


def refuse_own_file(stored: Stored, path: Path) -> None:
    folder = stored.folder.resolve()
    if path.resolve() in {folder / name for name in (SUMMARY, *stored.files)}:
        raise ResultError(f"{path} is part of the result. Name another file.")


def _tables(
    stored: Stored, name: str, level: str | None, significant: bool, threads: int
) -> Iterator[pa.Table]:
    """The first is empty and gives the columns."""
    whole_view = name in ("variants", "hits")
    source = iter(Lookup(stored, None, threads)) if whole_view else stored.pieces(name)
    empty = next(source) if whole_view else stored.schema(name).empty_table()
    for option, column, used in (("--level", "level", level), ("--significant", "significant", significant)):
        if used and column not in empty.column_names:
            raise OptionError(f"{option} does not apply to the table {name}.")
    levels = [scan.level for scan in stored.summary.scanned.scans]
    if level and level not in levels:
        raise OptionError(f"--level must be one of {', '.join(levels)}, not {level!r}.")
    yield empty
    for table in source:
        table = table.filter(pc.equal(table["level"], level)) if level else table
        yield table.filter(table["significant"]) if significant or name == "hits" else table


def _bed(table: pa.Table) -> pa.Table:
    """Five columns. The score is ten times -log10 p, up to BED's limit of 1000."""
    table = table.filter(pc.is_valid(table["start_pos"]))
    names = [table[name] for name in ("name", "lead_id", "level") if name in table.column_names]
    name = pc.replace_substring_regex(pc.coalesce(*names, "."), r'[\s"]', "_")
    strength = next(
        table[c] for c in ("neg_log10_p_adjusted", "neg_log10_p_weighted") if c in table.column_names
    )
    score = np.clip(np.round(10 * numbers(strength)), 0, 1000).astype(np.int64)
    return pa.table(
        [table["chrom"], pc.subtract(table["start_pos"], 1), table["end_pos"], name, score], list("12345")
    )


def _bedgraph(stored: Stored, tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
    """bedGraph allows no overlaps, so each stretch gets the highest -log10 p of the regions over it."""

    def flatten(first: Ints, stop: Ints, value: Floats, until: int) -> pa.Table:
        edges = np.unique(np.minimum(np.append(first, stop), until))
        highest = np.full(max(0, len(edges) - 1), -np.inf)
        for region, stretch in members_of_spans(
            *(np.searchsorted(edges, np.minimum(x, until)) for x in (first, stop))
        ):
            np.maximum.at(highest, stretch, value[region])
        covered = np.flatnonzero(highest > -np.inf)
        start, end = edges[covered], edges[covered + 1]
        chrom = genome.chrom_column(start, stored.chromosome_names)
        return pa.table(
            [chrom, genome.position_of(start) - 1, genome.position_of(end - 1), highest[covered]],
            list("1234"),
        )

    first, stop, value = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
    for table in tables:
        if len(table := table.filter(pc.is_valid(table["start_pos"]))):
            starts, ends = genome.region_places(table, stored.chromosome_names)
            first, stop = np.append(first, starts), np.append(stop, ends + 1)
            value = np.append(value, numbers(table["neg_log10_p_adjusted"]))
            until = int(first[-1])  # a level is in genome order, so no later region starts before this
            yield flatten(first, stop, value, until)
            first, stop, value = (
                np.maximum(first, until)[stop > until],
                stop[stop > until],
                value[stop > until],
            )
    yield flatten(first, stop, value, genome.NOWHERE)


@contextmanager
def _sink(path: Path | None, compress: bool, force: bool) -> Iterator[BinaryIO]:
    with new_file(path, force) if path else open(sys.stdout.fileno(), "wb", closefd=False) as file:
        if not compress:
            yield file
            return
        with igzip.IGzipFile(filename="", fileobj=file, mode="wb") as packed:  # type: ignore[no-untyped-call]
            yield cast(BinaryIO, packed)


def _format_of(path: Path | None, asked: str | None) -> str:
    name = (asked or os.fspath(path or "tsv")).lower()
    for known in EXPORT_FORMATS:
        if name == known or (not asked and name.endswith(f".{known}")):
            return known
    raise OptionError(
        f"Cannot tell the format from {asked or path}. Give --format: {', '.join(EXPORT_FORMATS)}."
    )


def export(
    stored: Stored,
    path: Path | None,
    table: str | None,
    format: str | None,
    level: str | None,
    significant: bool,
    spreadsheet: bool | None,
    force: bool,
    threads: int,
) -> None:
    kind, _, packing = _format_of(path, format).partition(".")
    track = kind in ("bed", "bedgraph")
    name = table or ("regions" if track or level else "variants")
    if name not in EXPORT_TABLES:
        raise OptionError(f"There is no table {name!r}. Choose from: {', '.join(EXPORT_TABLES)}.")
    if kind == "bed" and name not in ("regions", "smallest_regions", "loci", "lost_loci"):
        raise OptionError("BED is for the tables regions, smallest_regions, loci and lost_loci.")
    if kind == "bedgraph" and not (name == "regions" and level):
        raise OptionError(
            "bedGraph is for one level of the table regions. Choose it with --level, such as 100kb."
        )
    if spreadsheet and kind not in ("tsv", "csv"):
        raise OptionError("--spreadsheet is for TSV and CSV.")
    if path:
        refuse_own_file(stored, path)
    tables = _tables(stored, name, level, significant, threads)
    schema = next(tables).schema
    with _sink(path, bool(packing), force) as sink:
        if kind == "parquet":
            with pq.ParquetWriter(sink, schema, compression="zstd") as writer:
                for piece in filter(len, tables):
                    writer.write_table(piece)
        elif track:
            for piece in map(_bed, tables) if kind == "bed" else _bedgraph(stored, tables):
                sink.writelines(delimited(piece))
        else:
            guard = kind == "csv" if spreadsheet is None else spreadsheet
            write_delimited(sink, schema.names, tables, "," if kind == "csv" else "\t", guard)
