"""The chances of the ways in which an undecided spell can be decided."""

from collections import Counter

import numpy as np
from scipy.integrate import solve_ivp

from .dates import YEAR


def chances(basis, terms, spell, previous_duration, reported, now):
    """By the state that truly held. No decision comes before the spell has begun."""
    stages, begins = list(basis.stages), max(now, spell.start)

    def forward(years, shares):
        origins = {"age": terms.birth, "years_covered": terms.cover_start}
        origins |= {"duration": spell.start, "since_report": reported}
        names = basis.parameters | terms.columns | {"previous_duration": previous_duration}
        names |= {name: (begins - origin) / YEAR + years for name, origin in origins.items()}
        change = np.zeros_like(shares)
        for place, stage in enumerate(basis.stages.values()):
            ways = [(stages.index(name), rate) for name, rate in stage.moves.items()]
            ways += [(len(stages) + basis.states.index(name), rate) for name, rate in stage.settles.items()]
            for target, rate in ways:
                flow = shares[place] * rate(names)
                change[place] -= flow
                change[target] += flow
        return change

    shares = np.zeros(len(stages) + len(basis.states))
    shares[stages.index(spell.state)] = 1
    years = (0, basis.adjudication_horizon)
    shares = solve_ivp(forward, years, shares, method="LSODA", rtol=1e-9, atol=1e-12).y[:, -1]
    found = Counter()
    for state, share in zip([*(stage.pays_as for stage in basis.stages.values()), *basis.states], shares, strict=True):
        found[state] += share
    return {state: share for state, share in found.items() if share > 1e-10}
