"""Builds a cell's kernels, for the ages that some of its lives need.

What a kernel holds for one age does not depend on that range, so no life's figures depend on the other lives.
"""

from dataclasses import replace

import numpy as np

from ..model.batch import Batch
from ..model.interest import Discount
from ..model.lives import Lives, Terms
from ..numerics.arrays import Floats, Ints
from . import continuance, workspace
from .cells import Cell
from .compiled import layout
from .compiled.layout import KernelRows, Kernels, Policies
from .compiled.lives import run
from .sharing import Shared


def build_kernels(batch: Batch, shared: Shared, cell: Cell, lives: Policies) -> Kernels:
    """Builds the kernels for the lives of a batch, which the compiled code knows as `lives`."""
    terms, count = batch.lives.latest, len(cell.constants)
    born, policy = np.zeros(count), np.full(count, terms.policy[0])
    columns = {name: np.full(count, values[0]) for name, values in terms.columns.items()}
    typical = Terms(born, born - np.inf, born + np.inf, columns, policy, terms.label, on_calendar=False)
    # The lives stand for the cell's kernels: each is born at time zero, and covered for good.
    cells = workspace.policies(shared.compiled, Lives.unchanging(typical), born, cell.constants)
    onward = [np.inf if any(map(batch.model.payments_from, exits)) else 0.0 for exits in shared.model.hazards]
    money, room = workspace.money(Discount.flat(0, _force_for_lags(batch.discount))), 1
    while True:
        kernels = _lay_out(shared, cell, typical, lives, terms.birth)
        cells = replace(cells, end=born + kernels.ages[-1], last_exit=np.tile(onward, (count, 1)))
        work = workspace.work(shared.compiled, cells, money, kernels, room)
        work.itemises = True
        if run(layout.BUILD_KERNELS, shared.compiled.plan, work, 0) != layout.NO_ROOM:
            return kernels
        room *= 8


def _force_for_lags(discount: Discount) -> float:
    """Instalments on a claim's own dates lag their accrual. The mean force of the next ten years discounts the lag."""
    return float(np.clip(-np.log(discount(np.array(discount.origin + 10))) / 10, -0.1, 0.1))


def _lay_out(shared: Shared, cell: Cell, typical: Terms, lives: Policies, birth: Floats) -> Kernels:
    """Empty kernels, from the youngest age that is in doubt to the oldest at which a payment is made."""
    mesh = shared.mesh(typical, cell.ceasing_ages)
    earliest = np.minimum(np.minimum.reduceat(lives.spells["start"], lives.first_spell[:-1]), lives.now) - birth
    first = np.searchsorted(mesh.ages, earliest.min(), "right") - 1
    last = np.searchsorted(mesh.ages, (lives.end - birth).max())
    ages = mesh.ages[first : max(last, first) + 2]
    spans, entries = (edges[(edges >= ages[0]) & (edges <= ages[-1])] for edges in (mesh.spans, mesh.entries))
    pieces, piece_of = len(ages) - 1, np.searchsorted(ages, entries[:-1], "right") - 1
    far = np.searchsorted(ages, mesh.far[first : first + pieces]).clip(max=pieces)

    # Only the spells that begin in a life's own pieces need the fine rows and the continuance table.
    latest = ages[np.searchsorted(ages, lives.own_until - birth, "right").clip(max=pieces)]
    is_needed = np.searchsorted(np.sort(earliest), entries[1:]) > np.searchsorted(np.sort(latest), entries[:-1] + 1e-9)
    needed, table = piece_of[is_needed], workspace.NO_CONTINUANCE
    if shared.tabled:
        longest = (latest - earliest).max() + mesh.young + 2 * shared.step
        has_row = np.bincount(needed, minlength=pieces) > 0
        table = continuance.lay_out(shared, typical, cell.constants, mesh, has_row, longest)

    def rows(first_pieces: Ints, places: int) -> KernelRows:
        shape = len(cell.constants), len(first_pieces)
        blocks = workspace.quads(*shape, len(shared.terms), 4, places)
        return KernelRows(first_pieces, blocks, workspace.quads(*shape, len(shared.model.states), places))

    coarse, fine = rows(np.zeros(pieces + 1, np.int64), pieces), rows(piece_of, (far[needed] - needed).max(initial=0))
    has_dates = any(source.payment.dates for source in shared.sources)
    return Kernels(mesh.young, has_dates, ages, spans, entries, is_needed, far, shared.terms, coarse, fine, table)
