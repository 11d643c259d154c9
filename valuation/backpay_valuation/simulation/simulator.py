"""Simulates lives move by move, so that the model's own valuation is right on average.

True moves happen at the model's hazards. Where a move is adjudicated and can be refused, false ones come on
top, at the hazard times the odds of refusal. A move is reported only once the one before it is paid as it
truly was, except death, which is known at once.

With `unreported = "any"`, a move from the first state waits for nothing, and its report brings all earlier moves to
light. A move from another state is reported after its own delay, but no sooner than the spell that it ends.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import ModelError
from ..model.clock import DAYS_PER_YEAR, INSTANT, day_of
from ..model.lives import FormulaInputs, Terms
from ..model.product import FIRST, ProductModel
from ..numerics.arrays import Bools, Columns, Floats, Ints, ends_run, groups, starts_run
from ..payments.paths import Path
from ..reserves.adjudication import PendingClaims, adjudicate
from .decisions import Steps, draw_decisions, entry_stage, paid_as
from .delays import draw_delays, draw_plain_delays
from .moves import NO_MOVE, next_dated_move, next_move
from .records import Events, Files, record

MOST_ODDS = 10.0  # False moves are at most this many times as frequent as true ones.


@dataclass(frozen=True)
class Simulation:
    """What truly happened before the end of the simulation, and the events that the insurer recorded."""

    truth: Path
    events: Events


@dataclass(frozen=True)
class _Moves(Columns):
    """Moves to a `target` that are made, or falsely claimed, at `onset`, and become known when `reported`."""

    life: Ints
    target: Ints
    onset: Floats
    reported: Floats
    true: Bools


def simulate(model: ProductModel, terms: Terms, until: float, rng: np.random.Generator) -> Simulation:
    """Follows each life from the start of its cover `until` a time, and records what the insurer would learn."""
    return _Simulator(model, terms, until, rng).run()


class _Simulator:
    """The state of a simulation. All lives advance together, by one move in each round."""

    def __init__(self, model: ProductModel, terms: Terms, until: float, rng: np.random.Generator) -> None:
        self.model, self.terms, self.until, self.rng = model, terms, until, rng
        self.state = np.full(len(terms.birth), FIRST)
        # A spell's duration counts from `origin`, which is its `entry` unless it continues a claim.
        self.entry, self.origin, self.time, self.last_onset = (terms.cover_start.copy() for _ in range(4))
        self.claim_ended, self.claim_lasted = np.full(len(self.state), -np.inf), np.zeros(len(self.state))
        self.ready = terms.cover_start.copy()  # The next move is not reported before this.
        self.files: list[Files] = []
        self.steps: list[Steps] = []
        self.opened = 0

    def run(self) -> Simulation:
        """Draws moves until every life has reached the end, and then turns their files into events."""
        everyone = np.arange(len(self.state))
        live = everyone
        while len(live):
            moves = _Moves.concatenate([self._next_moves(live[rows]) for rows in groups(self.state[live])])
            for rows in groups(self.state[moves.life], moves.target):
                self._open_files(moves[rows])
            live = np.sort(moves.life)
        files = Files.concatenate([Files.none(), *self.files])
        true = files[files.true]
        life, entry = np.r_[everyone, true.life], np.r_[self.terms.cover_start, true.onset]
        order = np.lexsort((entry, life))
        life, entry, state = life[order], entry[order], np.r_[np.full(len(everyone), FIRST), true.state][order]
        truth = Path.entering(life, state, entry).with_claims(self.model)
        return Simulation(truth, record(self.model, files, self.steps, self.until))

    def _next_moves(self, life: Ints) -> _Moves:
        """The next move, true or false, of lives in one state."""
        model, origin = self.model, int(self.state[life[0]])
        exits = model.hazards[origin]
        stages = {target: entry_stage(model, origin, target) for target in exits}
        doubtful = [target for target, stage in stages.items() if stage and origin in model.outcomes(stage)]
        dated = model.dated_moves(origin)
        if refused := [exits[target] for target in doubtful if target in dated]:
            raise ModelError(f"{refused[0].key}: false claims cannot be simulated on fixed dates. Give a hazard.")
        gradual = [target for target in exits if target not in dated]
        targets = np.array([*dated, *gradual, *doubtful], dtype=np.int64)
        intensities = [(1.0, exits[k]) for k in gradual] + [(MOST_ODDS, exits[k]) for k in doubtful]
        chances = [(dates, exits[target]) for target, dates in dated.items()]
        drawn = [_Moves(life[:0], life[:0], np.empty(0), np.empty(0), np.empty(0, dtype=bool))]
        while len(life):
            entry = self.origin[life]

            def inputs_at(line: Ints, duration: Floats, life: Ints = life) -> FormulaInputs:
                return FormulaInputs(self.terms[life[line]], self.origin[life[line]], duration)

            date, on_date = next_dated_move(chances, self.terms[life], entry, self.time[life], self.until, self.rng)
            stop = np.minimum(date, self.until) - entry
            duration, which = next_move(intensities, inputs_at, self.time[life] - entry, stop, self.rng)
            duration = np.minimum(duration, date - entry)
            which = np.where(which == NO_MOVE, on_date, which + len(dated))
            moved = which != NO_MOVE
            life, which = life[moved], which[moved]
            self.time[life] = (entry + duration)[moved]
            for rows in groups(which):
                kind = int(which[rows[0]])
                drawn.append(self._reported(life[rows], int(targets[kind]), true=kind < len(exits)))
            life = np.setdiff1d(life, np.concatenate([moves.life for moves in drawn]))
        return _Moves.concatenate(drawn)

    def _reported(self, life: Ints, target: int, true: bool) -> _Moves:
        """Dates a candidate move and its report. False candidates are thinned to their right frequency."""
        model, origin, terms = self.model, int(self.state[life[0]]), self.terms[life]
        onset = np.maximum(day_of(self.time[life]), day_of(self.last_onset[life]) + 1) / DAYS_PER_YEAR
        reported, alive = onset, np.ones(len(life))
        if cdf := model.delay_of(origin, target):
            time = np.maximum(self.time[life], onset)
            if model.unreported == "any":
                delay = draw_plain_delays(cdf, terms, self.origin[life], time, self.until, self.rng)
            else:
                delay, alive = draw_delays(model, cdf, target, terms, self.origin[life], time, self.until, self.rng)
            reported = time + delay
        if target not in model.dead and (model.unreported == "one" or origin != FIRST):
            reported = np.maximum(reported, self.ready[life])
        reported = day_of(np.minimum(reported, self.until + 1)) / DAYS_PER_YEAR
        moves = _Moves(life, np.full(len(life), target), onset, reported, np.full(len(life), true))
        if true:
            return moves[onset < self.until]
        moves, alive = moves[reported < self.until], alive[reported < self.until]
        stage = str(entry_stage(model, origin, target))
        refusal = adjudicate(model, stage, self.terms[moves.life], self._claims(moves))[:, origin]
        return moves[self.rng.random(len(alive)) * MOST_ODDS * (1 - refusal) < refusal * alive]

    def _open_files(self, moves: _Moves) -> None:
        """Draws the adjudication of moves of one kind, and puts each life in the state that truly follows."""
        model, life, count = self.model, moves.life, len(moves.life)
        origin, target = int(self.state[life[0]]), int(moves.target[0])
        truth = np.where(moves.true, target, origin)
        steps = Steps(np.arange(count), moves.reported, truth, np.ones(count, dtype=bool))
        if stage := entry_stage(model, origin, target):
            wanted = (np.arange(len(model.states)) != origin) == moves.true[:, None]
            drawn = draw_decisions(model, stage, self.terms[life], self._claims(moves), wanted, self.rng)
            steps = Steps.concatenate([drawn, steps[~np.isin(steps.claim, drawn.claim)]])
            steps = steps[np.argsort(steps.claim, kind="stable")]
        paid = paid_as(model, steps)
        truth = paid[ends_run(steps.claim)]
        changes = steps[starts_run(steps.claim, paid)]
        right_from = changes.time[ends_run(changes.claim)]

        withdrawn = np.full(count, np.inf)
        if stage and model.unreported == "any":
            is_unchanged = model.stages[stage].unchanged
            withdrawn[~moves.true] = self._news_if_true(moves[~moves.true], target, is_unchanged)
            if is_unchanged:
                right_from = moves.reported  # The next move need not wait for the decision.

        self.files.append(Files(life, truth, moves.onset, moves.reported, right_from, withdrawn, moves.true))
        self.steps.append(replace(steps, claim=steps.claim + self.opened))
        self.opened += count
        self._restart(life[moves.true], origin, truth[moves.true], moves.onset[moves.true])
        self.state[life], self.last_onset[life], self.ready[life] = truth, moves.onset, right_from
        self.time[life] = np.maximum(self.time[life], moves.onset)

    def _restart(self, life: Ints, left: int, entered: Ints, time: Floats) -> None:
        """Starts the spells that true moves begin, and notes how long a claim that they end has lasted."""
        if left in self.model.on_claim_clock:
            self.claim_ended[life], self.claim_lasted[life] = time, time - self.origin[life]
        self.entry[life], self.origin[life] = time, self._origin(life, entered, time)

    def _origin(self, life: Ints, entered: Ints, time: Floats) -> Floats:
        """The time from which each new spell counts its duration: its start, unless it continues a claim."""
        model, is_direct = self.model, np.isin(self.state[life], list(self.model.on_claim_clock))
        is_linked = time - self.claim_ended[life] <= (model.claim.link if model.claim else 0) + INSTANT
        continued = np.where(is_direct, self.origin[life], time - self.claim_lasted[life])
        return np.where((is_direct | is_linked) & np.isin(entered, list(model.on_claim_clock)), continued, time)

    def _news_if_true(self, false: _Moves, state: int, any_move: bool) -> Floats:
        """When a death, or `any_move`, would be reported if false moves into a state were true.

        They are withdrawn then. Otherwise they would outlast the true ones, and silence would tell them apart.
        """
        model, terms, onset, rng = self.model, self.terms[false.life], false.onset, self.rng
        targets = [target for target in model.hazards[state] if target not in model.dated_moves(state)]
        intensities = [(1.0, model.hazards[state][target]) for target in targets]
        origin = self._origin(false.life, false.target, onset)
        duration, which = next_move(
            intensities,
            lambda line, at: FormulaInputs(terms[line], origin[line], at),
            onset - origin,
            self.until - origin,
            rng,
        )
        news = origin + duration
        for number, target in enumerate(targets):
            rows = np.flatnonzero(which == number)
            if not any_move and target not in model.dead:
                news[rows] = np.inf
            elif cdf := model.delay_of(state, target):
                news[rows] += draw_plain_delays(cdf, terms[rows], origin[rows], news[rows], self.until, rng)
        return news

    def _claims(self, moves: _Moves) -> PendingClaims:
        """The moves as adjudication sees them on the day of their report."""
        return PendingClaims(moves.onset, moves.reported, moves.onset - self.entry[moves.life], moves.reported)
