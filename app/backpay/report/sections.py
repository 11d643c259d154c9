"""The sections of the report, whatever its format. Each has a table, and perhaps a chart."""

import json
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_schema.chain import OF_LEDGER
from backpay_valuation.analysis.movement import EXPERIENCE
from backpay_valuation.model.payment_names import premium_names

from ..closing.balances import Balance
from ..explaining import backtests, movements
from ..explaining.booked_ends import ADJUSTMENT_LINES
from ..explaining.pictures import book_charts
from ..explaining.pictures.canvas import Drawing
from ..valuing import cash_flows, differences, grouping
from .reported_run import ReportedRun, spelled

_PARTS = {"cbni": "Future claims less premiums (CBNI)", "ibnr": "Unreported claims (IBNR)"}
_PARTS |= {"rbns": "Reported claims (RBNS)"}
_CATEGORIES = {
    "CBNR": "No claim reported",
    "RBNSi": "Awaiting a decision",
    "RBNSr": "In or after payment",
    "RBNS": "Random payments, open",
    "IBNR": "Random payments, unreported",
    "settled": "Settled",
}
_FIRST_RUN = "No earlier run was closed before this one. Give --since a day to compare with."
_LARGEST, _YEARS_ON_THE_PAGE, _WARNINGS_ON_THE_PAGE, _MOST_WARNINGS = 10, 10, 15, 100_000


@dataclass(frozen=True)
class ReportSection:
    """One section of the report: its title, a `lead` sentence, a table, a chart and notes.

    The page shows `brief` in place of a long table. `strong` has the places of the rows in bold, which may count from
    the end.
    """

    title: str
    lead: str
    table: pa.Table = None
    strong: Collection[int] = ()
    chart: Drawing | None = None
    notes: Sequence[str] = ()
    brief: pa.Table = None


def balance_sheet(run: ReportedRun) -> ReportSection:
    """The section with the reserve and its parts, beside those of the opening."""
    ends = [end for end in (run.closing, run.opening) if end]
    names = sorted({name for end in ends for name in pc.unique(end.results["product"]).to_pylist()})
    lines = [(None, part, title) for part, title in _PARTS.items()] + [(None, "reserve", "Reserve")]
    lines += [(name, "reserve", f"of which {name}") for name in names if len(names) > 1]
    strong = [len(_PARTS)]
    if any(end.adjustments.num_rows for end in ends):
        lines += [(None, "adjustments", "Manual adjustments"), (None, "booked", "Booked reserve")]
        strong.append(len(lines) - 1)
    if any(OF_LEDGER[0] in end.results.column_names for end in ends):
        lines += [(None, "payable", "Payable, beside the reserve"), (None, "recoverable", "Recoverable, an asset")]
    lines += [(None, "naive", "Naive reserve, for comparison")]
    columns = {spelled(end.day): np.array([_sum(end, part, name) for name, part, _ in lines]) for end in ends}
    change = {"Change": np.subtract(*columns.values())} if run.opening else {}
    table = pa.table({"Liability": [title for *_, title in lines]} | columns | change)
    lead = "All payments still expected, at their present value. Benefits are positive and premiums negative."
    return ReportSection("Balance sheet", lead, table, strong, notes=[] if run.opening else [_FIRST_RUN])


def categories(run: ReportedRun) -> ReportSection:
    """The section with the reserve and the naive reserve of each category."""
    results = run.closing.results
    totals = grouping.by_category(results)
    names = [_CATEGORIES[code] + ("" if code == "settled" else f" ({code})") for code in totals["category"].to_pylist()]
    headings = {"policies": "Policies", "reserve": "Reserve", "naive": "Naive reserve", "gap": "Difference"}
    table = _with_total(pa.table({"Category": names} | {title: totals[name] for name, title in headings.items()}))
    lead = (
        "The naive reserve values only the state being paid. It misses unreported claims, open decisions and backpay."
    )
    shown = table.slice(0, len(names)).filter((pc.field("Reserve") != 0) | (pc.field("Naive reserve") != 0))
    chart = partial(
        book_charts.categories, *(shown[name].to_pylist() for name in ("Category", "Reserve", "Naive reserve"))
    )
    return ReportSection("By category", lead, table, [-1], chart if shown.num_rows else None)


def sign_off(run: ReportedRun) -> ReportSection:
    """The section on who drafted, adjusted, approved or superseded the run, when, and why."""
    times = pa.array([f"{at:%Y-%m-%d %H:%M}" for at in run.acts["at"].to_pylist()])
    headings = {"action": "Step", "run": "Run", "amount": "Amount", "detail": "For", "who": "Who", "reason": "Why"}
    table = pa.table({"When": times} | {title: run.acts[name] for name, title in headings.items()})
    lead = f"Run {run.record['run']} is {'a draft' if run.closing.status == 'draft' else run.closing.status}."
    return ReportSection("Sign-off", f"{lead} Its manual adjustments are in none of the model's figures.", table)


def movement(run: ReportedRun) -> ReportSection:
    """The section on why the reserve moved since the opening."""
    if run.opening is None:
        return ReportSection("Movement", _FIRST_RUN)
    statement = movements.statement(run.movement)
    lead = f"Why the reserve moved from {spelled(run.opening.day)} to {spelled(run.closing.day)}."
    note = (
        "Payments lower the reserve, and premiums raise it. Where a line has actual and expected costs, its amount is "
        "their difference: above zero it is a loss. Every line is computed by itself, and none is a balancing item."
    )
    table = statement.rename_columns(["Line", "Actual", "Expected", "Amount"])
    return ReportSection("Movement", lead, table, [0, -1], partial(book_charts.movement, statement), [note])


def cash_flow(run: ReportedRun) -> ReportSection:
    """The section with the expected payments of each year."""
    flows = cash_flows.book_cash_flow(run.on_the_day, run.products, run.closing.day, "year")
    owed, future = (flows.filter(pc.field("kind") == kind) for kind in ("backpay", "future"))
    years = pc.year(future["from"])
    amount, distinct = future["amount"].fill_null(0).to_numpy(), pc.unique(years).sort()
    year, backpay = pc.index_in(years, distinct).to_numpy(), float(owed["amount"].to_numpy().sum())

    def by_year(amounts: np.ndarray, past: float) -> np.ndarray:
        """A column of the table: the backpay for the past, and then the total of each year."""
        return np.asarray(np.r_[past, np.bincount(year, amounts, len(distinct))])

    # A clawback is a negative benefit and a refund a positive premium, so the sign says nothing.
    is_premium, owes_premium = _are_premiums(future, run), _are_premiums(owed, run)
    outgo = by_year(amount * ~is_premium, owed["amount"].to_numpy()[~owes_premium].sum())
    income = by_year(amount * is_premium, owed["amount"].to_numpy()[owes_premium].sum())
    columns = {"Benefits and expenses": outgo, "Premiums": income, "Net": outgo + income}
    columns |= {"Present value": by_year(future["present_value"].to_numpy(), backpay)}
    due = ["Backpay for the past", *map(str, distinct.to_pylist())]
    table = pa.table({"Due": due} | columns)
    brief, rest = table.slice(0, 1 + _YEARS_ON_THE_PAGE), table.slice(1 + _YEARS_ON_THE_PAGE)
    if rest.num_rows:
        brief = pa.concat_tables([brief, _with_total(rest, f"{rest['Due'][0]} and later").slice(rest.num_rows)])
    # The last years of a book pay too little to be seen.
    sizes = (np.abs(outgo) + np.abs(income))[1:]
    seen = 1 + max(np.flatnonzero(sizes > 0.002 * sizes.max(initial=0)), default=-1)
    chart = partial(
        book_charts.cashflow,
        distinct[:seen].to_pylist(),
        list(outgo[1 : 1 + seen]),
        list(income[1 : 1 + seen]),
        backpay,
    )
    if not income.any():
        table, brief = (each.drop(["Premiums", "Net"]) for each in (table, brief))
    lead = "What is expected to fall due in each year. Its present value is the reserve"
    lead += ", without hindsight." if run.closing.has_hindsight else "."
    return ReportSection(
        "Expected cash flow", lead, _with_total(table), [-1], chart if seen else None, brief=_with_total(brief)
    )


def _are_premiums(flows: pa.Table, run: ReportedRun) -> np.ndarray:
    """Whether each row of a cash flow is for a premium."""
    if not run.products.method_on(run.closing.day).classifies_by_name:
        return np.asarray(flows["amount"].fill_null(0).to_numpy() < 0)
    premiums = {model.name: premium_names([model]) for model in run.products.in_force(run.closing.day)}
    return np.array([row["payment"] in premiums[row["product"]] for row in flows.to_pylist()], dtype=bool)


def ledger(run: ReportedRun) -> list[ReportSection]:
    """The section with the differences between what was due and what was paid, if the run knew a ledger."""
    found = differences.differences(run.known, run.products, run.closing.day)
    if found is None:
        return []
    if not found.num_rows:
        return [ReportSection("Cash", "The ledger paid just what was due, but for rounding.")]
    table = found.take(np.argsort(-np.abs(found["difference"].to_numpy()), kind="stable"))
    table = table.rename_columns(["Policy", "Payment", "Due", "Paid", "Difference", "Likely cause"])
    lead = f"What was due differs from what the ledger paid in {found.num_rows:,} places. The largest come first."
    note = (
        "A positive difference is payable and a negative one recoverable. Cash for an unknown policy is in neither "
        "balance. `backpay reconcile` lists them all."
    )
    note += " These amounts are in each policy's own currency." if run.closing.rates else ""
    return [ReportSection("Cash", lead, table[:_MOST_WARNINGS], notes=[note], brief=table[:_LARGEST])]


def run_off(run: ReportedRun) -> ReportSection:
    """The section with the back-test over the earlier runs."""
    if len(run.days) < 2:
        return ReportSection("Run-off", _FIRST_RUN)
    backtest = backtests.backtest(run.recorded, run.recorded_products, run.days, at_hand=run.movements_at_hand)
    headings = {"as_of": "Date", "paid": "Paid so far", "remaining": "Still reserved", "expected": "Expected"}
    sums = {"martingale": "Actual less expected", "naive_martingale": "Naive: actual less expected"}
    sums |= {"standard_error": "Standard error"} if backtests.martingale_test(backtest).is_conclusive else {}
    columns = {title: backtest[name] for name, title in headings.items()}
    table = pa.table(columns | {sums[n]: backtests.cumulative(backtest, n) for n in backtests.NOISE if n in sums})
    note = (
        "If the model holds, what was paid plus what is still reserved stays near the expected line, which moves only "
        "with new business and changes of terms, basis or method. Amounts are cumulative, are discounted to "
        f"{spelled(run.days[0])} and leave out changes of curve, so they are not those of the balance sheet."
    )
    return ReportSection(
        "Run-off", backtests.verdict(backtest), table, (), partial(book_charts.backtest, backtest), [note]
    )


def largest_changes(run: ReportedRun, with_causes: bool) -> ReportSection:
    """The section on the policies whose reserves moved most, `with_causes` from the movement or without."""
    if run.opening is None:
        return ReportSection("Largest changes", _FIRST_RUN)
    before, after = (end.results.select(["policy_id", "category", "reserve"]) for end in (run.opening, run.closing))
    both = before.join(after, "policy_id", join_type="full outer", left_suffix="_then").sort_by("policy_id")
    opening, closing = (both[name].fill_null(0).to_numpy() for name in ("reserve_then", "reserve"))
    top = np.argsort(-np.abs(closing - opening), kind="stable")[:_LARGEST]
    ids, category = both["policy_id"].take(top), both["category"].take(top).to_pylist()
    columns = {"Policy": ids, "Now": [_CATEGORIES.get(code) for code in category]}
    if with_causes:
        lines = run.movement.take(pc.index_in(ids, run.movement["policy_id"])).to_pylist()
        causes = [name for name in movements.TITLES if name in run.movement.column_names][1:-1]
        causes = [name for name in causes if name not in ADJUSTMENT_LINES.values()]
        main = [max(causes, key=lambda name: abs(row[name])) for row in lines]
        columns["Main cause"] = [
            movements.TITLES[name] + (" vs expected" if name in EXPERIENCE else "") for name in main
        ]
    amounts = {"Opening": opening[top], "Closing": closing[top], "Change": (closing - opening)[top]}
    lead = "The policies whose reserves moved most. `backpay explain` tells the story of each."
    return ReportSection("Largest changes", lead, pa.table(columns | amounts))


def data_warnings(oddities: pa.Table, doubts: Sequence[str]) -> ReportSection:
    """The section with the findings of the data check, and the warnings that the report's valuations gave."""
    if not oddities.num_rows:
        return ReportSection("Data warnings", "The data check found nothing.", notes=doubts)
    counts = Counter(oddities["problem"].to_pylist()).most_common()
    lead = f"The data check found: {'; '.join(f'{problem} ({count:,})' for problem, count in counts)}."
    if oddities.num_rows > _WARNINGS_ON_THE_PAGE:
        lead += " `backpay check` lists them all."
    table = oddities.rename_columns(["Policy", "Problem", "Date", "Detail"])
    return ReportSection(
        "Data warnings", lead, table[:_MOST_WARNINGS], notes=doubts, brief=table[:_WARNINGS_ON_THE_PAGE]
    )


def digests(run: ReportedRun) -> ReportSection:
    """The section with the facts and the digests by which the run can be proved."""
    record = run.record
    facts = [
        ("Known until", f"{record['known_at']:%Y-%m-%d %H:%M:%S} {run.known.time_zone}"),
        ("Closed", f"{record['closed_at']:%Y-%m-%d %H:%M:%S} by {record['closed_by']}"),
        ("Release", f"backpay {record['release']}, numerical method {record['method']}"),
        *((f"Method {number}", f"holds from {day}") for day, number in list(run.products.methods.items())[1:]),
        ("Snapshot", record["snapshot"]),
        *(
            (f"Model {m['product']}, from {m['effective'] or 'inception'}", m["digest"])
            for m in json.loads(record["models"])
        ),
        ("Head of the chain", record["head"]),
    ]
    lead = (
        f"To prove the stored figures: `backpay audit {record['run']} --head HEAD`, with the head kept from the close."
    )
    return ReportSection("Digests", lead, pa.table(list(zip(*facts, strict=True)), names=["Item", "Value"]))


def _sum(end: Balance, column: str, product: str | None) -> float:
    """The total of a column in a balance, for one product or for all. It may be `adjustments` or `booked` too."""
    if column in ("adjustments", "booked"):
        return float(end.adjustments["amount"].to_numpy().sum()) + (column == "booked") * _sum(end, "reserve", None)
    results = end.results if product is None else end.results.filter(pc.field("product") == product)
    return float(results[column].to_numpy().sum()) if column in results.column_names else 0.0


def _with_total(table: pa.Table, name: str = "Total") -> pa.Table:
    """The table with a last row of totals."""
    sums = [[name], *([pc.sum(column, min_count=0).as_py()] for column in table.columns[1:])]
    return pa.concat_tables([table, pa.table(sums, schema=table.schema)])
