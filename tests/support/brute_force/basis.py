"""Reads a model file."""

import math
import tomllib
from dataclasses import dataclass

import numpy as np

from .dates import YEAR
from .formulas import Formula
from .tables import Table, read_rows


@dataclass(frozen=True)
class Payment:
    state: str
    target: str | None
    amount: Formula
    cover: str
    due: str
    waiting: Formula | None
    max_years: Formula | None
    until_age: Formula | None
    at_year: Formula | None
    is_expense: bool

    @property
    def is_dated(self):
        return self.due != "continuously" or self.at_year is not None


@dataclass(frozen=True)
class Stage:
    pays_as: str
    given: str | list[str]
    moves: dict[str, Formula]
    settles: dict[str, Formula]


class Basis:
    def __init__(self, path):
        file = tomllib.loads(path.read_text())
        self.name, self.states, self.dead = file["name"], file["states"], file.get("dead", [])
        self.first = self.states[0]
        self.parameters = file.get("parameters", {})
        self.tables = {name: Table(path.parent, keys) for name, keys in file.get("table", {}).items()}
        self.hazards, self.probabilities = (
            {state: _formulas(file.get(section, {}).get(state, {})) for state in self.states}
            for section in ("hazard", "probability")
        )
        self.payments = [_payment(keys, kind) for kind in ("payment", "expense") for keys in file.get(kind, [])]

        self.sick_states = file.get("claims", self.states[1:])
        self.claim_states = file.get("claim", {}).get("states", [])
        self.link = file.get("claim", {}).get("link", 0)

        reporting = file.get("reporting", {})
        self.unreported = reporting.pop("unreported", "one")
        self.delays = {
            _move(name if "->" in name else f"{keys.get('from', self.first)} -> {name}"): Formula(keys["cdf"])
            for name, keys in reporting.items()
        }

        stages = file.get("adjudication", {})
        self.adjudication_horizon = stages.pop("horizon", 100)
        self.stages = {name: _stage(keys) for name, keys in stages.items()}
        self._read_interest(path.parent, file["interest"])

    def _read_interest(self, folder, keys):
        if "curve" in keys:
            points = [(float(row["maturity"]), float(row["rate"])) for row in read_rows(folder / keys["curve"])]
        else:
            points = [(200.0, keys["rate"] if "rate" in keys else math.expm1(keys["force"]))]
        self._maturities = [0.0, *(maturity for maturity, _ in points)]
        self._log_growth = [0.0, *(maturity * math.log1p(rate) for maturity, rate in points)]
        self._accrual = math.log1p(keys.get("accrual", points[0][1]))

    def worth(self, due, now):
        """The value at `now` of 1 that falls due at another time, earlier or later."""
        years = (due - now) / YEAR
        return np.exp(-np.where(years < 0, self._accrual * years, np.interp(years, self._maturities, self._log_growth)))

    def payments_in(self, state):
        return [payment for payment in self.payments if payment.state == state and payment.target is None]

    def payments_on(self, state, target):
        return [payment for payment in self.payments if (payment.state, payment.target) == (state, target)]

    def exits(self, state):
        return list(self.hazards[state] | self.probabilities[state])

    def share_a_claim(self, state, other):
        return state in self.claim_states and other in self.claim_states

    def remembers_entry(self, state):
        """Whether it matters to a life in this state when it came there."""
        payments = [payment for payment in self.payments if payment.state == state]
        formulas = [*self.hazards[state].values(), *(payment.amount for payment in payments)]
        return (
            state in self.claim_states
            or any("duration" in formula.names for formula in formulas)
            or any(payment.waiting or payment.max_years or payment.due == "once" for payment in payments)
            or any(payment.cover == "onset" and not (payment.target and state == self.first) for payment in payments)
        )


def _formulas(texts):
    return {name: Formula(text) for name, text in texts.items()}


def _move(text):
    return tuple(state.strip() for state in text.split("->"))


def _stage(keys):
    moves, settles = _formulas(keys.get("moves", {})), _formulas(keys.get("settles", {}))
    return Stage(keys["pays_as"], keys.get("given", "alive"), moves, settles)


def _payment(keys, kind):
    if keys.get("dates", "policy") != "policy":
        raise NotImplementedError("instalments on claim dates")
    state, target = _move(keys["on"]) if "on" in keys else (keys["while"], None)
    limits = (Formula(keys[key]) if key in keys else None for key in ("waiting", "max_years", "until_age", "at_year"))
    due = keys.get("due", "continuously")
    return Payment(state, target, Formula(keys["amount"]), keys["cover"], due, *limits, kind == "expense")
