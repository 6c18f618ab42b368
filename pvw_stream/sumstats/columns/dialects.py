"""The programs and consortia whose files need more than the general header synonyms.

Names are patterns for header keys: lower case, without punctuation (`roles.header_key`).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pvw_stream.errors import OptionError
from pvw_stream.sumstats.columns.roles import header_key, matches


@dataclass(frozen=True)
class Dialect:
    name: str  # for --format
    title: str
    # The header has the dialect if every pattern of any one signature matches a column.
    signatures: tuple[str, ...] = ()
    # Role -> patterns, the best first, in place of the general synonyms. "" leaves the role empty.
    columns: Mapping[str, str] = field(default_factory=dict)
    families: tuple[str, ...] = ()  # the analyses to prefer, in a file that holds several
    effect_in_id: bool = False  # ids end in the effect allele
    required: str | None = None  # a role without which a row counts as not harmonised
    p_may_be_ln: bool = False  # some releases hold ln p in the p column
    one_alt_only: bool = False  # a row with several ALT alleles has a list in each cell, and is left out
    id_only_rows: bool = False  # a row may be nothing but an id
    chromosomes: Mapping[str, str] = field(default_factory=dict)


def _alleles(effect: str, other: str, **columns: str) -> dict[str, str]:
    return {"effect_allele": effect, "other_allele": other, **columns}


GENERIC = Dialect("generic", "generic")

# The first whose signature fits is taken.
DIALECTS = (
    Dialect(
        "gwas-vcf",
        "GWAS-VCF",
        ("chrom pos ref alt qual filter format lp|es|ez",),
        _alleles("alt", "ref", z="ez", n="ss", n_cases="nc"),
        one_alt_only=True,
    ),
    Dialect(
        "catalog-harmonised",
        "GWAS Catalog, harmonised (hm_ columns)",
        ("hmeffectallele hmotherallele",),
        _alleles(
            "hmeffectallele",
            "hmotherallele",
            id="hmrsid hmvariantid",
            locus="hmvariantid",
            chrom="hmchrom",
            pos="hmpos",
            beta="hmbeta",
            odds_ratio="hmoddsratio",
            freq="hmeffectallelefrequency",
            z="",
            strand="",
        ),
        required="effect_allele",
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
        _alleles("allele1", "allele0", pos="genpos", test="test"),
    ),
    Dialect(
        "bolt",
        "BOLT-LMM",
        ("allele1 allele0 pboltlmm|pboltlmminf|plinreg",),
        _alleles("allele1", "allele0", p="pboltlmm pboltlmminf plinreg", chisq="", pos="bp"),
    ),
    Dialect(
        "saige",
        "SAIGE",
        ("allele1 allele2 afallele2|acallele2", "allele1 allele2 tstat var|vart"),
        _alleles("allele2", "allele1", freq="afallele2", z=""),
    ),
    Dialect(
        "gemma",
        "GEMMA",
        ("rs allele1 allele0 pwald|plrt|pscore",),
        _alleles("allele1", "allele0", p="pwald plrt pscore", n="nobs n"),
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
    Dialect("plink-meta", "PLINK 1.9 meta-analysis", ("snp n p pr q i",), _alleles("a1", "a2", n="")),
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


def _fits(signature: str, header: list[str]) -> bool:
    """A pattern that starts with ! must match no column."""
    return all(
        any(matches(pattern.lstrip("!"), name) for name in header) != pattern.startswith("!")
        for pattern in signature.split()
    )


def recognise(header: list[str]) -> Dialect:
    fitting = (d for d in DIALECTS if any(_fits(signature, header) for signature in d.signatures))
    return next(fitting, GENERIC)


def dialect_named(name: str, option: str) -> Dialect:
    aliases = {"ssf": "gwasssf", "vcf": "gwasvcf", "plink1": "plink", "plink19": "plink", "boltlmm": "bolt"}
    key = aliases.get(header_key(name), header_key(name))
    for dialect in DIALECTS:
        if header_key(dialect.name) == key:
            return dialect
    names = ", ".join(sorted(dialect.name for dialect in DIALECTS))
    raise OptionError(f"{option}: {name!r} is not a format. The formats are {names}.")
