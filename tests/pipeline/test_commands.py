"""The whole job against a naive oracle and the reference values."""

import csv
import json
import random
import traceback
from collections import defaultdict

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import pvw_stream as pv
from pvw_stream.store.zarr_arrays import StoredArray
from tests.naive import naive_adjusted, naive_run
from tests.support import by_id, column, random_pair, row, run_rows, write

CURRENT, PRIOR = random_pair()
VIEWS = ("variants", "regions", "smallest_regions", "loci", "lost_loci")


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (1 << 17, {}),
        (37, {}),
        (100, {"direction": "prior"}),
        (399, {"direction": "ignore", "min_weight": 0, "unmatched": "drop"}),
        (64, {"min_weight": 0, "phi": 2.5}),
        (64, {"min_weight": 0.1, "max_weight": 4, "alpha": 0.01}),
        (64, {"overlap": -0.3}),
        (64, {"total_tests": 5000}),
        (64, {"threshold": 5e-5}),
    ],
)
def test_equals_the_oracle(tmp_path, chunk_rows, rows, options):
    chunk_rows(rows)
    results = run_rows(tmp_path, CURRENT, PRIOR, **options)
    expected, found = naive_run(CURRENT, PRIOR, **options), results.variants()
    for name, values in expected.items():
        np.testing.assert_allclose(column(found, name), values, rtol=1e-7, atol=1e-9, err_msg=name)
    ours, plain = expected["significant"], expected["significant_unweighted"]
    assert ours.sum() > 5
    counts = {"weighted": ours, "unweighted": plain, "gained": ours & ~plain, "lost": plain & ~ours}
    assert results.summary["hits"] == {name: which.sum() for name, which in counts.items()}
    in_sql = results.sql("SELECT * FROM variants")
    assert in_sql.equals(found)
    with (tmp_path / "out/hits.tsv").open() as file:
        assert [x["id"] for x in csv.DictReader(file, delimiter="\t")] == found.filter(ours)["id"].to_pylist()
    arrays = xr.open_zarr(tmp_path / "out/arrays.zarr", chunks=None)
    for name in ("eta", "sigma", "weight"):
        np.testing.assert_array_equal(arrays[name], column(found, name))


@pytest.mark.slow
def test_row_order_threads_and_memory_change_nothing(tmp_path, chunk_rows):
    chunk_rows(23)
    # Several variants share each position, across chunk edges too.
    current = [entry | {"BP": entry["BP"] // 20_000 + 1} for entry in CURRENT]
    first = run_rows(tmp_path, current, PRIOR, "first", threads=1, match="id")
    shuffled = [random.Random(1).sample(rows, len(rows)) for rows in (current, PRIOR)]
    second = run_rows(tmp_path, *shuffled, "second", threads=4, memory="2GiB", match="id")
    for view in VIEWS:
        assert first.sql(f"FROM {view}").equals(second.sql(f"FROM {view}")), view
    chroms = first.variants()["chrom"].to_pylist()
    assert list(dict.fromkeys(chroms)) == ["1", "2", "10", "X"]


def test_tables_and_frames_are_studies(tmp_path):
    from_files = run_rows(tmp_path, CURRENT, PRIOR).variants()
    found = pv.run(pd.DataFrame(CURRENT), pa.Table.from_pylist(PRIOR), out=tmp_path / "frames", report=False)
    assert found.variants().equals(from_files)


@pytest.mark.parametrize("procedure", ["holm", "bh", "by"])
@pytest.mark.parametrize("total", [None, 1000])
def test_procedures(tmp_path, chunk_rows, procedure, total):
    chunk_rows(31)
    found = run_rows(
        tmp_path, CURRENT, PRIOR, procedure=procedure, total_tests=total, min_weight=0
    ).variants()
    adjusted = naive_adjusted(
        procedure, 10 ** -column(found, "neg_log10_p_test"), column(found, "weight"), total
    )
    np.testing.assert_allclose(10 ** -column(found, "neg_log10_p_adjusted"), adjusted, rtol=1e-9)
    assert found["significant"].to_pylist() == list(adjusted <= 0.05)
    plain = naive_adjusted(procedure, 10 ** -column(found, "neg_log10_p"), np.ones(len(found)), total)
    assert found["significant_unweighted"].to_pylist() == list(plain <= 0.05)


def test_a_p_equal_to_the_threshold_is_significant(tmp_path):
    rows = [row("rs1", 1) | {"P": "5e-8"}, row("rs2", 1) | {"P": "5.0001e-8"}]
    found = run_rows(tmp_path, rows, method="unweighted", threshold=5e-8, without=["N"]).variants()
    assert found["significant"].to_pylist() == [True, False]


@pytest.mark.slow
def test_an_effect_rounded_to_zero_takes_the_less_favourable_side(tmp_path):
    def p_test(beta):
        current = [*CURRENT, row("rs9001", 3, chrom="3") | {"BETA": beta}]
        return by_id(run_rows(tmp_path, current, [*PRIOR, row("rs9001", 4, chrom="3")]))["rs9001"][
            "neg_log10_p_test"
        ]

    assert p_test(0) == p_test(-0.03) < p_test(0.03)


def test_breakpoints_are_stored_when_asked_for_or_needed(tmp_path):
    assert "k" not in xr.open_zarr(run_rows(tmp_path, CURRENT, PRIOR).path / "arrays.zarr")
    asked = pv.weigh(tmp_path / "out", breakpoints=True, min_weight=0, report=False)
    arrays = xr.open_zarr(asked.path / "arrays.zarr", chunks=None)
    known = ~np.isnan(arrays["eta"].values)
    eta, sigma = arrays["eta"].values[known], arrays["sigma"].values[known]
    for name, mean in (("k", eta), ("k_opposite", -eta)):
        expected = pv.bayes_weights(mean, sigma, 1e-4, breakpoints=True).k
        np.testing.assert_allclose(arrays[name].values[known], expected, rtol=1e-9)
    needed = pv.weigh(tmp_path / "out", breakpoints=False, threshold=0.6, direction="ignore", report=False)
    assert needed.summary["weights"]["general_case"]
    assert abs(needed.summary["weights"]["q_star"] - 0.6) <= 1 / (2 * known.sum())
    assert "k" in xr.open_zarr(needed.path / "arrays.zarr")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"current": "absent.tsv"}, "absent.tsv"),
        ({"current": "no_p.tsv"}, "no_p.tsv"),
        ({"current": "no_n.tsv"}, r"No sample size.*no_n.tsv.* --n\."),
        ({"prior": "no_n.tsv"}, "--prior-n"),
        ({"prior": "elsewhere.tsv"}, "no variant in common"),
        ({"prior": "current.tsv"}, "same file"),
        ({"prior": "copy.tsv"}, "same study"),
        ({"prior": None, "method": "bayes"}, "needs a prior"),
        ({"total_tests": 10}, "fewer than the 400"),
        ({"memory": "100MiB"}, "at least"),
        ({"alpha": 0.05, "threshold": 1e-8}, "not both"),
        ({"alpha": float("nan")}, "between 0 and 1"),
        ({"threshold": 1e-8, "procedure": "bh"}, "does not apply"),
        ({"method": "filter", "min_weight": 0.1}, "--min-weight does not apply"),
        ({"beta": 1}, "--beta does not apply"),
        ({"method": "grouped"}, "needs --groups"),
        ({"flank": "1kb"}, "without --regions"),
        ({"min_wieght": 1}, "Did you mean 'min_weight'"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    write("current.tsv", CURRENT)
    write("copy.tsv", CURRENT[::-1])
    write("prior.tsv", PRIOR)
    write("no_p.tsv", CURRENT, without=["P", "BETA"])
    write("no_n.tsv", PRIOR, without=["N"])
    write("elsewhere.tsv", [row(f"rs{i}", 1, chrom="7") for i in range(9000, 9050)])
    with pytest.raises(pv.PvwError, match=message):
        pv.run(**{"current": "current.tsv", "prior": "prior.tsv", "out": "new/out"} | arguments)
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("options", "count", "hits", "largest", "chromosome_p"),
    [
        ({"direction": "ignore", "min_weight": 0, "unmatched": "drop"}, 90_076, 64, 540.9861, 7.09197e-05),
        ({}, 92_028, 55, 350.3718, 6.30113e-05),
    ],
)
def test_bone_density_pair(shared, tmp_path, options, count, hits, largest, chromosome_p):
    files = (shared / f"data/pairs/bmd_ukb_{name}_chr22.txt.gz" for name in ("measured", "predicted"))
    results = pv.run(*files, out=tmp_path / "out", report=False, **options)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["variants"], summary["hits"]["weighted"], summary["hits"]["unweighted"]) == (
        count,
        hits,
        43,
    )
    assert summary["weights"]["largest"] == pytest.approx(largest, rel=1e-5)
    (found,) = column(results.sql("FROM regions WHERE level = 'chromosome'"), "neg_log10_p_adjusted")
    assert 10**-found == pytest.approx(chromosome_p, rel=1e-4)
    if options:
        reference = pd.read_csv(shared / "reference/bmd_pair_weights.tsv", sep="\t")
        weights = results.variants(reference["id"]).to_pandas().set_index("id")["weight"]
        np.testing.assert_allclose(weights[reference["id"]], reference["weight"], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("current", "prior", "options", "least_matched"),
    [
        ("glucose_DGI.txt", "glucose_FUSION.txt.gz", {}, 2100),
        ("glucose_SardiNIA.tbl", "glucose_DGI.txt", {"n": 4106}, 2100),
        ("height_giant_eas_chr22.txt.gz", "height_ukb_chr22.fastGWA.gz", {}, 600),
        ("cohort1_genomewide.txt.gz", "cohort3_genomewide.txt.gz", {"n": 2587, "prior_n": 3546}, 90_000),
    ],
)
def test_public_pairs(shared, tmp_path, current, prior, options, least_matched):
    files = (shared / "data/pairs" / name for name in (current, prior))
    summary = pv.run(*files, out=tmp_path / "out", report=False, **options).summary
    assert summary["matching"]["matched"] > least_matched
    assert summary["weights"]["mean"] == pytest.approx(1, abs=1e-9)
    for facts in summary["inputs"].values():
        assert sum(facts["fates"].values()) == facts["rows_read"]


@pytest.mark.parametrize(
    ("options", "names"), [({}, {"eta", "sigma"}), ({"threshold": 0.6}, {"eta", "sigma", "k", "k_opposite"})]
)
def test_both_passes_read_the_zarr_arrays(tmp_path, monkeypatch, options, names):
    read, seen = StoredArray.read, defaultdict(set)
    # With a threshold, each chunk is weighed once while the false loci are counted, and kept for the tests.
    readers = ["fit_weights", "decision_rules" if "threshold" in options else "apply_weights"]

    def spy(column, index):
        passes = {frame.name for frame in traceback.extract_stack()} & set(readers)
        seen[passes.pop()].add(column.name)
        return read(column, index)

    monkeypatch.setattr(StoredArray, "read", spy)
    run_rows(tmp_path, CURRENT, PRIOR, threads=1, **options)
    assert seen == dict.fromkeys(readers, names)


def test_autosomes_that_the_study_implies_hold_for_every_other_file(tmp_path):
    cattle = [
        row(f"rs{number}", 7, 1000, chrom=chrom) for number, chrom in enumerate(["23", "29", "X"], start=1)
    ]
    (tmp_path / "genes.bed").write_text("23\t0\t5000\tON_23\n")
    files = dict.fromkeys(("regions", "genes", "blocks"), tmp_path / "genes.bed")
    results = run_rows(tmp_path, cattle, method="unweighted", **files)
    assert results.variants("ON_23")["id"].to_pylist() == ["rs1"]
    assert results.sql("SELECT chrom FROM loci WHERE nearest_gene = 'ON_23'").to_pylist() == [{"chrom": "23"}]


@pytest.mark.parametrize(
    ("written", "shown"),
    [("SNP", "id"), ("CHR", "chrom"), ("BP", "pos"), ("A2", "other_allele"), ("FRQ", "freq"), ("BETA", "z")],
)
def test_a_column_may_have_its_only_gap_in_the_last_chunk(tmp_path, chunk_rows, written, shown):
    chunk_rows(64)
    variants = run_rows(tmp_path, [*CURRENT[:-1], CURRENT[-1] | {written: "NA"}], PRIOR).variants()
    assert (len(variants), variants[shown].null_count) == (len(CURRENT), 1)


@pytest.mark.parametrize("steps", [[{}], [{"breakpoints": True}, {"breakpoints": False, "phi": 2}]])
def test_the_arrays_open_with_their_metadata_after_every_weighing(tmp_path, chunk_rows, steps):
    chunk_rows(64)
    out = run_rows(tmp_path, CURRENT, PRIOR).path
    for options in steps:
        variants = pv.weigh(out, alpha=0.01, report=False, **options).variants()
        arrays = xr.open_zarr(out / "arrays.zarr", chunks=None, consolidated=True)
        assert ("k" in arrays) == options.get("breakpoints", False)
        for name in ("eta", "sigma", "weight"):
            np.testing.assert_array_equal(arrays[name].values, column(variants, name))
