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
    input_table: InputTable, attempt: Callable[[InputTable], LoadPlan]
) -> tuple[LoadPlan | None, list[Problem]]:
    """The plan for a file's good rows, if there can be one, and the problems of the others.

    The load is attempted again and again, each time without the rows that have been refused.
    """
    problems: dict[str, Problem] = {}
    for _ in range(_MOST_ROUNDS):
        try:
            return attempt(input_table), list(problems.values())
        except Refusal as refusal:
            for problem in refusal.problems:
                if earlier := problems.get(problem.fault):
                    problem = replace(problem, rows=pa.concat_tables([earlier.rows, problem.rows]).sort_by("line"))
                problems[problem.fault] = problem
        if not all(problem.of_rows for problem in problems.values()):
            break
        input_table = input_table.without(bad_lines(list(problems.values())))
    return None, list(problems.values())


def bad_lines(problems: Sequence[Problem]) -> list[int]:
    """The lines of the file that have any of some problems, in order."""
    return sorted({line for problem in problems for line in problem.rows["line"].drop_null().to_pylist()})


def bad_rows(input_table: InputTable, problems: Sequence[Problem]) -> pa.Table:
    """The table that `--bad-rows` writes: each bad row as the file has it, after its line and its problems."""
    as_found, lines = input_table.as_found, bad_lines(problems)
    faults: dict[int, list[str]] = {line: [] for line in lines}
    for problem in problems:
        for row in problem.rows.filter(pc.is_valid(problem.rows["line"])).to_pylist():
            faults[row["line"]].append(f"{problem.fault}: {row['detail']}")
    fitting = [line for line in lines if line not in as_found.ragged]
    rows = [column.take(np.searchsorted(as_found.lines, fitting)).to_pylist() for column in as_found.columns]
    cells = dict(zip(fitting, zip(*rows, strict=True), strict=True))
    last = len(as_found.header) - 1
    cells |= {
        line: (*row[:last], *[None] * (last - len(row)), ",".join(row[last:])) for line, row in as_found.ragged.items()
    }
    columns = [pa.array([cells[line][place] for line in lines], pa.string()) for place in range(len(as_found.header))]
    labels = [pa.array(lines, pa.int64()), pa.array(map("; ".join, faults.values()), pa.string())]
    return pa.table([*labels, *columns], names=[as_found.unit, "problem", *as_found.header])
