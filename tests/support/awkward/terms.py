"""Draws a policy's terms and their changes. The life is near the ceasing age, so that few days remain to be walked."""

import math
from datetime import date

from .days import DAY, in_year


def draw_terms(random, days, basis, as_of):
    """Rows of a file of policies, without `policy_id`."""
    rows = [_first_terms(random, days, basis, as_of)]
    changes = (_new_amounts, _new_conditions, _correction, _lapse, _gap, _gap, _renewal)
    for change in random.choices(changes, k=random.choice((0, 0, 0, 1, 1, 2))):
        for new in change(random, days, rows[-1]):
            entered = days.learned(new["valid_from"], rows[-1]["entered"] + DAY)
            rows.append(rows[-1] | new | {"entered": entered})
            days.mark(new["valid_from"], rows[-1]["cover_end"])
    return rows


def _first_terms(random, days, basis, as_of):
    ceasing_age = random.choice((60, 65)) if "everyday" in basis.name else 67
    ceases = days.near_the_close(30, 600)
    birth = in_year(ceases, ceases.year - ceasing_age)
    if random.random() < 0.15:
        birth = date(4 * math.ceil((as_of.year - ceasing_age) / 4), 2, 29)
    days.mark_anniversaries(birth)
    cover_start = days.near_the_close(760, 20) if random.random() < 0.15 else days.near_the_close(760, -200)
    days.mark_anniversaries(cover_start)
    cover_end = days.between(max(cover_start + 90 * DAY, as_of - 200 * DAY), as_of + 500 * DAY)
    days.mark(cover_end)
    return {
        "product": basis.name,
        "birth_date": birth,
        "sex": random.choice("FM"),
        "cover_start": cover_start,
        "cover_end": cover_end,
        "benefit": 36525,
        "premium": random.choice((0, 1200, 1200, 4383)),
        "death_benefit": 20000,
        "occupation": random.choice(("office", "skilled", "manual")),
        "rating": random.choice((1, 0.85, 1.75)),
        "deferred_weeks": random.choice((1, 4, 13, 26)),
        "ceasing_age": ceasing_age,
        "escalation": random.choice((0, 0.03)),
        "entered": min(cover_start, as_of) - random.choice((0, 10)) * DAY,
        "valid_from": "",
    }


def _day_in_cover(days, terms):
    return days.between(terms["cover_start"] + DAY, max(terms["cover_start"] + DAY, terms["cover_end"] - DAY))


def _amounts(random, terms):
    return {"benefit": terms["benefit"] + random.choice((-7305, 7305)), "premium": terms["premium"] + 240}


def _new_amounts(random, days, terms):
    yield _amounts(random, terms) | {"valid_from": _day_in_cover(days, terms)}


def _new_conditions(random, days, terms):
    conditions = {"rating": 1.3, "occupation": "manual", "deferred_weeks": 8, "escalation": 0.05, "sex": "F"}
    yield dict(random.sample(list(conditions.items()), 3)) | {"valid_from": _day_in_cover(days, terms)}


def _correction(random, _, terms):
    birth = terms["birth_date"] + random.choice((0, -100, 31)) * DAY
    yield _amounts(random, terms) | {"birth_date": birth, "valid_from": terms["cover_start"]}


def _lapse(random, days, terms, latest=date.max):
    ends = _day_in_cover(days, terms | {"cover_end": min(terms["cover_end"], latest)})
    holds_from = ends + random.choice((0, 0, 0, -20, 20)) * DAY
    if ends < terms["cover_end"]:
        yield {"cover_end": ends, "valid_from": max(holds_from, terms["cover_start"] + DAY)}


def _gap(random, days, terms):
    for lapse in _lapse(random, days, terms, latest=days.as_of):
        yield lapse
        reinstated = days.between(lapse["valid_from"], lapse["valid_from"] + 200 * DAY)
        days.in_gaps.append(days.between(*sorted((lapse["cover_end"], reinstated))))
        yield {"cover_end": max(terms["cover_end"], reinstated + 60 * DAY), "valid_from": reinstated}


def _renewal(_, days, terms):
    renewed = days.between(terms["cover_end"], terms["cover_end"] + 100 * DAY)
    yield {"cover_end": renewed + 200 * DAY, "valid_from": renewed}
