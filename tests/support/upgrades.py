"""A book that was closed under method 1, with a product whose figures tell the methods apart.

Each life is a day or less short of a whole age, in years of 365.25 days, as its cover starts on its birthday. So
method 1 charges a premium on the 62nd birthday, and method 2 does not.
"""

from math import exp
from unittest.mock import patch

from backpay_valuation.model.method import METHODS

from . import FORCE, POLICY_HEADER, years

MORTALITY, PREMIUM = 0.02, 1000
YEARLY = f"""\
name = "yearly"
states = ["active", "dead"]
dead = ["dead"]
interest = {{force = {FORCE}}}
hazard = {{active.dead = "{MORTALITY}"}}
payment = [{{while = "active", amount = "-premium", due = "yearly in advance", cover = "during", until_age = 62}}]
"""
# The first is 62 on 1 January 2023, and the second on 1 January 2027.
LIVES = f"""\
{POLICY_HEADER}
ceased,yearly,1961-01-01,F,2020-01-01,,10000,{PREMIUM},2020-01-01
paying,yearly,1965-01-01,M,2020-01-01,,10000,{PREMIUM},2020-01-01
"""


def close_under_method_1(book, day, known_at=None):
    with patch("backpay.products.methods.LATEST", METHODS[1]):
        return book.close(day, known_at=known_at)


def premiums(now, method, mortality=MORTALITY):
    """The reserve of the policy `paying` as the day `now` begins."""
    days = [f"{year}-01-01" for year in range(2020, 2028 if method == 1 else 2027)]
    return -PREMIUM * sum(exp(-(FORCE + mortality) * years(now, day)) for day in days if day >= now)


def overcharged(now):
    """The premium that `ceased` paid on its 62nd birthday, with interest until the day `now` begins."""
    return PREMIUM * exp(FORCE * years("2023-01-01", now))
