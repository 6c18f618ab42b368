import dataclasses
import json
import math

import pyarrow as pa
import pytest
from scipy import special

import pvw_stream as pv
from pvw_stream.errors import InputError
from tests.sumstats.helpers import HEADER, column, joined, mentions, read, simulated, size_of

LN_10 = math.log(10)


@pytest.mark.parametrize("neighbour", ["0.5", "#N/A!"], ids=["as numbers", "as text"])
def test_tiny_p_values_are_exact(tabbed, neighbour):
    expected = {
        "1e-2134": -2134 * LN_10,
        "3.25E-400": math.log(3.25) - 400 * LN_10,
        "7e-324": math.log(7) - 324 * LN_10,
        "1.2345e-320": math.log(1.2345) - 320 * LN_10,
        "0012.5e-0500": math.log(12.5) - 500 * LN_10,
        "0." + "0" * 400 + "25": math.log(2.5) - 401 * LN_10,
        "1e-300": -300 * LN_10,
        "1": 0,
    }
    _, rows = read(tabbed("BETA SE P", *(f"-1 1 {p}" for p in (*expected, neighbour))))
    rows = rows[: len(expected)]
    assert column(rows, "log_p") == pytest.approx(list(expected.values()), rel=1e-14)
    implied = [special.log_ndtr(row["z"]) + math.log(2) for row in rows]
    assert implied == pytest.approx(list(expected.values()), rel=1e-12)


def test_zero_p_uses_z_then_beta_over_se_but_a_missing_p_does_not(tabbed):
    study, rows = read(
        tabbed(
            "Z BETA SE P",
            "-50 -1 1 0",
            "NA -4 0.1 0.0E+00",
            "NA -1 NA 0",
            "NA 2 1 NA",
            "NA 1 0 NA",
            "3 1 1 -1",
        )
    )
    assert column(rows, "z") == pytest.approx([-50, -40, -38.48], rel=1e-3)
    assert rows[0]["log_p"] == pytest.approx(special.log_ndtr(-50) + math.log(2))
    assert rows[2]["log_p"] == math.log(5e-324)
    assert (study.dropped, study.notes["p_zero"], study.notes["p_from_statistic"]) == ({"no_p": 3}, 1, 2)
    assert mentions(study.notices, "p comes from the test statistic")
    assert mentions(study.warnings, "p = 0")


def test_a_logarithm_refines_a_p_of_zero(tabbed):
    (row,) = read(tabbed("P mlogp BETA SE", "0 500 1 1"))[1]
    assert row["log_p"] == pytest.approx(-500 * LN_10)


@pytest.mark.parametrize(
    ("name", "value"), [("-log10(P)", 2.5), ("LOG10P", 2.5), ("log10_p", -2.5), ("ln_p", -2.5 * LN_10)]
)
def test_logarithms(tabbed, name, value):
    assert read(tabbed(f"SNP {name}", f"rs1 {value}"))[1][0]["log_p"] == pytest.approx(-2.5 * LN_10)


def test_a_missing_code_is_not_taken_for_a_logarithm(tabbed):
    study, rows = read(tabbed("SNP LOG10P", "rs1 -9", "rs2 1.5", "rs3 0.5"))
    assert (column(rows, "id"), study.dropped) == (["rs2", "rs3"], {"broken": 1})


def test_statistics_without_p(tabbed):
    assert column(read(tabbed("SNP Z", "rs1 -1.5", "rs2 0", "rs3 NA"))[1], "z") == [-1.5, 0]
    assert read(tabbed("SNP OR SE", "rs1 0.5 0.1"))[1][0]["z"] == pytest.approx(10 * math.log(0.5))
    (row,) = read(tabbed("SNP CHISQ", f"rs1 {size_of(0.01) ** 2}"))[1]
    assert (row["z"], row["log_p"]) == (None, pytest.approx(math.log(0.01)))


def test_signs(tabbed):
    study, rows = read(
        tabbed(
            "BETA OR Z P",
            *(f"{x} 0.01" for x in ("0.000 NA -2", "-0.0 NA NA", "NA 1 NA", "NA 0.9 NA", "NA NA NA")),
        )
    )
    assert column(rows, "z") == pytest.approx([-size_of(0.01), 0, 0, -size_of(0.01), None])
    assert column(rows, "log_p") == [math.log(0.01)] * 5
    assert (study.notes["zero_effect"], study.notes["no_sign"]) == (2, 1)


def test_a_file_of_p_values_alone(write):
    study, rows = read(write("P\n0.5\n0.25\n"))
    assert column(rows, "log_p") == [math.log(0.5), math.log(0.25)]
    assert not any([study.has_ids, study.has_positions, study.has_alleles, study.has_signs, study.has_n])


def test_spellings_of_numbers(write):
    cells = ["<1e-400", "< 0.001", "1.0D-03", "1×10−3", "+.001", "0,001"]
    study, rows = read(write("BETA\tP\n" + "".join(f"−1\t{cell}\n" for cell in cells)))
    assert column(rows, "log_p") == pytest.approx([-400 * LN_10] + [-3 * LN_10] * 5)
    assert all(row["z"] < 0 for row in rows)
    assert study.notes["p_upper_bound"] == 2


@pytest.mark.parametrize("cell", ["NA", "#NA", "nan", "NaN", "-nan", ".", "", "N/A", "na", "null", " "])
def test_spellings_of_missing(write, cell):
    study, rows = read(write(joined([[cell] * 8 + ["0.5", cell], ["rs1", *[cell] * 9], *simulated(3)])))
    assert {key for key, value in rows[0].items() if value is not None} == {"log_p", "ref"}
    assert study.dropped == {"no_p": 1}


def test_positions(write):
    cells = ["1\t1.6e+07", "chr1\t16,000,000", "23\t16 000 000", "1\t0", "0\t5", "NA\t5", "2\tNA", "2\t-1"]
    _, rows = read(write("CHR\tBP\tP\n" + "".join(f"{cell}\t0.5\n" for cell in cells)))
    assert column(rows, "chrom") == ["1", "1", "X", "1", None, None, "2", "2"]
    assert column(rows, "pos") == [16_000_000] * 3 + [None] * 5


def test_digit_groups_follow_the_decimal_mark(write):
    assert read(write("N\tP\n12,345\t0.5\n"))[1][0]["n"] == 12345
    assert column(read(write("N;P\n12.345;0,5\n12,345;0,5\n1.234,5;0,5\n"))[1], "n") == [
        12345,
        12.345,
        1234.5,
    ]


def test_positions_and_alleles_inside_ids(tabbed):
    expected = {
        "1:5:A:G": ["1", 5, "G", "A"],
        "chrX_6_at_a_b38": ["X", 6, "A", "AT"],
        "2:7_C/T": ["2", 7, "T", "C"],
        "3-8-A-C": ["3", 8, "C", "A"],
        "23:9": ["X", 9, None, None],
        "4:10:SNP": ["4", 10, None, None],
        "scaffold_12:11:A:T": ["scaffold_12", 11, "T", "A"],
        "DRAGEN:chr5:14:A:AT": ["5", 14, "AT", "A"],
        "rs5:12:A:G": [None] * 4,
        "AX-13": [None] * 4,
        "1:99999999999": ["1", None, None, None],
        ".": [None] * 4,
    }
    keys = ("chrom", "pos", "effect_allele", "other_allele")
    _, rows = read(tabbed("SNP P", *(f"{name} 0.5" for name in expected)))
    assert [[row[key] for key in keys] for row in rows] == list(expected.values())
    for name, values in expected.items():
        assert [read(tabbed("SNP P", f"{name} 0.5"))[1][0][key] for key in keys] == values


def test_an_id_does_not_overrule_or_patch_position_columns(tabbed):
    assert column(read(tabbed("SNP CHR BP P", "1:5 1 7 0.5", "1:5 1 NA 0.5"))[1], "pos") == [7, None]
    assert column(read(tabbed("SNP CHR P", "1:5 1 0.5", "1:5 2 0.5"))[1], "pos") == [5, None]


def test_numbered_alleles_are_bases_only_if_the_file_uses_3_or_4(write):
    labels = "EA\tOA\tP\n" + "1\t2\t0.5\n" * 40_000
    assert read(write("EA\tOA\tP\n1\t2\t0.5\n"))[1][0]["effect_allele"] == "1"
    study, rows = read(write(labels + "4\t0\t0.5\n"))
    assert [(row["effect_allele"], row["other_allele"]) for row in (rows[0], rows[-1])] == [
        ("A", "C"),
        ("T", None),
    ]
    assert mentions(study.notices, "A, C, G and T")


def test_minus_strand_bases_are_complemented(tabbed):
    _, rows = read(tabbed("EA OA STRAND P", "a t - 0.5", "A T + 0.5", "A AT - 0.5"))
    assert [(row["effect_allele"], row["other_allele"]) for row in rows] == [
        ("T", "A"),
        ("A", "T"),
        ("A", "AT"),
    ]


def test_sample_sizes(tabbed):
    path = tabbed(
        "N N_cases N_controls P", "1000 200 800 0.5", "1000 NA NA 0.5", "1000 200 NA 0.5", "0 0 0 0.5"
    )
    assert column(read(path)[1], "n") == pytest.approx([640, 1000, 640, None])
    assert column(read(path, column={"n": "N"})[1], "n") == [1000, 1000, 1000, None]
    study, rows = read(path, n=77, role="prior")
    assert column(rows, "n") == [77] * 4
    assert mentions(study.notices, "--prior-n replaces")
    assert not read(tabbed("N P", "NA 0.5"))[0].has_n
    assert not read(tabbed("n_miss P", "3 0.5"))[0].has_n


def test_flags_look_past_unplaced_first_rows(write):
    assert read(write("CHR\tBP\tP\n" + "0\t0\t0.5\n" * 35_000 + "1\t5\t0.5\n"))[0].has_positions


def test_extra_columns_stay_text(write):
    path = write("Virus site\tP\n007\t0.5\n\t1e-400\n'; DROP\t0.5\nNA\t0.5\n")
    _, rows = read(path, keep_column=("virus_site", "P"))
    assert column(rows, "extra:virus_site") == ["007", None, "'; DROP", "NA"]
    assert (rows[1]["extra:P"], rows[1]["log_p"]) == ("1e-400", pytest.approx(-400 * LN_10))


def with_cell(row, name, cell):
    return [cell if key == name else value for key, value in zip(HEADER, row, strict=True)]


@pytest.mark.parametrize("size", [150, 1 << 22])
def test_a_few_broken_rows_are_listed_by_line(write, block_bytes, size):
    block_bytes(size)
    rows = simulated(20)
    rows[2] = with_cell(rows[2], "P", "1.5")
    rows[5] = rows[5][:4]
    rows[7] = with_cell(rows[7], "BP", "12.7")
    rows[9] = with_cell(rows[9], "BETA", "high")
    rows[11] = with_cell(rows[11], "SNP", '"rs12')
    rows[12] = with_cell(rows[12], "FRQ", "7")
    study, kept = read(write("# title\n" + joined([*rows[:4], [""], ["# note"], *rows[4:]])))
    assert (len(kept), study.dropped, study.notes["bad_freq"]) == (len(rows) - 5, {"broken": 5}, 1)
    assert json.loads(json.dumps(dataclasses.asdict(study.describe())))["broken_lines"] == [
        {"line": 5, "cause": "P is not between 0 and 1: '1.5'"},
        {"line": 10, "cause": "4 cells where 10 are expected"},
        {"line": 12, "cause": "BP is not a position: '12.7'"},
        {"line": 14, "cause": "BETA is not a number: 'high'"},
        {"line": 16, "cause": "an open quote"},
    ]
    assert mentions(study.warnings, "line 10")


def test_a_second_header_in_another_order_stops_the_run(tabbed):
    with pytest.raises(InputError, match="line 3: a second header differs"):
        read(tabbed("SNP A1 A2 P", "rs1 A G 0.5", "SNP A2 A1 P", "rs2 A G 0.5"))


def test_a_row_of_totals_is_not_a_variant(tabbed):
    study, rows = read(tabbed("SNP P", "rs1 0.001", "rs2 0.002", "Total 0.003"))
    assert (len(rows), study.dropped) == (2, {"broken": 1})


@pytest.mark.parametrize(("good", "bad"), [(100, 6), (1, 2), (10, 2000)])
def test_many_broken_rows_stop_the_run(write, good, bad):
    with pytest.raises(InputError, match=rf"rows are broken \(line {good + 2}: P is not between"):
        read(write("SNP\tP\n" + "rs1\t0.5\n" * good + "rs1\t7\n" * bad))


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "is empty"), ("SNP\tP\n", "no rows"), ("SNP\tP\nrs1\tNA\n", "no usable row: 1 without a p-value")],
)
def test_nothing_to_use(write, text, message):
    with pytest.raises(InputError, match=message):
        read(write(text))


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("BETA", math.exp, "--column odds_ratio=BETA"),
        ("BETA", abs, "same sign"),
        ("SE", lambda x: x * x, "P disagrees with BETA/SE"),
        ("N", lambda x: 3, "below 10"),
    ],
)
def test_warnings(write, name, change, message):
    rows = simulated(200)
    assert not read(write(joined(rows)))[0].warnings
    changed = [with_cell(row, name, str(change(float(row[HEADER.index(name)])))) for row in rows]
    assert mentions(read(write(joined(changed)))[0].warnings, message)


def test_more_warnings(tabbed):
    assert mentions(read(tabbed("BETA Z P", *["-1 2 0.05"] * 3))[0].warnings, "differ in sign")
    assert mentions(read(tabbed("CHR BP P", *["1 1.23E+08 0.5"] * 9))[0].warnings, "spreadsheet rounded")
    assert mentions(read(tabbed("CHR P", "23 0.5", "29 0.5"))[0].warnings, "autosomes")


@pytest.mark.parametrize(("cut", "expected"), [(1, False), (0.5, True), (0.05, True)])
def test_top_hits_are_noticed(write, cut, expected):
    study, _ = read(write(joined([row for row in simulated(400) if float(row[8]) <= cut])))
    assert (study.cut_to_top_hits, study.warnings) == (expected, [])


def test_true_is_what_r_makes_of_t(tabbed):
    (row,) = read(tabbed("EA OA P", "TRUE C 0.5"))[1]
    assert row["effect_allele"] == "T"
    assert read(pa.table({"ea": [True], "p": [0.5]}))[1][0]["effect_allele"] == "T"


def test_positions_from_the_ids_in_place_of_a_column(tabbed):
    path = tabbed("CHR POS ID P", "1 51000 1:1000:A:G:imp:v1 0.5")
    study, rows = read(path)
    assert rows[0]["pos"] == 51000
    assert mentions(study.notices, "--column locus=ID")
    for more in ({}, {"pos": "none"}):
        (row,) = read(path, column={"locus": "ID"} | more)[1]
        assert (row["id"], row["chrom"], row["pos"]) == ("1:1000:A:G:imp:v1", "1", 1000)
    with pytest.raises(InputError, match="hold no place"):
        read(tabbed("CHR POS ID P", "1 5 rs1 0.5"), column={"locus": "ID"})
    assert column(read(tabbed("SNP locus P", "1:5 APOE 0.5"))[1], "pos") == [5]


@pytest.mark.parametrize(
    ("ids", "expected"),
    [
        ("1 2 3", True),
        ("3 1 2", True),
        ("17 950 40000", True),
        ("12562034 3934834 9442372", False),
        ("1 2 rs3", False),
    ],
)
def test_row_numbers_are_marked(tabbed, ids, expected):
    study, _ = read(tabbed("variant.id P", *(f"{each} 0.5" for each in ids.split())))
    assert study.opened().has.row_numbers == expected


def test_species_with_other_autosomes(tabbed):
    def chromosomes(names, **options):
        study, rows = read(tabbed("CHR P", *(f"{name} 0.5" for name in names.split())), **options)
        return " ".join(column(rows, "chrom")), mentions(study.warnings, "--autosomes")

    assert chromosomes("22 " * 9 + "23 24 25 26") == ("22 " * 9 + "X Y X MT", False)
    assert chromosomes("22 23 24 26") == ("22 X Y MT", True)
    assert chromosomes("22 23 24 26 27 X", autosomes=26)[0] == "22 23 24 26 X X"
    assert chromosomes("23 29 30 31 32 33", autosomes=29)[0] == "23 29 X Y X MT"


def test_ns_for_a_p_value_is_no_second_header(tmp_path):
    (tmp_path / "a.tsv").write_text("SNP\tP\nrs1\t0.01\n" + "rs2\tNS\nrs3\tn.s.\n" * 20)
    with pytest.raises(InputError, match="P is not a number: 'NS'"):
        pv.inspect(tmp_path / "a.tsv")


def test_a_p_below_its_bound_replicates_at_that_level(tmp_path):
    head = "SNP\tCHR\tBP\tA1\tA2\tBETA\tP\n"
    rows = "rs1\t1\t5\tA\tG\t1\t{}\nrs2\t2\t5\tA\tG\t1\t{}\n"
    (tmp_path / "a.tsv").write_text(head + rows.format(1e-9, 1e-9))
    (tmp_path / "b.tsv").write_text(head + rows.format("<0.05", 0.06))
    options = {"replication": tmp_path / "b.tsv", "threshold": 5e-8, "windows": "none", "report": False}
    pv.run(tmp_path / "a.tsv", out=tmp_path / "out", **options)
    assert pv.Results(tmp_path / "out").summary["replication_study"]["counts"]["other"]["nominal"] == 1
