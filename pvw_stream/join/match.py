"""Collapse duplicates and pair the studies' records in DuckDB, one partition of the keys at a time."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from queue import SimpleQueue
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from pvw_stream.join.keys import ALLELE_CONSTANTS, Hashes, among
from pvw_stream.join.stage import BUCKETS, RECORD, Mode, Staged, bucket_of
from pvw_stream.runtime import chunks
from pvw_stream.runtime.arrow_tables import masked, numbers
from pvw_stream.runtime.chunks import Bools, Ints, ordered_map
from pvw_stream.runtime.database import connect, select, statement
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import BlockFile, Records, Spill, spans

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection as Connection

# A key that names more variants than this is a placeholder, and matches nothing. The current study's limit
# is the higher one because it may test each variant many times (--by).
MAX_PRIOR_PER_KEY = 100
MAX_CURRENT_PER_KEY = 10_000


class Relation(IntEnum):
    """How a current row's alleles relate to the prior's, closest first. sql/ knows them by name."""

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


def _sql(name: str) -> str:
    return statement(name, **Relation.__members__, **ALLELE_CONSTANTS)


def is_palindromic(relation: Ints) -> Bools:
    found: Bools = (relation == Relation.PALINDROMIC_SAME.value) | (
        relation == Relation.PALINDROMIC_SWAPPED.value
    )
    return found


_OUTCOME = [
    ("row", "u4"),
    ("relation", "u1"),
    ("by_frequency", "i1"),  # +1 or -1 if the frequencies tell whether the effect alleles are the same
    ("signed", "u2"),
    ("z", "f8"),
    ("n", "f8"),
    ("beta", "f4"),
    ("se", "f4"),
]


@dataclass
class Matches:
    outcomes: Spill  # a record for each current row that is no duplicate, bucketed by its chunk
    relations: Ints  # rows by Relation
    current_fates: Counter[str]
    prior_fates: Counter[str]


def _repeats(ordered: Hashes, more_than: int) -> Hashes:
    """The keys that occur more than so many times among these, which ascend."""
    return np.unique(ordered[more_than:][ordered[more_than:] == ordered[:-more_than]])


def _table(records: Records, *fields: str, **more: Records | pa.Array) -> pa.Table:
    columns = {name: np.ascontiguousarray(records[name]) for name in fields}
    return pa.table({"index": np.arange(len(records), dtype=np.int32), **columns, **more})


def distinct(connection: "Connection", pieces: Iterator[Records], fates: Counter[str]) -> Records:
    """One record per variant, without those whose copies disagree. Memory follows the distinct variants."""
    records, copies, conflicting = np.empty(0, RECORD), np.empty(0, np.int64), np.empty(0, bool)
    for piece in pieces:
        records = np.concatenate([records, piece]) if len(records) else piece
        copies = np.append(copies, np.ones(len(piece), np.int64))
        conflicting = np.append(conflicting, np.zeros(len(piece), bool))
        repeated = _repeats(np.sort(records["variant"]), 1)
        if not len(repeated):
            continue
        suspect = among(records["variant"], repeated)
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
    connection: "Connection", current: Records, keys: Hashes, prior: Records, prior_keys: Hashes
) -> tuple[Ints, Ints, Ints]:
    """The current records that share a key with the prior, the prior record of each, and their Relation."""

    def run(text: str, ours: pa.Table, theirs: pa.Table) -> list[Ints]:
        found = select(connection, text, current_study=ours, prior_study=theirs)
        return [numbers(found[name]) for name in ("index", "prior_index", "relation")]

    def table(records: Records, keys: Hashes, rows: Ints, *fields: str) -> pa.Table:
        return _table(
            records[rows], "variant", "a", "b", *fields, key=keys[rows], index=rows.astype(np.int32)
        )

    ordered, prior_ordered = np.sort(keys), np.sort(prior_keys)
    repeated = np.union1d(_repeats(ordered, 1), _repeats(prior_ordered, 1))
    contested = among(prior_keys, repeated)
    # Most keys name one row on each side. They need no choosing, and their pairs cannot multiply.
    lone = _table(prior, "a", "b", key=masked(prior_keys, ~contested))
    parts = [run(_sql("pair"), _table(current, "a", "b", key=keys), lone)]
    if contested.any():
        crowded = np.union1d(
            _repeats(ordered, MAX_CURRENT_PER_KEY), _repeats(prior_ordered, MAX_PRIOR_PER_KEY)
        )
        ours = table(current, keys, np.flatnonzero(among(keys, repeated)))
        theirs = table(
            prior, prior_keys, np.flatnonzero(contested & ~among(prior_keys, crowded)), "z", "n", "signed"
        )
        parts.append(run(f"WITH pairs AS ({_sql('pair')}) SELECT * FROM ({_sql('choose')})", ours, theirs))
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
            nameless = among(keys, crowded)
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
            crowded = np.union1d(crowded, _repeats(np.sort(staged.keys(variants, mode)), limit))
    return _rebucket(staged, spill, mode, job, crowded, limit) if len(crowded) else spill


def match(current: Staged, prior: Staged | None, mode: Mode, borrow_places: bool, job: Job) -> Matches:
    """Give each current row its fate and, where there is one, its prior."""
    assert current.rows is not None
    ours = _bucketed(current, mode, MAX_CURRENT_PER_KEY, job)
    theirs = _bucketed(prior, mode, MAX_PRIOR_PER_KEY, job) if prior else None
    dtype = np.dtype([*_OUTCOME, *([("place", "i8")] if borrow_places else [])])
    outcomes = Spill(BlockFile(job.scratch), dtype, len(current.rows))
    connections: SimpleQueue[Connection] = SimpleQueue()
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
                found = others.take(partners)
                for field in ("z", "n", "beta", "se", "signed", "place")[: 5 + borrow_places]:
                    result[field][rows] = found[field]
                unsure = np.flatnonzero(is_palindromic(relation))
                result["by_frequency"][rows[unsure]] = _by_frequency(
                    records["freq"][rows[unsure]], found["freq"][unsure]
                )
                used = int(np.count_nonzero(np.bincount(partners[relation <= Relation.UNSIGNED])))
                prior_fates.update(used=used, not_matched=len(others) - used)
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
