"""Match by ids as they are written, without positions or alleles.

A variant takes the row of its id or, without one, that of the names in its id if their values agree. With
nothing to compare, the records are a third of the size of those in `match.py`, which halves the time.
"""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from pvw_stream.genome.ids import Ids
from pvw_stream.join.partitions import partition_rows
from pvw_stream.join.staged import BUCKETS, bucket_of
from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Bools, Ints
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import BlockFile, Records, Spill, spans

_ENTRY = np.dtype([("key", "u8"), ("value", "f8"), ("table_row", "i8")])
# `exact` marks the key of an id as it is written, and not of a name that it stands for.
_NAME = np.dtype([("key", "u8"), ("row", "u4"), ("exact", "?")], align=True)
_PAIR = np.dtype(
    [("value", "f8"), ("table_row", "i8"), ("row", "u4"), ("exact", "?"), ("several", "?")], align=True
)


def _records(dtype: np.dtype[np.void], count: int, **columns: Records | bool) -> Records:
    records = np.empty(count, dtype)
    for name, column in columns.items():
        records[name] = column
    return records


def _add(spill: Spill, records: Records) -> None:
    named = records if records["key"].all() else records.compress(records["key"] != 0)
    spill.add(named, bucket_of(named["key"]))


def _one_for_each_key(pieces: Iterator[Records]) -> tuple[Records, Ints, Bools]:
    """Return an entry for each key in ascending order, how many there were, and if their values differ."""
    entries, copies, several = np.empty(0, _ENTRY), np.empty(0, np.int64), np.empty(0, bool)
    for piece in pieces:
        entries = np.concatenate([entries, piece]) if len(entries) else piece
        order = np.argsort(entries["key"])
        entries = entries.take(order)
        copies = np.append(copies, np.ones(len(piece), np.int64)).take(order)
        several = np.append(several, np.zeros(len(piece), bool)).take(order)
        repeats = np.append(False, entries["key"][1:] == entries["key"][:-1])
        if repeats.any():
            several[1:] |= repeats[1:] & (entries["value"][1:] != entries["value"][:-1])
            starts = np.flatnonzero(~repeats)
            entries, copies = entries.take(starts), np.add.reduceat(copies, starts)
            several = np.logical_or.reduceat(several, starts)
    return entries, copies, several


class NameMatcher:
    """Pairs the variants, whose `ids` come in chunks of `chunk_rows`, with a table's `id` and `value`."""

    def __init__(
        self, ids: Iterable[pa.Array], batches: Iterable[pa.RecordBatch], chunk_rows: int, job: Job
    ) -> None:
        self.rows_read, self._chunk_rows = 0, chunk_rows
        self.fates: Counter[str] = Counter()  # of the table's rows
        entries, names = (Spill(BlockFile(job.scratch), dtype, BUCKETS) for dtype in (_ENTRY, _NAME))
        for batch in filter(len, batches):
            rows = np.arange(self.rows_read, self.rows_read + len(batch))
            keys, values = Ids(batch["id"]).own, numbers(batch["value"])
            _add(entries, _records(_ENTRY, len(rows), key=keys, value=values, table_row=rows))
            self.rows_read += len(batch)
        chunk_count = 0
        for column in map(Ids, ids):
            further, start = column.further(), chunk_count * chunk_rows
            rows = np.arange(start, start + len(column.own))
            _add(names, _records(_NAME, len(rows), key=column.own, row=rows, exact=True))
            _add(
                names,
                _records(_NAME, len(further.rows), key=further.keys, row=rows[further.rows], exact=False),
            )
            chunk_count += 1
        self._pairs = Spill(BlockFile(job.scratch), _PAIR, chunk_count)
        for span in spans(entries.seal().sizes + names.seal().sizes, partition_rows()):
            self._pair(entries.pieces(*span, partition_rows()), names.pieces(*span, partition_rows()))
        self._pairs.seal()

    def _pair(self, pieces: Iterator[Records], names: Iterator[Records]) -> None:
        entries, copies, several = _one_for_each_key(pieces)
        keys, used = np.ascontiguousarray(entries["key"]), np.zeros(len(entries), bool)
        for piece in names if len(entries) else ():
            piece = piece.take(np.argsort(piece["key"]))
            places = np.searchsorted(keys, piece["key"]).clip(max=len(keys) - 1)
            is_found = keys.take(places) == piece["key"]
            piece, places = piece.compress(is_found), places[is_found]
            used[places] = True
            pairs = _records(
                _PAIR, len(piece), row=piece["row"], exact=piece["exact"], several=several[places]
            )
            pairs["value"], pairs["table_row"] = entries["value"][places], entries["table_row"][places]
            self._pairs.add(pairs, pairs["row"] // self._chunk_rows)
        self.fates["used"] += int(np.count_nonzero(used & ~several))
        self.fates["duplicate"] += int((copies[~several] - 1).sum())

    def chunk(self, index: int) -> tuple[Records, Ints]:
        """Return a chunk's pairs, which agree where a row has several, and the rows whose names disagree."""
        pairs = self._pairs.read(index, index + 1)
        pairs["row"] -= index * self._chunk_rows
        if pairs["exact"].all():
            return pairs, np.empty(0, np.int64)
        exact, others = pairs.compress(pairs["exact"]), pairs.compress(~pairs["exact"])
        others = others.compress(~np.isin(others["row"], exact["row"]))
        others = others.take(np.argsort(others["row"]))
        disagree = others["several"].copy()
        disagree[1:] |= (others["row"][1:] == others["row"][:-1]) & (
            others["value"][1:] != others["value"][:-1]
        )
        disputed = np.unique(others["row"][disagree]).astype(np.int64)
        return np.concatenate([others.compress(~np.isin(others["row"], disputed)), exact]), disputed
