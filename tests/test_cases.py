"""The reference cases, through the command line and within their stated tolerances."""

import csv
import json

import pytest

from backpay import example
from support import POLICY_HEADER, reference_data
from support.databases import new_database

CENT = 0.01
BY = ("policy", "region")


def read(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def load(command):
    def load(folder):
        steps = [["init"], ["model", "add", folder / "model.toml"]]
        for words in steps + [["load", kind, folder / f"{kind}.csv"] for kind in ("policies", "history")]:
            assert command(*words).status == 0
        return folder

    return load


@pytest.mark.parametrize(
    ("case", "day", "of_value", "of_benefit"),
    [
        ("lec-dk19", "2019-07-31", 2e-5, 2e-6),
        ("income-protection", "2024-12-31", 2e-5, 2e-6),
        ("recovery", "2024-12-31", 2e-5, 2e-6),
        ("everyday", "2026-06-30", 5e-5, 1e-5),
    ],
)
def test_books(command, load, case, day, of_value, of_benefit):
    folder = load(reference_data("cases", case))
    found = command("value", "--as-of", day, "--by", "policy", "--format", "csv").rows
    for row, expected, policy in zip(found, read(folder / "expected.csv"), read(folder / "policies.csv"), strict=True):
        for name, figure in expected.items():
            if name in ("policy_id", "category") or not figure:
                assert row[name] == figure
            else:
                allowed = of_value * abs(float(figure)) + of_benefit * float(policy["benefit"])
                allowed = 1e-6 if name == "revision_probability" else allowed
                assert float(row[name]) == pytest.approx(float(figure), abs=allowed), (row["policy_id"], name)


def test_situations(command):
    folder = reference_data("cases", "situations")
    steps = [["init"], *(["model", "add", file] for file in sorted(folder.glob("*.toml")))]
    for words in steps + [["load", kind, folder / f"{kind}.csv"] for kind in ("policies", "history")]:
        assert command(*words).status == 0
    benefits = {row["policy_id"]: float(row["benefit"]) for row in read(folder / "policies.csv")}
    found, expected = {}, {}
    for row in read(folder / "expected.csv"):
        policy, figure, value = row["policy_id"], row["figure"], float(row["value"])
        asked = ["--as-of", row["as_of"], "--policy", policy, "--format", "csv"]
        if figure == "paid":
            found[policy, figure] = sum(float(each["amount"]) for each in command("payments", *asked).rows)
        else:
            [valued] = command("value", *asked, "--by", "policy", *["--variance"] * (figure == "variance")).rows
            found[policy, figure] = float(valued[figure])
        allowed = CENT if figure == "paid" else 5e-5 * abs(value) + 1e-5 * benefits[policy]
        expected[policy, figure] = pytest.approx(value, abs=allowed)
    assert len(expected) == 27
    assert found == expected


def test_the_shipped_danish_model_is_the_published_basis(command, load, write):
    folder = load(reference_data("cases", "lec-dk19"))
    shipped = write(example("danish").replace('name = "danish"', 'name = "lec-dk19"'))
    words = ("--as-of", "2019-07-31", "--by", "policy", "--model", shipped, "--exact", "--format", "csv")
    found = command("value", *words).rows
    expected = [float(row["reserve"]) for row in read(folder / "expected.csv")]
    assert [float(row["reserve"]) for row in found] == pytest.approx(expected, rel=1e-8, abs=1e-8)  # as converged


@pytest.mark.parametrize(
    ("case", "day", "expected"),
    [
        ("taylor", "2020-03-31", {"cbni": -149.2384, "ibnr": 158.0832}),
        ("taylor", "2020-05-31", {"reserve": 377154.81, "revision_probability": 0.75, "naive": -116.394}),
        ("jessie", "2020-05-31", {"reserve": 641033.81, "revision_probability": 0.509259, "naive": 261818.06}),
        ("jessie", "2020-12-31", {"reserve": 875201.58, "revision_probability": 0.153356, "naive": 998049.18}),
    ],
)
def test_reserves_of_the_papers_examples(command, load, case, day, expected):
    load(reference_data("cases", case))
    [row] = command("value", "--as-of", day, "--by", "policy", "--format", "csv").rows
    for name, figure in expected.items():
        assert float(row[name]) == pytest.approx(figure, abs=1e-6 if name == "revision_probability" else CENT)


@pytest.mark.parametrize(
    ("case", "paid_on", "backpay", "running"),
    [("taylor", "2020-06-01", 502828.20, -499.38), ("jessie", "2020-07-01", 16059.66, 143760.16)],
)
def test_payments_of_the_papers_examples(command, load, case, paid_on, backpay, running):
    load(reference_data("cases", case))
    rows = command("payments", "--as-of", "2020-12-31", "--format", "csv").rows
    [revision] = [row for row in rows if row["kind"] != "running"]
    assert (revision["kind"], revision["from"]) == ("backpay", paid_on)
    assert float(revision["amount"]) == pytest.approx(backpay, abs=CENT)
    assert sum(float(row["amount"]) for row in rows if row["kind"] == "running") == pytest.approx(running, abs=CENT)


@pytest.mark.parametrize("name", ["john_doe", "postgres_for_portion_of", "snodgrass_property"])
def test_bitemporal_queries(command, load, write, tmp_path, name):
    case = json.loads(reference_data("cases", "bitemporal", f"{name}.json").read_text())
    facts = case["assertions"]
    states = ["unknown", *sorted({fact["value"] for fact in facts} - {None})]
    write(f'name = "p"\nstates = {json.dumps(states)}\ninterest.force = 0\n', "model.toml")
    entities = sorted({fact["entity"] for fact in facts})
    write(POLICY_HEADER + "".join(f"\n{e},p,1950-01-01,F,1970-01-01,,,,1970-01-01" for e in entities), "policies.csv")
    events = (
        f"{f['entity']},{f['value'] or 'retracted'},{f['valid_from']},{f['valid_till'] or ''},{f['entered']}"
        for f in facts
    )
    write("\n".join(["policy_id,state,valid_from,valid_till,entered", *events]), "history.csv")
    load(tmp_path)

    for query in case["queries"]:
        at = ["--valid-at", query["valid_at"]] if "valid_at" in query else []
        found = command("snapshot", "--known-at", query["known_at"], *at, "--format", "csv").rows
        expected = []
        for fact in sorted(query["expect"], key=lambda fact: (fact["entity"], fact.get("valid_from"))):
            row = [value or "" for value in fact.values()]
            if not at and expected and expected[-1][:2] == row[:2] and expected[-1][3] == row[2]:
                expected[-1][3] = row[3]
            else:
                expected.append(row)
        assert [list(row.values())[: 2 if at else 4] for row in found] == expected


def test_exports_of_other_systems_give_the_clean_files_result(command, subtests, server, monkeypatch):
    folder = reference_data("cases", "exports")

    def loaded(file, *options, is_asked=False):
        with new_database(server) as url:
            monkeypatch.setenv("BACKPAY_DB", url)
            assert command("init").status == command("model", "add", folder / "model.toml").status == 0
            if is_asked:
                refusal = command("load", "policies", folder / file)
                assert (refusal.status, options[0] in refusal.err) == (1, True)
            assert command("load", "policies", folder / file, *options).status == 0
            return [command("value", "--as-of", "2024-12-31", "--by", by, "--format", "csv").rows for by in BY]

    clean = loaded("clean.csv")
    assert [row["region"] for row in clean[1]] == sorted(row["region"] for row in read(folder / "clean.csv"))
    for form in read(folder / "forms.csv"):
        with subtests.test(form["file"]):
            assert loaded(form["file"], *form["options"].split(), is_asked=form["plain"] == "asks") == clean
