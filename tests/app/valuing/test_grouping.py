"""`--by` with several columns, on a product whose reserves are constants."""

from collections import Counter
from math import exp

import pytest

from backpay import BackpayError
from support import EVENTS, POLICY_HEADER, years
from support.simple import BENEFIT, ENDLESS, LIABILITY, PREMIUM, classic

DAY, BEFORE = "2024-12-31", "2023-12-31"
ACTIVE, DISABLED = classic()
LIVES = {"1": "F,north", "2": "F,north", "3": "M,north", "4": "F,south", "5": "F,"}
BY_REGION_AND_CATEGORY = {
    ("north", "CBNR"): 2 * ACTIVE,
    ("north", "RBNSr"): DISABLED,
    ("south", "CBNR"): ACTIVE,
    (None, "CBNR"): ACTIVE,
}


def insure(book, write, column="region"):
    header = POLICY_HEADER.replace(",sex", "") + f",sex,{column}"
    rows = (f"{id},cover,1970-01-01,2020-01-01,,{BENEFIT},{PREMIUM},2020-01-01,{more}" for id, more in LIVES.items())
    book.model_add(write(ENDLESS))
    book.load_policies(write("\n".join([header, *rows])))
    book.load_history(write(EVENTS + "2,disabled,2024-05-01,,2024-05-01"))
    return book


@pytest.fixture
def regions(book, write):
    return insure(book, write)


def summed(table, names, column="reserve"):
    sums = Counter()
    for row in table.to_pylist():
        sums[tuple(row[name] for name in names)] += row[column]
    return dict(sums)


def assert_groups(table, column="reserve", expected=BY_REGION_AND_CATEGORY):
    assert table.column_names[:2] == ["region", "category"]
    found = summed(table, ["region", "category"], column)
    assert list(found) == list(expected)
    assert found == pytest.approx(expected, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    "by", ["region,category", " Region, category", ("region", "category"), ["region,category"] * 2]
)
def test_reserves_by_several_columns(regions, by):
    assert_groups(regions.value(DAY, by=by))


def test_runs_restatements_and_cash_flows(regions, write):
    regions.close(DAY)
    regions.load_history(write(EVENTS + "4,dead,2024-11-01,,2025-02-01"))
    assert_groups(regions.runs_show(1, by="region,category"))
    assert_groups(regions.cashflow(DAY, by="region,category"), "present_value")
    changes = summed(regions.restate(1, 5, by="region,category"), ["region", "category"], "change")
    assert {key: change for key, change in changes.items() if change} == {("south", "settled"): pytest.approx(-ACTIVE)}


@pytest.mark.parametrize("closed", [False, True])
def test_a_movement_carries_a_policy_to_its_new_category(regions, closed):
    ends = [regions.close(day)["run"][0].as_py() if closed else day for day in (BEFORE, DAY)]
    table = regions.movement(*ends, by="region,category")
    assert_groups(table, "closing")
    assert_groups(table, "opening", dict(zip(BY_REGION_AND_CATEGORY, [3 * ACTIVE, 0, ACTIVE, ACTIVE], strict=True)))
    assert_groups(table, "transfers", dict(zip(BY_REGION_AND_CATEGORY, [-ACTIVE, ACTIVE, 0, 0], strict=True)))


def test_with_policy_the_other_columns_are_labels(regions):
    for table in (regions.value(DAY, by="region,policy"), regions.movement(BEFORE, DAY, by="policy,region")):
        assert table.column_names[:3] == ["policy_id", "region", "product"]
        assert table["region"].to_pylist() == ["north"] * 3 + ["south", None]
    values = summed(regions.cashflow(DAY, by="policy,product"), ["policy_id", "product"], "present_value")
    assert values == pytest.approx({(id, "cover"): DISABLED if id == "2" else ACTIVE for id in LIVES}, rel=1e-5)


def test_the_command_line_takes_commas_or_repeats(regions, command):
    regions.close(DAY)
    for words in (
        ["value", "--as-of", DAY],
        ["runs", "show", 1],
        ["cashflow", "--as-of", DAY, "--policy", 2],
        ["movement", "--since", BEFORE, "--until", DAY, "--policy", 2],
    ):
        joined, repeated = command(*words, "--by", "sex,region"), command(*words, "--by", "sex", "--by", "region")
        assert (joined.status, joined.out.split()[:2], joined.out) == (0, ["sex", "region"], repeated.out)


@pytest.mark.parametrize("name", ["sex,product", "category"])
def test_a_column_of_the_policies_keeps_its_name(book, write, name):
    insure(book, write, f'"{name}"')
    for table in (book.value(DAY, by=name), book.movement(BEFORE, DAY, by=name)):
        assert table[name].to_pylist() == ["north", "south", None]
    assert book.value(DAY, by=[name, "sex"]).column_names[:3] == [name, "sex", "policies"]


def test_unreported_claims_are_projected_by_their_period_of_occurrence(book, write):
    """With no interest, the cash flow of a year is the mean cost of the claims from it that are still unreported."""
    book.model_add(write(LIABILITY.replace("2020-01-01", "2023-01-01")))
    edges = [exp(-2 * years(f"{year}-01-01", "2025-01-01")) for year in (2023, 2024, 2025)]
    expected = {("2023",): 150_000 * (edges[1] - edges[0]), ("2024",): 150_000 * (edges[2] - edges[1])}
    flows = book.cashflow(DAY, by="occurrence_year")
    assert summed(flows, ["occurrence_year"], "present_value") == pytest.approx(expected, rel=1e-5)


@pytest.mark.filterwarnings("ignore::backpay.BackpayWarning")
def test_a_day_before_the_first_policy_has_no_rows(regions):
    by = "region,category"
    tables = regions.value("2019-06-30", by=by), regions.cashflow("2019-06-30", by=by)
    for table in (*tables, regions.movement("2018-12-31", "2019-06-30", by=by)):
        assert (table.num_rows, table.column_names[:2]) == (0, ["region", "category"])


def test_wrong_columns_are_named(book, write):
    insure(book, write, "kind")
    for by, message in (("sex,prodcut", "prodcut.*Did you mean 'product'"), ("sex,", "no such column"), ([3], "text")):
        with pytest.raises(BackpayError, match=message):
            book.value(DAY, by=by)
    with pytest.raises(BackpayError, match="kind: the result has a column of that name"):
        book.cashflow(DAY, by="kind")


@pytest.mark.parametrize("name", ["payable", "rounding"])
def test_without_a_ledger_a_column_may_have_the_name_of_one_of_its_figures(book, write, name):
    insure(book, write, name)
    for table, column in ((book.value(DAY, by=name), "reserve"), (book.movement(BEFORE, DAY, by=name), "closing")):
        assert table.column_names[0] == name
        assert summed(table, [name], column)["north",] == pytest.approx(2 * ACTIVE + DISABLED)
