"""Plans the loads of claims with random payments.

A claim is kept as a policy that is born, and covered, from its occurrence. Its states are a history like any other.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import pyarrow as pa

from backpay_schema.writing import BookWriter

from ..errors import InputError
from ..files.reader import InputTable
from .planner import LoadPlan, LoadSettings
from .policies import ChangeDate, plan_policies
from .vocabulary import Vocabulary

CLAIM_NAMES = ("claim_id", "product", "occurred", "entered")


def plan_claims(
    writer: BookWriter,
    input_table: InputTable,
    versions: Sequence[Vocabulary],
    built_in: Collection[str],
    options: LoadSettings,
) -> LoadPlan:
    """Plans the load of claims. A changed row corrects its claim for all time, and an extract ends none."""
    if "occurred" not in input_table.columns:
        raise InputError(
            f"{input_table.name} has no column occurred. Say which is meant, as in --column occurred=NAME."
        )
    if name := min(input_table.columns.keys() & {"birth_date", "cover_start", "cover_end", "valid_from"}, default=""):
        raise InputError(f"{input_table.name}: a claim has no {name!r}. Rename the column, or give --ignore {name}.")
    columns, nothing = dict(input_table.columns), pa.chunked_array([pa.nulls(len(input_table.lines), pa.string())])
    columns |= dict.fromkeys(("birth_date", "cover_start"), columns.pop("occurred")) | {"cover_end": nothing}
    columns = {"sex": nothing} | {
        name: cells for name, cells in columns.items() if name != "entered" or not options.extract
    }
    shown = {"birth_date": "occurred", "cover_start": "occurred"}
    options = replace(options, extract=False, of_claims=True)
    return plan_policies(
        writer,
        replace(input_table, columns=columns, shown=shown),
        versions,
        built_in,
        options,
        ChangeDate(correct=True),
    )
