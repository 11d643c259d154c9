"""What `--output` writes, and what `sql` must not."""

import json
import math
from datetime import date, datetime
from decimal import Decimal

import openpyxl
import pytest
from pyarrow import parquet

from backpay import BackpayError
from support import lines

AWKWARD = """
    SELECT policy_id, '=1+1' AS a, benefit AS a, cover_end, date '1850-01-01' AS old, 'nan'::DOUBLE AS nan,
        timestamptz '2024-12-31 23:59:59.999999Z' AS close, 9007199254740993 AS big, true AS yes
    FROM policies ORDER BY policy_id
"""


@pytest.mark.parametrize(
    "query",
    [
        "COPY (SELECT 1) TO '{}'",
        "WITH w AS (COPY (SELECT 1) TO '{}') SELECT 1",
        "WITH w AS (COPY policies TO '{}' (FORMAT parquet)) FROM w",
        "FROM enable_profiling(save_location = '{}', format = 'json')",
        "FROM json_execute_serialized_sql(json_serialize_sql($$WITH w AS (COPY (SELECT 1) TO '{}') SELECT 1$$))",
    ],
)
def test_a_query_writes_no_file(insured, write, query):
    file = write("mine")
    with pytest.raises(BackpayError):
        insured.sql(query.format(file))
    assert file.read_text() == "mine"


def test_a_query_still_reads_files(insured, write):
    file = write("policy_id,region\nA2,north\n")
    for source in (f"read_csv('{file}')", f"'{file}'"):
        query = f"WITH r AS (FROM {source} UNION FROM {source}) SELECT sex, region FROM policies NATURAL JOIN r"
        assert lines(insured.sql(query)) == ["M,north"]


@pytest.mark.parametrize("style", ["table", "csv", "json"])
@pytest.mark.parametrize(
    "value", ["'infinity'::DATE", "'-infinity'::TIMESTAMPTZ", "['infinity'::DATE]", "{'d': 'infinity'::TIMESTAMP}"]
)
def test_an_infinite_date_is_shown(insured, command, style, value):
    result = command("sql", f"SELECT {value} AS endless", "--format", style)
    assert (result.status, "infinity" in result.out) == (0, True)


def test_json_keeps_columns_of_one_name(insured, command):
    result = command("sql", "SELECT 1 AS a, 2 AS a, 3 AS a_1, 4 AS a", "--format", "json")
    assert json.loads(result.out) == [{"a": 1, "a_2": 2, "a_1": 3, "a_3": 4}]


def test_a_workbook_has_typed_cells_and_no_formula(insured, command, tmp_path):
    assert command("sql", AWKWARD, "--output", tmp_path / "out.XLSX").status == 0
    header, first, second = openpyxl.load_workbook(tmp_path / "out.XLSX").active.rows
    assert [cell.value for cell in header][:3] == ["policy_id", "a", "a"]
    end, close = map(datetime.fromisoformat, ("2030-01-01", "2024-12-31 23:59:59"))
    assert [c.value for c in first] == ["007", "=1+1", 36525, end, "1850-01-01", "nan", close, "9007199254740993", True]
    assert (first[1].data_type, second[3].value) == ("s", None)


def test_parquet_keeps_the_types(insured, command, tmp_path):
    assert command("sql", AWKWARD, "--output", tmp_path / "out.parquet").status == 0
    first = parquet.read_table(tmp_path / "out.parquet").to_pylist()[0]
    assert list(first.values())[:4] == ["007", "=1+1", Decimal(36525), date(2030, 1, 1)]


@pytest.mark.parametrize(
    ("query", "name", "message"),
    [
        ("FROM range(1048576)", "out.xlsx", "1,048,576 rows"),
        ("SELECT repeat('x', 40000) AS long", "out.xlsx", "32,767 characters"),
        ("SELECT interval 1 day", "out.parquet", "Parquet has no type"),
    ],
)
def test_what_a_file_cannot_hold_is_refused(insured, command, write, query, name, message):
    result = command("sql", query, "--output", file := write("mine", name))
    assert (result.status, message in result.err, file.read_text()) == (1, True, "mine")


def test_a_half_year_is_two_quarters(insured, command):
    halves, quarters = (
        command("cashflow", "--as-of", "2024-12-31", "--every", every, "--format", "csv").rows
        for every in ("half-year", "quarter")
    )
    first_half = [
        [float(row["amount"]) for row in rows if "2025" < row["from"] < "2025-07"] for rows in (halves, quarters)
    ]
    assert len(first_half[1]) == 2 * len(first_half[0]) > 0
    assert math.isclose(*map(sum, first_half), rel_tol=1e-4)
    assert insured.schedule_set("half-year", start="2100-01-01", year_end=3)["next"][0].as_py() == date(2100, 3, 31)
