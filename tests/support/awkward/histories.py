"""Draws a path that the model allows, and the events by which a claims department would come to record it."""

from dataclasses import dataclass
from datetime import date

from .days import DAY


@dataclass(frozen=True)
class _Spell:
    before: str
    state: str
    start: date
    stop: date | None
    after: str | None


def draw_events(random, days, basis, terms, as_of):
    """Rows of a file of events, without `policy_id`."""
    spells = _path(random, days, basis, terms["cover_start"], as_of)
    reports = [terms["entered"]]
    for spell in spells:
        # No death is known beforehand.
        reports.append(
            days.learned(spell.start, max(reports[-1], spell.start if spell.state in basis.dead else date.min))
        )
    events = []
    for spell, reported, end_reported in zip(spells, reports[1:], [*reports[2:], date.max], strict=False):
        events += _file_on(random, days, basis, spell, reported, end_reported)
    return sorted(events, key=lambda event: event["entered"])


def _path(random, days, basis, cover_start, as_of):
    earliest = cover_start - random.choices((0, 40), weights=(9, 1))[0] * DAY
    latest = as_of + random.choice((0, 1, 10, 90)) * DAY
    starts = {
        days.between(min(earliest, latest), latest) for _ in range(random.choice((0, 1, 1, 1, 2, 2, 3, 3, 4, 5, 6)))
    }
    starts |= {day for day in days.in_gaps if day <= latest and random.random() < 0.7}
    moves, state = [], basis.first
    for start in sorted(starts):
        exits = [target for target in basis.exits(state) if target not in basis.dead or cover_start < start <= as_of]
        if not exits:
            break
        weights = [4 if basis.exits(target) else 1 for target in exits]
        moves.append((state, random.choices(exits, weights)[0], start))
        state = moves[-1][1]
    ends = [(start, target) for _, target, start in moves[1:]] + [(None, None)]
    return [_Spell(*move, *end) for move, end in zip(moves, ends, strict=False)]


def _stages_for(basis, spell):
    """Those in which the move can be in doubt: decisions can lead to its state, and to no state that cannot follow."""

    def outcomes(name, seen=()):
        stage = basis.stages[name]
        further = (outcomes(other, (*seen, name)) for other in stage.moves if other not in seen)
        return set(stage.settles).union(*further)

    possible = {spell.before, *basis.exits(spell.before)}
    return [
        name
        for name, stage in basis.stages.items()
        if spell.state in outcomes(name) <= possible and stage.pays_as in (spell.before, spell.state)
    ]


def _file_on(random, days, basis, spell, reported, end_reported):
    """The report of a spell, and the decisions and corrections that follow."""

    def event(state, entered, start=spell.start, *, final=False):
        stop = spell.stop if spell.stop and end_reported <= entered else ""
        return {
            "state": state,
            "valid_from": start,
            "valid_till": stop,
            "entered": entered,
            "final": str(final).lower(),
        }

    stages = _stages_for(basis, spell)
    in_doubt = stages and random.random() < (0.65 if spell.before == basis.first else 0.3)
    label = random.choice(stages) if in_doubt else spell.state
    yield event(label, reported)
    entered = reported
    while spell.state not in basis.dead and random.random() < 0.3:
        entered = days.learned(entered + random.randint(1, 90) * DAY, entered + DAY)
        later = spell.start + random.randint(1, 20) * DAY
        news = random.choice(("decided", "decided", "moved", "withdrawn", "began later"))
        if news == "decided":
            yield event(spell.state, entered, final=spell.state in basis.stages)
            return
        if news == "moved" and label in basis.stages and basis.stages[label].moves:
            label = random.choice(list(basis.stages[label].moves))
            yield event(label, entered)
        elif news == "withdrawn" and spell.before == basis.first and spell.after in (None, basis.first):
            yield event("retracted", entered)
            return
        elif news == "began later" and spell.before == basis.first and later < (spell.stop or date.max):
            yield event("retracted", entered)
            yield event(label, entered, later)
            return
