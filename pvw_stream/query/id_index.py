"""An index from the keys of ids to rows, which the first look-up builds.

The file holds blocks (sorted keys, then their rows), a directory of the blocks, and a trailer. The
directory has the checksum of every block. The trailer has that of the directory, which also covers what the
index was made from, so an index of other variants fails it just as a damaged one does.
"""

import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
from isal.isal_zlib import crc32

from pvw_stream.errors import ResultError
from pvw_stream.genome.ids import Names, id_keys
from pvw_stream.genome.keys import Hashes, among
from pvw_stream.inference.region_sums import ranges
from pvw_stream.runtime import system
from pvw_stream.runtime.chunks import Ints, ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import BlockFile, Records, Spill
from pvw_stream.schemas import ID_INDEX, table_path
from pvw_stream.store.stored import Stored

SAVED_FROM = 500_000  # variants; the index of fewer is made again in a twentieth of a second

_BLOCK = np.dtype([("first", "<u8"), ("last", "<u8"), ("offset", "<i8"), ("count", "<i8"), ("crc", "<i8")])
_TRAILER = np.dtype([("blocks", "<i8"), ("crc", "<i8")])
_BLOCK_ENTRIES = 1 << 14
_SORTED_AT_ONCE = 1 << 19
# If a later version gives any of these other keys, it will not take an earlier index for its own.
_SAMPLE_IDS = ["rs1", "RS22:1000:A:G", "GSA-rs3;rs4", "chr1_1000_a_g_b38", "X:5-6,name/7"]


class _Damaged(Exception):
    """The file is not a sound index of this result."""


def _entry_type(stored: Stored) -> np.dtype[np.void]:
    return np.dtype([("key", "<u8"), ("row", "<u4" if stored.rows < 1 << 32 else "<i8")])


@cache
def _sample_keys() -> list[int]:
    return sorted(id_keys(pa.array(_SAMPLE_IDS)).keys.tolist())


def _origin(stored: Stored) -> int:
    """Return a checksum of what the index follows from: the joined table, and how ids become keys."""
    joined = stored.files[table_path("joined")]
    return crc32(f"{joined.size} {joined.crc32} {_sample_keys()} {_entry_type(stored)}".encode())


def _chunk_keys(stored: Stored, index: int) -> Names:
    names = id_keys(stored.read("joined", index, ["id"])["id"])
    return Names(names.rows + stored.span(index)[0], names.keys)


def _matches(keys: Hashes, wanted: Hashes) -> tuple[Ints, Ints]:
    """Return the indices in `wanted` and in the sorted `keys` of every pair that is equal."""
    first = np.searchsorted(keys, wanted)
    counts = np.searchsorted(keys, wanted, side="right") - first
    return np.repeat(np.arange(len(wanted)), counts), ranges(first, counts)


def _sorted_blocks(stored: Stored, job: Job) -> Iterator[Records]:
    """Yield all entries in order. They are regrouped on disk by leading bits, and sorted group by group."""
    bits = max(1, (2 * stored.rows // _SORTED_AT_ONCE).bit_length())
    spill = Spill(BlockFile(job.scratch), _entry_type(stored), 1 << bits)

    def scatter(index: int) -> None:
        names = _chunk_keys(stored, index)
        entries = np.empty(len(names.rows), spill.dtype)
        entries["key"], entries["row"] = names.keys, names.rows
        spill.add(entries, (names.keys >> np.uint64(64 - bits)).view(np.int64))

    for _ in job.track(ordered_map(scatter, range(stored.chunk_count), job.threads), stored.chunk_count):
        pass
    spill.seal()
    # A group comes in several pieces if it is swollen by one id that stands in very many rows.
    pieces = (
        piece for group in range(1 << bits) for piece in spill.pieces(group, group + 1, _SORTED_AT_ONCE)
    )
    for entries in ordered_map(lambda piece: piece.take(np.argsort(piece["key"])), pieces, job.threads):
        for start in range(0, len(entries), _BLOCK_ENTRIES):
            yield entries[start : start + _BLOCK_ENTRIES]


def _write(file: BinaryIO, stored: Stored, job: Job) -> None:
    blocks = []
    for block in _sorted_blocks(stored, job):
        data = block["key"].tobytes() + block["row"].tobytes()
        blocks.append((block["key"][0], block["key"][-1], file.tell(), len(block), crc32(data)))
        file.write(data)
    directory = np.array(blocks, _BLOCK).tobytes()
    file.write(directory + np.array((len(blocks), crc32(directory, _origin(stored))), _TRAILER).tobytes())
    file.flush()


class _IndexFile:
    """An open index. It stays the same when another file takes its name."""

    def __init__(self, file: BinaryIO, stored: Stored) -> None:
        self._descriptor, self._entry = os.dup(file.fileno()), _entry_type(stored)
        weakref.finalize(self, os.close, self._descriptor)
        end = os.fstat(self._descriptor).st_size - _TRAILER.itemsize
        count, crc = self._read(end, 1, _TRAILER)[0].tolist()
        self.blocks = self._read(end - count * _BLOCK.itemsize, count, _BLOCK)
        if crc32(self.blocks.view(np.uint8).data, _origin(stored)) != crc:
            raise _Damaged

    def _read(self, offset: int, count: int, dtype: np.dtype[np.void]) -> Records:
        if offset < 0 or count < 0:
            raise _Damaged
        records = np.empty(count, dtype)
        if system.read_at(self._descriptor, records.view(np.uint8).data, offset) != records.nbytes:
            raise _Damaged
        return records

    def block(self, number: int) -> Names:
        _, _, offset, count, crc = self.blocks[number].tolist()
        data = self._read(offset, count, self._entry).view(np.uint8)
        if crc32(data.data) != crc:
            raise _Damaged
        keys, rows = np.split(data, [count * self._entry["key"].itemsize])
        return Names(rows.view(self._entry["row"]), keys.view(self._entry["key"]))

    def find(self, wanted: Hashes) -> Iterator[tuple[Ints, Ints]]:
        """Yield indices in the sorted `wanted`, and the rows that have those keys."""
        first = np.searchsorted(wanted, self.blocks["first"])
        stop = np.searchsorted(wanted, self.blocks["last"], side="right")
        for number in np.flatnonzero(stop > first).tolist():
            entries = self.block(number)
            which, at = _matches(entries.keys, wanted[first[number] : stop[number]])
            yield which + first[number], entries.rows[at]


def _open_saved(stored: Stored) -> _IndexFile:
    with (stored.folder / ID_INDEX).open("rb") as file:
        return _IndexFile(file, stored)


def _build_saved(stored: Stored, job: Job) -> _IndexFile:
    """Build the index in the result folder, where it appears whole or not at all. That takes no lock."""
    for leftover in stored.folder.glob(".pvw-ids-*.partial"):  # a reader that still writes one loses nothing
        leftover.unlink(missing_ok=True)
    descriptor, partial = tempfile.mkstemp(prefix=".pvw-ids-", suffix=".partial", dir=stored.folder)
    try:
        with open(descriptor, "w+b") as file:
            _write(file, stored, replace(job, scratch=job.scratch or stored.folder))
            with suppress(OSError):  # it serves this reader even if it cannot be put in place
                shutil.copymode(stored.folder / table_path("joined"), partial)
                os.replace(partial, stored.folder / ID_INDEX)
            return _IndexFile(file, stored)
    finally:
        Path(partial).unlink(missing_ok=True)


def _build_temporary(stored: Stored, job: Job) -> _IndexFile:
    with tempfile.TemporaryFile(prefix="pvw-", dir=job.scratch) as file:
        _write(file, stored, job)
        return _IndexFile(file, stored)


class IdIndex:
    """Finds rows by key.

    With `save`, an index that has to be built is left in the folder if it can be. With `once` there will be
    only one look-up, for which reading every id is less work than building an index that is not kept.
    """

    def __init__(self, stored: Stored, job: Job, *, save: bool, once: bool) -> None:
        self._stored, large = stored, stored.document["variants"] >= SAVED_FROM
        self._job = replace(job, show_progress=job.show_progress and large)
        self._save, self._once = save and large, once
        self._lock = threading.Lock()
        self._file: _IndexFile | None = None

    def close(self) -> None:
        self._file = None

    def _build(self) -> _IndexFile | None:
        with self._job.stage("indexing the ids"):
            if self._save:
                with suppress(OSError):
                    return _build_saved(self._stored, self._job)
            return None if self._once else _build_temporary(self._stored, self._job)

    def _scan(self, wanted: Hashes) -> list[tuple[Ints, Ints]]:
        def search(index: int) -> tuple[Ints, Ints]:
            names = _chunk_keys(self._stored, index)
            names = names.take(among(names.keys, wanted))
            at, which = _matches(wanted, names.keys)
            return which, names.rows[at]

        return list(ordered_map(search, range(self._stored.chunk_count), self._job.threads))

    def _search(self, wanted: Hashes) -> list[tuple[Ints, Ints]]:
        with self._lock:
            with suppress(OSError, _Damaged):
                self._file = self._file or _open_saved(self._stored)
                return list(self._file.find(wanted))
            with suppress(OSError):
                self._file = self._build()
                if self._file:
                    return list(self._file.find(wanted))
        return self._scan(wanted)  # which needs no room on any disk

    def find(self, names: Names) -> tuple[Ints, Ints]:
        """Return the owner in `names` and the row of the variant, for every match of a key."""
        names = names.take(np.argsort(names.keys))
        nothing = np.zeros(0, np.int64)
        found = self._search(names.keys) if len(names.keys) else []
        which, rows = (np.concatenate(parts) for parts in zip((nothing, nothing), *found, strict=True))
        return names.rows[which], rows


def verify_index(stored: Stored) -> None:
    """Check every byte of the folder's index, if it has one of this result. No other is ever used."""
    try:
        index = _open_saved(stored)
    except (OSError, _Damaged):
        return
    try:
        for number in range(len(index.blocks)):
            index.block(number)
    except _Damaged:
        raise ResultError(
            f"The result in {stored.folder} is damaged: {ID_INDEX} fails its checksum. "
            "Delete that file, and the next look-up makes it again."
        ) from None
