"""Studies whose rows are genes."""

import re

import numpy as np
import pytest

import pvw_stream as pv
from tests.report.studies import Page
from tests.support import write

COUNT = 300


def magma_rows(seed=0):
    p = np.random.default_rng(seed).random(COUNT) ** 1.5
    p[[40, 200]] = 1e-12, 1e-6
    return [
        {"GENE": 7000 + n, "CHR": 1 + n // 150, "START": 100_000 * n + 1, "STOP": 100_000 * n + 60_000}
        | {"NSNPS": 9, "NPARAM": 3, "N": 5000, "ZSTAT": 0.1, "P": p[n]}
        for n in range(COUNT)
    ]


def plain_rows(name, column="id", **more):
    return [
        {column: name(x["GENE"]), "chrom": x["CHR"], "pos": x["START"] + 30_000, "p": x["P"], **more}
        for x in magma_rows()
    ]


@pytest.fixture
def genes(tmp_path):
    """Each gene lies where the study has the midpoint of the one before it. The file lacks the first."""
    lines = (
        f"{7000 + n}\t{1 + n // 150}\t{100_000 * n - 80_000}\t{100_000 * n - 60_000}\t+\tSYM{n}\n"
        for n in range(1, COUNT)
    )
    (tmp_path / "my.gene.loc").write_text("".join(lines))
    return tmp_path / "my.gene.loc"


def run(folder, rows, **options):
    return pv.run(
        write(folder / "study.txt", rows), out=folder / "out", force=True, **{"report": False} | options
    )


@pytest.mark.parametrize("rows", [magma_rows(), plain_rows("gene{}".format)], ids=["magma", "plain"])
def test_a_row_is_named_and_found_by_its_id(tmp_path, genes, rows):
    results = run(tmp_path, rows, genes=genes)
    for view in ("signals", "loci", "places"):
        found = results.sql(f"FROM {view} WHERE lead_id LIKE '%7040'").to_pylist()
        assert [(x["nearest_gene"], x["gene_distance"]) for x in found] == [("SYM40", 0)]
    for term in ("sym40", "7040"):
        assert [x[-4:] for x in results.variants(term)["id"].to_pylist()] == ["7040"]
    assert "\tSYM200\n" in (tmp_path / "out/hits.tsv").read_text()
    assert any("lacks the ids of 1 of the 300 genes" in text for text in results.summary["notices"])
    assert [scan["level"] for scan in results.summary["scans"]][:2] == ["100kb", "1Mb"]
    assert pv.scan(results.path, windows="10kb", report=False).summary["scans"][0]["level"] == "10kb"


def test_ids_of_another_kind_get_no_name_and_a_warning(tmp_path, genes):
    results = run(tmp_path, plain_rows("ENSG{:011}".format), genes=genes)
    assert set(results.sql("FROM signals")["nearest_gene"].to_pylist()) == {None}
    assert any("the study's kind of id" in text for text in results.summary["warnings"])


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (plain_rows("ENSG{:011}.4".format), True),
        (plain_rows("ABC{}".format, "gene", n_snps=4), True),
        (plain_rows("rs{}".format, nsnps=4, gene="ABC"), False),  # the leads of loci
        (plain_rows("rs{}".format, "gene", nsnps=4), False),
        (plain_rows("exm{}".format, nsnps=4), False),
        (plain_rows(lambda n: f"ENSG{n // 10:011}"), False),  # variants under their gene
        (plain_rows("ENSG{:011}".format, A1="A", A2="G"), False),  # each gene's best variant
    ],
)
def test_genes_are_told_from_variants(tmp_path, rows, expected):
    results = run(tmp_path, rows, column={"id": next(iter(rows[0]))}, windows="none", effective_tests=1e6)
    assert results.summary["inputs"]["current"]["has"]["gene_ids"] == expected
    assert any("times as strict as they need" in text for text in results.summary["warnings"]) == expected


@pytest.mark.slow
def test_the_report_says_genes_and_nothing_that_only_suits_variants(tmp_path, genes):
    prior = write(tmp_path / "my variants.txt", magma_rows(1))
    results = run(
        tmp_path, magma_rows(), prior=prior, method="adaptive", genes=genes, report=True, effective_tests=500
    )
    assert not any("--effective-tests" in text for text in results.summary["warnings"])
    text = Page.of(results.path).text
    assert "We tested 300 genes" in text
    assert "my variants.txt" in text
    unwanted = r".{0,40}(?:variant|5e-8|10kb|ld.score|nearest(?! misses)).{0,40}"
    assert re.findall(unwanted, text.replace("my variants", "").replace("--target variants", ""), re.I) == []
