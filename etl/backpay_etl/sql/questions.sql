-- Questions about what was known: what changed, what was ever believed, and a run's restatement.

-- name: changes
-- Each policy's facts as (what, period, value) at both instants, compared on the periods between all their ends.
WITH touched AS (
    SELECT policy_id
    FROM (SELECT policy_id, entered, superseded FROM policies UNION ALL SELECT policy_id, entered, superseded FROM states)
    WHERE believed(entered, superseded, $since::TIMESTAMPTZ) <> believed(entered, superseded, $until::TIMESTAMPTZ)
), new AS (
    SELECT policy_id, arg_max(product, entered) AS product FROM policies
    WHERE entered <= $until::TIMESTAMPTZ GROUP BY ALL HAVING min(entered) > $since::TIMESTAMPTZ
), terms AS (
    SELECT policy_id, valid_from, valid_till, entered, superseded, unnest(
        map_entries(MAP {
            'product': product, 'birth_date': birth_date::VARCHAR, 'sex': sex, 'cover_start': cover_start::VARCHAR,
            'cover_end': cover_end::VARCHAR, 'benefit': benefit::VARCHAR, 'premium': premium::VARCHAR
        }) || map_entries(extra),
        recursive := true
    )
    FROM policies SEMI JOIN touched USING (policy_id) ANTI JOIN new USING (policy_id)
), facts AS (
    SELECT
        policy_id, is_history, what, plain_number(value) AS value,
        day_number(valid_from, -open_day()) AS starts, day_number(valid_till, open_day()) AS ends,
        believed(entered, superseded, $since::TIMESTAMPTZ) AS was, believed(entered, superseded, $until::TIMESTAMPTZ) AS is_now
    FROM (
        SELECT * RENAME (key AS what), false AS is_history FROM terms
        UNION ALL BY NAME
        SELECT *, 'state' AS what, state || if(final, ' (final)', '') AS value, true AS is_history
        FROM states SEMI JOIN touched USING (policy_id)
    )
    WHERE was OR is_now
), periods AS (
    SELECT *, lead(starts) OVER (PARTITION BY policy_id, is_history, what ORDER BY starts) AS ends
    FROM (SELECT DISTINCT policy_id, is_history, what, unnest([starts, ends]) AS starts FROM facts)
), compared AS (
    SELECT
        policy_id, is_history, what, periods.starts, periods.ends,
        any_value(value) FILTER (was) AS before, any_value(value) FILTER (is_now) AS after
    FROM periods JOIN facts USING (policy_id, is_history, what)
    WHERE facts.starts <= periods.starts AND periods.starts < facts.ends
    GROUP BY ALL
    HAVING before IS DISTINCT FROM after
), numbered AS (
    SELECT *, sum(ends - starts) OVER (PARTITION BY policy_id, is_history, what, before, after ORDER BY starts) - ends AS stretch
    FROM compared
)
SELECT policy_id, what, as_date(starts) AS valid_from, as_date(ends) AS valid_till, before, after
FROM (
    SELECT policy_id, is_history, what, min(starts) AS starts, max(ends) AS ends, before, after
    FROM numbered GROUP BY policy_id, is_history, what, before, after, stretch
    UNION ALL
    SELECT policy_id, false, 'policy', NULL, NULL, NULL, product FROM new
)
ORDER BY policy_id, is_history, what, starts;

-- name: believed_terms
SELECT
    policy_id, valid_from, valid_till, product, birth_date, sex, cover_start, cover_end, benefit, premium, extra
FROM policies WHERE believed(entered, superseded, $known_at::TIMESTAMPTZ) ORDER BY policy_id, valid_from NULLS FIRST;

-- name: restating_events
-- What some loads did after the snapshot, in order. A row that one of them superseded, and of which it kept no
-- remainder, is retracted before that instant's rows apply.
SELECT key, starts, ends, fact, $now::BIGINT AS entered, origin
FROM (
    SELECT policy_id, valid_from, valid_till, entered AS time, source_entered, retracts, number AS origin, if(retracts, -1, number) AS fact
    FROM later_rows WHERE asserted AND (retracts OR superseded IS DISTINCT FROM entered)
    UNION ALL BY NAME
    SELECT policy_id, valid_from, valid_till, superseded AS time, 0 AS origin, -1 AS fact
    FROM later_endings AS ending
    ANTI JOIN (FROM later_rows WHERE NOT asserted) AS rest ON (rest.policy_id, rest.entered) = (ending.policy_id, ending.superseded)
)
JOIN restated USING (policy_id),
LATERAL (SELECT day_number(valid_from, -open_day()) AS starts, day_number(valid_till, open_day()) AS ends)
WHERE epoch_us(time) > $now
ORDER BY key, time, origin > 0, source_entered, starts;

-- name: create_restated
-- A number for each policy that the later loads touched.
CREATE OR REPLACE TABLE restated AS
SELECT policy_id, row_number() OVER () AS key FROM (SELECT policy_id FROM later_rows UNION SELECT policy_id FROM later_endings);

-- name: restating_rows
-- What the snapshot believes of those policies, as rows for the replay.
SELECT
    key, day_number(valid_from, -open_day()) AS starts, day_number(valid_till, open_day()) AS ends,
    number AS fact, epoch_us(entered) - 1 AS entered, number AS origin
FROM original JOIN restated USING (policy_id) WHERE superseded IS NULL;

-- name: restated_rows
-- Rows that were believed until now stay as superseded ones, for they date their claims' reports.
SELECT * REPLACE (CASE WHEN superseded IS NULL AND policy_id IN (SELECT policy_id FROM restated) THEN as_instant($now) ELSE superseded END AS superseded)
FROM original
UNION ALL BY NAME
SELECT source.* REPLACE (
    as_date(starts) AS valid_from, as_date(ends) AS valid_till, as_instant($now) AS entered, NULL AS superseded,
    least(source_entered, as_instant($now)) AS source_entered
)
FROM replayed JOIN (FROM original UNION ALL BY NAME FROM later_rows) AS source ON number = origin
WHERE replayed.superseded = never();

-- name: restated_payments
-- A payment that the later loads touched is superseded, and their last row for it takes its place unless they ended that.
WITH last_word AS (
    FROM (
        SELECT * REPLACE (amount::VARCHAR::DOUBLE AS amount), entered AS time FROM later_rows WHERE superseded IS DISTINCT FROM entered
        UNION ALL BY NAME
        SELECT policy_id, payment_id, superseded AS time FROM later_endings
    )
    WHERE time > $now::TIMESTAMPTZ
    QUALIFY row_number() OVER (PARTITION BY policy_id, payment_id ORDER BY time DESC, id DESC NULLS LAST) = 1
)
SELECT original.* REPLACE (coalesce(original.superseded, if(time IS NULL, NULL, $now::TIMESTAMPTZ)) AS superseded)
FROM original LEFT JOIN last_word USING (policy_id, payment_id)
UNION ALL BY NAME
SELECT * REPLACE ($now::TIMESTAMPTZ AS entered, NULL AS superseded) FROM last_word WHERE id IS NOT NULL;

-- name: beliefs
-- Every row that had been believed by an instant, with both of its periods. Terms have their values in `terms`.
SELECT * REPLACE (CASE WHEN superseded <= $known_at::TIMESTAMPTZ THEN superseded END AS superseded)
FROM (
    SELECT state, final, valid_from, valid_till, entered, superseded FROM states
    UNION ALL BY NAME
    SELECT payment_id, payment, amount::DOUBLE AS amount, valid_from, entered, superseded FROM read_payments
    UNION ALL BY NAME
    SELECT valid_from, valid_till, entered, superseded, map_entries(MAP {
        'product': product, 'birth_date': birth_date::VARCHAR, 'sex': sex, 'cover_start': cover_start::VARCHAR,
        'cover_end': cover_end::VARCHAR, 'benefit': plain_number(benefit::VARCHAR), 'premium': plain_number(premium::VARCHAR)
    }) || map_entries(extra) AS terms
    FROM policies
)
WHERE entered <= $known_at::TIMESTAMPTZ AND superseded IS DISTINCT FROM entered
ORDER BY entered, valid_from NULLS FIRST, payment_id;
