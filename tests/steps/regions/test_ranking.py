"""Own p-values, their BH values, and each set's table for people."""

import csv
import math

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import false_discovery_control, landau

import pvw_stream as pv
from pvw_stream.steps.regions.ranking import file_for
from tests.support import random_pair, row, run_rows

CURRENT, PRIOR = random_pair(seed=5)
CURRENT[150] = CURRENT[150] | {"P": "1e-2134"}
for number, entry in enumerate(CURRENT):  # the last variants of chromosome 1 have no weight
    entry.update(W=0 if 90 <= number < 100 else (number + 1) % 5, G=f"g{number % 7}")
SPANS = {f"G{a}-{b}": (a, b) for a, b in [(0, 0), (1, 1), (3, 70), (10, 20), (60, 95), (92, 99), (140, 160)]}
SPANS |= {f"N{a}": (a, a + 8) for a in range(200, 290, 6)}


def write_genes(path, spans=SPANS):
    lines = (
        f"{CURRENT[a]['CHR']}\t{CURRENT[a]['BP'] - 1}\t{CURRENT[b]['BP']}\t{x}\n"
        for x, (a, b) in spans.items()
    )
    path.write_text("".join(lines))
    return path


def read_tsv(path):
    with path.open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


def naive_own(members, combine):
    """-log10 of the p-value of these variants, were they the whole study."""
    total = sum(x["weight"] for x in members)
    if not total:
        return None
    terms = [
        math.log(x["weight"] / total) + x["neg_log10_p_test"] * math.log(10) for x in members if x["weight"]
    ]
    if combine == "bonferroni":
        log_p = min(0, -max(terms))
    elif combine == "simes":
        log_p = min(0, *(-term - math.log(i) for i, term in enumerate(sorted(terms, reverse=True), start=1)))
    elif logsumexp(terms) > 600:
        log_p = -logsumexp(terms)
    else:
        centre = math.log(len(members)) + 0.874367040387922
        log_p = math.log(landau.sf(math.exp(logsumexp(terms)), centre, math.pi / 2))
    return -log_p / math.log(10)


def naive_bh(own):
    known = sorted((x for x in own if x is not None), reverse=True)
    raw = [x - math.log10(len(known) / rank) for rank, x in enumerate(known, start=1)]
    return [
        None if x is None else max(0, *(r for r, y in zip(raw, known, strict=True) if y <= x)) for x in own
    ]


def assert_close(found, expected):
    np.testing.assert_allclose(np.array(found, float), np.array(expected, float), rtol=1e-9, atol=1e-10)


def test_the_oracle_of_bh_is_scipys():
    p = np.random.default_rng(0).random(30) ** 3
    assert naive_bh(list(-np.log10(p))) == pytest.approx(-np.log10(false_discovery_control(p)))


@pytest.mark.parametrize("combine", ["hmp", "simes", "bonferroni"])
@pytest.mark.parametrize("weighting", ["custom", "bayes"])
def test_own_p_and_bh_equal_the_oracle(tmp_path, chunk_rows, combine, weighting):
    chunk_rows(26)
    options = (
        {"method": "custom", "weight_column": "W"} if weighting == "custom" else {"effective_tests": 1e5}
    )
    genes = write_genes(tmp_path / "genes.bed")
    results = run_rows(
        tmp_path, CURRENT, PRIOR, regions=genes, by="G", combine=combine, windows="1Mb", **options
    )
    variants = results.variants().to_pylist()
    members = {name: variants[a : b + 1] for name, (a, b) in SPANS.items()}
    members |= {f"g{n}": variants[n::7] for n in range(7)}
    for level, size in (("genes", len(SPANS)), ("G", 7)):
        found = results.sql(f"FROM regions WHERE level = '{level}'").to_pydict()
        own = [naive_own(members[name], combine) for name in found["name"]]
        assert len(own) == size
        assert max(filter(None, own)) > 2000
        assert (None in own) == (weighting == "custom" and level == "genes")
        assert_close(found["neg_log10_p_own"], own)
        assert_close(found["neg_log10_fdr"], naive_bh(own))
        by_name = dict(zip(found["name"], own, strict=True))
        listed = [by_name[x["name"]] for x in read_tsv(tmp_path / f"out/regions_{level}.tsv")]
        assert_close(listed, sorted(own, key=lambda x: 1 if x is None else -x))
        (scan,) = [x for x in results.summary["scans"] if x["level"] == level]
        assert scan["within_fdr"] == sum((x or 0) >= -math.log10(0.05) for x in naive_bh(own))
    others = "SELECT count(neg_log10_p_own) AS n FROM regions WHERE level NOT IN ('genes', 'G')"
    assert results.sql(others)["n"].to_pylist() == [0]


def test_own_p_equals_harmonicmeanp(tmp_path):
    """Values of R's harmonicmeanp, for L equal p-values of 1/s."""
    expected = {(10, 5): 0.396984485310356, (10, 1e4): 0.000100115247756523, (1000, 25): 0.0644903043195135}
    cases = [(size, s) for size, s in expected for _ in range(size)]
    rows = [
        row(f"rs{n + 1}", 1, G=f"{size} {s}") | {"P": 1 / s, "BETA": "NA"}
        for n, (size, s) in enumerate(cases)
    ]
    found = (
        run_rows(tmp_path, rows, by="G", without=["BETA"]).sql("FROM regions WHERE level = 'G'").to_pylist()
    )
    assert {x["name"]: 10 ** -x["neg_log10_p_own"] for x in found} == pytest.approx(
        {f"{size} {s}": p for (size, s), p in expected.items()}, rel=1e-8
    )


def test_every_set_gets_a_plain_file_name_of_its_own():
    levels = [
        "genes",
        "Genes",
        "a/b",
        "a_b",
        "a b",
        "../summary.json",
        "",
        "é" * 300,
        "é" * 301,
        "hits",
        "\udcff",
    ]
    names = [file_for(level, levels) for level in levels]
    assert len({name.lower() for name in names}) == len(levels)
    assert all(x.isascii() and x.startswith("regions_") and "/" not in x and len(x) < 120 for x in names)
    assert file_for("genes", ["genes", "blocks"]) == "regions_genes.tsv"


def test_a_set_replaces_no_other_file_and_its_table_goes_with_it(tmp_path):
    run_rows(tmp_path, CURRENT).close()
    hits = (tmp_path / "out/hits.tsv").read_bytes()
    pv.scan(tmp_path / "out", regions=write_genes(tmp_path / "hits.bed"), report=False).close()
    assert (tmp_path / "out/hits.tsv").read_bytes() == hits
    assert read_tsv(tmp_path / "out/regions_hits.tsv")[0]["p_own"].endswith("e-2133")
    (tmp_path / "out/regions_mine.tsv").write_text("the user's")
    with pytest.raises(pv.ResultError, match="would be replaced"):
        pv.scan(tmp_path / "out", regions=write_genes(tmp_path / "mine.bed"), report=False)
    run_rows(tmp_path, CURRENT).close()
    assert [path.name for path in (tmp_path / "out").glob("regions_*")] == ["regions_mine.tsv"]
