"""Other operating systems, as far as Linux can stand in for them."""

import errno
import os
import subprocess
import sys

import pytest

import pvw_stream as pv
from pvw_stream.runtime import system
from tests.support import ROOT, random_pair, run_rows

# What some builds of Python for macOS lack, or Linux alone has.
NOT_ON_A_MAC = (
    "preadv",
    "pwritev",
    "sched_getaffinity",
    "posix_fadvise",
    "posix_fallocate",
    "fdatasync",
    "memfd_create",
    "copy_file_range",
    "O_TMPFILE",
)
AS_ON_WINDOWS = """
import runpy, sys
sys.platform = "win32"
sys.modules["fcntl"] = sys.modules["resource"] = None
runpy.run_module("pvw_stream", run_name="__main__")
"""


def everything(folder):
    folder.mkdir()
    out = run_rows(folder, *random_pair(), procedure="bh").path
    pv.scan(out, windows="3kb", report=False)
    with pv.weigh(out, phi=2, report=False) as results:
        results.verify()
        return [results.sql("FROM variants"), results.sql("FROM regions"), results.variants("rs7")]


@pytest.mark.slow
def test_the_same_result_without_the_calls_that_macos_may_lack(tmp_path, monkeypatch, chunk_rows):
    chunk_rows(97)
    expected = everything(tmp_path / "linux")
    for name in NOT_ON_A_MAC:
        monkeypatch.delattr(os, name, raising=False)
    monkeypatch.setattr("tempfile._O_TMPFILE_WORKS", False, raising=False)  # it looked when it was imported
    assert everything(tmp_path / "mac") == expected


def test_only_one_module_knows_the_operating_system():
    marks = (
        "fcntl",
        "ctypes",
        "sys.platform",
        "/proc/",
        "/dev/fd",
        "os.pread",
        "os.pwrite",
        "os.link",
        "os.fsync",
    )
    marks += tuple(f"os.{name}" for name in NOT_ON_A_MAC)
    sources = {path.name: path.read_text() for path in (ROOT / "pvw_stream").rglob("*.py")}
    assert [name for name, text in sources.items() if any(mark in text for mark in marks)] == ["system.py"]


@pytest.mark.parametrize("arguments", [["--help"], ["run", "a", "-o", "b"], ["query", "--help"], []])
def test_windows_gets_one_line_that_points_to_wsl(arguments):
    done = subprocess.run([sys.executable, "-c", AS_ON_WINDOWS, *arguments], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert "WSL" in done.stderr


def test_the_library_says_the_same_on_windows(monkeypatch):
    results = pv.Results
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(pv.PvwError, match="WSL"):
        results("anywhere")


def test_a_file_system_without_hard_links_or_forced_writes(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOTSUP, "not supported")

    out = run_rows(tmp_path, *random_pair()).path
    monkeypatch.setattr(os, "link", refuse)
    monkeypatch.setattr(os, "fsync", refuse)
    with pv.weigh(out, alpha=0.01, report=False) as results:
        results.verify()
        assert results.summary["options"]["alpha"] == 0.01


def test_macos_is_asked_to_empty_the_drives_cache(tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr("fcntl.F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr("fcntl.fcntl", lambda _, command: asked.append(command))
    system.force_to_disk(tmp_path)
    system.force_to_disk(tmp_path, through_cache=True)
    assert asked == [51]
