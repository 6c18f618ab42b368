"""The names of a result's views and of the formats of exports.

`pvw --help` lists them, so they stand apart from schemas.py, which loads Arrow.
"""

EXPORT_FORMATS = ("tsv", "tsv.gz", "csv", "csv.gz", "parquet", "bed", "bedgraph", "gwas-ssf", "sumstats")
# The views beside `variants`, each one file in tables/.
VIEWS = (
    "regions",
    "smallest_regions",
    "credible_sets",
    "loci",
    "lost_loci",
    "groups",
    "chromosomes",
    "signals",
    "lost_signals",
    "signal_members",
    "places",
    "genes",
    "signal_sets",
)
EXPORT_TABLES = ("variants", "hits", *VIEWS)
