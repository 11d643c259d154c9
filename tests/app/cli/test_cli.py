"""The command line, as a user meets it."""

import json
import re
import shlex
import subprocess
import sys

import pytest
import typer

import backpay
from backpay.cli import app
from support import EVENTS, MODEL, POLICIES, POLICY_HEADER, ROOT

AS_OF = ("--as-of", "2024-12-31")


@pytest.fixture
def loaded(command, insured, write):
    insured.load_history(write(EVENTS + "007,reported,2024-01-01,,2024-03-01"))
    return command


def test_the_default_view_has_categories_totals_and_the_gap(loaded):
    header, _, cbnr, rbns, _, total = (line.split() for line in loaded("value", *AS_OF).out.splitlines())
    assert header == ["category", "policies", "reserve", "cbni", "ibnr", "rbns", "naive", "gap"]
    assert [cbnr[0], rbns[0], *total[:2]] == ["CBNR", "RBNSi", "total", "2"]
    policies = loaded("value", *AS_OF, "--by", "policy", "--format", "csv").rows
    reserve, naive = (sum(float(row[name]) for row in policies) for name in ("reserve", "naive"))
    assert [total[2], *total[-2:]] == [f"{amount:,.2f}" for amount in (reserve, naive, reserve - naive)]


def test_csv_and_json_keep_full_precision(loaded, insured, tmp_path):
    expected = insured.value("2024-12-31", by="policy").to_pylist()
    rows = loaded("value", *AS_OF, "--by", "policy", "--format", "csv").rows
    assert ",".join(rows[0]) == "policy_id,product,category,reserve,cbni,ibnr,rbns,naive,revision_probability"
    assert [(row["policy_id"], float(row["reserve"])) for row in rows] == [
        (r["policy_id"], r["reserve"]) for r in expected
    ]
    assert loaded("value", *AS_OF, "--by", "policy", "--output", tmp_path / "out.json").out == ""
    assert json.loads((tmp_path / "out.json").read_text()) == expected


def test_users_text_stays_text(command, book, write):
    book.model_add(write(MODEL))
    names = ["=1+1", "[red]", "'; --", "\x1b[2J", "-5"]
    rows = "".join(f"\n{name},cover,1980-01-01,F,2020-01-01,,1,1,2020-01-01,{name}" for name in names)
    book.load_policies(write(f"{POLICY_HEADER},Sales $Region'{rows}"))
    by = ("value", *AS_OF, "--by", "sales $region'")
    assert [next(iter(row.values())) for row in json.loads(command(*by, "--format", "json").out)] == sorted(names)
    assert "\n'=1+1,1," in command(*by, "--format", "csv").out
    shown = command(*by).out
    assert "[red]" in shown
    assert "\x1b" not in shown
    assert command("payments", *AS_OF, "--policy", "'; --", "--format", "csv").rows[0]["policy_id"] == "'; --"


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["value"], 2, "as-of"),
        (["value", *AS_OF, "--format", "xml"], 2, "xml"),
        (["value", "--as-of", "31/12/2024"], 1, "Write it year first"),
        (["value", "--as-of", "2024-12-31 12:00"], 1, "takes a day"),
        (["value", *AS_OF, "--by", "prodcut"], 1, "Did you mean 'product'"),
        (["value", *AS_OF, "--output", "no/such/folder.csv"], 1, "Cannot write"),
        (["load", "history", "absent.csv"], 1, "Cannot read absent.csv"),
        (["load", "policies", "p.csv", "--correct", "--valid-from", "2020-01-01"], 1, "either it or --valid-from"),
        (["init", "--time-zone", "Mars/Olympus"], 1, "not a time zone"),
        (["db", "start"], 1, "Give --db a folder"),
        (["--db", "mysql://localhost/book", "init"], 1, "postgresql://"),
        (["demo"], 1, "holds your own data"),
    ],
)
def test_a_mistake_gets_a_message_and_a_status(loaded, words, status, message):
    result = loaded(*words)
    assert (result.status, result.out) == (status, "")
    assert message in result.err


def test_an_empty_book_gives_empty_tables(command, book):
    for words in (
        ["value", *AS_OF],
        ["value", *AS_OF, "--by", "sex"],
        ["payments", *AS_OF],
        ["snapshot", "--known-at", "2024-12-31"],
    ):
        assert command(*words, "--format", "csv").rows == []
        assert command(*words).status == 0


def test_a_simulated_history_loads(command, insured, write, tmp_path):
    files = write(MODEL.replace('"0.01"', '"5"')), write(POLICIES)
    assert command("simulate", *files, "--until", "2024-12-31", "--output", tmp_path / "events.csv").status == 0
    assert command("load", "history", tmp_path / "events.csv").status == 0
    assert {row["policy_id"] for row in command("snapshot", "--known-at", "2024-12-31", "--format", "csv").rows} == {
        "007",
        "A2",
    }


def test_the_demo_can_be_repeated_and_its_next_commands_work(command, contents, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = command("demo", "--policies", 200)
    assert re.search(r"(?s)SIMULATED.*backpay  .*2023-12-31.*CBNR.*2024-12-31.*CBNR", first.out)
    stored = contents()
    assert command("demo").out == first.out
    assert contents() == stored
    suggestions = re.findall(r"^  backpay (.*)", first.out, re.MULTILINE)
    assert [command(*shlex.split(words)).status for words in suggestions] == [0] * 6
    assert "Closing reserve" in (tmp_path / "backpay-demo.html").read_text()


def test_help_imports_no_numerical_or_database_library():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "backpay", "--help"], capture_output=True, text=True
    )
    assert "snapshot" in result.stdout
    assert not re.findall(r"\| +(numpy|pyarrow|duckdb|psycopg|sqlalchemy|scipy)$", result.stderr, re.MULTILINE)


def commands(group, words=()):
    for name, command in group.commands.items():
        yield from commands(command, (*words, name)) if hasattr(command, "commands") else [((*words, name), command)]


@pytest.mark.parametrize(("words", "cli"), list(commands(typer.main.get_command(app))))
def test_every_command_has_help_docs_and_a_python_twin(words, cli):
    manual = "".join((ROOT / "docs" / f"{page}.md").read_text() for page in ("commands", "one-life", "estimation"))
    assert f"`{' '.join(words)}" in manual
    assert cli.help
    for option in cli.params:
        assert option.help
        assert option.opts[0] in manual or option.param_type_name == "argument"
    owner, name = (backpay.Model, words[1]) if words[0] == "life" else (backpay.Book, "_".join(words))
    name = name.replace("-", "_")
    assert callable(getattr(owner, name, None) or getattr(backpay, name))
