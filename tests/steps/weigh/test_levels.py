"""--effective-tests and --procedure bh-loci, through the commands."""

import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from bed_reader import open_bed

import pvw_stream as pv
from tests.naive_loci import naive_bh_loci, naive_effective_tests
from tests.reference.panels import genotypes, write_panel
from tests.support import column, pvw, random_pair, row, run_rows, write

CURRENT, PRIOR = random_pair()
ROUNDED_UP = 2.5e-4


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("levels")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pvw_stream.runtime.chunks.CHUNK_ROWS", 90)
        run_rows(folder, CURRENT, PRIOR, windows="100kb").close()
    write_panel(folder / "panel", CURRENT, genotypes(len(CURRENT), people=220))
    return folder


@pytest.fixture
def out(prepared, tmp_path, chunk_rows):
    chunk_rows(90)
    return shutil.copytree(prepared / "out", tmp_path / "out")


def weigh(out, **options):
    return pv.weigh(out, **{"report": False, **options})


def assert_consistent(results):
    """The hits follow from the level, and from the adjusted p-values."""
    variants, summary = results.variants(), results.summary
    hits, levels = column(variants, "significant") > 0, summary["levels"]
    assert summary["weights"]["q"] == levels["weighted"]["q"]
    for name, flags, level in (
        ("neg_log10_p_weighted", hits, levels["weighted"]["q"]),
        ("neg_log10_p_adjusted", hits, summary["options"]["alpha"]),
        ("neg_log10_p", column(variants, "significant_unweighted") > 0, levels["unweighted"]["q"]),
    ):
        np.testing.assert_array_equal(10 ** -column(variants, name) <= level, flags, name)
    assert 0 < hits.sum() < len(hits) / 2


@pytest.mark.parametrize("method", ["bayes", "adaptive", "filter", "unweighted"])
def test_only_the_level_changes(out, method):
    before = column(weigh(out, method=method).variants(), "weight")
    results = weigh(out, effective_tests=50)
    np.testing.assert_array_equal(column(results.variants(), "weight"), before)
    assert results.summary["weights"]["q"] == pytest.approx(
        0.05 / naive_effective_tests(before, 50), ROUNDED_UP
    )
    assert results.summary["levels"]["unweighted"]["q"] == 0.001
    assert_consistent(results)


def test_a_million_tests_without_weights_are_exactly_the_usual_threshold(out):
    assert weigh(out, method="unweighted", effective_tests="1e6").summary["weights"]["q"] == 5e-8


@pytest.mark.parametrize("independent", [None, 100])
def test_bh_on_loci_is_the_literal_procedure(out, independent):
    results = weigh(out, procedure="bh-loci", effective_tests=independent, locus_distance="20kb")
    variants, levels = results.variants(), results.summary["levels"]
    where = (
        variants["chrom"].to_pylist(),
        variants["pos"].to_pylist(),
        20_000,
        independent or len(variants),
        0.05,
    )
    p_test, p, weight = (
        10 ** -column(variants, "neg_log10_p_test"),
        10 ** -column(variants, "neg_log10_p"),
        column(variants, "weight"),
    )
    level, adjusted = naive_bh_loci(p_test, weight, *where)
    np.testing.assert_allclose(10 ** -column(variants, "neg_log10_p_adjusted"), adjusted, ROUNDED_UP)
    assert levels["weighted"]["q"] == pytest.approx(level, ROUNDED_UP)
    assert levels["unweighted"]["q"] == pytest.approx(naive_bh_loci(p, np.ones(len(p)), *where)[0])
    assert any("If LD reaches further" in text for text in results.summary["warnings"])
    assert_consistent(results)


@pytest.mark.parametrize("procedure", ["bonferroni", "bh-loci"])
def test_without_weights_is_the_same_option_with_equal_weights(prepared, out, procedure):
    options = {"effective_tests": "panel", "ld_reference": prepared / "panel", "procedure": procedure}
    weighted = weigh(out, **options)
    assert_consistent(weighted)
    plain = weigh(out, method="unweighted")
    assert plain.summary["levels"]["weighted"] == weighted.summary["levels"]["unweighted"]
    assert plain.variants()["significant"] == weighted.variants()["significant_unweighted"]
    assert plain.summary["levels"]["weighted"]["estimate"] < 0.95 * len(CURRENT)


@pytest.mark.slow
def test_a_measured_level_ignores_chunks_threads_and_the_panels_order(prepared, tmp_path, chunk_rows):
    order = np.random.default_rng(0).permutation(len(CURRENT))[:360]
    counts, found = genotypes(len(CURRENT), people=220), []
    for rows, threads, chunk in ((np.sort(order), 1, 1000), (order, 3, 37)):
        chunk_rows(chunk)
        panel = write_panel(tmp_path / "panel", [CURRENT[n] for n in rows], counts[:, rows])
        results = run_rows(
            tmp_path, CURRENT, PRIOR, effective_tests="panel", ld_reference=panel, threads=threads
        )
        found.append(results.summary["levels"])
    assert found[0] == found[1]
    assert found[0]["panel"]["variants_lacking"] == 40


def test_a_small_panel_is_warned_of_or_refused(out, tmp_path):
    def measure(people):
        panel = write_panel(tmp_path / "few", CURRENT, genotypes(len(CURRENT), people=people))
        return weigh(out, effective_tests="panel", ld_reference=panel).summary["warnings"]

    assert any("only 199 people" in text for text in measure(199))
    assert not any("people" in text for text in measure(200))
    with pytest.raises(pv.InputError, match="at least 50 people"):
        measure(49)


@pytest.mark.slow
def test_people_who_are_repeated_or_untyped_do_not_count(out, tmp_path):
    def measured(counts):
        panel = write_panel(tmp_path / "odd", CURRENT, counts)
        summary = weigh(out, effective_tests="panel", ld_reference=panel).summary
        return summary["levels"]["panel"], " ".join(summary["warnings"])

    counts = genotypes(len(CURRENT), people=300, missing=0)
    panel, warnings = measured(counts)
    assert (panel["people_typed"], panel["people_unrelated"]) == (300, pytest.approx(300, rel=0.15))
    assert "too loose" not in warnings
    panel, warnings = measured(np.tile(counts[:60], (5, 1)))
    assert panel["people_unrelated"] == pytest.approx(60, rel=0.15)
    assert "duplicates, relatives" in warnings
    counts[100:] = np.nan
    assert "Only about 100 of the 300 people" in measured(counts)[1]
    counts[30:] = np.nan
    with pytest.raises(pv.InputError, match="genotypes of about 30 at a variant"):
        measured(counts)


def test_tests_of_one_variant_for_several_traits_are_not_taken_for_one(prepared, tmp_path):
    current = [x | {"trait": trait} for x in CURRENT for trait in "abc"]
    options = {"effective_tests": "panel", "ld_reference": prepared / "panel", "keep_column": ["trait"]}
    summary = run_rows(tmp_path, current, method="unweighted", **options).summary
    assert summary["levels"]["unweighted"]["tests"] == len(current)
    assert "tests more than once" in " ".join(summary["warnings"])


@pytest.mark.slow
def test_the_real_panel_gives_the_reference_values(shared, tmp_path):
    prefix = shared / "data/ld/1kg_chr20_1to4Mb"
    with open_bed(prefix.with_suffix(".bed")) as bed:
        frequency = np.nanmean(bed.read(), axis=0) / 2
        columns = {
            "SNP": bed.sid,
            "CHR": bed.chromosome,
            "BP": bed.bp_position,
            "EA": bed.allele_1,
            "NEA": bed.allele_2,
        }
    z = np.random.default_rng(0).normal(size=len(frequency))
    study = pa.table(columns | {"Z": z}).filter(np.minimum(frequency, 1 - frequency) > 0.05)
    for level, tests in ((5e-8, 2359), (1e-5, 2018)):
        options = {
            "method": "unweighted",
            "effective_tests": "panel",
            "ld_reference": prefix,
            "alpha": level * tests,
        }
        results = pv.run(study, out=tmp_path / "out", force=True, report=False, windows="none", **options)
        assert results.summary["levels"]["weighted"]["estimate"] == pytest.approx(tests, rel=0.06)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"effective_tests": 1e6, "threshold": 5e-8}, "each set the level"),
        ({"effective_tests": 1e6, "procedure": "holm"}, "takes a test off"),
        ({"effective_tests": 1e6, "procedure": "bh"}, "Use --procedure bh-loci"),
        ({"effective_tests": 1e6, "procedure": "by"}, "Use --procedure bh-loci"),
        ({"effective_tests": "panel"}, "needs --ld-reference"),
        ({"effective_tests": 0.5}, "1 or more"),
        ({"procedure": "bh-loci", "threshold": 5e-8}, "does not apply"),
    ],
)
def test_what_has_no_guarantee_is_refused(out, options, reason):
    with pytest.raises(pv.OptionError, match=reason):
        weigh(out, **options)


def test_bh_on_loci_needs_positions_and_the_whole_study(tmp_path):
    with pytest.raises(pv.OptionError, match="needs positions"):
        run_rows(tmp_path, CURRENT, without=["CHR", "BP"], method="unweighted", procedure="bh-loci")
    top = [row(f"rs{n}", 4 + n / 100) for n in range(1, 300)]
    with pytest.raises(pv.OptionError, match="top hits"):
        run_rows(tmp_path, top, method="unweighted", procedure="bh-loci")


@pytest.mark.slow
def test_one_way_of_setting_the_level_replaces_another(prepared, out):
    def stored(**options):
        found = weigh(out, **options).summary["options"]
        return found["threshold"], found["effective_tests"] or None

    assert stored(effective_tests=90) == stored(alpha=0.01) == (None, 90)
    assert stored(threshold=1e-4) == stored(effective_tests="none") == (1e-4, None)
    assert stored(effective_tests="panel", ld_reference=prepared / "panel") == (None, "panel")
    with pytest.raises(pv.OptionError, match="--effective-tests panel needs --ld-reference"):
        pv.scan(out, ld_reference="none", report=False)
    assert stored(effective_tests="none", procedure="bh") == (None, None)


@pytest.mark.slow
def test_compare_and_a_batch_follow(prepared, out, tmp_path):
    hits = weigh(out, effective_tests="panel", ld_reference=prepared / "panel", procedure="bh-loci").summary[
        "hits"
    ]
    rows = {(x["method"], x["value"]): x["hits"] for x in pv.compare(out).to_pylist()}
    assert (rows["bayes", 1.0], rows["unweighted", None]) == (hits["weighted"], hits["unweighted"])
    study = write(tmp_path / "study.tsv", CURRENT)
    (tmp_path / "rows.tsv").write_text(f"name\tcurrent\tthreshold\na\t{study}\t\nb\t{study}\t1e-3\n")
    options = {"method": "unweighted", "effective_tests": 1e6, "divide_alpha": True, "report": False}
    levels = [
        pv.batch(tmp_path / "rows.tsv", tmp_path / "all", row=n, **options)["q"][0].as_py() for n in (1, 2)
    ]
    assert levels == [2.5e-8, 5e-4]


@pytest.mark.slow
def test_the_terminal_and_the_report_give_the_levels(prepared, out):
    said = pvw("weigh", out, "--effective-tests", "panel", "--ld-reference", prepared / "panel").stdout
    plain, page = pv.Results(out).summary["levels"]["unweighted"], (out / "report.html").read_text()
    assert f"amount to {plain['estimate']:.0f} +/- {plain['se']:.0f} tests in panel, which lacks 0.0%" in said
    assert f"It was {plain['estimate']:.0f} (standard error {plain['se']:.0f}) without weights" in page
    assert "Owen AB" in page
    legend = [text.get_text() for text in pv.Results(out).figure().axes[0].get_legend().get_texts()]
    assert f"threshold without weights, p = {plain['q']:.3g}" in legend


def test_a_threshold_warns_by_how_much_the_false_loci_can_grow(out):
    results = weigh(out, threshold=1e-3, min_weight=0)
    factor = naive_effective_tests(column(results.variants(), "weight"), 50) / 50
    (warning,) = (text for text in results.summary["warnings"] if "--threshold" in text)
    assert f"up to {factor:.1f} times" in warning
    assert "--effective-tests 50 " in warning
    assert not any("--threshold" in text for text in weigh(out, method="unweighted").summary["warnings"])


@pytest.mark.parametrize(
    ("options", "notice", "is_given"),
    [
        ({"procedure": "bh"}, "is for variants", True),
        ({"procedure": "bh-loci"}, "is for variants", False),
        ({"total_tests": 7e6}, "stricter than the usual 5e-8", True),
        ({"total_tests": 7e6, "effective_tests": 2e6}, "stricter than the usual", False),
        ({"total_tests": 9e5}, "stricter than the usual", False),
    ],
)
def test_a_rate_for_variants_is_called_one(out, options, notice, is_given):
    assert any(notice in text for text in weigh(out, **options).summary["notices"]) == is_given


@pytest.mark.slow
def test_places_found_at_a_looser_level_say_so(out):
    said = pvw("weigh", out, "--threshold", "5e-8").stdout
    caveat = "held to a far looser level than hits: about 0.000125 per variant, not 5e-8"
    assert caveat in said
    assert caveat in (out / "report.html").read_text()


def test_signals_are_the_same_when_every_variant_has_been_found_in_the_panel(prepared, out):
    measured = weigh(out, effective_tests="panel", ld_reference=prepared / "panel")
    files = [out / "tables" / name for name in ("signal_members.parquet", "lead_ld.parquet")]
    before = [pq.read_table(file).to_pandas() for file in files]
    assert measured.summary["panel"]["hits_found"] > 10
    pv.scan(out, ld_reference=prepared / "panel", report=False)
    assert all(pq.read_table(file).to_pandas().equals(old) for file, old in zip(files, before, strict=True))
