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
    """Gives the text of a model or a scenario that ships with backpay.

    A model that reads tables says so in its first lines. `backpay example NAME --output FILE` writes those too.

    >>> 'name = "critical-illness"' in example("critical-illness")
    True
    """
    texts = {**shipped("models"), **shipped("scenarios")}
    if name not in texts:
        raise BackpayError(f"There is no example {name!r}. {suggestion(name, texts)}")
    return texts[name]


def tables_of(name: str) -> dict[str, bytes]:
    """The files that an example reads, by name."""
    text = example(name)
    return {table: content for table, content in shipped_tables().items() if f'"{table}"' in text}


def example_files(name: str, source: str) -> ModelFiles:
    """The files of an example model with its tables, which is called `source` in messages."""
    return ModelFiles(source, ModelFiles.of(example(name), source).files | tables_of(name))


def write_example(name: str, file: Path) -> list[Path]:
    """Writes an example with its tables beside it, and gives the tables' paths.

    If another file has the name of a table, nothing is written.
    """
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
    """A row for each example: its `name`, its `kind`, and what it `is`."""
    examples = [("model", *item) for item in shipped("models").items()]
    examples += [("scenario", *item) for item in shipped("scenarios").items()]
    return pa.Table.from_pylist(
        [{"name": name, "kind": kind, "is": text[2 : text.index("\n")]} for kind, name, text in examples]
    )


def model_named(file: FilePath) -> ModelFiles:
    """The files of the model that a path or the name of an example stands for."""
    text = _unless_a_file(file, shipped("models"))
    return ModelFiles.read(file) if text is None else example_files(str(file), str(file))


def scenario_named(file: FilePath) -> Scenario:
    """The scenario that a path or the name of an example stands for."""
    text = _unless_a_file(file, shipped("scenarios"))
    return read_scenario(decode(read_bytes(Path(file)), str(file)) if text is None else text, str(file))


def _unless_a_file(file: FilePath, texts: Mapping[str, str]) -> str | None:
    """The text of the example that a bare name stands for, or None if the name is a file's."""
    path, name = Path(file), str(file)
    if path.expanduser().is_file() or path.suffix or path.name != name:
        return None
    if name not in texts:
        raise BackpayError(f"{name} is neither a file nor an example. {suggestion(name, texts)}")
    return texts[name]
