"""Look-ups, SQL and exports."""

import csv
import gzip
import io
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.stats import landau

import pvw_stream as pv
from pvw_stream.config.table_names import VIEWS
from pvw_stream.query.sql import OpenFiles, _ThreadCursors
from pvw_stream.store import text
from pvw_stream.store.batch_folder import write_studies
from pvw_stream.store.stored import Stored
from tests.support import pvw, random_pair, row, run_rows, snapshot, write

CURRENT, PRIOR = random_pair()
AWKWARD = ["=1+1", "+x", "@cmd", "-2+3", "a'); DROP VIEW variants; --", "<b>x</b>", 'say "hi"', "a,b", "é"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pvw_stream.runtime.chunks.CHUNK_ROWS", 9)
        return run_rows(tmp_path_factory.mktemp("queries"), CURRENT, PRIOR)


def test_ids_and_ranges(results, caplog):
    everything = results.variants().to_pylist()
    for first, last in ((0, 0), (8, 9), (17, 63), (100, 199), (399, 399)):
        a, b = everything[first], everything[last]
        assert (
            results.variants(f"chr{a['chrom']}:{a['pos']:,}-{b['pos']:,}").to_pylist()
            == everything[first : last + 1]
        )
    assert results.variants(f"23:{everything[-1]['pos']}").to_pylist() == everything[-1:]
    found = results.variants(["rs300", "RS2", "rs0"], "rs2", "9:1-100", f"1:1-{everything[2]['pos']}")
    assert found["id"].to_pylist() == ["rs1", "rs2", "rs3", "rs300"]
    assert caplog.messages == ["Not found: rs0, 9:1-100"]
    assert len(results.variants([])) == 0


def test_overlapping_ranges_give_what_a_filter_gives(results):
    everything, random = results.variants().to_pylist(), np.random.default_rng(1)
    for _ in range(15):
        ends = [(everything[i], int(random.choice([0, 1, 3000, 10**7]))) for i in random.integers(0, 400, 4)]
        ranges = [(x["chrom"], max(1, x["pos"] - size), x["pos"] + size // 2) for x, size in ends]
        expected = [
            x for x in everything if any(x["chrom"] == c and a <= x["pos"] <= b for c, a, b in ranges)
        ]
        assert results.variants("{}:{}-{}".format(*each) for each in ranges).to_pylist() == expected


def test_genes_by_name_or_id(tmp_path):
    (tmp_path / "genes.gtf").write_text(
        '1\tx\tgene\t2000\t4000\t.\t+\t.\tgene_id "ENSG1"; gene_name "Abc1";\n'
        '1\tx\tgene\t4000\t5500\t.\t-\t.\tgene_id "ENSG2"; gene_name "DEF";\n'
    )
    rows = [row(f"rs{number}", 1) for number in range(1, 8)]
    results = run_rows(tmp_path, rows, method="unweighted", genes=tmp_path / "genes.gtf")
    assert results.variants("ABC1")["id"].to_pylist() == ["rs2", "rs3", "rs4"]
    assert results.variants("ensg2", "def", "rs7")["id"].to_pylist() == ["rs4", "rs5", "rs7"]
    assert results.hmp("abc1", "ENSG2")["num_variants"].to_pylist() == [3, 2]


def test_ranges_follow_the_species(tmp_path):
    rows = [row("rs1", 1, chrom="23"), row("rs2", 1, chrom="30"), row("rs3", 1, chrom="1")]
    results = run_rows(tmp_path, rows, autosomes=29, method="unweighted")
    assert results.variants("chr23:1-9000")["id"].to_pylist() == ["rs1"]
    assert results.variants("30:1-9000").select(["id", "chrom"]).to_pylist() == [{"id": "rs2", "chrom": "X"}]
    assert results.hmp("23", "30")["num_variants"].to_pylist() == [1, 1]


def test_the_hmp_of_any_range(results, caplog):
    everything = results.variants().to_pylist()
    for first, last in ((0, 0), (8, 9), (17, 63), (100, 199), (399, 399)):
        members = everything[first : last + 1]
        name = f"{members[0]['chrom']}:{members[0]['pos']}-{members[-1]['pos']}"
        weight = sum(x["weight"] / 400 for x in members)
        evidence = sum(x["weight"] / 400 * 10 ** x["neg_log10_p_test"] for x in members)
        adjusted = landau.sf(evidence, loc=np.log(400) + 0.874367040387922, scale=np.pi / 2)
        assert results.hmp(name, "9:1-100").to_pylist() == [
            {
                "name": name,
                "num_variants": len(members),
                "weight": pytest.approx(weight),
                "neg_log10_hmp": pytest.approx(-np.log10(weight / evidence)),
                "neg_log10_p_adjusted": pytest.approx(-np.log10(adjusted), abs=1e-9),
                "significant": adjusted <= 0.05,
            }
        ]
    assert set(caplog.messages) == {"Not found: 9:1-100"}


@pytest.mark.slow
def test_the_hmp_on_request_is_that_of_the_scan(tmp_path, chunk_rows):
    chunk_rows(7)
    rows = [x | {"SET": f"set{number % 3}"} for number, x in enumerate(CURRENT[:150])]
    rows[40] |= {"P": "1e-900"}
    (tmp_path / "genes.bed").write_text("1\t0\t3000000\tA\n2\t0\t2000000\tB\n")
    results = run_rows(tmp_path, rows, PRIOR, by="SET", regions=tmp_path / "genes.bed", total_tests=1000)
    name = "coalesce(name, chrom || ':' || start_pos || '-' || end_pos, level)"
    scanned = results.sql(f"SELECT * REPLACE ({name} AS name) FROM regions")
    asked = results.hmp(scanned["name"].to_pylist())
    assert {"A", "B", "set1", "2", "genome"} < set(asked["name"].to_pylist())
    for ours, theirs in zip(asked.to_pylist(), scanned.select(asked.column_names).to_pylist(), strict=True):
        assert ours == {
            k: pytest.approx(x, abs=1e-9) if isinstance(x, float) else x for k, x in theirs.items()
        }
    assert results.hmp()["name"].to_pylist() == ["genome"]
    assert results.variants("set1")["id"].to_pylist() == [x["SNP"] for x in rows[1::3]]
    printed = pvw("query", results.path, "--hmp", "a", "chr2", "nothing", "--format", "json")
    assert json.loads(printed.stdout) == results.hmp("a", "chr2").to_pylist()
    assert "Not found: nothing" in printed.stderr


def test_a_batch_has_the_effects_and_priors_of_all_its_studies(tmp_path):
    folder = tmp_path / "batch"
    one = run_rows(
        tmp_path,
        [x | {"freq": "high"} for x in CURRENT],
        PRIOR,
        "batch/one",
        keep_column="freq",
        column={"freq": "FRQ"},
    )
    priors = [tmp_path / "prior.tsv", write(tmp_path / "other.tsv", random_pair()[1][:90])]
    two = pv.run(tmp_path / "current.tsv", priors, out=folder / "two", column={"freq": "FRQ"}, report=False)
    write_studies(folder, ["one", "two"])
    first, second = pv.Studies(folder).variants("rs2").to_pylist()
    assert second.items() >= ({"study": "two"} | two.variants("rs2").to_pylist()[0]).items()
    assert (first["input_freq"], second["input_freq"]) == ("high", None)
    assert second["prior_2_z"] is not None
    assert (first["freq"], first["prior_2_z"], first["beta"]) == (0.2, None, second["beta"])
    tested = pv.Studies(folder).hmp("chr2")
    assert tested.drop_columns("study") == pa.concat_tables([one.hmp("chr2"), two.hmp("chr2")])


def test_threads_that_share_a_file_each_read_where_they_sought():
    file = OpenFiles({"table": pa.BufferReader(b"0123456789")}).open("pvw://table")
    all_have_sought = threading.Barrier(3, timeout=20)

    def read_at(offset):
        file.seek(offset)
        all_have_sought.wait()
        return file.read(2)

    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(read_at, [1, 4, 7])) == [b"12", b"45", b"78"]


def test_sql_is_right_when_its_threads_take_turns_between_seeking_and_reading(results, monkeypatch):
    seek = _ThreadCursors.seek
    monkeypatch.setattr(_ThreadCursors, "seek", lambda *arguments: (seek(*arguments), time.sleep(0.001))[0])
    with pv.Results(results.path, threads=2) as shared:
        assert shared.sql("FROM variants") == results.variants()


def test_sql_keeps_the_version_that_was_opened(tmp_path):
    old = run_rows(tmp_path, CURRENT, PRIOR, out="chr=7/a[1]")
    everything = old.variants()
    pieces = old.stream("FROM variants")
    next(pieces)
    run_rows(tmp_path, CURRENT[:50], PRIOR, out="chr=7/a[1]")
    assert pa.concat_tables(pieces) == old.sql("FROM variants") == everything


@pytest.mark.parametrize(
    "query",
    [
        "COPY variants TO '{out}/hits.tsv'",
        "WITH x AS (COPY (SELECT 1) TO '{out}/hits.tsv') SELECT * FROM x",
        "SELECT (WITH x AS (COPY (SELECT 1) TO '{out}/hits.tsv') SELECT 1 FROM x)",
        "FROM query('WITH x AS (COPY (SELECT 1) TO ''{out}/hits.tsv'') SELECT * FROM x')",
        "FROM enable_logging(storage = 'file', storage_path = '{out}')",
        "SELECT 1; SELECT 2",
        "ATTACH '{out}/new.db'",
        "EXPLAIN ANALYZE COPY variants TO '{out}/hits.tsv'",
        "SELECT nonsense FROM variants",
        "SELECT id::INTEGER FROM variants",
        "",
    ],
)
def test_sql_is_one_select(results, query):
    before = snapshot(results.path)
    with pytest.raises(pv.OptionError, match="--sql"):
        results.sql(query.format(out=results.path))
    assert snapshot(results.path) == before


@pytest.mark.parametrize(
    ("query", "rows", "checked"),
    [
        ("FROM main.Chromosomes", 4, {"chromosomes"}),
        (
            "FROM variants WHERE chrom IN (SELECT chrom FROM chromosomes)",
            400,
            {"joined", "tested", "chromosomes"},
        ),
        ("SHOW TABLES FROM main", 1 + len(VIEWS), {"joined", "tested", *VIEWS}),
        ("FROM (SHOW TABLES FROM main), chromosomes", 4 + 4 * len(VIEWS), {"joined", "tested", *VIEWS}),
        ("SHOW TABLES", 1 + len(VIEWS), {"joined", "tested", *VIEWS}),
        ("FROM information_schema.tables", 1 + len(VIEWS), {"joined", "tested", *VIEWS}),
    ],
)
def test_sql_checks_the_tables_that_it_may_read_and_each_once(results, monkeypatch, query, rows, checked):
    with pv.Results(results.path) as fresh:
        paths = []
        monkeypatch.setattr(Stored, "verify", lambda _, some: paths.extend(some))
        assert [len(fresh.sql(query)), len(fresh.sql(query))] == [rows, rows]
    assert sorted(paths) == sorted(f"tables/{name}.parquet" for name in checked)


def test_sql_can_join_a_users_file(results, tmp_path):
    (tmp_path / "mine.csv").write_text("id,note\nrs5,yes\n")
    found = results.sql(
        f"WITH m AS (FROM read_csv('{tmp_path}/mine.csv')) SELECT pos FROM variants JOIN m USING (id);"
    )
    assert found["pos"].to_pylist() == [CURRENT[4]["BP"]]


def test_plain_duckdb_opens_the_views(results, monkeypatch):
    monkeypatch.chdir(results.path)
    connection = duckdb.connect()
    connection.execute((results.path / "tables/views.sql").read_text())
    assert connection.sql("FROM variants").to_arrow_table().equals(results.variants())


def test_exports_hold_the_same_rows(results, tmp_path):
    everything = results.variants()
    for name in ("a.tsv", "a.tsv.gz", "a.csv", "a.parquet"):
        results.export(tmp_path / name)
    assert pq.read_table(tmp_path / "a.parquet").equals(everything)
    assert gzip.decompress((tmp_path / "a.tsv.gz").read_bytes()) == (tmp_path / "a.tsv").read_bytes()
    for name, separator in (("a.tsv", "\t"), ("a.csv", ",")):
        rows = list(csv.DictReader(io.StringIO((tmp_path / name).read_text()), delimiter=separator))
        assert [None if x["eta"] == "NA" else float(x["eta"]) for x in rows] == everything["eta"].to_pylist()
    results.export(tmp_path / "a.parquet", "hits", force=True)
    assert pq.read_table(tmp_path / "a.parquet").equals(everything.filter(everything["significant"]))
    for path, options, message in (
        (tmp_path / "a.csv", {}, "--force"),
        (results.path / "hits.tsv", {"force": True}, "part of the result"),
        (tmp_path / "a.xlsx", {}, "--format"),
        (tmp_path / "b.csv", {"table": "nothing"}, "no table"),
        (tmp_path / "b.csv", {"level": "7kb"}, "10kb, 100kb"),
        (tmp_path / "b.bedgraph", {}, "--level"),
    ):
        with pytest.raises(pv.PvwError, match=message):
            results.export(path, **options)


def test_users_text_stays_text(tmp_path):
    name = 'x" FROM t; --{phi}'
    rows = [
        row("rs1", 7, pos=10**6 * (i + 1), **{"SNP": x, name: x, "weight": "w"})
        for i, x in enumerate(AWKWARD)
    ]
    folder = tmp_path / "it's [a] *"
    results = pv.run(
        pa.Table.from_pylist(rows),
        out=folder,
        method="grouped",
        group_column=name,
        by=name,
        keep_column="weight",
        report=False,
    )
    found = results.sql("FROM variants")
    assert found["id"].to_pylist() == found[name].to_pylist() == AWKWARD
    assert (set(found["input_weight"].to_pylist()), results.variants(AWKWARD)) == ({"w"}, found)
    results.export(folder / "a.csv")
    results.export(folder / "a.tsv")
    guarded = {"'" * (x[0] in "=+-@") + x for x in AWKWARD}
    for file, field, expected in (
        ("a.csv", "id", guarded),
        ("hits.tsv", name, guarded),
        ("loci.tsv", "lead_id", guarded),
        ("regions.tsv", "lead_id", guarded),
        ("groups.tsv", "name", guarded),
        ("a.tsv", "id", set(AWKWARD)),
    ):
        rows = csv.DictReader(
            io.StringIO((folder / file).read_text()), delimiter="," if "csv" in file else "\t"
        )
        assert {x[field] for x in rows} == expected, file


def test_p_values_as_text():
    values = np.array([2133.508638, 0, -np.log10(0.05), 3.0000001, 7.30103, -2, np.nan, -np.inf])
    assert text.p_text(values).to_pylist() == ["3.1e-2134", "1", "0.05", "0.001", "5e-8", "100", None, "inf"]


def test_json_and_aligned_text():
    table = pa.table({"id": ["a\x1b[2J", None], "x": [-np.inf, 0.123456789], "list": [[1], []]})
    sinks = [io.BytesIO() for _ in range(3)]
    text.write_json(sinks[0], [table])
    assert json.loads(sinks[0].getvalue()) == [
        {"id": "a\x1b[2J", "x": None, "list": [1]},
        {"id": None, "x": 0.123456789, "list": []},
    ]
    text.write_aligned(sinks[1], table.column_names, [table])
    assert sinks[1].getvalue().decode().splitlines() == [
        "id              x  list",
        "a\\x1b[2J     -inf   [1]",
        "NA        0.12346    []",
    ]
    text.write_delimited(sinks[2], ["a\tb"], [pa.table({"a": ["x\ny", "-"]})], spreadsheet=True)
    assert sinks[2].getvalue() == b'"a\tb"\n"x\ny"\n-\n'
