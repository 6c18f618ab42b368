"""--replication: the look-up and its counts against a literal oracle, and its life in a result."""

import itertools
import math
import shutil

import numpy as np
import pyarrow.csv
import pytest
from scipy.stats import norm

import pvw_stream as pv
from pvw_stream.inference.replication import LookUps, count_replicated
from tests.reference.panels import study, write_panel
from tests.store import test_format_1, test_format_2
from tests.store.expected import assert_holds
from tests.support import pvw, row, snapshot, write

NEW = ("replication_id", "replication_beta", "replication_se", "neg_log10_replication_p", "beta_shrunk")
TABS = pyarrow.csv.ParseOptions(delimiter="\t")
QUIETLY = {"report": False, "quiet": True}
COMPLEMENT = str.maketrans("ACGT", "TGCA")


def like(variant, z, **changes):
    """The row of another study for the same variant."""
    return row(variant["SNP"], z, variant["BP"], chrom=variant["CHR"], SE=0.01) | changes


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    """Files, a result without replication, and the third study's z for the current effect allele."""
    folder, random = tmp_path_factory.mktemp("replication"), np.random.default_rng(5)
    current, prior = study(800, seed=3)
    current = [like(x, x["BETA"] * 100 * random.choice([-1, 1], p=[0.2, 0.8])) for x in current]
    for number in range(100, 200):  # these are hits only without weights
        current[number] = like(current[number], random.uniform(3.95, 4.1))
    prior[100:200] = [like(x, random.normal(0, 0.1)) for x in prior[100:200]]
    third, z = [], {}
    for variant in random.permutation(current)[:450]:
        z[variant["SNP"]] = value = variant["BETA"] * 40 + 1.5 * random.normal()
        alleles = random.choice(["AG", "GA", "TC", "CT"])
        third.append(
            like(variant, value if alleles in ("AG", "TC") else -value, A1=alleles[0], A2=alleles[1])
        )
    files = [write(folder / f"{name}.tsv", x) for name, x in [("current", current), ("prior", prior)]]
    write(folder / "third.tsv", third)
    pv.run(*files, out=folder / "plain", clump_distance="100kb", **QUIETLY).close()
    return folder, current, third, z


@pytest.fixture
def out(studies, tmp_path):
    return shutil.copytree(studies[0] / "plain", tmp_path / "out")


def scanned(out, rows, without=(), **options):
    return pv.scan(out, replication=write(out.parent / "other.tsv", rows, without), **QUIETLY | options)


def all_signals(results):
    return results.sql("FROM signals").to_pylist() + results.sql("FROM lost_signals").to_pylist()


def naive_look_ups(results, z):
    """Yield each signal, its group, and the first of its hits that the third study has."""
    hits = results.sql("FROM variants WHERE significant OR significant_unweighted").to_pylist()
    hits.sort(
        key=lambda x: (
            not x["significant"],
            -x["neg_log10_p_weighted" if x["significant"] else "neg_log10_p"],
        )
    )
    member = {x["id"]: x["signal"] for x in results.sql("FROM signal_members").to_pylist()}
    for signal in all_signals(results):
        group = "lost" if "signal" not in signal else "other" if signal["found_unweighted"] else "gained"
        own = [
            x for x in hits if member.get(x["id"]) == signal.get("signal") and x["chrom"] == signal["chrom"]
        ]
        if group == "lost":
            own = [x for x in own if signal["start_pos"] <= x["pos"] <= signal["end_pos"]]
        assert own[0]["id"] == signal["lead_id"]
        yield signal, group, next((x for x in own if x["id"] in z), None)


def assert_as_the_oracle(results, z):
    look_ups = list(naive_look_ups(results, z))
    found = sum(hit is not None for _, _, hit in look_ups)
    for signal, _, hit in look_ups:
        assert signal["replication_id"] == (hit and hit["id"])
        if hit:
            theirs = z[hit["id"]]
            assert (signal["replication_beta"], signal["replication_se"]) == pytest.approx(
                (theirs / 100, 0.01)
            )
            assert signal["neg_log10_replication_p"] == pytest.approx(-math.log10(2 * norm.sf(abs(theirs))))
            assert signal["replication_same_sign"] == (theirs * hit["z"] > 0)
    for name in ("gained", "lost", "other"):
        group = [(signal, hit) for signal, its, hit in look_ups if its == name]
        along = np.array([z[hit["id"]] * np.sign(hit["z"]) for _, hit in group if hit])
        counts = results.summary["replication_study"]["counts"][name]
        power = sum(signal["replication_power"] or 0 for signal, _ in group)
        assert counts["expected"]["nominal"] == pytest.approx(power)
        assert counts | {"expected": None} == {
            "total": len(group),
            "found": len(along),
            "by_lead": sum(hit["id"] == signal["lead_id"] for signal, hit in group if hit),
            "with_sign": len(along),
            "same_sign": (along > 0).sum(),
            "nominal": (along > norm.isf(0.025)).sum(),
            "bonferroni": (along > norm.isf(0.025 / found)).sum(),
            "opposed": (along < -norm.isf(0.025)).sum(),
            "expected": None,
            "failed_without_sign": 0,
            "rounded_to_zero": 0,
        }
    return look_ups


@pytest.mark.parametrize("rows", [97, 10_000])
def test_each_signal_is_looked_up_by_its_strongest_hit_there(
    studies, tmp_path, chunk_rows, monkeypatch, rows
):
    chunk_rows(rows)
    monkeypatch.setattr("pvw_stream.steps.findings.hits._PIECE_ROWS", rows // 9)
    folder, _, _, z = studies
    files = folder / "current.tsv", folder / "prior.tsv"
    options = {"replication": folder / "third.tsv", "clump_distance": "100kb", "min_weight": 0.01}
    with pv.run(*files, out=tmp_path / "out", **options, **QUIETLY) as results:
        look_ups = assert_as_the_oracle(results, z)
        record = results.summary["replication_study"]["study"]
        assert record["fates"] == {"used": record["rows_read"]}
        assert not [text for text in results.summary["warnings"] if "third" in text]
    kinds = {(group, hit and hit["id"] == signal["lead_id"]) for signal, group, hit in look_ups}
    assert kinds >= {(group, by_lead) for group in ("lost", "other") for by_lead in (True, False, None)}


def test_signals_that_a_panel_told_apart_keep_their_own_hits(studies, out, tmp_path):
    folder, current, _, z = studies
    two_kinds = np.random.default_rng(0).binomial(2, 0.4, (200, 2)).astype(float)
    panel = write_panel(tmp_path / "panel", current, np.tile(two_kinds, len(current) // 2))
    pv.scan(out, ld_reference=panel, clump_distance="500kb", **QUIETLY).close()
    for file in tmp_path.glob("panel.*"):
        file.unlink()
    with pv.scan(out, replication=folder / "third.tsv", **QUIETLY) as results:
        signals = results.sql("FROM signals").to_pylist()
        for signal, _, hit in itertools.islice(naive_look_ups(results, z), len(signals)):
            assert signal["replication_id"] == (hit and hit["id"])
    assert any(a["end_pos"] > b["start_pos"] > a["start_pos"] for a, b in itertools.pairwise(signals))


@pytest.mark.parametrize("method", ["bayes", "adaptive"])
def test_it_touches_no_weight_and_no_decision(studies, tmp_path, method):
    folder, views = studies[0], {}
    for name, third in (("with", folder / "third.tsv"), ("without", None)):
        files = folder / "current.tsv", folder / "prior.tsv"
        with pv.run(*files, out=tmp_path / name, method=method, replication=third, **QUIETLY) as results:
            views[name] = [
                {k: v for k, v in x.items() if "replication" not in k} for x in all_signals(results)
            ]
    assert views["with"] == views["without"]
    ours, theirs = snapshot(tmp_path / "with"), snapshot(tmp_path / "without")
    changed = {name for name in ours if ours[name] != theirs.get(name)}
    tables = {f"tables/{name}.parquet" for name in ("replication", "look_ups", "signals", "lost_signals")}
    assert changed == tables | {"signals.tsv", "paper_table.tsv", "summary.json"}


def test_a_result_keeps_the_study_until_it_is_dropped(studies, out):
    _, _, third, z = studies
    before = snapshot(out)
    scanned(out, third).close()
    (out.parent / "other.tsv").unlink()
    with pv.weigh(out, min_weight=0.01, alpha=0.2, **QUIETLY) as results:
        assert_as_the_oracle(results, z)
    with pytest.raises(pv.PvwError, match=r"other\.tsv"):
        pv.scan(out, replication_n=500)
    with pv.weigh(out, replication="none", min_weight=0.5, alpha=0.05, **QUIETLY) as results:
        assert results.summary["replication_study"] is None
    assert {name for name, content in snapshot(out).items() if content != before.get(name)} == {
        "summary.json"
    }
    with pytest.raises(pv.PvwError, match="--replication-n does not apply without --replication"):
        pv.scan(out, replication_n=500)


def test_its_options_are_its_own_and_do_not_pass_to_the_next_file(studies, out):
    _, _, third, z = studies
    decoys = [like(x, 9, trait="other", A1=x["A1"], A2=x["A2"]) for x in third]
    rows = [
        {"mine" if k == "P" else k: v for k, v in x.items()}
        for x in [x | {"trait": "T"} for x in third] + decoys
    ]
    with pytest.raises(pv.PvwError, match="--replication-where"):
        scanned(out, rows)
    assert_as_the_oracle(scanned(out, rows, replication_where="trait=T", replication_column={"p": "mine"}), z)
    assert_as_the_oracle(
        pv.scan(
            out, replication=pyarrow.csv.read_csv(studies[0] / "third.tsv", parse_options=TABS), **QUIETLY
        ),
        z,
    )
    with pytest.raises(pv.PvwError, match="not read from a file"):
        pv.scan(out, replication_n=500)


def test_it_is_lifted_by_its_own_chain(studies, out, tmp_path):
    _, _, third, z = studies
    size, chain = 10**8, tmp_path / "reversed.chain"
    chain.write_text(
        "".join(f"chain 1 {n} {size} + 0 {size} {n} {size} - 0 {size} {n}\n{size}\n\n" for n in "12")
    )
    moved = [
        x | {"BP": size + 1 - x["BP"]} | {a: x[a].translate(COMPLEMENT) for a in ("A1", "A2")} for x in third
    ]
    before = snapshot(out)
    with pytest.raises(pv.PvwError, match="--replication-chain"):
        scanned(out, moved, ["SNP"])
    assert snapshot(out) == before
    assert_as_the_oracle(scanned(out, moved, ["SNP"], replication_chain=chain), z)


def test_odds_ratios_give_the_same(studies, out):
    _, _, third, z = studies
    assert_as_the_oracle(scanned(out, [x | {"OR": math.exp(x["BETA"])} for x in third], ["BETA"]), z)


@pytest.mark.slow
@pytest.mark.parametrize("without", [("BETA", "SE"), ("A1", "A2")])
def test_without_signs_p_alone_decides(studies, out, without):
    _, _, third, z = studies
    with scanned(out, third, without, report=True) as results:
        sizes = [
            abs(z[hit["id"]]) for _, group, hit in naive_look_ups(results, z) if hit and group == "other"
        ]
        counts = results.summary["replication_study"]["counts"]["other"]
        assert (counts["same_sign"], counts["expected"]) == (None, None)
        assert counts["nominal"] == sum(size > norm.isf(0.025) for size in sizes)
        assert {(x["replication_beta"], x["replication_same_sign"]) for x in all_signals(results)} == {
            (None, None)
        }
    assert "whatever the sign" in (out / "report.html").read_text()


@pytest.mark.slow
def test_power_follows_the_precision_and_needs_one_scale(studies, out):
    def power(rows, without=()):
        with scanned(out, rows, without) as results:
            counts = results.summary["replication_study"]["counts"]
        return counts["power_basis"], (counts["other"]["expected"] or {}).get("nominal")

    def scaled(factor, n):
        return [x | {"BETA": x["BETA"] * factor, "SE": 0.01 * factor, "N": n} for x in studies[2]]

    basis, small = power(scaled(3, 1000 / 9))
    assert basis == "standard errors"
    assert small < 0.5 * power(scaled(1, 1000))[1]
    assert power(scaled(3, 1000 / 9), ["SE"]) == (basis, pytest.approx(small))
    only_z = [x | {"Z": x["BETA"] * 100, "N": 1000 / 9} for x in studies[2]]
    assert power(only_z, ["BETA", "SE"]) == ("sample sizes", pytest.approx(small))
    assert power(only_z, ["BETA", "SE", "N"]) == ("no sizes", None)
    assert power(scaled(10, 1000)) == ("scales differ", None)


def test_expected_counts_are_those_of_a_simulated_replication():
    random = np.random.default_rng(0)
    mean, spread = random.uniform(0, 5, 100_000), np.full(100_000, 1.3)
    z = random.normal(mean, spread)
    counts = count_replicated(LookUps(z < 99, abs(z), z, mean, spread, z == 0), bonferroni=1e-4, signed=True)
    for name, expected in vars(counts.expected).items():
        assert getattr(counts, name) == pytest.approx(expected, rel=0.015)


@pytest.mark.parametrize(
    ("case", "warning"),
    [
        ("current", "same z-scores as the current study"),
        ("prior", "same z-scores as the prior"),
        ("ten rows", "same z-scores as the current study"),
        ("mirrored", "have the opposite sign"),
        ("top hits", "cut to its top hits"),
    ],
)
def test_a_study_that_cannot_replicate_is_warned_of(studies, out, case, warning):
    folder, current, third, _ = studies
    rows = {
        "ten rows": current[:10],
        "mirrored": [x | {"BETA": -x["BETA"]} for x in third],
        "top hits": [x for x in third if float(x["P"]) < 0.01],
    }
    file = write(out.parent / "other.tsv", rows[case]) if case in rows else folder / f"{case}.tsv"
    with pv.scan(out, replication=file, **QUIETLY) as results:
        assert sum(warning in text for text in results.summary["warnings"]) == 1


@pytest.mark.parametrize("shared_with", [0, 1, None])
def test_shared_samples_are_told_from_shared_signal(tmp_path, shared_with):
    random = np.random.default_rng(2)
    truth, noise = random.normal(0, 0.5, 30_000), random.normal(size=(3, 30_000))
    if shared_with is not None:
        noise[2] = 0.5 * noise[shared_with] + 0.75**0.5 * noise[2]
    columns = {"SNP": [f"rs{n}" for n in range(30_000)], "EA": ["A"] * 30_000, "NEA": ["G"] * 30_000}
    current, prior, third = (pyarrow.table(columns | {"Z": truth + x}) for x in noise)
    with pv.run(
        current, prior, out=tmp_path / "out", method="unweighted", replication=third, **QUIETLY
    ) as results:
        warned = [text for text in results.summary["warnings"] if "seems to share samples" in text]
    names = [] if shared_with is None else [["the current study", "the prior"][shared_with]]
    assert [text.split("samples with ")[1].split(" (")[0] for text in warned] == names


def test_without_positions_the_hits_are_counted(studies, tmp_path):
    _, current, third, z = studies
    files = [write(tmp_path / f"{n}.tsv", rows, ["CHR", "BP"]) for n, rows in enumerate([current, third])]
    with pv.run(
        files[0], out=tmp_path / "out", method="unweighted", replication=files[1], quiet=True
    ) as results:
        hits = results.sql("FROM variants WHERE significant").to_pylist()
        counts = results.summary["replication_study"]["counts"]["other"]
    along = [z[x["id"]] * np.sign(x["z"]) for x in hits if x["id"] in z]
    assert (counts["total"], counts["found"]) == (len(hits), len(along))
    assert counts["nominal"] == sum(value > norm.isf(0.025) for value in along) > 0


@pytest.mark.slow
@pytest.mark.parametrize("older", [test_format_1, test_format_2], ids=["format 1", "format 2"])
def test_an_older_result_takes_it_without_its_inputs_or_its_panel(older, tmp_path):
    out = shutil.copytree(older.FIXTURE, tmp_path / "old")
    with pv.Results(out) as results:
        before, variants = results.sql("FROM signals"), results.variants().to_pylist()
        assert [before[name].null_count for name in NEW] == [len(before)] * len(NEW)
        names = results.sql("FROM lost_signals").column_names
        first = names.index("hazard_ratio_upper") + 1  # after the columns of format 2
        assert names[first : first + len(NEW)] == list(NEW)
    z = {x["id"]: 1 + number / 10 for number, x in enumerate(variants)}
    rows = [
        row(x["id"], z[x["id"]], x["pos"], x["effect_allele"], x["other_allele"], x["chrom"])
        for x in variants
    ]
    with scanned(out, rows, report=True) as results:
        results.verify()
        after = results.sql("FROM signals")
    assert_holds(after, before.select(range(before.column_names.index(NEW[0]))).to_pydict())
    assert after["replication_beta"].to_pylist() == pytest.approx(
        [z[x] / 100 for x in after["lead_id"].to_pylist()]
    )
    assert len(after) > 0


@pytest.mark.slow
def test_the_command_and_the_report_give_the_counts(studies, out):
    shown = pvw("scan", out, "--replication", studies[0] / "third.tsv").stdout
    with pv.Results(out) as results:
        gained = results.summary["replication_study"]["counts"]["gained"]
        assert len(results.figure("replication").axes) == 2
    expected = f"{gained['expected']['nominal']:.1f}"
    assert f"{gained['nominal']}/{gained['found']} gained ({expected} expected)" in shown
    page = (out / "report.html").read_text()
    for text in (
        f">{gained['nominal']} ({expected})<",
        "figure-replication",
        "Shrunk β",
        "next strongest hit",
    ):
        assert text in page
    assert str(studies[0]) not in page


@pytest.mark.slow
def test_the_rows_of_a_batch_take_their_own_study_or_the_common_one(studies, tmp_path):
    folder, _, third, _ = studies
    common, own = write(tmp_path / "common.tsv", third), write(tmp_path / "own.tsv", third[:50])
    cells = {"common": "", "own": own.name, "dropped": "none"}
    rows = [{"name": name, "current": folder / "current.tsv", "replication": x} for name, x in cells.items()]
    options = {"method": "unweighted", "replication": common, "replication_n": 900, "threads": 1, **QUIETLY}

    def rows_read():
        pv.batch(write(tmp_path / "rows.tsv", rows), tmp_path / "out", **options)
        found = (pv.Results(tmp_path / "out" / name).summary["replication_study"] for name in cells)
        return [record and record["study"]["rows_read"] for record in found]

    assert rows_read() == [450, 50, None]
    write(own, third[:60])
    assert rows_read() == [450, 60, None]


def test_a_folder_of_files_is_read_again_with_the_join(studies, tmp_path):
    _, current, third, z = studies
    (tmp_path / "third").mkdir()
    parts = [write(tmp_path / f"third/chr{n}.tsv", [x for x in third if x["CHR"] == n]) for n in (1, 2)]
    file = write(tmp_path / "current.tsv", [x | {"kind": "a", "sort": "b"} for x in current])
    out, options = tmp_path / "out", {"replication": tmp_path / "third", "clump_distance": "100kb"}
    pv.run(file, studies[0] / "prior.tsv", out=out, **options, **QUIETLY).close()
    assert_as_the_oracle(pv.scan(out, by="kind", **QUIETLY), z)
    write(parts[0], third[:5])
    with pytest.raises(pv.PvwError, match="third is gone or has changed"):
        pv.scan(out, by="sort", **QUIETLY)


@pytest.mark.parametrize("significant", [True, False])
def test_a_file_of_one_variant_by_its_id(out, significant):
    with pv.Results(out) as results:
        query = "SELECT lead_id FROM signals" if significant else "SELECT id FROM variants WHERE abs(z) < 1"
        name = results.sql(query)[0][0].as_py()
    with scanned(out, [row(name, -2.5)], ["CHR", "BP"], report=True) as results:
        found = [x["replication_beta"] for x in all_signals(results) if x["replication_id"]]
    assert found == ([-0.025] if significant else [])
    assert ("figure-replication" in (out / "report.html").read_text()) == significant


def spread_out(count):
    return [row(f"rs{i + 1}", 7 + i / 10, 1 + i * 2_000_000, SE=0.01) for i in range(count)]


def replicated(tmp_path, current, third, without=()):
    files = [
        write(tmp_path / f"{n}.tsv", rows, without) for n, rows in (("current", current), ("third", third))
    ]
    options = {"method": "unweighted", "force": True, **QUIETLY}
    return pv.run(files[0], out=tmp_path / "out", replication=files[1], **options)


def test_an_insertion_is_not_replicated_by_the_deletion_at_its_site(tmp_path):
    current = [x | {"REF": "A", "ALT": "AT", "A1": "AT", "A2": "A"} for x in spread_out(2)]
    third = [
        like(current[0], 3, REF="A", ALT="AT", A1="AT", A2="A"),
        like(current[1], 4, REF="AT", ALT="A", A1="A", A2="AT"),
    ]
    with replicated(tmp_path, current, third, ["A1", "A2", "FRQ"]) as results:
        assert [x["replication_beta"] for x in all_signals(results)] == [0.03, None]
        assert results.summary["replication_study"]["doubtful_indels"] == 0
    with replicated(tmp_path, current, third, ["REF", "ALT", "FRQ"]) as results:
        assert any("1 indel matched with swapped alleles" in x for x in results.summary["notices"])


@pytest.mark.parametrize(("freq", "sign"), [(0.8, True), (0.2, None)])
def test_minor_allele_frequencies_decide_no_strand(tmp_path, freq, sign):
    current = [x | {"FRQ": 0.8, "A2": "GT"[i % 2]} for i, x in enumerate(spread_out(6))]
    third = [
        like(x, i + 1, A1="T", A2=x["A2"].translate(COMPLEMENT), FRQ=freq) for i, x in enumerate(current)
    ]
    with replicated(tmp_path, current, third) as results:
        assert [x["replication_same_sign"] for x in all_signals(results)] == [True, sign] * 3


def test_rows_that_disagree_are_counted_once_and_refused_if_most_do(tmp_path):
    current = spread_out(6)
    third = [like(x, z) for z in (2, 3) for x in current]
    with replicated(tmp_path, current, third[:7]) as results:
        fates = results.summary["replication_study"]["study"]["fates"]
        assert fates == {"used": 5, "conflicting_duplicate": 2}
    with pytest.raises(pv.InputError, match=r"5 of 6 variants appear several times.*--replication-where"):
        replicated(tmp_path, current, third[:11])


def among_nulls(hits):
    null = norm.ppf(np.linspace(0.01, 0.99, 200))
    return hits + [row(f"rs{n + 1000}", z, 1 + n * 1000, chrom=2, SE=0.01) for n, z in enumerate(null)]


def said(results):
    return " ".join(results.summary["warnings"] + results.summary["notices"])


@pytest.mark.parametrize("without", [["BETA", "SE"], ["BETA", "SE", "N"], ["BETA"]])
def test_a_look_up_that_is_rounded_to_no_effect_has_failed(tmp_path, without):
    current = spread_out(6)
    third = [like(x, z) for x, z in zip(current, [6, 7, 8, 0.2, -0.3, 3], strict=True)]
    ratios = [1.06, 1.07, 1.08, 1, 1, 1]
    files = [
        write(tmp_path / "current.tsv", among_nulls(current)),
        write(tmp_path / "third.tsv", [x | {"OR": r} for x, r in zip(third, ratios, strict=True)], without),
    ]
    with pv.run(
        files[0], out=tmp_path / "out", replication=files[1], method="unweighted", **QUIETLY
    ) as results:
        counts = results.summary["replication_study"]["counts"]["other"]
        assert "or the ratio to 1, for 3 signals" in said(results)
        assert "aligned" not in said(results)
    assert [counts[name] for name in ("nominal", "with_sign", "failed_without_sign")] == [3, 3, 2]
    assert counts["expected"]["nominal"] == pytest.approx(5, abs=0.05)
    assert counts["expected"]["same_sign"] == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize(
    ("scale", "basis"), [(0.09, "effects differ"), (1, "standard errors"), (11, "effects differ")]
)
def test_scales_that_no_sample_size_can_check(tmp_path, scale, basis):
    current = spread_out(8)
    third = [like(x, 3.5 + n / 10) | {"SE": 0.02 * scale} for n, x in enumerate(current)]
    third = [x | {"BETA": 2 * scale * x["BETA"]} for x in third]
    with replicated(tmp_path, among_nulls(current), third, ["N"]) as results:
        counts = results.summary["replication_study"]["counts"]
        assert any("--n and --replication-n" in text for text in results.summary["warnings"])
        assert (all_signals(results)[0]["replication_power"] is None) == (scale != 1)
    assert (counts["power_basis"], counts["other"]["expected"] is None) == (basis, scale != 1)
