"""The programs and consortia whose files need more than the general header synonyms.

Names are patterns for header keys: lower case, without punctuation (`header_key`).

These were not tried on the producer's own files: regenie-htp, mtcojo, cojo-results, gmmat, genesis, hail,
23andme, rvtests, epacts, gem, fastlmm, emmax, mr-mega, metasoft, tensorqtl, eqtlgen, twosamplemr, gwasurvivr,
gwasinspector and gbmi. How rvtests' `Test` names a variant is not confirmed from its producer.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from pvw_stream.errors import OptionError
from pvw_stream.sumstats.columns.roles import SYNONYMS, matches
from pvw_stream.sumstats.text.headers import header_key


@dataclass(frozen=True)
class Dialect:
    name: str  # for --format
    title: str
    # The header has the dialect if every pattern of any one signature matches a column.
    signatures: tuple[str, ...] = ()
    # Role -> patterns, the best first, and all before the general synonyms. "" leaves the role empty.
    columns: Mapping[str, str] = field(default_factory=dict)
    # The roles whose general names belong to another result in the same file, and so cannot stand in.
    closed: tuple[str, ...] = ()
    misleading: str = ""  # general names that mean something else here
    # Name -> a pattern that one of its first cells must match, where the header alone does not tell.
    cells: Mapping[str, str] = field(default_factory=dict)
    # The p, effect and SE of each analysis that the program writes, the one to use first.
    analyses: tuple[Mapping[str, str], ...] = ()
    families: tuple[str, ...] = ()  # the analyses to prefer, in a file that holds several
    effect_in_id: bool = False  # ids, or pairs of alleles, are REF and then ALT, the effect allele
    required: str | None = None  # an allele without which a row counts as not harmonised
    p_may_be_ln: bool = False  # some releases hold ln p in the p column
    one_alt_only: bool = False  # a row with several ALT alleles has a list in each cell, and is left out
    several_variants: str = ""  # the ids of rows about a haplotype or an interaction, which are left out
    id_only_rows: bool = False  # a row may be nothing but an id
    additive: str = r"ADD(-(CONDTL|WGR|FIRTH|SPA|LOG|LR|POISSON|COX))*|TREND"  # the cells of `test` to keep
    failure: str = r".+"  # the cells of `error` that mark a failed test
    smallest_p: float = 0  # the program writes this for any smaller p
    inexact_p: bool = False  # the program computes a small p badly, so its χ² overrules p
    unsigned: bool = False  # no statistic has a direction, whatever it is called
    genes: bool = False  # each row is a gene, whose id may be a whole number
    chromosomes: Mapping[str, str] = field(default_factory=dict)

    def patterns(self, role: str) -> tuple[str, ...]:
        """Return the patterns for a role's column, the best first."""
        own = tuple(self.columns.get(role, "").split())
        if role in self.closed or self.columns.get(role) == "":
            return own
        return (*own, *SYNONYMS[role])


def _alleles(effect: str, other: str, **columns: str) -> dict[str, str]:
    return {"effect_allele": effect, "other_allele": other, **columns}


def _analysis(p: str, beta: str = "", se: str = "", **columns: str) -> dict[str, str]:
    return {"p": p, "beta": beta, "se": se, **columns}


_HARMONISED = _alleles(
    "hmeffectallele",
    "hmotherallele",
    id="hmrsid hmvariantid",
    locus="hmvariantid",
    chrom="hmchrom",
    pos="hmpos",
    beta="hmbeta",
    odds_ratio="hmoddsratio",
    ci_lower="hmcilower",
    ci_upper="hmciupper",
    freq="hmeffectallelefrequency",
    z="",
    strand="",
)
_HTP = "name chr pos ref alt model effect lcieffect pval"
_HTP_COLUMNS = _alleles("alt", "ref", id="name", ci_lower="lcieffect", ci_upper="ucieffect", test="model")
_23ANDME = (
    "assayname|alldataid scaffold|src pvalue effect",
    "scaffold position alleles pvalue effect stderr",
)
_23ANDME_COLUMNS = {
    "id": "assayname rsid",
    "chrom": "scaffold",
    "other_effect": "alleles",
    "freq": "freqb",
    "info": "avgrsqr",
    "strand": "",
}
_QTL = ("variantid pvalnominal slope", "variantid phenotypeid pval b bse", "variantid pvalg bg")
_QTL_ANALYSES = (
    _analysis("pvalnominal", "slope", "slopese"),
    _analysis("pval", "b", "bse"),
    _analysis("pvalg", "bg", "bgse"),
    _analysis("pvalgi", "bgi", "bgise"),
)
# Conditional, joint, and then the input's own.
_GCTA_ANALYSES = (
    _analysis("bcpval|pc(gc)?", "bc", "bcse"),
    _analysis("pj(gc)?", "bj", "bjse"),
    _analysis("p(gc)?", "b", "se"),
)

GENERIC = Dialect("generic", "generic")

# The first whose signature fits is taken.
DIALECTS = (
    Dialect(
        "gwas-vcf",
        "GWAS-VCF",
        ("chrom pos ref alt qual filter format lp|es|ez",),
        _alleles("alt", "ref", z="ez", n="ss", n_cases="nc", info="si", error="filter"),
        misleading="info",
        one_alt_only=True,
    ),
    Dialect(
        "catalog-harmonised",
        "GWAS Catalog, harmonised (hm_ columns)",
        ("hmeffectallele hmotherallele",),
        _HARMONISED,
        closed=tuple(_HARMONISED),
        required="effect_allele",
    ),
    # "OR or BETA" does not say which it is, and the direction stands in free text.
    Dialect(
        "catalog-associations",
        "GWAS Catalog, reported associations",
        ("snps strongestsnpriskallele pvalue",),
        {"id": "snps", "pos": "chrpos"},
        several_variants=r".*([;,]| x ).*",
        unsigned=True,
    ),
    Dialect(
        "gwas-ssf",
        "GWAS-SSF or GWAS Catalog",
        ("chromosome basepairlocation effectallele pvalue|neglog10pvalue",),
        {"ref": ""},
        chromosomes={"25": "MT"},
    ),
    Dialect(
        "plink2",
        "PLINK 2",
        ("id a1 obsct", "chrom id ref alt|alt1 a1"),
        _alleles(
            "a1",
            "omitted ax",
            z="zstat|tstat|zorfstat|torfstat",
            n_controls="ctrlct",
            freq="a1freq",
            test="test",
        ),
    ),
    Dialect(
        "regenie",
        "REGENIE",
        ("genpos allele0 allele1 log10p",),
        _alleles("allele1", "allele0", pos="genpos", test="test", error="extra"),
        failure=".*TEST_FAIL.*",
    ),
    Dialect(
        "regenie-htp",
        "REGENIE --htp, binary trait",
        (_HTP,),
        _HTP_COLUMNS | {"beta": "", "odds_ratio": "effect"},
        cells={"numcontrols": "[1-9].*"},
    ),
    Dialect("regenie-htp", "REGENIE --htp", (_HTP,), _HTP_COLUMNS | {"n": "numcases", "n_cases": ""}),
    Dialect(
        "bolt",
        "BOLT-LMM",
        ("allele1 allele0 pboltlmm|pboltlmminf|plinreg",),
        _alleles("allele1", "allele0", p="pboltlmm pboltlmminf plinreg", chisq="", pos="bp"),
        misleading="genpos",
    ),
    Dialect(
        "saige",
        "SAIGE",
        ("allele1 allele2 afallele2|acallele2", "allele1 allele2 tstat var|vart"),
        _alleles("allele2", "allele1", freq="afallele2"),
        misleading="tstat",
    ),
    Dialect(
        "gemma",
        "GEMMA",
        ("rs allele1 allele0 pwald|plrt|pscore",),
        _alleles("allele1", "allele0", p="pwald plrt pscore", n="nobs n"),
        misleading="nmiss",
    ),
    Dialect(
        "snptest",
        "SNPTEST",
        ("allelea alleleb .*frequentist.*|alltotal",),
        _alleles(
            "alleleb",
            "allelea",
            id="rsid alternateids id",
            p=".*frequentistadd.*(?<!wald)pvalue .*frequentistadd.*waldpvalue1?",
            beta=".*frequentistadd.*beta1.*",
            se=".*frequentistadd.*se1.*",
            n="alltotal",
        ),
    ),
    Dialect(
        "gmmat",
        "GMMAT",
        ("snp a2|alt n af score var pval", "snp a2|alt n af beta se pval converged|cm"),
        _alleles("a2 alt", "a1 ref", sign="score", freq="af"),
    ),
    Dialect(
        "genesis",
        "GENESIS",
        ("chr pos nobs scorepval|spapval|waldpval",),
        _alleles("effectallele alt", "otherallele ref"),
        analyses=(
            _analysis("spapval", "est", "estse", z="scorestat"),
            _analysis("scorepval", "est", "estse", z="scorestat"),
            _analysis("waldpval", "est", "estse", z="waldstat"),
        ),
    ),
    Dialect(
        "hail",
        "Hail",
        ("locus|locuscontig alleles",),
        {
            "other_effect": "alleles",
            "locus": "locus",
            "chrom": "locuscontig",
            "pos": "locusposition",
            "error": "fit",
        },
        failure='.*"converged": ?false.*',
        cells={"alleles": r"\[.*"},
        effect_in_id=True,
    ),
    Dialect(
        "23andme",
        "23andMe, binary trait",
        _23ANDME,
        _23ANDME_COLUMNS | {"n_controls": "imnum0", "n_cases": "imnum1"},
        cells={"imnum1": "[1-9].*"},
    ),
    Dialect("23andme", "23andMe", _23ANDME, _23ANDME_COLUMNS | {"n": "imnum0 n"}),
    Dialect(
        "rvtests",
        "rvtests",
        ("chrom pos ref alt ninformative pvalue",),
        _alleles("alt", "ref", test="test", sign="ustat u", freq="af"),
        additive=r"[^:]+:[0-9]+.*|rs[0-9]+",  # the Wald test also has a row for each covariate
    ),
    Dialect(
        "epacts",
        "EPACTS",
        ("chrom beg|begin end markerid ns pvalue",),
        {"pos": "beg|begin", "n": "ns", "z": "tstat zstat", "sign": "score"},
    ),
    Dialect(
        "gem",
        "GEM",
        ("effectallele noneffectallele (robust)?pvaluemarginal",),
        {"id": "rsid snpid id"},
        analyses=(
            _analysis("robustpvaluemarginal", "betamarginal", "robustsebetamarginal"),
            _analysis("pvaluemarginal", "betamarginal", "sebetamarginal"),
        ),
    ),
    Dialect(
        "probabel",
        "ProbABEL",
        ("name betasnpadd(a1)? sebetasnpadd(a1)?",),
        _alleles("a1", "a2", id="name", beta="betasnpadd(a1)?", se="sebetasnpadd(a1)?"),
    ),
    # Its EffectSize is a share of variance.
    Dialect(
        "fastlmm",
        "FaST-LMM",
        ("snp pvalue snpweight snpweightse",),
        {"pos": "chrpos position", "beta": "snpweight"},
    ),
    # It has no header, so it is told by its numbers.
    Dialect("emmax", "EMMAX", (), {"id": "1", "beta": "2", "se": "3", "p": "4"}, cells={"4": ".+"}),
    Dialect("emmax", "EMMAX, without standard errors", (), {"id": "1", "beta": "2", "p": "3"}),
    Dialect(
        "gtex", "GTEx", _QTL, cells={"variantid": ".*_b3[78]"}, analyses=_QTL_ANALYSES, effect_in_id=True
    ),
    Dialect("tensorqtl", "tensorQTL or FastQTL", _QTL, analyses=_QTL_ANALYSES),
    Dialect("eqtlgen", "eQTLGen", ("snpchr snppos assessedallele zscore nrsamples",), smallest_p=3.2717e-310),
    Dialect("twosamplemr", "TwoSampleMR", ("snp effectallele(exposure|outcome) beta(exposure|outcome)",)),
    # From a VCF. Its AF is that of the imputation panel.
    Dialect(
        "gwasurvivr",
        "gwasurvivr",
        ("ref alt sampfreqalt sampmaf",),
        _alleles("effectallele alt", "otherallele ref", freq="sampfreqalt", info="info r2"),
        cells={"alt": ".+"},
    ),
    # The effect and exp_freq_A1 are for A1, but with flip.dosage=FALSE for A0. The file does not say which.
    Dialect("gwasurvivr", "gwasurvivr", ("a0 a1 expfreqa1 sampmaf",), {"freq": "expfreqa1"}),
    Dialect("gwasinspector", "GWASinspector or QCGWAS", ("effectall otherall effect stderr",)),
    Dialect(
        "mr-mega",
        "MR-MEGA",
        ("ea nea beta0 pvalueassociation", "chisqassociation ndfassociation pvalueassociation"),
        analyses=(
            _analysis("pvalueassociation", "beta0", "se0", chisq="chisqassociation", df="ndfassociation"),
            _analysis("pvalueancestryhet", chisq="chisqancestryhet", df="ndfancestryhet"),
            _analysis("pvalueresidualhet", chisq="chisqresidualhet", df="ndfresidualhet"),
        ),
        inexact_p=True,
    ),
    # Its ZSTAT is the one-sided quantile of p, whose sign says nothing of an effect.
    Dialect(
        "magma",
        "MAGMA genes",
        ("gene start stop nsnps nparam|zstat", "gene nsnps|nparam zstat"),
        {"id": "gene", "pos": "start", "end": "stop", "z": ""},
        analyses=tuple(map(_analysis, ("p", "pmulti", "pjoint", "psnpwisemean", "psnpwisetop1", "ppcreg"))),
        unsigned=True,
        genes=True,
    ),
    Dialect(
        "metasoft",
        "METASOFT",
        ("rsid pvaluefe betafe stdfe",),
        analyses=(
            _analysis("pvaluefe", "betafe", "stdfe"),
            _analysis("pvaluere", "betare", "stdre"),
            _analysis("pvaluere2", sign="betafe"),
        ),
    ),
    Dialect(
        "gwama",
        "GWAMA",
        ("rsnumber referenceallele otherallele",),
        _alleles("referenceallele", "otherallele"),
    ),
    Dialect(
        "cardiogram",
        "CARDIoGRAM",
        ("referenceallele otherallele logodds", "effectallele noneffectallele pdgc"),
        _alleles(
            "effectallele referenceallele",
            "noneffectallele otherallele",
            p="pdgc pvalue",
            se="sedgc logoddsse",
            freq="effectallelefreq refallelefrequency",
        ),
    ),
    Dialect(
        "metal",
        "METAL",
        ("markername allele1 allele2 direction", "markername allele1 allele2 weight zscore"),
        _alleles("allele1", "allele2", n="weight n totalsamplesize ntotal|totaln|samplesize"),
    ),
    Dialect(
        "daner",
        "PGC daner",
        (r"a1 a2 frqa\d+ frqu\d+",),
        _alleles("a1", "a2", freq=r"frqu\d+"),
    ),
    Dialect(
        "pgc",
        "PGC",
        ("a1|ea a2|nea fcas fcon", "hg1[89]chrc? snpid a1 a2 or"),
        _alleles("ea a1", "nea a2", freq="fcon"),
    ),
    Dialect(
        "fastgwa",
        "fastGWA",
        ("chr snp pos a1 a2 n af1",),
        _alleles("a1", "a2"),
    ),
    Dialect(
        "plink",
        "PLINK 1.9",
        ("chr snp bp nmiss", "chr snp a1 fa fu", "chr snp a1 test aff unaff"),
        _alleles("a1", "a2", z="stat t", chisq="", test="test"),
    ),
    # Its N is the number of studies.
    Dialect(
        "plink-meta",
        "PLINK 1.9 meta-analysis",
        ("snp n p pr q i",),
        _alleles("a1", "a2"),
        misleading="n",
        analyses=(_analysis("p", "beta", odds_ratio="or"), _analysis("pr", "betar", odds_ratio="orr")),
    ),
    Dialect(
        "finngen-finemap",
        "FinnGen or GBMI fine-mapping",
        (
            "chromosome position allele1 allele2 beta v|csspecificprob|leadr2|gnomad.*|nbiobanks|ndatasets",
            "rsid chromosome position allele1 allele2 maf beta region|cs",
        ),
        _alleles("allele2", "allele1"),
    ),
    Dialect(
        "gbmi",
        "GBMI or FinnGen meta-analysis",
        ("ref alt (all)?invvarmetabeta",),
        _alleles(
            "alt",
            "ref",
            freq="allmetaaf",
            n="allmetasamplen",
            n_cases="allinvvarmetacases ncase",
            n_controls="allinvvarmetacontrols nctrl",
        ),
        analyses=(
            _analysis(
                "(all)?invvarmetap",
                "(all)?invvarmetabeta",
                "(all)?invvarmetasebeta",
                neg_log10_p="(all)?invvarmetamlogp",
            ),
        ),
    ),
    Dialect(
        "finngen",
        "FinnGen",
        ("chrom ref alt sebeta rsids|mlogp|afalt",),
        _alleles("alt", "ref"),
    ),
    Dialect(
        "pan-ukb",
        "Pan-UKB",
        ("chr pos ref alt lowconfidence[a-z]{3}", "chr pos ref alt (neglog10)?pvalmeta(hq)?"),
        _alleles("alt", "ref", p=""),
        families=("metahq", "meta"),
        p_may_be_ln=True,
    ),
    Dialect(
        "neale",
        "Neale lab",
        ("variant ncompletesamples ytx|tstat",),
        _alleles("alt", "ref"),
        effect_in_id=True,
    ),
    Dialect(
        "giant",
        "GIANT",
        ("testedallele otherallele freqtestedallele.*", "freq(allele)?1hapmap(ceu)?"),
        _alleles(
            "testedallele allele1 a1",
            "otherallele allele2 a2",
            freq="freqtestedallele.* freq(allele)?1hapmap(ceu)?",
        ),
    ),
    Dialect(
        "ssgac",
        "SSGAC",
        ("markername a1 a2 eaf beta pval", "a1 a2 effecta1"),
        _alleles("a1", "a2"),
    ),
    Dialect(
        "mtcojo", "GCTA mtCOJO", ("snp a1 a2 bc bcse bcpval",), _alleles("a1", "a2"), analyses=_GCTA_ANALYSES
    ),
    Dialect(
        "cojo-results",
        "GCTA-COJO results",
        ("snp refa freq b se",),
        _alleles("refa", "", freq="freq"),
        analyses=_GCTA_ANALYSES,
    ),
    Dialect(
        "cojo",
        "GCTA-COJO",
        ("snp a1 a2 freq b se p n",),
        _alleles("a1", "a2"),
    ),
    Dialect(
        "ldsc",
        "LDSC",
        ("snp a1 a2 z n !p !pval !pvalue !chr",),
        _alleles("a1", "a2"),
        id_only_rows=True,
    ),
    # Nothing in its header tells it from a file whose effect allele is A1.
    Dialect("mungesumstats", "MungeSumstats", (), _alleles("a2", "a1", freq="frq")),
    GENERIC,
)


_OTHER_NAMES = {
    "ssf": "gwasssf",
    "vcf": "gwasvcf",
    "plink1": "plink",
    "plink19": "plink",
    "boltlmm": "bolt",
    "ukbppp": "regenie",
    "fastqtl": "tensorqtl",
}


def _fits(signature: str, header: list[str]) -> bool:
    """Return whether every pattern matches a column. One that starts with ! must match none."""
    for pattern in signature.split():
        is_present = any(matches(pattern.lstrip("!"), name) for name in header)
        is_wanted = not pattern.startswith("!")
        if is_present != is_wanted:
            return False
    return True


def fitting_dialects(header: list[str]) -> Iterator[Dialect]:
    return (d for d in DIALECTS if any(_fits(signature, header) for signature in d.signatures))


def dialects_named(name: str, option: str) -> list[Dialect]:
    """Return the entries of this name: more than one where the cells tell its forms apart."""
    key = _OTHER_NAMES.get(header_key(name), header_key(name))
    if found := [dialect for dialect in DIALECTS if header_key(dialect.name) == key]:
        return found
    names = ", ".join(sorted({dialect.name for dialect in DIALECTS}))
    raise OptionError(f"{option}: {name!r} is not a format. The formats are {names}.")
