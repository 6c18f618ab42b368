"""Layouts whose p-value, sample size or position stands in an unusual place."""

import math

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

from pvw_stream.errors import InputError
from pvw_stream.sumstats.columns.agreement import fits
from tests.sumstats.helpers import column, mentions, read

RANDOM = np.random.default_rng(1)
Z, OTHER_Z = RANDOM.normal(size=(2, 60))
Z[1] = -45
LOG_P = stats.norm.logsf(np.abs(Z)) + math.log(2)
P, OTHER_P = np.exp(LOG_P), 2 * stats.norm.sf(np.abs(OTHER_Z))
SE = np.full(60, 0.02)
EXPONENT = np.floor(LOG_P / math.log(10)).astype(int)
MANTISSA = 10 ** (LOG_P / math.log(10) - EXPONENT)


def read_table(columns, **options):
    filled = {name: x if np.ndim(x) else [x] * 60 for name, x in columns.items()}
    return read(pa.table(filled), **options)


def test_the_margin_of_agreement():
    assert fits(np.array([0, 0, 5, 5, 5]), np.array([0.19, 0.21, 6.1, 6.3, np.nan])).tolist() == [
        1,
        0,
        1,
        0,
        0,
    ]


def test_of_two_effects_that_agree_the_closer_is_taken():
    study, _ = read_table({"P": P, "b_raw": Z * SE, "b_shrunk": 0.87 * Z * SE, "std": SE})
    assert study.describe().columns["beta"] == "b_raw"


def test_a_ratio_with_two_decimals_is_told_by_its_interval():
    z = np.linspace(-6, 6, 60)
    ratio, lower, upper = (np.exp((z + shift) * 0.008).round(2) for shift in (0, -1.96, 1.96))
    study, _ = read_table({"P": 2 * stats.norm.sf(abs(z)), "Effect": ratio, "L95": lower, "U95": upper})
    assert study.describe().columns["odds_ratio"] == "Effect"


META = {"REF": "G", "ALT": "A", "all_inv_var_meta_beta": OTHER_Z * SE, "all_inv_var_meta_sebeta": SE}
META["all_inv_var_meta_p"] = OTHER_P
USUAL = {"BETA": OTHER_Z * SE, "SE": SE, "P": OTHER_P}


@pytest.mark.parametrize("usual", [META, USUAL], ids=["dialect", "generic"])
@pytest.mark.parametrize(
    ("own", "named"),
    [
        ({"fg_pval": P, "fg_beta": Z * SE, "fg_sebeta": SE}, {"p": "fg_pval"}),
        ({"fg_pval": P, "fg_z": Z}, {"p": "fg_pval"}),
        ({"fg_pval": P, "fg_beta": Z * SE, "fg_sebeta": SE}, {"p": "fg_pval", "beta": "fg_beta"}),
        ({"x": P, "y": Z * SE, "w": SE}, {"p": "x", "beta": "y", "se": "w"}),
        ({"x": P, "y": Z}, {"p": "x", "z": "y"}),
    ],
)
def test_a_chosen_p_of_zero_is_refined_by_its_own_statistic(usual, own, named):
    study, rows = read_table(usual | own, column=named)
    assert (rows[1]["z"], rows[1]["log_p"]) == pytest.approx((-45, LOG_P[1]))
    assert not study.warnings


def test_a_chosen_p_of_zero_is_refined_by_the_usual_statistic_only_if_that_fits_it_best():
    weaker = 2 * stats.norm.sf(np.abs(Z) / 1.08)
    _, rows = read_table({"BETA": Z * SE, "SE": SE, "P": weaker, "raw": P}, column={"p": "raw"})
    assert rows[1]["z"] == pytest.approx(-45)
    study, rows = read_table({"BETA": Z * SE, "SE": SE, "P": P, "gc": weaker}, column={"p": "gc"})
    assert rows[1]["log_p"] == math.log(5e-324)
    assert mentions(study.warnings, "SE does not refine it")


@pytest.mark.parametrize(
    ("names", "named"),
    [
        (("pValueMantissa", "pValueExponent"), {}),
        (("pval_mantissa", "pval_exponent"), {}),
        (("lead_pval_mantissa", "lead_pval_exponent"), {}),
        (("pval_mantissa_EUR", "pval_exponent_EUR"), {}),
        (("mantissa", "exponent"), {}),
        (("P", "P_exponent"), {}),
        (("m", "e"), {"p_mantissa": "m", "p_exponent": "e"}),
        (("m", "e"), {"p": "m", "p_exponent": "e"}),
    ],
)
def test_p_as_a_mantissa_and_an_exponent(names, named):
    se = np.where(np.arange(60) % 6 == 1, np.nan, SE)
    study, rows = read_table({names[0]: MANTISSA, names[1]: EXPONENT, "beta": Z * SE, "se": se}, column=named)
    assert column(rows, "log_p") == pytest.approx(LOG_P)
    assert column(rows, "z") == pytest.approx(Z)
    assert not study.warnings


@pytest.mark.parametrize("floor", ["1e-300", "<1e-300", "2.2e-308", "4.94e-324", "1e-99", "2.2e-16", "<3e-5"])
@pytest.mark.parametrize(
    "finer",
    [
        {"p_mantissa": ["2", "NA", "1", "5"], "p_exponent": [-400, -400, -30, -1]},
        {"neg_log10_p": [repr(400 - math.log10(2)), "NA", "30", "0.3"]},
    ],
)
def test_a_p_at_a_floor_is_refined_by_a_finer_column_and_no_other_p_is(floor, finer):
    study, rows = read_table({"p": [floor, "1e-200", "3e-20", "0.5"], **finer})
    expected = [math.log(2) - 400 * math.log(10), *np.log([1e-200, 3e-20, 0.5])]
    assert column(rows, "log_p") == pytest.approx(expected)
    assert mentions(study.notices, "at a floor, refined from another column of p: 1 row")


def test_a_mantissa_refines_a_p_of_zero_and_is_never_read_alone():
    _, rows = read_table({"pval": P, "pval_mantissa": MANTISSA, "pval_exponent": EXPONENT})
    assert column(rows, "log_p") == pytest.approx(LOG_P)
    with pytest.raises(InputError, match="--column p_exponent=NAME"):
        read_table({"m": MANTISSA, "Z": Z}, column={"p_mantissa": "m"})
    study, rows = read_table({"pValueMantissa": MANTISSA, "Z": Z})
    assert column(rows, "log_p") == pytest.approx(LOG_P)
    assert mentions(study.notices, "only with its exponent")


EPACTS = {"#CHROM": "20", "BEGIN": 100, "END": 100, "MARKER_ID": "20:100_G/A", "NS": 10000, "PVALUE": OTHER_P}
PLINK2 = {"ID": "rs1", "A1": "A", "OBS_CT": 10000, "P": OTHER_P}


@pytest.mark.parametrize("program", [EPACTS, PLINK2], ids=["epacts", "plink2"])
@pytest.mark.parametrize(
    "names", [("NS.CASE", "NS.CTRL"), ("N_cases", "N_controls"), ("obs_case", "obs_ctrl")]
)
def test_cases_and_controls_are_found_in_any_dialect(program, names):
    assert read_table(program | {names[0]: 200, names[1]: 9800})[1][0]["n"] == pytest.approx(784)


def test_a_dialect_hides_no_general_name_but_those_that_mislead():
    saige = {"Allele1": "A", "Allele2": "G", "AC_Allele2": 5, "Tstat": OTHER_Z * 9, "p.value": OTHER_P}
    assert "z" not in read_table(saige)[0].describe().columns
    found = read_table(saige | {"Z": OTHER_Z, "EAF": 0.3})[0].describe().columns
    assert (found["z"], found["freq"]) == ("Z", "EAF")
    harmonised = {"hm_effect_allele": "A", "hm_other_allele": "G", "beta": OTHER_Z, "p_value": OTHER_P}
    assert "beta" not in read_table(harmonised)[0].describe().columns


@pytest.mark.parametrize(
    ("stated", "named", "n", "said"),
    [
        ({"NEFFDIV2": 24865}, {}, 49730, "Twice NEFFDIV2 is 65%"),
        ({"Neff_half": 15000}, {}, 30000, "Twice Neff_half is 39%"),
        ({"NEFF": 49730}, {}, 49730, "n_cases=NCAS uses the totals"),
        ({"N_eff_total": 74000}, {}, 74000, None),
        ({"NEFF": 36000}, {}, 76000, "may be half"),
        ({"NEFF": 20000}, {}, 20000, "n_eff_half=NEFF doubles it"),
        ({"NEFF": 400000}, {}, 76000, "no sum over cohorts exceeds"),
        ({"NEFF": math.nan}, {}, 76000, None),
        ({"NEFF": 36000}, {"n_eff": "NEFF"}, 36000, None),
        ({"NEFF": 36000}, {"n_eff_half": "NEFF"}, 72000, None),
        ({"NEFF": 49730}, {"n_cases": "NCAS"}, 76000, None),
    ],
)
def test_a_stated_effective_size_goes_before_the_totals(stated, named, n, said):
    study, rows = read_table({"P": OTHER_P, "NCAS": 20000, "NCON": 380000} | stated, column=named)
    assert rows[0]["n"] == pytest.approx(n)
    about_sizes = [str(x) for x in (*study.notices, *study.warnings) if "effective size" in str(x)]
    assert [said in text for text in about_sizes] == ([True] if said else [])
    if not math.isnan(*stated.values()):
        assert ("NCAS" in study.describe().n_source) == (n == 76000)


def test_a_locus_column_of_bare_numbers_is_the_position():
    assert read_table({"CHR": "2", "chr_pos": 500, "P": OTHER_P})[1][0]["pos"] == 500
    assert read_table({"CHR": "2", "chr_pos": "2:600", "P": OTHER_P})[1][0]["pos"] == 600


def test_the_catalogs_table_of_associations(tmp_path):
    lines = [
        "CHR_ID|CHR_POS|STRONGEST SNP-RISK ALLELE|SNPS|P-VALUE|PVALUE_MLOG|OR or BETA|95% CI (TEXT)",
        "6;6|10;20|rs1-A; rs2-G|rs1; rs2|1E-9|9|1.3|[1.2-1.4]",
        "1 x 3|10 x 20|rs3-? x rs4-?|rs3 x rs4|1E-9|9||",
        "6|326|rs5-C|rs5|1E-400|400|0.04|[0.03-0.05] unit decrease",
        "X|327|rs6-?|rs6|0|500|1.3|[1.2-1.4]",
        "||chr16:682-G|chr16:682|1E-8|8|0.02|[NR] unit increase",
    ]
    (tmp_path / "table.tsv").write_text("\n".join(lines).replace("|", "\t") + "\n")
    study, rows = read(tmp_path / "table.tsv")
    places = [(row["id"], row["chrom"], row["pos"], row["z"]) for row in rows]
    assert places == [("rs5", "6", 326, None), ("rs6", "X", 327, None), ("chr16:682", None, None, None)]
    assert column(rows, "log_p") == pytest.approx(np.array([400, 500, 8]) * -math.log(10))
    assert (study.dropped, study.describe().unread_signs) == ({"several_variants": 2}, [])


@pytest.mark.parametrize("part", [{"N_cases": 20000}, {"N_controls": 380000}])
def test_a_stated_effective_size_is_checked_against_a_total_and_its_cases(part):
    study, rows = read_table({"P": OTHER_P, "N": 400000, "NEFF": 400000} | part)
    assert rows[0]["n"] == pytest.approx(76000)
    assert any("no sum over cohorts exceeds" in str(text) for text in study.notices)
