-- When claims were reported and decided, for fitting a model.

-- name: first_entries
-- When each view's policy was first entered.
SELECT view, book_days(min(entered)) AS entered FROM views JOIN policies USING (policy_id)
WHERE version = $version GROUP BY view ORDER BY view;

-- name: first_reports
-- When each day first stood as the start of a spell, by the source's own time; or, if it never did, as the end of one.
-- `restated` is when it last became the start of a state that it had not been.
WITH rows AS (
    FROM views JOIN states USING (policy_id) WHERE version = $version AND entered <= known_at AND state <> 'retracted'
), starts AS (
    SELECT view, day, min(entered) AS reported, max(entered) AS restated
    FROM (SELECT view, valid_from AS day, min(source_entered) AS entered FROM rows GROUP BY view, valid_from, lower(state), final)
    GROUP BY view, day
), ends AS (
    SELECT view, valid_till AS day, min(source_entered) AS ended FROM rows WHERE valid_till IS NOT NULL GROUP BY view, valid_till
)
SELECT
    view, day_number(day, NULL)::DOUBLE AS start,
    book_days(coalesce(reported, ended)) AS reported, book_days(coalesce(restated, ended)) AS restated
FROM starts FULL JOIN ends USING (view, day) ORDER BY view, day;

-- name: entry_days
-- How many unrelated things were entered on each day. One policy's rows count once, and so do the moves of one day.
SELECT day_number(day_of(source_entered), NULL) AS day, least(count(DISTINCT view), count(DISTINCT valid_from)) AS count
FROM views JOIN states USING (policy_id)
WHERE version = $version AND entered <= known_at
GROUP BY 1 ORDER BY 1;

-- name: claim_beliefs
-- A claim is a day on which a spell in a stage has begun. What was believed of that day in turn is its course.
WITH claims AS (
    SELECT view, policy_id, known_at, valid_from AS onset, min((entered, source_entered)) AS reported, any_value(lower_states) AS names
    FROM views JOIN states USING (policy_id) JOIN versions USING (version)
    WHERE version = $version AND entered <= known_at AND list_contains(lower_stages, lower(state)) AND NOT final
    GROUP BY view, policy_id, known_at, valid_from
), covering AS (
    SELECT *, lead(entered) OVER (PARTITION BY view, onset ORDER BY entered, source_entered, superseded) AS next_entered
    FROM claims JOIN states USING (policy_id)
    WHERE believed(valid_from, valid_till, onset) AND (entered, source_entered) >= reported AND entered <= known_at
)
SELECT view, day_number(onset, NULL)::DOUBLE AS onset, book_days(time) AS time, state, final, has_end
FROM (
    SELECT
        view, onset, entered, source_entered AS time, 0 AS turn, coalesce(list_position(names, lower(state)), 1) - 1 AS state,
        final OR state = 'retracted' AS final, valid_till IS NOT NULL AS has_end
    FROM covering
    UNION ALL
    SELECT view, onset, superseded, superseded, 1, 0, true, false FROM covering
    WHERE superseded <= known_at AND superseded > entered AND next_entered IS DISTINCT FROM superseded
)
ORDER BY view, onset, entered, time, turn;
