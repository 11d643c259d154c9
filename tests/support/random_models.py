"""Seeded models that mix the vocabulary at random, with lives and claims for them."""

import json

import numpy as np

from backpay_valuation.model.interest import Discount
from backpay_valuation.model.lives import Lives, Terms
from backpay_valuation.model_files.model_file import read_model
from backpay_valuation.payments.paths import Recorded
from backpay_valuation.reserves.knowledge import Knowledge

DAY = 1 / 365.25
BENEFIT_DUE = [
    {},
    {},
    {"due": "month end"},
    {"due": "month end"},
    {"due": "monthly in arrears"},
    {"due": "monthly in arrears", "dates": "claim"},
    {"due": "quarterly in advance"},
    {"due": "quarterly in arrears", "dates": "claim"},
    {"due": "monthly in advance", "dates": "claim"},
    {"due": "once"},
]
PREMIUM_DUE = [{}, {"due": "monthly in advance"}, {"due": "yearly in advance"}, {"due": "quarterly in arrears"}]
INCIDENCE = [
    "0.02 * rating * exp(0.04 * (age - 40))",
    "0.03 * 1.04**(floor(age) - 40) * (1 + 0.5 * (years_covered < 2))",
    "0.05 + 0.001 * (year - 2020)",
    "0.4",
]
RECOVERY = [
    "0.5",
    "0.05 + 2 * exp(-1.5 * duration - 0.01 * (age - 40))",
    "0.1 + 3 * (duration < 0.25) + 0.6 * (duration < 1)",
    "(0.1 + 1.5 * exp(-duration)) / rating",
    "1.2 * 0.98**(floor(age - duration) - 40) / (1 + floor(duration))",
    "0.3 + 0.8 / sqrt(duration + 0.05)",
]
AMOUNTS = ["benefit", "benefit * 1.03**floor(duration)", "benefit * 1.02**floor(years_covered)", "benefit + 90 * age"]
DELAYS = ["1 - exp(-3 * delay)", "1 - (1 + 4 * delay)**-1.5", "1 - exp(-(2 * delay)**0.8)", "min(delay / 1.5, 1)"]


def _table(keys):
    return "{" + ", ".join(f"{json.dumps(key)} = {json.dumps(value)}" for key, value in keys.items()) + "}"


def random_model(rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def benefit(state):
        limits = pick({}, {"waiting": 0.25}, {"waiting": "weeks * 7 / 365.25"}, {"waiting": 1.5})
        limits |= pick({}, {}, {"max_years": 2}) | {"until_age": pick(63, "ceasing_age")}
        cover = pick("onset", "onset", "during", "always")
        return {"while": state, "amount": pick(*AMOUNTS), "cover": cover, **limits, **pick(*BENEFIT_DUE)}

    after, has_second = pick("active", "active", "recovered"), rng.random() < 0.3
    payments = [{"while": "active", "amount": "-benefit / 20", "cover": "during", **pick(*PREMIUM_DUE)}, benefit("ill")]
    payments += pick([], [{"on": "active -> ill", "amount": "benefit / 4", "cover": "onset"}])
    payments += pick([], [], [{"on": "ill -> dead", "amount": "benefit", "cover": "during", "max_years": 1}])
    payments += [benefit("worse")] * has_second
    hazards = {
        "active": {"ill": pick(*INCIDENCE), "dead": "0.0005 + exp(0.09 * age - 10)", "lapsed": pick("0", "0.06")},
        "ill": {after: pick(*RECOVERY), "dead": pick("0.03", "0.01 + 0.3 * exp(-4 * duration)", "0.0006 * floor(age)")},
        "recovered": {"dead": "0.01"},
        "worse": {"dead": "0.2", **pick({}, {"ill": "0.4 * exp(-duration)"})},
    }
    hazards["ill"] |= {"worse": "0.3"} if has_second else {}
    rule = pick("one", "any", "any")
    reporting = pick([], *[[f'ill.cdf = "{cdf}"'] for cdf in DELAYS])
    reporting += pick([], [f'"ill -> {after}".cdf = "1 - exp(-8 * delay)"']) if rule == "any" else []
    lines = [
        'name = "random"',
        'states = ["active", "ill", "worse", "recovered", "lapsed", "dead"]',
        'dead = ["dead"]',
        f"interest.rate = {pick(0, 0.02, 0.06)}",
        f"payment = [{', '.join(map(_table, payments))}]",
        *(f"hazard.{state} = {_table(exits)}" for state, exits in hazards.items()),
        *(['claim.states = ["ill", "worse"]'] if has_second and rng.random() < 0.6 else []),
        "[reporting]",
        f'unreported = "{rule}"',
        *reporting,
        "[adjudication.reported]",
        'pays_as = "active"',
        f'given = "{pick("alive", "unchanged")}"',
        'settles = {ill = "3", active = "1"}',
    ]
    return "\n".join(lines)


def random_situation(seed, years_left=5, count=6, only=None):
    """Lives in turn have no claim (three), an open one, an undecided one and a past one. Gives the model's text too."""
    rng = np.random.default_rng(seed)
    text, now = random_model(rng), rng.integers(20_000, 21_000) * DAY
    model = read_model(text, f"model {seed}")

    def days(least, most):
        return np.rint(rng.uniform(least, most, count) / DAY) * DAY

    ceasing_age = rng.choice([62.0, 63.0], count)
    birth, start = now - days(62 - years_left, 61.8), now - days(0.1, 2.5)
    cover_end = np.maximum(start + days(0.5, 1), birth + days(56, 70).clip(max=ceasing_age))
    columns = {"benefit": rng.uniform(1e4, 5e4, count), "rating": rng.uniform(0.8, 1.6, count)}
    columns |= {"weeks": rng.choice([4.0, 26.0], count), "ceasing_age": ceasing_age}
    lives = Lives.unchanging(Terms(birth, start, np.rint(cover_end / DAY) * DAY, columns, np.arange(count)))

    life = np.flatnonzero(np.arange(count) % 6 >= 3)
    onset = np.rint((start + rng.uniform(0.1, 0.8, count) * (now - start)) / DAY)[life] * DAY
    state = np.where(life % 6 == 4, model.history_states.index("reported"), 1)
    stop = np.where(life % 6 == 5, np.rint((onset + now) / 2 / DAY) * DAY, np.inf)
    recorded = Recorded(life, state, onset, stop, np.zeros(len(life), bool), onset + DAY)
    if only is not None:
        lives, recorded = lives[only], recorded.of(only)
    return Knowledge.of(model, lives, recorded, Discount.at(now, [(0, model.interest)])), text
