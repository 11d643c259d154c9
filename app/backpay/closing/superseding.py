"""Checks the loads and the models by which a user corrects a run."""

from collections.abc import Sequence

from backpay_schema.reading import BookReader, ModelVersion
from backpay_schema.standing import standings

from ..common.errors import BackpayError
from ..products.catalogue import FilePath, ModelFiles
from ..valuing.trials import read_for_book
from . import audit, runs
from .corrections import Corrections

_CORRECTING = ("policies", "history", "claims", "payments", "model", "revert")


def corrected(book: BookReader, run: runs.Run, files: Sequence[FilePath], loads: Sequence[int]) -> Corrections:
    """The corrections of a run that is to supersede another: those that the other had, and the new ones."""
    audit.require_intact(audit.evidence_of(book, run))
    check_loads(book, run, loads)
    return Corrections.of(book, standings(book)[run.id]).and_also(book, loads, _models(book, run, files))


def is_repeated(
    book: BookReader, run: runs.Run, reason: str | None, files: Sequence[FilePath], loads: Sequence[int]
) -> bool:
    """Whether a run is itself the result of superseding with this reason, these models and these loads."""
    standing = standings(book)[run.id]
    if not any(act["load"] == standing.load and act["reason"] == reason for act in book.acts("preparations")):
        return False
    had = Corrections.of(book, standing)
    return standing.supersedes is not None and had.and_also(book, loads, _models(book, run, files)).is_like(had)


def check_loads(book: BookReader, run: runs.Run, loads: Sequence[int]) -> None:
    """Refuses loads that cannot correct a run: those of no file or model, reverted ones, and those that it had."""
    kinds = {load["id"]: load["kind"] for load in book.loads.to_pylist()}
    had = {*(version.load for version in runs.versions_of(run, book)), *standings(book)[run.id].corrections}
    reverts = {act["reverted"]: act["load"] for act in book.acts("reverts")}
    models = {version.load for version in book.model_versions}
    for load in loads:
        if kinds.get(load) not in _CORRECTING:
            raise BackpayError(f"There is no load {load} of a file or a model. `backpay loads` lists them.")
        if load in reverts:
            raise BackpayError(f"Load {load} was reverted, by load {reverts[load]}. Name a load that stands.")
        if (undone := next((each for each, by in reverts.items() if by == load), None)) and load not in had:
            if undone not in (*had, *book.loads_reaching(run.known_at, undone - 1)):
                raise BackpayError(
                    f"Load {load} reverts load {undone}, of which run {run.id} has nothing. Leave it out."
                )
        elif load in had or (load not in models and book.last_change(load) <= run.known_at):
            raise BackpayError(f"Run {run.id} already has all that load {load} brought. Name a later load.")


def _models(book: BookReader, run: runs.Run, files: Sequence[FilePath]) -> list[ModelVersion]:
    """A user's model files, as versions that hold at all dates. They get their load when the run is stored."""
    products, versions = runs.products_of(run, book), dict[str, ModelVersion]()
    for given in map(ModelFiles.read, files):
        model = read_for_book(products, given, run.as_of)
        if model.name in versions:
            raise BackpayError(f"{given.source} and {versions[model.name].source} are both of {model.name}. Give one.")
        if any(v.model.name == model.name and v.model.kind != model.kind for v in products.versions):
            raise BackpayError(f"{given.source}: kind: a product cannot change its kind. Give a model of the same.")
        versions[model.name] = ModelVersion(0, model.name, None, given.source, given.files, given.reading)
    return list(versions.values())
