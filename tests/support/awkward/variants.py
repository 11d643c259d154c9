"""Records whose figures must stand in a known relation to those of another."""

from dataclasses import replace
from datetime import date
from random import Random

from .days import DAY, Days
from .records import Record


def with_rows_split(record, as_of):
    """The same beliefs, with every event in two rows, and the last terms stated again from a later day."""
    days, events = Days(Random(record.policy_id), as_of), []
    for event in record.events:
        start = date.fromisoformat(event["valid_from"])
        stop = date.fromisoformat(event["valid_till"]) if event["valid_till"] else max(start, as_of) + 30 * DAY
        if stop - start > DAY:
            cut = str(days.between(start + DAY, stop - DAY))
            events += [event | {"valid_till": cut}, event | {"valid_from": cut}]
        else:
            events.append(event)
    last = record.terms[-1]
    since, entered = (date.fromisoformat(text) for text in (last["valid_from"] or last["cover_start"], last["entered"]))
    again = last | {"valid_from": str(days.between(since + DAY, since + 300 * DAY)), "entered": str(entered + DAY)}
    return replace(record, policy_id=f"{record.policy_id}/split", terms=[*record.terms, again], events=events)


def claims_that_end_about_the_close(basis, record, as_of):
    """For each way to record a claim from which one can recover, that claim with its end on four successive days.

    The second of them ends at the close. No premium is charged, since an instalment falls on one day or not at all.
    """
    onset = as_of - 200 * DAY
    cover = {"cover_start": str(onset - 100 * DAY), "cover_end": str(as_of + 300 * DAY)}
    terms = record.terms[0] | cover | {"premium": "0", "entered": cover["cover_start"]}
    for state in basis.exits(basis.first):
        recoveries = [target for target in basis.exits(state) if target not in basis.dead]
        stages = [name for name, stage in basis.stages.items() if state in stage.settles and name != state]
        for label in [state, *stages[:1]] if recoveries else []:
            claim = {
                "state": label,
                "valid_from": str(onset),
                "valid_till": "",
                "entered": str(onset),
                "final": "false",
            }
            ends = [str(as_of + offset * DAY) for offset in range(4)]
            recovery = claim | {"state": recoveries[0], "entered": str(as_of - 5 * DAY)}
            yield [
                Record(f"{record.policy_id}/{label}/{end}", [terms], [claim, recovery | {"valid_from": end}])
                for end in ends
            ]
