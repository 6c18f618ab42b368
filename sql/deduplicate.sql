-- One row for each variant in `records`, which holds rows of one study.
-- Copies agree when they have the same n and, for the same allele, the same z. The copy that is kept is
-- chosen by its alleles and frequency, never by its p-value. Only among identical copies does the row count.
-- A variant whose copies disagree is marked, and stays marked if this statement meets it again.
SELECT
    arg_min("index", (a, signed, freq, ref, se, abs(beta), "row")) AS "index",
    sum(copies)::BIGINT AS copies,
    bool_or(conflicting)
        OR min(oriented_z) <> max(oriented_z)
        OR min(n) <> max(n) AS conflicting
FROM (
    SELECT *, CASE WHEN signed AND a > b THEN -z ELSE z END AS oriented_z
    FROM records
)
GROUP BY variant
