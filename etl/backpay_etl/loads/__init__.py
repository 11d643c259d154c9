"""Checks an input table against the book and its models, and plans the rows that it adds and supersedes.

`policies.py`, `history.py`, `claims.py` and `payments.py` each plan one kind of load, out of the steps in `planner.py`.
"""
