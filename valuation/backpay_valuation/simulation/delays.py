"""Draws the delay from a move until its report, by inverting the delay's distribution function."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..model.batch import Batch
from ..model.formula import Formula
from ..model.interest import NOMINAL
from ..model.lives import FormulaInputs, Lives, Terms
from ..model.product import ProductModel
from ..numerics.arrays import Floats, Ints
from ..numerics.roots import first_zero
from ..thiele.branches import PathWeights
from ..thiele.conditional import Conditional
from ..thiele.spells import Spells

_SHORTEST = 1e-10  # years; a `cdf` need not be defined at a delay of exactly zero


def draw_plain_delays(
    cdf: Formula, terms: Terms, entry: Floats, onset: Floats, until: float, rng: np.random.Generator
) -> Floats:
    """The delay of each move, drawn from the distribution `cdf`. It is infinite if it runs past `until`.

    The moves are made at `onset`, out of spells that began at `entry`.
    """
    uniform, reported = rng.random(len(onset)), _share_reported(cdf, terms, entry, onset)
    return _first_reached(lambda rows, delay: reported(rows, delay) - uniform[rows], np.maximum(until - onset, 0))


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
    """The delay of each onset of a state, infinite if it runs past `until`, and the chance of living through it.

    With `unreported = "one"`, `cdf` counts an onset as known at death at the latest (see `reserves.ibnr`). The delay
    drawn here may yet be cut short by death, so

        P(delay > d) = (1 - cdf(d)) / P(alive at d)
    """
    uniform, reported = rng.random(len(onset)), _share_reported(cdf, terms, entry, onset)
    longest = np.maximum(until - onset, 0)

    def drawn(mortality: Floats) -> Floats:
        def excess(rows: Ints, delay: Floats) -> Floats:
            return uniform[rows] * np.exp(-mortality[rows] * delay) - (1 - reported(rows, delay))

        return _first_reached(excess, longest)

    # The force of mortality is averaged over a first draw that ignores it, which is close to the final one.
    span = np.maximum(np.minimum(drawn(np.zeros(len(onset))), longest), 1e-3)
    mortality = -np.log(_survival(model, state, terms, onset, onset + span).clip(1e-300, 1)) / span
    delay = drawn(mortality)
    return delay, np.exp(-mortality * np.minimum(delay, longest))


def _share_reported(cdf: Formula, terms: Terms, entry: Floats, onset: Floats) -> Callable[[Ints, Floats], Floats]:
    """The `cdf` as a function of the numbers of some moves and a delay for each."""
    terms, duration = terms.read_by([cdf]), onset - entry
    return lambda rows, delay: FormulaInputs(terms[rows], entry[rows], duration[rows], delay=delay).share(cdf)


def _first_reached(excess: Callable[[Ints, Floats], Floats], longest: Floats) -> Floats:
    """The delay at which each move's `excess` rises to zero, or infinity if it does not by the `longest` delay."""
    rows, delay = np.arange(len(longest)), np.full(len(longest), np.inf)
    rows = rows[excess(rows, longest) > 0]
    delay[rows] = 0
    rows = rows[excess(rows, np.minimum(_SHORTEST, longest[rows])) < 0]
    delay[rows] = first_zero(lambda some, at: excess(rows[some], at), np.full(len(rows), _SHORTEST), longest[rows])
    return delay


def _survival(model: ProductModel, state: int, terms: Terms, onset: Floats, time: Floats) -> Floats:
    """The chance that each life that enters a state at `onset` is alive at `time`."""
    alive, weights = np.empty(len(onset)), PathWeights(unrecorded=PathWeights.survival(model))
    batch = Batch(replace(model, payments=()), Lives.unchanging(terms), NOMINAL, time)
    for rows in batch.portions(np.arange(len(onset))):
        spells = Spells(np.arange(len(rows)), onset[rows], onset[rows])
        alive[rows] = Conditional(batch[rows], onset[rows], weights).spell_values(state, spells).known[:, 0]
    return alive
