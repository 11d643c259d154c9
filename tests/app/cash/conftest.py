import pytest

# 1,000 a month after 4 weeks, for a premium of 50 a month. Without interest, every figure can be worked out by hand.
MODEL = """
name = "income"
states = ["active", "disabled", "dead"]
dead = ["dead"]
claims = ["disabled"]
interest.rate = 0
hazard = {active.disabled = 0.01, active.dead = 0.01, disabled.active = 0.5, disabled.dead = 0.05}

[[payment]]
name = "premium"
while = "active"
amount = "-premium"
due = "monthly in advance"
cover = "during"

[[payment]]
name = "benefit"
while = "disabled"
amount = "benefit"
due = "month end"
waiting = "28 / 365.25"
until_age = 65
cover = "onset"
"""
POLICIES = "policy_id,product,birth_date,sex,cover_start,cover_end,benefit,premium\n"
EVENTS = "policy_id,state,valid_from,entered\n"
LEDGER = "policy_id,payment_id,paid_on,amount,entered,payment\n"
MONTH_ENDS = ("2024-03-31", "2024-04-30", "2024-05-31", "2024-06-30")


@pytest.fixture
def claimants(book, write):
    """Makes policies that are disabled from 2 February 2024, so that their benefits run from 1 March."""

    def claimants(*ids, entered="2024-02-02", more="", policies_entered="2020-01-01", **options):
        book.model_add(write(MODEL, "income.toml"))
        terms = "".join(f"{policy},income,1980-01-01,F,2020-01-01,2045-01-01,12000,600\n" for policy in ids)
        book.load_policies(write(POLICIES + terms), entered=policies_entered)
        events = "".join(f"{policy},disabled,2024-02-02,{entered}\n" for policy in ids)
        book.load_history(write(EVENTS + events + more), **options)
        return book

    return claimants


@pytest.fixture
def pay(book, write):
    """Loads a ledger of (policy, day, amount) rows, each entered on its day. A fourth item is the payment's name."""

    def pay(*rows, **options):
        text = "".join(
            f"{policy},{day} {number},{day},{amount},{day},{name[0] if name else 'benefit'}\n"
            for number, (policy, day, amount, *name) in enumerate(rows)
        )
        return book.load_payments(write(LEDGER + text), **options)

    return pay


@pytest.fixture
def in_full():
    """Gives the rows that pay a claimant's benefits for the first months."""
    return lambda policy, months=4: [(policy, day, 1000) for day in MONTH_ENDS[:months]]
