"""Write a stored table in another format."""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, cast

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from isal import igzip

from pvw_stream.config.summary import study_build
from pvw_stream.config.table_names import EXPORT_FORMATS, EXPORT_TABLES
from pvw_stream.errors import OptionError, ResultError
from pvw_stream.export import tracks
from pvw_stream.export.gwas_ssf import SsfWriter
from pvw_stream.files import new_file, refuse_existing
from pvw_stream.quantities import listed
from pvw_stream.query.lookup import VariantQuery
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import BlockFile
from pvw_stream.schemas import SUMMARY
from pvw_stream.store.stored import Stored
from pvw_stream.store.text import delimited, write_delimited
from pvw_stream.sumstats.columns.metadata import build_in
from pvw_stream.wording.message import say


@dataclass(frozen=True)
class ExportOptions:
    """The options of `pvw export`."""

    table: str | None = None
    format: str | None = None
    level: str | None = None
    significant: bool = False
    spreadsheet: bool | None = None
    track_line: bool = False
    chr_prefix: bool = False
    build: str | None = None
    force: bool = False


def refuse_own_file(stored: Stored, path: Path) -> None:
    folder = stored.folder.resolve()
    if path.resolve() in {folder / name for name in (SUMMARY, *stored.files)}:
        raise ResultError(f"{path} is part of the result. Name another file.")


def _tables(
    stored: Stored, name: str, level: str | None, significant: bool, threads: int
) -> Iterator[pa.Table]:
    """Yield the chosen rows of a table in pieces. The first is empty and gives the columns."""
    whole_view = name in ("variants", "hits")
    source = iter(VariantQuery(stored, None, threads)) if whole_view else stored.pieces(name)
    empty = next(source) if whole_view else stored.schema(name).empty_table()
    for option, column, used in (("--level", "level", level), ("--significant", "significant", significant)):
        if used and column not in empty.column_names:
            raise OptionError(f"{option} does not apply to the table {name}.")
    levels = [scan.level for scan in stored.summary.scanned.scans]
    if level and level not in levels:
        raise OptionError(f"--level must be one of {', '.join(levels)}, not {level!r}.")
    yield empty
    for table in source:
        if level:
            table = table.filter(pc.equal(table["level"], level))
        if significant or name == "hits":
            table = table.filter(table["significant"])
        yield table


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


def _check(kind: str, name: str, options: ExportOptions) -> None:
    if name not in EXPORT_TABLES:
        raise OptionError(f"There is no table {name!r}. Choose from: {', '.join(EXPORT_TABLES)}.")
    if kind == "bed" and name not in tracks.BED_TABLES:
        raise OptionError(f"BED is for the tables {listed(list(tracks.BED_TABLES))}.")
    if kind == "bedgraph" and not (name == "regions" and options.level):
        raise OptionError(
            "bedGraph is for one level of the table regions. Choose it with --level, such as 100kb."
        )
    if kind == "gwas-ssf" and name not in ("variants", "hits"):
        raise OptionError("GWAS-SSF is for the tables variants and hits.")
    if options.spreadsheet and kind not in ("tsv", "csv"):
        raise OptionError("--spreadsheet is for TSV and CSV.")
    if (options.track_line or options.chr_prefix) and kind not in ("bed", "bedgraph"):
        raise OptionError("--track-line and --chr-prefix are for BED and bedGraph.")
    if options.build and kind != "gwas-ssf":
        raise OptionError("--build is for GWAS-SSF.")


def _write_ssf(stored: Stored, path: Path | None, tables: Iterator[pa.Table], options: ExportOptions) -> None:
    if path is None or not path.name.endswith((".tsv", ".tsv.gz")):
        raise OptionError("GWAS-SSF is two files. Name the first with -o, ending in .tsv or .tsv.gz.")
    if not stored.summary.joined.variants_with_position:
        raise OptionError("GWAS-SSF needs positions, and this result has none.")
    build = (build_in(options.build) or options.build) if options.build else study_build(stored.summary)
    beside, writer = path.with_name(f"{path.name}-meta.yaml"), SsfWriter(stored)
    refuse_existing(path, options.force)
    with new_file(beside, options.force) as metadata:
        with _sink(path, path.suffix == ".gz", options.force) as sink:
            sink.writelines(writer.lines(tables))
        with path.open("rb") as written:
            md5 = hashlib.file_digest(written, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()
        metadata.write(writer.metadata(path.name, md5, build))
    say(*writer.messages(build))


def _track(
    stored: Stored, kind: str, tables: Iterator[pa.Table], options: ExportOptions, job: Job
) -> Iterator[pa.Table]:
    names = stored.chromosome_names
    if options.chr_prefix:
        names = tracks.with_prefix(names)
    if kind == "bed":
        return tracks.bed(stored, tables, names, BlockFile(job.scratch))
    return tracks.bedgraph(stored, tables, names)


def export(stored: Stored, path: Path | None, options: ExportOptions, job: Job) -> None:
    """Write to `path`, or to standard output."""
    kind, _, packing = _format_of(path, options.format).partition(".")
    track = kind in ("bed", "bedgraph")
    name = options.table or ("regions" if track or options.level else "variants")
    _check(kind, name, options)
    if path:
        refuse_own_file(stored, path)
    tables = _tables(stored, name, options.level, options.significant, job.threads)
    schema = next(tables).schema
    if kind == "gwas-ssf":
        _write_ssf(stored, path, tables, options)
        return
    with _sink(path, bool(packing), options.force) as sink:
        if kind == "parquet":
            with pq.ParquetWriter(sink, schema, compression="zstd") as writer:
                for piece in filter(len, tables):
                    writer.write_table(piece)
        elif track:
            if options.track_line:
                sink.write(tracks.track_line(kind, options.level or name))
            for piece in _track(stored, kind, tables, options, job):
                sink.writelines(delimited(piece))
        else:
            guard = kind == "csv" if options.spreadsheet is None else options.spreadsheet
            write_delimited(sink, schema.names, tables, "," if kind == "csv" else "\t", guard)
