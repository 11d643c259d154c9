-- What was known at an instant. `snapshots/known_book.py` runs these.
-- A view is what was believed about one policy at one instant.

-- name: create_book
-- The rows that were read from the store, under the names that the other queries use.
CREATE VIEW policies AS SELECT * REPLACE (as_map(extra) AS extra) FROM read_policies;
CREATE VIEW states AS FROM read_states;

-- Spells as believed in each view. Neighbouring rows with one state are one spell.
CREATE MACRO spells_in(source) AS TABLE
WITH marked AS (
    SELECT
        *,
        lag(valid_till) OVER timeline IS DISTINCT FROM valid_from OR lower(lag(state) OVER timeline) <> lower(state) AS begins
    FROM query_table(source)
    JOIN states USING (policy_id)
    WHERE believed(entered, superseded, known_at)
    WINDOW timeline AS (PARTITION BY view ORDER BY valid_from)
)
SELECT
    view, policy_id,
    arg_min(state, valid_from) AS state,
    min(valid_from) AS valid_from,
    arg_max_null(valid_till, valid_from) AS valid_till,
    arg_max(final, valid_from) AS final
FROM (SELECT *, sum(begins::INTEGER) OVER (PARTITION BY view ORDER BY valid_from) AS spell FROM marked)
GROUP BY view, policy_id, spell;

-- name: create_snapshot_views
-- One view for each policy that has a history: what was known at one instant.
CREATE OR REPLACE TABLE views AS
SELECT policy_id AS view, policy_id, $known_at::TIMESTAMPTZ AS known_at FROM (SELECT DISTINCT policy_id FROM states);

-- name: snapshot
-- The spells that were believed, or only those in force on one day.
SELECT policy_id, state, valid_from, valid_till
FROM spells_in('views')
WHERE $valid_at::DATE IS NULL OR believed(valid_from, valid_till, $valid_at::DATE)
ORDER BY policy_id, valid_from;

-- name: create_closing_views
-- One view for each policy: what was known at the close of a day. Most have only one row, and need no grouping.
CREATE OR REPLACE TABLE views AS
SELECT row_number() OVER (ORDER BY policy) - 1 AS view, policy, policy_id, version,
    $known_at::TIMESTAMPTZ AS known_at, $known_at::TIMESTAMPTZ AS terms_at, $day::DATE AS day
FROM (
    SELECT policy, policy_id, product FROM read_policies
    WHERE believed(entered, superseded, $known_at::TIMESTAMPTZ) AND coalesce(valid_from <= $day, true) AND is_only
        AND (cover_start <= $as_of OR entered <= $close::TIMESTAMPTZ)
    UNION ALL
    SELECT policy, any_value(policy_id), any_value(product) FILTER (counts) FROM (
        SELECT *, believed(entered, superseded, $known_at::TIMESTAMPTZ) AND coalesce(valid_from <= $day, true) AS counts
        FROM read_policies WHERE NOT is_only
    )
    GROUP BY policy
    HAVING bool_or(counts) AND (bool_or(counts AND cover_start <= $as_of) OR min(entered) <= $close::TIMESTAMPTZ)
) AS insured
LEFT JOIN versions ON versions.product = insured.product AND believed(since, until, epoch_us($known_at::TIMESTAMPTZ));

-- name: create_changing_views
-- One view for each stretch of transaction time in which a policy's terms, history and model stood still.
CREATE OR REPLACE TABLE views AS
WITH changes AS (
    SELECT DISTINCT policy_id, known_at
    FROM (
        SELECT policy_id, unnest([entered, superseded]) AS known_at FROM policies
        UNION ALL
        SELECT policy_id, unnest([entered, superseded]) FROM states
        UNION ALL
        SELECT policy_id, as_instant(since) FROM policies JOIN versions USING (product) WHERE since > -never()
    )
    WHERE known_at <= $known_at::TIMESTAMPTZ
), stretches AS (
    SELECT *, book_days(known_at) AS held_from FROM changes
), bounded AS (
    SELECT *, lead(held_from, 1, $end::DOUBLE) OVER (PARTITION BY policy_id ORDER BY known_at) AS held_till FROM stretches
), insured AS (
    SELECT policy, policy_id, known_at, held_from, held_till, any_value(product) AS product
    FROM bounded JOIN policies USING (policy_id)
    WHERE believed(entered, superseded, known_at) AND coalesce(valid_from <= $day, true)
    GROUP BY ALL
)
SELECT
    row_number() OVER (ORDER BY policy, known_at) - 1 AS view,
    policy, policy_id, version, known_at, known_at AS terms_at, $day::DATE AS day, held_from, held_till
FROM insured
LEFT JOIN versions ON versions.product = insured.product AND believed(since, until, epoch_us(known_at));

-- name: views
SELECT * EXCLUDE (known_at, terms_at, day) FROM views ORDER BY view;

-- name: terms
-- Each policy's further columns are parsed once, and only those that the model reads are taken out.
SELECT
    view,
    day_number(valid_till, 'inf'::DOUBLE) AS till,
    day_number(birth_date, NULL)::DOUBLE AS birth,
    day_number(cover_start, NULL)::DOUBLE AS cover_start,
    day_number(cover_end, 'inf'::DOUBLE) AS cover_end,
    {terms}
FROM views JOIN (SELECT *, json_extract_string(extra, $keys::VARCHAR[]) AS others FROM read_policies) USING (policy)
WHERE version = $version AND believed(entered, superseded, terms_at) AND coalesce(valid_from <= day, true)
ORDER BY view, till;

-- name: spells
-- The spells of one model version's views. `reported` is when a claim with that onset was first entered in a stage.
WITH chosen AS (
    FROM views SEMI JOIN states USING (policy_id) WHERE version = $version
), reports AS (
    SELECT view, valid_from, min(source_entered) AS reported
    FROM chosen JOIN states USING (policy_id) JOIN versions USING (version)
    WHERE entered <= known_at AND list_contains(lower_stages, lower(state))
    GROUP BY ALL
)
SELECT
    view, state,
    coalesce(list_position(lower_states, lower(state)), 0) - 1 AS code,
    day_number(valid_from, NULL)::DOUBLE AS start,
    day_number(valid_till, 'inf'::DOUBLE) AS stop,
    final,
    coalesce(book_days(reported), 'nan') AS reported
FROM spells_in('chosen') LEFT JOIN reports USING (view, valid_from), versions
WHERE version = $version AND valid_from <= $day
ORDER BY view, valid_from;

-- name: texts_held
-- The distinct texts that a product's policies hold in one column.
SELECT DISTINCT term_text($name, product, sex, benefit, premium, json_extract_string(extra, $name)) AS text
FROM whole_book
WHERE product = $product AND believed(entered, superseded, $known_at::TIMESTAMPTZ) AND text IS NOT NULL;

-- name: currencies
-- The currencies of each product's policies on the last day known.
SELECT DISTINCT product, upper(trim(json_extract_string(extra, 'currency'))) AS currency
FROM read_policies
WHERE contains(extra, '"currency"') AND believed(entered, superseded, $known_at::TIMESTAMPTZ)
    AND believed(coalesce(valid_from, '-infinity'), valid_till, day_of($known_at::TIMESTAMPTZ));

-- name: column_names
SELECT DISTINCT unnest(map_keys(extra)) AS name FROM policies ORDER BY name;

-- name: terms_in_force
-- Each policy's terms on the last day known, with one further column as `other`.
SELECT policy_id, product, birth_date, sex, cover_start, cover_end, benefit, premium, extra[$name] AS other
FROM policies
WHERE believed(entered, superseded, $known_at::TIMESTAMPTZ)
    AND believed(coalesce(valid_from, '-infinity'), valid_till, day_of($known_at::TIMESTAMPTZ));

-- name: not_yet_entered
-- Policies that seem to belong in a valuation, but whose terms the book learned only later.
SELECT policy_id, day_of(min(entered)) AS first_entered, policy_id IN (
    SELECT policy_id FROM states WHERE believed(entered, superseded, $known_at::TIMESTAMPTZ)
) AS has_history
FROM policies WHERE policy IN (SELECT policy FROM policies WHERE entered > $known_at::TIMESTAMPTZ)
GROUP BY policy_id
HAVING min(entered) > $known_at::TIMESTAMPTZ AND (has_history OR $is_first AND NOT EXISTS (FROM views))
ORDER BY policy_id;

-- name: canonical_policies
-- The canonical queries give the rows as they stood at an instant, in a fixed order. A run's snapshot is their digest.
SELECT
    policy_id, valid_from, valid_till, entered, CASE WHEN superseded <= $known_at::TIMESTAMPTZ THEN superseded END AS superseded,
    product, birth_date, sex, cover_start, cover_end, benefit, premium, extra
FROM read_policies WHERE entered <= $known_at::TIMESTAMPTZ ORDER BY ALL NULLS LAST;

-- name: canonical_states
SELECT
    policy_id, valid_from, valid_till, entered, CASE WHEN superseded <= $known_at::TIMESTAMPTZ THEN superseded END AS superseded,
    source_entered, state, final
FROM read_states WHERE entered <= $known_at::TIMESTAMPTZ ORDER BY ALL NULLS LAST;
