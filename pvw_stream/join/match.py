"""Collapse duplicates and pair the studies' records in DuckDB, one partition of the keys at a time."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from queue import SimpleQueue

import numpy as np
import pyarrow as pa
from duckdb import DuckDBPyConnection

from pvw_stream import chunks
from pvw_stream.chunks import Bools, Ints, ordered_map
from pvw_stream.database import connect, select, statement
from pvw_stream.frames import numbers
from pvw_stream.job import Job
from pvw_stream.join.keys import Hashes
from pvw_stream.join.stage import BUCKETS, RECORD, Mode, Staged, bucket_of
from pvw_stream.spill import BlockFile, Records, Spill, spans

# A key that names more variants than this is a placeholder, and matches nothing. The current study's limit
# is the higher one because it may test each variant many times (--by).
MAX_PRIOR_PER_KEY = 100
MAX_CURRENT_PER_KEY = 10_000


class Relation(IntEnum):
    """How a current row's alleles relate to the prior's, closest first. sql/ uses these numbers."""

    SAME = 0
    PALINDROMIC_SAME = 1
    SWAPPED = 2
    PALINDROMIC_SWAPPED = 3
    FLIPPED = 4
    FLIPPED_SWAPPED = 5
    UNSIGNED = 6
    ALLELE_MISMATCH = 7
    AMBIGUOUS = 8
    ABSENT = 9


_OUTCOME = [
    ("row", "u4"),
    ("relation", "u1"),
    ("by_frequency", "i1"),  # +1 or -1 if the frequencies tell whether the effect alleles are the same
    ("signed", "u2"),
    ("z", "f8"),
    ("n", "f8"),
]


@dataclass
class Matches:
    outcomes: Spill  # a record for each current row that is no duplicate, bucketed by its chunk
    relations: Ints  # rows by Relation
    current_fates: Counter[str]
    prior_fates: Counter[str]


def _repeats(keys: Hashes, more_than: int) -> Hashes:
    ordered = np.sort(keys)
    return np.unique(ordered[more_than:][ordered[more_than:] == ordered[:-more_than]])


def _table(records: Records, *fields: str, **more: Records) -> pa.Table:
    columns = {name: np.ascontiguousarray(records[name]) for name in fields}
    return pa.table({"index": np.arange(len(records), dtype=np.int32), **columns, **more})


def distinct(connection: DuckDBPyConnection, pieces: Iterator[Records], fates: Counter[str]) -> Records:
    """One record per variant, without those whose copies disagree. Memory follows the distinct variants."""
    records, copies, conflicting = np.empty(0, RECORD), np.empty(0, np.int64), np.empty(0, bool)
    for piece in pieces:
        records = np.concatenate([records, piece]) if len(records) else piece
        copies = np.append(copies, np.ones(len(piece), np.int64))
        conflicting = np.append(conflicting, np.zeros(len(piece), bool))
        repeated = _repeats(records["variant"], 1)
        if not len(repeated):
            continue
        suspect = np.isin(records["variant"], repeated)
        rows = np.flatnonzero(suspect)
        some = records[rows]
        table = _table(
            some,
            *("variant", "a", "b", "z", "n"),
            signed=some["signed"] > 0,
            freq=some["freq"].astype(np.float32),
            copies=copies[rows],
            conflicting=conflicting[rows],
        )
        kept = select(connection, statement("deduplicate"), records=table)
        rows = rows[numbers(kept["index"])]
        copies[rows], conflicting[rows], suspect[rows] = (
            numbers(kept["copies"]),
            numbers(kept["conflicting"]),
            False,
        )
        records, copies, conflicting = records[~suspect], copies[~suspect], conflicting[~suspect]
    fates["conflicting_duplicate"] += int(copies[conflicting].sum())
    fates["duplicate"] += int(copies[~conflicting].sum() - (~conflicting).sum())
    return records[~conflicting] if conflicting.any() else records


def pair(
    connection: DuckDBPyConnection, current: Records, keys: Hashes, prior: Records, prior_keys: Hashes
) -> tuple[Ints, Ints, Ints]:
    """The current records that share a key with the prior, the prior record of each, and their Relation."""

    def run(text: str, rows: Ints | slice, prior_rows: Ints | slice, detailed: bool) -> list[Ints]:
        ours, theirs = current[rows], prior[prior_rows]
        says = ("z", "n", "signed") if detailed else ()
        found = select(
            connection,
            text,
            current_study=_table(ours, "variant", "a", "b", key=keys[rows]),
            prior_study=_table(theirs, "variant", "a", "b", *says, key=prior_keys[prior_rows]),
        )
        return [
            np.arange(len(current))[rows][numbers(found["index"])],
            np.arange(len(prior))[prior_rows][numbers(found["prior_index"])],
            numbers(found["relation"]),
        ]

    repeated = np.union1d(_repeats(keys, 1), _repeats(prior_keys, 1))
    if not len(repeated):
        parts = [run(statement("pair"), slice(None), slice(None), False)]
    else:
        crowded = np.union1d(_repeats(keys, MAX_CURRENT_PER_KEY), _repeats(prior_keys, MAX_PRIOR_PER_KEY))
        repeated_here, repeated_there = np.isin(keys, repeated), np.isin(prior_keys, repeated)
        contested = np.flatnonzero(repeated_there & ~np.isin(prior_keys, crowded))
        choose = f"WITH pairs AS ({statement('pair')}) SELECT * FROM ({statement('choose')})"
        parts = [
            run(statement("pair"), np.flatnonzero(~repeated_here), np.flatnonzero(~repeated_there), False),
            run(choose, np.flatnonzero(repeated_here), contested, True),
        ]
    rows, prior_rows, relation = (np.concatenate(column) for column in zip(*parts, strict=True))
    return rows, prior_rows, relation


def _by_frequency(ours: Records, theirs: Records) -> Ints:
    """+1 where both effect alleles are clearly the minor or clearly the major one, -1 where they differ."""
    x, y = ours.astype(np.float32) - 0.5, theirs.astype(np.float32) - 0.5
    clear: Bools = (np.abs(x) > 0.1) & (np.abs(y) > 0.1)
    return np.where(clear, np.where(x * y > 0, 1, -1), 0)


def _partition_rows() -> int:
    return 2 * chunks.CHUNK_ROWS


def _rebucket(staged: Staged, source: Spill, mode: Mode, job: Job, crowded: Hashes, salt: int = 0) -> Spill:
    """Rows with a `crowded` key get keys of their own, which `salt` sets apart from the other study's."""
    spill = Spill(BlockFile(job.scratch), RECORD, BUCKETS)
    for piece in source.pieces(0, BUCKETS, chunks.CHUNK_ROWS):
        keys = staged.keys(piece, mode)
        if len(crowded):
            nameless = np.isin(keys, crowded)
            piece["id"][nameless], piece["place"][nameless] = 0, 0
            piece["variant"][nameless] ^= np.uint64(salt)
            keys = staged.keys(piece, mode)
        spill.add(piece, bucket_of(keys))
    return spill.seal()


def _bucketed(staged: Staged, mode: Mode, limit: int, job: Job) -> Spill:
    """The study's records by the key of `mode`, with no bucket swollen by a placeholder key."""
    crowded = np.empty(0, np.uint64)
    spill = staged.records if staged.mode == mode else _rebucket(staged, staged.records, mode, job, crowded)
    sizes = spill.sizes
    for bucket in np.flatnonzero(sizes > max(chunks.CHUNK_ROWS, 2 * np.median(sizes))).tolist():
        for piece in spill.pieces(bucket, bucket + 1, chunks.CHUNK_ROWS):
            variants = piece[np.unique(piece["variant"], return_index=True)[1]]
            crowded = np.union1d(crowded, _repeats(staged.keys(variants, mode), limit))
    return _rebucket(staged, spill, mode, job, crowded, limit) if len(crowded) else spill


def match(current: Staged, prior: Staged | None, mode: Mode, borrow_places: bool, job: Job) -> Matches:
    """Give each current row its fate and, where there is one, its prior."""
    assert current.rows is not None
    ours = _bucketed(current, mode, MAX_CURRENT_PER_KEY, job)
    theirs = _bucketed(prior, mode, MAX_PRIOR_PER_KEY, job) if prior else None
    dtype = np.dtype([*_OUTCOME, *([("place", "i8")] if borrow_places else [])])
    outcomes = Spill(BlockFile(job.scratch), dtype, len(current.rows))
    connections: SimpleQueue[DuckDBPyConnection] = SimpleQueue()
    for _ in range(job.threads):
        connections.put(connect())

    def work(span: tuple[int, int]) -> tuple[Ints, Counter[str], Counter[str]]:
        connection = connections.get()
        try:
            fates, prior_fates = Counter[str](), Counter[str]()
            records = distinct(connection, ours.pieces(*span, 2 * _partition_rows()), fates)
            result = np.zeros(len(records), dtype)
            result["row"], result["relation"] = records["row"], Relation.ABSENT
            if prior and theirs:
                others = distinct(connection, theirs.pieces(*span, 2 * _partition_rows()), prior_fates)
                keys = current.keys(records, mode), prior.keys(others, mode)
                rows, partners, relation = pair(connection, records, keys[0], others, keys[1])
                result["relation"][rows] = relation
                for field in ("z", "n", "signed", "place")[: 3 + borrow_places]:
                    result[field][rows] = others[field][partners]
                unsure = np.isin(relation, (Relation.PALINDROMIC_SAME, Relation.PALINDROMIC_SWAPPED))
                result["by_frequency"][rows[unsure]] = _by_frequency(
                    records["freq"][rows[unsure]], others["freq"][partners[unsure]]
                )
                used = int(np.count_nonzero(np.bincount(partners[relation <= Relation.UNSIGNED])))
                prior_fates.update(used=used, not_in_current=len(others) - used)
        finally:
            connections.put(connection)
        outcomes.add(result, result["row"] // chunks.CHUNK_ROWS)
        return np.bincount(result["relation"], minlength=len(Relation)), fates, prior_fates

    parts = spans(ours.sizes + (theirs.sizes if theirs else 0), _partition_rows())
    matches = Matches(outcomes, np.zeros(len(Relation), np.int64), Counter(), Counter())
    for relations, fates, prior_fates in job.track(ordered_map(work, parts, job.threads), len(parts)):
        matches.relations += relations
        matches.current_fates += fates
        matches.prior_fates += prior_fates
    outcomes.seal()
    return matches
