"""A book's products, each with its model's versions in the order in which they take effect."""

import os
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import pairwise
from pathlib import Path

import numpy as np

from backpay_etl.files.sources.limits import MOST_MODEL_BYTES
from backpay_etl.files.sources.text import decode, read_bytes
from backpay_etl.loads.vocabulary import Vocabulary
from backpay_schema.reading import MODEL_FILE, BookReader, ModelVersion
from backpay_valuation.errors import suggestion
from backpay_valuation.examples import shipped_tables
from backpay_valuation.model import clock
from backpay_valuation.model.interest import Discount
from backpay_valuation.model.method import LATEST, Method
from backpay_valuation.model.payment_names import payment_names, premium_names
from backpay_valuation.model.product import ProductModel
from backpay_valuation.model_files.model_file import read_model
from backpay_valuation.model_files.sheets import FileRequest, SheetContent

from ..common.errors import BackpayError, warn
from .methods import ONLY_LATEST, Methods, methods_of, rules
from .readings import READING, changed_number, read_sheets

FilePath = str | os.PathLike[str]


@dataclass(frozen=True)
class ModelFiles:
    """The files of a model: its own, and any tables and curves that it names. `reading` says how those are read."""

    source: str
    files: dict[str, bytes]
    reading: int = READING

    @classmethod
    def stored(cls, version: ModelVersion) -> "ModelFiles":
        """The files of a version that a book holds."""
        return cls(version.source, version.files, version.reading)

    @classmethod
    def read(cls, file: FilePath) -> "ModelFiles":
        """Reads a model file from disk, with the files that it names, which are found relative to it."""
        path = Path(file).expanduser()
        model = cls.of(decode(read_bytes(path, MOST_MODEL_BYTES), str(file)), str(file))

        def fetch(request: FileRequest) -> Mapping[str, SheetContent]:
            name = request.name
            if name == MODEL_FILE:
                raise BackpayError(f"{file} names {name} as a table of numbers. Name a CSV, Excel or XTbML file.")
            if name not in model.files:
                model.files[name] = _table_file(path, name)
            sheets = model.open(request)
            warnings.update(
                dict.fromkeys(w for sheet in sheets.values() if not sheet.is_hidden for w in sheet.warnings)
            )
            return sheets

        warnings: dict[str, None] = {}
        read_model(model.files[MODEL_FILE].decode(), model.source, fetch)
        for warning in warnings:
            warn(warning)
        return model

    @classmethod
    def of(cls, text: str, source: str) -> "ModelFiles":
        """A model that is only a text, and is called `source` in messages."""
        return cls(source, {MODEL_FILE: text.encode()})

    def parse(self, free: Mapping[str, float] | None = None, method: Method = LATEST) -> ProductModel:
        """The model that the files describe, under a method, and with any values that are given for its `free`
        parameters.
        """
        text = decode(self._file(MODEL_FILE), self.source)
        return read_model(text, self.source, self.open, free, method)

    def without_interest(self) -> tuple[object, ...]:
        """A key that is equal for two models if they differ in their interest alone."""
        content = tomllib.loads(decode(self._file(MODEL_FILE), self.source))
        content.pop("interest", None)
        tables = [self._file(table["file"]) for table in content.get("table", {}).values()]
        return content, tables, self.reading

    def misread_number(self) -> str | None:
        """Describes a number that the stored reading takes for another than today's reading does, if there is one."""
        requests: list[FileRequest] = []

        def note(request: FileRequest) -> Mapping[str, SheetContent]:
            requests.append(request)
            return self.open(request)

        if self.reading != READING:
            read_model(decode(self._file(MODEL_FILE), self.source), self.source, note)
        changes = (changed_number(self._file(request.name), request, self.reading) for request in requests)
        return next(filter(None, changes), None)

    def open(self, request: FileRequest) -> Mapping[str, SheetContent]:
        """The sheets of a file that the model names."""
        return read_sheets(self._file(request.name), request, self.reading)

    def _file(self, name: str) -> bytes:
        """The content of one of the files."""
        if name not in self.files:
            raise BackpayError(f"The stored model {self.source} has lost its file {name}. Run `backpay audit`.")
        return self.files[name]


def _table_file(model: Path, name: str) -> bytes:
    """The content of a file that a model names.

    If it is missing, an example's table of that name stands in, so that the text of an example also works alone.
    """
    path = model.parent / Path(name.replace("\\", "/")).expanduser()
    if os.path.lexists(path) or name not in shipped_tables():
        return read_bytes(path, MOST_MODEL_BYTES)
    warn(
        f"{name} is not beside {model}, so the example's table of that name is read, with its illustrative rates. "
        "`backpay example NAME --output FILE` writes the tables too."
    )
    return shipped_tables()[name]


@dataclass(frozen=True)
class VersionInForce:
    """A version of a product's model, with the days [since, until) on which it is in force.

    If it `changes_method`, it is the version before under a new method. That may be in force for no day at all. If it
    `changes_only_interest`, it is the version before with other rates of interest.
    """

    model: ProductModel
    since: date | None = None
    until: date | None = None
    changes_method: bool = False
    changes_only_interest: bool = False

    @property
    def vocabulary(self) -> Vocabulary:
        """What the ETL needs to know of the version: its states, its columns and its days."""
        model = self.model
        names = (model.history_states, list(model.stages), list(model.columns))
        vocabulary = Vocabulary(
            model.name, model.source, self.since, self.until, *names, of_claims=model.kind.name == "claims"
        )
        vocabulary = replace(vocabulary, payments=payment_names([model]), premiums=sorted(premium_names([model])))
        return replace(vocabulary, changes_method=self.changes_method, classes=model.classes)


@dataclass(frozen=True)
class Products:
    """A book's products, as the versions of their models, and the days from which each numerical method holds."""

    versions: Sequence[VersionInForce]
    methods: Methods = field(default_factory=lambda: ONLY_LATEST)

    @classmethod
    def of(cls, stored: Iterable[ModelVersion], methods: Methods = ONLY_LATEST) -> "Products":
        """The products of some stored versions. A new method takes effect like a new version of every model."""
        versions, before = [], None
        for version, until in in_force(stored):
            files, since = ModelFiles.stored(version), version.effective
            changes = [day for day in methods if (since or date.min) < day <= (until or date.max)]
            for start, stop in pairwise([since, *changes, until]):
                method = _method_on(start or date.min, methods)
                model, basis = files.parse(method=method), (files.without_interest(), method)
                versions.append(
                    VersionInForce(model, start, stop, start in changes, start not in changes and basis == before)
                )
                before = basis
        return cls(versions, methods)

    @classmethod
    def in_book(cls, reading: BookReader) -> "Products":
        """The products that a book has now."""
        return cls.of(reading.model_versions, methods_of(reading))

    def method_on(self, day: date) -> Method:
        """The numerical method that holds on a day."""
        return _method_on(day, self.methods)

    @property
    def names(self) -> list[str]:
        """The products' names, in alphabetical order."""
        return sorted({version.model.name for version in self.versions})

    @property
    def vocabularies(self) -> list[Vocabulary]:
        """Each version's vocabulary. The ETL numbers the versions in this order."""
        return [version.vocabulary for version in self.versions]

    def require(self, product: str | None) -> None:
        """Refuses a name that is not one of the products'. None stands for them all."""
        if product is not None and product not in self.names:
            raise BackpayError(f"The book has no product {product!r}. {suggestion(product, self.names)}")

    def replacing(self, model: ProductModel) -> "Products":
        """The products with one of them valued by `model` alone, at all times."""
        return replace(
            self, versions=[*(v for v in self.versions if v.model.name != model.name), VersionInForce(model)]
        )

    def changed(self, change: Callable[[ProductModel], ProductModel]) -> "Products":
        """The products with a change made to every version's model."""
        return replace(self, versions=[replace(version, model=change(version.model)) for version in self.versions])

    def held_at(self, day: date) -> "Products":
        """The products as if no version had come after those in force on a day."""
        begun = (version for version in self.versions if (version.since or date.min) <= day)
        return replace(self, versions=[v if (v.until or date.max) <= day else replace(v, until=None) for v in begun])

    def by_basis(self) -> "Products":
        """The products with versions joined that differ in their interest alone. The result does not serve for
        `discount`.
        """
        versions: list[VersionInForce] = []
        for version in self.versions:
            if version.changes_only_interest:
                versions[-1] = replace(versions[-1], until=version.until)
            else:
                versions.append(version)
        return replace(self, versions=versions)

    def in_force(self, day: date) -> list[ProductModel]:
        """Each product's model on a day."""
        return [v.model for v in self.versions if (v.since or date.min) <= day < (v.until or date.max)]

    def discount(self, product: str, day: date) -> Discount:
        """The discount that values a product's money at the close of a day.

        The past earns the interest of each version in turn. Before a product begins, its first version stands in.
        """
        first, *later = (
            version for version in self.versions if version.model.name == product and not version.changes_method
        )
        versions = [first, *(version for version in later if (version.since or date.min) <= day)]
        rates = [(clock.start_of(v.since) if v.since else -np.inf, v.model.interest) for v in versions]
        return Discount.at(clock.close_of(day), rates)


def _method_on(day: date, methods: Methods) -> Method:
    """The rules of the method that holds on a day."""
    return rules(methods[max(since for since in methods if since <= day)])


def in_force(stored: Iterable[ModelVersion]) -> Iterator[tuple[ModelVersion, date | None]]:
    """The versions that no later one has replaced, each with the day on which the next takes over."""
    timelines: dict[str, dict[date, ModelVersion]] = {}
    for version in stored:
        if version.effective is None:
            timelines[version.product] = {}
        timelines.setdefault(version.product, {})[version.effective or date.min] = version
    for timeline in timelines.values():
        days = sorted(timeline)
        yield from zip((timeline[day] for day in days), [*days[1:], None], strict=True)
