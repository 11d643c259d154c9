"""Whatever is done behind the guards, the audit fails and names the place."""

import io
import json
import zipfile

import pyarrow as pa
import pyarrow.compute as pc
import pytest
from pyarrow import parquet

from backpay import BackpayError, Book
from backpay_schema.chain import PARTS, Link, first_head, hashed
from backpay_schema.connection import Database
from backpay_schema.store import Store
from support import EVENTS, MODEL, only

pytestmark = pytest.mark.filterwarnings("ignore:The audit FAILED")

STATE = "(policy_id, state, final, valid_from, entered, source_entered, asserted, entered_by)"
FORGED = "VALUES ('A2', 'dead', false, '2030-01-01', '2023-01-01', '2023-01-01', true"
TAMPERINGS = {
    "UPDATE policies SET benefit = benefit + 1 WHERE policy_id = 'A2'": (
        "data",
        "load 2",
        "policies: rows altered; see policy 'A2'",
    ),
    "UPDATE policies SET premium = premium + 1e-10 WHERE policy_id = '007'": ("data", "load 2", "policy '007'"),
    """UPDATE policies SET extra = '{"a": "b"}'""": ("data", "load 2", "2 policies"),
    "UPDATE states SET state = 'nonsense' WHERE state = 'disabled'": ("data", "awards.csv", "policy '007'"),
    "UPDATE states SET superseded = '2023-08-01' WHERE superseded_by = 4": (
        "data",
        "load 4",
        "supersessions altered; see policy '007'",
    ),
    "UPDATE states SET superseded = NULL, superseded_by = NULL": ("data", "load 4", "supersessions removed: 1"),
    "UPDATE states SET valid_from = '2024-02-02' WHERE state = 'dead'": ("data", "load 6", "policy 'A2'"),
    "DELETE FROM states WHERE policy_id = 'A2' AND entered_by = 3": ("data", "claims.csv", "rows removed: 1"),
    f"INSERT INTO states {STATE} {FORGED}, 3)": ("data", "load 3", "rows added: 1; see policy 'A2'"),
    f"INSERT INTO states {STATE} {FORGED}, 77)": ("data", "load 77", "policy 'A2'"),
    "UPDATE model_files SET content = content || '\\x0a'": ("model", "load 1", "model.toml"),
    "UPDATE model_files SET content = '\\xff00'": ("model", "run 1", "cover (load 1)"),
    "DELETE FROM model_files": ("model", "load 1", "rows removed"),
    "DELETE FROM model_versions": ("model", "run 1", "one is gone"),
    "UPDATE model_versions SET effective = '2020-01-01'": ("model", "load 1", "model_versions"),
    "UPDATE model_versions SET reading = 1": ("model", "load 1", "model_versions: rows altered"),
    "UPDATE model_versions SET reading = NULL": ("model", "run 1", "cover (load 1)"),
    "UPDATE runs SET method = 9": ("results", "run 1", "newer release"),
    "UPDATE results SET naive = naive + 0.001 WHERE policy_id = 'A2'": ("results", "run 1", "policy 'A2'"),
    "DELETE FROM results WHERE policy_id = 'A2'": ("results", "run 1", "policy 'A2'"),
    "INSERT INTO results VALUES (1, 'X', 'cover', 'CBNR', 1, 1, 0, 0, 1)": ("results", "run 1", "policy 'X'"),
    "INSERT INTO results VALUES (9, 'X', 'cover', 'CBNR', 1, 1, 0, 0, 1)": ("results", "run 9", "backpay.results"),
    "UPDATE runs SET method = 0": ("results", "run 1", "backpay.runs"),
    "DELETE FROM runs": ("results", "load 5", "backpay.runs: rows removed"),
    "DELETE FROM results; DELETE FROM runs; DELETE FROM links WHERE load = 5; DELETE FROM loads WHERE id = 5": (
        "chain",
        "load 5",
        "no link",
    ),
    "UPDATE loads SET loaded_by = 'someone' WHERE id = 5": ("chain", "load 5", "backpay.loads"),
    "UPDATE links SET digests = 'x' WHERE load = 2": ("data", "load 2", "backpay.policies"),
    "UPDATE links SET head = 'x' WHERE load = 6": ("chain", "load 6", "backpay.links"),
    "UPDATE head SET sealed_until = NULL": ("chain", "the seal", "backpay.head"),
    "UPDATE head SET time_zone = 'Europe/Oslo'": ("chain", "load 1", "time zone"),
}


@pytest.fixture
def tamper(sql):
    sql.execute("SET session_replication_role = replica; SET search_path = backpay")
    return sql.execute


def failures(table):
    return [row for row in table.to_pylist() if not row["passed"]]


def test_tampering_is_found_and_placed(closed, write, tamper, subtests):
    closed.load_history(write(EVENTS + "A2,dead,2024-02-01,2024-03-01,2024-02-05"))
    tables = [name for name in (*PARTS, "head", "links") if " " not in name]
    tamper("; ".join(f"CREATE TEMP TABLE kept_{name} AS TABLE {name}" for name in tables))
    for statement, (check, subject, detail) in TAMPERINGS.items():
        with subtests.test(statement):
            tamper(statement)
            found = failures(closed.audit())
            assert any(f["check"] == check and subject in f["subject"] and detail in f["detail"] for f in found), found
        tamper("; ".join(f"DELETE FROM {name}; INSERT INTO {name} TABLE kept_{name}" for name in tables))
    assert failures(closed.audit()) == []


def relink(url, tamper):
    """Rewrites the chain to fit the rows, as a careful forger would."""
    with Store(Database.at(url)).reading() as reading:
        head = first_head("UTC")
        for load in reading.loads["id"].to_pylist():
            written = (part for part in PARTS if not part.startswith(("results", "zone_rules")))
            parts = {part: reading.written(part, load) for part in written}
            for run in parts["runs"]["id"].to_pylist():
                parts["results"] = reading.results(run)
            link = Link.of(load, hashed(parts), head)
            head = link.head
            tamper(
                "UPDATE links SET digests = %s, head = %s, marks = %s WHERE load = %s",
                [link.digests, head, link.marks, load],
            )


def test_a_rewritten_chain_is_caught_by_the_kept_head(closed, command, url, tamper, write):
    head = only(closed.runs_list())["head"]
    closed.load_history(write(EVENTS + "A2,dead,2024-02-01,,2024-02-05"))
    assert command("audit", "--head", head).status == 0
    tamper("UPDATE loads SET loaded_by = 'someone'")
    relink(url, tamper)
    assert [command("audit", *words).status for words in ([], ["--head", head], ["--head", head[:9]])] == [0, 1, 1]


@pytest.mark.parametrize(
    ("method", "error", "passes"), [(2, 0.004, True), (2, 0.006, False), (1, 1, True), (1, 3, False)]
)
def test_a_difference_in_the_calculation(closed, url, tamper, method, error, passes):
    """The reserve is near 96,000 and the benefit 36,525, so the stated accuracy is about 2."""
    tamper(f"UPDATE results SET reserve = reserve + {error} WHERE policy_id = '007'; UPDATE runs SET method = {method}")
    relink(url, tamper)
    last = closed.audit(1).to_pylist()[-1]
    assert (last["check"], last["passed"]) == ("calculation", passes)
    assert ("policy '007'" if not passes else "to the cent" if method == 2 else "stated accuracy") in last["detail"]


@pytest.fixture
def evidence(closed, tmp_path):
    closed.evidence(1, tmp_path / "run.zip")
    return tmp_path / "run.zip"


def test_evidence_is_in_open_formats_and_needs_no_book(closed, evidence, command, tmp_path):
    with zipfile.ZipFile(evidence) as archive:
        assert archive.read("models/1/model.toml").decode() == MODEL
        assert json.loads(archive.read("manifest.json"))["run"]["as_of"] == "2023-12-31"
        assert parquet.read_table(io.BytesIO(archive.read("results.parquet")))["policy_id"].to_pylist() == ["007", "A2"]
    assert command("audit", evidence, "--db", tmp_path / "none", "--head", only(closed.runs_list())["head"]).status == 0
    assert not (tmp_path / "none").exists()
    assert command("audit", evidence, "--head", "0" * 64).status == 1


def doubled(column):
    def edit(content):
        table, out = parquet.read_table(io.BytesIO(content)), io.BytesIO()
        values = pc.multiply(table[column].cast(pa.float64()), 2).cast(table[column].type)
        parquet.write_table(table.set_column(table.column_names.index(column), column, values), out)
        return out.getvalue()

    return edit


def rewritten(file, name, edit):
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(file.with_name("forged.zip"), "w") as new:
        for entry in old.namelist():
            new.writestr(entry, edit(old.read(entry)) if entry == name else old.read(entry))
    return file.with_name("forged.zip")


def test_altered_or_damaged_evidence_fails(evidence, tmp_path, write):
    auditor = Book(tmp_path / "none")
    for name, edit, check in (
        ("policies.parquet", doubled("benefit"), "data"),
        ("results.parquet", doubled("reserve"), "results"),
        ("models/1/model.toml", lambda text: text.replace(b"0.03", b"0.02"), "model"),
        ("manifest.json", lambda text: text.replace(b'"policies": 2', b'"policies": 3'), "results"),
        ("manifest.json", lambda text: text.replace(b'"reading": 2', b'"reading": 1'), "model"),
        ("manifest.json", lambda text: text.replace(b'"UTC"', b'"Etc/UTC"'), "chain"),
    ):
        assert failures(auditor.audit(rewritten(evidence, name, edit)))[0]["check"] == check
    with pytest.raises(BackpayError, match="newer release"):
        auditor.audit(rewritten(evidence, "manifest.json", lambda text: text.replace(b'"version": 2', b'"version": 9')))
    for damaged in (
        rewritten(evidence, "states.parquet", lambda content: content[:99]),
        write(evidence.read_bytes()[:999]),
    ):
        with pytest.raises(BackpayError, match="is damaged"):
            auditor.audit(damaged)
