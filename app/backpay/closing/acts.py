"""The record of a governed close: who drafted, adjusted, approved, superseded or reverted, when, and why."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from backpay_schema.chain import ACTS, PARTS
from backpay_schema.reading import BookReader
from backpay_schema.standing import standings

from ..common.errors import BackpayError

ADJUSTMENTS = pa.schema({"policy_id": pa.string(), "product": pa.string(), "amount": pa.float64()})


@dataclass(frozen=True)
class Act:
    """One act of governance: its `row` in a `table` of the store, the record of its `load`, and its `run` if any."""

    table: str
    row: dict[str, Any]
    load: dict[str, Any]
    run: int | None

    @property
    def action(self) -> str:
        """The word for what was done."""
        if self.table == "preparations":
            return "draft" if self.row["is_draft"] else "supersede"
        if self.table == "approval_switches":
            return "approval on" if self.row["is_on"] else "approval off"
        return {"adjustments": "adjust", "approvals": "approve", "reverts": "revert"}[self.table]

    @property
    def detail(self) -> str | None:
        """What the act was about, beyond its run and its amount."""
        row = self.row
        if self.table == "preparations" and row["supersedes"] is not None:
            loads = json.loads(row["loads"])
            return f"in place of run {row['supersedes']}" + (f", with {name_loads(loads)}" if loads else "")
        if self.table == "adjustments" and row["product"] is not None:
            return f"product {row['product']}" if row["policy_id"] is None else f"policy {row['policy_id']}"
        return f"load {row['reverted']}" if self.table == "reverts" else None


def recorded(reading: BookReader) -> list[Act]:
    """All acts in a book, in order."""
    loads = {load["id"]: load for load in reading.loads.to_pylist()}
    run_of = {standing.load: run for run, standing in standings(reading).items()}
    acts = [
        Act(table, {name: row[name] for name in PARTS[table].names}, loads[load], row.get("run", run_of.get(load)))
        for table in ACTS
        for row in reading.acts(table)
        if (load := row["load"]) in loads
    ]
    return sorted(acts, key=lambda act: act.load["id"])


def of_run(acts: Sequence[Act], run: int) -> list[Act]:
    """The acts on a run, with those that made another run final in its place."""
    approved = {act.run for act in acts if act.table == "approvals"}
    successors = {
        act.run for act in acts if act.row.get("supersedes") == run and (not act.row["is_draft"] or act.run in approved)
    }
    return [act for act in acts if act.run == run or (act.run in successors and act.table != "adjustments")]


def as_table(acts: Sequence[Act], time_zone: str) -> pa.Table:
    """The table of `runs log`."""
    columns = {"load": pa.int64(), "action": pa.string(), "run": pa.int64(), "amount": pa.float64()}
    columns |= {"detail": pa.string(), "who": pa.string(), "at": pa.timestamp("us", time_zone), "reason": pa.string()}
    rows = [
        {
            "load": act.load["id"],
            "action": act.action,
            "run": act.run,
            "detail": act.detail,
            "at": act.load["loaded_at"],
        }
        | {"amount": act.row.get("amount") and float(act.row["amount"])}
        | {name: act.row[name] for name in ("who", "reason")}
        for act in acts
    ]
    return pa.Table.from_pylist(rows, pa.schema(columns))


def listed(reading: BookReader, run: int | None = None) -> pa.Table:
    """The acts of a book as a table, or only those on one run."""
    acts = recorded(reading)
    return as_table(acts if run is None else of_run(acts, run), reading.head.time_zone.name)


def adjustments(reading: BookReader, run: int) -> pa.Table:
    """A run's manual adjustments, in the form ADJUSTMENTS. One for a product or the whole book has no policy."""
    rows = [act | {"amount": float(act["amount"])} for act in reading.acts("adjustments") if act["run"] == run]
    return pa.Table.from_pylist(rows, ADJUSTMENTS)


def as_reason(reason: str | None, needed_by: str | None = None) -> str | None:
    """A user's reason as it is stored. An empty one is refused if it is `needed_by` a command."""
    text = "" if reason is None else str(reason).encode(errors="replace").decode().replace("\0", "").strip()
    if needed_by and not text:
        raise BackpayError(f"{needed_by} needs a reason, which is kept for the auditor. Give --reason TEXT.")
    return text or None


def with_reason(source: str, reason: str | None) -> str:
    """The text by which `loads` lists an act."""
    return f"{source}: {reason}" if reason else source


def name_loads(numbers: Sequence[int], reading: BookReader | None = None) -> str:
    """Some loads as a message names them. With a `reading`, each has its source."""
    sources = {load["id"]: f" ({load['source']})" for load in reading.loads.to_pylist()} if reading else {}
    return ", ".join(f"load {number}{sources.get(number, '')}" for number in numbers)
