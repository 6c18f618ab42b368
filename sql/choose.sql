-- The one prior row for each current row, where a key names several rows (`pairs` is pair.sql).
-- Of the rows whose alleles fit, one with the same id wins, then the closest relation, then the row that is
-- written alike. A tie between prior rows that say different things is ambiguous, and names the first by
-- rank. Nothing here can see the current study's statistics.
WITH ranked AS (
    SELECT pairs.*, p.a AS prior_a, p.variant AS prior_variant, p.says, p.rank,
        c.id = p.id AND p.id <> 0 AS same_id,
        c.b = $UNKNOWN OR p.b = $UNKNOWN AS lacks_allele,
        (
            relation = $ALLELE_MISMATCH, NOT same_id, relation, c.spelling <> p.spelling,
            c.written_id <> p.written_id
        ) AS distance
    FROM pairs
    JOIN current_study AS c ON c."index" = pairs."index"
    JOIN prior_study AS p ON p."index" = pairs.prior_index
),
best AS (
    SELECT
        "index",
        min(relation) AS relation,
        bool_or(same_id) AS same_id,
        arg_min(lacks_allele, prior_variant) AS lacks_allele,
        arg_min(prior_index, (rank, prior_variant)) AS prior_index,
        arg_min(prior_a, prior_variant) & $INDEL <> 0 AS indel,
        min(says) IS DISTINCT FROM max(says) AS tied
    FROM (FROM ranked QUALIFY distance = min(distance) OVER (PARTITION BY "index"))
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
        -- Without alleles to compare, a prior row belongs to the variant at its position that has its id.
        WHEN lacks_allele AND NOT same_id AND bool_or(same_id) OVER (PARTITION BY prior_index) THEN $ABSENT
        ELSE relation
    END::TINYINT AS relation
FROM best
