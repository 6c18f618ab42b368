"""A folder of results as one database."""

import logging
import resource
import shutil

import numpy as np
import pyarrow.parquet as pq
import pytest

import pvw_stream as pv
from pvw_stream.query import alignment
from pvw_stream.store.batch_folder import write_studies
from pvw_stream.store.views import ALL_VIEWS
from tests.query.lab import CURRENT, GENE, PRIOR, SHIFT, STRONGEST, make_lab, study, swapped
from tests.support import ROOT, column, pvw, row, snapshot

COMPLEMENT = str.maketrans("ACGT", "TGCA")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pvw_stream.runtime.chunks.CHUNK_ROWS", 150)
        return make_lab(tmp_path_factory.mktemp("studies"))


@pytest.fixture(autouse=True)
def notices(caplog):
    caplog.set_level(logging.INFO, "pvw_stream")


@pytest.mark.slow
def test_every_view_is_the_studies_own_after_a_name(lab, tmp_path, caplog):
    folder = shutil.copytree(lab, tmp_path / "it's [1]")
    for number in (1, 2, 3):
        shutil.copytree(ROOT / f"tests/store/format-{number}", folder / f"o'ld {number}")
    before, studies = snapshot(folder), pv.Studies(folder)
    assert studies.names == ["a", "b", "c", "d", "o'ld 1", "o'ld 2", "o'ld 3"]
    results = {name: pv.Results(folder / name) for name in studies.names if name != "d"}
    for view in ALL_VIEWS:
        whole = studies.sql(f'FROM "{view}"')
        studies.export(tmp_path / f"{view}.parquet", view)
        assert str(pq.read_table(tmp_path / f"{view}.parquet").to_pylist()) == str(whole.to_pylist())
        assert whole.column_names[0] == "study"
        for name, one in results.items():
            one.export(tmp_path / "one.parquet", view, force=True)
            own = pq.read_table(tmp_path / "one.parquet").to_pylist()
            rows = [x for x in whole.to_pylist() if x["study"] == name]
            assert len(rows) == len(own)
            for ours, theirs in zip(rows, own, strict=True):
                assert all(ours[key] == x for key, x in theirs.items() if key != "study")
    assert "d is left out" in caplog.text
    assert "tested.parquet has 3 bytes" in caplog.text
    assert snapshot(folder) == before


def test_the_list_of_studies(lab):
    a, b, c, d = pv.Studies(lab).sql("FROM studies").to_pylist()
    summary = pv.Results(lab / "a").summary
    assert [x["build"] for x in (a, b, c)] == ["GRCh37", "GRCh37", "GRCh38"]
    assert (a["method"], a["priors"], b["method"], b["variants"]) == ("bayes", 1, "unweighted", 200)
    assert (a["hits"], a["signals_gained"]) == (summary["hits"]["weighted"], summary["signals"]["gained"])
    assert a["n"] == pytest.approx(1000, rel=0.1)
    assert (a["problem"], d["variants"], "damaged" in d["problem"]) == (None, None, True)


def test_kept_columns_give_way_to_the_folders_own(lab):
    studies = pv.Studies(lab)
    for table in (studies.variants("rs7"), studies.sql("FROM variants WHERE id = 'rs7'")):
        rows = [(x["study"], x["input_study"], x["Note"]) for x in table.to_pylist()]
        assert rows == [("a", None, None), ("b", "x", "rs7"), ("c", None, None)]


def test_sql_keeps_its_limits_and_lists_the_views(lab, tmp_path):
    studies = pv.Studies(lab)
    assert set(studies.sql("SHOW TABLES")["name"].to_pylist()) == {*ALL_VIEWS, "studies"}
    assert studies.sql("SUMMARIZE variants")["count"][0].as_py() == 1000
    for text in (f"COPY studies TO '{tmp_path}/x'", "FROM query_table('variants')", "SELECT 1; SELECT 2"):
        with pytest.raises(pv.OptionError, match="--sql"):
            studies.sql(text)
    assert not list(tmp_path.iterdir())


def test_results_that_are_added_replaced_or_in_a_batch(lab, tmp_path):
    folder = tmp_path / "lab"
    shutil.copytree(lab / "b", folder / "b")
    studies = pv.Studies(folder)
    study(tmp_path, "b", CURRENT[:50])
    shutil.copytree(lab / "c", folder / "screen/c")
    write_studies(folder / "screen", ["c", "failed"])
    listed = studies.sql("SELECT study, variants FROM studies").to_pydict()
    assert listed == {"study": ["b", "screen/c", "screen/failed"], "variants": [50, 400, None]}
    for path in (folder / "b", tmp_path / "absent"):
        with pytest.raises(pv.ResultError, match="not a folder of results"):
            pv.Studies(path)


def test_a_result_that_is_replaced_during_a_query_is_not_mixed_with_the_old(lab, tmp_path, monkeypatch):
    from pvw_stream.query import sql

    shutil.copytree(lab / "a", tmp_path / "a")
    make_views = sql._make_folder_views

    def then_weigh(*arguments):
        make_views(*arguments)
        pv.weigh(tmp_path / "a", method="unweighted", report=False)

    monkeypatch.setattr(sql, "_make_folder_views", then_weigh)
    with pytest.raises(pv.PvwError, match="has replaced"):
        pv.Studies(tmp_path).sql("SELECT sum(weight) FROM variants")


def test_damage_that_shows_only_on_reading(lab, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("pvw_stream.store.stored._CHECK_IN_FULL", 0)
    for name in "ab":
        shutil.copytree(lab / name, tmp_path / "lab" / name)
    path = tmp_path / "lab/a/tables/joined.parquet"
    data = bytearray(path.read_bytes())
    data[data.index(b"rs7")] ^= 1
    path.write_bytes(data)
    studies = pv.Studies(tmp_path / "lab")
    studies.export(tmp_path / "all.parquet")
    for table in (
        studies.variants("rs8"),
        studies.sql("FROM variants"),
        pq.read_table(tmp_path / "all.parquet"),
    ):
        assert set(table["study"].to_pylist()) == {"b"}
    assert caplog.text.count("a is left out") == 3


def test_effects_are_for_one_allele_in_any_build(lab):
    a, b, c = pv.Studies(lab).variants("rs7").to_pylist()
    assert (b["effect_allele"], b["beta"], c["pos"] - a["pos"]) == ("G", -a["beta"], SHIFT)
    assert {(x["aligned_allele"], x["aligned_beta"]) for x in (a, b, c)} == {("A", a["beta"])}
    assert (a["aligned_z"], b["aligned_z"], c["aligned_z"]) == (a["z"], -b["z"], -c["z"])


@pytest.mark.parametrize(("flipped", "shift"), [(0, 0), (0.3, 0), (0, SHIFT)])
def test_alignment_is_that_of_a_prior(tmp_path, flipped, shift):
    random, first, second = np.random.default_rng(1), [], []
    pairs = [("A", "G"), ("C", "T"), ("C", "A"), ("A", "T"), ("G", "C"), ("A", "AT"), ("CTT", "C")]
    for number in range(1, 211):
        (a1, a2), freq = pairs[number % 7], random.choice([0.1, 0.3, 0.45, 0.8])
        first.append(row(f"rs{number}", random.normal(), a1=a1, a2=a2, freq=freq))
        other = row(f"rs{number}", random.normal(), number * 1000 + shift, a1=a1, a2=a2, freq=freq)
        other = swapped(other) if random.random() < 0.5 else other
        if len(a1 + a2) == 2 and random.random() < flipped:
            other |= {name: other[name].translate(COMPLEMENT) for name in ("A1", "A2")}
        second.append(other | ({"SNP": f"1:{other['BP']}"} if number % 10 == 0 and not shift else {}))
    study(tmp_path, "second", second)
    expected = study(tmp_path, "first", first, prior=tmp_path / "second.tsv").variants()
    found = pv.Studies(tmp_path / "lab").variants("1:1-9000000")[210:]
    signed = np.array(expected["match"].to_pylist()) != "unsigned"
    assert signed.all() == (not flipped and not shift)
    np.testing.assert_array_equal(
        column(found, "aligned_z"), np.where(signed, column(expected, "prior_z"), np.nan)
    )
    assert found["aligned_beta"].to_pylist() == expected["prior_beta"].to_pylist()
    assert found["aligned_allele"].to_pylist() == expected["effect_allele"].to_pylist()
    one = pv.Studies(tmp_path / "lab").variants("rs3")  # alone, an A/T variant is judged as among the others
    assert one["aligned_z"][1] == found["aligned_z"][2]


def test_other_alleles_at_one_id_are_another_variant(tmp_path, caplog):
    others = CURRENT[300:310]
    study(tmp_path, "a", [row("rs1", 1, a1="A", a2="G"), row("rs2", 1, a1="A", a2="AT", freq=0.9), *others])
    rows = [
        row("rs1", 2, a1="A", a2="C"),
        row("rs1", 3, a1="G", a2="A"),
        row("rs2", 2, a1="AT", a2="A", freq=0.9),
    ]
    study(tmp_path, "b", [*rows, *others])
    study(tmp_path, "c", [row("rs1", 4, a1="C", a2="A"), *others])
    study(tmp_path, "d", [row("rs1", 5), *others], without=["A1", "A2"])
    found = pv.Studies(tmp_path / "lab").variants("rs1", "rs2").to_pylist()
    shown = {
        (x["study"], x["id"], x["aligned_allele"], x["aligned_z"] and round(x["aligned_z"])) for x in found
    }
    of_rs1 = {("a", "A", 1), ("b", "A", -3), ("b", "C", -2), ("c", "C", 4), ("d", None, None)}
    assert shown == {(x, "rs1", *rest) for x, *rest in of_rs1} | {("a", "rs2", "A", 1), ("b", "rs2", "AT", 2)}
    assert "alleles of 2 rows fit none" in caplog.text


def test_past_the_limit_rows_come_unaligned_and_are_counted(lab, monkeypatch, caplog):
    monkeypatch.setattr(alignment, "MOST_VARIANTS", 10)
    found = pv.Studies(lab).variants("1:1-900000000", "2:1-900000000")
    assert (len(found), found["aligned_z"].null_count) == (400, 100)
    assert "no room for 100 rows" in caplog.text


def test_ranges_and_genes_stay_on_their_build(lab, caplog):
    def studies_with(*terms, **options):
        caplog.clear()
        return sorted(set(pv.Studies(lab).variants(*terms, **options)["study"].to_pylist()))

    assert studies_with("1:1-900,000,000") == ["a", "b"]
    assert (
        "taken to be on GRCh37, the commonest build here, and so were not searched in c (on GRCh38)"
        in caplog.text
    )
    assert studies_with("1:1-900,000,000", build="hg38") == ["c"]
    assert "not searched in a and b (on GRCh37)" in caplog.text
    assert studies_with("gene1") == ["a", "b"]  # b has no genes of its own
    assert "gene1 on the build of c," in caplog.text
    assert "Not found" not in caplog.text
    assert studies_with("rs7", "nothing") == ["a", "b", "c"]
    assert "Not found: nothing" in caplog.text
    assert "build" not in caplog.text
    assert pv.Studies(lab).hmp("GENE1", "2")["study"].to_pylist() == ["a", "a", "b", "b", "c"]
    assert len(pv.Results(lab / "c").variants("{}:{}-{}".format(*GENE), "1:1-900000000", build="37")) == 0
    with pytest.raises(pv.OptionError, match="--build must be"):
        studies_with("rs7", build="mm10")


def test_a_study_of_unknown_build_is_searched_with_a_notice(lab, tmp_path, caplog):
    shutil.copytree(lab / "a", tmp_path / "lab/a")
    study(tmp_path, "e", PRIOR)
    assert set(pv.Studies(tmp_path / "lab").variants("1:1-900000000")["study"].to_pylist()) == {"a", "e"}
    assert "The build of e is not known" in caplog.text


def test_max_p_keeps_the_stronger_rows_and_counts_the_rest(lab, tmp_path, caplog):
    studies = pv.Studies(lab)
    every = studies.variants("2:1-900000000").to_pylist()
    strong = [x for x in every if x["neg_log10_p"] >= 2]
    assert studies.variants("2:1-900000000", max_p=0.01).to_pylist() == strong != []
    assert f"left out {len(every) - len(strong)} rows" in caplog.text
    at_the_limit = study(tmp_path, "x", [row("rs1", 1) | {"P": "5e-8"}, *CURRENT[1:9]])
    assert at_the_limit.variants(max_p=5e-8)["id"].to_pylist() == ["rs1"]
    for bad in (0, 2, "small"):
        with pytest.raises(pv.OptionError, match="--max-p must be"):
            studies.variants("rs1", max_p=bad)


def test_what_cannot_be_exported_from_a_folder(lab, tmp_path):
    studies = pv.Studies(lab)
    for name in ("x.bed", "x.sumstats"):
        with pytest.raises(pv.OptionError, match="for one study"):
            studies.export(tmp_path / name)
    with pytest.raises(pv.ResultError, match="part of the result"):
        studies.export(lab / "b/hits.tsv", force=True)
    with pytest.raises(pv.OptionError, match="--level must be"):
        studies.export(tmp_path / "x.tsv", level="3kb")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_commands_need_few_open_files(lab, tmp_path):
    for number in range(40):
        shutil.copytree(lab / "b", tmp_path / f"s{number}")
    few = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (120, 120))}
    count = "SELECT count(*) FROM variants v JOIN signals s ON (v.study, id) = (s.study, lead_id), studies"
    signals = pv.Results(lab / "b").summary["signals"]["weighted"]
    assert pvw("query", tmp_path, "--sql", count, **few).stdout.split()[1] == str(40 * 40 * signals)
    done = pvw("query", tmp_path, STRONGEST["SNP"], "rs7", "--max-p", "1e-4", **few)
    assert (done.stdout.count("\n"), "left out 40 rows" in done.stderr) == (41, True)
    assert pvw("export", tmp_path, "studies", **few).stdout.count("\n") == 41


@pytest.mark.slow
def test_real_studies_on_two_builds(shared, tmp_path, caplog):
    data = shared / "data"
    for name, file in {"c4d": "cad_c4d.tsv.gz", "mi": "mi_ukb.tsv.gz"}.items():
        genes = data / "regions/NCBI37.3.gene.loc"
        pv.run(data / "pairs" / file, out=tmp_path / name, method="unweighted", genes=genes, report=False)
    studies = pv.Studies(tmp_path)
    assert studies.sql("FROM studies")["build"].to_pylist() == ["NCBI36", "GRCh37"]
    old, new = studies.variants("rs6511720").to_pylist()
    assert (old["pos"], new["pos"], old["aligned_z"] < -3, new["aligned_z"] < -3) == (
        11063306,
        11202306,
        True,
        True,
    )
    assert studies.variants("LDLR")["study"].to_pylist() == ["mi"]
    assert "LDLR on the build of c4d" in caplog.text
