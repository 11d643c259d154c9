"""Rate tables and curves in the layouts in which they are published and exported."""

import io
from math import prod

import pytest
from xlsxwriter import Workbook

from backpay import BackpayError, BackpayWarning, Life
from backpay.products.catalogue import ModelFiles
from backpay_valuation.errors import ModelError
from support import reference_data
from support.pricing import first, model_text

RATES = "age,q\n40,0.1\n41,0.2\n42,0.4\n"
SELECT = "q(age, duration)"


def xtbml(*tables, content="Insured Lives Mortality"):
    """A file of sub-tables, each given as its description, its axes, and its rates by one label or by two."""

    def rates(values):
        if not isinstance(next(iter(values)), tuple):
            return "<Axis>" + "".join(f'<Y t="{label}">{rate}</Y>' for label, rate in values.items()) + "</Axis>"
        rows = {row: {c: rate for (r, c), rate in values.items() if r == row} for row, _ in values}
        return "".join(f'<Axis t="{row}">{rates(own)}</Axis>' for row, own in rows.items())

    parts = "".join(
        f"<Table><MetaData><TableDescription>{description}</TableDescription>"
        + "".join(f'<AxisDef id="{axis}"/>' for axis in axes.split(","))
        + f"</MetaData><Values>{rates(values)}</Values></Table>"
        for description, axes, values in tables
    )
    return f"<XTbML><ContentClassification><ContentType>{content}</ContentType></ContentClassification>{parts}</XTbML>"


def q(age):
    return 0.0001 * 1.09 ** (age - 20)


def lives(*rates):
    return pytest.approx(prod(1 - rate for rate in rates))


def test_a_british_select_table_says_what_its_rows_are(survival):
    select = {(age, year): q(age) * (0.6, 0.8)[year - 1] for age in range(30, 71) for year in (1, 2)}
    table = xtbml(("Select", "Age,Duration", select), ("Ultimate", "Age,Duration", {x: q(x) for x in range(32, 99)}))
    with pytest.raises(BackpayError, match=r'rows: is missing.*"age at entry".*"attained age"'):
        survival(table, 3, SELECT)
    assert survival(table, 3, SELECT, rows="attained age") == lives(0.6 * q(40), 0.8 * q(41), q(42))
    assert survival(table, 3, SELECT, rows="age at entry") == lives(0.6 * q(40), 0.8 * q(40), q(42))
    assert survival(table, 1, rows="attained age") == lives(q(40))


def test_am92(model):
    table = {"q": {"file": str(reference_data("files", "soa_t2360.xml")), "rows": "attained age"}}
    annuity = ("alive", 1, {"due": "yearly in advance"})
    made = model("alive dead", {"alive": {"dead": SELECT}}, annuity, table=table, interest={"rate": 0.04})
    assert first(made.reserves(Life(40, term=80), times=0)) == pytest.approx(20.0092, abs=1e-4)


def test_one_year_of_selection_in_two_tables_by_age(survival):
    select = ("Minimum Select Age: 30", "Age", {x: 0.6 * q(x) for x in range(30, 90)})
    table = xtbml(select, ("Minimum Ultimate Age: 31", "Age", {x: q(x) for x in range(31, 99)}))
    assert survival(table, 2, SELECT) == lives(0.6 * q(40), q(41))
    assert survival(table, 2, parts=[1]) == lives(0.6 * q(40), 0.6 * q(41))


def test_a_plain_table_by_attained_age(survival):
    rows = "\n40,0.01,0.02,0.1\n41,0.03,0.04,0.2\n42,0.05,0.06,0.3\n"
    assert survival("age,1,2,ultimate" + rows, 3, SELECT, rows="attained age") == lives(0.01, 0.04, 0.3)
    assert survival("Attained Age,1,2,ultimate" + rows, 3, SELECT) == lives(0.01, 0.04, 0.3)


BY_ENTRY = xtbml(
    ("Select", "Age,Duration", {(x, year): 0.9 * q(x + year - 1) for x in range(20, 71) for year in range(1, 16)}),
    ("Ultimate", "Age", {x: q(x + 15) for x in range(20, 71)}),
)


def test_a_jump_where_selection_ends_is_questioned(survival):
    with pytest.raises(BackpayError, match=r'jump by a factor of 4.4.*ultimate = "after the row"'):
        survival(BY_ENTRY, 16, SELECT)
    select = [0.9 * q(age) for age in range(40, 55)]
    for keys in ({"ultimate": "after the row"}, {"rows": "age at entry"}):
        assert survival(BY_ENTRY, 16, SELECT, **keys) == lives(*select, q(55))
    assert survival(BY_ENTRY, 16, SELECT, ultimate="at the row's age") == lives(*select, q(70))


SURVIVORS = {age: round(1 - 0.9 * (age / 100) ** 6, 6) for age in range(100)}


@pytest.mark.parametrize(
    "table",
    [
        xtbml(("", "Age", SURVIVORS)),
        xtbml(("", "Age", dict.fromkeys(range(100), 0.015))),
        xtbml(("", "Year,Age", {(age, 2000): share for age, share in SURVIVORS.items()})),
        "age,l\n" + "".join(f"{age},{share}\n" for age, share in SURVIVORS.items()),
    ],
    ids=["survivors", "improvements", "by generation", "plain"],
)
def test_rates_that_no_mortality_has_are_questioned(survival, table):
    with pytest.raises(BackpayError, match=r'values: is missing.*values = "number"'):
        survival(table, 1)


def test_a_stored_model_is_asked_nothing_new():
    tables = {"q": {"file": "q.xml"}, "l": {"file": "l.csv"}}
    text = model_text("alive dead", {"alive": {"dead": f"{SELECT} + l(age)"}}, table=tables)
    survivors = "Łódź\nage,l\n" + "".join(f"{age},{share}\n" for age, share in SURVIVORS.items())
    files = ModelFiles.of(text, "m").files | {"q.xml": BY_ENTRY.encode(), "l.csv": survivors.encode("cp1250")}
    assert ModelFiles("m", files, reading=1).parse().name == "test"
    with pytest.raises(ModelError, match="jump"):
        ModelFiles("m", files).parse()


def test_an_abridged_table_has_a_probability_for_each_step(survival):
    later = {age: age / 200 for age in range(5, 85, 5)}
    table = xtbml(("", "Age", {0: 0.1, 1: 0.06}), ("", "Age", later), content="Population Mortality")
    assert survival(table, 10, age=0) == lives(0.1, 0.06, 0.025)
    assert survival(table, 2) == pytest.approx(0.8**0.4)
    assert survival("age,q\n40,0.1\n45,0.2\n55,0.3\n", 25, gaps="whole step") == lives(0.1, 0.2, 0.3)


def test_quarters_and_then_years(survival):
    quarters = ("", "Month,Age", {(month, 40): month / 100 for month in range(9, 24, 3)})
    table = xtbml(quarters, ("", "Years,Age", {(2, 40): 0.5, (3, 40): 0.3}), content="Claim Termination")
    formula = f"{SELECT} * (duration >= 0.75)"
    assert survival(table, 3, formula, extend="flat") == lives(0.09, 0.12, 0.15, 0.18, 0.21, 0.3)
    assert survival("Quarter,q\n1,0.1\n2,0.2\n", 0.5, "q(duration)") == lives(0.1, 0.2)
    months = "months,q\n3,0.1\n6,0.2\n12,0.3\n"
    with pytest.raises(BackpayError, match='durations = "start of step"'):
        survival(months, 1, "q(duration)")
    assert survival(months, 1, "q(duration)", durations="end of step") == lives(0.1, 0.2, 0.3)


def test_alternatives_are_listed_by_their_descriptions(survival):
    waits = [(f"Group, {n} month wait", "Month,Age", {(m, 40): 0.1 for m in range(n + 1, 13)}) for n in (3, 6)]
    table = xtbml(*waits, ("Group, later", "Year,Age", {(2, 40): 0.2}), content="Claim Termination")
    with pytest.raises(
        BackpayError, match=r"parts = \[1, 3\].*\n +1: 3 month wait .*\n +2: 6 month wait .*\n +3: later"
    ):
        survival(table, 1, SELECT)


@pytest.mark.filterwarnings("ignore::backpay.BackpayWarning")
@pytest.mark.parametrize(
    "content",
    [
        RATES.replace("age", "Attained Age"),
        "age,q\n---,---\n40,0.1\nage,q\n41,0.2\n42,0.4\n\n(3 rows affected)\n",
        ",age,q\n0,40,0.1\n1,41,0.2\n2,42,0.4\n",
        '"age","q"\n"1",40,0.1\n"2",41,0.2\n"3",42,0.4\n',
        RATES.replace("40", '="40"') + "Total,0.7\n",
    ],
)
def test_a_table_as_other_systems_write_it(survival, content):
    assert survival(content, 3) == lives(0.1, 0.2, 0.4)


def test_what_a_tables_file_leaves_open(survival):
    with pytest.warns(BackpayWarning, match="left out row 5"):
        survival(RATES + "(3 rows)", 1)
    polish = ("Wrocław\n" + RATES).encode("cp1250")
    assert survival(polish, 1, encoding="cp1250") == lives(0.1)
    for content, message in (
        (polish, 'encoding = "cp1250"'),
        (RATES + "(4 rows)", "counts 4"),
        (RATES + "43,-", "be 0"),
    ):
        with pytest.raises(BackpayError, match=message):
            survival(content, 1)


def test_a_class_named_total_is_no_total(write):
    table = {"f": {"file": write("degree,f\npartial,0.002\nminor,0.001\ntotal,0.004\n").name, "by": ["degree"]}}
    [classes] = ModelFiles.read(write(model_text("alive dead", {"alive": {"dead": "f"}}, table=table))).parse().classes
    assert classes.rows == (("partial",), ("minor",), ("total",))


def test_a_tables_workbook(survival):
    def workbook(last):
        with Workbook(content := io.BytesIO()) as book:
            old, sheet = book.add_worksheet("Old"), book.add_worksheet("Rates")
            sheet.activate()
            old.hide()
            old.write_row(0, 0, ["age", 1])
            sheet.write_column(0, 0, ["age", 40, 41, 42])
            sheet.write_column(0, 1, ["q", None, None, last])
            sheet.merge_range("B2:B3", 0.1)
        return content.getvalue()

    with pytest.warns(BackpayWarning, match="merged"):
        assert survival(workbook(0.4), 3) == lives(0.1, 0.1, 0.4)
    with pytest.raises(BackpayError, match="cell B4: the formula was never calculated"):
        survival(workbook("=2*B2"), 3)


@pytest.mark.parametrize(
    ("day", "key", "value"), [("25-JAN-24", "accrual_century_from", 1940), ("23400", "accrual_day_numbers", "sas")]
)
def test_the_dates_of_realised_rates(write, day, key, value):
    def gap(**keys):
        interest = {"rate": 0, "accrual": write(f"date,rate\n{day},(0.5%)\n").name, **keys}
        return (
            ModelFiles.read(write(model_text("alive dead", {}, ("alive", 1), interest=interest)))
            .parse()
            .interest.accrual.gap
        )

    with pytest.raises(ModelError, match=f"interest.{key} = "):
        gap()
    assert "the file starts on 2024-01-25," in gap(**{key: value})
