"""The hash chain, by which an audit shows that nothing stored has been altered.

Each load is a link. What it wrote falls into parts, about one for each table, and the link has a digest of each. The
link's head is the hash of those digests and of the head before, so the last head vouches for the whole book.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass

import pyarrow as pa

from .digests import digest, marks

INSTANT = pa.timestamp("us", "UTC")
MONEY = pa.decimal128(28, 10)
AMOUNTS = ("reserve", "cbni", "ibnr", "rbns", "naive")
OF_CLAIMS = ("claims", "prediction_error")  # Results have these for claims with random payments only.
OF_LEDGER = ("payable", "recoverable")  # Results have these once the book has a policy ledger.

_TEXT, _DAY, _WHOLE = pa.string(), pa.date32(), pa.int64()
_ENDING = {"superseded": INSTANT, "source_superseded": INSTANT}
_TIMES = {"valid_from": _DAY, "valid_till": _DAY, "entered": INSTANT, "source_entered": INSTANT, **_ENDING}
_TERMS = {"product": _TEXT, "birth_date": _DAY, "sex": _TEXT, "cover_start": _DAY, "cover_end": _DAY}
_RUN = {"id": _WHOLE, "as_of": _DAY, "known_at": INSTANT, "snapshot": _TEXT, "models": _TEXT, "release": _TEXT}
_WHY = {"who": _TEXT, "reason": _TEXT}

# The tables in which a load records an act of governance, in one row.
ACTS = ("preparations", "adjustments", "approvals", "approval_switches", "reverts")

# These never change, for stored chains depend on them. A new table or column is a new part.
PARTS = {
    name: pa.schema(columns)
    for name, columns in {
        "loads": {
            "id": _WHOLE,
            "kind": _TEXT,
            "source": _TEXT,
            "digest": _TEXT,
            "loaded_at": INSTANT,
            "loaded_by": _TEXT,
        },
        "model_versions": {"product": _TEXT, "effective": _DAY},
        "model_versions reading": {"reading": _WHOLE},
        "model_files": {"name": _TEXT, "content": pa.binary()},
        "policies": {
            "policy_id": _TEXT,
            **_TERMS,
            "benefit": MONEY,
            "premium": MONEY,
            "extra": _TEXT,
            **_TIMES,
            "asserted": pa.bool_(),
        },
        "policies superseded": {"id": _WHOLE, **_ENDING},
        "states": {"policy_id": _TEXT, "state": _TEXT, "final": pa.bool_(), **_TIMES, "asserted": pa.bool_()},
        "states superseded": {"id": _WHOLE, **_ENDING},
        "payments": {"policy_id": _TEXT, "payment_id": _TEXT, "amount": MONEY, **_TIMES, "asserted": pa.bool_()},
        "payments payment": {"policy_id": _TEXT, "payment_id": _TEXT, "payment": _TEXT},
        "payments superseded": {"id": _WHOLE, **_ENDING},
        "zone_rules": {"since": INSTANT, "utc_offset": _WHOLE},
        "schedules": {"every": _TEXT, "start": _DAY, "year_end": _WHOLE, "grace": _WHOLE},
        "runs": {**_RUN, "method": _WHOLE, "policies": _WHOLE, "reserve": MONEY, "naive": MONEY},
        "results": {
            "policy_id": _TEXT,
            "product": _TEXT,
            "category": _TEXT,
            **dict.fromkeys(AMOUNTS, MONEY),
            **dict.fromkeys(("revision_probability", *OF_CLAIMS), pa.float64()),
        },
        "results ledger": {"policy_id": _TEXT, **dict.fromkeys(OF_LEDGER, MONEY)},
        "run_rates": {"date": _DAY, "currency": _TEXT, "rate": pa.float64(), "reporting_currency": _TEXT},
        "preparations": {"is_draft": pa.bool_(), "supersedes": _WHOLE, "loads": _TEXT, **_WHY},
        "corrected_models": {
            "product": _TEXT,
            "name": _TEXT,
            "source": _TEXT,
            "reading": _WHOLE,
            "content": pa.binary(),
        },
        "adjustments": {"run": _WHOLE, "amount": MONEY, "product": _TEXT, "policy_id": _TEXT, **_WHY},
        "approvals": {"run": _WHOLE, **_WHY},
        "approval_switches": {"is_on": pa.bool_(), **_WHY},
        "reverts": {"reverted": _WHOLE, "sealed_until": INSTANT, **_WHY},
        "undone_endings": {"facts": _TEXT, "row_id": _WHOLE, **_ENDING, "superseded_by": _WHOLE},
    }.items()
}


@dataclass(frozen=True)
class PartDigest:
    """What a link keeps of one part: its number of rows, its digest, and a short checksum of each row."""

    rows: int
    digest: str
    marks: bytes

    @classmethod
    def of(cls, name: str, rows: pa.Table) -> "PartDigest":
        part = as_part(name, rows)
        return cls(part.num_rows, digest(part), marks(part).tobytes())


@dataclass(frozen=True)
class Link:
    """One load's link in the chain.

    `digests` is JSON that gives each part's number of rows and its digest. `marks` has the checksums of the rows.
    """

    load: int
    digests: str
    head: str
    marks: bytes = b""

    @classmethod
    def of(cls, load: int, parts: Mapping[str, PartDigest], previous_head: str) -> "Link":
        summary = {name: [part.rows, part.digest] for name, part in parts.items() if part.rows}
        digests = json.dumps(summary, sort_keys=True, separators=(",", ":"))
        row_marks = b"".join(parts[name].marks for name in sorted(parts))
        return cls(load, digests, next_head(previous_head, digests), row_marks)


def as_part(name: str, rows: pa.Table) -> pa.Table:
    """The columns of some rows that a part covers, in the types in which they are hashed."""
    return rows.select(PARTS[name].names).cast(PARTS[name])


def as_results(rows: pa.Table) -> pa.Table:
    """A run's results in the columns and types in which they are stored. Those OF_LEDGER are kept if it has them."""
    results = as_part("results", rows)
    for name in (name for name in OF_LEDGER if name in rows.column_names):
        results = results.append_column(name, rows[name].cast(MONEY))
    return results


def parts_of_results(results: pa.Table) -> dict[str, pa.Table]:
    """The parts of the chain into which a run's results fall."""
    return {"results": results} | ({"results ledger": results} if OF_LEDGER[0] in results.column_names else {})


def hashed(parts: Mapping[str, pa.Table]) -> dict[str, PartDigest]:
    return {name: PartDigest.of(name, rows) for name, rows in parts.items()}


def first_head(time_zone: str) -> str:
    """The head of a book with no loads. It covers the time zone, on which every day's end depends."""
    return next_head("backpay", time_zone)


def next_head(head: str, digests: str) -> str:
    """The head that follows another once some digests are linked to it."""
    return hashlib.sha256(f"{head}\n{digests}".encode()).hexdigest()
