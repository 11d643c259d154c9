"""Tables of rates and curves of interest."""

from math import exp, log, prod

import pytest
from scipy.integrate import quad

from backpay import BackpayError, Life
from support import reference_data
from support.pricing import first

RATES = "age,q\n40,0.1\n41,0.2\n42,0.4\n"
SELECT = "age,1,2,ultimate\n40,0.01,0.02,0.1\n41,0.03,0.04,0.2\n42,0.05,0.06,0.3\n43,0.07,0.08,0.4\n"
XTBML = """<?xml version="1.0"?><XTbML><ContentClassification><ContentType>Insured Lives Mortality</ContentType>
</ContentClassification><Table><MetaData><AxisDef id="Age"/></MetaData><Values><Axis>
<Y t="40">0.1</Y><Y t="41">0.2</Y><Y t="42">0.4</Y></Axis></Values></Table></XTbML>"""


@pytest.mark.parametrize(
    ("spread", "expected"),
    [("constant force", 0.9 * 0.8**0.5), ("end of step", 0.9), ("rate as force", exp(-0.2)), ("linear", 0.9 * 0.9)],
)
def test_the_spread_of_a_rate_within_its_step(survival, spread, expected):
    assert survival(RATES, 1.5, spread=spread) == pytest.approx(expected)


@pytest.mark.parametrize(
    "content",
    [
        RATES,
        "\ufeffOur table\r\n\r\nAge;Q\r\n42;0,4\r\n41;0,2\r\n40;0,1\r\n",
        "age\tq\n40\t10%\n41\t20%\n42\t40%\n".encode("utf-16"),
        "age,q,remarks\n40,0.1,checked\n41,0.2,\n42,0.4,\n",
        XTBML,
        "Table Name:,Ours\nTable # ,1\n->id:,Age\nRow\\Column,1\n40,0.1\n41,0.2\n42,0.4\n",
    ],
)
def test_a_table_however_it_was_saved(survival, content):
    assert survival(content, 3) == pytest.approx(0.9 * 0.8 * 0.6)


def test_a_sheet_of_a_workbook(survival, tmp_path):
    from xlsxwriter import Workbook

    with Workbook(tmp_path / "rates.xlsx") as book:
        book.add_worksheet("Notes").write_row(0, 0, ["Edition", 2024])
        sheet = book.add_worksheet("Rates")
        for number, row in enumerate([("age", "male", "female"), (40, 100, 50), (41, 200, 60)]):
            sheet.write_row(number, 0, row)
    assert survival(tmp_path / "rates.xlsx", 2, sheet="Rates", column="female", scale=0.001) == pytest.approx(
        0.95 * 0.94
    )
    with pytest.raises(BackpayError, match="Name one of: Notes, Rates"):
        survival(tmp_path / "rates.xlsx", 2)


def test_a_table_in_a_formula(survival):
    assert survival(RATES, 2, "2 * q(age + 1) + 0.01") == pytest.approx((0.8 * 0.6) ** 2 * exp(-0.02))


def test_select_and_ultimate(survival):
    select = (SELECT, 4, "q(age, duration)")
    assert survival(*select, ultimate="at the row's age") == pytest.approx(0.99 * 0.98 * 0.7 * 0.6)
    assert survival(*select, ultimate="after the row") == pytest.approx(0.99 * 0.98 * 0.9 * 0.8)
    assert survival(SELECT, 2, ultimate="at the row's age") == pytest.approx(0.9 * 0.8)


def test_weeks_then_months_then_years(survival):
    steps = [f"week {n}" for n in range(1, 14)] + [f"month {n}" for n in range(4, 13)] + ["year 2"]
    table = "duration,q\n" + "".join(f"{step},0.05\n" for step in steps)
    for spread in ("constant force", "end of step", "linear"):
        assert survival(table, 2, "q(duration)", spread=spread) == pytest.approx(0.95**23, rel=1e-6)
    assert survival(table, 0.5, "q(duration)") == pytest.approx(0.95**16, rel=1e-6)


def test_running_off_the_edge(survival):
    with pytest.raises(BackpayError, match=r'table.q has no value at age 43.*extend = "flat"'):
        survival(RATES, 4)
    assert survival(RATES, 5, age=39, extend="flat") == pytest.approx(0.9**2 * 0.8 * 0.6**2)
    assert survival(RATES + "43,1\n", 50) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("age,q\n40,0.1\n41,x\n", {}, "cell B3: 'x' is not a plain number"),
        ("age,q\n40,0.1\n41,\n42,0.1\n", {}, "cell B3: a value is missing"),
        ("age,q\n40,0.1\n41,1.2\n", {}, "cell B3: 1.2 is not a probability"),
        ("age,q\n40,0.1\n40,0.2\n", {}, "cell B3: repeats"),
        ("age,q\n40,0.1\n45,0.2\n", {}, "gaps: is missing"),
        ("age,q\n40,0,1\n", {}, "cell C2: its column has no name"),
        ("age,male,female\n40,0.1,0.2\n", {"column": "femal"}, "Did you mean 'female'"),
        ("0.1\n0.2\n", {}, "no header row"),
        (RATES, {"spraed": "linear"}, "Did you mean 'spread'"),
        (SELECT, {}, "ultimate: is missing"),
        (XTBML[:-20], {}, "is not XTbML"),
    ],
)
def test_a_malformed_table_is_refused(survival, content, keys, message):
    with pytest.raises(BackpayError, match=message):
        survival(content, 1, **keys)


def test_a_curve(model, write):
    curve = write("maturity,rate\n1,-0.005\n3,0.02\n").name

    def value(time, shift=0, **keys):
        made = model("alive dead", {}, ("alive", 1, {"at_year": time}), interest={"curve": curve, **keys},
                     scenario=f"interest.shift = {shift}")  # fmt: skip
        return first(made.reserves(Life(40), times=0))

    assert [value(1), value(2), value(3)] == pytest.approx([1 / 0.995, (0.995 * 1.02**3) ** -0.5, 1.02**-3])
    assert value(3, shift=0.01) == pytest.approx(1.03**-3)
    assert value(5, extend="flat") == pytest.approx(0.995 / 1.02**6)
    with pytest.raises(BackpayError, match="beyond the last maturity"):
        value(5)


def xtbml_rates(name):
    """Reads a published file in the plainest way: a list of sub-tables, each keyed by its labels."""
    from xml.etree import ElementTree

    tables = ElementTree.parse(reference_data("files", name)).findall("Table")
    return [
        {
            (int(axis.get("t", 0)), int(y.get("t"))): float(y.text)
            for axis in table.find("Values")
            for y in axis.iter("Y")
            if y.text
        }
        for table in tables
    ]


@pytest.mark.parametrize("name", ["soa_t17.xml", "soa_t17.csv", "soa_t1230.xml"])
def test_published_tables_by_age(survival, name):
    [rates] = xtbml_rates(name.replace("csv", "xml"))
    expected = prod(1 - rates[0, age] for age in range(40, 60))
    assert survival(reference_data("files", name), 20) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", ["soa_t1152.xml", "soa_t1152.csv"])
def test_a_published_select_table(survival, name):
    select, ultimate = xtbml_rates("soa_t1152.xml")
    expected = prod(1 - select[40, year] for year in range(1, 26)) * prod(1 - ultimate[0, age] for age in range(65, 80))
    assert survival(reference_data("files", name), 40, "q(age, duration)") == pytest.approx(expected, rel=1e-7)


def test_published_incidence_and_termination_value_a_policy(model):
    [incidence], ends = xtbml_rates("soa_t1230.xml"), xtbml_rates("soa_t1158.xml")
    start = min(week for week, _ in ends[0]) - 1

    def claim(age):
        """The value at onset of 1 a year from the table's first week, for five years from onset."""
        value, reached = 0, exp(-0.03 * start / 52)
        for rates, step in zip(ends, (1 / 52, 1 / 12, 1), strict=True):
            for number in sorted(n for n, at in rates if at == age and n * step <= 5):
                force = 0.03 - log(1 - rates[number, age]) / step
                value, reached = value + reached * (1 - exp(-force * step)) / force, reached * exp(-force * step)
        return value

    expected, reached = 0, 1
    for age in range(40, 44):
        force = -log(1 - incidence[0, age])
        expected += reached * force * quad(lambda t, force=force: exp(-(force + 0.03) * t), 0, 1)[0] * claim(age)
        reached *= exp(-force - 0.03)
    files = {"i": "soa_t1230.xml", "t": "soa_t1158.xml"}
    tables = {name: {"file": str(reference_data("files", file)), "extend": "flat"} for name, file in files.items()}
    hazards = {"well": {"ill": "i(age)"}, "ill": {"dead": f"t(age, duration) * (duration >= {start}/52)"}}
    benefit = ("ill", 1, {"waiting": start / 52, "max_years": 5 - start / 52, "cover": "onset"})
    made = model("well ill dead", hazards, benefit, table=tables)
    assert first(made.reserves(Life(40, term=4), times=0)) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("country", "adjusted"), [("Denmark", False), ("euro", True)])
def test_a_published_curve(model, country, adjusted):
    from python_calamine import CalamineWorkbook

    file = reference_data("files", "EIOPA_RFR_20260630_Term_Structures.xlsx")
    name = f"RFR_spot_{'with' if adjusted else 'no'}_VA"
    rows = CalamineWorkbook.from_path(file).get_sheet_by_name(name).to_python(skip_empty_area=False)
    spot = [row[rows[1].index(country.title())] for row in rows[10:40]]
    interest = {"curve": str(file), "country": country, "volatility_adjustment": adjusted}
    made = model("alive dead", {}, ("alive", 1, {"due": "yearly in arrears"}), interest=interest)
    expected = sum((1 + rate) ** -year for year, rate in enumerate(spot, 1))
    assert first(made.reserves(Life(40, term=30), times=0)) == pytest.approx(expected, rel=1e-7)
