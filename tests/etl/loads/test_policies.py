import pytest

from backpay import BackpayError, BackpayWarning
from support import EVENTS, MODEL, POLICIES, POLICY_HEADER, only

NEW = POLICY_HEADER + "\nB,cover,1980-01-01,F,2020-01-01,2030-01-01,100,10,2020-01-01"
RAISED = POLICIES.replace("36525", "50000").replace("2020-01-01\n", "2022-01-01\n")
OTHER = 'name = "other"\nstates = ["active", "dead"]\ninterest.rate = 0'


def timeline(sql, policy="007"):
    query = (
        "SELECT valid_from::text, valid_till::text, benefit FROM backpay.policies "
        "WHERE policy_id = %s AND superseded IS NULL ORDER BY valid_from NULLS FIRST"
    )
    return sql.execute(query, [policy]).fetchall()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NEW.replace("B,cover", "B,covr"), r"product has no model.*model add.*\n.*line 2: 'covr'"),
        (NEW.replace("2030", "2019"), r"`cover_end` is before `cover_start`.*\n.*line 2"),
        (NEW.replace(",F,", ",1,"), r"`sex` is not a sex"),
        (NEW.replace(",100,", ",NaN,"), r"`benefit` is not an amount"),
        (NEW.replace(",100,", ",1e30,"), r"`benefit` is not an amount"),
        (NEW.replace(",100,", ',"1,000",'), r"--decimal point"),
        (NEW.replace(",100,", ",,"), r"no number.*\n.*line 2: .*model.toml reads 'benefit'"),
        (NEW.replace(",100,", ",1.200,").replace(",", ";"), r"--decimal comma"),
        (NEW.replace("premium", "Age"), r"'age' would shadow a built-in name"),
        (NEW.replace("entered", "valid_till"), r"take no column 'valid_till'"),
        (NEW + "\n" + NEW.splitlines()[1].replace("100", "200"), r"two rows with different terms.*\n.*line 3"),
        (RAISED, r"--valid-from.*--correct.*\n.*line 2: policy '007' differs in benefit"),
    ],
)
def test_bad_input_is_refused_whole(insured, write, contents, text, message):
    stored = contents()
    with pytest.raises(BackpayError, match=message):
        insured.load_policies(write(text))
    assert contents() == stored


def test_a_change_holds_from_its_day(insured, write, sql):
    assert only(insured.load_policies(write(RAISED), valid_from="2021-07-01"))["superseded"] == 1
    assert timeline(sql) == [(None, "2021-07-01", 36525), ("2021-07-01", None, 50000)]
    assert timeline(sql, "A2") == [(None, None, 73050)]


def test_a_correction_holds_from_inception_and_is_not_undone(insured, write, sql):
    insured.load_policies(write(RAISED), correct=True)
    insured.load_policies(write(POLICIES + NEW.splitlines()[1]), correct=True)
    assert timeline(sql) == [(None, None, 50000)]


def test_a_current_list_does_not_erase_earlier_terms(insured, write, sql):
    insured.load_policies(write(RAISED), valid_from="2021-07-01")
    with pytest.warns(BackpayWarning, match="(?s)stays as it was.*'007'"):
        insured.load_policies(write(RAISED.replace("73050", "1").replace("2022", "2023")), correct=True)
    assert len(timeline(sql)) == 2
    assert timeline(sql, "A2") == [(None, None, 1)]


def test_one_file_can_hold_a_policys_whole_timeline(insured, write, sql, contents):
    rows = [(300, "2023-01-01"), (100, "2020-01-01"), (200, "2022-01-01")]
    text = "".join(f"\nB,cover,1980-01-01,F,2020-01-01,,{benefit},10,2024-01-01,{day}" for benefit, day in rows)
    insured.load_policies(write(f"{POLICY_HEADER},valid_from{text}"))
    expected = [(None, "2022-01-01", 100), ("2022-01-01", "2023-01-01", 200), ("2023-01-01", None, 300)]
    assert timeline(sql, "B") == expected
    stored = contents()
    insured.load_policies(write(f"{POLICY_HEADER},valid_from{text.replace('2024', '2025')}"))
    assert contents() == stored


def test_numbers_are_the_same_however_they_are_written(insured, write):
    header, row = NEW.splitlines()
    insured.load_policies(write(f"{header},loading,region\n{row},1.5,Nord"))
    again = f"{header},Region,loading\n{row.replace(',100,', ',1.0e2,').replace('10,2020', '10,2021')},Nord,1.50"
    assert only(insured.load_policies(write(again)))["added"] == 0


def test_a_product_changes_only_by_correction_and_only_if_the_history_fits(insured, write):
    insured.model_add(write(OTHER))
    insured.load_history(write(EVENTS + "007,disabled,2021-01-01,,2021-03-01"))
    moved = write(RAISED.replace("007,cover", "007,other"))
    with pytest.raises(BackpayError, match="cannot change product midway"):
        insured.load_policies(moved, valid_from="2021-01-01")
    with pytest.raises(BackpayError, match="'007' is in 'disabled'"):
        insured.load_policies(moved, correct=True)
    insured.load_history(write(EVENTS + "007,retracted,2021-01-01,,2021-04-01"))
    insured.load_policies(moved, correct=True)
    products = [only(insured.value(day, by="policy", policy="007"))["product"] for day in ("2021-12-31", "2022-01-01")]
    assert products == ["cover", "other"]


def test_policies_entered_too_late_for_a_valuation_are_reported(book, write):
    book.model_add(write(MODEL))
    book.load_policies(write(POLICIES.replace("2020-01-01\n", "\n")))
    with pytest.warns(BackpayWarning, match="2 policies.*--entered"):
        assert book.value("2021-12-31").num_rows == 0
