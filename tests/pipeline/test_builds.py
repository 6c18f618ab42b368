"""Files of another genome build than the study's, through whole commands."""

import gzip
import json
import shutil

import numpy as np
import pytest

import pvw_stream as pv
from pvw_stream.genome import builds
from pvw_stream.genome.coordinates import chromosome_of, position_of
from pvw_stream.query.formats import open_result
from tests.genome.genomes import NAMES, human, scattered
from tests.reference.panels import genotypes, write_panel
from tests.support import row, write

COUNT, HITS = 4000, (100, 1500, 3000)
QUICK = {"method": "unweighted", "windows": "none", "report": False, "threads": 1}


def places(build):
    """The same variants on each build, at the same share of their chromosome."""
    coordinate = np.sort(human("GRCh37", COUNT))
    chromosome, number = chromosome_of(coordinate), builds.BUILDS.index(build)
    first, last = builds._FIRST[chromosome].T, builds._LAST[chromosome].T
    share = (position_of(coordinate) - first[1]) / (last[1] - first[1])
    position = (first[number] + share * (last[number] - first[number])).astype(int) + 1
    return [(NAMES[chrom], int(pos)) for chrom, pos in zip(chromosome, position, strict=True)]


def rows_at(where, seed=0):
    z = np.random.default_rng(seed).normal(size=len(where))
    z[[hit for hit in HITS if hit < len(z)]] += 9
    return [row(f"rs{i + 1}", z[i], pos, chrom=chrom) for i, (chrom, pos) in enumerate(where)]


def write_regions(path, where):
    path.write_text("".join(f"{chrom}\t{pos - 1}\t{pos}\tG{i}\n" for i, (chrom, pos) in enumerate(where)))
    return path


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Nothing in them, or in their names, states a build."""
    folder, found = tmp_path_factory.mktemp("files"), {}
    for letter, build in zip("abc", builds.BUILDS, strict=True):
        where = places(build)
        found["study", build] = write(folder / f"study_{letter}.tsv", rows_at(where))
        found["prior", build] = write(folder / f"prior_{letter}.tsv", rows_at(where, 1))
        found["regions", build] = write_regions(folder / f"{letter}.bed", where)
    return found


def about_builds(results):
    said = results.summary["warnings"] + results.summary["notices"]
    return [text for text in said if any(word in text for word in ("build", "GRCh", "NCBI"))]


def genes_named(results):
    tables = ("signals", "loci", "places")
    return {x for table in tables for x in results.sql(f"SELECT nearest_gene FROM {table}")[0].to_pylist()}


@pytest.mark.parametrize("build", builds.BUILDS)
def test_inspect_tells_the_build(files, build):
    seen = pv.inspect(files["study", build])
    assert (seen.genome.name, seen.details["build"]) == (build, None)
    assert f"{build}, told from its positions" in str(seen)


def test_positions_overrule_the_metadata(files, tmp_path):
    path = shutil.copy(files["study", "GRCh38"], tmp_path / "study.tsv")
    (tmp_path / "study.tsv-meta.yaml").write_text("genome_assembly: GRCh37\n")
    results = pv.run(path, out=tmp_path / "out", **QUICK)
    assert results.summary["build"] == "GRCh38"
    for said in (about_builds(results), pv.inspect(path).warnings):
        assert "states the build GRCh37, which its positions rule out. They are on GRCh38." in said[0]


def test_files_that_agree_are_passed_in_silence(files, tmp_path):
    regions, study, prior = (files[kind, "GRCh37"] for kind in ("regions", "study", "prior"))
    given = {"genes": regions, "regions": regions, "blocks": regions}
    results = pv.run(study, prior, out=tmp_path / "out", **given, **QUICK)
    assert about_builds(results) == []
    assert genes_named(results) == {f"G{hit}" for hit in HITS}
    summary = results.summary
    found = [summary["build"], summary["inputs"]["prior"]["build"], summary["genes"]["build"]]
    found += [summary["scans"][-1]["build"], summary["file_builds"]["blocks"][regions.name]["name"]]
    assert found == ["GRCh37"] * 5


def test_genes_of_another_build_are_not_named_until_scan_mends_them(files, tmp_path):
    out, options = tmp_path / "out", QUICK | {"windows": "1Mb"}
    results = pv.run(files["study", "NCBI36"], out=out, genes=files["regions", "GRCh37"], **options)
    for _ in range(2):
        assert genes_named(results) == {None}
        assert len(results.sql("FROM genes")) == len(results.variants("G100")) == 0
        [said] = about_builds(results)
        assert said == results.summary["warnings"][0]
        assert "is on GRCh37, and the study is on NCBI36" in said
        assert "pvw fetch genes-NCBI36" in said
        results = pv.weigh(out, alpha=0.01, report=False)
    results = pv.scan(out, genes=files["regions", "NCBI36"], report=False)
    assert (genes_named(results), about_builds(results)) == ({f"G{hit}" for hit in HITS}, [])


def test_a_study_of_genes_is_named_by_id_on_any_build(files, tmp_path, caplog):
    ids = [f"ENSG{number:011}" for number in range(COUNT)]
    rows = [x | {"SNP": name} for x, name in zip(rows_at(places("GRCh37")), ids, strict=True)]
    study = write(tmp_path / "s.tsv", rows, without=["A1", "A2", "BETA", "FRQ"])
    genes = [
        {"gene_id": ids[i], "gene_name": f"G{i}", "chrom": chrom, "start": pos - 1, "end": pos}
        for i, (chrom, pos) in enumerate(places("GRCh38"))
    ]
    results = pv.run(study, out=tmp_path / "out", genes=write(tmp_path / "g.tsv", genes), **QUICK)
    assert genes_named(results) == {f"G{hit}" for hit in HITS}
    assert results.variants("G100")["id"].to_pylist() == [ids[100]]
    assert "name the rows by id" in about_builds(results)[0]
    assert results.summary["warnings"] == []

    pv.run(study, out=tmp_path / "nameless", **QUICK)
    pv.run(files["study", "GRCh38"], out=tmp_path / "variants", **QUICK)
    assert pv.Studies(tmp_path).variants("G100")["study"].to_pylist() == ["out"]
    assert "G100 on the build of nameless and variants, so nothing was searched" in caplog.text
    pv.run(files["study", "GRCh38"], out=tmp_path / "with", genes=tmp_path / "g.tsv", **QUICK)
    assert pv.Studies(tmp_path).variants("G100")["study"].to_pylist() == ["out", "variants", "with"]


@pytest.mark.parametrize(
    ("option", "method"),
    [
        ("regions", "unweighted"),
        ("blocks", "unweighted"),
        ("exclude", "unweighted"),
        ("groups", "grouped"),
        ("covariate", "adaptive"),
        ("weights", "custom"),
    ],
)
def test_regions_of_another_build_are_refused(files, tmp_path, option, method):
    path = tmp_path / "regions.bed"
    path.write_text(files["regions", "GRCh37"].read_text().replace("G", ""))
    said = f"--{option}: .* is on GRCh37, and the study is on GRCh38.*`pvw fetch chain-GRCh37-GRCh38`"
    with pytest.raises(pv.InputError, match=said):
        pv.run(files["study", "GRCh38"], out=tmp_path / "out", **QUICK | {option: path, "method": method})


def test_tables_of_variants_are_matched_by_id_and_the_chain_is_named(files, tmp_path):
    theirs = rows_at(places("GRCh37"), 2)
    scores = write(tmp_path / "l2.tsv", [x | {"L2": 1 + i % 30} for i, x in enumerate(theirs)])
    panel = write_panel(tmp_path / "panel", theirs, genotypes(COUNT))
    given = {"replication": files["study", "NCBI36"], "ld_scores": scores, "ld_reference": panel}
    results = pv.run(
        files["study", "GRCh38"], files["prior", "GRCh37"], out=tmp_path / "out", **given, **QUICK
    )
    summary, said = results.summary, about_builds(results)
    assert summary["matching"]["matched"] == summary["side_tables"]["ld_scores"]["matched"] == COUNT
    assert (summary["panel"]["hits_found"], summary["panel"]["genome"]["name"]) == (len(HITS), "GRCh37")
    for subject, remedy in (
        ("--chain", "chain-GRCh37-GRCh38"),
        ("--replication-chain", "chain-NCBI36-GRCh38"),
        ("--ld-scores-chain", "chain-GRCh37-GRCh38"),
        ("LD panel", "is on GRCh37, and the study is on GRCh38, so they were matched by id"),
    ):
        assert [remedy in text for text in said if subject in text] == [True]


def test_without_ids_the_refusal_names_the_chain(files, tmp_path):
    prior = write(tmp_path / "prior.tsv", rows_at(places("GRCh37"), 1), without=["SNP"])
    said = "the current study is on GRCh38 and the prior on GRCh37.*`pvw fetch chain-GRCh37-GRCh38`"
    with pytest.raises(pv.InputError, match=said):
        pv.run(files["study", "GRCh38"], prior, out=tmp_path / "out", **QUICK)


def write_chain(path, source, target):
    """It moves the first 200 Mb of chromosome 1 by 7,000 bases."""
    old, new = (builds._LENGTHS["1"][builds.BUILDS.index(build)] for build in (source, target))
    path.write_text(f"chain 1 chr1 {old} + 0 200000000 chr1 {new} + 7000 200007000 1\n200000000\n")
    return path


def test_a_part_of_a_chromosome_takes_its_build_from_a_prior(files, tmp_path):
    def run(name, current, prior=None, **given):
        genes = files["regions", "GRCh37"]
        return pv.run(current, prior, out=tmp_path / name, genes=genes, **given, **QUICK)

    part = places("GRCh37")[:200]
    same = write(tmp_path / "same.tsv", rows_at(part))
    moved = write(tmp_path / "moved.tsv", rows_at([(chrom, pos + 7000) for chrom, pos in part]))
    off_by_one = write(tmp_path / "off.tsv", rows_at([(chrom, pos - 1) for chrom, pos in part]))
    bare = write(tmp_path / "bare.tsv", rows_at(part), without=["CHR", "BP"])
    prior, chain = files["prior", "GRCh37"], write_chain(tmp_path / "x.chain", "GRCh37", "GRCh38")
    alone = run("alone", same)
    assert "The study's build cannot be told" in about_builds(alone)[0]
    for results, build, gene in (
        (alone, None, "G100"),
        (run("same", same, prior), "GRCh37", "G100"),
        (run("bare", bare, prior), "GRCh37", "G100"),
        (run("lent", bare, files["prior", "GRCh38"]), "GRCh38", None),
        (run("lifted", moved, prior, chain=chain), "GRCh38", None),
        (run("moved", moved, prior), None, None),
        (run("off", off_by_one, prior), None, "G100"),
    ):
        assert (results.summary["build"], genes_named(results)) == (build, {gene})


def test_a_chain_for_regions_is_turned_round_or_refused(files, tmp_path):
    part = [(chrom, pos + 7000) for chrom, pos in places("GRCh37")[:200]]
    study, covariate = write(tmp_path / "s.tsv", rows_at(part)), tmp_path / "scores.bed"
    covariate.write_text(files["regions", "GRCh37"].read_text().replace("G", ""))
    backwards = tmp_path / "backwards.chain"
    backwards.write_text(
        "chain 1 chr1 248956422 + 7000 200007000 chr1 249250621 + 0 200000000 1\n200000000\n"
    )
    options = QUICK | {"method": "adaptive", "covariate": covariate}
    results = pv.run(study, out=tmp_path / "out", covariate_chain=backwards, **options)
    assert results.summary["side_tables"]["covariate"]["matched"] == len(part)
    other = write_chain(tmp_path / "other.chain", "NCBI36", "GRCh38")
    with pytest.raises(pv.InputError, match="--covariate-chain is between NCBI36 and GRCh38"):
        pv.run(study, out=tmp_path / "again", covariate_chain=other, **options)


def test_another_species_is_never_refused(tmp_path):
    coordinate = np.sort(scattered([50] * 20, COUNT))
    where = [
        (NAMES[c], int(p)) for c, p in zip(chromosome_of(coordinate), position_of(coordinate), strict=True)
    ]
    study, regions = write(tmp_path / "s.tsv", rows_at(where)), write_regions(tmp_path / "r.bed", where)
    results = pv.run(study, out=tmp_path / "out", genes=regions, regions=regions, **QUICK)
    assert (results.summary["build"], about_builds(results)) == (None, [])
    assert genes_named(results) == {f"G{hit}" for hit in HITS}


@pytest.mark.slow
def test_an_older_result_loses_its_wrong_genes_and_regions(files, tmp_path, released_pvw):
    out, wrong = tmp_path / "out", files["regions", "GRCh37"]
    given = ["--genes", wrong, "--regions", wrong, "--flank", "5Mb", "--method", "unweighted", "--no-report"]
    released_pvw("run", files["study", "GRCh38"], *given, "-o", out)
    assert "\tG100\t" in (out / "signals.tsv").read_text()
    stored = open_result(out)
    assert stored.summary.genome.name == "GRCh38"
    assert "no gene is named" in stored.summary.warnings[0]
    stored.close()
    assert genes_named(pv.Results(out)) == {None}
    results = pv.scan(out, windows="2Mb", report=False)
    assert genes_named(results) == {None}
    assert all("\tG100\t" not in (out / f"{name}.tsv").read_text() for name in ("signals", "loci"))
    assert [scan["regions"] for scan in results.summary["scans"] if scan["kind"] == "regions"] == [0]
    assert [text.split()[0] for text in about_builds(results)] == ["--genes", "--regions"]


def test_genes_in_ensembls_older_layout_know_their_biotype(files, tmp_path, mirror):
    chrom, pos = places("NCBI36")[HITS[0]]
    line = '{0}\t{1}\texon\t{2}\t{2}\t.\t+\t.\t gene_id "E{3}"; transcript_id "T{3}"; gene_name "{3}";\n'
    text = line.format(chrom, "pseudogene", pos, "NEAR") + line.format(
        chrom, "protein_coding", pos + 99, "FAR"
    )
    address = "ftp.ensembl.org/pub/release-54/gtf/homo_sapiens/Homo_sapiens.NCBI36.54.gtf.gz"
    mirror.files[address] = gzip.compress(text.encode())
    results = pv.run(files["study", "NCBI36"], out=tmp_path / "out", genes=pv.fetch("genes-NCBI36"), **QUICK)
    assert (genes_named(results) - {None}, results.summary["genes"]["build"]) == ({"FAR"}, "NCBI36")


@pytest.mark.slow
def test_the_public_heart_disease_study(shared, tmp_path):
    pairs, genes = shared / "data/pairs", shared / "data/regions/NCBI37.3.gene.loc"
    given = {"method": "adaptive", "replication": pairs / "mi_ukb.tsv.gz", "genes": genes}
    results = pv.run(pairs / "cad_c4d.tsv.gz", pairs / "cad_cardiogram.tsv.gz", out=tmp_path / "out", **given)
    summary, page = json.loads((tmp_path / "out/summary.json").read_text()), tmp_path / "out/report.html"
    assert (summary["build"], summary["replication_study"]["study"]["build"]) == ("NCBI36", "GRCh37")
    assert genes_named(results) == {None}
    text = page.read_text()
    assert "SMARCA4" not in text
    assert "no gene is named" in text.partition('id="warnings"')[2].partition("</li>")[0]
    assert "NCBI36, told from its positions" in text
