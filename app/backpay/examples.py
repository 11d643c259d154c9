"""The models and scenarios that ship with the package, and the files that users make of them."""

from collections.abc import Mapping
from pathlib import Path

import pyarrow as pa

from backpay_etl.sources.text import decode, read_bytes
from backpay_valuation.errors import suggestion
from backpay_valuation.examples import shipped
from backpay_valuation.files.scenario_file import read_scenario
from backpay_valuation.scenario import Scenario

from .errors import BackpayError
from .products import FilePath, ModelFiles


def example(name: str) -> str:
    """The text of a model or a scenario that ships with backpay."""
    texts = {**shipped("models"), **shipped("scenarios")}
    if name not in texts:
        raise BackpayError(f"There is no example {name!r}. {suggestion(name, texts)}")
    return texts[name]


def listing() -> pa.Table:
    found = [("model", *item) for item in shipped("models").items()]
    found += [("scenario", *item) for item in shipped("scenarios").items()]
    return pa.Table.from_pylist(
        [{"name": n, "kind": kind, "is": text[2 : text.index("\n")]} for kind, n, text in found]
    )


def model_named(file: FilePath) -> ModelFiles:
    text = _unless_a_file(file, shipped("models"))
    return ModelFiles.read(file) if text is None else ModelFiles.of(text, str(file))


def scenario_named(file: FilePath) -> Scenario:
    text = _unless_a_file(file, shipped("scenarios"))
    return read_scenario(decode(read_bytes(Path(file)), str(file)) if text is None else text, str(file))


def _unless_a_file(file: FilePath, texts: Mapping[str, str]) -> str | None:
    """The example that a bare name stands for."""
    path, name = Path(file), str(file)
    if path.expanduser().is_file() or path.suffix or path.name != name:
        return None
    if name not in texts:
        raise BackpayError(f"{name} is neither a file nor an example. {suggestion(name, texts)}")
    return texts[name]
