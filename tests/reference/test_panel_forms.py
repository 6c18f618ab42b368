"""The forms in which PLINK stores a panel, and panels that change while they are read."""

import gzip
import os

import numpy as np
import pgenlib
import pyarrow as pa
import pytest

from pvw_stream.errors import InputError
from pvw_stream.reference.panel import Panel
from pvw_stream.sumstats.text import layout
from tests.reference.panels import write_panel
from tests.support import row

COUNTS = np.random.default_rng(1).binomial(2, 0.4, (8, 60)).astype(np.int8)
IDS = [f"rs{n + 1}" for n in range(8)]
PVAR = "#CHROM\tPOS\tID\tREF\tALT\n" + "".join(f"1\t{n + 1}\t{name}\tG\tA\n" for n, name in enumerate(IDS))


@pytest.fixture
def bed(tmp_path):
    write_panel(tmp_path / "old", [row(name, 0) for name in IDS], COUNTS.T.astype(float))
    return tmp_path / "old.bed"


@pytest.fixture
def pgen(tmp_path):
    with pgenlib.PgenWriter(bytes(tmp_path / "new.pgen"), 60, 8, False) as writer:
        writer.append_biallelic_batch(COUNTS)
    (tmp_path / "new.psam").write_text("#IID\n" + "".join(f"p{n}\n" for n in range(60)))
    (tmp_path / "new.pvar").write_text(PVAR)
    return tmp_path / "new.pgen"


def opened(genotypes):
    return Panel(str(genotypes.with_suffix("")), 22)


def assert_whole(panel):
    assert pa.Table.from_batches(panel.variant_batches())["id"].to_pylist() == IDS
    np.testing.assert_array_equal(panel.counts(np.zeros(8, int), np.arange(8)), COUNTS)


@pytest.mark.parametrize(
    ("ending", "pack"), [("zst", lambda data: pa.compress(data, "zstd", asbytes=True)), ("gz", gzip.compress)]
)
def test_compressed_variants_are_read(bed, pgen, ending, pack):
    for genotypes, variants in ((bed, bed.with_suffix(".bim")), (pgen, pgen.with_suffix(".pvar"))):
        variants.with_name(f"{variants.name}.{ending}").write_bytes(pack(variants.read_bytes()))
        variants.unlink()
        assert_whole(opened(genotypes))


def test_a_pgen_may_keep_its_index_apart(pgen):
    whole, index = pgen.read_bytes(), pgen.with_suffix(".pgen.pgi")
    records = int.from_bytes(whole[12:20], "little")
    pgen.write_bytes(b"\x6c\x1b\x20" + whole[records:])
    with pytest.raises(InputError, match=r"there is no \S+new.pgen.pgi"):
        opened(pgen)
    index.write_bytes(b"\x6c\x1b\x30" + whole[3:12] + (3).to_bytes(8, "little") + whole[20:records])
    assert_whole(opened(pgen))


def test_a_pgen_may_be_stored_as_a_bed(bed, pgen):
    pgen.write_bytes(bed.read_bytes())
    assert_whole(opened(pgen))


@pytest.mark.parametrize(("mode", "message"), [(0, "person by person"), (0x42, "mode 0x42.*--make-pgen")])
def test_another_storage_mode_is_named(bed, mode, message):
    bed.write_bytes(b"\x6c\x1b" + bytes([mode]) + bed.read_bytes()[3:])
    with pytest.raises(InputError, match=message):
        opened(bed)


def test_any_number_of_contigs_may_be_declared(pgen, monkeypatch):
    monkeypatch.setattr(layout, "_MAX_PREAMBLE_BYTES", 10_000)
    contigs = "".join(f"##contig=<ID=scaffold{n},length=1000>\n" for n in range(20_000))
    pgen.with_suffix(".pvar").write_text(contigs + PVAR)
    assert_whole(opened(pgen))


@pytest.mark.parametrize("ending", [".bed", ".bim", ".pgen", ".pvar"])
@pytest.mark.parametrize(
    "change", [lambda path: os.truncate(path, 3), os.unlink, lambda path: os.utime(path, (0, 0))]
)
def test_a_file_that_changes_during_a_command_is_named(bed, pgen, ending, change):
    genotypes = bed if ending.startswith(".b") else pgen
    panel = opened(genotypes)
    change(genotypes.with_suffix(ending))
    with pytest.raises(InputError, match=rf"{ending} was changed, cut short or removed"):
        assert_whole(panel)


def test_one_file_of_people_for_all_sets_gets_the_link_to_make(pgen):
    pgen.with_suffix(".psam").rename(pgen.with_name("everyone.psam"))
    with pytest.raises(InputError, match=r"copy or link it.*`ln -s everyone.psam \S+/new.psam`"):
        opened(pgen)
    pgen.with_suffix(".psam").symlink_to("everyone.psam")
    assert_whole(opened(pgen))


@pytest.mark.parametrize(
    ("files", "command"),
    [
        (["p.bgen", "p.sample"], r"plink2 --bgen \S+p.bgen ref-first --sample \S+p.sample --make-bed"),
        (["p_chr1.bgen", "p_chr2.bgen"], r"--bgen \S+p_chr1.bgen ref-first --make-bed.*each file"),
        (["p.ped", "p.map"], r"plink2 --pedmap \S+/p --make-bed"),
        (["p.bed", "p.bim", "p.fam.gz"], r"`gunzip \S+p.fam.gz`"),
        (["p.pgen.zst"], r"plink2 --zst-decompress \S+p.pgen.zst \S+p.pgen`"),
    ],
)
def test_another_format_gets_the_command_that_converts_it(tmp_path, files, command):
    for name in files:
        (tmp_path / name).touch()
    with pytest.raises(InputError, match=command):
        Panel(str(tmp_path / "p"), 22)
