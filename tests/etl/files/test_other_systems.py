"""Files as other systems write them give the clean file's values, or a message that names the option."""

import io
import re
import sys
import warnings
import zipfile
from datetime import date, datetime
from decimal import Decimal

import pandas as pd
import pyreadstat
import pytest
import xlwt
from xlsxwriter import Workbook

from backpay import BackpayError, BackpayWarning
from backpay_etl.errors import InputError
from backpay_etl.files.columns import ExpectedColumn, parse
from backpay_etl.files.mapping import FileMapping
from backpay_etl.files.problems import Problems
from backpay_etl.files.reader import read
from backpay_etl.scratch import ScratchDatabase
from backpay_schema.zones import ZoneRules
from support import EVENTS, POLICY_HEADER, only

COLUMNS = (
    ExpectedColumn("policy_id", "text", needed=True, filled=True),
    ExpectedColumn("cover_start", "date"),
    ExpectedColumn("cover_end", "end_date"),
    ExpectedColumn("entered", "instant"),
    ExpectedColumn("benefit", "money"),
    ExpectedColumn("region", "text"),
)
HEADER = "policy_id,cover_start,benefit\n"
ROWS = "A,2020-01-14,100.5\nB,2021-03-25,200.25\nC,2022-05-30,50\n"


@pytest.fixture
def parsed(write):
    """Gives one column of a file in its type. What the reader has said is left in `parsed.said`."""

    def parsed(content, column, **keys):
        table = read(write(content), [each.name for each in COLUMNS], FileMapping.of("policies", keys))
        problems = Problems(table.name, table.unit)
        with ScratchDatabase(ZoneRules("UTC")) as scratch:
            parse(scratch, table, COLUMNS, problems, ())
            problems.refuse_if_any()
            parsed.said = " ".join(problems.warnings)
            value = "nullif(cover_end, 'infinity')" if column == "cover_end" else column
            return scratch.query(f"SELECT {value} FROM parsed ORDER BY line")[0].to_pylist()

    return parsed


def column_of(name, *texts):
    return f"policy_id;{name}\n" + "".join(f"P{number};{text}\n" for number, text in enumerate(texts))


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


WESTERN = (
    "Sjælland|Ærø|Østjylland|København|Århus|Næstved|Thyborøn|Køge|Müller|Gießen|Größe|Köln|Île-de-France|Besançon|"
    "L’Haÿ-les-Roses|Côte d’Azur|Isère|Liège|Nîmes|Vandœuvre|Angoulême|Créée|España|A Coruña|Logroño|São João|"  # noqa: RUF001
    "Conceição|Guimarães|Camões|Forlì|Cantù|Città|Jyväskylä|Hämeenlinna|Växjö|Þórshöfn|Ísafjörður|Tromsø|België|"
    "12 m²|£100|Nº 5|“quoted”|a – b|25 °C|€m|MÜNCHEN|Lætitia|Sète|Genève|Chièvres|Føroyar|Grønland|Høie"  # noqa: RUF001
)


def test_western_text_is_read_as_cp1252(parsed):
    words = WESTERN.split("|")
    assert parsed(column_of("region", *words).encode("cp1252"), "region") == words


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1250", "Łódź Śląsk Wrocław Gdańsk Poznań Częstochowa Elbląg Żory Dvořák Plzeň Třebíč Győr Braşov Petrović"),
        ("iso8859_2", "Łódź Śląsk Wrocław"),
        ("cp1251", "Москва Уфа Київ"),
        ("koi8_r", "Москва"),
        ("cp1253", "Αθήνα"),
        ("cp1254", "Eskişehir Diyarbakır"),  # noqa: RUF001
        ("cp1257", "Kėdainiai Liepāja"),
        ("shift_jis", "東京 大阪 さいたま"),
        ("gbk", "北京 上海"),
        ("euc_kr", "서울"),
        ("cp850", "München Köln København"),
        ("mac_roman", "München Zürich"),
    ],
)
def test_other_text_needs_its_encoding_named(parsed, write, encoding, words):
    for word in words.split():
        with pytest.raises(InputError, match=r"Line 2 has .*--encoding"):
            read(write(column_of("region", word).encode(encoding)), ["policy_id"])
    assert parsed(column_of("region", *words.split()).encode(encoding), "region", encoding=encoding) == words.split()


def test_an_encoding_that_does_not_fit(parsed):
    text = column_of("region", "Łódź")
    assert parsed(column_of("region", "Nord").replace("\n", "\x85").encode("cp037"), "region", encoding="cp037") == [
        "Nord"
    ]
    assert parsed(text.encode("utf-8-sig"), "region", encoding="cp1250") == ["Łódź"]
    parsed(text, "region", encoding="latin-1")
    assert "looks like UTF-8" in parsed.said
    for name, message in (("ascii", "not text in ascii, from line 2"), ("rot13", "Python names"), ("polish", "Python")):
        with pytest.raises(InputError, match=message):
            parsed(text, "region", encoding=name)


@pytest.mark.parametrize(
    "amounts",
    [
        {"$1,200.50": "1200.5", "-$5": "-5", "$-5": "-5", "($5.25)": "-5.25", "$ (5)": "-5", "$ -": "0", "USD 7": "7"},
        {"1.200,50 €": "1200.5", "EUR 3,5": "3.5", "3,50- EUR": "-3.5", "- €": "0", "€,5": "0.5", "(2,5) €": "-2.5"},
        {"kr. 1.200,-": "1200", "1 200,50 kr.": "1200.5", "-3,5 DKK": "-3.5", "12 kr": "12", "12 kr.-": "-12"},
        {"CHF 1'200.50": "1200.5", "Fr. 20.–": "20"},  # noqa: RUF001
        {"12.5CR": "-12.5", "12.5 Cr": "-12.5", "12.5 DR": "12.5", "0012.50-": "-12.5", "12+": "12", "–": "0"},  # noqa: RUF001
        {"25%": "0.25", "-10 %": "-0.1", "(7.5%)": "-0.075", "(7.5)%": "-0.075", "2‰": "0.002", "1e3": "1000"},
        {"₹12,34,567.50": "1234567.5", '="12.5"': "12.5", ".": None, "NULL": None},
    ],
)
def test_amounts_as_accountants_write_them(parsed, amounts):
    assert parsed(column_of("benefit", *amounts), "benefit") == [text and Decimal(text) for text in amounts.values()]


@pytest.mark.parametrize(
    "text", ["(5", "-5-", "(-5)", "5 CR-", "5k", "ABC 5", "5 DB", "$5 €", "$", "5 6", "$5%", "1-2"]
)
def test_what_is_no_amount_is_refused(parsed, text):
    with pytest.raises(InputError, match="`benefit` is not an amount"):
        parsed(column_of("benefit", text), "benefit")


def test_currencies_are_not_dropped_where_they_differ(parsed):
    with pytest.raises(InputError, match="several currencies: DKK, €"):
        parsed(column_of("benefit", "5 €", "DKK 6"), "benefit")
    assert parsed(column_of("benefit;currency", "5 €;EUR", "6 kr;dkk"), "benefit") == [5, 6]
    with pytest.raises(InputError, match="An amount in € has another `currency`"):
        parsed(column_of("benefit;currency", "5 €;DKK"), "benefit")


@pytest.mark.parametrize(
    ("texts", "keys"),
    [
        (
            [
                "25-MAR-91",
                "02NOV39",
            ],
            {"century_from": 1940},
        ),
        (["25/03/91", "2/11/39 00:00"], {"century_from": 1940}),
        (["3/25/91", "11/2/39"], {"century_from": "1940"}),
        (["25.03.91", "Nov 2, 39"], {"century_from": 1940}),
        (["91-03-25", "39-11-02"], {"century_from": 1940}),
        (["910325", "391102"], {"century_from": 1940}),
        (["25-MAR-91 12.00.00.000000000 AM", "02NOV39:00:00:00"], {"century_from": 1940}),
        (["1991-03-25-00.00.00.000000", "20391102000000"], {}),
        (["11406", "29160"], {"day_numbers": "sas"}),
        ([str(11406 * 86400), str(29160 * 86400)], {"day_numbers": "sas"}),
        (["31860", "49614"], {"day_numbers": "excel-1904"}),
    ],
)
def test_dates_as_other_systems_write_them(parsed, texts, keys):
    assert parsed(column_of("cover_start", *texts), "cover_start", **keys) == [date(1991, 3, 25), date(2039, 11, 2)]


def test_dates_that_need_an_option(parsed):
    def starts(*texts, **keys):
        return list(map(str, parsed(column_of("cover_start", *texts), "cover_start", **keys)))

    for texts, keys, option in (
        (["25-MAR-91"], {}, "--century-from"),
        (["23400"], {}, "--day-numbers sas"),
        (["24-01-15"], {"century_from": 1940}, "--date-order ymd"),
        (["01/02/24"], {"century_from": 1940}, "--date-order dmy"),
    ):
        with pytest.raises(InputError, match=option):
            starts(*texts, **keys)
    assert starts("24-01-15", century_from=1940, date_order="ymd") == ["2024-01-15"]
    assert starts("24-01-15", century_from=1940, date_order="dmy") == ["2015-01-24"]
    assert starts("23400", "-1", "0", day_numbers="sas") == ["2024-01-25", "1959-12-31", "1960-01-01"]
    assert starts("23400", day_numbers="excel") == starts("23400", "45000")[:1] == ["1964-01-24"]


def test_a_warehouses_current_versions_are_not_superseded(insured, write):
    for day, end in (("01", "01JAN5999:00:00:00"), ("03", "31-DEC-4712"), ("05", "0000-00-00 00:00:00")):
        row = f"007,disabled,2021-{day}-01,2021-{day}-20,2021-{day}-02,{end}"
        insured.load_history(write(f"{EVENTS.strip()},superseded\n{row}"))
    assert len(insured.snapshot("2022-12-31")) == 3


def test_a_timestamp_of_db2_keeps_its_time(parsed):
    [entered] = parsed(column_of("entered", "2024-01-15-14.30.05.123456"), "entered")
    assert entered == datetime.fromisoformat("2024-01-15 14:30:05.123456Z")


def test_open_ends(parsed):
    ends = ["00000000", "0", "0000-00-00", "0000-00-00 00:00:00", "00/00/0000", "00.00.00", "0001-01-01", ".", "-"]
    ends += ["99999999", "9999-99-99", "99/99/99", "999999", "99991231", "9999-12-31-24.00.00.000000", "9999-01-01"]
    ends += ["31DEC9999", "31DEC9999:23:59:59", "2936547", "2958465"]
    assert parsed(column_of("cover_end", *ends, "20300131"), "cover_end") == [*[None] * len(ends), date(2030, 1, 31)]


A, B, C = ROWS.splitlines(keepends=True)
REPORTS = {
    HEADER + ROWS + "Total,,350.75\n": "line 5 (totals, which agree",
    HEADER + ROWS + "\nGrand Total:,3,$350.75\n": "line 6 (totals",
    HEADER + ROWS + ",I alt,351\n": "line 5 (totals",
    HEADER + ROWS + ",,350.75\n": "line 5 (totals",
    HEADER + ROWS + "Kokku,,350.75\n": "line 5 (totals",
    HEADER + "Sum,,350.75\n" + ROWS: "line 2 (totals",
    HEADER + A + B + "North Total,,300.75\n" + C + "Subtotal,,50\nTotal,,350.75\n": "lines 4, 6, 7 (totals",
    HEADER
    + "---,---,---\n"
    + ROWS
    + "\n(3 rows affected)\n\nCompletion time: 2024-01-01T10:00\n": "line 7 (a count of 3",
    "policy_id | cover_start | benefit\n---+---+---\n" + ROWS.replace(",", " | ") + "(3 rows)\n": "line 2 (a rule)",
    HEADER + ROWS + "3 record(s) selected.\n": "a count of 3",
    HEADER + ROWS + "Number of records:,3,\n": "a count of 3",
    "HDR,20240131\n" + HEADER + ROWS + "TRL,20240131,0000003,350.75\n": "line 1 (above the header); line 6 (a count",
    HEADER + ROWS + "TRAILER,3,350.75\n": "a count of 3",
    HEADER + ROWS + "T,5\n": "a count of 3",
    HEADER + ROWS + "*** END OF REPORT ***\n": "a trailer",
    "Policies, page 1\n"
    + HEADER
    + A
    + "Page 1 of 2\n\fPolicies, page 2\n"
    + HEADER
    + B
    + C: "line 6 (the header again)",
    "," + HEADER + f"0,{A}7,{B}2,{C}": "",
    '"",' + HEADER + f'"1",{A}"2",{B}"3",{C}': "",
    HEADER + f'"1",{A}"2",{B}"5",{C}': "",
}


@pytest.mark.parametrize("text", REPORTS, ids=range(len(REPORTS)))
def test_the_rows_of_a_report_are_left_out_and_accounted_for(parsed, text):
    assert parsed(text, "benefit") == [100.5, 200.25, 50]
    assert REPORTS[text] in parsed.said


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        ("Total,,450.75", "the total of benefit is '450.75', but the rows sum to 350.75"),
        ("(4 rows affected)", "it counts 4 rows, but the file has 3"),
        ("TRL,3,999.99", "'999.99' is the sum of no column"),
        (",,450.75", "`policy_id` is empty"),
    ],
)
def test_a_control_that_disagrees_is_refused(parsed, ending, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parsed(HEADER + ROWS + ending, "benefit")


def test_a_policy_named_like_a_control_is_kept(parsed):
    for name in ("Total", "T", "END", "Sum 1", "--"):
        for start in ("2020-01-14", "20200114"):
            assert parsed(f"{HEADER}{ROWS}{name},{start},3\n", "policy_id") == ["A", "B", "C", name]


def test_a_total_that_disagrees_is_a_bad_row(insured, write, tmp_path):
    file = write(f"{POLICY_HEADER}\nX,cover,1980-01-01,F,2020-01-01,,100,1,2020-01-01\nTotal,,,,,,900,1,\n(7 rows)")
    with pytest.warns(BackpayWarning, match="disagrees"):
        counts = only(insured.load_policies(file, skip_bad=True, bad_rows=tmp_path / "bad.csv"))
    assert (counts["added"], counts["skipped"]) == (1, 2)
    assert "Total" in (tmp_path / "bad.csv").read_text()


def test_a_zip_with_one_file(parsed):
    assert parsed(zipped({"out/p.csv": HEADER + ROWS, "__MACOSX/._p.csv": "x"}), "policy_id") == ["A", "B", "C"]
    with pytest.raises(InputError, match=r"archive of 2 files \(a.csv, b.csv\)"):
        parsed(zipped({"a.csv": "", "b.csv": ""}), "policy_id")


def test_a_sas_file(parsed, tmp_path, monkeypatch):
    frame = pd.DataFrame({"policy_id": [1001.0, 7], "cover_start": [date(2024, 1, 25)] * 2, "cover_end": [23400, None]})
    pyreadstat.write_xport(frame, tmp_path / "p.xpt")
    content = (tmp_path / "p.xpt").read_bytes()
    assert parsed(content, "policy_id") == ["1001", "7"]
    assert parsed(content, "cover_start") == [date(2024, 1, 25)] * 2
    assert parsed(content, "cover_end") == [date(2024, 1, 25), None]
    with pytest.raises(InputError, match="as a SAS file"):
        parsed(content[:100], "policy_id")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r"backpay\[sas\]"):
        parsed(content, "policy_id")


def xlsx(change, **options):
    with Workbook(content := io.BytesIO(), options) as book:
        sheet = book.add_worksheet("Now")
        for number, row in enumerate(
            [["policy_id", "cover_start", "cover_end", "benefit"], ["A", 43844], ["B", 43844]]
        ):
            sheet.write_row(number, 0, row)
        change(book, sheet)
    return content.getvalue()


def xls(change):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Now")
    for row, cells in enumerate([["policy_id", "cover_end"], ["A"], ["B"]]):
        for column, text in enumerate(cells):
            sheet.write(row, column, text)
    change(book, sheet)
    book.save(content := io.BytesIO())
    return content.getvalue()


def ods(first, second):
    def text(word):
        return f'<table:table-cell office:value-type="string"><text:p>{word}</text:p></table:table-cell>'

    rows = (text("policy_id") + text("cover_end"), text("A") + first, text("B") + second)
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    content = (
        f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="Now">{body}'
        "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def test_a_merged_cell_holds_for_each_of_its_rows(parsed):
    spanned = (
        '<table:table-cell table:number-rows-spanned="2" office:value-type="date" office:date-value="2030-01-31"/>'
    )
    for content in (
        xlsx(lambda _, sheet: sheet.merge_range("C2:C3", "2030-01-31")),
        xls(lambda _, sheet: sheet.write_merge(1, 2, 1, 1, "2030-01-31")),
        ods(spanned, "<table:covered-table-cell/>"),
    ):
        assert parsed(content, "cover_end") == [date(2030, 1, 31)] * 2
        assert "merged over several rows" in parsed.said
    with pytest.raises(InputError, match="`cover_end` is merged with the cell to its left"):
        parsed(xlsx(lambda _, sheet: sheet.merge_range("B2:C2", "2020-01-14")), "cover_end")


def test_a_cell_with_no_value_is_refused(parsed):
    failed = '<table:table-cell table:formula="of:=NA()" office:value-type="string" office:string-value="">'
    for content, message in (
        (xlsx(lambda _, sheet: sheet.write_formula("D2", "=100*12")), "`benefit` is a formula that was never"),
        (xlsx(lambda _, sheet: sheet.write_formula("A2", "=NA()", None, "#N/A")), "`policy_id` is a spreadsheet's"),
        (xls(lambda _, sheet: sheet.row(2).set_cell_error(1, "#N/A!")), "row 3: '#N/A'"),
        (ods(failed + "<text:p>#N/A</text:p></table:table-cell>", ""), "row 2: '#N/A'"),
        (ods('<table:table-cell table:formula="of:=1"/>', ""), "never calculated"),
    ):
        with pytest.raises(InputError, match=message):
            parsed(content, "cover_end")


def test_a_zero_that_was_calculated_is_believed(parsed):
    with zipfile.ZipFile(io.BytesIO(xlsx(lambda _, sheet: sheet.write_formula("D2", "=1-1")))) as archive:
        saved = {name: archive.read(name).replace(b' fullCalcOnLoad="1"', b"") for name in archive.namelist()}
    assert parsed(zipped(saved), "benefit") == [0, None]


def test_a_hidden_sheet_is_read_only_by_name(parsed):
    def add_hidden(book, _):
        sheet = book.add_worksheet("Old")
        sheet.write_row(0, 0, [column.name for column in COLUMNS])
        sheet.write(1, 0, "Z")
        sheet.hide()

    assert parsed(xlsx(add_hidden), "policy_id") == ["A", "B"]
    assert parsed(zipped({"p.xlsx": xlsx(add_hidden)}), "policy_id", sheet="old") == ["Z"]


def test_a_workbook_says_what_its_days_count_from(parsed):
    def from_1904(book, sheet):
        book.dates_1904 = True
        sheet.write(1, 1, 43844)

    assert parsed(xlsx(lambda *_: None), "cover_start")[0] == date(2020, 1, 14)
    assert parsed(xlsx(lambda *_: None, date_1904=True), "cover_start")[0] == date(2024, 1, 15)
    assert parsed(xls(from_1904), "cover_end")[0] == date(2024, 1, 15)


def policies(*ids):
    return POLICY_HEADER + "".join(f"\n{each},cover,1980-01-01,F,2020-01-01,,100,1,2020-01-01" for each in ids)


@pytest.mark.filterwarnings("ignore::backpay.BackpayWarning")
def test_ids_lose_what_a_spreadsheet_added(insured, write):
    def held(query="SELECT DISTINCT policy_id FROM policies"):
        return set(insured.sql(query)["policy_id"].to_pylist())

    before = held()
    insured.load_policies(write(policies('"=""0099"""', "1001.0", "'0042", "1.000")))
    insured.load_policies(write(policies("55.0", "55.1", "1001.0")))
    assert held() - before == {"0099", "1001", "0042", "1.000", "55.0", "55.1"}
    with pytest.warns(BackpayWarning, match="the id '1001.00' is read as '1001'"):
        assert only(insured.load_history(write(EVENTS + "1001.00,dead,2021-01-01,,2021-02-01")))["added"] == 1


@pytest.mark.filterwarnings("ignore::backpay.BackpayWarning")
def test_a_book_that_holds_odd_ids_keeps_them(insured, write, monkeypatch):
    file = write(policies('"=""0099"""', "1001.0", "2002.0", "2002"))
    with monkeypatch.context() as first_release:
        first_release.setattr("backpay_etl.loads.planner.plain_ids", lambda ids, *_: ids)
        insured.load_policies(file)
    assert only(insured.load_policies(file))["repeats"]
    insured.load_history(
        write(EVENTS + "".join(f"{n},dead,2021-01-01,,2021-02-01\n" for n in ("0099", "1001", "2002")))
    )
    assert set(insured.snapshot("2021-12-31")["policy_id"].to_pylist()) == {'="0099"', "1001.0", "2002"}


def test_check_finds_terms_that_cannot_be_meant(insured, write):
    rows = ("N,cover,1980-01-01,F,2020-01-01,,(100),1", "P,cover,1900-01-01,F,2000-01-01,,100,1")
    rows += ("Q,cover,1980-01-01,F,2020-01-01,,100,1 CR", "R,cover,1880-05-05,F,2020-01-01,,100,1")
    insured.load_policies(write(POLICY_HEADER + "".join(f"\n{row},2020-01-01" for row in rows)))
    assert [(row["policy_id"], row["problem"], row["detail"]) for row in insured.check().to_pylist()] == [
        ("N", "negative benefit", "-100.00"),
        ("P", "placeholder birth date", "age 99 when cover starts"),
        ("Q", "negative premium", "-1.00"),
        ("R", "placeholder birth date", "age 139 when cover starts"),
    ]


def test_a_refused_file_writes_nothing(insured, write, contents):
    before = contents()
    with pytest.raises(BackpayError, match="--encoding"), warnings.catch_warnings(action="error"):
        insured.load_policies(write(policies("Łódź").encode("cp1250")))
    assert contents() == before


def test_a_ledger_as_an_accounts_system_prints_it(insured, write):
    clean = "policy_id,payment_id,paid_on,amount,entered\n"
    clean += "007,1,2021-01-31,1200.5,2021-03-15\n007,2,2021-02-28,-300,2021-03-15\n"
    printed = (
        "Cash book\npolicy_id;payment_id;paid_on;amount;entered\n=====\n'007;1.0;31JAN21;€ 1.200,50;15MAR21\n"
        "'007;2.0;28FEB21;€ 300,00 CR;15MAR21\nTotal;;;€ 900,50;\n2 records\n"
    )
    with pytest.warns(BackpayWarning) as said:
        assert (
            only(insured.load_payments(write(printed.encode("cp1252")), mapping={"century_from": 1950}))["added"] == 2
        )
    assert any("line 6 (totals, which agree" in str(warning.message) for warning in said)
    assert only(insured.load_payments(write(clean)))["repeats"]
