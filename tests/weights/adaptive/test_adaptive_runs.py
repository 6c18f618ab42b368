"""Adaptive weights through the pipeline."""

import numpy as np
import pytest

import pvw_stream as pv
from pvw_stream.query.formats import open_result
from pvw_stream.report import learning
from pvw_stream.report.learning_tables import learnt_tables
from pvw_stream.report.style import house_style
from tests.support import column, row, run_rows, write

COUNT = 900
ROW = np.arange(COUNT)
CHROMOSOME, POSITION = 1 + ROW // 150, 1 + ROW % 150 // 5 * 1_000_000 + ROW % 5 * 1000
RANDOM = np.random.default_rng(5)
MEAN = (RANDOM.normal(0, 3, COUNT // 5) * (RANDOM.random(COUNT // 5) < 0.3)).repeat(5)
Z, PRIOR_Z = MEAN + RANDOM.normal(size=COUNT), 1.5 * MEAN + RANDOM.normal(size=COUNT)


def rows(z, chromosomes=CHROMOSOME, positions=POSITION):
    return [row(f"rs{i + 1}", z[i], int(positions[i]), chrom=str(chromosomes[i])) for i in ROW]


def run(folder, current=None, prior=None, **options):
    given = {"method": "adaptive", "windows": "none"} | options
    return run_rows(folder, current or rows(Z), prior or rows(PRIOR_Z), **given)


def weights(results):
    return column(results.variants(), "weight")


def test_any_chunks_and_threads_give_the_weights_of_the_array_function(tmp_path, chunk_rows):
    expected = pv.adaptive_weights(Z, PRIOR_Z, 0.05 / COUNT, chromosomes=CHROMOSOME, positions=POSITION)
    whole = run(tmp_path, without=["N"], prior_without=["N"], threads=1)
    assert weights(whole) == pytest.approx(expected.weights, rel=1e-12)
    assert column(whole.variants(), "neg_log10_p_test") == pytest.approx(-np.log10(expected.p_test), abs=1e-9)
    assert whole.summary["loci"]["gained"] > whole.summary["loci"]["lost"]
    chunk_rows(73)
    cut = run(tmp_path, without=["N"], prior_without=["N"], threads=2, out="cut")
    assert cut.variants().equals(whole.variants())
    assert cut.summary["weights"]["learnt"] == whole.summary["weights"]["learnt"]


@pytest.mark.parametrize("overlap", [0, 0.4])
def test_a_chromosomes_own_statistics_leave_its_weights_exactly_as_they_were(tmp_path, overlap):
    """With shared samples, the prior's z moves with the current z, and what is left of it stays the same."""
    own = CHROMOSOME == 2

    def run_with(z, rounded):
        current, printed = rows(z), np.where(rounded, 0, z)
        for i in np.flatnonzero(rounded):
            current[i]["BETA"] = 0
        prior = rows(overlap * printed + np.sqrt(1 - overlap**2) * PRIOR_Z)
        return run(tmp_path, current, prior, **({"overlap": overlap} if overlap else {})).variants()

    before = column(run_with(Z, ROW < 0), "weight")
    rounded = own & (ROW % 2 == 0)
    variants = run_with(np.where(own, 0.8 * PRIOR_Z, Z), rounded)
    after = column(variants, "weight")
    assert after[own].tobytes() == before[own].tobytes()
    assert (after[~own] != before[~own]).any()


def test_an_effect_rounded_to_zero_gets_no_help_from_a_prior_that_shares_samples(tmp_path):
    mixed = PRIOR_Z * RANDOM.choice([-1, 1], COUNT)  # so that both sides get weight
    current, rounded = rows(Z), ROW % 3 == 0
    for i in np.flatnonzero(rounded):
        current[i]["BETA"] = 0
    for options, is_helped in (({}, True), ({"overlap": 0.01}, False)):
        variants = run(tmp_path, current, rows(mixed), **options).variants()
        help_given = column(variants, "neg_log10_p_weighted") - column(variants, "neg_log10_p")
        below_one = column(variants, "neg_log10_p_test") > 0
        assert (help_given[rounded & below_one].max() > 1e-9) == is_helped


def test_the_target_follows_the_procedure(tmp_path):
    def target(**options):
        return pv.weigh(tmp_path / "out", report=False, **options).summary["weights"]["learnt"]["target"]

    assert run(tmp_path).summary["options"]["min_weight"] == 0.1
    assert [target(procedure=name) for name in ("bh", "holm", "by")] == ["variants", "loci", "variants"]
    assert target(target="loci") == "loci"
    with pytest.raises(pv.OptionError, match="--target does not apply to --method bayes"):
        target(method="bayes", target="loci")


def test_unsigned_studies_get_two_sided_tests(tmp_path):
    results = run(tmp_path, without=["BETA"])
    variants, record = results.variants(), results.summary["weights"]
    assert (record["direction"], record["learnt"]["priors"][0]["same_sign"]) == ("ignore", None)
    assert column(variants, "neg_log10_p_test") == pytest.approx(column(variants, "neg_log10_p"))
    assert (weights(results) == weights(run(tmp_path, direction="ignore", out="signed"))).all()
    assert record["largest"] > 3


def test_folds_without_several_chromosomes(tmp_path, caplog):
    one = {"chromosomes": np.ones(COUNT, int), "positions": POSITION + CHROMOSOME * 40_000_000}
    record = run(tmp_path, rows(Z, **one), rows(PRIOR_Z, **one)).summary["weights"]
    assert (record["folds"], record["learnt"]["target"]) == ("blocks", "loci")
    assert "folds are arbitrary" not in caplog.text
    record = run(tmp_path, without=["CHR", "BP"], prior_without=["CHR", "BP"]).summary["weights"]
    assert (record["folds"], record["learnt"]["target"]) == ("random", "variants")
    assert "folds are arbitrary" in caplog.text


def test_a_variant_on_no_chromosome_neither_teaches_nor_learns(tmp_path):
    def run_with(z):
        current, prior = rows(z), rows(PRIOR_Z)
        for entry in (*current[-50:], *prior[-50:]):
            entry["CHR"] = entry["BP"] = "NA"
        return weights(run(tmp_path, current, prior, match="id"))

    before = run_with(Z)
    assert (before[-50:] == 1).all()
    assert (run_with(np.where(ROW < COUNT - 50, Z, -PRIOR_Z)) == before).all()


def test_an_unrelated_prior_is_said_to_teach_little(tmp_path, caplog):
    run(tmp_path, rows(np.random.default_rng(0).normal(size=COUNT)))
    assert "drawn toward 1" in caplog.text


def test_compare_without_sample_sizes_keeps_the_methods_that_need_none(tmp_path, caplog):
    results = run(tmp_path, without=["N"])
    table = pv.compare(results.path).to_pylist()
    assert {line["method"] for line in table} == {"unweighted", "filter", "adaptive"}
    assert table[-2]["loci"] == results.summary["loci"]["weighted"]
    assert "Left out for want of sample sizes: bayes" in caplog.text


@pytest.mark.parametrize("procedure", ["bonferroni", "bh"])
def test_the_picture_has_the_hits_outside_the_boundary(tmp_path, procedure):
    results = run(tmp_path, procedure=procedure, target="variants")
    with open_result(results.path) as stored, house_style():
        (ax,) = learning.figure(stored).axes
        (table,) = learnt_tables(stored.summary)
        headings, (cells,) = [heading for heading, _, _ in table.columns], table.rows
    (gained,) = (line for line in ax.lines if line.get_gid() == "gained")
    upper = next(line for line in ax.lines if line.get_linewidth() == 1.2)
    assert len(gained.get_xdata()) > 0.8 * results.summary["hits"]["gained"] > 10
    margin = gained.get_ydata() - np.interp(gained.get_xdata(), *upper.get_data())
    assert abs(margin.min()) < 0.3  # the folds differ, and the hits are few
    assert dict(zip(headings, cells, strict=True))["Relation"] == "clear"


def test_regions_come_with_a_caveat_when_leads_are_favoured(tmp_path):
    for target, expected in (("loci", True), ("variants", False)):
        notices = run(tmp_path, target=target, windows="10kb").summary["notices"]
        assert any("evidence leans toward that lead" in notice for notice in notices) == expected


def test_several_priors_of_which_the_first_has_no_signs(tmp_path):
    odd = ROW // 5 % 2 == 1
    files = [
        write(tmp_path / "first.tsv", rows(np.where(odd, PRIOR_Z, 0.5)), without=["BETA"]),
        write(tmp_path / "second.tsv", rows(np.where(odd, 0.5, -PRIOR_Z))),
    ]
    results = pv.run(write(tmp_path / "current.tsv", rows(Z)), files, out=tmp_path / "out", report=False)
    record = results.summary["weights"]
    assert (record["method"], record["direction"]) == ("adaptive", "both")
    first, second = record["learnt"]["priors"]
    assert first["same_sign"] is None
    assert second["same_sign"] < 0.2
    assert min(first["budget"], second["budget"]) > 0.1
    gained = results.sql("SELECT lead_id, earned_by FROM loci WHERE earned_by IS NOT NULL").to_pylist()
    assert gained
    for locus in gained:
        assert locus["earned_by"] == ("first" if odd[int(locus["lead_id"][2:]) - 1] else "second")
    table = pv.compare(results.path).to_pylist()
    assert table[-2]["loci"] == results.summary["loci"]["weighted"]
    assert len(table) == 16
