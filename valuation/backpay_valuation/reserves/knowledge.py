"""What the insurer knows of its lives at a valuation: their recorded spells, and which of those are in doubt."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.batch import Batch
from ..model.claim_states import claim_states
from ..model.interest import Discount
from ..model.lives import Lives
from ..model.product import FIRST, ProductModel
from ..numerics.arrays import Floats, Ints, ends_run
from ..payments.paths import Path, Recorded, whole_path
from .undecided import Undecided
from .verdicts import Clusters, Verdicts

# The categories of Sandqvist (2023): no claim is reported; a claim awaits its award; one was awarded; all is over.
CATEGORIES = ("CBNR", "RBNSi", "RBNSr", "settled")
CBNR, RBNS_I, RBNS_R, SETTLED = range(4)


@dataclass(frozen=True)
class Knowledge:
    """Lives and their histories as they are known at a valuation, from which every reserve is computed.

    recorded: the spells on record, some of which are in stages of adjudication
    path: the path through the contract's states, as it is believed and paid until now
    whole: the same, continued by the moves that are recorded for later
    current: each life's present spell, out of the whole path
    undecided: the spells whose decision is in doubt
    overtaken: undecided spells that count as they are paid, under a method that doubts only a life's latest
    """

    batch: Batch
    recorded: Recorded
    whole: Path
    path: Path
    current: Path
    undecided: Undecided
    overtaken: Undecided

    @classmethod
    def of(
        cls, model: ProductModel, lives: Lives, recorded: Recorded, discount: Discount, now: Floats | None = None
    ) -> "Knowledge":
        """What is known at `discount.origin`, or at each life's own `now`, from the terms and spells on record then."""
        now = np.full(len(lives), discount.origin) if now is None else now
        if not (model.kind.reads_ahead and model.method.reads_ahead):
            recorded = recorded.before(now)
        whole = whole_path(model, lives, recorded, now)
        path = whole.before(now)
        current = whole[whole.spell_at(np.arange(len(lives)), now)] if path is not whole else path[ends_run(path.life)]
        undecided = Undecided.of(model, recorded, path, now)
        counts = undecided.is_latest | model.method.doubts_every_spell
        batch = Batch(model, lives, discount, now)
        return cls(batch, recorded, whole, path, current, undecided[counts], undecided[~counts])

    @cached_property
    def claims(self) -> Undecided:
        """The undecided spells that are running, or ended with the life. A life has at most one."""
        return self.undecided[self.undecided.is_latest]

    @cached_property
    def category(self) -> Ints:
        """Each life's place among the CATEGORIES."""
        model, state, undecided = self.batch.model, self.current.state, self.undecided
        absorbing = np.array([not exits for exits in model.hazards])
        category = np.select([state == FIRST, absorbing[state]], [CBNR, SETTLED], RBNS_R)
        others = undecided[ends_run(undecided.life) & (category[undecided.life] != RBNS_R)]
        for spells in (others, self.claims):
            category[spells.life] = np.where(model.paid_states[spells.stage] == FIRST, RBNS_I, RBNS_R)
        return category

    @cached_property
    def silent_since(self) -> Floats:
        """When the last recorded move was made. The present spell is known to have lasted until then.

        An end that is recorded for later says that the spell has lasted until now. But notice of a lapse, or of another
        move from the first state that is no claim, says nothing of the life's health.
        """
        now, current, undecided = self.batch.now, self.current, self.undecided
        since = np.minimum(current.entry, now)
        if len(ending := np.flatnonzero(np.isfinite(current.exit))):
            target = self.whole.state[self.whole.spell_at(ending, current.exit[ending], after=True)]
            ending = ending[(current.state[ending] != FIRST) | np.isin(target, list(claim_states(self.batch.model)))]
            since[ending] = now[ending]
        moved = np.where(np.isfinite(undecided.stop), undecided.stop, undecided.onset)
        counts = undecided.onset <= current.exit[undecided.life]
        np.maximum.at(since, undecided.life[counts], np.minimum(moved, now[undecided.life])[counts])
        return since

    @cached_property
    def chances(self) -> Floats:
        """For each undecided spell, the probability that each state truly held."""
        return self.undecided.chances(self.batch, self.whole)

    @cached_property
    def clusters(self) -> Clusters:
        """The undecided spells, grouped by whether their decisions affect one another."""
        return Clusters.of(self.batch, self.recorded, self.undecided)

    @cached_property
    def verdicts(self) -> Verdicts:
        """Every way of deciding each cluster, with its probability."""
        return Verdicts.of(self.batch.model, self.recorded, self.undecided, self.clusters, self.chances)
