"""Adjudication probabilities: absorption in the model's chain of stages (Sandqvist 2023, section 4.1)."""

from dataclasses import dataclass

import numpy as np

from ..errors import ModelError
from ..model.formula import Formula
from ..model.lives import FormulaInputs, Terms
from ..model.product import ProductModel
from ..model.switches import until_switch
from ..numerics.arrays import Columns, Floats, Ints
from ..numerics.quadrature import AdaptiveSteps, Rule

# At the end of a step, collocation is good to about the square of the tolerance.
_RULE = Rule(8, 3e-5)
_DECIDED = 1e-13
_MOST_STEPS = 5000


@dataclass(frozen=True)
class PendingClaims(Columns):
    """Undecided spells: begun at `onset`, first reported at `reported`, and seen at `now`."""

    onset: Floats
    reported: Floats
    previous_duration: Floats
    now: Floats

    def inputs(self, terms: Terms, ahead: Floats) -> FormulaInputs:
        return FormulaInputs(
            terms,
            self.onset,
            self.now - self.onset + ahead,
            since_report=self.now - self.reported + ahead,
            previous_duration=self.previous_duration,
        )


def adjudicate(model: ProductModel, stage: str, terms: Terms, claims: PendingClaims) -> Floats:
    """The probability that each contract state truly held from the onset: (claims, states).

    Kolmogorov's forward equations are solved by Gauss collocation, which stays stable when decisions are quick.
    """
    chain = model.chain(stage)
    stages = [model.stages[name] for name in chain]
    formulas = [formula for link in stages for formula in (*link.moves.values(), *link.settles.values())]
    count, size = len(claims.now), _RULE.size
    settled, undecided = np.zeros((count, len(model.states))), np.zeros((count, len(chain)))
    undecided[:, 0] = 1
    movable = [place for place, link in enumerate(stages) if link.moves or link.settles]
    walk = AdaptiveSteps(np.zeros(count), np.full(count, model.horizon), first_step=0.5, rule=_RULE)
    for _ in range(_MOST_STEPS):
        if not walk or walk.stuck.any():
            break
        line, lower = walk.line, walk.position
        live_terms, live = terms[line], claims[line]
        upper = until_switch(formulas, lambda x: live.inputs(live_terms, x), lower, walk.propose(longest=8))  # noqa: B023
        moment, width = live.inputs(live_terms, _RULE.points(lower, upper)), upper - lower

        # flow[claim, node, to, from] covers the stages and then the contract states, over the whole step.
        flow = np.zeros((len(line), size, len(chain) + len(model.states), len(chain)))
        for origin, link in enumerate(stages):
            exits: dict[int, Formula] = {chain.index(name): formula for name, formula in link.moves.items()}
            for target, formula in (exits | {len(chain) + s: f for s, f in link.settles.items()}).items():
                rate = (moment.intensity(formula) * width).T
                flow[:, :, target, origin] += rate
                flow[:, :, origin, origin] -= rate
        at_nodes = _collocate(flow[:, :, : len(chain)], undecided[line])
        flux = np.einsum("cnij,cnj->nci", flow, at_nodes)
        error = _RULE.roughness(flux.reshape(size, -1)).reshape(len(line), -1).max(axis=1)
        change = np.tensordot(_RULE.weights, flux, 1) * walk.judge(upper, error)[:, None]
        undecided[line] += change[:, : len(chain)]
        settled[line] += change[:, len(chain) :]
        undecided[undecided < _DECIDED] = 0
        walk.retire(undecided[line][:, movable].sum(axis=1) == 0)
    if walk:
        raise _too_fast(model, stage, terms, walk.line)
    for place, link in enumerate(stages):
        settled[:, link.pays_as] += undecided[:, place]
    settled = settled.clip(0, 1)
    return settled / settled.sum(axis=1, keepdims=True)  # type: ignore[no-any-return]


def _collocate(flow: Floats, initial: Floats) -> Floats:
    """Solves p(x) = p(0) + the integral of flow p, at the nodes."""
    claims, size, stages, _ = flow.shape
    system = -np.einsum("mn,cnij->cminj", _RULE.to_integral, flow).reshape(claims, size * stages, -1)
    system += np.eye(size * stages)
    solution = np.linalg.solve(system, np.tile(initial, size)[:, :, None])
    return solution.astype(np.float64).reshape(claims, size, stages)


def _too_fast(model: ProductModel, stage: str, terms: Terms, line: Ints) -> ModelError:
    return ModelError(
        f"{model.source}: an intensity under adjudication.{stage}, or a stage after it, becomes infinite for "
        f"{terms.label(int(terms.policy[line[0]]))}. Bound it with min(), or shorten the horizon."
    )
