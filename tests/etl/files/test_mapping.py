"""Files with their own names and codes, and what is said of their faults."""

import csv
import logging
import re
import shlex

import pytest

from backpay import BackpayError, BackpayWarning
from backpay.cli.terminal import Progress
from support import EVENTS, POLICIES, ROOT, lines, only, reference_data

LATER = "2100-01-01"
MAPPING = """\
date_order = "dmy"
inclusive_ends = true
columns.policy_id = "Contract No"

[policies]
columns = { birth_date = "Born", sex = "G", cover_start = "From", cover_end = "To" }
constants = { product = "cover", benefit = 100, premium = 1.5 }
sexes = { 1 = "M", 2 = "F" }
ignore = ["Age"]

[history]
columns = { valid_from = "Onset", valid_till = "End", end_cause = "Why", entered = "Notified" }
constants = { state = "disabled" }
states = { R = "active", D = "dead", open = "continues" }
"""
SPELLS = """\
Contract No,Onset,End,Why,Notified
007,1/9/2021,5/9/2021,d,1/9/2021
007,1/2/2021,9/3/2021,R,1/3/2021
A2,1/2/2021,1/12/2021,open,1/2/2021
"""


def test_one_mapping_serves_both_files(insured, write):
    mapping = write(MAPPING)
    insured.load_policies(write("Contract No,Born,Age,G,From,To\n01,2/1/1980,40,2,1/2/2020,1/3/2030"), mapping=mapping)
    found = insured.sql("SELECT birth_date, sex, cover_start, cover_end, premium FROM policies WHERE policy_id = '01'")
    assert lines(found) == ["1980-01-02,F,2020-02-01,2030-03-02,1.5"]

    insured.load_history(write(SPELLS), mapping=mapping)
    assert lines(insured.snapshot("2021-03-09")) == ["007,disabled,2021-02-01,", "A2,disabled,2021-02-01,"]
    assert lines(insured.snapshot(LATER, policy="007")) == [
        "007,disabled,2021-02-01,2021-03-10",
        "007,active,2021-03-10,2021-09-01",
        "007,disabled,2021-09-01,2021-09-06",
        "007,dead,2021-09-06,",
    ]


@pytest.mark.filterwarnings("ignore:.*`entered` is ignored")
@pytest.mark.parametrize("options", [{"extract": True, "entered": "2022-01-01"}, {}])
def test_spells_that_are_learned_at_once(insured, write, options):
    unstamped = MAPPING.replace(', entered = "Notified" }', ' }\nignore = ["Notified"]')
    insured.load_history(write(SPELLS), mapping=write(MAPPING if options else unstamped), **options)
    assert insured.snapshot(LATER)["state"].to_pylist() == ["disabled", "active", "disabled", "dead", "disabled"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("5/9/2021,d", "5/9/2021,", r"an end but no cause.*\n.*line 2"),
        ("5/9/2021,d", ",d", r"a cause of ending but no end.*\n.*line 2"),
        ("9/3/2021", "2/9/2021", r"Two spells overlap.*\n.*line 2"),
        (",R,", ",X,", r"state is unknown.*--state.*\n.*line 3: 'X'"),
        ("Onset", "On set", "Did you mean 'On set'"),
        ("Notified", "Notified,State", "Add --ignore state"),
    ],
)
def test_faulty_spells(insured, write, old, new, message):
    with pytest.raises(BackpayError, match=message):
        insured.load_history(write(SPELLS.replace(old, new)), mapping=write(MAPPING))


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ({"colums": {}}, "Did you mean 'columns'"),
        ({"date_order": "myd"}, "'dmy' or 'mdy'"),
        ({"ignore": "age"}, r'= \["age"\]'),
    ],
)
def test_a_faulty_mapping(insured, write, mapping, message):
    with pytest.raises(BackpayError, match=message):
        insured.load_history(write(EVENTS), mapping=mapping)


@pytest.mark.parametrize(("case", "backpay"), [("taylor", 502828.20), ("jessie", 16059.66)])
def test_the_tables_of_the_paper_load_as_printed(command, write, case, backpay):
    paper = reference_data("papers", "transaction-time-models.txt").read_text()
    table = re.search(rf"^Name\t.*Superseded\n({case.title()}\t.*\n)+", paper, re.MULTILINE)[0]
    command("init")
    command("model", "add", reference_data("cases", case, "model.toml"))
    command("load", "policies", reference_data("cases", case, "policies.csv"))
    options = ("load", "history", write(table), "--column", "policy_id=Name")
    assert "--date-order dmy" in command(*options).err
    assert command(*options, "--date-order", "dmy").status == 0
    paid = command("payments", "--as-of", "2020-12-31", "--format", "csv").rows
    assert [float(row["amount"]) for row in paid if row["kind"] == "backpay"] == pytest.approx([backpay], abs=0.005)


FAULTY = EVENTS + "".join(
    [
        "007,disabled,2021-01-01,,2021-03-01\n",
        *["nobody,dead,2021-01-01,,2021-03-01\n"] * 4,
        "\nA2,=1+1,2021-13-01,,2021-03-01\n",
        "A2,dead\n",
    ]
)


def test_a_refusal_lists_every_kind_of_problem_and_can_write_out_the_rows(insured, write, contents, tmp_path):
    insured.load_history(write(EVENTS + "007,dead,2022-01-01,,2022-03-01"))
    stored = contents()
    with pytest.raises(BackpayError) as refusal:
        insured.load_history(write(FAULTY), bad_rows=tmp_path / "bad.csv")
    counts = re.findall(r"\((\d+) rows?\).*\n +line (\d+)", str(refusal.value))
    assert sorted(counts) == [("1", "2"), ("1", "8"), ("1", "8"), ("1", "9"), ("4", "3")]
    rows = list(csv.DictReader((tmp_path / "bad.csv").open()))
    assert [row["line"] for row in rows] == list("2345689")
    assert (rows[-2]["state"], rows[-2]["problem"].count(";")) == ("'=1+1", 1)
    assert contents() == stored


def test_bad_rows_are_skipped_only_when_they_are_accounted_for(insured, write, tmp_path):
    with pytest.raises(BackpayError, match="needs --bad-rows"):
        insured.load_history(write(FAULTY), skip_bad=True)
    with pytest.warns(BackpayWarning, match="Left out"):
        found = only(insured.load_history(write(FAULTY), skip_bad=True, bad_rows=tmp_path / "bad.csv"))
    assert (found["rows"], found["added"], found["skipped"]) == (7, 1, 6)


def test_a_dry_run_shows_the_changes_and_writes_nothing(insured, command, write, contents):
    insured.load_history(write(EVENTS + "007,disabled,2021-01-01,,2021-03-01"))
    stored = contents()
    result = command(
        "load", "history", write(EVENTS + "007,dead,2022-01-01,,2022-03-01"), "--dry-run", "--format", "csv"
    )
    assert [(row["change"], row["state"], row["valid_till"]) for row in result.rows] == [
        ("supersede", "disabled", ""),
        ("add", "disabled", "2022-01-01"),
        ("add", "dead", ""),
    ]
    assert "2 rows would be added and 1 superseded" in result.err
    changed = command("load", "policies", write(POLICIES), "--dry-run", "--correct", "--constant", "region=N")
    assert (changed.out.count('{"region":"N"}'), changed.out.count("supersede ")) == (2, 2)
    assert contents() == stored


def test_a_long_load_says_how_far_it_has_come(insured, write, capsys, caplog, monkeypatch):
    caplog.set_level(logging.INFO, "backpay")
    monkeypatch.setattr(logging.getLogger("backpay"), "handlers", [Progress(patience=0)])
    insured.load_history(write(EVENTS + "007,dead,2022-01-01,,2022-03-01"))
    assert [line.split()[0] for line in capsys.readouterr().err.splitlines()] == [
        "Reading",
        "Checking",
        "Comparing",
        "Writing",
    ]


def test_the_recipe_for_the_french_spells(command, write, tmp_path, monkeypatch):
    data = reference_data("files", "freptftempdis_every5th.csv.gz")
    page = (ROOT / "docs" / "own-files.md").read_text().partition("## A recipe")[2]
    monkeypatch.chdir(tmp_path)
    (tmp_path / "spells.csv.gz").symlink_to(data)
    for name, text in re.findall(r"^```toml file=(\S+)\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
        write(text, name)
    for words in re.findall(r"^backpay (.*)", page, re.MULTILINE):
        assert command(*shlex.split(words)).status == 0
    loaded = command("sql", "SELECT count(DISTINCT policy_id) AS n FROM spells", "--format", "csv").rows
    bad = [len((tmp_path / f"bad-{kind}.csv").read_text().splitlines()) - 1 for kind in ("policies", "spells")]
    assert (int(loaded[0]["n"]) + bad[1], bad) == (112_145, [3, 3])
