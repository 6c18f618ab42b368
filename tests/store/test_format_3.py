"""format-3/ was written by pvw_stream 0.3.0 from simulated rows. Every later version must open it.

It has a sum of two priors, a covariate, LD scores, a replication study, and a level that was measured in a
panel. No input is kept. The paths in its summary were made relative, and the summary's checksum taken again.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr

import pvw_stream as pv
from pvw_stream.config.summary import from_document
from tests.store.expected import assert_holds, assert_summary_survives_the_records
from tests.support import column, snapshot

FIXTURE = Path(__file__).with_name("format-3")
EXPECTED = json.loads(FIXTURE.with_suffix(".json").read_text())
SOME_VARIANTS = "FROM variants WHERE significant OR significant_unweighted OR pos < 1000000"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURE, tmp_path / "old")


def test_every_table_and_array_reads_as_written(folder):
    before = snapshot(folder)
    with pv.Results(folder) as results:
        results.verify()
        assert results.summary["format_version"] == 3
        for view, expected in EXPECTED.items():
            assert_holds(results.sql(SOME_VARIANTS if view == "variants" else f'FROM "{view}"'), expected)
        for name in ("eta", "sigma", "weight"):
            stored = zarr.open_array(folder / "arrays.zarr" / name, mode="r")[:]
            np.testing.assert_allclose(stored, column(results.variants(), name))
        assert results.figure("boundary").axes
    assert snapshot(folder) == before


def test_the_summary_keeps_every_value_on_its_way_through_the_records():
    assert_summary_survives_the_records(FIXTURE)


def test_it_can_be_scanned_without_its_inputs(folder):
    with pv.scan(folder, windows="50kb") as results:
        results.verify()
        assert len(results.sql("FROM regions WHERE level = '50kb'")) > 0
        for view in ("loci", "signals", "lost_signals", "signal_members", "genes"):
            table, expected = results.sql(f"FROM {view}"), dict(EXPECTED[view])
            # The signals are made again. These two rest on a fit whose last digits follow the processor.
            for name in expected.keys() & {"beta_shrunk", "replication_power"}:
                assert table[name].to_pylist() == pytest.approx(expected.pop(name), rel=1e-4)
            assert_holds(table, expected)


def test_weighing_it_again_uses_the_stored_covariate_and_replication_study(folder):
    with pv.Results(folder) as results:
        before, weights = results.summary, column(results.variants(), "weight")
    with pv.weigh(folder, effective_tests="none", ld_reference="none", report=False) as results:
        results.verify()
        was, now = (from_document(each).joined.ld_score_regression for each in (before, results.summary))
        assert now == was is not None
        # The mixture is fitted in single precision, so its last digits follow the processor.
        np.testing.assert_allclose(column(results.variants(), "weight"), weights, rtol=0.01)
        now = results.sql("FROM signals").to_pydict()
    found = dict(zip(now["lead_id"], now["neg_log10_replication_p"], strict=True))
    written = dict(
        zip(EXPECTED["signals"]["lead_id"], EXPECTED["signals"]["neg_log10_replication_p"], strict=True)
    )
    leads = found.keys() & written.keys()
    assert len(leads) > 10
    assert {lead: found[lead] for lead in leads} == pytest.approx({lead: written[lead] for lead in leads})
