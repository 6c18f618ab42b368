"""Read a study once into scratch files: columns of numbers for the join, and its text for the result."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pvw_stream.errors import InputError
from pvw_stream.genome import coordinates
from pvw_stream.genome.alleles import INDEL, NO_SNP, Alleles, encode_alleles, variant_hash
from pvw_stream.genome.ids import OTHER, POSITIONAL, RSID, kind_of, matching_keys
from pvw_stream.genome.keys import hash_text, mix
from pvw_stream.inference.normal import size_from_log_p
from pvw_stream.join.staged import Chromosomes, Copies, Key, Order, Staged, StagedVariants
from pvw_stream.runtime import chunks
from pvw_stream.runtime.arrow_tables import TableSpill, numbers, rechunk, whole
from pvw_stream.runtime.chunks import Ints
from pvw_stream.runtime.scratch import BlockFile, ColumnSpill, Records
from pvw_stream.schemas import KEPT
from pvw_stream.sumstats.records import OpenedStudy
from pvw_stream.sumstats.study import ReadableStudy

__all__ = ["Staged", "Stopped", "VariantStager", "stage", "with_coordinates"]

_MAX_ROWS = 2**32 - 1
_NUMBERS, _TEXTS = ("z", "n", "freq", "beta", "se"), ("id", "effect_allele", "other_allele")
_EXAMPLES = 2


class _OrderCheck:
    """Follows whether the rows come in the order of the genome."""

    def __init__(self) -> None:
        self._runs: list[int] | None = []
        self._last_coordinates: list[int] | None = []
        self._last = self._reach = -1

    def add(self, coordinate: Ints) -> None:
        """Note whether each chromosome still comes in one ascending run, with no chunk at one coordinate."""
        if self._runs is None:
            return
        joined = np.append(self._last, coordinate)
        chromosome = coordinates.chromosome_of(joined)
        begins = chromosome[1:] != chromosome[:-1]
        self._runs += chromosome[1:][begins].tolist()
        self._last = int(coordinate[-1])
        stuck = len(coordinate) == chunks.CHUNK_ROWS and coordinate[0] == coordinate[-1]
        if stuck or ((coordinate < joined[:-1]) & ~begins).any() or len(set(self._runs)) < len(self._runs):
            self._runs = None

    def lone_snps(self, coordinate: Ints, alleles: Alleles) -> Records:
        """Return the `lone` column of a chunk. It means nothing once a row has been out of order."""
        lone = np.full(len(coordinate), NO_SNP, np.uint8)
        if self._last_coordinates is None:
            return lone
        has_position = coordinates.position_of(coordinate) > 0
        rows = slice(None) if has_position.all() else np.flatnonzero(has_position)
        ascending = np.append(self._last_coordinates[-1] if self._last_coordinates else -1, coordinate[rows])
        if (ascending[1:] < ascending[:-1]).any():
            self._last_coordinates = None
            return lone
        self._last_coordinates.append(int(ascending[-1]))
        # Trimming moves a variant forward, perhaps to the coordinate of a later row.
        reach = np.append(self._reach, ascending[1:] + alleles.shift[rows])
        if alleles.shift.any() or self._reach > ascending[0]:
            np.maximum.accumulate(reach, out=reach)
        self._reach = int(reach[-1])
        alone = ascending[1:] > reach[:-1]
        alone[:-1] &= ascending[1:-1] < ascending[2:]
        alone[-1:] = False  # the next chunk may go on at this coordinate
        lone[rows] = np.where(alone, alleles.snp[rows], NO_SNP)
        return lone

    def result(self) -> Order:
        return Order(self._runs, None if self._last_coordinates is None else np.array(self._last_coordinates))


class VariantStager:
    """Writes the columns that say which variant each row is about, a chunk at a time."""

    def __init__(
        self,
        file: BlockFile,
        chromosomes: Chromosomes,
        *,
        ids_are_names: bool,
        keep_written_ids: bool = False,
    ) -> None:
        self._keep_written_ids = keep_written_ids
        self._chromosomes, self._ids_are_names = chromosomes, ids_are_names
        self._columns, self._aliases = ColumnSpill(file), ColumnSpill(file)
        self.order = _OrderCheck()
        self._rows = self._placed = 0
        self._has_indels = False
        self._id_kinds: set[int] = set()
        self._examples: dict[Key, list[str]] = {"id": [], "position": []}

    def add(self, table: pa.Table, values: Mapping[str, Records], source: str) -> None:
        """Write the next chunk: its id, alleles, coordinate and kept columns, and some further `values`."""
        if self._rows + chunks.CHUNK_ROWS > _MAX_ROWS:
            raise InputError(f"{source}: more than the limit of {_MAX_ROWS:,} rows.")
        index = len(self._columns.sizes)
        self._columns.put(index, {**self._identities(index, table), **values})
        self._note_examples(table)
        self._rows += len(table)

    def _identities(self, index: int, table: pa.Table) -> dict[str, Records]:
        coordinate = numbers(table["coordinate"])
        own, ids, aliases = matching_keys(whole(table["id"]))
        if not self._ids_are_names:
            ids[:] = 0
        elif len(aliases.rows):
            self._aliases.put(index, {"row": aliases.rows, "id": aliases.keys})
        kinds = kind_of(np.append(ids, aliases.keys)).astype(np.uint8)
        self._id_kinds |= {int(kind) for kind in (OTHER, POSITIONAL, RSID) if (kinds == int(kind)).any()}
        alleles = encode_alleles(whole(table["effect_allele"]), whole(table["other_allele"]))
        self._has_indels = self._has_indels or bool((alleles.a & INDEL).any())
        site = self._chromosomes.site(coordinate)
        self._placed += int(np.count_nonzero(site))
        # Rows with neither id nor position are no duplicates of each other.
        nameless = np.flatnonzero((own | site) == 0)
        site[nameless] = mix((nameless + self._rows).view(np.uint64))
        if "log_p" in table.column_names:
            site[nameless] ^= numbers(table["log_p"])[nameless].view(np.uint64)
        alleles.shift[coordinates.position_of(coordinate) == 0] = 0
        identity = variant = variant_hash(own, site, alleles)
        kept = [table[name] for name in table.column_names if name.startswith(KEPT)]
        for column in kept:
            variant = mix(variant ^ hash_text(column))
        return {
            **({"identity": identity} if kept else {}),
            **({"written_id": own.astype(np.uint32)} if self._keep_written_ids else {}),
            "id": ids,
            "variant": variant,
            "coordinate": coordinate,
            "shift": alleles.shift,
            "bases": alleles.bases,
            "a": alleles.a,
            "b": alleles.b,
            "lone": self.order.lone_snps(coordinate, alleles),
        }

    def _note_examples(self, table: pa.Table) -> None:
        if not self._examples["id"]:
            self._examples["id"] = [x[:40] for x in table["id"].drop_null()[:_EXAMPLES].to_pylist()]
        if not self._examples["position"] and self._placed:
            coordinate, names = numbers(table["coordinate"]), list(self._chromosomes.numbers)
            coordinate = coordinate[coordinates.position_of(coordinate) > 0][:_EXAMPLES]
            pairs = zip(
                coordinates.chromosome_of(coordinate), coordinates.position_of(coordinate), strict=True
            )
            self._examples["position"] = [f"{names[number]}:{position}" for number, position in pairs]

    def result(self, study: OpenedStudy, copies: Copies) -> StagedVariants:
        return StagedVariants(
            study=study,
            chromosomes=self._chromosomes,
            columns=self._columns,
            aliases=self._aliases,
            order=self.order.result(),
            rows=self._rows,
            placed=self._placed,
            id_kinds=frozenset(self._id_kinds),
            has_indels=self._has_indels,
            examples=self._examples,
            copies=copies,
        )


def with_coordinates(batch: pa.RecordBatch, chromosomes: Chromosomes, source: str) -> pa.Table:
    """Return the rows with `coordinate` in place of `chrom` and `pos`."""
    number = chromosomes.encode(batch["chrom"], source)
    coordinate = coordinates.coordinate_of(number, numbers(batch["pos"], 0))
    table = pa.Table.from_batches([batch.drop_columns(["chrom", "pos"])])
    return table.append_column("coordinate", [coordinate])


class _StudyStager:
    def __init__(self, study: ReadableStudy, file: BlockFile, *, keep_rows: bool) -> None:
        self._study, self.chromosomes = study, Chromosomes()
        ids_are_names = not study.opened().has.row_numbers
        self._variants = VariantStager(file, self.chromosomes, ids_are_names=ids_are_names)
        self._text = TableSpill(file) if keep_rows else None
        self._with_gaps: set[str] = set()

    def _statistics(self, table: pa.Table) -> dict[str, Records]:
        columns = {name: numbers(table[name]) for name in (*_NUMBERS, "ref")}
        z, log_p = columns["z"], numbers(table["log_p"])
        self._with_gaps |= {name for name in _NUMBERS if np.isnan(columns[name]).any()}
        self._with_gaps |= {name for name in _TEXTS if table[name].null_count}
        columns["signed"] = signed = ~(np.isnan(z) | ((z == 0) & (log_p < 0)))
        if not signed.all():
            columns["z"] = z.copy()
            columns["z"][~signed] = size_from_log_p(log_p[~signed])
        if self._text is not None:
            columns |= {"log_p": log_p, "no_sign": np.isnan(z)}
        return columns

    def add(self, index: int, table: pa.Table) -> None:
        self._variants.add(table, self._statistics(table), self._study.name)
        if self._text is not None:
            kept = [name for name in table.column_names if name.startswith(KEPT)]
            self._variants.order.add(numbers(table["coordinate"]))
            self._text.put(index, table.select([*_TEXTS, *kept]))

    def result(self) -> Staged:
        variants = self._variants.result(self._study.record(), "same statistics")
        complete = frozenset({*_NUMBERS, *_TEXTS} - self._with_gaps)
        return Staged(**vars(variants), text=self._text, complete=complete)


class Stopped(Exception):
    """The other study failed, or the user interrupted."""


def stage(
    study: ReadableStudy,
    scratch: Path | None,
    *,
    keep_rows: bool,
    shared: bool = False,
    threads: int = 1,
    progress: Callable[[int], Any] | None = None,
    stop: threading.Event | None = None,
) -> Staged:
    """Read all of `study`. The prior needs no `keep_rows`; other processes can use a `shared` result."""
    stager = _StudyStager(study, BlockFile(scratch, shared=shared), keep_rows=keep_rows)

    def placed(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.Table]:
        for batch in batches:
            if stop is not None and stop.is_set():
                raise Stopped
            yield with_coordinates(batch, stager.chromosomes, study.name)

    with closing(study.batches(threads, progress)) as batches:
        for index, pieces in enumerate(rechunk(placed(batches), chunks.CHUNK_ROWS)):
            stager.add(index, pieces.combine_chunks())
    return stager.result()
