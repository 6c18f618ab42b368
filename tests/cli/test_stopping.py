"""A signal ends a command cleanly, whatever it is doing. Each case is a command that signals itself."""

import os
import subprocess
import sys
import textwrap

import pytest

COMMAND = """
import os, signal, threading, time, weakref
from pvw_stream import cli
from pvw_stream.cli.common import Command

def terminate():
    signal.raise_signal(signal.SIGTERM)

def terminate_soon():
    threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGTERM]).start()

@cli.pvw.command(cls=Command)
def work():
{body}

cli.main()
"""

CASES = {
    "in a finalizer, where Python drops exceptions": """
        weakref.finalize({1}, terminate)
        time.sleep(20)
        print("went on")
    """,
    "in code that catches everything": """
        try:
            terminate()
        except BaseException:
            pass
        time.sleep(20)
        print("went on")
    """,
    "in a query, where DuckDB raises an error of its own": """
        from pvw_stream.runtime.database import connect
        connection = connect()
        terminate_soon()
        connection.execute("SELECT sum(hash(range)) FROM range(10_000_000_000)").fetchall()
        print("went on")
    """,
    "in a library that raises an error of its own": """
        try:
            terminate()
        except SystemExit:
            raise RuntimeError("Query interrupted") from None
    """,
}


def run(body, **options):
    script = COMMAND.format(body=textwrap.indent(textwrap.dedent(body), "    "))
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    done = subprocess.run([sys.executable, "-c", script, "work"], text=True, timeout=120, **options)
    return done.returncode, done.stdout, done.stderr


@pytest.mark.parametrize("case", CASES)
def test_a_stop_is_not_lost(case):
    assert run(CASES[case]) == (143, "", "Stopped.\n")


def test_tidying_up_is_not_cut_short():
    body = """
        try:
            signal.raise_signal(signal.SIGINT)
        finally:
            terminate()
            time.sleep(0.35)
            print("tidied up")
    """
    assert run(body) == (130, "tidied up\n", "Stopped.\n")


def test_a_lock_that_is_being_taken_is_given_back():
    body = """
        class Lock:
            def __enter__(self):
                signal.raise_signal(signal.SIGTERM)
            def __exit__(self, *_):
                print("given back")

        with Lock():
            time.sleep(20)
            print("went on")
    """
    assert run(body) == (143, "given back\n", "Stopped.\n")


def test_an_import_is_finished_first(tmp_path):
    (tmp_path / "library.py").write_text("import signal; signal.raise_signal(15); print('loaded')")
    body = """
        import library
        time.sleep(20)
        print("went on")
    """
    assert run(body, cwd=tmp_path) == (143, "loaded\n", "Stopped.\n")


def test_a_stop_needs_nobody_to_read_its_message():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as broken:
        assert run("terminate(); print('went on')", stderr=broken) == (143, "", None)


def test_arrow_leaves_the_signals_to_us():
    body = """
        import pyarrow as pa, pyarrow.csv as csv

        text, options = b"1\\n" * 10_000_000, csv.ReadOptions(use_threads=False)
        terminate_soon()
        try:
            while True:
                csv.read_csv(pa.BufferReader(text), options)
        except SystemExit as stop:
            print(stop.__context__)  # with Arrow's handler, its cancellation
    """
    assert run(body) == (143, "None\n", "Stopped.\n")
