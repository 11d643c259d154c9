"""What the tests of partitions and of the cluster share."""

import numpy as np
import pyarrow as pa
import pytest

from backpay import Book, example, simulate
from support import reference
from support.databases import new_database

DAY = "2024-12-31"


@pytest.fixture(scope="module")
def mixed(server, tmp_path_factory):
    """300 policies in two cells, some changed, with claims of both kinds; and its folder and URL."""
    folder, rng = tmp_path_factory.mktemp("mixed"), np.random.default_rng(0)
    basis = reference.MODEL.format(force=0.02, shape=1).replace('"0.01 * exp(', '"onset * (1 + male) * exp(')
    (folder / "model.toml").write_text(basis + "parameters.onset = 0.02")
    (folder / "start.toml").write_text(basis + "free.onset = 0.01")
    (folder / "claims.toml").write_text(example("claims-settled-at-once").replace("2020-01-01", "2024-10-01"))
    start = np.datetime64("2020-01-01") + rng.integers(0, 700, 300)
    terms = {
        "policy_id": [f"{'PZ'[n % 2]}{n}" for n in range(300)],
        "birth_date": start - rng.integers(11000, 14000, 300),
    }
    terms |= {"cover_start": start, "cover_end": start + 4000, "entered": start, "sex": rng.choice(["F", "M"], 300)}
    policies = pa.table(
        terms | {"benefit": rng.uniform(1, 999, 300), "premium": [9] * 300, "product": ["reference"] * 300}
    )
    with new_database(server) as url:
        book = Book(url)
        book.init()
        book.model_add(folder / "model.toml")
        book.model_add(folder / "claims.toml")
        book.load_policies(policies)
        book.load_history(simulate(folder / "model.toml", policies, until=DAY))
        changed = policies.slice(0, 100).drop(["entered", "premium"]).append_column("premium", [[12] * 100])
        book.load_policies(changed, valid_from="2023-01-01", entered="2023-06-01")
        yield book, folder, url
