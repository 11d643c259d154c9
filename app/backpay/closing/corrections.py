"""What a superseding run or a restatement changes in a run: the later loads that it replays, and its models."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import Self

from backpay_etl.snapshots.known_book import KnownBook, known_book, known_book_of
from backpay_etl.snapshots.restating import restated
from backpay_schema.reading import BookReader, ModelVersion
from backpay_schema.standing import Standing

from ..products.catalogue import in_force


@dataclass(frozen=True)
class Corrections:
    """The later `loads` that count as if they had come in time, and the `models` that stand in for their products'.

    A plain run has none.
    """

    loads: tuple[int, ...] = ()
    models: tuple[ModelVersion, ...] = ()

    @classmethod
    def of(cls, reading: BookReader, standing: Standing) -> Self:
        """Those of a stored run."""
        models = reading.corrected_models(standing.load) if standing.supersedes else ()
        return cls(standing.corrections, tuple(models))

    def and_also(self, reading: BookReader, loads: Sequence[int], models: Sequence[ModelVersion] = ()) -> Self:
        """These corrections with some more. A product's new model takes the place of the one that it had here.

        A load that has been reverted corrects nothing any more, and so its revert has nothing to undo.
        """
        reverts = [act for act in reading.acts("reverts") if act["reverted"] in self.loads]
        undone = {act[name] for act in reverts for name in ("load", "reverted")}
        replaced = {v.product for v in (*models, *(v for v in reading.model_versions if v.load in loads))}
        kept = (version for version in self.models if version.product not in replaced)
        return type(self)(tuple(sorted({*self.loads, *loads} - undone)), (*kept, *models))

    def is_like(self, other: "Corrections") -> bool:
        """Whether two sets of corrections have the same effect, wherever their files came from."""
        files = [{version.product: version.files for version in each.models} for each in (self, other)]
        return self.loads == other.loads and files[0] == files[1]

    def versions(self, reading: BookReader, day: date) -> list[ModelVersion]:
        """The versions that value a day: those in force on it, and the earlier ones under which its past accrued."""
        stored = reading.model_versions
        standing_in = [replace(v, effective=None) for v in (*(v for v in stored if v.load in self.loads), *self.models)]
        used = (v for v, _ in in_force([*stored, *standing_in]) if (v.effective or date.min) <= day)
        return sorted(used, key=lambda version: (version.load, version.product))

    @contextmanager
    def book(self, reading: BookReader, known_at: datetime) -> Iterator[KnownBook]:
        """The book as it was known at an instant, with the loads replayed."""
        with known_book(reading, known_at) as known:
            if not self.loads:
                yield known
                return
            snapshot = restated(known.snapshot(), known_at, reading, self.loads)
        with known_book_of(snapshot, known_at, reading.head.time_zone) as known:
            yield known
