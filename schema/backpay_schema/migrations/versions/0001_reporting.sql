-- As-of functions for reporting tools. A day means its close in the book's zone, whatever the client's zone is.

CREATE FUNCTION backpay.instant(known_at timestamptz) RETURNS timestamptz LANGUAGE sql IMMUTABLE AS 'SELECT known_at';

CREATE FUNCTION backpay.instant(known_at timestamp) RETURNS timestamptz LANGUAGE sql STABLE AS $$
    SELECT known_at AT TIME ZONE time_zone FROM backpay.head
$$;

CREATE FUNCTION backpay.instant(known_at date) RETURNS timestamptz LANGUAGE sql STABLE AS $$
    SELECT backpay.instant((known_at + 1)::timestamp) - interval '1 microsecond'
$$;

-- A literal without a type arrives here. PostgreSQL would otherwise read a day as its start in the client's zone.
CREATE FUNCTION backpay.instant(known_at text) RETURNS timestamptz LANGUAGE plpgsql STABLE STRICT AS $$
BEGIN
    IF known_at ~ '^\d{4}-\d\d-\d\d$' THEN
        RETURN backpay.instant(known_at::date);
    ELSIF known_at ~ '^\d{4}-\d\d-\d\d[ T][\d:.]+$' THEN
        RETURN backpay.instant(known_at::timestamp);
    ELSIF known_at ~ '^\d{4}-\d\d-\d\d[ T]\d' THEN
        RETURN known_at::timestamptz;
    END IF;
    RAISE invalid_datetime_format USING MESSAGE = format('%L is not a day or a time: write it as 2024-12-31', known_at);
END $$;

CREATE FUNCTION backpay.is_provisional(known_at anycompatible) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT backpay.instant(known_at) >= coalesce(sealed_until, '-infinity') FROM backpay.head
$$;

CREATE FUNCTION backpay.policies_as_of(known_at anycompatible, valid_at date DEFAULT NULL)
RETURNS TABLE (
    policy_id text, valid_from date, valid_till date, product text, birth_date date, sex text, cover_start date,
    cover_end date, benefit numeric, premium numeric, extra jsonb, provisional boolean
) LANGUAGE sql STABLE AS $$
    SELECT
        policy_id, valid_from, valid_till, product, birth_date, sex, cover_start, cover_end, benefit, premium,
        extra::jsonb, (SELECT backpay.is_provisional(known_at))
    FROM backpay.policies
    WHERE tstzrange(entered, superseded) @> (SELECT backpay.instant(known_at))
        AND (valid_at IS NULL OR daterange(valid_from, valid_till) @> valid_at)
$$;

-- Neighbouring rows with one state are one spell.
CREATE FUNCTION backpay.spells_as_of(known_at anycompatible, valid_at date DEFAULT NULL)
RETURNS TABLE (policy_id text, state text, valid_from date, valid_till date, provisional boolean)
LANGUAGE sql STABLE AS $$
    SELECT policy_id, state, lower(spell), upper(spell), (SELECT backpay.is_provisional(known_at))
    FROM (
        SELECT policy_id, min(state) AS state, range_agg(daterange(valid_from, valid_till)) AS spells
        FROM backpay.states
        WHERE tstzrange(entered, superseded) @> (SELECT backpay.instant(known_at))
        GROUP BY policy_id, lower(state)
    ) AS believed, unnest(spells) AS spell
    WHERE valid_at IS NULL OR spell @> valid_at
$$;

CREATE FUNCTION backpay.payments_as_of(known_at anycompatible)
RETURNS TABLE (policy_id text, payment_id text, paid_on date, amount numeric, provisional boolean)
LANGUAGE sql STABLE AS $$
    SELECT policy_id, payment_id, valid_from, amount, (SELECT backpay.is_provisional(known_at))
    FROM backpay.payments
    WHERE tstzrange(entered, superseded) @> (SELECT backpay.instant(known_at)) AND amount <> 0
$$;
