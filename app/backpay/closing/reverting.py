"""Undoes a load by a new one."""

from datetime import date
from numbers import Integral

import pyarrow as pa

from backpay_etl.files.problems import Problems
from backpay_etl.loads.vocabulary import check_book
from backpay_schema import undoing
from backpay_schema.reading import BookReader, ModelVersion
from backpay_schema.writing import BookWriter

from ..common.backend import Backend
from ..common.errors import BackpayError, warn
from ..common.times import first_day_from, on_the_clock, start_of
from ..products.catalogue import Products, in_force
from . import acts

_INSTEAD = {
    "close": "A run is never undone, but `backpay close --supersede` replaces it.",
    "approve": "A run is never undone, but `backpay close --supersede` replaces it.",
    "adjust": "Adjust the draft again, by the opposite amount.",
    "approval": "Switch it back with `backpay approval`.",
    "schedule": "Set the calendar anew with `backpay schedule set`.",
    "revert": "Load the file again instead.",
}


def revert(backend: Backend, load: int, reason: str) -> pa.Table:
    """Reverts a load of a file or a model. It gives one row of `load, reverted, taken_back, reversed_now`."""
    why = acts.as_reason(reason, "A revert")
    with backend.store().writing(upgrade=True) as writing:
        book = writing.before
        kind = _kind_of(book, load)
        version = next((each for each in book.model_versions if each.load == load), None)
        _refuse_if_built_on(
            book, load, _loads_needing(book, version) if version else undoing.loads_built_on(book, load)
        )
        number = writing.begin_load("revert", acts.with_reason(f"load {load}", why))
        writing.add_act("reverts", why, reverted=int(load), sealed_until=book.head.sealed_until)
        taken_back, reversed_now = _undo_model(writing, version) if version else undoing.undo(writing, int(load))
        undone = {act["reverted"] for act in book.acts("reverts")}
        later = [row["id"] for row in book.loads.to_pylist()[load:] if row["kind"] == kind and row["id"] not in undone]
    if later and not version:
        warn(
            f"If {acts.name_loads(later)} repeated rows of load {load}, the book stored those only once, and they are "
            "gone too. To have them, load those files again."
        )
    row = {"load": number, "reverted": load, "taken_back": taken_back, "reversed_now": reversed_now}
    return pa.Table.from_pylist([row])


def _kind_of(book: BookReader, load: int) -> str:
    """The kind of a load that can be reverted. Any other is refused."""
    kinds = {row["id"]: str(row["kind"]) for row in book.loads.to_pylist()}
    if isinstance(load, bool) or not isinstance(load, Integral) or load not in kinds:
        raise BackpayError(f"There is no load {load!r}. Give a number from `backpay loads`.")
    if kinds[load] in _INSTEAD:
        raise BackpayError(f"Load {load} is no file or model, and cannot be reverted. {_INSTEAD[kinds[load]]}")
    if earlier := next((act["load"] for act in book.acts("reverts") if act["reverted"] == load), None):
        raise BackpayError(f"Load {load} was reverted already, by load {earlier}. Nothing more is to be done.")
    return kinds[load]


def _refuse_if_built_on(book: BookReader, load: int, later: list[int]) -> None:
    if later:
        raise BackpayError(
            f"Load {load} cannot be reverted, for later loads built on it: {acts.name_loads(later, book)}. Revert "
            "those first, the latest first, or load a correction instead."
        )


def _loads_needing(book: BookReader, version: ModelVersion) -> list[int]:
    """The loads of policies that would be left without a model if a version were gone."""
    others = [v for v in book.model_versions if v.product == version.product and v.load < version.load]
    if others:
        return []
    undone = {act[name] for act in book.acts("reverts") for name in ("load", "reverted")}
    later = {v.load for v in book.model_versions if v.product == version.product and v.load > version.load}
    return sorted((later | {*undoing.loads_of_product(book, version.product)}) - undone)


def _undo_model(writing: BookWriter, version: ModelVersion) -> tuple[int, int]:
    """Lets a product's other versions hold. If some of this one's days are sealed, that is only from today on."""
    book, (zone, seal) = writing.before, vars(writing.before.head).values()
    versions = [each for each in book.model_versions if each.product == version.product]
    left = [each for each in versions if each is not version]
    is_sealed = seal is not None and (version.effective is None or start_of(version.effective, "", zone) < seal)
    if is_sealed:
        today = max(on_the_clock(writing.now, zone)[0], first_day_from(seal, zone))
        now, instead = (_in_force_on(each, today) for each in (versions, left))
        if now is not version or instead is None:
            raise BackpayError(
                f"Load {version.load} is a model for sealed days, and no earlier version can take over today. "
                "Add the right one with `backpay model add`, and correct a closed day with `close --supersede --model`."
            )
        writing.add_model(instead.product, today, instead.files, instead.reading)
        left = [*versions, ModelVersion(0, instead.product, today, instead.source, instead.files, instead.reading)]
    if left:
        problems = Problems(f"The model of {version.product} without load {version.load}")
        check_book(book, Products.of(left).vocabularies, problems)
        problems.refuse_if_any()
    return (0, 1) if is_sealed else (1, 0)


def _in_force_on(versions: list[ModelVersion], day: date) -> ModelVersion | None:
    return next((v for v, until in in_force(versions) if (v.effective or date.min) <= day < (until or date.max)), None)
