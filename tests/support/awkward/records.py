"""A policy with its record, as the rows of two files."""

from dataclasses import dataclass
from random import Random

from .days import Days
from .histories import draw_events
from .terms import draw_terms


@dataclass(frozen=True)
class Record:
    policy_id: str
    terms: list[dict[str, str]]
    events: list[dict[str, str]]

    @property
    def product(self):
        return self.terms[0]["product"]

    def __str__(self):
        """Enough to make it again by hand. A change of terms shows only what it changed."""
        lines = [self.policy_id]
        for before, row in zip([{}, *self.terms], self.terms, strict=False):
            lines.append(" ".join(f"{name}={text}" for name, text in row.items() if text != before.get(name, "")))
        lines += [
            " ".join(f"{name}={text}" for name, text in row.items() if text not in ("", "false")) for row in self.events
        ]
        return "\n    ".join(lines)


def draw_record(basis, as_of, seed, number):
    """The same arguments give the same record, whatever else is drawn."""
    policy_id = f"{basis.name}/{seed}/{number}"
    random = Random(policy_id)
    days = Days(random, as_of)
    terms = draw_terms(random, days, basis, as_of)
    events = draw_events(random, days, basis, terms[0], as_of)
    return Record(policy_id, _as_text(terms), _as_text(events))


def _as_text(rows):
    return [{name: str(value) for name, value in row.items()} for row in rows]
