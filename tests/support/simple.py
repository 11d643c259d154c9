"""A product with constant hazards and no end, whose reserves are constants."""

import numpy as np
import pyarrow as pa

from . import FORCE, MODEL

ENDLESS = MODEL.replace("until_age = 64\n", "")
LIABILITY = """\
name = "liability"
kind = "claims"
states = ["unreported", "open", "settled"]
occurrence = {since = 2020-01-01, rate = 300}
hazard = {unreported.open = 2, open.settled = 1}
payment = [{on = "open -> settled", mean = 1000, deviation = 500}]"""
BENEFIT, PREMIUM = 73050, 1461  # of policy A2


def classic(force=FORCE, onset=0.01, benefit=BENEFIT):
    """The reserves while active and while disabled."""
    disabled = benefit / (force + 0.35)
    return (onset * disabled - PREMIUM) / (force + onset + 0.004), disabled


def policies(count, product, seed=1, years=3):
    rng = np.random.default_rng(seed)
    start = np.datetime64("2020-01-01") + rng.integers(0, int(365 * years) + 1, count)
    columns = {"policy_id": [f"P{number:05d}" for number in range(count)], "product": [product] * count}
    columns |= {"birth_date": start - rng.integers(30 * 365, 62 * 365, count), "sex": rng.choice(["F", "M"], count)}
    columns |= {"cover_start": start, "cover_end": start + rng.integers(2 * 365, 12 * 365, count), "entered": start}
    return pa.table(columns | {"benefit": rng.integers(10, 40, count) * 1000, "premium": rng.integers(300, 900, count)})
