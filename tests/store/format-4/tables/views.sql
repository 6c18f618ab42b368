CREATE VIEW "variants" AS
-- The `variants` view. Row i of joined.parquet and row i of tested.parquet are the same variant.
-- eta, sigma and the weighted p follow from the stored columns and from this result's phi and overlap.
-- Effects are stored in single precision, and go through text so that 0.1 does not become 0.10000000149.
SELECT
    id, chrom, pos, effect_allele, other_allele, z, n, neg_log10_p, prior_z, prior_n, "match",
    sqrt(n / prior_n) * independent_z AS eta,
    CASE WHEN independent_z IS NOT NULL THEN sqrt((1.0::DOUBLE) * (n / prior_n)) END AS sigma,
    weight,
    neg_log10_p_test,
    neg_log10_p_test + log10_weight AS neg_log10_p_weighted,
    neg_log10_p_adjusted, significant, significant_unweighted,
    beta::VARCHAR::DOUBLE AS "beta",
    se::VARCHAR::DOUBLE AS "se",
    freq::VARCHAR::DOUBLE AS "freq",
    prior_beta::VARCHAR::DOUBLE AS "prior_beta",
    prior_se::VARCHAR::DOUBLE AS "prior_se"
FROM (
    SELECT *, CASE
        WHEN (0.0::DOUBLE) = 0 THEN prior_z
        WHEN "match" <> 'unsigned' AND z <> 0 THEN (prior_z - (0.0::DOUBLE) * z) / sqrt(1 - (0.0::DOUBLE) * (0.0::DOUBLE))
    END AS independent_z
    FROM read_parquet('tables/joined.parquet', hive_partitioning = false)
    POSITIONAL JOIN read_parquet('tables/tested.parquet', hive_partitioning = false)
);

CREATE VIEW "regions" AS
SELECT * FROM read_parquet('tables/regions.parquet', hive_partitioning = false);

CREATE VIEW "smallest_regions" AS
SELECT * FROM read_parquet('tables/smallest_regions.parquet', hive_partitioning = false);

CREATE VIEW "credible_sets" AS
SELECT * FROM read_parquet('tables/credible_sets.parquet', hive_partitioning = false);

CREATE VIEW "loci" AS
SELECT * FROM read_parquet('tables/loci.parquet', hive_partitioning = false);

CREATE VIEW "lost_loci" AS
SELECT * FROM read_parquet('tables/lost_loci.parquet', hive_partitioning = false);

CREATE VIEW "groups" AS
SELECT * FROM read_parquet('tables/groups.parquet', hive_partitioning = false);

CREATE VIEW "chromosomes" AS
SELECT * FROM read_parquet('tables/chromosomes.parquet', hive_partitioning = false);

CREATE VIEW "signals" AS
SELECT * FROM read_parquet('tables/signals.parquet', hive_partitioning = false);

CREATE VIEW "lost_signals" AS
SELECT * FROM read_parquet('tables/lost_signals.parquet', hive_partitioning = false);

CREATE VIEW "signal_members" AS
SELECT * FROM read_parquet('tables/signal_members.parquet', hive_partitioning = false);

CREATE VIEW "places" AS
SELECT * FROM read_parquet('tables/places.parquet', hive_partitioning = false);

CREATE VIEW "genes" AS
SELECT * FROM read_parquet('tables/genes.parquet', hive_partitioning = false);

CREATE VIEW "signal_sets" AS
SELECT * FROM read_parquet('tables/signal_sets.parquet', hive_partitioning = false);
