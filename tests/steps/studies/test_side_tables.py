"""The one reader of a value for each variant: annotation tools' tables, lists, regions, chains and counts."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import pvw_stream as pv
from pvw_stream.reference.consequences import precedence
from pvw_stream.reference.value_columns import COVARIATE, GROUPS, KNOWN, is_region_file
from pvw_stream.reference.value_tables import ValueTable
from tests.support import row, write

QUIETLY = {"windows": "none", "report": False, "quiet": True}
Z = np.random.default_rng(3).normal(size=400)
# rs1 to rs3 are A/G at 1000 to 3000. Then come a deletion, an insertion, and two variants of one id and site.
ODD = [
    row("rs4", Z[3], 4000, a1="C", a2="CTT"),
    row("rs5", Z[4], 5000, a1="GAA", a2="G"),
    row("rs6", Z[5], 6000, a1="A", a2="G"),
    row("rs6", Z[6], 6000, a1="C", a2="G"),
]
STUDY = [row(f"rs{i}", Z[i - 1]) for i in (1, 2, 3)] + ODD + [row(f"rs{i}", Z[i]) for i in range(7, 400)]


@pytest.fixture(scope="module")
def current(tmp_path_factory):
    return write(tmp_path_factory.mktemp("study") / "current.tsv", STUDY)


@pytest.fixture
def read(current, tmp_path):
    """Run with a table whose cells are between blanks. Return the first seven values, and the summary."""

    def run(text, option="covariate", name="table.txt", study=current, **options):
        lines = [line.strip() for line in text.strip().splitlines()]
        lines = [line if line.startswith("##") else "\t".join(line.split()) for line in lines]
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        method = {"covariate": "adaptive", "groups": "grouped", "weights": "custom"}[option]
        options = {option: tmp_path / name, "method": method, **QUIETLY, **options}
        with pv.run(study, out=tmp_path / "out", force=True, **options) as results:
            stored = {"covariate": "covariate", "groups": "group_labels", "weights": "custom_weights"}[option]
            values = pq.read_table(tmp_path / "out" / "tables" / f"{stored}.parquet").column(0).to_pylist()
            variants = results.variants().to_pylist()
            found = {(x["pos"], x["effect_allele"]): value for x, value in zip(variants, values, strict=True)}
            record = results.summary["side_tables"][option]
            assert sum(record["rows_left_out"].values()) < record["rows_read"]
            return [found[x["BP"], x["A1"]] for x in STUDY[:7]], results.summary

    return run


def said(summary, kind="notices"):
    return " ".join(summary[kind])


VEP_HEAD = """
    ## ENSEMBL VARIANT EFFECT PREDICTOR
    ## Uploaded_variation : Identifier of uploaded variant
    #Uploaded_variation Location Allele Gene Feature Consequence Extra
"""
VEP_ROWS = """\
    rs1 1:1000 A g t1 intron_variant IMPACT=MODIFIER;CADD_PHRED=3
    rs1 1:1000 A g t2 splice_region_variant,missense_variant IMPACT=MODERATE;CADD_PHRED=21.5
    rs1 1:1000 A g t3 3_prime_UTR_variant IMPACT=MODIFIER
    1_2000_G/A 1:2000 A - - intergenic_variant IMPACT=MODIFIER;CADD_PHRED=0.5
    . 1:4001-4002 - g t1 frameshift_variant IMPACT=HIGH;CADD_PHRED=30
    . 1:5000-5001 AA g t1 intron_variant IMPACT=MODIFIER;CADD_PHRED=2
    rs6 1:6000 A g t1 synonymous_variant IMPACT=LOW;CADD_PHRED=7
    rs6 1:6000 C g t1 stop_gained IMPACT=HIGH;CADD_PHRED=40
""".splitlines()


@pytest.mark.parametrize(("step", "rows"), [(1, 2), (-1, 1000)])
def test_veps_rows_give_the_most_severe_consequence_in_any_order(read, chunk_rows, step, rows):
    chunk_rows(rows if rows > 2 else 50)
    values, summary = read(VEP_HEAD + "\n".join(VEP_ROWS[::step]))
    severe = ["missense", "intergenic", None, "frameshift", "intron", "synonymous"]
    assert values == [*(term and f"{term}_variant" for term in severe), "stop_gained"]
    record = summary["side_tables"]["covariate"]
    assert (record["rows_read"], record["matched"], record["several"]) == (8, 6, 1)
    assert record["rows_left_out"] == {"outranked": 2}
    assert "several values for 1 variant, of which each took the most severe" in said(summary)
    assert "genome build" not in said(summary, "warnings")


def test_a_key_of_veps_extra_is_a_column(read):
    text = VEP_HEAD + "\n".join(VEP_ROWS)
    values, summary = read(text, covariate_column="CADD_PHRED")
    assert values == [21.5, 0.5, None, 30, 2, 7, 40]
    assert "the largest score" in said(summary)
    assert read(text, covariate_column="IMPACT")[0][:2] == ["MODERATE", "MODIFIER"]


TOOLS = {
    "cadd": (
        """## CADD GRCh37
        #Chrom Pos Ref Alt AnnoType Consequence RawScore PHRED
        1 1000 G A Transcript INTRONIC 0.1 9
        1 1000 G A CodingTranscript NON_SYNONYMOUS 0.1 9
        1 1000 G C CodingTranscript STOP_GAINED 0.1 9
        1 4000 CTT C Intergenic DOWNSTREAM 0.1 9""",
        None,
        ["NON_SYNONYMOUS", None, None, "DOWNSTREAM", None, None, None],
    ),
    "cadd without annotations": (
        "#Chrom Pos Ref Alt RawScore PHRED\n1 6000 G A 0.1 9\n1 6000 G C 0.2 12\n1 6000 G T 0.3 15",
        None,
        [None] * 5 + [9, 12],
    ),
    "annovar": (
        """Chr Start End Ref Alt Func.refGene Gene.refGene avsnp150
        chr1 1000 1000 G A exonic;splicing A;B rs1
        chr1 2000 2000 G A UTR3 A .
        chr1 4001 4002 TT - intronic A .
        chr1 5000 5000 - AA intergenic A .""",
        None,
        ["splicing", "UTR3", None, "intronic", "intergenic", None, None],
    ),
    "annovar with the cells of a VCF": (
        "Chr Start End Ref Alt Func.refGene Otherinfo\n1 1000 1000 G A exonic 0.5 . . 1 1000 rs1 G A",
        None,
        ["exonic"] + [None] * 6,
    ),
    "annovar with mostly deletions": (
        "Chr Start End Ref Alt x\n1 1000 1000 G A 5\n1 4001 4002 TT - 1\n1 9001 9002 GG - 2",
        None,
        [5, None, None, 1, None, None, None],
    ),
    "dbnsfp 2": ("#chr pos(1-coor) ref alt x\n1 1000 G A 0.1;0.7", None, [0.7] + [None] * 6),
    "snpsift": (
        """CHROM POS REF ALT ANN[*].EFFECT ANN[*].GENE
        1 1000 G A downstream_gene_variant,intron_variant&splice_region_variant A,B
        1 2000 G A . .
        1 3000 G A something_new,intron_variant A,B""",
        None,
        ["splice_region_variant", None, "intron_variant", None, None, None, None],
    ),
    "dbnsfp": (
        """#chr pos(1-based) ref alt rs_dbSNP hg19_chr hg19_pos(1-based) REVEL_score
        1 1000 G A rs1 1 77 0.1;.;0.7
        1 2000 G A . 1 78 .;.
        1 3000 G A . 1 79 0.2""",
        "REVEL_score",
        [0.7, None, 0.2, None, None, None, None],
    ),
    "bed with alleles": (
        "chrom start end ref alt x\n1 999 1000 G A 4\n1 1999 2000 G A 5",
        None,
        [4, 5, None, None, None, None, None],
    ),
    "harmonised": ("hm_chrom hm_pos x y\n1 1000 4 0\n1 2000 5 0", "x", [4, 5, None, None, None, None, None]),
    "locus": ("SNP chr:pos x\na 1:1000 4\nb 1:2000 5", None, [4, 5, None, None, None, None, None]),
    "hail": ('locus alleles x\n1:6000 ["G","A"] 4\n1:6000 ["G","C"] 5', None, [None] * 5 + [4, 5]),
    "classes by name": (
        "SNP x\nrs1 b\nrs1 a\nrs1 NA\nrs2 b,a",
        None,
        ["a", "b,a", None, None, None, None, None],
    ),
}


@pytest.mark.parametrize("tool", TOOLS)
def test_tables_work_as_they_are_written(read, tool):
    text, column, expected = TOOLS[tool]
    assert read(text, covariate_column=column)[0] == expected


VCF_LIKE = "CHROM POS ID REF ALT x\n1 1000 rs1 G A 3\n"


@pytest.mark.parametrize(
    ("option", "cell", "expected"),
    [
        ("covariate", "0.1,0.2", [0.2, 0.1]),
        ("weights", "1,2", [2, 1]),
        ("groups", "a,.", [None, "a"]),
    ],
)
def test_each_alt_allele_takes_its_own_value(read, option, cell, expected):
    values, summary = read(f"{VCF_LIKE}1 6000 rs6 G C,A {cell}", option)
    assert values[5:] == expected
    assert summary["side_tables"][option]["rows_read"] == 3


@pytest.mark.parametrize(
    ("names", "single", "several", "expected"),
    [
        ("x", "3", "7", ["3", "7", "7"]),
        ("x", "3", "7,8,9", ["3"]),
        ("x", "3", "7;8", ["3"]),
        ("x", "0,5", "0,7", ["0,5"]),  # a decimal comma
        ("ANN[*].EFFECT", "a", "b,c", ["a"]),
        ("ANN[0].EFFECT", "a", "b", ["a"]),
        ("ANN[*].EFFECT ANN[*].ALLELE", "a,b A,A", "c,d,e A,C,A", ["a,b", "d", "c,e"]),
        ("ANN[*].EFFECT ANN[*].ALLELE", "a A", "c C", ["a", "c", None]),
    ],
)
def test_an_allele_whose_value_cannot_be_told_is_counted(tmp_path, names, single, several, expected):
    text = f"CHROM POS REF ALT {names}\n1 1000 G A {single}\n1 6000 G C,A {several}\n"
    (path := tmp_path / "table.txt").write_text(text.replace(" ", "\t"))
    table = ValueTable([str(path)], COVARIATE, names.split()[0])
    (rows,) = table.rows()
    assert (rows.cells.to_pylist(), table.untold) == (expected, 3 - len(expected))
    assert rows.variants["effect_allele"].to_pylist() == ["A", "C", "A"][: len(expected)]


def test_alleles_that_are_left_out_are_warned_of(read):
    values, summary = read(f"{VCF_LIKE}1 6000 rs6 G C,A 1,2,3")
    assert values[5:] == [None, None]
    assert summary["side_tables"]["covariate"]["rows_left_out"] == {"multi_allelic": 2}
    assert "2 alleles got no value" in said(summary, "warnings")
    with pytest.raises(pv.InputError, match="which ALT allele"):
        read("CHROM POS REF ALT x\n1 6000 G C,A 1,2,3")


def test_consequences_come_by_severity_and_before_other_classes():
    ordered = ["stop_gained", "missense_variant", "synonymous SNV", "UTR5", "INTRONIC", "apple", "Banana"]
    assert sorted(set(ordered), key=precedence) == ordered


def test_a_variant_that_fits_several_rows_takes_the_largest(read, tmp_path):
    study = write(tmp_path / "plain.tsv", STUDY, without=("A2",))
    table = "CHR BP REF ALT x\n1 1000 A C 2\n1 1000 A G 5\n1 1000 A T 3\n1 2000 A C 1\n1 2000 A G 1"
    values, summary = read(table, study=study)
    assert (values[:2], summary["side_tables"]["covariate"]["several"]) == ([5, 1], 1)


def test_an_id_as_written_comes_before_others_that_hold_its_rsid(read, tmp_path):
    names = {5: "rs6:6000:G:A", 6: "rs6:6000:G:C"}
    study = write(tmp_path / "named.tsv", [x | {"SNP": names.get(i, x["SNP"])} for i, x in enumerate(STUDY)])
    for option in ("covariate", "weights"):
        assert read("rs6:6000:G:A 1\nrs6:6000:G:C 2", option, study=study)[0][5:] == [1, 2]
    assert read("rs6:6000:G:A 1", "weights", study=study)[0][5:] == [1, None]


@pytest.mark.parametrize("text", ["rs1\nrs3\nrs3\nrs9999", "SNP\nrs1\nrs3", "CHR BP\n1 1000\n1 3000"])
def test_a_list_marks_its_variants_without_a_warning(read, text):
    values, summary = read(text, name="eqtls.txt")
    assert values[:3] == ["eqtls", "(not listed)", "eqtls"]
    assert "genome build" not in said(summary, "warnings")
    assert read(text, "groups", name="eqtls.txt")[0][:3] == ["eqtls", None, "eqtls"]


@pytest.mark.parametrize(
    "text",
    [
        "rs1 rs3\n",
        '"rs1", "rs3", "rs9998",\n',
        "1:1000\t1:3000:G:A\n",
        "rs1 rs3\nrs9997\nrs9998\nrs9999\n",  # the first line is no title
        "AX-1 rs9996 rs1\n\nrs3 rs9997\nrs9998 rs9999\n",
        "SNP\nrs1;rs3\nrs9999\n",
    ],
)
def test_every_id_on_a_line_of_a_list_is_a_row(tmp_path, text):
    (path := tmp_path / "ids.txt").write_text(text)
    ids = [word for word in re.findall(r"[\w:-]+", text) if word != "SNP"]
    for purpose in (COVARIATE, GROUPS, KNOWN):
        assert not is_region_file(str(path), purpose, None)
        table = ValueTable([str(path)], purpose, None)
        (rows,) = table.rows(by_name=purpose.by_name)
        assert (table.is_list, rows.variants["id"].to_pylist()) == (True, ids)


def test_a_second_column_of_ids_names_groups_only_if_they_repeat(read):
    assert read("rs1 rs3\nrs3 rs3", "groups")[0][:3] == ["rs3", None, "rs3"]
    assert read("rs1 rs3", name="eqtls.txt")[0][:3] == ["eqtls", "(not listed)", "eqtls"]


def test_only_a_table_whose_rows_match_nothing_is_warned_of(read):
    assert "genome build" not in said(read("1 999 1000 1\n1 1999 2000 1", name="ones.bed")[1], "warnings")
    assert "genome build" in said(read("rs1 1\nrs9998 2\nrs9999 3")[1], "warnings")


@pytest.mark.parametrize("name", ["peaks.bed", "peaks.tsv"])
def test_a_column_of_regions_can_be_chosen(read, name):
    text = "chrom start end name signal kind\n1 500 1500 p1 2.5 x\n1 1500 2500 p2 NA NA\n1 2500 3500 p3 4 y"
    values, summary = read(text, name=name, covariate_column="signal")
    assert values[:4] == ["2.5", None, "4", None]
    assert summary["side_tables"]["covariate"]["rows_left_out"] == {"empty": 1}
    assert read(text, "groups", name, group_column="kind")[0][:4] == ["x", None, "y", None]
    assert read(text.replace("NA", "0"), "weights", name, weight_column="signal")[0][:4] == [2.5, 0, 4, None]
    with pytest.raises(pv.InputError, match="no single column 'other'"):
        read(text, name=name, covariate_column="other")


def test_groups_and_weights_go_by_ids_as_written_and_refuse_conflicts(read):
    # Other positions and alleles are of no account beside ids, and both variants of rs6 get its weight.
    values, summary = read(
        "SNP CHR BP A1 A2 w\nrs1 2 5 C T 2\nrs1 2 5 C T 2\nrs6 1 1 A G 3\nx 1 1 A G 1", "weights"
    )
    assert values == [2, None, None, None, None, 3, 3]
    assert summary["side_tables"]["weights"]["rows_left_out"] == {"duplicate": 1, "not_matched": 1}
    assert read("rs1 a\nrs1 NA\nrs9999 a\nrs9999 b", "groups")[0][0] == "a"
    assert read("CHR BP REF ALT w\n1 6000 G A 2\n1 6000 G C 3", "weights")[0][5:] == [2, 3]
    for text in ("rs1 a\nrs1 b", "CHR BP group\n1 1000 a\n1 1000 b"):
        with pytest.raises(pv.InputError, match="lists rs1 more than once"):
            read(text, "groups")
    with pytest.raises(pv.InputError, match="--pick"):
        read(VEP_HEAD + "\n".join(VEP_ROWS), "groups", group_column="Consequence")


def test_a_value_for_each_transcript_is_no_decimal_and_no_group_of_its_own(read):
    text = "CHROM POS REF ALT dbNSFP_x\n1 1000 G A {}\n1 2000 G A {}\n1 3000 G A {}"
    assert read(text.format("2,2", ".,.,3,.", "0.5"), "weights")[0][:3] == [2, 3, 0.5]
    with pytest.raises(pv.InputError, match="'1;2'"):
        read(text.format("1,2", "3", "4"), "weights")
    assert read(text.format("D,D", ".,.", "T,.,D"), "groups")[0][:3] == ["D", None, "D,T"]


@pytest.fixture
def chain(tmp_path):
    """A chain that adds 137 to every position."""
    path = tmp_path / "old_to_new.chain"
    path.write_text("chain 1 chr1 900000 + 0 800000 chr1 900000 + 137 800137 1\n800000\n\n")
    return path


def test_a_covariate_is_lifted_and_its_counts_outlast_its_file(read, chain, tmp_path):
    text = "CHR BP x\n" + "\n".join(f"1 {1000 * i - 137} {i}" for i in range(1, 300)) + "\n1 850000 0"
    with pytest.raises(pv.InputError, match="none of its variants"):
        read(text)
    values, summary = read(text, covariate_chain=chain)
    assert values == [1, 2, 3, 4, 5, 6, 6]
    assert summary["side_tables"]["covariate"]["rows_left_out"] == {"unmapped": 1}
    (tmp_path / "table.txt").unlink()
    pv.weigh(tmp_path / "out", alpha=0.01, report=False).close()
    with pv.scan(tmp_path / "out", windows="1Mb", report=False) as again:
        assert again.summary["side_tables"] == summary["side_tables"]
        assert "--covariate-chain, read forwards, lifted 299 rows" in said(again.summary)
    with pv.weigh(tmp_path / "out", method="unweighted", covariate="none", report=False) as dropped:
        assert dropped.summary["side_tables"] == {}
    assert read("1 862 863 a\n1 2862 2863 b", name="r.bed", covariate_chain=chain)[0][:3] == [
        "a",
        "(in no region)",
        "b",
    ]
    with pytest.raises(pv.OptionError, match="chain needs positions"):
        read("rs1 1\nrs2 2", covariate_chain=chain)


def test_files_of_a_set_that_hold_the_same_variants_are_refused(current, tmp_path):
    for number in (1, 2):
        (tmp_path / f"Tissue.{number}.annot").write_text(f"SNP\tANNOT\nrs1\t{number}\nrs2\t0\n")
    with pytest.raises(pv.InputError, match="several kinds of file"):
        pv.run(current, out=tmp_path / "out", covariate=tmp_path / "Tissue.", **QUIETLY)


@pytest.fixture(scope="module")
def polygenic(tmp_path_factory):
    """A result, and the positions and total LD scores of its variants."""
    random, count = np.random.default_rng(1), 3000
    score = 1 + random.gamma(1.5, 15, count)
    places = {"CHR": np.ones(count, int), "BP": 200 * np.arange(1, count + 1)}
    study = pa.table(places | {"Z": random.normal(size=count) * np.sqrt(1 + 0.01 * score)})
    out = tmp_path_factory.mktemp("polygenic") / "out"
    pv.run(study, out=out, method="unweighted", **QUIETLY).close()
    return out, places, score


@pytest.fixture
def regress(polygenic, tmp_path):
    def run(columns, **options):
        pq.write_table(pa.table(polygenic[1] | columns), tmp_path / "scores.parquet")
        with pv.weigh(
            polygenic[0], ld_scores=tmp_path / "scores.parquet", report=False, **options
        ) as results:
            return results.summary

    return run


def test_total_scores_under_any_name_or_build_give_one_intercept(polygenic, regress, chain):
    _, places, score = polygenic
    expected = regress({"L2": score})["ld_score_regression"]["inflation"]
    assert expected["estimate"] == pytest.approx(1, abs=3 * expected["se"])
    for columns, options in (
        ({"Coding": score / 50, "base": score}, {}),
        ({"CodingL2": score / 50, "baseL2": score}, {}),
        ({"L2": score / 50, "mine": score}, {"ld_scores_column": "mine"}),
        ({"L2": score, "BP": places["BP"] - 137}, {"ld_scores_chain": chain}),
    ):
        assert regress(columns, **options)["ld_score_regression"]["inflation"] == expected


def test_scores_of_one_annotation_are_refused_or_warned_of(polygenic, regress):
    score = polygenic[2]
    assert "below 1" not in said(regress({"L2": score}), "warnings")
    assert "below 1" in said(regress({"L2": score / 5}), "warnings")
    with pytest.raises(pv.InputError, match=r"below 1.*--ld-scores-column"):
        regress({"L2": score * np.random.default_rng(2).beta(0.15, 6, len(score))})
