"""Results of every released format take the options that came after it, without their inputs."""

import shutil

import numpy as np
import pytest

import pvw_stream as pv
from tests.reference.panels import genotypes, write_panel
from tests.support import ROOT, column, row, write


@pytest.fixture(params=["format-1", "format-2", "format-3"])
def folder(request, tmp_path):
    return shutil.copytree(ROOT / "tests/store" / request.param, tmp_path / "old")


@pytest.fixture
def rows(folder):
    """A study of the folder's variants that have a position."""
    variants = pv.Results(folder).sql("FROM variants WHERE pos IS NOT NULL").to_pylist()
    return [
        row(x["id"], x["z"] / 2 + n % 3 - 0.9, x["pos"], x["effect_allele"], x["other_allele"], x["chrom"])
        for n, x in enumerate(variants)
    ]


def weigh(folder, **options):
    results = pv.weigh(
        folder, **{"ld_reference": "none", "effective_tests": "none", "report": False, **options}
    )
    results.verify()
    assert results.summary["format_version"] == 4
    return results


def test_levels_for_loci(folder, rows, tmp_path):
    assert weigh(folder, effective_tests=1e6).summary["weights"]["q"] == 5e-8
    assert (
        weigh(folder, procedure="bh-loci", effective_tests="none").summary["levels"]["weighted"]["leads"] > 1
    )
    panel = write_panel(tmp_path / "panel", rows, genotypes(len(rows)))
    measured = weigh(folder, procedure="bonferroni", effective_tests="panel", ld_reference=panel).summary
    assert measured["variants"] / 2 < measured["levels"]["unweighted"]["estimate"] < measured["variants"]


def test_a_sum_a_covariate_and_a_replication_study(folder, rows, tmp_path):
    scores = write(tmp_path / "scores.tsv", [{"SNP": x["SNP"], "score": n % 2} for n, x in enumerate(rows)])
    third = write(tmp_path / "third.tsv", rows)
    several = len(pv.Results(folder).summary.get("priors", [])) > 1
    options = {"covariate": scores, "sum_priors": several or None, "replication": third, "report": True}
    results = weigh(folder, method="adaptive", **options)
    assert results.summary["weights"]["learnt"]["covariate"]["strata"]
    assert bool(results.summary["weights"]["learnt"]["sum"]) == several
    assert np.mean(column(results.variants(), "weight")) == pytest.approx(1)
    signals = results.sql("FROM signals")
    assert signals["replication_id"] == signals["lead_id"]
    assert len(signals) > 1


def test_ld_scores_are_matched_and_found_too_few(folder, rows, tmp_path):
    rows = rows[:500]
    scores = write(tmp_path / "scores.tsv", [{"SNP": x["SNP"], "L2": 1 + n} for n, x in enumerate(rows)])
    estimate = weigh(folder, ld_scores=scores).summary["ld_score_regression"]["inflation"]
    assert (estimate["estimate"], str(len(rows)) in estimate["problem"]) == (None, True)
    with pytest.raises(pv.PvwError, match="--overlap auto"):
        weigh(folder, overlap="auto")


def lifted_back(folder, rows):
    """Write a chain that adds 1,000 to every position, and return the rows' positions before it."""
    chains = [
        f"chain 1 {chrom} 900000000 + 0 800000000 {chrom} 900000000 + 1000 800001000 1\n800000000\n"
        for chrom in {x["CHR"] for x in rows}
    ]
    (folder / "a.chain").write_text("\n".join(chains))
    return [{"CHR": x["CHR"], "BP": x["BP"] - 1000} for x in rows if x["BP"] > 1000]


@pytest.mark.slow
def test_side_tables_of_another_build(folder, rows, tmp_path):
    places = lifted_back(tmp_path, rows)
    table = write(
        tmp_path / "table.tsv", [x | {"total": 1 + n % 7, "flag": n % 2} for n, x in enumerate(places)]
    )
    options = {
        "covariate": table,
        "covariate_column": "flag",
        "ld_scores": table,
        "ld_scores_column": "total",
    }
    options |= dict.fromkeys(("covariate_chain", "ld_scores_chain", "known_chain"), tmp_path / "a.chain")
    lead = (
        pv.Results(folder).sql("FROM signals WHERE lead_pos > 1000 ORDER BY neg_log10_p DESC").to_pylist()[0]
    )
    known = write(tmp_path / "known.tsv", [{"CHR": lead["chrom"], "BP": lead["lead_pos"] - 1000}])
    results = weigh(folder, method="adaptive", known=known, clump_distance=10, **options)
    for option in ("covariate", "ld_scores"):
        assert results.summary["side_tables"][option]["matched"] > 0.9 * len(places)
    assert results.sql("SELECT lead_id FROM signals WHERE known").to_pylist() == [
        {"lead_id": lead["lead_id"]}
    ]


@pytest.mark.slow
def test_independent_signals_their_sets_and_ranked_genes(folder, rows, tmp_path):
    panel = write_panel(tmp_path / "panel", rows, genotypes(len(rows)))
    people = "".join(f"p{n}\t{'EUR' if n < 70 else 'AFR'}\n" for n in range(90))
    (tmp_path / "panel.psam").write_text(f"#IID\tSuperPop\n{people}")
    (tmp_path / "panel.fam").unlink()
    (tmp_path / "panel.bed").rename(tmp_path / "panel.pgen")
    (tmp_path / "mine.bed").write_text(f"{rows[0]['CHR']}\t0\t90000000\tA\n")
    options = {"regions": tmp_path / "mine.bed", "for_set": "mine:flank=1kb", "windows": "50kb/10kb"}
    weigh(folder)
    results = pv.scan(folder, ld_reference=panel, ld_population="EUR", **options)
    results.verify()
    assert results.summary["panel"]["people"] == 70
    independent = results.sql("FROM signals WHERE independent")
    assert len(independent) == results.summary["independent_signals"]["weighted"] > 1
    assert (folder / "paper_table.tsv").read_text().count("\n") == 1 + len(independent)
    assert results.sql("FROM signals")["neg_log10_p_needed"].null_count == 0
    assert len(results.sql("FROM signal_sets WHERE in_set")) == sum(
        filter(None, independent["set_size"].to_pylist())
    )
    assert results.sql("FROM regions WHERE level = 'mine'")["neg_log10_p_own"].null_count == 0
    assert "--ld-population EUR" in results.summary["command"]
