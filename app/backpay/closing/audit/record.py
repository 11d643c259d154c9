"""Computes the hash chain anew from the stored rows, and names the places at which it differs."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_schema.chain import ACTS, PARTS, Link, as_part, first_head, hashed, next_head, parts_of_results
from backpay_schema.digests import digest, marks
from backpay_schema.reading import BookReader
from backpay_schema.standing import standings
from backpay_schema.writing import files_of_models
from backpay_schema.zones import ZoneRules
from backpay_valuation.numerics.arrays import groups

from ...common.tables import name_policies
from .. import acts, runs
from .evidence import Evidence
from .findings import Check, Finding

_CHECKS: dict[str, Check] = {"policies": "data", "states": "data", "payments": "data"}
_CHECKS |= {"runs": "results", "run_rates": "results", "results": "results"}
_CHECKS |= {"model_versions": "model", "model_files": "model", "corrected_models": "model"}
_CHECKS |= {"undone_endings": "data"}
_CHECKS |= dict.fromkeys(ACTS, "signoff")


def verify(reading: BookReader) -> tuple[list[Finding], list[str]]:
    """Computes a book's chain from its rows. It gives the faults, and the heads from that of the empty book on."""
    written: dict[int, dict[str, pa.Table]] = defaultdict(dict)
    for part in (part for part in PARTS if not part.startswith(("results", "zone_rules"))):
        rows = reading.written(part)
        loads = rows["load"].fill_null(0).to_numpy()
        for group in groups(loads):
            written[int(loads[group[0]])][part] = rows.slice(group[0], len(group))
    links, closes = {link.load: link for link in reading.links()}, reading.runs.to_pylist()
    faults, heads = list(_seal_and_strays(reading)), [first_head(reading.head.time_zone.name)]
    stored_head = heads[0]
    for load in sorted({*written, *links, *range(1, len(links) + 1)}):
        parts, run = written[load], next((run["id"] for run in closes if run["load"] == load), None)
        if run is not None:
            known_at = next(each["known_at"] for each in closes if each["id"] == run)
            parts = parts | parts_of_results(reading.results(run))
            parts |= _zone_part(reading.head.time_zone, known_at, links.get(load))
        row = parts["loads"].to_pylist()[0] if "loads" in parts else None
        subject = f"load {load}" + (f" ({row['source']})" if row else "")
        computed = Link.of(load, hashed(parts), stored_head)
        faults += (replace(fault, run=run) for fault in _compared(subject, parts, computed, links.get(load)))
        heads.append(next_head(heads[-1], computed.digests))
        if link := links.get(load):
            if link.digests == computed.digests and link.head != computed.head:
                problem = "its head in backpay.links does not follow from the load before it, or from the time zone"
                faults.append(Finding(subject, "chain", False, problem))
            stored_head = link.head
    return faults, heads


def verify_evidence(evidence: Evidence) -> tuple[list[Finding], list[str]]:
    """As `verify`, for an evidence file. It has the rows of the run's own link and of the acts, and no others."""
    heads = [first_head(evidence.time_zone.name)]
    records = {"loads": evidence.load, "runs": vars(evidence.run)}
    records |= {act.table: act.row for act in evidence.acts if act.load["id"] == evidence.load["id"]}
    parts = {name: pa.Table.from_pylist([row], PARTS[name]) for name, row in records.items()}
    own_models = files_of_models([version for version in evidence.versions if version.load == evidence.load["id"]])
    parts["corrected_models"] = pa.Table.from_pylist(own_models, PARTS["corrected_models"])
    parts |= parts_of_results(evidence.results)
    parts["run_rates"] = pa.Table.from_pylist(evidence.rates.rows if evidence.rates else [], PARTS["run_rates"])
    own = next((link for link in evidence.links if link.load == evidence.load["id"]), None)
    parts |= _zone_part(evidence.time_zone, evidence.run.known_at, own)
    subject = f"run {evidence.run.id}"
    digests = Link.of(0, hashed(parts), "").digests
    faults = list(_compared(subject, parts, Link(0, digests, ""), own))
    faults += _altered_acts(evidence)
    for link in evidence.links:
        heads.append(next_head(heads[-1], digests if link is own else link.digests))
    if not faults and heads[1:] != [link.head for link in evidence.links]:
        faults.append(Finding(subject, "chain", False, "the links before it do not lead to its head"))
    return faults, heads


def _altered_acts(evidence: Evidence) -> Iterator[Finding]:
    """The faults of the acts in some evidence: those that its links do not vouch for, and those that it leaves out."""
    linked = {link.load: _recorded(link) for link in evidence.links}
    missing = {load for load, parts in linked.items() if parts.keys() & ACTS}
    for act in evidence.acts:
        load, rows = act.load["id"], {act.table: act.row, "loads": act.load}
        parts = hashed({name: pa.Table.from_pylist([row], PARTS[name]) for name, row in rows.items()})
        # A preparation has no column for its run, but the source of every load about a run begins with its number.
        named = act.load["source"].startswith(f"run {act.run},") or (act.run is None and act.table in ACTS[-2:])
        if load not in missing or not named or any(linked[load].get(n) != (1, p.digest) for n, p in parts.items()):
            yield Finding(f"load {load}", "signoff", False, f"its row of backpay.{act.table} is not as it was recorded")
        missing.discard(load)
    for load in sorted(missing):
        yield Finding(f"load {load}", "signoff", False, "the chain records an act that the evidence leaves out")


def signoffs(evidence: Evidence) -> Iterator[Finding]:
    """A finding for each act on a run, which says who did what, when and why."""
    altered = {fault.subject for fault in _altered_acts(evidence)}
    for act in (act for act in acts.of_run(evidence.acts, evidence.run.id) if f"load {act.load['id']}" not in altered):
        at = act.load["loaded_at"].astimezone(UTC)
        detail = f"{act.action} by {act.row['who']} at {at:%Y-%m-%d %H:%M:%S} UTC: {act.load['source']}"
        yield Finding(f"run {evidence.run.id}", "signoff", True, detail)


def inputs(evidence: Evidence) -> Iterator[Finding]:
    """The findings on whether a run's snapshot and models are those that it recorded."""
    run, subject = evidence.run, f"run {evidence.run.id}"
    computed = evidence.snapshot.digest
    mismatch = "" if computed == run.snapshot else f", not {run.snapshot}"
    yield Finding(subject, "data", computed == run.snapshot, f"the snapshot has the digest {computed}{mismatch}")
    same = runs.described(evidence.versions, evidence.methods) == run.models
    listed = [v for v in evidence.versions if same or runs.described([v], evidence.methods)[1:-1] not in run.models]
    names = ", ".join(f"{version.product} (load {version.load})" for version in listed)
    yield Finding(
        subject, "model", same, f"as recorded: {names}" if same else f"not as recorded: {names or 'one is gone'}"
    )


def intact(heads: list[str]) -> Finding:
    """The finding for a chain with no fault."""
    return Finding("the record", "chain", True, f"{len(heads) - 1:,} links lead to the head {heads[-1]}")


def against_kept_head(heads: list[str], kept: str | None) -> Iterator[Finding]:
    """The finding on whether the chain passes through a head that the user kept, if one is given."""
    if kept in heads:
        load = heads.index(str(kept))
        later = f"; the {len(heads) - 1 - load:,} after it need a later head" if load < len(heads) - 1 else ""
        yield Finding("the record", "head", True, f"the head that was given vouches for loads 1 to {load}{later}")
    elif kept:
        problem = "the chain does not pass through the head that was given: it was altered, cut short or rewritten"
        yield Finding("the record", "head", False, f"{problem}, or the head is of another book or a later run")


def _compared(subject: str, parts: Mapping[str, pa.Table], computed: Link, stored: Link | None) -> Iterator[Finding]:
    """The faults of one load, where the link that is computed from its rows differs from the stored one."""
    if stored is None:
        yield Finding(subject, "chain", False, "it has no link in backpay.links")
    recorded = _recorded(stored)
    if stored and computed.digests == stored.digests:
        if computed.marks and computed.marks != stored.marks:
            yield Finding(subject, "chain", False, "its marks in backpay.links were altered")
        return
    faults = []
    for name in sorted({*recorded, *parts} & PARTS.keys()):
        rows, (count, expected) = parts.get(name, PARTS[name].empty_table()), recorded.get(name, (0, None))
        if (rows.num_rows or count) and digest(as_part(name, rows)) != expected:
            table, unit = name.partition(" ")[0], "supersessions" if name.endswith("superseded") else "rows"
            detail = f"backpay.{table}: {_difference(name, rows, count, stored, unit)}"
            faults.append(Finding(subject, _CHECKS.get(table, "chain"), False, detail))
    if stored and not faults:
        faults.append(Finding(subject, "chain", False, "its link in backpay.links was altered"))
    yield from faults


def _zone_part(zone: ZoneRules, known_at: datetime, link: Link | None) -> dict[str, pa.Table]:
    """The rules of the time zone that a run's link vouches for. A run of the first release vouches for none."""
    return zone.part(known_at) if "zone_rules" in _recorded(link) else {}


def _recorded(link: Link | None) -> dict[str, tuple[int, str | None]]:
    """The number of rows and the digest that a link records for each table. An unreadable link records none."""
    try:
        return {name: (int(count), text) for name, (count, text) in json.loads(link.digests).items()} if link else {}
    except (ValueError, TypeError, AttributeError):
        return {}


def _difference(part: str, rows: pa.Table, count: int, link: Link | None, unit: str) -> str:
    """Says how a table's rows differ from the recorded ones, and names the altered ones if it can."""
    surplus = rows.num_rows - count
    counted = f"{unit} {'added' if surplus > 0 else 'removed'}: {abs(surplus):,}" if surplus else f"{unit} altered"
    known = np.frombuffer(link.marks[: len(link.marks) // 4 * 4] if link else b"", "<u4")
    strange = rows.filter(~np.isin(marks(as_part(part, rows)), known))
    if not strange.num_rows or (link and not len(known)):
        return counted
    if "policy_id" in rows.column_names:
        return f"{counted}; see {name_policies(pc.unique(strange['policy_id']))}"
    return f"{counted}; see {', '.join(strange['name'].to_pylist())}" if "name" in rows.column_names else counted


def _seal_and_strays(reading: BookReader) -> Iterator[Finding]:
    """The faults that no link shows: a wrong seal, methods out of order, and results that have no run."""
    closes, seal = reading.runs, reading.head.sealed_until
    standing = standings(reading)
    latest = max((run["known_at"] for run in closes.to_pylist() if standing[run["id"]].signed_by), default=None)
    if seal != (expected := latest and latest + timedelta(microseconds=1)):
        yield Finding("the seal", "chain", False, f"backpay.head is sealed until {seal}, but the runs until {expected}")
    for before, after in pairwise(closes.to_pylist()):
        if after["method"] < before["method"]:
            problem = (
                f"it was closed by method {after['method']}, after run {before['id']} by method {before['method']}"
            )
            yield Finding(f"run {after['id']}", "chain", False, problem)
    for run in sorted(set(reading.runs_with_results()) - set(closes["id"].to_pylist())):
        yield Finding(f"run {run}", "results", False, "backpay.results has rows for it, but backpay.runs does not")
