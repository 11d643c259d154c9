"""The policy ledger in the store: corrections, extracts, the seal, the chain, evidence and backups."""

import gzip

import psycopg
import pytest

from backpay import BackpayError, BackpayWarning, Book
from released import FIRST
from support import only

DAY = "2024-06-30"
HEADER = "policy_id,payment_id,paid_on,amount,entered\n"


def paid(book, day):
    return round(only(book.reconcile(day))["paid"], 2)


def failed(audit):
    return [row["detail"] for row in audit.to_pylist() if not row["passed"]]


def test_a_later_row_replaces_retracts_or_refunds(claimants, pay, write, sql):
    book = claimants("A")
    pay(("A", "2024-03-31", 900))
    later = "A,2024-03-31 0,2024-03-31,0,2024-04-20\n"
    book.load_payments(write(HEADER + later))
    assert [paid(book, day) for day in ("2024-04-19", "2024-04-20")] == [900, 0]
    assert only(book.reconcile("2024-04-20"))["payment"] == "benefit"
    rows = "A,2,2024-05-01,700,2024-05-01\nA,2,2024-05-01,800,2024-05-03\nA,3,2024-05-09,-50,2024-05-05\n"
    file = write(HEADER + rows)
    book.load_payments(file)
    assert [paid(book, f"2024-05-0{day}") for day in (2, 3, 8, 9)] == [700, 800, 800, 750]
    assert only(book.load_payments(file))["repeats"] is not None
    query = "SELECT payment_id, amount::float, payment FROM {} ORDER BY 1"
    assert sql.execute(query.format("backpay.ledger_as_of('2024-04-19')")).fetchall() == [
        ("2024-03-31 0", 900, "benefit")
    ]
    assert list(only(book.sql(query.format("payments"), known_at="2024-05-02")).values()) == ["2", 700, "benefits"]
    assert only(book.changes("2024-05-02", "2024-05-03"))["after"] == "800 on 2024-05-01"


def test_extracts_with_a_mapping(claimants, write, command):
    book = claimants("A")
    header = "Contract;Ref;Date;Sum;Type\n"
    options = ["--extract", "--payment", "INV=benefit", "--date-order", "dmy"]
    for name, column in zip(
        ("policy_id", "payment_id", "paid_on", "amount", "payment"), header.strip().split(";"), strict=True
    ):
        options += ["--column", f"{name}={column}"]
    for day, rows in (
        ("04-30", "A;1;31.03.2024;1.000,00;INV\nA;2;30.04.2024;10,50;INV\n"),
        ("05-15", "A;2;30.04.2024;10,50;INV\n"),
    ):
        assert command("load", "payments", write(header + rows, f"ledger-2024-{day}.csv"), *options).status == 0
    assert [paid(book, day) for day in ("2024-05-14", "2024-05-15")] == [1010.5, 10.5]


def test_faulty_rows(claimants, pay, contents):
    claimants("A")
    before = contents()
    with pytest.raises(BackpayError, match=r"no payment of that name(.|\n)*'premium', 'benefit'"):
        pay(("A", DAY, 1, "bonus"))
    with pytest.raises(BackpayError, match="in the future"):
        pay(("A", DAY, 1), opening="2999-01-01")
    assert contents() == before
    with pytest.warns(BackpayWarning, match="sign of a refund"):
        pay(*[("A", DAY, 50, "premium")] * 3)


def test_a_run_keeps_its_balances_and_proves_them(claimants, pay, in_full, tmp_path, other_database, sql):
    book = claimants("A", "B")
    book.close("2024-02-29")
    reserve = only(book.value(DAY))["reserve"]
    pay(*in_full("A", 3), *in_full("B"), ("B", DAY, 40))
    book.close(DAY)
    with pytest.raises(BackpayError, match="sealed time"):
        pay(*in_full("A")[3:])
    pay(*in_full("A")[3:], late=True, opening="2024-05-01")

    for table in (book.value(DAY), book.runs_show(2), book.runs_show(2, by="sex")):
        assert table.column_names[-2:] == ["payable", "recoverable"]
        assert [only(table)[name] for name in ("reserve", "payable", "recoverable")] == pytest.approx(
            [reserve, 1000, 40]
        )
    assert "payable" not in book.runs_show(1).column_names
    assert only(book.restate(2, book.loads().num_rows))["payable"] == 0

    book.evidence(2, tmp_path / "run.zip")
    book.backup(tmp_path / "book.zip")
    Book(other_database).restore(tmp_path / "book.zip")
    assert (
        failed(book.audit()) == failed(book.audit(tmp_path / "run.zip")) == failed(Book(other_database).audit()) == []
    )
    book.report(2, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(
        text in page for text in ("Payable, beside the reserve", "Benefits paid", "fell due in the last few days")
    )

    for table, change in (
        ("payments", "payment = 'premium' WHERE policy_id = 'B'"),
        ("results", "payable = 1 WHERE run = 2"),
    ):
        sql.execute(f"ALTER TABLE backpay.{table} DISABLE TRIGGER USER; UPDATE backpay.{table} SET {change}")
        assert any(f"backpay.{table}: rows altered" in detail for detail in failed(book.audit(1)))


def test_hindsight_counts_cash_that_was_entered_later(claimants, pay, in_full, write):
    book = claimants("A")
    pay(*in_full("A", 3))
    book.load_payments(write(HEADER + "A,x,2024-06-30,600,2024-07-03\nA,y,2024-07-02,400,2024-07-03\n"))
    assert [only(book.value(DAY, known_at=day))["payable"] for day in (DAY, "2024-07-31")] == pytest.approx([1000, 400])


@pytest.mark.filterwarnings("ignore::backpay.BackpayWarning")
def test_a_ledger_upgrades_a_book_of_the_first_release(empty_database, write):
    with psycopg.connect(empty_database) as connection:
        connection.execute(gzip.decompress((FIRST / "book.sql.gz").read_bytes()))
    book = Book(empty_database)
    before, claims = book.payments("2024-05-31", split=True), book.sql("FROM payments")
    book.load_payments(write("policy_id,paid_on,amount\nhas-ceased,2024-05-02,5\n"), extract=True, entered="2024-05-02")
    assert (book.init(), book.payments("2024-05-31", split=True), book.sql("FROM payments WHERE payment IS NULL")) == (
        False,
        before,
        claims,
    )
    assert only(book.reconcile("2024-05-31", policy="has-ceased"))["paid"] == 5
    assert failed(book.audit(1)) == []


def test_drafts_reverts_and_superseding_runs_follow_the_ledger(claimants, pay, in_full):
    book = claimants("A")
    pay(*in_full("A", 1))
    book.close(DAY, draft=True)
    pay(*in_full("A", 3), opening="2024-03-01")
    with pytest.raises(BackpayError, match="load"):
        book.approve(1)
    book.revert(book.loads().num_rows, reason="The wrong file")
    assert (paid(book, DAY), book.sql("FROM openings").num_rows) == (1000, 0)
    book.close(DAY)
    pay(*in_full("A", 2), late=True)
    book.close(DAY, supersede=True, reason="Cash that came late", load=book.loads().num_rows)
    assert [only(book.runs_show(run))["payable"] for run in (1, 2, 3)] == pytest.approx([3000, 3000, 2000])
    assert failed(book.audit()) == []
