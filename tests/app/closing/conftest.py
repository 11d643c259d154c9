"""The book that the tests of closing share."""

import psycopg
import pytest

from support import EVENTS, POLICIES, POLICY_HEADER
from support.simple import ENDLESS


@pytest.fixture
def closed(insured, write):
    """Loads 1 to 4 are the model, the policies and two histories. Load 5 closes 2023, as run 1."""
    insured.load_history(
        write(EVENTS + "007,reported,2023-01-01,,2023-03-01\nA2,reported,2023-02-01,,2023-12-01", "claims.csv")
    )
    insured.load_history(write(EVENTS + "007,disabled,2023-01-01,,2023-09-01", "awards.csv"))
    insured.close("2023-12-31")
    return insured


@pytest.fixture
def endless(book, write):
    """A book whose reserves `support.simple.classic` gives. Load 1 is the model, and load 2 the policy A2."""
    book.model_add(write(ENDLESS))
    book.load_policies(write(f"{POLICY_HEADER}\n{POLICIES.splitlines()[2]}"))
    return book


@pytest.fixture
def become(monkeypatch, sql):
    """Makes the test another user of the operating system, which is who acts on the embedded server."""
    if sql.execute("SELECT current_setting('backpay.shared_login', true)").fetchone() == (None,):
        pytest.skip("on a shared server the login acts, as test_roles.py shows")
    return lambda name: monkeypatch.setenv("LOGNAME", name)


@pytest.fixture
def no_roles_left(empty_database):
    """Lets a test create roles whose names begin with that of its database, and drops them afterwards."""
    with psycopg.connect(empty_database, autocommit=True) as admin:
        if admin.execute("SHOW is_superuser").fetchone() != ("on",):
            pytest.skip("the test's user cannot set up other logins")
        yield admin
        named = "SELECT rolname FROM pg_roles WHERE starts_with(rolname, current_database())"
        if roles := ", ".join(name for (name,) in admin.execute(named)):
            admin.execute("DROP SCHEMA IF EXISTS backpay CASCADE")
            admin.execute(f"DROP OWNED BY {roles}; DROP ROLE {roles}")
