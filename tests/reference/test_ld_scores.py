"""Finding and reading files of LD scores."""

import gzip

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pvw_stream.errors import InputError, OptionError
from pvw_stream.paths import scores_passed_over, scores_prefix
from pvw_stream.reference.ld_scores import Scores


def save(path, *lines):
    text = "".join(f"{line}\n" for line in lines).encode()
    path.write_bytes(gzip.compress(text) if path.suffix == ".gz" else text)
    return path


def save_set(folder, start="", chromosomes=(10, 2, 1)):
    folder.mkdir(exist_ok=True)
    for chrom in chromosomes:
        save(
            folder / f"{start}{chrom}.l2.ldscore.gz", "CHR\tSNP\tBP\tL2", f"{chrom}\trs{chrom}\t5\t{chrom}.5"
        )
        save(folder / f"{start}{chrom}.l2.M_5_50", "100")


def read(path):
    return pa.Table.from_batches(Scores(scores_prefix(path, "--ld-scores")).batches()).to_pydict()


@pytest.mark.parametrize(
    ("start", "given"),
    [
        ("", ""),
        ("", "/"),
        ("", "/@"),
        ("weights.hm3_noMHC.", ""),
        ("weights.hm3_noMHC.", "/weights.hm3_noMHC."),
        ("weights.hm3_noMHC.", "/weights.hm3_noMHC"),
        ("eur2_chr", "/eur2"),
        ("eur2_chr", "/eur2_chr@"),
    ],
)
def test_a_folder_or_prefix_gives_the_chromosomes_in_order(tmp_path, start, given):
    folder = tmp_path / "ld[1]"
    save_set(folder, start)
    save(folder / "6_old.l2.ldscore.gz", "CHR\tSNP\tBP\tL2", "6\trs6\t5\t9")  # as in eur_w_ld_chr
    save(folder / f"{start}1.l2.ldscore", "CHR\tSNP\tBP\tL2", "1\trs1\t5\t1.5")  # an unpacked copy
    found = read(f"{folder}{given}")
    assert (found["id"], found["value"]) == (["rs1", "rs2", "rs10"], [1.5, 2.5, 10.5])


def test_one_table_in_several_forms(tmp_path):
    save(tmp_path / "UKBB.EUR.l2.ldscore.gz", "CHR SNP BP CM MAF L2", "1 rs1 5 0.1 0.2 -0.25")
    for given in (tmp_path, tmp_path / "UKBB.EUR", tmp_path / "UKBB.EUR.l2.ldscore.gz"):
        assert read(given) == {"id": ["rs1"], "chrom": ["1"], "pos": ["5"], "value": [-0.25]}
    assert read(save(tmp_path / "a.csv", "rsid;L2", "rs1;2,5")) == {"id": ["rs1"], "value": [2.5]}
    partitioned = save(tmp_path / "b.txt", "CHR\tBP\tCodingL2\tbaseL2", "1\t5\t0.1\t30")
    assert read(partitioned) == {"chrom": ["1"], "pos": ["5"], "value": [30]}
    pq.write_table(pa.table({"SNP": ["rs1"], "L2": [4.0]}), tmp_path / "c.parquet")
    assert read(tmp_path / "c.parquet") == {"id": ["rs1"], "value": [4]}


def test_two_sets_in_a_folder_need_a_prefix(tmp_path):
    save_set(tmp_path, "eur.")
    save_set(tmp_path, "eas.", [3])
    with pytest.raises(OptionError, match="2 sets of scores"):
        read(tmp_path)
    assert read(tmp_path / "eas")["id"] == ["rs3"]
    with pytest.raises(OptionError, match=r"is no file.*pvw fetch ld-scores-EUR"):
        read(tmp_path / "afr")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["SNP\tP", "rs1\t0.5"], "needs the column L2"),
        (["CHR\tL2", "1\t2"], "SNP or both CHR and BP"),
        (["SNP\tL2", "rs1\t2", "rs2\thigh"], "line 3: 'high' is not an LD score"),
        (["SNP\tL2", "rs1\tinf"], "line 2: 'inf' is not an LD score"),
    ],
)
def test_what_is_no_table_of_scores_is_refused(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path / "scores.txt", *lines))


def test_the_files_of_a_set_must_be_alike_and_whole(tmp_path):
    save_set(tmp_path)
    other = save(tmp_path / "2.l2.ldscore.gz", "SNP\tL2", "rs2\t3")
    with pytest.raises(InputError, match="different columns"):
        read(tmp_path)
    other.write_bytes(other.read_bytes()[:-12])
    with pytest.raises(InputError, match="truncated"):
        read(tmp_path)


@pytest.mark.parametrize(("chromosomes", "passed_over"), [((1, 2), 1), (range(1, 23), 0)])
def test_a_file_that_may_hold_a_missing_chromosome_is_counted(tmp_path, chromosomes, passed_over):
    save_set(tmp_path, chromosomes=chromosomes)
    save(tmp_path / "3_new.l2.ldscore.gz", "CHR\tSNP\tBP\tL2", "3\trs3\t5\t9")
    assert scores_passed_over(str(tmp_path)) == passed_over
