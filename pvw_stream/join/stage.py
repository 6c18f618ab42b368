"""Read a study once into scratch files: narrow records for the join, and its rows for the result."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from pvw_stream import genome
from pvw_stream.errors import InputError
from pvw_stream.inference.normal import size_from_log_p
from pvw_stream.join.keys import Hashes, allele_codes, hash_ids, hash_text, mix, variant_hash
from pvw_stream.runtime import chunks
from pvw_stream.runtime.arrow_tables import TableSpill, numbers, rechunk
from pvw_stream.runtime.chunks import Ints
from pvw_stream.runtime.scratch import BlockFile, Records, Spill, spans
from pvw_stream.store.schemas import KEPT
from pvw_stream.sumstats.records import StudyRecord
from pvw_stream.sumstats.study import Study

Mode = Literal["id", "position"]

RECORD = np.dtype(
    [
        ("id", "u8"),
        ("variant", "u8"),
        ("place", "i8"),  # with this study's own chromosome numbers
        ("z", "f8"),  # |z| where the sign is unknown
        ("n", "f8"),
        ("row", "u4"),
        ("a", "i4"),  # the effect allele
        ("b", "i4"),
        ("beta", "f4"),
        ("se", "f4"),
        ("freq", "f2"),
        ("signed", "u2"),
    ]
)
BUCKET_BITS = 11
BUCKETS = 1 << BUCKET_BITS
_SAMPLE_ROWS = 20_000
_MAX_ROWS = 2**32 - 1


def bucket_of(keys: Hashes) -> Ints:
    return (keys >> np.uint64(64 - BUCKET_BITS)).astype(np.uint16)


class Chromosomes:
    """A study's chromosome names, numbered as they appear."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self._hashes = np.zeros(0, np.uint64)

    def encode(self, chrom: pa.DictionaryArray, source: str) -> Ints:
        known = len(self.numbers)
        names = chrom.dictionary.to_pylist()
        table = [
            genome.NO_CHROMOSOME if x is None else self.numbers.setdefault(x, len(self.numbers))
            for x in names
        ]
        if len(self.numbers) > genome.MAX_CHROMOSOMES:
            raise InputError(
                f"{source}: more than the limit of {genome.MAX_CHROMOSOMES:,} chromosome names. "
                "Is the right column taken for the chromosome? See `pvw inspect`."
            )
        if len(self.numbers) > known:
            self._hashes = np.append(self._hashes, hash_text(pa.array(list(self.numbers)[known:])))
        return np.take([*table, genome.NO_CHROMOSOME], numbers(chrom.indices, missing=len(table)))

    def site(self, place: Ints) -> Hashes:
        """A key for chromosome and position that is the same in every study; 0 without a position."""
        position = genome.position_of(place).astype(np.uint64)
        if not len(self._hashes):
            return position
        keys = mix(self._hashes.take(genome.chromosome_of(place), mode="clip") + position)
        keys[position == 0] = 0
        return keys


def _keys(records: Records, mode: Mode, chromosomes: Chromosomes) -> Hashes:
    keys = records["id"].copy() if mode == "id" else chromosomes.site(records["place"])
    missing = np.flatnonzero(keys == 0)
    keys[missing] = ~records["variant"][missing]
    return keys


@dataclass(frozen=True)
class Staged:
    study: StudyRecord
    chromosomes: Chromosomes
    records: Spill  # bucketed by the key of `mode`
    mode: Mode
    rows: TableSpill | None  # one bucket per chunk of the input
    chromosome_runs: list[int] | None  # chromosomes in file order, if positions ascend within each

    def keys(self, records: Records, mode: Mode) -> Hashes:
        """The join key. A row without one gets a key that only its own duplicates share."""
        return _keys(records, mode, self.chromosomes)

    def sample(self) -> Records:
        """About 20,000 records, chosen by their keys and so whatever the order of the rows."""
        first, stop = spans(self.records.sizes, _SAMPLE_ROWS)[0]
        return next(self.records.pieces(first, stop, chunks.CHUNK_ROWS))


def _records(table: pa.Table, chromosomes: Chromosomes, first_row: int) -> Records:
    records = np.empty(len(table), RECORD)
    records["row"] = rows = np.arange(first_row, first_row + len(table), dtype=np.uint64)
    records["place"] = place = numbers(table["place"])
    records["id"] = ids = hash_ids(table["id"])
    records["a"], records["b"] = a, b = allele_codes(table["effect_allele"], table["other_allele"])
    site = chromosomes.site(place)
    z, log_p = numbers(table["z"]), numbers(table["log_p"])
    # Rows with neither id nor position are no duplicates of each other, nor of any row of the other study.
    nameless = np.flatnonzero((ids | site) == 0)
    site[nameless] = mix(rows[nameless]) ^ log_p[nameless].view(np.uint64)
    labels = [table[name] for name in table.column_names if name.startswith(KEPT)]
    records["variant"] = variant_hash(ids, site, a, b, labels)
    unsigned = np.flatnonzero(np.isnan(z) | ((z == 0) & (log_p < 0)))
    records["z"], records["signed"] = z, 1
    records["z"][unsigned], records["signed"][unsigned] = size_from_log_p(log_p[unsigned]), 0
    records["n"], records["freq"] = numbers(table["n"]), numbers(table["freq"])
    records["beta"], records["se"] = numbers(table["beta"]), numbers(table["se"])
    return records


class _OrderCheck:
    """Follows whether each chromosome comes in one ascending run, with no chunk all at one place."""

    def __init__(self) -> None:
        self.runs: list[int] | None = []
        self._last = -1

    def add(self, place: Ints) -> None:
        if self.runs is None:
            return
        joined = np.append(self._last, place)
        begins = np.diff(genome.chromosome_of(joined)) != 0
        self.runs += genome.chromosome_of(place[begins]).tolist()
        self._last = int(place[-1])
        stuck = len(place) == chunks.CHUNK_ROWS and place[0] == place[-1]
        if stuck or ((np.diff(joined) < 0) & ~begins).any() or len(set(self.runs)) < len(self.runs):
            self.runs = None


class Stopped(Exception):
    """The other study failed, or the user interrupted."""


def stage(
    study: Study,
    scratch: Path | None,
    *,
    keep_rows: bool,
    shared: bool = False,
    threads: int = 1,
    progress: Callable[[int], Any] | None = None,
    stop: threading.Event | None = None,
) -> Staged:
    """Read all of `study`. The prior needs no `keep_rows`; other processes can use a `shared` result."""
    chromosomes, order = Chromosomes(), _OrderCheck()
    records = Spill(BlockFile(scratch, shared=shared), RECORD, BUCKETS)
    rows = TableSpill(BlockFile(scratch, shared=shared)) if keep_rows else None
    mode: Mode = "id" if study.has_ids else "position"

    def placed(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.Table]:
        for batch in batches:
            if stop is not None and stop.is_set():
                raise Stopped
            place = genome.place_of(chromosomes.encode(batch["chrom"], study.name), numbers(batch["pos"], 0))
            yield pa.Table.from_batches([batch.drop_columns(["chrom", "pos"])]).append_column(
                "place", [place]
            )

    # Writing the rows aside lets the current study keep pace with the prior.
    with closing(study.batches(threads, progress)) as batches, ThreadPoolExecutor(1) as writer:
        written = writer.submit(lambda: None)
        for index, pieces in enumerate(rechunk(placed(batches), chunks.CHUNK_ROWS)):
            if (index + 1) * chunks.CHUNK_ROWS > _MAX_ROWS:
                raise InputError(f"{study.name}: more than the limit of {_MAX_ROWS:,} rows.")
            table = pieces.combine_chunks()
            narrow = _records(table, chromosomes, index * chunks.CHUNK_ROWS)
            records.add(narrow, bucket_of(_keys(narrow, mode, chromosomes)))
            if rows is not None:
                order.add(numbers(table["place"]))
                written.result()
                table = table.drop_columns("ref").append_column("variant", [narrow["variant"].copy()])
                written = writer.submit(rows.put, index, table)
        written.result()
    return Staged(study.record(), chromosomes, records.seal(), mode, rows, order.runs)
