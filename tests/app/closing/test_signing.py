"""Drafts, adjustments, approval and superseding runs. The reserves are the closed forms of `support.simple`."""

import json
import zipfile
from datetime import UTC, datetime, timedelta

import pytest

from backpay import BackpayError, BackpayWarning, Book
from support import EVENTS, POLICY_HEADER, only
from support.signing import CLAIM, DAY, HIGHER_RATE, is_sealed, last_load, passes, statuses
from support.simple import ENDLESS, LIABILITY, classic

ACTIVE, DISABLED = classic()
pytestmark = pytest.mark.filterwarnings("ignore::backpay.BackpayWarning")


def near(amount):
    return pytest.approx(amount, rel=2e-5)


def statement(book, since, until):
    lines = {row["line"]: row["amount"] for row in book.movement(since, until).to_pylist()}
    assert sum(list(lines.values())[:-1]) == pytest.approx(lines["Closing reserve"], abs=0.01)
    return lines


def test_a_draft_seals_nothing_and_audits_after_later_loads(endless, write, tmp_path):
    draft = only(endless.close(DAY, draft=True))
    assert (draft["status"], draft["reserve"], is_sealed(endless, DAY)) == ("draft", near(ACTIVE), False)
    assert only(endless.close(DAY, draft=True)) == draft
    endless.load_history(write(CLAIM, "claim.csv"))
    endless.model_add(write(HIGHER_RATE, "higher.toml"), correct=True)
    endless.load_history(write(EVENTS + "A2,dead,2024-02-01,,2024-02-02"))
    endless.evidence(1, tmp_path / "draft.zip")
    assert passes(endless, head=draft["head"])
    assert passes(endless, tmp_path / "draft.zip", head=draft["head"])
    assert only(endless.runs_show(1, by="sex"))["reserve"] == near(ACTIVE)
    with pytest.raises(BackpayError, match=r"changed: load 4 \(.*claim.csv\), load 5 \(.*higher.toml\)\. Make"):
        endless.approve(1)
    with pytest.raises(BackpayError, match="no final run"):
        endless.runs_show(DAY)
    assert only(endless.close(DAY, draft=True))["reserve"] == near(classic(force=0.05)[1])


def test_approval_seals_whatever_was_loaded_for_later_days(endless, write):
    endless.close(DAY, draft=True)
    endless.load_history(write(EVENTS + "A2,disabled,2023-06-01,,2024-01-01"))
    endless.model_add(write(HIGHER_RATE), effective="2024-01-01")
    run = only(endless.approve(DAY))
    assert (run["status"], is_sealed(endless, DAY), is_sealed(endless, "2024-01-01")) == ("final", True, False)
    assert only(endless.close(DAY)) == run
    assert f"loads 1 to {last_load(endless)}" in str(endless.audit(head=run["head"])["detail"].to_pylist())
    for refused in (lambda: endless.approve(1), lambda: endless.adjust(1, amount=1, reason="late")):
        with pytest.raises(BackpayError, match="final already"):
            refused()


def test_a_draft_is_up_to_date_again_once_the_load_is_reverted(endless, write):
    endless.load_history(write(CLAIM))
    endless.close(DAY, draft=True)
    endless.load_history(write(EVENTS + "A2,dead,2023-08-01,,2023-08-02"))
    endless.revert(5, reason="not dead")
    assert only(endless.close(DAY, draft=True))["run"] == 1
    endless.revert(3, reason="not disabled")
    with pytest.raises(BackpayError, match=r"changed: load 7 \(load 3: not disabled\)\."):
        endless.approve(1)
    assert passes(endless)


def test_a_draft_cannot_be_approved_once_its_day_is_closed(endless):
    endless.close(DAY, draft=True)
    endless.adjust(1, amount=5, reason="doubt")
    with pytest.warns(BackpayWarning, match=r"Run 1 has adjustments of \+5.00"):
        endless.close(DAY)
    with pytest.raises(BackpayError, match="closed since, as run 2"):
        endless.approve(1)


def test_adjustments_are_booked_beside_the_reserve_and_have_their_own_lines(endless, tmp_path):
    endless.close("2022-12-31", draft=True)
    endless.adjust(1, amount=70, reason="old", product="cover")
    endless.approve(1)
    endless.close(DAY, draft=True)
    endless.adjust(2, amount=1000, reason="<b>pandemic</b>")
    endless.adjust(2, amount="-250.5", reason="settled", policy="A2")
    endless.adjust(2, amount=30, reason="expenses", product="cover")
    run = only(endless.approve(2))
    assert list(run)[-3:] == ["status", "adjustments", "booked"]
    assert (run["reserve"], run["adjustments"], run["booked"]) == (near(ACTIVE), 779.5, run["reserve"] + 779.5)
    for ends in ((1, 2), ("2022-12-31", DAY)):
        lines = statement(endless, *ends)
        assert (lines["Opening adjustments released"], lines["Manual adjustments"]) == (-70, 779.5)
        assert (lines["Opening reserve"], lines["Closing reserve"]) == (near(ACTIVE + 70), near(ACTIVE + 779.5))
    for by, expected in {
        "policy": [-250.5, 30, 1000],
        "product": [-220.5, 1000],
        "sex,category": [-250.5, 1030],
    }.items():
        assert endless.movement(1, 2, by=by)["manual_adjustments"].to_pylist() == expected
    assert endless.movement(1, 2, policy="A2")["amount"][-2].as_py() == -250.5
    compared = endless.runs_compare(1, 2).to_pylist()
    assert [(row["category"], round(row["booked_change"], 1)) for row in compared] == [("CBNR", 0), (None, 709.5)]
    endless.report(2, [tmp_path / "report.html", tmp_path / "report.xlsx"])
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ("Booked reserve", "779.50", "&lt;b&gt;pandemic", "Sign-off"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"amount": "1,000"}, "no adjustment"),
        ({"amount": float("nan")}, "no adjustment"),
        ({"amount": 1e30}, "no adjustment"),
        ({"reason": " "}, "needs a reason"),
        ({"policy": "a2"}, "no policy 'a2'"),
        ({"product": "covr"}, "no product 'covr'"),
        ({"product": "cover", "policy": "A2"}, "either"),
    ],
)
def test_a_bad_adjustment_is_refused(endless, keys, message):
    endless.close(DAY, draft=True)
    with pytest.raises(BackpayError, match=message):
        endless.adjust(1, **{"amount": 1, "reason": "why"} | keys)
    assert last_load(endless) == 3


def test_with_approval_on_a_second_person_must_approve(endless, become):
    become("preparer")
    endless.approval(True, reason="policy")
    assert only(endless.close(DAY))["status"] == "draft"
    become("adjuster")
    endless.adjust(1, amount=1, reason="rounding")
    for name in ("preparer", "adjuster"):
        become(name)
        with pytest.raises(BackpayError, match=f"{name} prepared or adjusted run 1"):
            endless.approve(1)
    become("approver")
    endless.approve(1, reason="reviewed")
    assert [(row["action"], row["who"], row["reason"]) for row in endless.runs_log().to_pylist()] == [
        ("approval on", "preparer", "policy"),
        ("draft", "preparer", None),
        ("adjust", "adjuster", "rounding"),
        ("approve", "approver", "reviewed"),
    ]
    assert only(endless.close(DAY, supersede=True, reason="again"))["status"] == "draft"
    assert statuses(endless) == ["final", "draft"]
    endless.approval(False)
    endless.approve(2)
    assert statuses(endless) == ["superseded", "final"]
    assert passes(endless)


def test_the_schedule_makes_one_draft_for_each_date(endless):
    first = datetime.now(UTC).date() - timedelta(2)
    endless.approval(True)
    endless.schedule_set("day", start=first)
    assert endless.schedule_run()["status"].to_pylist()[:2] == ["draft", "draft"]
    assert (first in endless.schedule_run()["as_of"].to_pylist(), is_sealed(endless, first)) == (False, False)


def test_superseding_runs_add_up_their_corrections_and_all_audit(endless, write, tmp_path, other_database):
    endless.close("2022-12-31")
    head = only(endless.close(DAY))["head"]
    endless.load_history(write(CLAIM), late=True)
    with_claim = endless.close(DAY, supersede=True, reason="late claim", load=5)
    assert only(with_claim)["reserve"] == near(DISABLED)
    assert endless.close(DAY, supersede=True, reason="late claim", load=5).to_pylist() == with_claim.to_pylist()
    run = only(endless.close(DAY, supersede=True, reason="wrong rate", model=write(HIGHER_RATE)))
    corrected = classic(force=0.05)[1]
    assert only(endless.runs_show(DAY, by="sex"))["reserve"] == near(corrected)
    assert only(endless.value(DAY))["reserve"] == near(ACTIVE)
    endless.close("2024-12-31")
    assert statuses(endless) == ["final", "superseded", "superseded", "final", "final"]
    assert statement(endless, 1, DAY)["Corrections by superseding runs"] == near(corrected - ACTIVE)
    assert statement(endless, 4, 5)["Opening reserve"] == near(corrected)
    assert [(row["category"], row["change"]) for row in endless.runs_compare(2, 3).to_pylist()] == [
        ("CBNR", near(-ACTIVE)),
        ("RBNSr", near(DISABLED)),
    ]
    endless.report(DAY, tmp_path / "report.html")
    assert "wrong rate" in (tmp_path / "report.html").read_text()
    endless.revert(5, reason="no claim after all")
    for number in (2, 3, 4):
        endless.evidence(number, tmp_path / "run.zip")
        assert passes(endless, tmp_path / "run.zip", head=head)
    endless.backup(tmp_path / "book.zip")
    Book(other_database).restore(tmp_path / "book.zip")
    assert passes(Book(other_database), head=run["head"])


def test_a_run_of_two_products_takes_two_corrected_models(endless, write, tmp_path):
    endless.model_add(write(LIABILITY))
    before = endless.runs_show(only(endless.close(DAY))["run"], by="product")["reserve"].to_pylist()
    doubled = write(LIABILITY.replace("mean = 1000", "mean = 2000"))
    endless.close(DAY, supersede=True, reason="both", model=[doubled, write(HIGHER_RATE)])
    after = endless.runs_compare(1, 2, by="product")["reserve"].to_pylist()
    assert after == [near(classic(force=0.05)[0]), near(2 * before[1])]
    endless.evidence(2, tmp_path / "run.zip")
    assert passes(endless, tmp_path / "run.zip")


def test_superseding_is_refused_without_a_run_a_reason_or_a_later_load(endless):
    with pytest.raises(BackpayError, match="no final run to supersede"):
        endless.close(DAY, supersede=True, reason="why")
    endless.close(DAY)
    for keys, message in (
        ({"supersede": True}, "needs a reason"),
        ({"load": 2}, "Give --supersede too"),
        ({"supersede": True, "reason": "why", "load": 2}, "already has all"),
        ({"supersede": True, "reason": "why", "load": 3}, "no load 3 of a file"),
    ):
        with pytest.raises(BackpayError, match=message):
            endless.close(DAY, **keys)


def test_an_altered_or_missing_act_fails_the_audit(endless, sql, tmp_path):
    endless.close(DAY, draft=True)
    endless.adjust(1, amount=100, reason="prudence")
    endless.approve(1)
    endless.evidence(1, tmp_path / "run.zip")
    with zipfile.ZipFile(tmp_path / "run.zip") as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    for change in (
        lambda acts: acts.pop(1),
        lambda acts: acts[1]["row"].update(amount="1"),
        lambda acts: acts[1].update(run=2),
    ):
        manifest = json.loads(entries["manifest.json"])
        change(manifest["acts"])
        with zipfile.ZipFile(tmp_path / "altered.zip", "w") as archive:
            for name, content in (entries | {"manifest.json": json.dumps(manifest)}).items():
                archive.writestr(name, content)
        assert not passes(endless, tmp_path / "altered.zip")
    sql.execute("ALTER TABLE backpay.adjustments DISABLE TRIGGER USER; UPDATE backpay.adjustments SET amount = 1")
    assert {row["check"] for row in endless.audit().to_pylist() if not row["passed"]} == {"signoff"}


def test_a_trial_model_shows_its_base_after_the_released_columns(endless, write):
    plain = endless.value(DAY, variance=True).column_names
    trial = only(endless.value(DAY, model=write(HIGHER_RATE), variance=True))
    assert list(trial) == [*plain, "base", "change"]
    assert (trial["base"], trial["change"]) == (near(ACTIVE), pytest.approx(classic(force=0.05)[0] - ACTIVE, abs=0.1))


def test_runs_are_compared_by_a_column_that_only_one_of_them_knew(endless, write):
    endless.close(DAY, draft=True)
    row = "B,cover,1970-01-01,F,2020-01-01,,73050,1461,2020-01-01,north"
    endless.load_policies(write(f"{POLICY_HEADER},region\n{row}"))
    endless.close(DAY)
    rows = [tuple(row.values()) for row in endless.runs_compare(1, 2, by="region").to_pylist()]
    assert rows == [("north", 0, near(ACTIVE), near(ACTIVE)), (None, near(ACTIVE), near(ACTIVE), pytest.approx(0))]


def test_the_commands(endless, command, write):
    def row(*words):
        return command(*words, "--format", "csv").rows[-1]

    assert "Approval is off" in command("approval").err
    assert row("close", "--as-of", DAY, "--draft")["status"] == "draft"
    assert row("adjust", 1, "--amount", "-12.5", "--reason", "why", "--policy", "A2")["adjustments"] == "-12.5"
    assert row("approve", 1)["status"] == "final"
    assert "Approval is on" in command("approval", "on").err
    endless.load_history(write(CLAIM), late=True)
    words = ("--supersede", "--reason", "why", "--model", write(ENDLESS), "--load", 7)
    assert float(row("close", "--as-of", DAY, *words)["reserve"]) == near(DISABLED)
    assert row("revert", 7, "--reason", "why")["taken_back"] == "1"
    assert row("runs", "log")["detail"] == "load 7"
    assert float(row("runs", "compare", 1, 2, "--by", "sex")["booked_change"]) == 12.5
    assert "booked" in command("runs", "list").out
    assert command("audit").status == 0
