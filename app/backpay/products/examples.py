"""The models and scenarios that ship with the package, and the files that users make of them."""

from collections.abc import Mapping
from pathlib import Path

import pyarrow as pa

from backpay_etl.files.sources.text import decode, read_bytes
from backpay_valuation.errors import suggestion
from backpay_valuation.examples import shipped, shipped_tables
from backpay_valuation.model.scenario import Scenario
from backpay_valuation.model_files.scenario_file import read_scenario

from ..common.archives import whole_file
from ..common.errors import BackpayError
from ..common.output import write
from .catalogue import FilePath, ModelFiles


def example(name: str) -> str:
    """The text of a model or a scenario that ships with backpay.

    A model that reads tables says so in its first lines. `backpay example NAME --output FILE` writes those too.
    """
    texts = {**shipped("models"), **shipped("scenarios")}
    if name not in texts:
        raise BackpayError(f"There is no example {name!r}. {suggestion(name, texts)}")
    return texts[name]


def tables_of(name: str) -> dict[str, bytes]:
    """The files that an example reads."""
    text = example(name)
    return {table: content for table, content in shipped_tables().items() if f'"{table}"' in text}


def example_files(name: str, source: str) -> ModelFiles:
    """An example model with its tables."""
    return ModelFiles(source, ModelFiles.of(example(name), source).files | tables_of(name))


def write_example(name: str, file: Path) -> list[Path]:
    """Writes its tables beside it, and gives their paths. If another file is in the way, nothing is written."""
    text, tables = example(name), {file.parent / table: content for table, content in tables_of(name).items()}
    for path, content in tables.items():
        if path == file or (path.exists() and not (path.is_file() and path.read_bytes() == content)):
            raise BackpayError(
                f"The example needs a table {path}, and another file has that name. Give --output another folder."
            )
    write(text, file)
    for path in (path for path in tables if not path.exists()):
        with whole_file(path) as stream:
            stream.write(tables[path])
    return list(tables)


def listing() -> pa.Table:
    found = [("model", *item) for item in shipped("models").items()]
    found += [("scenario", *item) for item in shipped("scenarios").items()]
    return pa.Table.from_pylist(
        [{"name": n, "kind": kind, "is": text[2 : text.index("\n")]} for kind, n, text in found]
    )


def model_named(file: FilePath) -> ModelFiles:
    text = _unless_a_file(file, shipped("models"))
    return ModelFiles.read(file) if text is None else example_files(str(file), str(file))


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
