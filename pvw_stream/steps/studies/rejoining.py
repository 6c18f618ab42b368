"""Join a stored result's studies again. An older pvw may have read or ordered the same files otherwise."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa

from pvw_stream.config.options import Options
from pvw_stream.config.summary import Provenance, Rejoined, Stamps
from pvw_stream.errors import InputError
from pvw_stream.files import stamp
from pvw_stream.paths import study_files
from pvw_stream.runtime import chunks
from pvw_stream.runtime.arrow_tables import rechunk
from pvw_stream.store.stored import Stored
from pvw_stream.store.tables import Tables
from pvw_stream.sumstats.records import OpenedStudy

_NAMING = pa.schema(
    {"id": pa.string(), "pos": pa.int64(), "effect_allele": pa.string(), "other_allele": pa.string()}
)


def _variants(tables: Tables) -> Iterator[pa.Table]:
    return rechunk(
        (piece.cast(_NAMING) for piece in tables.pieces("joined", _NAMING.names)), chunks.CHUNK_ROWS
    )


def _sum_of_root_weights(tables: Tables) -> float:
    """Return a number that changes with the weights, but not with their order."""
    return sum(np.sqrt(tables.column("tested", index, "weight")).sum() for index in range(tables.chunk_count))


def _same_files(now: Sequence[str], then: Sequence[str], stamps: Stamps) -> bool:
    same_paths = set(map(os.path.realpath, now)) == set(map(os.path.realpath, then))
    return same_paths and all(stamp(file) == stamps.get(file, ()) for file in then)


def is_as_it_was(option: str, files: Sequence[str], provenance: Provenance) -> bool:
    """Return whether an option stands for the same `files` as when it was read, and none has changed."""
    return _same_files(files, provenance.files_read.get(option, files), provenance.stamps)


class Rejoining:
    """A new join of a stored result's studies, for a column that its `options` keep and it did not."""

    def __init__(self, stored: Stored, options: Options) -> None:
        self._stored, self._old, self._options = stored, stored.summary, options
        self._column = options.reading.keep_column[len(self._old.options.reading.keep_column)]

    def _is_unchanged(self, study: OpenedStudy) -> bool:
        stamps = self._old.provenance.stamps
        return bool(study.path and _same_files(study_files(study.path), study.files or [study.path], stamps))

    def _refuse_changed(self, name: str) -> InputError:
        return InputError(
            f"The result does not hold the column {self._column!r}, and {name} is gone or has changed. "
            "Use `pvw run` again with --keep-column."
        )

    def studies(self, read_again: Mapping[str, Sequence[str]]) -> list[str]:
        """Return the studies' paths. They must be as they were, as must the files that are `read_again`."""
        old, replication = self._old, self._old.findings.replication_study
        for study in old.joined.studies:
            if not self._is_unchanged(study):
                raise self._refuse_changed(study.name)
        for option, files in read_again.items():
            if option == "replication" and replication:  # an older result lists its files only there
                if not self._is_unchanged(replication.study):
                    raise self._refuse_changed(replication.study.name)
            elif not is_as_it_was(option, files, old.provenance):
                raise self._refuse_changed(files[0])
        return [study.path or "" for study in old.joined.studies]

    def check_rows(self, new: Tables, keeps_covariate: bool) -> None:
        """Refuse a join that has other variants, or whose rows no longer line up with a stored covariate."""
        if new.rows != self._stored.rows:
            raise InputError(
                f"The column {self._column!r} tells apart rows that the result took for duplicates, "
                "which would change the variants tested. Use `pvw run` again with --by or --keep-column."
            )
        if not (keeps_covariate and self._options.weighting.covariate):
            return
        pairs = zip(_variants(self._stored), _variants(new), strict=True)
        if not all(ours.equals(theirs) for ours, theirs in pairs):
            raise InputError(
                f"Fetching the column {self._column!r} puts the variants in another order than the older pvw "
                "that joined them, and the stored covariate would not follow. Use `pvw run` again with --by "
                "or --keep-column."
            )

    def record(self, new: Tables) -> Rejoined:
        """Return the record, which tells if the same options, as under `scan`, have given other weights."""
        changed = self._options.weighting == self._old.options.weighting and not math.isclose(
            _sum_of_root_weights(self._stored), _sum_of_root_weights(new), rel_tol=1e-8
        )
        return Rejoined(self._column, changed)
