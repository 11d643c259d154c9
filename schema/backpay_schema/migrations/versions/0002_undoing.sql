-- Reverts. A revert is the one load that may change when a row was superseded. It does so in unsealed time only, and
-- keeps each ending that it replaces.

CREATE TABLE backpay.reverts (
    entered_by   integer PRIMARY KEY REFERENCES backpay.loads (id),
    reverted     integer NOT NULL UNIQUE REFERENCES backpay.loads (id),
    sealed_until timestamptz,
    who          text NOT NULL,
    reason       text NOT NULL
);

CREATE TABLE backpay.undone_endings (
    facts             text,
    row_id            bigint,
    entered_by        integer REFERENCES backpay.reverts (entered_by),
    superseded        timestamptz NOT NULL,
    source_superseded timestamptz,
    superseded_by     integer NOT NULL,
    PRIMARY KEY (facts, row_id, entered_by)
);

CREATE FUNCTION backpay.check_revert() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    changed text := CASE WHEN NEW.reverted IN (SELECT entered_by FROM backpay.model_versions)
        THEN 'backpay.model_versions' ELSE 'backpay.states' END;
BEGIN
    PERFORM backpay.refuse(CASE
        WHEN NEW.sealed_until IS DISTINCT FROM (SELECT sealed_until FROM backpay.head) THEN 'a revert must name the seal'
        WHEN NOT has_table_privilege(changed, 'INSERT') THEN 'only a role that may make such a load can revert it'
    END);
    RETURN NEW;
END $$;

CREATE OR REPLACE FUNCTION backpay.check_supersession() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    restored record := NEW;
BEGIN
    restored.superseded := OLD.superseded;
    restored.source_superseded := OLD.source_superseded;
    restored.superseded_by := OLD.superseded_by;
    IF restored *= OLD THEN
        IF OLD.superseded IS NULL AND NEW.superseded IS NOT NULL THEN
            RETURN NEW;
        END IF;
        IF EXISTS (
            SELECT FROM backpay.undone_endings AS kept JOIN backpay.reverts USING (entered_by)
            WHERE (facts, row_id, entered_by) = (TG_TABLE_NAME::text, OLD.id, (SELECT backpay.open_load()))
                AND (kept.superseded, kept.superseded_by) = (OLD.superseded, OLD.superseded_by)
                AND reverted = OLD.superseded_by AND OLD.superseded >= coalesce(sealed_until, '-infinity')
        ) THEN
            RETURN NEW;
        END IF;
    END IF;
    PERFORM backpay.refuse(format('a row of backpay.%s can only be superseded, and only once', TG_TABLE_NAME));
    RETURN NULL;
END $$;

-- As in the first revision, but a revert may lift an ending, and the rows that it voided hold no later load back.
CREATE OR REPLACE FUNCTION backpay.check_rows() RETURNS trigger LANGUAGE plpgsql
SET jit = off SET enable_seqscan = off SET work_mem = '128MB' AS $$
DECLARE
    load backpay.loads := (SELECT loads FROM backpay.loads ORDER BY id DESC LIMIT 1);
    seal timestamptz := (SELECT sealed_until FROM backpay.head);
    undone integer[] := ARRAY(SELECT reverted FROM backpay.reverts);
    is_undoing boolean := TG_OP = 'UPDATE' AND EXISTS (SELECT FROM backpay.reverts WHERE entered_by = load.id);
    stamp text := CASE TG_OP WHEN 'INSERT' THEN 'entered' ELSE 'superseded' END;
    same_payment text := (
        SELECT 'AND payment_id = this.payment_id' FROM pg_attribute WHERE attrelid = TG_RELID AND attname = 'payment_id'
    );
    suspects text := 'changed';
    reason text;
BEGIN
    EXECUTE format($sql$
        SELECT 'policy ' || policy_id || ': ' || fault
        FROM changed, LATERAL (SELECT CASE
            WHEN $4 AND superseded IS NULL THEN NULL
            WHEN %1$s_by IS DISTINCT FROM $1 OR superseded_by <> $1 THEN 'a row must name the latest load, while that is open'
            WHEN greatest(entered, superseded) > $2 THEN 'nothing can be recorded in the future'
            WHEN %1$s < $3 THEN 'nothing can be recorded in sealed time'
        END) AS checked (fault)
        WHERE fault IS NOT NULL
    $sql$, stamp) INTO reason USING backpay.open_load(), load.loaded_at, seal, is_undoing;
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
            WHEN (other.entered_by < $1 AND other.entered > this.%1$s
                OR other.superseded_by < $1 AND other.superseded > this.%1$s)
                AND NOT $2 AND (other.entered_by = ANY($3) AND other.entered = other.superseded) IS NOT TRUE
                THEN 'nothing can be recorded earlier than what an earlier load recorded'
            -- Quicker than ranges. An open end is null, which greatest and least pass over.
            WHEN (greatest(this.entered, other.entered) < least(this.superseded, other.superseded)) IS NOT FALSE
                AND (greatest(this.valid_from, other.valid_from) < least(this.valid_till, other.valid_till)) IS NOT FALSE
                THEN 'two rows overlap in both valid time and transaction time'
        END) AS checked (fault)
        WHERE fault IS NOT NULL
    $sql$, stamp, TG_TABLE_NAME, same_payment, suspects) INTO reason USING load.id, is_undoing, undone;
    PERFORM backpay.refuse(reason);
    RETURN NULL;
END $$;

-- Whether a revert took a model version back before any of its days was sealed. It then counts for nothing.
CREATE FUNCTION backpay.is_void(version backpay.model_versions) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT EXISTS (
        SELECT FROM backpay.reverts
        WHERE reverted = version.entered_by AND coalesce(backpay.instant(version.effective::timestamp), '-infinity')
            >= coalesce(reverts.sealed_until, '-infinity')
    )
$$;

CREATE OR REPLACE FUNCTION backpay.check_model_version() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM backpay.refuse(CASE
        WHEN NOT EXISTS (
            SELECT FROM backpay.model_versions WHERE product = NEW.product AND NOT backpay.is_void(model_versions)
        ) THEN NULL
        WHEN coalesce(backpay.instant(NEW.effective::timestamp), '-infinity') < sealed_until
            THEN 'a model version cannot take effect in sealed time'
    END) FROM backpay.head;
    RETURN NEW;
END $$;

CREATE TRIGGER forbid BEFORE UPDATE OR DELETE OR TRUNCATE ON backpay.reverts EXECUTE FUNCTION backpay.forbid();
CREATE TRIGGER take_turn BEFORE INSERT ON backpay.reverts EXECUTE FUNCTION backpay.take_turn();
CREATE TRIGGER check_entry BEFORE INSERT ON backpay.reverts FOR EACH ROW EXECUTE FUNCTION backpay.check_entry();
CREATE TRIGGER check_who BEFORE INSERT ON backpay.reverts FOR EACH ROW EXECUTE FUNCTION backpay.check_who();
CREATE TRIGGER check_revert BEFORE INSERT ON backpay.reverts FOR EACH ROW EXECUTE FUNCTION backpay.check_revert();
CREATE TRIGGER forbid BEFORE UPDATE OR DELETE OR TRUNCATE ON backpay.undone_endings EXECUTE FUNCTION backpay.forbid();
CREATE TRIGGER take_turn BEFORE INSERT ON backpay.undone_endings EXECUTE FUNCTION backpay.take_turn();
CREATE TRIGGER check_entry BEFORE INSERT ON backpay.undone_endings FOR EACH ROW EXECUTE FUNCTION backpay.check_entry();

-- Whoever could read the book can read the tables that this revision added.
DO $$
DECLARE
    statement text;
BEGIN
    FOR statement IN
        SELECT format('GRANT SELECT ON %s TO %s', added.oid::regclass, coalesce(nullif(grantee, 0)::regrole::text, 'PUBLIC'))
        FROM pg_class AS added, aclexplode((SELECT relacl FROM pg_class WHERE oid = 'backpay.results'::regclass))
        WHERE relnamespace = 'backpay'::regnamespace AND relkind = 'r' AND privilege_type = 'SELECT' AND relname NOT IN (
            'head', 'loads', 'links', 'model_versions', 'model_files', 'policies', 'states', 'payments', 'runs',
            'results', 'schedules', 'alembic_version'
        )
    LOOP
        EXECUTE statement;
    END LOOP;
END $$;
