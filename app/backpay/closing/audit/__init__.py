"""The audit, which proves that the record is unaltered and that valuing it again gives the same reserves."""

import os
import re
from collections.abc import Iterable
from contextlib import nullcontext
from numbers import Integral
from pathlib import Path

import pyarrow as pa

from backpay_etl.snapshots.known_book import KnownBook
from backpay_schema.reading import BookReader

from ...common.archives import opened_zip, whole_file
from ...common.backend import Backend
from ...common.errors import BackpayError, warn
from ...common.warming import warm_up
from ...products.catalogue import FilePath
from ...products.methods import methods_of
from .. import acts, runs
from . import record
from .evidence import Evidence
from .findings import Finding
from .rerun import rerun

__all__ = ["audit", "evidence_of", "require_intact", "write_evidence"]


def audit(backend: Backend, run: runs.RunName | FilePath | None, head: str | None, exact: int | None) -> pa.Table:
    """The findings of `Book.audit`. A `run` that does not look like a number or a day is an evidence file."""
    if exact is not None and (isinstance(exact, bool) or not isinstance(exact, Integral) or exact < 1):
        raise BackpayError(f"--exact {exact!r} is not a number of policies. Give a whole number from 1 up.")
    if isinstance(run, os.PathLike) or (isinstance(run, str) and not re.fullmatch(r"[\d\s/.-]+", run)):
        with opened_zip(Path(run), "evidence") as archive:
            evidence = Evidence.read(archive, str(run))
        with backend.working():
            return _audit_evidence(evidence, head, exact)
    with backend.working(), backend.reading() as reading:
        return _audit_book(reading, run, head, exact)


def write_evidence(backend: Backend, run: runs.RunName, file: Path) -> None:
    """Writes the evidence for a run. It refuses a run that is not as it was closed."""
    with backend.reading() as reading:
        evidence = evidence_of(reading, runs.find(reading, run))
    require_intact(evidence)
    with whole_file(file) as stream:
        evidence.write(stream)


def _audit_book(reading: BookReader, name: runs.RunName | None, head: str | None, exact: int | None) -> pa.Table:
    """Checks a book's whole chain, and values one run or all of them again."""
    chosen = runs.stored(reading) if name is None else [runs.find(reading, name)]
    kept = _as_head(head)
    warm_up()
    faults, heads = record.verify(reading)
    findings = [*(faults or [record.intact(heads)]), *record.against_kept_head(heads, kept)]
    for run in chosen:
        findings += rerun(evidence_of(reading, run), any(fault.run == run.id for fault in faults), exact)
    return _table(findings)


def _audit_evidence(evidence: Evidence, head: str | None, exact: int | None) -> pa.Table:
    """Checks the chain in an evidence file, and values its run again."""
    kept = _as_head(head)
    faults, heads = record.verify_evidence(evidence)
    findings = [*(faults or [record.intact(heads)]), *record.against_kept_head(heads, kept)]
    return _table([*findings, *rerun(evidence, bool(faults), exact)])


def evidence_of(reading: BookReader, run: runs.Run, known: KnownBook | None = None) -> Evidence:
    """All that is needed to prove a run. `known` is the book as the run knew it, if that has been read already."""
    with runs.known_to(reading, run) if known is None else nullcontext(known) as rows:
        snapshot = rows.snapshot()
    number = next(row["load"] for row in reading.runs.to_pylist() if row["id"] == run.id)
    load = {key: value for row in reading.loads.to_pylist() if row["id"] == number for key, value in row.items()}
    every_act = acts.recorded(reading)
    last = max([number, *(act.load["id"] for act in acts.of_run(every_act, run.id))])
    links = [link for link in reading.links(with_marks=False) if link.load <= last]
    versions, results = runs.versions_of(run, reading), reading.results(run.id)
    methods, done = methods_of(reading, run.id), [act for act in every_act if act.load["id"] <= last]
    rates = runs.rates_of(run, reading)
    return Evidence(reading.head.time_zone, run, load, links, versions, methods, snapshot, results, rates, done)


def require_intact(evidence: Evidence) -> None:
    """Refuses a run that is not as it was closed, as far as that shows without valuing it again."""
    faults = [*record.verify_evidence(evidence)[0], *(each for each in record.inputs(evidence) if not each.passed)]
    if faults:
        raise BackpayError(f"Run {evidence.run.id} is not as it was closed: {faults[0].detail}. Run `backpay audit`.")


def _as_head(head: str | None) -> str | None:
    """A head that a user has kept, in lower case. Any other text is refused."""
    if head is not None and not re.fullmatch(r"[0-9a-f]{64}", head.strip().lower()):
        raise BackpayError(f"--head {head!r} is not a head. Give the 64 characters that `close` printed.")
    return head and head.strip().lower()


def _table(findings: Iterable[Finding]) -> pa.Table:
    """The findings as a table. It warns if any has failed."""
    rows = [{"subject": f.subject, "check": f.check, "passed": f.passed, "detail": f.detail} for f in findings]
    if failed := list(dict.fromkeys(str(row["check"]) for row in rows if not row["passed"])):
        warn(f"The audit FAILED, in these checks: {', '.join(failed)}.")
    return pa.Table.from_pylist(rows)
