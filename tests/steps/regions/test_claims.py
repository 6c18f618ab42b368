"""The level that regions are held to, and what is credited to combining."""

import logging

import pytest

import pvw_stream as pv
from tests.naive import naive_region
from tests.report.studies import Page
from tests.support import command_of_release, pvw, random_pair, row, run_rows, write

CURRENT, PRIOR = random_pair(seed=3)
NUMBERS = ["num_variants", "weight", "neg_log10_hmp", "neg_log10_p_adjusted"]


def chromosome_2(results):
    (region,) = results.sql("FROM regions WHERE level = 'chromosome' AND name = '2'").to_pylist()
    return [region[name] for name in NUMBERS]


def assert_held_to(results, tests, combine="hmp"):
    members = results.sql("FROM variants WHERE chrom = '2'").to_pylist()
    assert chromosome_2(results) == pytest.approx(naive_region(members, tests, combine))
    (asked,) = results.hmp("2").to_pylist()
    assert [asked[name] for name in NUMBERS] == pytest.approx(naive_region(members, tests))


@pytest.mark.parametrize("combine", ["hmp", "simes", "bonferroni"])
def test_regions_take_the_larger_of_the_variants_and_the_effective_tests(tmp_path, combine):
    out = tmp_path / "out"
    assert_held_to(run_rows(tmp_path, CURRENT, PRIOR, effective_tests=5000, combine=combine), 5000, combine)
    assert_held_to(pv.scan(out, windows="3kb", report=False), 5000, combine)
    assert_held_to(pv.weigh(out, effective_tests=100, report=False), len(CURRENT), combine)


def places(results):
    return {x["chrom"]: x["regional_only"] for x in results.sql("FROM places").to_pylist()}


def test_a_place_is_credited_to_combining_only_if_nothing_else_finds_it(tmp_path):
    nulls = [row(f"rs{n}", 0.5, chrom="9", W=1) for n in range(1000, 1940)]
    diffuse = [row(f"rs{n}", 3.5, chrom="1", W=1) for n in range(1, 21)]
    one_would_do = [row("rs100", 4.6, chrom="2", W=1)]  # at α over the variants, but not at the threshold
    lost_inside = [row(f"rs{n}", 3.5, chrom="3", W=1) for n in range(200, 219)] + [
        row("rs219", 7, 210_500, chrom="3", W=0)
    ]
    lost_beside = [row(f"rs{n}", 3.5, chrom="4", W=1) for n in range(300, 319)] + [
        row("rs700", 7, chrom="4", W=0)
    ]
    rows = diffuse + one_would_do + lost_inside + lost_beside + nulls
    results = run_rows(tmp_path, rows, method="custom", weight_column="W", threshold=5e-8)
    assert results.summary["hits"]["weighted"] == 0
    assert places(results) == {"1": True, "2": False, "3": False, "4": False}
    assert not any(places(pv.scan(results.path, combine="bonferroni", report=False)).values())


@pytest.mark.slow
def test_an_older_result_keeps_its_level_and_says_so_until_it_is_scanned(tmp_path, caplog):
    study, out = write(tmp_path / "current.tsv", CURRENT), tmp_path / "out"
    options = ["--method", "unweighted", "--effective-tests", 5000, "--no-report"]
    command_of_release("df20c39", tmp_path)("run", study, *options, "-o", out)
    with caplog.at_level(logging.WARNING, "pvw_stream"), pv.Results(out) as results:
        assert_held_to(results, len(CURRENT))
    assert "adjusted this result's regions for only 400 tests" in caplog.text
    assert "`pvw scan OUT` corrects them" in pvw("query", out, "2", "--hmp").stderr
    pvw("report", out)
    assert "Their adjusted p-values are too small" in Page.of(out).text
    caplog.clear()
    assert_held_to(pv.scan(out, report=False), 5000)
    assert "earlier pvw" not in caplog.text
