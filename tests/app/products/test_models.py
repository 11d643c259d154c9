"""Adding models to a book, and their versions."""

from datetime import UTC, date, datetime

import pytest

from backpay import BackpayError, BackpayWarning
from support import EVENTS, MODEL, POLICIES, only

DEARER = MODEL.replace('"0.01"', '"0.02"')


def reserve(book, day, **options):
    return only(book.value(day, policy="007", **options))["reserve"]


def test_a_valuation_uses_the_version_effective_on_its_date(insured, write):
    days = ("2021-12-30", "2021-12-31")
    expected = [reserve(insured, days[0]), reserve(insured, days[1], model=write(DEARER))]
    assert expected[1] > reserve(insured, days[1]) + 1000
    insured.model_add(write(DEARER), effective="2021-12-31")
    assert [reserve(insured, day) for day in days] == expected


def test_a_later_version_starts_today_unless_it_is_a_correction(insured, write):
    old, new = reserve(insured, "2021-12-31"), reserve(insured, "2021-12-31", model=write(DEARER))
    assert only(insured.model_add(write(DEARER)))["effective"] == datetime.now(UTC).date()
    assert reserve(insured, "2021-12-31") == old
    insured.model_add(write(DEARER), correct=True)
    assert reserve(insured, "2021-12-31") == new


def test_adding_a_file_again_writes_nothing_unless_it_has_a_new_date(insured, write, contents):
    insured.model_add(write(DEARER), effective="2022-01-01")
    stored = contents()
    insured.model_add(write(("\ufeff" + MODEL).replace("\n", "\r\n")))
    insured.model_add(write(DEARER), effective="2022-01-01")
    insured.model_add(write(DEARER), effective="2023-01-01")
    assert contents() == stored
    assert only(insured.model_add(write(MODEL), effective="2023-01-01"))["effective"] == date(2023, 1, 1)


def test_no_version_takes_effect_in_sealed_time(insured, write, sql):
    sql.execute("UPDATE backpay.head SET sealed_until = '2022-01-01Z'")
    for options in ({"effective": "2021-12-31"}, {"correct": True}):
        with pytest.raises(BackpayError, match="--effective 2022-01-01 or later"):
            insured.model_add(write(DEARER), **options)
    assert only(insured.model_add(write(DEARER), effective="2022-01-01"))["added"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"0.01"', '"0.01 * agee"', r"hazard.active.disabled: 'agee'.*Did you mean 'age'"),
        ('"0.01"', '"0.01 * smoker"', r"reads 'smoker', and policy '007' has no such value"),
        ('"0.01"', '"0.01 - age"', r"hazard.active.disabled gives -19.99 at age = 20.*not negative"),
        ('"0.01"', '"9**9**9"', r"hazard.active.disabled gives inf"),
        ("adjudication.reported", "adjudication.pending", r"'007' is in 'reported'"),
        ('"cover"', '"Cover"', r"has a product 'cover'"),
    ],
)
def test_a_version_that_cannot_value_the_book_is_refused(insured, write, contents, old, new, message):
    insured.load_history(write(EVENTS + "007,reported,2021-01-01,,2021-03-01"))
    stored = contents()
    with pytest.raises(BackpayError, match=message):
        insured.model_add(write(MODEL.replace(old, new)))
    assert contents() == stored


def test_a_formula_that_turns_negative_is_warned_of_and_then_refused_for_the_lives_it_touches(book, write):
    with pytest.warns(BackpayWarning, match="at age = 65"):
        book.model_add(write(MODEL.replace('"0.01"', '"0.06 - age/1000"')))
    book.load_policies(write(POLICIES))
    assert reserve(book, "2021-12-31") > -7305
    with pytest.raises(BackpayError, match=r"hazard.active.disabled gives -.* for policy 'A2' at age = 6.*max\(\)"):
        book.value("2021-12-31")


def test_a_column_that_looks_like_a_typo_can_be_declared(book, write):
    assert only(book.model_add(write('columns = ["page"]\n' + MODEL.replace('"0.01"', '"page"'))))["added"]
