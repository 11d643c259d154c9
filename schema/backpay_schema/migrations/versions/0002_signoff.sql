-- A governed close: drafts, adjustments, approvals and superseding runs. Each act is a load of its own kind.

CREATE TABLE backpay.preparations (
    entered_by integer PRIMARY KEY REFERENCES backpay.loads (id),
    is_draft   boolean NOT NULL,
    supersedes integer REFERENCES backpay.runs (id),
    loads      text NOT NULL,
    who        text NOT NULL,
    reason     text,
    CONSTRAINT preparations_superseding_has_a_reason CHECK (supersedes IS NULL OR reason IS NOT NULL)
);

CREATE TABLE backpay.corrected_models (
    entered_by integer REFERENCES backpay.preparations (entered_by),
    product    text,
    name       text,
    source     text NOT NULL,
    reading    integer NOT NULL,
    content    bytea NOT NULL,
    PRIMARY KEY (entered_by, product, name)
);

CREATE TABLE backpay.adjustments (
    entered_by integer PRIMARY KEY REFERENCES backpay.loads (id),
    run        integer NOT NULL REFERENCES backpay.runs (id),
    amount     numeric(28, 10) NOT NULL CONSTRAINT adjustments_money_is_a_number CHECK (amount <> 'NaN'),
    product    text,
    policy_id  text,
    who        text NOT NULL,
    reason     text NOT NULL
);

CREATE TABLE backpay.approvals (
    entered_by integer PRIMARY KEY REFERENCES backpay.loads (id),
    run        integer NOT NULL UNIQUE REFERENCES backpay.runs (id),
    who        text NOT NULL,
    reason     text
);

CREATE TABLE backpay.approval_switches (
    entered_by integer PRIMARY KEY REFERENCES backpay.loads (id),
    is_on      boolean NOT NULL,
    who        text NOT NULL,
    reason     text
);

-- A day may now have drafts and superseded runs. `check_succession` keeps it to one final run.
ALTER TABLE backpay.runs DROP CONSTRAINT runs_as_of_known_at_key;

CREATE FUNCTION backpay.demands_approval() RETURNS boolean LANGUAGE sql VOLATILE AS $$
    SELECT coalesce((SELECT is_on FROM backpay.approval_switches ORDER BY entered_by DESC LIMIT 1), false)
$$;

CREATE FUNCTION backpay.run_status(number integer) RETURNS text LANGUAGE sql VOLATILE AS $$
    WITH signed AS (
        SELECT id, supersedes, is_draft IS NOT TRUE OR id IN (SELECT run FROM backpay.approvals) AS is_signed
        FROM backpay.runs LEFT JOIN backpay.preparations USING (entered_by)
    )
    SELECT CASE
        WHEN NOT is_signed THEN 'draft'
        WHEN EXISTS (SELECT FROM signed WHERE is_signed AND supersedes = number) THEN 'superseded'
        ELSE 'final'
    END FROM signed WHERE id = number
$$;

-- A superuser is bound by no guard, and stands for the operating system's user on the embedded server.
CREATE FUNCTION backpay.check_who() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NEW.who <> session_user AND NOT (SELECT rolsuper FROM pg_roles WHERE rolname = session_user) THEN
        PERFORM backpay.refuse(format('a row of backpay.%s must name the login that writes it', TG_TABLE_NAME));
    END IF;
    RETURN NEW;
END $$;

CREATE FUNCTION backpay.check_preparation() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM backpay.runs WHERE entered_by = NEW.entered_by) THEN
        PERFORM backpay.refuse('a run cannot be prepared once it is stored');
    END IF;
    RETURN NEW;
END $$;

-- Refuses to let a run become final, unless it supersedes just that final run which its day has.
CREATE FUNCTION backpay.check_succession(next backpay.runs) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF (SELECT supersedes FROM backpay.preparations WHERE entered_by = next.entered_by) IS DISTINCT FROM (
        SELECT id FROM backpay.runs
        WHERE as_of = next.as_of AND known_at = next.known_at AND backpay.run_status(id) = 'final'
    ) THEN
        PERFORM backpay.refuse('a day has one final run, which a new one must supersede');
    END IF;
END $$;

CREATE FUNCTION backpay.check_run() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM backpay.preparations WHERE entered_by = NEW.entered_by AND is_draft) THEN
        PERFORM backpay.refuse('the book demands approval, so a run must be a draft') WHERE backpay.demands_approval();
        PERFORM backpay.check_succession(NEW);
    END IF;
    RETURN NEW;
END $$;

CREATE FUNCTION backpay.check_adjustment() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM backpay.refuse('only a draft can be adjusted') WHERE backpay.run_status(NEW.run) <> 'draft';
    RETURN NEW;
END $$;

CREATE FUNCTION backpay.check_approval() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM backpay.refuse(CASE
        WHEN backpay.run_status(NEW.run) <> 'draft' THEN 'only a draft can be approved'
        WHEN backpay.demands_approval() AND NEW.who IN (
            SELECT who FROM backpay.preparations JOIN backpay.runs USING (entered_by) WHERE id = NEW.run
            UNION ALL SELECT who FROM backpay.adjustments WHERE run = NEW.run
        ) THEN 'whoever prepared or adjusted a draft cannot approve it'
    END);
    PERFORM backpay.check_succession(runs) FROM backpay.runs WHERE id = NEW.run;
    RETURN NEW;
END $$;

CREATE FUNCTION backpay.check_seal() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF backpay.demands_approval() AND NOT EXISTS (
        SELECT FROM backpay.approvals JOIN backpay.runs ON id = run
        WHERE approvals.entered_by = backpay.open_load() AND known_at + interval '1 microsecond' = NEW.sealed_until
    ) THEN
        PERFORM backpay.refuse('the book demands approval, so only an approval moves the seal');
    END IF;
    RETURN NEW;
END $$;

CREATE OR REPLACE FUNCTION backpay.check_results() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    closing integer := (
        SELECT id FROM backpay.runs LEFT JOIN backpay.preparations USING (entered_by), backpay.head
        WHERE entered_by = backpay.open_load() AND (is_draft OR known_at < sealed_until)
    );
BEGIN
    IF EXISTS (SELECT FROM changed WHERE run IS DISTINCT FROM closing) THEN
        PERFORM backpay.refuse('results can only be added to the run that is being closed, in sealed time or as a draft');
    END IF;
    RETURN NULL;
END $$;

DO $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY ARRAY['preparations', 'corrected_models', 'adjustments', 'approvals', 'approval_switches'] LOOP
        EXECUTE format($sql$
            CREATE TRIGGER forbid BEFORE UPDATE OR DELETE OR TRUNCATE ON backpay.%1$I EXECUTE FUNCTION backpay.forbid();
            CREATE TRIGGER take_turn BEFORE INSERT ON backpay.%1$I EXECUTE FUNCTION backpay.take_turn();
            CREATE TRIGGER check_entry BEFORE INSERT ON backpay.%1$I FOR EACH ROW EXECUTE FUNCTION backpay.check_entry()
        $sql$, name);
    END LOOP;
    FOREACH name IN ARRAY ARRAY['preparations', 'adjustments', 'approvals', 'approval_switches'] LOOP
        EXECUTE format($sql$
            CREATE TRIGGER check_who BEFORE INSERT ON backpay.%1$I FOR EACH ROW EXECUTE FUNCTION backpay.check_who()
        $sql$, name);
    END LOOP;
END $$;

CREATE TRIGGER check_preparation BEFORE INSERT ON backpay.preparations
    FOR EACH ROW EXECUTE FUNCTION backpay.check_preparation();
CREATE TRIGGER check_run BEFORE INSERT ON backpay.runs FOR EACH ROW EXECUTE FUNCTION backpay.check_run();
CREATE TRIGGER check_adjustment BEFORE INSERT ON backpay.adjustments
    FOR EACH ROW EXECUTE FUNCTION backpay.check_adjustment();
CREATE TRIGGER check_approval BEFORE INSERT ON backpay.approvals FOR EACH ROW EXECUTE FUNCTION backpay.check_approval();
CREATE TRIGGER check_seal BEFORE UPDATE ON backpay.head
    FOR EACH ROW WHEN (NEW.sealed_until IS DISTINCT FROM OLD.sealed_until) EXECUTE FUNCTION backpay.check_seal();
