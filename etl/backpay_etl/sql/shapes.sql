-- Loads of spells with a cause of ending, and of extracts. Both are turned into events.

-- name: cause_without_end
SELECT line, quoted(end_cause) AS detail FROM parsed
WHERE lower(end_cause) <> 'continues' AND NOT coalesce(isfinite(valid_till), false);

-- name: end_without_cause
SELECT line, concat('it ends on ', valid_till) AS detail FROM parsed WHERE isfinite(valid_till) AND end_cause IS NULL;

-- name: create_spells
-- The file's distinct spells, each with the start of its policy's next.
CREATE TABLE spells AS
SELECT *, lead(valid_from) OVER timeline AS next_from, lead(entered) OVER timeline AS next_entered, lead(line) OVER timeline AS next_line
FROM (
    SELECT DISTINCT ON (policy_id, state, valid_from, valid_till, end_cause, entered, end_entered, final)
        * REPLACE (CASE WHEN lower(end_cause) = 'continues' THEN NULL ELSE nullif(valid_till, 'infinity') END AS valid_till)
    FROM parsed ORDER BY line
)
WINDOW timeline AS (PARTITION BY policy_id ORDER BY valid_from, line);

-- name: overlapping_spells
SELECT next_line AS line, concat('policy ', quoted(policy_id), ' overlaps the row at ', line) AS detail
FROM spells WHERE next_from < coalesce(valid_till, 'infinity');

-- name: spells_as_events
-- A spell is known from `entered` on. Its end is known from `end_entered` on, and otherwise once it has come.
-- Neither event reaches into a next spell that is known by then.
CREATE OR REPLACE VIEW parsed AS
WITH timed AS (
    SELECT *, CASE WHEN entered IS NOT NULL THEN greatest(entered, coalesce(end_entered, instant_of(valid_till))) END AS ended
    FROM spells
)
SELECT
    line, policy_id, state, valid_from, entered, superseded, final, extra,
    CASE
        WHEN coalesce(ended <= entered, true) OR valid_till <= valid_from THEN valid_till
        WHEN next_entered <= entered THEN next_from
    END AS valid_till
FROM timed
UNION ALL BY NAME
SELECT
    line + second_row() AS line, policy_id, end_cause AS state, valid_till AS valid_from, ended AS entered, final, extra,
    CASE WHEN coalesce(next_entered <= ended, true) THEN next_from END AS valid_till
FROM timed
WHERE end_cause IS NOT NULL AND valid_till > timed.valid_from AND (next_from IS NULL OR next_from > valid_till OR next_entered > ended);

-- name: overlapping_extract
SELECT this.line, concat('policy ', quoted(policy_id), ' overlaps the row at ', min(other.line) % second_row()) AS detail
FROM incoming AS this JOIN incoming AS other USING (policy_id)
WHERE other.line < this.line AND this.fact <> other.fact AND greatest(this.starts, other.starts) < least(this.ends, other.ends)
GROUP BY this.line, policy_id;

-- name: complete_states_extract
-- An extract retracts all that was believed and then states its own rows. Only the difference is recorded.
-- It covers the policies, or the claims with random payments, or both if it names both.
CREATE TABLE kinds AS SELECT DISTINCT policy_id, of_claims FROM stored_policies JOIN versions USING (product);

CREATE VIEW covered AS
SELECT stored.* FROM stored JOIN kinds USING (policy_id)
WHERE of_claims IN (SELECT of_claims FROM kinds SEMI JOIN parsed USING (policy_id)) OR NOT EXISTS (FROM parsed);

CREATE TABLE held AS
SELECT policy_id, concat('policy ', quoted(policy_id), ' is ', quoted(state), ' from ', as_date(starts)) AS detail, NOT EXISTS (
    FROM incoming WHERE incoming.policy_id = stored.policy_id AND greatest(incoming.starts, stored.starts) < least(incoming.ends, stored.ends)
) AS is_lost
FROM covered AS stored, load_time WHERE believed(entered, superseded, stamp);

INSERT INTO incoming BY NAME
SELECT
    2 * second_row() + row_number() OVER (ORDER BY policy_id) AS line, policy_id, min(starts) AS starts, open_day() AS ends,
    any_value(stamp) AS entered, never() AS superseded, -1 AS fact, 'retracted' AS state, false AS final
FROM covered, load_time GROUP BY policy_id;

-- name: complete_policies_extract
-- A policy that has left the extract keeps its terms, with a cover that ends on the extract's day.
CREATE TABLE in_force AS
SELECT stored.*, stamp, greatest(cover_start, day_of(as_instant(stamp))) AS lapse, policy_id NOT IN (SELECT policy_id FROM incoming) AS is_lost
FROM stored, load_time
WHERE believed(entered, superseded, stamp) AND believed(starts, ends, day_number(day_of(as_instant(stamp)), NULL))
    AND coalesce(cover_end, 'infinity') > lapse AND product NOT IN (SELECT product FROM versions WHERE of_claims);

CREATE TABLE held AS SELECT policy_id, concat('policy ', quoted(policy_id), ' is covered') AS detail, is_lost FROM in_force;

INSERT INTO incoming BY NAME
SELECT
    2 * second_row() + row_number() OVER (ORDER BY policy_id) AS line, policy_id,
    day_number(day_of(as_instant(stamp)), NULL) AS starts, open_day() AS ends, stamp AS entered, never() AS superseded,
    product, birth_date, sex, cover_start, lapse AS cover_end, benefit, premium, extra
FROM in_force WHERE is_lost;

-- name: lost_to_extract
-- What an extract ends by leaving it out, and how many such things the book holds.
SELECT NULL::BIGINT AS line, detail, (SELECT count(*) FROM held) AS held FROM held WHERE is_lost;

-- name: create_planned
-- The plan as a dry run shows it. It is left empty for any other load.
CREATE TABLE planned AS
SELECT
    change, CASE WHEN line < 2 * second_row() THEN line % second_row() END AS line, policy_id,
    as_date(starts) AS valid_from, as_date(ends) AS valid_till, as_instant(entered) AS entered, as_instant(superseded) AS superseded,
    * EXCLUDE (change, line, policy_id, starts, ends, entered, superseded, fact, asserted)
FROM (
    SELECT 'add' AS change, * FROM added
    UNION ALL BY NAME
    SELECT 'supersede' AS change, * EXCLUDE (id, source_entered, source_superseded) FROM remaining SEMI JOIN ending USING (id)
)
WHERE $shown
ORDER BY policy_id, change DESC, entered, starts;
