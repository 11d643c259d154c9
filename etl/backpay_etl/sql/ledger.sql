-- The policy ledger: the rows of payments that have a `payment`. That is '' for a row of the benefits as one.
-- A row with an empty `policy_id` is an opening. Its `payment_id` is a product, and its `valid_from` the opening day.

-- name: create_payees
-- Whom each row of a file of payments is for, and the `payment` that it settles. That of a claim is NULL.
-- An unknown id counts as a policy's, unless the file `is_of_claims` or the book can have no policies.
CREATE TABLE holders AS
SELECT DISTINCT policy_id, product, of_claims FROM stored_policies SEMI JOIN parsed USING (policy_id) JOIN versions USING (product);

CREATE TABLE payment_names AS
SELECT DISTINCT product, name, list_contains(premiums, name) AS is_premium
FROM (SELECT product, premiums, unnest(payments) AS name FROM versions WHERE NOT of_claims);

CREATE TABLE payees AS
SELECT policy_id, said, is_known, in_ledger, CASE
    WHEN NOT in_ledger THEN NULL
    WHEN said IS NULL THEN ''
    ELSE coalesce(arg_min(name, name <> said), CASE WHEN lower(said) = 'benefits' THEN '' END)
END AS payment
FROM (
    SELECT
        given.policy_id, said, product, product IS NOT NULL AS is_known,
        coalesce(NOT of_claims, NOT getvariable('is_of_claims') AND EXISTS (FROM versions WHERE NOT of_claims)) AS in_ledger
    FROM (SELECT DISTINCT policy_id, payment AS said FROM parsed) AS given LEFT JOIN holders USING (policy_id)
) AS payee
LEFT JOIN (SELECT product, name FROM payment_names UNION SELECT NULL, name FROM payment_names) AS names
    ON lower(name) = lower(said) AND names.product IS NOT DISTINCT FROM payee.product
GROUP BY policy_id, said, is_known, in_ledger;

-- name: unknown_claims
SELECT line, quoted(policy_id) AS detail FROM parsed SEMI JOIN (FROM payees WHERE NOT is_known AND NOT in_ledger) USING (policy_id);

-- name: unknown_payees
SELECT line, quoted(policy_id) AS detail FROM parsed SEMI JOIN (FROM payees WHERE NOT is_known AND in_ledger) USING (policy_id);

-- name: unknown_payment_names
SELECT line, concat(quoted(said), ' for policy ', quoted(parsed.policy_id)) AS detail
FROM parsed JOIN (FROM payees WHERE in_ledger AND payment IS NULL) AS payee ON payee.policy_id = parsed.policy_id AND said = parsed.payment;

-- name: payments_with_another_sign
-- The rows of each payment of which most have the sign of a refund.
WITH signed AS (
    SELECT line, payment, amount, (amount > 0) = (payment IN (SELECT name FROM payment_names WHERE is_premium)) AS is_refund
    FROM incoming WHERE payment IS NOT NULL AND amount <> 0
)
SELECT line, concat(coalesce(nullif(payment, ''), 'benefits'), ': ', plain_number(amount::VARCHAR)) AS detail
FROM signed WHERE is_refund AND payment IN (
    SELECT payment FROM signed GROUP BY payment HAVING count(*) > 2 AND avg(is_refund::INTEGER) > 0.5
);

-- name: name_retractions
-- A retraction that names no payment is of the payment that it retracts.
UPDATE incoming SET payment = named.payment
FROM (
    SELECT policy_id, arg_max(payment, entered) AS payment
    FROM (SELECT policy_id, payment, entered, amount FROM stored UNION ALL SELECT policy_id, payment, entered, amount FROM incoming)
    WHERE amount <> 0 AND policy_id IN (SELECT policy_id FROM incoming WHERE amount = 0 AND payment = '')
    GROUP BY policy_id
) AS named
WHERE incoming.policy_id = named.policy_id AND incoming.amount = 0 AND incoming.payment = '';

-- name: products_in_ledger
-- The products for which a file has rows of the ledger.
SELECT DISTINCT product FROM holders WHERE NOT of_claims;

-- name: ledger_scope
-- For each product: the payments that its ledger names, its opening, and the days of its first policy and history.
WITH ledger AS (
    FROM whole_payments WHERE payment IS NOT NULL AND believed(entered, superseded, $known_at::TIMESTAMPTZ)
), products AS (
    SELECT policy_id, arg_max(product, coalesce(valid_from, '-infinity')) AS product FROM whole_policies
    WHERE believed(entered, superseded, $known_at::TIMESTAMPTZ) GROUP BY policy_id
)
SELECT product, coalesce(payments, []) AS payments, opening, first_policy, first_history
FROM (SELECT product, day_of(min(entered)) AS first_policy FROM whole_policies WHERE entered <= $known_at::TIMESTAMPTZ GROUP BY product)
LEFT JOIN (
    SELECT product, list(DISTINCT payment) AS payments
    FROM (SELECT DISTINCT policy_id, payment FROM ledger) JOIN products USING (policy_id) GROUP BY product
) USING (product)
LEFT JOIN (SELECT payment_id AS product, valid_from AS opening FROM ledger WHERE policy_id = '') USING (product)
LEFT JOIN (
    SELECT product, day_of(min(entered)) AS first_history FROM whole_states JOIN products USING (policy_id)
    WHERE entered <= $known_at::TIMESTAMPTZ GROUP BY product
) USING (product);

-- name: believed_openings
SELECT payment_id AS product, valid_from AS opening FROM read_payments
WHERE policy_id = '' AND believed(entered, superseded, $known_at::TIMESTAMPTZ) ORDER BY product;
