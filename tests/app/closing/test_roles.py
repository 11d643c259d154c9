"""A team on a shared server, where nobody is a superuser."""

import psycopg
import pytest

from backpay import BackpayError, Book
from support import EVENTS, MODEL, POLICIES
from support.databases import PASSWORD, as_login, database_name
from support.signing import CLAIM, DAY, passes

DUTIES = {"reads": ["reader"], "loads": ["loader"], "prepares": ["preparer"], "approves": ["approver"]}
DUTIES |= {"both": ["preparer", "approver"]}
NEW_LOAD = "INSERT INTO backpay.loads SELECT max(id) + 1, 'x', '', '', backpay.now(), '' FROM backpay.loads"

pytestmark = pytest.mark.filterwarnings("ignore::backpay.BackpayWarning")


@pytest.fixture
def owner(empty_database, no_roles_left):
    """The URL for a login that may create a schema and roles."""
    name = database_name(empty_database)
    no_roles_left.execute(f"CREATE ROLE {name}_owner LOGIN CREATEROLE PASSWORD '{PASSWORD}'")
    no_roles_left.execute(f"GRANT CREATE ON DATABASE {name} TO {name}_owner")
    return as_login(empty_database, f"{name}_owner")


@pytest.fixture
def team(owner, write):
    """The URL of each of the DUTIES, for a book with policies that demands approval."""
    name = database_name(owner)
    assert (Book(owner).init(roles=True), Book(owner).init(roles=True)) == (True, False)
    with psycopg.connect(owner) as connection:
        for login, duties in DUTIES.items():
            roles = ", ".join(f"{name}_{duty}" for duty in duties)
            connection.execute(f"CREATE ROLE {name}_{login} LOGIN PASSWORD '{PASSWORD}' IN ROLE {roles}")
    urls = {login: as_login(owner, f"{name}_{login}") for login in DUTIES}
    Book(urls["prepares"]).model_add(write(MODEL))
    Book(urls["loads"]).load_policies(write(POLICIES))
    Book(owner).approval(True)
    return urls


def test_each_step_is_open_to_its_role_alone(team, write, tmp_path):
    steps = [
        ("loads", lambda book: book.load_history(write(CLAIM + "\nA2,dead,2023-08-01,,2023-08-02"))),
        ("loads", lambda book: book.revert(4, reason="wrong")),
        ("loads", lambda book: book.load_history(write(EVENTS + "007,dead,2023-08-01,,2023-08-02"))),
        ("prepares", lambda book: book.model_add(write(MODEL.replace("0.03", "0.04")), effective="2023-01-01")),
        ("prepares", lambda book: book.revert(7, reason="wrong")),
        ("prepares", lambda book: book.close(DAY)),
        ("prepares", lambda book: book.adjust(1, amount=1, reason="why")),
        ("approves", lambda book: book.approve(1)),
        (None, lambda book: book.approval(False)),
    ]
    books = {login: Book(url) for login, url in team.items() if login != "both"}
    for allowed, step in steps:
        for book in (book for login, book in books.items() if login != allowed):
            with pytest.raises(BackpayError, match=r"lacks a right|only a role|cannot approve"):
                step(book)
        if allowed:
            step(books[allowed])
    reader = books["reads"]
    assert [who.rpartition("_")[2] for who in reader.runs_log(1)["who"].to_pylist()] == ["prepares"] * 2 + ["approves"]
    reader.backup(tmp_path / "book.zip")
    assert passes(reader)


def test_the_database_keeps_a_preparer_from_approving_their_own_draft(team):
    Book(team["both"]).close(DAY)
    with pytest.raises(BackpayError, match="cannot approve"):
        Book(team["both"]).approve(1)
    for statement, refusal in {
        "INSERT INTO backpay.approvals VALUES (5, 1, session_user)": "whoever prepared",
        "INSERT INTO backpay.approvals VALUES (5, 1, 'another')": "must name the login",
        "UPDATE backpay.head SET sealed_until = '2024-01-01Z'": "only an approval",
        "INSERT INTO backpay.runs VALUES (2, 5, '2023-12-31', now(), '', '', '', 2, 0, 0, 0)": "must be a draft",
    }.items():
        with pytest.raises(psycopg.IntegrityError, match=refusal), psycopg.connect(team["both"]) as connection:
            connection.execute(f"{NEW_LOAD}; {statement}")
    assert Book(team["approves"]).approve(1)["status"].to_pylist() == ["final"]


def test_an_owner_who_may_not_create_roles_is_told_which_are_needed(owner, no_roles_left):
    name = database_name(owner)
    no_roles_left.execute(f"ALTER ROLE {name}_owner NOCREATEROLE")
    with pytest.raises(BackpayError, match=f"administrator create {name}_reader, "):
        Book(owner).init(roles=True)
    for duty in ("reader", "loader", "preparer", "approver"):
        no_roles_left.execute(f"CREATE ROLE {name}_{duty}")
    Book(owner).init(roles=True)
    may_approve = f"SELECT has_table_privilege('{name}_approver', 'backpay.approvals', 'INSERT')"
    assert no_roles_left.execute(may_approve).fetchone() == (True,)
