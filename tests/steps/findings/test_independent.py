"""Independent signals and their sets through the commands, on a study of simulated individuals."""

import shutil
import subprocess
from functools import cache

import numpy as np
import pandas as pd
import pgenlib
import pytest
from scipy.special import ndtri

import pvw_stream as pv
from pvw_stream.errors import OptionError
from pvw_stream.reference.panel_people import read_people
from pvw_stream.steps.studies.panel_lookup import PanelFinder
from tests import naive_signals as naive
from tests.reference.panels import write_panel
from tests.support import ROOT, pvw, row, run_rows, write

VARIANTS, PEOPLE, PANEL = 120, 12_000, 600
EFFECTS = {10: 0.7, 22: -0.3, 45: 0.35, 75: -0.6, 100: 0.3}
PLAIN = {"method": "unweighted", "threshold": 5e-8, "windows": "none"}
VERDICTS = "lead_id, independent, explained_by, anchor_id, round(neg_log10_p_conditional, 4), set_size"


@cache
def individuals():
    """The genotypes of a study, of a prior and of a panel, and the traits of the first two."""
    random = np.random.default_rng(3)
    halves = [
        naive.people(random, VARIANTS // 2, 2 * PEOPLE + PANEL, copy=[0.7, 0.9, 0.99]) for _ in range(2)
    ]
    counts = np.vstack(halves)
    trait = sum(effect * counts[j] for j, effect in EFFECTS.items()) + random.normal(size=counts.shape[1])
    return np.split(counts, [PEOPLE, 2 * PEOPLE], axis=1), np.split(trait, [PEOPLE, 2 * PEOPLE])


@cache
def _rows(number):
    counts, trait = (each[number] for each in individuals())
    places = [{"pos": 1 + j % 60 * 900, "chrom": "1X"[j // 60]} for j in range(VARIANTS)]
    return [
        row(f"rs{j + 1}", naive.regression_z(trait, x), n=PEOPLE, freq=x.mean() / 2, **places[j])
        for j, x in enumerate(counts)
    ]


def study(number=0):
    return [dict(entry) for entry in _rows(number)]


def panel_counts():
    return individuals()[0][2].T.astype(float)


def panel(folder, rows=None, counts=None):
    return write_panel(folder / "panel", rows or study(), panel_counts() if counts is None else counts)


def run(folder, rows=None, prior=None, **options):
    options = (PLAIN if prior is None else {"windows": "none"}) | options
    return run_rows(folder, rows or study(), prior, **{"ld_reference": folder / "panel"} | options)


def verdicts(results):
    return results.sql(f"SELECT {VERDICTS} FROM signals").to_pylist()


def tables(results):
    return [results.sql(f"FROM {name}").to_pylist() for name in ("signals", "lost_signals", "signal_sets")]


def said(results):
    return " ".join(results.summary["warnings"] + results.summary["notices"])


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    panel(folder)
    return run(folder)


@pytest.fixture(scope="module")
def weighted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("weighted")
    panel(folder)
    return run(folder, prior=study(1), threshold=5e-8)


def stepwise(counts, trait):
    chosen = []
    while True:
        sizes = [
            0 if j in chosen else abs(naive.regression_z(trait, x, *counts[chosen]))
            for j, x in enumerate(counts)
        ]
        if max(sizes) < -ndtri(2.5e-8):
            return chosen
        chosen.append(int(np.argmax(sizes)))


def test_the_signals_are_those_of_a_stepwise_regression_on_the_individuals(plain):
    (counts, *_), (trait, *_) = individuals()
    signals = plain.sql("FROM signals").to_pandas().set_index("signal")
    own, shadows = signals[signals.independent], signals[~signals.independent]
    assert len(own) == len(stepwise(counts, trait)) == len(EFFECTS) < len(signals)
    assert plain.summary["independent_signals"] == {"weighted": 5, "unweighted": 5, "gained": 0, "lost": 0}
    assert own.neg_log10_p_conditional.min() > 7.3 > shadows.neg_log10_p_conditional.max()
    assert own.anchor_id[shadows.explained_by].tolist() == shadows.anchor_id.tolist()
    assert own.explained_by.isna().all()
    assert shadows.set_size.isna().all()
    sets = plain.sql("SELECT list(id) AS ids FROM signal_sets GROUP BY signal ORDER BY signal")[
        "ids"
    ].to_pylist()
    assert [f"rs{j + 1}" in ids for j, ids in zip(EFFECTS, sets, strict=True)] == [True] * 5
    assert list(map(len, sets)) == own.set_size.tolist()
    assert plain.summary["panel"]["effective_people"] > 200
    assert "LD panel" not in said(plain)
    assert len((plain.path / "signal_sets.tsv").read_text().splitlines()) == 1 + own.set_size.sum()


def test_a_prior_of_the_same_trait_has_the_same_variants(weighted):
    signals = weighted.sql("FROM signals WHERE independent").to_pandas()
    assert signals.same_variant_probability.min() > 0.8
    assert signals.set_size_with_prior.sum() <= signals.set_size.sum()
    members = weighted.sql("FROM signal_sets WHERE in_set_with_prior").to_pandas()
    assert {f"rs{j + 1}" for j in EFFECTS} <= set(members.id)
    assert members.groupby("signal").probability_with_prior.sum().between(0.95, 1 + 1e-9).all()


def respelt(entry, kind):
    """Return the same variant with other alleles or on the other strand, for the study and for the panel."""
    ours, theirs = {
        "swapped": (("A", "G"), ("G", "A")),
        "flipped": (("A", "G"), ("T", "C")),
        "flipped and swapped": (("A", "G"), ("C", "T")),
        "palindromic": (("A", "T"), ("A", "T")),
        "palindromic, flipped": (("C", "G"), ("G", "C")),
        "palindromic, flipped and swapped": (("C", "G"), ("C", "G")),
        "lower case": (("a", "g"), ("A", "G")),
        "padded indel, swapped": (("ATTT", "ATT"), ("A", "AT")),
        "lettered indel": (("D", "I"), ("A", "AT")),
    }[kind]
    return (entry | {"A1": a1, "A2": a2} for a1, a2 in (ours, theirs))


KINDS = [
    "swapped",
    "flipped",
    "flipped and swapped",
    "palindromic",
    "palindromic, flipped",
    "palindromic, flipped and swapped",
    "lower case",
    "padded indel, swapped",
    "lettered indel",
]


@pytest.mark.parametrize("shift", [0, 7])
def test_spelling_strand_and_build_change_nothing(tmp_path, plain, shift):
    kinds = [KINDS[(j + shift) % len(KINDS)] for j in range(VARIANTS)]
    ours, theirs = zip(*map(respelt, study(), kinds), strict=True)
    theirs = [entry | {"BP": entry["BP"] + 100_000 * shift} for entry in theirs]
    panel(
        tmp_path, theirs, np.where(["swapped" in kind for kind in kinds], 2 - panel_counts(), panel_counts())
    )
    assert verdicts(run(tmp_path, list(ours))) == verdicts(plain)


def test_a_far_larger_panel_changes_nothing(tmp_path, plain):
    more = [row(f"rs{1000 + k}", 0, 2 + 5 * k) for k in range(3 * VARIANTS)]
    panel(tmp_path, more + study(), np.tile(panel_counts(), 4))
    assert tables(run(tmp_path)) == tables(plain)


def test_a_variant_of_unknown_strand_explains_no_other(tmp_path):
    """The other variants show that strands are mixed, and there are no frequencies to go by."""
    rows = [entry | {"A2": "T"} if entry["CHR"] == "1" else entry for entry in study()]
    panel(tmp_path, [x | {"A1": "T", "A2": "C"} if x["CHR"] == "X" and x["BP"] < 9000 else x for x in rows])
    results = run(tmp_path, rows, without=["FRQ"])
    by_chromosome = "SELECT bool_and(independent) AS x FROM signals GROUP BY chrom ORDER BY chrom"
    assert results.sql(by_chromosome)["x"].to_pylist() == [True, False]
    assert "sign is in doubt for" in said(results)
    assert "population was not checked" in said(results)
    assert results.summary["panel"]["effective_people"] == PANEL


def test_effects_rounded_to_0_are_named_as_a_cause_of_doubt(tmp_path):
    panel(tmp_path)
    results = run(tmp_path, [x | {"BETA": 0} if x["CHR"] == "X" else x for x in study()])
    assert "rounded to 0. No other signal was conditioned" in said(results)


def test_a_far_stronger_signal_that_the_panel_lacks_is_no_shadow(tmp_path, plain):
    panel(tmp_path)
    results = run(tmp_path, [*study(), row("rs999", 200, n=PEOPLE, pos=300_000, chrom="1")])
    assert results.summary["independent_signals"]["weighted"] == len(EFFECTS) + 1
    members = "SELECT id FROM signal_sets ORDER BY id"
    assert results.sql(members)["id"].to_pylist() == sorted([*plain.sql(members)["id"].to_pylist(), "rs999"])


def test_a_population_may_have_spaces_and_follow_an_empty_cell(tmp_path):
    lines = ["#IID,PAT,SuperPop,Population", "a,,South Asia,Sindhi", "b,0,South America,Surui"]
    lines += ["c,0,South Asia,", "d,0,,Northern Han", "e 0 EAS Japanese", "f,a,South Asia,Sindhi", ",,,"]
    path = tmp_path / "panel.psam"
    path.write_text("\r\n".join(lines).replace(",", "\t"))
    assert read_people(str(path), "south asia").used.tolist() == [0, 2]
    assert read_people(str(path), "Northern Han,Japanese").used.tolist() == [3, 4]
    assert read_people(str(path)).count == 6


def write_pgen(prefix, rows, counts, people):
    with pgenlib.PgenWriter(bytes(prefix.with_suffix(".pgen")), len(counts), len(rows), False) as writer:
        writer.append_biallelic_batch(np.ascontiguousarray(counts.T, np.int8))
    lines = ["#CHROM POS ID REF ALT", *("{CHR} {BP} {SNP} {A2} {A1}".format(**entry) for entry in rows)]
    prefix.with_suffix(".pvar").write_text("\n".join(lines).replace(" ", "\t") + "\n")
    prefix.with_suffix(".psam").write_text(
        "#IID\tSuperPop\tPopulation\n" + "".join(f"p{k}\t{labels}\n" for k, labels in enumerate(people))
    )


def strangers(count):
    random = np.random.default_rng(0)
    return random.binomial(2, random.uniform(0.05, 0.95, VARIANTS), (count, VARIANTS)).astype(float)


def test_a_mixed_pgen_for_each_chromosome_warns_until_a_population_is_chosen(tmp_path, plain):
    counts = np.vstack([strangers(300), panel_counts()])
    people = ["AFR\tYRI"] * 300 + ["EUR\tGBR", "EUR\tTSI"] * (PANEL // 2)
    for name, part in (("panel_1", slice(60)), ("panel_X", slice(60, None))):
        write_pgen(tmp_path / name, study()[part], counts[:, part], people)
    mixed = run(tmp_path)
    assert "mixture of the ancestries EUR and AFR" in said(mixed)
    assert "of another population" in said(mixed)
    for population in ("eur", "GBR,TSI"):
        chosen = pv.scan(mixed.path, ld_population=population, report=False)
        assert tables(chosen) == tables(plain)
        assert "LD panel" not in said(chosen)
    with pytest.raises(OptionError, match=r"nobody of 'EAS'. It has AFR, EUR, GBR, TSI and YRI"):
        pv.scan(mixed.path, ld_population="EAS", report=False)
    assert tables(pv.scan(mixed.path, ld_population="none", report=False)) == tables(mixed)


def test_another_population_is_worth_few_people(tmp_path):
    panel(tmp_path, counts=strangers(300))
    results = run(tmp_path, threshold=None, effective_tests="panel", total_tests=10_000)
    assert results.summary["panel"]["effective_people"] < 2
    assert "level that was measured in it may be too loose" in said(results)
    assert "sets are doubtful" in said(results)
    with pytest.raises(OptionError, match="needs a column SuperPop or Population"):
        pv.scan(results.path, ld_population="EUR", report=False)


def test_missing_constant_and_repeated_genotypes(tmp_path):
    counts, rows = panel_counts(), study()
    counts[np.random.default_rng(0).random(counts.shape) < 0.1] = np.nan
    counts[:, 2:40:3], counts[:, 101] = 0, np.nan
    counts[:, list(EFFECTS)] = panel_counts()[:, list(EFFECTS)]
    panel(tmp_path, [*rows, rows[9]], np.c_[counts, counts[:, 9]])
    results = run(tmp_path, without=["N"])
    assert results.summary["independent_signals"]["weighted"] == len(EFFECTS)
    assert "the LD panel is thin" in said(results)
    assert results.summary["panel"]["effective_people"] > 200


@pytest.mark.parametrize("lacking", [["BETA"], ["A1", "A2"]])
def test_without_signs_nothing_is_claimed(tmp_path, lacking):
    panel(tmp_path)
    results = run(tmp_path, without=lacking)
    assert results.summary["independent_signals"] is None
    assert {entry["independent"] for entry in verdicts(results)} == {None}
    assert "independent was not checked" in said(results)
    assert not len(results.sql("FROM signal_sets"))


def test_no_hits_are_no_signals(tmp_path):
    panel(tmp_path)
    rows = [entry | {"P": 0.5} for entry in study()]
    assert run(tmp_path, rows, without=["BETA"]).summary["independent_signals"] is None
    rows = [row(x["SNP"], 1, x["BP"], chrom=x["CHR"]) for x in rows]
    assert set(run(tmp_path, rows).summary["independent_signals"].values()) == {0}


@pytest.mark.slow
def test_any_chunks_threads_and_sequence_give_the_same(tmp_path, weighted, chunk_rows, monkeypatch):
    chunk_rows(17)
    monkeypatch.setattr("pvw_stream.steps.findings.signal_sets._ROWS_AT_ONCE", 3)
    monkeypatch.setattr("pvw_stream.reference.panel._BLOCK", 7)
    out = run(tmp_path, prior=study(1), method="unweighted", ld_reference=None, threads=2).path
    pv.weigh(out, method="bayes", threshold=5e-8, report=False)
    results = pv.scan(out, ld_reference=panel(tmp_path), report=False)
    for ours, theirs in zip(tables(results), tables(weighted), strict=True):
        pd.testing.assert_frame_equal(pd.DataFrame(ours), pd.DataFrame(theirs), rtol=1e-7)
    assert results.summary["panel"] == weighted.summary["panel"]
    dropped = pv.scan(out, ld_reference="none", report=False)
    assert dropped.summary["independent_signals"] is None
    assert not (out / "signal_sets.tsv").exists()


def two_signals(folder, sizes, weights=(1, 1), r=0.25, **options):
    """Run two variants in weak LD, among 98 null ones. Return the results, and r."""
    counts = naive.people(np.random.default_rng(0), 2, 4000, copy=[r])
    rows = [row(f"rs{j + 1}", z, W=w) for j, (z, w) in enumerate(zip(sizes, weights, strict=True))]
    panel(folder, rows, counts.T.astype(float))
    rows += [row(f"rs{j}", 0.1, W=(100 - sum(weights)) / 98) for j in range(3, 101)]
    results = run_rows(
        folder,
        rows,
        method="custom",
        weight_column="W",
        ld_reference=folder / "panel",
        windows="none",
        **options,
    )
    return results, np.corrcoef(counts)[0, 1]


@pytest.mark.parametrize(
    ("procedure", "level"),
    [
        ("bonferroni", 0.05 * 10 / 100),
        ("holm", 0.05 * 10 / (100 - 50)),
        ("bh", 0.05 * 10 * 2 / 100),
        ("by", 0.05 * 10 * 2 / 100 / sum(1 / k for k in range(1, 101))),
    ],
)
def test_a_signal_must_stay_a_hit_at_its_own_level(tmp_path, procedure, level):
    r = np.corrcoef(naive.people(np.random.default_rng(0), 2, 4000, copy=[0.25]))[0, 1]
    edge = 20 * r - ndtri(level / 2) * ((1 - r * r) * (1 + 20**2 / 4000)) ** 0.5
    for step, count in ((0.01, 2), (-0.01, 1)):
        results, _ = two_signals(tmp_path, [20, edge + step], [40, 10], procedure=procedure)
        assert results.summary["independent_signals"]["weighted"] == count


def test_the_shadow_of_a_lost_signal_is_no_gain(tmp_path):
    results, _ = two_signals(tmp_path, [12, 3], [0, 50])
    assert results.summary["signals"] == {"weighted": 1, "unweighted": 1, "gained": 1, "lost": 1}
    assert results.summary["independent_signals"] == {"weighted": 0, "unweighted": 1, "gained": 0, "lost": 1}
    [shadow], [lost], sets = tables(results)
    assert (shadow["independent"], shadow["explained_by"], shadow["anchor_id"]) == (False, None, "rs1")
    assert (lost["independent"], sets) == (True, [])


def test_the_sets_follow_the_prior_that_has_the_lead_after_its_overlap(tmp_path):
    panel(tmp_path)
    ours, theirs = (np.array([x["BETA"] * 100 for x in study(number)]) for number in (0, 1))
    overlapping = [
        row(x["SNP"], z, x["BP"], chrom=x["CHR"], n=PEOPLE, freq=x["FRQ"])
        for x, z in zip(study(), 0.6 * ours + 0.8 * theirs, strict=True)
    ]
    elsewhere = [row(f"rs{j}", 0.1 * (j % 7), chrom="2") for j in range(200, 260)]
    priors = [write(tmp_path / f"{k}.tsv", rows) for k, rows in enumerate([elsewhere, overlapping, study(1)])]
    current = write(tmp_path / "current.tsv", study() + [x | {"P": 0.9, "BETA": 0.001} for x in elsewhere])
    options = {"ld_reference": tmp_path / "panel", "report": False, "windows": "none", "method": "adaptive"}
    sets = [
        pv.run(current, prior, out=tmp_path / f"out{k}", overlap=overlap, threshold=5e-8, **options)
        .sql("FROM signal_sets")
        .to_pandas()
        for k, (prior, overlap) in enumerate([(priors[:2], [0, 0.6]), (priors[2], 0)])
    ]
    assert sets[0].probability_with_prior.notna().all()
    pd.testing.assert_frame_equal(*sets, rtol=1e-5)


@pytest.mark.slow
def test_an_older_result_gains_verdicts_if_its_panel_is_there(tmp_path, plain, released_pvw):
    options = ["--method", "unweighted", "--threshold", "5e-8", "--windows", "none", "--no-report", "--quiet"]
    current, old = write(tmp_path / "current.tsv", study()), tmp_path / "old"
    released_pvw("run", current, "--ld-reference", panel(tmp_path), "-o", old, *options)
    shutil.copytree(old, tmp_path / "copy")
    assert {entry["independent"] for entry in verdicts(pv.Results(old))} == {None}
    assert verdicts(pv.scan(old, windows="1Mb", report=False)) == verdicts(plain)
    (tmp_path / "panel.bed").unlink()
    assert "its LD panel is gone" in said(pv.scan(tmp_path / "copy", windows="1Mb", report=False))


def test_a_locus_has_z_and_r_for_the_effect_alleles(tmp_path):
    swapped = np.arange(VARIANTS) % 3 == 0
    rows = [x | {"A1": "G", "A2": "A"} if turn else x for x, turn in zip(study(), swapped, strict=True)]
    panel(tmp_path, rows[1:], np.where(swapped, 2 - panel_counts(), panel_counts())[:, 1:])
    results = run(tmp_path, prior=study(1)[:50])
    done = pvw("export", results.path, "locus", "--signal", 1, "-o", tmp_path / "locus")
    assert "Left out 1 variant" in done.stderr
    variants = pd.read_csv(tmp_path / "locus/variants.tsv", sep="\t")
    assert variants.id.tolist() == [x["SNP"] for x in study()[1:60]]
    np.testing.assert_allclose(variants.z, [x["BETA"] * 100 for x in study()[1:60]], rtol=1e-6)
    np.testing.assert_allclose(
        variants.prior_z, [x["BETA"] * 100 for x in study(1)[1:50]] + [np.nan] * 10, rtol=1e-6
    )
    np.testing.assert_allclose(
        np.loadtxt(tmp_path / "locus/ld.tsv"), np.corrcoef(panel_counts().T[1:60]), atol=1e-6
    )
    with pytest.raises(pv.PvwError, match="already exists"):
        results.export_locus(tmp_path / "locus", 1)
    with pytest.raises(OptionError, match="no --signal 99"):
        results.export_locus(tmp_path / "other", 99)
    results.export_locus(tmp_path / "locus", 1, flank=0, force=True)
    assert (tmp_path / "locus/ld.tsv").read_text() == "1\n"


@pytest.mark.slow
def test_the_manuals_lines_find_the_causal_variants_with_susie(tmp_path, plain):
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(susieR)"]).returncode:
        pytest.skip("susieR is absent")
    plain.export_locus(tmp_path / "locus", 1)
    lines = (ROOT / "docs/signals.md").read_text().split("```r\n")[1].split("```")[0]
    done = subprocess.run(["Rscript", "-e", lines], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert all(f'"rs{j + 1}"' in done.stdout for j in (10, 22, 45))


def test_soybean_has_the_signals_of_its_individuals_and_shares_its_panels_structure(tmp_path, shared):
    """A stepwise regression on the lines' own genotypes finds 11 signals for height."""
    folder = shared / "data/thirds/soybean"
    options = {"method": "unweighted", "windows": "none", "report": False, "ld_reference": folder / "geno"}
    results = pv.run(folder / "height.part1.tsv.gz", out=tmp_path / "out", **options)
    assert (results.summary["signals"]["weighted"], results.summary["independent_signals"]["weighted"]) == (
        34,
        11,
    )
    assert results.summary["panel"]["people_unrelated"] < 200
    assert "Distant variants" not in said(results)
    assert "the study is thin" in said(results)


def test_finding_only_the_variants_near_hits_changes_nothing(tmp_path, monkeypatch, chunk_rows):
    chunk_rows(100)
    monkeypatch.setattr("pvw_stream.steps.studies.panel_lookup._SAMPLE", 60)
    nulls = np.tile(panel_counts(), 5)
    rows = study() + [row(f"rs{2000 + k}", 0.3, chrom="2", freq=x.mean() / 2) for k, x in enumerate(nulls.T)]
    panel(tmp_path, rows, np.tile(panel_counts(), 6))
    near = run(tmp_path, rows)
    monkeypatch.setattr(PanelFinder, "locate_within", lambda finder, *_: finder.locate_all())
    everywhere = run(tmp_path, rows, out="all")
    assert (tables(near), near.summary["panel"]) == (tables(everywhere), everywhere.summary["panel"])
