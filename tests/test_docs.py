"""The commands and examples in the manual run."""

import gzip
import math
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pvw_stream as pv
from pvw_stream.cli import pvw as group
from tests.fetching.mirror import CATALOG, EUR_PANEL, GENCODE, SCORES, scores_archive, zipped
from tests.reference.panels import genotypes, study, write_panel
from tests.support import COLUMNS, ROOT, p_text, random_pair, row, run_rows, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.M | re.S)
    assert found
    return found


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    script = 'pvw() { "$PYTHON" -m pvw_stream "$@"; }\n' + "".join(blocks("tutorial.md", "sh"))
    options = {
        "cwd": tmp_path,
        "env": os.environ | {"PYTHON": sys.executable},
        "capture_output": True,
        "text": True,
    }
    shell = subprocess.run(["bash", "-e", "-c", script], **options)
    assert shell.returncode == 0, shell.stderr
    assert "Not found" not in shell.stderr
    assert re.search(r"Signals: +\d+ with weights, \d+ without: [1-9]\d* gained", shell.stdout)
    python = subprocess.run([sys.executable, "-c", "".join(blocks("tutorial.md", "python"))], **options)
    assert (python.returncode, python.stderr) == (0, "")
    assert float(python.stdout.split()[-1]) == pytest.approx(1)
    starts = {
        "signals.csv": b"signal,",
        "manhattan.pdf": b"%PDF",
        "gene_b.svg": b"<?xml",
        "qq.png": b"\x89PNG",
    }
    assert {name: (tmp_path / name).read_bytes()[: len(start)] for name, start in starts.items()} == starts


def harmonised(rows):
    """A study in the older layout of the Catalog's harmonised files."""
    names = "hm_variant_id hm_rsid hm_chrom hm_pos hm_other_allele hm_effect_allele hm_beta hm_code p_value"
    lines = [names.split()]
    for x in rows:
        place = [x["CHR"], x["BP"], x["A2"], x["A1"]]
        lines.append(["_".join(map(str, place)), x["SNP"], *place, x["BETA"], 10, x["P"]])
    return gzip.compress("".join("\t".join(map(str, line)) + "\n" for line in lines).encode())


def write_real_looking_files(folder, mirror):
    """The files that the tutorial's real analyses name or fetch. Positions on GRCh37 are 7,000 lower."""
    current, prior = study(200)
    for entry in (current[10], current[110]):  # a sure signal in each gene
        entry.update(BETA=0.08, P=p_text(8))
    current.append(row("rs201", 1, 30_000_000, chrom=6))
    related = [
        entry | {"BETA": other["BETA"], "P": other["P"]}
        for entry, other in zip(prior, prior[::-1], strict=True)
    ]
    for name in ("gwas", "hosted"):
        (folder / name).mkdir()
    on_grch37 = [x | {"BP": x["BP"] - 7000} for x in current]
    write_panel(folder / "hosted/g1000_eur", on_grch37, genotypes(len(current)))
    mirror.files[EUR_PANEL] = zipped({path.name: path.read_bytes() for path in folder.glob("hosted/*")})

    def save(name, lines):
        (folder / name).write_bytes(gzip.compress("".join(f"{line}\n" for line in lines).encode()))
        return (folder / name).read_bytes()

    # Null variants with LD scores. The cohort is a quarter of the published study.
    random, scores = np.random.default_rng(0), ["CHR\tSNP\tBP\tL2"]
    for number in range(1000, 4000):
        name, pos, (z, others) = f"rs{number}", 10_000 * (number + 1000), random.normal(size=2)
        current.append(row(name, z, pos, chrom=2))
        prior.append(row(name, 0.5 * z + 0.75**0.5 * others, pos, chrom=2))
        scores.append(f"2\t{name}\t{pos - 7000}\t{random.gamma(1, 15) + 1:.3f}")
    mirror.files[SCORES] = scores_archive(save("hosted/scores.gz", scores))
    for study_folder, name, rows in (
        ("GCST90013001-GCST90014000/GCST90013864", "34017140-GCST90013864-EFO_0001645.h.tsv.gz", current),
        ("GCST003001-GCST004000/GCST003116", "26343387-GCST003116-EFO_0000378.h.tsv.gz", prior),
    ):
        files = {name: harmonised(rows), f"{name}-meta.yaml": b"genome_assembly: GRCh38\n"}
        mirror.publish(f"{CATALOG}/{study_folder}/harmonised", files)

    def regenie(x):
        place = f"{x['CHR']} {x['BP']} {x['SNP']} G A"
        info = 0.5 if x["SNP"] == "rs9" else 0.95
        return f"{place} 0.2 {info} 1000 ADD {x['BETA']} 0.01 {-math.log10(float(x['P']))}"

    for chrom in (1, 2, 6):
        header = "CHROM GENPOS ID ALLELE0 ALLELE1 A1FREQ INFO N TEST BETA SE LOG10P"
        save(f"gwas/chr{chrom}.regenie.gz", [header, *(regenie(x) for x in current if x["CHR"] == chrom)])
    for name, rows, shift in (("published", prior, 7000), ("related", related, 0)):
        lines = ("\t".join(map(str, (x | {"SNP": ".", "BP": x["BP"] - shift}).values())) for x in rows)
        save(f"{name}.tsv.gz", ["\t".join(COLUMNS), *lines])
    third = (row(x["SNP"], random.normal() + 50 * x["BETA"], x["BP"], chrom=x["CHR"]) for x in current)
    save("third.tsv.gz", ["\t".join(COLUMNS), *("\t".join(map(str, x.values())) for x in third)])
    chain = "chain 1 chr{0} 90000000 + 0 80000000 chr{0} 90000000 + 7000 80007000 {0}\n80000000\n"
    name = "hg19ToHg38.over.chain.gz"
    chains = {name: save(name, [chain.format(chrom) for chrom in (1, 2)])}
    mirror.publish("hgdownload.soe.ucsc.edu/goldenPath/hg19/liftOver", chains)
    gene = 'chr{0}\tHAVANA\tgene\t1\t900000\t.\t+\t.\tgene_id "G{0}"; gene_name "GENE{0}";'
    lines = [
        "##description: evidence-based annotation of the human genome (GRCh38)",
        *map(gene.format, (1, 2)),
    ]
    genes = {"gencode.v46.basic.annotation.gtf.gz": save("hosted/genes.gz", lines)}
    mirror.publish(GENCODE, genes, "MD5SUMS")


@pytest.mark.slow
def test_the_tutorials_real_analysis(tmp_path, mirror):
    write_real_looking_files(tmp_path, mirror)
    script = 'pvw() { "$PYTHON" -m pvw_stream "$@"; }\n' + "".join(
        blocks("tutorial.md", "bash") + blocks("adaptive.md", "bash")
    )
    environment = os.environ | {"PYTHON": sys.executable}
    shell = subprocess.run(
        ["bash", "-e", "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert shell.returncode == 0, shell.stderr
    with pv.Results(tmp_path / "heart") as results:
        assert (results.summary["build"], results.summary["matching"]["matched"]) == ("GRCh38", 3200)
        assert results.summary["options"]["overlap"] == pytest.approx(0.5, abs=0.08)
        named = results.sql("SELECT DISTINCT nearest_gene, in_panel FROM signals ORDER BY ALL").to_pydict()
        assert named == {"nearest_gene": ["GENE1", "GENE2"], "in_panel": [True, True]}
    with pv.Results(tmp_path / "study") as results:
        assert (results.summary["variants"], results.summary["matching"]["matched"]) == (3199, 3199)
        assert results.summary["options"]["overlap"] == pytest.approx(0.5, abs=0.08)
        signals = results.sql("FROM signals").to_pylist()
        assert {(x["nearest_gene"], x["in_panel"]) for x in signals} == {("GENE1", True), ("GENE2", True)}
        assert [x["replication_id"] for x in signals] == [x["lead_id"] for x in signals]
    priors = pv.Results(tmp_path / "several").summary["priors"]
    assert [(x["name"], x["matching"]["matched"]) for x in priors] == [("same trait", 3200), ("biobank", 200)]


@pytest.mark.slow
def test_the_page_on_genes(tmp_path):
    write(tmp_path / "study.tsv", random_pair()[0])
    (tmp_path / "study.tsv.gz").write_bytes(gzip.compress((tmp_path / "study.tsv").read_bytes()))
    gene = 'chr2\tHAVANA\tgene\t1\t9000000\t.\t+\t.\tgene_id "G1"; gene_name "GENE1";\n'
    (tmp_path / "gencode.gtf.gz").write_bytes(gzip.compress(gene.encode()))
    script = 'pvw() { "$PYTHON" -m pvw_stream "$@"; }\n' + "".join(blocks("genes.md", "bash"))
    environment = os.environ | {"PYTHON": sys.executable}
    shell = subprocess.run(
        ["bash", "-e", "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert shell.returncode == 0, shell.stderr
    assert re.search(r"p_own.*\nGENE1\t", shell.stdout)
    assert [(tmp_path / name).read_bytes()[:4] for name in ("regions.pdf", "qq.pdf")] == [b"%PDF"] * 2


def test_the_example_queries(tmp_path):
    current, prior = random_pair()
    diffuse = [row(f"rs{9000 + i}", 3.3, chrom="3") for i in range(30)]
    results = run_rows(tmp_path, current + diffuse, prior, method="filter")
    queries = blocks("queries.md", "sql")[0].split(";")[:-1]
    assert [len(results.sql(query)) > 0 for query in queries] == [True] * 3


def test_the_array_example(capsys):
    exec(blocks("python.md", "python")[0], {})
    assert capsys.readouterr().out.startswith("[")


def test_the_examples_of_weights_give_what_they_show():
    names = {}
    for block in blocks("methods.md", "python"):
        exec(block, names)
        assert block.endswith(f"# {names['result'].weights.round(2)!r}\n")


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*\]\(docs/(.*)\) \|", PAGES[0].read_text(), re.M)
    assert sorted(listed) == [page.name for page in PAGES[1:]]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_flags_and_names_exist(page):
    text = page.read_text()
    for target, _, anchor in re.findall(r"\]\(([^)#]*)(#([^)]*))?\)", text):
        linked = Path(page.parent, target) if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings]
    flags = {
        x for command in group.commands.values() for p in command.params for x in p.opts + p.secondary_opts
    }
    of_other_programs = {
        "--help",
        "--array",
        "--cpus-per-task",
        "--mem",
        "--runs",
        "--seeds",
        "--baseline",
        "--repeats",
        "--quick",
        "--clump",
        "--clump-field",
    }
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z0-9-]*", text)) <= flags | of_other_programs
    assert set(re.findall(r"\bpv\.(\w+)", text)) <= set(pv.__all__)


def test_the_example_of_adaptive_weights(capsys):
    exec(blocks("adaptive.md", "python")[0], {})
    hits, shared = map(float, capsys.readouterr().out.split())
    assert hits > 50
    assert shared > 0.9
