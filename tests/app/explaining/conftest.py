"""A book for each kind of product, whose reserves have closed forms."""

import pytest

from support import EVENTS, POLICIES
from support.simple import ENDLESS, LIABILITY


@pytest.fixture
def endless(book, write):
    """Policy A2 alone, under a model whose reserves are constants."""
    book.model_add(write(ENDLESS))
    book.load_policies(write("\n".join(POLICIES.splitlines()[::2])))
    return book


@pytest.fixture
def liability(book, write):
    """In 2024, claim A is settled and claim B is reported."""
    book.model_add(write(LIABILITY))
    claims = "A,liability,2023-01-01,2023-06-01\nB,liability,2023-11-01,2024-02-01"
    book.load_claims(write(f"claim_id,product,occurred,entered\n{claims}"))
    events = "A,open,2023-06-01,,2023-06-01\nB,open,2024-02-01,,2024-02-01\nA,settled,2024-03-01,,2024-03-01"
    book.load_history(write(EVENTS + events))
    book.load_payments(write("claim_id,payment_id,paid_on,amount,entered\nA,1,2024-03-01,1300,2024-03-01"))
    return book
