"""The same study gives the same rows however it is saved."""

import bz2
import gzip
import io
import lzma
import os
import struct
import zipfile
import zlib

import pyarrow as pa
import pytest
from pyarrow import csv, parquet

from pvw_stream.errors import InputError, OptionError
from pvw_stream.sumstats.study import SCHEMA, open_study
from pvw_stream.sumstats.text import cells
from tests.sumstats.helpers import HEADER, column, joined, mentions, read, simulated

ROWS = simulated(40)
ROWS[3][8], ROWS[17][8], ROWS[25][8], ROWS[30][6] = "2.5e-400", "0", "NA", "NA"
TEXT = joined(ROWS)


def bgzip(data, size=500):
    def member(piece):
        body = zlib.compress(piece, wbits=-15)
        head = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0" + struct.pack("<H", len(body) + 25)
        return head + body + struct.pack("<II", zlib.crc32(piece), len(piece))

    return b"".join(member(data[start : start + size]) for start in range(0, len(data), size)) + member(b"")


def zipped(data, names=("study.txt",)):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


COMPRESSORS = {
    "gzip": lambda data: gzip.compress(data, mtime=0),
    "bgzip": bgzip,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zip": zipped,
}


def each_cell(change, separator="\t"):
    return joined([[change(cell) for cell in row] for row in [HEADER, *ROWS]], separator, None)


def blanked(separator):
    return each_cell(lambda cell: "" if cell == "NA" else cell, separator)


FORMS = {name: compress(TEXT.encode()) for name, compress in COMPRESSORS.items()} | {
    "gzip twice": gzip.compress(gzip.compress(TEXT.encode())),
    "zip from a Mac": zipped(TEXT.encode(), ("study.txt", "__MACOSX/._study.txt")),
    "commas": blanked(","),
    "spaces": joined(ROWS, " "),
    "spaces with empty cells": blanked(" "),
    "bars": joined(ROWS, "|"),
    "padded on the left": each_cell(lambda cell: cell.rjust(12), " ").replace("\n", " \n"),
    "padded on the right": each_cell(lambda cell: cell.ljust(9), " "),
    "double tabs": " ".join(HEADER) + "\n" + joined(ROWS, "\t\t", None),
    "spaces around tabs": joined(ROWS, " \t "),
    "comma and space": joined(ROWS, ", "),
    "header with spaces": " ".join(HEADER) + "\n" + joined(ROWS, header=None),
    "header with commas": ",".join(HEADER) + "\n" + joined(ROWS, header=None),
    "decimal commas": blanked(";").replace(".", ","),
    "decimal commas and tabs": TEXT.replace(".", ","),
    "quoted decimal commas": each_cell(lambda cell: f'"{cell.replace(".", ",")}"', ","),
    "quotes": each_cell(lambda cell: f'"{cell}"', " "),
    "R row names": joined([[f'"{n}"', *row] for n, row in enumerate(ROWS)], " ", [f'"{x}"' for x in HEADER]),
    "pandas index": joined([[str(n), *row] for n, row in enumerate(ROWS)], ",", ["", *HEADER]),
    "trailing tabs": TEXT.replace("\n", "\t\n"),
    "trailing tabs in rows": joined([[*row, ""] for row in ROWS]),
    "some trailing tabs": joined([[*row, *[""] * (n % 3)] for n, row in enumerate(ROWS)]),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "CRCRLF": TEXT.replace("\n", "\r\r\n"),
    "no last line end": TEXT[:-1],
    "Ctrl-Z": TEXT + "\x1a",
    "BOM": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without BOM": TEXT.encode("utf-16-be"),
    "UTF-32 in gzip": gzip.compress(TEXT.encode("utf-32")),
    "Windows-1252": ("Étude génétique\n" + TEXT).encode("cp1252"),
    "no-break spaces": joined(ROWS, "\u00a0"),
    "lower case": TEXT.lower(),
    "titles": "GWAS of BMI: beta and P by SNP\n\nN\t5000\n" + TEXT,
    "title above a # header": "Results 2024\n\n#" + TEXT,
    "spaced # header": "# made by hand\n# " + joined(ROWS, " "),
    "sep line": "sep=;\n" + joined(ROWS, ";"),
    "long preamble": "##contig=<ID=x>\n" * 500 + TEXT,
    "comments": joined([*ROWS[:9], ["#rs0", *ROWS[0][1:]], *ROWS[9:], ["# the end"]]),
    "blank lines": "\n\n" + joined([*ROWS[:9], [""], [""] * 10, ["  "], *ROWS[9:], [""]]),
    "concatenated": joined(ROWS[:20]).encode("utf-8-sig") + joined(ROWS[20:]).encode("utf-8-sig"),
    "chr prefix": joined([[row[0], "chr" + row[1], *row[2:]] for row in ROWS]),
    "columns reversed": joined([row[::-1] for row in ROWS], header=HEADER[::-1]),
}


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    path = tmp_path_factory.mktemp("forms") / "study.tsv"
    path.write_text(TEXT)
    return read(path)[1]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows(write, block_bytes, reference, form):
    path = write(FORMS[form], "a [1] 'b' *.csv")
    for size, threads in ((1 << 22, 1), (701, 2)):
        block_bytes(size)
        study, rows = read(path, threads)
        assert (rows, study.dropped) == (reference, {"no_p": 1})


@pytest.mark.parametrize("form", ["gzip", "spaces", "padded on the left", "decimal commas", "quotes", "CRLF"])
def test_common_forms_need_no_mending(write, monkeypatch, reference, form):
    monkeypatch.delattr(cells, "_mend")
    assert read(write(FORMS[form]))[1] == reference


def test_row_order_does_not_matter(write, reference):
    assert read(write(joined(ROWS[::-1])))[1] == reference[::-1]


@pytest.mark.parametrize("ending", ["\n", " \n"])
def test_cells_do_not_shift_in_a_padded_file(write, ending):
    lines = [" " + "  ".join(row) + ending for row in [HEADER, *simulated(20)]]
    lines[5] = lines[5].replace("rs5 ", "rs5 5 ").rstrip() + "\n"
    lines[9] = lines[9].replace(" 0.02 ", " ").rstrip() + " \n"
    study, _ = read(write("".join(lines)))
    assert [broken.line for broken in study.describe().broken_lines] == [6, 10]


def test_legacy_text_is_declared(write):
    study, rows = read(write("SNP\tP\ncafé\t0.5\n".encode("cp1252")))
    assert rows[0]["id"] == "café"
    assert mentions(study.notices, "Windows-1252")


def test_quotes_and_markup_stay_text(write):
    ids = ['a,"b"', "=1+1", "<b>", "x'; --", '5"UTR']
    lines = ['"a,""b""",0.5', "=1+1,0.5", "<b>,0.5", "x'; --,0.5", '5"UTR,0.5']
    for last in ("", "# mended\n"):
        assert column(read(write("SNP,P\n" + "\n".join(lines) + "\n" + last))[1], "id") == ids


def test_tables_and_parquet(tmp_path, write):
    path = write(joined(simulated(40)))
    expected = read(path)[1]
    frame = csv.read_csv(path, parse_options=csv.ParseOptions(delimiter="\t")).to_pandas()
    table = pa.Table.from_pandas(frame)
    parquet.write_table(table, tmp_path / "a[1].dat", row_group_size=7)
    mixed = frame.assign(CHR=[str(c) if c % 2 else c for c in frame.CHR], A1=frame.A1.astype("category"))
    sources = [tmp_path / "a[1].dat", table, table.to_batches()[0], frame.set_index("SNP"), mixed]
    sources += [frame.astype(str), frame.astype({"CHR": float, "BP": float})]
    for source in sources:
        assert read(source)[1] == expected
    assert (open_study(table).name, open_study(table).path, open_study(table).size) == (
        "<table>",
        None,
        None,
    )


def test_polars(write):
    polars = pytest.importorskip("polars")
    path = write(joined(simulated(40)))
    frame = polars.read_csv(path, separator="\t").with_columns(polars.col("A1").cast(polars.Categorical))
    assert read(frame)[1] == read(path)[1]


def test_tables_that_cannot_be_read():
    with pytest.raises(OptionError, match="not list"):
        open_study([0.5])
    with pytest.raises(InputError, match="neither text nor numbers"):
        open_study(pa.table({"p": [[0.5]]}))
    with pytest.raises(InputError, match="row 2: p is not between"):
        read(pa.table({"p": [0.5, 2.0, 3.0]}))


def test_batches_are_bounded_and_progress_adds_up(write):
    path = write(gzip.compress(("P\n" + "0.123456789012\n" * 300 + "1\n" * 300_000).encode()))
    study, steps = open_study(path), []
    batches = list(study.batches(2, steps.append))
    assert {batch.schema for batch in batches} == {SCHEMA}
    assert (max(map(len, batches)), sum(map(len, batches))) == (1 << 17, 300_300)
    assert sum(steps) == study.size == path.stat().st_size


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="counts open files through /proc")
def test_closing_the_generator_closes_the_file(write, block_bytes):
    block_bytes(200)
    study = open_study(write(FORMS["gzip"]))
    before = len(os.listdir("/proc/self/fd"))
    batches = study.batches(2)
    next(batches)
    assert len(os.listdir("/proc/self/fd")) == before + 1
    batches.close()
    assert len(os.listdir("/proc/self/fd")) == before
