"""Claims with random payments."""

from datetime import date
from math import exp, hypot, sqrt

import numpy as np
import pyarrow as pa
import pytest
from scipy.integrate import quad

from backpay import BackpayError, BackpayWarning, Life, Model
from support import EVENTS, MODEL, POLICIES, accumulated, lines, only, years
from support.pricing import toml

DAY, NOW, LATER = "2024-12-31", "2025-01-01", "2100-01-01"
CLOSED_FORM = """\
name = "liability"
kind = "claims"
states = ["unreported", "open", "large", "settled"]
occurrence = {since = 2020-01-01, rate = 300}
hazard = {unreported = {open = 2, settled = 0.5}, open = {settled = 1, large = 0.2}, large = {settled = 0.25}}
payment = [
    {on = "unreported -> settled", mean = 1000, deviation = 500},
    {on = "open -> settled", mean = 10000, deviation = 15000},
    {on = "open -> large", mean = 5000, deviation = 2000},
    {on = "large -> settled", mean = 200000, deviation = 300000},
]
"""
VARYING = """\
name = "liability"
kind = "claims"
states = ["unreported", "open", "settled"]
interest.force = 0.05
occurrence = {since = 2020-01-01, rate = "frequency * exp(growth * (year - 2020))"}
hazard.unreported.open = "slow + quick * since_occurrence"
hazard.open = {open = "often", settled = "pace * (1 + (year >= 2026))"}
payment = [
    {on = "open -> open", mean = "part", deviation = "0.5 * part"},
    {on = "open -> settled", mean = "final * (1 + since_occurrence)", deviation = "spread * (1 + since_occurrence)"},
]
"""
TRUE = {
    "frequency": 600,
    "growth": 0.1,
    "slow": 0.5,
    "quick": 1,
    "often": 1.5,
    "pace": 0.6,
    "part": 100,
    "final": 500,
    "spread": 400,
}
CLAIMS, PAYMENTS = "claim_id,product,occurred,entered\n", "claim_id,payment_id,paid_on,amount,entered\n"


@pytest.fixture
def claims(book, write):
    """Forty claims are open, and seven are large."""
    book.model_add(write(CLOSED_FORM))
    book.load_claims(write(CLAIMS + "".join(f"C{n},liability,{2021 + n % 3}-03-01,2023-06-01\n" for n in range(47))))
    events = "".join(f"C{n},open,2023-06-01,,2023-06-01\n" for n in range(47))
    events += "".join(f"C{n},large,2023-08-01,,2023-08-01\n" for n in range(40, 47))
    book.load_history(write(EVENTS.replace("policy", "claim") + events))
    return book


def test_the_closed_form_case(claims, command, write):
    """The figures of cases/README.md."""
    ibnr, rbns = claims.value(DAY).to_pylist()
    assert [ibnr[name] for name in ("claims", "reserve", "prediction_error")] == pytest.approx(
        [119.9996, 4103984.71, 1462356.33], rel=1e-6
    )
    assert [rbns[name] for name in ("claims", "reserve", "prediction_error")] == pytest.approx(
        [47, 3100000, 1203651.39], rel=1e-6
    )
    assert float(command("value", "--as-of", DAY).out.split()[-1].replace(",", "")) == pytest.approx(
        hypot(1462356.33, 1203651.39)
    )
    by_year = claims.value(DAY, by="occurrence_year").to_pylist()
    assert by_year[-1]["ibnr"] == pytest.approx(34200 * 120 * (1 - exp(-2.5 * 366 / 365.25)))
    assert [row["policies"] for row in by_year] == [0, 16, 16, 15, 0]
    one = Model(write(CLOSED_FORM)).reserves(Life(0), times=0).to_pydict()
    assert one["reserve"] == pytest.approx([34200, 42500, 200000])
    assert one["standard_deviation"] == pytest.approx([129039.31, 143071.37, 300000])


def simulated(seed, scale=1):
    """Each claim's occurrence, report and settlement, and each payment, in years from 2020, by exact inversion."""
    rng = np.random.default_rng(seed)
    occurred = 10 * np.log1p(rng.random(rng.poisson(scale * 6000 * (exp(0.5) - 1))) * (exp(0.5) - 1))
    reported = occurred + np.sqrt(0.25 + 2 * rng.exponential(size=len(occurred))) - 0.5
    wait = rng.exponential(1 / 0.6, len(occurred))
    settled = reported + np.where(reported + wait < 6, wait, (wait + np.maximum(6 - reported, 0)) / 2)
    claim = np.repeat(np.arange(len(occurred)), rng.poisson(1.5 * (settled - reported)))
    time = np.r_[rng.uniform(reported[claim], settled[claim]), settled]
    final = 500 * (1 + settled - occurred) * rng.gamma(1 / 0.64, 0.64, len(settled))
    return (
        occurred,
        reported,
        settled,
        np.r_[claim, np.arange(len(settled))],
        time,
        np.r_[rng.gamma(4, 25, len(claim)), final],
    )


def test_means_and_variances_agree_with_simulation(book, write):
    book.model_add(write(f"{VARYING}parameters = {toml(TRUE)}"))
    book.load_claims(write(CLAIMS + "one,liability,2023-07-02,2024-06-01"))
    book.load_history(write(EVENTS + "one,open,2024-06-01,,2024-06-01"))
    ibnr, rbns = book.value(DAY).to_pylist()
    occurred, reported, settled, claim, time, amount = simulated(3, scale := 150)
    value = np.bincount(claim, amount * np.exp(0.05 * (5 - time)) * (time > 5))
    unseen, like_it = value[reported > 5], value[(reported < 5) & (settled > 5) & (abs(occurred - 3.5) < 0.25)]
    for found, power in ((ibnr["claims"], 0), (ibnr["reserve"], 1), (ibnr["prediction_error"] ** 2, 2)):
        assert found == pytest.approx(
            (unseen**power).sum() / scale, abs=3 * sqrt((unseen ** (2 * power)).sum()) / scale
        )
    squares = (like_it - like_it.mean()) ** 2
    assert rbns["reserve"] == pytest.approx(like_it.mean(), abs=3 * like_it.std() / sqrt(len(like_it)))
    assert rbns["prediction_error"] ** 2 == pytest.approx(squares.mean(), abs=3 * squares.std() / sqrt(len(squares)))
    assert sum(book.cashflow(DAY)["present_value"].to_pylist()) == pytest.approx(
        ibnr["reserve"] + rbns["reserve"], rel=1e-5
    )


def test_a_fit_recovers_the_true_parameters(book, write, tmp_path):
    occurred, reported, settled, claim, time, amount = simulated(4)
    day = lambda times: np.datetime64("2020-01-01") + (times * 365.25).astype(int)  # noqa: E731
    ids, seen = np.arange(len(occurred)), lambda table: table.filter(pa.compute.field("entered") < date(2025, 1, 1))
    start = write(f"{VARYING}free = {toml(dict.fromkeys(TRUE, 1) | {'growth': 0})}")
    with pytest.warns(BackpayWarning, match="not been fitted"):
        book.model_add(start)
    book.load_claims(
        seen(
            pa.table(
                {
                    "claim_id": ids,
                    "product": ["liability"] * len(ids),
                    "occurred": day(occurred),
                    "entered": day(reported),
                }
            )
        )
    )
    settled = np.maximum(day(settled), day(reported) + 1)
    moves = {"claim_id": np.r_[ids, ids], "state": np.repeat(["open", "settled"], len(ids))}
    book.load_history(seen(pa.table(moves | dict.fromkeys(("valid_from", "entered"), np.r_[day(reported), settled]))))
    paid_on = np.r_[np.maximum(day(time), day(reported)[claim] + 1)[: -len(ids)], settled]
    book.load_payments(seen(pa.table({"claim_id": claim, "paid_on": paid_on, "amount": amount, "entered": paid_on})))
    found = {row["parameter"]: row for row in book.fit(start, tmp_path / "fitted.toml", known_at=DAY).to_pylist()}
    errors = {name: (found[name]["estimate"] - true) / found[name]["standard_error"] for name, true in TRUE.items()}
    assert max(map(abs, errors.values())) < 3, errors
    assert found["growth"]["naive"] < TRUE["growth"] - 4 * found["growth"]["standard_error"]


def test_payments_that_grow_almost_too_fast(write):
    text = CLOSED_FORM.replace("mean = 200000, deviation = 300000", 'mean = "exp(0.1 * since_occurrence)"')
    row = only(Model(write(text)).reserves(Life(0), times=0, state="large"))
    assert [row["reserve"], row["variance"]] == pytest.approx([0.25 / 0.15, 0.25 / 0.05 - (0.25 / 0.15) ** 2], rel=1e-5)


def test_growing_payments_after_a_further_move(write):
    """Spells that begin centuries ahead have amounts far beyond the typical ones."""
    text = CLOSED_FORM.replace("mean = 200000, deviation = 300000", 'mean = "exp(0.1 * since_occurrence)"')
    text = text.replace("mean = 10000, deviation = 15000", "mean = 0").replace("5000, deviation = 2000", "0")
    row = only(Model(write(text)).reserves(Life(0), times=0, state="open"))
    mean, square = (0.2 / (1.2 - growth) * 0.25 / (0.25 - growth) for growth in (0.1, 0.2))
    assert [row["reserve"], row["variance"]] == pytest.approx([mean, square - mean**2], rel=1e-5)


def test_occurrence_by_exposure(book, write):
    exposure = write("date,exposure\n2019-01-01,1000\n2024-07-01,3000").name
    book.model_add(
        write(
            CLOSED_FORM.replace("rate = 300", f'until = 2024-10-31, rate = "0.1 * exposure", exposure = "{exposure}"')
        )
    )
    ages = [years(day, NOW) for day in ("2020-01-01", "2024-07-01", "2024-11-01")]
    expected = sum(
        rate * quad(lambda age: exp(-2.5 * age), ages[n + 1], ages[n])[0] for n, rate in enumerate((100, 300))
    )
    assert only(book.value(DAY))["claims"] == pytest.approx(expected)


def test_a_corrected_or_late_payment_rolls_back(claims, write, sql):
    claims.load_payments(write(PAYMENTS + "C1,a,2023-07-01,100,2023-07-01\nC1,b,2023-07-01,50,2023-07-01"))
    claims.close("2023-12-31")
    claims.load_payments(write(PAYMENTS + "C1,a,2023-08-01,120,2024-02-01"))
    claims.load_payments(write(PAYMENTS + "C2,a,2023-09-01,7,2023-09-01"), late=True)
    paid = lambda day: [line.split(",")[2::2] for line in lines(claims.payments(day))]  # noqa: E731
    assert paid("2023-12-31") == [["2023-07-01", "100.0"], ["2023-07-01", "50.0"]]
    assert paid(DAY) == [["2023-07-01", "50.0"], ["2023-08-01", "120.0"]]
    assert lines(claims.changes("2023-12-31", DAY)) == ["C1,payment a,2023-08-01,,100 on 2023-07-01,120 on 2023-08-01"]
    assert sql.execute("SELECT sum(amount) FROM backpay.payments_as_of('2100-01-01')").fetchone() == (177,)
    hindsight = claims.value("2023-12-31", known_at=DAY, by="policy", policy="C1")
    assert only(hindsight)["reserve"] == pytest.approx(42500 + 20)
    claims.load_payments(
        write("claim_id,payment_id,paid_on,amount\nC1,b,2023-07-01,50"), extract=True, entered=DAY, late=True
    )
    assert lines(claims.sql("SELECT policy_id, amount FROM payments WHERE policy_id = 'C1'")) == ["C1,50.0"]


def test_payments_without_ids_add_up_and_load_once(claims, write):
    rows = "claim_id,paid_on,amount,entered\n" + "C1,2023-07-01,100,2023-07-01\n" * 2
    claims.load_payments(write(rows))
    assert only(claims.load_payments(write(rows + "C1,2023-07-01,-100,2023-09-01")))["added"] == 1
    assert sum(claims.payments(DAY)["amount"].to_pylist()) == 100


def test_a_book_of_both_kinds_closes_and_audits(insured, write, sql, tmp_path):
    insured.close("2022-12-31")
    before = insured.value("2022-12-31", by="policy")
    insured.model_add(write(CLOSED_FORM))
    assert insured.value("2022-12-31", by="policy") == before
    insured.load_claims(write(CLAIMS + "B,liability,2024-01-01,2024-02-01"))
    insured.load_history(write(EVENTS + "B,open,2024-02-01,,2024-02-01\nB,large,2024-03-01,,2024-03-01"))
    insured.load_payments(write(PAYMENTS + "B,1,2024-02-01,5,2024-02-01"))
    insured.close(DAY)
    stored, valued = (table.to_pydict() for table in (insured.runs_show(2, by="sex"), insured.value(DAY, by="sex")))
    assert (
        stored["prediction_error"]
        == [None, None, pytest.approx(hypot(1462356.33, 300000))]
        == valued["prediction_error"]
    )
    insured.evidence(2, tmp_path / "run.zip")
    assert all(insured.audit()["passed"].to_pylist() + insured.audit(tmp_path / "run.zip")["passed"].to_pylist())
    sql.execute("SET session_replication_role = replica; UPDATE backpay.payments SET amount = 6")
    with pytest.warns(BackpayWarning, match="FAILED"):
        assert "backpay.payments: rows altered; see policy 'B'" in insured.audit()["detail"].to_pylist()


def test_a_triangle_of_claims_goes_straight_into_chainladder(claims, write):
    import chainladder

    claims.load_payments(
        write(PAYMENTS + "C0,a,2023-07-01,100,2023-07-01\nC0,b,2024-06-30,10,2024-06-30\nC2,a,2024-01-01,7,2025-03-01")
    )
    claims.close(DAY)
    table = claims.triangle("2025-02-15")
    assert lines(table.filter(pa.compute.field("origin") == date(2021, 1, 1)).drop("reserve")) == [
        f"liability,2021-01-01,{2020 + n}-12-31,{12 * n},{paid},{count}"
        for n, paid, count in ((1, 0.0, 0), (2, 0.0, 0), (3, 100.0, 16), (4, 110.0, 16))
    ]
    assert table.num_rows == 15
    assert sum(filter(None, table["reserve"].to_pylist())) == pytest.approx(4103984.71 + 3100000)
    assert table["reserve"].null_count == 10
    for year_end, latest in ((12, 110), (3, 100)):
        frame = claims.triangle("2025-02-15", year_end=year_end).to_pandas()
        read = chainladder.Triangle(
            frame, origin="origin", development="valuation", columns=["paid", "reported"], cumulative=True
        )
        assert [read[name].latest_diagonal.sum() for name in ("paid", "reported")] == [latest, 47]
        assert list(read.development[:2]) == [12, 24]


def test_a_triangle_of_disability_claims(insured, write):
    insured.load_history(write(EVENTS + "007,reported,2022-11-01,,2023-02-01\n007,disabled,2022-11-01,,2023-09-01"))
    insured.close("2023-12-31")
    found = insured.triangle(DAY).to_pydict()
    backpay = 36525 * accumulated("2022-11-01", "2023-09-01", "2023-09-01")
    assert found["paid"] == pytest.approx([0, backpay + 12200, backpay + 12200 + 36600, 0, 0, 0])
    assert found["reported"] == [0, 1, 1, 0, 0, 0]
    assert found["reserve"] == [
        None,
        pytest.approx(only(insured.value("2023-12-31", policy="007"))["reserve"]),
        None,
        0,
        None,
        None,
    ]


def test_faulty_input(claims, write):
    claims.model_add(write(MODEL))
    for load, text, message in (
        (claims.load_claims, CLAIMS + "X,cover,2020-01-01,2020-02-01", "with `load policies`"),
        (claims.load_claims, CLAIMS + "X,liability,soon,2020-02-01", r"`occurred` is not a date \(1 row\)[^`]*$"),
        (claims.load_policies, POLICIES.replace(",cover,", ",liability,"), "with `load claims`"),
        (claims.load_payments, PAYMENTS + "X,a,2023-07-01,1,2023-07-01", "claim is unknown"),
        (claims.load_payments, PAYMENTS + "C1,a,2023-07-01,,2023-07-01", "`amount` is empty"),
        (
            claims.load_payments,
            PAYMENTS + "C1,a,2023-07-01,1,2023-07-01\nC1,a,2023-07-01,2,2023-07-01",
            "two different rows",
        ),
        (claims.model_add, CLOSED_FORM.replace("open = 2", 'open = "age"'), "'age' has no meaning for a claim"),
        (claims.model_add, CLOSED_FORM.replace('"open -> large"', '"large -> open"'), "a move that has a hazard"),
        (claims.model_add, CLOSED_FORM.replace("liability", "cover"), "cannot change its kind"),
    ):
        with pytest.raises(BackpayError, match=message):
            load(write(text))
