"""Chromosome names with a prefix, rows without a key, and kept columns, which must change no weight."""

import numpy as np
import pytest

import pvw_stream as pv
from tests.support import by_id, row, run_rows, write


def test_any_name_matches_with_and_without_its_prefix(tmp_path):
    (tmp_path / "g.bed").write_text("I\t0\t5000\tgA\nchrUn\t0\t5000\tgB\n")
    current = [row("a", 5, 1000, chrom="chrI"), row("b", 1, 2000, chrom="Un")]
    prior = [row("c", 4, 1000, chrom="I"), row("d", 2, 2000, chrom="ChrUn")]
    results = run_rows(tmp_path, current, prior, regions=tmp_path / "g.bed")
    assert [x["match"] for x in by_id(results).values()] == ["same", "same"]
    assert results.sql("SELECT name FROM regions WHERE level = 'g'")[0].to_pylist() == ["gA", "gB"]
    assert [len(results.variants(term)) for term in ("chrI:1-5000", "I:1-5000")] == [1, 1]


@pytest.mark.slow
def test_an_old_result_that_kept_the_prefix_still_answers(tmp_path, released_pvw):
    study = write(tmp_path / "s.tsv", [row("rs1", 7, chrom="chrI"), row("rs2", 1, chrom="chrII")])
    genes, out = tmp_path / "g.bed", tmp_path / "out"
    genes.write_text("chrI\t0\t5000\tgA\nII\t0\t5000\tgB\n")
    released_pvw("run", study, "-o", out, "--method", "unweighted", "--no-report", "--quiet")
    with pv.Results(out) as old:
        assert [len(old.variants(term)) for term in ("chrI:1-5000", "I:1-5000")] == [1, 1]
        assert [len(old.hmp(term)) for term in ("chrII", "II")] == [1, 1]
    results = pv.scan(out, genes=genes, regions=genes, report=False)
    assert results.sql("SELECT chrom, nearest_gene FROM signals").to_pylist() == [
        {"chrom": "chrI", "nearest_gene": "gA"}
    ]
    assert results.sql("SELECT chrom FROM regions WHERE level = 'g'")[0].to_pylist() == ["chrI", "chrII"]
    assert results.variants("gB")["id"].to_pylist() == ["rs2"]
    assert not [warning for warning in results.summary["warnings"] if "no genes" in warning]


def test_rows_of_a_prior_without_a_key_are_counted(tmp_path):
    current = [row(f"rs{i}", i / 20) for i in range(1, 41)]
    prior = [
        row(f"rs{i}", i % 7 / 4) | ({"SNP": "NA", "BP": "NA"} if i % 4 == 0 else {}) for i in range(1, 41)
    ]
    summary = run_rows(tmp_path, current, prior).summary
    assert summary["matching"]["rows_without_key"] == 10
    assert "10 of the prior's 40 rows have neither a position nor an id" in " ".join(summary["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize("without", [(), ("CHR", "BP")])
def test_kept_columns_change_no_order_and_no_weight(tmp_path, chunk_rows, without):
    chunk_rows(256)
    random = np.random.default_rng(4)
    mean = random.normal(0, 4, 1500) * (random.random(1500) < 0.2)
    current, prior = (
        [row(f"rs{i + 1}", z, 1 + i // 7, GENE=f"G{i // 20}") for i, z in enumerate(random.normal(mean))]
        for _ in range(2)
    )
    options = {"without": without, "prior_without": without, "method": "adaptive", "windows": "none"}
    before = run_rows(tmp_path, current, prior, **options).variants().select(["id", "weight"])
    assert len(set(before["weight"].to_pylist())) > 10
    after = pv.scan(tmp_path / "out", by="GENE", report=False).variants()
    assert after.select(["id", "weight"]) == before


def test_a_kept_column_does_not_change_which_prior_row_is_taken(tmp_path):
    current = [row("rs1", 1, a1="AT", a2="A", GENE="x"), row("rs2", 2, GENE="y")]
    prior = [row("rs1", 3, a1="AT", a2="A"), row("rs1", 4, a1="ATT", a2="AT"), row("rs2", 1)]
    assert by_id(run_rows(tmp_path, current, prior, keep_column="GENE"))["rs1"]["prior_z"] == pytest.approx(3)
