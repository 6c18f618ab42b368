"""tables/strongest.parquet: a copy of the joined rows with the smallest p-values in each chunk.

Hits are nearly always among them, and to read one row of the joined table is to decode its whole chunk.
"""

import math
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from pvw_stream.runtime.arrow_tables import numbers
from pvw_stream.runtime.chunks import Ints
from pvw_stream.store.tables import Tables

STRONGEST = "strongest"
_ONE_IN = 64


def strongest_of(joined: pa.Table) -> pa.Table:
    """Of one chunk: at least one row, so that the two tables have the same row groups."""
    count = math.ceil(len(joined) / _ONE_IN)
    rows = np.sort(np.argpartition(numbers(joined["neg_log10_p"]), -count)[-count:])
    return joined.take(rows).append_column("row", [rows.astype(np.int32)])


def strong_rows(
    tables: Tables, index: int, rows: Ints, columns: Sequence[str] | None = None, coded: Sequence[str] = ()
) -> pa.Table | None:
    """These rows of a chunk of the joined table, if the copy has them all."""
    copy = tables.read(STRONGEST, index, columns and [*columns, "row"], coded)
    held = numbers(copy["row"])
    if not np.isin(rows, held).all():
        return None
    return copy.drop_columns("row").take(np.searchsorted(held, rows))
