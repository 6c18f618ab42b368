"""Results of every released format take the options that came after it, without their inputs."""

import shutil

import numpy as np
import pytest

import pvw_stream as pv
from tests.reference.panels import genotypes, write_panel
from tests.support import ROOT, column, row, write


@pytest.fixture(params=["format-1", "format-2"])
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
    results = pv.weigh(folder, **{"ld_reference": "none", "report": False, **options})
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
    scores = write(tmp_path / "scores.tsv", [{"SNP": x["SNP"], "L2": 1 + n} for n, x in enumerate(rows)])
    estimate = weigh(folder, ld_scores=scores).summary["ld_score_regression"]["inflation"]
    assert (estimate["estimate"], str(len(rows)) in estimate["problem"]) == (None, True)
    with pytest.raises(pv.PvwError, match="--overlap auto"):
        weigh(folder, overlap="auto")
