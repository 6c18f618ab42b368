"""What every older format gains on its way to today's."""

import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import pvw_stream as pv
from pvw_stream.config.table_names import VIEWS
from pvw_stream.query.formats import open_result
from pvw_stream.query.older_signals import hit_signals
from pvw_stream.schemas import FORMAT_VERSION, HIT_SIGNALS, VIEW_SCHEMAS
from tests.support import row, run_rows, snapshot


@pytest.fixture(params=range(1, FORMAT_VERSION))
def older(request, tmp_path):
    return shutil.copytree(Path(__file__).with_name(f"format-{request.param}"), tmp_path / "old")


def test_every_view_has_a_schema():
    assert list(VIEW_SCHEMAS) == list(VIEWS)


def test_a_new_view_is_empty_and_a_new_column_null(older, monkeypatch):
    monkeypatch.setitem(VIEW_SCHEMAS, "novel", pa.schema({"x": pa.int64()}))
    monkeypatch.setitem(VIEW_SCHEMAS, "regions", VIEW_SCHEMAS["regions"].append(pa.field("x", pa.int64())))
    before = snapshot(older)
    with open_result(older) as stored:
        for view, schema in VIEW_SCHEMAS.items():
            assert stored.schema(view).names == schema.names
        assert len(stored.small_table("novel")) == 0
        regions = stored.small_table("regions")
    assert regions["x"].null_count == len(regions) == len(pq.read_table(older / "tables/regions.parquet")) > 0
    assert snapshot(older) == before


def assert_hits_have_their_signals(folder):
    with open_result(folder) as stored, pv.Results(folder) as results:
        stated = stored.small_table("hit_signals").to_pylist()
        ids = results.variants()["id"].to_pylist()
        members = results.sql("SELECT id, signal FROM signal_members").to_pylist()
        assert (
            [{"id": ids[x["row"]], "signal": x["signal"]} for x in stated if not x["lost"]] == members != []
        )
        for view, lost in (("signals", False), ("lost_signals", True)):
            leads = sorted((x["signal"], ids[x["row"]]) for x in stated if x["is_lead"] and x["lost"] == lost)
            assert leads == list(enumerate(results.sql(f"FROM {view}")["lead_id"].to_pylist(), start=1))


def test_a_scan_writes_every_table_in_todays_form(older):
    assert_hits_have_their_signals(older)
    with pv.scan(older, windows="50kb", report=False) as results:
        results.verify()
        assert results.summary["format_version"] == FORMAT_VERSION
    for view, schema in VIEW_SCHEMAS.items():
        assert pq.read_schema(older / f"tables/{view}.parquet").names == schema.names
    assert_hits_have_their_signals(older)


def test_the_stored_signals_are_those_that_the_written_tables_imply(tmp_path, chunk_rows):
    sizes = [6.0, 5.0, 0.1, 3.4, 3.5, 0.2, 7.0, 6.5, 3.6] * 3
    places = [1_000_000 * (1 + 2 * (n // 3)) + 1000 * n for n in range(len(sizes))]
    rows = [row(f"rs{n + 1}", z, places[n], W=0 if 3 < z < 4 else 1) for n, z in enumerate(sizes)]
    run_rows(tmp_path, rows, method="custom", weight_column="W").close()
    assert_hits_have_their_signals(tmp_path / "out")
    with open_result(tmp_path / "out") as stored:
        written = stored.small_table("hit_signals")
        assert written["lost"].to_pylist().count(True) >= 6
        assert pa.concat_tables([HIT_SIGNALS.empty_table(), *hit_signals(stored)]).equals(written)
