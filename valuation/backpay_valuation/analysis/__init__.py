"""What an actuary works out from reserves.

    movement.py           why the reserves of policies moved            TT Theorem 5.10
    news.py               which line of the movement a change of belief belongs to
    claim_movement.py     why the reserves of claims with random payments moved
    backtest.py           whether past reserves held, and the run-off   ID Remark B.1
    hindsight.py          a past reserve, given what was learned later
    cash_flow.py          expected payments by period and name
    prediction_error.py   the errors of the process and of the fitted parameters
    distribution.py       the statistics of a reserve under a random basis
    triangles.py          development triangles
    safe_side.py          whether one basis is prudent against another  Christiansen (2012), Lemma 6.1
    one_life.py           the textbook figures for a life whose state is known

TT is Buchardt, Furrer and Sandqvist (2023), and ID is Sandqvist (2023).
"""
