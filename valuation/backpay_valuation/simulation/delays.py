"""Draws reporting delays."""

from dataclasses import replace

import numpy as np

from ..model.batch import Batch
from ..model.formula import Formula
from ..model.interest import NOMINAL
from ..model.lives import FormulaInputs, Lives, Terms
from ..model.product import ProductModel
from ..numerics.arrays import Bools, Floats
from ..thiele.branches import PathWeights
from ..thiele.conditional import Conditional
from ..thiele.spells import Spells
from .moves import bisect


def draw_plain_delays(
    cdf: Formula, terms: Terms, entry: Floats, onset: Floats, until: float, rng: np.random.Generator
) -> Floats:
    """The delay of each move by the law `cdf`, infinite if it runs past `until`."""
    level, longest = rng.random(len(onset)), np.maximum(until - onset, 0)

    def known(delay: Floats) -> Bools:
        return FormulaInputs(terms, entry, onset - entry, delay=delay).share(cdf) > level

    return np.where(known(longest), bisect(known, longest), np.inf)


def draw_delays(
    model: ProductModel,
    cdf: Formula,
    state: int,
    terms: Terms,
    entry: Floats,
    onset: Floats,
    until: float,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """The delay of each onset, infinite if it runs past `until`, and the probability of living through it.

    With `unreported = "one"`, `cdf` counts an onset as known at death at the latest. So the delay drawn here, which
    death may yet cut short, outlasts d with probability (1 - cdf(d)) / P(alive at d).
    """
    level, longest = rng.random(len(onset)), np.maximum(until - onset, 0)
    mortality = np.zeros(len(onset))

    def known(delay: Floats) -> Bools:
        share = FormulaInputs(terms, entry, onset - entry, delay=delay).share(cdf)
        return 1 - share <= level * np.exp(-mortality * delay)

    # Mortality is averaged over a first draw that ignores it, which is close to the final one.
    span = np.maximum(bisect(known, longest), 1e-3)
    mortality = -np.log(_survival(model, state, terms, onset, onset + span).clip(1e-300, 1)) / span
    delay = bisect(known, longest)
    return np.where(known(longest), delay, np.inf), np.exp(-mortality * delay)


def _survival(model: ProductModel, state: int, terms: Terms, onset: Floats, time: Floats) -> Floats:
    alive = np.empty(len(onset))
    batch = Batch(replace(model, payments=()), Lives.unchanging(terms), NOMINAL, time)
    for rows in batch.portions(np.arange(len(onset))):
        spells = Spells(np.arange(len(rows)), onset[rows], onset[rows])
        alive[rows] = (
            Conditional(batch[rows], onset[rows], PathWeights(unrecorded=PathWeights.survival(model)))
            .spell_values(state, spells)
            .known[:, 0]
        )
    return alive
