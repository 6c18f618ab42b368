-- The value that a user's table (`labels`) gives to each stored variant (`variants`), by id.
-- `conflicting` marks an id to which the table gives more than one value.
SELECT variants."row", variants.exact, labels.value, labels.conflicting
FROM variants
JOIN (
    SELECT key, min(value) AS value, min(value) <> max(value) AS conflicting
    FROM labels
    GROUP BY key
) AS labels USING (key)
