"""The plain table for other programs, and BGZF."""

import gzip
import io
import logging
import os
import shutil
import struct
import subprocess

import pytest

from pvw_stream.export.bgzf import BgzfWriter
from tests.support import random_pair, row, run_rows

CURRENT, PRIOR = random_pair(chromosomes=("1", "2"))


def rows_of(path):
    header, *lines = (line.split("\t") for line in gzip.decompress(path.read_bytes()).decode().splitlines())
    return [dict(zip(header, line, strict=True)) for line in lines]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    odd = [row("GSA-rs901", 50, 5, chrom="3"), row('a "name"', 1, 6, chrom="3"), row(".", 1, 7, chrom="3")]
    return run_rows(tmp_path_factory.mktemp("sumstats"), [*CURRENT, *odd], PRIOR)


def test_the_table_has_the_studys_values_under_the_usual_names(results, tmp_path, caplog):
    caplog.set_level(logging.INFO, "pvw_stream")
    results.export(tmp_path / "x.gz", format="sumstats")
    rows = rows_of(tmp_path / "x.gz")
    assert " ".join(rows[0]) == "SNP CHR BP A1 A2 FRQ BETA SE P N P_WEIGHTED"
    weighted = results.variants()["neg_log10_p_weighted"].to_pylist()
    for written, given, strength in zip(rows, CURRENT, weighted, strict=False):
        assert all(written[name] == str(given[name]) for name in ("SNP", "CHR", "BP", "A1", "A2", "FRQ", "N"))
        numbers = [float(written[name]) for name in ("BETA", "P", "P_WEIGHTED")]
        expected = [given["BETA"], float(given["P"]), min(10**-strength, 1)]
        assert numbers == pytest.approx(expected, rel=1e-6, abs=0)
    assert [x["SNP"] for x in rows[-3:]] == ["rs901", "a__name_", "3:7"]
    assert rows[-3]["P"].endswith("e-545")
    assert "below 1e-323" in caplog.text


def test_a_column_without_values_is_left_out_and_z_stands_for_beta(tmp_path, caplog):
    caplog.set_level(logging.INFO, "pvw_stream")
    rows = [x | {"Z": x["BETA"] * 100} for x in CURRENT[:20]]
    run_rows(tmp_path, rows, without=("FRQ", "BETA"), method="unweighted").export(tmp_path / "x.sumstats.gz")
    first = rows_of(tmp_path / "x.sumstats.gz")[0]
    assert (" ".join(first), float(first["Z"])) == (
        "SNP CHR BP A1 A2 P N P_WEIGHTED Z",
        pytest.approx(rows[0]["Z"]),
    )
    assert "no values for FRQ, BETA and SE" in caplog.text


@pytest.mark.parametrize("size", [0, 1, 60_000, 200_001])
def test_bgzf_blocks_tell_their_sizes(size):
    text, file = os.urandom(size), io.BytesIO()  # which does not compress
    writer = BgzfWriter(file)
    writer.writelines([text[:7], text[7:]])
    writer.finish()
    data, pieces = file.getvalue(), []
    assert data.endswith(bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000"))
    while data:
        end = struct.unpack_from("<H", data, 16)[0] + 1
        pieces.append(gzip.decompress(data[:end]))
        data = data[end:]
    assert b"".join(pieces) == text


@pytest.mark.skipif(not shutil.which("tabix"), reason="tabix is not installed")
@pytest.mark.parametrize(
    ("name", "options"),
    [("x.sumstats.gz", "-S1 -s2 -b3 -e3"), ("x.tsv.gz", "-S1 -s2 -b3 -e3"), ("x.bed.gz", "-pbed")],
)
def test_tabix_indexes_an_export(results, tmp_path, name, options):
    results.export(tmp_path / name)
    subprocess.run(["tabix", *options.split(), tmp_path / name], check=True)
    found = subprocess.check_output(["tabix", tmp_path / name, "2"], text=True).splitlines()
    lines = gzip.decompress((tmp_path / name).read_bytes()).decode().splitlines()
    assert found == [line for line in lines if line.split("\t")["bed" not in name] == "2"] != []


@pytest.mark.skipif(not shutil.which("plink1.9"), reason="PLINK 1.9 is not installed")
def test_plink_clumps_the_table(results, tmp_path):
    results.export(tmp_path / "x.sumstats.gz")
    (tmp_path / "p.map").write_text("".join("{CHR} {SNP} 0 {BP}\n".format(**x) for x in CURRENT))
    people = (
        f"{n} {n} 0 0 1 1 " + " ".join([genotype] * len(CURRENT))
        for n, genotype in enumerate(["A A", "A G", "G G"], 1)
    )
    (tmp_path / "p.ped").write_text("\n".join(people) + "\n")
    command = "plink1.9 --file p --clump x.sumstats.gz --clump-kb 900000 --memory 64 --out c"
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    leads = {line.split()[2] for line in (tmp_path / "c.clumped").read_text().splitlines()[1:] if line}
    assert leads == {min(part, key=lambda x: float(x["P"]))["SNP"] for part in (CURRENT[:200], CURRENT[200:])}
