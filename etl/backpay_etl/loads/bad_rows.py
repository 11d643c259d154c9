"""Finds all of a file's bad rows. Some faults show only once others are out of the way."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..files.problems import Problem, Refusal
from ..files.reader import InputTable
from .planner import LoadPlan

_MOST_ROUNDS = 8


def plan_good_rows(
    sheet: InputTable, attempt: Callable[[InputTable], LoadPlan]
) -> tuple[LoadPlan | None, list[Problem]]:
    """The plan for the good rows, if there can be one, and the problems of the others."""
    problems: dict[str, Problem] = {}
    for _ in range(_MOST_ROUNDS):
        try:
            return attempt(sheet), list(problems.values())
        except Refusal as refusal:
            for problem in refusal.problems:
                if earlier := problems.get(problem.fault):
                    problem = replace(problem, rows=pa.concat_tables([earlier.rows, problem.rows]).sort_by("line"))
                problems[problem.fault] = problem
        if not all(problem.of_rows for problem in problems.values()):
            break
        sheet = sheet.without(bad_lines(list(problems.values())))
    return None, list(problems.values())


def bad_lines(problems: Sequence[Problem]) -> list[int]:
    return sorted({line for problem in problems for line in problem.rows["line"].drop_null().to_pylist()})


def bad_rows(sheet: InputTable, problems: Sequence[Problem]) -> pa.Table:
    """Each bad row as it was, after its `line` and its `problem`."""
    grid, lines = sheet.as_found, bad_lines(problems)
    said: dict[int, list[str]] = {line: [] for line in lines}
    for problem in problems:
        for row in problem.rows.filter(pc.is_valid(problem.rows["line"])).to_pylist():
            said[row["line"]].append(f"{problem.fault}: {row['detail']}")
    fitting = [line for line in lines if line not in grid.ragged]
    rows = [column.take(np.searchsorted(grid.lines, fitting)).to_pylist() for column in grid.columns]
    cells = dict(zip(fitting, zip(*rows, strict=True), strict=True))
    last = len(grid.header) - 1
    cells |= {
        line: (*row[:last], *[None] * (last - len(row)), ",".join(row[last:])) for line, row in grid.ragged.items()
    }
    columns = [pa.array([cells[line][place] for line in lines], pa.string()) for place in range(len(grid.header))]
    labels = [pa.array(lines, pa.int64()), pa.array(map("; ".join, said.values()), pa.string())]
    return pa.table([*labels, *columns], names=[grid.unit, "problem", *grid.header])
