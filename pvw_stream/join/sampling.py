"""Samples that are chosen by their keys, and so are the same whatever the order of the rows."""

from collections.abc import Callable

import numpy as np

from pvw_stream.genome.keys import Hashes, among
from pvw_stream.join.staged import BUCKETS, Key, Staged, StagedVariants, bucket_of
from pvw_stream.runtime.chunks import Bools, ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import Records, spans

SAMPLE_ROWS = 20_000
_MOST_VARIANTS = 100_000  # however many a placeholder key names
_WITHOUT_STATISTICS = ("id", "coordinate", "a", "b", "bases", "freq")


def _keys(study: StagedVariants, index: int, key: Key) -> Hashes:
    """Return the key of each row of a chunk, or 0 for a row without one."""
    if key == "id":
        return study.columns.read(index, "id")
    return study.chromosomes.site(study.columns.read(index, "coordinate"))


def _variants(records: Records) -> Records:
    """Return each variant once, though a study may test it for many genes."""
    records = records.take(np.lexsort([records[name] for name in ("freq", "b", "a", "coordinate", "id")]))
    fresh = np.zeros(len(records), bool)
    fresh[:1] = True
    for name in ("id", "coordinate", "a", "b"):
        fresh[1:] |= records[name][1:] != records[name][:-1]
    records = records.compress(fresh)
    records["variant"] = np.arange(len(records))
    return records


def _collect(study: StagedVariants, wanted: Callable[[int], Bools], job: Job) -> Records:
    def read(index: int) -> Records:
        return study.records(index, np.flatnonzero(wanted(index)), _WITHOUT_STATISTICS)

    found = [np.empty(0, study.record)]
    for records in ordered_map(read, range(study.chunk_count), job.threads):
        found.append(records)
        if sum(map(len, found)) > 2 * _MOST_VARIANTS:
            found = [_variants(np.concatenate(found))]
            if len(found[0]) > _MOST_VARIANTS:
                break
    return _variants(np.concatenate(found))


def sample(study: StagedVariants, key: Key, job: Job) -> Records:
    """Return about SAMPLE_ROWS rows that have this key: their ids, coordinates, alleles and frequencies."""
    share = SAMPLE_ROWS / (study.placed if key == "position" else study.rows)
    limit = np.uint64(min(int(share * 2**64), 2**64 - 1))
    return _collect(study, lambda index: _keys(study, index, key) - np.uint64(1) < limit, job)


def rows_under(study: StagedVariants, key: Key, wanted: Hashes, job: Job) -> Records:
    """Return the ids, coordinates, alleles and frequencies of the variants that have one of these keys."""
    wanted = np.sort(wanted[wanted != 0])
    if not len(wanted):
        return np.empty(0, study.record)

    def is_wanted(index: int) -> Bools:
        keys = _keys(study, index, key)
        found: Bools = keys <= wanted[-1]  # a sample holds the smallest keys
        found[found] = among(keys[found], wanted)
        return found

    return _collect(study, is_wanted, job)


def typical_n(study: Staged, job: Job) -> float:
    """Return the median sample size of a sample of rows, or NaN if no row needs it."""
    if "n" in study.complete or not study.study.has.n:
        return np.nan

    def buckets(index: int) -> Records:
        keys = _keys(study, index, "id" if study.has("id") else "position")
        return bucket_of(np.where(keys == 0, ~study.columns.read(index, study.identity), keys))

    sizes = np.zeros(BUCKETS, np.int64)
    for index in range(study.chunk_count):
        sizes += np.bincount(buckets(index), minlength=BUCKETS)
    stop = spans(sizes, SAMPLE_ROWS)[0][1]
    n = np.empty(0)
    for index in range(study.chunk_count):
        if len(n) <= _MOST_VARIANTS:
            n = np.append(n, study.columns.read(index, "n")[buckets(index) < stop])
    known = n[~np.isnan(n)]
    return float(np.median(known)) if len(known) else np.nan
