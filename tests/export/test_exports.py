import gzip
import hashlib
import shutil
import subprocess

import pytest
import yaml

import pvw_stream as pv
from pvw_stream.errors import OptionError, ResultError
from tests.support import ROOT, random_pair, row, run_rows

CHROMOSOMES = ("1", "2", "10", "X", "MT", "scaffold_1")


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pvw_stream.runtime.chunks.CHUNK_ROWS", 37)
        return run_rows(
            tmp_path_factory.mktemp("exports"), *random_pair(count=300, chromosomes=CHROMOSOMES)
        ).path


@pytest.fixture
def results(prepared, tmp_path, chunk_rows):
    chunk_rows(37)
    return pv.Results(shutil.copytree(prepared, tmp_path / "out"))


def cells(path):
    return [line.split("\t") for line in path.read_text().splitlines()]


def last_variants(results):
    return {x["chrom"]: x["end_pos"] for x in results.sql("FROM chromosomes").to_pylist()}


@pytest.mark.parametrize("table", ["regions", "smallest_regions", "places", "loci", "signals"])
def test_bed_is_sorted_and_ends_at_the_last_variant(results, tmp_path, table):
    ends = last_variants(results)
    results.export(tmp_path / "a.bed", table)
    expected = sorted(
        (CHROMOSOMES.index(x["chrom"]), x["start_pos"] - 1, min(x["end_pos"], ends[x["chrom"]]))
        for x in results.sql(f"FROM {table} WHERE start_pos IS NOT NULL").to_pylist()
    )
    written = [(CHROMOSOMES.index(c), int(a), int(b)) for c, a, b, _, _ in cells(tmp_path / "a.bed")]
    assert written == expected != []


def test_bedgraph_has_the_highest_value_over_each_stretch(results, tmp_path):
    ends, highest = last_variants(results), {}
    for x in results.sql("FROM regions WHERE level = '100kb'").to_pylist():
        for start in (x["start_pos"] - 1, x["start_pos"] + 49_999):
            if start < ends[x["chrom"]]:
                key = x["chrom"], start, min(start + 50_000, ends[x["chrom"]])
                highest[key] = max(highest.get(key, 0), x["neg_log10_p_adjusted"])
    results.export(tmp_path / "a.bedGraph", level="100kb")
    halves = [
        ((chrom, start, min(start + 50_000, int(b))), float(value))
        for chrom, a, b, value in cells(tmp_path / "a.bedGraph")
        for start in range(int(a), int(b), 50_000)
    ]
    assert halves == list(highest.items())


def test_a_window_does_not_pass_the_end_of_chromosome_21(tmp_path):
    rows = [row("rs1", 6.1, 48_000_000, chrom="21"), row("rs2", 0.5, 20_000_000, chrom="21")]
    results = run_rows(tmp_path, rows, method="unweighted")
    results.export(tmp_path / "w.bedgraph", level="1Mb", track_line=True, chr_prefix=True)
    first, *lines = cells(tmp_path / "w.bedgraph")
    assert first == ['track type=bedGraph name="pvw_1Mb"']
    assert lines[-1][:3] == ["chr21", "47500000", "48000000"]


def test_ucsc_names(results, tmp_path):
    results.export(tmp_path / "a.bed", level="chromosome", chr_prefix=True)
    assert [x[0] for x in cells(tmp_path / "a.bed")] == [
        "chr1",
        "chr2",
        "chr10",
        "chrX",
        "chrM",
        "scaffold_1",
    ]
    with pytest.raises(OptionError, match="for BED and bedGraph"):
        results.export(tmp_path / "a.tsv", chr_prefix=True)


@pytest.mark.skipif(
    not (shutil.which("tabix") and shutil.which("bedtools")), reason="needs tabix and bedtools"
)
@pytest.mark.parametrize(("name", "level"), [("a.bed", None), ("a.bedgraph", "10kb")])
def test_tabix_and_bedtools_take_the_tracks(results, tmp_path, name, level):
    results.export(tmp_path / name, level=level)
    on_x = [x for x in cells(tmp_path / name) if x[0] == "X"]
    script = (
        f"bedtools merge -i {name} >/dev/null; bgzip {name}; tabix -p bed {name}.gz; tabix {name}.gz X >x"
    )
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, check=True)
    assert cells(tmp_path / "x") == on_x != []


def test_gwas_ssf_has_the_studys_values_and_its_metadata(tmp_path, caplog):
    rows = [
        row("rs1", 7, SE=0.01, P="2.5596e-12"),
        row("1:2000:A:G", -99, 2000, SE=0.01, P="1.25e-2130"),
        row("rs3", 0.8, chrom="X", SE=0.01, P="0.420036", freq="NA"),
        row("rs4", 1, chrom="scaffold_1", SE=0.01),
    ]
    results = run_rows(tmp_path, rows, method="unweighted")
    results.export(tmp_path / "a.tsv.gz", format="gwas-ssf", build="hg19")
    packed = (tmp_path / "a.tsv.gz").read_bytes()
    assert gzip.decompress(packed).decode().replace("\t", " ").splitlines() == [
        "chromosome base_pair_location effect_allele other_allele beta standard_error "
        "effect_allele_frequency p_value rsid n pvw_weight pvw_weighted_p",
        "1 1000 A G 0.07 0.01 0.2 2.5596e-12 rs1 1000 1 2.5596e-12",
        "1 2000 A G -0.99 0.01 0.2 1.25e-2130 #NA 1000 1 1.25e-2130",
        "23 3000 A G 0.008 0.01 #NA 0.420036 rs3 1000 1 0.420036",
    ]
    metadata = yaml.safe_load((tmp_path / "a.tsv.gz-meta.yaml").read_text())
    assert (metadata["genome_assembly"], metadata["data_file_name"]) == ("GRCh37", "a.tsv.gz")
    assert metadata["data_file_md5sum"] == hashlib.md5(packed).hexdigest()
    assert "Left out: 1 variant" in caplog.text
    assert "effect_allele_frequency for 1 variant" in caplog.text
    again = pv.run(tmp_path / "a.tsv.gz", out=tmp_path / "again", method="unweighted", report=False)
    assert again.variants()["z"].to_pylist() == pytest.approx(results.variants()["z"].to_pylist()[:3])
    assert again.summary["inputs"]["current"]["build"] == "GRCh37"


def test_hazard_ratios_keep_their_name_everywhere(tmp_path):
    rows = [row("rs1", 4.05, HR=1.5, SE=0.1), row("rs2", 0.1, 2000, HR=1.01, SE=0.1)]
    results = run_rows(tmp_path, rows, without=["BETA"], method="unweighted", report=True)
    results.export(tmp_path / "a.tsv", format="gwas-ssf")
    assert [line[4] for line in cells(tmp_path / "a.tsv")] == ["hazard_ratio", "1.5", "1.01"]
    for name in ("hits", "loci", "signals"):
        header = cells(results.path / f"{name}.tsv")[0]
        assert [x for x in header if "ratio" in x] == [f"hazard_ratio{x}" for x in ("", "_lower", "_upper")]
    for view in ("loci", "signals"):
        (lead,) = results.sql(f"SELECT odds_ratio, hazard_ratio, hazard_ratio_upper FROM {view}").to_pylist()
        assert list(lead.values()) == [None, pytest.approx(1.5), pytest.approx(1.82479, abs=1e-5)]
    page = (results.path / "report.html").read_text()
    assert ("HR (95% CI)" in page, "OR (95% CI)" in page) == (True, False)


def test_gwas_ssf_gives_the_rsid_that_an_id_stands_for(tmp_path):
    ids = ["1:1000:A:G", "rs1:2000:G:A", "GSA-rs2", "RS3", "rs4;rs5", "cars6", "rs7"]
    rows = [row(name, 1.0, 1000 * number) for number, name in enumerate(ids, 1)]
    run_rows(tmp_path, rows, method="unweighted", total_tests=100).export(
        tmp_path / "a.tsv", format="gwas-ssf"
    )
    header, *lines = cells(tmp_path / "a.tsv")
    assert [line[header.index("rsid")] for line in lines] == ["#NA", "rs1", "rs2", "rs3", "rs4", "#NA", "rs7"]


def test_gwas_ssf_keeps_odds_ratios(tmp_path):
    results = run_rows(tmp_path, [row("rs1", 4.05, OR=1.5, SE=0.1)], without=["BETA"], method="unweighted")
    results.export(tmp_path / "a.tsv", format="gwas-ssf")
    written = dict(zip(*cells(tmp_path / "a.tsv"), strict=True))
    assert (list(written)[4], written["odds_ratio"], written["standard_error"]) == (
        "odds_ratio",
        "1.5",
        "0.1",
    )
    assert [float(written[x]) for x in ("ci_lower", "ci_upper")] == pytest.approx(
        [1.23302, 1.82479], abs=1e-5
    )


def test_gwas_ssf_replaces_neither_file_unasked(results, tmp_path):
    (tmp_path / "a.tsv-meta.yaml").write_text("mine")
    with pytest.raises(ResultError, match="--force"):
        results.export(tmp_path / "a.tsv", format="gwas-ssf")
    assert not (tmp_path / "a.tsv").exists()
    with pytest.raises(OptionError, match="two files"):
        results.export(None, format="gwas-ssf")


def test_format_1_gives_every_view_export_and_figure(tmp_path):
    folder = shutil.copytree(ROOT / "tests/store/format-1", tmp_path / "old")
    new = pv.weigh(shutil.copytree(folder, tmp_path / "new"), report=False)
    with pv.Results(folder) as old:
        for view in ("signals", "lost_signals", "signal_members", "loci", "places", "genes"):
            ours, theirs = (results.sql(f"FROM {view}") for results in (old, new))
            assert ours.schema == theirs.schema
            not_stored = {"neg_log10_p_needed": None} if view.endswith("signals") else {}
            assert ours.to_pylist() == [pytest.approx(x | not_stored) for x in theirs.to_pylist()]
            old.export(tmp_path / f"{view}.tsv", view)
            assert len(cells(tmp_path / f"{view}.tsv")) == len(theirs) + 1
        signals = old.sql("FROM signals")
        assert signals["beta"].null_count == len(signals) > 0
        old.export(tmp_path / "ssf.tsv", format="gwas-ssf")
        assert {x[4] for x in cells(tmp_path / "ssf.tsv")} == {"beta", "#NA"}
        assert old.figure(region=signals["lead_id"][0].as_py()).axes
        assert old.figure().axes
    assert pv.Results(folder).summary["format_version"] == 1


def test_the_prefix_is_given_back_to_every_name_that_has_it_at_ucsc(tmp_path):
    names = [
        "chrI",
        "chrIV",
        "chrX",
        "chr2L",
        "chrLG1",
        "chrUn_gl000220",
        "chr1_gl000191_random",
        "scaffold_7",
    ]
    current = [row(f"rs{n + 1}", 8, chrom=name) for n, name in enumerate(names)]
    run_rows(tmp_path, current, method="unweighted").export(tmp_path / "loci.bed", "loci", chr_prefix=True)
    assert {line.split()[0] for line in (tmp_path / "loci.bed").read_text().splitlines()} == set(names)
