"""The copy of each chunk's strongest rows stands in for the joined table only where it has the rows."""

import numpy as np
import pytest

import pvw_stream as pv
from pvw_stream.store.stored import open_stored
from pvw_stream.store.strongest import STRONGEST, strong_rows
from tests.support import random_pair, run_rows


@pytest.fixture
def out(tmp_path, chunk_rows):
    chunk_rows(190)
    return run_rows(tmp_path, *random_pair(), keep_column=["N"]).path


def test_the_copy_holds_the_smallest_p_values_of_each_chunk(out):
    with open_stored(out) as stored:
        assert stored.metadata(STRONGEST).num_row_groups == stored.chunk_count == 3
        for index in range(stored.chunk_count):
            joined = stored.read("joined", index)
            order = np.argsort(-joined["neg_log10_p"].to_numpy())
            count = -(-len(joined) // 64)
            rows = np.sort(order[:count])
            assert strong_rows(stored, index, rows).to_pylist() == joined.take(rows).to_pylist()
            assert strong_rows(stored, index, np.sort(order[: count + 1])) is None


def test_the_hits_are_the_same_from_the_copy_and_from_the_table(tmp_path, chunk_rows, monkeypatch):
    chunk_rows(190)
    written = []
    for one_in in (1, 2, 1000):  # all the rows, most of the hits, and too few
        monkeypatch.setattr("pvw_stream.store.strongest._ONE_IN", one_in)
        out = run_rows(tmp_path, *random_pair(), out=f"out-{one_in}", keep_column=["N"]).path
        assert pv.weigh(out, alpha=0.01, report=False).summary["hits"]["weighted"] > 3
        written.append([(out / name).read_text() for name in ("hits.tsv", "signals.tsv", "loci.tsv")])
    assert written[0] == written[1] == written[2]
