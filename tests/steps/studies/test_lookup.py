import numpy as np
import pyarrow as pa
import pytest

from pvw_stream.reference.panel import Panel
from pvw_stream.runtime.job import Job
from pvw_stream.schemas import MATCHES
from pvw_stream.steps.studies.lookup import OtherTable, look_up
from pvw_stream.steps.studies.panel_lookup import PanelFinder
from pvw_stream.store.stored import open_as_written
from tests.reference.panels import genotypes, write_panel
from tests.support import random_pair, row, run_rows

NAMES = {"id": "SNP", "chrom": "CHR", "pos": "BP", "effect_allele": "A1", "other_allele": "A2"}
JOB = Job.plan(threads=2, quiet=True)


def found_in(results, rows, names=tuple(NAMES)):
    """Each variant's row, match and value, and the counts. The value is the row's BETA."""
    columns = {name: [str(x[NAMES[name]]) for x in rows] for name in names}
    batches = pa.table(columns | {"value": [x["BETA"] for x in rows]}).to_batches(7)
    with open_as_written(results.path) as stored:
        lookup = look_up(stored, stored.summary.joined, OtherTable("t", batches), autosomes=22, job=JOB)
        parts = [lookup.chunk(index) for index in range(stored.chunk_count)]
    found = [
        (int(number), MATCHES[match], None if np.isnan(value) else value)
        for part in parts
        for number, match, value in zip(part.row, part.match, part.value, strict=True)
    ]
    return found, lookup.counts


@pytest.mark.parametrize("step", [1, 5])
@pytest.mark.parametrize("names", [tuple(NAMES), ("id",), ("chrom", "pos"), ("id", "effect_allele")])
def test_a_table_is_matched_as_a_prior_is(tmp_path, chunk_rows, names, step):
    chunk_rows(64)
    current, prior = random_pair()
    prior = prior[::step]
    without = [column for name, column in NAMES.items() if name not in names]
    results = run_rows(tmp_path, current, prior, prior_without=without, method="unweighted")
    found, counts = found_in(results, prior, names)
    variants = results.variants().to_pylist()
    assert [match for _, match, _ in found] == [x["match"] for x in variants]
    for (number, _, value), variant in zip(found, variants, strict=True):
        if variant["prior_z"] is None:
            assert (number, value) == (-1, None)
        else:
            assert (prior[number]["SNP"], prior[number]["BETA"]) == (variant["id"], value)
    assert (counts.rows_read, counts.matched) == (len(prior), sum(number >= 0 for number, _, _ in found))
    assert counts.matched > 30


def test_copies_ties_and_spellings(tmp_path):
    current = [row(f"rs{i}", 1) for i in range(1, 5)] + [row("rs5", 1, a1="CAT", a2="CA"), row("rs6", 1)]
    results = run_rows(tmp_path, current + [row(f"rs{i}", 1) for i in range(100, 130)], method="unweighted")
    rows = [
        *[row("rs1", 1)] * 2,
        *(row("rs2", z) for z in (1, 2)),
        *(row(name, 1, 3000) for name in ("x", "y")),
        row("rs4", 4, a1="g", a2="a", chrom="chr01"),
        row("z", 5, 5001, a1="AT", a2="A"),
        row("rs6", 1, a2="C"),
    ]
    found, counts = found_in(results, rows)
    assert found[:6] == [
        (0, "same", 0.01),
        (-1, "absent", None),
        (-1, "ambiguous", None),
        (6, "swapped", 0.04),
        (7, "same", 0.05),
        (-1, "allele_mismatch", None),
    ]
    assert counts.rows_left_out == {"duplicate": 1, "conflicting_duplicate": 2, "not_matched": 3}
    assert counts.ambiguous == 1
    assert found_in(results, [row("chr1_4000_G_A", 1, 1)], ["id"])[0][3] == (0, "same", 0.01)
    assert found_in(results, [])[1].matched == 0


def test_positions_of_another_build_are_not_used(tmp_path):
    current = [row(f"rs{i}", 1) for i in range(1, 60)]
    results = run_rows(tmp_path, current, method="unweighted")
    found, counts = found_in(results, [x | {"BP": x["BP"] + 1000} for x in current])
    assert ([number for number, _, _ in found], counts.keys) == (list(range(59)), ("id",))
    assert "59 of 59" in counts.builds_differ
    others = [row("x", 1, x["BP"], a2="C" if i % 2 else "G") for i, x in enumerate(current)]
    found, counts = found_in(results, others, ["chrom", "pos", "effect_allele", "other_allele"])
    assert (counts.matched, counts.keys) == (0, ())
    assert "other alleles" in counts.builds_differ


def test_every_variant_is_found_in_a_panel_and_its_counts_are_read(tmp_path, chunk_rows, monkeypatch):
    chunk_rows(16)
    monkeypatch.setattr("pvw_stream.reference.genotype_files._READ_BYTES", 100)
    rows, counts = [row(f"rs{i + 1}", 1, chrom=1 + i // 30) for i in range(60)], genotypes(60)
    write_panel(tmp_path / "p1", rows[29:2:-1], counts[:, 29:2:-1])
    write_panel(tmp_path / "p2", rows[30:], counts[:, 30:])
    counts[:, :3], panel = np.nan, Panel(str(tmp_path / "p"), 22)
    with open_as_written(run_rows(tmp_path, rows, method="unweighted").path) as stored:
        lookup = PanelFinder(stored, stored.summary.joined, panel, JOB).locate_all()
        parts = [lookup.chunk(index) for index in range(stored.chunk_count)]
    read = np.concatenate([panel.counts(part.file_set, part.variant) for part in parts])
    np.testing.assert_array_equal(read, np.nan_to_num(counts.T, nan=-1))
