-- name: extra_with_nul
SELECT line, 'NUL' AS detail FROM parsed
WHERE cardinality(extra) > 0 AND contains(array_to_string(map_values(extra) || map_keys(extra), ''), chr(0));

-- name: ambiguous_numbers
-- Any number with other than three decimals shows that the point is a decimal point.
SELECT line, quoted(text) AS detail FROM numbers
WHERE regexp_full_match(text, '[+-]?[1-9]\d{0,2}\.\d{3}')
    AND NOT EXISTS (
        FROM numbers WHERE contains(text, '.') AND NOT regexp_full_match(text, '[+-]?[1-9]\d{0,2}\.\d{3}')
    );

-- name: unstamped_among_stamped
SELECT line, 'no entered' AS detail FROM parsed
WHERE entered IS NULL AND EXISTS (FROM parsed WHERE entered IS NOT NULL);

-- name: named_policies
SELECT DISTINCT policy_id FROM parsed WHERE policy_id IS NOT NULL LIMIT $most;

-- name: create_stored_policies
CREATE TABLE stored_policies AS
SELECT
    id, policy_id, asserted,
    day_number(valid_from, -open_day()) AS starts,
    day_number(valid_till, open_day()) AS ends,
    micros(entered) AS entered,
    micros(superseded) AS superseded,
    micros(source_entered) AS source_entered,
    terms_fact(product, birth_date, sex, cover_start, cover_end, benefit, premium, extra) AS fact,
    product, birth_date, sex, cover_start, cover_end, benefit, premium, extra
FROM (
    SELECT * REPLACE (benefit::DECIMAL(28, 10) AS benefit, premium::DECIMAL(28, 10) AS premium, as_map(extra) AS extra)
    FROM read_policies
);

-- name: create_stored_states
CREATE TABLE stored_states AS
SELECT
    id, policy_id, asserted,
    day_number(valid_from, -open_day()) AS starts,
    day_number(valid_till, open_day()) AS ends,
    micros(entered) AS entered,
    micros(superseded) AS superseded,
    micros(source_entered) AS source_entered,
    state_fact(state, final) AS fact,
    state, final
FROM read_states;

-- name: digest
-- The order of a policy's rows matters; the order of the policies does not.
SELECT sha256(concat($options, ':', count(*), ':', sum(mark >> 64), ':', sum(mark::HUGEINT & 18446744073709551615))) AS digest
FROM (
    SELECT md5_number(concat_ws(
        ':', row_number() OVER (PARTITION BY policy_id ORDER BY line), starts, ends,
        CASE WHEN stamped THEN entered ELSE 0 END, superseded, fact, policy_id
    )) >> 1 AS mark
    FROM incoming
);

-- name: in_the_future
SELECT line, shown(CASE WHEN entered > $now THEN entered ELSE superseded END) AS detail FROM incoming
WHERE entered > $now OR superseded BETWEEN $now + 1 AND never() - 1;

-- name: create_floors
-- Nothing new may be recorded for a policy before its floor.
CREATE TABLE floors AS
SELECT policy_id, greatest($seal, max(greatest(stored.entered, nullif(stored.superseded, never())))) AS floor
FROM (SELECT DISTINCT policy_id FROM incoming)
LEFT JOIN stored USING (policy_id)
GROUP BY policy_id;

-- name: events_by_instant
SELECT dense_rank() OVER (ORDER BY policy_id, entered) AS key, starts, ends, fact, entered, line AS origin
FROM incoming
ORDER BY key, CASE WHEN $by_start THEN starts END, line;

-- name: create_fresh_events
-- The net effect of the file at each instant, less what an earlier load has asserted.
CREATE TABLE fresh AS
SELECT line, policy_id, starts, ends, entered, entered + 1 AS superseded, fact, entered < floor AS late
FROM (SELECT incoming.* REPLACE (netted.starts AS starts, netted.ends AS ends) FROM netted JOIN incoming ON line = origin) AS piece
JOIN floors USING (policy_id)
ANTI JOIN stored
    ON stored.asserted AND (stored.policy_id, stored.starts, stored.ends, stored.fact, stored.source_entered)
        = (piece.policy_id, piece.starts, piece.ends, piece.fact, piece.entered);

-- name: too_late
SELECT DISTINCT line, concat('policy ', quoted(policy_id), ': ', shown(stamp), ' is before ', shown(floor)) AS detail, floor = $seal AS sealed
FROM (
    SELECT line, policy_id, entered AS stamp FROM (FROM fresh WHERE late) ANTI JOIN implied('fresh', 'remaining') USING (line, starts)
    UNION ALL
    SELECT line, policy_id, superseded FROM ending
)
JOIN floors USING (policy_id)
WHERE stamp < floor;

-- name: create_empty_plan
CREATE TABLE ending (line BIGINT, policy_id VARCHAR, id BIGINT, superseded BIGINT);

CREATE VIEW remaining AS
SELECT stored.* REPLACE (coalesce(ending.superseded, stored.superseded) AS superseded)
FROM stored LEFT JOIN ending USING (id);

-- The rows of one table that say only what another says, all through both of their periods.
CREATE MACRO implied(these, others) AS TABLE
SELECT this.line, this.starts
FROM query_table(these) AS this
LEFT JOIN query_table(others) AS other
    ON other.policy_id = this.policy_id
    AND greatest(other.starts, this.starts) < least(other.ends, this.ends)
    AND greatest(other.entered, this.entered) < least(other.superseded, this.superseded)
GROUP BY this.line, this.starts, this.ends, this.entered, this.superseded, this.fact
HAVING CASE
    WHEN this.fact = -1 THEN count(other.fact) = 0
    ELSE (this.ends - this.starts)::HUGEINT * (this.superseded - this.entered) = coalesce(sum(
        (least(other.ends, this.ends) - greatest(other.starts, this.starts))::HUGEINT
        * (least(other.superseded, this.superseded) - greatest(other.entered, this.entered))
    ) FILTER (other.fact = this.fact), 0)
END;

-- name: create_keys
CREATE TABLE keys AS
SELECT policy_id, row_number() OVER () AS key FROM (SELECT DISTINCT policy_id FROM fresh WHERE NOT late);

-- name: current_rows
-- An origin below zero is a stored row's id; one above is a line of the file.
SELECT key, starts, ends, fact, entered, -id AS origin FROM stored JOIN keys USING (policy_id) WHERE superseded = never();

-- name: events_to_replay
SELECT key, starts, ends, fact, entered, line AS origin FROM fresh JOIN keys USING (policy_id)
WHERE NOT late ORDER BY key, entered, starts;

-- name: plan_replayed
INSERT INTO ending (id, superseded)
SELECT -origin, superseded FROM replayed WHERE origin < 0 AND is_remainder = 0 AND superseded < never();

CREATE TABLE added AS
SELECT
    CASE WHEN origin > 0 THEN origin END AS line,
    replayed.starts, replayed.ends, replayed.entered, replayed.superseded, is_remainder = 0 AS asserted,
    source.* EXCLUDE (origin)
FROM replayed
JOIN (
    SELECT line AS origin, * EXCLUDE (line, starts, ends, entered, superseded, stamped) FROM incoming
    UNION ALL BY NAME
    SELECT -id AS origin, * EXCLUDE (id, starts, ends, entered, superseded, source_entered, asserted) FROM stored
) AS source USING (origin)
WHERE origin > 0 OR is_remainder = 1;

-- name: create_resulting
CREATE VIEW resulting AS FROM remaining UNION ALL BY NAME FROM added;

-- name: rows_to_supersede
SELECT id, as_instant(superseded) AS superseded FROM ending ORDER BY id;

-- name: rows_to_add
SELECT
    as_date(starts) AS valid_from,
    as_date(ends) AS valid_till,
    as_instant(entered) AS entered,
    as_instant(superseded) AS superseded,
    as_instant(entered) AS source_entered,
    * EXCLUDE (line, starts, ends, entered, superseded, fact)
FROM added
ORDER BY policy_id, added.entered, starts, added.superseded;
