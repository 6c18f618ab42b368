"""What a result folder holds. docs/result-folder.md describes the same for users."""

import pyarrow as pa

FORMAT = "pvw_stream result"
FORMAT_VERSION = 4
SUMMARY = "summary.json"
ARRAYS = "arrays.zarr"
REPORT = "report.html"
PAPER_TABLE = "paper_table.tsv"
ID_INDEX = "tables/ids.index"

# The values of `match`. The first five have a prior, and the first four a sign for it.
MATCHES = (
    "same",
    "swapped",
    "flipped",
    "flipped_swapped",
    "unsigned",
    "allele_mismatch",
    "ambiguous",
    "absent",
)
MATCHED = MATCHES[:5]

# In tables/joined.parquet, the prefix of the columns that were kept from the current study as text.
KEPT = "extra:"

_TEXT, _INTEGER, _REAL, _FLAG = pa.string(), pa.int64(), pa.float64(), pa.bool_()

# The `variants` view: tables/joined.parquet and tables/tested.parquet row by row, and three derived columns.
VARIANTS = pa.schema(
    {
        "id": _TEXT,
        "chrom": _TEXT,
        "pos": _INTEGER,
        "effect_allele": _TEXT,
        "other_allele": _TEXT,
        "z": _REAL,
        "n": _REAL,
        "neg_log10_p": _REAL,
        "prior_z": _REAL,
        "prior_n": _REAL,
        "match": _TEXT,
        "eta": _REAL,
        "sigma": _REAL,
        "weight": _REAL,
        "neg_log10_p_test": _REAL,
        "neg_log10_p_weighted": _REAL,
        "neg_log10_p_adjusted": _REAL,
        "significant": _FLAG,
        "significant_unweighted": _FLAG,
    }
)
# These follow the kept columns in the view. They are stored in single precision, and format 1 lacks them.
EFFECTS = ("beta", "se", "freq", "prior_beta", "prior_se")
TESTED = pa.schema(
    pa.field(name, kind, nullable=False)  # which is faster to write and to read
    for name, kind in {
        "weight": _REAL,
        "log10_weight": _REAL,
        "neg_log10_p_test": _REAL,
        "neg_log10_p_adjusted": _REAL,
        "significant": _FLAG,
        "significant_unweighted": _FLAG,
    }.items()
)
_EXTENT = {"chrom": _TEXT, "start_pos": _INTEGER, "end_pos": _INTEGER}
CHROMOSOMES = pa.schema(
    {
        "chrom": _TEXT,
        "first_row": _INTEGER,
        "num_variants": _INTEGER,
        "start_pos": _INTEGER,
        "end_pos": _INTEGER,
    }
)
REGION_SETS = pa.schema({"level": _TEXT, "name": _TEXT, **_EXTENT})
TESTED_REGION = pa.schema(
    {
        "level": _TEXT,
        "name": _TEXT,
        **_EXTENT,
        "num_variants": _INTEGER,
        "weight": _REAL,
        "neg_log10_hmp": _REAL,
        "neg_log10_p_adjusted": _REAL,
        "significant": _FLAG,
        "combine": _TEXT,
    }
)
# The last two are only for regions from a file and groups.
REGIONS = pa.schema([*TESTED_REGION, ("neg_log10_p_own", _REAL), ("neg_log10_fdr", _REAL)])
SMALLEST_REGIONS = pa.schema(
    [
        ("region", _INTEGER),
        *TESTED_REGION,
        ("no_significant_variant", _FLAG),
        ("lead_id", _TEXT),
        ("lead_pos", _INTEGER),
        ("credible_set_size", _INTEGER),
        ("place", _INTEGER),
    ]
)
_GENE = {"nearest_gene": _TEXT, "gene_distance": _INTEGER}
PLACES = pa.schema(
    {
        "place": _INTEGER,
        **_EXTENT,
        "num_regions": _INTEGER,
        "regional_only": _FLAG,
        "level": _TEXT,
        "name": _TEXT,
        "neg_log10_p_adjusted": _REAL,
        "lead_id": _TEXT,
        "lead_pos": _INTEGER,
        **_GENE,
    }
)
CREDIBLE_SETS = pa.schema({"region": _INTEGER, "id": _TEXT, "chrom": _TEXT, "pos": _INTEGER, "share": _REAL})
_LOCUS = {
    **_EXTENT,
    "num_hits": _INTEGER,
    "lead_id": _TEXT,
    "lead_pos": _INTEGER,
    "neg_log10_p": _REAL,
    "weight": _REAL,
    "neg_log10_p_weighted": _REAL,
}
# For each kind of ratio, its column and those of the ends of its 95% interval.
RATIOS = {kind: (kind, f"{kind}_lower", f"{kind}_upper") for kind in ("odds_ratio", "hazard_ratio")}
_HAZARD = dict.fromkeys(RATIOS["hazard_ratio"], _REAL)
_EFFECT = {
    "effect_allele": _TEXT,
    "other_allele": _TEXT,
    **dict.fromkeys(("freq", "beta", "se", *RATIOS["odds_ratio"]), _REAL),
}
_PRIOR = dict.fromkeys(("prior_beta", "prior_se", "neg_log10_prior_p"), _REAL)
LOCI = pa.schema(
    {**_LOCUS, "found_unweighted": _FLAG, **_GENE, **_EFFECT, **_PRIOR, "earned_by": _TEXT, **_HAZARD}
)
LOST_LOCI = pa.schema({**_LOCUS, **_GENE, **_EFFECT, **_PRIOR, **_HAZARD})
_SIGNAL = {
    "lead_id": _TEXT,
    "chrom": _TEXT,
    "lead_pos": _INTEGER,
    **_GENE,
    **_EFFECT,
    **dict.fromkeys(("n", "neg_log10_p", "weight", "neg_log10_p_weighted"), _REAL),
    **_PRIOR,
    "in_prior": _FLAG,
    "near_prior_hit": _FLAG,
    "start_pos": _INTEGER,
    "end_pos": _INTEGER,
    "num_hits": _INTEGER,
    "in_panel": _FLAG,
    "hits_not_in_panel": _INTEGER,
}
_REPLICATED = dict.fromkeys(("replication_beta", "replication_se", "neg_log10_replication_p"), _REAL)
# These end both tables of signals. They are filled in after clumping, and formats 1 and 2 lack them.
_FOLLOW_UP = {
    "replication_id": _TEXT,
    **_REPLICATED,
    "beta_shrunk": _REAL,
    "replication_same_sign": _FLAG,
    "replication_power": _REAL,
}
FOLLOW_UP = pa.schema(_FOLLOW_UP)
# These follow from the conditional analysis, and are null without one. Formats 1 to 3 lack them.
_VERDICT = {
    "independent": _FLAG,
    "explained_by": _INTEGER,
    "neg_log10_p_conditional": _REAL,
    "anchor_id": _TEXT,
}
_SETS = {"set_size": _INTEGER, "set_size_with_prior": _INTEGER, "same_variant_probability": _REAL}
CONDITIONAL = pa.schema(_VERDICT | _SETS)
_KNOWN = {"known": _FLAG}  # null without --known
_NEEDED = {"neg_log10_p_needed": _REAL}  # formats 1 to 3 lack it
_GAINED = {"found_unweighted": _FLAG, "earned_by": _TEXT}
SIGNALS = pa.schema(
    {"signal": _INTEGER} | _SIGNAL | _GAINED | _HAZARD | _FOLLOW_UP | _VERDICT | _SETS | _KNOWN | _NEEDED
)
LOST_SIGNALS = pa.schema(_SIGNAL | _HAZARD | _FOLLOW_UP | _VERDICT | _KNOWN | _NEEDED)
SIGNAL_SETS = pa.schema(
    {
        "signal": _INTEGER,
        "id": _TEXT,
        "chrom": _TEXT,
        "pos": _INTEGER,
        "probability": _REAL,
        "in_set": _FLAG,
        "probability_with_prior": _REAL,
        "in_set_with_prior": _FLAG,
        "effect_allele": _TEXT,
        "other_allele": _TEXT,
    }
)
# The replication study, row by row with `joined`. Unless a row is `signed`, its z is a size and it has no β.
REPLICATION = pa.schema(
    {"z": _REAL, "beta": pa.float32(), "se": pa.float32(), "n": pa.float32(), "signed": _FLAG}
)
# The variants that were found in it, in both studies: the points of the report's plot.
LOOK_UPS = pa.schema(
    {"group": _TEXT, "beta": _REAL, "beta_shrunk": _REAL, "neg_log10_p": _REAL, **_REPLICATED}
)
SIGNAL_MEMBERS = pa.schema(
    {
        "signal": _INTEGER,
        "id": _TEXT,
        "chrom": _TEXT,
        "pos": _INTEGER,
        "effect_allele": _TEXT,
        "other_allele": _TEXT,
        "significant": _FLAG,
        "significant_unweighted": _FLAG,
        "in_panel": _FLAG,
        "r2": _REAL,
    }
)
# Each hit that has a position: its row of `variants`, and its row from 1 in `signals` or in `lost_signals`.
HIT_SIGNALS = pa.schema({"row": _INTEGER, "signal": _INTEGER, "lost": _FLAG, "is_lead": _FLAG})
LEAD_LD = pa.schema({"plot": _INTEGER, "r2": _REAL})  # for each variant of each of the report's locus plots
GENES = pa.schema({"name": _TEXT, **_EXTENT, "strand": _TEXT, "protein_coding": _FLAG, "gene_id": _TEXT})
GENE_FILE = pa.schema({"build": _TEXT, "rows_left_out": _INTEGER})  # format 2 has only the first
GROUPS = pa.schema({"name": _TEXT, "size": _INTEGER, "pi": _REAL, "xi": _REAL, "weight": _REAL})

# The views beside `variants`. In an older result, those that it lacks are empty and their new columns null.
VIEW_SCHEMAS = {
    "regions": REGIONS,
    "smallest_regions": SMALLEST_REGIONS,
    "credible_sets": CREDIBLE_SETS,
    "loci": LOCI,
    "lost_loci": LOST_LOCI,
    "groups": GROUPS,
    "chromosomes": CHROMOSOMES,
    "signals": SIGNALS,
    "lost_signals": LOST_SIGNALS,
    "signal_members": SIGNAL_MEMBERS,
    "places": PLACES,
    "genes": GENES,
    "signal_sets": SIGNAL_SETS,
}


def prior_table(number: int) -> str:
    """Return the table that has prior_z, prior_n and match of a prior, which is counted from 0."""
    return f"prior_{number + 1}" if number else "joined"


def table_path(name: str) -> str:
    return f"tables/{name}.parquet"
