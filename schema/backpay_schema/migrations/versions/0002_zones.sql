-- The offsets of the book's time zone, by which all its days become instants. A book in UTC has none.
-- From its first instant on, an edition of the rules overrules the earlier ones.
CREATE TABLE backpay.zone_rules (
    edition    text COLLATE "C",
    since      timestamptz,
    utc_offset integer NOT NULL,
    PRIMARY KEY (edition, since)
);
-- Whoever may call the as-of functions needs them.
GRANT SELECT ON backpay.zone_rules TO PUBLIC;

CREATE FUNCTION backpay.check_zone_rules() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM backpay.refuse('the rules of the time zone can change only for the time to come')
    WHERE (SELECT min(since) FROM changed) <= backpay.now() + interval '48 hours' AND EXISTS (
        SELECT FROM backpay.head WHERE time_zone = 'UTC' UNION ALL (
            SELECT FROM backpay.zone_rules WHERE (edition, since) NOT IN (SELECT edition, since FROM changed)
        )
    );
    RETURN NULL;
END $$;

CREATE TRIGGER forbid BEFORE UPDATE OR DELETE OR TRUNCATE ON backpay.zone_rules EXECUTE FUNCTION backpay.forbid();
CREATE TRIGGER take_turn BEFORE INSERT ON backpay.zone_rules EXECUTE FUNCTION backpay.take_turn();
CREATE TRIGGER check_zone_rules AFTER INSERT ON backpay.zone_rules
    REFERENCING NEW TABLE AS changed EXECUTE FUNCTION backpay.check_zone_rules();

CREATE OR REPLACE FUNCTION backpay.instant(known_at timestamp) RETURNS timestamptz LANGUAGE sql STABLE AS $$
    SELECT (known_at - interval '1 second' * coalesce((
        SELECT utc_offset FROM backpay.zone_rules
        WHERE (since AT TIME ZONE 'UTC') + interval '1 second' * utc_offset <= known_at
        ORDER BY edition DESC, since DESC LIMIT 1
    ), 0)) AT TIME ZONE 'UTC'
$$;
