"""What a column can be for, and the header names that say so in any dialect."""

import re
from collections.abc import Mapping

import numpy as np

from pvw_stream.errors import OptionError
from pvw_stream.quantities import LN_10
from pvw_stream.runtime.chunks import Floats
from pvw_stream.sumstats.text.headers import ID_NAMES, INTERVAL, header_key

_P = "p(?:val(?:ue)?)?"
_BUILD = "(?:hg1[89]|hg38|b3[678]|grch3[678]|build3[678]|ncbi36)"
_COUNT = (
    "n|num|no|nr|number|total|ntotal|totaln|count|ct|size|samplesize"
    "|ns|n?obs(?:ct)?|(?:n|num)?samples?|nind(?:iv)?"
)
_N_EFF = "neff|neffective|eff(?:ective)?(?:n|samplesize)|effectivesize|samplesizeeff(?:ective)?"


def _counts_of(people: str) -> str:
    return f"(?:{_COUNT})(?:of)?(?:{people})|(?:{people})(?:{_COUNT})"


# Role -> patterns for header keys, the best first. Two columns that match one pattern are ambiguous.
SYNONYMS: dict[str, tuple[str, ...]] = {
    "id": tuple(dict.fromkeys(map(header_key, ID_NAMES))),
    "chrom": (
        "chr|chrom|chromosome|chrname|chrid|seqnames",
        f"{_BUILD}chrc?|chr(?:om)?(?:{_BUILD}|19|3[78])|(?:snp|marker)chr(?:om)?",
    ),
    "pos": (
        "bp|pos|position|basepairlocation|basepairposition|basepair|bppos|posbp|positionbp|ps|physpos",
        f"(?:bp|pos|position)(?:{_BUILD}|19|3[78])|{_BUILD}(?:bp|pos|position)",
        "(?:snp|marker|variant)(?:bp|pos|position)",
        "genpos",
    ),
    "end": (),  # of a gene, whose position is then the middle between `pos` and this
    "locus": (
        f"chr(?:om)?(?:pos|position|bp)(?:id|refalt)?{_BUILD}?",
        *("snphg19", f"snp{_BUILD}", "variant", "variantid", "cptid", "uniqid", "markername", "markerid"),
    ),
    "effect_allele": (
        "ea|effectall(?:eles?)?|effall(?:ele)?|alleleeffect|testedallele|testallele|codedall(?:ele)?|a1effect",
        "incallele|riskallele|countedallele|assessedallele|alleleassessed",
    ),
    "other_allele": (
        "oa|nea|otherall(?:eles?)?|noneffectalleles?|noneffall(?:ele)?|noncodedall(?:ele)?|nontestedallele"
        "|a2other",
        "decallele|nonriskallele|baselineallele",
    ),
    "ref": ("ref|refallele|referenceallele|reference",),
    "alt": ("alt|altallele|alternateallele|alternativeallele|alt1",),
    "alleles": ("alleles",),
    "other_effect": (),  # a pair in one column, with the effect allele second
    "strand": ("strand",),
    "p": (f"{_P}|pvalues|pvals|gwasp|p1df", f"{_P}(?:association|assoc|meta)|metap|pwald|waldp"),
    "neg_log10_p": (f"(?:neg|minus|m|n)?log(?:10)?{_P}|lp|{_P}(?:neg|m)?log10|{_P}mlog",),
    "log10_p": (),
    "p_mantissa": (f"{_P}(?:mantissa|mant|significand)|mantissa{_P}", "mantissa"),
    "p_exponent": (f"{_P}(?:exponent|expo?|power)|exponent{_P}", "exponent"),  # of 10
    "ln_p": (f"ln{_P}",),
    "beta": (
        "beta|b|effect|effectsize|es|estimate|logor|lnor|logodds|logoddsratio",
        "beta1|betaa1|effect1|effecta1|stdbeta|betahat|loghr|lnhr|alteffsize",
        "slope|est|coef|coefficient|snpweight|snpeffect|effectestimate",
    ),
    "odds_ratio": ("or|oddsratio|ora1",),
    "hazard_ratio": ("hr|hazardratio|hazratio|hazardsratio",),
    "se": (
        "se|stderr|standarderror|stderror|(?:se|stderr)(?:beta|logor)|(?:beta|logor|logodds)se|se1",
        "(?:slope|est|effect|snpweight|b)(?:se|stderr)|seeffect",
        "se(?:coef|loghr)|(?:coef|loghr)se",
    ),
    "ratio_se": (),  # of the odds or hazard ratio itself, and not of its logarithm
    "ci_lower": (
        "(?:or|hr|beta)?"
        "(?:l95|95l|(?:95)?ci(?:95)?l(?:ow|ower|b)?(?:95)?|(?:l|low|lower)(?:95)?ci(?:95)?|lower95)",
        "(?:or|hr|beta)lower",
    ),
    "ci_upper": (
        "(?:or|hr|beta)?"
        "(?:u95|95u|(?:95)?ci(?:95)?u(?:p|pper|b)?(?:95)?|(?:u|up|upper)(?:95)?ci(?:95)?|upper95)",
        "(?:or|hr|beta)upper",
    ),
    "z": ("z|zscore|zstat|zstatistic|zvalue|zval", "tstat|tvalue|tstatistic"),
    "sign": (),  # a statistic of which only the sign is used, such as a score
    "chisq": ("chisq|chi2|chisquare", "chisquared|chisqassociation"),
    "df": ("df|ndf|dof|degreesoffreedom|ndfassociation",),  # of the χ²
    "n": (
        "n|samplesize|nsamples|nsample|ntotal|totaln|totalsamplesize|ntot|nanalyzed|nanalysed",
        "nmiss|obsct|nobs|ncompletesamples|ninformative|nrsamples",
        "numsamples",
    ),
    "n_eff": (_N_EFF, f"(?:total|tot|sum)(?:{_N_EFF})|(?:{_N_EFF})(?:total|tot|sum)"),
    "n_eff_half": (f"(?:{_N_EFF})(?:half|div2)|half(?:{_N_EFF})",),
    "n_cases": (
        "ncases?|ncas|nca|numcases|casesn|casen|casestotal|totalcases|casect|cases",
        _counts_of("cases?|cas|affecteds?|aff"),
        "case",
    ),
    "n_controls": (
        "ncontrols?|ncon|nco|nctrls?|numcontrols|controlsn|controln|controlstotal|totalcontrols|controls",
        _counts_of("controls?|ctrls?|ctls?|cntrls?|contr?|cons?|unaffecteds?|unaff|noncases?"),
        "control|ctrls?",
    ),
    "freq": (
        "eaf|effectallelefreq(?:uency)?|freqeffect(?:allele)?|effectaf|eafreq|freqtestedallele|codedaf|effallfreq",
        "af1|freq1|frq1|a1freq|a1frq|freqa1|frqa1|afa1|a1af|freqallele1",
        "afalt|altaf|altfreq|altfrq|altallelefreq(?:uency)?|aaf",
        "frq|freq|af|frequency|allelefreq(?:uency)?",
    ),
    "maf": ("maf|minorallelefreq(?:uency)?|minoraf|allmaf|eurmaf",),
    "info": (
        "info|infoscore|imp(?:utation)?(?:info|quality|qual|r2|rsq)(?:score)?",
        "rsq|rsqr|machr2|r2hat|dr2|mininfo|impinfo|frequentistaddinfo",
    ),
    "test": ("test",),
    "passed": ("converged?|fitconverged|(?:is)?spaconverged?|pass|qcpass|passqc|mrkeep",),
    "error": ("errcode",),
    "low_confidence": ("lowconfidence(?:variant)?",),
}
EFFECT_FREQ, FIRST_FREQ, ALT_FREQ, _ = SYNONYMS["freq"]

# Numbered alleles say nothing about which one the effect is for.
FIRST_ALLELE = "a1|allele1|al1"
SECOND_ALLELE = ("a2|allele2|al2", "a0|allele0")

P_ROLES = ("p", "neg_log10_p", "log10_p", "ln_p", "p_mantissa")
_TO_LOG_P = {"neg_log10_p": -LN_10, "log10_p": LN_10, "ln_p": 1.0}
SIGN_ROLES = ("beta", "odds_ratio", "z", "sign")
# What holds a row's own result.
STATISTIC_ROLES = (*P_ROLES, "p_exponent", *SIGN_ROLES, "chisq", "ci_lower", "ci_upper")
PAIR_ROLES = ("alleles", "other_effect")
INSIDE_IDS = ("locus", *PAIR_ROLES)  # these can share a column with the id
N_ROLES = ("n", "n_eff", "n_eff_half", "n_cases", "n_controls")
STATED_SIZES = {"n_eff": 1, "n_eff_half": 2}  # and the factor that gives the effective size
# The roles whose columns share a prefix or suffix in files of several analyses, such as beta_EUR.
FAMILY_ROLES = (*P_ROLES, *SIGN_ROLES, "se", "chisq", "freq", *N_ROLES)
# Roles that are read as another one. The plan notes which was meant.
READ_AS = {"hazard_ratio": "odds_ratio", "ratio_se": "se"}
Z_95 = 1.959964
# Words that mark a p-value as something other than the test of association.
OTHER_TESTS = re.compile(
    r".*het|het.*|cochran.*|woolf|breslow.*|homog.*|i2|isq|q|qtest|hwe?|hardy|miss.*|diff|batch|na|nospa|origin"
    r"|fdr|bh|bonf.*|holm|adj.*|perm|threshold|int|interaction|gxe|dom|rec|gen|exponent"
)
# Words in the name of a column that may be of this kind.
_HINTS = {
    "effect": r".*beta.*|.*effect.*|eff|b[a-z0-9]?|est.*|slope|coef.*|.*weight"
    r"|or|hr|.*odds.*|hazards?|log[oh]r|[ztu]|.*stat|.*score",
    "se": r"se.*|.*se|std.*|sd|.*err.*",
    "allele": r".*allele.*|all|al?[0-2]|ref.?|alt.?|minor|major|n?ea|oa|tested|coded|ra",
}
_NOT_EFFECTS = r"p|pval.*|se|stderr|.*allele.*|.*freq.*|af|eaf|info|n"

_ROLE_ALIASES = {
    "effect_allele": FIRST_ALLELE,
    "other_allele": "|".join(SECOND_ALLELE),
    "log10_p": "log10ofp",
    "sample": "sample|study",
    "sheet": "sheet",
}
_OFF = ("", "none", "-", "off")


def matches(pattern: str, name: str) -> bool:
    return re.fullmatch(pattern, header_key(name)) is not None


def log_p_from(role: str, values: Mapping[str, Floats]) -> Floats:
    """Return the natural log of p by one of P_ROLES. `values` has the numbers of each role."""
    with np.errstate(all="ignore"):
        if role == "p":
            return np.log(values["p"])
        if role == "p_mantissa":
            return np.log(values[role]) + values["p_exponent"] * LN_10
    return values[role] * _TO_LOG_P[role]


def in_percent(pattern: str) -> str:
    """Return the pattern for a name with a word for percent after it. A % sign is not part of a key."""
    return f"(?:{pattern})(?:in)?(?:pct|perc|percent|percentage)"


def words_of(name: str) -> list[str]:
    return re.split(r"[\W_]+", name.lower().replace("β", "beta"))


def is_hazard_ratio(name: str) -> bool:
    """Return whether the first kind of ratio in a name is a hazard ratio. In OR_HR_positive it is not."""
    kinds = [word for word in words_of(name) if re.fullmatch("hr|haz.*|or|odds.*", word)]
    return bool(kinds) and kinds[0].startswith("h")


def may_be_compound(name: str) -> bool:
    """Return whether a column's cells may hold several numbers, as those of `OR (95% CI)` do."""
    effects = [pattern for role in ("beta", "odds_ratio", "hazard_ratio") for pattern in SYNONYMS[role]]
    has_several_names = re.search(r"(?i)[(\[±]|\+/?-|case.*c(on)?tr", name) or re.search(INTERVAL, name)
    return bool(has_several_names) or matches("|".join(effects), name)


def looks_like(kind: str, name: str) -> bool:
    """Return whether a column that no role claims may be an `effect`, an `se` or an `allele`."""
    words = words_of(name)
    unlike = {"effect": _NOT_EFFECTS, "allele": r".*fre?q.*|af|ac|count|n"}.get(kind)
    if unlike and any(re.fullmatch(unlike, word) for word in words):
        return False
    return any(re.fullmatch(_HINTS[kind], word) for word in words)


def role_named(text: str, option: str) -> str:
    """Return the role meant by the left side of `--column ROLE=NAME`."""
    if text.strip().lower() in SYNONYMS:
        return text.strip().lower()
    exact = [(role, header_key(role)) for role in SYNONYMS if role != "log10_p"]
    loose = [(role, "|".join(patterns)) for role, patterns in SYNONYMS.items() if patterns]
    for role, pattern in (*exact, *_ROLE_ALIASES.items(), *loose):
        if matches(pattern, text):
            return role
    raise OptionError(
        f"{option}: {text!r} is not a role. The roles are {', '.join(SYNONYMS)}, sample and sheet."
    )


def is_off(name: str) -> bool:
    return name.strip().lower() in _OFF
