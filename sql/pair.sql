-- Every pair of a current and a prior row under the same key, and how their alleles relate.
-- a is the effect allele and b the other, coded as in pvw_stream/join/keys.py: 0 is unknown, bit 1 tells
-- a sequence from its reverse complement where bit 2 says that they differ, bits 4 and 8 mark the longer
-- and shorter allele of an indel, and bit 16 an indel of which only the lengths are known.
-- `relation` numbers the members of Relation in pvw_stream/join/match.py.
SELECT
    c."index",
    p."index" AS prior_index,
    CASE
        WHEN c.a = 0 OR p.a = 0 THEN 6
        -- A/T and C/G look the same on both strands.
        WHEN c.b = c.a_flipped OR p.b = p.a_flipped THEN CASE
            WHEN c.a = p.a AND (c.b = p.b OR c.b = 0 OR p.b = 0) THEN 1
            WHEN (c.a = p.b OR p.b = 0) AND (c.b = p.a OR c.b = 0) THEN 3
            ELSE 7 END
        WHEN c.a = p.a AND c.b = p.b THEN 0
        WHEN c.a = p.b AND c.b = p.a THEN 2
        -- With one allele on each side, only a complement leaves the sign in doubt.
        WHEN c.b = 0 AND p.b = 0 THEN CASE WHEN c.a = p.a_flipped THEN 6 ELSE 2 END
        WHEN c.b = 0 OR p.b = 0 THEN CASE
            WHEN c.a & -29 = p.a & -29 THEN 0
            WHEN c.a & -29 = p.b & -29 OR c.b & -29 = p.a & -29 THEN 2
            WHEN (c.a | p.a) & 12 <> 0 THEN 7
            WHEN c.a = p.a_flipped THEN 4
            WHEN c.a_flipped = p.b OR c.b = p.a_flipped THEN 5
            ELSE 7 END
        WHEN c.a = p.a_flipped AND c.b = xor(p.b, (p.b >> 1) & 1) THEN 4
        WHEN c.a_flipped = p.b AND c.b = p.a_flipped THEN 5
        WHEN (c.a | p.a) & 16 <> 0 AND c.a & 12 <> 0 AND p.a & 12 <> 0
            THEN CASE WHEN c.a & 12 = p.a & 12 THEN 0 ELSE 2 END
        ELSE 7
    END::TINYINT AS relation
FROM (SELECT *, xor(a, (a >> 1) & 1) AS a_flipped FROM current_study) AS c
JOIN (SELECT *, xor(a, (a >> 1) & 1) AS a_flipped FROM prior_study) AS p USING (key)
