import gzip
import math

import numpy as np
import pyarrow as pa
import pytest

from pvw_stream.errors import InputError
from pvw_stream.reference import regions
from pvw_stream.reference.regions import read_regions
from pvw_stream.sumstats.text.table import ID_NAMES, open_table, to_floats


def contents(path, **options):
    table = open_table(path, **options)
    rows = [list(row.values()) for batch in table.batches() for row in batch.to_pylist()]
    assert all(len(row) == table.width for row in rows)
    return table.header, rows


@pytest.mark.parametrize("header", [None, ["RSID", "Set"]])
@pytest.mark.parametrize("separator", ["\t", ",", ";", " ", "   ", " \t "])
@pytest.mark.parametrize("above", ["", "# groups\n\n", "My list of groups\n\n"])
def test_two_columns(write, header, separator, above):
    rows = [["rs1", "a"], ["rs2", "NA"], ["rs3", "007"]]
    text = above + "".join(separator.join(row) + "\r\n" for row in [header, *rows] if row)
    assert contents(write(gzip.compress(text.encode("utf-16"))), known=ID_NAMES) == (header, rows)


def test_one_column(write):
    assert contents(write("rs1\n\n 1:5:A:G \nrs2,rs3"), known=ID_NAMES) == (
        None,
        [["rs1"], ["1:5:A:G"], ["rs2,rs3"]],
    )
    assert contents(write("SNP\nrs1\nSNP\nrs2\n"), known=ID_NAMES) == (["SNP"], [["rs1"], ["rs2"]])
    assert contents(write("rs1\n"), known=ID_NAMES) == (None, [["rs1"]])


def test_header_can_be_forced_or_denied(write):
    path = write("snp\tb\nrs1\t2\n")
    assert contents(path, header=False, known=ID_NAMES) == (None, [["snp", "b"], ["rs1", "2"]])
    assert contents(path, header=True) == (["snp", "b"], [["rs1", "2"]])


def test_a_known_word_in_a_later_row_is_not_a_header(write):
    header, rows = contents(write("rs1\tindel\nrs2\tsnp\nrs3\tindel\n"), known=ID_NAMES)
    assert (header, len(rows)) == (None, 3)
    assert contents(write("rs1\tsnp\nrs2\tindel\n"), known=ID_NAMES)[0] is None


@pytest.mark.parametrize("separator", ["\t", ","])
def test_a_manifest(write, separator):
    lines = ["name|current|prior|n", "a|my data/a b.gz||5", 'b|"x, y.gz"|p.gz', "c|c.gz"]
    path = write("\n".join(lines).replace("|", separator))
    assert contents(path, known=["name", "current", "prior"])[1] == [
        ["a", "my data/a b.gz", None, "5"],
        ["b", "x, y.gz", "p.gz", None],
        ["c", "c.gz", None, None],
    ]


def test_a_ragged_row_is_an_error_with_its_line(write, block_bytes):
    block_bytes(64)
    with pytest.raises(InputError, match="line 33: 3 cells where 2"):
        contents(write("# x\nid\tw\n" + "rs1\t1\n" * 30 + "rs2\t1\t2\n"), known=ID_NAMES)


def test_decimal_commas(write):
    assert open_table(write("rs1;0,5\nrs2;1,25\n")).decimal_comma
    assert open_table(write("rs1\t0,5\nrs2\t1,25\n")).decimal_comma
    assert contents(write("rs1 0,5\nrs2 1,25\n"))[1][1] == ["rs2", "1,25"]
    assert not open_table(write("rs1,0.5\nrs2,1\n")).decimal_comma


def test_to_floats():
    cells = pa.array(["0.5", "1,5", "1,250", "1.250", "1,250.5", "1e3", "x", "NA", None])
    nan = math.nan
    np.testing.assert_array_equal(to_floats(cells, False), [0.5, 1.5, nan, 1.25, 1250.5, 1000, nan, nan, nan])
    np.testing.assert_array_equal(to_floats(cells, True), [0.5, 1.5, 1.25, nan, 1250.5, 1000, nan, nan, nan])


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("chr2\t9\t20\nchrX\t0\t5\n", [None, None]),
        ("2 9 20 7\n23 0 5 8\n", ["7", "8"]),
        ("2\t9\t20\ta b\t0\t+\nX\t0\t5\t.\t0\t-\n", ["a b", None]),
        (
            'browser position chr2:1-9\ntrack name="a b"\nchr2\t9\t20\tA\ntrack name=c\nchrX\t0\t5\tB\n',
            ["A", "B"],
        ),
        ("#chr \t start \t stop\nchr2 \t 9 \t 20\nchrX \t 0 \t 5\n", [None, None]),
        ("end,start,chrom,name\n20,9,2,A\n5,0,X,B\n", ["A", "B"]),
        ("11\t2\t10\t20\t+\tA\n12\tX\t1\t5\t-\tB\n", ["A", "B"]),
        ("1234 2 10 20\n5678 X 1 5\n", ["1234", "5678"]),
        ("GENE CHR START STOP\nA 2 10 20\nB X 1 5\n", ["A", "B"]),
        ("chrom\tstart_pos\tend_pos\n2\t10\t20\nX\t1\t5\n", [None, None]),
    ],
)
def test_regions(write, text, names):
    found = read_regions(write(text))
    assert found.schema == regions.SCHEMA
    assert found.to_pydict() == {"name": names, "chrom": ["2", "X"], "start_pos": [10, 1], "end_pos": [20, 5]}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1\t9\t5", "ends before it starts"),
        ("1\t9\t9", "is empty"),
        ("1\t-1\t9", "start is not a position"),
        ("1\t1\t2.5", "end is not a position"),
        ("1\t1", "end is not a position"),
        ("\t1\t9", "chromosome is missing"),
        ("Total\t2\t18", "totals"),
        ("x" * 1001 + "\t1\t9", "limit of 1,000"),
    ],
    ids=range(8),
)
def test_bad_regions_name_their_line(write, line, message):
    with pytest.raises(InputError, match=f"line 4: .*{message}"):
        read_regions(write(f"1\t1\t9\n\n1\t1\t9\n{line}\n"))


def test_files_that_hold_no_regions(write):
    with pytest.raises(InputError, match="not a region file"):
        read_regions(write("1\t5\n"))
    with pytest.raises(InputError, match="no regions"):
        read_regions(write("chr\tstart\tend\n"))


def test_too_many_regions(write):
    with pytest.raises(InputError, match="limit of 1,000,000 regions"):
        read_regions(write(gzip.compress(b"1\t1\t9\n" * 100_000) * 1000))
