"""The index of ids: what it finds, where it is kept, and what happens if it is damaged or has no room."""

import os
import shutil
import tempfile

import pyarrow as pa
import pytest

import pvw_stream as pv
from pvw_stream.query import id_index
from pvw_stream.query.id_index import ID_INDEX
from pvw_stream.query.lookup import QueryOptions
from pvw_stream.query.terms import query_in
from pvw_stream.runtime.job import Job
from tests.support import ROOT, random_pair, row, run_rows, snapshot

CURRENT, PRIOR = random_pair(count=120)
IDS = [entry["SNP"] for entry in CURRENT]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch, chunk_rows):
    chunk_rows(17)
    for name, value in {"SAVED_FROM": 0, "_BLOCK_ENTRIES": 5, "_SORTED_AT_ONCE": 24}.items():
        monkeypatch.setattr(id_index, name, value)


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pvw_stream.runtime.chunks.CHUNK_ROWS", 17)
        return run_rows(tmp_path_factory.mktemp("index"), CURRENT, PRIOR).path


@pytest.fixture
def folder(prepared, tmp_path):
    return shutil.copytree(prepared, tmp_path / "out")


def found(folder, *terms):
    with pv.Results(folder) as results:
        return results.variants(*terms)["id"].to_pylist()


def refuse(*_, **__):
    raise PermissionError(13, "Permission denied")


def forbid_building(monkeypatch):
    monkeypatch.setattr(id_index, "_chunk_keys", lambda *_: pytest.fail("every id was read"))


def test_the_first_look_up_leaves_an_index_that_outlasts_weigh_and_scan(folder, monkeypatch):
    before = snapshot(folder)
    assert found(folder, "1:1-1000000") != []
    assert snapshot(folder) == before
    assert found(folder, "rs77") == ["rs77"]
    after = snapshot(folder)
    assert after.pop(ID_INDEX)
    assert after == before
    assert (folder / ID_INDEX).stat().st_mode == (folder / "tables/joined.parquet").stat().st_mode
    pv.weigh(folder, method="filter", report=False)
    pv.scan(folder, windows="50kb", report=False).verify()
    forbid_building(monkeypatch)
    assert found(folder, IDS[::-1], "rs0") == IDS
    with pv.Results(folder) as results:
        assert [results.variants(name).to_pylist() for name in IDS] == [
            [entry] for entry in results.variants().to_pylist()
        ]


def test_the_index_of_another_version_is_never_used(folder, tmp_path):
    old = pv.Results(folder)
    found(folder, "rs1")
    stale = (folder / ID_INDEX).read_bytes()
    run_rows(tmp_path, CURRENT[50:], PRIOR)
    (folder / ID_INDEX).write_bytes(stale)
    assert found(folder, "rs1", "rs60") == ["rs60"]
    assert old.variants("rs1", "rs60")["id"].to_pylist() == ["rs1", "rs60"]
    assert found(folder, "rs1", "rs60") == ["rs60"]


def test_damage_anywhere_gives_no_wrong_answer_and_is_mended(folder):
    found(folder, "rs1")
    sound = (folder / ID_INDEX).read_bytes()
    flipped = [sound[:at] + bytes([sound[at] ^ 0x41]) + sound[at + 1 :] for at in range(3, len(sound), 211)]
    for data in (*flipped, sound[:-9] + b"\x7f" + sound[-8:], sound[:-1], sound[:7], b""):
        (folder / ID_INDEX).write_bytes(data)
        assert found(folder, IDS) == IDS
        assert len((folder / ID_INDEX).read_bytes()) > 7
        pv.Results(folder).verify()
    (folder / ID_INDEX).write_bytes(flipped[0])
    with pytest.raises(pv.ResultError, match=r"ids\.index fails its checksum"):
        pv.Results(folder).verify()


def test_a_folder_that_cannot_be_written_is_indexed_elsewhere(folder, monkeypatch):
    before, mkstemp = snapshot(folder), tempfile.mkstemp
    monkeypatch.setattr(
        tempfile, "mkstemp", lambda **given: refuse() if given.get("dir") == folder else mkstemp(**given)
    )
    with monkeypatch.context() as patch:
        patch.setattr(id_index, "_write", lambda *_: pytest.fail("an index was built for one look-up"))
        assert pa.concat_tables(query_in(folder, ["rs5"], QueryOptions(), Job.plan()))["id"].to_pylist() == [
            "rs5"
        ]
    results = pv.Results(folder)
    assert results.variants("rs5")["id"].to_pylist() == ["rs5"]
    forbid_building(monkeypatch)
    assert results.variants(IDS)["id"].to_pylist() == IDS
    assert snapshot(folder) == before


@pytest.mark.parametrize("disk", ["has room", "is full"])
def test_ids_are_found_by_each_name_in_them(tmp_path, monkeypatch, disk):
    names = ["rs11:1000:A:G", "rs11:1000:A:T", "rs12;rs13", "GSA-rs14", "chr1_5000_A_G_b38", "rs110", "."]
    rows = [row(name, 1, pos=1000 * (number + 1)) for number, name in enumerate(names)]
    rows += [row("same", 1, pos=10_000 + number) for number in range(60)]
    folder = run_rows(tmp_path, rows, method="unweighted").path
    before = snapshot(folder)
    if disk == "is full":
        monkeypatch.setattr(os, "pwrite", refuse)
    assert found(folder, "RS11") == names[:2]
    assert found(folder, "rs11:1000:A:T") == names[1:2]
    assert found(folder, "rs13", "rs14", "1:5000:A:G") == names[2:5]
    assert found(folder, "rs110:6000:A:G") == ["rs110"]
    assert found(folder, "same") == ["same"] * 60
    assert found(folder, "rs1", "", "\udcff") == []
    assert (snapshot(folder) == before) == (disk == "is full")


def test_a_small_or_old_result_is_left_as_it_is(tmp_path, monkeypatch):
    monkeypatch.undo()
    folder = shutil.copytree(ROOT / "tests/store/format-1", tmp_path / "old")
    before = snapshot(folder)
    assert found(folder, "rs2") == ["rs2"]
    assert snapshot(folder) == before
