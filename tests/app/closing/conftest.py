"""The book that the tests of closing share."""

import pytest

from support import EVENTS


@pytest.fixture
def closed(insured, write):
    """Loads 1 to 4 are the model, the policies and two histories. Load 5 closes 2023, as run 1."""
    insured.load_history(
        write(EVENTS + "007,reported,2023-01-01,,2023-03-01\nA2,reported,2023-02-01,,2023-12-01", "claims.csv")
    )
    insured.load_history(write(EVENTS + "007,disabled,2023-01-01,,2023-09-01", "awards.csv"))
    insured.close("2023-12-31")
    return insured
