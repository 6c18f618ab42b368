import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# As in the command. Idle BLAS threads spin, and take the cores from the tests that run beside them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# No test may reach a real host or the user's cache. `pvw fetch` refuses this mirror before it connects, and
# can make no folder in this cache. The fixture `mirror` replaces both.
os.environ["PVW_MIRROR"] = "only the fixture mirror may be asked"
os.environ["PVW_CACHE"] = os.path.join(os.devnull, "cache")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The longest tests go first, or one worker would end with them while the others wait."""
    items.sort(key=lambda item: not any(word in item.name for word in ("sigkill", "tutorial")))
    gc.freeze()  # the libraries are loaded by now, and need not be searched for garbage again and again
    gc.set_threshold(10_000)


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference values beside the checkout, where there is one."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("../shared is absent")
    return folder


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A server on the loopback address that stands for every host, and an empty cache."""
    from tests.fetching.mirror import Mirror

    with Mirror() as server:
        monkeypatch.setenv("PVW_MIRROR", server.url)
        monkeypatch.setenv("PVW_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr("pvw_stream.fetching.transfer.PAUSE_SECONDS", 0)
        yield server


@pytest.fixture
def chunk_rows(monkeypatch):
    """Call with a number of rows, to put chunk edges in awkward places."""
    return lambda rows: monkeypatch.setattr("pvw_stream.runtime.chunks.CHUNK_ROWS", rows)


@pytest.fixture(scope="session")
def released_pvw(tmp_path_factory):
    """Call with arguments, to run the command of pvw 0.2.0 from the repository's history."""
    from tests.support import command_of_release  # which loads NumPy, so not before its threads are set

    return command_of_release("9356279", tmp_path_factory.mktemp("released"))
