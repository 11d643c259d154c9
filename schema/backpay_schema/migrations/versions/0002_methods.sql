-- The migration takes its turn like any writer.
SELECT FROM backpay.head FOR UPDATE;

ALTER TABLE backpay.model_versions ADD reading integer;

-- The runs of a method say until when it holds, so none may follow a run of a later method.
CREATE FUNCTION backpay.check_method() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM backpay.runs WHERE method > NEW.method) THEN
        PERFORM backpay.refuse('a run cannot use an older method than an earlier run did: upgrade backpay');
    END IF;
    RETURN NEW;
END $$;

CREATE TRIGGER check_method BEFORE INSERT ON backpay.runs FOR EACH ROW EXECUTE FUNCTION backpay.check_method();
