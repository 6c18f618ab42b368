"""Finding variants in panels of either format, and what is said of a poor panel."""

import numpy as np
import pgenlib
import pytest

import pvw_stream as pv
from pvw_stream.reference.panel import Panel
from tests.reference.panels import genotypes, naive_r2, write_panel
from tests.support import row, run_rows

RANDOM = np.random.default_rng(1)
COMMON, RARE, OTHER = (RANDOM.binomial(2, p, 200).astype(float) for p in (0.4, 0.1, 0.4))


def members(folder, rows, panel, **options):
    """The signal and in_panel of each hit, and the results."""
    results = run_rows(folder, rows, method="unweighted", ld_reference=panel, windows="none", **options)
    found = results.sql("SELECT id, signal, in_panel FROM signal_members").to_pylist()
    return {x["id"]: (x["signal"], x["in_panel"]) for x in found}, results


def test_indels_are_found_in_every_spelling(tmp_path):
    rows = [row("rs1", 9), row("rs2", 8, a1="ATTT", a2="ATT"), row("GSA-rs3", 7, 3000, a1="CA", a2="C")]
    spelt = [row("rs1", 0, chrom="chr1"), row("rs2", 0, a1="AT", a2="A"), row("rs3", 0, 3001, a1="I", a2="D")]
    panel = write_panel(tmp_path / "p", spelt, np.column_stack([COMMON, RARE, OTHER]))
    assert members(tmp_path, rows, panel)[0] == {"rs1": (1, True), "rs2": (2, True), "GSA-rs3": (3, True)}


@pytest.mark.slow
def test_an_insertion_is_not_the_deletion_at_its_position(tmp_path):
    lead, insertion = row("rs1", 9, freq=0.4), row("ins", 8, 2000, a1="AT", a2="A", freq=0.4)
    deletion = row("del", 7, 2000, a1="A", a2="AT", freq=0.1)
    spelt = [lead, deletion | {"SNP": "rs7"}, insertion | {"SNP": "rs8"}]
    panel = write_panel(tmp_path / "both", spelt, np.column_stack([COMMON, RARE, COMMON]))
    found = members(tmp_path, [lead, insertion, deletion], panel)[0]
    assert found == {"rs1": (1, True), "ins": (1, True), "del": (2, True)}

    # The panel has only the insertion. Its frequency says so, and so does the study's own row for it.
    panel = write_panel(tmp_path / "one", spelt[::2], np.column_stack([COMMON, COMMON]))
    assert not members(tmp_path, [lead, deletion], panel)[0]["del"][1]
    weak = row("ins", 1, 2000, a1="AT", a2="A")
    assert not members(tmp_path, [lead, weak, deletion], panel, without=["FRQ"])[0]["del"][1]


def test_what_fits_two_rows_equally_is_not_found(tmp_path):
    spelt = [row("rs1", 0), row("rs2", 0), row("rs2", 0), row("a", 0, 3000), row("b", 0, 3000)]
    panel = write_panel(tmp_path / "p", spelt, np.column_stack([COMMON, RARE, OTHER, RARE, OTHER]))
    found = members(tmp_path, [row("rs1", 9), row("rs2", 8), row("rs3", 7)], panel)[0]
    assert [in_panel for _, in_panel in found.values()] == [True, False, False]


def test_sets_that_cover_the_same_variants_are_refused(tmp_path):
    rows, counts, folder = [row("rs1", 9), row("rs2", 8)], np.column_stack([COMMON, RARE]), tmp_path / "1kg"
    folder.mkdir()
    write_panel(folder / "AFR", rows[:1], counts[:, :1])
    write_panel(folder / "EUR", rows[1:], counts[:, 1:])
    assert members(tmp_path, rows, folder)[0] == {"rs1": (1, True), "rs2": (2, True)}
    write_panel(folder / "EUR", rows, counts, chromosome=["chr1"] * 2)
    with pytest.raises(pv.InputError, match="AFR and EUR hold the same variants"):
        members(tmp_path, rows, folder)
    write_panel(folder / "EUR", rows[1:], counts[:, 1:], iid=[f"e{i}" for i in range(200)])
    with pytest.raises(pv.InputError, match="AFR and EUR hold chromosome 1 of different people"):
        members(tmp_path, rows, folder)


@pytest.mark.slow
def test_few_people_behind_an_r2_are_warned_of(tmp_path):
    rows, counts = [row("rs1", 9), row("rs2", 8)], np.column_stack([COMMON, OTHER])

    def messages(counts, founders):
        panel = write_panel(tmp_path / "p", rows, counts, father=["0"] * founders + ["x"] * (200 - founders))
        summary = members(tmp_path, rows, panel)[1].summary
        return [" ".join(x for x in summary[kind] if "LD panel" in x) for kind in ("warnings", "notices")]

    warnings, _ = messages(counts, 9)
    assert "Only 9 people" in warnings
    assert "191 non-founders" in warnings
    warnings, notices = messages(counts, 150)
    assert not warnings
    assert "50 non-founders" in notices
    counts[:90, 0] = counts[110:, 1] = np.nan
    assert "For 1 hit, fewer than 50 people" in messages(counts, 200)[0]


def write_pgen(prefix, rows, haplotypes, psam):
    """`haplotypes` has each variant's alleles by number, two for each person, and -9 for missing."""
    people = haplotypes.shape[1] // 2
    with pgenlib.PgenWriter(bytes(prefix) + b".pgen", people, len(rows), False, allele_ct_limit=4) as writer:
        for x, alleles in zip(rows, haplotypes, strict=True):
            writer.append_alleles(alleles.astype(np.int32), allele_ct=2 + x["A1"].count(","))
    lines = [
        "\t".join(str(x[name]) for name in ("CHR", "BP", "SNP", "A2", "A1")) + "\tAF=1,2\n" for x in rows
    ]
    prefix.with_suffix(".pvar").write_text("##source=x\n#CHROM\tPOS\tID\tREF\tALT\tINFO\n" + "".join(lines))
    prefix.with_suffix(".psam").write_text(psam)


@pytest.mark.slow
def test_a_pgen_gives_the_r2_of_each_alternative_allele(tmp_path):
    spelt = [row("rs1", 0), row("rs2", 0, a1="A,C,T"), row("rs3", 0), row("rs4", 0, a1="T,A")]
    haplotypes = np.array([RANDOM.integers(0, 2 + x["A1"].count(","), 160) for x in spelt])
    haplotypes[1, 10:14] = -9
    psam = "#IID\tSEX\tPAT\tMAT\n" + "".join(f"p{i}\t1\t{i < 7:d}\t0\n" for i in range(80))
    write_pgen(tmp_path / "p", spelt, haplotypes, psam)
    rows = [row("rs1", 9), row("rs2", 8, a1="G", a2="T"), row("rs3", 7), row("rs4", 6)]
    results = members(tmp_path, rows, tmp_path / "p.pvar", clump_r2=1e-12)[1]
    counted = np.where(haplotypes < 0, np.nan, haplotypes == np.array([[1], [3], [1], [2]]))
    counts = counted.reshape(4, 80, 2).sum(axis=2)[:, 7:]
    expected = [naive_r2(counts[0], each) for each in counts]
    assert results.sql("SELECT r2 FROM signal_members")[0].to_pylist() == pytest.approx(expected)

    data = (tmp_path / "p.pgen").read_bytes()
    for damaged, message in ((data[:-30], "is damaged"), (b"", "not a PLINK 2 genotype file")):
        (tmp_path / "p.pgen").write_bytes(damaged)
        with pytest.raises(pv.InputError, match=message):
            members(tmp_path, rows, tmp_path / "p")


@pytest.mark.parametrize("name", ["eur.chr1.vcf.gz", "eur"])
def test_a_vcf_gets_the_command_that_converts_it(tmp_path, name):
    (tmp_path / "eur.chr1.vcf.gz").touch()
    with pytest.raises(pv.OptionError, match=r"`plink2 --vcf \S+eur.chr1.vcf.gz --make-bed .* \S+eur.chr1`"):
        members(tmp_path, [row("rs1", 9)], tmp_path / name)


def test_counts_come_in_the_order_asked_for(tmp_path):
    counts = genotypes(40, people=7)
    panel = Panel(str(write_panel(tmp_path / "p", [row(f"rs{i + 1}", 0) for i in range(40)], counts)), 22)
    wanted = np.array([39, 3, 3, 0, 17])
    expected = np.nan_to_num(counts.T[wanted], nan=-1)
    np.testing.assert_array_equal(panel.counts(np.zeros(5, int), wanted), expected)
