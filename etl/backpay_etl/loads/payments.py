"""Plans the load of what was paid: on claims with random payments, or on policies, whose rows are the ledger."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta

import pyarrow as pa
import pyarrow.compute as pc

from backpay_schema.chain import PARTS
from backpay_schema.reading import OPENINGS
from backpay_schema.writing import BookWriter

from ..errors import InputError
from ..files.columns import ExpectedColumn
from ..files.reader import InputTable
from ..files.sources.text_table import column_name
from ..scratch import ScratchDatabase
from .planner import LoadPlan, LoadPlanner, LoadSettings
from .vocabulary import Vocabulary

_COLUMNS = (
    ExpectedColumn("policy_id", "text", needed=True, filled=True),
    ExpectedColumn("payment_id", "text", filled=True),
    ExpectedColumn("paid_on", "date", needed=True, filled=True),
    ExpectedColumn("amount", "money", needed=True, filled=True),
    ExpectedColumn("entered", "instant"),
    ExpectedColumn("payment", "text"),
)
NAMES = ("claim_id", *(column.name for column in _COLUMNS))

_ADDED = PARTS["payments"].append(pa.field("payment", pa.string()))
_ENDED = PARTS["payments superseded"].append(pa.field("policy_id", pa.string()))


def plan_payments(
    writer: BookWriter,
    input_table: InputTable,
    versions: Sequence[Vocabulary],
    options: LoadSettings,
    opening: date | None = None,
) -> LoadPlan:
    """Plans the load of payments. Each has a timeline of its own, on which a later row replaces the earlier."""
    has_claims, names_claims = any(version.of_claims for version in versions), _names_claims(input_table)
    if names_claims and not has_claims and "policy" in input_table.columns:
        # A claims system numbers its claims too, but the ledger is kept by policy.
        input_table = replace(input_table, columns=input_table.columns | {"policy_id": input_table.columns["policy"]})
    with ScratchDatabase(writer.before.head.time_zone) as scratch:
        load = LoadPlanner(scratch, writer, input_table, "payments", options)
        load.parse(_COLUMNS, versions)
        load.read_stored("policies")
        scratch.execute("SET VARIABLE is_of_claims = $is_of_claims", is_of_claims=names_claims and has_claims)
        scratch.run("create_payees")
        load.create_incoming()
        _check(load, versions)
        plan = load.repeated() or _plan_rows(load)
        if opening is None:
            return plan
        products = scratch.fetch("products_in_ledger")["product"].to_pylist()
    return _with_opening(plan, writer, opening, products, versions)


def _names_claims(input_table: InputTable) -> bool:
    """Whether a file's ids come from a column `claim_id`."""
    mapping = input_table.mapping
    own = {*map(column_name, input_table.as_found.header)} - {
        *mapping.ignore,
        *map(column_name, mapping.columns.values()),
    }
    return "claim_id" in own | mapping.columns.keys()


def _check(load: LoadPlanner, versions: Sequence[Vocabulary]) -> None:
    """Records the faults of a file's rows, and the doubts about them."""
    remedy = "Load it first with `load claims`, or correct its id."
    if "policy" in load.input_table.columns:
        remedy += " If these are payments on policies, give --ignore claim_id."
    load.check("unknown_claims", "The claim is unknown", remedy)
    names = ", ".join(dict.fromkeys(repr(name) for each in versions if not each.of_claims for name in each.payments))
    load.check(
        "unknown_payment_names",
        "The policy's model has no payment of that name",
        f"The models have {names or 'none'}. Map the file's codes, as in --payment CODE=NAME.",
    )
    load.check(
        "conflicting_payments", "A payment has two different rows", "Keep one, or give each its own `payment_id`."
    )
    load.problems.warn(
        load.scratch.fetch("unknown_payees"),
        "The policy is unknown",
        "`reconcile` lists its cash until the policy is loaded, or the row is retracted.",
    )
    load.problems.warn(
        load.scratch.fetch("payments_with_another_sign"),
        "Most rows of a payment have the sign of a refund",
        "Benefits are positive and premiums negative, and a row without a `payment` is a benefit.",
    )


def _plan_rows(load: LoadPlanner) -> LoadPlan:
    """The plan for the rows of a file that has not been loaded before."""
    load.begin_plan()
    load.scratch.run("name_retractions")
    load.find_fresh_events()
    if load.must_learn_now():
        load.learn_events_now()
    load.plan_events()
    return load.finished_plan()


def plan_opening(writer: BookWriter, day: date, input_table: InputTable, versions: Sequence[Vocabulary]) -> LoadPlan:
    """Plans just the opening, for the products of the policies in a file of another kind."""
    held = writer.before.rows("policies")
    products = pc.unique(held["product"].filter(pc.is_in(held["policy_id"], input_table.columns["policy_id"])))
    return _with_opening(LoadPlan(0, "", pa.table({}), pa.table({})), writer, day, products.to_pylist(), versions)


def _with_opening(
    plan: LoadPlan, writer: BookWriter, day: date, in_file: Collection[str], versions: Sequence[Vocabulary]
) -> LoadPlan:
    """The plan with the opening of the products in a file, and of those in the book that have none yet.

    An opening holds for all time that is not sealed, as a corrected model does.
    """
    zone = writer.before.head.time_zone
    in_book = {version.product for version in versions if not version.of_claims}
    if not in_book:
        raise InputError(
            "--opening is for the ledger of policies, and the book has no model of policies. Leave it out."
        )
    if day > zone.day_of(writer.now):
        raise InputError(f"--opening {day} is in the future. Give the first day that the ledger covers.")
    stored = writer.before.rows("payments", [OPENINGS], exact=True).sort_by("id").to_pylist()
    standing = {row["payment_id"]: row for row in stored if row["superseded"] is None}
    products = sorted((in_book.intersection(in_file) or in_book) | (in_book - standing.keys()))
    products = [name for name in products if name not in standing or standing[name]["valid_from"] != day]
    if not products:
        return plan

    earliest = zone.instant_of(datetime.combine(day - timedelta(days=1), time()))
    if plan.added.num_rows:
        earliest = min(earliest, pc.min(plan.added["entered"]).as_py())
    floors = [writer.before.head.sealed_until, *(row["superseded"] or row["entered"] for row in stored)]
    entered = max(filter(None, [earliest, *floors]))
    row = {"policy_id": OPENINGS, "payment": "", "amount": 0, "valid_from": day, "asserted": True}
    added = [row | {"payment_id": name, "entered": entered, "source_entered": entered} for name in products]
    ended = [standing[name] | {"superseded": entered} for name in products if name in standing]
    return replace(
        plan,
        added=_together(added, plan.added, _ADDED),
        superseded=_together(ended, plan.superseded, _ENDED).sort_by("id"),
        repeats=None,
    )


def _together(rows: list[dict[str, object]], planned: pa.Table, schema: pa.Schema) -> pa.Table:
    """Some rows, followed by those of a plan."""
    own = pa.Table.from_pylist(rows, schema)
    return pa.concat_tables([own, planned.select(schema.names).cast(schema)]) if planned.num_rows else own
