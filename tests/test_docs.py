"""The commands and examples in the manual run."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pvw_stream as pv
from pvw_stream.cli import pvw as group
from tests.support import ROOT, random_pair, row, run_rows

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.M | re.S)
    assert found
    return found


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
    assert re.search(r"Loci: +\d+ with weights, \d+ without: [1-9]\d* gained", shell.stdout)
    python = subprocess.run([sys.executable, "-c", "".join(blocks("tutorial.md", "python"))], **options)
    assert (python.returncode, python.stderr) == (0, "")
    assert float(python.stdout.split()[-1]) == pytest.approx(1)
    starts = {"hits.csv": b"id,chrom", "manhattan.pdf": b"%PDF", "gene_b.svg": b"<?xml", "qq.png": b"\x89PNG"}
    assert {name: (tmp_path / name).read_bytes()[: len(start)] for name, start in starts.items()} == starts


def test_the_example_queries(tmp_path):
    current, prior = random_pair()
    diffuse = [row(f"rs{9000 + i}", 3.3, chrom="3") for i in range(30)]
    results = run_rows(tmp_path, current + diffuse, prior, method="filter")
    queries = blocks("queries.md", "sql")[0].split(";")[:-1]
    assert [len(results.sql(query)) > 0 for query in queries] == [True] * 4


def test_the_array_example(capsys):
    exec(blocks("python.md", "python")[0], {})
    assert capsys.readouterr().out.startswith("[")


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
    }
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text)) <= flags | of_other_programs
    assert set(re.findall(r"\bpv\.(\w+)", text)) <= set(pv.__all__)
