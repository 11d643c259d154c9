-- The macros that every scratch database has.

-- name: macros
-- While loading, days and microseconds are integers, and an open end is a number beyond every date.
CREATE MACRO open_day() AS 10000000::BIGINT;
-- This is `problems.LINES`: a second row that is made from one line of a file has it added to its number.
CREATE MACRO second_row() AS 1000000000::BIGINT;
CREATE MACRO never() AS 4000000000000000000;
CREATE MACRO day_number(day, if_open) AS
    CASE WHEN isfinite(day::DATE) THEN day::DATE - DATE '1970-01-01' ELSE if_open END;
CREATE MACRO as_date(number) AS CASE WHEN abs(number) < open_day() THEN DATE '1970-01-01' + number::INTEGER END;
CREATE MACRO micros(instant) AS CASE WHEN isfinite(instant) THEN epoch_us(instant) ELSE never() END;
CREATE MACRO as_instant(number) AS CASE WHEN abs(number) < never() THEN make_timestamptz(number) END;
-- The book's own rules of its time zone, which `scratch.py` supplies. A day stands for its first instant.
CREATE MACRO clock_of(instant) AS make_timestamp(to_clock(epoch_us(instant)));
CREATE MACRO day_of(instant) AS clock_of(instant)::DATE;
CREATE MACRO instant_of(clock) AS
    CASE WHEN isfinite(clock::TIMESTAMP) THEN make_timestamptz(from_clock(epoch_us(clock::TIMESTAMP))) ELSE clock::TIMESTAMPTZ END;
CREATE MACRO shown(number) AS replace(clock_of(as_instant(number))::VARCHAR, ' 00:00:00', '');
CREATE MACRO quoted(text) AS '''' || CASE WHEN length(text) > 40 THEN left(text, 40) || '…' ELSE text END || '''';
CREATE MACRO fingerprint(text) AS (md5_number_lower(text) >> 1)::BIGINT;

-- Days since 1970 on the book's calendar. A day on which the clocks change is still one day.
CREATE MACRO book_days(instant) AS
    (day_of(instant) - DATE '1970-01-01')
    + (epoch_us(instant) - from_clock(epoch_us(day_of(instant))))
    / (from_clock(epoch_us(day_of(instant) + 1)) - from_clock(epoch_us(day_of(instant))));
-- Whether an instant lies in a half-open period, whose end may be NULL. It serves for periods of valid time too.
CREATE MACRO believed(entered, superseded, instant) AS entered <= instant AND coalesce(instant < superseded, true);

-- Each parser gives NULL for text that it cannot read with certainty.
CREATE MACRO is_blank(text) AS text IS NULL OR (length(text) <= 4 AND lower(text) IN ('null', 'na', 'n/a', '\n'));
CREATE MACRO is_endless(text) AS lower(text) IN ('∞', '+∞', 'inf', 'infinity', '+infinity') OR text LIKE '9999-12-31%';
CREATE MACRO parse_text(text) AS CASE WHEN NOT contains(text, chr(0)) THEN text END;
CREATE MACRO parse_date(text) AS CASE
    WHEN regexp_full_match(text, '(1[89]|[2-9]\d)\d\d-\d\d?-\d\d?([ T]00:00(:00(\.0+)?)?(Z|[+-]\d\d(:?\d\d)?)?)?')
        AND NOT text LIKE '9999-12-31%'
    THEN try_cast(split_part(replace(text, 'T', ' '), ' ', 1) AS DATE)
END;
CREATE MACRO parse_end_date(text) AS CASE WHEN is_endless(text) THEN 'infinity'::DATE ELSE parse_date(text) END;
CREATE MACRO parse_instant(text) AS CASE
    WHEN regexp_full_match(text, '(1[89]|2\d)\d\d-\d\d?-\d\d?([ T]\d\d?:\d\d(:\d\d(\.\d+)?)? ?)?')
    THEN instant_of(try_cast(trim(text) AS TIMESTAMP))
    WHEN regexp_full_match(
        text, '(1[89]|2\d)\d\d-\d\d?-\d\d?[ T]\d\d?:\d\d(:\d\d(\.\d+)?)? ?(Z|[+-]\d\d(:?\d\d)?)'
    )
    THEN try_cast(regexp_replace(regexp_replace(text, ' ([Z+-])', '\1'), '([ T]\d\d?:\d\d)([Z+-])', '\1:00\2') AS TIMESTAMPTZ)
END;
-- The current versions of a warehouse last until 4712 in Oracle, and until 5999 in SAS.
CREATE MACRO parse_end_instant(text) AS CASE
    WHEN is_endless(text) OR regexp_matches(text, '^(4712|5999)-\d\d-\d\d') THEN 'infinity'::TIMESTAMPTZ
    ELSE parse_instant(text)
END;
CREATE MACRO is_number(text) AS regexp_full_match(text, '[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d\d?)?');
CREATE MACRO parse_money(text) AS CASE
    -- A decimal of 64 bits is read several times as fast.
    WHEN regexp_full_match(text, '-?\d{1,12}(\.\d{1,6})?') THEN text::DECIMAL(18, 6)::DECIMAL(28, 10)
    WHEN is_number(text) THEN try_cast(text AS DECIMAL(28, 10))
END;
CREATE MACRO parse_sex(text) AS
    CASE WHEN lower(text) IN ('m', 'male') THEN 'M' WHEN lower(text) IN ('f', 'female') THEN 'F' END;
CREATE MACRO parse_flag(text) AS CASE
    WHEN lower(text) IN ('true', 't', 'yes', 'y', '1', '1.0') THEN true
    WHEN lower(text) IN ('false', 'f', 'no', 'n', '0', '0.0') THEN false
END;

CREATE MACRO as_map(extra) AS coalesce(extra::JSON::MAP(VARCHAR, VARCHAR), MAP {}::MAP(VARCHAR, VARCHAR));
-- The number that a formula reads under a name. `other` is the text in the further column of that name.
CREATE MACRO term(name, sex, benefit, premium, other) AS CASE name
    WHEN 'male' THEN (sex = 'M')::DOUBLE
    WHEN 'female' THEN (sex = 'F')::DOUBLE
    WHEN 'benefit' THEN benefit::DOUBLE
    WHEN 'premium' THEN premium::DOUBLE
    ELSE CASE
        WHEN isfinite(try_cast(other AS DOUBLE)) AND NOT contains(other, '_') THEN try_cast(other AS DOUBLE)
        ELSE parse_flag(other)::DOUBLE
    END
END;
-- The text that a formula or a table reads under a name.
CREATE MACRO term_text(name, product, sex, benefit, premium, other) AS CASE name
    WHEN 'product' THEN product
    WHEN 'sex' THEN sex
    WHEN 'benefit' THEN benefit::DOUBLE::VARCHAR
    WHEN 'premium' THEN premium::DOUBLE::VARCHAR
    ELSE other
END;

CREATE MACRO plain_number(text) AS regexp_replace(text, '^(-?\d+)(?:(\.\d*[1-9])0*|\.0+)$', '\1\2');
-- Equal for rows that say the same, however their numbers were written.
CREATE MACRO plain_extra(extra) AS list_sort([
    [entry.key, plain_number(entry.value)] FOR entry IN map_entries(extra)
]);
-- A fact is a fingerprint of a row's values, by which rows are compared. A retraction has -1.
CREATE MACRO terms_fact(product, birth_date, sex, cover_start, cover_end, benefit, premium, extra) AS
    fingerprint(concat(
        birth_date, '|', sex, '|', cover_start, '|', cover_end, '|', benefit, '|', premium, '|', product, chr(0),
        CASE WHEN cardinality(extra) > 0 THEN to_json(plain_extra(extra)) END
    ));
CREATE MACRO state_fact(state, final) AS
    CASE WHEN state = 'retracted' THEN -1 ELSE fingerprint(concat(final, lower(state))) END;
CREATE MACRO payment_fact(paid_on, amount, payment) AS
    fingerprint(concat(paid_on, '|', amount, CASE WHEN amount <> 0 THEN '|' || payment END));
CREATE MACRO payment_key(claim, payment_id) AS concat(claim, ' · ', payment_id);
