"""A result with genes, a batch, and servers for them on loopback."""

import threading
from contextlib import ExitStack

import pytest

import pvw_stream as pv
from pvw_stream.runtime.job import Job
from tests.query.lab import make_lab
from tests.support import run_rows
from tests.viewer.studies import CURRENT, GENES, PRIOR, write_batch

pytest.importorskip("flask", reason="the view extra is not installed")
pytest.importorskip("plotly", reason="the view extra is not installed")


@pytest.fixture(scope="session")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("viewer")
    (folder / "genes.bed").write_text("".join("{1}\t{2}\t{3}\t{0}\n".format(*gene) for gene in GENES))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pvw_stream.runtime.chunks.CHUNK_ROWS", 37)
        return run_rows(folder, CURRENT, PRIOR, genes=folder / "genes.bed")


@pytest.fixture(scope="session")
def batch(tmp_path_factory):
    folder = tmp_path_factory.mktemp("batch")
    pv.batch(write_batch(folder), folder / "out", report=False)
    return folder / "out"


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    return make_lab(tmp_path_factory.mktemp("lab"))


@pytest.fixture
def serve():
    """Call with a folder, to get a running viewer."""
    from pvw_stream.viewer.server import Viewer

    with ExitStack() as stack:

        def start(folder, port=0):
            viewer = Viewer(folder, Job.plan(quiet=True), port)
            threading.Thread(target=viewer.run, daemon=True).start()
            stack.callback(viewer.stop)
            return viewer

        yield start
