"""Text in formulas, tables by policy columns, and terms that differ by policy, for one life."""

from math import exp, log

import pytest

from backpay import BackpayError, Life
from support import annuity
from support.pricing import first

FACTORS = "occupation,sex,factor\noffice,M,1\noffice,female,1.4\nManual Work,M,2.5\n"
NUMBERS = {"values": "number"}


@pytest.fixture
def with_table(model, write):
    def with_table(rows, hazard, by=("occupation",), **keys):
        table = {"t": {"file": write(rows).name, "by": list(by), **keys}}
        return model("alive dead", {"alive": {"dead": hazard}}, ("alive", 1), table=table)

    return with_table


def survival(model, years, age=40, **columns):
    return first(model.probabilities(Life(age, **columns), times=[years]), "probability")


@pytest.mark.parametrize(
    ("test", "columns", "holds"),
    [
        ('job == "Manual"', {"job": " MANUAL "}, True),
        ("'manual' != job", {"job": "manual"}, False),
        ('job == "Größe  #1"', {"job": "GRÖSSE  #1"}, True),
        ('job == "a  b"', {"job": "a b"}, False),
        ('job == "it\'s"', {"job": "it's"}, True),
        ('job == "13"', {"job": 13.0}, True),
        ('job == "true"', {"job": "Yes"}, True),
        ('job == "N"', {"job": "F"}, False),
        ('sex == "female"', {"sex": "F"}, True),
        ('SEX == "M"', {"sex": "female"}, False),
        ('product == "Test"', {}, True),
    ],
)
def test_a_text_is_compared_however_it_is_spelt(model, test, columns, holds):
    dying = model("alive dead", {"alive": {"dead": f"0.1 * ({test})"}})
    assert survival(dying, 1, **columns) == pytest.approx(exp(-0.1 * holds))


@pytest.mark.parametrize(
    "test", ['job < "a"', 'job in ("a", "b")', '"a" == "a"', '1 + job == "a"', 'age == "a"', 'job == "a']
)
def test_a_text_has_no_other_use(model, test):
    with pytest.raises(BackpayError, match=r"hazard\.alive\.dead: .*(text|quotes)"):
        model("alive dead", {"alive": {"dead": test}})


def test_a_table_with_no_axis_is_read_by_its_name(with_table):
    dying = with_table(FACTORS, "0.1 * t", ["Occupation", "sex"], **NUMBERS)
    assert survival(dying, 1, occupation="office", sex="F") == pytest.approx(exp(-0.14))
    assert survival(dying, 1, occupation="manual work", sex="M") == pytest.approx(exp(-0.25))
    with pytest.raises(BackpayError, match=r"table\.t has no row for occupation 'ofice' and sex 'M'.*mean 'office'"):
        survival(dying, 1, occupation="ofice", sex="M")
    with pytest.raises(BackpayError, match=r"no row for occupation 'manual work' and sex 'F'\. Correct"):
        survival(dying, 1, occupation="manual work", sex="F")
    with pytest.raises(BackpayError, match="--set occupation=TEXT"):
        survival(dying, 1, sex="M")


def test_each_class_has_its_own_ages_and_is_extended_by_itself(with_table):
    rows = "age,occupation,q\n40,a,0.1\n41,b,0.3\n41,a,0.2\n42,b,0.4\n"
    assert survival(with_table(rows, "t(age)"), 2, occupation="a") == pytest.approx(0.9 * 0.8)
    flat = with_table(rows, "t(age)", extend="flat")
    assert survival(flat, 4, occupation="a") == pytest.approx(0.9 * 0.8**3)
    assert survival(flat, 4, occupation="b") == pytest.approx(0.7**2 * 0.6**2)
    with pytest.raises(BackpayError, match=r"table\.t has no value for a at age 42"):
        survival(with_table(rows, "t(age)"), 3, occupation="a")


@pytest.mark.parametrize(
    ("rows", "keys"),
    [
        (
            "occupation,age,1,ultimate\na,40,0,0\na,41,0,0\nb,40,0.1,0.2\nb,41,0.15,0.3\n",
            {"ultimate": "after the row"},
        ),
        (
            "occupation,age,duration,q\na,40,1,0\na,41,ultimate,0\nb,40,1,0.1\nb,41,ultimate,0.2\nb,42,ultimate,0.3\n",
            {},
        ),
    ],
)
@pytest.mark.parametrize("spread", ["constant force", "linear", "end of step"])
def test_classes_have_select_and_ultimate_rates(with_table, rows, keys, spread):
    select, ultimate = (with_table(rows, hazard, spread=spread, **keys) for hazard in ("t(age, duration)", "t(age)"))
    assert survival(select, 3, occupation="b") == pytest.approx(0.9 * 0.8 * 0.7)
    assert survival(ultimate, 2, age=41, occupation="b") == pytest.approx(0.8 * 0.7)


def test_classes_may_be_numbers_beside_a_calendar_year(with_table):
    rows = "weeks,age,calendar year,q\n" + "".join(
        f"{w},40,{y},{w / 100 + y % 2 / 10}\n" for w in (4, 13) for y in (2024, 2025)
    )
    dying = with_table(rows, "t(age, year)", ["weeks"])
    assert survival(dying, 0.5, weeks=13, start="2025-01-01") == pytest.approx(exp(log(1 - 0.23) / 2))


def test_durations_count_alike_in_all_classes(with_table):
    rows = "occupation,duration,q\na,0,0.1\nb,1,0.2\nb,2,0.3\n"
    assert survival(with_table(rows, "t(duration)", extend="flat"), 3, occupation="b") == pytest.approx(0.8 * 0.8 * 0.7)


@pytest.mark.parametrize(
    ("rows", "by", "hazard", "message"),
    [
        ("", ["sex"], "t", "no column 'sex'. The file is empty"),
        ("sex,age\nM,40\n", ["sex"], "t(age)", "no column of values"),
        (FACTORS, ["ocupation", "sex"], "t", r"table\.t\.by: .* no column 'ocupation'.*mean 'occupation'"),
        (FACTORS, ["occupation"], "t", "cell C3: repeats the class of .*cell C2.*add a column to `by`"),
        (FACTORS, ["occupation", "male"], "t", 'Use "sex"'),
        (FACTORS, [], "t", "must list columns"),
        (FACTORS, ["occupation", "sex"], "t(occupation)", "write t, .*pick the row by themselves"),
        (FACTORS + ",M,3\n", ["occupation", "sex"], "t", "cell A5: the class is missing"),
        (FACTORS + "other,M,\n", ["occupation", "sex"], "t", "cell C5: the cell is empty"),
        ("sex,age,q\nM,40,1\n", ["sex"], "t", r"Write t\(age\)"),
        ("sex,duration,q\nM,month 1,1\nF,year 1,1\n", ["sex"], "t(duration)", "different steps of duration"),
    ],
)
def test_a_faulty_table_is_refused(with_table, rows, by, hazard, message):
    with pytest.raises(BackpayError, match=message):
        with_table(rows, hazard, by, **NUMBERS)


def test_terms_are_formulas_of_columns(model):
    terms = {"waiting": "weeks / 52", "max_years": '2 + 8 * (plan == "long")', "until_age": "ceasing - 5 * female"}
    paying = model("alive dead", {"alive": {"dead": 0.07}}, ("alive", 1, terms))
    for plan, years in (("short", 2), ("long", 4.5)):
        life = Life(40, sex="F", weeks=26, plan=plan, ceasing=50)
        assert first(paying.reserves(life, times=[0])) == pytest.approx(exp(-0.05) * annuity(0.1, years))


@pytest.mark.parametrize("due", [{"due": "month end"}, {"due": "monthly in arrears", "dates": "claim"}])
def test_what_has_accrued_is_in_the_reserve_and_paid_at_the_close(model, due):
    paying, life = model("alive dead", {"alive": {"dead": 0.6}}, ("alive", 1, due)), Life(40, term=1)
    months = [exp(-0.05 * month) * annuity(0.6, 1 / 12) for month in range(12)]
    assert paying.cashflow(life, every="month")["amount"].to_pylist() == pytest.approx(months)
    expected = (1 / 24 + annuity(0.6, 1 / 24)) * exp(-0.03 / 24)
    assert first(paying.reserves(life, times=[23 / 24])) == pytest.approx(expected)


def test_a_running_claims_next_instalment_is_whole(model):
    due = {"due": "quarterly in arrears", "dates": "claim", "cover": "always", "max_years": 0.6}
    flows = model("alive dead", {}, ("alive", 1, due)).cashflow(Life(40), every="month", duration=0.1)
    assert flows["from"].to_pylist() == pytest.approx([1 / 12, 4 / 12, 7 / 12])
    assert flows["amount"].to_pylist() == pytest.approx([0.25, 0.25, 0.1])


def test_a_scenario_may_pick_a_class(model):
    scenario = "hazard.death = 'base * (1 + (job == \"manual\"))'"
    dying = model("alive dead", {"alive": {"dead": 0.1}}, scenario=scenario)
    assert [survival(dying, 1, job=job) for job in ("manual", "office")] == pytest.approx([exp(-0.2), exp(-0.1)])
