"""What the models let a book say, and the check that it says nothing else."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import date

import pyarrow as pa

from backpay_schema.reading import Reading

from .problems import Problems
from .workspace import Workspace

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
    }
)


@dataclass(frozen=True)
class Vocabulary:
    """A model version's words: the states that a history may hold, and the policy columns that it reads."""

    product: str
    source: str
    since: date | None
    until: date | None
    states: Sequence[str]
    stages: Sequence[str]
    columns: Sequence[str]
    of_claims: bool = False
    changes_method: bool = False


def register_versions(workspace: Workspace, versions: Sequence[Vocabulary]) -> None:
    """Creates the table `versions`, numbered by their place in the list."""
    rows = [{"version": place, **asdict(version)} for place, version in enumerate(versions)]
    workspace.register("given_versions", pa.Table.from_pylist(rows, _SCHEMA))
    workspace.run("create_versions")


def check_states(workspace: Workspace, problems: Problems) -> None:
    """Checks `resulting_states` against the models in force while each row is believed."""
    problems.add(
        workspace.fetch("states_outside_model"),
        "A state is believed while the product's model does not have it",
        "Keep the state in the model, or first load a history without it.",
    )


def check_columns(workspace: Workspace, problems: Problems) -> None:
    """Checks `resulting_policies` against the models in force while each row is believed."""
    problems.add(
        workspace.fetch("missing_terms"),
        "A formula reads a column in which a policy has no number",
        "Give the policy a number there, or correct the formula's spelling (`model add --correct`).",
    )


def check_book(reading: Reading, versions: Sequence[Vocabulary], problems: Problems) -> None:
    """Checks what is stored against a product's model versions."""
    with Workspace(reading.head.time_zone) as workspace:
        register_versions(workspace, versions)
        for table in ("policies", "states"):
            workspace.register(f"read_{table}", reading.rows(table, exact=True))
            workspace.run(f"create_stored_{table}")
            workspace.execute(f"CREATE VIEW resulting_{table} AS SELECT NULL::BIGINT AS line, * FROM stored_{table}")
        check_states(workspace, problems)
        check_columns(workspace, problems)
