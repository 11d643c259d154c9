"""Runs a tour, which is a program of one call to a line, and gives each answer in a form that JSON can keep.

A line is Python after `>>>`, a command after `$`, or a query after `sql>`. It may end in `# columns` if its rows are
free to change, or in `# fails` if it is meant to fail. Only public names are used.
"""

import ast
import csv
import io
import json
import os
import re
import shlex
import shutil
import sys
import warnings
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from datetime import UTC, date, datetime, timedelta
from itertools import takewhile
from pathlib import Path
from string import Template
from unittest.mock import patch

import openpyxl
import psycopg
import pyarrow as pa
from pyarrow.csv import read_csv

import backpay
from backpay import cli

from . import FIRST

_FLOAT = re.compile(r"-?\d+(\.\d+(e[-+]\d+)?|e[-+]\d+)")
_SHEET_HEADER = 4


def calls(name):
    lines = (FIRST / "tours" / f"{name}.txt").read_text().splitlines()
    return [line for line in lines if line and not line.startswith("#")]


class Tour:
    """Works in `folder`, on a copy of the recorded files. Calls may use `names`, as `DB` or as `$DB`."""

    def __init__(self, folder, db, **names):
        shutil.copytree(FIRST / "files", folder, dirs_exist_ok=True)
        self._folder = folder
        self._names = {"DB": db, "YESTERDAY": datetime.now(UTC).date() - timedelta(1), **names}
        self._scope = {"backpay": backpay, "book": backpay.Book(db), "read_csv": read_csv, **self._names}
        self._scope |= {"date": date, "datetime": datetime}

    def ask(self, call):
        prompt, text = call.partition("  # ")[0].split(" ", 1)
        with chdir(self._folder), patch.dict(os.environ, BACKPAY_DB=self._names["DB"]), warnings.catch_warnings():
            warnings.simplefilter("ignore", backpay.BackpayWarning)
            before = set(Path().iterdir())
            answer = {">>>": self._python, "$": self._command, "sql>": self._sql}[prompt](text)
            for file in sorted(set(Path().iterdir()) - before):
                answer |= _written(file)
        return json.loads(json.dumps(answer, default=str))

    def _python(self, text):
        try:
            if not isinstance(ast.parse(text).body[0], ast.Expr):
                return {"value": exec(text, self._scope)}
            value = eval(text, self._scope)
        except backpay.BackpayError as error:
            return {"status": 1, "message": str(error)}
        if not isinstance(value, pa.Table):
            return {"value": value}
        columns = [[field.name, str(field.type)] for field in value.schema]
        answer = {"table": {"columns": columns, "rows": [list(row.values()) for row in value.to_pylist()]}}
        if provisional := (value.schema.metadata or {}).get(b"provisional"):
            answer["provisional"] = provisional.decode()
        return answer

    def _command(self, text):
        words = [Template(word).substitute(self._names) for word in shlex.split(text)]
        out, err = io.TextIOWrapper(io.BytesIO(), write_through=True), io.StringIO()
        with patch.object(sys, "argv", ["backpay", *words]), patch("signal.signal"):
            try:
                with redirect_stdout(out), redirect_stderr(err):
                    cli.main()
            except SystemExit as stop:
                if stop.code:
                    return {"status": stop.code, "message": err.getvalue()}
        if "--format" not in words:
            return {"status": 0}
        return {"status": 0, "table": _parsed(out.buffer.getvalue().decode(), words[words.index("--format") + 1])}

    def _sql(self, text):
        with psycopg.connect(self._names["DB"]) as connection:
            connection.execute("SET TimeZone = 'America/Adak'")
            cursor = connection.execute(text)
            columns = [[column.name, column.type_display] for column in cursor.description]
            return {"table": {"columns": columns, "rows": cursor.fetchall()}}


@contextmanager
def cluster():
    """The address of a Dask cluster of one thread, in this process."""
    from distributed import LocalCluster

    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp://"}
    options |= {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as started:
        yield started.scheduler_address


def _written(file):
    if file.suffix in (".csv", ".json"):
        return {file.name: _parsed(file.read_text(), file.suffix[1:])}
    if file.suffix != ".xlsx":
        return {file.name: file.stat().st_size > 0}
    tables = {}
    for sheet in openpyxl.load_workbook(file):
        rows = list(takewhile(lambda row: row[0] is not None, sheet.iter_rows(_SHEET_HEADER, values_only=True)))
        if len(rows) > 1:
            figures = [[float(cell) if isinstance(cell, int) else cell for cell in row] for row in rows[1:]]
            tables[f"{file.name}: {sheet.title}"] = _untyped(rows[0], figures)
    return tables


def _parsed(text, style):
    if style == "json":
        rows = json.loads(text)
        return _untyped(rows[0] if rows else [], [list(row.values()) for row in rows])
    header, *rows = csv.reader(io.StringIO(text))
    return _untyped(header, [[float(cell) if _FLOAT.fullmatch(cell) else cell for cell in row] for row in rows])


def _untyped(names, rows):
    return {"columns": [[name, None] for name in names], "rows": rows}
