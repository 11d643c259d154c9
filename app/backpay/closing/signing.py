"""Adjusts and approves drafts, and switches the demand for approval."""

from decimal import Decimal, InvalidOperation

import pyarrow as pa
import pyarrow.compute as pc

from backpay_schema.reading import BookReader
from backpay_schema.standing import standings
from backpay_valuation.errors import suggestion

from ..common.backend import Backend
from ..common.errors import BackpayError, warn
from ..products.methods import methods_of
from . import acts, audit, runs
from .corrections import Corrections

_LARGEST_AMOUNT, _LAST_DECIMAL = Decimal("1e17"), Decimal("1e-10")


def adjust(
    backend: Backend, name: runs.RunName, amount: object, reason: str, product: str | None, policy: str | None
) -> pa.Table:
    """Adds a manual adjustment to a draft, and gives its row of `runs list`."""
    money, why = _as_money(amount), acts.as_reason(reason, "An adjustment")
    if product is not None and policy is not None:
        raise BackpayError("An adjustment is for a product or for a policy. Give either --product or --policy.")
    with backend.store().writing(upgrade=True) as writing:
        run = _draft(writing.before, name, "adjusted")
        product = _product_in(writing.before, run, product, policy)
        writing.begin_load("adjust", acts.with_reason(f"run {run.id}, by {money.normalize():+,f}", why))
        writing.add_act("adjustments", why, run=run.id, amount=money, product=product, policy_id=policy)
    with backend.reading() as reading:
        return runs.listed(reading, [run.id])


def approve(backend: Backend, name: runs.RunName, reason: str | None) -> pa.Table:
    """Makes a draft final and seals its time, and gives its row of `runs list`."""
    why = acts.as_reason(reason)
    with backend.store().writing(upgrade=True) as writing:
        book = writing.before
        run = _draft(book, name, "approved")
        makers = {act.row["who"] for act in acts.recorded(book) if act.run == run.id}
        if book.demands_approval and writing.who in makers:
            raise BackpayError(
                f"{writing.who} prepared or adjusted run {run.id}, and so cannot approve it while approval is on. "
                "Ask another person to."
            )
        if changes := changes_since(book, run):
            raise BackpayError(
                f"Run {run.id} cannot be approved, for what it read has changed: {changes}. Make a new draft with "
                f"`backpay close --as-of {run.as_of} --draft`, and adjust that."
            )
        audit.require_intact(audit.evidence_of(book, run))
        writing.begin_load("approve", acts.with_reason(f"run {run.id}, as of {run.as_of}", why))
        writing.add_act("approvals", why, run=run.id)
        writing.seal_through(run.known_at)
    with backend.reading() as reading:
        return runs.listed(reading, [run.id])


def switch(backend: Backend, on: bool, reason: str | None) -> None:
    """Makes the book demand approval or not. Nothing is written if it does so already."""
    if not isinstance(on, bool):
        raise BackpayError(f"Approval is on or off, not {on!r}. Give True or False.")
    why = acts.as_reason(reason)
    with backend.store().writing(upgrade=True) as writing:
        if writing.before.demands_approval != on:
            writing.begin_load("approval", acts.with_reason("on" if on else "off", why))
            writing.add_act("approval_switches", why, is_on=on)


def changes_since(book: BookReader, draft: runs.Run) -> str:
    """Words for the loads that have changed what a draft read. They are empty if it would read the same today."""
    standing = standings(book)[draft.id]
    corrections, causes = Corrections.of(book, standing), set[int]()
    reverts = {act["reverted"]: act["load"] for act in book.acts("reverts") if act["load"] > standing.load}
    then, now = (
        {v.load for v in each} for each in (runs.versions_of(draft, book), corrections.versions(book, draft.as_of))
    )
    # A version that has gone was either replaced, by one that is named, or reverted.
    causes |= {load for load in now - then if load > standing.load}
    causes |= {reverts[load] for load in (*(then - now), *corrections.loads) if load in reverts}
    with corrections.book(book, draft.known_at) as known:
        if known.snapshot().digest != draft.snapshot:
            reaching = {*book.loads_reaching(draft.known_at, standing.load)}
            # A revert that only lifts endings leaves no row of its own, and one that undoes a later load is no cause.
            reaching |= {by for load, by in reverts.items() if load < standing.load}
            causes |= reaching - {n for load, by in reverts.items() if load > standing.load for n in (load, by)}
            if not causes:
                return f"its rows are not as they were, and `backpay audit {draft.id}` says why"
    if not causes and methods_of(book) != methods_of(book, draft.id):
        return "the numerical method"
    return acts.name_loads(sorted(causes), book)


def warn_of_lost_adjustments(reading: BookReader, earlier: int | None, run: int) -> None:
    """Warns if a new run takes the place of one with adjustments, for those are never carried over."""
    if earlier is not None and (lost := acts.adjustments(reading, earlier)).num_rows:
        warn(
            f"Run {earlier} has adjustments of {pc.sum(lost['amount']).as_py():+,.2f}, which run {run} does not take "
            f"over. `backpay runs log {earlier}` lists them, and `backpay adjust` adds them to a draft."
        )


def _draft(book: BookReader, name: runs.RunName, done: str) -> runs.Run:
    """The draft that a user names. It refuses a run that is no draft, or that can no longer become final."""
    run, standing = runs.find(book, name, wants_draft=True), standings(book)
    if standing[run.id].status != "draft":
        raise BackpayError(
            f"Run {run.id} is {standing[run.id].status} already, and only a draft can be {done}. To change a "
            f"closed day, run `backpay close --as-of {run.as_of} --supersede --draft --reason TEXT`."
        )
    final = runs.final_run(book, run.as_of, run.known_at)
    if final is not None and final.id != standing[run.id].supersedes:
        raise BackpayError(
            f"Run {run.id} cannot be {done}, for {run.as_of} has been closed since, as run {final.id} by "
            f"{acts.name_loads([standing[final.id].signed_by or 0])}. To replace that run, give `close` --supersede."
        )
    return run


def _product_in(book: BookReader, run: runs.Run, product: str | None, policy: str | None) -> str | None:
    """The product that an adjustment is for. It refuses a product or a policy that the run has not valued."""
    if product is None and policy is None:
        return None
    results = book.results(run.id)
    if policy is not None:
        if not isinstance(policy, str) or not (rows := results.filter(pc.field("policy_id") == policy)).num_rows:
            raise BackpayError(f"Run {run.id} has no policy {policy!r}. Ids are text: check case and leading zeros.")
        return str(rows["product"][0].as_py())
    if product not in (names := pc.unique(results["product"]).to_pylist()):
        raise BackpayError(f"Run {run.id} has no product {product!r}. {suggestion(str(product), names)}")
    return product


def _as_money(amount: object) -> Decimal:
    """A user's amount as it is stored."""
    try:
        money = Decimal(str(amount).strip()).quantize(_LAST_DECIMAL)
    except InvalidOperation:
        money = Decimal("nan")
    if not money.is_finite() or not 0 < abs(money) < _LARGEST_AMOUNT:
        raise BackpayError(
            f"--amount {amount} is no adjustment. Give a number other than zero, with a point for its decimals and "
            "nothing between its thousands, as in -1250.50."
        )
    return money
