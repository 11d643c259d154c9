-- The views over which a movement analysis explains the change in a reserve.

-- name: create_moving_views
-- The points at which a movement values each policy. `step` numbers what has changed since the point before:
-- 0 nothing (the opening), 1 the policy is new, 2 the time, 3 the method, 4 the model, 5 the terms, 6 the history.
CREATE OR REPLACE TABLE views AS
WITH period AS (
    SELECT epoch_us($since::TIMESTAMPTZ) AS opening, epoch_us($known_at::TIMESTAMPTZ) AS closing
), insured AS (
    SELECT policy, policy_id, min(epoch_us(entered)) AS born FROM policies GROUP BY ALL
), news AS (
    SELECT policy_id, 5 AS step, epoch_us(unnest([entered, superseded])) AS instant FROM policies
    UNION ALL
    SELECT policy_id, 6, epoch_us(unnest([entered, superseded])) FROM states
    UNION ALL
    -- What was known ahead moves the reserve on the day on which it comes true.
    SELECT policy_id, step, epoch_us(instant_of(day)) FROM (
        SELECT policy_id, 5 AS step, valid_from AS day, entered, superseded FROM policies
        UNION ALL
        SELECT policy_id, 6, unnest([valid_from, valid_till]), entered, superseded FROM states
    )
    WHERE believed(entered, superseded, instant_of(day))
    UNION ALL
    SELECT policy_id, CASE WHEN changes_method THEN 3 ELSE 4 END, since
    FROM policies JOIN versions USING (product) WHERE since > -never()
), changes AS (
    SELECT DISTINCT policy, policy_id, step, instant FROM news JOIN insured USING (policy_id), period
    WHERE instant > greatest(opening, born) AND instant <= closing
), points AS (
    SELECT policy, policy_id, step, instant
    FROM (FROM changes UNION SELECT * REPLACE (2 AS step) FROM changes)
    UNION ALL
    SELECT policy, policy_id, (born > opening)::INTEGER, greatest(opening + 1, born)
    FROM insured, period WHERE born <= closing
    UNION ALL
    SELECT policy, policy_id, 2, closing + 1 FROM insured, period WHERE born <= closing
), seen AS (
    SELECT
        *,
        instant - (step IN (0, 2))::INTEGER AS model_at,
        as_instant(instant - (step IN (0, 2, 3, 4))::INTEGER) AS terms_at,
        as_instant(instant - (step IN (0, 2, 3, 4, 5))::INTEGER) AS known_at
    FROM points
)
SELECT
    row_number() OVER (ORDER BY policy, instant, step) - 1 AS view,
    policy, policy_id, version, known_at, terms_at, day_of(terms_at) AS day,
    step, book_days(as_instant(instant)) AS instant
FROM seen
JOIN policies USING (policy, policy_id)
JOIN versions ON versions.product = policies.product AND NOT of_claims
    -- If a new model comes with the new method, the old model under that method holds for no time at all.
    AND CASE WHEN step = 3 THEN changes_method AND since = model_at ELSE believed(since, until, model_at) END
WHERE believed(entered, superseded, terms_at) AND believed(coalesce(valid_from, '-infinity'), valid_till, day_of(terms_at));
