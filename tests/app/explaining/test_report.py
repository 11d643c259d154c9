"""The report on a run, as a page and as a workbook."""

import base64
import csv
import io
import re
import shutil
import subprocess
from datetime import datetime
from html import unescape
from math import exp
from xml.etree import ElementTree

import openpyxl
import pyarrow as pa
import pytest

from backpay import BackpayError, Book
from support import EVENTS, FORCE, years
from support.simple import BENEFIT, ENDLESS, classic, policies

ACTIVE, DISABLED = classic()
AWKWARD = ["<script>alert(1)</script>", "=1+1", "[red]", "'; --", "$x^$ {{7*7}}", "<r>x</r>", "http://a.b", "_x0041_"]


@pytest.fixture
def closed(endless, write):
    endless.load_history(write(EVENTS + "A2,disabled,2024-02-01,,2024-05-01"))
    for day in ("2022-12-31", "2023-12-31", "2024-12-31"):
        endless.close(day)
    return endless


def sheets(file):
    """Each sheet's rows below its header, by their first cell."""
    book = openpyxl.load_workbook(file)
    return {sheet.title: {row[0]: row[1:] for row in sheet.iter_rows(min_row=5, values_only=True)} for sheet in book}


def test_the_page_and_the_workbook_hold_the_runs_figures(closed, command, tmp_path):
    assert command("report", "2024-12-31", tmp_path / "r.html", tmp_path / "r.xlsx").status == 0
    found, page = sheets(tmp_path / "r.xlsx"), (tmp_path / "r.html").read_text()
    assert re.findall("<h2>(.*)</h2>", page) == list(found)
    assert found["Balance sheet"]["Reserve"] == pytest.approx((DISABLED, ACTIVE, DISABLED - ACTIVE))
    assert found["By category"]["Total"] == pytest.approx((1, DISABLED, DISABLED, 0))
    assert [found["Movement"][f"{end} reserve"][2] for end in ("Opening", "Closing")] == pytest.approx(
        [ACTIVE, DISABLED]
    )
    first_year = BENEFIT * (1 - exp(-0.35 * years("2025-01-01", "2026-01-01"))) / 0.35
    assert found["Expected cash flow"]["2025"][0] == pytest.approx(first_year, rel=1e-5)
    assert found["Expected cash flow"]["Total"] == pytest.approx((BENEFIT / 0.35, BENEFIT / (0.35 + FORCE)))
    assert list(found["Run-off"])[:3] == [datetime(year, 12, 31) for year in (2022, 2023, 2024)]  # noqa: DTZ001
    assert found["Largest changes"]["A2"][1] == "Newly reported claims vs expected"
    paid, remaining, expected, strayed, _ = found["Run-off"][datetime(2024, 12, 31)]  # noqa: DTZ001
    assert remaining == pytest.approx(DISABLED * exp(-FORCE * years("2023-01-01", "2025-01-01")))
    assert [expected, strayed] == pytest.approx([ACTIVE, paid + remaining - ACTIVE])
    assert strayed == pytest.approx(sum(closed.backtest("2022-12-31", "2024-12-31")["martingale"].to_pylist()[1:]))
    head = closed.runs_list()["head"][2].as_py()
    assert found["Digests"]["Head of the chain"] == (head,)
    assert head in page
    assert f"<dd>{DISABLED:,.0f}</dd>" in page
    assert page.count("<img") == 4
    assert all(target.startswith(("#", "data:")) for target in re.findall('(?:src|href)="([^"]*)', page))


def test_a_report_stays_as_it_was(closed, write, tmp_path):
    closed.report(3, [tmp_path / "before.html", tmp_path / "before.xlsx"])
    closed.load_history(write(EVENTS + "A2,retracted,2024-02-01,,2025-02-01"))
    closed.model_add(write(ENDLESS.replace('"0.3"', '"0.4"')), effective="2025-01-01")
    closed.close("2024-06-30")
    closed.report(3, [tmp_path / "after.html", tmp_path / "after.xlsx"])
    for kind in ("html", "xlsx"):
        assert (tmp_path / f"before.{kind}").read_bytes() == (tmp_path / f"after.{kind}").read_bytes()


def test_a_first_run_can_be_compared_with_a_day(near, closed, tmp_path):
    closed.report(1, [tmp_path / "alone.html", tmp_path / "alone.xlsx"], without="cashflow")
    assert "No earlier run" in (tmp_path / "alone.html").read_text()
    assert "Expected cash flow" not in sheets(tmp_path / "alone.xlsx")
    closed.report(1, tmp_path / "r.xlsx", since="2021-12-31", without=["movement", "backtest"])
    assert sheets(tmp_path / "r.xlsx")["Balance sheet"]["Reserve"] == near((ACTIVE, ACTIVE, 0), BENEFIT, 1e-6)


def test_a_run_with_hindsight(closed, tmp_path):
    closed.close("2024-03-31", known_at="2024-06-30")
    closed.report(4, tmp_path / "r.xlsx")
    found = sheets(tmp_path / "r.xlsx")
    booked = found["Balance sheet"]["Reserve"][0]
    assert found["Movement"]["Closing reserve"][2] == pytest.approx(booked)
    assert found["Movement"]["Change in hindsight"][2] == pytest.approx(booked - ACTIVE)


def test_like_is_compared_with_like(closed, tmp_path):
    closed.close("2024-12-31", known_at="2025-01-31")
    closed.close("2025-06-30")
    closed.close("2025-06-30", known_at="2025-07-31")
    for run, said in (
        (5, "Run 5, compared with run 3."),
        (6, "Run 6 (with hindsight to 31 Jul 2025), compared with run 4 (with hindsight to 31 Jan 2025)."),
    ):
        closed.report(run, tmp_path / "r.html", without=["movement", "cashflow", "backtest"])
        assert said in (tmp_path / "r.html").read_text()


def test_refusals_leave_no_file(closed, sql, tmp_path):
    folder = tmp_path / "out"
    folder.mkdir()
    for more, options, message in [
        ([folder / "r.pdf"], {}, "prints to PDF"),
        ([folder / "absent" / "r.xlsx"], {}, "Cannot write"),
        ([], {"since": 3}, "not before the run's day"),
        ([], {"without": "movment"}, "Did you mean 'movement'"),
    ]:
        with pytest.raises(BackpayError, match=message):
            closed.report(3, [folder / "r.html", *more], **options)
    sql.execute("SET session_replication_role = replica")
    sql.execute("ALTER TABLE backpay.results DISABLE TRIGGER ALL")
    sql.execute("UPDATE backpay.results SET naive = 1")
    with pytest.raises(BackpayError, match="not as it was closed"):
        closed.report(3, folder / "r.html")
    assert not list(folder.iterdir())


@pytest.fixture
def awkward(book: Book, write):
    """Ids, the product, a state and a payment all have awkward names. Every claim is outside cover."""
    product, state = "<img src=x>=$a$", "<b>ill$&$"
    model = ENDLESS.replace('"cover"', f'"{product}"').replace("adjudication.reported", f'adjudication."{state}"')
    book.model_add(write(model.replace('while = "d', 'name = "[red]$_$"\nwhile = "d')))
    book.load_policies(policies(len(AWKWARD), product, years=0).set_column(0, "policy_id", [AWKWARD]))
    events = {"state": state, "valid_from": "2019-06-01", "entered": "2021-03-01"}
    book.load_history(pa.table({"policy_id": AWKWARD} | {name: [cell] * len(AWKWARD) for name, cell in events.items()}))
    book.close("2020-12-31")
    book.close("2021-12-31")
    return book, product, state


def test_users_text_stays_text(awkward, command, tmp_path):
    book, product, state = awkward
    book.report(2, [tmp_path / "r.html", tmp_path / "r.xlsx"])
    page = (tmp_path / "r.html").read_text()
    assert {*AWKWARD, state} <= set(map(unescape, re.findall("<td>([^<]*)</td>", page)))
    assert not re.search("<script|<b>|<img src=x", page)
    for chart in re.findall('base64,([^"]*)', page):
        assert "script" not in {
            node.tag.split("}")[1] for node in ElementTree.fromstring(base64.b64decode(chart)).iter()
        }
    cells = [cell for sheet in openpyxl.load_workbook(tmp_path / "r.xlsx") for row in sheet.rows for cell in row]
    assert {*AWKWARD, state} <= {cell.value for cell in cells if cell.data_type == "s"}
    assert not any(cell.data_type == "f" or cell.hyperlink for cell in cells)

    words = ("movement", "--since", 1, "--until", 2, "--by", "policy")
    assert all(name in command(*words).out for name in AWKWARD)
    ids = [row[0] for row in csv.reader(io.StringIO(command(*words, "--format", "csv").out))]
    assert ids[1:] == [name.replace("=1", "'=1") for name in sorted(AWKWARD)]
    for name in AWKWARD[:5]:
        shown = command("explain", "--policy", name, "--as-of", "2021-12-31", "--picture", tmp_path / "p.svg").out
        drawn = "".join(ElementTree.parse(tmp_path / "p.svg").getroot().itertext())
        assert all(text in shown and text in drawn for text in (name, product, state))


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_page_opens_and_prints_in_chromium(awkward, tmp_path):
    awkward[0].report(2, tmp_path / "r.html")
    (tmp_path / "faulty.html").write_text("<script>absent()</script>")

    def console(page):
        flags = ["--headless", "--no-sandbox", "--disable-background-networking", "--enable-logging=stderr"]
        flags += [f"--user-data-dir={tmp_path / 'profile'}", f"--print-to-pdf={tmp_path / 'r.pdf'}"]
        ran = subprocess.run(
            ["chromium", *flags, (tmp_path / page).as_uri()], capture_output=True, check=True, timeout=120
        )
        return re.findall(rb"CONSOLE.*", ran.stderr)

    assert console("faulty.html")
    assert console("r.html") == []
    assert 2 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "r.pdf").read_bytes())) <= 6
