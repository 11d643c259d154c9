"""A book's products, each with its model's versions in the order in which they take effect."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from pathlib import Path

import numpy as np

from backpay_etl.sources.sheets import MOST_BYTES, Rows, read_sheets
from backpay_etl.sources.text import decode, read_bytes
from backpay_etl.vocabulary import Vocabulary
from backpay_schema.reading import MODEL_FILE, ModelVersion
from backpay_valuation import clock
from backpay_valuation.files.model_file import read_model
from backpay_valuation.interest import Discount
from backpay_valuation.model import Model

from .errors import BackpayError

FilePath = str | os.PathLike[str]


@dataclass(frozen=True)
class ModelFiles:
    """A model as it is stored: its own file, and any that it refers to."""

    source: str
    files: dict[str, bytes]

    @classmethod
    def read(cls, file: FilePath) -> "ModelFiles":
        """Files that the model names are found relative to its own."""
        path = Path(file).expanduser()
        found = cls.of(decode(read_bytes(path, MOST_BYTES), str(file)), str(file))

        def fetch(name: str) -> dict[str, Rows]:
            if name == MODEL_FILE:
                raise BackpayError(f"{file} names {name} as a table of numbers. Name a CSV, Excel or XTbML file.")
            if name not in found.files:
                found.files[name] = read_bytes(path.parent / Path(name.replace("\\", "/")).expanduser(), MOST_BYTES)
            return _sheets(found.files[name], name)

        read_model(found.files[MODEL_FILE].decode(), found.source, fetch)
        return found

    @classmethod
    def of(cls, text: str, source: str) -> "ModelFiles":
        return cls(source, {MODEL_FILE: text.encode()})

    def parse(self, free: Mapping[str, float] | None = None) -> Model:
        text = decode(self._file(MODEL_FILE), self.source)
        return read_model(text, self.source, lambda name: _sheets(self._file(name), name), free)

    def _file(self, name: str) -> bytes:
        if name not in self.files:
            raise BackpayError(f"The stored model {self.source} has lost its file {name}. Run `backpay audit`.")
        return self.files[name]


# Versions of a model often share their files, and a workbook takes a moment to read.
_sheets = lru_cache(maxsize=8)(read_sheets)


@dataclass(frozen=True)
class Version:
    """A model that is in force on the days [since, until)."""

    model: Model
    since: date | None = None
    until: date | None = None

    @property
    def vocabulary(self) -> Vocabulary:
        model = self.model
        words = (model.history_states, list(model.stages), list(model.columns))
        of_claims = model.development is not None
        return Vocabulary(model.name, model.source, self.since, self.until, *words, of_claims, model.classes)


@dataclass(frozen=True)
class Products:
    versions: Sequence[Version]

    @classmethod
    def of(cls, stored: Iterable[ModelVersion]) -> "Products":
        return cls(
            [Version(ModelFiles(v.source, v.files).parse(), v.effective, until) for v, until in in_force(stored)]
        )

    @property
    def names(self) -> list[str]:
        return sorted({version.model.name for version in self.versions})

    @property
    def vocabularies(self) -> list[Vocabulary]:
        return [version.vocabulary for version in self.versions]

    def replacing(self, model: Model) -> "Products":
        """With one product valued by `model` alone, at all times."""
        return Products([*(v for v in self.versions if v.model.name != model.name), Version(model)])

    def changed(self, change: Callable[[Model], Model]) -> "Products":
        return Products([replace(version, model=change(version.model)) for version in self.versions])

    def held_at(self, day: date) -> "Products":
        """With the versions of one day staying in force for good."""
        begun = (version for version in self.versions if (version.since or date.min) <= day)
        return Products([v if (v.until or date.max) <= day else replace(v, until=None) for v in begun])

    def in_force(self, day: date) -> list[Model]:
        return [v.model for v in self.versions if (v.since or date.min) <= day < (v.until or date.max)]

    def discount(self, product: str, day: date) -> Discount:
        """Values money at the close of a day. Before a product begins, its first version stands in."""
        first, *later = (version for version in self.versions if version.model.name == product)
        versions = [first, *(version for version in later if (version.since or date.min) <= day)]
        rates = [(clock.start_of(v.since) if v.since else -np.inf, v.model.interest) for v in versions]
        return Discount.at(clock.close_of(day), rates)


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
