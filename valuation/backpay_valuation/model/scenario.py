"""Scenarios, which change a model from the valuation on. What has happened by then keeps the model's own basis."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from ..errors import ModelError, suggestion
from .claim_states import claim_states
from .clock import INSTANT
from .formula import TIME, Call, Formula, Node
from .product import ProductModel
from .table import Axis, Table

BASE, AHEAD = "base", "ahead"
DRAW = "@draw"  # the column that numbers a life's draw
GROUPS = ("inception", "recovery", "death")
_WALK_YEARS = 150

Randomness = Literal["normal", "uniform", "walk"]
Move = tuple[int, int]


@dataclass(frozen=True)
class Scenario:
    """A stress of a model's hazards, amounts and interest, which may be random or give bounds.

    Its formulas give each new value from `base`, the model's own, and `ahead`, the years since the valuation. `hazards`
    are keyed by a group or by the names of two states, and have one formula or two bounds. `drawn` has the values of
    the `random` variables, once they are drawn.
    """

    source: str
    hazards: Mapping[str | tuple[str, str], tuple[Formula, ...]]
    amounts: Mapping[str, Formula]
    interest_shift: float
    random: Mapping[str, Randomness]
    drawn: Mapping[str, Node] = field(default_factory=dict)

    def draws(self, count: int, seed: int) -> "Scenario":
        """The scenario with `count` draws of its random variables. Each life reads the draw in its column DRAW."""
        drawn: dict[str, Node] = {}
        for name, kind in self.random.items():
            rng, axes = np.random.default_rng([seed, zlib.crc32(name.encode())]), [Axis(DRAW, np.arange(count + 1.0))]
            arguments: list[Node] = [DRAW]
            if kind == "walk":
                values = rng.standard_normal((count, _WALK_YEARS)).cumsum(axis=1)
                axes.append(Axis(AHEAD, np.arange(_WALK_YEARS + 1.0)))
                arguments.append(AHEAD)
            else:
                values = rng.standard_normal(count) if kind == "normal" else rng.random(count)
            table = Table(f"{self.source}: random.{name}", tuple(axes), np.pad(values, 1, mode="edge"), None)
            drawn[name] = Call(table, tuple(arguments))
        return replace(self, drawn=drawn)

    def in_draw(self, number: int) -> "Scenario":
        """The scenario in which all lives read the same draw."""
        fixed = {name: Formula(name, tree).substituted({DRAW: float(number)}).tree for name, tree in self.drawn.items()}
        return replace(self, drawn=fixed)

    def applied(self, model: ProductModel, now: float) -> ProductModel:
        """The model as the scenario changes it from `now` on."""
        if self.random and not self.drawn:
            raise ModelError(f"{self.source} is random, so it has no single reserve. Ask for its `distribution`.")
        if model.development and {payment.name for payment in model.payments} & self.amounts.keys():
            raise ModelError(f"{self.source} changes a random payment, but not its deviation. Use --model instead.")
        hazards = tuple(dict(exits) for exits in model.hazards)
        bounds: dict[Move, Formula] = {}
        for move, key in self.moves(model).items():
            base = model.hazards[move[0]][move[1]]
            first, *second = (self._changed(f, base, now, move in model.move_dates) for f in self.hazards[key])
            hazards[move[0]][move[1]] = first
            if second:
                bounds[move] = second[0]
        payments = tuple(
            replace(p, amount=self._changed(self.amounts[p.name], p.amount, now)) if p.name in self.amounts else p
            for p in model.payments
        )
        curve = model.interest.curve.shifted(self.interest_shift) if self.interest_shift else model.interest.curve
        if not np.isfinite(curve.forces).all():
            raise ModelError(f"{self.source}: interest.shift takes a rate to -100% or below. Make it smaller.")
        interest = replace(model.interest, curve=curve)
        if development := model.development:
            nearby = tuple(self.applied(each, now) for each in development.nearby)
            model = replace(model, development=replace(development, nearby=nearby))
        return replace(model, hazards=hazards, bounds=bounds, payments=payments, interest=interest)

    def moves(self, model: ProductModel) -> dict[Move, str | tuple[str, str]]:
        """The key of `hazards` that changes each move of a model. A move that is named overrides its group."""
        claims, keys = claim_states(model), {}
        for j, k in ((j, k) for j, exits in enumerate(model.hazards) for k in exits):
            groups = {(False, True): "inception", (True, False): "recovery"}
            group = "death" if k in model.dead else groups.get((j in claims, k in claims))
            for key in (group if j not in model.dead else None, (model.states[j], model.states[k])):
                if key is not None and key in self.hazards:
                    keys[j, k] = key
        return keys

    def check(self, models: list[ProductModel]) -> Iterator[str]:
        """Refuses a name that none of the models has, and yields what the user should know."""
        used = {key for model in models for key in self.moves(model).values()}
        if unknown_moves := [key for key in self.hazards if key not in used and not isinstance(key, str)]:
            key = unknown_moves[0]
            moves = (f"{m.states[j]}.{m.states[k]}" for m in models for j, exits in enumerate(m.hazards) for k in exits)
            hint = suggestion(".".join(key), dict.fromkeys(moves))
            raise ModelError(f"{self.hazards[key][0].key}: no model has that move. {hint}")
        names = dict.fromkeys(payment.name for model in models for payment in model.payments)
        if unknown_payments := [name for name in self.amounts if name not in names]:
            name = unknown_payments[0]
            raise ModelError(
                f"{self.amounts[name].key}: no model has a payment of that name. {suggestion(name, names)}"
            )
        yield from (f"{given[0].key} changes no move." for key, given in self.hazards.items() if key not in used)
        for model in (m for m in models if m.claims is None and {"inception", "recovery"} & self.hazards.keys()):
            listed = ", ".join(f'"{model.states[state]}"' for state in sorted(claim_states(model)))
            yield f"{model.source} is read as claims = [{listed}] in the scenario. Add that key to settle it."

    def _changed(self, formula: Formula, base: Formula, now: float, is_probability: bool = False) -> Formula:
        """A formula that is `base` before `now`, and the scenario's `formula` from then on."""
        ahead = Call(np.subtract, (TIME, now))
        new = formula.substituted(self.drawn).substituted({BASE: base.tree, AHEAD: ahead}).tree
        new = Call(np.minimum, (new, 1.0)) if is_probability else new
        is_future = Call(np.greater, (ahead, -INSTANT / 2))
        return Formula(formula.key, Call(np.where, (is_future, new, base.tree)), formula.texts + base.texts)
