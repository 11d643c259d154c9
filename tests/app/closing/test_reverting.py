"""Reverts. The expected answers are those of a twin book, which never had the load."""

import random
from datetime import UTC, date, datetime, timedelta

import psycopg
import pytest

from backpay import BackpayError, Book
from support import EVENTS, MODEL, POLICIES, POLICY_HEADER, VERSIONS, lines, only
from support.signing import CLAIM, DAY, HIGHER_RATE, last_load, passes, reserves
from support.simple import LIABILITY, classic

ACTIVE, DISABLED = classic()
NEWCOMER = f"{POLICY_HEADER}\nB,cover,1970-01-01,F,2020-01-01,,73050,1461,2023-01-01"
pytestmark = pytest.mark.filterwarnings("ignore::backpay.BackpayWarning")


def today():
    return datetime.now(UTC).date()


def answers(book, url):
    with psycopg.connect(url) as connection:
        in_sql = [
            sorted(connection.execute(f"SELECT row::text FROM backpay.{name}_as_of('{day}') AS row"))
            for name in ("spells", "policies", "payments")
            for day in ("2023-06-30", DAY)
        ]
    tables = [book.value(DAY, by="policy"), book.payments(DAY), book.changes("2022-01-01", DAY)]
    return in_sql, [lines(table) for table in (*tables, book.explain(DAY, policy="A2"))]


def events(rng, first_day):
    days = sorted(first_day + timedelta(rng.randrange(100)) for _ in range(6))
    rows = (
        f"{rng.choice(['007', 'A2'])},{rng.choice(['reported', 'disabled', 'active', 'retracted'])},"
        f"{day - timedelta(rng.randrange(200))},,{day}"
        for day in days
    )
    return EVENTS + "\n".join(rows)


@pytest.mark.parametrize("seed", range(3))
def test_in_unsealed_time_a_load_was_never_made(insured, url, other_database, write, seed):
    rng, twin = random.Random(seed), Book(other_database)
    twin.init()
    twin.model_add(write(MODEL))
    twin.load_policies(write(POLICIES))
    first, wrong, right = (write(events(rng, date(2023, month, 1))) for month in (1, 6, 5))
    terms = write(POLICIES.replace("73050", "1").replace(",2020-01-01\n", ",2023-03-01\n") + NEWCOMER.splitlines()[1])
    for book in (insured, twin):
        book.load_history(first)
    insured.load_history(wrong)
    insured.load_policies(terms, valid_from="2023-01-01")
    insured.close(DAY, draft=True)
    assert answers(insured, url) != answers(twin, other_database)
    for load in (4, 5):
        insured.revert(load, reason="wrong file")
    assert answers(insured, url) == answers(twin, other_database)
    for book in (insured, twin):
        book.load_history(right)
        book.load_policies(terms, valid_from="2023-02-01")
    assert answers(insured, url) == answers(twin, other_database)
    assert passes(insured)


def test_a_reverted_file_of_versions_can_be_loaded_again(endless, write):
    endless.load_history(write(VERSIONS + "A2,reported,2023-01-01,,2023-02-01,"))
    file = write(VERSIONS + "A2,reported,2023-01-01,,2023-02-01,2023-03-01\nA2,disabled,2023-01-01,,2023-03-01,")
    for _ in range(2):
        assert only(endless.load_history(file))["added"] == 1
        assert only(endless.snapshot(DAY))["state"] == "disabled"
        endless.revert(last_load(endless), reason="too soon")
        assert only(endless.snapshot(DAY))["state"] == "reported"
    assert passes(endless)


def test_sealed_answers_stay_and_the_reversal_is_learned_now(endless, write):
    endless.load_history(write(EVENTS + "A2,active,2020-01-01,,2020-01-01"))
    file = write(CLAIM + "\nA2,dead,2024-03-01,,2024-03-02")
    endless.load_history(file)
    endless.close(DAY)
    sealed = lines(endless.payments(DAY))
    assert list(only(endless.revert(4, reason="another insurer's file")).values())[:2] == [6, 4]
    assert lines(endless.payments(DAY)) == sealed
    days = (DAY, today() - timedelta(1), today() + timedelta(1))
    assert [endless.snapshot(day)["state"][-1].as_py() for day in days] == ["disabled", "disabled", "active"]
    assert [row["amount"] < 0 for row in endless.payments(days[-1]).to_pylist() if row["kind"] == "backpay"][-1]
    assert only(endless.close(DAY, supersede=True, reason="without it", load=6))["reserve"] == pytest.approx(
        ACTIVE, 2e-5
    )
    with pytest.raises(BackpayError, match="--late"):
        endless.load_history(file)
    endless.load_history(file, late=True)
    assert endless.snapshot(days[-1])["state"].to_pylist() == ["active", "disabled", "dead"]
    assert passes(endless)


def test_sealed_loads_are_reverted_the_latest_first(endless, write):
    endless.load_history(write(CLAIM))
    endless.load_history(write(EVENTS + "A2,dead,2023-06-01,,2023-08-01", "death.csv"))
    endless.close(DAY)
    with pytest.raises(BackpayError, match=r"built on it: load 4 \(.*death.csv\)\."):
        endless.revert(3, reason="wrong")
    endless.revert(4, reason="wrong")
    assert only(endless.snapshot(today() + timedelta(1)))["state"] == "disabled"
    endless.revert(3, reason="wrong")
    assert endless.snapshot(today() + timedelta(1)).num_rows == 0
    assert passes(endless)


def test_a_sealed_policy_leaves_the_book_now(endless, write):
    endless.load_policies(write(NEWCOMER))
    endless.close(DAY)
    endless.revert(3, reason="not ours")
    later = today() + timedelta(1)
    assert (list(reserves(endless.value(DAY, by="policy"))), list(reserves(endless.value(later, by="policy")))) == (
        ["A2", "B"],
        ["A2"],
    )
    assert list(reserves(endless.value(DAY, known_at=later, by="policy"))) == ["A2"]
    gone = endless.movement(DAY, later, by="policy").to_pylist()[1]
    assert (gone["opening"], gone["terms"], gone["closing"]) == (
        pytest.approx(ACTIVE, 2e-5),
        pytest.approx(-ACTIVE, 1e-3),
        0,
    )
    assert only(endless.close(DAY, supersede=True, reason="not ours", load=5))["policies"] == 1
    endless.load_policies(write(NEWCOMER), late=True)
    assert list(reserves(endless.value(later, by="policy"))) == ["A2", "B"]
    assert passes(endless)


def test_what_later_loads_need_is_not_reverted(endless, write):
    endless.load_history(write(CLAIM))
    endless.load_policies(write(NEWCOMER))
    endless.close(DAY, draft=True)
    endless.revert(4, reason="nothing needs it")
    for load, message in {
        1: r"built on it: load 2 \([^)]*\)\.",
        2: r"built on it: load 3 \([^)]*\)\.",
        4: "reverted already, by load 6",
        5: "never undone",
        6: "Load the file again",
        7: "no load 7",
    }.items():
        with pytest.raises(BackpayError, match=message):
            endless.revert(load, reason="why")


def test_payments_are_reverted_like_any_rows(book, write):
    book.model_add(write(LIABILITY))
    book.load_claims(write("claim_id,product,occurred,entered\nC,liability,2023-01-01,2023-02-01"))
    header = "claim_id,payment_id,paid_on,amount,entered\n"
    book.load_payments(write(header + "C,1,2023-03-01,100,2023-03-01"))
    book.load_payments(write(header + "C,1,2023-03-01,900,2023-04-01\nC,1,2023-03-01,950,2024-04-01"))
    book.load_payments(write(header + "C,2,2023-05-01,7,2023-05-01"))
    book.close(DAY)
    book.revert(4, reason="a typing error")
    paid = [
        book.sql("SELECT amount FROM payments", known_at=at)["amount"].to_pylist() for at in (DAY, "2024-06-30", None)
    ]
    assert paid == [[900, 7], [900, 7], [100, 7]]
    book.close(DAY, supersede=True, reason="a typing error", load=7)
    assert passes(book)


@pytest.mark.parametrize("is_sealed", [False, True])
def test_a_model_is_reverted(endless, write, is_sealed):
    endless.model_add(write(HIGHER_RATE), effective="2023-01-01")
    endless.close(DAY, draft=not is_sealed)
    endless.revert(3, reason="the wrong curve")
    found = [only(endless.value(day))["reserve"] for day in (DAY, today())]
    assert found == pytest.approx([classic(force=0.05)[0] if is_sealed else ACTIVE, ACTIVE], 2e-5)
    assert passes(endless)


def test_the_store_lets_only_a_revert_lift_an_ending(endless, write, sql):
    endless.load_history(write(CLAIM + "\nA2,dead,2023-06-01,,2023-08-01"))
    with pytest.raises(psycopg.IntegrityError, match="only once"):
        sql.execute("UPDATE backpay.states SET superseded = NULL, superseded_by = NULL WHERE superseded IS NOT NULL")
    endless.revert(3, reason="wrong")
    sql.execute("ALTER TABLE backpay.undone_endings DISABLE TRIGGER USER; DELETE FROM backpay.undone_endings")
    assert not passes(endless)


def test_a_correction_that_is_reverted_leaves_the_next_superseding_run(endless, write):
    endless.close(DAY)
    endless.load_history(write(CLAIM), late=True)
    endless.close(DAY, supersede=True, reason="a late claim", load=4)
    endless.revert(4, reason="not ours")
    run = only(endless.close(DAY, supersede=True, reason="not ours", load=6))
    assert run["reserve"] == pytest.approx(ACTIVE, 2e-5)
    with pytest.raises(BackpayError, match="of which run 3 has nothing"):
        endless.close(DAY, supersede=True, reason="again", load=6)


def test_a_ledger_outdates_a_draft_corrects_a_run_and_is_reverted(endless, write):
    endless.load_history(write(EVENTS + "A2,disabled,2023-12-01,,2023-11-30"))
    due, header = 31 * 200, "policy_id,payment_id,paid_on,amount,entered\n"
    endless.close(DAY, draft=True)
    endless.load_payments(write(f"{header}A2,1,{DAY},6000,{DAY}", "ledger.csv"), opening="2023-12-01")
    with pytest.raises(BackpayError, match=r"load 5 \(.*ledger.csv\)"):
        endless.approve(1)
    endless.revert(5, reason="too soon")
    assert "payable" not in endless.value(DAY).column_names
    endless.approve(1)
    endless.load_payments(write(f"{header}A2,1,{DAY},6100,{DAY}"), late=True)
    endless.close(DAY, supersede=True, reason="the ledger", load=8)
    assert only(endless.runs_show(DAY))["payable"] == pytest.approx(due - 6100)
    endless.revert(8, reason="wrong again")
    assert passes(endless)
