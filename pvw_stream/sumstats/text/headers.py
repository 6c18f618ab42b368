"""How header names are compared, and those that any table may give its ids."""

import re
from functools import lru_cache

ID_NAMES = (
    *("rsid", "rs_id", "rsids", "rs_number", "rsnumber", "rs", "snp", "snpid", "snp_id", "snp_name"),
    *("markername", "marker_name", "marker", "markerid", "marker_id", "variant_id", "variantid", "variant"),
    *("varid", "id", "cptid", "uniqid", "predictor", "snps"),
)

INTERVAL = (
    r"(?i)(?:[0-9.]+ ?%? ?)?(?:(?<![a-z])C\.?I(?![a-z])|conf(?:idence|\.)? ?int(?:erval)?)\.?(?: ?95 ?%?)?"
)


def says_percent(name: str) -> bool:
    return re.search(r"(?i)%|(pct|perc|percent|percentage)\W*$", name) is not None


def parts_of_name(name: str) -> list[str]:
    """Return the names in one such as `Beta (SE)`, `Beta ± SE` or `EA/OA`, and at least one."""
    whole = re.sub(r"(?i)\b(log|ln|log10) ?\((OR|HR|odds|P)\)", r"\1 \2", name)
    parts = [part.strip() for part in re.split(r"\+/?-|[()\[\]/±]", whole)]
    return [part for part in parts if part] or [name]


@lru_cache(maxsize=1 << 14)
def header_key(name: str) -> str:
    """Return a name without case or punctuation: `P-value`, `p.value` and `P_VALUE` give `pvalue`."""
    name = name.lower().replace("β", "beta")
    # GEMMA's n_miss counts missing samples, and PLINK's NMISS the others.
    return name if name == "n_miss" else re.sub(r"[\W_]", "", name)
