"""Each line against its closed form, and the sum of the lines against the reserves."""

from collections import Counter
from math import exp

import numpy as np
import pytest

import backpay
from backpay import BackpayError, Book
from support import EVENTS, FORCE, POLICY_HEADER, accumulated, only, years
from support.simple import BENEFIT, ENDLESS, LIABILITY, PREMIUM, classic, policies

PERIOD, START, END = ("2023-12-31", "2024-12-31"), "2024-01-01", "2025-01-01"
ACTIVE, DISABLED = classic()


def grown(day):
    return exp(FORCE * years(day, END))


def moved(book, period=PERIOD):
    return {name: value for name, value in only(book.movement(*period, by="policy")).items() if name[:2] not in "po pr"}


def assert_lines(found, **lines):
    assert found == pytest.approx(dict.fromkeys(found, 0) | lines, abs=1e-3)


def while_active(start, stop, reserve=ACTIVE, disabled=DISABLED, onset=0.01):
    """Hazard times sum at risk, for a claim and for death."""
    return np.array([onset * (disabled - reserve), -0.004 * reserve]) * accumulated(start, stop, END)


def test_a_quiet_year(endless):
    (claims, deaths), premiums = while_active(START, END), PREMIUM * years(START, END)
    interest = ACTIVE * (grown(START) - 1) + PREMIUM * accumulated(START, END, END) - premiums
    expected = {"expected_claims": claims, "expected_deaths": deaths, "claims": -claims, "deaths": -deaths}
    assert_lines(moved(endless), opening=ACTIVE, interest=interest, payments=premiums, closing=ACTIVE, **expected)


def test_a_late_claim_that_is_paid_at_once_and_then_ends(endless, write):
    onset, told, over = "2024-02-01", "2024-05-01", "2024-10-01"
    endless.load_history(write(f"{EVENTS}A2,disabled,{onset},,{told}\nA2,reactivated,{over},,{over}"))
    backpay = (BENEFIT + PREMIUM) * accumulated(onset, told, told)
    (claims, deaths), ill = while_active(START, told), DISABLED * accumulated(told, over, END)
    running = PREMIUM * years(START, told) - BENEFIT * years(told, over)
    with_interest = PREMIUM * accumulated(START, told, END) - BENEFIT * accumulated(told, over, END)
    assert_lines(
        moved(endless),
        opening=ACTIVE,
        interest=ACTIVE * (grown(START) - 1) + with_interest - running - backpay * (grown(told) - 1),
        payments=running,
        backpay=-backpay,
        claims=(DISABLED - ACTIVE + backpay) * grown(told) - claims,
        recoveries=-DISABLED * grown(over) + 0.3 * ill,
        deaths=0.05 * ill - deaths,
        expected_claims=claims,
        expected_recoveries=-0.3 * ill,
        expected_deaths=deaths - 0.05 * ill,
    )


def actual(book):
    return {row["line"]: row["actual"] for row in book.movement(*PERIOD).to_pylist() if row["actual"] is not None}


@pytest.mark.parametrize(
    ("events", "line", "jump"),
    [
        ("A2,reported,2024-06-01,,2024-06-01", "Newly reported claims", 0.75 * (DISABLED - ACTIVE)),
        ("A2,dead,2024-06-01,,2024-06-01", "Deaths", -ACTIVE),
        # Known ahead, it costs when it is entered, if the life is active until then.
        ("A2,dead,2024-06-01,,2024-03-01", "Deaths", -ACTIVE * exp(-0.014 * years("2024-03-01", "2024-06-01"))),
        (
            "A2,disabled,2023-06-01,,2023-06-01\nA2,disabled,2023-03-01,,2024-06-01",
            "Revised history",
            (BENEFIT + PREMIUM) * accumulated("2023-03-01", "2023-06-01", "2024-06-01"),
        ),
    ],
)
def test_news_goes_to_its_own_line(endless, write, events, line, jump):
    endless.load_history(write(EVENTS + events))
    assert_lines(actual(endless), **{line: jump * grown("2024-06-01")})


@pytest.mark.parametrize(
    ("before", "news", "line"),
    [
        ("reported,2023-02-01,", "disabled,2023-02-01,2023-08-01;reactivated,2023-08-01,", "Awards and rejections"),
        ("reported,2023-02-01,", "retracted,2023-02-01,;reported,2024-03-01,", "Newly reported claims"),
        ("active,2020-01-01,", "disabled,2023-02-01,2023-08-01", "Newly reported claims"),
        ("active,2020-01-01,", "disabled,2020-01-01,", "Newly reported claims"),
        ("disabled,2023-02-01,2023-08-01", "disabled,2023-02-01,2023-09-01", "Revised history"),
        ("disabled,2023-02-01,2023-08-01", "disabled,2023-02-01,", "Revised history"),
        ("disabled,2023-02-01,", "active,2024-02-01,", "Recoveries"),
        ("dead,2023-02-01,", "disabled,2022-02-01,2023-02-01", "Revised history"),
    ],
)
def test_news_of_several_things_goes_by_what_was_awaited(endless, write, before, news, line):
    rows = [f"A2,{before},2023-10-01", *(f"A2,{row},2024-06-01" for row in news.split(";"))]
    endless.load_history(write(EVENTS + "\n".join(rows)))
    assert [name for name, amount in actual(endless).items() if abs(amount) > 0.01] == [line]


@pytest.mark.parametrize(("decision", "chance"), [("disabled", 0.25), ("retracted", -0.75)])
def test_a_decision_settles_what_was_in_doubt(endless, write, decision, chance):
    events = f"A2,reported,2024-06-01,,2024-06-01 00:00:00\nA2,{decision},2024-06-01,,2024-06-01 00:00:10"
    endless.load_history(write(EVENTS + events))
    found = actual(endless)["Awards and rejections"]
    assert found == pytest.approx(chance * (DISABLED - ACTIVE) * grown("2024-06-01"), rel=1e-6)


def test_new_business_terms_basis_and_curve(book, write):
    sold, raised, rebased = "2024-03-01", "2024-06-01", "2024-09-01"
    book.model_add(write(ENDLESS))
    changed = ENDLESS.replace('"0.01"', '"0.02"').replace(f"force = {FORCE}", "force = 0.05")
    book.model_add(write(changed), effective=rebased)
    terms = f"{POLICY_HEADER}\nN,cover,1970-01-01,M,{sold},,"
    book.load_policies(write(f"{terms}{BENEFIT},{PREMIUM},{sold}"))
    book.load_policies(write(f"{terms}100000,{PREMIUM},{raised}"), valid_from=raised)
    more, worse, last = (
        classic(benefit=1e5, **basis)[0] for basis in ({}, {"onset": 0.02}, {"onset": 0.02, "force": 0.05})
    )
    lines = {"opening": 0, "new_business": ACTIVE * grown(sold), "terms": (more - ACTIVE) * grown(raised)}
    lines |= {"basis": (worse - more) * grown(rebased), "curve": last - worse, "closing": last}
    found = moved(book)
    assert {name: found[name] for name in lines} == pytest.approx(lines, abs=1e-3)


def assert_adds_up(book, since, until):
    rows = book.movement(since, until, by="policy").to_pylist()
    opening, closing = (
        {r["policy_id"]: r["reserve"] for r in book.value(day, by="policy").to_pylist()} for day in (since, until)
    )
    paid = Counter()
    for sign, day in ((1, since), (-1, until)):
        for row in book.payments(day).to_pylist():
            paid[row["policy_id"], "backpay" if row["kind"] == "backpay" else "payments"] += sign * row["amount"]
    assert {row["policy_id"] for row in rows} == set(opening | closing)
    for row in rows:
        policy, lines = row["policy_id"], list(row.values())[2 : list(row).index("closing")]
        found = [row["opening"], row["closing"], sum(lines), row["payments"], row["backpay"]]
        ends = [opening.get(policy, 0), *[closing.get(policy, 0)] * 2]
        assert found == pytest.approx([*ends, paid[policy, "payments"], paid[policy, "backpay"]], abs=0.005), policy
    *lines, last = book.movement(since, until)["amount"].to_pylist()
    assert [sum(lines), last] == pytest.approx([sum(closing.values())] * 2, abs=0.01)
    return rows


@pytest.mark.filterwarnings("ignore::backpay.BackpayWarning")
@pytest.mark.parametrize(
    "name", ["danish", "disability-income", "critical-illness", "disability-by-origin", "german-private-health"]
)
def test_it_adds_up_on_simulated_books(book, write, name):
    text, sold = backpay.example(name), policies(30, name)
    sold = sold.append_column("death_benefit", sold["benefit"])
    # A basis far too low for the history, which is thereby full of events.
    eventful = "\n".join(
        line.replace('= "', '= "0.25 + ', 1)
        if line.startswith(("active.", "healthy.")) and "dead" not in line
        else line
        for line in text.split("[probability]")[0].splitlines()
    )
    book.model_add(write(text))
    book.load_policies(sold)
    book.load_history(backpay.simulate(write(text if "[probability" in text else eventful), sold, until="2024-12-31"))
    rows = assert_adds_up(book, "2021-12-31", "2023-06-30")
    assert all(any(row[line] for row in rows) for line in ("new_business", "interest", "payments", "deaths"))


def test_it_adds_up_with_curves_a_new_contract_a_lapse_and_summer_time(empty_database, write):
    book = Book(empty_database)
    book.init(time_zone="Europe/Copenhagen")
    for day, rate, text in ((None, 0.01, ENDLESS), ("2024-07-01", 0.04, ENDLESS.replace('"benefit"', '"1.1*benefit"'))):
        curve = write("maturity,rate\n" + "".join(f"{n},{rate + 0.002 * n}\n" for n in range(1, 6)))
        book.model_add(
            write(text.replace(f"force = {FORCE}", f'curve = "{curve.name}"\nextend = "flat"')), effective=day
        )
    terms = POLICY_HEADER + "".join(f"\n{n},cover,1970-01-01,M,2020-01-01,END,500,9,WHEN" for n in "ABC")
    book.load_policies(write(terms.replace("END", "").replace("WHEN", "2020-01-01")))
    events = (
        "A,reported,2023-03-01,,2023-05-01\nA,disabled,2023-03-01,,2024-03-31 14:30\nB,reported,2024-02-01,,2024-04-01"
    )
    book.load_history(write(f"{EVENTS}{events}\nB,dead,2024-08-01,,2024-12-31 23:59:59"))
    book.load_policies(write(terms.replace("END", "2024-05-01").replace("WHEN", "2024-10-27 12:00")), correct=True)
    rows = assert_adds_up(book, *PERIOD)
    assert all(rows[0][line] for line in ("backpay", "decisions", "basis", "curve"))
    assert rows[2]["terms"]


@pytest.mark.parametrize("onset", [0.01, 0.02])
def test_a_new_version_changes_the_basis_only_if_more_than_its_interest_is_new(endless, write, onset):
    """The two model files differ in their interest alone, but their tables may differ too."""
    tabled = ENDLESS.replace('"0.01"', '"onset(age)"')
    tabled += '\n[table.onset]\nfile = "onset.csv"\nvalues = "number"\nextend = "flat"\n'
    for day, force, rate in ((None, FORCE, 0.01), ("2024-07-01", 0.06, onset)):
        write(f"age,rate\n20,{rate}\n21,{rate}\n", "onset.csv")
        endless.model_add(
            write(tabled.replace(f"force = {FORCE}", f"force = {force}")), effective=day, correct=day is None
        )
    [row] = assert_adds_up(endless, *PERIOD)
    by_old_curve, by_new_curve = classic(onset=onset)[0], classic(0.06, onset)[0]
    assert row["basis"] == pytest.approx((by_old_curve - ACTIVE) * grown("2024-07-01"), abs=0.05)
    assert row["curve"] == pytest.approx(by_new_curve - by_old_curve, abs=0.05)


def test_it_opens_and_closes_with_the_very_reserves_of_those_days(book):
    book.demo(policies=40)
    rows = book.movement(*PERIOD, by="policy")
    for end, day in zip(("opening", "closing"), PERIOD, strict=True):
        booked = book.runs_show(day, by="policy")["reserve"].to_pylist()
        assert rows[end].to_pylist()[: len(booked)] == pytest.approx(booked, abs=1e-6)


def test_claims_with_random_payments(liability):
    assert_adds_up(liability, *PERIOD)
    before, after = unreported(START), unreported(END)
    occurred = 300e3 * years(START, END)
    lines = {"Opening reserve": before + 1000, "New business": occurred, "Running payments": -1300}
    lines |= {"Newly reported claims": 1000 - (before + occurred - after), "Awards and rejections": 300}
    assert_lines(amounts(liability), **lines, **{"Closing reserve": after + 1000})
    assert liability.backtest(*PERIOD)["events"].to_pylist() == [None, 2]


def unreported(day):
    return 150e3 * (1 - exp(-2 * years("2020-01-01", day)))


def amounts(book):
    return {row["line"]: row["amount"] for row in book.movement(*PERIOD).to_pylist()}


def test_a_basis_for_claims_changes_on_its_effective_day(liability, write):
    liability.model_add(write(LIABILITY.replace("mean = 1000", "mean = 1500")), effective="2024-07-01")
    assert_adds_up(liability, *PERIOD)
    found = amounts(liability)
    assert found["Change of basis"] == pytest.approx(0.5 * (unreported("2024-07-01") + 1000))
    assert found["New business"] == pytest.approx(300e3 * years(START, "2024-07-01") + 450e3 * years("2024-07-01", END))


def test_products_that_begin_within_the_period(endless, write):
    """Claims that had occurred before their model came are a change of basis, and no experience."""
    endless.close("2024-06-30")
    endless.model_add(write(LIABILITY))
    endless.model_add(write(ENDLESS.replace('"cover"', '"later"')))
    endless.load_policies(write(f"{POLICY_HEADER}\nN,later,1970-01-01,M,2024-08-01,,{BENEFIT},{PREMIUM},2024-08-01"))
    assert_adds_up(endless, *PERIOD)
    _, later, claims = endless.movement(*PERIOD, by="product").to_pylist()
    assert later["new_business"] == pytest.approx(ACTIVE * grown("2024-08-01"))
    assert [claims[name] for name in ("opening", "basis", "new_business")] == pytest.approx(
        [0, unreported("2024-07-01"), 300e3 * years("2024-07-01", END)]
    )
    remaining = endless.backtest("2022-12-31", PERIOD[1], product="liability")["remaining"].to_pylist()
    assert remaining == pytest.approx([0, 0, unreported(END)])


@pytest.mark.parametrize("column", ["product", "region"])
def test_a_policy_opens_in_the_group_that_it_then_had(book, write, column):
    for name in ("cover", "other"):
        book.model_add(write(ENDLESS.replace('"cover"', f'"{name}"')))
    for name, day in (("cover", "2020-01-01"), ("other", "2024-06-01")):
        row = f"A2,{name},1970-01-01,M,2020-01-01,,{BENEFIT},{PREMIUM},{day},{name}"
        book.load_policies(write(f"{POLICY_HEADER},region\n{row}"), correct=name == "other")
    table = book.movement(*PERIOD, by=column).to_pydict()
    assert table[column] == ["cover", "other"]
    found = table["opening"] + table["transfers"] + table["closing"]
    assert found == pytest.approx([ACTIVE, 0, -ACTIVE, ACTIVE, 0, ACTIVE])


def test_runs_with_hindsight_keep_their_stored_reserves(endless, write, command):
    endless.load_history(write(EVENTS + "A2,dead,2023-12-01,,2024-01-10"))
    unseen = f"{POLICY_HEADER}\nLate,cover,1970-01-01,M,2024-12-01,,{BENEFIT},{PREMIUM},2025-01-10"
    endless.load_policies(write(unseen))
    runs = [only(endless.close(day, known_at=f"{int(day[:4]) + 1}-01-20")) for day in PERIOD]
    first, late = command("movement", "--since", 1, "--until", 2, "--by", "policy", "--format", "csv").rows
    refund = PREMIUM * accumulated("2023-12-01", START, START)
    assert [float(first[n]) for n in ("opening", "hindsight")] == pytest.approx([refund, ACTIVE - refund])
    assert float(late["hindsight"]) == float(late["closing"]) == pytest.approx(runs[1]["reserve"])
    *lines, last = endless.movement(1, 2)["amount"].to_pylist()
    assert [lines[0], sum(lines), last] == pytest.approx([runs[0]["reserve"], *[runs[1]["reserve"]] * 2])


def test_groups_and_single_policies_are_sums_of_the_same_rows(insured, command):
    words = ("movement", "--since", PERIOD[0], "--until", PERIOD[1], "--format", "csv")
    female, male = command(*words, "--by", "sex").rows
    first, second = command(*words, "--by", "policy").rows
    assert female.pop("transfers") == male.pop("transfers") == "0.0"
    assert list(female.values())[1:] == list(first.values())[2:]
    assert list(male.values())[1:] == list(second.values())[2:]
    assert command(*words, "--policy", "A2").rows[-1]["amount"] == second["closing"]
    assert command(*words[:-2], "--by", "sex").out.split()[:4] == ["sex", "opening", "interest", "payments"]


def test_an_empty_book_does_not_move(book):
    assert not any(book.movement(*PERIOD)["amount"].to_pylist())
    assert not any(book.backtest(*PERIOD)["remaining"].to_pylist())


@pytest.mark.parametrize(
    ("ends", "options", "message"),
    [
        (PERIOD[::-1], {}, "Give the earlier day first"),
        (PERIOD[:1] * 2, {}, "both at 2023-12-31"),
        (PERIOD, {"by": "categry"}, "no such column.*category"),
        ((1, 2), {}, "There is no run 1"),
        (PERIOD, {"by": "occurrence_year"}, "no such column"),
        (PERIOD, {"picture": "waterfall.gif"}, r"\.svg, \.png or \.pdf"),
        (PERIOD, {"picture": "no/such/folder.svg"}, "Cannot write"),
    ],
)
def test_refusals(insured, ends, options, message):
    with pytest.raises(BackpayError, match=message):
        insured.movement(*ends, **options)
