-- The load of policies. `loads/policies.py` runs these.

-- name: create_incoming_policies
-- The file's rows with periods as integers, and each product spelt as its model spells it.
CREATE TABLE incoming AS
SELECT
    line, policy_id,
    day_number(valid_from, -open_day()) AS starts,
    open_day() AS ends,
    epoch_us(entered) AS entered,
    never() AS superseded,
    entered IS NOT NULL AS stamped,
    NULL::BIGINT AS fact,
    product, birth_date, sex, cover_start, cover_end, benefit, premium, extra
FROM (
    SELECT parsed.* REPLACE (spelling AS product, nullif(cover_end, 'infinity') AS cover_end)
    FROM parsed
    LEFT JOIN (SELECT DISTINCT product AS spelling FROM versions) ON lower(spelling) = lower(product)
);

CREATE TABLE recurring AS SELECT policy_id FROM incoming GROUP BY ALL HAVING count(*) > 1;

-- name: content_of_policies
-- What the file says, of which a digest tells a repeated load.
SELECT
    policy_id, starts, if(stamped, entered, 0) AS entered, product, birth_date, sex, cover_start, cover_end, benefit, premium,
    CASE WHEN cardinality(extra) > 0 THEN to_json(plain_extra(extra))::VARCHAR END AS extra
FROM incoming ORDER BY policy_id, line;

-- name: set_aside_newcomers
-- A new policy with one row in open time is added as it is. Only the others need their facts compared.
ALTER TABLE incoming RENAME TO given;

CREATE TABLE incoming AS
SELECT * REPLACE (terms_fact(product, birth_date, sex, cover_start, cover_end, benefit, premium, extra) AS fact)
FROM given WHERE entered < $seal OR policy_id IN (FROM recurring UNION ALL SELECT policy_id FROM stored);

-- name: add_newcomers
-- The new policies that were set aside join the plan, with terms that hold from inception.
INSERT INTO added BY NAME
SELECT * EXCLUDE (stamped) REPLACE (-open_day() AS starts), true AS asserted FROM given ANTI JOIN incoming USING (line);

DROP TABLE given;

-- name: unknown_products
SELECT line, quoted(product) AS detail FROM parsed
WHERE lower(product) NOT IN (SELECT lower(product) FROM versions) AND product IS NOT NULL;

-- name: cover_ends_before_it_starts
SELECT line, concat('policy ', quoted(policy_id), ' from ', cover_start, ' till ', cover_end) AS detail
FROM incoming WHERE cover_end < cover_start;

-- name: cover_starts_before_birth
SELECT line, concat('policy ', quoted(policy_id), ' born ', birth_date, ', covered from ', cover_start) AS detail
FROM incoming WHERE cover_start < birth_date;

-- name: conflicting_terms
SELECT max(line) AS line, concat('policy ', quoted(policy_id), ' is also in the row at ', min(line)) AS detail
FROM incoming SEMI JOIN recurring USING (policy_id)
GROUP BY policy_id, entered, starts
HAVING count(DISTINCT terms_fact(product, birth_date, sex, cover_start, cover_end, benefit, premium, extra)) > 1;

-- name: judge_terms
-- Terms with no `valid_from` are a new policy's, or a repetition, or a change whose date the user must give.
CREATE OR REPLACE TABLE judged AS
WITH known AS (
    SELECT
        fresh.line,
        bool_or(stored.fact = fresh.fact AND (
            stored.ends = open_day()
            OR fresh.ends < open_day() AND stored.starts = -open_day()
            OR day_number(day_of(as_instant(fresh.entered)), NULL) BETWEEN stored.starts AND stored.ends - 1
        )) AS repeats,
        bool_or(stored.fact <> fresh.fact) AS had_other_terms,
        arg_max(stored.id, stored.starts) AS latest,
        any_value(stored.product) AS product
    FROM fresh
    JOIN stored ON stored.policy_id = fresh.policy_id AND believed(stored.entered, stored.superseded, fresh.entered)
    GROUP BY fresh.line
)
SELECT
    fresh.*, incoming.product, latest, had_other_terms,
    lag(fresh.fact) OVER timeline AS fact_before,
    CASE WHEN fact_before IS NULL THEN known.product ELSE lag(incoming.product) OVER timeline END AS product_before,
    CASE
        WHEN (late OR fact_before IS NULL) AND known.line IS NULL THEN 'new'
        WHEN fresh.starts > -open_day() THEN 'dated'
        WHEN CASE WHEN late OR fact_before IS NULL THEN repeats ELSE fact_before = fresh.fact END THEN 'repeated'
        ELSE 'undated'
    END AS verdict
FROM fresh
JOIN incoming USING (line)
LEFT JOIN known USING (line)
WINDOW timeline AS (PARTITION BY fresh.policy_id, late ORDER BY fresh.entered, fresh.starts);

-- name: undated_changes
-- Changed terms with no `valid_from`, and the columns in which they differ.
SELECT line, concat('policy ', quoted(judged.policy_id), CASE WHEN fact_before IS NULL THEN ' differs in ' || concat_ws(
    ', ',
    CASE WHEN old.product <> new.product THEN 'product' END,
    CASE WHEN old.birth_date <> new.birth_date THEN 'birth_date' END,
    CASE WHEN old.sex IS DISTINCT FROM new.sex THEN 'sex' END,
    CASE WHEN old.cover_start <> new.cover_start THEN 'cover_start' END,
    CASE WHEN old.cover_end IS DISTINCT FROM new.cover_end THEN 'cover_end' END,
    CASE WHEN old.benefit IS DISTINCT FROM new.benefit THEN 'benefit' END,
    CASE WHEN old.premium IS DISTINCT FROM new.premium THEN 'premium' END,
    nullif(array_to_string([
        name FOR name IN list_sort(list_distinct(map_keys(old.extra) || map_keys(new.extra)))
        IF old.extra[name] IS DISTINCT FROM new.extra[name]
    ], ', '), '')
) ELSE ' differs from its earlier row' END) AS detail
FROM judged
JOIN incoming AS new USING (line)
LEFT JOIN stored AS old ON old.id = latest
WHERE verdict = 'undated' AND NOT late;

-- name: repeated_after_a_change
-- Rows that repeat the present terms of a policy whose terms have changed.
SELECT line, concat('policy ', quoted(policy_id)) AS detail FROM judged WHERE verdict = 'repeated' AND had_other_terms;

-- name: dropped_columns
-- Changed terms that lack a column in which the policy had a value.
SELECT line, concat('policy ', quoted(judged.policy_id), ' loses ', array_to_string(lost, ', ')) AS detail
FROM judged
JOIN (
    SELECT id, [
        name FOR name IN map_keys(extra) || [if(benefit IS NULL, NULL, 'benefit'), if(premium IS NULL, NULL, 'premium')]
        IF NOT list_contains($columns, name)
    ] AS lost
    FROM stored
) ON id = latest
WHERE verdict <> 'repeated' AND NOT late AND len(lost) > 0;

-- name: date_terms
-- Drops the repetitions, and gives new and undated terms the day from which they hold.
CREATE OR REPLACE TABLE fresh AS
SELECT * FROM (
    SELECT * REPLACE (
        CASE verdict WHEN 'new' THEN -open_day() WHEN 'undated' THEN day_number($valid_from, -open_day()) ELSE starts END
        AS starts
    )
    FROM judged WHERE verdict <> 'repeated'
)
WHERE starts < ends;

-- name: product_changes
SELECT line, concat('policy ', quoted(policy_id), ' from ', product_before, ' to ', product) AS detail
FROM fresh WHERE product <> product_before AND starts > -open_day() AND NOT late;

-- name: finish_policies
-- The store keeps the further columns as JSON.
ALTER TABLE added ALTER extra TYPE VARCHAR USING CASE WHEN cardinality(extra) > 0 THEN to_json(extra) END;
ALTER TABLE planned ALTER extra TYPE VARCHAR USING CASE WHEN cardinality(extra) > 0 THEN to_json(extra) END;

-- name: terms_to_simulate
-- The file's policies with the columns that the query `terms` gives for stored ones.
SELECT
    policy_id,
    'inf'::DOUBLE AS till,
    day_number(birth_date, NULL)::DOUBLE AS birth,
    day_number(cover_start, NULL)::DOUBLE AS cover_start,
    day_number(cover_end, 'inf'::DOUBLE) AS cover_end,
    {terms}
FROM (SELECT *, [extra[key] FOR key IN $keys::VARCHAR[]] AS others FROM incoming)
ORDER BY policy_id;

-- name: repeated_policies
SELECT max(line) AS line, quoted(policy_id) AS detail FROM incoming GROUP BY policy_id HAVING count(*) > 1;
