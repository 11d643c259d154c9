"""The picture of one policy, which is drawn from the table of `explain`."""

import textwrap
from datetime import date, datetime, time, timedelta
from itertools import cycle
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from ...common.errors import printable
from ..explanation import part_of
from .canvas import GREY, INK, PALE, SERIES, bars_only, label, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def explain(table: pa.Table, day: date, figure: "Figure") -> None:
    """Draws the policy's history on both time axes, above the terms of its reserve."""
    terms = part_of(table, "reserve")
    heights = [4.4, 0.6 + 0.3 * terms.num_rows]
    figure.set_figheight(0.6 + sum(heights))
    figure.suptitle(
        textwrap.fill(printable(table.schema.metadata[b"summary"].decode()), 125), x=0.01, ha="left", size=10
    )
    upper, lower = figure.subfigures(2, height_ratios=heights, squeeze=False).flat
    _both_times(table, _local_time(day + timedelta(days=1)), upper.subplots())
    _reserve(terms, lower.subplots())
    lower.suptitle("The reserve: each case's cost, times its probability", x=0.01, ha="left", size=11, weight="bold")
    upper.suptitle("What was believed, and when", x=0.01, ha="left", size=11, weight="bold")


def _both_times(table: pa.Table, now: datetime, axes: Any) -> None:
    """Draws a rectangle for each row of the history. A line across is the history as it was believed at that time."""
    history, terms = (part_of(table, part).to_pylist() for part in ("history", "terms"))
    backpay = [row for row in part_of(table, "paid").to_pylist() if row["what"] == "backpay"]
    starts = [_local_time(row[name]) for row in history + backpay for name in ("valid_from", "entered") if row[name]]
    first = min([*(starts or [_local_time(terms[0]["entered"])]), now - timedelta(days=30)])
    first -= (now - first) / 10
    if not history:
        axes.text(0.05, 0.9, "No claim or other event has been recorded.", transform=axes.transAxes)
    colours = dict(zip(dict.fromkeys(row["what"] for row in history), cycle(SERIES), strict=False))
    keys: dict[str, Any] = {}
    for row in history:
        left, right, low, high = (
            min(_local_time(row[name] or now), now) for name in ("valid_from", "valid_till", "entered", "superseded")
        )
        # What held or was believed for only a moment must still be seen.
        left, low = (min(start, stop - (now - first) / 100) for start, stop in ((left, right), (low, high)))
        [keys[label(row["what"], 30)]] = axes.fill(
            [left, right, right, left], [low, low, high, high], color=colours[row["what"]], ec="white"
        )
    [keys["Known at once"]] = axes.plot([first, now], [first, now], color=PALE, linewidth=1.2)
    for changed in sorted({row["superseded"] for row in terms if row["superseded"]}):
        keys["Terms changed"] = axes.axhline(_local_time(changed), color=GREY, linewidth=0.8, linestyle="--")
    last = datetime.min  # noqa: DTZ901
    for row in backpay:
        paid = _local_time(row["valid_from"])
        last = max(paid, last + (now - first) / 22)  # Labels of close dates are moved apart.
        arrow = {"arrowstyle": "-|>", "color": INK, "linewidth": 0.7, "relpos": (0, 0.5)}
        text = f"Backpay {short(row['amount'])}, {paid:%Y-%m-%d}"
        place = (now + (now - first) / 25, last)
        axes.annotate(text, (now, paid), place, va="center", size=9, arrowprops=arrow, annotation_clip=False)
    axes.set(xlim=(first, now), ylim=(first, now), xlabel="When it held", ylabel="When it was believed")
    axes.legend(keys.values(), keys, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=min(len(keys), 5))


def _reserve(terms: pa.Table, axes: "Axes") -> None:
    """Draws a bar for each term of the reserve."""
    rows = terms.to_pylist()
    bars = axes.barh(range(len(rows)), [row["amount"] for row in rows], 0.66, color=GREY)
    axes.bar_label(bars, [short(row["amount"]) for row in rows], padding=4)
    names = [f"{label(r['what'], 30)} ({100 * r['probability']:.3g}%): {label(r['detail'], 40)}" for r in rows]
    bars_only(axes, names)


def _local_time(moment: date) -> datetime:
    """A day or an instant as a time on the book's clock, with no time zone."""
    return moment.replace(tzinfo=None) if isinstance(moment, datetime) else datetime.combine(moment, time())
