"""Open a result of any released format, with its tables and summary in today's form.

Each upgrade shows a result of one format as one of the next, and they are chained. What an upgrade adds is
worked out when first asked for, into nameless files. The folder itself is not touched.

A view or a column that is added to `schemas.VIEW_SCHEMAS` needs nothing here: in an older result the view is
empty and the column null. Only a table that can be worked out from what is stored needs an `_Upgrade`.
"""

import os
import tempfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.parquet as pq

from pvw_stream.config.summary import Summary
from pvw_stream.files import write_failure
from pvw_stream.runtime import chunks
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.job import Job
from pvw_stream.schemas import (
    FORMAT_VERSION,
    GENES,
    HIT_SIGNALS,
    PLACES,
    SMALLEST_REGIONS,
    VIEW_SCHEMAS,
    table_path,
)
from pvw_stream.store.stored import Stored, open_as_written
from pvw_stream.store.tables import Tables
from pvw_stream.wording.genes import named_by_place
from pvw_stream.wording.message import say, warning
from pvw_stream.wording.regions import looser_level

if TYPE_CHECKING:
    from pvw_stream.store.transaction import Transaction


class _Overlay:
    """Tables in nameless files over those of an older result. It stands in for a transaction."""

    def __init__(self, older: Stored) -> None:
        self.older = older
        self.written: dict[str, pa.OSFile] = {}
        self.tables = Tables(older.folder, self.file)

    def file(self, path: str) -> pa.OSFile:
        return self.written.get(path) or self.older.file(path)

    def write_table(self, name: str, tables: Iterable[pa.Table], schema: pa.Schema | None = None) -> None:
        try:
            with tempfile.TemporaryDirectory(prefix="pvw-") as folder:
                path = os.path.join(folder, name)
                with pq.ParquetWriter(pa.OSFile(path, "wb"), schema) as writer:
                    for table in filter(len, tables):
                        writer.write_table(table, row_group_size=chunks.CHUNK_ROWS)
                self.written[table_path(name)] = pa.OSFile(path)
        except OSError as error:
            raise write_failure(error, Path(tempfile.gettempdir())) from error


def _derive_findings(overlay: _Overlay) -> Summary:
    """Write the signals and places that format 1 lacks, and return the summary with their counts."""
    from pvw_stream.steps.findings.hits import FoundHits
    from pvw_stream.steps.findings.tables import write_findings
    from pvw_stream.steps.regions.places import count_places, group_places

    old, job = overlay.older.summary, Job.plan(threads=1, quiet=True)
    overlay.write_table("genes", [], GENES)
    hits = FoundHits.in_tables(overlay.tables, old.options, job)
    findings = write_findings(hits, old.joined, old.options, overlay)
    regions = overlay.older.small_table("smallest_regions")
    has_hit = ~numbers(regions["no_significant_variant"])
    place, places = group_places(
        regions, has_hit, overlay.tables, old.options.loci.locus_distance, old.of_genes
    )
    regions = _with_all_columns(regions.append_column("place", [place]), SMALLEST_REGIONS)
    overlay.write_table("smallest_regions", [regions], SMALLEST_REGIONS)
    overlay.write_table("places", [places], PLACES)
    return replace(old, findings=findings, scanned=replace(old.scanned, places=count_places(places)))


def _derive_hit_signals(overlay: _Overlay) -> None:
    from pvw_stream.query.older_signals import hit_signals

    overlay.write_table("hit_signals", hit_signals(overlay.older), HIT_SIGNALS)


def _derive_builds(overlay: _Overlay) -> Summary:
    from pvw_stream.query.older_builds import with_builds, without_misfits

    summary = with_builds(overlay.older)
    for name, table in without_misfits(overlay.older, summary):
        overlay.write_table(name, [table], table.schema)
    return summary


def _looser_regions(older: Stored) -> list[str]:
    return looser_level(older.options, older.document["weights"]["total_tests"])


def _warn_of_old_rules(overlay: _Overlay) -> Summary:
    old = overlay.older.summary
    return replace(
        old, warnings=[*_looser_regions(overlay.older), *map(str, named_by_place(old)), *old.warnings]
    )


@dataclass(frozen=True)
class _Upgrade:
    """Some tables that came with a format, and how they follow from a result of the format before."""

    format_version: int
    tables: tuple[str, ...]
    derive: Callable[[_Overlay], Summary | None]  # writes them, and returns the summary if that changes
    changes_summary: bool = False


_REGIONS_CORRECTED = 4  # the first format whose regions allow for --effective-tests
_FINDINGS = ("loci", "lost_loci", "signals", "lost_signals", "signal_members")
_UPGRADES = (
    _Upgrade(2, (*_FINDINGS, "smallest_regions", "places", "genes"), _derive_findings, changes_summary=True),
    _Upgrade(4, ("hit_signals",), _derive_hit_signals),
    _Upgrade(4, (*_FINDINGS[:4], "places", "genes", "region_sets"), _derive_builds, changes_summary=True),
    _Upgrade(_REGIONS_CORRECTED, (), _warn_of_old_rules, changes_summary=True),
)


class _Overlaid(Stored):
    """An older result with some tables in an overlay."""

    def __init__(self, older: Stored, added: Iterable[str]) -> None:
        self._older, self._overlay = older, _Overlay(older)
        super().__init__(older.folder, older.document, self._overlay.file)
        self.table_names = older.table_names | set(added)

    @cached_property
    def summary(self) -> Summary:
        return self._older.summary

    def verify(self, paths: Sequence[str]) -> None:
        self._older.verify(paths)

    def is_as_written(self, table: str) -> bool:
        self.file(table_path(table))
        return table_path(table) not in self._overlay.written and self._older.is_as_written(table)

    def close(self) -> None:
        super().close()
        self._overlay.tables.close()
        self._older.close()


class _Upgraded(_Overlaid):
    """An older result with the tables of one upgrade."""

    def __init__(self, older: Stored, upgrade: _Upgrade) -> None:
        super().__init__(older, upgrade.tables)
        self._upgrade = upgrade

    @cached_property
    def _derived(self) -> Summary | None:
        try:
            return self._upgrade.derive(self._overlay)
        except OSError as error:
            raise write_failure(error, Path(tempfile.gettempdir())) from error

    @cached_property
    def summary(self) -> Summary:
        with self._lock:
            return (self._upgrade.changes_summary and self._derived) or self._older.summary

    def file(self, path: str) -> pa.OSFile:
        with self._lock:
            if path in map(table_path, self._upgrade.tables) and not self._closed:
                _ = self._derived
            return super().file(path)


def _with_all_columns(table: pa.Table, schema: pa.Schema) -> pa.Table:
    present = table.column_names
    columns = [
        table[each.name] if each.name in present else pa.nulls(len(table), each.type) for each in schema
    ]
    return pa.table(columns, schema=schema)


class _Completed(_Overlaid):
    """An older result with today's views and columns. Those that it lacks are empty or null."""

    def __init__(self, older: Stored) -> None:
        super().__init__(older, VIEW_SCHEMAS)

    def _complete(self, view: str, schema: pa.Schema) -> None:
        if view not in self._older.table_names:
            self._overlay.write_table(view, [], schema)
        elif self._older.schema(view).names != schema.names:
            pieces = (_with_all_columns(piece, schema) for piece in self._older.pieces(view))
            self._overlay.write_table(view, pieces, schema)

    def file(self, path: str) -> pa.OSFile:
        with self._lock:
            view = Path(path).stem
            if view in VIEW_SCHEMAS and path not in self._files and not self._closed:
                self._complete(view, VIEW_SCHEMAS[view])
            return super().file(path)


def open_result(folder: Path, *, quiet: bool = False) -> Stored:
    """Open the result in a folder, whichever release wrote it. Warn of numbers that it had wrong."""
    stored = open_as_written(folder)
    written = stored.format_version
    if written < _REGIONS_CORRECTED and not quiet:
        say(*(warning(f"{folder.name}: {text}") for text in _looser_regions(stored)))
    for upgrade in _UPGRADES:
        if written < upgrade.format_version:
            stored = _Upgraded(stored, upgrade)
    return _Completed(stored) if written < FORMAT_VERSION else stored


def carry_over(stored: Stored, folder: "Transaction", prefixes: Iterable[str]) -> None:
    """Keep the files whose names start with one of `prefixes`. Tables of an older format get today's form."""
    starts = tuple(prefixes)
    kept = [name for name in sorted(stored.table_names) if table_path(name).startswith(starts)]
    upgraded = {table_path(name): name for name in kept if not stored.is_as_written(name)}
    if upgraded:
        starts = tuple(path for path in stored.files if path.startswith(starts) and path not in upgraded)
    folder.carry(*starts)
    for name in upgraded.values():
        folder.write_table(name, stored.pieces(name), stored.schema(name))
