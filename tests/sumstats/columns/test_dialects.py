import math

import pytest

from pvw_stream.errors import InputError, OptionError
from pvw_stream.inspection import inspect
from pvw_stream.sumstats.columns.dialects import DIALECTS
from tests.sumstats.helpers import column, mentions, read, size_of

# In every case G lowers the trait against A at 2:500, with p = 0.01.
# Dialect: header, row, then the sample size and the frequency of G where the file gives them.
CASES = [
    (
        "gwas-vcf",
        "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT study",
        "2 500 rs1 A G . PASS AF=0.9 ES:SE:LP:AF:SS:NC -0.26:0.1:2:0.25:1000:200",
        640,
        0.25,
    ),
    (
        "catalog-harmonised",
        "hm_rsid hm_chrom hm_pos hm_other_allele hm_effect_allele hm_beta hm_effect_allele_frequency "
        "effect_allele other_allele beta effect_allele_frequency chromosome base_pair_location p_value",
        "rs1 2 500 A G -0.26 0.25 A G 0.26 0.75 2 9 0.01",
        None,
        0.25,
    ),
    (
        "gwas-ssf",
        "chromosome base_pair_location effect_allele other_allele odds_ratio neg_log_10_p_value ref_allele n",
        "2 500 G A 0.77 2 EA 1000",
        1000,
        None,
    ),
    (
        "plink2",
        "#CHROM POS ID REF ALT A1 A1_FREQ TEST OBS_CT BETA SE T_STAT LOG10_P",
        "2 500 rs1 G A G 0.25 ADD 1000 -0.26 0.1 -2.6 2",
        1000,
        0.25,
    ),
    (
        "plink2",
        "#CHROM POS ID REF ALT A1 OMITTED TEST OBS_CT OR LOG(OR)_SE Z_STAT P",
        "2 500 rs1 C A,G G A ADD 1000 0.77 0.1 -2.6 0.01",
        1000,
        None,
    ),
    (
        "regenie",
        "CHROM GENPOS ID ALLELE0 ALLELE1 A1FREQ N N_CASES N_CONTROLS TEST BETA SE CHISQ LOG10P EXTRA",
        "2 500 rs1 A G 0.25 1000 200 800 ADD-CONDTL -0.26 0.1 6.7 2 NA",
        640,
        0.25,
    ),
    (
        "bolt",
        "SNP CHR BP GENPOS ALLELE1 ALLELE0 A1FREQ P_LINREG BETA SE P_BOLT_LMM_INF",
        "rs1 2 500 0.4 G A 0.25 0.5 -0.26 0.1 1.0E-02",
        None,
        0.25,
    ),
    (
        "saige",
        "CHR POS SNPID Allele1 Allele2 AC_Allele2 AF_Allele2 N BETA SE Tstat p.value p.value.NA varT",
        "2 500 rs1 A G 500 0.25 1000 -0.26 0.1 -26 0.01 0.2 100",
        1000,
        0.25,
    ),
    (
        "gemma",
        "chr rs ps n_miss allele1 allele0 af beta se p_lrt",
        "2 rs1 500 3 G A 0.25 -0.26 0.1 0.01",
        None,
        0.25,
    ),
    (
        "snptest",
        "alternate_ids rsid chromosome position alleleA alleleB all_total cases_total controls_total all_maf "
        "all_OR frequentist_add_pvalue frequentist_add_info frequentist_add_beta_1 frequentist_add_se_1",
        "--- rs1 02 500 A G 1000 200 800 0.25 1.3 0.01 0.9 -0.26 0.1",
        640,
        None,
    ),
    (
        "gwama",
        "chromosome position rs_number reference_allele other_allele eaf OR OR_se z p-value _-log10_p-value "
        "q_p-value n_studies n_samples effects",
        "2 500 rs1 G A 0.25 0.77 0.07 -2.6 0.01 2 0.6 3 1000 --+",
        1000,
        0.25,
    ),
    (
        "cardiogram",
        "SNP chr_pos_(b36) reference_allele other_allele ref_allele_frequency pvalue het_pvalue log_odds "
        "log_odds_se N_case N_control model",
        "rs1 chr2:500 G A 0.25 0.01 0.7 -0.26 0.1 200 800 FE",
        640,
        0.25,
    ),
    (
        "cardiogram",
        "markername chr bp_hg19 effect_allele noneffect_allele effect_allele_freq beta se_dgc p_dgc",
        "rs1 2 500 G A 0.25 -0.26 0.1 0.01",
        None,
        0.25,
    ),
    (
        "metal",
        "MarkerName Allele1 Allele2 Freq1 Weight Zscore log(P) Direction HetPVal",
        "2:500 g a 0.25 1000.00 -2.58 -2.00000001 --? 0.4",
        1000,
        0.25,
    ),
    (
        "daner",
        "CHR SNP BP A1 A2 FRQ_A_200 FRQ_U_800 OR SE P",
        "2 rs1 500 G A 0.2 0.25 0.77 0.1 0.01",
        640,
        0.25,
    ),
    (
        "pgc",
        "#CHROM POS ID EA NEA BETA SE PVAL FCAS FCON NEFFDIV2",
        "2 500 rs1 G A -0.26 0.1 0.01 0.2 0.25 320",
        640,
        0.25,
    ),
    ("fastgwa", "CHR SNP POS A1 A2 N AF1 BETA SE P", "2 rs1 500 G A 1000 0.25 -0.26 0.1 0.01", 1000, 0.25),
    ("plink", "CHR SNP BP A1 F_A F_U A2 CHISQ P OR", "2 rs1 500 G 0.2 0.25 A 6.6 0.01 0.77", None, None),
    (
        "plink-meta",
        "CHR BP SNP A1 A2 N P P(R) OR OR(R) Q I",
        "2 500 rs1 G A 3 0.01 0.3 0.77 1.1 0.4 0",
        None,
        None,
    ),
    (
        "finngen",
        "#chrom pos ref alt rsids pval mlogp beta sebeta af_alt",
        "2 500 A G rs1 0.01 2 -0.26 0.1 0.25",
        None,
        0.25,
    ),
    (
        "pan-ukb",
        "chr pos ref alt af_cases_meta af_controls_meta beta_meta se_meta pval_meta pval_heterogeneity "
        "beta_EUR pval_EUR",
        "2 500 A G 0.2 0.25 -0.26 0.1 -4.60517019 -0.3 0.1 -0.5",
        None,
        0.25,
    ),
    (
        "neale",
        "variant minor_allele minor_AF n_complete_samples AC ytx beta se tstat pval",
        "2:500:A:G A 0.25 1000 1500 12.5 -0.26 0.1 -2.6 0.01",
        1000,
        None,
    ),
    (
        "giant",
        "CHR POS SNP Tested_Allele Other_Allele Freq_Tested_Allele_in_HRS BETA SE P N",
        "2 500 rs1 G A 0.25 -0.26 0.1 0.01 1000",
        1000,
        0.25,
    ),
    ("ssgac", "MarkerName CHR POS A1 A2 EAF Beta SE Pval", "rs1 2 500 G A 0.25 -0.26 0.1 0.01", None, 0.25),
    ("cojo", "SNP A1 A2 freq b se p N", "2:500 G A 0.25 -0.26 0.1 0.01 1000", 1000, 0.25),
    ("ldsc", "SNP A1 A2 Z N", "2_500 G A -2.5758293 1000.0", 1000, None),
    (
        "mungesumstats",
        "SNP CHR BP A1 A2 FRQ BETA SE P N",
        "rs1 2 500 A G 0.25 -0.26 0.1 0.01 1000",
        1000,
        0.25,
    ),
    (
        "gmmat",
        "CHR SNP cM POS A1 A2 N AF BETA SE PVAL converged",
        "2 rs1 0 500 A G 1000 0.25 -0.26 0.1 0.01 TRUE",
        1000,
        0.25,
    ),
    (
        "gmmat",
        "SNP CHR POS REF ALT N MISSRATE AF SCORE VAR PVAL",
        "rs1 2 500 A G 1000 0 0.25 -26 100 0.01",
        1000,
        0.25,
    ),
    (
        "genesis",
        "variant.id chr pos ref alt n.obs freq Score Score.SE Score.Stat Score.pval Est Est.SE "
        "SPA.pval SPA.converged",
        "7 2 500 A G 1000 0.25 -26 10 -2.6 0.009 -0.26 0.1 0.01 NA",
        1000,
        0.25,
    ),
    (
        "hail",
        "locus alleles n beta standard_error t_stat p_value",
        'chr2:500 ["A","G"] 1000 -0.26 0.1 -2.6 0.01',
        1000,
        None,
    ),
    (
        "23andme",
        "assay.name scaffold position alleles pvalue effect stderr pass im.num.0 im.num.1 freq.b strand",
        "rs1 chr2 500 A/G 0.01 -0.26 0.1 Y 800 200 0.25 -",
        640,
        0.25,
    ),
    (
        "regenie-htp",
        "Name Chr Pos Ref Alt Model Effect LCI_Effect UCI_Effect Pval AAF Num_Cases Num_Controls Info",
        "rs1 2 500 A G ADD-WGR-FIRTH 0.77 0.63 0.94 0.01 0.25 200 800 REGENIE_BETA=-0.26;INFO=1",
        640,
        0.25,
    ),
    (
        "regenie-htp",
        "Name Chr Pos Ref Alt Model Effect LCI_Effect UCI_Effect Pval AAF Num_Cases Num_Controls Info",
        "rs1 2 500 A G ADD-WGR-LR -0.26 -0.456 -0.064 0.01 0.25 1000 NA REGENIE_SE=0.1",
        1000,
        0.25,
    ),
    (
        "rvtests",
        "CHROM POS REF ALT N_INFORMATIVE Test Beta SE Pvalue",
        "2 500 A G 1000 2:500 -0.26 0.1 0.01",
        1000,
        None,
    ),
    (
        "rvtests",
        "CHROM POS REF ALT N_INFORMATIVE AF HWE_PVALUE U_STAT SQRT_V_STAT ALT_EFFSIZE PVALUE",
        "2 500 A G 1000 0.25 0.5 -26 10 -0.26 0.01",
        1000,
        0.25,
    ),
    (
        "gem",
        "SNPID RSID CHR POS Non_Effect_Allele Effect_Allele N_Samples AF Beta_Marginal "
        "robust_SE_Beta_Marginal robust_P_Value_Marginal robust_P_Value_Interaction robust_P_Value_Joint",
        "s1 rs1 2 500 A G 1000 0.25 -0.26 0.1 0.01 0.5 0.2",
        1000,
        0.25,
    ),
    (
        "probabel",
        "name A1 A2 Freq1 MAF n chrom position beta_mu beta_SNP_addA1 sebeta_SNP_addA1 chi2_SNP_add",
        "rs1 G A 0.25 0.25 1000 2 500 170 -0.25758293 0.1 6.5",
        1000,
        0.25,
    ),
    (
        "gtex",
        "gene_id variant_id maf pval_nominal slope slope_se",
        "g chr2_500_A_G_b38 0.25 0.01 -0.26 0.1",
        None,
        None,
    ),
    (
        "eqtlgen",
        "Pvalue SNP SNPChr SNPPos AssessedAllele OtherAllele Zscore Gene GeneChr GenePos NrSamples "
        "FDR BonferroniP",
        "0.01 rs1 2 500 G A -2.58 g 3 9 1000 0.5 1",
        1000,
        None,
    ),
    (
        "twosamplemr",
        "SNP chr.outcome pos.outcome effect_allele.outcome other_allele.outcome eaf.outcome beta.outcome "
        "se.outcome pval.outcome samplesize.outcome pval_origin.outcome mr_keep.outcome id.outcome",
        "rs1 2 500 G A 0.25 -0.26 0.1 0.01 1000 reported TRUE x",
        1000,
        0.25,
    ),
    (
        "gwasurvivr",
        "RSID CHR POS REF ALT AF SAMP_FREQ_ALT SAMP_MAF PVALUE HR Z COEF SE.COEF N N.EVENT",
        "rs1 2 500 A G 0.4 0.25 0.25 0.01 0.77 -2.6 -0.26 0.1 1000 90",
        1000,
        0.25,
    ),
    (
        "gwasinspector",
        "MARKER CHR POSITION EFFECT_ALL OTHER_ALL STRAND EFFECT STDERR PVALUE EFF_ALL_FREQ HWE_PVAL N_TOTAL",
        "rs1 2 500 G A + -0.26 0.1 0.01 0.25 0.9 1000",
        1000,
        0.25,
    ),
    (
        "mr-mega",
        "MarkerName Chromosome Position EA NEA EAF Nsample Effects beta_0 se_0 beta_1 se_1 chisq_association "
        "ndf_association P-value_association P-value_ancestry_het P-value_residual_het",
        "rs1 2 500 G A 0.25 1000 --+ -0.1 0.1 3 1 9.21 2 0.01 0.2 0.3",
        1000,
        0.25,
    ),
    (
        "metasoft",
        "RSID CHR BP EA NEA #STUDY PVALUE_FE BETA_FE STD_FE PVALUE_RE BETA_RE STD_RE PVALUE_Q "
        "PVALUES_OF_STUDIES(Tab_delimitered) MVALUES_OF_STUDIES(Tab_delimitered)",
        "rs1 2 500 G A 2 0.01 -0.26 0.1 0.3 0.1 0.1 0.7 0.1 0.2 NA NA ",
        None,
        None,
    ),
    (
        "finngen-finemap",
        "v rsid chromosome position allele1 allele2 maf beta se p",
        "2:500:A:G x 2 500 A G 0.25 -0.26 0.1 0.01",
        None,
        None,
    ),
    (
        "gbmi",
        "#CHR POS REF ALT all_meta_AF UKBB_beta UKBB_pval inv_var_meta_beta inv_var_meta_sebeta "
        "inv_var_meta_p inv_var_het_p N_case N_ctrl",
        "2 500 A G 0.25 0.3 0.5 -0.26 0.1 0.01 0.4 200 800",
        640,
        0.25,
    ),
    (
        "mtcojo",
        "SNP A1 A2 freq b se p N bC bC_se bC_pval",
        "2:500 G A 0.25 0.1 0.1 0.3 1000 -0.26 0.1 0.01",
        1000,
        0.25,
    ),
    (
        "cojo-results",
        "Chr SNP bp refA freq b se p n freq_geno bJ bJ_se pJ LD_r",
        "2 2:500:A:G 500 G 0.25 0.1 0.1 0.3 1000 0.3 -0.26 0.1 0.01 0",
        1000,
        0.25,
    ),
    (
        "generic",
        "Chrom Position EA NEA MAF Log.Odds P.Value Neff N",
        "2 500 G A 0.25 -0.26 0.01 640 1000",
        640,
        None,
    ),
]


@pytest.mark.parametrize(("dialect", "header", "line", "n", "freq"), CASES, ids=[case[0] for case in CASES])
def test_each_dialect(tabbed, dialect, header, line, n, freq):
    study, (row,) = read(tabbed(header, line), format=dialect if dialect == "mungesumstats" else None)
    assert study.describe().dialect == dialect
    assert [row[key] for key in ("chrom", "pos", "effect_allele", "other_allele")] == ["2", 500, "G", "A"]
    assert [row["z"], row["log_p"], row["n"], row["freq"]] == pytest.approx(
        [-size_of(0.01), math.log(0.01), n, freq]
    )
    assert not study.describe().convention
    assert not study.warnings
    assert (study.has_positions, study.has_alleles, study.has_signs, study.has_n) == (
        True,
        True,
        True,
        bool(n),
    )


# These do not say which allele the effect is for: at most an id does.
CASES_WITHOUT_ALLELES = [
    (
        "epacts",
        "#CHROM BEGIN END MARKER_ID NS MAF PVALUE SCORE",
        "2 500 500 2:500_A/G_Intron:X 1000 0.25 0.01 -2.6",
    ),
    (
        "tensorqtl",
        "phenotype_id variant_id af pval_nominal slope slope_se",
        "g 2:500:A:G 0.25 0.01 -0.26 0.1",
    ),
    (
        "fastlmm",
        "sid_index SNP Chr GenDist ChrPos PValue SnpWeight SnpWeightSE EffectSize",
        "0 2:500:A:G 2.0 0.1 500.0 0.01 -0.26 0.1 0.07",
    ),
    ("emmax", "2:500:A:G -0.26 0.1 0.01", "2:600:A:G 0.1 0.1 0.3173"),
]


@pytest.mark.parametrize(("dialect", "first", "second"), CASES_WITHOUT_ALLELES)
def test_dialects_that_leave_the_effect_allele_to_convention(tabbed, dialect, first, second):
    study, (row, *_) = read(tabbed(first, second))
    assert (study.describe().dialect, study.describe().convention.rule) == (dialect, "ALT")
    assert [row[key] for key in ("chrom", "pos", "effect_allele", "other_allele")] == ["2", 500, "G", "A"]
    assert row["z"] == pytest.approx(-size_of(0.01))


def test_every_dialect_has_a_case():
    tried = {case[0] for case in [*CASES, *CASES_WITHOUT_ALLELES]}
    assert tried == {dialect.name for dialect in DIALECTS if not dialect.unsigned}


MAGMA = "GENE CHR START STOP NSNPS NPARAM N ZSTAT"


@pytest.mark.parametrize("p_columns", ["P", "P_MULTI P_SNPWISE_MEAN", "P_JOINT P_SNPWISE_TOP1"])
def test_magma_genes_have_ids_and_midpoints_but_no_sign(tabbed, p_columns):
    more = " 0.9" if " " in p_columns else ""
    lines = [f"101 1 1000 2001 9 3 500 -0.29 0.6147{more}", f"102 X 5000 7000 9 3 500 4.753 1e-6{more}"]
    study, rows = read(tabbed("# MEAN_SAMPLE_SIZE = 500", f"{MAGMA} {p_columns}", *lines))
    assert study.describe().dialect == "magma"
    assert [(row["id"], row["chrom"], row["pos"], row["z"], row["n"]) for row in rows] == [
        ("101", "1", 1500, None, 500),
        ("102", "X", 6000, None, 500),
    ]
    assert rows[1]["log_p"] == pytest.approx(math.log(1e-6))
    assert not (study.has_row_numbers)
    assert not (study.warnings)
    assert not (study.describe().unread_signs)


@pytest.mark.parametrize(
    ("header", "line", "reason"),
    [
        ("SNP A1 A2 BETA P", "rs1 G A 1 0.5", "A1 convention"),
        ("SNP ALLELES BETA P", "rs1 G,A 1 0.5", "A1 convention"),
        ("SNP REF ALT BETA P", "rs1 A G 1 0.5", "ALT convention"),
        ("SNP BETA P", "1:5:A:G 1 0.5", "last in each id"),
        ("SNP ref_allele other_allele BETA P", "rs1 G A 1 0.5", "counterpart"),
    ],
)
def test_a_guessed_effect_allele_is_declared(tabbed, header, line, reason):
    path = tabbed(header, line)
    study, (row,) = read(path)
    assert (row["effect_allele"], row["other_allele"]) == ("G", "A")
    assert mentions(inspect(path).notices, reason)
    role, name = study.describe().convention.remedy.removeprefix("--column ").split("=")
    study, (row,) = read(path, column={role: name})
    assert (row["effect_allele"], study.describe().convention) == ("A", None)


def test_a_list_of_alleles_is_not_read_as_effect_then_other(tabbed):
    _, rows = read(tabbed("alleles P", "['A','G'] 0.5", "c/t 0.5"))
    assert column(rows, "effect_allele") == [None, "C"]


def test_other_allele_is_the_one_that_is_not_the_effect_allele(tabbed):
    _, rows = read(
        tabbed("EA REF ALT P", "A A G 0.5", "G A G 0.5", "C A G 0.5", "A A C,G 0.5", "G A C,G 0.5")
    )
    assert column(rows, "other_allele") == ["G", "A", None, None, "A"]
    _, rows = read(tabbed("SNP EA P", "1:5:A:G A 0.5", "1:5:A:G G 0.5", "1:5:A:G C 0.5", "rs1 A 0.5"))
    assert column(rows, "other_allele") == ["G", "A", None, None]


def test_naming_the_other_allele_swaps_the_pair_and_drops_its_frequency(tabbed):
    path = tabbed("SNP A1 A2 FRQ BETA P", "rs1 A G 0.25 1 0.5")
    for columns in ({"ea": "a2"}, {"other_allele": "A1"}):
        study, (row,) = read(path, column=columns)
        assert (row["effect_allele"], row["other_allele"], row["freq"]) == ("G", "A", None)
        assert not study.describe().convention
    assert read(path, column={"a1": "A1"})[1][0]["freq"] == 0.25
    assert read(path, column={"ea": "A2", "eaf": "FRQ"})[1][0]["freq"] == 0.25


def test_a_frequency_of_alt_is_not_used_when_the_effect_allele_varies(tabbed):
    assert read(tabbed("REF ALT EA ALT_FREQ P", "A G A 0.25 0.5"))[1][0]["freq"] is None


def test_ambiguous_columns_stop_and_name_the_option(tabbed):
    path = tabbed("SNP P PVAL", "rs1 0.5 0.25")
    with pytest.raises(InputError, match=r"P, PVAL.*--prior-column p=NAME"):
        read(path, role="prior")
    assert read(path, column={"p": "pval"})[1][0]["log_p"] == math.log(0.25)
    assert read(tabbed("SNP P PVAL", "rs1 0.5 0.5"))[1][0]["log_p"] == math.log(0.5)


def test_choosing_one_analysis_brings_its_other_columns(tabbed):
    path = tabbed(
        "chr pos ref alt af_AFR af_EUR beta_AFR beta_EUR neglog10_pval_AFR neglog10_pval_EUR",
        "1 5 A G 0.5 0.25 1 -1 1 2",
    )
    with pytest.raises(InputError, match=r"several p-value columns.*--column neg_log10_p=NAME"):
        read(path)
    (row,) = read(path, column={"neg_log10_p": "neglog10_pval_EUR"})[1]
    assert (row["z"], row["freq"]) == pytest.approx((-size_of(0.01), 0.25))


def test_other_tests_are_not_taken_for_p(tabbed):
    with pytest.raises(InputError, match=r"no column of p-values.*The header has: SNP, P_HWE, het_pvalue"):
        read(tabbed("SNP P_HWE het_pvalue", "rs1 0.5 0.5"))


def test_the_usual_statistics_do_not_stand_in_for_another_p(tabbed):
    path = tabbed("SNP BETA SE P HetPVal", "rs1 1 0.1 1e-23 NA", "rs2 1 0.1 1e-23 0.5")
    study, rows = read(path, column={"p": "HetPVal"})
    assert (column(rows, "id"), study.dropped) == (["rs2"], {"no_p": 1})


def test_unknown_names_can_all_be_given(tabbed):
    (row,) = read(tabbed("wer wo wie", "rs1 -1 0.01"), column={"snp": "wer", "b": "wo", "P-value": "wie"})[1]
    assert (row["id"], row["z"]) == ("rs1", pytest.approx(-size_of(0.01)))


def test_roles_can_be_switched_off(tabbed):
    path = tabbed("SNP BP A1 A2 BETA SE P N", "1:5:A:G 5 A G 1 1 0.01 9")
    study, (row,) = read(path, column={"p": "none", "pos": "none", "n": "", "ea": "none"})
    assert [row[key] for key in ("z", "pos", "n", "effect_allele", "other_allele")] == [
        1,
        None,
        None,
        None,
        None,
    ]
    assert not any([study.has_n, study.has_positions, study.has_alleles])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"format": "excel"}, OptionError, "--format: 'excel' is not a format.*regenie"),
        ({"format": "snptest"}, InputError, "effect allele column of --format snptest is missing"),
        ({"column": {"p": "none"}}, InputError, "no column of p-values"),
        ({"format": "regenie"}, InputError, "effect allele column of --format regenie is missing"),
        ({"column": {"colour": "P"}}, OptionError, "'colour' is not a role"),
        ({"column": {"p": "Q"}}, InputError, "no column Q.*The header has: SNP, A1, P"),
        ({"column": {"p": "P", "pval": "SNP"}}, OptionError, "two columns for p"),
        ({"column": {"p": "P", "z": "P"}}, OptionError, "two roles"),
        ({"column": {"sample": "x"}}, OptionError, "only to a VCF"),
        ({"keep_column": ("gene",)}, InputError, "no column gene.*SNP, A1, P"),
        ({"n": 0, "role": "prior"}, OptionError, "--prior-n must be a positive"),
        ({"n": math.nan}, OptionError, "--n must be a positive"),
    ],
)
def test_wrong_options(tabbed, options, error, message):
    with pytest.raises(error, match=message):
        read(tabbed("SNP A1 P", "rs1 A 0.5"), **options)


def test_only_additive_rows_are_kept(tabbed):
    header = "CHR SNP BP A1 TEST NMISS BETA STAT P"
    study, rows = read(
        tabbed(header, *(f"1 rs1 5 A {test} 90 1 2 0.05" for test in ("SEX", "ADD", "ADDxSEX")))
    )
    assert (len(rows), study.dropped) == (1, {"non_additive": 2})
    dominant = tabbed(header, "1 rs1 5 A DOM 90 1 2 0.05")
    with pytest.raises(InputError, match="--column test=none"):
        read(dominant)
    assert len(read(dominant, column={"test": "none"})[1]) == 1
    assert len(read(tabbed("SNP TEST P", "rs1 wald 0.5"))[1]) == 1


def test_vcf_with_several_studies_and_formats(tabbed):
    path = tabbed(
        "##fileformat=VCFv4.2",
        "##contig=<ID=1,assembly=HG19/GRCh37>",
        "##SAMPLE=<ID=one,TotalCases=1,TotalControls=1>",
        "##SAMPLE=<ID=two,TotalCases=200,TotalControls=800>",
        "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT one two",
        "1 5 rs1 A G . PASS . ES:LP 1:1 -1:2",
        "1 6 rs2 A G . PASS . LP:SS:ES 1:9:1 2:500:1",
        "1 7 rs3 A G . PASS . ES:LP 1:1 .",
        "1 8 rs4 A G,T . PASS . ES:LP 1,1:1,1 1,2:2,3",
    )
    with pytest.raises(InputError, match=r"2 studies \(one, two\).*--column sample=NAME"):
        read(path)
    study, rows = read(path, column={"sample": "two"})
    assert column(rows, "z") == pytest.approx([-size_of(0.01), size_of(0.01)])
    assert column(rows, "n") == pytest.approx([640, 320])
    assert (study.dropped, study.build) == ({"no_p": 1, "multi_allelic": 1}, "GRCh37")


def test_metadata_beside_the_file(write):
    path = write("chromosome\tbase_pair_location\teffect_allele\tp_value\n25\t5\tA\t0.5\n", "a.tsv")
    samples = "".join(f"- sample_size: {n}\n  case_count: {n // 5}\n" for n in (600, 400))
    write(f"genome_assembly: GRCh38\ncoordinate_system: 0-based\nsamples:\n{samples}", "a.tsv-meta.yaml")
    study, (row,) = read(path)
    assert (study.build, row["chrom"], row["pos"], row["n"]) == ("GRCh38", "MT", 6, 640)
    write("samples: [", "a.tsv-meta.yaml")
    study, _ = read(path)
    assert not study.has_n
    assert mentions(study.warnings, "a.tsv-meta.yaml could not be read")


def test_metadata_in_a_preamble_or_a_header(tabbed):
    study, (row,) = read(
        tabbed('##genomeReference="GRCh37"', '##nCase="200"', '##nControl="800"', "ID P", "rs1 0.5")
    )
    assert (study.build, row["n"]) == ("GRCh37", 640)
    assert read(tabbed("CHR pos_b38 P", "1 5 0.5"))[0].build == "GRCh38"
    assert read(tabbed("CHR pos P", "1 5 0.5"))[0].build is None


def test_ldsc_rows_may_be_only_an_id(write):
    study, rows = read(write("SNP A1 A2 Z N\n" + "rs1\n" * 20 + "rs2 A G 1.5 100\n"))
    assert (column(rows, "z"), study.dropped) == ([1.5], {"no_p": 20})
