"""A prior's relevance, against a literal count and against known truth."""

import numpy as np
import pytest
from scipy.stats import binomtest, norm

from pvw_stream.query.formats import open_result
from pvw_stream.report.learning_tables import learnt_tables
from pvw_stream.weights.adaptive.relevance import RelevanceTally, is_confirming, relevance_of, strong_rows
from tests.support import row, run_rows

# Loci of four variants, 3 Mb apart.
LOCI, WIDTH = 300, 4
ROW = np.arange(LOCI * WIDTH)
CHROMOSOME, POSITION = 1 + ROW // 200, 1 + ROW % 200 // WIDTH * 3_000_000 + ROW % WIDTH * 100_000
RANDOM = np.random.default_rng(3)


def effects():
    return (RANDOM.normal(0, 3, LOCI) * (RANDOM.random(LOCI) < 0.25)).repeat(WIDTH)


MEAN = effects()
Z, RELATED, UNRELATED = (mean + RANDOM.normal(size=len(ROW)) for mean in (MEAN, 2 * MEAN, 2 * effects()))


def rows(z, which=ROW):
    return [row(f"rs{i + 1}", z[i], int(POSITION[i]), chrom=str(CHROMOSOME[i])) for i in which]


def naive_relevance(prior_z, compared, width=WIDTH):
    leads = [max(locus, key=lambda i: abs(prior_z[i])) for locus in ROW.reshape(-1, width)]
    leads = sorted((i for i in leads if 2 * norm.sf(abs(prior_z[i])) < 0.001), key=lambda i: -abs(prior_z[i]))
    leads, is_small = leads[:100], 2 * norm.sf(np.abs(Z)) < 0.05
    confirmed, chance = [i for i in leads if is_small[i]], is_small[compared].mean()
    interval = binomtest(len(confirmed), len(leads)).proportion_ci()
    same = sum(Z[i] * prior_z[i] > 0 for i in leads)
    return {
        "loci": len(leads),
        "confirmed": len(confirmed),
        "expected": chance * len(leads),
        "ratio": len(confirmed) / len(leads) / chance,
        "low": interval.low / chance,
        "high": interval.high / chance,
        "p": binomtest(len(confirmed), len(leads), chance, "greater").pvalue,
        "signed": len(leads),
        "same_sign": same,
        "sign_p": binomtest(same, len(leads)).pvalue,
    }


@pytest.mark.parametrize(("method", "size"), [("bayes", 73), ("adaptive", 10_000), ("filter", 401)])
def test_every_method_stores_the_literal_count_of_the_variants_in_both(tmp_path, chunk_rows, method, size):
    chunk_rows(size)
    both = ROW[CHROMOSOME != 2]
    results = run_rows(tmp_path, rows(Z), rows(RELATED, both), method=method, windows="none")
    expected = naive_relevance(np.where(CHROMOSOME != 2, RELATED, 0), both)
    assert results.summary["relevance"] == [pytest.approx(expected, rel=1e-6)]
    with open_result(results.path) as stored:
        (table,) = learnt_tables(stored.summary)
        assert stored.summary.tested.relevance[0].relation == "clear"
    assert table.rows[0][1] == f"{expected['confirmed']} of {expected['loci']}"
    assert table.rows[0][3].startswith(f"{expected['ratio']:.1f} ({expected['low']:.1f} to ")


def test_a_prior_without_signs_or_relation_is_told_apart(tmp_path):
    results = run_rows(tmp_path, rows(Z), rows(UNRELATED), prior_without=["BETA", "SE"], windows="none")
    expected = naive_relevance(UNRELATED, ROW) | {"signed": 0, "same_sign": 0, "sign_p": 1}
    assert results.summary["relevance"] == [pytest.approx(expected, rel=1e-6)]
    assert expected["low"] < 1 < expected["high"]


def test_without_positions_the_strongest_variants_count(tmp_path, chunk_rows):
    chunk_rows(500)
    places = {"without": ["CHR", "BP"], "prior_without": ["CHR", "BP"]}
    results = run_rows(tmp_path, rows(Z), rows(RELATED), windows="none", **places)
    assert results.summary["relevance"] == [pytest.approx(naive_relevance(RELATED, ROW, 1), rel=1e-6)]


def test_a_prior_cut_to_its_hits_is_compared_with_all_variants(tmp_path):
    hits = ROW[np.abs(RELATED) > 4.5]
    results = run_rows(tmp_path, rows(Z), rows(RELATED, hits), windows="none")
    expected = naive_relevance(np.where(np.abs(RELATED) > 4.5, RELATED, 0), ROW)
    assert results.summary["relevance"] == [pytest.approx(expected, rel=1e-6)]


def test_a_prior_without_a_top_locus_has_none(tmp_path):
    results = run_rows(tmp_path, rows(Z), rows(UNRELATED.clip(-3, 3)), windows="none")
    assert results.summary["relevance"] == [None]
    with open_result(results.path) as stored:
        assert learnt_tables(stored.summary) == []  # it would hold only dashes


def test_unrelated_priors_average_one_and_the_interval_holds_it():
    confirms, found = is_confirming(np.log(2 * norm.sf(np.abs(Z)))), []
    for _ in range(300):
        prior_z = 2 * effects() + RANDOM.normal(size=len(ROW))
        strong = strong_rows(prior_z)
        place = (CHROMOSOME << 36 | POSITION)[strong]
        size, agreement = np.abs(prior_z[strong]), (prior_z * Z)[strong]
        tally = RelevanceTally.of(confirms, size, confirms[strong], agreement, place)
        found.append(relevance_of([tally]))
    assert np.mean([each.ratio for each in found]) == pytest.approx(1, abs=0.05)
    assert np.mean([each.low < 1 < each.high for each in found]) >= 0.94
    assert np.mean([each.relation == "clear" for each in found]) <= 0.02
