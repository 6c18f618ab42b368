import math
import shutil
import subprocess

import numpy as np
import pytest

import pvw_stream as pv
from pvw_stream.errors import InputError, OptionError
from pvw_stream.store.variants_view import without_noise
from tests.reference.panels import genotypes, naive_r2, study, write_panel
from tests.support import random_pair, row, run_rows, write


def is_near(a, b, distance):
    return a["chrom"] == b["chrom"] and abs(a["pos"] - b["pos"]) <= distance


def naive_clumps(variants, distance, r2=None):
    """Each lead with its members. `r2` gives None for a pair that the panel cannot judge."""

    def rank(x):
        return not x["significant"], -x["neg_log10_p_weighted" if x["significant"] else "neg_log10_p"]

    def takes(lead, x):
        near = is_near(lead, x, distance)
        return near and (not r2 or r2(x, x) is None or x is lead or (r2(lead, x) or 0) >= 0.2)

    left, clumps = (
        sorted((x for x in variants if x["significant"] or x["significant_unweighted"]), key=rank),
        [],
    )
    while left:
        if r2 and not left[0]["significant"]:
            for lead, members in clumps:
                if lead["significant"] and r2(lead, lead) is None:
                    members += [x for x in left if is_near(lead, x, distance)]
                    left = [x for x in left if not is_near(lead, x, distance)]
            if not left:
                break
        clumps.append((left[0], [x for x in left if takes(left[0], x)]))
        left = [x for x in left if not takes(left[0], x)]
    return clumps


def assert_clumped(results, distance, r2=None):
    variants = results.variants().to_pylist()
    clumps = naive_clumps(variants, distance, r2)
    expected, lost = {}, set()
    for lead, members in clumps:
        if not lead["significant"]:
            lost.add(lead["id"])
            continue
        own = [x["pos"] for x in members if x["significant"]]
        around = [
            x for x in variants if x["chrom"] == lead["chrom"] and abs(x["pos"] - lead["pos"]) <= distance
        ]
        known = [any(abs(x["prior_z"] or 0) > 5.45131 for x in some) for some in (members, around)]
        plain = any(
            x["significant_unweighted"]
            for other, its_members in clumps
            for x in its_members
            if other is lead
            or (r2 and other["significant"] and is_near(lead, other, distance) and r2(lead, other) is None)
        )
        expected[lead["id"]] = [len(own), min(own), max(own), plain, *known, {x["id"] for x in members}]
    found = results.sql(
        "SELECT lead_id, num_hits, start_pos, end_pos, found_unweighted, in_prior IS TRUE, "
        "near_prior_hit IS TRUE, list(id) FROM signals JOIN signal_members USING (signal) GROUP BY ALL"
    )
    rows = [list(x.values()) for x in found.to_pylist()]
    assert {x[0]: [*x[1:-1], set(x[-1])] for x in rows} == expected
    assert set(results.sql("FROM lost_signals")["lead_id"].to_pylist()) == lost
    counts = results.summary["signals"]
    assert (counts["weighted"], counts["lost"]) == (len(expected), len(lost))
    assert counts["weighted"] - counts["unweighted"] == counts["gained"] - counts["lost"]
    assert min(counts.values()) > 0


@pytest.mark.parametrize(("procedure", "rows"), [("bonferroni", 23), ("bh", 1000)])
def test_signals_by_distance(tmp_path, chunk_rows, monkeypatch, procedure, rows):
    chunk_rows(rows)
    monkeypatch.setattr("pvw_stream.steps.findings.hits.STRETCH_HITS", 9)
    monkeypatch.setattr("pvw_stream.steps.findings.hits._PIECE_ROWS", 5)
    options = {"procedure": procedure, "alpha": 0.01, "clump_distance": 30_000, "min_weight": 0}
    assert_clumped(run_rows(tmp_path, *study(300), **options), 30_000)


@pytest.mark.slow
def test_signals_by_r2_with_missing_genotypes_and_variants(tmp_path, chunk_rows, monkeypatch):
    chunk_rows(41)
    monkeypatch.setattr("pvw_stream.steps.findings.hits.STRETCH_HITS", 30)
    monkeypatch.setattr("pvw_stream.reference.panel._BLOCK", 4)
    monkeypatch.setattr("pvw_stream.reference.panel._CACHE_BYTES", 1)
    (current, prior), counts = study(300), genotypes(300)
    counts[:, 10::20] = 2
    held = [number for number in range(300) if number % 7]
    for chrom, some in ((1, [n for n in held if n < 150]), (2, [n for n in held if n >= 150])):
        write_panel(tmp_path / f"panel.chr{chrom}", [current[n] for n in some], counts[:, some])
    usable = {f"rs{n + 1}": counts[:, n] for n in held if n % 20 != 10}

    def r2(a, b):
        return naive_r2(usable[a["id"]], usable[b["id"]]) if {a["id"], b["id"]} <= usable.keys() else None

    results = run_rows(tmp_path, current, prior, ld_reference=tmp_path / "panel", clump_r2=0.2, min_weight=0)
    assert_clumped(results, 500_000, r2)
    members = results.sql(
        "SELECT lead_id, m.* FROM signal_members AS m JOIN signals USING (signal)"
    ).to_pylist()
    for x in members:
        assert (x["r2"], x["in_panel"]) == (pytest.approx(r2(x, {"id": x["lead_id"]})), x["id"] in usable)
    lacking = {x["lead_id"] for x in members} - usable.keys()
    assert set(results.sql("FROM signals WHERE NOT in_panel")["lead_id"].to_pylist()) == lacking != set()


TWINS = [row("rs1", 9), row("rs2", 8, a1="C", a2="T"), row("rs3", 7)]


def twins(tmp_path, panel_rows=TWINS, rows=TWINS, **properties):
    """The first two variants are in full LD, and the third in none."""
    counts = np.array([[0, 0, 0], [0, 0, 2], [2, 2, 0], [2, 2, 2]] * 3, float)
    panel = write_panel(tmp_path / "panel", panel_rows, counts, **properties)
    return run_rows(tmp_path, rows, method="unweighted", ld_reference=f"{panel}.bed")


def leads(results):
    return [
        tuple(x.values()) for x in results.sql("SELECT lead_id, num_hits, in_panel FROM signals").to_pylist()
    ]


@pytest.mark.slow
def test_variants_are_found_by_place_in_any_spelling_but_not_with_other_alleles(tmp_path):
    respelt = {
        "sid": [".", ".", "x"],
        "chromosome": ["chr1"] * 3,
        "allele_1": list("ggT"),
        "allele_2": list("aaC"),
    }
    assert leads(twins(tmp_path, **respelt)) == [("rs1", 2, True), ("rs3", 1, True)]
    assert leads(twins(tmp_path, allele_2=list("CTG"))) == [
        ("rs1", 1, False),
        ("rs2", 1, True),
        ("rs3", 1, True),
    ]


@pytest.mark.parametrize(("z", "weight"), [(2, 100), (3, 0)])
def test_nothing_is_gained_or_lost_beside_a_lead_that_the_panel_lacks(tmp_path, z, weight):
    twins(tmp_path)
    rows = [row("rs1", z), row("rs4", 9)]
    weights = write(tmp_path / "w.tsv", [{"id": "rs1", "weight": weight}, {"id": "rs4", "weight": 1}])
    summary = run_rows(
        tmp_path, rows, method="custom", weights=weights, ld_reference=tmp_path / "panel"
    ).summary
    assert summary["hits"]["gained"] + summary["hits"]["lost"] == 1
    assert summary["signals"]["gained"] + summary["signals"]["lost"] == 0


def test_a_panel_on_another_build_is_noticed(tmp_path):
    moved = [x | {"BP": x["BP"] + 77} for x in TWINS]
    results = twins(tmp_path, moved)
    assert leads(results) == [("rs1", 2, True), ("rs3", 1, True)]
    assert "another genome build: 3 of the 3 hits" in " ".join(results.summary["warnings"])
    results = twins(tmp_path, moved, sid=list("abc"))
    assert leads(results) == [("rs1", 3, False)]
    assert "Check its genome build" in " ".join(results.summary["warnings"])


@pytest.mark.parametrize(
    ("ending", "change", "message"),
    [
        ("bed", lambda data: data[:-1], "cut short"),
        ("bed", lambda data: b"x" + data[1:], "not a PLINK genotype file"),
        ("bim", lambda data: data.split(b"\n", 1)[1], "lists 2 variants, but its .bed file holds 3"),
    ],
)
def test_a_damaged_panel_is_refused(tmp_path, ending, change, message):
    folder, path = twins(tmp_path).path, tmp_path / f"panel.{ending}"
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(InputError, match=message):
        pv.weigh(folder, report=False)


@pytest.mark.slow
def test_genes_and_a_panel_can_be_added_later_and_are_kept(tmp_path):
    twins(tmp_path)
    folder, genes = run_rows(tmp_path, TWINS, method="unweighted").path, tmp_path / "genes.bed"
    genes.write_text("1\t1099\t1200\tABC\n")
    with pytest.raises(OptionError, match="without --ld-reference"):
        pv.scan(folder, clump_r2=0.5)
    pv.scan(folder, genes=genes, report=False)
    genes.unlink()
    pv.weigh(folder, ld_reference=tmp_path / "panel", report=False)
    results = pv.weigh(folder, alpha=0.01, report=False)
    query = "SELECT list(nearest_gene || ' ' || gene_distance) FROM signals"
    assert results.sql(query)[0].to_pylist() == [["ABC 100", "ABC 1800"]]

    (tmp_path / "panel.bed").unlink()
    assert leads(pv.scan(folder, windows="5kb")) == leads(results)  # with a report, in the stored colours
    with pytest.raises(InputError, match="--ld-reference none"):
        pv.weigh(folder, report=False)
    results = pv.weigh(folder, ld_reference="none", genes="none", report=False)
    assert (leads(results), len(results.sql("FROM genes"))) == ([("rs1", 3, None)], 0)


def test_effects_are_as_written_in_both_forms_of_the_view(tmp_path):
    current = [row("rs1", 7, BETA=0.1, SE=0.0142857, freq=0.3), row("rs2", 1, BETA=1.2345678e-9, SE=1.2e-9)]
    prior = [row("rs1", -6, a1="G", a2="A", BETA=-0.06, SE=0.01)]
    results = run_rows(tmp_path, current, prior, keep_column="BETA")
    names = ["BETA", "pvw_beta", "se", "freq", "prior_beta", "prior_se"]
    expected = [
        ["0.1", 0.1, 0.0142857, 0.3, 0.06, 0.01],
        ["1.2345678e-09", 1.2345678e-9, 1.2e-9, 0.2, None, None],
    ]
    for table in (results.variants(), results.sql("FROM variants")):
        assert [list(x.values()) for x in table.select(names).to_pylist()] == expected
    for view in ("loci", "signals"):
        (lead,) = results.sql(f"SELECT beta, prior_beta, odds_ratio FROM {view}").to_pylist()
        assert lead == {"beta": 0.1, "prior_beta": 0.06, "odds_ratio": None}


def test_singles_become_their_shortest_decimals():
    random = np.random.default_rng(0)
    values = random.normal(size=3000) * 10.0 ** random.integers(-30, 30, 3000)
    short = [float(f"{x:.{digits}g}") for x, digits in zip(values, random.integers(1, 10, 3000), strict=True)]
    singles = np.array([*short, 0, np.nan, np.inf, 1e-44], np.float32)
    np.testing.assert_array_equal(without_noise(singles), [float(str(x)) for x in singles])


def test_odds_ratios_come_with_intervals(tmp_path):
    results = run_rows(tmp_path, [row("rs1", 8.1, OR=1.5, SE=0.05)], without=["BETA"], method="unweighted")
    expected = [1.5 * math.exp(side * 1.959964 * 0.05) for side in (0, -1, 1)]
    for name in ("hits", "loci", "signals"):
        lines = (results.path / f"{name}.tsv").read_text().splitlines()
        cells = dict(zip(*(line.split("\t") for line in lines), strict=True))
        assert [float(cells[f"odds_ratio{end}"]) for end in ("", "_lower", "_upper")] == pytest.approx(
            expected
        )


def test_a_kept_column_does_not_displace_a_p_value_in_hits_tsv(tmp_path):
    rows = [row("rs1", 7, p_adjusted="mine")]
    results = run_rows(tmp_path, rows, method="unweighted", keep_column="p_adjusted")
    cells = dict(
        zip(*(x.split("\t") for x in (results.path / "hits.tsv").read_text().splitlines()), strict=True)
    )
    assert (cells["p_adjusted"], cells["input_p_adjusted"]) == ("2.56e-12", "mine")


def test_regions_are_grouped_by_place(tmp_path):
    diffuse = [row(f"rs{9000 + i}", 3.3, 1000 * i + 1 + i // 30 * 200_000, chrom="3") for i in range(60)]
    beside = [row(f"rs{8000 + i}", 3.3, 1000 * i + 1, chrom="4") for i in range(30)]
    null = [x | {"P": "0.5"} for x in random_pair()[0]]
    results = run_rows(
        tmp_path, [*null, *diffuse, *beside, row("rs7000", 8, 400_000, chrom="4")], method="unweighted"
    )
    places = results.sql("SELECT place, chrom, regional_only, num_regions FROM places").to_pylist()
    sizes = results.sql("SELECT count(*) FROM smallest_regions GROUP BY place ORDER BY place")[0].to_pylist()
    assert [tuple(x.values()) for x in places] == [(1, "3", True, sizes[0]), (2, "4", False, sizes[1])]
    assert min(sizes) > 1
    assert results.summary["places"] == {"found": 2, "regional_only": 1}


@pytest.mark.skipif(not shutil.which("plink1.9"), reason="needs plink1.9")
def test_the_leads_for_height_are_plinks(shared, tmp_path):
    file, panel = shared / "data/pairs/height_ukb_chr22.fastGWA.gz", shared / "data/ld/1000G_eur_chr22"
    results = pv.run(
        file, out=tmp_path / "out", method="unweighted", threshold=5e-8, ld_reference=panel, report=False
    )
    clump = f"--clump {file} --clump-p1 5e-8 --clump-p2 5e-8 --clump-r2 0.1 --clump-kb 500 --memory 256"
    subprocess.run(
        ["plink1.9", "--bfile", panel, *clump.split()], cwd=tmp_path, check=True, capture_output=True
    )
    theirs = {x.split()[2] for x in (tmp_path / "plink.clumped").read_text().splitlines()[1:] if x}
    ours = set(results.sql("FROM signals")["lead_id"].to_pylist())
    # To the lead rs4303813, --clump's r² of haplotypes is 0.104 for rs743741 and 0.095 for rs5749473. That of
    # allele counts, which is also PLINK's --r2, is 0.084 and 0.109. rs12484015 goes with rs743741.
    assert (len(ours & theirs), ours - theirs, theirs - ours) == (
        28,
        {"rs743741"},
        {"rs12484015", "rs5749473"},
    )
    r2 = results.sql("SELECT r2 FROM signal_members WHERE id = 'rs5749473'")[0].to_pylist()
    assert r2 == pytest.approx([0.108689], abs=1e-6)


def test_any_prior_can_have_had_a_signal_and_the_one_that_earned_it_is_named(tmp_path):
    files = pv.simulate(tmp_path, variants=20_000, signals=150, quiet=True)
    useless = write(tmp_path / "null.tsv", [row("rs1580030173", 0.1, 1)])
    priors = {"useless": useless, "good": files["prior"]}
    results = pv.run(files["current"], priors, out=tmp_path / "out", report=False, match="id")
    assert results.variants().select(["prior_2_z", "match_2"]) == results.sql(
        "SELECT prior_2_z, match_2 FROM variants"
    )
    for view in ("signals", "loci"):
        earned = results.sql(f"SELECT DISTINCT found_unweighted, earned_by FROM {view} ORDER BY ALL")
        assert [tuple(x.values()) for x in earned.to_pylist()] == [(False, "good"), (True, None)]
    known = results.sql(
        "SELECT in_prior FROM signals JOIN variants ON id = lead_id WHERE abs(prior_2_z) > 5.46"
    )
    assert set(known[0].to_pylist()) == {True}
