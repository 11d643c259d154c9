-- The checks of a book's rows against its models. `loads/vocabulary.py` runs them.

-- name: create_versions
-- The model versions, each with the instants between which it is in force.
CREATE OR REPLACE TABLE versions AS
SELECT
    * EXCLUDE (since, until),
    coalesce(epoch_us(instant_of(since)), -never()) AS since,
    coalesce(epoch_us(instant_of(until)), never()) AS until,
    [lower(state) FOR state IN states] AS lower_states,
    [lower(stage) FOR stage IN stages] AS lower_stages
FROM given_versions;

-- name: states_outside_model
-- Spells that are believed at some time when their policy's model has no such state.
SELECT DISTINCT
    coalesce(spell.line, policy.line) AS line,
    concat('policy ', quoted(policy_id), ' is in ', quoted(state), ', which ', source, ' lacks') AS detail
FROM resulting_states AS spell
JOIN resulting_policies AS policy USING (policy_id)
JOIN versions USING (product)
WHERE greatest(spell.entered, policy.entered, since) < least(spell.superseded, policy.superseded, until)
    AND NOT list_contains(lower_states, lower(state));

-- name: missing_terms
-- Policies with no number in a column that a formula reads while they are believed.
SELECT DISTINCT
    line,
    concat(
        source, ' reads ', quoted(name), ', and policy ', quoted(policy_id),
        CASE
            WHEN name IN ('male', 'female') THEN ' has no sex'
            ELSE coalesce(' has ' || quoted(extra[name]), ' has no such value')
        END
    ) AS detail
FROM resulting_policies
JOIN (SELECT product, source, since, until, unnest(columns) AS name FROM versions) USING (product)
WHERE greatest(entered, since) < least(superseded, until) AND NOT starts_with(name, '$')
    AND term(name, sex, benefit, premium, extra[name]) IS NULL;

-- name: missing_texts
-- Policies with no text in a column that a formula or a table reads while they are believed.
SELECT DISTINCT line, concat(source, ' reads ', quoted(name), ', and policy ', quoted(policy_id), ' has none') AS detail
FROM resulting_policies
JOIN (
    SELECT product, source, since, until, unnest([name[2:] FOR name IN columns IF starts_with(name, '$')]) AS name
    FROM versions
) USING (product)
WHERE greatest(entered, since) < least(superseded, until)
    AND term_text(name, product, sex, benefit, premium, extra[name]) IS NULL;

-- name: create_classed
-- What picks each policy's row in a table of one version.
CREATE OR REPLACE TABLE classed AS
SELECT line, policy_id, [term_text(name, product, sex, benefit, premium, extra[name]) FOR name IN $by::VARCHAR[]] AS texts
FROM resulting_policies JOIN versions USING (product)
WHERE version = $version AND greatest(entered, since) < least(superseded, until);

-- name: classes
SELECT DISTINCT texts FROM classed WHERE list_count(texts) = len(texts);

-- name: policies_without_a_row
SELECT DISTINCT line, concat('policy ', quoted(policy_id), ': ', fault) AS detail FROM classed JOIN faults USING (texts);
