-- The rules that keep the past as it was, whoever writes and with whatever tool.

CREATE FUNCTION backpay.refuse(reason text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF reason IS NOT NULL THEN
        RAISE integrity_constraint_violation USING MESSAGE = reason;
    END IF;
END $$;

CREATE FUNCTION backpay.forbid() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM backpay.refuse(format('%s is not allowed on backpay.%s: load a correction instead', TG_OP, TG_TABLE_NAME));
    RETURN NULL;
END $$;

-- An update, unlike a plain lock, also fails a writer whose snapshot is older than the last turn.
CREATE FUNCTION backpay.take_turn() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    UPDATE backpay.head SET turn = turn + 1;
    RETURN NULL;
END $$;

CREATE FUNCTION backpay.check_head() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM backpay.refuse(CASE
        WHEN NEW.time_zone <> OLD.time_zone THEN 'the time zone of a book never changes'
        WHEN NEW.sealed_until IS NOT DISTINCT FROM OLD.sealed_until THEN NULL
        WHEN NEW.sealed_until IS NULL OR NEW.sealed_until < OLD.sealed_until THEN 'the seal never moves back'
        WHEN NEW.sealed_until > clock_timestamp() THEN 'the future cannot be sealed'
    END);
    RETURN NEW;
END $$;

-- The clock is read only once it is this writer's turn, and never runs backward from load to load.
CREATE FUNCTION backpay.now() RETURNS timestamptz LANGUAGE sql VOLATILE AS $$
    SELECT greatest(
        clock_timestamp(),
        (SELECT loaded_at + interval '1 microsecond' FROM backpay.loads ORDER BY id DESC LIMIT 1),
        (SELECT sealed_until FROM backpay.head)
    )
$$;

-- The one load that may still be written to: the latest, until it is linked into the chain.
CREATE FUNCTION backpay.open_load() RETURNS integer LANGUAGE sql VOLATILE AS $$
    SELECT coalesce(nullif((SELECT max(id) FROM backpay.loads), (SELECT max(load) FROM backpay.links)), 0)
$$;

CREATE FUNCTION backpay.check_entry() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF NEW.entered_by <> backpay.open_load() THEN
        PERFORM backpay.refuse(format('a row of backpay.%s must name the latest load, while that is open', TG_TABLE_NAME));
    END IF;
    RETURN NEW;
END $$;

CREATE FUNCTION backpay.check_results() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    closing integer := (
        SELECT id FROM backpay.runs, backpay.head WHERE entered_by = backpay.open_load() AND known_at < sealed_until
    );
BEGIN
    IF EXISTS (SELECT FROM changed WHERE run IS DISTINCT FROM closing) THEN
        PERFORM backpay.refuse('results can only be added to the run that is being closed, in sealed time');
    END IF;
    RETURN NULL;
END $$;

CREATE FUNCTION backpay.check_load() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM backpay.refuse(CASE
        WHEN NEW.id <> (SELECT coalesce(max(id), 0) + 1 FROM backpay.loads) THEN 'loads are numbered in order'
        WHEN NEW.loaded_at <= (SELECT loaded_at FROM backpay.loads WHERE id = NEW.id - 1)
            THEN 'a load cannot be dated before the last one'
        WHEN NEW.loaded_at > backpay.now() THEN 'a load cannot be dated in the future'
    END);
    RETURN NEW;
END $$;

CREATE FUNCTION backpay.check_model_version() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM backpay.refuse(CASE
        WHEN NOT EXISTS (SELECT FROM backpay.model_versions WHERE product = NEW.product) THEN NULL
        WHEN coalesce(NEW.effective::timestamp AT TIME ZONE time_zone, '-infinity') < sealed_until
            THEN 'a model version cannot take effect in sealed time'
    END) FROM backpay.head;
    RETURN NEW;
END $$;

CREATE FUNCTION backpay.check_model_file() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF NOT EXISTS (
        SELECT FROM backpay.loads, backpay.head
        WHERE id = NEW.version AND id = backpay.open_load()
            AND loaded_at >= coalesce(sealed_until, '-infinity')
    ) THEN
        PERFORM backpay.refuse('a file cannot be added to an earlier model version');
    END IF;
    RETURN NEW;
END $$;

CREATE FUNCTION backpay.check_supersession() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    restored record := NEW;
BEGIN
    restored.superseded := NULL;
    restored.source_superseded := NULL;
    restored.superseded_by := NULL;
    IF NEW.superseded IS NULL OR restored *<> OLD THEN
        PERFORM backpay.refuse(format('a row of backpay.%s can only be superseded, and only once', TG_TABLE_NAME));
    END IF;
    RETURN NEW;
END $$;

-- Checks a whole statement's rows at once. EXECUTE plans each query for the size of this statement.
CREATE FUNCTION backpay.check_rows() RETURNS trigger LANGUAGE plpgsql
SET jit = off SET enable_seqscan = off SET work_mem = '128MB' AS $$
DECLARE
    load backpay.loads := (SELECT loads FROM backpay.loads ORDER BY id DESC LIMIT 1);
    seal timestamptz := (SELECT sealed_until FROM backpay.head);
    stamp text := CASE TG_OP WHEN 'INSERT' THEN 'entered' ELSE 'superseded' END;
    same_payment text := CASE TG_TABLE_NAME WHEN 'payments' THEN 'AND payment_id = this.payment_id' ELSE '' END;
    suspects text := 'changed';
    reason text;
BEGIN
    EXECUTE format($sql$
        SELECT 'policy ' || policy_id || ': ' || fault
        FROM changed, LATERAL (SELECT CASE
            WHEN %1$s_by IS DISTINCT FROM $1 OR superseded_by <> $1 THEN 'a row must name the latest load, while that is open'
            WHEN greatest(entered, superseded) > $2 THEN 'nothing can be recorded in the future'
            WHEN %1$s < $3 THEN 'nothing can be recorded in sealed time'
        END) AS checked (fault)
        WHERE fault IS NOT NULL
    $sql$, stamp) INTO reason USING backpay.open_load(), load.loaded_at, seal;
    PERFORM backpay.refuse(reason);

    -- Where much of the table is new, its index shows more quickly which policies have a second row to clash with.
    IF TG_TABLE_NAME = 'policies' AND EXISTS (SELECT FROM changed OFFSET 1000 + pg_relation_size(TG_RELID) / 1000) THEN
        suspects := '(SELECT * FROM changed JOIN (
            SELECT policy_id FROM backpay.policies GROUP BY policy_id HAVING count(*) > 1 ORDER BY policy_id
        ) AS recurring USING (policy_id) OFFSET 0)';
    END IF;
    EXECUTE format($sql$
        SELECT 'policy ' || this.policy_id || ': ' || fault
        FROM %4$s AS this,
        -- OFFSET keeps this a look-up in the index, whose cost does not grow with the book.
        LATERAL (SELECT * FROM backpay.%2$I WHERE policy_id = this.policy_id AND id <> this.id %3$s OFFSET 0) AS other,
        LATERAL (SELECT CASE
            WHEN other.entered_by < $1 AND other.entered > this.%1$s
                OR other.superseded_by < $1 AND other.superseded > this.%1$s
                THEN 'nothing can be recorded earlier than what an earlier load recorded'
            -- Quicker than ranges. An open end is null, which greatest and least pass over.
            WHEN (greatest(this.entered, other.entered) < least(this.superseded, other.superseded)) IS NOT FALSE
                AND (greatest(this.valid_from, other.valid_from) < least(this.valid_till, other.valid_till)) IS NOT FALSE
                THEN 'two rows overlap in both valid time and transaction time'
        END) AS checked (fault)
        WHERE fault IS NOT NULL
    $sql$, stamp, TG_TABLE_NAME, same_payment, suspects) INTO reason USING load.id;
    PERFORM backpay.refuse(reason);
    RETURN NULL;
END $$;

-- A foreign key to a column that is not unique. Its arguments are that column and its table.
CREATE FUNCTION backpay.check_reference() RETURNS trigger LANGUAGE plpgsql SET jit = off AS $$
DECLARE
    reason text;
BEGIN
    EXECUTE format($sql$
        SELECT %1$L || ' ' || %1$I || ' is not in backpay.' || %2$L
        FROM (SELECT DISTINCT %1$I FROM changed) AS this
        WHERE NOT EXISTS (SELECT FROM backpay.%2$I AS parent WHERE parent.%1$I = this.%1$I)
    $sql$, TG_ARGV[0], TG_ARGV[1]) INTO reason;
    PERFORM backpay.refuse(reason);
    RETURN NULL;
END $$;

DO $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY ARRAY['loads', 'model_versions', 'model_files', 'schedules', 'runs', 'results', 'links'] LOOP
        EXECUTE format($sql$
            CREATE TRIGGER forbid BEFORE UPDATE OR DELETE OR TRUNCATE ON backpay.%1$I
                EXECUTE FUNCTION backpay.forbid();
            CREATE TRIGGER take_turn BEFORE INSERT ON backpay.%1$I EXECUTE FUNCTION backpay.take_turn()
        $sql$, name);
    END LOOP;
    FOREACH name IN ARRAY ARRAY['model_versions', 'schedules', 'runs'] LOOP
        EXECUTE format($sql$
            CREATE TRIGGER check_entry BEFORE INSERT ON backpay.%1$I FOR EACH ROW EXECUTE FUNCTION backpay.check_entry()
        $sql$, name);
    END LOOP;
    FOREACH name IN ARRAY ARRAY['policies', 'states', 'payments'] LOOP
        EXECUTE format($sql$
            CREATE TRIGGER forbid BEFORE DELETE OR TRUNCATE ON backpay.%1$I EXECUTE FUNCTION backpay.forbid();
            CREATE TRIGGER take_turn BEFORE INSERT OR UPDATE ON backpay.%1$I EXECUTE FUNCTION backpay.take_turn();
            CREATE TRIGGER check_supersession BEFORE UPDATE ON backpay.%1$I
                FOR EACH ROW EXECUTE FUNCTION backpay.check_supersession();
            CREATE TRIGGER check_inserted AFTER INSERT ON backpay.%1$I
                REFERENCING NEW TABLE AS changed EXECUTE FUNCTION backpay.check_rows();
            CREATE TRIGGER check_superseded AFTER UPDATE ON backpay.%1$I
                REFERENCING NEW TABLE AS changed EXECUTE FUNCTION backpay.check_rows()
        $sql$, name);
    END LOOP;
END $$;

CREATE TRIGGER forbid BEFORE DELETE OR TRUNCATE ON backpay.head EXECUTE FUNCTION backpay.forbid();
CREATE TRIGGER check_head BEFORE UPDATE ON backpay.head FOR EACH ROW EXECUTE FUNCTION backpay.check_head();
CREATE TRIGGER check_load BEFORE INSERT ON backpay.loads FOR EACH ROW EXECUTE FUNCTION backpay.check_load();
CREATE TRIGGER check_model_version BEFORE INSERT ON backpay.model_versions
    FOR EACH ROW EXECUTE FUNCTION backpay.check_model_version();
CREATE TRIGGER check_model_file BEFORE INSERT ON backpay.model_files
    FOR EACH ROW EXECUTE FUNCTION backpay.check_model_file();
CREATE TRIGGER check_product AFTER INSERT ON backpay.policies
    REFERENCING NEW TABLE AS changed EXECUTE FUNCTION backpay.check_reference('product', 'model_versions');
CREATE TRIGGER check_policy AFTER INSERT ON backpay.states
    REFERENCING NEW TABLE AS changed EXECUTE FUNCTION backpay.check_reference('policy_id', 'policies');
CREATE TRIGGER check_claim AFTER INSERT ON backpay.payments
    REFERENCING NEW TABLE AS changed EXECUTE FUNCTION backpay.check_reference('policy_id', 'policies');
CREATE TRIGGER check_results AFTER INSERT ON backpay.results
    REFERENCING NEW TABLE AS changed EXECUTE FUNCTION backpay.check_results();
