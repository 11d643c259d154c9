-- The policy ledger. Its rows are those of backpay.payments that have a `payment`: the name of the model's payment that
-- they settle, or '' for the benefits as one. A row with an empty `policy_id` is the opening of a product's ledger.
ALTER TABLE backpay.payments
    ADD payment text,
    ADD CONSTRAINT payments_opening_has_no_amount CHECK (policy_id <> '' OR payment IS NULL OR amount = 0);

ALTER TABLE backpay.results
    ADD payable numeric(28, 10),
    ADD recoverable numeric(28, 10),
    ADD CONSTRAINT results_balance_is_a_number CHECK (payable <> 'NaN' AND recoverable <> 'NaN');

-- Cash that went to an unknown policy was still paid, so only the payments on claims need their row of policies.
CREATE FUNCTION backpay.check_claim() RETURNS trigger LANGUAGE plpgsql SET jit = off AS $$
DECLARE
    reason text;
BEGIN
    EXECUTE $sql$
        SELECT 'policy_id ' || policy_id || ' is not in backpay.policies'
        FROM (SELECT DISTINCT policy_id FROM changed WHERE payment IS NULL) AS this
        WHERE NOT EXISTS (SELECT FROM backpay.policies WHERE policies.policy_id = this.policy_id)
    $sql$ INTO reason;
    PERFORM backpay.refuse(reason);
    RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER check_claim AFTER INSERT ON backpay.payments
    REFERENCING NEW TABLE AS changed EXECUTE FUNCTION backpay.check_claim();

CREATE FUNCTION backpay.ledger_as_of(known_at anycompatible)
RETURNS TABLE (policy_id text, payment_id text, paid_on date, amount numeric, payment text, provisional boolean)
LANGUAGE sql STABLE AS $$
    SELECT
        policy_id, payment_id, valid_from, amount, coalesce(nullif(payment, ''), 'benefits'),
        (SELECT backpay.is_provisional(known_at))
    FROM backpay.payments
    WHERE tstzrange(entered, superseded) @> (SELECT backpay.instant(known_at)) AND amount <> 0 AND payment IS NOT NULL
$$;

CREATE FUNCTION backpay.openings_as_of(known_at anycompatible)
RETURNS TABLE (product text, opening date, provisional boolean) LANGUAGE sql STABLE AS $$
    SELECT payment_id, valid_from, (SELECT backpay.is_provisional(known_at))
    FROM backpay.payments
    WHERE tstzrange(entered, superseded) @> (SELECT backpay.instant(known_at)) AND policy_id = ''
$$;
