"""The report is the same whichever process draws it, and whether its points came from pass 2 or from disk."""

import errno
import os
import re
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest

import pvw_stream as pv
from pvw_stream.pipeline import parts, reporting
from pvw_stream.runtime import job, processes
from pvw_stream.steps.studies.panel_lookup import PanelFinder
from pvw_stream.store.transaction import Transaction
from tests.reference.panels import write_panel
from tests.support import random_pair, row, run_rows, snapshot, write

CURRENT, PRIOR = random_pair()


def page(folder):
    return (folder / "report.html").read_text()


@pytest.fixture
def started(monkeypatch):
    """A small result gets a second process too. Gives the processes that are started."""
    monkeypatch.setattr(reporting, "WORTH_A_PROCESS", range(1000))
    monkeypatch.setattr(job, "available_cores", lambda: 2)
    found, start = [], subprocess.Popen
    monkeypatch.setattr(
        processes.subprocess, "Popen", lambda *a, **k: found.append(start(*a, **k)) or found[-1]
    )
    return found


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pvw_stream.runtime.chunks.CHUNK_ROWS", 150)
        return run_rows(tmp_path_factory.mktemp("reporting"), CURRENT, PRIOR).path


@pytest.fixture
def out(prepared, tmp_path, chunk_rows):
    chunk_rows(150)
    return shutil.copytree(prepared, tmp_path / "out")


@pytest.mark.slow
def test_a_scan_has_the_second_process_draw_too(out, started, monkeypatch):
    with monkeypatch.context() as here:
        here.setattr("pvw_stream.report.page.render", None)
        pv.scan(out, windows="50kb", threads=2).verify()
    drawn_elsewhere = page(out)
    subprocess.run([sys.executable, "-m", "pvw_stream", "report", out], check=True, capture_output=True)
    assert (len(started), page(out)) == (2, drawn_elsewhere)


@pytest.mark.slow
def test_a_second_process_draws_the_same_page(out, started, monkeypatch):
    with monkeypatch.context() as here:
        here.setattr("pvw_stream.report.page.render", None)
        here.setattr("pvw_stream.report.pictures.draw_variants", None)
        results = pv.weigh(out, method="adaptive", threads=2)
    assert [process.poll() is not None for process in started] == [True]
    drawn_elsewhere = page(out)
    assert {"qq", "weights", "boundary", "manhattan", "hmp", "locus-1"} <= set(
        re.findall(r'id="figure-([\w-]+)"', drawn_elsewhere)
    )
    results.verify()
    subprocess.run([sys.executable, "-m", "pvw_stream", "report", out], check=True, capture_output=True)
    assert page(out) == drawn_elsewhere


@pytest.mark.slow
@pytest.mark.parametrize("program", ["/no/such/python", "false"])
def test_the_page_is_written_even_if_the_second_process_fails(out, started, monkeypatch, program):
    monkeypatch.setattr(sys, "executable", program)
    pv.weigh(out, threads=2).verify()
    assert 'id="figure-manhattan"' in page(out)


@pytest.mark.slow
def test_the_second_process_has_ended_before_the_commit(out, started, monkeypatch):
    ended, commit = [], Transaction.commit

    def look_and_commit(folder, document):
        ended.extend(process.poll() is not None for process in started)
        commit(folder, document)

    monkeypatch.setattr(Transaction, "commit", look_and_commit)
    pv.weigh(out, threads=2)
    assert ended == [True]


def test_a_failing_command_ends_its_second_process(out, started, monkeypatch):
    def fill_the_disk(*_):
        deadline = time.monotonic() + 20
        while not started and time.monotonic() < deadline:
            time.sleep(0.01)
        raise OSError(errno.ENOSPC, "")

    before = snapshot(out)
    monkeypatch.setattr("pvw_stream.pipeline.parts.scan_regions", fill_the_disk)
    with pytest.raises(pv.ResultError, match="disk space"):
        pv.weigh(out, threads=2)
    assert snapshot(out) == before
    assert [process.poll() is not None for process in started] == [True]


@pytest.mark.parametrize(
    ("case", "before"),
    [
        ("plain", "write_joined"),
        ("shuffled", "store_moments"),
        ("long ids", "store_moments"),
        ("scaffolds", "store_moments"),
        ("replication", "store_moments"),
        ("panel", "find_signals"),
    ],
)
def test_the_second_process_starts_once_no_step_needs_its_memory(tmp_path, monkeypatch, case, before):
    events = []

    def noted(name, step):
        return lambda *arguments: events.append(name) or step(*arguments)

    for name in ("write_joined", "store_replication", "store_moments", "find_signals"):
        monkeypatch.setattr(parts, name, noted(name, getattr(parts, name)))
    monkeypatch.setattr(PanelFinder, "locate_within", noted("look-up", PanelFinder.locate_within))
    monkeypatch.setattr(reporting.Reporter, "prepare", lambda *_: events.append("start"))
    name = "x" * 30 if case == "long ids" else "rs"
    rows = [row(f"{name}{n}", n / 10, 1000 * n) for n in range(1, 80)]
    options = {"method": "unweighted", "report": False}
    if case == "scaffolds":
        rows = [row(f"rs{n}", 1.0, chrom=f"scaffold{n}") for n in range(1001, 2003)]
    if case == "replication":
        options["replication"] = write(tmp_path / "later.tsv", rows[::2])
    if case == "panel":
        options["ld_reference"] = tmp_path / "panel"
        write_panel(tmp_path / "panel", rows, np.random.default_rng(0).integers(0, 3, (60, len(rows))))
    pv.run(
        write(tmp_path / "a.tsv", rows[:: -1 if case == "shuffled" else 1]), out=tmp_path / "out", **options
    )
    assert events[events.index("start") + 1] == before


@pytest.mark.parametrize("options", [{"threads": 1}, {"threads": 2, "report": False}])
def test_no_process_is_started_for_nothing(out, started, options):
    pv.weigh(out, **options)
    assert (started, os.path.exists(out / "report.html")) == ([], options.get("report", True))
