-- The one prior row for each current row, where a key names several rows (`pairs` is pair.sql).
-- The closest relation wins, then the row with the same id and position. A tie between prior rows that
-- say different things is ambiguous. Nothing here can see the current study's statistics.
WITH ranked AS (
    SELECT pairs.*, p.a AS prior_a, p.variant AS prior_variant, (p.z, p.n, p.signed) AS says,
        2 * relation + (c.variant <> p.variant)::INTEGER AS distance
    FROM pairs
    JOIN current_study AS c ON c."index" = pairs."index"
    JOIN prior_study AS p ON p."index" = pairs.prior_index
),
best AS (
    SELECT
        "index",
        min(relation) AS relation,
        arg_min(prior_index, (distance, prior_variant)) AS prior_index,
        arg_min(prior_a, (distance, prior_variant)) & $INDEL <> 0 AS indel,
        arg_min(says, (distance, says)) IS DISTINCT FROM arg_max(says, (-distance, says)) AS tied
    FROM ranked
    GROUP BY "index"
)
SELECT
    "index",
    prior_index,
    CASE
        WHEN relation = $ALLELE_MISMATCH THEN $ALLELE_MISMATCH
        WHEN tied THEN $AMBIGUOUS
        -- The insertion A/AT is not the deletion AT/A when the current study lists both.
        WHEN indel AND relation = $SWAPPED AND min(relation) OVER (PARTITION BY prior_index) = $SAME
            THEN $ALLELE_MISMATCH
        ELSE relation
    END::TINYINT AS relation
FROM best
