-- One row for each variant in `records`, which holds rows of a table of values: the one with the largest.
-- `conflicting` marks a variant whose rows have other values. It stays marked if this statement meets it again.
-- An empty value is NaN, which equals itself and sorts after every number.
SELECT
    arg_min("index", (-value, a, freq, "row")) AS "index",
    sum(copies)::BIGINT AS copies,
    bool_or(conflicting) OR min(value) <> max(value) AS conflicting
FROM records
GROUP BY variant
