"""What the report gives to defend a gained signal, against plain readings of the whole tables."""

import re

import numpy as np
import pytest
from scipy.stats import binomtest

import pvw_stream as pv
from tests.report.studies import Page, pair, run
from tests.support import row, run_rows, write


@pytest.fixture(scope="module")
def variants(result):
    with pv.Results(result) as results:
        return results.variants().to_pylist()


def test_the_top_speaks_only_of_signals_and_regions(result):
    html = (result / "report.html").read_text("utf-8")
    top = Page(re.sub(r'(?s)<div class="alert".*?</div>', "", html[: html.index("</header>")])).text
    assert not re.search(r"(?i)\b(hits?|loci|locus|places?)\b", top)
    assert "may be only its shadow" in top


def test_the_budget_of_the_heaviest_variants(result, variants):
    weights = np.sort([x["weight"] for x in variants])[::-1]
    page, title = Page.of(result), "How concentrated the budget is"
    assert page.column(title, "The heaviest") == ["1", "20", "100"]
    shares = [float(cell[:-1]) / 100 for cell in page.column(title, "Share of the budget")]
    assert shares == pytest.approx(
        [weights[:count].sum() / weights.sum() for count in (1, 20, 100)], rel=0.05
    )
    least = [float(cell) for cell in page.column(title, "Their least weight")]
    assert least == pytest.approx(weights[[0, 19, 99]], rel=0.005)


def test_the_nearest_misses_are_the_best_away_from_hits_and_each_other(result, variants):
    taken = [x for x in variants if x["significant"] or x["significant_unweighted"]]
    hits = len(taken)
    for x in sorted(variants, key=lambda x: -x["neg_log10_p_weighted"]):
        is_apart = all(x["chrom"] != y["chrom"] or abs(x["pos"] - y["pos"]) > 500_000 for y in taken)
        if is_apart and x["neg_log10_p_weighted"] > 2:
            taken.append(x)
    page, title = Page.of(result), "The nearest misses"
    assert page.column(title, "Variant") == [x["id"] for x in taken[hits : hits + 10]] != []
    p, needed, factor = (np.array(page.column(title, x), float) for x in ("p", "p needed", "p over p needed"))
    assert factor == pytest.approx(p / needed, rel=0.01)
    assert (factor > 1).all()


@pytest.mark.slow
@pytest.mark.parametrize("procedure", ["holm", "bh"])
def test_one_line_parts_the_hits_from_the_rest_in_the_weighted_plot(tmp_path, procedure):
    run(tmp_path, *pair(600), procedure=procedure, min_weight=0, report=False, windows="none")
    with pv.Results(tmp_path) as results:
        lines = results.figure("weighted").axes[0].lines
        table = results.variants()
    weighted, ours, plain = (
        table[name].to_numpy() for name in ("neg_log10_p_weighted", "significant", "significant_unweighted")
    )
    (level,) = (line.get_ydata()[0] for line in lines if line.get_label().startswith("threshold"))
    assert weighted[~ours].max() < level <= weighted[ours].min()
    (gained,) = (line for line in lines if line.get_gid() == "gained")
    assert sorted(gained.get_ydata()) == pytest.approx(sorted(weighted[ours & ~plain]), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "scale"), [(12, 1), (12, 1 / 40), (320, 1)])
def test_the_replication_caption_is_true_of_its_figure(tmp_path, count, scale):
    current = [row(f"rs{n + 1}", 6 + n % 7, (n + 1) * 10**6 // 2 + n, SE=0.01) for n in range(count)]
    z = [(0.8 * (6 + n % 7) + n % 3 - 1) * (1 if n else -0.1) for n in range(count)]
    third = [
        row(x["SNP"], its, x["BP"], SE=0.01 * scale) | {"BETA": its / 100 * scale}
        for x, its in zip(current, z, strict=True)
    ]
    options = {"method": "unweighted", "windows": "none", "report": True}
    results = run_rows(tmp_path, current, replication=write(tmp_path / "third.tsv", third), **options)
    page, ax = Page.of(results.path), results.figure("replication").axes[0]
    has_equality = any(line.get_gid() == "equality" for line in ax.lines)
    assert has_equality == ("dashed line is equality" in page.text) == (scale == 1)
    assert bool(ax.collections) == ("Bars are" in page.text) == (count == 12)
    (p,) = page.column("Taken together", "Sign test p")
    assert float(p) == pytest.approx(
        binomtest(count - 1, count, alternative="greater").pvalue, rel=0.01, abs=0
    )
    x, y = (np.array([entry["BETA"] for entry in rows]) for rows in (current, third))
    (shown,) = page.column("Taken together", "Slope on observed effects (95% CI)")
    assert float(shown.split()[0]) == pytest.approx(x @ y / (x @ x), rel=0.01)


@pytest.mark.slow
def test_the_intercept_has_its_ratio_beside_it(tmp_path):
    random = np.random.default_rng(0)
    scores = random.uniform(1, 100, 20_000)
    z = random.normal(0, np.sqrt(1.2 + 0.02 * scores))
    current = [row(f"rs{n + 1}", size, chrom=1 + n // 10_000) for n, size in enumerate(z)]
    lines = [
        {name: x[name] for name in ("CHR", "SNP", "BP")} | {"L2": l2}
        for x, l2 in zip(current, scores, strict=True)
    ]
    options = {"method": "unweighted", "windows": "none", "inflation": "auto", "report": True}
    results = run_rows(tmp_path, current, ld_scores=write(tmp_path / "scores.l2.ldscore", lines), **options)
    found, page = results.summary["ld_score_regression"]["inflation"], Page.of(results.path)
    assert found["mean_chi_square"] == pytest.approx(np.mean(z**2), abs=1e-3)
    ratio = f"{(found['estimate'] - 1) / (np.mean(z**2) - 1):.2f}"
    assert page.column("LD score regression", "Ratio") == [ratio]
    assert f"LDSC's ratio is {ratio}" in page.text
    assert f"a ratio of {ratio}" in page.text
    assert "which also widens each SE" in page.text
