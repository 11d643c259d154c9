"""The likelihood of adjudication, from the stages that each claim went through: Sandqvist (2023), section 4.2.

Where decisions have their own dates, each intensity has its events and its exposure. Between two extracts only the
stages at the two ends are seen. That is panel data, and its likelihood is the chance of getting from one to the other.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..model.clock import INSTANT, day_of
from ..model.formula import Formula
from ..model.product import ProductModel
from ..numerics.arrays import Floats, Ints, batches, ends_run, groups, ranges, starts_run
from ..numerics.quadrature import GAUSS_6
from .exposure import Risk
from .extracts import Extracts
from .likelihoods import CaseWeights, Contribution, Intensity, LikelihoodTerm
from .observed import DAY, NO_MOVE, Observed, Stays
from .parametric import Parameters, ParametricFormula, added

_LONGEST_STEP = 32 * DAY
_MOST_IN_A_STEP = 12.0  # Beyond this cumulative intensity, the collocation is no longer accurate.
_STAYS_PER_CHUNK = 5000


def decision_terms(model: ProductModel, observed: Observed) -> Iterator[LikelihoodTerm]:
    """The terms for the intensities of adjudication. `model` has its free parameters left as names."""
    names, lives = model.history_states, observed.knowledge.batch.lives
    dated, between = _parted(_stays_in_stages(observed), observed.extracts)
    for name in model.stages:
        exits = _exits(model, name)
        for target, formula in (item for item in exits.items() if item[1].names & model.free.keys()):
            stays = dated[dated.state == names.index(name)]
            # An award of a state that is also a stage, with no mark of `final`, settles this stage all the same.
            if (state := target - len(names)) >= 0 and state not in exits:
                stays.target[stays.target == state] = target
            yield Intensity(formula, None, Risk(stays, target, lives, observed.now), model.free)
        if exits and len((stays := between[between.state == names.index(name)]).life):
            yield BetweenExtracts(model, name, Risk(stays, NO_MOVE, lives, observed.now))


def reads_report(model: ProductModel) -> bool:
    """Whether some intensity of adjudication depends on the time since the report."""
    return any("since_report" in formula.names for name in model.stages for formula in _exits(model, name).values())


class BetweenExtracts:
    """The term for claims that were in one stage at an extract: the log of the chance of where they stood next.

    Kolmogorov's forward equations are solved by Gauss collocation, and so are their derivatives by the parameters.
    """

    def __init__(self, model: ProductModel, stage: str, risk: Risk) -> None:
        names, chain, stays = model.history_states, model.chain(stage), risk.stays
        exits = [_exits(model, name) for name in chain]
        # The stages come first, and then the states in which they settle.
        codes = list(dict.fromkeys([*map(names.index, chain), *(code for each in exits for code in each)]))
        places = {code - len(names): place for place, code in enumerate(codes) if code >= len(names)}
        places |= {code: place for place, code in enumerate(codes)} | {NO_MOVE: 0}
        # A move that the model lacks censors its claim.
        seen = np.flatnonzero(np.isin(stays.target, list(places)))
        formulas = [formula for each in exits for formula in each.values()]
        self.formula, self.events = added(formulas), int((stays.target[seen] != NO_MOVE).sum())
        self._moves = [(origin, codes.index(code)) for origin, each in enumerate(exits) for code in each]
        self._stages, self._outcomes = len(chain), len(codes)
        self._chunks: list[tuple[Ints, Ints, Floats, list[ParametricFormula]]] = []
        width = stays.stop - stays.start
        steps = np.ceil(width / _LONGEST_STEP).astype(np.int64)
        for rows in (rows for alike in groups(steps[seen]) for rows in batches(seen[alike], _STAYS_PER_CHUNK)):
            count = steps[rows[0]]
            shares = (np.arange(count)[:, None] + GAUSS_6.nodes).reshape(-1, 1) / count
            inputs = risk.at(rows, (stays.start - stays.entry)[rows] + shares * width[rows])
            outcome = np.array([places[code] for code in stays.target[rows].tolist()])
            rates = [ParametricFormula.of(formula, inputs, model.free) for formula in formulas]
            self._chunks.append((stays.life[rows], outcome, width[rows] / count, rates))

    def contributions(self, parameters: Parameters, names: list[str], weights: CaseWeights) -> Iterator[Contribution]:
        for life, outcome, step, formulas in self._chunks:
            with_slopes = [formula.with_slopes(parameters, names) for formula in formulas]
            rates, slopes = (np.array([each[part] for each in with_slopes]) * step for part in (0, 1))
            if not (rates.min() >= 0 and rates.max() <= _MOST_IN_A_STEP):
                yield Contribution(np.nan, life[:0], np.zeros((len(names), 0)), np.zeros((len(names), len(names))))
                return
            chances, changes = self._carried(rates, slopes)
            claim, weight = np.arange(len(life)), weights.lives[life]
            scores = weight * changes[claim, outcome].T / chances[claim, outcome]
            scaled = changes * np.sqrt(np.where(chances > 0, weight[:, None] / chances, 0))[:, :, None]
            information = np.einsum("cop,coq->pq", scaled, scaled)
            yield Contribution(float(weight @ np.log(chances[claim, outcome])), life, scores, information)

    def _carried(self, rates: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """The chances at the next extract, (claim, outcome), and their derivatives, (claim, outcome, parameter).

        `rates` are (move, node, claim) and `slopes` (move, parameter, node, claim), both for the length of a step.
        """
        size, stages, count, parameters = GAUSS_6.size, self._stages, rates.shape[2], slopes.shape[1]
        chances, changes = np.zeros((count, self._outcomes)), np.zeros((count, self._outcomes, parameters))
        chances[:, 0] = 1
        for nodes in batches(np.arange(rates.shape[1]), size):
            flow = np.zeros((count, size, self._outcomes, stages))
            for (origin, target), rate in zip(self._moves, rates[:, nodes], strict=True):
                flow[:, :, target, origin] += rate.T
                flow[:, :, origin, origin] -= rate.T
            system = np.einsum("mn,cnij->cminj", GAUSS_6.to_integral, flow[:, :, :stages])
            inverse = np.linalg.inv(np.eye(size * stages) - system.reshape(count, size * stages, -1))
            at_nodes = (inverse @ np.tile(chances[:, :stages], size)[:, :, None]).reshape(count, size, stages, 1)
            source = np.zeros((count, size, self._outcomes, parameters))
            for (origin, target), slope in zip(self._moves, slopes[:, :, nodes], strict=True):
                moving = slope.T * at_nodes[:, :, origin]
                source[:, :, target] += moving
                source[:, :, origin] -= moving
            pushed = changes[:, None, :stages] + np.einsum("mn,cnip->cmip", GAUSS_6.to_integral, source[:, :, :stages])
            moved = (inverse @ pushed.reshape(count, size * stages, -1)).reshape(count, size, stages, -1)
            chances = chances + np.einsum("n,cno->co", GAUSS_6.weights, (flow @ at_nodes)[..., 0])
            changes = changes + np.einsum("n,cnop->cop", GAUSS_6.weights, source + flow @ moved)
        return chances, changes


def _exits(model: ProductModel, name: str) -> Mapping[int, Formula]:
    """A stage's intensities, keyed by the target's place among the history states, or after them all for a decision."""
    stage, names = model.stages[name], model.history_states
    exits = {names.index(move): formula for move, formula in stage.moves.items()}
    return exits | {len(names) + state: formula for state, formula in stage.settles.items()}


def _stays_in_stages(observed: Observed) -> Stays:
    """The stays of claims in stages, with targets numbered as in `_exits`. An extract's news dates from its close."""
    model, rows, now = observed.model, observed.beliefs[observed.beliefs.time < observed.now], observed.now
    before, by, is_extracted = observed.extracts.around(day_of(rows.time).astype(np.float64))
    rows = replace(rows, time=np.where(is_extracted, (by + 1) * DAY, rows.time))
    # An extract shows only the last of the beliefs that came before it.
    is_seen = ~is_extracted | ends_run(rows.life, rows.onset, rows.time)
    rows, before, is_extracted = rows[is_seen], before[is_seen], is_extracted[is_seen]

    is_open = np.array([name in model.stages for name in model.history_states])[rows.state] & ~rows.final
    paid = np.where(rows.final & (rows.state < len(model.states)), rows.state, model.paid_states[rows.state])
    code, first = np.where(is_open, rows.state, len(model.history_states) + paid), starts_run(rows.life, rows.onset)
    # When the spell gets an end and nothing more is paid or taken back, its file is merely closed.
    closed = rows.has_end & ~np.roll(rows.has_end, 1) & (paid == np.roll(paid, 1)) & ~first
    claim = np.cumsum(first) - 1
    closings = np.cumsum(closed) - closed
    kept = (first | closed | (code != np.roll(code, 1))) & (closings == closings[first][claim])
    if reads_report(model):
        # A claim in the first extract may have been reported at any time.
        kept &= np.isfinite(before)[first][claim]
    midway = (np.clip((before + 1) * DAY, rows.onset, None) + rows.time) / 2
    reported = np.where(is_extracted, np.minimum(midway, rows.time), rows.time)[first][claim][kept]
    rows, code, closed, is_open = rows[kept], code[kept], closed[kept], is_open[kept]
    last = ends_run(rows.life, rows.onset)
    # A time at midnight is known only to the day. Then the day of a change is a loss, for a second one that day
    # would have hidden it; and a change is dated at noon.
    is_dated = (np.abs(rows.time - day_of(rows.time) * DAY) < INSTANT) & ~is_extracted[kept]
    start = np.maximum(rows.time + DAY * is_dated, observed.since[rows.life])
    stop = np.where(last, now, np.minimum(np.roll(rows.time + DAY / 2 * is_dated, -1), now))
    target = np.where(last | np.roll(closed, -1), NO_MOVE, np.roll(code, -1))
    path = observed.knowledge.path
    previous = rows.onset - path.entry[path.spell_at(rows.life, rows.onset)]
    stays = Stays(
        rows.life, rows.state, target, rows.onset, start, stop, np.zeros_like(code), closed, reported, stop, previous
    )
    return stays[is_open & ~closed & (stop > start)]


def _parted(stays: Stays, extracts: Extracts) -> tuple[Stays, Stays]:
    """The parts of stays that were watched day by day, and those that run from one extract to the next."""
    # Odd stretches end with an extract, and even ones lie between such stretches.
    edges = np.r_[-np.inf, (np.column_stack([extracts.previous, extracts.day]).ravel() + 1) * DAY, np.inf]
    first, last = (np.searchsorted(edges, time) for time in (stays.start + INSTANT, stays.stop - INSTANT))
    stay, stretch = ranges(first - 1, np.maximum(last, first))
    parts, lower, upper = stays[stay], edges[stretch], edges[stretch + 1]
    parts = replace(
        parts,
        start=np.maximum(parts.start, lower),
        stop=np.minimum(parts.stop, upper),
        target=np.where(ends_run(stay), parts.target, NO_MOVE),
    )
    is_whole = (parts.start < lower + INSTANT) & (parts.stop > upper - INSTANT)
    return parts[(stretch % 2 == 0) & (parts.stop > parts.start)], parts[(stretch % 2 == 1) & is_whole]
