"""Adjudication probabilities: the chance that each decision ends a pending claim (Sandqvist 2023, section 4.1).

The stages of adjudication are a Markov chain with intensities w, and its absorbing states are the decisions. The chance
p of being in each stage, or of having settled in each state, solves Kolmogorov's forward equations:

    p_k'(t) = the sum over j of  p_j(t) * w_jk(t) - p_k(t) * w_kj(t)

A claim that is still in a stage at the model's horizon counts as what that stage is paid as.
"""

from dataclasses import dataclass

import numpy as np

from ..errors import ModelError
from ..model.formula import Formula
from ..model.lives import FormulaInputs, Terms
from ..model.product import ProductModel
from ..model.switches import until_switch
from ..numerics.arrays import Columns, Floats, Ints
from ..numerics.collocation import collocate
from ..numerics.quadrature import AdaptiveSteps, Rule

# At the end of a step, collocation is good to about the square of the tolerance.
_RULE = Rule(8, 3e-5)
_DECIDED = 1e-13
_MOST_STEPS = 5000


@dataclass(frozen=True)
class PendingClaims(Columns):
    """Undecided spells that began at `onset`, were first reported at `reported`, and are seen at `now`.

    `previous_duration` is how long the spell before each had lasted.
    """

    onset: Floats
    reported: Floats
    previous_duration: Floats
    now: Floats

    def inputs(self, terms: Terms, ahead: Floats) -> FormulaInputs:
        """What the intensities of adjudication read, some years `ahead` of now."""
        return FormulaInputs(
            terms,
            self.onset,
            self.now - self.onset + ahead,
            since_report=self.now - self.reported + ahead,
            previous_duration=self.previous_duration,
        )


def adjudicate(model: ProductModel, stage: str, terms: Terms, claims: PendingClaims) -> Floats:
    """For claims that are in a stage now, the chance that each state truly held from the onset: (claim, state).

    The equations are solved by Gauss collocation, which stays stable when decisions are quick.
    """
    chain = model.chain(stage)
    stages = [model.stages[name] for name in chain]
    formulas = [formula for link in stages for formula in (*link.moves.values(), *link.settles.values())]
    count, size = len(claims.now), _RULE.size
    settled, undecided = np.zeros((count, len(model.states))), np.zeros((count, len(chain)))
    undecided[:, 0] = 1
    movable = [place for place, link in enumerate(stages) if link.moves or link.settles]
    steps = AdaptiveSteps(np.zeros(count), np.full(count, model.horizon), first_step=0.5, rule=_RULE)
    for _ in range(_MOST_STEPS):
        if not steps or steps.stuck.any():
            break
        line, lower = steps.line, steps.position
        live_terms, live = terms[line], claims[line]
        upper = until_switch(formulas, lambda x: live.inputs(live_terms, x), lower, steps.propose(longest=8))  # noqa: B023
        inputs, width = live.inputs(live_terms, _RULE.points(lower, upper)), upper - lower

        # flow[claim, node, to, from] covers the stages and then the contract states, over the whole step.
        flow = np.zeros((len(line), size, len(chain) + len(model.states), len(chain)))
        for origin, link in enumerate(stages):
            exits: dict[int, Formula] = {chain.index(name): formula for name, formula in link.moves.items()}
            for target, formula in (exits | {len(chain) + s: f for s, f in link.settles.items()}).items():
                rate = (inputs.intensity(formula) * width).T
                flow[:, :, target, origin] += rate
                flow[:, :, origin, origin] -= rate
        at_start = np.tile(undecided[line][:, :, None], (size, 1, 1, 1))
        solved = collocate(_RULE, flow[:, :, : len(chain)].swapaxes(0, 1), at_start)
        at_nodes = np.ascontiguousarray(solved[..., 0].swapaxes(0, 1))
        flux = np.einsum("cnij,cnj->nci", flow, at_nodes)
        error = _RULE.roughness(flux.reshape(size, -1)).reshape(len(line), -1).max(axis=1)
        change = np.tensordot(_RULE.weights, flux, 1) * steps.judge(upper, error)[:, None]
        undecided[line] += change[:, : len(chain)]
        settled[line] += change[:, len(chain) :]
        undecided[undecided < _DECIDED] = 0
        steps.retire(undecided[line][:, movable].sum(axis=1) == 0)
    if steps:
        raise _too_fast(model, stage, terms, steps.line)
    for place, link in enumerate(stages):
        settled[:, link.pays_as] += undecided[:, place]
    settled = settled.clip(0, 1)
    return settled / settled.sum(axis=1, keepdims=True)  # type: ignore[no-any-return]


def _too_fast(model: ProductModel, stage: str, terms: Terms, line: Ints) -> ModelError:
    """The refusal of a model whose stages cannot be followed to their end."""
    return ModelError(
        f"{model.source}: an intensity under adjudication.{stage}, or a stage after it, becomes infinite for "
        f"{terms.label(int(terms.policy[line[0]]))}. Bound it with min(), or shorten the horizon."
    )
