"""Plain CSV tables: by class, by whole age, or by age at onset and duration. Beyond its edges a table is flat."""

import csv

import numpy as np

_STEP_LENGTHS = {"week": 1 / 52, "month": 1 / 12, "year": 1.0}


def read_rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


class Table:
    def __init__(self, folder, keys):
        if unknown := set(keys) - {"file", "by", "values", "extend"}:
            raise NotImplementedError(unknown)
        rows = read_rows(folder / keys["file"])
        self._by = keys.get("by", [])
        labels = [label for label in rows[0] if label not in ("age", *self._by)]
        values = np.array([[float(row[label]) for label in labels] for row in rows])
        self._edges = np.array([0.0, *map(_end_of_step, labels)] if len(labels) > 1 else [0.0, 1.0])
        if keys.get("values", "probability") == "probability":
            with np.errstate(divide="ignore"):
                values = -np.log1p(-values) / np.diff(self._edges)
        self._values = values
        self._classes = [tuple(row[column] for column in self._by) for row in rows]
        self._first_age = None if self._by else int(rows[0]["age"])

    def as_read_by(self, columns, span):
        """What the table's name stands for in a formula that is evaluated for steps of `span` years."""
        if self._by:
            return self._values[self._classes.index(tuple(columns[name] for name in self._by)), 0]
        return lambda age, duration=None: (
            self._values[self._row(age), 0] if duration is None else self._mean(age - duration, duration, span)
        )

    def _row(self, age):
        # The margin keeps an onset at a whole age from being rounded into the year before.
        return np.clip(np.floor(age + 1e-10).astype(int) - self._first_age, 0, len(self._values) - 1)

    def _mean(self, age_at_onset, duration, span):
        """A table's week is not seven days, so a day takes its share of each of the two steps that it may straddle."""
        row, start, stop = self._row(age_at_onset), duration - span / 2, duration + span / 2
        last = len(self._edges) - 2
        step = np.clip(np.searchsorted(self._edges, start, side="right") - 1, 0, last)
        beyond = np.clip((stop - self._edges[step + 1]) / span, 0, 1)
        return (1 - beyond) * self._values[row, step] + beyond * self._values[row, np.minimum(step + 1, last)]


def _end_of_step(label):
    unit, number = label.split()
    return int(number) * _STEP_LENGTHS[unit]
