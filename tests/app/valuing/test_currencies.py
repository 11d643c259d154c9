"""A book in euros and kroner. The reserves are those of the classic model, in closed form."""

import pytest

from backpay import BackpayError, Book
from support import POLICY_HEADER, only
from support.simple import BENEFIT, ENDLESS, classic
from support.upgrades import close_under_method_1

DAY = "2024-12-31"
RESERVE = classic()[0]
HEADER = "date,currency,rate,reporting_currency\n"
RATES = f"{HEADER}2024-12-27,DKK,0.2,EUR\n2024-12-30,dkk,0.134,EUR\n2025-01-02,DKK,0.3,EUR\n2020-01-01,USD,0.9,EUR\n"


def policies(**currencies):
    rows = (f"{name},cover,1970-01-01,M,2020-01-01,,{BENEFIT},1461,2020-01-01,{c}\n" for name, c in currencies.items())
    return f"{POLICY_HEADER},currency\n{''.join(rows)}"


@pytest.fixture
def plain(book, write):
    book.model_add(write(ENDLESS, "model.toml"))
    return book


@pytest.fixture
def mixed(plain, write):
    plain.load_policies(write(policies(A="EUR", B="DKK", C="DKK")))
    return plain


def total(table, column="reserve"):
    return sum(table[column].to_pylist())


def test_no_command_adds_up_currencies(mixed, contents):
    before = contents()
    for ask in (
        lambda: mixed.value(DAY),
        lambda: mixed.value(DAY, by="sex"),
        lambda: mixed.close(DAY),
        lambda: mixed.cashflow(DAY),
        lambda: mixed.movement("2023-12-31", DAY),
        lambda: mixed.backtest("2023-12-31", DAY),
        lambda: mixed.triangle(DAY),
        lambda: mixed.distribution(DAY, "random-hazards", draws=2),
    ):
        with pytest.raises(BackpayError, match="in DKK and EUR, which cannot be added up"):
            ask()
    assert contents() == before


def test_each_currency_can_be_shown_by_itself_with_no_total(mixed, command):
    assert mixed.value(DAY, by="currency")["reserve"].to_pylist() == pytest.approx([2 * RESERVE, RESERVE], 1e-4)
    assert total(mixed.value(DAY, policy="B")) == pytest.approx(RESERVE, 1e-4)
    for words in (["value", "--as-of", DAY], ["movement", "--since", "2023-12-31", "--until", DAY]):
        for by in ("currency", "policy"):
            result = command(*words, "--by", by)
            assert (result.status, "total" in result.out) == (0, False)


def test_one_currency_needs_no_rates(plain, write):
    plain.load_policies(write(policies(A="EUR", B="eur", C="")))
    assert only(plain.close(DAY))["reserve"] == pytest.approx(3 * RESERVE, 1e-4)
    with pytest.raises(BackpayError, match="no currency with a rate for policy 'C'"):
        plain.value(DAY, rates=write(RATES))


def test_the_latest_rate_by_the_day_converts_every_figure(mixed, write):
    own = mixed.value(DAY, by="policy", variance=True)
    converted = mixed.value(DAY, by="policy", variance=True, rates=write(RATES))
    assert converted["reserve"].to_pylist() == pytest.approx([RESERVE, 0.134 * RESERVE, 0.134 * RESERVE], 1e-4)
    assert converted["variance"][1].as_py() == pytest.approx(0.134**2 * own["variance"][1].as_py())
    saved_in_denmark = write("Date;Currency;Rate;Reporting currency\r\n30.12.2024;EUR;7,4578;DKK\r\n")
    assert total(mixed.value(DAY, rates=saved_in_denmark)) == pytest.approx(9.4578 * RESERVE, 1e-4)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2024-11-30,DKK,0.134,EUR", "none for DKK from 2024-12-24"),
        ("2025-01-01,DKK,0.134,EUR", "none for DKK"),
        ("2024-12-31,DKK,0,EUR", "not above zero"),
        ("2024-12-31,DKK,,EUR", "`rate` is empty"),
        ("2024-12-31,DKK,0.13,EUR\n2024-12-31,DKK,0.14,EUR", "two rates on one day"),
        ("2024-12-31,DKK,0.13,EUR\n2024-12-31,EUR,7.46,DKK", "Quote all rates in one currency"),
    ],
)
def test_unfit_rates_are_refused(mixed, write, rows, message):
    with pytest.raises(BackpayError, match=message):
        mixed.close(DAY, rates=write(f"{HEADER}{rows}\n"))


def test_a_run_keeps_its_rates(mixed, write, sql, other_database, tmp_path):
    expected = pytest.approx(1.268 * RESERVE, 1e-4)
    assert only(mixed.close(DAY, rates=write(RATES)))["reserve"] == expected
    assert total(mixed.runs_show(1, by="currency")) == expected
    assert only(mixed.close(DAY, rates=write(RATES)))["run"] == 1
    with pytest.raises(BackpayError, match="other rates"):
        mixed.close(DAY, rates=write(RATES.replace("0.134", "0.135")))

    mixed.evidence(1, tmp_path / "evidence.zip")
    mixed.backup(tmp_path / "backup.zip")
    Book(other_database).restore(tmp_path / "backup.zip")
    for findings in (mixed.audit(exact=3), Book().audit(tmp_path / "evidence.zip"), Book(other_database).audit()):
        assert all(findings["passed"].to_pylist())

    mixed.load_policies(write(policies(B="EUR").replace(",2020-01-01,EUR", ",2025-01-02,EUR")), correct=True)
    assert total(mixed.restate(1, mixed.loads().num_rows), "change") == pytest.approx(0.866 * RESERVE, 1e-4)

    with pytest.raises(BackpayError, match="--without"):
        mixed.report(1, tmp_path / "report.html")
    mixed.report(1, tmp_path / "report.html", without=["movement", "cashflow", "backtest"])
    assert "0.134 for one DKK on 2024-12-30" in (tmp_path / "report.html").read_text(encoding="utf-8")

    sql.execute("SET session_replication_role = replica; UPDATE backpay.run_rates SET date = '2024-12-29'")
    with pytest.warns(match="FAILED"):
        assert any("backpay.run_rates" in detail for detail in mixed.audit()["detail"].to_pylist())


def test_a_movement_between_converted_runs_is_refused(mixed, write):
    rates = write(f"{RATES}2023-12-31,DKK,0.13,EUR\n")
    for day in ("2023-12-31", DAY):
        mixed.close(day, rates=rates)
    with pytest.raises(BackpayError, match="Name its day"):
        mixed.movement(1, 2, by="currency")
    assert mixed.movement("2023-12-31", DAY, by="currency")["closing"][1].as_py() == pytest.approx(RESERVE, 1e-4)


def test_a_day_that_the_first_release_sealed_stays_as_it_was(mixed):
    with pytest.warns(match="added up as they were then"):
        close_under_method_1(mixed, DAY)
    with pytest.warns(match="added up as they were then"):
        assert total(mixed.value(DAY)) == pytest.approx(3 * RESERVE, 1e-4)
    assert total(mixed.runs_show(1)) == pytest.approx(3 * RESERVE, 1e-4)
    assert all(mixed.audit()["passed"].to_pylist())
    with pytest.raises(BackpayError, match="cannot be added up"):
        mixed.value("2025-01-01")
