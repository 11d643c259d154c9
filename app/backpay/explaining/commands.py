"""The commands that explain reserves. Each opens the book, makes its table, and draws it if a picture is asked for."""

from functools import partial

import pyarrow as pa

from ..closing.balances import Balance
from ..closing.runs import RunName
from ..common.backend import Backend
from ..common.errors import BackpayError
from ..common.tables import with_metadata
from ..common.times import Day, as_day
from ..products.catalogue import FilePath
from ..valuing.currencies import BY_CURRENCY, BY_PRODUCT, kept_apart
from ..valuing.enquiry import for_valuation
from ..valuing.grouping import By
from . import backtests, explanation, movements
from .pictures import book_charts, policy_chart
from .pictures.canvas import check_picture, save


def movement(
    backend: Backend, since: RunName, until: RunName, by: By, policy: str | None, picture: FilePath | None
) -> pa.Table:
    """The table of `Book.movement`."""
    check_picture(picture)
    with backend.reading() as reading:
        opening = Balance.named(reading, since, "--since", policy)
        closing = Balance.named(reading, until, "--until", policy)
    for end in (opening, closing):
        if end.run and end.rates:
            raise BackpayError(
                f"Run {end.run.id} is converted to {end.rates.into}, and a movement is in the policies' own "
                f"currencies. Name its day, {end.day}, instead."
            )
    with for_valuation(backend, closing.day, policy) as enquiry:
        known, products = enquiry.known, enquiry.products
        names = movements.columns(by, known)
        currencies = kept_apart(known, products, closing.day, BY_CURRENCY, names)
        if picture:
            kept_apart(known, products, closing.day, "Leave out --picture, which shows the total.")
        by_policy = movements.by_policy(known, products, opening.day, closing.day)
        booked = movements.as_booked(by_policy, known, products, opening, closing)
        del by_policy
        save(partial(book_charts.movement, movements.statement(booked)), picture)
        table = movements.grouped(booked, names, known, products, (opening, closing))
        return enquiry.answer(with_metadata(table, currencies))


def backtest(
    backend: Backend, since: Day, until: Day, every: str, product: str | None, picture: FilePath | None
) -> pa.Table:
    """The table of `Book.backtest`."""
    check_picture(picture)
    days = backtests.days_between(as_day(since, "--since"), as_day(until, "--until"), every)
    with for_valuation(backend, days[-1], with_cash=False) as enquiry:
        kept_apart(enquiry.known, enquiry.products, days[-1], BY_PRODUCT, product=product)
        table = enquiry.answer(backtests.backtest(enquiry.known, enquiry.products, days, product))
    save(partial(book_charts.backtest, table), picture)
    return table


def explain(backend: Backend, as_of: Day, policy: str, picture: FilePath | None) -> pa.Table:
    """The table of `Book.explain`."""
    check_picture(picture)
    day = as_day(as_of, "--as-of")
    with for_valuation(backend, day, policy) as enquiry:
        table = enquiry.answer(explanation.explain(enquiry.known, enquiry.products, policy, day))
    save(partial(policy_chart.explain, table, day), picture)
    return table
