-- The steps that all loads share. `loads/planner.py` runs them.
-- A query with the columns `line` and `detail` is a check: it finds the rows that have the fault of its name.

-- name: extra_with_nul
-- PostgreSQL cannot store a NUL character.
SELECT line, 'NUL' AS detail FROM parsed
WHERE cardinality(extra) > 0 AND contains(array_to_string(map_values(extra) || map_keys(extra), ''), chr(0));

-- name: unstamped_among_stamped
SELECT line, 'no entered' AS detail FROM parsed
WHERE entered IS NULL AND EXISTS (FROM parsed WHERE entered IS NOT NULL);

-- name: named_policies
-- The file's policies, for looking up only their rows in the store.
SELECT DISTINCT policy_id FROM parsed WHERE policy_id IS NOT NULL LIMIT $most;

-- name: create_stored_policies
-- The book's policies in the form of `incoming`: periods as integers, and the terms' fingerprint as `fact`.
CREATE TABLE stored_policies AS
SELECT
    id, policy_id, asserted,
    day_number(valid_from, -open_day()) AS starts,
    day_number(valid_till, open_day()) AS ends,
    micros(entered) AS entered,
    micros(superseded) AS superseded,
    micros(source_entered) AS source_entered,
    micros(coalesce(source_superseded, superseded)) AS source_superseded,
    terms_fact(product, birth_date, sex, cover_start, cover_end, benefit, premium, extra) AS fact,
    product, birth_date, sex, cover_start, cover_end, benefit, premium, extra
FROM (
    SELECT * REPLACE (benefit::DECIMAL(28, 10) AS benefit, premium::DECIMAL(28, 10) AS premium, as_map(extra) AS extra)
    FROM read_policies
);

-- name: create_stored_states
-- The book's histories in the form of `incoming`.
CREATE TABLE stored_states AS
SELECT
    id, policy_id, asserted,
    day_number(valid_from, -open_day()) AS starts,
    day_number(valid_till, open_day()) AS ends,
    micros(entered) AS entered,
    micros(superseded) AS superseded,
    micros(source_entered) AS source_entered,
    micros(coalesce(source_superseded, superseded)) AS source_superseded,
    state_fact(state, final) AS fact,
    state, final
FROM read_states;

-- name: content
-- What the file says, of which a digest tells a repeated load.
-- The order of a policy's rows matters; the order of the policies does not.
SELECT policy_id, starts, ends, if(stamped, entered, 0) AS entered, superseded, fact FROM incoming ORDER BY policy_id, line;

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
-- Each policy's events of one instant are a timeline of their own, on which the later overwrite the earlier.
SELECT dense_rank() OVER (ORDER BY policy_id, entered) AS key, starts, ends, fact, entered, line AS origin
FROM incoming
ORDER BY key, CASE WHEN $by_start THEN starts END, line < 2 * second_row(), line % second_row(), line;

-- name: create_fresh_events
-- The net effect of the file at each instant, less what an earlier load has asserted. Terms that came without a
-- `valid_from` were stored with one.
CREATE TABLE pieces AS
SELECT line, policy_id, netted.starts, netted.ends, incoming.entered, incoming.fact FROM netted JOIN incoming ON line = origin;

CREATE TABLE unseen AS
SELECT *, entered + 1 AS superseded, entered < floor AS late
FROM pieces
JOIN floors USING (policy_id)
ANTI JOIN (FROM stored WHERE asserted) AS stored
    ON (stored.policy_id, stored.fact, stored.source_entered) = (pieces.policy_id, pieces.fact, pieces.entered)
    AND (pieces.starts = -open_day() AND stored.entered > stored.source_entered
        OR stored.starts = pieces.starts AND stored.ends = pieces.ends);

CREATE TABLE fresh AS SELECT * EXCLUDE (floor) FROM unseen;

-- name: create_too_late
-- The new rows and supersessions that lie before their policy's floor, unless the book already implies them.
CREATE OR REPLACE TABLE too_late AS
SELECT DISTINCT line, policy_id, stamp, floor
FROM (
    SELECT line, policy_id, entered AS stamp FROM (FROM fresh WHERE late) ANTI JOIN implied('fresh', 'remaining') USING (line, starts)
    UNION ALL
    SELECT line, policy_id, superseded FROM ending
)
JOIN floors USING (policy_id)
WHERE stamp < floor;

-- name: too_late
SELECT line, concat('policy ', quoted(policy_id), ': ', shown(stamp), ' is before ', shown(floor)) AS detail, floor = $seal AS sealed
FROM too_late;

-- name: create_delayed_events
-- From its first late row on, all that the file says of a policy is learned at once. Events that the book has
-- already count too, for they may overwrite a late one.
CREATE TABLE delayed AS
SELECT
    pieces.*,
    row_number() OVER (ORDER BY policy_id, entered, starts) AS number,
    line IN (SELECT line FROM too_late UNION SELECT line FROM fresh WHERE NOT late) AS is_news
FROM pieces
JOIN (SELECT policy_id, min(stamp) AS since FROM too_late GROUP BY ALL) USING (policy_id)
WHERE entered >= since;

-- name: delayed_events
-- The delayed events as one timeline for each policy, of which only the net effect is kept.
SELECT dense_rank() OVER (ORDER BY policy_id) AS key, starts, ends, fact, entered, number AS origin FROM delayed ORDER BY number;

-- name: learn_events_now
-- What is left of the delayed events takes their place, entered now.
CREATE OR REPLACE TABLE fresh AS
SELECT * EXCLUDE (floor) FROM unseen WHERE policy_id NOT IN (SELECT policy_id FROM delayed)
UNION ALL BY NAME
SELECT line, policy_id, surviving.starts, surviving.ends, $now AS entered, $now + 1 AS superseded, delayed.fact, false AS late
FROM surviving JOIN delayed ON number = origin
WHERE is_news;

-- name: keep_receipts
-- A late event that leaves no row of its own gets one that is never believed, by which it is known when it comes again.
INSERT INTO added BY NAME
SELECT incoming.* EXCLUDE (stamped) REPLACE (delayed.starts AS starts, delayed.ends AS ends, $now AS entered, $now AS superseded), true AS asserted
FROM delayed
JOIN incoming USING (line)
ANTI JOIN added ON added.line = delayed.line AND added.ends = delayed.ends AND delayed.starts IN (added.starts, -open_day())
WHERE is_news AND delayed.line < 2 * second_row();

-- name: create_empty_plan
-- `ending` lists the stored rows to be superseded, and `remaining` is the book once they are.
CREATE TABLE ending (line BIGINT, policy_id VARCHAR, id BIGINT, superseded BIGINT, source_superseded BIGINT);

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
-- A number for each policy that has events to replay.
CREATE TABLE keys AS
SELECT policy_id, row_number() OVER () AS key FROM (SELECT DISTINCT policy_id FROM fresh WHERE NOT late);

-- name: current_rows
-- An origin below zero is a stored row's id; one above is a line of the file.
SELECT key, starts, ends, fact, entered, -id AS origin FROM stored JOIN keys USING (policy_id) WHERE superseded = never();

-- name: events_to_replay
SELECT key, starts, ends, fact, entered, line AS origin FROM fresh JOIN keys USING (policy_id)
WHERE NOT late ORDER BY key, entered, starts;

-- name: plan_replayed
-- Turns the result of the replay into the plan. Each row gets its values from the file's or the book's row that it came
-- from.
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
    SELECT -id AS origin, * EXCLUDE (id, starts, ends, entered, superseded, source_entered, source_superseded, asserted) FROM stored
) AS source USING (origin)
WHERE origin > 0 OR is_remainder = 1;

-- name: create_resulting
-- The table as it would be after this load.
CREATE VIEW resulting AS FROM remaining UNION ALL BY NAME FROM added;

-- name: rows_to_supersede
SELECT id, as_instant(ending.superseded) AS superseded, as_instant(ending.source_superseded) AS source_superseded, stored.policy_id
FROM ending JOIN (SELECT id, policy_id FROM read_rows) AS stored USING (id) ORDER BY id;

-- name: rows_to_add
-- The plan's new rows in the store's types, with the times that the file gave beside those that are recorded.
SELECT
    as_date(starts) AS valid_from,
    as_date(ends) AS valid_till,
    as_instant(entered) AS entered,
    as_instant(superseded) AS superseded,
    as_instant(coalesce(given_entered, entered)) AS source_entered,
    as_instant(nullif(given_superseded, superseded)) AS source_superseded,
    * EXCLUDE (line, starts, ends, entered, superseded, fact, given_entered, given_superseded)
FROM added
LEFT JOIN (SELECT line, entered AS given_entered, superseded AS given_superseded, true AS asserted FROM incoming) USING (line, asserted)
ORDER BY policy_id, added.entered, starts, added.superseded;
