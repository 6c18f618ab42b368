"""Write a stored table in another format."""

import hashlib
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, cast

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pvw_stream.config.table_names import EXPORT_FORMATS, EXPORT_TABLES
from pvw_stream.errors import OptionError, ResultError
from pvw_stream.export import tracks
from pvw_stream.export.bgzf import BgzfWriter
from pvw_stream.export.gwas_ssf import SsfWriter
from pvw_stream.export.sumstats import SumstatsWriter
from pvw_stream.files import new_file, refuse_existing
from pvw_stream.quantities import listed
from pvw_stream.query.lookup import VariantQuery
from pvw_stream.query.studies import StudyFolder, with_study
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import BlockFile
from pvw_stream.schemas import SUMMARY, prior_table, table_path
from pvw_stream.store.folder import read_summary
from pvw_stream.store.stored import Stored
from pvw_stream.store.text import delimited, write_delimited
from pvw_stream.sumstats.columns.metadata import build_in
from pvw_stream.wording.message import notice, say

_OF_VARIANTS = ("variants", "hits")
_PLAIN = ("tsv", "csv", "parquet")  # the formats that hold any table, and so a column `study`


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


def _refuse_listed(folder: Path, files: Iterable[str], path: Path) -> None:
    if path.resolve() in {folder / name for name in (SUMMARY, *files)}:
        raise ResultError(f"{path} is part of the result. Name another file.")


def refuse_own_file(stored: Stored, path: Path) -> None:
    _refuse_listed(stored.folder.resolve(), stored.files, path)


def _check_filters(name: str, columns: Sequence[str], levels: Sequence[str], options: ExportOptions) -> None:
    for column in ("level", "significant"):
        if getattr(options, column) and column not in columns:
            raise OptionError(f"--{column} does not apply to the table {name}.")
    if options.level and options.level not in levels:
        raise OptionError(f"--level must be one of {', '.join(levels)}, not {options.level!r}.")


def _levels(stored: Stored) -> list[str]:
    return [scan.level for scan in stored.summary.scanned.scans]


def _rows(stored: Stored, name: str, options: ExportOptions, threads: int) -> Iterator[pa.Table]:
    """Yield the chosen rows of a table in pieces."""
    for table in VariantQuery(stored, None, threads) if name in _OF_VARIANTS else stored.pieces(name):
        if options.level:
            table = table.filter(pc.equal(table["level"], options.level))
        if options.significant or name == "hits":
            table = table.filter(table["significant"])
        yield table


def _tables(stored: Stored, name: str, options: ExportOptions, threads: int) -> Iterator[pa.Table]:
    """Yield an empty table that gives the columns, and then the rows."""
    schema = stored.variants.schema if name in _OF_VARIANTS else stored.schema(name)
    _check_filters(name, schema.names, _levels(stored), options)
    yield schema.empty_table()
    yield from _rows(stored, name, options, threads)


def _tables_of_all(
    folder: StudyFolder, name: str, options: ExportOptions, threads: int
) -> Iterator[pa.Table]:
    """Yield the same for every study of a folder."""

    def read(study: str, stored: Stored) -> Iterator[pa.Table]:
        # Damage must show before any of a study's rows is written.
        tables = ["joined", "tested", *map(prior_table, stored.variants.extra_priors)]
        paths = map(table_path, tables if name in _OF_VARIANTS else [name])
        stored.verify([path for path in paths if path in stored.files])
        if options.level and options.level not in _levels(stored):
            say(notice(f"{study} has no level {options.level}."))
        for table in _rows(stored, name, options, threads):
            if name in _OF_VARIANTS:
                table = folder.variant_columns.conformed(table, stored)
            yield with_study(study, table).cast(schema)

    schema = folder.schema("variants" if name == "hits" else name)
    levels = list(dict.fromkeys(folder.each(lambda _, stored: _levels(stored)))) if options.level else []
    _check_filters(name, schema.names, levels, options)
    yield schema.empty_table()
    yield from [folder.listing()] if name == "studies" else folder.each(read)


@contextmanager
def _sink(path: Path | None, compress: bool, force: bool) -> Iterator[BinaryIO]:
    with new_file(path, force) if path else open(sys.stdout.fileno(), "wb", closefd=False) as file:
        if not compress:
            yield file
            return
        packed = BgzfWriter(file)
        yield cast(BinaryIO, packed)
        packed.finish()


def _format_of(path: Path | None, asked: str | None) -> str:
    """Return the format, with .gz if it or the file's name ends so."""
    name = (asked or os.fspath(path or "tsv")).lower()
    packed = name.endswith(".gz") or os.fspath(path or "").lower().endswith(".gz")
    for known in EXPORT_FORMATS:
        if name == known or (not asked and name.removesuffix(".gz").endswith(f".{known}")):
            kind = known.removesuffix(".gz")
            return f"{kind}.gz" if packed and kind != "parquet" else kind
    raise OptionError(
        f"Cannot tell the format from {asked or path}. Give --format: {', '.join(EXPORT_FORMATS)}."
    )


def _check(kind: str, name: str, options: ExportOptions) -> None:
    if name == "studies":
        raise OptionError("The table studies is that of a folder of results, and this is one result.")
    if name not in EXPORT_TABLES:
        raise OptionError(f"There is no table {name!r}. Choose from: {', '.join(EXPORT_TABLES)}.")
    if kind == "bed" and name not in tracks.BED_TABLES:
        raise OptionError(f"BED is for the tables {listed(list(tracks.BED_TABLES))}.")
    if kind == "bedgraph" and not (name == "regions" and options.level):
        raise OptionError(
            "bedGraph is for one level of the table regions. Choose it with --level, such as 100kb."
        )
    if kind == "gwas-ssf" and name not in _OF_VARIANTS:
        raise OptionError("GWAS-SSF is for the tables variants and hits.")
    if kind == "sumstats" and name not in _OF_VARIANTS:
        raise OptionError("--format sumstats is for the tables variants and hits.")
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
    build = (build_in(options.build) or options.build) if options.build else stored.summary.genome.name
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


def _write_plain(
    sink: BinaryIO, kind: str, schema: pa.Schema, tables: Iterator[pa.Table], options: ExportOptions
) -> None:
    if kind == "parquet":
        with pq.ParquetWriter(sink, schema, compression="zstd") as writer:
            for piece in filter(len, tables):
                writer.write_table(piece)
    else:
        guard = kind == "csv" if options.spreadsheet is None else options.spreadsheet
        write_delimited(sink, schema.names, tables, "," if kind == "csv" else "\t", guard)


def export_one(stored: Stored, path: Path | None, options: ExportOptions, job: Job) -> None:
    """Write to `path`, or to standard output."""
    kind, _, packing = _format_of(path, options.format).partition(".")
    track = kind in ("bed", "bedgraph")
    name = options.table or ("regions" if track or options.level else "variants")
    _check(kind, name, options)
    if path:
        refuse_own_file(stored, path)
    tables = _tables(stored, name, options, job.threads)
    schema = next(tables).schema
    if kind == "gwas-ssf":
        _write_ssf(stored, path, tables, options)
        return
    with _sink(path, bool(packing), options.force) as sink:
        if kind == "sumstats":
            writer = SumstatsWriter(stored)
            sink.writelines(writer.lines(tables))
            say(*writer.messages())
        elif track:
            if options.track_line:
                sink.write(tracks.track_line(kind, options.level or name))
            for piece in _track(stored, kind, tables, options, job):
                sink.writelines(delimited(piece))
        else:
            _write_plain(sink, kind, schema, tables, options)


def export_all(folder: StudyFolder, path: Path | None, options: ExportOptions, job: Job) -> None:
    """Write one table of all the studies in a folder."""
    kind, _, packing = _format_of(path, options.format).partition(".")
    name = options.table or ("regions" if options.level else "variants")
    if kind not in _PLAIN or name == "locus":
        what = name if kind in _PLAIN else f"The format {kind}"
        raise OptionError(
            f"{what} is for one study, such as {folder.path / folder.names[0]}. "
            "The tables of a whole folder go to TSV, CSV or Parquet."
        )
    _check(kind, "variants" if name == "studies" else name, options)
    for study in folder.names if path else ():
        home = (folder.path / study).resolve()
        if path and path.resolve().is_relative_to(home):
            _refuse_listed(home, read_summary(home)["files"], path)
    tables = _tables_of_all(folder, name, options, job.threads)
    schema = next(tables).schema
    with _sink(path, bool(packing), options.force) as sink:
        _write_plain(sink, kind, schema, tables, options)
