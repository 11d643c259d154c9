-- The load of a history. `loads/history.py` runs these.

-- name: create_incoming_states
-- The file's rows with periods as integers, and each state spelt as its model spells it.
CREATE TABLE named AS
SELECT parsed.* EXCLUDE (extra), product, CASE WHEN lower(state) = 'retracted' THEN 'retracted' ELSE spelling END AS spelling
FROM parsed
LEFT JOIN (SELECT policy_id, arg_max(product, superseded) AS product FROM stored_policies GROUP BY ALL) USING (policy_id)
LEFT JOIN (
    SELECT product AS owner, lower(name) AS word, arg_max(name, since) AS spelling
    FROM (SELECT product, since, unnest(states) AS name FROM versions)
    GROUP BY ALL
) ON owner = product AND word = lower(state);

CREATE TABLE incoming AS
SELECT
    line, policy_id,
    day_number(valid_from, NULL) AS starts,
    day_number(valid_till, open_day()) AS ends,
    epoch_us(entered) AS entered,
    micros(superseded) AS superseded,
    entered IS NOT NULL AS stamped,
    state_fact(spelling, coalesce(final, false)) AS fact,
    spelling AS state,
    coalesce(final, false) AS final
FROM named;

-- name: unknown_policies
SELECT line, quoted(policy_id) AS detail FROM named WHERE product IS NULL AND policy_id IS NOT NULL;

-- name: unknown_states
SELECT line, concat(quoted(state), ' is not among ', product, '''s: ', array_to_string(states, ', ')) AS detail
FROM named JOIN versions USING (product)
WHERE spelling IS NULL AND state IS NOT NULL AND until = never();

-- name: empty_periods
SELECT line, concat('policy ', quoted(policy_id), ' from ', as_date(starts), ' till ', as_date(ends)) AS detail
FROM incoming WHERE ends <= starts;

-- name: superseded_before_entered
SELECT line, concat('policy ', quoted(policy_id), ' entered ', shown(entered), ', superseded ', shown(superseded)) AS detail
FROM incoming WHERE superseded < entered;

-- name: drop_repeated_versions
DELETE FROM incoming
WHERE line NOT IN (SELECT min(line) FROM incoming GROUP BY policy_id, starts, ends, entered, superseded, fact);

-- name: overlapping_versions
SELECT
    this.line,
    concat(
        'policy ', quoted(policy_id), ' overlaps the row at ', min(other.line),
        ' on ', as_date(arg_min(greatest(this.starts, other.starts), other.line))
    ) AS detail
FROM incoming AS this
JOIN incoming AS other USING (policy_id)
WHERE other.line < this.line
    AND greatest(this.starts, other.starts) < least(this.ends, other.ends)
    AND greatest(this.entered, other.entered) < least(this.superseded, other.superseded)
GROUP BY this.line, policy_id;

-- name: match_versions
-- Pairs the file's versions with the book's. The unpaired ones are `fresh`, and newly superseded ones are `ending`.
UPDATE incoming SET superseded = entered WHERE state = 'retracted';

-- A row can be entered, superseded and entered again in one instant, so the closest match counts.
CREATE TABLE matched AS
SELECT line, policy_id, stored.id, incoming.superseded, stored.source_superseded AS stored_superseded
FROM incoming JOIN stored USING (policy_id, starts, ends, fact)
WHERE stored.source_entered = incoming.entered
QUALIFY row_number() OVER (
    PARTITION BY line ORDER BY stored.source_superseded = incoming.superseded DESC, stored.superseded DESC
) = 1;

-- Of two such rows in the file, the one that is not stored yet is new.
DELETE FROM matched
WHERE superseded <> stored_superseded
    AND line NOT IN (SELECT arg_min(line, (superseded <> stored_superseded, superseded)) FROM matched GROUP BY id);

-- The book may hold a policy's history already, only cut into other rows. Then the file's rows are implied by the
-- book's, and whatever the file would supersede early is implied by other rows of the file.
CREATE TABLE differing AS
FROM incoming ANTI JOIN (FROM matched WHERE superseded IN (stored_superseded, never())) USING (line);

CREATE TABLE cut_short AS
SELECT line, policy_id, starts, ends, fact, matched.superseded AS entered, stored_superseded AS superseded
FROM matched JOIN incoming USING (line, policy_id)
WHERE matched.superseded < stored_superseded;

CREATE TABLE changed AS
SELECT policy_id FROM differing ANTI JOIN implied('differing', 'stored') USING (line)
UNION
SELECT policy_id FROM cut_short ANTI JOIN implied('cut_short', 'incoming') USING (line);

DELETE FROM matched WHERE policy_id NOT IN (FROM changed);

INSERT INTO ending BY NAME
SELECT line, policy_id, id, superseded FROM matched WHERE superseded < never() AND stored_superseded = never();

CREATE TABLE fresh AS
SELECT line, policy_id, starts, ends, entered, superseded, fact, entered < floor AS late
FROM incoming SEMI JOIN changed USING (policy_id) ANTI JOIN matched USING (line)
JOIN floors USING (policy_id);

-- name: superseded_differently
SELECT
    line,
    concat('policy ', quoted(policy_id), ': ', shown(superseded), ' here, ', shown(stored_superseded), ' in the book') AS detail
FROM matched
WHERE superseded <> stored_superseded AND greatest(superseded, stored_superseded) < never();

-- name: plan_versions
-- Adds the fresh versions that the book does not already imply.
CREATE TABLE added AS
SELECT incoming.* EXCLUDE (stamped), true AS asserted
FROM incoming
SEMI JOIN (FROM fresh WHERE NOT late) USING (line)
WHERE line NOT IN (SELECT line FROM implied('fresh', 'remaining')) OR entered = superseded;

-- name: learn_versions_now
-- From its first late row on, all that the file says of a policy is learned at once.
CREATE TABLE delayed AS SELECT policy_id, now FROM (SELECT DISTINCT policy_id FROM too_late), load_time;

UPDATE ending SET source_superseded = superseded, superseded = now FROM delayed WHERE delayed.policy_id = ending.policy_id;

INSERT INTO added
SELECT incoming.* EXCLUDE (stamped), true AS asserted FROM incoming SEMI JOIN (FROM fresh WHERE late) USING (line)
WHERE policy_id IN (SELECT policy_id FROM delayed);

-- A version that the book believes already needs no more than a row that is never believed.
CREATE TABLE standing AS
SELECT added.* REPLACE (now AS entered, never() AS superseded) FROM added JOIN delayed USING (policy_id) WHERE superseded = never();

UPDATE added
SET entered = now, superseded = CASE
    WHEN line IN (SELECT line FROM standing ANTI JOIN implied('standing', 'remaining') USING (line)) THEN never() ELSE now
END
FROM delayed WHERE delayed.policy_id = added.policy_id;

DELETE FROM too_late;

-- name: overlapping_the_book
-- New versions that would be believed at the same time as a stored one, for the same day.
SELECT DISTINCT ON (added.line)
    added.line,
    concat(
        'policy ', quoted(policy_id), ' is ', quoted(other.state), ' from ', as_date(other.starts),
        ' in the book, entered ', shown(other.entered)
    ) AS detail
FROM added
JOIN resulting AS other USING (policy_id)
WHERE other.id IS NOT NULL
    AND greatest(added.starts, other.starts) < least(added.ends, other.ends)
    AND greatest(added.entered, other.entered) < least(added.superseded, other.superseded)
ORDER BY added.line, other.entered, other.starts;
