"""Adds a version of a model to a book."""

import hashlib
from dataclasses import replace
from datetime import date

import pyarrow as pa

from backpay_etl.files.problems import Problems
from backpay_etl.loads.vocabulary import check_book
from backpay_etl.snapshots.known_book import known_book
from backpay_schema.reading import ModelVersion
from backpay_schema.writing import BookWriter
from backpay_valuation.model.checks import check_names, columns_to_look_up, probe, reporting_doubts, unheld_texts

from ..common.backend import Backend
from ..common.errors import BackpayError, warn
from ..common.times import Day, as_day, first_day_from, start_of
from .catalogue import FilePath, ModelFiles, Products, in_force


def add_model_file(backend: Backend, file: FilePath, effective: Day | None, correct: bool) -> pa.Table:
    """Stores a user's model file, and gives one row of `product, effective, added`."""
    if correct and effective is not None:
        raise BackpayError("--correct replaces a model for all dates. Give either it or --effective.")
    day = None if effective is None else as_day(effective, "--effective")
    files = ModelFiles.read(file)
    with backend.store().writing(upgrade=True) as writing:
        version, added = add_model(writing, files, day, correct)
    held_from = pa.array([version.effective], pa.date32())
    return pa.table({"product": [version.product], "effective": held_from, "added": [added]})


def add_model(
    writing: BookWriter, given: ModelFiles, effective: date | None, correct: bool
) -> tuple[ModelVersion, bool]:
    """Stores a version of a model, unless it is stored already. It gives the stored version, and whether it is new."""
    model, book = given.parse(), writing.before
    earlier = [version for version in book.model_versions if version.product.lower() == model.name.lower()]
    if earlier and earlier[0].product != model.name:
        raise BackpayError(f"{given.source}: name: the book has a product {earlier[0].product!r}. Spell it the same.")
    digest = hashlib.sha256(repr((sorted(given.files.items()), effective, correct)).encode()).hexdigest()
    if stored := _stored_already(earlier, given, effective, correct, writing.earlier_load(digest)):
        if misread := ModelFiles.stored(stored).misread_number():
            warn(
                f"{given.source} is stored already, by an earlier release, and that version reads {misread}. "
                "Give --effective DAY to have it read anew from that day."
            )
        return stored, False

    if earlier and Products.of(earlier).versions[0].model.kind != model.kind:
        raise BackpayError(f"{given.source}: kind: a product cannot change its kind. Give this one another name.")
    if not earlier and model.kind.has_pool and book.head.sealed_until:
        # Its unreported claims would otherwise enter the reserves of days that are closed.
        effective = first_day_from(book.head.sealed_until, book.head.time_zone)
    elif correct or not earlier:
        effective = None
    else:
        effective = effective or book.head.time_zone.day_of(writing.now)
    if earlier:
        _check_seal(writing, effective)
    version = ModelVersion(0, model.name, effective, given.source, given.files, given.reading)
    doubts = [*probe(model), *reporting_doubts(model)]
    if model.free and not model.is_fitted:
        doubts.append(
            f"{given.source} has not been fitted, so its starting values count. `backpay fit` estimates them."
        )
    check_names(model, book.policy_columns)
    if earlier:
        problems = Problems(given.source)
        check_book(book, Products.of([*earlier, version]).vocabularies, problems)
        problems.refuse_if_any()
    if earlier and any(formula.texts for formula in model.formulas()):
        with known_book(book, writing.now) as known:
            held = {column: known.texts(model.name, column) for column in columns_to_look_up(model, {})}
            doubts += unheld_texts(model, held, {})

    version = replace(version, load=writing.begin_load("model", given.source, digest))
    writing.add_model(model.name, effective, given.files, given.reading)
    for doubt in doubts:
        warn(doubt)
    if until := next(until for stored, until in in_force([*earlier, version]) if stored is version):
        warn(f"{given.source} holds only until {until}, when another version of {model.name} takes effect.")
    return version, True


def _stored_already(
    earlier: list[ModelVersion],
    given: ModelFiles,
    effective: date | None,
    correct: bool,
    same_load: int | None,
) -> ModelVersion | None:
    """The stored version that the given files would only repeat, if there is one.

    A file that is added again must not undo the versions that were added since, unless a new date says so.
    """
    same = [version for version in earlier if version.files == given.files]
    if effective is None and not correct:
        return same[-1] if same else None
    # The same files are another version if they are no longer read as they were.
    same = [version for version in same if not ModelFiles.stored(version).misread_number()]
    replaced = [v for v, until in in_force(earlier) if effective is None or effective < (until or date.max)]
    replaced = replaced if correct else replaced[:1]
    if replaced and all(version in same for version in replaced):
        return replaced[0]
    return next((version for version in same if version.load == same_load), None)


def _check_seal(writing: BookWriter, effective: date | None) -> None:
    """Refuses a version that would take effect in sealed time."""
    head = writing.before.head
    if head.sealed_until and (
        effective is None or start_of(effective, "--effective", head.time_zone) < head.sealed_until
    ):
        first_open_day = first_day_from(head.sealed_until, head.time_zone)
        raise BackpayError(f"A model cannot take effect in sealed time. Give --effective {first_open_day} or later.")
