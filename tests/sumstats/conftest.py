import itertools

import pytest

from pvw_stream.sumstats.text import layout


@pytest.fixture
def write(tmp_path):
    """Save text or bytes in a new file and give its path."""
    numbers = itertools.count()

    def write(content, name=None):
        path = tmp_path / (name or f"file{next(numbers)}")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def tabbed(write):
    """Save lines whose cells are separated by single spaces as a tab-separated file."""
    return lambda *lines: write("".join(line.replace(" ", "\t") + "\n" for line in lines))


@pytest.fixture
def block_bytes(monkeypatch):
    return lambda size: monkeypatch.setattr(layout, "BLOCK_BYTES", size)
