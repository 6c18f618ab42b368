"""What a result folder holds. docs/result-folder.md describes the same for users."""

import pyarrow as pa

FORMAT = "pvw_stream result"
FORMAT_VERSION = 2
SUMMARY = "summary.json"
ARRAYS = "arrays.zarr"
REPORT = "report.html"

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
    {
        "weight": _REAL,
        "log10_weight": _REAL,
        "neg_log10_p_test": _REAL,
        "neg_log10_p_adjusted": _REAL,
        "significant": _FLAG,
        "significant_unweighted": _FLAG,
    }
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
REGIONS = pa.schema(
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
SMALLEST_REGIONS = pa.schema(
    [
        ("region", _INTEGER),
        *REGIONS,
        ("no_significant_variant", _FLAG),
        ("lead_id", _TEXT),
        ("lead_pos", _INTEGER),
        ("credible_set_size", _INTEGER),
    ]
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
LOCI = pa.schema({**_LOCUS, "found_unweighted": _FLAG})
LOST_LOCI = pa.schema(_LOCUS)
GROUPS = pa.schema({"name": _TEXT, "size": _INTEGER, "pi": _REAL, "xi": _REAL, "weight": _REAL})


def prior_table(number: int) -> str:
    """The table with prior_z, prior_n and match of a prior, counted from 0, row by row with `joined`."""
    return f"prior_{number + 1}" if number else "joined"


def table_path(name: str) -> str:
    return f"tables/{name}.parquet"
