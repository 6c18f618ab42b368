"""What a run without an LD panel says of shadows."""

import numpy as np
import pytest

import pvw_stream as pv
from tests.support import row, run_rows

PLAIN = {"method": "unweighted", "threshold": 5e-8, "windows": "none"}


def genome(reach, peaks=(10_000_000,), chromosomes="123"):
    """A variant in each 100 kb, with a z that falls from each peak, and is 5.5 at `reach` from it."""
    rows = []
    for chrom in chromosomes:
        for pos in range(100_000, 40_000_000, 100_000):
            z = max(10 - 4.5 * abs(pos - peak) / reach for peak in peaks)
            rows.append(row(f"rs{len(rows) + 1}", max(z, 0.1), pos, chrom=chrom))
    return rows


def said(results, kind, words):
    return [text for text in results.summary[kind] if words in text]


@pytest.mark.parametrize("rows", [37, 10_000])
def test_long_ld_is_warned_of_with_the_literal_counts(tmp_path, chunk_rows, rows):
    chunk_rows(rows)
    results = run_rows(tmp_path, genome(2_000_000, peaks=(1_500_000,)), **PLAIN)
    variants, signals = results.variants().to_pandas(), results.sql("FROM signals").to_pylist()
    flanks = variants[np.abs(variants.pos - 1_500_000).between(500_001, 3_000_000)]
    assert results.summary["crowding"] == {
        "reach": 3_000_000,
        "near_stronger": len(signals) - 3,
        "in_long_ld": len(signals),
        "flank_hits": flanks.significant.sum(),
        "flank_variants": len(flanks),
    }
    assert said(results, "warnings", f"{flanks.significant.mean():.0%} of the variants 500kb to 3Mb away")
    assert not said(pv.scan(results.path, clump_distance="2Mb", report=False), "warnings", "LD seems")


def test_neighbours_in_short_ld_get_only_a_notice(tmp_path):
    rows = genome(100_000, peaks=(10_000_000, 12_030_000, 30_000_000))
    results = run_rows(tmp_path, rows, **PLAIN)
    assert said(results, "notices", "Of the 9 signals, 3 had a stronger one within 3Mb")
    assert not said(results, "warnings", "LD seems")


def test_hits_everywhere_or_in_one_long_stretch_are_no_sign_of_long_ld(tmp_path):
    everywhere = [
        entry | row(entry["SNP"], 6 + i / 1e4 if i % 3 else 0.1, entry["BP"], chrom=entry["CHR"])
        for i, entry in enumerate(genome(1))
    ]
    assert run_rows(tmp_path, everywhere, **PLAIN).summary["crowding"]["in_long_ld"] == 0
    others = genome(100_000, peaks=(5_000_000, 15_000_000, 25_000_000), chromosomes="234578")
    rows = [x | {"SNP": f"rs{i}"} for i, x in enumerate(others + genome(2_000_000, chromosomes="6"))]
    results = run_rows(tmp_path, rows, **PLAIN)
    assert results.summary["crowding"]["in_long_ld"] > 0
    assert not said(results, "warnings", "LD seems")


@pytest.mark.parametrize(
    ("file", "is_long"),
    [("thirds/soybean/yield.part1.tsv.gz", True), ("pairs/height_ukb_chr22.fastGWA.gz", False)],
)
def test_soybean_has_long_ld_and_people_do_not(shared, tmp_path, file, is_long):
    results = pv.run(shared / "data" / file, out=tmp_path / "out", windows="none", report=False)
    assert bool(said(results, "warnings", "LD seems to reach far beyond")) == is_long
