"""The reference solver: Thiele's equation for a semi-Markov model, solved slowly and adaptively to about 1e-8.

`renewal.py` states and solves the equation. On it build `prospective.py` for classic reserves, `conditional.py` for a
past that is in doubt, `moments.py` and `worst_case.py`. `forward.py` gives cash flows. All of them follow spells
through `sampling.py`. `branches.py` states the question that this solver and the engine both answer.
"""
