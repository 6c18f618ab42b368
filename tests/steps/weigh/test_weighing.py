"""Each method through the pipeline, `weigh`, `compare` and loci."""

import shutil

import numpy as np
import pyarrow as pa
import pytest

import pvw_stream as pv
from tests.naive import naive_loci
from tests.support import by_id, column, random_pair, row, run_rows, snapshot

CURRENT, PRIOR = random_pair(seed=5)
for number, entry in enumerate(CURRENT):
    entry |= {
        "kind": "strong" if abs(entry["BETA"]) > 0.02 and number % 2 else "abc"[number % 3],
        "w": number % 7,
    }
Q = 0.05 / len(CURRENT)


def both_sides(function, eta):
    return function(np.r_[eta, -eta], Q / 2, min_weight=0.5).weights.reshape(2, -1).mean(axis=0)


def smooth(x):
    chromosome = np.unique(x["chrom"], return_inverse=True)[1]
    order = np.array([0, 2, 1, 3])[chromosome]
    return pv.smooth_weights(
        -abs(x["eta"]),
        order * 1000 + (x["pos"] - 1) // 10**6,
        Q,
        chromosomes=order,
        min_weight=0.5,
        total_variation=0.3,
    ).weights


EXPECTED = {
    "spjotvoll": ({}, lambda x: both_sides(pv.spjotvoll_weights, x["eta"])),
    "monotone": ({}, lambda x: both_sides(pv.monotone_weights, x["eta"])),
    "spjotvoll-two-sided": (
        {},
        lambda x: pv.spjotvoll_two_sided_weights(x["eta"], Q, min_weight=0.5).weights,
    ),
    "exponential": ({"beta": 1}, lambda x: np.exp(abs(x["eta"])) / np.exp(abs(x["eta"])).mean()),
    "filter": (
        {"cutoff": 0.05},
        lambda x: (abs(x["prior_z"]) > 1.959964) / (abs(x["prior_z"]) > 1.959964).mean(),
    ),
    "stratified": (
        {"group_column": "kind"},
        lambda x: pv.stratified_weights(-abs(x["eta"]), x["kind"], Q, min_weight=0.5).weights,
    ),
    "smooth": ({"total_variation": 0.3}, smooth),
    "grouped": (
        {"group_column": "kind"},
        lambda x: pv.grouped_weights(x["z"], x["kind"], Q, folds=x["chrom"]).weights,
    ),
    "custom": ({"weight_column": "w"}, lambda x: x["w"].astype(float) / x["w"].astype(float).mean()),
    "unweighted": ({}, lambda x: np.ones(len(x["z"]))),
}


@pytest.fixture(scope="module")
def without_its_studies(tmp_path_factory):
    """A result of another method, whose studies have since been deleted."""
    folder = tmp_path_factory.mktemp("weighing")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pvw_stream.runtime.chunks.CHUNK_ROWS", 90)
        run_rows(folder, CURRENT, PRIOR, keep_column=["kind", "w"], phi=3, min_weight=0.1)
    for name in ("current.tsv", "prior.tsv"):
        (folder / name).unlink()
    return folder / "out"


@pytest.mark.parametrize("method", EXPECTED)
def test_weigh_equals_a_fresh_run_and_the_library(without_its_studies, tmp_path, chunk_rows, method):
    chunk_rows(90)
    options, expected = EXPECTED[method]
    fresh = run_rows(tmp_path, CURRENT, PRIOR, "fresh", method=method, keep_column=["kind", "w"], **options)
    shutil.copytree(without_its_studies, tmp_path / "out")
    again = pv.weigh(tmp_path / "out", method=method, report=False, **options)
    for view in ("variants", "regions", "loci", "groups"):
        assert again.sql(f"FROM {view}").equals(fresh.sql(f"FROM {view}"))
    found = fresh.variants().to_pandas()
    weighted = found["prior_z"].notna() | (method in ("grouped", "custom"))
    arrays = {name: np.array(found[name][weighted].tolist()) for name in found}
    np.testing.assert_allclose(found["weight"][weighted], expected(arrays), rtol=1e-6)
    assert (found["weight"][~weighted] == 1).all()
    assert found["weight"].mean() == pytest.approx(1, abs=1e-9)
    if method not in ("spjotvoll", "monotone"):
        np.testing.assert_allclose(found["neg_log10_p_test"], found["neg_log10_p"])


def test_weigh_keeps_what_is_not_given(tmp_path):
    run_rows(tmp_path, CURRENT, PRIOR, phi=3, overlap=0.1, threshold=1e-4)
    options = pv.weigh(tmp_path / "out", alpha=0.01, report=False).summary["options"]
    assert (options["phi"], options["threshold"], options["alpha"]) == (3, None, 0.01)
    pv.weigh(tmp_path / "out", method="unweighted", report=False)
    options = pv.weigh(tmp_path / "out", method="bayes", report=False).summary["options"]
    assert (options["phi"], options["overlap"], options["alpha"]) == (1, 0.1, 0.01)


def test_a_prior_p_equal_to_the_cutoff_is_not_below_it(tmp_path):
    prior = [entry | {"P": ["0.01", "0.00999", "0.5"][i % 3]} for i, entry in enumerate(PRIOR)]
    found = by_id(run_rows(tmp_path, CURRENT, prior, method="filter", cutoff=0.01, prior_without=["N"]))
    assert [found[entry["SNP"]]["weight"] > 0 for entry in prior] == [
        entry["P"] == "0.00999" for entry in prior
    ]


@pytest.mark.slow
def test_groups_from_a_column_a_table_or_a_bed_file_agree(tmp_path, chunk_rows):
    chunk_rows(70)
    current = [entry | {"kind": "" if entry["kind"] == "a" else entry["kind"]} for entry in CURRENT]
    labelled = [entry for entry in current if entry["kind"]]
    expected = run_rows(tmp_path, current, method="grouped", group_column="kind")
    groups = expected.sql("FROM groups").to_pylist()
    assert [(x["name"], x["size"]) for x in groups] == [
        (k or None, sum(x["kind"] == k for x in current)) for k in ("b", "c", "strong", "")
    ]
    files = {
        "plain.txt": "".join(f"{x['SNP']} {x['kind']}\n" for x in labelled + labelled[:3]),
        "wide.csv": "note,group,rsid\n" + "".join(f"x,{x['kind']},{x['SNP']}\n" for x in labelled),
        "spans.txt": "".join(f"{x['CHR']}\t{x['BP'] - 1}\t{x['BP']}\t{x['kind']}\n" for x in labelled),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
        run_rows(tmp_path, current, out="other", method="grouped", groups=tmp_path / name)
        (tmp_path / name).unlink()
        found = pv.weigh(tmp_path / "other", procedure="holm", report=False)
        assert found.variants()["weight"].equals(expected.variants()["weight"])
        assert found.sql("FROM groups").to_pylist() == groups
    assert any(
        "--in-sample" in text
        for text in pv.weigh(found.path, in_sample=True, report=False).summary["warnings"]
    )


def test_custom_weights_from_a_table(tmp_path):
    rows = [row(f"rs{i}", 1) for i in range(1, 5)]

    def weights(text):
        (tmp_path / "w.txt").write_text(text)
        return run_rows(tmp_path, rows, method="custom", weights=tmp_path / "w.txt")

    results = weights("SNP;weight\nrs3;4,5\nrs1;1,5\nrs2;0\nrs77;9\n")
    np.testing.assert_allclose(column(results.variants(), "weight"), [0.75, 0, 2.25, 1])
    assert "lacks 1 variant" in results.summary["warnings"][0]
    for text, message in (
        ("rs1 -1\n", "'-1'"),
        ("rs1 NA\n", "'NA'"),
        ("rs1 1\nrs1 2\n", "rs1 more than once"),
        ("rs8 1\n", "none of its ids"),
        ("rs1 0\n", "0|zero"),
    ):
        with pytest.raises(pv.PvwError, match=message):
            weights(text)


def test_too_many_groups_are_refused(tmp_path):
    study = {"SNP": [f"rs{i}" for i in range(100_001)], "Z": np.ones(100_001)}
    with pytest.raises(pv.InputError, match="limit of 100,000 groups"):
        pv.run(pa.table(study), out=tmp_path / "out", method="grouped", group_column="SNP")


@pytest.mark.parametrize("distance", [0, 5000, 500_000])
def test_loci_by_distance(tmp_path, chunk_rows, distance):
    chunk_rows(11)
    results = run_rows(tmp_path, CURRENT, PRIOR, locus_distance=distance, method="filter", cutoff=1e-3)
    variants = results.variants().to_pylist()
    ours, plain = ([x for x in variants if x[flag]] for flag in ("significant", "significant_unweighted"))

    def near(locus, hits):
        return any(
            a["chrom"] == b["chrom"] and abs(a["pos"] - b["pos"]) <= distance for a in locus for b in hits
        )

    expected = [
        (
            x[0]["chrom"],
            x[0]["pos"],
            x[-1]["pos"],
            len(x),
            max(x, key=lambda v: v["neg_log10_p_weighted"])["id"],
            near(x, plain),
        )
        for x in naive_loci(ours, distance)
    ]
    found = results.sql("SELECT chrom, start_pos, end_pos, num_hits, lead_id, found_unweighted FROM loci")
    assert [tuple(x.values()) for x in found.to_pylist()] == expected
    lost = [x[0]["pos"] for x in naive_loci(plain, distance) if not near(x, ours)]
    assert results.sql("FROM lost_loci")["start_pos"].to_pylist() == lost != []
    gained = sum(not x[-1] for x in expected)
    assert results.summary["loci"] == {
        "weighted": len(expected),
        "unweighted": len(naive_loci(plain, distance)),
        "gained": gained,
        "lost": len(lost),
    }


def test_loci_by_blocks(tmp_path, chunk_rows):
    chunk_rows(2)
    rows = [
        row(f"rs{i}", 6 + i, pos=pos)
        for i, pos in enumerate([1, 2_000_000, 2_000_001, 5_000_000, 5_400_000, 9_000_000])
    ]
    blocks = tmp_path / "blocks.bed"
    blocks.write_text("chr1\t2000000\t3000000\nchr1\t0\t2000000\n")
    run_rows(tmp_path, rows, method="unweighted", blocks=blocks)
    blocks.write_text("chr1\t0\t100\nchr1\t99\t200\n")
    found = pv.weigh(tmp_path / "out", alpha=0.01, report=False).sql("SELECT lead_id, num_hits FROM loci")
    assert found.to_pydict() == {"lead_id": ["rs1", "rs2", "rs4", "rs5"], "num_hits": [2, 1, 2, 1]}
    with pytest.raises(pv.InputError, match="must not overlap"):
        pv.weigh(tmp_path / "out", blocks=blocks)


@pytest.mark.slow
def test_compare_agrees_with_weigh_and_changes_nothing(tmp_path, caplog):
    before = snapshot(run_rows(tmp_path, CURRENT, PRIOR, procedure="bh", locus_distance="5kb").path)
    table = pv.compare(tmp_path / "out").to_pylist()
    assert snapshot(tmp_path / "out") == before
    assert "voids the error rate" in caplog.text
    assert len(table) == 16
    for line in table:
        tuning = {line["parameter"]: line["value"]} if line["parameter"] else {}
        summary = pv.weigh(tmp_path / "out", method=line["method"], report=False, **tuning).summary
        for what in ("hits", "loci", "signals"):
            assert [line[what + end] for end in ("", "_gained", "_lost")] == [
                summary[what][x] for x in ("weighted", "gained", "lost")
            ]


def test_a_group_within_one_fold_keeps_weight_1(tmp_path):
    current = [
        x | {"kind": "gene" if 10 < i < 20 else [x["kind"], "NA", "."][i % 3]} for i, x in enumerate(CURRENT)
    ]
    results = run_rows(tmp_path, current, method="grouped", group_column="kind")
    found = results.variants().to_pandas()
    assert set(found["weight"][found["kind"] == "gene"]) == {1}
    assert found["weight"].nunique() > 2
    np.testing.assert_allclose(found.groupby("chrom")["weight"].mean(), 1)
    assert results.sql("FROM groups")["name"].to_pylist() == ["a", "gene", "strong", None]
    assert "1 of 4 groups keep weight 1" in results.summary["warnings"][0]


def test_weigh_can_take_another_column_of_the_same_table(tmp_path):
    table = tmp_path / "my.bedtime.tsv"
    table.write_text("SNP\tG\tH\n" + "".join(f"rs{i}\tg\th{i % 2}\n" for i in range(1, 401)))
    first = run_rows(tmp_path, CURRENT, PRIOR, method="stratified", groups=table, group_column="G")
    assert "one group" in first.summary["warnings"][0]
    assert pv.weigh(first.path, group_column="H", report=False).sql("FROM groups")["name"].to_pylist() == [
        "h0",
        "h1",
    ]
    assert pv.weigh(first.path, groups="none", group_column="CHR", report=False).summary["groups"] == 4


@pytest.mark.parametrize(
    ("options", "warned"), [({}, True), ({"threshold": 5e-8}, True), ({"total_tests": 10**6}, False)]
)
def test_a_file_of_top_hits_needs_the_total(tmp_path, options, warned):
    rows = [row(f"rs{i}", (-1) ** i * (4 + i / 500)) for i in range(1, 300)]
    warnings = run_rows(tmp_path, rows, method="unweighted", **options).summary["warnings"]
    assert any("--total-tests" in text for text in warnings) == warned


def test_a_table_of_ids_finds_the_variants_whose_ids_stand_for_them(tmp_path):
    ids = ["rs1:1000:A:G", "rs2:2000:A:G", "rs3;rs4", "rs5;rs6", "chr1_5000_A_G_b38", "rs7"]
    current = [row(name, 1, 1000 * number) for number, name in enumerate(ids, start=1)]
    table = {"rs1": 2, "rs2": 9, "rs2:2000:A:G": 4, "rs3": 6, "rs5": 1, "rs6": 3, "1:5000:A:G": 8}
    (tmp_path / "weights.txt").write_text("".join(f"{name}\t{weight}\n" for name, weight in table.items()))
    found = run_rows(tmp_path, current, method="custom", weights=tmp_path / "weights.txt").variants()
    assert found["weight"].to_pylist() == pytest.approx([0.4, 0.8, 1.2, 1, 1.6, 1])
