"""format-4/ was written by pvw_stream 0.4.0 from simulated rows. Every later version must open it.

It has independent signals and shadows, credible sets, ranked genes, known variants and a replication study.
No input is kept. The paths in its summary were made relative, and the summary's checksum taken again.
"""

import json
import shutil
from pathlib import Path

import pytest

import pvw_stream as pv
from tests.store.expected import assert_holds, assert_summary_survives_the_records
from tests.support import snapshot

FIXTURE = Path(__file__).with_name("format-4")
EXPECTED = json.loads(FIXTURE.with_suffix(".json").read_text())
HITS = "FROM variants WHERE significant OR significant_unweighted"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURE, tmp_path / "old")


def test_every_table_reads_as_written(folder):
    before = snapshot(folder)
    with pv.Results(folder) as results:
        results.verify()
        assert results.summary["format_version"] == 4
        for view, expected in EXPECTED.items():
            assert_holds(results.sql(HITS if view == "variants" else f'FROM "{view}"'), expected)
    assert {*EXPECTED["signals"]["independent"]} == {*EXPECTED["signals"]["known"]} == {True, False}
    assert snapshot(folder) == before


def test_the_summary_keeps_every_value_on_its_way_through_the_records():
    assert_summary_survives_the_records(FIXTURE)


def test_it_can_be_scanned_without_its_inputs(folder):
    with pv.scan(folder, windows="50kb", report=False) as results:
        results.verify()
        assert len(results.sql("FROM regions WHERE level = '50kb'")) > 0
        for view in ("loci", "signals", "lost_signals", "signal_members", "signal_sets", "genes"):
            assert_holds(results.sql(f"FROM {view}"), EXPECTED[view])
    assert (folder / "paper_table.tsv").read_text() == (FIXTURE / "paper_table.tsv").read_text()
