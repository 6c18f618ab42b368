-- The `variants` view. Row i of joined.parquet and row i of tested.parquet are the same variant.
-- eta, sigma and the weighted p follow from the stored columns and from this result's phi and overlap.
-- Effects are stored in single precision, and go through text so that 0.1 does not become 0.10000000149.
SELECT
    id, chrom, pos, effect_allele, other_allele, z, n, neg_log10_p, prior_z, prior_n, "match",
    sqrt(n / prior_n) * independent_z AS eta,
    CASE WHEN independent_z IS NOT NULL THEN sqrt({phi} * (n / prior_n)) END AS sigma,
    weight,
    neg_log10_p_test,
    neg_log10_p_test + log10_weight AS neg_log10_p_weighted,
    neg_log10_p_adjusted, significant, significant_unweighted{more_columns}
FROM (
    SELECT *, CASE
        WHEN {overlap} = 0 THEN prior_z
        WHEN "match" <> 'unsigned' AND z <> 0 THEN (prior_z - {overlap} * z) / sqrt(1 - {overlap} * {overlap})
    END AS independent_z
    FROM read_parquet({joined}, hive_partitioning = false)
    POSITIONAL JOIN read_parquet({tested}, hive_partitioning = false){extra_priors}
)
