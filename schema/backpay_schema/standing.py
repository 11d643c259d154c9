"""Where each run stands: whether it is a draft, final or superseded, and what corrects it."""

import json
from dataclasses import dataclass, replace
from typing import Literal

from .reading import BookReader

Status = Literal["draft", "final", "superseded"]


@dataclass(frozen=True)
class Standing:
    """What the acts of governance say of one run, which was stored by the load `load`.

    signed_by: the load that made it final, which is its own or its approval. A draft has none
    is_prepared: whether it was stored as a draft or to supersede another run, and not by a plain close
    corrections: the later loads that were replayed for it
    """

    load: int
    signed_by: int | None
    is_prepared: bool = False
    supersedes: int | None = None
    corrections: tuple[int, ...] = ()
    superseded_by: int | None = None

    @property
    def status(self) -> Status:
        if self.signed_by is None:
            return "draft"
        return "final" if self.superseded_by is None else "superseded"


def standings(reader: BookReader) -> dict[int, Standing]:
    """The standing of each run, by its number."""
    prepared = {act["load"]: act for act in reader.acts("preparations")}
    approved = {act["run"]: act["load"] for act in reader.acts("approvals")}
    found: dict[int, Standing] = {}
    for run, load in zip(reader.runs["id"].to_pylist(), reader.runs["load"].to_pylist(), strict=True):
        if (act := prepared.get(load)) is None:
            found[run] = Standing(load, load)
            continue
        signed_by, earlier = approved.get(run) if act["is_draft"] else load, act["supersedes"]
        found[run] = Standing(load, signed_by, True, earlier, _numbers(act["loads"]))
        if signed_by is not None and earlier in found:
            found[earlier] = replace(found[earlier], superseded_by=run)
    return found


def _numbers(text: str) -> tuple[int, ...]:
    """The numbers in a JSON list. Other text, which only tampering leaves, has none, so that an audit can go on."""
    try:
        return tuple(map(int, json.loads(text)))
    except (ValueError, TypeError):
        return ()
