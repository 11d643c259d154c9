"""The product of recovery.toml, for `jact`, in monthly steps over 40 years."""

from collections.abc import Callable
from typing import Any

import jact
import jax.numpy as jnp
import numpy as np


def solver() -> Callable[..., np.ndarray]:
    """From ages, years of cover, benefits and premiums to the reserves of active lives."""

    def of_life(formula: Callable[..., Any]) -> Callable[..., Any]:
        def function(t: Any, d: Any, **lives: Any) -> Any:
            age, *terms = (lives[name][:, None] for name in ("age", "term", "benefit", "premium"))
            return jnp.broadcast_to(formula(t, d, age + t, *terms), (len(age), d.shape[-1]))

        return function

    hazards = {
        ("active", "disabled"): of_life(lambda t, d, age, *_: jnp.exp(0.03 * age - 6.4)),
        ("active", "dead"): of_life(lambda t, d, age, *_: 0.0004 + jnp.exp(0.095 * age - 9.8)),
        ("disabled", "active"): of_life(lambda t, d, *_: 0.08 + 1.9 * jnp.exp(-2.2 * d)),
        ("disabled", "dead"): of_life(lambda t, d, age, *_: 0.012 + jnp.exp(0.09 * age - 9)),
    }
    rates = {
        "active": of_life(lambda t, d, age, term, benefit, premium: -premium * (t < term)),
        "disabled": of_life(lambda t, d, age, term, benefit, _: benefit * (d >= 0.25) * (t - d < term) * (age < 67)),
    }
    space = jact.StateSpace(states=["active", "disabled", "dead"], transitions=list(hazards))
    model, flows = space.build(transitions=hazards), space.cashflows({"all": jact.cashflows.StateRate(rates)})
    views = {"value": jact.cashflows.Total(weight=lambda t, **_: 1.03**-t, terminal=True)}

    def solve(*columns: np.ndarray) -> np.ndarray:
        lives = dict(zip(("age", "term", "benefit", "premium"), map(jnp.asarray, columns), strict=True))
        found = model.solve("active", 40, 12, probability=None, cashflows=flows, cashflow_views=views, **lives)
        return np.asarray(found.cashflows["value"])

    return solve
