"""The server's answers and its guards, against servers that the tests start on loopback."""

import csv
import io
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import parse_qs, urlencode, urlsplit

import pytest

import pvw_stream as pv
from pvw_stream.query import id_index
from tests.support import PVW, ROOT, pvw, run_rows, snapshot
from tests.viewer.studies import CURRENT, GENES, MARKUP, PRIOR


class Client:
    def __init__(self, address):
        parts = urlsplit(address)
        assert parts.hostname == "127.0.0.1"
        self.port, self.token = parts.port, parse_qs(parts.query)["token"][0]

    def send(self, path, method="GET", **headers):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=60)
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        response.body = response.read()
        connection.close()
        return response

    def get(self, path, **parameters):
        return self.send(f"{path}?{urlencode(parameters | {'token': self.token}, doseq=True)}")

    def ask(self, question, **parameters):
        response = self.get(f"/api/{question}", **parameters)
        assert response.status == 200, response.body
        return json.loads(response.body)["answer"]

    def refusal(self, question, **parameters):
        response = self.get(f"/api/{question}", **parameters)
        assert response.status in (400, 409), response.body
        return json.loads(response.body)["error"]


@pytest.fixture
def client(results, serve):
    return Client(serve(results.path).address)


def test_nothing_is_served_without_the_token(client, results, serve):
    other = Client(serve(results.path).address).token
    assert len(client.token) >= 32
    for path in ("/", "/api/description", "/api/studies", "/variants.tsv"):
        assert client.get(path).status == 200
        for query in (
            "",
            "?token=",
            f"?token={other}",
            f"?token={client.token[:-1]}",
            "?token=%C3%A9",
        ):
            response = client.send(path + query)
            assert response.status == 403
            assert client.token.encode() not in response.body
    assert client.send(f"/assets/{client.token}/plotly.min.js").status == 200
    assert client.send(f"/assets/{other}/main.js").status == 403


def test_only_its_own_host_names_and_only_reading(client):
    path = f"/api/description?token={client.token}"
    for host in (
        "example.invalid",
        f"example.invalid:{client.port}",
        "localhost.example.invalid",
        "127.0.0.1.x",
        "",
    ):
        assert client.send(path, Host=host).status == 403
    for host in (f"localhost:{client.port}", "127.0.0.1:9"):
        assert client.send(path, Host=host).status == 200
    for method in ("POST", "PUT", "DELETE", "OPTIONS"):
        assert client.send(path, method).status == 405
    headers = client.get("/").headers
    assert "default-src 'none'; script-src 'self';" in headers["Content-Security-Policy"]
    assert (headers["Referrer-Policy"], headers["Access-Control-Allow-Origin"]) == ("no-referrer", None)


def test_no_file_by_path_and_no_sql(client, batch, serve, results):
    for name in (
        "../app.py",
        "..%2Fapp.py",
        "%2E%2E%5Capp.py",
        "index.html",
        str(results.path / "summary.json"),
    ):
        assert client.get(f"/assets/{client.token}/{name}").status == 404
    for path in ("/summary.json", "/tables/joined.parquet", "/static/main.js", "/api/sql"):
        assert client.get(path).status == 404
    assert "no column" in client.refusal("signals", sort="1; SELECT 1")
    assert "Not found" in client.refusal("search", term="' OR 1=1 --")
    of_batch = Client(serve(batch).address)
    for name in ("", "..", "first/../second", str(results.path)):
        assert "has no study" in of_batch.refusal("description", study=name)


def test_bad_questions_get_an_explanation(client):
    for region in ("9:1-100", "1:5-3", "1:0", "nonsense", "1:" + "9" * 24, "\0"):
        for question in ("scene", "hmp", "genes"):
            assert client.refusal(question, region=region)
    assert client.ask("scene", region="3:1-" + "9" * 24)["points"]["id"] == [MARKUP, "=1+1"]
    assert client.ask("scene", region="3:5-6")["points"]["id"] == []
    assert client.ask("hmp", region="3:5-6") is None
    assert client.ask("details", term="") == client.ask("signals", first=10**30)["rows"] == []


def test_searches(client):
    at = CURRENT[150]["BP"]
    assert client.ask("search", term=" RS151 ") == {
        "region": f"2:{max(1, at - 250_000)}-{at + 250_000}",
        "variant": f"2:{at}",
        "note": None,
        "lists_signals": False,
    }
    _, _, start, end = GENES[0]
    regions = {
        "gene1": f"2:{max(1, start + 1 - 50_000)}-{end + 50_000}",
        "chr23": "X",
        "chr2:1,000-2,000": "2:1000-2000",
        "3:500000": "3:250000-750000",
    }
    assert {term: client.ask("search", term=term)["region"] for term in regions} == regions
    assert client.ask("suggestions", term="ge") == ["GENE1"]


def test_a_download_has_every_variant_in_view(client, results):
    def saved(region):
        text = client.get("/variants.tsv", region=region).body.decode()
        return list(csv.DictReader(io.StringIO(text), delimiter="\t"))

    assert [float(x["weight"]) for x in saved("genome")] == results.variants()["weight"].to_pylist()
    assert [x["id"] for x in saved("2:1-900000")] == results.variants("2:1-900000")["id"].to_pylist() != []
    assert [x["id"] for x in saved("3")] == [MARKUP, "'=1+1"]


def test_it_writes_nothing_and_follows_the_result(results, serve, tmp_path, monkeypatch):
    monkeypatch.setattr(id_index, "SAVED_FROM", 0)
    folder = shutil.copytree(results.path, tmp_path / "out")
    before, client = snapshot(folder), Client(serve(folder).address)
    assert [x["row"] for x in client.ask("details", term="rs7")] == results.variants("rs7").to_pylist()
    assert snapshot(folder) == before
    weighed = pv.weigh(folder, method="unweighted", report=False)
    assert client.ask("hmp", region="2") == weighed.hmp("2").to_pylist()[0] != results.hmp("2").to_pylist()[0]
    assert set(client.ask("scene")["points"]["log10_weight"]) == {0}
    shutil.rmtree(folder)
    assert "no such folder" in client.refusal("scene")
    run_rows(tmp_path, CURRENT[:50], PRIOR)
    assert len(client.ask("scene")["points"]["id"]) == 50


def test_no_question_about_a_replaced_result_is_answered(results, serve, tmp_path):
    from pvw_stream.viewer import app

    folder = shutil.copytree(results.path, tmp_path / "out")
    client = Client(serve(folder).address)
    paths = [*(f"/api/{name}" for name in app._ABOUT_A_STUDY | app._ABOUT_ALL), "/variants.tsv"]
    version = json.loads(client.get("/api/description").body)["version"]
    assert {client.get(path, term="rs7", version=version).status for path in paths} == {200}
    pv.weigh(folder, method="unweighted", report=False)
    for path in paths:
        response = client.get(path, term="rs7", version=version)
        assert (response.status, json.loads(response.body)["replaced"]) == (409, True)


def test_a_variant_across_a_batch(batch, serve):
    client = Client(serve(batch).address)
    assert [x["variants"] for x in client.ask("studies")] == [403, 200, None]
    first, second, broken = client.ask(
        "across", term="rs9", position=f"1:{CURRENT[8]['BP']}", allele=["A", "G"]
    )["rows"]
    assert (first["id"], second["id"], second["pos"] - first["pos"]) == ("rs9", "rs9", 5)
    assert first["aligned_beta"] == -second["aligned_beta"] == pytest.approx(CURRENT[8]["BETA"])
    assert "no result" in broken["problem"]
    assert client.ask("across", term="rs300")["rows"][1] == {
        "study": "second",
        "problem": "not in this study",
    }
    elsewhere = {"term": "another name", "position": f"1:{CURRENT[8]['BP']}"}
    assert client.ask("across", **elsewhere, allele=["G", "A"])["rows"][0]["id"] == "rs9"
    assert "problem" in client.ask("across", **elsewhere, allele=["A", "T"])["rows"][0]


def test_format_1_and_a_result_without_positions(serve, tmp_path):
    folder = shutil.copytree(ROOT / "tests/store/format-1", tmp_path / "old")
    before, client, old = snapshot(folder), Client(serve(folder).address), pv.Results(folder)
    assert client.ask("description")["has_genes"]
    assert client.ask("scene")["points"]["id"] == old.sql("FROM variants WHERE pos > 0")["id"].to_pylist()
    assert client.ask("signals", status="both")["total"] == len(
        old.sql("FROM signals WHERE found_unweighted")
    )
    assert client.ask("search", term="GENE")["region"]
    assert snapshot(folder) == before

    client = Client(
        serve(run_rows(tmp_path, CURRENT, without=("CHR", "BP"), method="unweighted").path).address
    )
    assert client.ask("description")["chromosomes"] == client.ask("signals")["rows"] == []
    assert (
        client.ask("search", term="rs5").items() >= {"region": None, "variant": "rs5", "note": None}.items()
    )
    assert "no positions" in client.refusal("scene")


def test_the_signals_come_with_their_replication(serve, tmp_path):
    results = run_rows(tmp_path, CURRENT, PRIOR, replication=tmp_path / "prior.tsv")
    names = ("lead_id", "replication_id", "replication_beta", "neg_log10_replication_p", "beta_shrunk")
    stored = results.sql("FROM signals UNION ALL BY NAME FROM lost_signals").select(names).to_pylist()
    rows = Client(serve(results.path).address).ask("signals", sort="neg_log10_replication_p")["rows"]
    assert any(row["replication_beta"] and row["beta_shrunk"] for row in rows)
    assert all({name: row[name] for name in names} in stored for row in rows)


def test_format_2(serve, tmp_path):
    folder = shutil.copytree(ROOT / "tests/store/format-2", tmp_path / "old")
    expected = json.loads((ROOT / "tests/store/format-2.json").read_text())
    before, client = snapshot(folder), Client(serve(folder).address)
    assert client.ask("description")["has_genes"]
    assert client.ask("scene")["points"]["id"] == expected["variants"]["id"]
    assert [client.ask("signals", status=x)["total"] for x in ("both", "gained", "lost")] == [5, 3, 3]
    assert client.ask("search", term="GENE")["region"]
    assert client.ask("search", term="rs5")["variant"] == "1:4100000"
    assert snapshot(folder) == before


@pytest.mark.slow
def test_the_command_opens_a_browser_and_stops_at_ctrl_c(results, tmp_path):
    opened = tmp_path / "opened"
    os.mkfifo(opened)
    browser = f"{sys.executable} -c \"import sys; open('{opened}', 'w').write(sys.argv[1])\" %s"
    command = [*PVW, "view", results.path, "--port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | {"BROWSER": browser}, **pipes) as process:
        try:
            client = Client(process.stdout.readline().strip())
            argument = opened.read_text()
            launch = Path(urlsplit(argument).path)
            assert (argument, client.token in argument) == (launch.as_uri(), False)
            assert [path.stat().st_mode & 0o077 for path in (launch, launch.parent)] == [0, 0]
            assert f"http://127.0.0.1:{client.port}/?token={client.token}" in launch.read_text()
            assert "Choose another" in pvw("view", results.path, "--port", client.port, status=1).stderr
            with socket.create_connection(("127.0.0.1", client.port)):  # as browsers keep one open
                process.send_signal(signal.SIGINT)
                assert process.wait(30) == 130
            assert process.stderr.read().splitlines()[1:] == ["Stopped."]
            assert not launch.parent.exists()
        finally:
            process.kill()


def test_a_connection_that_ctrl_c_has_closed_is_dropped_in_silence(results, serve, capsys):
    closed = socket.socket()
    closed.close()
    serve(results.path)._server.process_request_thread(closed, ("127.0.0.1", 1))
    assert capsys.readouterr().err == ""
