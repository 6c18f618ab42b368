"""--known: a signal is new only if no published variant or region lies near its lead."""

import pytest

import pvw_stream as pv
from pvw_stream.reference.regions import stated_build
from tests.support import row, run_rows

LEADS = {"rs1": ("1", 1_000_000), "rs2": ("1", 5_000_000), "rs3": ("2", 100), "rs4": ("X", 9_000_000)}
STUDY = [row(name, 8, pos, chrom=chrom) for name, (chrom, pos) in LEADS.items()]
STUDY += [row("rs5", 0.1, 5_400_000), row("rs6", 0.2, 20_000_000), row("rs7", 0.3, 8_600_000, chrom="X")]
CATALOG = "DISEASE/TRAIT\tCHR_ID\tCHR_POS\tSTRONGEST SNP-RISK ALLELE\tSNPS\tP-VALUE\n"
# The study's build has 3 Mb more before everything on chromosome 1.
CHAIN = "chain 1 1 90000000 + 0 80000000 1 90000000 + 3000000 83000000 1\n80000000\n"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return run_rows(tmp_path_factory.mktemp("known"), STUDY, method="unweighted", windows="none").path


def scan(out, text, name="known.tsv", **options):
    (out.parent / name).write_text(text)
    return pv.scan(out, known=out.parent / name, report=False, **options)


def known(results):
    return [x["lead_id"] for x in results.sql("FROM signals").to_pylist() if x["known"]]


def catalog(*rows):
    return CATALOG + "".join(f"a trait, isn't it\t{c}\t{p}\t{ids}-?\t{ids}\t1E-400\n" for c, p, ids in rows)


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("ids.txt", "rs5\nrs6\nrs3\n", ["rs2", "rs3"]),
        ("edges.tsv", "CHR\tBP\n1\t500000\n1\t5500001\n23\t9500000\n", ["rs1", "rs4"]),
        ("places.txt", "chr1:1400000\nchr9:100\n", ["rs1"]),
        ("loci.bed", "chr1\t1500000\t4500000\nchr1\t60000000\t69000000\n", ["rs2"]),
        ("loci.csv", "locus,chr,start,end\nA,X,100,8500000\n", ["rs4"]),
        ("bare.txt", "1 1400000\nX 9000001\n", ["rs1", "rs4"]),
        ("ranges.tsv", "SNP\tgene\nrs3\tA\nchr1:2,000,000-4,600,000\tB\n", ["rs2", "rs3"]),
        ("bounds.tsv", "SNP\tChr\tPos\tLocus start\tLocus end\nrs9\t1\t3000000\t2000000\t4600000\n", ["rs2"]),
        ("points.tsv", "chr\tstart\tend\tSNP\n1\t1000001\t1000001\trs9\n", ["rs1"]),
        ("website.tsv", "riskAllele\tpValue\tlocations\nrs9-A\t1e-9\t2:105\n", ["rs3"]),
        ("quote.tsv", catalog((2, 100, "rs3"), (1, 900000, "rs9")).replace("\na", '\n"a'), ["rs1", "rs3"]),
        ("haplotype.tsv", catalog((1, "4900000;4900009", "rs8; rs9")), ["rs2"]),
        ("commas.tsv", catalog(("", "", "rs1,rs3 rs4")), ["rs1", "rs3", "rs4"]),
        ("a.tsv", catalog((1, 5400000, "rs5"), (1, 5400000, "rs5"), (2, 300, "rs99")), ["rs2", "rs3"]),
        ("b.tsv", catalog(("1;1", "20000000;900000", "rs6; rs98"), ("", "", "rs97 x rs7")), ["rs1", "rs4"]),
    ],
)
def test_signals_near_a_listed_variant_or_region_are_known(out, name, text, expected):
    results = scan(out, text, name)
    assert known(results) == expected
    assert results.summary["novelty"] == {
        "known": len(expected),
        "new": 4 - len(expected),
        "new_and_gained": 0,
    }


def test_a_merged_rsid_is_found_under_either_name(out):
    rows = ["rs91\t1", "rs1\t1", "rs3\t93", "rs94\t4.0", "rs6; rs6\t2", "rs6\t"]
    text = "CHR_ID\tCHR_POS\tSNPS\tSNP_ID_CURRENT\n" + "".join(f"\t\t{cells}\n" for cells in rows)
    results = scan(out, text)
    assert known(results) == ["rs1", "rs3", "rs4"]
    assert results.summary["side_tables"]["known"]["rows_left_out"] == {}


def test_positions_of_another_build_are_not_used_until_they_are_lifted(out):
    text = catalog((1, 17_000_000, "rs6"), (1, 1_900_000, "rs99"), (1, 900_000, "rs98"), ("X", 5, "rs7"))
    results = scan(out, text)
    assert known(results) == ["rs4"]
    (warning,) = (text for text in results.summary["warnings"] if "--known" in text)
    assert "2 variants could not be placed" in warning
    assert "--known-chain" in warning
    (out.parent / "a.chain").write_text(CHAIN)
    assert known(pv.scan(out, known_chain=out.parent / "a.chain", report=False)) == ["rs2", "rs4"]


def test_the_mark_follows_the_distance_and_needs_the_file_no_more(tmp_path):
    (tmp_path / "ids.txt").write_text("rs5\n")
    out = run_rows(tmp_path, STUDY, method="unweighted", windows="none", known=tmp_path / "ids.txt").path
    (tmp_path / "ids.txt").unlink()
    assert known(pv.weigh(out, alpha=0.01, report=False)) == ["rs2"]
    assert known(pv.scan(out, clump_distance="100kb", report=False)) == []
    without = pv.scan(out, known="none", report=False)
    assert (without.sql("FROM signals")["known"].null_count, without.summary["novelty"]) == (4, None)


@pytest.mark.parametrize("text", ["rs98\nrs99\n", "CHR\tBP\n9\t100\n", "SNP\n", "LDLR\nAPOE\n"])
def test_a_file_that_places_nothing_makes_no_signal_new(out, text):
    with pytest.raises(pv.InputError, match=r"nothing that .* lists can be placed|lists no variant"):
        scan(out, text)


def test_a_position_that_the_study_has_by_chance_does_not_turn_the_chain_off(out):
    (out.parent / "a.chain").write_text(CHAIN)
    text = "1:2000000\n1:20000000\n1:30000000\n"
    assert known(scan(out, text, known_chain=out.parent / "a.chain")) == ["rs2"]


def test_a_chain_is_turned_round_by_its_builds_where_no_id_can_tell(out):
    chain = out.parent / "37to38.chain"
    chain.write_text("chain 1 1 249250621 + 3000000 83000000 1 248956422 + 0 80000000 1\n80000000\n")
    assert known(scan(out, catalog((1, 2_000_000, "rs99")), known_chain=chain)) == ["rs2"]


def test_the_leads_of_loci_show_another_build(out):
    text = "rsID\tchr\tstart\tend\nrs5\t1\t2300000\t2500000\nrs6\t1\t16900000\t17100000\n"
    with pytest.raises(pv.InputError, match=r"builds differ.*--known-chain"):
        scan(out, text, known_chain="none")
    (out.parent / "a.chain").write_text(CHAIN)
    assert known(scan(out, text, known_chain=out.parent / "a.chain")) == ["rs2"]


@pytest.mark.parametrize(
    ("rows", "unplaced"),
    [([("1;1", "900000;900009", "rs98; rs99")], 0), ([(1, 900000, "rs98"), ("1p36", 5000000, "rs99")], 1)],
)
def test_only_variants_without_a_place_are_said_to_have_none(out, rows, unplaced):
    warnings = scan(out, catalog(*rows), known_chain="none").summary["warnings"]
    assert sum("1 variant could not be placed" in text for text in warnings) == unplaced
    assert sum("could not be placed" in text for text in warnings) == unplaced


@pytest.mark.parametrize(
    ("name", "build"),
    [
        ("hglft_genome_b37c0_1f2a.bed", None),
        ("ukb_b38765.bed", None),
        ("lifted_from_hg19.bed", None),
        ("hg38_lifted_from_hg19.bed", "GRCh38"),
        ("loci_b37chr1.bed", "GRCh37"),
    ],
)
def test_a_files_name_states_no_build_by_accident(name, build):
    assert stated_build(name) == build
