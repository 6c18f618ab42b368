"""The groups that a stored text column names, and the group of each variant."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.reference.value_cells import group_classes
from pvw_stream.runtime.arrow_tables import numbers, whole
from pvw_stream.runtime.chunks import Ints, ordered_map
from pvw_stream.runtime.job import Job
from pvw_stream.runtime.scratch import BlockFile, ColumnSpill
from pvw_stream.schemas import KEPT
from pvw_stream.store.tables import Tables
from pvw_stream.sumstats.text.strings import present_text


def kept_column(tables: Tables, name: str) -> Callable[[int], pa.Array]:
    column = next(c for c in tables.schema("joined").names if c.lower() == (KEPT + name).lower())
    return lambda index: whole(tables.read("joined", index, [column])[column])


class Groups:
    """The distinct labels in sorted order, and each variant's number among them.

    The text is read once, into numbers in a scratch file: a method sweeps over them several times.
    """

    def __init__(
        self, labels: Callable[[int], pa.Array], count: int, limit: int, source: str, job: Job
    ) -> None:
        def encode(index: int) -> tuple[pa.Array, Ints]:
            coded = pc.dictionary_encode(labels(index), null_encoding="encode")
            return present_text(coded.dictionary), numbers(coded.indices)

        classes = group_classes(limit, source)
        self._spill = ColumnSpill(BlockFile(job.scratch))
        for index, (distinct, which) in enumerate(ordered_map(encode, range(count), job.threads)):
            # The labels are counted from 1 as they first appear, with 0 for none.
            arrival = np.nan_to_num(classes.codes(distinct) + 1)
            self._spill.put(
                index, {"arrival": arrival.astype(np.min_scalar_type(len(classes.names))).take(which)}
            )
        names = classes.names
        order = numbers(pc.sort_indices(names))
        self.names: pa.Array = names.take(order)
        self._code_by_arrival = np.append(len(names), np.argsort(order))

    @classmethod
    def of_kept_column(cls, tables: Tables, column: str, limit: int, job: Job) -> "Groups":
        return cls(kept_column(tables, column), tables.chunk_count, limit, f"Column {column}", job)

    def codes(self, index: int) -> Ints:
        """Return the number of each variant's label. One without a label gets the number after the last."""
        codes: Ints = self._code_by_arrival.take(self._spill.read(index, "arrival"))
        return codes
