"""Reads every table of the Society of Actuaries that `pymort` has, and compares its values with `pymort`'s.

uv run --with pymort python benchmarks/published_tables.py [FIRST_ID LAST_ID]

A table is first read with no keys. While it is refused, the first key that the message suggests is added. Where
sub-tables are alternatives, each that the first choice leaves out is then read too.
"""

import math
import re
import sys
import tomllib
from collections import Counter
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

import numpy as np
import pymort
import tomlkit

from backpay.products.catalogue import ModelFiles
from backpay_valuation.errors import ModelError
from backpay_valuation.model.table import Table
from backpay_valuation.model_files.section import TomlSection
from backpay_valuation.model_files.table_file import read_tables

SUGGESTION = re.compile(r'\b(values|parts|rows|ultimate|gaps|durations) = ("[^"]*"|\[[\d, ]*\])')
YEARS = {"day": 1 / 365.25, "week": 1 / 52, "month": 1 / 12}

Keys = dict[str, Any]


def read_as_asked(content: bytes, keys: Keys) -> tuple[Table, Keys]:
    """A table, and the keys with which it loads."""
    opener = ModelFiles("model.toml", {"table.xml": content}).open
    while True:
        text = tomlkit.dumps({"t": {"file": "table.xml", **keys}})
        try:
            return read_tables(TomlSection.parse(text, "model.toml"), opener)["t"], keys
        except ModelError as error:
            asked = [tomllib.loads(match[0]) for match in SUGGESTION.finditer(str(error))][:1]
            if not asked or asked[0].items() <= keys.items():
                raise
            keys = keys | asked[0]


def differences(table: Table, keys: Keys, published: Any) -> Iterator[float]:
    """For each value that `pymort` has in the chosen sub-tables, how far ours is from it at that place."""
    chosen = [published.Tables[part - 1] for part in keys.get("parts", range(1, len(published.Tables) + 1))]
    every_month = [n for each in published.Tables if _axes(each)[0] == "month" for n in _labels(each, 0)]
    is_quarterly = set(np.diff(every_month)) == {3}
    every_age = [n for each in published.Tables for n in _labels(each, 0)]
    for part in chosen:
        axes, values = _axes(part), part.Values["vals"].to_numpy()
        labels = [part.Values.index.get_level_values(n).to_numpy(float) for n in range(part.Values.index.nlevels)]
        own = table
        if table.ultimate and part is chosen[-1]:
            period = len(_labels(chosen[0], -1)) * (keys.get("ultimate") == "after the row")
            own, places = table.ultimate, [labels[0] + period + 0.5]
        elif table.is_select and len(labels) == 1:
            places = [labels[0] + 0.5, np.full(len(values), 0.5)]
        elif len(labels) == 2 and labels[1].min() >= 1800:
            places = [labels[1] + 0.5, labels[0] + 0.5]
        elif axes == ["age"] or (axes[0] == "age" and len(labels) == 1):
            places = [labels[0] + 0.5]
        else:
            time = int(axes[0] == "age")
            counts_completed = labels[time].min() == 0 or (is_quarterly and axes[time] == "month")
            counts_completed |= keys.get("durations") == "start of step"
            places = [(labels[time] + counts_completed - 0.5) * YEARS.get(axes[time], 1)]
            if len(labels) == 2:
                places.insert(0, labels[1 - time] + 0.5 - np.floor(places[0]) * (keys.get("rows") == "attained age"))
        ours = own.values[tuple(axis.cell(place) for axis, place in zip(own.axes, places, strict=True))]
        if every_age[:4] == [0, 1, 5, 10] and axes == ["age"] and own.spread:
            # An abridged table: the years of each step together give its probability.
            widths = dict(zip(every_age, np.diff(every_age, append=math.inf), strict=True))
            ours = 1 - (1 - ours) ** np.array([widths[age] for age in labels[0]])
        # The quarters of the second year take the place of its yearly rate.
        is_kept = places[-1] > 2 if is_quarterly and axes[0] == "year" and len(chosen) > 1 else slice(None)
        yield from np.abs(ours - values)[is_kept] / np.maximum(np.abs(values[is_kept]), 1)


def _axes(part: Any) -> list[str]:
    names = [re.sub(r"^attained |s$", "", axis.AxisName.strip().lower()) for axis in part.MetaData.AxisDefs]
    # A few tables' axes are named for other things than their descriptions and their figures have.
    if names == ["duration"] and "Minimum Attained Age" in part.MetaData.TableDescription:
        return ["age"]
    described = re.search(r"(Month|Year)s 4-\d+$", part.MetaData.TableDescription.strip())
    return [described[1].lower(), *names[1:]] if described else names


def _labels(part: Any, level: int) -> list[int]:
    return sorted(set(part.Values.index.get_level_values(level)))


def main(first: int = 0, last: int = sys.maxsize) -> int:
    paths = {int(path.name[1:-4]): path for path in files("pymort.table_xml").iterdir() if path.name.endswith(".xml")}
    asked: Counter[str] = Counter()
    tables, compared, failures = sorted(n for n in paths if first <= n <= last), 0, 0
    for number in tables:
        content = paths[number].read_bytes()
        published = pymort.MortXML(content.decode("utf-8-sig"))
        try:
            readings = [read_as_asked(content, {})]
            every = range(1, len(published.Tables) + 1)
            readings += [
                read_as_asked(content, {"parts": [n]}) for n in every if n not in readings[0][1].get("parts", every)
            ]
            apart = np.array([each for table, keys in readings for each in differences(table, keys, published)])
            problem = "" if (apart <= 1e-12).all() else f"{np.sum(~(apart <= 1e-12))} of {len(apart)} values differ"
            asked[", ".join(sorted(readings[0][1])) or "none"] += 1
            compared += len(apart)
        except ModelError as error:
            problem = str(error)
        if problem:
            failures += 1
            print(f"{number}: {problem}")
    print(
        f"{len(tables) - failures:,} of {len(tables):,} tables load and agree, in {compared:,} values. Keys asked for:"
    )
    for keys, count in asked.most_common():
        print(f"{count:>8,}  {keys}")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
