"""A file gives the clean file's result however it was saved, or else a message that names the fault."""

from datetime import date

import pandas as pd
import polars as pl
import pytest

from backpay import BackpayError
from support import EVENTS, POLICY_HEADER, lines, only

POLICY = POLICY_HEADER + ",region\nÆ01,cover,1980-01-01,F,2020-01-01,,100.5,10,2020-01-01,Sjælland\n"
HISTORY = EVENTS + "Æ01,disabled,2021-01-01,2021-06-01,2021-03-01\nÆ01,dead,2021-06-01,,2021-07-01\n"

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
        (b"PK\x03\x04\x00", "a workbook"),
        (b"\x01\x02\x03\x00\xff\x81", "not text"),
        (POLICY + "B,cover,1980-01-01\n", "line 3: 3 fields"),
        (POLICY.replace("Sjælland", "Nord, Vest"), "line 2: 11 fields"),
        (POLICY.replace("Sjælland", '"Nord') + POLICY.splitlines()[1], "line 2: .*Close each quoted field"),
        (POLICY.replace("Sjælland", '"two\nlines"') + "B,cover,x,F,2020-01-01,,1,1,2020-01-01,", "line 4: 'x'"),
        (POLICY.replace("region", "Benefit"), "two columns named 'benefit'"),
        (POLICY.replace("region", ""), "column 10 has values but no name"),
    ],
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
