"""Effects, frequencies and counts as people and programs write them, and the advice on unread columns."""

import math

import numpy as np
import pyarrow as pa
import pytest
from scipy import special, stats

from pvw_stream.errors import InputError, OptionError
from pvw_stream.inference.chi_square import log_p_of_chi_square
from pvw_stream.wording.studies import lacks_direction
from tests.sumstats.helpers import column, joined, mentions, read

RANDOM = np.random.default_rng(1)
Z, OTHER_Z = RANDOM.normal(size=(2, 60))
Z[-2:] = 7, -7
SE = RANDOM.uniform(0.05, 0.2, 60)
BETA, RATIO = Z * SE, np.exp(Z * SE)
P, OTHER_P = 2 * stats.norm.sf(np.abs([Z, OTHER_Z]))
LOWER, UPPER = np.exp(BETA - 1.959964 * SE), np.exp(BETA + 1.959964 * SE)


def read_table(columns, **options):
    return read(pa.table(columns), **options)


def assert_effects(rows):
    assert column(rows, "beta") == pytest.approx(BETA, abs=1e-5)
    assert column(rows, "se") == pytest.approx(SE, rel=1e-3)
    assert column(rows, "z") == pytest.approx(Z, abs=1e-3)


def cells(form, *columns):
    return [form.format(*(f"{value:.6f}" for value in row)) for row in zip(*columns, strict=True)]


@pytest.mark.parametrize("with_p", [True, False])
@pytest.mark.parametrize(
    "columns",
    [
        {"OR (95% CI)": cells("{} ({}-{})", RATIO, LOWER, UPPER)},
        {"OR": cells("{} [{}, {}]*", RATIO, LOWER, UPPER)},
        {"Odds ratio, 95%CI": cells("{}({} – {})", RATIO, LOWER, UPPER)},
        {"HR [95%-CI]": [x.replace(".", ",") for x in cells("{} ({}; {})", RATIO, LOWER, UPPER)]},
        {"β (95% CI)": cells("{} ({}-{})", BETA, np.log(LOWER), np.log(UPPER))},
        {"Beta (CI)": [x.replace("-", "−") for x in cells("{} ({} to {})", BETA, *np.log([LOWER, UPPER]))]},
        {"OR": RATIO, "95% CI": cells("({}-{})", LOWER, UPPER)},
        {"Beta (SE)": cells("{} ({})", BETA, SE)},
        {"ln(HR) (SE)": cells("{} ({})", BETA, SE)},
        {"Effect ± s.e.": cells("{} ± {}", BETA, SE)},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_several_numbers_in_one_cell(columns, with_p):
    study, rows = read_table({"P": P, **columns} if with_p else columns)
    assert_effects(rows)
    assert not study.warnings


def test_a_cell_of_several_numbers_can_be_named_and_kept_but_not_filtered_on(write):
    effects = cells("{} ({})", BETA, SE)
    lines = [[f"rs{n}", f"{p:g}", effect] for n, (p, effect) in enumerate(zip(P, effects, strict=True))]
    lines += [["rs98", "0.5", "NA (NA)"], ["rs99", "0.5", "see note 1"]]
    path = write(joined(lines, header=["SNP", "P", "Mine (SE)"]))
    study, rows = read(path, column={"beta": "Mine (SE)"}, keep_column=("Mine (SE)",))
    assert_effects(rows[:60])
    assert column(rows, "extra:Mine (SE)") == [*effects, "NA (NA)"]
    assert study.dropped == {"broken": 1}
    with pytest.raises(OptionError, match="their own result"):
        read(path, column={"beta": "Mine (SE)"}, where=("Mine (SE)=1",))


@pytest.mark.parametrize(
    "columns",
    [
        {"OR (90% CI)": cells("{} ({}-{})", RATIO, np.exp(BETA - 1.645 * SE), np.exp(BETA + 1.645 * SE))},
        {"OR (I2)": cells("{} ({})", RATIO, OTHER_P)},
    ],
)
def test_other_numbers_in_brackets_are_no_standard_error(columns):
    assert column(read_table({"P": P, **columns})[1], "se")[-2:] == pytest.approx(SE[-2:], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("EAF(%)", [0.4, 30, 99.5]),
        ("EAF_pct", [0.4, 30, 99.5]),
        ("Freq", [0.4, 30, 99.5]),
        ("EAF", ["0.4%", "30 %", "99.5%"]),
        ("EAF %", ["0.4%", "30", "99.5%"]),
    ],
)
def test_frequencies_in_percent(name, values):
    table = {"P": [0.1, 0.2, 0.3], name: values}
    assert column(read_table(table)[1], "freq") == pytest.approx([0.004, 0.3, 0.995])
    assert read_table(table, min_maf=0.01)[0].dropped == {"low_maf": 2}


def test_an_interval_rounded_off_its_centre_gives_way_to_p():
    (row,) = read_table({"OR (95% CI)": ["1.04 (1.03-1.06)"], "P": [2.5e-8]})[1]
    assert row["se"] == pytest.approx(math.log(1.04) / stats.norm.isf(1.25e-8))


def test_filters_on_other_columns_in_percent():
    table = {"P": [0.1, 0.2, 0.3], "MAF (%)": [0.4, 1.5, 1.9], "Rsq(%)": [99, 30, 95]}
    assert read_table(table, min_maf=0.01, min_info=0.8)[0].dropped == {"low_maf": 1, "low_info": 1}


def test_a_code_for_none_is_not_taken_for_percent_but_is_told():
    study, rows = read_table({"P": [0.1, 0.2, 0.3], "EAF": [0.4, 99, 99]})
    assert column(rows, "freq") == [pytest.approx(0.4), None, None]
    assert mentions(study.warnings, "EAF is above 1 in 67% of the rows")


@pytest.mark.parametrize("ratio", ["OR", "HR"])
@pytest.mark.parametrize("check", [{"P": P}, {"L95": LOWER, "U95": UPPER}, {"Z": Z}])
def test_the_standard_error_of_the_ratio_itself(ratio, check):
    study, rows = read_table({ratio: RATIO, "SE": SE * RATIO, **check})
    assert_effects(rows)
    assert len(study.warnings) == 1
    assert "ratio_se=SE" in study.warnings[0]
    study, rows = read_table({ratio: RATIO, "SE": SE, **check})
    assert_effects(rows)
    assert not study.warnings


def test_hits_far_down_the_file_show_the_scale_and_the_advice_works():
    count = 6000
    table = {"OR": np.r_[np.full(count, 1.01), RATIO[-2:]], "P": np.r_[np.full(count, 0.32), P[-2:]]}
    table["SE"] = np.r_[np.full(count, 0.01), (SE * RATIO)[-2:]]
    assert mentions(read_table(table)[0].warnings, "--column ratio_se=SE")
    study, rows = read_table(table, column={"ratio_se": "SE"})
    assert column(rows, "se")[-2:] == pytest.approx(SE[-2:])
    assert not study.warnings


def test_strong_rows_are_checked_even_if_the_others_agree():
    study, _ = read_table({"P": P, "BETA": np.where(np.abs(Z) > 6, BETA / 2, BETA), "SE": SE})
    assert mentions(study.warnings, "P disagrees with BETA/SE in 2 of the 2 significant rows")
    t = Z * np.where(np.abs(Z) > 6, 3, 1)
    assert not read_table({"P": 2 * stats.t.sf(np.abs(t), 90), "BETA": t * SE, "SE": SE}, n=100)[0].warnings


@pytest.mark.parametrize(
    ("columns", "named", "ratio"),
    [
        ({"hazard_ratio": RATIO, "odds_ratio": np.full(60, np.nan)}, {}, "hazard_ratio"),
        ({"HR": RATIO, "COEF": BETA}, {}, "hazard_ratio"),
        ({"risk": RATIO}, {"hr": "risk"}, "hazard_ratio"),
        ({"HR_death": RATIO}, {}, "hazard_ratio"),
        ({"OR": RATIO, "HR": np.full(60, np.nan)}, {}, "odds_ratio"),
        ({"logHR": BETA}, {}, None),
    ],
)
def test_hazard_ratios_are_told_from_odds_ratios(columns, named, ratio):
    study, rows = read_table({"P": P, "SE.COEF": SE, **columns}, column=named)
    assert_effects(rows)
    assert study.describe().ratio == ratio


@pytest.mark.parametrize(
    "names",
    [
        "Number of cases|Number of controls",
        "No. cases|No. controls",
        "case_count|control_count",
        "NumCase|NumCtrl",
        "Case N|Ctrl N",
        "N_affected|N_unaffected",
        "n_total_cases|n_total_controls",
        "Case|Control",
    ],
)
def test_spellings_of_cases_and_controls(names):
    cases, controls = names.split("|")
    assert column(read_table({"P": [0.5], "N": [4000], cases: [1000], controls: [3000]})[1], "n") == [3000]


def test_cases_and_controls_in_one_cell_or_that_are_no_counts():
    assert column(read_table({"P": [0.5], "N (cases/controls)": ["1,000 / 3,000"]})[1], "n") == [3000]
    for cases, controls in ((0.3, 0.2), ("1/20/300", "2/30/400")):
        table = {"P": [0.5], "N": [4000], "Cases": [cases], "Controls": [controls]}
        assert column(read_table(table)[1], "n") == [4000]


@pytest.mark.parametrize("df", [2, 4, 10, 200])
def test_the_far_tail_of_chi_square(df):
    chisq = np.array([0.5, 30, 1000, 1400, 2100, 1e4, 1e7])
    terms = np.arange(df // 2)  # for even df, the tail is a Poisson sum
    literal = [special.logsumexp(terms * math.log(x / 2) - special.gammaln(terms + 1)) - x / 2 for x in chisq]
    assert log_p_of_chi_square(chisq, np.full(7, df)) == pytest.approx(literal, rel=1e-10, abs=1e-12)
    one_df = special.log_ndtr(-np.sqrt(chisq)) + math.log(2)
    assert log_p_of_chi_square(chisq, np.ones(7)) == pytest.approx(one_df, rel=1e-10)


@pytest.mark.parametrize("named", [{}, {"p": "none"}, {"p": "P-value_association"}])
def test_small_p_values_of_mr_mega_come_from_chi_square(named):
    table = {"EA": ["A"] * 5, "NEA": ["G"] * 5, "beta_0": [-0.1] * 5, "se_0": [0.01] * 5}
    table |= {"chisq_association": ["1", "100", "1000", "1,500", "2,100"], "ndf_association": [4] * 5}
    table["P-value_association"] = [0.909796, 1.9082e-17, 1.9082e-17, -3.64292e-17, 0.929485]
    study, rows = read_table(table, column=named)
    found = [row["log_p"] / -math.log(10) for row in rows]
    assert found == pytest.approx([0.041, 20.007, 214.447, 322.845, 452.988], abs=1e-3)
    assert all(row["z"] < 0 for row in rows)
    assert not study.warnings


def test_any_p_lost_to_rounding_comes_from_a_chi_square_that_gives_the_others():
    chisq = np.array([1, 2, 5, 9, 200, 300, 2000, 400])
    exact = log_p_of_chi_square(chisq, np.full(8, 3))
    p = np.r_[np.exp(exact[:4]), 1.1e-16, -2.2e-16, 0, 1e-50]
    study, rows = read_table({"CHISQ": chisq, "DF": [3] * 8, "P": p})
    assert column(rows, "log_p") == pytest.approx([*exact[:7], math.log(1e-50)])
    assert mentions(study.notices, "On 3 rows")
    assert column(read_table({"CHISQ": chisq, "DF": [3] * 8})[1], "log_p") == pytest.approx(exact)
    assert "df" not in read_table({"CHISQ": chisq, "DF": [30] * 8, "P": np.abs(p)})[0].describe().columns


OTHER = {"P": OTHER_P, "BETA": OTHER_Z * SE / 3, "SE": SE / 3}


@pytest.mark.parametrize(
    ("columns", "named"),
    [
        ({"eur_P": P, "eur_OR": RATIO, "eur_L95": LOWER, "eur_U95": UPPER}, {"p": "eur_P"}),
        ({"eur_P": P, "eur_HR (95% CI)": cells("{} ({}-{})", RATIO, LOWER, UPPER)}, {"p": "eur_P"}),
        ({"eur_P": P, "eur_beta": BETA, "eur_se": SE}, {"beta": "eur_beta"}),
        ({"meta_p_eur": P, "meta_beta_eur": BETA, "meta_se_eur": SE}, {"p": "meta_p_eur"}),
    ],
)
def test_columns_that_share_an_affix_belong_together(columns, named):
    assert_effects(read_table(OTHER | columns, column=named)[1])


def test_an_effect_does_not_borrow_the_standard_error_of_another():
    rows = read_table(OTHER | {"SE": SE * 1.05, "eur_P": P, "eur_beta": BETA}, column={"p": "eur_P"})[1]
    assert column(rows, "se")[-2:] == pytest.approx(SE[-2:])


def test_the_sample_size_goes_with_the_effect_or_is_doubted():
    table = {"P": P, "one_beta": BETA, "one_se": SE, "one_N": [100] * 60, "two_N": [7] * 60}
    assert set(column(read_table(table)[1], "n")) == {100}
    study, _ = read_table(OTHER | {"N": [100] * 60, "men_P": P, "men_beta": BETA}, column={"p": "men_P"})
    assert mentions(study.notices, "N, which may be that of the file's other analysis")


def test_an_effect_that_fits_p_only_as_a_ratio_with_its_interval():
    study, rows = read_table({"P": P, "Effect (95% CI)": cells("{} ({}-{})", RATIO, LOWER, UPPER)})
    assert_effects(rows)
    assert mentions(study.warnings, "only as an odds ratio")


def test_only_columns_that_can_hold_p_values_are_rivals():
    study, _ = read_table({"gwas2_p": P, "gene_p": ["TP53"] * 60, "P_count": np.arange(60) + 2})
    assert study.describe().columns["p"] == "gwas2_p"


def test_columns_of_one_name_are_offered_by_number(tabbed):
    path = tabbed("SNP P P", "rs1 0.1 0.2")
    with pytest.raises(InputError, match=r"columns 2, 3. Choose with --column p=NUMBER"):
        read(path)
    assert read(path, column={"p": "3"})[1][0]["log_p"] == pytest.approx(math.log(0.2))


@pytest.mark.parametrize(
    ("name", "role", "effect"), [("EA/OA", "alleles", "G"), ("Ref/Alt", "other_effect", "T")]
)
def test_advice_on_a_pair_of_alleles_works(name, role, effect):
    table = {"P": P, "BETA": BETA, name: ["G/T"] * 60}
    assert f"{name} (--column {role}=NAME" in lacks_direction(read_table(table)[0].record())
    assert set(column(read_table(table, column={role: name})[1], "effect_allele")) == {effect}
    with pytest.raises(InputError, match=f"holds two alleles in each cell. Use --column alleles={name}"):
        read_table(table, column={"effect_allele": name})


def test_an_effect_allele_that_holds_both_is_read_as_a_pair():
    study, (row,) = read_table({"P": [0.5], "Effect allele": ["G/T"]})
    assert (row["effect_allele"], row["other_allele"]) == ("G", "T")
    assert "other_effect=Effect allele" in study.describe().convention.remedy


def test_advice_offers_only_columns_whose_values_fit_and_in_their_role():
    table = {"P": OTHER_P, "my_odds": RATIO, "wald_z": Z, "variant_effect": ["missense"] * 60}
    table |= {"cadd_score": SE * 100, "allele_age": SE, "minor": ["A"] * 60}
    message = lacks_direction(read_table(table)[0].record())
    for offer in ("my_odds (--column odds_ratio=", "wald_z (--column z=", "minor (--column effect_allele="):
        assert offer in message
    assert not any(name in message for name in ("variant_effect", "cadd_score", "allele_age"))
