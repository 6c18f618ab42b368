"""Covariates from every kind of source, and the sum of priors, through the pipeline."""

import gzip
import html

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import pvw_stream as pv
from tests.support import column, row, write

COUNT = 1200
ROW = np.arange(COUNT)
CHROMOSOME, POSITION = 1 + ROW // 200, 1 + ROW % 200 * 1_000_000
IDS = [f"rs{i + 1}" for i in ROW]
RANDOM = np.random.default_rng(4)
SCORE = RANDOM.normal(size=COUNT).round(4)
MEAN = RANDOM.normal(0, 4, COUNT) * (RANDOM.random(COUNT) < np.where(SCORE > 0.8, 0.4, 0.03))
Z, *COHORTS = (size * MEAN + RANDOM.normal(size=COUNT) for size in (1, 0.4, 0.4, 0.4))
KIND = np.where(SCORE > 0.8, "<exon>", "intron")
QUIETLY = {"windows": "none", "report": False, "quiet": True}


def study(path, z, **columns):
    more = [{name: values[i] for name, values in columns.items()} for i in ROW]
    return write(
        path, [row(IDS[i], z[i], int(POSITION[i]), chrom=str(CHROMOSOME[i]), **more[i]) for i in ROW]
    )


def expected(covariate, priors=None, **options):
    places = {"chromosomes": CHROMOSOME, "positions": POSITION}
    weights = pv.adaptive_weights(Z, priors, 0.05 / COUNT, covariate=covariate, **places, **options).weights
    assert weights.max() > 2
    return pytest.approx(weights, rel=1e-6)


def weights(results):
    return column(results.variants(), "weight")


def text(columns, rows=ROW):
    lines = [list(columns), *([values[i] for values in columns.values()] for i in rows)]
    return "".join("\t".join(map(str, line)) + "\n" for line in lines)


@pytest.fixture(scope="module")
def current(tmp_path_factory):
    spoilt = np.where(ROW == 700, "failed", SCORE.astype(str))
    columns = {"SCORE": SCORE, "KIND": KIND, "STRENGTH": Z**2, "SPOILT": spoilt, "EMPTY": ["NA"] * COUNT}
    return study(tmp_path_factory.mktemp("study") / "current.tsv", Z, **columns)


@pytest.fixture
def run(current, tmp_path):
    return lambda prior=None, **options: pv.run(
        current, prior, out=tmp_path / "out", force=True, **QUIETLY | options
    )


def test_a_column_of_the_study_gives_the_weights_of_the_array_function(run, tmp_path, chunk_rows):
    chunk_rows(170)
    assert weights(run(covariate_column="score")) == expected(SCORE)
    assert weights(pv.weigh(tmp_path / "out", covariate_column="KIND", report=False)) == expected(KIND)


def test_polyfuns_two_files_are_matched_by_position_and_alleles(run, tmp_path):
    columns = {"CHR": CHROMOSOME, "BP": POSITION, "SNP": [f"x{i}" for i in ROW], "A1": ["G"] * COUNT}
    table = pa.table(columns | {"A2": np.where(ROW % 10, "A", "GT"), "snpvar_bin": np.exp(SCORE) * 1e-8})
    pq.write_table(table.slice(0, 400), tmp_path / "snpvar_meta.chr1_2.parquet")
    pq.write_table(table.slice(400), tmp_path / "snpvar_meta.chr3_22.parquet")
    results = run(covariate=tmp_path / "snpvar_meta.")
    assert weights(results) == expected(np.where(ROW % 10, SCORE, np.nan))
    assert results.summary["weights"]["learnt"]["covariate"]["missing"] == 120


def test_ldscs_folder_gives_the_kind_of_file_that_has_the_column(run, tmp_path):
    folder, names = tmp_path / "ldsc", {"CHR": CHROMOSOME, "BP": POSITION, "SNP": IDS}
    folder.mkdir()
    kinds = {
        "annot": {"CM": ROW, "base": ROW > -1, "Coding": (SCORE > 0.8) * 1},
        "l2.ldscore": {"baseL2": SCORE},
    }
    for chrom in range(1, 7):
        (folder / f"base.{chrom}.l2.M").write_text("200\t40\n")
        for kind, columns in kinds.items():
            lines = text(names | columns, ROW[chrom == CHROMOSOME])
            (folder / f"base.{chrom}.{kind}.gz").write_bytes(gzip.compress(lines.encode()))
    assert weights(run(covariate=folder, covariate_column="Coding")) == expected(SCORE > 0.8)
    assert weights(pv.weigh(tmp_path / "out", covariate_column="baseL2", report=False)) == expected(SCORE)
    with pytest.raises(pv.InputError, match="several kinds of file"):
        run(covariate=folder, covariate_column="BP")


def test_weigh_needs_no_file_and_none_drops_the_covariate(run, tmp_path):
    file, out = tmp_path / "classes.txt", tmp_path / "out"
    file.write_text(text({"id": IDS, "what": KIND}, ROW[::-1]).split("\n", 1)[1])
    run(covariate=file)
    file.unlink()
    pv.weigh(out, method="grouped", group_column="KIND", report=False)  # which joins again
    assert weights(pv.weigh(out, method="adaptive", report=False)) == expected(KIND)
    with pytest.raises(pv.OptionError, match="--prior FILE or --covariate"):
        pv.weigh(out, covariate="none")


@pytest.mark.parametrize("name", ["exons.bed", "scores.bedGraph"])
def test_regions_give_a_class_or_a_score(run, tmp_path, name):
    is_bed = name.endswith(".bed")
    columns = {"c": [f"chr{c}" for c in CHROMOSOME], "s": POSITION - 1, "e": POSITION}
    lines = text(columns, ROW[SCORE > 0.8]) if is_bed else text(columns | {"v": SCORE})
    (tmp_path / name).write_text(lines.split("\n", 1)[1])
    assert weights(run(covariate=tmp_path / name)) == expected(KIND if is_bed else SCORE)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("P", "own statistic"),
        ("beta", "own statistic"),
        ("STRENGTH", "own statistic"),
        ("SPOILT", "holds numbers, but also 'failed'"),
        ("EMPTY", "no value for any variant"),
    ],
)
def test_columns_that_are_refused(run, tmp_path, name, message):
    with pytest.raises(pv.InputError, match=message):
        run(covariate_column=name)
    assert not (tmp_path / "out" / "summary.json").exists()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"SNP": IDS, "stat": np.abs(Z)}, "own statistic"),
        ({"ANNOT": ROW % 2}, "thin annotation"),
        ({"SNP": IDS, "a": ROW, "b": ROW}, "cannot tell which column"),
        ({"SNP": [f"rs9{name[2:]}0000" for name in IDS], "a": ROW}, "none of its variants"),
    ],
)
def test_tables_that_are_refused(run, tmp_path, columns, message):
    (tmp_path / "table.tsv").write_text(text(columns))
    with pytest.raises(pv.InputError, match=message):
        run(covariate=tmp_path / "table.tsv")


@pytest.mark.parametrize(
    ("values", "is_suspect"),
    [
        ((np.abs(Z) > 4) & (ROW % 2 == 0), True),  # some of its hits, as leads are
        (Z > 4, True),
        (np.convolve(np.abs(Z) > 4.5, [1, 1, 1], "same") > 0, True),  # its loci
        (SCORE > 0.8, False),
        (np.abs(COHORTS[0]), False),
    ],
)
def test_a_list_of_the_studys_own_hits_or_loci_is_warned_of(tmp_path, values, is_suspect):
    (tmp_path / "table.tsv").write_text(text({"SNP": IDS, "value": values * 1}))
    current = study(tmp_path / "current.tsv", np.where(np.abs(Z) > 4.5, 1.5 * Z, Z))
    results = pv.run(current, out=tmp_path / "out", covariate=tmp_path / "table.tsv", **QUIETLY)
    warnings = results.summary["warnings"]
    assert any("own hits or loci" in warning for warning in warnings) == is_suspect


def test_a_new_join_in_another_order_is_not_silent(tmp_path, monkeypatch, caplog):
    rows = [row(IDS[i], Z[i], KIND=KIND[i], HALF=i % 2) for i in ROW]
    current = write(tmp_path / "current.tsv", rows, without=("CHR", "BP"))
    (tmp_path / "table.tsv").write_text(text({"SNP": IDS, "value": SCORE}))
    sources = {"file": {"covariate": tmp_path / "table.tsv"}, "column": {"covariate_column": "KIND"}}
    with monkeypatch.context() as older:  # which ordered the variants by their kept columns too
        older.setattr("pvw_stream.join.staged.StagedVariants.identity", "variant")
        for name, source in sources.items():
            pv.run(current, out=tmp_path / name, keep_column=["KIND"], **source, **QUIETLY).close()
    with pytest.raises(pv.InputError, match="stored covariate would not follow"):
        pv.scan(tmp_path / "file", by="HALF", report=False)
    pv.scan(tmp_path / "column", by="HALF", report=False).close()
    assert "changed the weights" in caplog.text
    caplog.clear()
    pv.scan(tmp_path / "column", by="FRQ", report=False).close()
    assert "changed the weights" not in caplog.text


@pytest.fixture(scope="module")
def cohorts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohorts")
    return [study(folder / f"cohort{k}.tsv", z) for k, z in enumerate(COHORTS)]


@pytest.mark.slow
def test_the_sum_is_suggested_and_then_reported_with_the_strata(run, cohorts, tmp_path):
    assert any("--sum-priors" in notice for notice in run(cohorts).summary["notices"])
    results = pv.weigh(tmp_path / "out", sum_priors=True, covariate_column="KIND")
    assert weights(results) == expected(KIND, COHORTS, sum_priors=True)
    assert not any("--sum-priors" in notice for notice in results.summary["notices"])
    earned_by = results.sql("SELECT earned_by FROM signals WHERE earned_by IS NOT NULL")["earned_by"]
    assert {"cohort0", "cohort1", "cohort2"} >= set(earned_by.to_pylist()) > set()
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    for words in ("Part of the sum", "Sum of the priors", "Mean weight", html.escape("<exon>"), "regression"):
        assert words in page
    assert "<exon>" not in page


def test_a_sum_of_priors_that_share_samples_is_that_of_their_corrected_z(run, tmp_path):
    overlaps = [0.3, 0, 0.5]
    shared = [rho * Z + np.sqrt(1 - rho**2) * z for rho, z in zip(overlaps, COHORTS, strict=True)]
    priors = [study(tmp_path / f"{k}.tsv", z) for k, z in enumerate(shared)]
    assert weights(run(priors, overlap=overlaps, sum_priors=True)) == expected(None, COHORTS, sum_priors=True)


@pytest.mark.slow
def test_the_level_for_loci_leaves_these_weights_alone(run, cohorts, tmp_path):
    results = run(cohorts, sum_priors=True, covariate_column="SCORE", effective_tests=300)
    found = weights(results)
    assert found == expected(SCORE, COHORTS, sum_priors=True)
    assert results.summary["weights"]["q"] == pytest.approx(0.05 / np.sort(found)[-300:].sum(), rel=0.01)
    looser = pv.weigh(tmp_path / "out", procedure="bh-loci", report=False)
    assert weights(looser).tolist() == found.tolist()
    assert looser.summary["hits"]["weighted"] > results.summary["hits"]["weighted"]


@pytest.mark.slow
def test_a_batch_takes_both_and_runs_again_when_the_covariate_changes(current, cohorts, tmp_path):
    (tmp_path / "priors.tsv").write_text("prior\n" + "".join(f"{path}\n" for path in cohorts))
    manifest = tmp_path / "manifest.tsv"
    manifest.write_text(
        f"name\tcurrent\tpriors\tsum_priors\tcovariate\none\t{current}\tpriors.tsv\tyes\tc.*.tsv\n"
    )
    for values in (SCORE, KIND):
        for part in (0, 1):
            (tmp_path / f"c.{part}.tsv").write_text(text({"SNP": IDS, "value": values}, ROW[part::2]))
        pv.batch(manifest, out=tmp_path / "all", **QUIETLY)
        with pv.Results(tmp_path / "all" / "one") as results:
            assert weights(results) == expected(values, COHORTS, sum_priors=True)


def test_the_red_cell_annotation_loses_no_signals(shared, tmp_path):
    study = shared / "data/pairs/rbc_ukb_thinned_annotated.tsv.gz"
    signals = pv.run(study, out=tmp_path / "out", covariate_column="group", **QUIETLY).summary["signals"]
    assert signals["weighted"] >= signals["unweighted"] > 280


def test_scores_of_regions_may_have_decimal_commas(run, tmp_path):
    rows = (
        f"{c};{p - 1};{p};{str(s).replace('.', ',')}\n"
        for c, p, s in zip(CHROMOSOME, POSITION, SCORE, strict=True)
    )
    (tmp_path / "scores.csv").write_text("chr;start;end;score\n" + "".join(rows))
    assert weights(run(covariate=tmp_path / "scores.csv")) == expected(SCORE)
    stored = pq.read_table(tmp_path / "out/tables/covariate.parquet")["value"]
    assert stored.cast(pa.float64()).to_pylist() == SCORE.tolist()


@pytest.mark.parametrize("second_id", [".", "rs1"])
def test_weights_find_rows_without_an_id_of_their_own_by_position(tmp_path, second_id):
    current = write(tmp_path / "a.tsv", [row("rs1", 1, 100), row(second_id, 2, 200), row("rs3", 1, 300)])
    (tmp_path / "w.tsv").write_text(
        f"CHR\tPOS\tID\tw\n1\t100\trs1\t1\n1\t200\t{second_id}\t3\n1\t300\trs3\t2\n"
    )
    results = pv.run(current, out=tmp_path / "out", method="custom", weights=tmp_path / "w.tsv", **QUIETLY)
    assert weights(results) == pytest.approx([0.5, 1.5, 1])
