"""The reserve of each life, given what is known of it. Start at `transaction_time.value`.

There is a file for each kind of reserve:

    transaction_time.py   the whole reserve, and its variance and cash flow      TT Remark 5.6
    ibnr.py               no claim is reported: CBNR = CBNI + IBNR               ID Theorem 3.4
    rbns.py               a claim is reported, but not settled                   ID Theorems 3.7 and 3.8
    silence.py            any number of moves may be unreported                  beyond the papers
    random_payments.py    claims whose payments are random                       Hesselager (1994)

TT is Buchardt, Furrer and Sandqvist (2023), and ID is Sandqvist (2023). The other files prepare what these need.
"""

from .transaction_time import Reserves, branch_lives, cash_flow, unpaid, value, variance

__all__ = ["Reserves", "branch_lives", "cash_flow", "unpaid", "value", "variance"]
