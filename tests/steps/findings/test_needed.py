"""The p that each lead needed decides it, under every procedure and direction."""

import shutil

import numpy as np
import pyarrow as pa
import pytest
from scipy.stats import norm

import pvw_stream as pv
from tests.report.studies import pair
from tests.support import ROOT

APART = {"clump_distance": 1, "windows": "none", "report": False, "quiet": True}  # each hit is a signal


def studies():
    """Some strong variants have the other sign in the prior, and some none, so that they are lost."""
    current, prior = pair(400, signals=60)
    opposed = np.flatnonzero(np.abs(current["Z"]) > 4)[::3]
    prior["Z"][opposed] = -1.5 * current["Z"][opposed]
    prior["Z"][np.flatnonzero(np.abs(current["Z"]) > 3)[1::4]] = 0.01
    prior["P"] = 2 * norm.sf(np.abs(prior["Z"]))
    return current, prior


def p_and_needed(results, view):
    table = results.sql(f"SELECT neg_log10_p, neg_log10_p_needed FROM {view}")
    assert table["neg_log10_p_needed"].null_count == 0
    return (column.to_numpy() for column in table.columns)


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["both", "prior", "ignore"])
def test_p_at_most_the_p_needed_decides_every_row(tmp_path, direction):
    tables = map(pa.table, studies())
    pv.run(*tables, out=tmp_path, direction=direction, min_weight=0, **APART).close()
    levels = [{"procedure": name} for name in ("holm", "bh", "by", "bonferroni")]
    levels += [{"threshold": 1e-5}, {"effective_tests": 300}, {"procedure": "bh-loci", "locus_distance": 1}]
    for level in levels:
        with pv.weigh(tmp_path, report=False, quiet=True, **level) as results:
            own, needed = p_and_needed(results, "signals")
            assert len(own) > 10
            assert (own >= needed).all(), level
            own, needed = p_and_needed(results, "lost_signals")
            assert len(own) > 2
            assert (own < needed).all(), level


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["both", "prior"])
def test_a_lead_is_a_hit_just_below_the_p_needed_and_none_just_above(tmp_path, direction):
    current, prior = studies()

    def run(name):
        tables = pa.table(current), pa.table(prior)
        return pv.run(*tables, out=tmp_path / name, direction=direction, min_weight=0, **APART)

    columns = "lead_id, neg_log10_p_needed AS needed"
    leads = run("first").sql(f"SELECT {columns} FROM signals UNION ALL SELECT {columns} FROM lost_signals")
    rows = np.array([int(name[2:]) - 1 for name in leads["lead_id"].to_pylist()])
    needed = 10 ** -leads["needed"].to_numpy()
    assert (needed == 0).any()  # on a side without weight
    rows, needed = rows[needed > 0], needed[needed > 0]
    is_below = np.arange(len(rows)) % 2 == 0
    current["P"] = np.array(current["P"], float)
    current["P"][rows] = needed * np.where(is_below, 0.999, 1.001)
    current["Z"][rows] = np.sign(current["Z"][rows]) * norm.isf(current["P"][rows] / 2)
    hits = set(run("second").sql("SELECT id FROM variants WHERE significant")["id"].to_pylist())
    assert [f"rs{row + 1}" in hits for row in rows] == is_below.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_scan_gives_an_older_result_the_p_needed(tmp_path, version):
    folder = shutil.copytree(ROOT / f"tests/store/format-{version}", tmp_path / "old")
    with pv.scan(folder, report=False, quiet=True) as results:
        own, needed = p_and_needed(results, "signals")
    assert len(own)
    assert (own >= needed).all()
    assert "\tp_needed" in (folder / "signals.tsv").read_text()
