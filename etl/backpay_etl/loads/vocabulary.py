"""The states and columns that a book's models allow or need, and the checks of its rows against them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Protocol

import pyarrow as pa

from backpay_schema.reading import BookReader

from ..files.problems import Problems
from ..scratch import ScratchDatabase

_SCHEMA = pa.schema(
    {
        "version": pa.int64(),
        "product": pa.string(),
        "source": pa.string(),
        "since": pa.date32(),
        "until": pa.date32(),
        "states": pa.list_(pa.string()),
        "stages": pa.list_(pa.string()),
        "columns": pa.list_(pa.string()),
        "of_claims": pa.bool_(),
        "changes_method": pa.bool_(),
        "payments": pa.list_(pa.string()),
        "premiums": pa.list_(pa.string()),
    }
)


class TableClasses(Protocol):
    """The classes of a model's rate table, among which some policy `columns` choose."""

    @property
    def columns(self) -> Sequence[str]: ...

    def fault(self, texts: Sequence[str]) -> str | None:
        """Why a policy with these texts has no row, if it has none."""


@dataclass(frozen=True)
class Vocabulary:
    """All that loading needs to know of a model version, which is in force on the days [since, until).

    states: the states that a history may hold
    stages: those of them in which a claim awaits its decision
    columns: the policy columns that it reads. One that is read as text has the prefix `scratch.TEXT`
    of_claims: whether it is a model of claims with random payments
    changes_method: whether it is the version before, under a new numerical method
    classes: the classes of each of its tables that has some
    payments, premiums: the names of its payments, and of those among them that are premiums
    """

    product: str
    source: str
    since: date | None
    until: date | None
    states: Sequence[str]
    stages: Sequence[str]
    columns: Sequence[str]
    of_claims: bool = False
    changes_method: bool = False
    classes: Sequence[TableClasses] = ()
    payments: Sequence[str] = ()
    premiums: Sequence[str] = ()


def register_versions(scratch: ScratchDatabase, versions: Sequence[Vocabulary]) -> None:
    """Creates the table `versions`, numbered by their place in the list."""
    rows = [{"version": place, **vars(version)} for place, version in enumerate(versions)]
    scratch.register("given_versions", pa.Table.from_pylist(rows, _SCHEMA))
    scratch.run("create_versions")


def check_states(scratch: ScratchDatabase, problems: Problems) -> None:
    """Checks `resulting_states` against the models in force while each row is believed."""
    problems.add(
        scratch.fetch("states_outside_model"),
        "A state is believed while the product's model does not have it",
        "Keep the state in the model, or first load a history without it.",
    )


def check_columns(scratch: ScratchDatabase, versions: Sequence[Vocabulary], problems: Problems) -> None:
    """Checks `resulting_policies` against the models in force while each row is believed."""
    problems.add(
        scratch.fetch("missing_terms"),
        "A formula reads a column in which a policy has no number",
        "Give the policy a number there, or correct the formula's spelling (`model add --correct`).",
    )
    problems.add(
        scratch.fetch("missing_texts"),
        "A formula or a table reads a column in which a policy has no text",
        "Give the policy a value there, or correct the model's spelling (`model add --correct`).",
    )
    for number, version in enumerate(versions):
        for classes in version.classes:
            scratch.run("create_classed", version=number, by=list(classes.columns))
            held = scratch.fetch("classes")["texts"]
            faults = pa.array(map(classes.fault, held.to_pylist()), pa.string())
            scratch.register("faults", pa.table({"texts": held, "fault": faults}).drop_null())
            problems.add(
                scratch.fetch("policies_without_a_row"),
                "A table has no row for a policy",
                "Correct the policy's class, or add the row to the table's file.",
            )


def check_book(reader: BookReader, versions: Sequence[Vocabulary], problems: Problems) -> None:
    """Checks what is stored against a product's model versions."""
    with ScratchDatabase(reader.head.time_zone) as scratch:
        register_versions(scratch, versions)
        for table in ("policies", "states"):
            scratch.register(f"read_{table}", reader.rows(table, exact=True))
            scratch.run(f"create_stored_{table}")
            scratch.execute(f"CREATE VIEW resulting_{table} AS SELECT NULL::BIGINT AS line, * FROM stored_{table}")
        check_states(scratch, problems)
        check_columns(scratch, versions, problems)
