"""A study's records on disk, by a hash of their key, so that each part fits in memory."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from pvw_stream.genome.keys import Hashes, among
from pvw_stream.join.pairing import MAX_CURRENT_PER_KEY, MAX_PRIOR_PER_KEY, repeats
from pvw_stream.join.staged import BUCKETS, Key, StagedVariants, bucket_of
from pvw_stream.runtime import chunks
from pvw_stream.runtime.chunks import Ints
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import BlockFile, Records, Spill


def partition_rows() -> int:
    return 2 * chunks.CHUNK_ROWS


class Partitions:
    def __init__(self, study: StagedVariants, key: Key, job: Job, *, is_prior: bool) -> None:
        self._study, self._key, self._scratch, self._is_prior = study, key, job.scratch, is_prior
        self._spill = Spill(BlockFile(job.scratch), study.record, BUCKETS)

    def keys(self, records: Records) -> Hashes:
        return self._study.keys(records, self._key, is_prior=self._is_prior)

    def add(self, records: Records) -> None:
        self._spill.add(records, bucket_of(self.keys(records)))

    def _placeholders(self) -> Hashes:
        """Return the keys that swell a bucket with more variants than one key can name."""
        found, sizes = np.empty(0, np.uint64), self.sizes
        limit = MAX_PRIOR_PER_KEY if self._is_prior else MAX_CURRENT_PER_KEY
        for bucket in np.flatnonzero(sizes > max(chunks.CHUNK_ROWS, 2 * np.median(sizes))).tolist():
            for piece in self._spill.pieces(bucket, bucket + 1, chunks.CHUNK_ROWS):
                variants = piece[np.unique(piece["variant"], return_index=True)[1]]
                found = np.union1d(found, repeats(np.sort(self.keys(variants)), limit))
        return found

    def seal(self) -> Self:
        """End the writing. Rows under a placeholder key get keys of their own."""
        source = self._spill.seal()
        placeholders = self._placeholders()
        if len(placeholders):
            self._spill = Spill(BlockFile(self._scratch), source.dtype, BUCKETS)
            for piece in source.pieces(0, BUCKETS, chunks.CHUNK_ROWS):
                piece["keyless"] = among(self.keys(piece), placeholders)
                self.add(piece)
            self._spill.seal()
        return self

    @property
    def sizes(self) -> Ints:
        return self._spill.sizes

    def pieces(self, span: tuple[int, int]) -> Iterator[Records]:
        """Yield the records of these buckets. Only a key repeated very often makes more than one piece."""
        return self._spill.pieces(*span, 2 * partition_rows())
