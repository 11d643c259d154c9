from datetime import date, timedelta

import pyarrow as pa
import pyarrow.csv
import pytest

from backpay import BackpayError, Book, simulate
from support import EVENTS, MODEL, POLICIES, POLICY_HEADER, lines, only

PICTURE = "policy_id,state,valid_from,valid_till\n"
LATER = "2100-01-01"


def policies(count, benefit=1):
    return POLICY_HEADER.removesuffix(",entered") + "".join(
        f"\n{n},cover,1980-01-01,F,2020-01-01,,{benefit},1" for n in range(count)
    )


def test_month_end_extracts_give_the_snapshots_of_the_event_log(book, other_database, write, tmp_path):
    model, terms, logged = (
        write(MODEL.replace('"0.01"', '"1"').replace('"0.3"', '"2"')),
        write(policies(200)),
        Book(other_database),
    )
    logged.init()
    for each in (book, logged):
        each.model_add(model)
        each.load_policies(terms, entered="2020-01-01")
    logged.load_history(simulate(model, terms, until="2020-08-31"))
    ends = [date(2020, month, 1) - timedelta(1) for month in range(2, 10)]
    (tmp_path / "extracts").mkdir()
    for day in ends:
        pyarrow.csv.write_csv(logged.snapshot(day), tmp_path / "extracts" / f"claims_{day:%Y%m%d}.csv")
    assert len(book.load_history(tmp_path / "extracts", extract=True, confirm=True)) == 8
    assert [book.snapshot(day) for day in ends] == [logged.snapshot(day) for day in ends]
    assert set(book.load_history(tmp_path / "extracts", extract=True)["added"].to_pylist()) == {0}


def test_only_the_difference_is_recorded(insured, write):
    def load(rows, day):
        return only(insured.load_history(write(PICTURE + rows), extract=True, entered=day))

    first = "007,disabled,2021-01-01,\nA2,reported,2021-01-05,"
    load(first, "2021-01-31")
    assert load(first, "2021-02-28")["added"] == 0
    assert load("007,disabled,2021-01-01,", "2021-03-31")["superseded"] == 1
    load(first, "2021-04-30")
    assert [len(insured.snapshot(day)) for day in ("2021-02-28", "2021-03-31", "2021-04-30")] == [2, 1, 2]
    assert load(first, "2021-02-28")["added"] == 0
    with pytest.raises(BackpayError, match="oldest first"):
        load("", "2021-02-15")


def test_changed_terms_hold_from_the_extracts_day_and_a_policy_that_leaves_lapses(book, write):
    book.model_add(write(MODEL))
    for text, day in ((policies(2), "2020-01-31"), (policies(1, 5), "2020-06-30"), (policies(1, 5), "2020-07-31")):
        found = only(book.load_policies(write(text), extract=True, entered=day))
    assert found["added"] == 0
    assert lines(book.changes("2020-01-31", LATER)) == [
        "0,benefit,2020-06-30,,1,5",
        "1,cover_end,2020-06-30,,,2020-06-30",
    ]
    book.load_policies(write(policies(2), "terms 2020-09-30.csv"), extract=True)
    paid = book.payments("2020-12-31", policy="1").filter(pa.compute.field("kind") == "running")
    assert [line.split(",")[2:4] for line in lines(paid)] == [
        ["2020-01-31", "2020-06-30"],
        ["2020-09-30", "2021-01-01"],
    ]


def test_an_extract_that_drops_much_of_the_book_needs_confirming(book, write, contents):
    book.model_add(write(MODEL))
    book.load_policies(write(policies(20)), entered="2020-01-01")
    book.load_history(write(EVENTS + "\n".join(f"{n},disabled,2020-02-01,,2020-02-01" for n in range(20))))
    stored, options = contents(), {"extract": True, "entered": "2020-06-30"}
    for load, text in ((book.load_policies, policies(10)), (book.load_history, PICTURE)):
        with pytest.raises(BackpayError, match=r"\d0 of the book's 20.*--confirm"):
            load(write(text), **options)
    assert contents() == stored
    assert only(book.load_policies(write(policies(17)), **options))["superseded"] == 3
    assert only(book.load_history(write(PICTURE), confirm=True, **options))["superseded"] == 20


def test_a_late_extract(insured, write):
    insured.load_history(write(PICTURE + "007,disabled,2021-01-01,"), extract=True, entered="2021-01-31")
    insured.close("2021-12-31")
    insured.load_history(write(PICTURE + "A2,dead,2021-02-01,"), extract=True, entered="2021-02-28", late=True)
    assert [lines(insured.snapshot(day)) for day in ("2022-01-01", LATER)] == [
        ["007,disabled,2021-01-01,"],
        ["A2,dead,2021-02-01,"],
    ]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (PICTURE, {}, "needs its day"),
        (
            PICTURE + "007,dead,2021-01-01,\n007,disabled,2020-01-01,",
            {"entered": "2021-02-01"},
            "two states for one day",
        ),
        (PICTURE.replace("\n", ",superseded\n"), {"entered": "2021-02-01"}, "holds versions"),
    ],
)
def test_a_faulty_extract(insured, write, text, options, message):
    with pytest.raises(BackpayError, match=message):
        insured.load_history(write(text), extract=True, **options)


def test_the_data_check(insured, command, write):
    assert command("check").status == 0
    rows = "".join(f"{name},cover,1980-01-01,F,2020-01-01,2022-01-01,1,1,2020-01-01\n" for name in "BCD")
    insured.load_policies(write(POLICIES + rows))
    events = ["007,reported,2020-06-01,", "A2,reported,2021-01-01,", "A2,dead,2021-05-01,", "B,disabled,2022-01-01,"]
    events += ["C,dead,2020-03-01,", "C,reactivated,2020-04-01,", "D,active,1979-01-01,"]
    insured.load_history(write(EVENTS + "\n".join(f"{event},2022-02-01" for event in events)))
    assert lines(insured.check(known_at="2024-12-31")) == [
        "007,undecided for years,2022-02-01,reported",
        "A2,undecided at death,2021-05-01,reported",
        "B,claim outside cover,2022-01-01,disabled",
        "C,event after death,2020-04-01,reactivated",
        "C,impossible transition,2020-04-01,dead -> reactivated",
        "D,event before birth,1979-01-01,active",
    ]
    assert len(insured.check(known_at="2024-12-31", years=3)) == 5
    assert command("check").status == 1
