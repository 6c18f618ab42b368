"""format-1/ was written by pvw_stream 0.1.0 from simulated rows. Every later version must open it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
import zarr

import pvw_stream as pv
from pvw_stream.config.table_names import EXPORT_TABLES
from tests.store.expected import assert_holds, assert_summary_survives_the_records
from tests.support import column, snapshot

FIXTURE = Path(__file__).with_name("format-1")
EXPECTED = json.loads(FIXTURE.with_suffix(".json").read_text())


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURE, tmp_path / "old")


def test_every_table_and_array_reads_as_written(folder):
    with pv.Results(folder) as results:
        results.verify()
        assert results.summary["format_version"] == 1
        for view, expected in EXPECTED.items():
            assert_holds(results.sql(f'FROM "{view}"'), expected)
        assert_holds(results.variants(), EXPECTED["variants"])
        assert results.variants("GENE")["id"].to_pylist() == ["rs1", "rs2", "rs3"]
        for name in ("eta", "sigma", "weight"):
            stored = zarr.open_array(folder / "arrays.zarr" / name, mode="r")[:]
            np.testing.assert_allclose(stored, column(results.variants(), name))
        assert results.figure("hmp").axes


def test_it_can_be_weighed_and_scanned_without_its_inputs(folder):
    assert len(pv.compare(folder)) == 16
    assert pv.weigh(folder, method="custom", report=False).summary["weights"]["largest"] > 1
    pv.scan(folder, windows="50kb", report=False)
    again = pv.weigh(folder, method="stratified", min_weight=0.2)
    for view in ("variants", "loci", "groups"):
        assert_holds(again.sql(f'FROM "{view}"'), EXPECTED[view])
    assert_holds(again.sql("FROM regions WHERE level <> '50kb'"), EXPECTED["regions"])


def test_the_summary_keeps_every_value_on_its_way_through_the_records():
    assert_summary_survives_the_records(FIXTURE)


def test_opening_querying_and_exporting_leave_it_as_it_is(folder, tmp_path):
    before = snapshot(folder)
    with pv.Results(folder) as results:
        assert results.variants("rs2").select(["id", "beta"]).to_pylist() == [{"id": "rs2", "beta": None}]
        for table in EXPORT_TABLES:
            results.export(tmp_path / f"{table}.parquet", table)
        results.export(tmp_path / "loci.bed", "loci")
    assert snapshot(folder) == before
    for view, expected in EXPECTED.items():
        assert_holds(pq.read_table(tmp_path / f"{view}.parquet"), expected)
    # rs1 and rs3 share an LD block, and so a locus, but are 600 kb apart.
    assert pq.read_table(tmp_path / "signals.parquet")["lead_id"].to_pylist() == ["rs1", "rs3", "rs6", "rs10"]


@pytest.mark.parametrize(("change", "options"), [(pv.weigh, {}), (pv.scan, {"combine": "hmp"})])
def test_a_change_makes_it_todays_format_with_the_same_tables(folder, change, options):
    with change(folder, **options) as results:
        results.verify()
        assert results.summary["format_version"] == 4
        for view in ("variants", "loci", "groups", "chromosomes"):
            assert_holds(results.sql(f'FROM "{view}"'), EXPECTED[view])
        assert results.summary["signals"]["weighted"] == len(results.sql("FROM signals")) > 0
