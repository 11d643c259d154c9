"""How the numbers and dates of a model's files are read, and that a stored version keeps its reading."""

import io
import warnings
from unittest.mock import patch

import pyarrow as pa
import pytest
from pyarrow import parquet
from xlsxwriter import Workbook

import backpay
from backpay import BackpayError, BackpayWarning, Book, Life
from backpay.products.catalogue import ModelFiles
from backpay_etl.files import first_reading
from backpay_valuation.errors import ModelError
from support import POLICY_HEADER, annuity, years
from support.pricing import first, model_text


@pytest.fixture
def amount(model, write):
    """The value that a table of amounts has at age 40."""

    def amount(content, **keys):
        table = {"sums": {"file": write(content).name, "values": "number", "extend": "flat", **keys}}
        made = model("alive dead", {}, ("alive", "sums(40)", {"at_year": 1}), table=table, interest={"rate": 0})
        return first(made.reserves(Life(40), times=0))

    return amount


def workbook(*rows):
    with Workbook(content := io.BytesIO()) as book:
        book.add_worksheet("Read me").write(0, 0, "A sheet without numbers is passed over.")
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    return content.getvalue()


def as_parquet(**columns):
    parquet.write_table(pa.table(columns), content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        ("age;sum\n40;1.200\n41;950,5\n", {}, 1200),
        ("age;sum\n40;1.200\n41;1.250.000\n", {}, 1200),
        ("age;sum;factor\n40;1.200;0,5\n41;1.300;0,5\n", {"column": "sum"}, 1200),
        ("age;sum\n40;1.200\n41;0.95\n", {}, 1.2),
        ("age;sum\n40;1,200\n41;0,95\n", {}, 1.2),
        ("age;sum\n40;1.200\n", {"decimal": "comma"}, 1200),
        ("age;sum\n40;1.200\n", {"decimal": "point"}, 1.2),
        ("age,sum\n40,1.200\n", {}, 1.2),
        ('age,sum\n40,"1,200.50"\n', {}, 1200.5),
        ("age;sum\n40;1\xa0200,5\n", {}, 1200.5),
        ("age;sum\n40;12,5 %\n", {}, 0.125),
        ("Sums, age, and sex\nage;sum\n40;7,5\n41;8\n", {}, 7.5),
        pytest.param(workbook(("age", "sum"), (40, 1.234), (41, "0,5")), {}, 1.234, id="a number in a workbook"),
        pytest.param(workbook(("age", "sum"), (40, "1.234"), (41, "0,5")), {}, 1234, id="a text in a workbook"),
        pytest.param(as_parquet(age=[40], sum=[1.234]), {"decimal": "comma"}, 1.234, id="Parquet"),
    ],
)
def test_the_whole_file_settles_the_decimal_mark(amount, content, keys, expected):
    assert amount(content, **keys) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("age;sum\n40;1.200\n41;950\n", {}, "cell B2: '1.200' is ambiguous.*table.sums.decimal = \"comma\" if 1.200"),
        ("age\tsum\n40\t1.200\n", {}, "cell B2: '1.200' is ambiguous"),
        ('age,sum\n40,"1,200"\n', {}, "cell B2: '1,200' is ambiguous"),
        ("Version;2.1\nage;sum\n40;1.200\n", {}, "cell B3: '1.200' is ambiguous"),
        ("age;sum\n40;0,5\n41;0.5\n42;0,7\n", {}, "cell B3: '0.5' does not have the file's decimal comma"),
        ("age;sum\n40;0.5\n", {"decimal": "comma"}, "cell B2: '0.5' does not have the file's decimal comma"),
        ("age;sum\n40;0.5\n", {"decimal": ","}, "table.sums.decimal: ',' is not known"),
        ("\n", {}, "is empty. It must have a row that names the columns"),
        ("age,sum\n40,1e999\n", {}, "cell B2: '1e999' is not a plain number"),
        pytest.param(workbook(("age", "sum"), (40, "1.200"), (41, 0.5)), {}, "is ambiguous", id="workbook"),
    ],
)
def test_a_mark_that_is_not_settled_is_refused(amount, content, keys, message):
    with pytest.raises(BackpayError, match=message):
        amount(content, **keys)


def test_classes_that_are_numbers_have_the_file_s_mark(model, write):
    table = {"file": write("band;sum\n10.000;1,5\n10;2,5\n").name, "by": ["band"], "values": "number"}
    made = model("alive dead", {}, ("alive", "sums", {"at_year": 1}), table={"sums": table}, interest={"rate": 0})
    assert first(made.reserves(Life(40, band=10_000), times=0)) == pytest.approx(1.5)


def test_a_curve_in_percent(model, write):
    curve = {"curve": write("maturity;rate\n1;2,125%\n2;2,250%\n").name}
    with pytest.raises(BackpayError, match=r"cell B2: '2,125%' is ambiguous.*interest.decimal"):
        model("alive dead", {}, ("alive", 1), interest=curve)
    made = model("alive dead", {}, ("alive", 1, {"at_year": 2}), interest=curve | {"decimal": "comma"})
    assert first(made.reserves(Life(40), times=0)) == pytest.approx(1.0225**-2)


@pytest.mark.parametrize(
    ("days", "keys", "expected"),
    [
        (["1/3/2020", "31/12/2020"], {}, "2020-03-01"),
        (["1/3/2020", "12/31/2020"], {}, "2020-01-03"),
        (["1.3.2020", "1.4.2020"], {}, "2020-03-01"),
        (["20200301", "1 Apr 2020"], {}, "2020-03-01"),
        (["1/3/2020", "1/4/2020"], {"accrual_date_order": "mdy"}, "2020-01-03"),
        (["1/3/2020", "1/4/2020"], {}, "cell A2: '1/3/2020' is ambiguous.*interest.accrual_date_order = \"dmy\""),
        (["1/3/2020", "31/5/2020", "6/30/2020"], {}, "some dates in the file are day first, and others month first"),
        (["2020-02-30"], {}, "cell A2: '2020-02-30' is not a date"),
    ],
)
def test_the_whole_file_settles_the_order_of_dates(write, days, keys, expected):
    rates = write("date,rate\n" + "".join(f"{day},0.01\n" for day in days))
    file = write(model_text("alive dead", {}, ("alive", 1), interest={"rate": 0, "accrual": rates.name, **keys}))
    if expected[0].isdigit():
        assert f"the file starts on {expected}," in ModelFiles.read(file).parse().interest.accrual.gap
    else:
        with pytest.raises(ModelError, match=expected):
            ModelFiles.read(file)


def test_a_file_of_exposure_has_its_own_keys(write):
    exposure = write("date;exposure\n1/1/2019;1.000\n1/7/2024;3.000\n").name
    text = backpay.example("claims-settled-at-once").replace("[occurrence]", f'[occurrence]\nexposure = "{exposure}"')
    for key, value in (("exposure_date_order", "dmy"), ("exposure_decimal", "comma")):
        with pytest.raises(ModelError, match=f"is ambiguous.*occurrence.{key}"):
            ModelFiles.read(write(text))
        text = text.replace("[occurrence]", f'[occurrence]\n{key} = "{value}"')
    assert ModelFiles.read(write(text)).parse().development is not None


def test_the_first_reading_takes_every_mark_for_decimals():
    [sheet] = first_reading.read_sheets("1.200;1,200;−5 %;1 200;1/3/2020;31/1/2020;1-2-30;43891".encode(), "").values()  # noqa: RUF001
    cells = [sheet.cell(0, column) for column in range(8)]
    assert [cell.number for cell in cells] == [1.2, 1.2, -0.05, None, None, None, None, 43891]
    assert [cell.text for cell in cells[4:7]] == ["2020-03-01", "2020-01-31", "1-2-30"]
    assert [str(cell.day) for cell in cells[4:]] == ["2020-03-01", "2020-01-31", "None", "None"]


# A pension of `1.200` a year until 2030: 1.2 by the first reading, and twelve hundred by the second.
PENSION = model_text(
    "alive dead",
    {},
    ("alive", "pension(age)"),
    table={"pension": {"file": "pension.csv", "column": "amount", "values": "number", "extend": "flat"}},
)


def pension(yearly, now):
    return pytest.approx(yearly * annuity(0.03, years(now, "2030-01-01")), rel=1e-5)


@pytest.fixture
def stored_by_first_reading(book, write):
    """The model's file, of which the book has closed 2023 under reading 1."""
    write("age;amount;share\n40;1.200;0,5\n", "pension.csv")
    file = write(PENSION, "pension.toml")
    files = ModelFiles.read(file)
    with patch.object(ModelFiles, "read", return_value=ModelFiles(files.source, files.files, reading=1)):
        book.model_add(file)
    book.load_policies(write(f"{POLICY_HEADER}\nA,test,1980-01-01,F,2020-01-01,2030-01-01,0,0,2020-01-01"))
    book.close("2023-12-31")
    return file


def test_a_stored_version_keeps_its_reading(book, stored_by_first_reading, other_database, tmp_path):
    assert first(book.value("2024-06-30", model=stored_by_first_reading)) == pension(1200, "2024-07-01")
    assert first(book.value("2024-06-30")) == pension(1.2, "2024-07-01")
    with pytest.warns(BackpayWarning, match="reads '1.200' in pension.csv as 1.2, not 1200. Give --effective"):
        book.model_add(stored_by_first_reading)
    assert first(book.value("2024-06-30")) == pension(1.2, "2024-07-01")

    with warnings.catch_warnings(action="error", category=BackpayWarning):
        for _ in range(2):
            book.model_add(stored_by_first_reading, effective="2024-07-01")
    assert book.loads()["kind"].to_pylist().count("model") == 2
    book.close("2024-12-31")
    book.backup(tmp_path / "book.zip")
    restored = Book(other_database)
    restored.restore(tmp_path / "book.zip")

    for each in (book, restored):
        assert first(each.value("2023-12-31")) == pension(1.2, "2024-01-01")
        assert first(each.value("2024-12-31")) == pension(1200, "2025-01-01")
        for run in (1, 2):
            assert all(each.audit(run)["passed"].to_pylist())
    for run in (1, 2):
        book.evidence(run, tmp_path / "evidence.zip")
        assert all(book.audit(tmp_path / "evidence.zip")["passed"].to_pylist())


def test_a_reading_of_a_newer_release_is_refused(write):
    write("age,amount\n40,1\n", "pension.csv")
    files = ModelFiles.read(write(PENSION))
    with pytest.raises(BackpayError, match="was stored by a newer release"):
        ModelFiles(files.source, files.files, files.reading + 1).parse()
