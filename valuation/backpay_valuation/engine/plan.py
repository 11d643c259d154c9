"""Turns a model into a plan: a program for each state, and how the value of entering it is to be found."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ..model.dates import LEAD, AtYear, ByPeriod, ClaimDates, Dates, MonthEnd, Once, Periodic, StepEnds
from ..model.formula import Formula, Node
from ..model.lives import Terms
from ..model.product import FIRST, Payment, ProductModel
from ..numerics.arrays import Floats
from ..thiele.branches import PathWeights
from . import programs
from .compiled import layout
from .compiled.layout import FOLLOWED, SLOTS, SWEPT, UNENTERED, Plan
from .programs import BY_CALENDAR, CONSTANT, LINEAR, STEPWISE, Assembler, gathered, shape

_COVER = {"always": layout.ALWAYS, "during": layout.DURING, "onset": layout.ONSET}
_OPERANDS = ("a", "b", "c", "operand", "hazard", "cdf", "amount")


@dataclass(frozen=True)
class Compiled:
    """A plan, with what fills its constants and its limits for any policies."""

    plan: Plan
    registers: int
    constants: Sequence[Node]
    payments: Sequence[Payment]

    def constants_of(self, terms: Terms) -> Floats:
        """The value of each constant for each row of terms."""
        values = np.empty((len(terms.birth), len(self.constants)))
        for place, node in enumerate(self.constants):
            values[:, place] = Formula("", node)(terms.columns)
        return values

    def limits_of(self, terms: Terms) -> Floats:
        """Each payment's waiting period, longest term, end and single date, for each row of terms."""
        limits = np.full((len(terms.birth), len(self.payments), 4), np.inf)
        for number, payment in enumerate(self.payments):
            limits[:, number, 0], limits[:, number, 1], limits[:, number, 2] = payment.limits(terms)
            if isinstance(payment.dates, AtYear):
                limits[:, number, 3] = payment.dates.date(terms)
        return limits


@dataclass(frozen=True)
class Source:
    """What a unit of one term of a kernel is worth to a life. It belongs to the payment with this `number`.

    A kernel counts a window in years of 365.25 days. A source that `corrects` one end makes up the difference.
    One that `evens` stands for claims' own months, of which half began in the calendar's month before.
    """

    number: int
    payment: Payment
    corrects: int = 0
    evens: bool = False


def members(model: ProductModel) -> list[int]:
    """The states of the model's claim, if a life can move between them."""
    states = model.on_claim_clock
    return sorted(states) if any(target in states for state in states for target in model.hazards[state]) else []


def is_markov(model: ProductModel, state: int, weights: PathWeights) -> bool:
    """Whether the time at which a state was entered makes no difference to it."""
    delays = [cdf for (origin, _), cdf in weights.unrecorded.items() if origin == state and cdf]
    return model.forgets_entry(state) and state not in members(model) and all("duration" not in f.names for f in delays)


def roles(model: ProductModel, states: Collection[int], weights: PathWeights) -> list[int]:
    """How the value of entering each state is to be found.

    For lives that start in some states. In the past, a state also matters for the weight of staying in it.
    """
    reached = {target for state in states for target in model.after(state)}
    in_doubt = [target for _, target in weights.recorded]
    for state in in_doubt:
        in_doubt += (target for origin, target in weights.unrecorded if origin == state and target not in in_doubt)
    weighty = {state for state in in_doubt if model.hazards[state] or weights.died is not None}
    paying = {state for state in reached if model.payments_from(state) and weights.died is None}
    claim = set(members(model))
    from_outside = {k for j in {*states, *reached} - claim for k in model.hazards[j]}
    entered = (weighty | paying) - (claim - from_outside)
    return [
        (SWEPT if is_markov(model, state, weights) else FOLLOWED) if state in entered else UNENTERED
        for state in range(len(model.states))
    ]


def compile_model(
    model: ProductModel, role: Sequence[int], weights: PathWeights, sources: Iterable[Source] = ()
) -> Compiled:
    """The `sources` each get a program of their own after those of the states."""
    builder = _Builder(model, role, weights)
    for state in range(len(model.states)):
        builder.add_program(state, model.payments_of(state), role[state])
    for source in sources:
        builder.add_program(None, {source.number: source.payment}, UNENTERED)
        builder.payments[-1] |= {"is_source": True, "corrects": source.corrects, "evens": source.evens}
    last_source = len(builder.programs)
    for state in members(model):
        builder.add_program(state, model.payments_of(state), FOLLOWED, is_member=True)
    # A spell is cut and evaluated together with the members of its claim.
    for lead, member in product(members(model), builder.programs[last_source:]):
        for name in ("clocks", "has_dates"):
            builder.programs[lead][name] |= member[name]
    entered = [state for state in range(len(model.states)) if role[state] != UNENTERED]
    order = sorted(entered, key=lambda state: (len(model.after(state) | {state}), role[state] == SWEPT))
    assembler, first_constant = builder.assembler, builder.assembler.registers * SLOTS

    def records(rows: list[Any], dtype: np.dtype[np.void]) -> layout.Records:
        table = np.array(
            [tuple(row[name] for name in dtype.names or ()) if isinstance(row, dict) else row for row in rows], dtype
        )
        for name in set(dtype.names or ()) & set(_OPERANDS):
            table[name] = np.where(table[name] < 0, first_constant - 1 - table[name], table[name])
        return table

    # Months differ in length, so the value of a spell that is paid by them ripples with its start.
    followed = {program["state"] for program in builder.programs if program["role"] == FOLLOWED}
    ripples = any(isinstance(p.dates, MonthEnd | ClaimDates) and p.state in followed for p in model.payments)
    is_uneven = any(isinstance(p.dates, ClaimDates) and not (p.accrues and p.dates.months == 1) for p in model.payments)
    plan = Plan(
        states=len(model.states),
        last_source=last_source,
        has_cycle=any(state in model.after(state) for state in entered),
        has_dated_moves=any(target in entered for _, target in model.move_dates),
        widest=0.125 if is_uneven else 0.5 if ripples else 1.0,
        roughest=0.02 if ripples else 0.003,
        first_constant=first_constant,
        operations=records(assembler.operations, layout.OPERATION),
        axes=records(assembler.axes, layout.AXIS),
        numbers=np.concatenate([*assembler.numbers, np.zeros(1)]),
        switches=records(builder.switches, layout.SWITCH),
        moves=records(builder.moves, layout.MOVE),
        payments=records(builder.payments, layout.PAYMENT),
        programs=records(builder.programs, layout.PROGRAM),
        order=np.array(order, dtype=np.int64),
        weights=np.array(builder.weights, dtype=np.int64).reshape(-1, 2).T.copy(),
    )
    return Compiled(plan, first_constant + len(assembler.constants), list(assembler.constants), model.payments)


class _Builder:
    """Collects the programs of a plan, one after another."""

    def __init__(self, model: ProductModel, role: Sequence[int], weights: PathWeights) -> None:
        self._model, self._role, self._rules = model, role, (weights.unrecorded, weights.recorded)
        self.assembler = Assembler()
        self.programs: list[dict[str, Any]] = []
        self.moves: list[dict[str, Any]] = []
        self.payments: list[dict[str, Any]] = []
        self.switches: list[tuple[int, ...]] = []
        self.weights: list[list[int]] = []

    def add_program(self, state: int | None, payments: dict[int, Payment], role: int, is_member: bool = False) -> None:
        """Compiles the hazards, delays and payments of a state. A source has no state, and one payment."""
        model, assembler = self._model, self.assembler
        hazards = {} if state is None else model.hazards[state]
        dated = {} if state is None else model.dated_moves(state)
        moves = [self._move(state or 0, target, hazard, dated.get(target)) for target, hazard in hazards.items()]
        paid = [_payment(number, payment, list(hazards), dated) for number, payment in payments.items()]
        if state == FIRST and role == UNENTERED:
            paid = [row | {"is_apart": False} for row in paid]
        claim = members(model) if state in members(model) else []
        for move in (move for move in moves if move["target"] in claim):
            place = claim.index(state or 0) if is_member else -1
            move |= {"within": claim.index(move["target"]) - place, "is_entered": False}
        for move in moves if is_member else ():
            move["weights"] = [move["weights"][layout.UNRECORDED]] * 2
        program: dict[str, Any] = {"first_op": assembler.new_block(), "role": role, "is_member": is_member}
        program |= {"state": -1 if state is None else state, "members": 0 if is_member else len(claim)}
        assembler.new_program(is_member)
        at_any_time = [row for row in (*moves, *paid) if not row["is_dated"]]
        for row in at_any_time:
            row |= {
                "hazard": (operand := assembler.operand(row["tree"])),
                "amount": operand,
                "first_op": -1,
                "last_op": -1,
            }
        program["dated_op"] = len(assembler.operations)
        for row in (row for row in (*moves, *paid) if row["is_dated"]):
            first, operand = assembler.new_block(), assembler.operand(row["tree"])
            row |= {"hazard": operand, "amount": operand, "first_op": first, "last_op": len(assembler.operations)}
        program["delay_op"] = assembler.new_block()
        for move in moves:
            move["cdf"] = assembler.operand(move["delay"])
        trees = [*(row["tree"] for row in at_any_time), *(move["delay"] for move in moves)]
        switches = dict.fromkeys(switch for tree in trees for switch in programs.switches(tree))
        # The steps of tables by duration are the same for every spell, and the narrow ones are taken four at a time.
        others = [row["tree"] for row in paid if not row["is_dated"]]
        steps = [(tree, levels) for tree, levels in switches if tree == "duration" and levels and not claim]
        steps = [step for step in steps if all(step not in programs.switches(tree) for tree in others)]
        durations = np.unique([level for _, levels in steps for level in levels])
        program |= self._add_switches([switch for switch in switches if switch not in steps])
        is_steep = any(_is_smooth_in_duration(tree) for tree in trees)
        is_even = not is_steep and all(shape(tree) <= STEPWISE for tree in others) and not dated
        is_even &= not any(row["is_apart"] for row in paid)

        weights = np.array([move["weights"] for move in moves]).reshape(-1, 2)
        is_endless = any(p.max_years.tree == np.inf and not isinstance(p.dates, Once) for p in payments.values())
        pays = state is not None and bool(model.payments_from(state))
        program |= {
            "is_kept": pays and (bool(hazards) or is_endless),
            "clocks": assembler.clocks,
            "is_steep": is_steep,
            "steps": assembler.store(durations),
            "step_count": len(durations),
            "takes_steps": is_even and program["curved_switch"] == program["last_switch"],
            "has_delays": sum(1 << rule for rule in range(2) if (weights[:, rule] == layout.IF_UNREPORTED).any()),
            "is_unmarked": (weights[:, 0] == weights[:, 1]).all(),
            "has_dates": bool(dated) or any(row["is_apart"] for row in paid),
            "has_knots": max((1 + (row["move"] < 0) for row in paid if row["dates"] == layout.ANY_TIME), default=0),
            "first_move": len(self.moves),
            "last_move": len(self.moves) + len(moves),
            "first_payment": len(self.payments),
            "last_payment": len(self.payments) + len(paid),
        }
        self.programs.append(program)
        self.moves += moves
        self.payments += paid
        self.weights += weights.tolist()

    def _move(self, state: int, target: int, hazard: Formula, dates: Dates | None) -> dict[str, Any]:
        move, steps = (state, target), dates.durations if isinstance(dates, StepEnds) else ()
        cdfs = [cdf for rule in self._rules if (cdf := rule.get(move))]
        return {
            "target": target,
            "within": 0,
            "is_entered": self._role[target] != UNENTERED,
            "tree": gathered(hazard.tree),
            "is_smooth": dates is None and shape(gathered(hazard.tree)) > LINEAR,
            "is_dated": dates is not None,
            "dates": layout.ANY_TIME if dates is None else layout.STEP_ENDS if steps else layout.POLICY_DATES,
            "steps": self.assembler.store(steps),
            "step_count": len(steps),
            "birthdays": bool(dates and dates.counts_birthdays),
            "delay": gathered(cdfs[0].tree) if cdfs else 0.0,
            "weights": [(move in rule) + bool(rule.get(move)) for rule in self._rules],
        }

    def _add_switches(self, switches: list[tuple[Node, tuple[float, ...]]]) -> dict[str, int]:
        """Lists where a program's formulas jump or bend. The linear switches come first: they need no search."""
        assembler = self.assembler
        # The longest come first, for then the cuts of the others have few to push aside.
        ordered = sorted(switches, key=lambda switch: -len(switch[1]))
        clocks = [programs.calendar_clock(tree) if shape(tree) == LINEAR else None for tree, _ in ordered]
        places: dict[str, int] = {}
        for is_linear, first_op, first in ((True, "linear_op", "first_switch"), (False, "curved_op", "curved_switch")):
            places |= {first_op: assembler.new_block(), first: len(self.switches)}
            for (tree, levels), clock in zip(ordered, clocks, strict=True):
                if (clock is not None) == is_linear:
                    self.switches.append((assembler.operand(tree), assembler.store(levels), len(levels), clock or 0))
        return places | {"last_op": len(assembler.operations), "last_switch": len(self.switches)}


def _is_smooth_in_duration(node: Node) -> bool:
    arguments = getattr(node, "arguments", ())
    return node == "duration" or (shape(node) > STEPWISE and any(map(_is_smooth_in_duration, arguments)))


def _payment(number: int, payment: Payment, targets: list[int], dated: Collection[int]) -> dict[str, Any]:
    dates, amount = payment.dates, payment.amount
    tree = gathered((amount.substituted(BY_CALENDAR) if payment.accrues else amount).tree)
    months = round(12 * dates.share) if isinstance(dates, Periodic | ByPeriod) else 0
    is_dated = (dates is not None and not dates.accrues) or payment.target in dated
    # A sum on a move that the model lacks is never due. It stands as one on a date that never comes.
    is_impossible = payment.target is not None and payment.target not in targets
    return {
        "number": number,
        "is_source": False,
        "corrects": 0,
        "evens": False,
        "is_apart": dates is not None and not dates.accrues and months != 1,
        "tree": 0.0 if is_impossible else tree,
        "move": targets.index(payment.target) if payment.target in targets else -1,
        "dates": _kind_of(dates),
        "months": months,
        "lead": dates.lead if isinstance(dates, Periodic) else 0.0,
        "cover": _COVER[payment.cover],
        "is_dated": is_dated,
        "is_smooth": not is_dated and shape(tree) > LINEAR,
        "varies": shape(tree) > CONSTANT,
        "clock_months": dates.months if isinstance(dates, Periodic) else 0 if isinstance(dates, Once | None) else 12,
        "birthdays": dates.counts_birthdays if dates else payment.on_birthdays,
    }


def _kind_of(dates: Dates | None) -> int:
    assert LEAD == layout.LEAD
    if isinstance(dates, ClaimDates):
        return layout.CLAIM_ARREARS if dates.in_arrears else layout.CLAIM_ADVANCE
    kinds = {Periodic: layout.POLICY_DATES, Once: layout.ONCE, AtYear: layout.AT_YEAR, MonthEnd: layout.MONTH_END}
    return layout.ANY_TIME if dates is None else kinds[type(dates)]
