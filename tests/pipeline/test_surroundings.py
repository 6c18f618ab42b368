"""What the calling program has set, and what its file system lacks, changes no result."""

import errno
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr

import pvw_stream as pv
from pvw_stream.pipeline import reporting
from pvw_stream.runtime import job, processes
from tests.support import random_pair, row, run_rows, snapshot, write

CURRENT, PRIOR = random_pair()
ZARR_SETTINGS = {
    "default_zarr_format": 2,
    "array.order": "F",
    "array.write_empty_chunks": True,
    "array.target_shard_size_bytes": 1000,
    "async.concurrency": 1,
    "codec_pipeline.batch_size": 3,
    "json_indent": None,
}


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    return run_rows(tmp_path_factory.mktemp("usual"), CURRENT, PRIOR).path


@pytest.fixture
def manifest(tmp_path):
    write(tmp_path / "study.tsv", CURRENT[:2])
    return write(tmp_path / "manifest.tsv", [{"name": "a", "current": "study.tsv", "method": "unweighted"}])


def arrays_of(folder, **how):
    group = zarr.open_group(folder / "arrays.zarr", mode="r", **how)
    return {name: array[:].tobytes() for name, array in group.arrays()}


def test_the_callers_zarr_settings_change_no_stored_array(usual, tmp_path):
    expected = arrays_of(usual)
    assert set(expected) == {"eta", "sigma", "weight"}
    for command in (
        lambda: run_rows(tmp_path, CURRENT, PRIOR),
        lambda: pv.weigh(tmp_path / "out", report=False),
    ):
        with zarr.config.set(ZARR_SETTINGS):
            out = command().path
            assert zarr.config.get("default_zarr_format") == 2
        assert arrays_of(out, use_consolidated=True) == arrays_of(out, use_consolidated=False) == expected
        assert snapshot(out).keys() == snapshot(usual).keys()


def test_the_callers_zarr_settings_change_no_returned_array():
    eta, p = np.linspace(-4, 1, 50), np.geomspace(1e-9, 1, 50)
    weights = pv.bayes_weights(eta, 1.0, 1e-3).weights
    decisions = pv.holm(p, weights)
    with zarr.config.set(ZARR_SETTINGS):
        stored = pv.bayes_weights(zarr.array(eta), 1.0, 1e-3).weights
        decided = pv.holm(zarr.array(p), stored)
    pairs = [
        (stored, weights),
        (decided.significant, decisions.significant),
        (decided.adjusted, decisions.adjusted),
    ]
    for found, expected in pairs:
        assert (found.metadata.zarr_format, found[:].tolist()) == (3, expected.tolist())


@pytest.mark.slow
def test_the_caller_may_have_numpy_raise_on_underflow(tmp_path):
    def everything():
        strong = row("rs9999", 45, chrom="3")
        results = run_rows(tmp_path, [*CURRENT, strong], [*PRIOR, strong], threads=1)
        weighed = pv.weigh(results.path, method="spjotvoll", min_weight=0, threads=1, report=False)
        weights = pv.exponential_weights([0.0, -1000.0], 0.01).weights
        arrays = weights.tolist(), pv.hmp([-2000.0, -1.0], log=True), pv.holm([1e-320, 0.5]).adjusted.tolist()
        compared = pv.compare(results.path, threads=1)
        return results.variants(), weighed.variants(), weighed.hmp("1", "3"), arrays, compared

    expected = everything()
    with np.errstate(all="raise"):
        assert everything() == expected
        assert np.geterr()["under"] == "raise"


def test_a_batch_ignores_what_python_ignores_in_its_search_path(manifest, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, Path("lib"), b"lib", None])
    overview = pv.batch(manifest, tmp_path / "screen", report=False)
    assert overview.select(["status", "error"]).to_pylist() == [{"status": "done", "error": None}]


def test_a_worker_has_the_callers_search_path(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path / "12:30 a b")
    with processes.local_processes(1) as submit:
        assert submit(eval, "__import__('sys').path").result() == sys.path


@pytest.mark.slow
def test_no_failure_to_start_a_second_process_costs_the_result(usual, tmp_path, monkeypatch):
    out = shutil.copytree(usual, tmp_path / "out")
    monkeypatch.setattr(reporting, "WORTH_A_PROCESS", range(1000))
    monkeypatch.setattr(job, "available_cores", lambda: 2)
    monkeypatch.setattr(sys, "executable", None)  # as where Python is embedded
    pv.weigh(out, threads=2)
    assert 'id="figure-manhattan"' in (out / "report.html").read_text()


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks(usual, manifest, tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    old = shutil.copytree(usual, tmp_path / "old")
    (old / ".pvw-build").mkdir()  # which a reader would clear, under the lock
    before = sorted(tmp_path.rglob("*"))
    monkeypatch.setattr("fcntl.flock", refuse)
    for command in (
        lambda: pv.run(tmp_path / "study.tsv", out=tmp_path / "new/out", method="unweighted"),
        lambda: pv.batch(manifest, tmp_path / "new/screen"),
        lambda: pv.weigh(old),
        lambda: pv.scan(old, windows="3kb"),
    ):
        with pytest.raises(pv.ResultError, match=r"has no file locks.*another file system"):
            command()
    assert len(pv.Results(old).variants("rs7")) == 1
    assert sorted(tmp_path.rglob("*")) == before
