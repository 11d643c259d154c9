"""Actual against expected moves, with open claims weighted and exposure thinned as in the fit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..model.clock import INSTANT
from ..model.formula import Formula
from ..model.lives import FormulaInputs
from ..numerics.arrays import Floats, Ints, totals
from .exposure import Risk
from .observed import DAY, Observed
from .waiting import apparent_hazard

BANDS = {
    "age": np.arange(0, 125.0, 5),
    "duration": np.array([0, 1 / 12, 0.25, 0.5, 1, 2, 3, 5, 10, 20]),
    "year": np.arange(1800.0, 2300),
}
# A formula that jumps at the edge of every band, so that panels end there.
_EDGES = Formula.parse(
    "", "floor(age / 5) + floor(year)" + "".join(f" + (duration > {d})" for d in BANDS["duration"][1:])
)


@dataclass(frozen=True)
class Experience:
    """The exposure and the actual and expected numbers of one move, in each band of age, duration or year."""

    origin: int
    target: int
    by: str
    exposure: Floats
    actual: Floats
    expected: Floats


def experience(observed: Observed) -> Iterator[Experience]:
    """Compares the data with its model, for every move that is not on fixed dates and every kind of band."""
    model = observed.model
    truths = observed.weights(model)
    for origin, target in (
        (j, k) for j, exits in enumerate(model.hazards) for k in exits if (j, k) not in model.move_dates
    ):
        risk, hazard = Risk.of_move(observed, observed.stays, origin, target, True), model.hazards[origin][target]
        weight, cdf = truths[risk.stays.truth], model.delay_of(origin, target)
        apparent = apparent_hazard(model, observed, origin, target)
        sums = {by: np.zeros((3, len(edges))) for by, edges in BANDS.items()}
        for by, edges in BANDS.items():
            sums[by][1] = totals(_band(risk.at_moves(), by, DAY / 1000), weight[risk.moved], len(edges))
        for nodes in risk.nodes([hazard, _EDGES, *filter(None, [cdf])]):
            time = nodes.weight * weight[nodes.stay] * (nodes.inputs.share(cdf) if cdf else 1)
            expected = time * nodes.inputs.intensity(apparent)
            for by, edges in BANDS.items():
                band = _band(nodes.inputs, by, -INSTANT).ravel()
                sums[by][::2] += [totals(band, values.ravel(), len(edges)) for values in (time, expected)]
        yield from (Experience(origin, target, by, *figures) for by, figures in sums.items())


def _band(inputs: FormulaInputs, by: str, before: float) -> Ints:
    """The band of the time a little `before` each point, so that a move at an edge counts in the band that it ends."""
    return (np.searchsorted(BANDS[by], inputs[by] - before, side="right") - 1).clip(0).astype(np.int64)
