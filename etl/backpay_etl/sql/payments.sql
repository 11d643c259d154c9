-- The payments on claims and on policies: their load, and what was known of them.

-- name: create_incoming_payments
-- While loading, `policy_id` names a payment's own timeline. A payment without an id is known by all that it says.
CREATE TABLE incoming AS
SELECT
    line, payment_key(claim, payment_id) AS policy_id, -open_day() AS starts, open_day() AS ends,
    epoch_us(entered) AS entered, never() AS superseded, entered IS NOT NULL AS stamped,
    payment_fact(paid_on, amount, payment) AS fact, claim, payment_id, paid_on, amount, payment
FROM (
    SELECT policy_id AS claim, * EXCLUDE (policy_id) REPLACE (coalesce(payment_id, concat_ws(
        ' ', paid_on, plain_number(amount::VARCHAR), shown(epoch_us(entered)), nullif(payment, ''),
        '#' || row_number() OVER (PARTITION BY policy_id, paid_on, amount, entered, payment ORDER BY line)
    )) AS payment_id)
    FROM (
        SELECT parsed.* REPLACE (payees.payment AS payment)
        FROM parsed LEFT JOIN payees ON payees.policy_id = parsed.policy_id AND said IS NOT DISTINCT FROM parsed.payment
    )
);

-- name: create_stored_payments
-- The book's payments in the form of `incoming`.
CREATE TABLE stored_payments AS
SELECT
    id, payment_key(policy_id, payment_id) AS policy_id, asserted, -open_day() AS starts, open_day() AS ends,
    micros(entered) AS entered, micros(superseded) AS superseded, micros(source_entered) AS source_entered,
    micros(coalesce(source_superseded, superseded)) AS source_superseded,
    payment_fact(valid_from, amount::DECIMAL(28, 10), payment) AS fact,
    policy_id AS claim, payment_id, valid_from AS paid_on, amount::DECIMAL(28, 10) AS amount, payment
FROM read_payments;

-- name: conflicting_payments
SELECT max(line) AS line, concat(quoted(policy_id), ' is also in the row at ', min(line)) AS detail
FROM incoming GROUP BY policy_id, entered HAVING min(fact) <> max(fact);

-- name: complete_payments_extract
-- A payment that has left the extract is corrected to nothing.
-- An extract covers the claims, or the policy ledger, or both if it has rows of both.
CREATE TABLE held AS
SELECT stored.*, stamp, concat('payment ', quoted(policy_id)) AS detail, policy_id NOT IN (SELECT policy_id FROM incoming) AS is_lost
FROM stored, load_time WHERE believed(entered, superseded, stamp) AND amount <> 0
    AND ((payment IS NULL) IN (SELECT payment IS NULL FROM incoming) OR NOT EXISTS (FROM incoming));

INSERT INTO incoming BY NAME
SELECT
    2 * second_row() + row_number() OVER (ORDER BY policy_id) AS line, policy_id, starts, ends, stamp AS entered,
    never() AS superseded, payment_fact(paid_on, 0::DECIMAL(28, 10), payment) AS fact, claim, payment_id, paid_on, 0 AS amount, payment
FROM held WHERE is_lost;

-- name: finish_payments
-- The store keeps a payment under its claim, valid from the day on which it was paid.
CREATE OR REPLACE TABLE added AS
SELECT * EXCLUDE (claim, paid_on) REPLACE (claim AS policy_id, day_number(paid_on, NULL) AS starts) FROM added;

CREATE OR REPLACE TABLE planned AS
SELECT * EXCLUDE (claim, valid_from, valid_till) REPLACE (claim AS policy_id) FROM planned;

-- name: canonical_payments
SELECT
    policy_id, payment_id, valid_from, entered, CASE WHEN superseded <= $known_at::TIMESTAMPTZ THEN superseded END AS superseded,
    amount, payment
FROM read_payments WHERE entered <= $known_at::TIMESTAMPTZ ORDER BY ALL NULLS LAST;

-- name: believed_payments
SELECT policy_id, payment_id, valid_from AS paid_on, amount, if(payment = '', 'benefits', payment) AS payment FROM read_payments
WHERE believed(entered, superseded, $known_at::TIMESTAMPTZ) AND amount <> 0 AND ($with_ledger OR payment IS NULL)
ORDER BY policy_id, paid_on, payment_id;

-- name: paid_by_day
-- What each view believes was paid on each day. The sum is taken in a fixed order, so that it rounds the same every
-- time.
SELECT view, day_number(valid_from, NULL)::DOUBLE AS time, list_sum(list(amount ORDER BY payment_id)) AS amount
FROM views JOIN (FROM read_payments WHERE payment IS NULL) USING (policy_id)
WHERE version = $version AND believed(entered, superseded, known_at) AND valid_from <= $day
GROUP BY view, valid_from ORDER BY view, valid_from;

-- name: changed_payments
-- The payments about which belief differs between two instants, with the columns of the query `changes`.
SELECT
    policy_id, 'payment ' || payment_id AS what, arg_max(valid_from, entered) AS valid_from, NULL::DATE AS valid_till,
    any_value(said) FILTER (believed(entered, superseded, $since::TIMESTAMPTZ)) AS before,
    any_value(said) FILTER (believed(entered, superseded, $until::TIMESTAMPTZ)) AS after
FROM (SELECT *, concat(plain_number(amount::VARCHAR), ' on ', valid_from, ' as ' || nullif(payment, '')) AS said FROM read_payments)
WHERE entered <= $until::TIMESTAMPTZ AND policy_id <> ''
GROUP BY policy_id, payment_id HAVING before IS DISTINCT FROM after ORDER BY ALL;

-- name: products_of_another_kind
SELECT line, quoted(product) AS detail FROM incoming SEMI JOIN (FROM versions WHERE of_claims <> $of_claims) USING (product);
