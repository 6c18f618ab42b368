import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pvw_stream as pv
from pvw_stream.genome.keys import hash_text
from pvw_stream.join import overlap
from tests.support import by_id, column, random_pair, row, run_rows

CURRENT, PRIOR = random_pair(count=120)
COMPLEMENT = str.maketrans("ACGT", "TGCA")


def flipped(entry):
    return entry | {name: entry[name].translate(COMPLEMENT) for name in ("A1", "A2")}


def outcomes(results, count):
    found = by_id(results)
    return [(found[f"rs{9000 + i}"]["match"], found[f"rs{9000 + i}"]["prior_z"]) for i in range(count)]


def check(results, expected):
    found = outcomes(results, len(expected))
    assert [(match, z and round(z, 6)) for match, z in found] == expected
    for facts in results.summary["inputs"].values():
        assert sum(facts["fates"].values()) == facts["rows_read"]


def cases(alleles, z, **more):
    return [row(f"rs{9000 + i}", z, None, *pair.split("/"), **more) for i, pair in enumerate(alleles)]


@pytest.mark.parametrize("match", ["id", "position"])
def test_alleles_are_aligned(tmp_path, match):
    table = [
        ("A/G", "A/G", "same", 2),
        ("A/G", "g/a", "swapped", -2),
        ("A/G", "T/C", "flipped", 2),
        ("A/G", "C/T", "flipped_swapped", -2),
        ("A/G", "A/C", "allele_mismatch", None),
        ("A/G", "A/T", "allele_mismatch", None),
        ("A/T", "C/G", "allele_mismatch", None),
        ("A/AT", "A/AT", "same", 2),
        ("A/AT", "AT/A", "swapped", -2),
        ("A/AT", "A/ATT", "allele_mismatch", None),
        ("A/AT", "A/AA", "allele_mismatch", None),
        ("A/ACC", "T/GGT", "flipped", 2),
        ("A/AT", "D/I", "same", 2),
        ("A/AT", "I/D", "swapped", -2),
        ("AT/A", "R/D", "same", 2),
        ("AT/A", "-/T", "swapped", -2),
        ("I/D", "D/I", "swapped", -2),
        ("A/G", "I/D", "allele_mismatch", None),
        ("AC/GG", "CC/GT", "flipped_swapped", -2),
        ("A/" + "ACGT" * 50, "A/" + "ACGT" * 49 + "ACGA", "allele_mismatch", None),
        ("A/NA", "A/G", "same", 2),
        ("G/NA", "A/G", "swapped", -2),
        ("A/G", "C/NA", "flipped_swapped", -2),
        ("A/NA", "G/NA", "swapped", -2),
        ("A/NA", "T/NA", "unsigned", 2),
        ("AT/NA", "A/AT", "swapped", -2),
        ("A/NA", "A/AT", "same", 2),
        ("NA/NA", "A/G", "unsigned", 2),
    ]
    current, prior = cases([x[0] for x in table], 1), cases([x[1] for x in table], 2)
    check(run_rows(tmp_path, CURRENT + current, PRIOR + prior, match=match), [x[2:] for x in table])


def test_palindromes_follow_the_strand_or_the_frequency(tmp_path):
    current = cases(["A/T", "A/T", "C/G", "C/G", "A/T"], 1, freq=0.2)
    prior = cases(["A/T", "T/A", "C/G", "G/C", "A/T"], -2)
    for entry, frequency in zip(prior, (0.2, 0.8, 0.8, 0.2, 0.45), strict=True):
        entry["FRQ"] = frequency
    agreeing = [("same", -2), ("swapped", 2), ("same", -2), ("swapped", 2), ("same", -2)]
    check(run_rows(tmp_path, CURRENT + current, PRIOR + prior), agreeing)
    mixed = [flipped(entry) if i % 3 else entry for i, entry in enumerate(PRIOR)]
    results = run_rows(tmp_path, CURRENT + current, mixed + prior)
    check(results, [("same", -2), ("swapped", 2), ("flipped_swapped", 2), ("flipped", -2), ("unsigned", 2)])
    # PRIOR gives 0.2 for either allele, as a column of minor allele frequencies would.
    assert any("frequencies contradict the alleles" in text for text in results.summary["warnings"])
    unsigned = by_id(results)["rs9004"]
    assert unsigned["neg_log10_p_test"] == pytest.approx(unsigned["neg_log10_p"])
    check(run_rows(tmp_path, CURRENT + current, mixed + prior, prior_without=["FRQ"]), [("unsigned", 2)] * 5)


def test_several_alleles_under_one_id(tmp_path):
    def rows(*entries):
        return [row(name, z, None, *alleles.split("/")) for name, alleles, z in entries]

    current = rows(
        ("rs9000", "A/G", 1),
        ("rs9000", "A/C", 1),
        ("rs9000", "A/T", 1),
        ("rs9001", "A/AT", 1),
        ("rs9001", "AT/A", 1),
        ("rs9002", "C/CT", 1),
        ("rs9002", "CT/C", 1),
        ("rs9003", "I/D", 1),
    )
    prior = rows(
        ("rs9000", "G/A", 2),
        ("rs9000", "A/C", 3),
        ("rs9001", "A/AT", 2),
        ("rs9001", "AT/A", 3),
        ("rs9002", "C/CT", 2),
        ("rs9003", "AT/A", 2),
        ("rs9003", "ATT/A", 3),
    )
    found = run_rows(tmp_path, CURRENT + current, PRIOR + prior).variants(
        "rs9000", "rs9001", "rs9002", "rs9003"
    )
    assert {
        (x["id"], x["effect_allele"], x["other_allele"]): (x["prior_z"] and round(x["prior_z"])) or x["match"]
        for x in found.to_pylist()
    } == {
        ("rs9000", "A", "G"): -2,
        ("rs9000", "A", "C"): 3,
        ("rs9000", "A", "T"): "allele_mismatch",
        ("rs9001", "A", "AT"): 2,
        ("rs9001", "AT", "A"): 3,
        ("rs9002", "C", "CT"): 2,
        ("rs9002", "CT", "C"): "allele_mismatch",
        ("rs9003", "I", "D"): "ambiguous",
    }


@pytest.mark.parametrize("reverse", [False, True])
def test_duplicates(tmp_path, chunk_rows, reverse):
    chunk_rows(16)
    same = [row("rs9000", 1), row("rs9000", 1), row("rs9000", -1, a1="G", a2="A")]
    current = [*CURRENT, *same, row("rs9001", 9), row("rs9001", 0.1), row("rs9002", 1), row("rs9003", 1)]
    prior = [*PRIOR, row("rs9000", 2), row("rs9002", 2), row("rs9002", 3), row("rs9003", 2), row("rs9003", 2)]
    results = run_rows(tmp_path, current[:: -1 if reverse else 1], prior)
    found = by_id(results)
    assert "rs9001" not in found
    assert (found["rs9000"]["effect_allele"], found["rs9002"]["match"], found["rs9003"]["match"]) == (
        "A",
        "absent",
        "same",
    )
    fates = {role: facts["fates"] for role, facts in results.summary["inputs"].items()}
    assert fates["current"] == {"used": len(CURRENT) + 3, "duplicate": 2, "conflicting_duplicate": 2}
    assert fates["prior"] == {"used": len(PRIOR) + 2, "duplicate": 1, "conflicting_duplicate": 2}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["exact", "conflicting", "placeholder"])
def test_a_key_repeated_a_million_times(tmp_path, kind):
    def study(rows, seed):
        count, random = 1_000_000, np.random.default_rng(seed)
        pos = np.arange(1, count + 1) if kind == "placeholder" else np.full(count, 5)
        z = np.full(count, 1.0 + seed) if kind == "exact" else random.normal(size=count)
        constant = {"SNP": "rs9000", "CHR": "3", "A1": "A", "A2": "G", "N": 1000}
        crowd = pa.table(
            {**{name: pa.repeat(value, count) for name, value in constant.items()}, "BP": pos, "Z": z}
        )
        others = pa.Table.from_pylist([entry | {"Z": entry["BETA"] * 100} for entry in rows]).select(
            crowd.column_names
        )
        return pa.concat_tables([crowd, others])

    summary = pv.run(
        study(CURRENT, 0), study(PRIOR, 1), out=tmp_path / "out", match="id", report=False, windows="none"
    ).summary
    kept = {"exact": 1, "conflicting": 0, "placeholder": 1_000_000}[kind]
    assert summary["variants"] == len(CURRENT) + kept
    assert summary["matching"]["matched"] == len(PRIOR) + (kind == "exact")
    for facts in summary["inputs"].values():
        assert sum(facts["fates"].values()) == facts["rows_read"]


@pytest.mark.slow
def test_the_key_is_chosen_from_the_data(tmp_path, chunk_rows):
    chunk_rows(32)
    expected = column(run_rows(tmp_path, CURRENT, PRIOR).variants(), "weight")
    renamed = [entry | {"SNP": f"probe{i}"} for i, entry in enumerate(PRIOR)]
    moved = [entry | {"BP": entry["BP"] + 1} for entry in PRIOR]
    shouted = [entry | {"SNP": entry["SNP"].upper()} for entry in PRIOR]
    for prior, without, by in (
        (renamed, [], "position"),
        (PRIOR, ["SNP"], "position"),
        (moved, [], "id"),
        (shouted, ["CHR", "BP"], "id"),
    ):
        results = run_rows(tmp_path, CURRENT, prior, prior_without=without)
        assert results.summary["matching"]["by"] == by
        assert any("genome builds" in text for text in results.summary["warnings"]) == (prior is moved)
        np.testing.assert_array_equal(column(results.variants(), "weight"), expected)


def test_different_builds_are_not_matched_by_position(tmp_path):
    current, prior = random_pair(count=1200)
    moved = [entry | {"BP": entry["BP"] + 333_333 * (i > 3)} for i, entry in enumerate(prior)]
    with pytest.raises(pv.InputError, match=r"different genome builds.*--match id"):
        run_rows(tmp_path, current, moved, match="position")
    with pytest.raises(pv.InputError, match="by chance between different genome builds"):
        run_rows(tmp_path, current, moved, prior_without=["SNP"])
    others = [entry | {"A1": "A", "A2": "C"} if i % 2 else entry for i, entry in enumerate(prior)]
    with pytest.raises(pv.InputError, match="have other alleles"):
        run_rows(tmp_path, current, others, prior_without=["SNP"])


@pytest.mark.slow
def test_positions_come_from_the_prior_or_regions_are_skipped(tmp_path, chunk_rows):
    chunk_rows(16)
    placed = run_rows(tmp_path, CURRENT, PRIOR, "placed", unmatched="drop")
    borrowed = run_rows(tmp_path, CURRENT, PRIOR, without=["CHR", "BP"], unmatched="drop")
    for view in ("variants", "regions"):
        assert borrowed.sql(f"FROM {view}").equals(placed.sql(f"FROM {view}"))
    partly = run_rows(tmp_path, CURRENT, PRIOR, without=["CHR", "BP"])
    assert partly.variants()["pos"].null_count == len(CURRENT) - len(PRIOR)
    assert partly.sql("FROM regions WHERE level = 'genome'")["num_variants"].to_pylist() == [len(CURRENT)]
    nowhere = run_rows(tmp_path, CURRENT, PRIOR, without=["CHR", "BP"], prior_without=["CHR", "BP"])
    assert (len(nowhere.sql("FROM regions")), nowhere.summary["loci"]) == (0, None)
    assert any("no positions" in text for text in nowhere.summary["notices"])
    assert {k: pytest.approx(x["weight"]) for k, x in by_id(nowhere).items()} == {
        k: x["weight"] for k, x in by_id(partly).items()
    }


def test_exclude(tmp_path):
    rows = [row(f"rs{i}", 1, pos=i) for i in range(1, 11)]
    (tmp_path / "mhc.bed").write_text("chr1\t6\t8\nchr9\t0\t100\n")
    results = run_rows(tmp_path, rows, method="unweighted", exclude=["chr1:2-3", tmp_path / "mhc.bed"])
    assert results.variants()["pos"].to_pylist() == [1, 4, 5, 6, 9, 10]
    assert results.summary["inputs"]["current"]["fates"] == {"used": 6, "excluded": 4}
    with pytest.raises(pv.InputError, match="no variant is left"):
        run_rows(tmp_path, rows, method="unweighted", exclude="1:1-10")


def test_without_signs_the_direction_is_ignored(tmp_path):
    expected = run_rows(tmp_path, CURRENT, PRIOR, direction="ignore").variants()["weight"]
    results = run_rows(tmp_path, CURRENT, PRIOR, prior_without=["BETA"])
    np.testing.assert_allclose(results.variants()["weight"], expected, rtol=1e-9)
    assert any("direction is ignored" in text for text in results.summary["notices"])
    for options in ({"direction": "both"}, {"overlap": 0.2}):
        with pytest.raises(pv.OptionError, match="needs signed effects"):
            pv.weigh(results.path, **options)


def test_a_missing_sample_size_is_the_median(tmp_path):
    current = [entry | {"N": "NA"} if i == 5 else entry for i, entry in enumerate(CURRENT)]
    results = run_rows(tmp_path, current, PRIOR)
    assert by_id(results)["rs6"]["n"] == np.median([entry["N"] for entry in current if entry["N"] != "NA"])
    assert any("median sample size" in text for text in results.summary["notices"])


def test_shared_samples_are_noticed(tmp_path):
    paths = pv.simulate(tmp_path, variants=40_000, overlap=0.3)
    summary = pv.run(paths["current"], paths["prior"], out=tmp_path / "out", report=False).summary
    assert summary["matching"]["implied_overlap"] == pytest.approx(0.3, abs=0.04)
    assert any("--overlap" in text for text in summary["warnings"])
    assert pv.weigh(tmp_path / "out", overlap=0.3, report=False).summary["warnings"] == []


@pytest.mark.parametrize("rho", [-0.8, 0, 0.4])
def test_the_truncation_of_null_z_is_undone(rho):
    x, y = np.random.default_rng(0).multivariate_normal([0, 0], [[1, rho], [rho, 1]], 400_000).T
    null = (abs(x) < overlap.NULL_LIMIT) & (abs(y) < overlap.NULL_LIMIT)
    assert overlap.untruncated(overlap.correlation(overlap.sums(x[null], y[null]))) == pytest.approx(
        rho, abs=0.006
    )


@given(
    st.lists(
        st.text(st.characters(codec="utf-8", exclude_characters="\0RS"), min_size=1, max_size=40) | st.none(),
        min_size=1,
    )
)
def test_a_hash_depends_on_its_text_alone(texts):
    hashes = hash_text(pa.array(["padding", *texts], pa.string())[1:]).tolist()
    assert hashes == [hash_text(pa.array([text], pa.string()))[0] for text in texts]
    assert len(set(hashes)) == len(set(texts))


@pytest.mark.parametrize("rho", [0, 0.6])
def test_shared_samples_are_noticed_without_signs(tmp_path, rho):
    paths = pv.simulate(tmp_path, variants=40_000, overlap=rho)
    results = pv.run(
        paths["current"], paths["prior"], out=tmp_path / "out", prior_column={"beta": "none"}, report=False
    )
    assert any("Shared samples" in text for text in results.summary["warnings"]) == (rho > 0)
    assert results.summary["matching"]["implied_overlap"] == pytest.approx(rho, abs=0.04 if rho else 0.2)


@pytest.mark.parametrize("without", [[], ["BETA"]])
def test_a_rounded_copy_is_the_same_study(tmp_path, without):
    copy = [entry | {"P": f"{float(entry['P']):.2e}"} for entry in CURRENT]
    with pytest.raises(pv.InputError, match="same study"):
        run_rows(tmp_path, CURRENT, copy, prior_without=without)


def test_exclude_says_what_it_cannot_do(tmp_path):
    assert (
        "left no variant out"
        in run_rows(tmp_path, CURRENT, PRIOR, exclude="7:1-9999999").summary["warnings"][0]
    )
    prior = [entry | {"A2": "C"} if i == 0 else entry for i, entry in enumerate(PRIOR)]
    summary = run_rows(tmp_path, CURRENT, prior, without=["CHR", "BP"], exclude="1:1-999999999").summary
    inside = sum(entry["CHR"] == "1" for entry in PRIOR)
    assert summary["inputs"]["current"]["fates"]["excluded"] == inside
    assert summary["inputs"]["prior"]["fates"] == {
        "used": len(PRIOR) - inside,
        "excluded": inside - 1,
        "not_matched": 1,
    }
    assert f"{len(CURRENT) - len(PRIOR)} variants without a position" in summary["warnings"][0]


def test_overlap_leaves_out_an_effect_rounded_to_zero(tmp_path):
    current, prior = [*CURRENT, row("rs9000", 5) | {"BETA": 0}], [*PRIOR, row("rs9000", 5)]
    results = run_rows(tmp_path, current, prior, overlap=0.5)
    assert (by_id(results)["rs9000"]["weight"], results.sql("FROM variants")) == (1, results.variants())
