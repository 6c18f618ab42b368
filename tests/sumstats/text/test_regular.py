"""Cutting a regular block directly gives the cells that Arrow's CSV reader gives."""

import numpy as np
import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import csv

from pvw_stream.sumstats.text.regular import NULL_NUMBERS, split_regular

NUMBERS = st.sampled_from([*NULL_NUMBERS, "1", "-2.5e-3", "3.", "+.5", "inf", "1e-400"])
CELLS = NUMBERS | st.sampled_from(["rs1", "A", "é", "1,5", "x y"])


@settings(max_examples=200)
@given(st.lists(st.tuples(NUMBERS, CELLS, CELLS, NUMBERS), min_size=1, max_size=20))
def test_equals_the_csv_reader(rows):
    block = "".join("\t".join(row) + "\n" for row in rows).encode()
    lines, columns = split_regular(block, "\t", 4, [1], [0, 2, 3])
    assert "".join(lines.to_pylist()).encode() == block
    assert [columns[index].type for index in (0, 1, 3)] == [pa.float64(), pa.string(), pa.float64()]
    expected = csv.read_csv(
        pa.BufferReader(block),
        csv.ReadOptions(column_names=list("0123")),
        csv.ParseOptions(delimiter="\t"),
        csv.ConvertOptions(
            column_types={str(i): x.type for i, x in columns.items()}, null_values=NULL_NUMBERS
        ),
    )
    for index, column in columns.items():
        np.testing.assert_equal(column.to_pylist(), expected[str(index)].to_pylist())


def test_other_blocks_are_declined():
    for block in (b"", b"a\tb\n\n", b"a\tb\tc\nd\n", b'"a"\tb\n'):
        assert split_regular(block, "\t", 2, [0], []) is None
