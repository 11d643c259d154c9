"""A book whose policies have classes and terms of their own, and are paid at month ends."""

import warnings
from datetime import date

import pytest

import backpay
from backpay import BackpayError
from support import EVENTS, MODEL, POLICY_HEADER, annuity, lines

TEXT = """
name = "cover"
states = ["active", "sick", "dead"]
dead = ["dead"]
interest.force = 0
table.factor = { file = "factors.csv", by = ["job", "sex"], values = "number" }
hazard.active.sick = "0.1 * factor"
hazard.sick.dead = '0.5 + (job == "manual")'

[[payment]]
while = "sick"
amount = "benefit"
cover = "onset"
waiting = "weeks * 7 / 365.25"
due = "month end"
"""
FACTORS = "job,sex,factor\noffice,F,1\nmanual,M,3\n"
HEADER = f"{POLICY_HEADER},job,weeks\n"


def policy(name, sex, job, weeks=0):
    return f"{name},cover,1980-01-01,{sex},2020-01-01,2030-01-01,1200,0,2020-01-01,{job},{weeks}\n"


POLICIES = HEADER + policy("A", "F", "Office", 2) + policy("B", "M", "manual")


@pytest.fixture
def classed(book, write):
    write(FACTORS, "factors.csv")
    book.model_add(write(TEXT, "model.toml"))
    book.load_policies(write(POLICIES))
    return book


def test_each_policy_is_valued_by_its_class(classed):
    left = (date(2030, 1, 1) - date(2025, 1, 1)).days / 365.25
    reserve = classed.value("2024-12-31", by="policy")["reserve"][1].as_py()
    assert reserve == pytest.approx(1200 * 0.3 * annuity(0.3, left) / 1.5, rel=1e-3)


def test_months_are_paid_on_their_last_day_and_missed_ones_as_backpay(classed, write):
    classed.load_history(write(EVENTS + "A,sick,2024-01-08,,2024-03-10\nA,dead,2024-04-11,,2024-04-11\n"))
    paid = classed.payments("2024-05-31", policy="A").select(["kind", "from", "amount"])
    assert lines(paid.select([0, 1])) == ["backpay,2024-03-10", "lump,2024-03-31", "lump,2024-04-30"]
    assert paid["amount"].to_pylist() == pytest.approx([100 + 100 * 10 / 31, 100, 100 / 3])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (policy("C", "M", "manaul"), r"line 2: policy 'C': .*table\.factor has no row for job 'manaul'.*mean 'manual'"),
        (policy("C", "M", "office"), "policy 'C': .* no row for job 'office' and sex 'M'"),
        (policy("C", "M", ""), "reads 'job', and policy 'C' has none"),
        (policy("C", "", "office"), "reads 'sex', and policy 'C' has none"),
        (policy("C", "M", "manual", "four"), "reads 'weeks', and policy 'C' has 'four'"),
    ],
)
def test_a_policy_that_the_model_cannot_read_is_not_loaded(classed, write, row, message):
    with pytest.raises(BackpayError, match=message):
        classed.load_policies(write(HEADER + row))


def test_a_table_without_a_policys_row_is_neither_added_nor_tried(classed, write):
    write(FACTORS.replace("manual", "manuel"), "other.csv")
    other = write(TEXT.replace("factors.csv", "other.csv"), "other.toml")
    for use in (lambda: classed.model_add(other, correct=True), lambda: classed.value("2024-12-31", model=other)):
        with pytest.raises(BackpayError, match=r"policy 'B'.*table\.factor has no row for job 'manual'.*'manuel'"):
            use()


def test_a_text_that_no_policy_of_the_product_holds_draws_a_warning(classed, write, monkeypatch):
    monkeypatch.setattr("backpay_etl.snapshots.known_book.PARTITION_ROWS", 1)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        classed.value("2024-12-31")
        classed.value("2024-12-31", policy="A")
    misspelt = write(TEXT.replace('== "manual"', '== "manaul"'), "misspelt.toml")
    for use in (
        lambda: classed.model_add(misspelt, correct=True),
        lambda: classed.value("2024-12-31"),
        lambda: backpay.simulate(misspelt, write(POLICIES), until="2024-12-31"),
    ):
        with pytest.warns(UserWarning, match=r"sick\.dead: no policy of cover has the job 'manaul'.*mean 'manual'"):
            use()


def test_a_fit_finds_the_rates_of_simulated_classes(book, write):
    write(FACTORS, "factors.csv")
    true = write(TEXT, "model.toml")
    rows = (policy(f"F{n}", "F", "office") + policy(f"M{n}", "M", "manual") for n in range(800))
    policies = write(HEADER + "".join(rows))
    book.model_add(true)
    book.load_policies(policies)
    book.load_history(backpay.simulate(true, policies, until="2024-12-31"))
    free = TEXT.replace("0.1 * factor", "onset * factor").replace("+ (job", "+ extra * (job")
    free = write(free + "[free]\nonset = 0.2\nextra = 0.5\n", "free.toml")
    fitted = book.fit(free, free.with_name("fitted.toml"), known_at="2024-12-31").to_pylist()
    for row, rate in zip(fitted, (0.1, 1), strict=True):
        assert row["estimate"] == pytest.approx(rate, abs=3.5 * row["standard_error"])
    seen = [row for row in book.experience(known_at="2024-12-31").to_pylist() if row["by"] == "year"]
    assert sum(row["actual"] for row in seen) == pytest.approx(sum(row["expected"] for row in seen), rel=0.09)
    assert not book.check().num_rows


LATER = '[reporting."disabled -> reactivated"]\ncdf = "1 - exp(-delay)"\n'


@pytest.mark.parametrize(
    ("more", "doubts"),
    [
        ("", ["has adjudication"]),
        ('[reporting]\nunreported = "one"\n', []),
        ('[reporting]\nunreported = "one"\n' + LATER, ["ignore the delay of disabled -> reactivated"]),
        ('[reporting]\nunreported = "any"\n' + LATER, []),
    ],
)
def test_adding_a_model_warns_of_what_one_unreported_move_leaves_out(book, write, recwarn, more, doubts):
    book.model_add(write(MODEL + more, "model.toml"))
    given = [str(each.message) for each in recwarn if issubclass(each.category, UserWarning)]
    assert all(doubt in message for doubt, message in zip(doubts, given, strict=True))
