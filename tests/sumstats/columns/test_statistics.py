import math
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

from pvw_stream.errors import InputError
from pvw_stream.wording.studies import lacks_direction
from tests.sumstats.helpers import column, mentions, read, size_of

RANDOM = np.random.default_rng(0)
Z, OTHER_Z = RANDOM.normal(size=(2, 60))
SE = RANDOM.uniform(0.05, 0.2, 60)
P, OTHER_P = 2 * stats.norm.sf(np.abs([Z, OTHER_Z]))


def z_of(table, **options):
    study, rows = read(pa.table(table), **options)
    return study, column(rows, "z")


@pytest.mark.parametrize(
    "columns",
    [
        {"my_coef": Z * SE, "my_err": SE, "age_coef": OTHER_Z * SE},
        {"odds_x": np.exp(Z * SE), "se_x": SE},
        {"wald_stat": Z},
        {"beta": OTHER_Z * SE, "se": SE, "beta_adj": Z * SE / 2, "se_adj": SE / 2},
    ],
)
def test_an_effect_of_unknown_name_is_taken_if_it_agrees_with_p(columns):
    study, z = z_of({"p": P, **columns})
    assert z == pytest.approx(Z)
    assert mentions(study.notices, "to agree with p")


@pytest.mark.parametrize(
    "columns",
    [{"my_coef": OTHER_Z * SE, "my_err": SE}, {"abs_stat": np.abs(Z)}, {"a_stat": Z, "b_stat": -Z}],
)
def test_one_that_disagrees_or_has_a_rival_is_only_named(columns):
    study, z = z_of({"p": P, "minor_allele": ["A"] * 60, **columns})
    assert set(z) == {None}
    message = lacks_direction(replace(study.record(), role="prior"))
    assert all(part in message for part in ("<table>", next(iter(columns)), "minor_allele", "--prior-column"))


def test_an_odds_ratio_under_another_name():
    table = {"p": P, "effect": np.exp(Z * SE), "se": SE}
    study, z = z_of(table)
    assert (z, study.describe().odds_ratios) == (pytest.approx(Z), True)
    assert min(z_of(table, column={"beta": "effect"})[1]) > 0


def test_an_empty_column_of_odds_ratios_makes_no_binary_trait(tabbed):
    assert not read(tabbed("beta odds_ratio p", "0.1 NA 0.5"))[0].describe().odds_ratios
    assert read(tabbed("beta odds_ratio p", "NA 1.1 0.5"))[0].describe().odds_ratios


def test_a_p_of_something_else_is_not_tested():
    table = {"beta": Z * SE, "se": SE, "p_strata": OTHER_P}
    study, z = z_of(table)
    assert z == pytest.approx(Z)
    assert mentions(study.warnings, "p_strata is unrelated")
    assert np.abs(z_of(table, column={"p": "p_strata"})[1]) == pytest.approx(np.abs(OTHER_Z))
    # With a wrong standard error, it is still p that counts.
    assert z_of({"beta": Z * SE, "se": SE**2, "p_strata": P})[1] == pytest.approx(Z)


def test_a_chosen_p_does_not_borrow_the_sign_of_another():
    table = {"beta": Z * SE, "se": SE, "p": P, "second": OTHER_P}
    assert set(z_of(table, column={"p": "second"})[1]) == {None}
    own = table | {"b2": OTHER_Z * SE, "err2": SE}
    assert z_of(own, column={"p": "second"})[1] == pytest.approx(OTHER_Z)


def test_numbered_analyses_keep_their_own_columns():
    table = {"beta1": Z, "p1": P, "beta2": OTHER_Z, "p2": OTHER_P}
    assert z_of(table, column={"p": "p2"})[1] == pytest.approx(OTHER_Z)


def test_a_dialects_analyses_go_together(tabbed):
    path = tabbed("SNP A1 A2 freq b se p N bC bC_se bC_pval", "rs1 G A 0.3 -0.1 0.2 0.617 900 0.26 0.1 0.01")
    for columns, beta, se in (({}, 0.26, 0.1), ({"p": "p"}, -0.1, 0.2), ({"beta": "b"}, -0.1, 0.2)):
        (row,) = read(path, column=columns)[1]
        assert [row["beta"], row["se"], row["z"]] == pytest.approx([beta, se, beta / se], rel=0.01)
    gem = tabbed(
        "Effect_Allele Non_Effect_Allele Beta_Marginal P_Value_Marginal P_Value_Joint", "A G 1 0.5 0.1"
    )
    assert read(gem, column={"p": "P_Value_Joint"})[1][0]["z"] is None


def test_harmonised_exposure_and_outcome_need_a_choice(tabbed):
    names = [
        f"{name}.{side}" for side in ("exposure", "outcome") for name in ("effect_allele", "beta", "pval")
    ]
    path = tabbed(" ".join(["SNP", *names]), "rs1 A 1 0.5 G -1 0.01")
    with pytest.raises(InputError, match=r"pval\.exposure, pval\.outcome"):
        read(path)
    (row,) = read(path, column={"p": "pval.outcome"})[1]
    assert (row["effect_allele"], row["z"]) == ("G", pytest.approx(-size_of(0.01)))


def test_p_values_that_their_program_cut_off(tabbed):
    header = "EA NEA beta_0 se_0 chisq_association ndf_association P-value_association"
    assert read(tabbed(header, "A G 0.1 1 100 2 0"))[1][0]["log_p"] == pytest.approx(-50)
    header = "Pvalue SNPChr SNPPos AssessedAllele Zscore NrSamples"
    assert read(tabbed(header, "3.2717E-310 1 5 A -200 900"))[1][0]["z"] == -200


@pytest.mark.parametrize(
    ("header", "line", "beta", "se"),
    [
        ("BETA SE P", "-0.26 0.1 0.01", -0.26, 0.1),
        ("OR SE P", "0.77 0.1 0.01", math.log(0.77), 0.1),
        ("OR L95 U95 P", "0.7711 0.6338 0.9380 0.01", -0.26, 0.1),
        ("BETA ci_lower ci_upper P", "-0.26 -0.456 -0.064 0.01", -0.26, 0.1),
        ("BETA ci_lower ci_upper P", "-0.26 0.6338 0.9380 0.01", -0.26, 0.1),
        ("BETA ci_lower ci_upper P", "-0.26 3 4 0.01", -0.26, None),
        ("BETA OR SE L95 U95 P", "NA 0.7711 NA 0.6338 0.9380 0.01", -0.26, 0.1),
        ("BETA P", "-0.2576 0.01", -0.2576, 0.1),
        ("BETA P", "0.001 0.99", 0.001, None),
        ("BETA SE P", "inf -1 0.5", None, None),
        ("Z P", "-2.6 0.01", None, None),
    ],
)
def test_effects_and_standard_errors(tabbed, header, line, beta, se):
    (row,) = read(tabbed(header, line))[1]
    assert [row["beta"], row["se"]] == [value and pytest.approx(value, rel=1e-3) for value in (beta, se)]


def test_which_allele_the_file_calls_ref(tabbed):
    def refs(*lines, **options):
        return column(read(tabbed(*lines), **options)[1], "ref")

    assert refs("REF ALT P", "A AT 0.5") == refs("locus alleles P", '1:5 ["A","AT"] 0.5') == [-1]
    assert refs("REF ALT P", "A AT 0.5", column={"ea": "REF"}) == [1]
    assert refs("A1 A2 P", "A AT 0.5") == refs("SNP P", "1:5:A:AT 0.5") == [0]
    plink2 = "#CHROM ID REF ALT PROVISIONAL_REF? A1 OMITTED P"
    assert refs(plink2, "1 a A AT N A AT 0.5", "1 b A AT N AT A 0.5", "1 c A AT Y A AT 0.5") == [1, -1, 0]
