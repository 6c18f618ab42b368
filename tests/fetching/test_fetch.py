"""`pvw fetch`, against a mirror on the loopback address."""

import gzip
import hashlib
import itertools
import logging
import os
import socket
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pvw_stream as pv
from pvw_stream.fetching.catalog import study_folder
from pvw_stream.fetching.references import REFERENCES
from pvw_stream.genome.builds import BUILDS, chain_name, genes_name
from tests.fetching.mirror import CATALOG, EUR_PANEL, GENCODE, PAGE, SCORES, scores_archive, tarred, zipped
from tests.support import ROOT, pvw

NEW = f"{CATALOG}/GCST90132001-GCST90133000/GCST90132314"
OLD = f"{CATALOG}/GCST003001-GCST004000/GCST003116"
OLD_NAME = "26343387-GCST003116-EFO_0000378.h.tsv.gz"
FILE = f"{NEW}/harmonised/GCST90132314.h.tsv.gz"
TABLE = gzip.compress(
    b"chromosome\tbase_pair_location\teffect_allele\tother_allele\tbeta\tstandard_error\tp_value\trsid\n"
    b"1\t1000\tA\tG\t0.1\t0.1\t0.3173\trs1\n"
)
METADATA = b"genome_assembly: GRCh38\nsamples:\n  - sample_size: 1234\n"
LARGE = gzip.compress(np.random.default_rng(0).bytes(1 << 21), 0)
PANEL = {f"g1000_eur.{ending}": ending.encode() * 999 for ending in ("bed", "bim", "fam", "synonyms")}


def publish_study(mirror, content=TABLE, **options):
    files = {"GCST90132314.h.tsv.gz": content, "GCST90132314.h.tsv.gz-meta.yaml": METADATA}
    mirror.publish(f"{NEW}/harmonised", files | {"GCST90132314.h.tsv.gz.tbi": b"index"}, **options)


def kept(tmp_path):
    """Every file in the cache, but for locks."""
    found = (path for path in (tmp_path / "cache").rglob("*") if path.is_file() and path.suffix != ".lock")
    return sorted(path.name for path in found)


def requests_for(mirror, path):
    return [part for asked, part in mirror.asked if asked == path]


def test_without_the_fixture_nothing_is_asked_for(tmp_path, monkeypatch):
    with pytest.raises(pv.ResultError, match="Cannot write"):
        pv.fetch("GCST90132314")
    monkeypatch.setenv("PVW_CACHE", str(tmp_path))
    monkeypatch.setattr("requests.get", lambda *_, **__: pytest.fail("a request was made"))
    with pytest.raises(pv.OptionError, match="PVW_MIRROR must begin with http"):
        pv.fetch("GCST90132314")


@pytest.mark.parametrize(
    ("accession", "thousand"),
    [
        ("GCST000001", "GCST000001-GCST001000"),
        ("GCST005000", "GCST004001-GCST005000"),
        ("GCST90000001", "GCST90000001-GCST90001000"),
        ("GCST90475667", "GCST90475001-GCST90476000"),
    ],
)
def test_studies_lie_in_folders_of_a_thousand(accession, thousand):
    assert study_folder(accession) == f"https://{CATALOG}/{thousand}/{accession}"


def test_a_study_comes_with_its_metadata_and_is_kept(mirror, tmp_path):
    publish_study(mirror)
    path = pv.fetch("gcst90132314")
    assert path == tmp_path / "cache/GCST90132314/GCST90132314.h.tsv.gz"
    seen = pv.inspect(path)
    assert (seen.details["build"], seen.first_rows["n"].to_pylist()) == ("GRCh38", [1234])
    assert path.stat().st_mode & 0o777 == path.parent.stat().st_mode & 0o666
    mirror.asked.clear()
    assert pv.fetch("GCST90132314") == path
    assert not mirror.asked


def test_force_replaces_a_file_only_with_a_whole_one(mirror):
    publish_study(mirror)
    path = pv.fetch("GCST90132314")
    publish_study(mirror, LARGE)
    mirror.faults[FILE] = [403]
    with pytest.raises(pv.InputError, match="403 Forbidden"):
        pv.fetch("GCST90132314", force=True)
    assert path.read_bytes() == TABLE
    assert pv.fetch("GCST90132314", force=True).read_bytes() == LARGE


@pytest.mark.parametrize("missing", [None, PAGE])
@pytest.mark.parametrize("checksums", ["md5sum.txt", None])
def test_an_older_name_is_found(mirror, caplog, checksums, missing):
    files = {OLD_NAME.replace(".h.", "-build37.f."): b"formatted", OLD_NAME: TABLE}
    mirror.publish(f"{OLD}/harmonised", files, checksums)
    listed = ["./GCST003001-GCST004000/GCST0031160/harmonised/other.h.tsv.gz"]
    listed.append(f".{OLD.removeprefix(CATALOG)}/harmonised/{OLD_NAME}")
    mirror.files[f"{CATALOG}/harmonised_list.txt"] = "\n".join(listed).encode()
    mirror.in_place_of_missing = missing
    path = pv.fetch("GCST003116")
    assert (path.name, path.read_bytes()) == (OLD_NAME, TABLE)
    assert len(requests_for(mirror, f"{CATALOG}/harmonised_list.txt")) == (0 if checksums else 1)
    assert "has no metadata" in caplog.text


def test_without_a_harmonised_file_the_submitted_one_is_taken(mirror, caplog):
    mirror.publish(NEW, {"README.txt": b"read me", "GCST90132314_buildGRCh37.tsv.gz": TABLE})
    assert pv.fetch("GCST90132314").name == "GCST90132314_buildGRCh37.tsv.gz"
    assert "as its authors submitted it" in caplog.text


@pytest.mark.parametrize(
    ("files", "said"), [({}, "no other is listed"), ({"a.tsv": b"a", "b.tsv": b"b"}, "submitted 2 files")]
)
def test_a_study_without_one_file_is_refused(mirror, tmp_path, files, said):
    mirror.publish(NEW, files)
    with pytest.raises(pv.InputError, match=f"{said}.*See https://{NEW}/"):
        pv.fetch("GCST90132314")
    assert kept(tmp_path) == []


@pytest.mark.parametrize("checksums", ["md5sum.txt", None])
@pytest.mark.parametrize("fault", [503, 429, "cut", "cut in silence", "garbled"])
def test_a_passing_fault_is_overcome(mirror, fault, checksums):
    publish_study(mirror, LARGE, checksums=checksums)
    mirror.faults[FILE] = [fault]
    assert pv.fetch("GCST90132314").read_bytes() == LARGE
    assert len(requests_for(mirror, FILE)) == 2


def test_a_cut_transfer_goes_on_for_as_long_as_it_advances(mirror):
    publish_study(mirror, LARGE)
    mirror.faults[FILE] = ["cut"] * 5
    assert pv.fetch("GCST90132314").read_bytes() == LARGE
    starts = [int(part[6:-1]) for part in requests_for(mirror, FILE)[1:]]
    assert len(starts) == 5
    assert starts == sorted(set(starts))


def test_a_server_that_cannot_resume_starts_again(mirror):
    publish_study(mirror, LARGE, checksums=None)
    mirror.resumes, mirror.faults[FILE] = False, ["cut", "cut"]
    assert pv.fetch("GCST90132314").read_bytes() == LARGE
    assert len(requests_for(mirror, FILE)) == 3


@pytest.mark.parametrize(
    ("fault", "said", "requests"),
    [
        (403, "403 Forbidden", 1),
        (503, "503 Service Unavailable", 4),
        ("cut", "the transfer was cut", 4),
        ("garbled", "its MD5 sum is not the publisher's", 2),
        ("page", "gave a web page", 1),
    ],
)
def test_a_lasting_fault_is_named_and_leaves_nothing(mirror, tmp_path, fault, said, requests):
    publish_study(mirror, LARGE)
    mirror.publish(NEW, {"submitted.tsv.gz": TABLE})
    mirror.resumes, mirror.faults[FILE] = False, [fault] * 9
    with pytest.raises(pv.InputError, match=said):
        pv.fetch("GCST90132314")
    assert len(requests_for(mirror, FILE)) == requests
    assert kept(tmp_path) == []


def test_the_metadata_is_held_to_its_checksum_too(mirror, tmp_path, caplog):
    publish_study(mirror)
    mirror.faults[f"{FILE}-meta.yaml"] = ["page"]
    with pytest.raises(pv.InputError, match="web page"):
        pv.fetch("GCST90132314")
    assert not kept(tmp_path)
    mirror.faults[f"{FILE}-meta.yaml"] = ["cut in silence"]
    metadata = pv.fetch("GCST90132314").with_suffix(".gz-meta.yaml")
    assert metadata.read_bytes() == METADATA
    assert "It is kept" not in caplog.text
    mirror.files[f"{FILE}-meta.yaml"] += b"is_sorted: true\n"
    pv.fetch("GCST90132314", force=True)
    assert metadata.read_bytes().endswith(b"true\n")
    assert "It is kept" in caplog.text


def test_the_checksum_in_the_metadata_serves_where_there_is_no_list(mirror):
    publish_study(mirror, checksums=None)
    mirror.files[f"{FILE}-meta.yaml"] += b"data_file_md5sum: " + hashlib.md5(b"other").hexdigest().encode()
    with pytest.raises(pv.InputError, match="MD5"):
        pv.fetch("GCST90132314")


def test_a_server_that_is_down_is_named_without_its_password(mirror, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # and it does not listen
        place = f"127.0.0.1:{closed.getsockname()[1]}"
        monkeypatch.setenv("PVW_MIRROR", f"http://me:secret@{place}/")
        with pytest.raises(pv.InputError, match=f"download http://{place}/ftp.ebi.*could not be reached"):
            pv.fetch("genes-GRCh38")


def test_what_a_killed_process_left_is_cleared(mirror, tmp_path):
    publish_study(mirror)
    left = tmp_path / "cache/.GCST90132314.partial"
    left.mkdir(parents=True)
    (left / "GCST90132314.h.tsv.gz").write_bytes(TABLE[:9])
    assert pv.fetch("GCST90132314").read_bytes() == TABLE
    assert not left.exists()


def test_jobs_at_the_same_time_download_once(mirror):
    publish_study(mirror, LARGE)
    with ThreadPoolExecutor(3) as pool:
        contents = list(pool.map(lambda name: pv.fetch(name).read_bytes(), ["GCST90132314"] * 3))
    assert contents == [LARGE] * 3
    assert len(requests_for(mirror, FILE)) == 1


@pytest.mark.parametrize(
    ("name", "folder", "file", "checksums"),
    [
        ("chain-NCBI36-GRCh37", "goldenPath/hg18/liftOver", "hg18ToHg19.over.chain.gz", "md5sum.txt"),
        ("chain-GRCh38-GRCh37", "goldenPath/hg38/liftOver", "hg38ToHg19.over.chain.gz", "md5sum.txt"),
        ("genes-GRCh38", GENCODE, "gencode.v46.basic.annotation.gtf.gz", "MD5SUMS"),
        ("genes-GRCh37", f"{GENCODE}/GRCh37_mapping", "gencode.v46lift37.basic.annotation.gtf.gz", "MD5SUMS"),
    ],
)
def test_chains_and_genes_are_checked_against_the_publishers_list(
    mirror, caplog, name, folder, file, checksums
):
    caplog.set_level(logging.INFO)
    folder = folder.replace("goldenPath", "hgdownload.soe.ucsc.edu/goldenPath")
    mirror.publish(folder, {"another.gz": LARGE, file: TABLE}, checksums)
    assert pv.fetch(name).read_bytes() == TABLE
    mirror.files[f"{folder}/{file}"] = LARGE
    with pytest.raises(pv.InputError, match="MD5"):
        pv.fetch(name, force=True)
    del mirror.files[f"{folder}/{checksums}"]
    assert "gives no checksum" not in caplog.text
    assert pv.fetch(name, force=True).read_bytes() == LARGE
    assert "gives no checksum" in caplog.text


def test_one_download_gives_the_scores_of_every_ancestry(mirror, tmp_path):
    mirror.files[SCORES] = scores_archive(TABLE)
    assert pv.fetch("ld-scores-eur").read_bytes() == TABLE
    assert pv.fetch("ld-scores-AFR").read_bytes() == b"AFR rsid.l2.ldscore.gz"
    assert (len(mirror.asked), len(kept(tmp_path))) == (1, 6)


def test_a_panel_with_a_file_missing_is_fetched_again(mirror, tmp_path):
    mirror.files[EUR_PANEL] = zipped(PANEL)
    pv.fetch("panel-EUR").with_suffix(".fam").unlink()
    assert pv.fetch("panel-EUR").name == "g1000_eur.bed"
    assert kept(tmp_path) == ["g1000_eur.bed", "g1000_eur.bim", "g1000_eur.fam"]


@pytest.mark.parametrize("pack", [zipped, tarred, lambda files: tarred(files, "zst")])
def test_nothing_is_unpacked_outside_the_folder(mirror, tmp_path, pack):
    files = {"../../stray": b"x", f"{tmp_path}/g1000_eur.bed": b"bed", "../../g1000_eur.bim": b"bim"}
    mirror.files[EUR_PANEL] = pack(files | {"inner/g1000_eur.fam": b"fam"})
    folder = pv.fetch("panel-EUR").parent
    assert os.listdir(tmp_path) == ["cache"]
    assert {x.suffix: x.read_bytes() for x in folder.iterdir()} == {
        ".bed": b"bed",
        ".bim": b"bim",
        ".fam": b"fam",
    }
    assert len(kept(tmp_path)) == 3


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (tarred(PANEL | {"g1000_eur.fam": "g1000_eur.bed"}), "lacks g1000_eur.fam"),
        (zipped(PANEL)[:-40], "arrived damaged"),
        (tarred(PANEL)[:-8] + bytes(8), "arrived damaged"),
        (tarred(PANEL | {"g1000_eur.fam": LARGE}, "zst")[:-9999], "arrived damaged"),
        (b"", "arrived damaged"),
        (PAGE, "gave a web page"),
        (None, "There is no file"),
    ],
    ids=range(7),
)
def test_a_bad_archive_leaves_nothing(mirror, tmp_path, content, said):
    mirror.files[EUR_PANEL] = content
    with pytest.raises(pv.InputError, match=said):
        pv.fetch("panel-EUR")
    assert kept(tmp_path) == []


def test_an_unknown_name_is_refused(mirror):
    with pytest.raises(pv.OptionError, match="Did you mean genes-GRCh37"):
        pv.fetch("gene-GRCh37")
    with pytest.raises(pv.OptionError, match="no accession"):
        pv.fetch("GCST1/../..")
    assert not mirror.asked


def test_every_name_that_a_message_may_advise_is_listed():
    advised = {*map(genes_name, BUILDS), *itertools.starmap(chain_name, itertools.permutations(BUILDS, 2))}
    assert advised <= set(pv.fetch()["name"].to_pylist())


def test_the_manual_gives_every_address():
    page = (ROOT / "docs/references.md").read_text()
    assert [each.name for each in REFERENCES if each.address not in page] == []


@pytest.mark.slow
def test_the_command_prints_only_the_path(mirror, tmp_path):
    publish_study(mirror, checksums=None)
    done = pvw("fetch", "GCST90132314")
    assert done.stdout == f"{tmp_path}/cache/GCST90132314/GCST90132314.h.tsv.gz\n"
    assert done.stderr == "Notice: The Catalog gives no checksum for GCST90132314.h.tsv.gz.\n"
    assert pvw("fetch", "GCST003116", status=1).stdout == ""
    lines = pvw("fetch").stdout.splitlines()
    assert lines[0].split("\t") == ["name", "option", "build", "megabytes", "source", "terms", "address"]
    assert len(lines) == len(REFERENCES) + 2
