"""The tables of a book. The migrations build them, and add the guards that constraints cannot express."""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    Date,
    DateTime,
    Double,
    ForeignKey,
    Identity,
    Integer,
    LargeBinary,
    MetaData,
    Numeric,
    PrimaryKeyConstraint,
    Table,
    Text,
    text,
)
from sqlalchemy.schema import SchemaItem

SCHEMA = "backpay"

metadata = MetaData(
    schema=SCHEMA,
    naming_convention={"ck": "%(table_name)s_%(constraint_name)s", "ix": "%(table_name)s_%(column_0_name)s"},
)

_INSTANT = DateTime(timezone=True)
_MONEY = Numeric(28, 10)

head = Table(
    "head",
    metadata,
    Column("only_row", Boolean, primary_key=True, server_default=text("true")),
    Column("time_zone", Text, nullable=False),
    Column("sealed_until", _INSTANT),
    # Writers count it up, which makes them take turns at any isolation level.
    Column("turn", BigInteger, nullable=False, server_default=text("0")),
    CheckConstraint("only_row", name="has_one_row"),
)

zone_rules = Table(
    "zone_rules",
    metadata,
    Column("edition", Text(collation="C"), primary_key=True),
    Column("since", _INSTANT, primary_key=True),
    Column("utc_offset", Integer, nullable=False),
)

loads = Table(
    "loads",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("kind", Text, nullable=False),
    Column("source", Text, nullable=False),
    Column("digest", Text, nullable=False, index=True),
    Column("loaded_at", _INSTANT, nullable=False),
    Column("loaded_by", Text, nullable=False),
)

model_versions = Table(
    "model_versions",
    metadata,
    Column("entered_by", ForeignKey(loads.c.id), primary_key=True),
    Column("product", Text, nullable=False),
    Column("effective", Date),
    # By which release's rules its files are read. The first release left it NULL.
    Column("reading", Integer),
    CheckConstraint("isfinite(effective)", name="dates_are_finite"),
)

model_files = Table(
    "model_files",
    metadata,
    Column("version", ForeignKey(model_versions.c.entered_by), primary_key=True),
    Column("name", Text, primary_key=True),
    Column("content", LargeBinary, nullable=False),
)


def _bitemporal(name: str, *facts: Column[Any] | SchemaItem) -> Table:
    """A table of what held for a policy, and when that was believed.

    `source_entered` is the time that the row's file gave, as is `source_superseded` where that differs. A row is
    `asserted` if a file stated it; the others are what remained of a row when part of it was overwritten.
    """
    return Table(
        name,
        metadata,
        Column("id", BigInteger, Identity(cache=1000)),
        Column("policy_id", Text(collation="C")),
        # A second index would add a third to the time of a load.
        PrimaryKeyConstraint("policy_id", "id"),
        *facts,
        Column("valid_from", Date),
        Column("valid_till", Date),
        Column("entered", _INSTANT, nullable=False),
        Column("superseded", _INSTANT),
        Column("source_entered", _INSTANT, nullable=False),
        Column("source_superseded", _INSTANT),
        Column("asserted", Boolean, nullable=False),
        Column("entered_by", Integer, nullable=False),
        Column("superseded_by", Integer),
        CheckConstraint("valid_from < valid_till", name="valid_period_is_not_empty"),
        CheckConstraint("entered <= superseded", name="entered_before_superseded"),
        CheckConstraint("(superseded IS NULL) = (superseded_by IS NULL)", name="supersession_names_its_load"),
        CheckConstraint(
            "isfinite(valid_from) AND isfinite(valid_till) AND isfinite(entered) AND isfinite(source_entered)",
            name="times_are_finite",
        ),
    )


policies = _bitemporal(
    "policies",
    Column("product", Text, nullable=False),
    Column("birth_date", Date, nullable=False),
    Column("sex", Text),
    Column("cover_start", Date, nullable=False),
    Column("cover_end", Date),
    Column("benefit", _MONEY),
    Column("premium", _MONEY),
    # Not jsonb, which would store other text than the chain has seen.
    Column("extra", JSON),
    CheckConstraint("sex IN ('F', 'M')", name="sex_is_known"),
    CheckConstraint("cover_start <= cover_end", name="cover_starts_before_it_ends"),
    CheckConstraint("benefit <> 'NaN' AND premium <> 'NaN'", name="money_is_a_number"),
    CheckConstraint("isfinite(birth_date) AND isfinite(cover_start) AND isfinite(cover_end)", name="dates_are_finite"),
)

states = _bitemporal(
    "states",
    Column("state", Text, nullable=False),
    Column("final", Boolean, nullable=False),
    CheckConstraint("valid_from IS NOT NULL", name="spell_has_a_start"),
    # A retraction is kept so that its file is recognised later, but is never itself believed.
    CheckConstraint(
        "state <> 'retracted' OR superseded IS NOT DISTINCT FROM entered", name="retraction_is_not_believed"
    ),
)

payments = _bitemporal(
    "payments",
    Column("payment_id", Text(collation="C"), nullable=False),
    Column("amount", _MONEY, nullable=False),
    # Only the policy ledger's rows have one. It is empty if the row is for the benefits as one.
    Column("payment", Text),
    CheckConstraint("policy_id <> '' OR payment IS NULL OR amount = 0", name="opening_has_no_amount"),
    CheckConstraint("amount <> 'NaN'", name="money_is_a_number"),
    CheckConstraint("valid_from IS NOT NULL AND valid_till IS NULL", name="is_made_on_a_day"),
)

schedules = Table(
    "schedules",
    metadata,
    Column("entered_by", ForeignKey(loads.c.id), primary_key=True),
    Column("every", Text, nullable=False),
    Column("start", Date),
    Column("year_end", Integer, nullable=False),
    Column("grace", Integer, nullable=False),
)

runs = Table(
    "runs",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("entered_by", ForeignKey(loads.c.id), nullable=False, unique=True),
    Column("as_of", Date, nullable=False),
    Column("known_at", _INSTANT, nullable=False),
    Column("snapshot", Text, nullable=False),
    Column("models", Text, nullable=False),
    Column("release", Text, nullable=False),
    Column("method", Integer, nullable=False),
    Column("policies", BigInteger, nullable=False),
    Column("reserve", _MONEY, nullable=False),
    Column("naive", _MONEY, nullable=False),
)

results = Table(
    "results",
    metadata,
    Column("run", Integer, primary_key=True),
    Column("policy_id", Text(collation="C"), primary_key=True),
    Column("product", Text, nullable=False),
    Column("category", Text, nullable=False),
    *(Column(name, _MONEY, nullable=False) for name in ("reserve", "cbni", "ibnr", "rbns", "naive")),
    *(Column(name, Double) for name in ("revision_probability", "claims", "prediction_error")),
    *(Column(name, _MONEY) for name in ("payable", "recoverable")),
    CheckConstraint("payable <> 'NaN' AND recoverable <> 'NaN'", name="balance_is_a_number"),
    CheckConstraint("'NaN' NOT IN (reserve, cbni, ibnr, rbns, naive)", name="money_is_a_number"),
)

run_rates = Table(
    "run_rates",
    metadata,
    Column("entered_by", ForeignKey(runs.c.entered_by), primary_key=True),
    Column("date", Date, nullable=False),
    Column("currency", Text(collation="C"), primary_key=True),
    Column("rate", Double, nullable=False),
    Column("reporting_currency", Text, nullable=False),
    CheckConstraint("rate > 0 AND rate < 'infinity'", name="rate_is_positive"),
)

links = Table(
    "links",
    metadata,
    Column("load", ForeignKey(loads.c.id), primary_key=True),
    Column("digests", Text, nullable=False),
    Column("head", Text, nullable=False),
    Column("marks", LargeBinary, nullable=False),
)


def _act(name: str, *columns: Column[Any] | SchemaItem, needs_reason: bool = False) -> Table:
    """A table with a row for each load that is an act of one kind. It says who acted, and why."""
    return Table(
        name,
        metadata,
        Column("entered_by", ForeignKey(loads.c.id), primary_key=True),
        *columns,
        Column("who", Text, nullable=False),
        Column("reason", Text, nullable=not needs_reason),
    )


# Only a draft or a superseding run has one. `loads` is a JSON list of the later loads that correct the run.
preparations = _act(
    "preparations",
    Column("is_draft", Boolean, nullable=False),
    Column("supersedes", ForeignKey(runs.c.id)),
    Column("loads", Text, nullable=False),
    CheckConstraint("supersedes IS NULL OR reason IS NOT NULL", name="superseding_has_a_reason"),
)

corrected_models = Table(
    "corrected_models",
    metadata,
    Column("entered_by", ForeignKey(preparations.c.entered_by), primary_key=True),
    Column("product", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("source", Text, nullable=False),
    Column("reading", Integer, nullable=False),
    Column("content", LargeBinary, nullable=False),
)

adjustments = _act(
    "adjustments",
    Column("run", ForeignKey(runs.c.id), nullable=False),
    Column("amount", _MONEY, nullable=False),
    Column("product", Text),
    Column("policy_id", Text),
    CheckConstraint("amount <> 'NaN'", name="money_is_a_number"),
    needs_reason=True,
)

approvals = _act("approvals", Column("run", ForeignKey(runs.c.id), nullable=False, unique=True))

approval_switches = _act("approval_switches", Column("is_on", Boolean, nullable=False))

reverts = _act(
    "reverts",
    Column("reverted", ForeignKey(loads.c.id), nullable=False, unique=True),
    Column("sealed_until", _INSTANT),
    needs_reason=True,
)

# The endings that a revert replaced, in the bi-temporal table `facts`.
undone_endings = Table(
    "undone_endings",
    metadata,
    Column("facts", Text, primary_key=True),
    Column("row_id", BigInteger, primary_key=True),
    Column("entered_by", ForeignKey(reverts.c.entered_by), primary_key=True),
    Column("superseded", _INSTANT, nullable=False),
    Column("source_superseded", _INSTANT),
    Column("superseded_by", Integer, nullable=False),
)
