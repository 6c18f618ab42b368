"""format-2/ was written by pvw_stream 0.2.0 from simulated rows. Every later version must open it.

It has two priors, adaptive weights, genes, and signals clumped by an LD panel that is not kept. The paths in
its summary were made relative, and the summary's checksum taken again.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
import zarr

import pvw_stream as pv
from tests.store.expected import assert_holds, assert_summary_survives_the_records
from tests.support import column, snapshot

FIXTURE = Path(__file__).with_name("format-2")
EXPECTED = json.loads(FIXTURE.with_suffix(".json").read_text())
REWEIGHED = ("variants", "loci", "lost_loci", "regions", "places", "genes")


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURE, tmp_path / "old")


def test_every_table_and_array_reads_as_written(folder):
    with pv.Results(folder) as results:
        results.verify()
        assert results.summary["format_version"] == 2
        assert [prior["name"] for prior in results.summary["priors"]] == ["same", "related"]
        assert results.summary["signals"] == {"weighted": 8, "unweighted": 8, "gained": 3, "lost": 3}
        for view, expected in EXPECTED.items():
            assert_holds(results.sql(f'FROM "{view}"'), expected)
        assert_holds(results.variants(), EXPECTED["variants"])
        assert results.variants("GENE")["id"].to_pylist() == ["rs1", "rs2"]
        for name in ("eta", "sigma", "weight"):
            stored = zarr.open_array(folder / "arrays.zarr" / name, mode="r")[:]
            np.testing.assert_allclose(stored, column(results.variants(), name))


def test_the_summary_keeps_every_value_on_its_way_through_the_records():
    assert_summary_survives_the_records(FIXTURE)


def test_querying_drawing_and_exporting_leave_it_as_it_is(folder, tmp_path):
    before = snapshot(folder)
    with pv.Results(folder) as results:
        assert results.variants("rs2")["pos"].to_pylist() == [120_000]
        assert results.figure("boundary").axes
        assert results.figure(region=EXPECTED["signals"]["lead_id"][0]).axes
        for view in EXPECTED:
            results.export(tmp_path / f"{view}.parquet", view)
        results.export(tmp_path / "signals.bed", "signals")
    assert snapshot(folder) == before
    for view, expected in EXPECTED.items():
        assert_holds(pq.read_table(tmp_path / f"{view}.parquet"), expected)
    assert len((tmp_path / "signals.bed").read_text().splitlines()) == 8


def test_it_can_be_scanned_without_its_inputs_or_its_panel(folder):
    with pv.scan(folder, windows="50kb") as results:
        results.verify()
        assert len(results.sql("FROM regions WHERE level = '50kb'")) > 0
        assert_holds(results.sql("FROM regions WHERE level <> '50kb'"), EXPECTED["regions"])
        for view in ("variants", "loci", "signals", "lost_signals", "signal_members", "genes"):
            assert_holds(results.sql(f"FROM {view}"), EXPECTED[view])


def test_it_can_be_weighed_without_its_inputs_once_the_panel_is_dropped(folder):
    before = snapshot(folder)
    with pytest.raises(pv.PvwError, match="--ld-reference"):
        pv.weigh(folder, alpha=0.01)
    assert snapshot(folder) == before
    with pv.weigh(folder, method="unweighted", ld_reference="none", report=False) as results:
        assert results.variants()["significant"].to_pylist() == EXPECTED["variants"]["significant_unweighted"]
    with pv.weigh(folder, method="adaptive", report=False) as results:
        results.verify()
        for view in REWEIGHED:
            decided = {name: x for name, x in EXPECTED[view].items() if float not in map(type, x)}
            assert_holds(results.sql(f"FROM {view}"), decided)


@pytest.mark.slow
def test_weighing_it_again_gives_the_numbers_of_its_release(folder, tmp_path, released_pvw):
    """The mixture is fitted in single precision, so its last digits follow the processor."""
    theirs = shutil.copytree(folder, tmp_path / "theirs")
    released_pvw("weigh", theirs, "--ld-reference", "none", "--no-report")
    pv.weigh(folder, method="unweighted", ld_reference="none", report=False)
    with pv.weigh(folder, method="adaptive", report=False) as ours, pv.Results(theirs) as released:
        for view in REWEIGHED:
            expected = released.sql(f"FROM {view}").select(list(EXPECTED[view])).to_pydict()
            assert_holds(ours.sql(f"FROM {view}"), expected)
