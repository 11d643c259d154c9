"""Simulates a claims history for given policies."""

from datetime import date

import numpy as np
import pyarrow as pa

from backpay_etl.files.reader import read
from backpay_etl.files.sources import Source
from backpay_etl.loads.policies import NAMES, read_terms
from backpay_valuation.kinds import segment_type
from backpay_valuation.model import clock
from backpay_valuation.model.checks import columns_to_look_up, unheld_texts
from backpay_valuation.model.formula import TEXT
from backpay_valuation.model.product import BUILT_IN_NAMES, ProductModel

from ..common.arguments import check_seed
from ..common.errors import refusals, warn
from ..common.tables import as_dates
from ..common.times import Day, as_day
from ..products.catalogue import FilePath, ModelFiles, VersionInForce
from ..products.segments import as_terms, columns_read


@refusals()
def simulate(model: FilePath, policies: Source, *, until: Day, seed: int = 0) -> pa.Table:
    """Simulates the events that an insurer would record through the day `until`, if the model were true.

    Each policy starts in the model's first state on its `cover_start`. `Book.load_history` takes the result.

    With a force of mortality of 0.1, a share 1 - exp(-1) = 0.63 of all lives die within ten years:

    >>> from pathlib import Path
    >>> _ = Path("term.toml").write_text('''
    ... name = "term"
    ... states = ["alive", "dead"]
    ... dead = ["dead"]
    ... interest.rate = 0
    ... hazard.alive.dead = 0.1
    ... payment = [{on = "alive -> dead", amount = "benefit", cover = "during"}]
    ... ''')
    >>> rows = "".join(f"{number},term,1970-01-01,F,2010-01-01,,1000,0\\n" for number in range(10_000))
    >>> header = "policy_id,product,birth_date,sex,cover_start,cover_end,benefit,premium\\n"
    >>> _ = Path("policies.csv").write_text(header + rows)
    >>> deaths = simulate("term.toml", "policies.csv", until="2019-12-31")
    >>> abs(deaths.num_rows / 10_000 - 0.63) < 0.02
    True
    """
    return simulated_history(ModelFiles.read(model).parse(), policies, as_day(until, "--until"), seed)


def simulated_history(model: ProductModel, policies: Source, until: date, seed: int) -> pa.Table:
    """The events of `simulate`, for a model that has been read."""
    simulator = segment_type(model).simulator(model)
    check_seed(seed)
    input_table = read(policies, NAMES)
    for warning in input_table.warnings:
        warn(warning)
    rows = read_terms(input_table, VersionInForce(model).vocabulary, BUILT_IN_NAMES)
    terms = as_terms(model, rows, np.arange(rows.num_rows), rows["policy_id"])
    given = columns_read(model, rows)
    held = {column: given[TEXT + column].unique().to_pylist() for column in columns_to_look_up(model, terms.columns)}
    for doubt in unheld_texts(model, held, terms.columns):
        warn(doubt)
    events = simulator(model, terms, clock.close_of(until), np.random.default_rng(seed)).events
    return pa.table(
        {
            "policy_id": rows["policy_id"].take(events.life),
            "state": pa.array(["retracted", *model.history_states]).take(events.state + 1),
            "valid_from": as_dates(events.start),
            "valid_till": as_dates(events.stop),
            "entered": as_dates(events.entered),
            "final": events.final,
        }
    )
