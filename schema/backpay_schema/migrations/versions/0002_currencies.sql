-- The exchange rates by which a run's results were converted. One unit of `currency` was worth `rate` on the `date`.
CREATE TABLE backpay.run_rates (
    entered_by         integer REFERENCES backpay.runs (entered_by),
    date               date NOT NULL,
    currency           text COLLATE "C",
    rate               double precision NOT NULL CONSTRAINT run_rates_rate_is_positive CHECK (rate > 0 AND rate < 'infinity'),
    reporting_currency text NOT NULL,
    PRIMARY KEY (entered_by, currency)
);

CREATE TRIGGER forbid BEFORE UPDATE OR DELETE OR TRUNCATE ON backpay.run_rates EXECUTE FUNCTION backpay.forbid();
CREATE TRIGGER take_turn BEFORE INSERT ON backpay.run_rates EXECUTE FUNCTION backpay.take_turn();
CREATE TRIGGER check_entry BEFORE INSERT ON backpay.run_rates FOR EACH ROW EXECUTE FUNCTION backpay.check_entry();
