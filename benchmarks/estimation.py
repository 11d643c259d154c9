"""Fits a large simulated book, fits a smaller one to poorer records, and times the landmark estimator.

uv run python benchmarks/estimation.py [POLICIES [HISTORIES]]

The last part compares with R's `survfit`, and needs Rscript with Debian's r-cran-survival.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

import backpay

DAY = "2024-12-31"
TRUE = {"award": 2, "refusal": 0.8, "speed": 1.5, "shape": 0.8, "level": -5, "sex": 0.3, "slope": 0.03, "trend": 0.3}
TRUE |= {"recovery": 0, "fading": 0.7, "mortality": -6, "ageing": 0.09, "excess": 0.04}
MODEL = """\
name = "fit"
states = ["active", "disabled", "reactivated", "dead"]
dead = ["dead"]
interest.rate = 0.02
payment = [{while = "disabled", amount = "1", cover = "onset", until_age = 67}]
hazard.active.disabled = "exp(level + sex * female + slope * (age - 45) + trend * (year - 2022))"
hazard.active.dead = "exp(mortality + ageing * (age - 45))"
hazard.disabled = {reactivated = "exp(recovery - fading * duration)", dead = "excess"}
reporting.disabled.cdf = "1 - exp(-(speed * delay)**shape)"
adjudication.reported = {pays_as = "active", settles = {disabled = "award", active = "refusal"}}
"""
OF_SICKNESS = {"award": 12, "refusal": 3, "speed": 8, "onset": 0.1, "recovery": 6, "fading": 1.5}
SICKNESS = """\
name = "fit"
states = ["active", "sick"]
interest.rate = 0.02
payment = [{while = "sick", amount = "1", cover = "onset", waiting = "28 / 365.25", max_years = 2}]
hazard = {active.sick = "onset", sick.active = "0.5 + recovery * exp(-fading * duration)"}
reporting = {unreported = "any", sick.cdf = "1 - exp(-speed * delay)"}
adjudication.reported = {pays_as = "active", settles = {sick = "award", active = "refusal"}}
"""
SURVFIT = """
library(survival)
spells <- read.csv(commandArgs(TRUE)[1], na.strings = "")
spells$event <- factor(ifelse(is.na(spells$to_state), "none", spells$to_state), c("none", "well", "ill", "dead"))
spells$from_state <- factor(spells$from_state, c("well", "ill", "dead"))
taken <- system.time({
    people <- spells$id[spells$from_state == "well" & spells$entry <= 1 & 1 < spells$exit]
    sample <- spells[spells$id %in% people & spells$exit > 1, ]
    sample$entry <- pmax(sample$entry, 1)
    fit <- survfit(Surv(entry, exit, event) ~ 1, sample, id = id, istate = from_state, se.fit = FALSE, timefix = FALSE)
})
cat(taken[["elapsed"]], sprintf("%.15f", fit$pstate[findInterval(8, fit$time), match("ill", fit$states)]))
"""


def sold(count: int) -> pa.Table:
    rng = np.random.default_rng(1)
    start = np.datetime64("2020-01-01") + rng.integers(0, 700, count)
    terms = {"policy_id": np.arange(count), "product": pa.repeat("fit", count), "sex": rng.choice(["F", "M"], count)}
    dates = {"birth_date": start - rng.integers(9000, 21000, count), "cover_start": start, "cover_end": start + 7300}
    return pa.table({**terms, **dates, "entered": start})


def write_models(folder: Path, text: str, true: Mapping[str, float], start: float) -> None:
    for name, section, values in (("true", "parameters", true), ("start", "free", dict.fromkeys(true, start))):
        (folder / f"{name}.toml").write_text(text + "".join(f"{section}.{k} = {v}\n" for k, v in values.items()))


def fit(folder: Path, count: int) -> None:
    policies = sold(count)
    write_models(folder, MODEL, TRUE, 0.1)
    with backpay.Book(folder / "book") as book:
        book.init()
        book.model_add(folder / "true.toml")
        book.load_policies(policies)
        book.load_history(backpay.simulate(folder / "true.toml", policies, until=DAY))
        words = ["fit", "start.toml", "fitted.toml", "--known-at", DAY, "--db", "book", "--output", "fit.csv"]
        begun = time.perf_counter()
        process = subprocess.Popen([sys.executable, "-m", "backpay", *words], cwd=folder, stderr=subprocess.DEVNULL)
        peak = os.wait4(process.pid, 0)[2].ru_maxrss / 1e6
        print(f"fit, {count:,} policies: {time.perf_counter() - begun:.1f} s, {peak:.2f} GB")
    show(pyarrow.csv.read_csv(folder / "fit.csv").to_pylist(), TRUE)


def poorer_records(folder: Path, count: int) -> None:
    """One history is recorded in four ways. Each fit values the book with daily records, beside the true model."""
    policies = sold(count)
    write_models(folder, SICKNESS, OF_SICKNESS, 1)
    history = backpay.simulate(folder / "true.toml", policies, until=DAY)
    months = np.arange("2020-02", "2025-02", dtype="datetime64[M]").astype("datetime64[D]") - 1
    with backpay.Book(folder / "daily") as daily:

        def stocked(book: backpay.Book) -> None:
            book.init()
            book.model_add(folder / "true.toml")
            book.load_policies(policies)

        def ibnr(model: str) -> float:
            return float(sum(daily.value(DAY, model=folder / f"{model}.toml")["ibnr"].to_pylist()))

        def report(title: str, book: backpay.Book) -> None:
            rows = book.fit(folder / "start.toml", folder / "fitted.toml", known_at=DAY).to_pylist()
            naive = SICKNESS + "".join(f"parameters.{row['parameter']} = {row['naive']}\n" for row in rows)
            (folder / "naive.toml").write_text(naive)
            print(f"{title}: IBNR {ibnr('fitted') / true - 1:+.1%}, naively {ibnr('naive') / true - 1:+.1%}")
            show(rows, OF_SICKNESS)

        stocked(daily)
        daily.load_history(history)
        true = ibnr("true")
        report(f"Daily records of {count:,} policies", daily)
        extracts = {day: daily.snapshot(day) for day in months.tolist()}
        for title, days in (("Month-end extracts", list(extracts)), ("The last 13 of them", list(extracts)[-13:])):
            with backpay.Book(folder / title) as book:
                stocked(book)
                for day in days:
                    book.load_history(extracts[day], extract=True, entered=day, confirm=True)
                report(title, book)
        with backpay.Book(folder / "long") as book:
            stocked(book)
            book.load_history(without_short_claims(history, daily.snapshot(DAY)))
            report("Daily records without the short claims", book)


def without_short_claims(history: pa.Table, spells: pa.Table) -> pa.Table:
    length = pc.days_between(pc.field("valid_from"), pc.field("valid_till"))
    short = spells.filter((pc.field("state") == "sick") & (length <= 28))
    numbered = history.append_column("line", [np.arange(history.num_rows)])
    return numbered.join(short, ["policy_id", "valid_from"], join_type="left anti").sort_by("line").drop("line")


def show(rows: Sequence[Mapping[str, Any]], true: Mapping[str, float]) -> None:
    for row in rows:
        figures = "{estimate:8.4f} ± {standard_error:.4f}   naive {naive:8.4f}".format(**row)
        print(f"  {row['parameter']:10} true {true[row['parameter']]:5}   fitted {figures}")


def histories(count: int) -> pa.Table:
    """Illness with recovery and death, censored at random, with no two times alike."""
    rng, parts = np.random.default_rng(2), []
    person, now, end, is_ill = np.arange(count), np.zeros(count), rng.uniform(2, 10, count), False
    while len(person):
        exit = now + rng.exponential(1.0 if is_ill else 5.0, len(person))
        target = np.where(rng.random(len(person)) < 0.2, "dead", "well" if is_ill else "ill")
        spells = {"id": person, "from_state": pa.repeat("ill" if is_ill else "well", len(person))}
        spells |= {"to_state": pa.array(target, mask=exit > end), "entry": now, "exit": np.minimum(exit, end)}
        parts.append(pa.table(spells))
        goes_on = (exit < end) & (target != "dead")
        person, now, end, is_ill = person[goes_on], exit[goes_on], end[goes_on], not is_ill
    return pa.concat_tables(parts).sort_by([("id", "ascending"), ("entry", "ascending")])


def landmark(folder: Path, count: int) -> None:
    spells, timings = histories(count), []
    for _ in range(2):
        begun = time.perf_counter()
        found = backpay.landmark(spells, at=1, state="well", times=8).to_pylist()[1]["probability"]
        timings.append(time.perf_counter() - begun)
    print(f"landmark, {count:,} histories in {spells.num_rows:,} spells: {timings[-1]:.2f} s")
    if not shutil.which("Rscript"):
        print("There is no Rscript to compare with.")
        return
    pyarrow.csv.write_csv(spells, folder / "spells.csv")
    (folder / "survfit.R").write_text(SURVFIT)
    answer = subprocess.run(["Rscript", "survfit.R", "spells.csv"], cwd=folder, check=True, capture_output=True)
    seconds, probability = map(float, answer.stdout.split())
    print(
        f"survfit: {seconds:.1f} s, ratio {seconds / timings[-1]:.0f}; the results differ by {found - probability:.0e}"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sizes = [*map(int, sys.argv[1:])]
        fit(Path(scratch), policies := sizes[0] if sizes else 400_000)
        warnings.simplefilter("ignore", backpay.BackpayWarning)
        poorer_records(Path(scratch), policies // 8)
        landmark(Path(scratch), sizes[1] if len(sizes) > 1 else 1_000_000)
