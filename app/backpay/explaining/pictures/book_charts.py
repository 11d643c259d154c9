"""The charts of a whole book. Each function draws one on the figure that is its last argument."""

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from ..backtests import BY_CHANCE, cumulative, martingale_test
from .canvas import BLUE, GREY, INK, NAVY, ORANGE, PALE, TEAL, bars_only, label, money_axis, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def categories(names: list[str], reserves: list[float], naive: list[float], figure: "Figure") -> None:
    """Draws each category's reserve beside its naive reserve."""
    figure.set_figheight(0.7 + 0.55 * len(names))
    axes, place = figure.subplots(), np.arange(len(names))
    for shift, amounts, colour, name in ((-0.19, reserves, NAVY, "Reserve"), (0.19, naive, PALE, "Naive reserve")):
        bars = axes.barh(place + shift, amounts, 0.36, color=colour, label=name)
        axes.bar_label(bars, list(map(short, amounts)), padding=4)
    bars_only(axes, list(map(label, names)))
    figure.legend(loc="outside upper right", ncols=2)


def movement(statement: pa.Table, figure: "Figure") -> None:
    """Draws the statement of a movement as a waterfall, without the lines that are nil."""
    first, *steps, last = statement.to_pylist()
    least = 1e-9 * np.abs(statement["amount"].to_numpy()).max()
    rows = [first, *(row for row in steps if abs(row["amount"]) > least), last]
    amounts = np.array([row["amount"] for row in rows])
    levels, inner = np.cumsum(amounts[:-1]), amounts[1:-1]
    figure.set_figheight(0.7 + 0.29 * len(rows))
    axes, starts = figure.subplots(), np.r_[0, levels[:-1], 0]
    colours = [NAVY, *(ORANGE if amount > 0 else TEAL for amount in inner), NAVY]
    axes.barh(range(len(rows)), amounts, 0.68, starts, color=colours)
    axes.vlines(levels, np.arange(len(levels)) - 0.34, np.arange(len(levels)) + 1.34, GREY, linewidth=0.6)
    for place, (start, amount) in enumerate(zip(starts, amounts, strict=True)):
        is_end = place in (0, len(rows) - 1)
        axes.annotate(
            short(amount, "" if is_end else "+"),
            (max(start, start + amount), place),
            (5, 0),
            textcoords="offset points",
            va="center",
            weight="bold" if is_end else "normal",
        )
    bars_only(axes, [row["line"] if row["expected"] is None else f"{row['line']} vs expected" for row in rows])
    keys = [axes.fill([], [], color=colour)[0] for colour in (ORANGE, TEAL)]
    figure.legend(keys, ["Raises the reserve", "Lowers it"], loc="outside upper right", ncols=2)


def cashflow(years: list[int], outgo: list[float], income: list[float], backpay: float, figure: "Figure") -> None:
    """Draws the expected outgo and income of each year, with the backpay on top of the first."""
    axes = figure.subplots()
    for amounts, colour, name in ((outgo, NAVY, "Benefits and expenses"), (income, TEAL, "Premiums")):
        if any(amounts):
            axes.bar(years, amounts, color=colour, label=name)
    if backpay and years:
        base = outgo[0] if backpay > 0 else income[0]
        axes.bar(years[0], backpay, bottom=base, color=ORANGE, label="Backpay for the past")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.ticklabel_format(axis="x", useOffset=False)
    money_axis(axes)
    axes.legend()


def backtest(table: pa.Table, figure: "Figure") -> None:
    """Draws the run-off plot of Sandqvist (2023), Figure B.1, and how far each reserve has strayed from what it
    expected.
    """
    figure.set_figheight(3.7)
    run_off, strayed = figure.subplots(1, 2)
    days, paid, remaining, expected = (table[name].to_numpy() for name in ("as_of", "paid", "remaining", "expected"))
    run_off.stackplot(days, paid, remaining, colors=[NAVY, BLUE], labels=["Paid", "Still reserved"], alpha=0.9)
    run_off.plot(days, expected, color=INK, linestyle="--", linewidth=1.3, label="Expected")
    run_off.set_title("Run-off")
    for name, column, colour in (("Reserve", "martingale", NAVY), ("Naive reserve", "naive_martingale", ORANGE)):
        strayed.plot(days, cumulative(table, column), "o-", color=colour, ms=4, label=name)
    if martingale_test(table).is_conclusive:
        errors, name = BY_CHANCE * cumulative(table, "standard_error"), f"{BY_CHANCE} standard errors"
        strayed.fill_between(days, -errors, errors, color=PALE, alpha=0.5, linewidth=0, label=name)
    strayed.axhline(0, color=GREY, linewidth=0.6)
    strayed.set_title("Actual less expected, cumulative")
    ticks = days[:: -(-len(days) // 5)]
    for axes in (run_off, strayed):
        money_axis(axes)
        axes.set_xticks(ticks, [f"{day.day} {day:%b}\n{day.year}" for day in ticks.tolist()])
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=3, columnspacing=1, handlelength=1.4)
