"""A file gives the clean file's result however it was saved, or else a message that names the fault."""

import gzip
import io
import re
import zipfile
from datetime import date

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet
from xlsxwriter import Workbook

from backpay import BackpayError
from support import EVENTS, POLICY_HEADER, lines, only

POLICY = POLICY_HEADER + ",region\nÆ01,cover,1980-01-01,F,2020-01-01,,1100.5,10,2020-01-01,Sjælland\n"
HISTORY = EVENTS + "Æ01,disabled,2021-01-01,2021-06-01,2021-03-15\nÆ01,dead,2021-06-01,,2021-07-01\n"


def dated(form):
    return lambda text: re.sub(r"\d{4}-\d\d-\d\d", lambda found: form(date.fromisoformat(found[0])), text)


def typed(text):
    """The rows, with dates and numbers as such."""
    kinds = {r"\d{4}-\d\d-\d\d": date.fromisoformat, r"[\d.]+": float, ".+": str, "": lambda _: None}
    read = lambda cell: next(kind(cell) for pattern, kind in kinds.items() if re.fullmatch(pattern, cell))  # noqa: E731
    return [list(map(read, line.split(","))) for line in text.splitlines()]


def as_workbook(text, formulas=()):
    with Workbook(content := io.BytesIO(), {"default_date_format": "d/m/yy"}) as book:
        book.add_worksheet("Notes").write(0, 0, "From the claims system")
        sheet = book.add_worksheet("Data")
        sheet.write(0, 0, "Year end")
        for number, row in enumerate(typed(text), 2):
            sheet.write_row(number, 1, row)
        for cell, value in formulas:
            sheet.write_formula(cell, "=NA()", None, value)
    return content.getvalue()


def as_parquet(text):
    header, *rows = typed(text)
    parquet.write_table(pa.table(list(map(list, zip(*rows, strict=True))), names=header), content := io.BytesIO())
    return content.getvalue()


WAYS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "cp1252 with semicolons": lambda text: text.replace(",", ";").replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "separator hint": lambda text: "sep=;\n" + text.replace(",", ";"),
    "blank rows": lambda text: "\n" + text.replace("\n", "\n,,\n  \n"),
    "stray spaces": lambda text: text.replace(",", " ,\u00a0"),
    "all quoted": lambda text: "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines()),
    "empty last column": lambda text: text.replace("\n", ",\n"),
    "letter case": lambda text: (
        text.replace("valid_from", "Valid From").replace("dead", "Dead").replace(",F,", ",female,")
    ),
    "title": lambda text: "Claims; all policies, year end\nPrinted by: finance\n\n" + text,
    "decimal commas": lambda text: text.replace(",", ";").replace("1100.5", "1.100,50"),
    "thousands with commas": lambda text: text.replace("1100.5", '"1,100.50"'),
    "thousands with spaces": lambda text: text.replace(",", "\t").replace("1100.5", "1\u202f100,5"),
    "dotted dates": dated("{:%d.%m.%Y}".format),
    "day first": dated("{:%d/%m/%Y 00:00}".format),
    "month first": dated("{0.month}/{0.day}/{0.year} 12:00:00 AM".format),
    "month names": dated("{:%d-%b-%Y}".format),
    "compact dates": dated("{:%Y%m%d}".format),
    "serial dates": dated(lambda day: str((day - date(1899, 12, 30)).days)),
    "offsets": dated("{}T00:00:00+00:00".format),
    "gzip": lambda text: gzip.compress(text.encode()),
    "workbook": as_workbook,
    "Parquet": as_parquet,
    "last day, dotted": lambda text: text.replace(",,", ",31.12.9999,"),
    "midnight times": lambda text: text.replace("-01,", "-01 00:00:00,"),
    "infinity": lambda text: text.replace(",,", ",∞,"),
    "last day": lambda text: text.replace(",,", ",9999-12-31,"),
    "NULL": lambda text: text.replace(",,", ",NULL,"),
}


def test_every_way_of_saving_reads_as_the_clean_file(insured, write, subtests):
    for load, text, number in ((insured.load_policies, POLICY, 3), (insured.load_history, HISTORY, 4)):
        load(write(text))
        for name, save in WAYS.items():
            with subtests.test(name):
                assert only(load(write(save(text))))["repeats"] == number
    assert lines(insured.snapshot("2021-12-31")) == ["Æ01,disabled,2021-01-01,2021-06-01", "Æ01,dead,2021-06-01,"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (b"PK\x03\x04\x00", "as a workbook"),
        (as_workbook(POLICY, [("G4", "#N/A")]), "sheet Data.*\n`cover_end` is not a date.*\n.*row 4: '#N/A'"),
        (as_workbook(POLICY, [("G4", "")]), "row 4: '#UNCALCULATED'"),
        (as_workbook(POLICY, [("XFD1048576", 1)]), "limit of 50,000,000 cells"),
        (as_parquet(POLICY)[:-9], "as Parquet"),
        (gzip.compress(POLICY.encode())[:-9], "is damaged"),
        (POLICY.replace("Æ01", "1.23457E+11"), "a spreadsheet has rounded"),
        (POLICY.replace("1980-01-01", "01.01.80"), "a year of four digits"),
        (POLICY.replace("1980-01-01", "1980"), "`birth_date` is not a date"),
        (
            POLICY.replace("1980-01-01", "13/1/1980").replace("2020-01-01,,", "1/13/2020,,"),
            "day first, and others month",
        ),
        (POLICY.replace(",10,", ',"10,5",'), "does not have the file's decimal"),
        (POLICY.replace("Sjælland", "x" * 10_001), "`region` has more than the limit"),
        (POLICY.replace("region", ",".join(map(str, range(1000)))), "limit of 1,000 columns"),
        (b"\x01\x02\x03\x00\xff\x81", "not text"),
        (POLICY + "B,cover,1980-01-01\n", "line 3: 3 fields"),
        (POLICY.replace("Sjælland", "Nord, Vest"), "line 2: 11 fields"),
        (POLICY.replace("Sjælland", '"Nord') + POLICY.splitlines()[1], "line 2: .*Close each quoted field"),
        (POLICY.replace("Sjælland", '"two\nlines"') + "B,cover,x,F,2020-01-01,,1,1,2020-01-01,", "line 4: 'x'"),
        (POLICY.replace("region", "Benefit"), "two columns named 'benefit'"),
        (POLICY.replace("region", ""), "column 10 has values but no name"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_malformed_file_is_refused(insured, write, content, message):
    with pytest.raises(BackpayError, match=message):
        insured.load_policies(write(content))


def test_a_file_with_only_a_header_loads_nothing(insured, write):
    assert only(insured.load_history(write(EVENTS)))["rows"] == 0
    assert only(insured.load_policies(write(POLICY_HEADER)))["rows"] == 0


def test_frames_read_as_the_clean_file(insured, write):
    path = write(POLICY)
    insured.load_policies(path)
    frames = [
        pd.read_csv(path, parse_dates=["birth_date", "cover_start", "cover_end", "entered"], dtype={"sex": "category"}),
        pd.read_csv(path).set_index("policy_id"),
        pl.read_csv(path, try_parse_dates=True).with_columns(pl.col("sex").cast(pl.Categorical)),
    ]
    assert [only(insured.load_policies(frame))["repeats"] for frame in frames] == [3, 3, 3]


def test_a_frames_times_keep_their_zone(insured):
    entered = pd.Timestamp("2021-03-02 00:30", tz="Europe/Copenhagen")
    insured.load_history(
        pd.DataFrame([{"policy_id": "007", "state": "dead", "valid_from": date(2021, 1, 1), "entered": entered}])
    )
    assert [len(insured.snapshot(time)) for time in ("2021-03-01 23:29", "2021-03-01 23:30")] == [0, 1]


def test_a_file_beyond_the_limits_is_refused_unread(insured, write):
    with (huge := write("")).open("wb") as file:
        file.truncate(5 * 10**9)
    with zipfile.ZipFile(bomb := write(""), "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "")
        archive.filelist[0].file_size = 2 * 10**9
    for file, unit in ((huge, "bytes"), (bomb, "unpacked"), (write(gzip.compress(b"0" * 10**7) * 50), "unzipped")):
        with pytest.raises(BackpayError, match=f"more than the limit of .*{unit}"):
            insured.load_policies(file)


@pytest.mark.parametrize(("decimal", "benefit", "salary"), [("point", 1.2, "45.000"), ("comma", 1200, "45000")])
def test_an_option_settles_the_decimal_mark_of_every_column(insured, write, decimal, benefit, salary):
    text = POLICY.replace("1100.5", "1.200").replace("region", "salary").replace("Sjælland", "45.000")
    insured.load_policies(write(text.replace(",", ";")), mapping={"decimal": decimal})
    assert only(insured.sql("SELECT benefit, salary FROM policies WHERE salary NOT NULL")) == {
        "benefit": benefit,
        "salary": salary,
    }


def test_long_whole_ids_in_a_frame_stay_whole(insured):
    row = dict(zip(*typed(POLICY), strict=True)) | {"policy_id": 123456789012.0}
    insured.load_policies(pd.DataFrame([row]))
    assert only(insured.value("2020-12-31", policy="123456789012"))["policies"] == 1
