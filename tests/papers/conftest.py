"""One test for each theorem, worked example and published table that backpay implements, with a file for each paper.

Each test cites the paper's own number, and writes the paper's formula out beside the call that must agree with it. The
papers' examples name no amounts or rates, so those are ours unless a test says otherwise.
"""

import pytest

from support import EVENTS, POLICY_HEADER


@pytest.fixture
def insure(book, write):
    """Gives a book with one policy of the product "test", covered from 2020 on, and with some events in its history."""

    def insure(model, *events, benefit=1000, premium=40, cover_end=""):
        book.model_add(write(model))
        terms = f"1980-01-01,F,2020-01-01,{cover_end},{benefit},{premium},2020-01-01"
        book.load_policies(write(f"{POLICY_HEADER}\nP,test,{terms}"))
        if events:
            book.load_history(write(EVENTS + "".join(f"P,{event}\n" for event in events)))
        return book

    return insure
