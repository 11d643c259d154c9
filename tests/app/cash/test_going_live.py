"""Openings, first extracts and books of claims alone, and the movement that reconciles to cash."""

import math

import openpyxl
import pytest

from backpay import BackpayWarning
from support import only

DAY = "2024-06-30"


def lines_of(book, since, until):
    """The lines of a movement that are not nil. They must add up to the closing reserve."""
    lines = {row["line"]: row["amount"] for row in book.movement(since, until).to_pylist()}
    assert lines.pop("Closing reserve") == pytest.approx(sum(lines.values()), rel=1e-5)
    return {line: round(amount, 2) for line, amount in lines.items() if abs(amount) > 0.005}


def test_what_fell_due_before_the_opening_was_paid(claimants, pay, in_full, sql):
    book = claimants("A")
    rows = [*in_full("A")[1:3], ("A", "2024-06-30", 900)]
    pay(*rows)
    assert only(book.reconcile(DAY))["difference"] == pytest.approx(1100)
    pay(*rows, opening="2024-05-01")
    assert list(only(book.reconcile(DAY)).values())[2:] == pytest.approx([4000, 3900, 100])
    assert [str(day) for (day,) in sql.execute("SELECT opening FROM backpay.openings_as_of('2024-06-30')")] == [
        "2024-05-01"
    ]
    assert pay(*rows, opening="2024-05-01")["added"].to_pylist() == [0]
    pay(*rows, opening="2024-03-01")
    assert only(book.reconcile(DAY))["difference"] == pytest.approx(1100)


def test_a_claim_that_is_reported_after_the_opening_is_owed_its_backpay(claimants, pay):
    book = claimants("A", entered="2024-06-10")
    pay(("A", DAY, 1000), opening="2024-05-01")
    assert only(book.reconcile(DAY, causes=True)) == pytest.approx(
        {
            "policy_id": "A",
            "payment": "benefit",
            "due": 4000,
            "paid": 1000,
            "difference": 3000,
            "cause": "backpay not yet paid",
        }
    )


@pytest.mark.parametrize(
    ("policies", "extract"),
    [("2024-05-01", "2024-05-01"), ("2020-01-01", "2024-05-01"), ("2024-04-30",) * 2, ("2024-06-05",) * 2],
)
def test_the_first_extract_brings_no_backpay(claimants, pay, in_full, policies, extract):
    book = claimants("A", policies_entered=policies, entered=extract)
    pay(*in_full("A")[2:], opening="2024-05-01")
    benefits = [
        (row["kind"], round(row["amount"])) for row in book.payments(DAY).to_pylist() if row["payment"] == "benefit"
    ]
    assert benefits == [("lump", 1000)] * 4
    assert book.reconcile(DAY).num_rows == 0
    lines = lines_of(book, "2024-04-29", DAY)
    assert (lines["Benefits paid"], lines["Running payments"], "Backpay" in lines) == (-2000, -1000, False)


def test_a_history_may_give_the_opening(claimants):
    book = claimants("A", policies_entered="2024-05-01", entered="2024-05-01", opening="2024-05-01")
    assert set(book.payments(DAY)["kind"].to_pylist()) == {"lump"}
    assert "payable" not in book.value(DAY).column_names
    assert all(book.audit()["passed"].to_pylist())


def test_the_movement_reconciles_to_cash(claimants, pay, in_full, write):
    book = claimants("A", "B", more="B,active,2024-05-01,2024-06-10\n")
    with pytest.warns(BackpayWarning, match="unknown"):
        pay(*in_full("A")[1:3], *in_full("B", 3), ("B", "2024-06-20", -400), ("nobody", DAY, 70))
    book.load_payments(write("policy_id,paid_on,amount,entered,payment\nA,2024-03-31,990,2024-05-20,benefit\n"))
    lines = lines_of(book, "2024-04-30", DAY)
    # B's clawback lowers the benefits paid. The ledger has no premiums, so B's count as paid when due.
    assert {
        line: lines.get(line) for line in ("Benefits paid", "Premiums received", "Backpay", "Running payments")
    } == {
        "Benefits paid": -(2000 - 400 + 70),
        "Premiums received": None,
        "Backpay": 100,
        "Running payments": None,
    }
    others = ("Change in payable", "Change in recoverable", "Cash of earlier periods", "Cash without a policy")
    assert [lines[line] for line in others] == [-10, 600, -990, 70]
    by_sex = book.movement("2024-04-30", DAY, by="sex").to_pylist()
    assert [(row["sex"], round(row["benefits_paid"])) for row in by_sex] == [("F", -1600), (None, -70)]


def test_the_report_shows_an_expected_clawback_as_no_premium(book, write, tmp_path):
    model = """
    name = "income"
    states = ["active", "disabled"]
    interest.rate = 0
    hazard = {disabled.active = 1}
    payment = [{name = "benefit", while = "disabled", amount = "benefit", cover = "onset"}]
    adjudication.reported = {pays_as = "disabled", given = "unchanged", settles = {disabled = 1, active = 1}}
    """
    book.model_add(write(model))
    book.load_policies(
        write(
            "policy_id,product,birth_date,sex,cover_start,cover_end,benefit\nA,income,1980-01-01,F,2020-01-01,,1000\n"
        ),
        entered="2020-01-01",
    )
    book.load_history(write("policy_id,state,valid_from,entered\nA,reported,2024-01-01,2024-01-01\n"))
    book.close(DAY)
    book.report(1, tmp_path / "report.xlsx")
    rows = [
        row
        for row in openpyxl.load_workbook(tmp_path / "report.xlsx")["Expected cash flow"].values
        if row[1] is not None
    ]
    assert rows[0][:3] == ("Due", "Benefits and expenses", "Present value")
    assert rows[1][0] == "Backpay for the past"
    assert rows[1][1] < -100


def test_a_book_of_claims_alone_shows_no_false_profit(book, write):
    """Claims cost 1,000 and are reported after a quarter on average. 12 occur in the year, and the IBNR stays 3,000."""
    open_claims = """
    name = "open"
    states = ["active", "disabled"]
    interest.rate = 0
    hazard = {disabled.active = 1}
    payment = [{while = "disabled", amount = "benefit", cover = "always"}]
    """
    unreported = """
    name = "unreported"
    kind = "claims"
    states = ["unreported", "reported"]
    interest.rate = 0
    occurrence = {since = 2000-01-01, exposure = "exposure.csv", rate = "0.01 * exposure"}
    hazard = {unreported.reported = 4}
    payment = [{on = "unreported -> reported", mean = 1000, deviation = 0}]
    """
    write("date,exposure\n2000-01-01,1200\n", "exposure.csv")
    book.model_add(write(open_claims))
    book.model_add(write(unreported))
    days = ["2023-12-31", *(f"2024-{month:02d}-15" for month in range(1, 13))]
    claims = write(
        "policy_id,birth_date,benefit,entered\n" + "".join(f"C{day},1980-01-01,1000,{day}\n" for day in days)
    )
    book.load_policies(
        claims, mapping={"constants": {"product": "open", "sex": "F", "cover_start": "2000-01-01", "cover_end": ""}}
    )
    book.load_history(
        write("policy_id,state,valid_from,entered\n" + "".join(f"C{day},disabled,{day},{day}\n" for day in days)),
        opening="2024-01-01",
    )
    assert math.isclose(sum(book.value("2024-12-31")["ibnr"].to_pylist()), 3000, rel_tol=1e-6)
    rows = {row["line"]: row for row in book.movement("2023-12-30", "2024-12-30").to_pylist()}
    expected = 12_000 * 366 / 365.25
    claims = rows["Newly reported claims"]
    assert [claims["actual"], claims["expected"], rows["New business"]["amount"]] == pytest.approx(
        [12_000, expected, 1000 + expected], rel=1e-4
    )
