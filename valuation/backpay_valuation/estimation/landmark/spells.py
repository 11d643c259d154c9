"""Spells of people on one time scale, and the samples and reversals that the estimators need."""

from dataclasses import dataclass, replace

import numpy as np

from ...numerics.arrays import Bools, Columns, Floats, Ints, starts_run

CENSORED = -1


@dataclass(frozen=True)
class ObservedSpells(Columns):
    """The spells of a cohort, in order of person and time. Each ends in a move to `target`, or is CENSORED.

    A spell is at risk at u if entry < u <= exit. Its state has held since `onset`. `row` is its place in the data.
    """

    person: Ints
    state: Ints
    target: Ints
    entry: Floats
    exit: Floats
    onset: Floats
    row: Ints

    @property
    def follows_on(self) -> Bools:
        """Whether each spell begins as the one before it ends."""
        return np.asarray(~starts_run(self.person) & (self.entry == np.roll(self.exit, 1)))

    def of_people(self, chosen: Bools) -> "ObservedSpells":
        """All spells of those who have a chosen one."""
        member = np.zeros(int(self.person.max(initial=0)) + 1, dtype=bool)
        member[self.person[chosen]] = True
        return self[member[self.person]]

    def without_instants(self) -> "ObservedSpells":
        """The spells without those of no length. A move into one goes straight on to where it leads."""
        is_instant, target = self.entry == self.exit, self.target.copy()
        owner = np.maximum.accumulate(np.where(is_instant & self.follows_on, 0, np.arange(len(target))))
        onward = np.flatnonzero(is_instant & (self.target != CENSORED))
        target[owner[onward]] = self.target[onward]
        return replace(self, target=np.where(target == self.state, CENSORED, target))[~is_instant]

    def with_last_states(self, absorbing: Bools) -> "ObservedSpells":
        """Adds a spell after each move that has none: for ever in an absorbing state, and else for an instant."""
        last = self[(self.target != CENSORED) & ~np.roll(self.follows_on, -1)]
        end = np.where(absorbing[last.target], np.inf, last.exit)
        both = ObservedSpells.concatenate(
            [
                self,
                ObservedSpells(
                    last.person, last.target, np.full(len(end), CENSORED), last.exit, end, last.exit, last.row
                ),
            ]
        )
        return both[np.lexsort((both.entry, both.person))]

    def reversed(self) -> "ObservedSpells":
        """The spells with time negated, so that each spell ends in the state that it came from.

        A person is seen at u, and at risk of having moved then, if watching began before u and ended at u or later.
        """
        came = self.follows_on & (np.roll(self.target, 1) != CENSORED)
        entry = np.where(self.follows_on, self.entry, np.nextafter(self.entry, np.inf))
        exit = np.where(np.roll(self.follows_on, -1), self.exit, np.nextafter(self.exit, np.inf))
        return replace(self, target=np.where(came, np.roll(self.state, 1), CENSORED), entry=-exit, exit=-entry)

    def split(self, state: int, waiting: float, sub_state: int) -> "ObservedSpells":
        """The spells with the first `waiting` of each stay in a state spent in a sub-state (the paper's section 5)."""
        ends, inside = self.onset + waiting, self.state == state
        early, target = inside & (self.entry < ends), np.where(self.target == state, sub_state, self.target)
        passes = early & (ends < self.exit)
        # A spell that is cut just as its waiting ends goes on in the state itself.
        leaves = passes | (early & (ends == self.exit) & (self.target == CENSORED))
        first = replace(
            self,
            state=np.where(early, sub_state, self.state),
            target=np.where(leaves, state, target),
            exit=np.where(passes, ends, self.exit),
        )
        both = ObservedSpells.concatenate([first, replace(self, target=target, entry=ends)[passes]])
        return both[np.lexsort((both.entry, both.person))]
